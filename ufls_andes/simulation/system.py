"""The ANDES System of a run, and where in it the things lie that a run watches. Both simulators start from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ufls_andes.case.build import in_use, new_system, quiet, raw_idx
from ufls_andes.model.grid import Array, Grid, Machine, Plant, Tables
from ufls_andes.model.scenario import Event
from ufls_andes.model.scheme import Scheme, add_scheme
from ufls_andes.model.step_ups import StepUps
from ufls_andes.names import label
from ufls_andes.options.simulation import SimulationOptions
from ufls_andes.plugin.relays import RELAYS, late_meters

# ANDES ignores a Toggle at t = 0.
DISTURBANCE_S = 0.1
# Above this many loads, a solver stop for each breaker would cost more than the run itself.
EXACT_LOADS, TRIP_STEP_S = 50, 0.02
# The first swings and the fast stages are over by then, and a longer step halves the cost of a run.
LATE_S = 5.0


def late_step_s(options: SimulationOptions, *tables: Array) -> float:
    """A crossing shows only at the end of its step, so a step longer than a relay's delays would open it late."""
    quickest_s = min((relays["pickup_s"] + relays["breaker_s"]).min(initial=np.inf) for relays in tables)
    return options.late_step_s or max(min(3 * options.step_s, 0.1, float(quickest_s)), options.step_s)


def trip_step_s(grid: Grid, options: SimulationOptions) -> float:
    """The step that opening times are rounded up to; 0 is exact."""
    if options.trip_step_s is not None:
        return options.trip_step_s
    return 0.0 if len(grid.loads) <= EXACT_LOADS else TRIP_STEP_S


def assemble(grid: Grid, scheme: Scheme, options: SimulationOptions, event: Event | None, end_s: float) -> Any:
    """A System with the relays, the disturbance and the solver's settings, not yet set up."""
    if options.restoration:
        options.restoration.check(grid.load_index, grid.nominal_hz)
    system = new_system(grid.case)
    add_scheme(system, scheme, options.restoration)
    if event is not None:
        _add_disturbance(system, event)
    # ANDES's own stability test counts the tripped rotors, and aborts healthy runs.
    system.TDS.config.update(tf=DISTURBANCE_S + end_s, tstep=options.step_s, criteria=0)
    for name in RELAYS:
        system.models[name].config.trip_step_s = trip_step_s(grid, options)
    return system


def case_tables(grid: Grid, scheme: Scheme, options: SimulationOptions, event: Event | None = None) -> Tables:
    """What a Simulation would run, as the tables of an ANDES case file."""
    with quiet():
        system = assemble(grid, scheme, options, event, options.horizon_s)
        system.setup()
        used = [name for name, model in system.models.items() if model.n]
        config = system.config_runtime.collect_config_rows()
        tables = {"_config": [row for row in config if row["section"] in (*used, *grid.case.config, "TDS")]}
        for name in used:
            frame = system.models[name].as_df(vin=True).astype(object)
            tables[name] = frame.where(frame.notna(), None).to_dict(orient="records")
        return tables


def start(system: Any, watched: Sequence[str]) -> "Addresses":
    """Set an assembled System up with meters at these buses, solve its power flow and initialise it."""
    buses, meters, find_devices = raw_idx(system.Bus), [], system.find_devices

    def find_and_watch() -> None:
        find_devices()
        meters.extend(late_meters(system, [buses[bus] for bus in watched]))

    system.find_devices = find_and_watch
    system.TDS.config.update(no_tqdm=1, save_every=0)
    if not (system.setup() and system.PFlow.run()):
        raise RuntimeError("the power flow of a checked case failed")
    system.TDS.init()

    def by_idx(models: list[Any], name: str, first: int) -> dict[str, int]:
        return {label(i): first + int(a) for m in models for i, a in zip(m.idx.v, getattr(m, name).a, strict=True)}

    meter, machines = by_idx([system.BusFreq], "f", system.dae.n), in_use(system.SynGen)
    return Addresses(
        {bus: meter[label(idx)] for bus, idx in zip(watched, meters, strict=True)},
        *(by_idx([system.Bus], name, system.dae.n) for name in ("v", "a")),
        *(by_idx(machines, name, 0) for name in ("delta", "omega")),
    )


@dataclass(frozen=True)
class Addresses:
    """Places among the unknowns, by bus or machine. ANDES's states come first, then its algebraic variables."""

    meter: dict[str, int]
    volts: dict[str, int]
    angle: dict[str, int]
    rotor: dict[str, int]
    speed: dict[str, int]


class Probes:
    """What is watched in one event. `buses` begins with the load buses."""

    def __init__(self, event: Event, addresses: Addresses, protection: Any, buses: tuple[str, ...]) -> None:
        def places(where: dict[str, int], names: Any) -> Array:
            return np.array([where[name] for name in names], dtype=np.uint32)

        self.event, self.buses, self.demand_mw = event, buses, event.demand_mw
        self.machines = [event.grid.machines[i].idx for i in event.survivors]
        self.units = [u for u in event.grid.units if u.bus in event.buses and u.idx not in event.scenario.trip]
        flux = StepUps(event.grid, event.opened).judged_buses(self.units)
        self.flux_buses = tuple(flux)
        self.meters, self.volts = places(addresses.meter, buses), places(addresses.volts, event.load_buses)
        self.rotors = places(addresses.rotor, self.machines)
        self.flux_volts, self.flux_speeds = places(addresses.volts, flux), places(addresses.speed, flux.values())
        self.protected = _protected(protection, event)
        self.protects = np.array([bool(names) for names in self.protected], dtype=bool)


def _protected(guard: Any, event: Event) -> list[list[str]]:
    """What each FreqTrip takes from the island, of all that the scenario has left running."""
    grid, tripped = event.grid, set(event.scenario.trip)
    units = {("SynGen", m.idx): m for m in grid.machines} | {(p.group, p.device): p for p in grid.plants}
    running = {key: unit.idx for key, unit in units.items() if unit.bus in event.buses and unit.idx not in tripped}
    behind_loads = (row for row in grid.case.rows("DERA1") if row["u"] and row["pq"] is not None)
    running |= {("DG", label(row["idx"])): label(row["idx"]) for row in behind_loads}
    found = []
    for i in range(guard.n):
        names = [running[key] for group, idx in guard.units(i) if (key := (group, label(idx))) in running]
        names += [] if guard.der.v[i] is None else [label(guard.der.v[i])]
        found.append(names if label(guard.bus.v[i]) in event.buses else [])
    return found


def unit_devices(system: Any, units: Sequence[Machine | Plant]) -> list[tuple[Any, int]]:
    """The ANDES model of each unit, and its row there."""
    devices: dict[tuple[str, str], tuple[Any, int]] = {}
    for group in {"SynGen", *(unit.group for unit in units if isinstance(unit, Plant))}:
        for model in in_use(system.groups[group]) if group in system.groups else [system.models[group]]:
            devices |= {(group, label(idx)): (model, row) for row, idx in enumerate(model.idx.v)}
    return [devices[(unit.group, unit.device) if isinstance(unit, Plant) else ("SynGen", unit.idx)] for unit in units]


def switched_off(system: Any, event: Event) -> list[tuple[str, Any]]:
    """The group and ANDES idx of each device that the event takes out."""
    grid, trip = event.grid, set(event.scenario.trip)
    names = {"SynGen": [machine.idx for machine in grid.machines if machine.idx in trip]}
    for plant in (plant for plant in grid.plants if plant.idx in trip):
        names.setdefault(plant.group, []).append(plant.device)
    if event.opened:
        lines = raw_idx(system.Line)
        for idx in sorted(event.opened):
            names.setdefault("Line" if idx in lines else "Jumper", []).append(idx)
        # What happens in the other islands must not stop this one's run.
        names["Bus"] = [bus.idx for bus in grid.buses if bus.idx not in event.buses]
    return [(group, raw[idx]) for group in names for raw in [raw_idx(getattr(system, group))] for idx in names[group]]


def _add_disturbance(system: Any, event: Event) -> None:
    devices, buses = switched_off(system, event), raw_idx(system.Bus)
    for bus, mw in event.scenario.lose_mw.items():
        sink = {"bus": buses[bus], "p0": -mw / event.grid.case.base_mva, "u": 0}
        devices.append(("LoadDER", system.add("LoadDER", sink)))
    for model, device in devices:
        system.add("Toggle", {"model": model, "dev": device, "t": DISTURBANCE_S})
