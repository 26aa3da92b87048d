"""The loop: simulate a plan, turn the runs that miss into cuts, let the MILP choose the next plan."""

import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ufls_andes.designs.changes.choices import FeederChoices
from ufls_andes.designs.changes.cuts import FLOOR, VOLTAGE, Cut, Demand, Miss, cuts_for, loosened, misses, telling
from ufls_andes.designs.changes.selection import Usage, select
from ufls_andes.model.feeder import Feeder, scheme_of
from ufls_andes.model.grid import Array
from ufls_andes.model.request import varied_requests
from ufls_andes.model.scheme import Scheme
from ufls_andes.runs.result import RunResult, Simulate

_ROUNDS, _CUTS_A_ROUND = 30, 8
# A limit of one run is given up once so many cuts for it could not be made or met; and so is the search
# for a better plan, once so many have failed.
_TRIES = 2


@dataclass(frozen=True, eq=False)
class Attempt:
    """A plan, and the runs that were made with it."""

    plan: Array
    feeders: tuple[Feeder, ...]
    scheme: Scheme
    results: Mapping[Demand, RunResult]
    misses: tuple[Miss, ...]
    broken: tuple[str, ...]
    """The limits on the settings that it does not keep."""

    @property
    def failures(self) -> int:
        return sum(not result.passed for result in self.results.values())

    @property
    def passes(self) -> bool:
        return not (self.misses or self.broken)

    def own_limits_missed(self, choices: FeederChoices) -> list[Miss]:
        """Of the limits on runs that the study sets and no verdict covers, the worst miss of each."""
        spare = {FLOOR: choices.options.margin_hz, VOLTAGE: 0.0}
        worst = {m.limit: m for m in sorted(self.misses, key=lambda miss: -miss.margin) if m.limit in spare}
        return [miss for limit, miss in worst.items() if miss.margin + spare[limit] < 0]

    @property
    def rank(self) -> tuple[float, ...]:
        """Lower is better."""
        shed = sum(run.weight * r.metrics.tls_percent for run, r in self.results.items() if r.metrics)
        return len(self.broken), self.failures, bool(self.misses), len(self.plan), shed


def fewest_changes(
    choices: FeederChoices, before: Mapping[Demand, RunResult], simulate: Simulate, time_limit_s: float
) -> tuple[Attempt, bool]:
    """The best plan found for the runs in `before`, which holds the existing programme's results; and whether the
    time limit cut the search short."""
    deadline, runs = time.monotonic() + time_limit_s, list(before)
    best = latest = _attempt(choices, np.empty(0, int), runs, simulate, before)
    if _stands(choices, best):
        return replace(best, misses=(), broken=()), False
    usage, tried, one_fewer, in_vain, late = _usage(choices, before), {best.plan.tobytes()}, False, 0, False
    cuts: list[Cut] = []
    given_up: Counter[tuple[Demand, str]] = Counter()

    def open_misses(attempt: Attempt) -> list[Miss]:
        return [miss for miss in attempt.misses if given_up[miss.run, miss.limit] < _TRIES]

    for _ in range(_ROUNDS):
        if latest.passes:
            # The cuts are only estimates. So try one change fewer than they ask; if that passes, shed less with it.
            cuts = [loosened(choices, cut, latest.plan, latest.scheme, latest.results[cut.miss.run]) for cut in cuts]
            one_fewer = not one_fewer
        found = telling(open_misses(latest), _CUTS_A_ROUND)
        cuts += (new := cuts_for(choices, found, latest.plan, latest.scheme, simulate))
        most = len(best.plan) - one_fewer if best.passes else None
        plan, unmet = select(choices, cuts, usage, deadline - time.monotonic(), most)
        cuts = [cut for cut in cuts if cut not in unmet]
        met = {cut.miss for cut in new if cut not in unmet}
        given_up.update((miss.run, miss.limit) for miss in found if miss not in met)
        if plan is None:
            late = time.monotonic() > deadline
            break
        if plan.tobytes() in tried:
            if len(met) == len(found) and (one_fewer or not best.passes):
                break
            continue
        tried.add(plan.tobytes())
        # The runs that missed before are the likeliest to miss again, and spare a sweep if they do.
        latest = _attempt(choices, plan, list(dict.fromkeys(cut.miss.run for cut in cuts)), simulate, {})
        if not open_misses(latest):
            latest = _attempt(choices, plan, runs, simulate, latest.results)
            best = min(best, latest, key=lambda attempt: attempt.rank)
        in_vain += best.passes and not latest.passes
        if in_vain == _TRIES or (late := time.monotonic() > deadline):
            break
    if not best.passes:
        best = min(best, _attempt(choices, latest.plan, runs, simulate, latest.results), key=lambda a: a.rank)
    return best, late


def _stands(choices: FeederChoices, existing: Attempt) -> bool:
    """A programme that passes is left alone, whatever its margin, unless it breaks a limit that the study states."""
    stated = _broken(choices, existing.feeders, existing.scheme, band=choices.options.owner_band is not None)
    return not (existing.failures or existing.own_limits_missed(choices) or any(stated))


def _attempt(
    choices: FeederChoices, plan: Array, runs: Sequence[Demand], simulate: Simulate, known: Mapping[Demand, RunResult]
) -> Attempt:
    feeders = choices.apply(plan)
    scheme = scheme_of("robust", feeders, choices.grid)
    new = [run for run in runs if run not in known]
    requests = varied_requests(((run.event, run.variant) for run in new), scheme)
    results = {**known, **dict(zip(new, simulate(requests) if new else [], strict=True))}
    missed = (miss for run, result in results.items() for miss in misses(run, result, scheme, choices.options))
    return Attempt(plan, feeders, scheme, results, tuple(missed), tuple(_broken(choices, feeders, scheme)))


def _broken(choices: FeederChoices, feeders: Sequence[Feeder], scheme: Scheme, band: bool = True) -> Iterator[str]:
    grid, least = choices.grid, choices.options.armed_share or 0.0
    yield from choices.owners.broken_by(scheme, grid) if band else ()
    for feeder, excluded in zip(feeders, choices.excluded, strict=True):
        if excluded and feeder.setting:
            yield f"feeder {feeder.name} is armed, but load {feeder.load} may not be shed"
    if (share := scheme.gross_mw(grid).sum() / grid.gross_mw.sum()) < least - 1e-6:
        yield f"{share:.1%} of demand is armed, under armed_share = {least:g}"


def _usage(choices: FeederChoices, results: Mapping[Demand, RunResult]) -> Usage:
    """From how low the existing programme lets frequency fall, and where it leaves it."""
    rows = [
        (run.weight, m.nadir_hz, choices.grid.nominal_hz + m.steady_state_deviation_hz) if m else (run.weight, 0, 0)
        for run, m in ((run, result.metrics) for run, result in results.items())
    ]
    weights, nadir_hz, final_hz = np.array(rows, dtype=float).T
    weights /= max(weights.sum(), 1e-12)
    thresholds_hz = np.array([stage.threshold_hz for stage in choices.stages])[:, None]
    shares = (np.where(choices.is_slow[:, None], final_hz, nadir_hz) < thresholds_hz) @ weights
    # Only the run that stalls lowest takes all of the slow stages.
    stalled, one = float(shares[choices.is_slow].max(initial=0)), float(weights.max())
    return Usage(np.where(choices.is_slow, one, shares), max(stalled - one, 0.0))
