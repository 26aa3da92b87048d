"""Runs on one island, each in a lane of the time loop. A lane whose run has ended takes the next.

The loop comes back here only for what needs Python: a protection trip, a full page of samples, or the end of a run.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ufls_andes.model.grid import Array
from ufls_andes.model.relay import closed_at
from ufls_andes.model.response import Ending, Response
from ufls_andes.model.scenario import Event, LaterLoss
from ufls_andes.model.standard import Standard
from ufls_andes.model.variant import Variant
from ufls_andes.options.simulation import SimulationOptions
from ufls_andes.simulation.compiled import steps
from ufls_andes.simulation.compiled.arming import Armed
from ufls_andes.simulation.compiled.clock import LONGEST_STEP_S
from ufls_andes.simulation.compiled.island import Island
from ufls_andes.simulation.compiled.kernels import Point, evaluated
from ufls_andes.simulation.compiled.lanes import LANES
from ufls_andes.simulation.compiled.loop import Loop
from ufls_andes.simulation.compiled.switching import Trip
from ufls_andes.simulation.disturbance import unit_devices
from ufls_andes.simulation.health import SOUND
from ufls_andes.simulation.timing import DISTURBANCE_S, LATE_S, late_step_s, trip_step_s
from ufls_andes.simulation.watch import Stop, Watch


@dataclass(frozen=True, eq=False)
class Task:
    number: int
    event: Event
    armed: Armed
    """As it is set."""
    variant: Variant


def run_side_by_side(
    island: Island,
    tasks: Iterator[Task],
    most_relays: int,
    standard: Standard,
    options: SimulationOptions,
    detail: bool,
) -> Iterator[tuple[int, Response]]:
    """Each task's number and response, as its run ends."""
    # The units' power is worked out in Python, so a run in detail comes back after every step.
    loop = Loop(island.network, island.watched, len(island.grid.loads), most_relays, island.probes.protection, detail)
    runs: dict[int, _Run] = {}
    while True:
        for lane in range(LANES):
            task = None if lane in runs else next(tasks, None)
            if task is not None:
                runs[lane] = _Run(loop, lane, island, task, standard, options, detail)
        if not runs:
            return
        began_s = time.monotonic()
        loop.advance()
        spent_s = time.monotonic() - began_s
        for lane, run in list(runs.items()):
            try:
                run.attend(spent_s)
            except Stop as stop:
                del runs[lane]
                loop.end(lane)
                yield run.number, run.response(stop)


class _Run:
    """One run in its lane."""

    def __init__(
        self,
        loop: Loop,
        lane: int,
        island: Island,
        task: Task,
        standard: Standard,
        options: SimulationOptions,
        detail: bool,
    ) -> None:
        self.number = task.number
        self._loop = loop
        self._lane = lane
        self._island = island
        self._time_limit_s = options.time_limit_s
        self._spent_s = 0.0
        self._reclosed: list[tuple[int, float, float]] = []
        survivors = island.probes.survivors(task.event)
        self._armed = island.relays(task.armed.in_variant(task.variant, island.grid))
        self._shedding, self._blocks = loop.arm(lane, self._armed)
        self._protection = loop.runs.protection[lane]
        if len(self._protection):
            self._protection[:] = island.probes.protection
            self._protection["blocked"] |= ~survivors.protects
            self._armed.set_linked(self._protection)
        self._block_exports()

        self._clock = loop.begin(lane, island.switching.at_start(task.event, task.variant))
        loop.work.mass[island.speeds, lane] *= task.variant.inertia_scale
        scenario = task.event.scenario
        for unit in scenario.trip:
            self._stop_variables(island.switching.of_unit(unit))
        self._watch = Watch(island.probes, survivors, loop.first_sample, standard, options.horizon_s, scenario.then)
        self._watch.healthy_s = _moved_into(loop.runs.healthy_s[lane], self._watch.healthy_s)
        self._watch.first_rad = _moved_into(loop.runs.first_rad[lane], self._watch.first_rad)
        self._set_clock(options)

        self._detail = detail
        if detail:
            network = island.network
            self._power_kernels = network.power_kernels(unit_devices(network.assembly.system, survivors.units))
            self._watch.unit_mw.append(self._unit_mw(network.at_rest()))

    def _set_clock(self, options: SimulationOptions) -> None:
        clock = self._clock
        clock["nominal_hz"] = self._island.probes.nominal_hz
        clock["early_step_s"] = options.step_s
        clock["usual_step_s"] = options.step_s
        clock["late_step_s"] = late_step_s(options, self._armed.table, self._protection)
        # A study that states its late step gets no longer one.
        clock["longest_step_s"] = options.late_step_s or LONGEST_STEP_S
        clock["trip_step_s"] = trip_step_s(self._island.grid, options)
        clock["disturbed_s"] = DISTURBANCE_S
        clock["now_s"] = DISTURBANCE_S
        clock["late_from_s"] = DISTURBANCE_S + LATE_S
        self._set_next_stop()

    def _set_next_stop(self) -> None:
        self._clock["until_s"] = DISTURBANCE_S + min(self._watch.until_s, self._watch.next_loss_s)
        self._clock["arrived"] = False

    def attend(self, spent_s: float) -> None:
        """After the loop has run for this long: deal with whatever has stopped the lane. Raises Stop at the end."""
        self._spent_s += spent_s
        reason = self._loop.runs.reason[self._lane]
        out_of_time = self._spent_s > self._time_limit_s
        if reason == SOUND and not out_of_time:
            return
        self._loop.runs.reason[self._lane] = SOUND
        self._keep_samples()
        if reason in (steps.PROTECTION, steps.RESTORED):
            self._after_switching()
        elif reason == steps.NO_SOLUTION:
            raise self._watch.no_solution()
        elif reason == steps.NO_CONVERGENCE:
            raise self._watch.no_convergence("The compiled simulator", "its iterations do not converge")
        elif reason not in (SOUND, steps.ARRIVED, steps.SAMPLES_FULL):
            raise self._watch.breakdown(reason)
        if out_of_time:
            raise self._watch.stop(Ending.TIME_OUT, f"over {self._time_limit_s:g} s of computing")
        if self._clock["arrived"]:
            stop_s = min(self._watch.until_s, self._watch.next_loss_s)
            if stop_s == self._watch.next_loss_s:
                self._lose(self._watch.take_loss())
            if stop_s == self._watch.until_s:
                self._watch.go_on(self._shedding, self._protection)
            self._set_next_stop()

    def _lose(self, loss: LaterLoss) -> None:
        """The machines swing anew, so the steps are as short as at the start."""
        switching = self._island.switching
        switching.lose(self._loop.point.switches[:, self._lane], loss)
        for unit in loss.trip:
            self._stop_variables(switching.of_unit(unit))
        clock = self._clock
        clock["jump"] = True
        clock["stale"] = True
        clock["long_step_s"] = 0.0
        clock["calm_steps"] = 0
        clock["usual_step_s"] = min(clock["usual_step_s"], clock["early_step_s"])
        clock["late_from_s"] = clock["now_s"] + LATE_S

    def response(self, stop: Stop) -> Response:
        trips = self._armed.blocks.trips(self._shedding["opened_s"], self._reclosed)
        return self._watch.response(stop, trips, self._protection)

    def _keep_samples(self) -> None:
        times_s, samples = self._loop.take_samples(self._lane)
        self._watch.add(times_s, samples)
        if self._detail and len(times_s):
            self._watch.unit_mw.append(self._unit_mw(self._loop.point))

    def _unit_mw(self, point: Point) -> Array:
        drawn_pu = evaluated(self._power_kernels, point, len(self._watch.survivors.units))[:, self._lane]
        return -drawn_pu * self._island.grid.case.base_mva

    def _after_switching(self) -> None:
        now_s = float(self._clock["now_s"])
        self._reclosed += closed_at(self._shedding, now_s)
        tripped = np.flatnonzero(self._protection["opened_s"] == now_s)
        for relay in tripped.tolist():
            trip = self._island.switching.of_protection(relay)
            trip.lower(self._loop.point.switches[:, self._lane])
            self._stop_variables(trip)
        if len(tripped):
            self._block_exports()
            self._watch.after_protection(self._protection)

    def _stop_variables(self, trip: Trip) -> None:
        if len(trip.stopped):
            self._loop.stop_unknowns(self._lane, self._island.unknowns(trip.stopped))

    def _block_exports(self) -> None:
        if self._armed.block_export.any():
            exporting = self._island.switching.exporting(self._blocks, self._protection["opened_s"] < np.inf)
            self._shedding["blocked"] = self._armed.block_export & exporting


def _moved_into(place: Array, values: Array) -> Array:
    place[:] = values
    return place
