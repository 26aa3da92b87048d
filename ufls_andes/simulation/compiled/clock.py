"""One run's place in time, and the choice of its steps.

While the machines swing, the steps are those that ANDES takes, so that the two simulators agree. Once the swings have
died, the steps grow for as long as their error stays small. Most of a run is such a slow settling.
"""

import math
from typing import Any

import numpy as np

from ufls_andes.jit import inner
from ufls_andes.model.relay import JUMP_S
from ufls_andes.model.response import STEADY_WINDOW_S
from ufls_andes.simulation import corrections

CLOCK = np.dtype(
    [
        # Settings
        ("nominal_hz", "f8"),
        ("tolerance", "f8"),
        ("early_step_s", "f8"),
        ("late_step_s", "f8"),
        ("longest_step_s", "f8"),
        ("trip_step_s", "f8"),
        ("disturbed_s", "f8"),
        ("late_from_s", "f8"),
        ("until_s", "f8"),
        # Where the run stands
        ("running", "?"),
        ("now_s", "f8"),
        ("arrived", "?"),  # At until_s.
        ("last_step_s", "f8"),
        ("usual_step_s", "f8"),  # The next step that ANDES would take.
        ("long_step_s", "f8"),  # 0 while the usual steps are taken.
        ("calm_steps", "i8"),  # How many in a row could have been longer.
        ("next_breaker_at_s", "f8"),
        ("resting_above_hz", "f8"),  # Above this frequency the shedding relays need not be followed.
        ("resting", "?"),  # They have not read the last sample.
        ("jump", "?"),  # Something has just switched.
        ("retrying", "?"),  # The last try at this step failed.
        # The step under way. A state's rate at its end is (change / weight_s) less a history of earlier rates.
        ("starting", "?"),
        ("accepted", "?"),
        ("step_s", "f8"),
        ("short", "?"),
        ("weight_s", "f8"),
        ("rate_share", "f8"),  # Of the last rate, in that history.
        ("slope_share", "f8"),  # Of the last step's mean rate.
        ("error", "f8"),  # As a multiple of its bound.
        # Newton's method
        ("iteration", "i8"),
        ("last_size", "f8"),  # Of the last correction.
        ("contraction", "f8"),  # By how much a correction has lately shrunk from one iteration to the next.
        ("stale", "?"),  # The Jacobian must be factorised anew.
        ("borrows", "?"),  # It is a jump, on the factors of a longer step.
        ("factorised_weight_s", "f8"),
        # Counts, for benchmarks
        ("iterations", "i8"),
        ("factorisations", "i8"),
    ],
    align=True,
)

# No longer than the window in which a run is judged steady, which so always holds two samples.
LONGEST_STEP_S = STEADY_WINDOW_S
_FIRST_LONG_STEP_S = LONGEST_STEP_S / 6
# A step's error is how far it ends from where its three predecessors pointed. These bound it, and keep frequency
# within 0.002 Hz of a run with the usual steps.
ERROR_HZ = 5e-4
ERROR_PU = 6e-4
# Of a valve's first opening. A valve that meets or leaves its limit within a step shows in frequency only later.
VALVE_ERROR_SHARE = 1e-3
# A swing passes through zero, where one step's error says nothing.
_CALM_STEPS = 4
_SETTLING_ERROR = 0.5
# A long step is taken again if its error is this many times the bound, as when a valve has reached its limit.
_REJECTED_ERROR = 4.0
# With long steps the trapezoidal rule lets fast modes ring for ever. This share of the second-order backward
# difference formula damps them, and keeps the order.
_BACKWARD_SHARE = 0.3
_INSTANT_S = 1e-9


@inner
def plan_step(clock: Any) -> None:
    """Choose the next step's length and its formula."""
    left_s = min(clock.until_s, clock.next_breaker_at_s) - clock.now_s
    if clock.jump:
        step_s = min(JUMP_S, left_s)
    elif clock.long_step_s > 0:
        to_window_s = clock.until_s - STEADY_WINDOW_S - clock.now_s
        if to_window_s > JUMP_S:
            left_s = min(left_s, to_window_s)
        # Equal steps to the next stop, since each change of length costs a factorisation.
        step_s = left_s / math.ceil(left_s / clock.long_step_s * (1 - _INSTANT_S))
    else:
        step_s = min(clock.usual_step_s, left_s)
    backward = _BACKWARD_SHARE if clock.long_step_s > 0 else 0.0
    clock.step_s = step_s
    clock.short = step_s < corrections.SHORT_SHARE * clock.early_step_s
    clock.rate_share = 1 - backward
    clock.slope_share = backward * step_s / (step_s + clock.last_step_s)
    clock.weight_s = step_s / (2 - backward + clock.slope_share)


@inner
def is_too_long(clock: Any) -> bool:
    return clock.long_step_s > 0 and not clock.error <= _REJECTED_ERROR


@inner
def _shorten(clock: Any) -> None:
    shorter_s = clock.long_step_s / 2
    clock.long_step_s = shorter_s if shorter_s >= _FIRST_LONG_STEP_S else 0.0
    clock.calm_steps = 0


@inner
def try_again(clock: Any, unsolvable: bool) -> bool:
    """After a step that failed or was too long. Returns False if there is nothing left to try."""
    clock.starting = True
    if clock.long_step_s > 0:
        _shorten(clock)
        return True
    if corrections.is_last_try(clock.step_s, clock.jump, clock.retrying, unsolvable):
        return False
    if not clock.jump:
        clock.usual_step_s = clock.step_s / corrections.STEP_CUT
    clock.retrying = True
    return True


@inner
def finish_step(clock: Any) -> None:
    clock.now_s += clock.step_s
    clock.arrived = clock.now_s >= clock.until_s - _INSTANT_S
    clock.last_step_s = clock.step_s
    clock.starting = True
    clock.retrying = False
    most_s = clock.late_step_s if clock.now_s > clock.late_from_s else clock.early_step_s
    clock.usual_step_s = min(corrections.STEP_GROWTH * clock.usual_step_s, most_s)


@inner
def may_take_long_steps(clock: Any) -> bool:
    return clock.now_s > clock.late_from_s and clock.usual_step_s == clock.late_step_s < clock.longest_step_s


@inner
def is_settling(clock: Any) -> bool:
    """Whether the swings have all but died, and the steps have yet to grow."""
    return may_take_long_steps(clock) and clock.long_step_s == 0 and clock.error <= _SETTLING_ERROR


@inner
def longer_step_s(clock: Any) -> float:
    return min(max(2 * clock.long_step_s, _FIRST_LONG_STEP_S), clock.longest_step_s)


@inner
def adapt_length(clock: Any) -> None:
    """After a finished step. Its error grows as the cube of its length."""
    if clock.jump:
        clock.long_step_s = 0.0
        clock.calm_steps = 0
    elif may_take_long_steps(clock) and not clock.short:
        longer_s = longer_step_s(clock)
        growth = longer_s / clock.step_s
        clock.calm_steps = clock.calm_steps + 1 if clock.error * growth * growth * growth <= 1 else 0
        if clock.error > 1:
            _shorten(clock)
        elif clock.calm_steps >= _CALM_STEPS:
            clock.long_step_s = longer_s
            clock.calm_steps = 0


@inner
def keep_within(clock: Any, most_s: float) -> None:
    while clock.long_step_s > max(most_s, 0.0):
        _shorten(clock)
