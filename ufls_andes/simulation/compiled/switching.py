"""What an event, a protection relay or a variant does to the switches of a run.

Trips are made once in the ANDES System, by ANDES's own rules, and what they changed is kept.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache

import numpy as np

from ufls_andes.model.grid import Array, Grid
from ufls_andes.model.scenario import Event, LaterLoss, Scenario
from ufls_andes.model.variant import Variant
from ufls_andes.plugin.loads import LoadSwitch
from ufls_andes.plugin.relays import PROTECTED
from ufls_andes.simulation.compiled.assembly import Assembly
from ufls_andes.simulation.data_errors import VariedInputs
from ufls_andes.simulation.disturbance import stopped_variables, unit_devices


@dataclass(frozen=True, eq=False)
class Trip:
    slots: Array
    """The switches that it lowers."""
    drops: Array
    """By how much; less than 0 for a shunt that closes. Each stays between 0 and 1."""
    stopped: Array
    """ANDES's addresses of the variables that then cease to move."""

    def lower(self, switches: Array) -> None:
        switches[self.slots] = np.clip(switches[self.slots] - self.drops, 0, 1)


class Switching:
    """`sinks` has, for each bus, the row of a LoadDER that gives nothing until the bus loses an infeed."""

    def __init__(
        self, grid: Grid, assembly: Assembly, loads: LoadSwitch, varied: VariedInputs, sinks: dict[str, int]
    ) -> None:
        self._grid = grid
        self._assembly = assembly
        self._system = assembly.system
        self._loads = loads
        self._varied = varied
        self._slots = cache(assembly.slots)
        output = assembly.slots("LoadDER", "p0")
        self._sink_slot = {} if output is None else {bus: output[row] for bus, row in sinks.items()}
        self._statuses = [
            (name, status, model.get_inputs()[status], model.get_inputs()[status].copy())
            for name, model in self._system.exist.pflow_tds.items()
            for status in PROTECTED
            if model.n and status in model.get_inputs()
        ]
        self._devices = dict(
            zip((unit.idx for unit in grid.units), unit_devices(self._system, grid.units), strict=True)
        )
        self.of_unit = cache(self._of_unit)
        self.of_protection = cache(self._of_protection)
        self.shed_switch, self.shed_part = self._shed_switches()
        self.first_der_pu = loads.running_der_pu()

    def at_start(self, event: Event, variant: Variant) -> Array:
        """The switches just after the disturbance."""
        switches = self._in_variant(variant) if variant.changes_data else self._assembly.numbers.switches.copy()
        self.lose(switches, event.scenario)
        return switches

    def lose(self, switches: Array, loss: Scenario | LaterLoss) -> None:
        for unit in loss.trip:
            self.of_unit(unit).lower(switches)
        for bus, mw in loss.lose_mw.items():
            switches[self._sink_slot[bus]] -= mw / self._grid.case.base_mva

    def exporting(self, blocks: Array, opened_protection: Array) -> Array:
        """Which blocks have more DER running than demand, once this protection has tripped."""
        der_pu = self.first_der_pu
        if opened_protection.any():
            with self._undone():
                self._system.FreqTrip.open(opened_protection)
                der_pu = self._loads.running_der_pu()
        return self._loads.exporting(blocks["load"], blocks["demand_share"], blocks["der_share"], der_pu)

    def _in_variant(self, variant: Variant) -> Array:
        switches = self._assembly.numbers.switches.copy()
        for model, inputs in self._varied.of(variant).items():
            for name, values in inputs.items():
                slots = self._slots(model, name)
                if slots is not None:
                    switches[slots] = values
        return switches

    def _of_unit(self, unit: str) -> Trip:
        model, row = self._devices[unit]
        return self._trip(lambda: self._system.set_status(model.class_name, model.idx.v[row], 0))

    def _of_protection(self, relay: int) -> Trip:
        protection = self._system.FreqTrip
        return self._trip(lambda: protection.open(np.arange(protection.n) == relay))

    def _trip(self, make: Callable[[], None]) -> Trip:
        slots = [np.zeros(0, dtype=int)]
        drops = [np.zeros(0)]
        with self._undone():
            make()
            for model, status, values, initial in self._statuses:
                changed = np.flatnonzero(values != initial)
                model_slots = self._slots(model, status)
                if len(changed) and model_slots is not None:
                    slots.append(model_slots[changed])
                    drops.append(initial[changed] - values[changed])
            return Trip(np.concatenate(slots), np.concatenate(drops), stopped_variables(self._system))

    @contextmanager
    def _undone(self) -> Iterator[None]:
        try:
            yield
        finally:
            for _, _, values, initial in self._statuses:
                values[:] = initial

    def _shed_switches(self) -> tuple[Array, Array]:
        """As `steps.Watched` has them."""
        switches = [np.zeros(0, dtype=int)]
        parts = [np.zeros(0, dtype=int)]
        for part in self._loads.parts:
            slots = self._slots(part.model.class_name, part.constant)
            if slots is not None:
                switches.append(slots[part.rows])
                parts.append(2 * part.load + part.is_der)
        return np.concatenate(switches), np.concatenate(parts)
