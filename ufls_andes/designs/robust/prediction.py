"""A ladder's effect on a run, as that run's last simulation plus the difference in shedding. It takes a microsecond,
and only steers the search: every figure that is reported comes from a simulation."""

from typing import NamedTuple

import numpy as np

from ufls_andes.designs.robust.sensitivity import LAG_STEP_S
from ufls_andes.jit import jit
from ufls_andes.model.grid import Array
from ufls_andes.model.relay import ROCOF_LAG_S, run_timer


class Predicted(NamedTuple):
    """One for each predicted run. Frequencies are deviations from nominal."""

    times_s: Array
    horizon: int
    """The number of the time up to which the objective looks."""
    free_hz: Array
    step_hz_per_mw: Array
    low_hz: Array
    high_hz: Array
    floor_hz: Array
    net_mw: Array
    """By stage, for each unit of its share of the demand."""
    cost: Array
    offset_hz: Array
    """Of the thresholds."""
    rocof_hz_per_s: Array
    """Added to the ROCOF settings."""
    due_s: Array
    due_mw: Array
    """The net load that must be shed by then."""
    weight: Array
    """In the objective."""
    penalty: Array
    """For a miss of the limits. One of the floor costs a tenth of it."""


@jit
def _held_s(
    times_s: Array, hz: Array, k: int, commits_s: float, delay_s: float, least_hz_per_s: float, opens_s: Array
) -> float:
    """When the timer of a supervised stage that would commit in step `k` starts anew; never, if it does commit."""
    held_s = -np.inf
    # A breaker's spike in the meters reads as a rise.
    for opened_s in opens_s:
        if commits_s - delay_s < opened_s + ROCOF_LAG_S and opened_s < commits_s:
            held_s = max(held_s, opened_s + ROCOF_LAG_S)
    # A step's slope is that of its middle, as late as the relay's filter makes it.
    fall = (hz[k - 1] - hz[k]) / (times_s[k] - times_s[k - 1])
    if k > 1:
        before = (hz[k - 2] - hz[k - 1]) / (times_s[k - 1] - times_s[k - 2])
        fall += (before - fall) * (times_s[k] - commits_s) / (times_s[k] - times_s[k - 1])
    if fall < least_hz_per_s:
        return commits_s
    return held_s if held_s > -np.inf else np.inf


@jit
def predict(
    rows: Predicted, which: Array, ladder: Array, breaker_s: float, most: float
) -> tuple[float, float, float, float]:
    """The penalties, and the weighted sums of peak deviation, cost and final deviation. It gives up once the
    penalties exceed `most`, and moves the row at fault to the front of `which`, to be tried first next time."""
    times_s, size, stages = rows.times_s, len(rows.times_s), ladder.shape[1]
    hz, started_s, waiting = np.empty(size), np.empty(stages), np.empty(stages, np.bool_)
    opens_s = np.empty(stages)
    free_hz, step, low_hz, high_hz = rows.free_hz, rows.step_hz_per_mw, rows.low_hz, rows.high_hz
    penalty = peak_hz = cost = final_hz = 0.0
    for turn in range(len(which)):
        r = which[turn]
        offset_hz, top_hz, short_mw = rows.offset_hz[r], -np.inf, rows.due_mw[r]
        for k in range(size):
            hz[k] = free_hz[r, k]
        for s in range(stages):
            started_s[s], opens_s[s], waiting[s] = np.inf, np.inf, ladder[2, s] > 0
            top_hz = max(top_hz, ladder[0, s] + offset_hz) if waiting[s] else top_hz
        for k in range(1, size):
            under_hz = min(hz[k - 1], hz[k])
            if under_hz >= top_hz:
                continue
            for s in range(stages):
                level_hz = ladder[0, s] + offset_hz
                if not (waiting[s] and under_hz < level_hz):
                    continue
                started_s[s], commits_s = run_timer(
                    started_s[s], ladder[1, s], times_s[k - 1], hz[k - 1] - level_hz, times_s[k], hz[k] - level_hz
                )
                if commits_s < np.inf and ladder[3, s] > 0:
                    least_hz_per_s = ladder[3, s] + rows.rocof_hz_per_s[r]
                    held_s = _held_s(times_s, hz, k, commits_s, ladder[1, s], least_hz_per_s, opens_s)
                    if held_s < np.inf:
                        # Steps may be longer than the delay, and it cannot commit in one that is past.
                        started_s[s], commits_s = max(held_s, times_s[k] - ladder[1, s]), np.inf
                if commits_s < np.inf:
                    waiting[s], opens_s[s], mw = False, commits_s + breaker_s, ladder[2, s] * rows.net_mw[r, s]
                    cost += rows.weight[r] * ladder[2, s] * rows.cost[r, s]
                    short_mw -= mw * (commits_s + breaker_s <= rows.due_s[r])
                    for later in range(k + 1, size):
                        # The search would learn to gain from a rounded lag.
                        lag = max(times_s[later] - commits_s - breaker_s, 0.0) * (1 / LAG_STEP_S)
                        before, after = step[r, np.uint64(lag)], step[r, np.uint64(lag + 1)]
                        hz[later] += mw * (before + (lag - np.floor(lag)) * (after - before))
        miss_hz, lowest_hz, furthest_hz = max(short_mw, 0.0) * abs(step[r, -1]), 0.0, 0.0
        for k in range(size):
            miss_hz = max(miss_hz, low_hz[r, k] - hz[k], hz[k] - high_hz[r, k])
            lowest_hz, furthest_hz = min(lowest_hz, hz[k]), max(furthest_hz, abs(hz[k]) * (k <= rows.horizon))
        # A miss costs at once, and no more than twice that, so that a hopeless run does not rule the others.
        for part, by_hz in ((1.0, miss_hz), (0.1, rows.floor_hz[r] - lowest_hz)):
            penalty += part * rows.penalty[r] * (1 + by_hz / (by_hz + 0.1)) if by_hz > 0 else 0.0
        if penalty > most:
            for back in range(turn, 0, -1):
                which[back] = which[back - 1]
            which[0] = r
            return np.inf, 0.0, 0.0, 0.0
        peak_hz += rows.weight[r] * furthest_hz
        final_hz += rows.weight[r] * abs(hz[rows.horizon])
    return penalty, peak_hz, cost, final_hz
