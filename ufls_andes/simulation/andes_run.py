"""One scheme in one scenario, in ANDES's nonlinear simulation."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from ufls_andes.case.build import new_system, quiet, raw_idx
from ufls_andes.case.linearise import ac_predictor
from ufls_andes.linear.predictor import Layout, Predictor
from ufls_andes.model.grid import Array, Grid, Tables
from ufls_andes.model.response import Ending, Response, Trip
from ufls_andes.model.scenario import Event
from ufls_andes.model.scheme import Scheme, add_scheme
from ufls_andes.model.standard import Standard
from ufls_andes.names import label
from ufls_andes.options.simulation import SimulationOptions
from ufls_andes.plugin.loads import LoadSwitch
from ufls_andes.plugin.relays import RELAYS, late_meters
from ufls_andes.simulation.newton import speed_up
from ufls_andes.standards.verdict import is_settled

# ANDES ignores a Toggle at t = 0.
DISTURBANCE_S = 0.1
COLLAPSE_PU, COLLAPSE_S = 0.5, 1.0
RUNAWAY_SHARE = 0.1
# No stable swing opens the rotor angles by this much, and a machine that slips once may lock in again short of 2 pi.
SLIP_RAD = 1.5 * np.pi
# Above this many loads, a solver stop for each breaker would cost more than the run itself.
EXACT_LOADS, TRIP_STEP_S = 50, 0.02
# The first swings and the fast stages are over by then, and a longer step halves the cost of a run.
LATE_S = 5.0


class _Stop(Exception):
    def __init__(self, ending: Ending, detail: str = "") -> None:
        self.ending, self.detail = ending, detail


def trip_step_s(on: Event | Grid, options: SimulationOptions) -> float:
    """The step that opening times are rounded up to; 0 is exact."""
    if options.trip_step_s is not None:
        return options.trip_step_s
    return 0.0 if len((on if isinstance(on, Grid) else on.grid).loads) <= EXACT_LOADS else TRIP_STEP_S


def _assemble(grid: Grid, scheme: Scheme, options: SimulationOptions, event: Event | None, end_s: float) -> Any:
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
        system = _assemble(grid, scheme, options, event, options.horizon_s)
        system.setup()
        used = [name for name, model in system.models.items() if model.n]
        config = system.config_runtime.collect_config_rows()
        tables = {"_config": [row for row in config if row["section"] in (*used, *grid.case.config, "TDS")]}
        for name in used:
            frame = system.models[name].as_df(vin=True).astype(object)
            tables[name] = frame.where(frame.notna(), None).to_dict(orient="records")
        return tables


class Simulation:
    """Builds the system, runs it, and watches it after each step."""

    def __init__(
        self, event: Event, scheme: Scheme, standard: Standard, options: SimulationOptions, all_buses: bool = False
    ) -> None:
        scheme.check(event.grid)
        # Relays in the other islands would act on dead buses.
        inside = event.has_load[scheme.load_numbers(event.grid)]
        scheme = replace(scheme, relays=tuple(r for r, kept in zip(scheme.relays, inside, strict=True) if kept))
        self.event, self.scheme, self.standard, self.options = event, scheme, standard, options
        self.layout = Layout.of(event, all_buses)
        self.end_s = max(options.horizon_s, standard.duration_s)
        self._deadline = time.monotonic() + options.time_limit_s
        self._times_s: list[float] = []
        self._samples: dict[str, list[Array]] = {"f": [], "v": [], "flux": []}
        self._next_check_s = options.horizon_s
        with quiet():
            self._build()

    def _build(self) -> None:
        self.system = system = _assemble(self.event.grid, self.scheme, self.options, self.event, self.end_s)
        system.TDS.config.update(no_tqdm=1, save_every=0)
        buses = raw_idx(system.Bus)
        watched, meters = [buses[bus] for bus in self.layout.buses], []
        find_devices = system.find_devices

        def find_and_watch() -> None:
            find_devices()
            meters.extend(late_meters(system, watched))

        system.find_devices = find_and_watch
        if not (system.setup() and system.PFlow.run()):
            raise RuntimeError("the power flow of a checked case failed")
        system.TDS.init()
        speed_up(system)
        # A crossing shows only at the end of its step, so a step longer than a relay's delays would open it late.
        relays = [system.models[name] for name in RELAYS if system.models[name].n]
        quickest_s = min(((r.pickup_s.v + r.breaker_s.v).min() for r in relays), default=np.inf)
        step_s = self.options.step_s
        self._late_step_s = self.options.late_step_s or max(min(3 * step_s, 0.1, float(quickest_s)), step_s)

        grid, machines = self.event.grid, raw_idx(system.SynGen)
        self._machines = [machines[grid.machines[i].idx] for i in self.event.survivors]
        flux = _flux_buses(self.event)
        self._flux_buses = tuple(flux)
        self.probes = {
            name: np.array(owner.get(src=variable, idx=devices, attr="a"), dtype=int)
            for name, owner, variable, devices in (
                ("f", system.BusFreq, "f", meters),
                ("v", system.Bus, "v", watched),
                ("a", system.Bus, "a", watched),
                ("delta", system.SynGen, "delta", self._machines),
                ("flux_v", system.Bus, "v", [buses[bus] for bus in flux]),
                ("flux_speed", system.SynGen, "omega", [machines[idx] for idx in flux.values()]),
            )
        }
        self._first_angles = system.dae.x[self.probes["delta"]].copy()
        self._running = np.ones(len(self._machines), dtype=bool)
        self._healthy_s = np.zeros(self.layout.load_buses)
        loads = raw_idx(system.PQ)
        self._switch = LoadSwitch(system, [loads[load.idx] for load in grid.loads])

    def run(self) -> Response:
        tds = self.system.TDS
        tds.callpert, tds.check_criteria = self._before_step, self._after_step
        try:
            with quiet():
                tds.run(no_summary=True)
            raise self._diagnose(tds.err_msg)
        except _Stop as stop:
            return self._response(stop)

    def predictor(self, response: Response) -> Predictor:
        """The AC-aware model about the end of a finished run."""
        layout = Layout.of(self.event, all_buses=False)
        with quiet():
            return ac_predictor(self.system, layout, response, self._switch, self.probes, self.end_s)

    def _before_step(self, *_: Any) -> None:
        tds = self.system.TDS
        if self.system.dae.t > DISTURBANCE_S + LATE_S:
            tds.config.tstep = tds.deltatmax = self._late_step_s
        if time.monotonic() > self._deadline:
            raise _Stop(Ending.TIME_OUT, f"over {self.options.time_limit_s:g} s of computing {self._when()}")

    def _after_step(self) -> bool:
        dae, loads = self.system.dae, self.layout.load_buses
        now_s = float(dae.t) - DISTURBANCE_S
        if now_s < -1e-9:
            return True
        hz = dae.y[self.probes["f"]] * self.layout.nominal_hz
        volts = dae.y[self.probes["v"][:loads]]
        self._times_s.append(max(now_s, 0.0))
        self._samples["f"].append(hz)
        self._samples["v"].append(volts.astype(np.float32))
        self._samples["flux"].append(dae.y[self.probes["flux_v"]] / dae.x[self.probes["flux_speed"]])

        self._healthy_s[volts >= COLLAPSE_PU] = now_s
        if now_s - self._healthy_s.min() >= COLLAPSE_S:
            bus = self.layout.buses[int(self._healthy_s.argmin())]
            raise _Stop(Ending.VOLTAGE_COLLAPSE, f"bus {bus} under {COLLAPSE_PU} pu for 1 s {self._when()}")
        if self.system.FreqTrip.n and self.system.FreqTrip.switched_s == float(dae.t):
            self._running = np.array([self.system.get_status("SynGen", idx) > 0 for idx in self._machines])
            if not self._running.any():
                raise _Stop(Ending.FREQUENCY_COLLAPSE, f"protection tripped the last machine {self._when()}")
        moved = (dae.x[self.probes["delta"]] - self._first_angles)[self._running]
        if np.ptp(moved) > SLIP_RAD:
            slipped = np.flatnonzero(self._running)[np.argmax(np.abs(moved - np.median(moved)))]
            raise _Stop(Ending.LOST_SYNCHRONISM, f"{label(self._machines[slipped])} slips a pole {self._when()}")
        middle_hz = float(np.mean(hz[:loads]))
        if now_s > 1 and abs(middle_hz / self.layout.nominal_hz - 1) > RUNAWAY_SHARE:
            raise _Stop(Ending.FREQUENCY_COLLAPSE, f"frequency reaches {middle_hz:.1f} Hz {self._when()}")

        if now_s >= self.end_s - 1e-9:
            raise _Stop(Ending.COMPLETE)
        if now_s >= self._next_check_s - 1e-9:
            self._next_check_s = now_s + 0.5
            if self._settled():
                raise _Stop(Ending.SETTLED)
        return True

    def _settled(self) -> bool:
        if any(self.system.models[name].n and np.isfinite(self.system.models[name].next_stop_s) for name in RELAYS):
            return False
        # Time above a V/Hz limit is a running timer too.
        if any(self._samples["flux"][-1].max() > limit.pu for limit in self.standard.volts_per_hz):
            return False
        first = max(int(np.searchsorted(self._times_s, self._times_s[-1] - 6)) - 1, 0)
        hz = np.array(self._samples["f"][first:])[:, : self.layout.load_buses]
        return is_settled(np.array(self._times_s[first:]), hz, self.standard)

    def _when(self) -> str:
        return f"at t = {self._times_s[-1] if self._times_s else 0:.2f} s"

    def _diagnose(self, message: str) -> _Stop:
        detail = f"ANDES stopped {self._when()} ({message.rstrip('.') or 'no reason given'})"
        if self._times_s:
            volts = self._samples["v"][-1]
            detail += f"; the lowest voltage was {volts.min():.2f} pu, at bus {self.layout.buses[volts.argmin()]}"
        return _Stop(Ending.NO_CONVERGENCE, detail)

    def _response(self, stop: _Stop) -> Response:
        layout, relay, guard = self.layout, self.system.UFLS, self.system.FreqTrip

        def table(name: str, width: int) -> Array:
            return np.array(self._samples[name]).reshape(len(self._times_s), width)

        openings = [(i, t_s, np.inf) for i, t_s in enumerate(relay.opened_s)] + relay.earlier if relay.n else []
        grid = self.event.grid
        gross_mw, der_mw = self.scheme.gross_mw(grid), self.scheme.der_mw(grid)
        trips = [
            Trip(
                r.load,
                r.stage,
                float(t_s - DISTURBANCE_S),
                float(gross_mw[i]),
                float(der_mw[i]),
                back_s - DISTURBANCE_S,
            )
            for i, t_s, back_s in openings
            for r in [self.scheme.relays[i]]
            if np.isfinite(t_s) and (gross_mw[i] or der_mw[i])
        ]
        others = [
            (float(guard.opened_s[i] - DISTURBANCE_S), name)
            for i in range(guard.n)
            if np.isfinite(guard.opened_s[i])
            for name in tripped_by(guard, i, self.event)
        ]
        return Response(
            nominal_hz=layout.nominal_hz,
            demand_mw=layout.demand_mw,
            times_s=np.array(self._times_s),
            buses=layout.buses,
            load_buses=layout.load_buses,
            frequency_hz=table("f", len(layout.buses)),
            trips=tuple(sorted(trips, key=lambda trip: trip.time_s)),
            ending=stop.ending,
            detail=stop.detail,
            voltage_pu=table("v", layout.load_buses),
            flux_buses=self._flux_buses,
            volts_per_hz_pu=table("flux", len(self._flux_buses)),
            other_trips=tuple(sorted(others)),
        )


def tripped_by(guard: Any, i: int, event: Event) -> list[str]:
    """What FreqTrip `i` takes from the island, of all that the scenario has left running."""
    if label(guard.bus.v[i]) not in event.buses:
        return []
    running = {("SynGen", m.idx): m for m in event.grid.machines} | {(p.group, p.device): p for p in event.grid.plants}
    units = [running.get((group, label(idx))) for group, idx in guard.units(i)]
    names = [unit.idx for unit in units if unit and unit.bus in event.buses and unit.idx not in event.scenario.trip]
    return names if guard.der.v[i] is None else [*names, label(guard.der.v[i])]


def _add_disturbance(system: Any, event: Event) -> None:
    scenario, grid = event.scenario, event.grid
    buses, machines, lines = raw_idx(system.Bus), raw_idx(system.SynGen), raw_idx(system.Line)
    devices = [("SynGen", machines[idx]) for idx in scenario.trip if idx in machines]
    devices += [(p.group, raw_idx(getattr(system, p.group))[p.device]) for p in grid.plants if p.idx in scenario.trip]
    jumpers = raw_idx(system.Jumper)
    devices += [("Line", lines[idx]) if idx in lines else ("Jumper", jumpers[idx]) for idx in sorted(event.opened)]
    # What happens in the other islands must not stop this one's run.
    devices += [("Bus", buses[bus.idx]) for bus in grid.buses if bus.idx not in event.buses]
    for bus, mw in scenario.lose_mw.items():
        sink = {"bus": buses[bus], "p0": -mw / grid.case.base_mva, "u": 0}
        devices.append(("LoadDER", system.add("LoadDER", sink)))
    for model, device in devices:
        system.add("Toggle", {"model": model, "dev": device, "t": DISTURBANCE_S})


def _flux_buses(event: Event) -> dict[str, str]:
    """Generator buses and step-up high sides, each with the machine whose speed is its frequency."""
    grid = event.grid
    found = {grid.machines[i].bus: grid.machines[i].idx for i in event.survivors}
    terminals = dict(found)
    for branch in (b for b in grid.branches if b.transformer and b.idx not in event.opened):
        low, high = sorted((branch.bus1, branch.bus2), key=lambda bus: grid.buses[grid.bus_index[bus]].kv)
        same_kv = grid.buses[grid.bus_index[low]].kv == grid.buses[grid.bus_index[high]].kv
        for near, far in [(low, high), (high, low)] if same_kv else [(low, high)]:
            if near in terminals:
                found.setdefault(far, terminals[near])
    return found
