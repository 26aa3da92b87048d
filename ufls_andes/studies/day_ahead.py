"""Settings for each interval of a forecast, and the fewest groups of them that pass all day."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ufls_andes.case import prepare
from ufls_andes.designs.cover import fewest_groups
from ufls_andes.errors import InputError, raise_all, unknown
from ufls_andes.execution.batch import run_batch
from ufls_andes.execution.workers import Workers
from ufls_andes.formats.conditions import grids_of, unit_names
from ufls_andes.formats.reading import reading
from ufls_andes.formats.tables.forecast import Slot, read_forecast
from ufls_andes.formats.tables.series import with_units
from ufls_andes.model.condition import Recipe
from ufls_andes.model.grid import Array
from ufls_andes.model.request import Request
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.study import Study
from ufls_andes.studies.assessment import Assessment, Run
from ufls_andes.studies.day_plan import DayPlan, Interval
from ufls_andes.studies.generate import with_scenarios
from ufls_andes.studies.paper import PaperSchemes, paper_schemes
from ufls_andes.studies.plan.envelope import listed_events, requests_of
from ufls_andes.studies.prepare import limits_of
from ufls_andes.studies.robust.confirm import confirm
from ufls_andes.studies.robust.design import Robust, design_robust
from ufls_andes.studies.robust.runs import required
from ufls_andes.studies.validate import all_events, andes_runs

SCHEMES = ("robust", "mean")
# Intervals in a block. It does not depend on the number of workers, so neither do the settings.
BLOCK = 8
# How often the groups are chosen anew after ANDES has refuted a pass, before only confirmed passes count.
_ROUNDS = 6


@dataclass(frozen=True, eq=False)
class _Design:
    results: Assessment
    seconds: float
    warm: bool


def day_ahead(
    study: Study, forecast: str | Path, workers: Workers, scheme: str = "robust", units: Path | None = None
) -> DayPlan:
    if scheme not in SCHEMES:
        raise InputError(unknown("scheme for a day-ahead plan", scheme, SCHEMES))
    limits_of(study)
    with reading() as record:
        slots = read_forecast(forecast, study.grid.load_index)
        recipes = with_units(slots, units, unit_names(study.grid)) if units else [None] * len(slots)
    notes = ["the study's conditions and envelope are not used: an interval has its scenarios"] * study.has_envelope
    if study.design.objective == "fewest-changes":
        notes.append("fewest-changes does not apply: each interval is designed anew, for the least load shed")
    study = record.added_to(study).without_envelope()
    tasks = [(study, slot, recipe) for slot, recipe in zip(slots, recipes, strict=True)]
    points = workers.map(_operating_point, tasks, "Operating points")
    raise_all(f"{forecast}: {line}" for point in points if isinstance(point, str) for line in point.splitlines())
    studies = [point for point in points if isinstance(point, Study)]

    cache = workers.local_cache
    blocks = [(studies[first : first + BLOCK], scheme, cache) for first in range(0, len(slots), BLOCK)]
    designs = [design for block in workers.map(_design_block, blocks, "Designing blocks") for design in block]
    candidates = list(dict.fromkeys(design.results.scheme for design in designs))
    results = [design.results for design in designs]
    passes, objectives = _try_out(results, candidates, workers)
    uses, runs, proven = _confirmed_groups(results, candidates, passes, objectives, workers)

    names = {used: f"group-{n}" for n, used in enumerate(dict.fromkeys(u for u in uses if u is not None), 1)}
    groups = {name: replace(candidates[used], name=name) for used, name in names.items()}
    intervals = []
    for i, (slot, design, own, used) in enumerate(zip(slots, designs, results, uses, strict=True)):
        if used is not None:
            own = replace(own, schemes=own.schemes | {"group": groups[names[used]]}, runs=(*own.runs, *runs[i, used]))
        hours = (slot.start - slots[0].start).total_seconds() / 3600
        group = None if used is None else names[used]
        intervals.append(Interval(slot.time, hours, own, group, design.seconds, design.warm))
    return DayPlan(study, scheme, tuple(intervals), groups, (*notes, *_notes(study, slots, proven, bool(units))))


def at_interval(study: Study, slot: Slot, dispatch: Recipe | None = None) -> Study:
    """The study with the interval's loads. Without a dispatch every unit stays on, and all but the slack follow the
    net load. An interval in which no listed scenario has anything to trip generates its own."""
    base = study.grid
    if dispatch is None:
        grid = prepare.solve(prepare.with_loads(base.source, slot.demand_mw, slot.der_mw), base.options)
    elif isinstance(found := next(grids_of(base, [dispatch])), str):
        raise InputError(found)
    else:
        grid = found
    scenarios = tuple(event.scenario for event in listed_events(study, grid))
    feeders = tuple(feeder.moved(base, grid) for feeder in study.feeders)
    return replace(study, grid=grid, scenarios=scenarios, feeders=feeders)


def _operating_point(task: tuple[Study, Slot, Recipe | None]) -> Study | str:
    """The interval's study, or what is wrong with it."""
    try:
        return at_interval(*task)
    except InputError as error:
        return "\n".join(f"interval {task[1].time}: {line}" for line in str(error).splitlines())


def _design_block(task: tuple[list[Study], str, Path | None]) -> list[_Design]:
    studies, name, cache = task
    designs: list[_Design] = []
    paper: PaperSchemes | None = None
    made: Robust | None = None
    with Workers(1, cache=cache) as workers:
        for given in studies:
            study = with_scenarios(given, workers)
            began_s = time.process_time()
            if name == "robust":
                made = design_robust(study, workers, made)
                results = made.results
            else:
                paper = paper_schemes(study, workers, paper)
                results = Assessment(
                    study, {name: paper.schemes[name]}, (), name, paper.solves, obstacles=paper.obstacles
                )
            seconds, study = time.process_time() - began_s, results.study
            schemes = {"conventional": study.programme.scheme(study.grid), name: results.scheme}
            pairings = [(key, scheme, event) for key, scheme in schemes.items() for event in all_events(study)]
            runs = tuple(andes_runs(study, limits_of(study), pairings, workers))
            designs.append(_Design(replace(results, schemes=schemes, runs=runs), seconds, warm=bool(designs)))
    return designs


def _try_out(results: Sequence[Assessment], candidates: Sequence[Scheme], workers: Workers) -> tuple[Array, Array]:
    """In the compiled simulator: whether each candidate passes in each interval, and its mean objective."""
    first, requests, pairs = results[0].study, list[Request](), list[tuple[int, int]]()
    for i, own in enumerate(results):
        planned = required(own.study, workers) if own.recommended == "robust" else []
        for c, candidate in enumerate(candidates):
            more = requests_of(planned, candidate) or [Request(event, candidate) for event in own.study.events]
            requests += more
            pairs += [(i, c)] * len(more)
    done = run_batch(requests, first.standard, first.simulation, workers, "Each interval's settings in the others")
    passes, objectives = np.ones((len(results), len(candidates)), dtype=bool), np.zeros(len(candidates))
    limits = limits_of(first)
    for (i, c), run in zip(pairs, done, strict=True):
        passes[i, c] &= run.verdict.status == "pass"
        objectives[c] += limits.objective(run.metrics, run.metrics.tls_percent / 100) if run.metrics else 0.0
    return passes, objectives * len(candidates) / len(pairs)


def _judge(task: tuple[Assessment, Scheme, Path | None]) -> tuple[bool, list[Run]]:
    """Whether a group passes in an interval by the rules that `run` has for such a scheme, and its runs in ANDES."""
    own, scheme, cache = task
    study = own.study
    with Workers(1, cache=cache) as workers:
        runs = andes_runs(study, limits_of(study), [("group", scheme, e) for e in all_events(study)], workers)
        passed = Assessment(study, {"group": scheme}, tuple(runs), "group").status == "pass"
        return passed and (own.recommended != "robust" or confirm(study, scheme, workers).status == "pass"), runs


def _confirmed_groups(
    results: Sequence[Assessment], candidates: list[Scheme], passes: Array, objectives: Array, workers: Workers
) -> tuple[list[int | None], dict[tuple[int, int], list[Run]], bool]:
    """Choose groups on the compiled runs, confirm in ANDES each pair of interval and group in use, and choose again
    without the pairs that did not pass. Returns each interval's candidate, the pairs' runs, and whether the last
    choice was proven the fewest."""
    runs: dict[tuple[int, int], list[Run]] = {}
    known: dict[tuple[int, int], bool] = {}
    for i, own in enumerate(results):
        pair = i, candidates.index(own.scheme)
        known[pair] = own.status_of(own.recommended) == "pass"
        runs[pair] = [replace(run, scheme="group") for run in own.runs if run.scheme == own.recommended]
    for attempt in range(_ROUNDS + 1):
        passes = passes & (attempt < _ROUNDS)
        for pair, passed in known.items():
            passes[pair] = passed
        uses, proven = fewest_groups(passes, objectives, results[0].study.design.time_limit_s)
        wanted = [(i, used) for i, used in enumerate(uses) if used is not None and (i, used) not in runs]
        if not wanted:
            break
        tasks = [(results[i], candidates[used], workers.local_cache) for i, used in wanted]
        for pair, found in zip(wanted, workers.map(_judge, tasks, "Groups in ANDES"), strict=True):
            known[pair], runs[pair] = found
    return uses, runs, proven and attempt < _ROUNDS


def _notes(study: Study, slots: Sequence[Slot], proven: bool, dispatched: bool) -> tuple[str, ...]:
    notes = ["every machine of the case runs all day, so inertia and governor response do not fall with the net load"]
    if dispatched:
        notes = ["machines start and stop by the table of units, and a scenario trips only those that are running"]
    if absent := [load.idx for load in study.grid.loads if load.idx not in slots[0].demand_mw]:
        more = f" and {len(absent) - 5} more" if len(absent) > 5 else ""
        notes.append(f"the forecast leaves out {', '.join(absent[:5])}{more}; they keep the study's demand and DER")
    notes += [
        f"the clocks change between {before.time} and {after.time}"
        for before, after in zip(slots, slots[1:], strict=False)
        if before.start.utcoffset() != after.start.utcoffset()
    ]
    if not proven:
        notes.append("the search for groups stopped at its limit, so fewer may do")
    return tuple(notes)
