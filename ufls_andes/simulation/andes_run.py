"""One scheme in one scenario, in ANDES's nonlinear simulation."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from ufls_andes.case.build import quiet, raw_idx
from ufls_andes.case.linearise import ac_predictor
from ufls_andes.linear.predictor import Layout, Predictor
from ufls_andes.model.response import Ending, Response
from ufls_andes.model.scenario import Event
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.standard import Standard
from ufls_andes.model.variant import AS_GIVEN, Variant
from ufls_andes.options.simulation import SimulationOptions
from ufls_andes.plugin.loads import LoadSwitch
from ufls_andes.simulation.blocks import Blocks
from ufls_andes.simulation.data_errors import varied_case
from ufls_andes.simulation.newton import speed_up
from ufls_andes.simulation.system import DISTURBANCE_S, LATE_S, Probes, assemble, late_step_s, start, unit_devices
from ufls_andes.simulation.watch import Stop, Watch, record


class Simulation:
    """Builds the system, runs it, and watches it after each step."""

    def __init__(
        self,
        event: Event,
        scheme: Scheme,
        standard: Standard,
        options: SimulationOptions,
        all_buses: bool = False,
        variant: Variant = AS_GIVEN,
        detail: bool = False,
    ) -> None:
        """With `detail`, the response also has each unit's power."""
        scheme.check(event.grid)
        scheme = variant.of(scheme, event.grid)
        varied_grid = replace(event.grid, case=varied_case(event.grid, variant))
        # Relays in the other islands would act on dead buses.
        inside = event.has_load[scheme.load_numbers(event.grid)]
        scheme = replace(scheme, relays=tuple(r for r, kept in zip(scheme.relays, inside, strict=True) if kept))
        self.event, self.scheme, self.options = event, scheme, options
        self.layout = Layout.of(event, all_buses)
        self._deadline = time.monotonic() + options.time_limit_s
        with quiet():
            self.system = system = assemble(varied_grid, scheme, options, event, standard.duration_s)
            self.addresses = start(system, self.layout.buses)
        speed_up(system)
        self._late_step_s = late_step_s(options, system.UFLS.table, system.FreqTrip.table)
        probes = Probes(event, self.addresses, system.FreqTrip, self.layout.buses)
        self.watch = Watch(probes, system.dae.xy, standard, options.horizon_s)
        self._units = unit_devices(system, probes.units) if detail else []
        loads = raw_idx(system.PQ)
        self._switch = LoadSwitch(system, [loads[load.idx] for load in event.grid.loads])

    def run(self) -> Response:
        tds, relays, grid = self.system.TDS, self.system.UFLS, self.event.grid
        tds.callpert, tds.check_criteria = self._before_step, self._after_step
        try:
            with quiet():
                tds.run(no_summary=True)
            raise self.watch.no_convergence("ANDES", tds.err_msg.rstrip(".") or "no reason given")
        except Stop as stop:
            trips = Blocks.of(self.scheme, grid).trips(relays.opened_s, relays.earlier)
            return self.watch.response(stop, trips, self.system.FreqTrip.table)

    def predictor(self, response: Response) -> Predictor:
        """The AC-aware model about the end of a finished run."""
        probes, states = self.watch.probes, self.system.dae.n
        algebraic = {"f": probes.meters, "v": probes.volts, "flux_v": probes.flux_volts}
        algebraic["a"] = np.array([self.addresses.angle[bus] for bus in probes.buses])
        places = {name: found.astype(int) - states for name, found in algebraic.items()}
        places["flux_speed"] = probes.flux_speeds.astype(int)
        with quiet():
            layout = Layout.of(self.event, all_buses=False)
            return ac_predictor(self.system, layout, response, self._switch, places, self.watch.until_s)

    def _before_step(self, *_: Any) -> None:
        tds = self.system.TDS
        if self.system.dae.t > DISTURBANCE_S + LATE_S:
            tds.config.tstep = tds.deltatmax = self._late_step_s
        if time.monotonic() > self._deadline:
            raise self.watch.stop(Ending.TIME_OUT, f"over {self.options.time_limit_s:g} s of computing")

    def _after_step(self) -> bool:
        system, watch = self.system, self.watch
        now_s, z = float(system.dae.t) - DISTURBANCE_S, system.dae.xy
        if now_s < -1e-9:
            return True
        watch.make_room()
        if self._units:
            drawn_pu = np.array([model.a.e[row] for model, row in self._units])
            watch.unit_mw.append(-drawn_pu * system.config.mva)
        watch.check(record(watch.traces, max(now_s, 0.0), z, watch.nominal_hz), z)
        if system.FreqTrip.switched_s == float(system.dae.t):
            machines = raw_idx(system.SynGen)
            watch.after_protection(lambda idx: system.get_status("SynGen", machines[idx]) > 0)
        if now_s >= watch.until_s - 1e-9:
            watch.go_on(system.UFLS.table, system.FreqTrip.table)
            system.TDS.config.tf = DISTURBANCE_S + watch.until_s
        return True
