"""Any number of runs on one grid, from one ANDES System that is built once and never run."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import astuple
from functools import cached_property
from typing import Any

import numpy as np
from cachetools import LRUCache

from ufls_andes.case.build import quiet, raw_idx
from ufls_andes.model.grid import Array, Grid
from ufls_andes.model.response import Ending, Response
from ufls_andes.model.scenario import Event
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.standard import Standard
from ufls_andes.model.variant import AS_GIVEN, Variant
from ufls_andes.options.simulation import Restoration, SimulationOptions
from ufls_andes.plugin.loads import LoadSwitch
from ufls_andes.plugin.relays import PROTECTED
from ufls_andes.simulation.compiled import steps
from ufls_andes.simulation.compiled.arming import Armed
from ufls_andes.simulation.compiled.assembly import Assembly
from ufls_andes.simulation.compiled.sparse_lu import empty_factors
from ufls_andes.simulation.data_errors import VariedInputs, with_damped_loads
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
    unit_devices,
)
from ufls_andes.simulation.watch import Stop, Watch, record

_STEPS_BETWEEN_LOOKS = 1000


class CompiledSimulator:
    """Raises NotCompilableError for a grid that only ANDES can run."""

    def __init__(self, grid: Grid, damped: bool = False) -> None:
        self.grid = grid
        self._damped = damped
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
            self._varied = VariedInputs(system, damped)
            self.assembly = assembly = Assembly(system, np.array(watched), self._loads, self._varied.of(AS_GIVEN))
        number = assembly.number
        self._places = Addresses(*({name: number[at] for name, at in own.items()} for own in vars(places).values()))
        for column in ("meter", "bus"):
            protection[column] = number[system.dae.n + protection[column]]
        self._protection, self._machines = protection, raw_idx(system.SynGen)
        self._sinks = dict(zip(raw_idx(system.Bus), assembly.slots["LoadDER", "p0"][1][first_sink:], strict=True))
        inputs = [m.get_inputs() for m in system.models.values() if m.n and m.class_name in system.exist.pflow_tds]
        self._statuses = [(own[name], own[name].copy()) for own in inputs for name in PROTECTED if name in own]
        self._factors = empty_factors(len(assembly.z), 4 * len(assembly.network.row))
        self._speeds = np.array([at for at in self._places.speed.values() if at >= 0], dtype=int)
        self._schemes: LRUCache[tuple[int, Restoration | None], tuple[Scheme, Armed]] = LRUCache(16)
        self._events: dict[str, tuple[Probes, list[tuple[str, Any]], Array]] = {}
        self.clock = np.zeros(1, steps.CLOCK)
        """The last run's, with its counts of iterations and factorisations."""

    def run(
        self,
        event: Event,
        scheme: Scheme,
        standard: Standard,
        options: SimulationOptions,
        variant: Variant = AS_GIVEN,
        detail: bool = False,
    ) -> Response:
        """With `detail`, the response also has each unit's power."""
        if variant.load_damping_added and not self._damped:
            return self._with_damping.run(event, scheme, standard, options, variant, detail)
        armed = self._armed(scheme, options.restoration).in_variant(variant, self.grid)
        try:
            return self._run(event, armed, standard, options, variant, detail)
        finally:
            for values, initial in self._statuses:
                values[:] = initial

    def run_many(
        self, runs: Sequence[tuple[Event, Scheme, Variant]], standard: Standard, options: SimulationOptions
    ) -> Iterator[tuple[int, Response]]:
        """Each run's number in `runs` and its response, in any order."""
        for number, (event, scheme, variant) in enumerate(runs):
            yield number, self.run(event, scheme, standard, options, variant)

    @cached_property
    def _with_damping(self) -> "CompiledSimulator":
        return CompiledSimulator(with_damped_loads(self.grid), damped=True)

    def _run(
        self, event: Event, armed: Armed, standard: Standard, options: SimulationOptions, variant: Variant, detail: bool
    ) -> Response:
        deadline, blocks = time.monotonic() + options.time_limit_s, armed.blocks
        probes, devices, inside = self._event(event)
        shares = np.column_stack([blocks.demand_share, blocks.der_share])
        relays = steps.Relays(armed.table, blocks.load_number, shares, self._protection.copy())
        idle = armed.table["blocked"] | ~inside[blocks.load_number]
        state = self._state(event, options, late_step_s(options, armed.table[~idle], relays.protection))
        network = self._vary(state, variant)
        if detail:
            injections = self.assembly.injections(unit_devices(self.system, probes.units))
            first_mw = self._unit_mw(injections, state._replace(constants=self.assembly.constants), len(probes.units))
        for group, idx in devices:
            self.system.set_status(group, idx, 0)
        relays.protection["blocked"] = ~probes.protects | (
            self.system.FreqTrip.ue.v == 0 if len(probes.protects) else False
        )
        self._follow_system(state, relays, armed, idle)
        watch = Watch(probes, state.z, standard, options.horizon_s)
        record(watch.traces, 0.0, state.z, watch.nominal_hz)
        if detail:
            watch.unit_mw.append(first_mw)
        earlier: list[tuple[int, float, float]] = []
        try:
            while time.monotonic() < deadline:
                watch.make_room()
                room = min(len(watch.traces.times_s) - int(watch.traces.filled[0]), _STEPS_BETWEEN_LOOKS)
                state.clock["until_s"] = DISTURBANCE_S + watch.until_s
                reason = steps.advance(network, state, self._factors, relays, watch.traces, 1 if detail else room)
                if detail and len(watch.unit_mw) < watch.traces.filled[0]:
                    watch.unit_mw.append(self._unit_mw(injections, state, len(probes.units)))
                now_s, table = float(state.clock["now_s"][0]), relays.shedding
                if reason in (steps.PROTECTION, steps.RESTORED):
                    earlier += [
                        (int(i), table["was_opened_s"][i], now_s) for i in np.flatnonzero(table["closed_s"] == now_s)
                    ]
                if reason == steps.PROTECTION:
                    self.system.FreqTrip.open(relays.protection["opened_s"] == now_s)
                    self._follow_system(state, relays, armed, idle)
                    watch.after_protection(lambda idx: self.system.get_status("SynGen", self._machines[idx]) > 0)
                elif reason == steps.REACHED:
                    watch.go_on(relays.shedding, relays.protection)
                elif reason == steps.FACTORS_FULL:
                    self._factors = empty_factors(len(state.z), 2 * len(self._factors.l_row))
                    state.clock["factored_s"] = 0
                elif reason == steps.DIVERGED:
                    raise watch.no_convergence("The compiled simulator", "its iterations do not converge")
                watch.check(reason, state.z)
            raise watch.stop(Ending.TIME_OUT, f"over {options.time_limit_s:g} s of computing")
        except Stop as stop:
            trips = blocks.trips(relays.shedding["opened_s"], earlier)
            return watch.response(stop, trips, relays.protection)

    def _follow_system(self, state: steps.State, relays: steps.Relays, armed: Armed, idle: Array) -> None:
        self.assembly.follow_statuses(state)
        relays.shedding["blocked"] = idle
        if armed.block_export.any():
            relays.shedding["blocked"] |= armed.block_export & self._loads.exporting(relays.load, *relays.shares.T)

    def _event(self, event: Event) -> tuple[Probes, list[tuple[str, Any]], Array]:
        key = repr((astuple(event.scenario)[1:], min(event.buses)))
        if key not in self._events:
            if len(self._events) * len(self.grid.buses) > 100_000:
                self._events.clear()
            probes = Probes(event, self._places, self.system.FreqTrip, event.load_buses)
            self._events[key] = probes, switched_off(self.system, event), event.has_load
        return self._events[key]

    def _armed(self, scheme: Scheme, restoration: Restoration | None) -> Armed:
        # Hashing a scheme's relays would cost as much as a run.
        key = id(scheme), restoration
        if key not in self._schemes:
            armed = Armed.of(scheme, self.grid, restoration, self._places.meter, self._places.volts)
            self._schemes[key] = scheme, armed
        return self._schemes[key][1]

    def _vary(self, state: steps.State, variant: Variant) -> steps.Network:
        network, mass = self.assembly.network, self.assembly.network.mass.copy()
        mass[self._speeds] *= variant.inertia_scale
        for model, inputs in self._varied.of(variant).items():
            for name, values in inputs.items():
                if (model, name) in self.assembly.slots:
                    devices, slots = self.assembly.slots[model, name]
                    state.constants[slots] = values[devices] if np.ndim(values) else values
        return network._replace(mass=mass, shed_full=state.constants[network.shed_slot])

    def _unit_mw(self, kernels: Array, state: steps.State, count: int) -> Array:
        drawn_pu = np.zeros(count + 1)
        scratch = state._replace(memory=state.memory.copy(), held=state.held.copy())
        steps._evaluate(kernels, 0, scratch, drawn_pu, float(state.clock["now_s"][0]), 0)
        return -drawn_pu[:count] * self.grid.case.base_mva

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
