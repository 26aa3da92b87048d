"""What both simulators do after each step: record the traces, notice a breakdown, and decide when the run may end."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ufls_andes.jit import jit
from ufls_andes.model.grid import Array
from ufls_andes.model.relay import due_s
from ufls_andes.model.response import Ending, Response, Trips
from ufls_andes.model.standard import Standard
from ufls_andes.simulation.following import FOLLOW_S as FOLLOW_S
from ufls_andes.simulation.following import Following, Timers
from ufls_andes.simulation.system import DISTURBANCE_S, Probes

COLLAPSE_PU, COLLAPSE_S = 0.5, 1.0
RUNAWAY_SHARE = 0.1
# No stable swing opens the rotor angles by this much, and a machine that slips once may lock in again short of 2 pi.
SLIP_RAD = 1.5 * np.pi
SOUND, LOW_VOLTAGE, SLIP, RUNAWAY = range(4)
_FIRST_ROWS = 1024


class Traces(NamedTuple):
    meters: Array
    volts: Array
    rotors: Array
    flux_volts: Array
    flux_speeds: Array
    first_rad: Array
    running: Array
    healthy_s: Array
    filled: Array
    times_s: Array
    frequency_hz: Array
    voltage_pu: Array
    volts_per_hz_pu: Array


@jit
def record(traces: Traces, now_s: float, z: Array, nominal_hz: float) -> int:
    """Add a sample, and say whether the grid has broken down."""
    row, meters, volts, healthy_s = traces.filled[0], traces.meters, traces.volts, traces.healthy_s
    hz, voltage_pu, flux_pu = traces.frequency_hz, traces.voltage_pu, traces.volts_per_hz_pu
    traces.filled[0], traces.times_s[row] = row + 1, now_s
    for i in range(len(meters)):
        hz[row, i] = z[meters[i]] * nominal_hz
    for i in range(len(traces.flux_volts)):
        flux_pu[row, i] = z[traces.flux_volts[i]] / z[traces.flux_speeds[i]]
    total_pu, longest_s = 0.0, 0.0
    for i in range(len(volts)):
        voltage_pu[row, i] = z[volts[i]]
        total_pu += z[meters[i]]
        if z[volts[i]] >= COLLAPSE_PU:
            healthy_s[i] = now_s
        longest_s = max(longest_s, now_s - healthy_s[i])
    behind, ahead = np.inf, -np.inf
    for i in range(len(traces.rotors)):
        if traces.running[i]:
            moved = z[traces.rotors[i]] - traces.first_rad[i]
            behind, ahead = min(behind, moved), max(ahead, moved)
    if longest_s >= COLLAPSE_S:
        return LOW_VOLTAGE
    if ahead - behind > SLIP_RAD:
        return SLIP
    # The meter at a collapsing bus shows anything.
    return RUNAWAY if now_s > 1 and longest_s == 0 and abs(total_pu / len(volts) - 1) > RUNAWAY_SHARE else SOUND


class Stop(Exception):
    def __init__(self, ending: Ending, detail: str = "") -> None:
        self.ending, self.detail = ending, detail


def _timers(relays: Array) -> Timers:
    moved_s = np.concatenate([relays["opened_s"], relays["closed_s"]])
    switched_s = float(moved_s[moved_s < np.inf].max(initial=-np.inf))
    return Timers(due_s(relays) - DISTURBANCE_S, switched_s - DISTURBANCE_S)


class Watch:
    """One run. `z` holds the unknowns at the start. Relay tables are on the simulator's clock."""

    def __init__(self, probes: Probes, z: Array, standard: Standard, horizon_s: float) -> None:
        self.probes, self.nominal_hz = probes, probes.event.grid.nominal_hz
        self.following = Following(standard, horizon_s)
        self.unit_mw: list[Array] = []
        """In a run in detail, the simulator adds the power of `probes.units` at each sample."""
        self._waiting: tuple[tuple[float, str], ...] = ()
        self.traces = Traces(
            *(probes.meters, probes.volts, probes.rotors, probes.flux_volts, probes.flux_speeds),
            z[probes.rotors],
            np.ones(len(probes.rotors), dtype=bool),
            np.zeros(len(probes.volts)),
            np.zeros(1, dtype=np.int64),
            np.empty(_FIRST_ROWS),
            np.empty((_FIRST_ROWS, len(probes.meters))),
            np.empty((_FIRST_ROWS, len(probes.volts)), dtype=np.float32),
            np.empty((_FIRST_ROWS, len(probes.flux_volts))),
        )

    def make_room(self) -> None:
        if self.traces.filled[0] == len(self.traces.times_s):
            self.traces = Traces(*self.traces[:-4], *(np.concatenate([rows, rows]) for rows in self.traces[-4:]))

    @property
    def now_s(self) -> float:
        return float(self.traces.times_s[self.traces.filled[0] - 1]) if self.traces.filled[0] else 0.0

    def stop(self, ending: Ending, what: str) -> Stop:
        return Stop(ending, f"{what} at t = {self.now_s:.2f} s")

    def check(self, state: int, z: Array) -> None:
        """Raise Stop for a breakdown that `record` found."""
        traces, probes = self.traces, self.probes
        if state == LOW_VOLTAGE:
            bus = probes.buses[int(traces.healthy_s.argmin())]
            raise self.stop(Ending.VOLTAGE_COLLAPSE, f"bus {bus} under {COLLAPSE_PU} pu for {COLLAPSE_S:g} s")
        if state == SLIP:
            moved = (z[traces.rotors] - traces.first_rad)[traces.running]
            slipped = np.flatnonzero(traces.running)[np.argmax(np.abs(moved - np.median(moved)))]
            raise self.stop(Ending.LOST_SYNCHRONISM, f"{probes.machines[slipped]} slips a pole")
        if state == RUNAWAY:
            middle_hz = traces.frequency_hz[traces.filled[0] - 1, : len(traces.volts)].mean()
            raise self.stop(Ending.FREQUENCY_COLLAPSE, f"frequency reaches {middle_hz:.1f} Hz")

    def no_convergence(self, who: str, why: str) -> Stop:
        detail = f"{who} stopped at t = {self.now_s:.2f} s ({why})"
        if count := self.traces.filled[0]:
            volts = self.traces.voltage_pu[count - 1]
            detail += f"; the lowest voltage was {volts.min():.2f} pu, at bus {self.probes.buses[volts.argmin()]}"
        return Stop(Ending.NO_CONVERGENCE, detail)

    def after_protection(self, is_running: Callable[[str], bool]) -> None:
        self.traces.running[:] = [is_running(machine) for machine in self.probes.machines]
        if not self.traces.running.any():
            raise self.stop(Ending.FREQUENCY_COLLAPSE, "protection tripped the last machine")

    def go_on(self, shedding: Array, protection: Array) -> None:
        """At `until_s`: move it on, or raise Stop."""
        timers = _timers(shedding), _timers(protection[self.probes.protects])
        if not self.following.goes_on(*self._judged_hz(), *timers):
            self._waiting = self._named(due_s(protection) - DISTURBANCE_S)
            raise Stop(Ending.COMPLETE)

    @property
    def until_s(self) -> float:
        return self.following.until_s

    def _judged_hz(self) -> tuple[Array, Array]:
        count = self.traces.filled[0]
        return self.traces.times_s[:count], self.traces.frequency_hz[:count, : len(self.traces.volts)]

    def _named(self, times_s: Array) -> tuple[tuple[float, str], ...]:
        protected = self.probes.protected
        return tuple(sorted((float(times_s[i]), n) for i in np.flatnonzero(np.isfinite(times_s)) for n in protected[i]))

    def response(self, stop: Stop, trips: Trips, protection: Array) -> Response:
        traces, probes, count = self.traces, self.probes, self.traces.filled[0]
        return Response(
            nominal_hz=self.nominal_hz,
            demand_mw=probes.demand_mw,
            times_s=traces.times_s[:count],
            buses=probes.buses,
            load_buses=len(probes.volts),
            frequency_hz=traces.frequency_hz[:count],
            trips=trips,
            ending=stop.ending,
            detail=stop.detail,
            voltage_pu=traces.voltage_pu[:count],
            flux_buses=probes.flux_buses,
            volts_per_hz_pu=traces.volts_per_hz_pu[:count],
            other_trips=self._named(protection["opened_s"] - DISTURBANCE_S),
            judged_s=self.following.judged_s,
            figures_s=self.following.figures_s(*self._judged_hz()) if stop.ending.finished else 0.0,
            running_timers=self._waiting,
            unmodelled_relays=probes.event.unmodelled_relays,
            units=tuple(unit.idx for unit in probes.units) if self.unit_mw else (),
            unit_mw=np.array(self.unit_mw) if self.unit_mw else None,
        )
