"""All that the runs on one island share. The whole grid is an island too."""

from typing import Any

import numpy as np

from ufls_andes.model.grid import Array
from ufls_andes.model.scenario import Event
from ufls_andes.simulation.compiled.arming import Armed
from ufls_andes.simulation.compiled.assembly import Assembly
from ufls_andes.simulation.compiled.clock import ERROR_HZ, ERROR_PU, VALVE_ERROR_SHARE
from ufls_andes.simulation.compiled.network import Network
from ufls_andes.simulation.compiled.steps import Watched
from ufls_andes.simulation.compiled.switching import Switching
from ufls_andes.simulation.disturbance import opened_branches, outside_variables
from ufls_andes.simulation.probes import Probes
from ufls_andes.simulation.system import Addresses

# The error of a valve that starts all but shut is taken as a share of this.
_LEAST_OPENING = 0.5


class Island:
    """The island that this event leaves."""

    def __init__(self, event: Event, assembly: Assembly, addresses: Addresses, switching: Switching) -> None:
        system: Any = assembly.system
        self.grid = event.grid
        self.switching = switching
        load_buses = event.load_buses
        self.probes = probes = Probes(event, addresses, system.FreqTrip, load_buses)
        if system.FreqTrip.n:
            probes.protection["blocked"] = system.FreqTrip.blocked()
        buses = [addresses.volts[bus] for bus in event.buses]
        self.network = network = Network(
            assembly,
            watched=np.concatenate([probes.addresses, buses]),
            outside=outside_variables(event, addresses),
            opened=opened_branches(system, event),
        )

        self._has_load = event.has_load
        column = {bus: i for i, bus in enumerate(load_buses)}
        self._load_column = np.array([column.get(load.bus, 0) for load in event.grid.loads])
        """For each load, its bus's number among the island's load buses."""

        sampled = network.number[probes.addresses].astype(np.uint32)
        self.speeds = sampled[list(probes.speed_column.values())]
        smooth, bounds = self._error_bounds(sampled)
        self.watched = Watched(
            sampled=sampled,
            columns=probes.columns,
            smooth=smooth.astype(np.uint32),
            per_bound=1 / bounds,
            shed_switch=switching.shed_switch.astype(np.uint32),
            shed_part=switching.shed_part.astype(np.uint32),
        )

    def _error_bounds(self, sampled: Array) -> tuple[Array, Array]:
        """The unknowns that bound the length of a step, and the error that each may have."""
        probes = self.probes
        assembly = self.network.assembly
        frequencies = np.concatenate([sampled[: probes.columns.load_buses], self.speeds])
        volts = sampled[list(probes.volts_column.values())]
        governors = (part for part in assembly.parts.values() if part.model.group == "TurbineGov")
        limited = [part.addresses(name) for part in governors for name in part.code.limited]
        valves = self.unknowns(np.concatenate([np.zeros(0, dtype=int), *limited]))
        opening = np.maximum(np.abs(assembly.numbers.start[self.network.addresses[valves]]), _LEAST_OPENING)
        bounds = (
            np.full(len(frequencies), ERROR_HZ / probes.nominal_hz),
            np.full(len(volts), ERROR_PU),
            VALVE_ERROR_SHARE * opening,
        )
        return np.concatenate([frequencies, volts, valves]), np.concatenate(bounds)

    def relays(self, armed: Armed) -> Armed:
        """Those on the island's loads, told where in a sample they find their frequency and voltage."""
        inside = armed.only(self._has_load[armed.blocks.load_number])
        column = self._load_column[inside.blocks.load_number]
        inside.table["meter"] = column
        inside.table["bus"] = self.probes.columns.first_volts + column
        return inside

    def unknowns(self, addresses: Array) -> Array:
        """Those of ANDES's variables that are solved for here, as rows of `z`."""
        numbers = self.network.number[addresses]
        return numbers[(numbers >= 0) & (numbers < self.network.size)]
