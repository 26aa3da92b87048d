"""The rules of Newton's method that both simulators keep.

The network's equations have a second solution, at low voltage. When an island separates, its angles jump by a radian
or so, and a full correction may land on that one or on none. Short corrections keep to the solution that the grid
reaches. If they lead to none, or to one with next to no voltage, the grid has broken down.

ANDES balances power at each bus, and at zero voltage any current gives no power. So a bus at zero is a solution too,
and attracts the iterations. They therefore take the derivatives of the balance of current, which is that of power over
the voltage: each bus's two mismatches, over its voltage, are subtracted from their derivatives by that voltage.
"""

from typing import Any

from andes.core import BaseVar
from andes.core.service import VarService
from numba.extending import register_jitable

from ufls_andes.model.grid import Array

# The most that one correction may move a bus.
MOST_PU = 0.1
MOST_RAD = 0.3
# A search that fails with a bus under this voltage, or with corrections still beyond those limits, has found that
# the network has no solution. Otherwise the trouble lies in some controller, and says nothing of the grid.
_SAGGING_PU = 0.8
LEAST_PU = 0.02
"""A bus that falls under this without a fault has collapsed. Its angle then means nothing, and steps would crawl."""
ITERATIONS = 15
JUMP_ITERATIONS = 30
"""Enough to cross a jump of some radians in such corrections."""
DIVERGED = 1e6

STEP_GROWTH = 1.1
"""As in ANDES."""
# A step that fails is cut by this factor, down to ANDES's shortest. If it is the network that has no solution, a
# millisecond has placed the breakdown well enough.
STEP_CUT = 4.0
_SHORTEST_STEP_S = 7e-5
_SHORTEST_UNSOLVABLE_S = 1e-3
# Steps that fail and succeed in turn creep toward a singular point for ever. They end at this length.
_CREEPING_S = 1e-7
SHORT_SHARE = 0.1
"""A step under this share of the usual one is too short to show the states' rates."""

# A factorisation costs about ten iterations.
# So a Jacobian serves until corrections shrink by less than this in an iteration, and for at most so many in one step.
_SLOW_CONTRACTION = 0.6
_ITERATIONS_ON_ONE_JACOBIAN = 6
# After a correction of this share of the buses' limits, it belongs to another state of the grid.
_FAR_SHARE = 0.5
# It also serves until the step's weight has changed by this share of the weight plus the quickest time constant.
_WEIGHT_CHANGE = 0.4
# If the step's length repeats, the weight must fit to this share. Over many steps a worse fit keeps a swing alive.
_LASTING_MISFIT = 0.1
# As in ANDES, a limiter that flips back and forth after so many iterations ends them.
_CHATTER_ITERATIONS = 5
_SAME_SIZE = 1e-6
_LARGEST_CHATTER = 0.1


def live_buses(system: Any) -> tuple[Array, Array]:
    """The addresses of the voltages, and of the angles, of an initialised System's buses that are in service."""
    live = system.Bus.ue.v * system.Bus.v.v > 0
    return system.dae.n + system.Bus.v.a[live], system.dae.n + system.Bus.a.a[live]


def lock_moving_limits_early(system: Any) -> None:
    """A state that sits at a limit which follows the voltage is freed whenever an iteration moves the limit away, and
    then overshoots it again. ANDES ends that after five iterations by locking the state; once shows as much."""
    for limiter in system.antiwindups:
        if any(isinstance(limit, VarService | BaseVar) for limit in (limiter.lower, limiter.upper)):
            limiter.niter_lock = 1


@register_jitable
def is_unsolvable(bus_share: float, lowest_pu: float) -> bool:
    """Of a search that has failed, by its last iteration."""
    return bus_share > 1 or lowest_pu < _SAGGING_PU


@register_jitable
def weight_has_changed(weight_s: float, factorised_s: float, quickest_s: float, repeats: bool) -> bool:
    """A step's weight is the factor on the states' rates in its equations: half its length, in the trapezoidal rule."""
    allowed_s = _LASTING_MISFIT * weight_s if repeats else _WEIGHT_CHANGE * (factorised_s + quickest_s)
    return abs(weight_s - factorised_s) > allowed_s


@register_jitable
def needs_new_jacobian(iterations: int, size: float, last_size: float, bus_share: float) -> bool:
    """A correction's size is its largest part, and `bus_share` its largest at a bus, as a share of the limit."""
    slow = size > _SLOW_CONTRACTION * last_size or iterations % _ITERATIONS_ON_ONE_JACOBIAN == 0
    return slow or bus_share > _FAR_SHARE


@register_jitable
def is_chatter(iterations: int, size: float, last_size: float) -> bool:
    return iterations > _CHATTER_ITERATIONS and abs(size - last_size) < _SAME_SIZE and size < _LARGEST_CHATTER


@register_jitable
def is_last_try(step_s: float, is_jump: bool, retrying: bool, unsolvable: bool) -> bool:
    """For a step that has failed; `retrying` if the try before it did too."""
    shortest_s = _SHORTEST_UNSOLVABLE_S if unsolvable else _SHORTEST_STEP_S
    return step_s < _CREEPING_S or (retrying and (is_jump or step_s < shortest_s))
