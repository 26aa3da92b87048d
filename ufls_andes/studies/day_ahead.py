"""Settings for each interval of a forecast, and the fewest groups of them that pass all day."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

from ufls_andes.designs.limits import Limits
from ufls_andes.errors import InputError, raise_all, unknown
from ufls_andes.execution.workers import Workers
from ufls_andes.formats.conditions import unit_names
from ufls_andes.formats.reading import reading
from ufls_andes.formats.tables.forecast import Slot, read_forecast
from ufls_andes.formats.tables.series import with_units
from ufls_andes.model.condition import Recipe
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.study import Study
from ufls_andes.names import some
from ufls_andes.studies.assessment import CONVENTIONAL, ROBUST, Assessment
from ufls_andes.studies.day_groups import Grouping, group
from ufls_andes.studies.day_plan import GROUP, DayPlan, Interval
from ufls_andes.studies.evidence import evidence
from ufls_andes.studies.generate import with_generated, with_scenarios
from ufls_andes.studies.intervals import at_interval
from ufls_andes.studies.paper import paper_schemes
from ufls_andes.studies.plan.envelope import plan
from ufls_andes.studies.robust import design_robust

MEAN = "mean"
SCHEMES = (ROBUST, MEAN)
# Each design of a block starts from the one before. Its size does not depend on the number of workers, so neither do
# the settings.
_INTERVALS_IN_A_BLOCK = 8


@dataclass(frozen=True, eq=False)
class _Design:
    results: Assessment
    seconds: float
    warm: bool


def day_ahead(
    study: Study, forecast: str | Path, workers: Workers, scheme: str = ROBUST, units: Path | None = None
) -> DayPlan:
    if scheme not in SCHEMES:
        raise InputError(unknown("scheme for a day-ahead plan", scheme, SCHEMES))
    Limits.of(study)
    with reading() as record:
        slots = read_forecast(forecast, study.grid.load_names)
        dispatches = with_units(slots, units, unit_names(study.grid)) if units else [None] * len(slots)
    study = record.added_to(study)

    tasks = [(_designed_anew(study), slot, dispatch) for slot, dispatch in zip(slots, dispatches, strict=True)]
    outcomes = workers.map(_study_or_fault, tasks, "Operating points")
    raise_all(f"{forecast}: {line}" for fault in outcomes if isinstance(fault, str) for line in fault.splitlines())
    studies = [outcome for outcome in outcomes if isinstance(outcome, Study)]

    firsts = range(0, len(studies), _INTERVALS_IN_A_BLOCK)
    blocks = [(studies[first : first + _INTERVALS_IN_A_BLOCK], scheme, workers.local_cache) for first in firsts]
    designs = [design for block in workers.map(_design_block, blocks, "Designing blocks") for design in block]
    grouping = group([design.results for design in designs], scheme, workers)

    in_use = dict.fromkeys(used for used in grouping.schemes if used)
    names = {used: f"group-{number}" for number, used in enumerate(in_use, 1)}
    return DayPlan(
        study,
        scheme,
        intervals=tuple(_intervals(slots, designs, grouping, names, scheme)),
        groups={name: replace(used, name=name) for used, name in names.items()},
        notes=tuple(_notes(study, slots, grouping, dispatched=bool(units))),
    )


def _designed_anew(study: Study) -> Study:
    if study.design.objective != "fewest-changes":
        return study
    return replace(study, design=study.design.model_copy(update={"objective": "least-shed"}))


def _study_or_fault(task: tuple[Study, Slot, Recipe | None]) -> Study | str:
    study, slot, dispatch = task
    try:
        return at_interval(study, slot, dispatch)
    except InputError as error:
        return "\n".join(f"interval {slot.time}: {line}" for line in str(error).splitlines())


def _design_block(task: tuple[list[Study], str, Path | None]) -> list[_Design]:
    studies, scheme, cache = task
    designs: list[_Design] = []
    with Workers(1, cache=cache) as workers:
        started_s = time.process_time()
        for results in (_robust_designs if scheme == ROBUST else _mean_designs)(studies, workers):
            designs.append(_Design(results, time.process_time() - started_s, warm=bool(designs)))
            started_s = time.process_time()
    return designs


def _robust_designs(studies: Sequence[Study], workers: Workers) -> Iterator[Assessment]:
    before: Scheme | None = None
    for study in studies:
        study = with_scenarios(study, workers)
        planned = plan(study)
        results = design_robust(study, planned, workers, compare=True, confirm_all=True, start=before)
        before = results.schemes[ROBUST]
        yield replace(results, notes=(*planned.notes, *results.notes), gaps=planned.gaps)


def _mean_designs(studies: Sequence[Study], workers: Workers) -> Iterator[Assessment]:
    paper = None
    for study in studies:
        study = with_generated(study, workers)
        planned = plan(study)
        paper = paper_schemes(study, workers, warm=paper)
        schemes = {CONVENTIONAL: study.programme.scheme(study.grid), MEAN: paper.schemes[MEAN]}
        runs = evidence(study, list(schemes.values()), planned.contingencies, workers, [MEAN], [CONVENTIONAL])
        notes = (*planned.notes, *paper.obstacles)
        yield Assessment(study, schemes, runs, MEAN, CONVENTIONAL, solves=paper.solves, notes=notes, gaps=planned.gaps)


def _intervals(
    slots: Sequence[Slot], designs: Sequence[_Design], grouping: Grouping, names: dict[Scheme, str], designed: str
) -> Iterator[Interval]:
    for slot, design, used, runs in zip(slots, designs, grouping.schemes, grouping.runs, strict=True):
        results = replace(design.results, runs=design.results.runs + runs)
        if used:
            results = replace(results, schemes=results.schemes | {GROUP: used})
        hours = (slot.start - slots[0].start).total_seconds() / 3600
        yield Interval(slot.time, hours, results, designed, names[used] if used else None, design.seconds, design.warm)


def _notes(study: Study, slots: Sequence[Slot], grouping: Grouping, dispatched: bool) -> Iterator[str]:
    if any(not recipe.time for recipe in study.recipes):
        yield "each interval takes the place of [grid], and the study's conditions are what-ifs on it"
    if any(recipe.time for recipe in study.recipes):
        yield "the forecast takes the place of the study's series"
    if study.design.objective == "fewest-changes":
        yield "fewest-changes does not apply: each interval is designed anew, for the least load shed"
    if dispatched:
        yield "machines start and stop by the table of units, and a scenario trips only those that are running"
    else:
        yield "every machine of the case runs all day, so inertia and governor response do not fall with the net load"
    absent = [load.idx for load in study.grid.loads if load.idx not in slots[0].demand_mw]
    if absent:
        yield f"the forecast leaves out {some(absent)}; they keep the study's demand and DER"
    for before, after in pairwise(slots):
        if before.start.utcoffset() != after.start.utcoffset():
            yield f"the clocks change between {before.time} and {after.time}"
    if not grouping.proven_fewest:
        yield "the search for groups stopped at its limit, so fewer may do"
