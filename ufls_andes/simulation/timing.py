"""The times and steps that both simulators keep."""

from ufls_andes.model.grid import Array, Grid
from ufls_andes.options.simulation import SimulationOptions

# ANDES ignores a Toggle at t = 0.
DISTURBANCE_S = 0.1
# The first swings and the fast stages are over by then, and a step this many times longer halves the cost of a run.
LATE_S = 5.0
_LATE_FACTOR = 3
_LONGEST_LATE_STEP_S = 0.1
# Above this many loads, a solver stop for each breaker would cost more than the run itself.
_EXACT_LOADS = 50
_TRIP_STEP_S = 0.02


def late_step_s(options: SimulationOptions, *relay_tables: Array) -> float:
    """A crossing shows only at the end of its step, so a step longer than a relay's delays would open it late."""
    if options.late_step_s:
        return options.late_step_s
    delays_s = [(relays["pickup_s"] + relays["breaker_s"]).min() for relays in relay_tables if len(relays)]
    longest_s = min(_LATE_FACTOR * options.step_s, _LONGEST_LATE_STEP_S, *delays_s)
    return float(max(longest_s, options.step_s))


def trip_step_s(grid: Grid, options: SimulationOptions) -> float:
    """The step that opening times are rounded up to; 0 is exact."""
    if options.trip_step_s is not None:
        return options.trip_step_s
    return 0.0 if len(grid.loads) <= _EXACT_LOADS else _TRIP_STEP_S
