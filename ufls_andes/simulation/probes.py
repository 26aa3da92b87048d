"""Which variables a run reads after each step, and where each of them lies in a sample."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from cachetools import LRUCache

from ufls_andes.model.grid import Array, Grid, Machine, Plant
from ufls_andes.model.scenario import Event
from ufls_andes.model.step_ups import StepUps
from ufls_andes.names import label
from ufls_andes.simulation.health import Columns
from ufls_andes.simulation.system import Addresses

# A design comes back to the same losses in every round.
_KEPT_LOSSES = 1024


@dataclass(frozen=True, eq=False)
class Survivors:
    """What one event leaves running in its island."""

    units: list[Machine | Plant]
    running: Array
    """Which of the island's machines are among them."""
    volts_per_hz_buses: tuple[str, ...]
    volts_columns: Array
    speed_columns: Array
    """For each of those buses, the speed that stands for its frequency."""
    protected: list[list[str]]
    """What each FreqTrip would switch in the island."""
    protects: Array
    """Which of them would switch anything."""


class Probes:
    """For all events that leave the same island as `event`. The `metered` buses begin with its load buses, and
    `protection` is the System's FreqTrip."""

    def __init__(self, event: Event, addresses: Addresses, protection: Any, metered: Sequence[str]) -> None:
        grid = event.grid
        self.nominal_hz = grid.nominal_hz
        self.demand_mw = event.demand_mw
        self.unmodelled_relays = event.unmodelled_relays
        self.metered = tuple(metered)
        self.machines = [machine for machine in grid.machines if machine.bus in event.buses]
        self._units = [unit for unit in grid.units if unit.bus in event.buses]
        self._step_ups = StepUps(grid, event.opened)
        self._protected = _protected(protection, grid, event.buses)
        self.on_shunt = np.array([idx is not None for idx in protection.shunt.v], dtype=bool)
        """Which FreqTrips switch a shunt, and no generation."""
        self.targets = protection.targets()
        self._survivors: LRUCache[frozenset[str], Survivors] = LRUCache(_KEPT_LOSSES)

        self._column: dict[int, int] = {}
        load_buses = event.load_buses
        self._add([addresses.meter[bus] for bus in metered])
        first_volts = len(self._column)
        self.volts_column = self._add_named(addresses.volts, load_buses)
        self.columns = Columns(len(load_buses), first_volts, len(self.machines), first_rotor=len(self._column))
        names = [machine.idx for machine in self.machines]
        self._add_named(addresses.rotor, names)
        self.speed_column = self._add_named(addresses.speed, names)
        self.volts_column |= self._add_named(addresses.volts, list(self._step_ups.judged_buses(self._units)))

        self.protection = protection.table.copy()
        """The protection at rest, reading a sample. That of other islands reads its first column."""
        inside = np.array([label(bus) in event.buses for bus in protection.bus.v], dtype=bool)
        for field in ("meter", "bus"):
            self.protection[field] = 0
            self.protection[field][inside] = self._add(protection.system.dae.n + protection.table[field][inside])
        self.addresses = np.array(list(self._column))
        """ANDES's, for each column."""

    def _add(self, addresses: Sequence[int]) -> list[int]:
        return [self._column.setdefault(int(address), len(self._column)) for address in addresses]

    def _add_named(self, addresses: dict[str, int], names: Sequence[str]) -> dict[str, int]:
        return dict(zip(names, self._add([addresses[name] for name in names]), strict=True))

    def survivors(self, event: Event) -> Survivors:
        tripped = frozenset(event.scenario.trip)
        if tripped not in self._survivors:
            self._survivors[tripped] = self._without(tripped)
        return self._survivors[tripped]

    def _without(self, tripped: frozenset[str]) -> Survivors:
        units = [unit for unit in self._units if unit.idx not in tripped]
        speed_of = self._step_ups.judged_buses(units)
        protected = [
            names if on_shunt else [name for name in names if name not in tripped]
            for names, on_shunt in zip(self._protected, self.on_shunt, strict=True)
        ]
        return Survivors(
            units=units,
            running=np.array([machine.idx not in tripped for machine in self.machines]),
            volts_per_hz_buses=tuple(speed_of),
            volts_columns=np.array([self.volts_column[bus] for bus in speed_of]),
            speed_columns=np.array([self.speed_column[machine] for machine in speed_of.values()]),
            protected=protected,
            protects=np.array([bool(names) for names in protected], dtype=bool),
        )


def _protected(protection: Any, grid: Grid, buses: frozenset[str]) -> list[list[str]]:
    """The units, DER and shunts that each FreqTrip switches, of those at these buses."""
    running = {("SynGen", machine.idx): machine.idx for machine in grid.machines if machine.bus in buses}
    running |= {(plant.group, plant.device): plant.idx for plant in grid.plants if plant.bus in buses}
    behind_loads = (label(row["idx"]) for row in grid.case.rows("DERA1") if row["u"] and row["pq"] is not None)
    running |= {("DG", idx): idx for idx in behind_loads}
    protected = []
    for i in range(protection.n):
        devices = ((group, label(idx)) for group, idx in protection.units(i))
        names = [running[device] for device in devices if device in running]
        names += [label(idx) for idx in (protection.der.v[i], protection.shunt.v[i]) if idx is not None]
        protected.append(names if label(protection.bus.v[i]) in buses else [])
    return protected
