"""Whether a grid has broken down, as both simulators ask after each step."""

from typing import NamedTuple

import numpy as np

from ufls_andes.jit import jit
from ufls_andes.model.grid import Array

SOUND, LOW_VOLTAGE, SLIP, RUNAWAY = range(4)

COLLAPSE_PU = 0.5
COLLAPSE_S = 1.0
# No stable swing opens the rotor angles by this much, and a machine that slips once may lock in again short of 2 pi.
SLIP_RAD = 1.5 * np.pi
RUNAWAY_SHARE = 0.1
# Until then the meters may still show the disturbance's jump.
_RUNAWAY_FROM_S = 1.0


class Columns(NamedTuple):
    """The layout of a sample. It begins with the load buses' meters, and is all in per unit and radians."""

    load_buses: int
    first_volts: int
    """Where those buses' voltages begin."""
    machines: int
    first_rotor: int


@jit
def check_health(sample: Array, columns: Columns, now_s: float, healthy_s: Array, first_rad: Array) -> int:
    """`healthy_s` keeps when each load bus last had a sound voltage. `first_rad` is each rotor's angle at the start,
    or NaN for a machine that has tripped."""
    total_pu = 0.0
    longest_low_s = 0.0
    for bus in range(columns.load_buses):
        total_pu += sample[bus]
        if sample[columns.first_volts + bus] >= COLLAPSE_PU:
            healthy_s[bus] = now_s
        else:
            longest_low_s = max(longest_low_s, now_s - healthy_s[bus])
    if longest_low_s >= COLLAPSE_S:
        return LOW_VOLTAGE

    behind_rad = np.inf
    ahead_rad = -np.inf
    for machine in range(columns.machines):
        moved_rad = sample[columns.first_rotor + machine] - first_rad[machine]
        if moved_rad < behind_rad:
            behind_rad = moved_rad
        if moved_rad > ahead_rad:
            ahead_rad = moved_rad
    if ahead_rad - behind_rad > SLIP_RAD:
        return SLIP

    # The meter at a collapsing bus shows anything.
    believed = now_s > _RUNAWAY_FROM_S and longest_low_s == 0
    return RUNAWAY if believed and abs(total_pu / columns.load_buses - 1) > RUNAWAY_SHARE else SOUND
