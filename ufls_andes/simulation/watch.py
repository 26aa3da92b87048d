"""What both simulators do with their samples: keep the traces, name a breakdown, and end the run."""

from collections.abc import Sequence

import numpy as np

from ufls_andes.model.grid import Array
from ufls_andes.model.relay import due_s, spent
from ufls_andes.model.response import Ending, Response, Trips
from ufls_andes.model.scenario import LaterLoss
from ufls_andes.model.standard import Standard
from ufls_andes.simulation import health
from ufls_andes.simulation.following import NO_TIMERS, Following, Timers
from ufls_andes.simulation.probes import Probes, Survivors
from ufls_andes.simulation.timing import DISTURBANCE_S

# If the network loses its solution when the rotors have moved this far apart, it is they that have torn it.
_SLIPPING_RAD = 2 * np.pi / 3


class Stop(Exception):
    def __init__(self, ending: Ending, detail: str = "") -> None:
        self.ending = ending
        self.detail = detail


class Watch:
    """One run, from its first sample. Relay tables are on the simulator's clock, and all other times run from the
    disturbance."""

    def __init__(
        self,
        probes: Probes,
        survivors: Survivors,
        first_sample: Array,
        standard: Standard,
        horizon_s: float,
        later: Sequence[LaterLoss] = (),
    ) -> None:
        """`survivors` are those of t = 0, and `later` the scenario's losses that are still to come."""
        self.probes = probes
        self.survivors = survivors
        self.following = Following(standard, horizon_s)
        self.healthy_s = np.zeros(probes.columns.load_buses)
        self.first_rad = np.where(survivors.running, self._rotor_angles(first_sample), np.nan)
        """These two are for `check_health`."""
        self.unit_mw: list[Array] = []
        """In a run in detail, the simulator adds the surviving units' power at each sample."""
        self.speed_columns = survivors.speed_columns
        self._coming = list(later)
        self._losses_s: list[float] = []
        self._lost_s: dict[str, float] = {}
        """When a later loss took each of its units."""
        self._running_timers: tuple[tuple[float, str], ...] = ()
        # Each trace is kept in pieces, as the samples come.
        self._times_s: list[Array] = []
        self._frequency_hz: list[Array] = []
        self._voltage_pu: list[Array] = []
        self._volts_per_hz_pu: list[Array] = []
        self.add(np.zeros(1), first_sample[None])

    @property
    def until_s(self) -> float:
        return self.following.until_s

    @property
    def next_loss_s(self) -> float:
        return self._coming[0].at_s if self._coming else np.inf

    @property
    def now_s(self) -> float:
        return float(self._times_s[-1][-1])

    def add(self, times_s: Array, samples: Array) -> None:
        if not len(times_s):
            return
        self._last_sample = samples[-1].copy()
        self._times_s.append(times_s.copy())
        self._frequency_hz.append(samples[:, : len(self.probes.metered)] * self.probes.nominal_hz)
        self._voltage_pu.append(self._load_volts(samples).astype(np.float32))
        volts_pu = samples.take(self.survivors.volts_columns, axis=1)
        self._volts_per_hz_pu.append(volts_pu / samples.take(self.speed_columns, axis=1))

    def stop(self, ending: Ending, what: str) -> Stop:
        return Stop(ending, f"{what} at t = {self.now_s:.2f} s")

    def breakdown(self, kind: int) -> Stop:
        """For what `check_health` found in the last sample."""
        if kind == health.LOW_VOLTAGE:
            bus = self.probes.metered[int(self.healthy_s.argmin())]
            what = f"bus {bus} under {health.COLLAPSE_PU} pu for {health.COLLAPSE_S:g} s"
            return self.stop(Ending.VOLTAGE_COLLAPSE, what)
        if kind == health.SLIP:
            return self.stop(Ending.LOST_SYNCHRONISM, f"{self._furthest_machine()} slips a pole")
        mean_hz = self._last_sample[: self.probes.columns.load_buses].mean() * self.probes.nominal_hz
        return self.stop(Ending.FREQUENCY_COLLAPSE, f"frequency reaches {mean_hz:.1f} Hz")

    def no_solution(self) -> Stop:
        """For a network whose equations have no solution beyond the last sample: it cannot carry the power."""
        moved_rad = self._rotor_angles(self._last_sample) - self.first_rad
        if np.nanmax(moved_rad) - np.nanmin(moved_rad) > _SLIPPING_RAD:
            return self.stop(Ending.LOST_SYNCHRONISM, f"{self._furthest_machine()} pulls out of step")
        if self.now_s == 0:
            return Stop(Ending.VOLTAGE_COLLAPSE, "the network has no solution once the disturbance strikes")
        detail = f"the network has no solution after t = {self.now_s:.2f} s; {self._lowest_voltage()}"
        return Stop(Ending.VOLTAGE_COLLAPSE, detail)

    def no_convergence(self, who: str, why: str) -> Stop:
        return Stop(Ending.NO_CONVERGENCE, f"{who} stopped at t = {self.now_s:.2f} s ({why}); {self._lowest_voltage()}")

    def after_protection(self, protection: Array) -> None:
        """Cease to watch the machines that have tripped. Raises Stop if none is left."""
        protection["blocked"] |= spent(self.probes.targets, protection)
        opened = np.flatnonzero((protection["opened_s"] < np.inf) & ~self.probes.on_shunt)
        self._forget({name for relay in opened for name in self.survivors.protected[relay]})

    def take_loss(self) -> LaterLoss:
        """At `next_loss_s`: the loss that the simulator is to make. Raises Stop if it leaves no machine."""
        loss = self._coming.pop(0)
        self._losses_s.append(loss.at_s)
        self._lost_s |= dict.fromkeys(loss.trip, loss.at_s)
        self._forget(set(loss.trip))
        return loss

    def _forget(self, tripped: set[str]) -> None:
        machines = self.probes.machines
        self.first_rad[[machine.idx in tripped for machine in machines]] = np.nan
        running = [machines[i] for i in np.flatnonzero(~np.isnan(self.first_rad))]
        if not running:
            raise self.stop(Ending.FREQUENCY_COLLAPSE, "protection tripped the last machine")
        # A tripped machine's speed stands still, and is no bus's frequency.
        speed_column = self.probes.speed_column
        heaviest = max(running, key=lambda machine: machine.inertia_s)
        stopped = np.isin(self.speed_columns, [speed_column[name] for name in tripped if name in speed_column])
        self.speed_columns = np.where(stopped, speed_column[heaviest.idx], self.speed_columns)

    def go_on(self, shedding: Array, protection: Array) -> None:
        """At `until_s`: move it on, or raise Stop."""
        protection_timers = NO_TIMERS
        if len(protection):
            protection_timers = _timers(protection[self._still_protects(protection) & ~self.probes.on_shunt])
            # A shunt is followed as load is: it does not lengthen the time that the standard judges.
            shedding = np.concatenate([shedding, protection[self.survivors.protects & self.probes.on_shunt]])
        if self._coming or self._losses_s:
            # A later loss is waited for, and followed, as a trip by protection is.
            switched_s = max([protection_timers.switched_s, *self._losses_s])
            protection_timers = Timers(np.append(protection_timers.due_s, self.next_loss_s), switched_s)
        if not self.following.goes_on(*self._judged_hz(), _timers(shedding), protection_timers):
            if len(protection):
                self._running_timers = self._generation(due_s(protection))
            raise Stop(Ending.COMPLETE)

    def _still_protects(self, protection: Array) -> Array:
        """Which relays have tripped, or have something left to trip."""
        if not self._lost_s:
            return self.survivors.protects
        acts_s = protection["opened_s"] - DISTURBANCE_S
        named = zip(self.survivors.protected, acts_s, strict=True)
        return np.array([any(self._ran_at(name, at_s) for name in names) for names, at_s in named])

    def _ran_at(self, name: str, time_s: float) -> bool:
        return time_s <= self._lost_s.get(name, np.inf)

    def response(self, stop: Stop, trips: Trips, protection: Array) -> Response:
        return Response(
            nominal_hz=self.probes.nominal_hz,
            demand_mw=self.probes.demand_mw,
            times_s=_joined(self._times_s),
            buses=self.probes.metered,
            load_buses=self.probes.columns.load_buses,
            frequency_hz=_joined(self._frequency_hz),
            trips=trips,
            ending=stop.ending,
            detail=stop.detail,
            voltage_pu=_joined(self._voltage_pu),
            flux_buses=self.survivors.volts_per_hz_buses,
            volts_per_hz_pu=_joined(self._volts_per_hz_pu),
            other_trips=self._generation(protection["opened_s"]) if len(protection) else (),
            shunt_trips=self._named(protection["opened_s"], self.probes.on_shunt) if len(protection) else (),
            later_losses_s=tuple(self._losses_s),
            judged_s=self.following.judged_s,
            figures_s=self.following.figures_s(*self._judged_hz()) if stop.ending.finished else 0.0,
            running_timers=self._running_timers,
            unmodelled_relays=self.probes.unmodelled_relays,
            units=tuple(unit.idx for unit in self.survivors.units) if self.unit_mw else (),
            unit_mw=np.array(self.unit_mw) if self.unit_mw else None,
        )

    def _judged_hz(self) -> tuple[Array, Array]:
        return _joined(self._times_s), _joined(self._frequency_hz)[:, : self.probes.columns.load_buses]

    def _load_volts(self, samples: Array) -> Array:
        columns = self.probes.columns
        return samples[..., columns.first_volts : columns.first_volts + columns.load_buses]

    def _rotor_angles(self, sample: Array) -> Array:
        first = self.probes.columns.first_rotor
        return sample[first : first + len(self.probes.machines)]

    def _furthest_machine(self) -> str:
        moved_rad = self._rotor_angles(self._last_sample) - self.first_rad
        return self.probes.machines[np.nanargmax(np.abs(moved_rad - np.nanmedian(moved_rad)))].idx

    def _lowest_voltage(self) -> str:
        volts_pu = self._load_volts(self._last_sample)
        return f"the lowest voltage was {volts_pu.min():.2f} pu, at bus {self.probes.metered[volts_pu.argmin()]}"

    def _generation(self, times_s: Array) -> tuple[tuple[float, str], ...]:
        """As `_named`, of generators and DER. One with several relays comes once, with the earliest."""
        first_s: dict[str, float] = {}
        for time_s, name in self._named(times_s, ~self.probes.on_shunt):
            if self._ran_at(name, time_s):
                first_s.setdefault(name, time_s)
        return tuple((time_s, name) for name, time_s in first_s.items())

    def _named(self, times_s: Array, among: Array) -> tuple[tuple[float, str], ...]:
        """From a time on the simulator's clock for each FreqTrip, what those with a finite one switch, and when."""
        relays = np.flatnonzero((times_s < np.inf) & among)
        named = ((float(times_s[i]) - DISTURBANCE_S, name) for i in relays for name in self.survivors.protected[i])
        return tuple(sorted(named))


def _joined(pieces: list[Array]) -> Array:
    """The whole trace, which also takes the pieces' place."""
    if len(pieces) > 1:
        pieces[:] = [np.concatenate(pieces)]
    return pieces[0]


def _timers(relays: Array) -> Timers:
    moved_s = np.concatenate([relays["opened_s"], relays["closed_s"]])
    switched_s = float(moved_s[moved_s < np.inf].max(initial=-np.inf))
    return Timers(due_s(relays) - DISTURBANCE_S, switched_s - DISTURBANCE_S)
