"""The conditions: their operating points, the runs in each, and what-ifs side by side."""

import json
import math
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

from ufls_andes.model.condition import Recipe
from ufls_andes.options.base import Options
from ufls_andes.report.charts import Charts
from ufls_andes.report.frames import operating_points
from ufls_andes.report.naming import cause, full_unit_name, loss_words
from ufls_andes.report.overview import MOST_CONDITIONS, Overview, Standing
from ufls_andes.report.page import Section, section
from ufls_andes.report.tables import TALLY_HEADINGS, Cell, Row, Table, points_table, tally_cells
from ufls_andes.report.tally import Tally
from ufls_andes.report.words import capital, joined
from ufls_andes.runs.table import Run, Runs
from ufls_andes.studies.points import condition_findings

# Conditions are what-ifs of one another if they have this share of their losses in common.
_COMMON_SHARE = 0.8
# A reviewer's seven what-ifs, and the case that they depart from.
_MOST_SIDE_BY_SIDE = 8
_MOST_OFF = 20
_HAPPENINGS: dict[str, Callable[[Run], object]] = {
    "generators or DER trip": lambda run: run.result.other_trips,
    "shunts switch": lambda run: run.result.shunt_trips,
    "a stage trips again": lambda run: run.result.repeated_trips,
}
_MOST_TABLES = 3


def conditions_section(overview: Overview, charts: Charts) -> Section | None:
    study = overview.study
    if not study.solved and len(overview.shown_conditions) < 2:
        return None
    shown = overview.shown_conditions
    points = operating_points(overview)
    if shown:
        points = points.set_index("condition").loc[shown].reset_index()
    rows = [
        [name, standing.name, *tally_cells(Tally.of(standing.by_condition[name]))]
        for name in shown
        for standing in overview.leading
        if name in standing.by_condition
    ]
    return section(
        "conditions",
        "Conditions",
        lead=overview.lead,
        total=len(overview.lead.by_condition),
        shown=len(shown),
        runs=Table(["Condition", "Scheme"], TALLY_HEADINGS, rows),
        what_ifs=[_side_by_side(group, overview.lead, charts) for group in what_ifs(overview)],
        points=points_table(study, points.head(MOST_CONDITIONS + 1)),
        definitions=_definitions(overview),
        dispatch=_dispatch(overview),
        findings=condition_findings(study, MOST_CONDITIONS),
    )


def what_ifs(overview: Overview) -> list[dict[str, Runs]]:
    """Groups of stated conditions, each with its runs of the losses that all of the group have."""
    by_condition = overview.lead.by_condition
    stated = [each.name for each in overview.study.conditions if not each.time and each.name in by_condition]
    losses = {name: {run.contingency.scenario.name for run in _planned(by_condition[name])} for name in stated}
    # A loss that one what-if alone breaks apart must not put that what-if in a group of its own.
    planned = {name: set(names) for name, names in losses.items()}
    for run in _planned(overview.lead.screened):
        planned.get(run.contingency.condition.name, set()).add(run.contingency.scenario.name)
    groups: list[list[str]] = []
    for name in stated:
        for group in groups:
            first = planned[group[0]]
            is_alike = len(first & planned[name]) >= _COMMON_SHARE * max(len(first), len(planned[name]), 1)
            if is_alike and len(group) < _MOST_SIDE_BY_SIDE:
                group.append(name)
                break
        else:
            groups.append([name])

    compared = []
    for group in (group for group in groups if len(group) > 1):
        common = set.intersection(*(losses[name] for name in group))
        compared.append(
            {name: Runs(run for run in by_condition[name] if run.contingency.scenario.name in common) for name in group}
        )
    return compared[:MOST_CONDITIONS]


def _planned(runs: Runs) -> Runs:
    """The search near the tightest losses goes its own way in each condition."""
    return runs.where(lambda run: run.contingency.kind != "searched")


def _side_by_side(group: dict[str, Runs], standing: Standing, charts: Charts) -> Table:
    tallies = [tally_cells(Tally.of(runs)) for runs in group.values()]
    rows: list[Row] = [
        [heading.replace("\n", " "), *(cells[place] for cells in tallies)]
        for place, heading in enumerate(TALLY_HEADINGS)
    ]
    for heading, happens in _HAPPENINGS.items():
        numbers = [len(runs.where(happens)) for runs in group.values()]
        if any(numbers):
            rows.append([f"Runs in which {heading}", *(f"{number:,}" for number in numbers)])
    screened = Counter(run.contingency.condition.name for run in standing.screened)
    if any(screened[name] for name in group):
        rows.append(["Further losses that break the grid apart", *(f"{screened[name]:,}" for name in group)])

    worst_of = [{run.contingency.scenario.name: run for run in runs.one_for_each_loss()} for runs in group.values()]
    everywhere = Runs(run for runs in group.values() for run in runs).worst_first()
    tightest = list(everywhere.by(lambda run: run.contingency.scenario.name).items())
    for name, runs in tightest[: max(charts.most_listed // (2 * len(group)), 1)]:
        loss = capital(loss_words(runs[0].contingency, standing.results.study))
        rows.append([loss, *(_margin(worst[name], charts) for worst in worst_of)])
    return Table([""], list(group), rows)


def _margin(run: Run, charts: Charts) -> Cell:
    """A run can fail for another cause than its frequency."""
    has_other_cause = not run.passed and not -math.inf < run.margin_hz < 0
    text = f"{run.margin_hz:+.3f} Hz" if run.result.metrics else run.status
    return Cell(text, charts.link(run), tone=run.status, aside=cause(run) if has_other_cause else "")


def _definitions(overview: Overview) -> Table:
    stated = [
        recipe for recipe in overview.study.recipes if not recipe.time and recipe.name in overview.shown_conditions
    ]
    rows = [[recipe.name, f"{recipe.weight:g}", "; ".join(_differences(recipe)) or "nothing"] for recipe in stated]
    return Table(["Condition"], ["Weight"], rows, remarks=["What differs from the base case"])


def _differences(recipe: Recipe) -> Iterator[str]:
    """A key whose value is long is only named."""
    if recipe.load_scale != 1:
        yield f"{100 * recipe.load_scale:g} % of the demand"
    if recipe.der_scale != 1:
        yield f"{100 * recipe.der_scale:g} % of the DER"
    if recipe.off:
        yield f"off: {joined(recipe.off, _MOST_OFF)}"
    for key, value in recipe.keys.items():
        if isinstance(value, str | Path):
            yield f"{key} = {Path(value).name}"
        elif isinstance(value, int | float):
            yield f"{key} = {str(value).lower()}"
        elif isinstance(value, tuple) and 0 < len(value) <= _MOST_TABLES and isinstance(value[0], Options):
            yield f"{key}: {' and '.join(map(_stated, value))}"
        else:
            yield f"its own {key}"


def _stated(table: Options) -> str:
    keys = table.model_dump(mode="json", exclude_unset=True)
    return ", ".join(f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in keys.items())


def _dispatch(overview: Overview) -> Table:
    unit_mw = overview.survey.unit_mw
    shown = [name for name in overview.shown_conditions[:_MOST_SIDE_BY_SIDE] if name in unit_mw]
    units = dict.fromkeys(idx for name in shown for idx in unit_mw[name])
    rows = [
        [
            full_unit_name(overview.study.grid, idx),
            *(f"{unit_mw[name][idx]:,.0f}" if idx in unit_mw[name] else "off" for name in shown),
        ]
        for idx in units
    ]
    return Table(["Unit"], shown, rows)
