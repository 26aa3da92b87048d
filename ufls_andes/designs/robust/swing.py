"""The swing equation of a whole island, with its governors and a ladder, for thousands of runs in a millisecond.

    inertia * df/dt = governors + load shed - damping * f - deficit(t)

The deficit is whatever makes this reproduce a simulated run, so it holds the loss and all that the equation lacks. A
prediction is then exact for the simulated settings, and errs only in what other settings change. It steers the search,
and no reported figure comes from it.

Power is a share of the island's demand, and frequency is in Hz from nominal. Runs are the last axis of every array, and
the innermost loop, so that the processor takes many at once.
"""

from typing import NamedTuple

import numpy as np

from ufls_andes.jit import inner, jit
from ufls_andes.model.grid import Array
from ufls_andes.model.relay import ROCOF_LAG_S

NEVER_S = np.float32(1e6)
_ZERO = np.float32(0)
_ONE = np.float32(1)


class Swings(NamedTuple):
    """All of float32."""

    deficit: Array
    """Step by run."""
    inertia: Array
    damping: Array
    gain: Array
    """Group of governors by run, as are the next two."""
    lag_s: Array
    headroom: Array
    offset_hz: Array
    """By how much the relays act as if they were set higher."""
    late_s: Array
    """And as if they waited longer."""
    rocof_offset_hz_per_s: Array

    def take(self, runs: Array) -> "Swings":
        return Swings(*(np.ascontiguousarray(column[..., runs]) for column in self))


def sample_times_s(duration_s: float) -> Array:
    """Close while the fast stages act, and wide later. They go on past the standard's time, as slow stages may."""
    parts = (
        np.arange(0, 4, 0.1),
        np.arange(4, 10, 0.25),
        np.arange(10, 20, 0.5),
        np.linspace(20, duration_s, 33),
        duration_s + np.arange(1, 9) ** 2 * 1.5,
    )
    return np.concatenate(parts).astype(np.float32)


@inner
def _governors_answer(swings: Swings, hz: Array, step_s: float, output: Array, slope: Array) -> None:
    """Move each group's output on by one step at this frequency. `slope` is how much it falls for each Hz that
    frequency rises within the step."""
    for group in range(len(output)):
        gain, lag_s, headroom = swings.gain[group], swings.lag_s[group], swings.headroom[group]
        group_output, group_slope = output[group], slope[group]
        for run in range(len(hz)):
            pace = step_s / (lag_s[run] + step_s)
            wanted = -gain[run] * hz[run]
            group_output[run] += pace * (min(wanted, headroom[run]) - group_output[run])
            group_slope[run] = pace * gain[run] if wanted < headroom[run] else _ZERO


@inner
def _balance(swings: Swings, hz: Array, output: Array, slope: Array, supply: Array, stiffness: Array) -> None:
    """What the governors and the load's damping give, and by how much less for each Hz of rise."""
    for run in range(len(hz)):
        supply[run] = -swings.damping[run] * hz[run]
        stiffness[run] = swings.damping[run]
    for group in range(len(output)):
        for run in range(len(hz)):
            supply[run] += output[group, run]
            stiffness[run] += slope[group, run]


@inner
def _governors_follow(output: Array, slope: Array, before_hz: Array, after_hz: Array) -> None:
    for group in range(len(output)):
        for run in range(len(before_hz)):
            output[group, run] -= slope[group, run] * (after_hz[run] - before_hz[run])


@jit
def find_deficits(swings: Swings, times_s: Array, hz: Array, shed_energy: Array) -> None:
    """Fill `swings.deficit`, so that `predict` gives these frequencies. `shed_energy` is the integral of the load shed
    up to each time."""
    output, slope = np.zeros_like(swings.gain), np.zeros_like(swings.gain)
    supply, stiffness = np.zeros_like(swings.inertia), np.zeros_like(swings.inertia)
    for step in range(len(times_s) - 1):
        step_s = times_s[step + 1] - times_s[step]
        _governors_answer(swings, hz[step], step_s, output, slope)
        _balance(swings, hz[step], output, slope, supply, stiffness)
        for run in range(len(supply)):
            taken = (swings.inertia[run] + step_s * stiffness[run]) * (hz[step + 1, run] - hz[step, run])
            shed = shed_energy[step + 1, run] - shed_energy[step, run]
            swings.deficit[step, run] = supply[run] + (shed - taken) / step_s
        _governors_follow(output, slope, hz[step], hz[step + 1])


@inner
def _run_timers(
    before_hz: Array,
    after_hz: Array,
    s_per_hz: Array,
    steep: Array,
    level_hz: Array,
    late_s: Array,
    span_s: tuple[float, float],
    delays_s: tuple[float, float],
    started_s: Array,
    opens_s: Array,
) -> None:
    """One stage over one step: `model/relay.py`'s timer, without its branches."""
    from_s, to_s = span_s
    pickup_s, opening_s = delays_s
    for run in range(len(before_hz)):
        above_before = before_hz[run] - level_hz[run]
        above_after = after_hz[run] - level_hz[run]
        crossing_s = from_s + above_before * s_per_hz[run]
        begins_s = from_s if above_before < 0 else crossing_s if above_after < 0 else NEVER_S
        ends_s = to_s if above_after < 0 else crossing_s if above_before < 0 else from_s
        since_s = min(started_s[run], begins_s) if steep[run] > 0 else NEVER_S
        commits_s = since_s + pickup_s + late_s[run]
        opens_s[run] = min(opens_s[run], commits_s + opening_s if commits_s <= ends_s else NEVER_S)
        started_s[run] = since_s if above_after < 0 else NEVER_S


@inner
def _follow_the_fall(before_hz: Array, after_hz: Array, step_s: float, fall_hz_per_s: Array) -> None:
    """The rate of fall that a relay measures, through its filter."""
    kept = np.float32(np.exp(-step_s / ROCOF_LAG_S))
    for run in range(len(fall_hz_per_s)):
        now_hz_per_s = (before_hz[run] - after_hz[run]) / step_s
        fall_hz_per_s[run] = now_hz_per_s + kept * (fall_hz_per_s[run] - now_hz_per_s)


@inner
def _steep_enough(fall_hz_per_s: Array, least_hz_per_s: Array, steep: Array) -> None:
    for run in range(len(steep)):
        steep[run] = _ONE if fall_hz_per_s[run] >= least_hz_per_s[run] else _ZERO


@jit
def predict(swings: Swings, times_s: Array, settings: Array, relief: Array, hz: Array, opens_s: Array) -> None:
    """Fill `hz`, time by run, and `opens_s`, stage by run.

    A row of `settings` is a stage's threshold, its pickup, its further delay and its least ROCOF. `relief` is what
    each stage sheds in each run.
    """
    output, slope = np.zeros_like(swings.gain), np.zeros_like(swings.gain)
    supply, stiffness = np.zeros_like(swings.inertia), np.zeros_like(swings.inertia)
    shed_before, shed_after = np.zeros_like(swings.inertia), np.zeros_like(swings.inertia)
    always, steep = np.ones_like(swings.inertia), np.ones_like(swings.inertia)
    started_s, level_hz, least_hz_per_s = np.empty_like(relief), np.empty_like(relief), np.empty_like(relief)
    s_per_hz = np.empty_like(swings.inertia)
    fall_hz_per_s = np.zeros_like(swings.inertia)
    runs = len(supply)
    for stage in range(len(settings)):
        for run in range(runs):
            started_s[stage, run] = opens_s[stage, run] = NEVER_S
            level_hz[stage, run] = settings[stage, 0] + swings.offset_hz[run]
            least_hz_per_s[stage, run] = settings[stage, 3] + swings.rocof_offset_hz_per_s[run]
    for run in range(runs):
        hz[0, run] = 0

    for step in range(len(times_s) - 1):
        span_s = times_s[step], times_s[step + 1]
        step_s = span_s[1] - span_s[0]
        before_hz, after_hz, deficit = hz[step], hz[step + 1], swings.deficit[step]

        # As energy, so that a breaker which opened within the last step counts from the moment that it did.
        shed_before, shed_after = shed_after, shed_before
        for run in range(runs):
            shed_after[run] = 0
        for stage in range(len(settings)):
            for run in range(runs):
                shed_after[run] += relief[stage, run] * max(span_s[1] - opens_s[stage, run], _ZERO)

        _governors_answer(swings, before_hz, step_s, output, slope)
        _balance(swings, before_hz, output, slope, supply, stiffness)
        for run in range(runs):
            supply[run] = step_s * (supply[run] - deficit[run]) + shed_after[run] - shed_before[run]
        for run in range(runs):
            after_hz[run] = before_hz[run] + supply[run] / (swings.inertia[run] + step_s * stiffness[run])
        _governors_follow(output, slope, before_hz, after_hz)

        for run in range(runs):
            s_per_hz[run] = step_s / (before_hz[run] - after_hz[run])
        _follow_the_fall(before_hz, after_hz, step_s, fall_hz_per_s)
        for stage in range(len(settings)):
            allowed = always
            if settings[stage, 3] > 0:
                _steep_enough(fall_hz_per_s, least_hz_per_s[stage], steep)
                allowed = steep
            delays_s = settings[stage, 1], settings[stage, 2]
            _run_timers(
                before_hz,
                after_hz,
                s_per_hz,
                allowed,
                level_hz[stage],
                swings.late_s,
                span_s,
                delays_s,
                started_s[stage],
                opens_s[stage],
            )


@jit
def find_margins(hz: Array, limits_hz: Array, signs: Array, margins_hz: Array) -> None:
    """Fill `margins_hz`, limit by run. `limits_hz` is limit by time, and infinite where a limit does not apply. A sign
    is 1 for a lower limit, and -1 for an upper one."""
    for limit in range(len(limits_hz)):
        margin_hz, sign = margins_hz[limit], signs[limit]
        for run in range(len(margin_hz)):
            margin_hz[run] = np.inf
        for step in range(len(hz)):
            limit_hz = limits_hz[limit, step]
            if abs(limit_hz) < np.inf:
                for run in range(len(margin_hz)):
                    margin_hz[run] = min(margin_hz[run], sign * (hz[step, run] - limit_hz))
