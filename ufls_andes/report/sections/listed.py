"""The listed scenarios, and the schemes and predictions that are only there for comparison."""

from collections.abc import Sequence

from ufls_andes.report import study_figures
from ufls_andes.report.charts import Charts
from ufls_andes.report.figures import new_axis
from ufls_andes.report.naming import event_words, imbalance_percent
from ufls_andes.report.overview import Overview, Standing
from ufls_andes.report.page import Section, image, section
from ufls_andes.report.sections.settings import settings_of
from ufls_andes.report.tables import RUN_HEADINGS, Row, Table, run_cells, schemes_table
from ufls_andes.report.tally import Tally
from ufls_andes.report.terms import MODEL_TERMS, scheme_terms
from ufls_andes.report.words import MODEL_NAMES, capital, figure
from ufls_andes.runs.table import Run, Runs

# ANDES has run these already, so they cost only room in the page.
_MOST_SCENARIOS = 60
_MOST_UNITS = 40
_FEWEST_PLOTTED = 4


def listed_section(overview: Overview, charts: Charts) -> Section | None:
    by_scenario = _by_scenario(overview)
    if not by_scenario:
        return None
    study = overview.study
    contingencies = [next(iter(runs.values())).contingency for runs in by_scenario.values()]
    events = [
        [
            each.scenario.name,
            imbalance_percent(each),
            f"{each.balance.lost_mw:z,.0f}",
            capital(event_words(each.scenario, study.grid, _MOST_UNITS)),
        ]
        for each in contingencies
    ]
    return section(
        "listed",
        "Listed scenarios",
        study=study,
        total=len(study.scenarios) + len(study.screened),
        events=Table(["Scenario"], ["Imbalance\n%", "Lost\nMW"], events, remarks=["What happens"]),
        runs=_runs_table(by_scenario, overview.leading, charts),
    )


def _by_scenario(overview: Overview) -> dict[str, dict[str, Run]]:
    """Each scheme's run in the most faithful model that has one. Of many scenarios, the lead scheme's worst."""
    results = overview.results
    least_faithful_first = sorted(results.predictions, key=lambda run: run.result.model, reverse=True)
    by_scenario: dict[str, dict[str, Run]] = {}
    for run in (*least_faithful_first, *results.listed):
        by_scenario.setdefault(run.contingency.scenario.name, {})[run.scheme.name] = run
    if len(by_scenario) <= _MOST_SCENARIOS:
        return by_scenario
    ours = Runs(runs[overview.lead.name] for runs in by_scenario.values() if overview.lead.name in runs)
    worst = [run.contingency.scenario.name for run in ours.worst_first().first(_MOST_SCENARIOS)]
    return {name: by_scenario[name] for name in worst}


def _runs_table(by_scenario: dict[str, dict[str, Run]], standings: Sequence[Standing], charts: Charts) -> Table:
    rows: list[Row] = [
        [scenario, standing.name, charts.verdict(runs[standing.name]), *run_cells(runs[standing.name].result)]
        for scenario, runs in by_scenario.items()
        for standing in standings
        if standing.name in runs
    ]
    return Table(["Scenario", "Scheme", "Verdict"], RUN_HEADINGS, rows)


def others_section(overview: Overview, charts: Charts) -> Section | None:
    results = overview.results
    behind = [each for each in overview.standings.values() if each not in overview.leading]
    if not behind and not results.predictions:
        return None
    by_scenario = _by_scenario(overview)
    models = {run.result.model for run in results.predictions}
    is_plotted = behind and len(by_scenario) >= _FEWEST_PLOTTED
    return section(
        "others",
        "For comparison",
        names=[standing.name for standing in behind],
        meanings=scheme_terms(results, ["ideal", *(standing.name for standing in behind)]),
        schemes=schemes_table(behind),
        settings=[settings_of(standing) for standing in behind if standing.scheme],
        runs=_runs_table(by_scenario, behind, charts),
        image=image(study_figures.comparison(overview, new_axis(8.6, 4.0))) if is_plotted else None,
        models={MODEL_NAMES[model]: text for model, text in MODEL_TERMS.items() if model in models},
        predictions=_predictions(overview),
    )


def _predictions(overview: Overview) -> Table:
    """Over the listed scenarios, beside their simulation."""
    listed = overview.results.listed.judged
    rows: list[Row] = []
    for standing in overview.standings.values():
        simulated = listed.of(standing.name).by(lambda run: str(run.result.model))
        for model, runs in (simulated | standing.predictions).items():
            tally = Tally.of(runs)
            rows.append(
                [
                    standing.name,
                    MODEL_NAMES[model],
                    f"{tally.finished} of {tally.runs}",
                    figure(tally.nadir_hz, ".3f"),
                    figure(tally.mean_shed_percent, ".1f"),
                    figure(tally.most_shed_percent, ".1f"),
                    figure(tally.deviation_hz, "+.3f"),
                ]
            )
    headings = ("Runs that\nfinish", "Lowest\nnadir Hz", "Mean\nshed %", "Most\nshed %", "Worst\nsteady Hz")
    return Table(["Scheme", "Model"], headings, rows)
