"""The ANDES System of a run, and where in it the things lie that a run watches. Both simulators start from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ufls_andes.case.build import in_use, new_system, quiet, raw_idx
from ufls_andes.model.grid import Array, Grid, Tables
from ufls_andes.model.in_service import in_service, restorations
from ufls_andes.model.scenario import Event
from ufls_andes.model.scheme import Scheme, add_scheme
from ufls_andes.names import label
from ufls_andes.options.simulation import SimulationOptions
from ufls_andes.plugin.relays import RELAYS, late_meters
from ufls_andes.simulation.corrections import lock_moving_limits_early
from ufls_andes.simulation.disturbance import add_disturbance, switch_off_outside
from ufls_andes.simulation.timing import DISTURBANCE_S, trip_step_s


@dataclass(frozen=True)
class Addresses:
    """Places among the unknowns, by bus or machine. ANDES's states come first, then its algebraic variables."""

    meter: dict[str, int]
    volts: dict[str, int]
    angle: dict[str, int]
    rotor: dict[str, int]
    speed: dict[str, int]

    def all(self) -> Array:
        return np.array([address for by_name in vars(self).values() for address in by_name.values()])


def assemble(grid: Grid, scheme: Scheme, options: SimulationOptions, end_s: float) -> Any:
    """A System with the relays and the solver's settings, not yet set up."""
    system = new_system(grid.case)
    add_scheme(system, scheme, restorations(scheme, grid, options.restoration))
    # ANDES's own stability test counts the tripped rotors, and aborts healthy runs.
    system.TDS.config.update(tf=DISTURBANCE_S + end_s, tstep=options.step_s, criteria=0)
    for name in RELAYS:
        system.models[name].config.trip_step_s = trip_step_s(grid, options)
    return system


def case_tables(grid: Grid, scheme: Scheme, options: SimulationOptions, event: Event | None = None) -> Tables:
    """What a Simulation would run, as the tables of an ANDES case file."""
    with quiet():
        system = assemble(grid, in_service(scheme, grid), options, options.horizon_s)
        if event is not None:
            add_disturbance(system, event)
            switch_off_outside(system, event)
        system.setup()
        used = [name for name, model in system.models.items() if model.n]
        config = system.config_runtime.collect_config_rows()
        tables = {"_config": [row for row in config if row["section"] in (*used, *grid.case.config, "TDS")]}
        for name in used:
            frame = system.models[name].as_df(vin=True).astype(object)
            tables[name] = frame.where(frame.notna(), None).to_dict(orient="records")
        return tables


def start(system: Any, metered: Sequence[str]) -> Addresses:
    """Set an assembled System up with meters at these buses, solve its power flow and initialise it."""
    buses = raw_idx(system.Bus)
    meters = []
    find_devices = system.find_devices

    def find_devices_and_add_meters() -> None:
        find_devices()
        meters.extend(late_meters(system, [buses[bus] for bus in metered]))

    system.find_devices = find_devices_and_add_meters
    system.TDS.config.update(no_tqdm=1, save_every=0)
    if not (system.setup() and system.PFlow.run()):
        raise RuntimeError("the power flow of a checked case failed")
    system.TDS.init()
    lock_moving_limits_early(system)

    def addresses(models: list[Any], variable: str) -> dict[str, int]:
        by_idx = {}
        for model in models:
            first = system.dae.n if variable in model.algebs else 0
            for idx, address in zip(model.idx.v, getattr(model, variable).a.tolist(), strict=True):
                by_idx[label(idx)] = first + address
        return by_idx

    frequency = addresses([system.BusFreq], "f")
    machines = in_use(system.SynGen)
    return Addresses(
        meter={bus: frequency[label(idx)] for bus, idx in zip(metered, meters, strict=True)},
        volts=addresses([system.Bus], "v"),
        angle=addresses([system.Bus], "a"),
        rotor=addresses(machines, "delta"),
        speed=addresses(machines, "omega"),
    )
