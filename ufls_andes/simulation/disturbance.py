"""What an event does to the devices of an ANDES System."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ufls_andes.case.build import in_use, raw_idx
from ufls_andes.model.grid import Array, Grid, Machine, Plant
from ufls_andes.model.scenario import Event, LaterLoss, Scenario
from ufls_andes.names import label
from ufls_andes.simulation.timing import DISTURBANCE_S

if TYPE_CHECKING:
    from ufls_andes.simulation.system import Addresses

# Once one of these is off, none of its variables reaches the grid.
_SYNCHRONOUS_GROUPS = ("SynGen", "TurbineGov", "Exciter", "PSS", "VoltComp")


def unit_devices(system: Any, units: Sequence[Machine | Plant]) -> list[tuple[Any, int]]:
    """The ANDES model of each unit, and its row there."""
    names = [(unit.group, unit.device) if isinstance(unit, Plant) else ("SynGen", unit.idx) for unit in units]
    devices: dict[tuple[str, str], tuple[Any, int]] = {}
    for group in {group for group, _ in names}:
        for model in in_use(system.groups[group]) if group in system.groups else [system.models[group]]:
            devices |= {(group, label(idx)): (model, row) for row, idx in enumerate(model.idx.v)}
    return [devices[name] for name in names]


def opened_branches(system: Any, event: Event) -> dict[str, list[int]]:
    """By model, the rows of the branches that open."""
    if not event.opened:
        return {}
    lines = {label(idx): row for row, idx in enumerate(system.Line.idx.v)}
    jumpers = {label(idx): row for row, idx in enumerate(system.Jumper.idx.v)}
    return {
        "Line": sorted(lines[idx] for idx in event.opened if idx in lines),
        "Jumper": sorted(jumpers[idx] for idx in event.opened if idx not in lines),
    }


def outside_buses(event: Event) -> list[str]:
    """Those that the event cuts off from the island that is judged. What happens there must not stop its run."""
    return [bus.idx for bus in event.grid.buses if bus.idx not in event.buses] if event.opened else []


def outside_variables(event: Event, addresses: "Addresses") -> Array:
    buses = outside_buses(event)
    return np.array([*(addresses.volts[bus] for bus in buses), *(addresses.angle[bus] for bus in buses)], dtype=int)


def stopped_variables(system: Any) -> Array:
    """The addresses of those of the machines that are off, and of their controls. A field that decays, and a regulator
    that fights it, would only slow the iterations."""
    addresses = [np.zeros(0, dtype=int)]
    for group in _SYNCHRONOUS_GROUPS:
        for model in in_use(system.groups[group]):
            off = np.flatnonzero(model.ue.v == 0)
            for variable in model.cache.vars_int.values() if len(off) else ():
                addresses.append(variable.a[off] + (system.dae.n if variable.v_code == "y" else 0))
    return np.concatenate(addresses)


def add_disturbance(system: Any, event: Event) -> None:
    """Give a System that is not yet set up the Toggles that trip the event's units, open its branches and lose its
    infeeds."""
    _add_loss(system, event.grid, event.scenario, 0.0)
    for later in event.scenario.then:
        _add_loss(system, event.grid, later, later.at_s)
    for name, rows in opened_branches(system, event).items():
        for row in rows:
            _toggle(system, name, system.models[name].idx.v[row])


def _add_loss(system: Any, grid: Grid, loss: Scenario | LaterLoss, at_s: float) -> None:
    tripped = [unit for unit in grid.units if unit.idx in loss.trip]
    for model, row in unit_devices(system, tripped):
        _toggle(system, model.class_name, model.idx.v[row], at_s)
    buses = raw_idx(system.Bus)
    for bus, mw in loss.lose_mw.items():
        sink = {"bus": buses[bus], "p0": -mw / grid.case.base_mva, "u": 0}
        _toggle(system, "LoadDER", system.add("LoadDER", sink), at_s)


def cancel_needless_trips(system: Any) -> None:
    """A Toggle would start a unit again that its own protection has tripped first."""
    toggle = system.Toggle
    for row, (model, idx) in enumerate(zip(toggle.model.v, toggle.dev.v, strict=True)):
        if model != "LoadDER" and system.models[model].get("u", idx) == 0:
            toggle.u.v[row] = 0


def switch_off_outside(system: Any, event: Event) -> None:
    """For a case that plain ANDES is to run, which cannot hold the rest of the grid still as we do."""
    buses = raw_idx(system.Bus)
    for bus in outside_buses(event):
        _toggle(system, "Bus", buses[bus])


def _toggle(system: Any, model: str, idx: Any, at_s: float = 0.0) -> None:
    system.add("Toggle", {"model": model, "dev": idx, "t": DISTURBANCE_S + at_s})
