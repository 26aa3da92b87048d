"""One scheme for every loss and condition: design on a working set, sweep the rest, add the tightest, and repeat."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ufls_andes.designs.robust.ladder import Ladders
from ufls_andes.designs.robust.places import Places
from ufls_andes.designs.robust.search import Candidate, Search
from ufls_andes.designs.robust.working_set import Trial, WorkingSet
from ufls_andes.execution.batch import run_batch
from ufls_andes.execution.workers import Workers
from ufls_andes.model.grid import Array
from ufls_andes.model.solve import Solve
from ufls_andes.model.study import Study
from ufls_andes.studies.assessment import Assessment
from ufls_andes.studies.envelope.judge import judge_envelope
from ufls_andes.studies.envelope.outcome import EnvelopeRun
from ufls_andes.studies.envelope.plan import PlannedRun, require_runs
from ufls_andes.studies.prepare import limits_of
from ufls_andes.studies.robust import explain, runs
from ufls_andes.studies.robust.confirm import check_of, confirm, unseen_conditions

# Simulations of the working set: at first, and after each sweep that added to it.
_FIRST_STEPS, _LATER_STEPS = 8, 4
_MOST_ADDED = 24


@dataclass(frozen=True, eq=False)
class Robust:
    results: Assessment
    ladder: Array
    """For a warm start."""


def design_robust(study: Study, workers: Workers, warm: Robust | None = None, compare: bool = False) -> Robust:
    """The best scheme that was found, confirmed in ANDES; if none passes, the closest, with what stands in its way.

    `warm` is the same study's design at a neighbouring operating point. `compare` puts the conventional programme
    over the envelope too.
    """
    began_s = time.perf_counter()
    search, best, unseen, joined = find_scheme(study, workers, warm)
    joined_names = [run.event.name for run in joined]
    if joined and not study.has_envelope:
        study = replace(study, scenarios=(*study.scenarios, *{id(r.event): r.event.scenario for r in joined}.values()))
        joined = []
    results = confirm(study, best.scheme, workers, compare)
    checks = [*results.checks, *explain.guard_check(search, best)]
    if unseen or joined:
        checks.append(check_of("Losses that the design never saw", study, best.scheme, [*unseen, *joined], workers))
    checks += [] if warm else unseen_conditions(study, best.scheme, workers)
    solve = Solve("robust", *explain.against_own_least(search, best), search.timed_out, time.perf_counter() - began_s)
    results = replace(results, checks=tuple(checks), solves=(solve,))
    notes, obstacles = explain.remarks(results, search, best, joined_names)
    return Robust(
        replace(results, notes=notes, obstacles=obstacles), search.ladder if best.ladder is None else best.ladder
    )


def find_scheme(
    study: Study, workers: Workers, warm: Robust | None = None
) -> tuple[Search, Candidate, list[PlannedRun], list[PlannedRun]]:
    """On the compiled simulator alone: the search and its best, then the runs of design.unseen that it never saw, and
    those that failed and joined it."""
    limits, required = limits_of(study), runs.required(study, workers)
    require_runs(study, study.envelope_options, required)
    unseen = runs.unseen(study, required)
    places = Places(study, limits, [run.event.has_load for run in required])
    ladders, conventional = Ladders(limits, places.capacity), study.programme.scheme(study.grid)
    simulate = partial(
        run_batch, standard=study.standard, options=study.simulation, workers=workers, label="Designing", searching=True
    )
    work = WorkingSet(limits, places, conventional, simulate)
    search = Search(
        work, ladders, ladders.within_limits(warm.ladder) if warm else ladders.like(conventional, study.grid)
    )
    first, guards = runs.first(study, required), runs.guards(study, [*required, *unseen])
    search.add([_trial(run, run.weight) for run in first] + [_trial(run, 0.0, required=False) for run in guards])
    search.simulate(np.zeros(len(search.mix)))
    search.offer(conventional)
    search.improve(_FIRST_STEPS, fresh=warm is None)

    joined: list[PlannedRun] = []
    best = _settle(study, search, required, workers)
    while unseen and study.design.add_failing and (failing := _failing(study, best, unseen, workers)):
        joined += failing
        unseen = [run for run in unseen if run not in failing]
        search.add([_trial(run, 0.0) for run in failing])
        search.improve(_LATER_STEPS, fresh=False)
        best = _settle(study, search, [*required, *joined], workers)
    return search, best, unseen, joined


def _trial(run: PlannedRun, weight: float, required: bool = True) -> Trial:
    return Trial(run.event, run.variant, weight, required, screenable=run.kind != "listed")


def _sweep(study: Study, candidate: Candidate, planned: Sequence[PlannedRun], workers: Workers) -> list[EnvelopeRun]:
    """The worst first."""
    found = judge_envelope(study, {"robust": candidate.scheme}, workers, ["robust"], runs=planned, replay=False)
    return found.outcomes["robust"].judged


def _failing(study: Study, candidate: Candidate, planned: Sequence[PlannedRun], workers: Workers) -> list[PlannedRun]:
    events = {id(run.planned.event) for run in _sweep(study, candidate, planned, workers) if run.status == "fail"}
    return [run for run in planned if id(run.event) in events]


def _is_tight(run: EnvelopeRun, search: Search) -> bool:
    close = run.margin_hz < search.limits.options.margin_hz / 2
    return close or run.status != "pass" or search.work.breaks_limit(run.result)


def _settle(study: Study, search: Search, required: Sequence[PlannedRun], workers: Workers) -> Candidate:
    """Of the candidates that were swept, the one with the fewest runs that do not pass."""
    swept: list[tuple[int, Candidate]] = []
    for left in range(study.design.rounds)[::-1]:
        best, known = search.best, search.work.seen
        if all(known(run.event, run.variant) and run.kind != "drawn" for run in required):
            return best
        judged = _sweep(study, best, required, workers)
        swept.append((sum(run.status != "pass" for run in judged), best))
        tight = [
            run.planned
            for run in judged
            if _is_tight(run, search) and not known(run.planned.event, run.planned.variant)
        ]
        if not (tight and left) or search.timed_out:
            break
        search.add([_trial(run, 0.0) for run in tight[:: -(-len(tight) // _MOST_ADDED)]])
        if search.best.rank > best.rank:
            search.improve(_LATER_STEPS, fresh=False)
        if search.best.scheme == best.scheme:
            break
    # The working set holds few of the envelope's runs, and may hide that the conventional programme fails fewer.
    failures, chosen = min(reversed(swept), key=lambda pair: pair[0])
    for given in (c for c in search.candidates if failures and c.ladder is None and c.scheme != chosen.scheme):
        if sum(run.status != "pass" for run in _sweep(study, given, required, workers)) < failures:
            return search.judged(given)
    return search.judged(chosen)
