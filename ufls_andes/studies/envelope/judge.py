"""Schemes over the envelope: the sweep, the screening, the search for worse losses, and ANDES's replays."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ufls_andes.execution.batch import run_batch, run_in_andes
from ufls_andes.execution.workers import Workers
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.study import Study
from ufls_andes.model.variant import AS_GIVEN
from ufls_andes.options.envelope import EnvelopeOptions
from ufls_andes.studies.envelope.conditions import with_conditions
from ufls_andes.studies.envelope.losses import Loss, Losses
from ufls_andes.studies.envelope.outcome import Envelope, EnvelopeRun, Outcome
from ufls_andes.studies.envelope.plan import (
    PlannedRun,
    check_size,
    in_variants,
    plan_runs,
    random_for,
    requests_of,
    require_runs,
)

# Each round of the search tries up to so many losses near each of so many tight ones.
SEARCH_ROUNDS, _NEAR, _TIGHT = 3, 8, 4
_SCREENED_REPLAYS = 2


def judge_envelope(
    study: Study,
    schemes: Mapping[str, Scheme],
    workers: Workers,
    judged: Collection[str],
    options: EnvelopeOptions | None = None,
    runs: Sequence[PlannedRun] | None = None,
    replay: bool = True,
) -> Envelope:
    """Every scheme in the same runs, which are `plan_runs(study, options)` unless given. The search follows the
    schemes named in `judged`, and ANDES replays only those,
    and retries what does not converge, unless `replay` is false."""
    study, options = with_conditions(study, workers), options or study.envelope_options
    runs = plan_runs(study, options) if runs is None else runs
    require_runs(study, options, runs)
    check_size(len(runs) * len(schemes))
    done = _sweep(study, schemes, runs, workers, "Envelope", replay)
    seeds: set[int] = set()
    # A small sample is chosen where runs are costly, so the search stays in proportion to it.
    near = min(max(sum(run.kind == "drawn" and run.variant == AS_GIVEN for run in runs) // 20, 2), _NEAR)
    for number in range(1, SEARCH_ROUNDS + 1):
        outcomes = [Outcome(name, tuple(done[name]), False) for name in schemes if name in judged]
        if not (more := _near_the_tightest(outcomes, options, seeds, near)):
            break
        for name, found in _sweep(study, schemes, more, workers, f"Near the tightest, round {number}", replay).items():
            done[name] += found
    place = {name: number for number, name in enumerate(dict.fromkeys(run.condition.name for run in runs))}
    for name in schemes:
        done[name].sort(key=lambda run: place[run.planned.condition.name])
    outcomes = [Outcome(name, tuple(done[name]), replay and name in judged) for name in schemes]
    return Envelope(options, _replayed(study, schemes, outcomes, options, workers))


def _sweep(
    study: Study, schemes: Mapping[str, Scheme], runs: Sequence[PlannedRun], workers: Workers, label: str, retry: bool
) -> dict[str, list[EnvelopeRun]]:
    requests = [request for scheme in schemes.values() for request in requests_of(runs, scheme)]
    results = iter(run_batch(requests, study.standard, study.simulation, workers, label, retry=retry))
    done = {name: [EnvelopeRun(run, next(results)) for run in runs] for name in schemes}

    # A listed scenario is the user's own demand, so it is never screened.
    broken = {
        name: {id(r.planned.event): r.planned for r in own if _breaks(r) and r.planned.variant == AS_GIVEN}
        for name, own in done.items()
    }
    doubtful = {key: run for own in broken.values() for key, run in own.items()}
    conventional = study.programme.scheme(study.grid)
    if same := [name for name, scheme in schemes.items() if scheme.relays == conventional.relays]:
        hopeless = set(broken[same[0]])
    else:
        requests = requests_of(list(doubtful.values()), conventional)
        again = (
            run_batch(requests, study.standard, study.simulation, workers, "Screening", retry=retry) if requests else []
        )
        hopeless = {key for key, result in zip(doubtful, again, strict=True) if not result.frequency_event}
    for name, own in done.items():
        out = hopeless & set(broken[name])
        own[:] = [replace(r, screened=True) if id(r.planned.event) in out and _breaks(r) else r for r in own]
    return done


def _breaks(run: EnvelopeRun) -> bool:
    return not run.result.frequency_event and run.planned.kind != "listed"


def _near_the_tightest(
    outcomes: Sequence[Outcome], options: EnvelopeOptions, seeds: set[int], count: int
) -> list[PlannedRun]:
    """New losses beside the tightest ones of the sampled conditions. `seeds` are the events searched from so far, so
    the search ends once it finds no tighter one."""
    tried: dict[str, set[Loss]] = defaultdict(set)
    for run in outcomes[0].runs if outcomes else ():
        tried[run.planned.condition.name].add(run.planned.loss or frozenset())
    found = []
    for outcome in outcomes:
        tightest: dict[int, PlannedRun] = {}
        for planned in (run.planned for run in outcome.judged if run.planned.kind in ("drawn", "searched")):
            tightest.setdefault(id(planned.event), planned)
            if len(tightest) == _TIGHT:
                break
        for key, planned in tightest.items():
            if key not in seeds and planned.loss:
                seeds.add(key)
                condition, known = planned.condition, tried[planned.condition.name]
                losses = Losses(condition.grid, options.imbalance_max)
                near = losses.near(planned.loss, count, random_for(condition, options, len(seeds)), known)
                known.update(near)
                found += [
                    run for loss in near for run in in_variants(condition, losses.event(loss), "searched", options)
                ]
    return found


def _to_replay(outcome: Outcome, options: EnvelopeOptions) -> list[EnvelopeRun]:
    count, judged = options.replays, outcome.judged
    # The worst of each loss, as its variants often fail alike.
    failing: dict[int, EnvelopeRun] = {}
    for run in (run for run in judged if run.status == "fail"):
        failing.setdefault(id(run.planned.event), run)
    failures = list(failing.values())[:count]
    tightest = sorted((run for run in judged if run.result.metrics), key=lambda run: run.margin_hz)[:count]
    chosen = dict.fromkeys([*failures, *tightest])
    # In the order of the plan, so that the draw does not hang on the margins' last digits.
    rest = [run for run in outcome.runs if not run.screened and run not in chosen and run.result.model != "andes"]
    drawn = np.random.default_rng(options.seed).permutation(len(rest))[: 0 if failures else count]
    return [*chosen, *(rest[number] for number in drawn), *outcome.screened[:_SCREENED_REPLAYS]]


def _replayed(
    study: Study, schemes: Mapping[str, Scheme], outcomes: list[Outcome], options: EnvelopeOptions, workers: Workers
) -> dict[str, Outcome]:
    chosen = {outcome.scheme: _to_replay(outcome, options) for outcome in outcomes if outcome.replayed}
    requests = [
        request
        for name, own in chosen.items()
        for request in requests_of([r.planned for r in own], schemes[name], True)
    ]
    results = run_in_andes(requests, study.standard, study.simulation, workers, "Replays in ANDES")
    replays = dict(zip((run for own in chosen.values() for run in own), results, strict=True))
    return {
        o.scheme: replace(o, runs=tuple(replace(r, replay=replays[r]) if r in replays else r for r in o.runs))
        for o in outcomes
    }
