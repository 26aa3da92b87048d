"""The rules of Newton's method that both simulators keep.

The network's equations have a second solution, at low voltage. When an island separates, its angles jump by a radian
or so, and a full correction may land on that one or on none. Short corrections keep to the solution that the grid
reaches. If they lead to none, the grid has broken down.
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from ufls_andes.model.grid import Array

# The most that one correction may move a bus.
_MOST_PU = 0.1
_MOST_RAD = 0.3
# A search that fails while its corrections to the buses are over this share of those limits has found that the
# network has no solution. Under it, the trouble lies in some controller, and says nothing of the grid.
UNSOLVED_SHARE = 0.05
ITERATIONS = 15
JUMP_ITERATIONS = 30
"""Enough to cross a jump of some radians in such corrections."""
DIVERGED = 1e6

STEP_GROWTH = 1.1
"""As in ANDES."""
# A step that fails is cut by this factor, down to ANDES's shortest. If it is the network that has no solution, a
# millisecond has placed the breakdown well enough.
STEP_CUT = 4.0
SHORTEST_STEP_S = 7e-5
SHORTEST_UNSOLVABLE_S = 1e-3
SHORT_SHARE = 0.1
"""A step under this share of the usual one is too short to show the states' rates."""

# A Jacobian serves until corrections shrink by less than this in an iteration, and for at most so many in one step.
_SLOW_CONTRACTION = 0.3
_ITERATIONS_ON_ONE_JACOBIAN = 4
# After a correction of this share of the buses' limits, it belongs to another state of the grid.
_FAR_SHARE = 0.1
# It also serves until the step's weight has changed by this share of the weight plus the quickest time constant.
_WEIGHT_CHANGE = 0.2
# As in ANDES, a limiter that flips back and forth after so many iterations ends them.
_CHATTER_ITERATIONS = 5
_SAME_SIZE = 1e-6
_LARGEST_CHATTER = 0.1


def bus_limits(system: Any) -> Array:
    """For each of ANDES's variables, the most that one correction may move it; infinite for all but the buses'."""
    limits = np.full(system.dae.n + system.dae.m, np.inf)
    limits[system.dae.n + system.Bus.v.a] = _MOST_PU
    limits[system.dae.n + system.Bus.a.a] = _MOST_RAD
    return limits


@register_jitable
def weight_has_changed(weight_s: float, factorised_s: float, quickest_s: float) -> bool:
    """A step's weight is the factor on the states' rates in its equations: half its length, in the trapezoidal rule."""
    return not abs(weight_s - factorised_s) <= _WEIGHT_CHANGE * (factorised_s + quickest_s)


@register_jitable
def needs_new_jacobian(iterations: int, size: float, last_size: float, bus_share: float) -> bool:
    """A correction's size is its largest part, and `bus_share` its largest at a bus, as a share of the limit."""
    slow = size > _SLOW_CONTRACTION * last_size or iterations % _ITERATIONS_ON_ONE_JACOBIAN == 0
    return slow or bus_share > _FAR_SHARE


@register_jitable
def is_chatter(iterations: int, size: float, last_size: float) -> bool:
    return iterations > _CHATTER_ITERATIONS and abs(size - last_size) < _SAME_SIZE and size < _LARGEST_CHATTER
