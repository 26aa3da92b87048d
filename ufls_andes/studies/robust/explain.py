"""What a user must be told about the robust scheme, in words."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ufls_andes.designs.robust.ladder import SHARE
from ufls_andes.designs.robust.search import Candidate, Search
from ufls_andes.model.response import Metrics
from ufls_andes.model.scenario import Event
from ufls_andes.names import some
from ufls_andes.standards.verdict import Status, Verdict
from ufls_andes.studies.assessment import Assessment, Check

_MOST_NAMED = 10


def guard_check(search: Search, best: Candidate) -> Iterator[Check]:
    guards = [(t, r) for t, r in zip(search.work.trials, best.results, strict=True) if not t.required]
    missed = [f"{t.event.name}: {r.verdict.reason}" for t, r in guards if not r.passed]
    if guards:
        events = {id(trial.event): trial.event.imbalance for trial, _ in guards}
        name = f"Designed for {len(events)} unlisted losses too, up to {100 * max(events.values()):.1f} %"
        status: Status = "fail" if missed else "pass"
        yield Check(
            name, "compiled", len(guards) - len(missed), len(guards), status, "".join(missed[:1]), binding=False
        )


def against_own_least(search: Search, best: Candidate) -> tuple[float, float]:
    """The scheme's objective, and the mean of each loss's own least, over the losses that the search averaged."""
    rows = np.array(
        [
            (search.objective(trial, result), trial.sensitivity.least, trial.weight)
            for trial, result in zip(search.work.trials, best.results, strict=True)
            if trial.weight and trial.sensitivity and result.metrics and not math.isnan(trial.sensitivity.least)
        ]
    )
    return tuple(np.average(rows[:, :2], axis=0, weights=rows[:, 2]).tolist()) if len(rows) else (math.inf, math.nan)


def remarks(
    results: Assessment, search: Search, best: Candidate, joined: Sequence[str]
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The notes, and the obstacles, which fail the study. A default limit that is out of reach is only a note."""
    study, limits, (solve,) = results.study, search.limits, results.solves
    options, notes, obstacles = limits.options, [], list(_failures(results, search))
    if best.ladder is None:
        notes.append("These are the conventional settings: the search found none better.")
    if not best.scheme.relays:
        notes.append("The robust scheme has no relays: no run needs one, and design.armed_share is 0.")
    if joined:
        notes.append(f"These unseen losses failed, and joined the design: {some(dict.fromkeys(joined))}.")
    if options.objective == "least-shed" and not math.isnan(solve.bound):
        shed, least = (100 * value / limits.weights[1] for value in (solve.objective, solve.bound))
        notes.append(
            f"In the losses that the search averaged, it sheds {shed:.1f} % (weighted by cost). If each were known in "
            f"advance and met by an even cut, {least:.1f} % would do."
        )
    if any(t.time_s > study.simulation.horizon_s for r in best.results if r.response for t in r.response.trips):
        notes.append(f"The robust scheme sheds more load after the horizon of {study.simulation.horizon_s:g} s.")

    finished = [(name, metrics) for name, _, _, metrics in _runs(results) if metrics]
    for key, word, unit, least, firm in (
        ("nadir_hz", "floor_hz", "Hz", limits.floor_hz, limits.floor_is_firm),
        ("voltage_min_pu", "voltage_min_pu", "pu", options.voltage_min_pu, True),
    ):
        if low := sorted((getattr(metrics, key), name) for name, metrics in finished if getattr(metrics, key) < least):
            text = f"{len(low)} of its runs go under design.{word}, {least:g} {unit}"
            text += f"; {low[0][1]} reaches {low[0][0]:.3f} {unit}"
            (obstacles if firm else notes).append(f"No settings were found that keep this limit: {text}.")
    obstacles += [
        f"No settings were found that keep the limits: {text}" for text in search.places.broken_by(best.scheme)
    ]
    asked = options.limits or search.ladders.low[SHARE].any() or limits.armed_share != study.programme.armed_share
    for text in search.places.short_of(best.scheme, search.ladders):
        (obstacles if asked else notes).append(f"No settings were found that arm enough: {text}.")
    return tuple(notes), tuple(obstacles)


def _runs(results: Assessment) -> Iterator[tuple[str, Event, Verdict | None, Metrics | None]]:
    """With a verdict only where ANDES gave it."""
    events = {event.name: event for event in results.study.events}
    yield from ((f"scenario '{r.scenario}'", events[r.scenario], r.verdict, r.metrics) for r in results.select())
    for run in results.envelope.outcomes["robust"].judged if results.envelope else ():
        in_andes = run.replay or (run.result if run.result.model == "andes" else None)
        yield str(run), run.planned.event, in_andes.verdict if in_andes and run.agrees else None, run.result.metrics


def _failures(results: Assessment, search: Search) -> Iterator[str]:
    """Each failure, with the limits on settings that bear on it."""
    options, ladders = search.limits.options, search.ladders
    staged = float(ladders.high[SHARE, ladders.designed].sum())
    keys = "design.stages, slow_stages and stage_share" if staged < ladders.capacity else "the loads that may be shed"
    failed = [
        (name, event, verdict) for name, event, verdict, _ in _runs(results) if verdict and verdict.status == "fail"
    ]
    for name, event, verdict in failed[:_MOST_NAMED]:
        yield (
            f"{name}: no settings were found that pass. With the closest: {verdict.reason}. It loses "
            f"{event.lost_mw:,.0f} MW; {keys} allow {min(staged, ladders.capacity) * event.demand_mw:,.0f} MW, "
            f"no sooner than {options.pickup_s + options.breaker_s:g} s after {search.limits.high_hz[0]:g} Hz"
        )
