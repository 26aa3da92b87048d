"""One scheme in one scenario, in ANDES's nonlinear simulation."""

import time
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from ufls_andes.case.build import quiet, raw_idx
from ufls_andes.case.linearise import ac_predictor
from ufls_andes.linear.predictor import Layout, Predictor
from ufls_andes.model.grid import Array
from ufls_andes.model.in_service import in_service
from ufls_andes.model.response import Ending, Response
from ufls_andes.model.scenario import Event
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.standard import Standard
from ufls_andes.model.variant import AS_GIVEN, Variant
from ufls_andes.options.simulation import SimulationOptions
from ufls_andes.plugin.loads import LoadSwitch
from ufls_andes.simulation.blocks import Blocks
from ufls_andes.simulation.data_errors import varied_case
from ufls_andes.simulation.disturbance import (
    add_disturbance,
    cancel_needless_trips,
    opened_branches,
    outside_variables,
    stopped_variables,
    unit_devices,
)
from ufls_andes.simulation.health import SOUND, check_health
from ufls_andes.simulation.newton import speed_up
from ufls_andes.simulation.probes import Probes
from ufls_andes.simulation.system import assemble, start
from ufls_andes.simulation.timing import DISTURBANCE_S, LATE_S, late_step_s
from ufls_andes.simulation.watch import Stop, Watch

_INSTANT_S = 1e-9


class Simulation:
    """Builds the system, runs it, and watches it after each step. With `detail`, the response also has each unit's
    power."""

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
        grid = event.grid
        scheme.check(grid)
        scheme = variant.of(in_service(scheme, grid), grid)
        inside = event.has_load[scheme.load_numbers(grid)]
        self.event = event
        self.scheme = replace(scheme, relays=tuple(compress(scheme.relays, inside)))
        self.options = options
        self._deadline = time.monotonic() + options.time_limit_s
        metered = Layout.of(event, all_buses).buses
        with quiet():
            varied_grid = replace(grid, case=varied_case(grid, variant)) if variant.changes_data else grid
            self.system = system = assemble(varied_grid, self.scheme, options, standard.duration_s)
            add_disturbance(system, event)
            # The island is known, and ANDES would drop the equations of one that is a single bus.
            system.TDS.config.check_conn = 0
            self.addresses = start(system, metered)
            self._method = speed_up(system, outside_variables(event, self.addresses))
        self._late_step_s = late_step_s(options, system.UFLS.table, system.FreqTrip.table)
        probes = Probes(event, self.addresses, system.FreqTrip, metered)
        survivors = probes.survivors(event)
        first_sample = system.dae.xy[probes.addresses]
        self.watch = Watch(probes, survivors, first_sample, standard, options.horizon_s, event.scenario.then)
        self._units = unit_devices(system, survivors.units) if detail else []
        self._note_unit_power()
        self._disturbed = False
        self._last_loss_s = DISTURBANCE_S
        loads = raw_idx(system.PQ)
        self._switch = LoadSwitch(system, [loads[load.idx] for load in grid.loads])

    def run(self) -> Response:
        tds = self.system.TDS
        tds.callpert = self._before_step
        tds.check_criteria = self._after_step
        try:
            with quiet():
                tds.run(no_summary=True)
            if self._method.unsolvable:
                raise self.watch.no_solution()
            raise self.watch.no_convergence("ANDES", "its iterations do not converge")
        except Stop as stop:
            relays = self.system.UFLS
            trips = Blocks.of(self.scheme, self.event.grid).trips(relays.opened_s, relays.earlier)
            return self.watch.response(stop, trips, self.system.FreqTrip.table)

    def predictor(self, response: Response) -> Predictor:
        """The AC-aware model about the end of a finished run."""
        probes = self.watch.probes
        survivors = self.watch.survivors

        def algebraic(addresses: dict[str, int], buses: tuple[str, ...]) -> Array:
            return np.array([addresses[bus] for bus in buses]) - self.system.dae.n

        places = {
            "f": algebraic(self.addresses.meter, probes.metered),
            "a": algebraic(self.addresses.angle, probes.metered),
            "v": algebraic(self.addresses.volts, self.event.load_buses),
            "flux_v": algebraic(self.addresses.volts, survivors.volts_per_hz_buses),
            "flux_speed": probes.addresses[self.watch.speed_columns],
        }
        with quiet():
            # The run has only held the rest of the grid still. The linear model must not have it at all.
            for name, bus in raw_idx(self.system.Bus).items():
                if self.event.opened and name not in self.event.buses:
                    self.system.set_status("Bus", bus, 0)
            self.system.conn.check_connectivity(info=False)
            self.system.TDS.fg_update(self.system.exist.pflow_tds)
            layout = Layout.of(self.event, all_buses=False)
            return ac_predictor(self.system, layout, response, self._switch, places, self.watch.until_s)

    def _before_step(self, *_: Any) -> None:
        tds = self.system.TDS
        if self.system.dae.t > DISTURBANCE_S + _INSTANT_S and not self._disturbed:
            self._disturbed = True
            self._method.stop(stopped_variables(self.system))
            self._open_jumpers()
        if self.system.dae.t > DISTURBANCE_S + self.watch.next_loss_s + _INSTANT_S:
            self._last_loss_s = DISTURBANCE_S + self.watch.take_loss().at_s
            self._method.stop(stopped_variables(self.system))
            tds.config.tstep = self.options.step_s
        if self.system.dae.t > self._last_loss_s + LATE_S:
            tds.config.tstep = tds.deltatmax = self._late_step_s
        if time.monotonic() > self._deadline:
            raise self.watch.stop(Ending.TIME_OUT, f"over {self.options.time_limit_s:g} s of computing")

    def _open_jumpers(self) -> None:
        """ANDES has no equation for the reactive power through a jumper that is open."""
        rows = opened_branches(self.system, self.event).get("Jumper")
        if rows:
            flows = np.concatenate([self.system.Jumper.p.a[rows], self.system.Jumper.q.a[rows]])
            self.system.dae.y[flows] = 0
            self._method.stop(self.system.dae.n + flows)

    def _after_step(self) -> bool:
        system = self.system
        watch = self.watch
        now_s = float(system.dae.t) - DISTURBANCE_S
        if now_s < _INSTANT_S:
            return True
        sample = system.dae.xy[watch.probes.addresses]
        watch.add(np.array([now_s]), sample[None])
        self._note_unit_power()
        health = check_health(sample, watch.probes.columns, now_s, watch.healthy_s, watch.first_rad)
        if health != SOUND:
            raise watch.breakdown(health)
        if system.FreqTrip.switched_s == float(system.dae.t):
            self._method.stop(stopped_variables(system))
            watch.after_protection(system.FreqTrip.table)
            cancel_needless_trips(system)
        if now_s >= watch.until_s - _INSTANT_S:
            watch.go_on(system.UFLS.table, system.FreqTrip.table)
            system.TDS.config.tf = DISTURBANCE_S + watch.until_s
        return True

    def _note_unit_power(self) -> None:
        if self._units:
            drawn_pu = np.array([model.a.e[row] for model, row in self._units])
            self.watch.unit_mw.append(-drawn_pu * self.system.config.mva)
