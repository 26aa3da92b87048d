"""Any number of runs on one grid, from one ANDES System that is built once and never run."""

import time
from dataclasses import astuple, dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ufls_andes.case.build import quiet, raw_idx
from ufls_andes.model.grid import Array, Grid
from ufls_andes.model.relay import relay_table
from ufls_andes.model.response import Ending, Response
from ufls_andes.model.scenario import Event
from ufls_andes.model.scheme import Scheme, restores
from ufls_andes.model.standard import Standard
from ufls_andes.options.simulation import Restoration, SimulationOptions
from ufls_andes.plugin.loads import LoadSwitch
from ufls_andes.plugin.relays import PROTECTED
from ufls_andes.simulation.compiled import steps
from ufls_andes.simulation.compiled.assembly import Assembly
from ufls_andes.simulation.compiled.sparse_lu import empty_factors
from ufls_andes.simulation.system import (
    DISTURBANCE_S,
    LATE_S,
    Addresses,
    Probes,
    assemble,
    late_step_s,
    start,
    switched_off,
    trip_step_s,
)
from ufls_andes.simulation.watch import Stop, Watch, record, trips_of

_STEPS_BETWEEN_LOOKS = 1000


@dataclass(frozen=True, eq=False)
class _Armed:
    """A scheme on this grid."""

    table: Array
    load: Array
    shares: Array
    block_export: Array
    gross_mw: Array
    der_mw: Array


class CompiledSimulator:
    """Raises NotCompilableError for a grid that only ANDES can run."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        with quiet():
            self.system = system = assemble(grid, Scheme("none", ()), SimulationOptions(), None, 1.0)
            # Any bus may lose an infeed.
            first_sink = system.LoadDER.n
            for bus in system.Bus.idx.v:
                system.add("LoadDER", {"bus": bus})
            places = start(system, list(dict.fromkeys(load.bus for load in grid.loads)))
            loads, guard = raw_idx(system.PQ), system.FreqTrip
            self._loads = LoadSwitch(system, [loads[load.idx] for load in grid.loads])
            protection = guard.table.copy()
            watched = [address for by_name in vars(places).values() for address in by_name.values()]
            watched += (system.dae.n + protection["meter"]).tolist()
            self.assembly = assembly = Assembly(system, np.array(watched), self._loads)
        number = assembly.number
        self._places = Addresses(*({name: number[at] for name, at in own.items()} for own in vars(places).values()))
        for column in ("meter", "bus"):
            protection[column] = number[system.dae.n + protection[column]]
        self._protection, self._machines = protection, raw_idx(system.SynGen)
        self._sinks = dict(zip(raw_idx(system.Bus), assembly.slots["LoadDER", "p0"][1][first_sink:], strict=True))
        inputs = [m.get_inputs() for m in system.models.values() if m.n and m.class_name in system.exist.pflow_tds]
        self._statuses = [(own[name], own[name].copy()) for own in inputs for name in PROTECTED if name in own]
        self._factors = empty_factors(len(assembly.z), 4 * len(assembly.network.row))
        self._armed = lru_cache(4)(self._arm)
        self._events: dict[str, tuple[Probes, list[tuple[str, Any]], Array]] = {}
        self.clock = np.zeros(1, steps.CLOCK)
        """The last run's, with its counts of iterations and factorisations."""

    def run(self, event: Event, scheme: Scheme, standard: Standard, options: SimulationOptions) -> Response:
        try:
            return self._run(event, self._armed(scheme, options.restoration), scheme, standard, options)
        finally:
            for values, initial in self._statuses:
                values[:] = initial

    def _run(
        self, event: Event, armed: _Armed, scheme: Scheme, standard: Standard, options: SimulationOptions
    ) -> Response:
        deadline, network = time.monotonic() + options.time_limit_s, self.assembly.network
        probes, devices, inside = self._event(event)
        relays = steps.Relays(armed.table.copy(), armed.load, armed.shares, self._protection.copy())
        state = self._state(event, options, late_step_s(options, armed.table[inside[armed.load]], relays.protection))
        for group, idx in devices:
            self.system.set_status(group, idx, 0)
        relays.protection["blocked"] = ~probes.protects | (
            self.system.FreqTrip.ue.v == 0 if len(probes.protects) else False
        )
        self._follow_system(state, relays, armed, inside)
        watch = Watch(probes, state.z, options.horizon_s, standard.duration_s)
        record(watch.traces, 0.0, state.z, watch.nominal_hz)
        earlier: list[tuple[int, float, float]] = []
        try:
            while time.monotonic() < deadline:
                watch.make_room()
                room = min(len(watch.traces.times_s) - int(watch.traces.filled[0]), _STEPS_BETWEEN_LOOKS)
                state.clock["until_s"] = DISTURBANCE_S + watch.until_s
                reason = steps.advance(network, state, self._factors, relays, watch.traces, room)
                now_s, table = float(state.clock["now_s"][0]), relays.shedding
                if reason in (steps.PROTECTION, steps.RESTORED):
                    earlier += [
                        (int(i), table["was_opened_s"][i], now_s) for i in np.flatnonzero(table["closed_s"] == now_s)
                    ]
                if reason == steps.PROTECTION:
                    self.system.FreqTrip.open(relays.protection["opened_s"] == now_s)
                    self._follow_system(state, relays, armed, inside)
                    watch.after_protection(lambda idx: self.system.get_status("SynGen", self._machines[idx]) > 0)
                elif reason == steps.REACHED:
                    watch.go_on(relays.protection)
                elif reason == steps.FACTORS_FULL:
                    self._factors = empty_factors(len(state.z), 2 * len(self._factors.l_row))
                    state.clock["factored_s"] = 0
                elif reason == steps.DIVERGED:
                    raise watch.no_convergence("The compiled simulator", "its iterations do not converge")
                watch.check(reason, state.z)
            raise watch.stop(Ending.TIME_OUT, f"over {options.time_limit_s:g} s of computing")
        except Stop as stop:
            trips = trips_of(scheme, armed.gross_mw, armed.der_mw, relays.shedding, earlier)
            return watch.response(stop, trips, relays.protection)

    def _follow_system(self, state: steps.State, relays: steps.Relays, armed: _Armed, inside: Array) -> None:
        self.assembly.follow_statuses(state)
        relays.shedding["blocked"] = ~inside[armed.load]
        if armed.block_export.any():
            relays.shedding["blocked"] |= armed.block_export & self._loads.exporting(armed.load, *armed.shares.T)

    def _event(self, event: Event) -> tuple[Probes, list[tuple[str, Any]], Array]:
        key = repr((astuple(event.scenario)[1:], min(event.buses)))
        if key not in self._events:
            if len(self._events) * len(self.grid.buses) > 100_000:
                self._events.clear()
            probes = Probes(event, self._places, self.system.FreqTrip, event.load_buses)
            self._events[key] = probes, switched_off(self.system, event), event.has_load
        return self._events[key]

    def _arm(self, scheme: Scheme, restoration: Restoration | None) -> _Armed:
        grid = self.grid
        scheme.check(grid)
        load, shares = (
            scheme.load_numbers(grid),
            np.column_stack([scheme.column("fraction"), scheme.column("der_share")]),
        )
        buses = [grid.loads[i].bus for i in load]
        same = ("pickup_s", "breaker_s", "block_pu", "rocof_min_hz_per_s", "rocof_max_hz_per_s")
        table = relay_table(
            len(load),
            under_hz=scheme.column("threshold_hz"),
            meter=[self._places.meter[bus] for bus in buses],
            bus=[self._places.volts[bus] for bus in buses],
            **{name: scheme.column(name) for name in same},
        )
        for row, relay in enumerate(scheme.relays):
            for point, (hz, delay_s) in enumerate(relay.curve):
                table["curve_hz"][row, point], table["curve_s"][row, point] = hz, delay_s
        if restoration:
            restoration.check(grid.load_index, grid.nominal_hz)
            table["restore_hz"] = restoration.threshold_hz * np.array(restores(scheme, restoration))
            table["restore_s"] = restoration.delay_s
        amounts = shares[:, 0] * grid.gross_mw[load], shares[:, 1] * grid.der_mw[load]
        return _Armed(table, load, shares, scheme.column("block_export") > 0, *amounts)

    def _state(self, event: Event, options: SimulationOptions, late_s: float) -> steps.State:
        grid = self.grid
        state = self.assembly.start(
            len(grid.loads),
            nominal_hz=grid.nominal_hz,
            tolerance=self.system.TDS.config.tol,
            step_s=options.step_s,
            late_step_s=late_s,
            trip_step_s=trip_step_s(grid, options),
            disturbed_s=DISTURBANCE_S,
            now_s=DISTURBANCE_S,
            late_s=DISTURBANCE_S + LATE_S,
        )
        self.clock = state.clock
        for bus, mw in event.scenario.lose_mw.items():
            state.constants[self._sinks[bus]] = -mw / grid.case.base_mva
        if len(event.buses) < len(grid.buses):
            outside = [bus.idx for bus in grid.buses if bus.idx not in event.buses]
            dead = [at[bus] for bus in outside for at in (self._places.volts, self._places.angle)]
            state.held[dead] = state.z[dead]
        return state
