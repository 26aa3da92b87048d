"""What a grid did after a disturbance, in a simulation or a prediction. Time runs from the disturbance."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from enum import StrEnum
from functools import cached_property
from typing import Any

import numpy as np

from ufls_andes.model.grid import Array, UnmodelledRelay

# A frequency meter differentiates the voltage angle, so the disturbance's angle jump reads as a spike.
METER_SPIKE_S = 0.3
STEADY_WINDOW_S = 1.0
_INSTANT_S = 1e-7


class Ending(StrEnum):
    COMPLETE = "complete"
    LOST_SYNCHRONISM = "lost synchronism"
    VOLTAGE_COLLAPSE = "voltage collapse"
    FREQUENCY_COLLAPSE = "frequency collapse"
    NO_CONVERGENCE = "no convergence"
    TIME_OUT = "time-out"
    CRASH = "crash"

    @property
    def finished(self) -> bool:
        return self is Ending.COMPLETE

    @property
    def unstable(self) -> bool:
        return self in (Ending.LOST_SYNCHRONISM, Ending.VOLTAGE_COLLAPSE, Ending.FREQUENCY_COLLAPSE)


@dataclass(frozen=True)
class Trip:
    """A breaker that opened."""

    load: str
    stage: str
    time_s: float
    gross_mw: float
    der_mw: float
    restored_s: float = float("inf")


@dataclass(frozen=True, eq=False)
class Trips(Sequence[Trip]):
    """Breakers that opened, as an array for each field of Trip. It also reads as a sequence of Trips, which is slow
    where there are thousands."""

    load: Array
    stage: Array
    time_s: Array
    gross_mw: Array
    der_mw: Array
    restored_s: Array

    @classmethod
    def of(cls, trips: Iterable[Trip]) -> "Trips":
        if isinstance(trips, Trips):
            return trips
        trips = list(trips)
        return cls(
            load=np.array([trip.load for trip in trips], dtype=str),
            stage=np.array([trip.stage for trip in trips], dtype=str),
            time_s=np.array([trip.time_s for trip in trips], dtype=float),
            gross_mw=np.array([trip.gross_mw for trip in trips], dtype=float),
            der_mw=np.array([trip.der_mw for trip in trips], dtype=float),
            restored_s=np.array([trip.restored_s for trip in trips], dtype=float),
        )

    @property
    def _columns(self) -> tuple[Array, ...]:
        return self.load, self.stage, self.time_s, self.gross_mw, self.der_mw, self.restored_s

    def __len__(self) -> int:
        return len(self.time_s)

    def __iter__(self) -> Iterator[Trip]:
        return map(Trip, *(column.tolist() for column in self._columns))

    def __getitem__(self, which: Any) -> Any:
        """One Trip for a number; Trips for a slice, a mask or an array of numbers."""
        if isinstance(which, int | np.integer):
            return Trip(*(column[which].item() for column in self._columns))
        return Trips(*(column[which] for column in self._columns))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)

    @property
    def stages(self) -> tuple[str, ...]:
        """The names of the stages that these belong to, with "2" before "10"."""
        return tuple(sorted(set(self.stage.tolist()), key=lambda name: (len(name), name)))

    def by_stage(self) -> "Trips":
        """A row for each stage and moment, in order of time, with the MW summed over its loads and no load named."""
        if not len(self):
            return self
        ordered = self[np.lexsort((self.restored_s, self.stage, self.time_s))]
        begins = np.zeros(len(self), dtype=bool)
        begins[0] = True
        for column in (ordered.time_s, ordered.stage, ordered.restored_s):
            begins[1:] |= column[1:] != column[:-1]
        firsts = np.flatnonzero(begins)
        return replace(
            ordered[firsts],
            load=np.full(len(firsts), ""),
            gross_mw=np.add.reduceat(ordered.gross_mw, firsts),
            der_mw=np.add.reduceat(ordered.der_mw, firsts),
        )

    def most_open(self, until_s: float) -> "Trips":
        """Those that stood open when the most load was off. One that restoration lets trip again counts once."""
        opened = self if self.time_s.max(initial=0) <= until_s else self[self.time_s <= until_s]
        if opened.restored_s.min(initial=np.inf) == np.inf:
            return opened
        # The most is off just before a breaker closes, or at the end.
        moments_s = np.union1d(opened.restored_s, [np.inf])
        standing = (opened[(opened.time_s < at_s) & (at_s <= opened.restored_s)] for at_s in moments_s)
        return max(standing, key=lambda trips: (trips.gross_mw.sum(), len(trips)))


@dataclass(frozen=True, slots=True)
class Metrics:
    nadir_hz: float
    tls_percent: float
    steady_state_deviation_hz: float
    mean_peak_hz: float
    """Each bus's largest deviation, averaged over buses: the first term of the paper's objective."""
    mean_offset_hz: float
    """Each bus's absolute final deviation, averaged over buses: its third term."""
    peak_hz: float = float("nan")
    voltage_min_pu: float = float("nan")
    """Over the load buses, in the last second. A prediction has no voltages."""
    voltage_max_pu: float = float("nan")


@dataclass(frozen=True, eq=False)
class Response:
    """Traces, as time by bus. The first `load_buses` columns are the load buses, which are the ones judged."""

    nominal_hz: float
    demand_mw: float
    times_s: Array
    buses: tuple[str, ...]
    load_buses: int
    frequency_hz: Array
    trips: Sequence[Trip] = ()
    """In order of time. `breakers` has the same as arrays."""
    ending: Ending = Ending.COMPLETE
    detail: str = ""
    voltage_pu: Array | None = None
    flux_buses: tuple[str, ...] = ()
    """Generator buses and the high sides of their step-up transformers."""
    volts_per_hz_pu: Array | None = None
    other_trips: tuple[tuple[float, str], ...] = ()
    """Generators and DER that their own protection tripped, with the time."""
    shunt_trips: tuple[tuple[float, str], ...] = ()
    """Capacitors and reactors that a relay opened or closed, with the time."""
    later_losses_s: tuple[float, ...] = ()
    """When the scenario's later parts acted."""
    judged_s: float = float("inf")
    """The standard applies up to here. A run goes further for a long horizon, or to see where it settles."""
    figures_s: float = 0.0
    """The figures are taken here if it is later than the horizon, as in a run that was followed."""
    running_timers: tuple[tuple[float, str], ...] = ()
    """Protection that was still counting then, with the time at which it would trip."""
    unmodelled_relays: tuple[UnmodelledRelay, ...] = ()
    """Those of the case that lie in the island."""
    units: tuple[str, ...] = ()
    """The machines and plants that the event leaves running in the island. Only a run in detail has them."""
    unit_mw: Array | None = None
    """Their electrical power, as time by unit."""

    @cached_property
    def breakers(self) -> Trips:
        return Trips.of(self.trips)

    @property
    def judged_hz(self) -> Array:
        return self.frequency_hz[:, : self.load_buses]

    @cached_property
    def lowest_hz(self) -> Array:
        """Over the load buses, at each time."""
        return self.judged_hz.min(axis=1)

    @cached_property
    def highest_hz(self) -> Array:
        return self.judged_hz.max(axis=1)

    @property
    def switched_s(self) -> float:
        """When a breaker last moved."""
        opened_s = self.breakers.time_s
        closed_s = self.breakers.restored_s[self.breakers.restored_s < np.inf]
        others_s = [at_s for at_s, _ in (*self.other_trips, *self.shunt_trips)]
        return max(opened_s.max(initial=0), closed_s.max(initial=0), *others_s, *self.later_losses_s)

    def __getstate__(self) -> dict[str, Any]:
        """Without the cached properties."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def first_sample(self, from_s: float) -> int:
        return int(self.times_s.searchsorted(from_s - _INSTANT_S))

    def samples_until(self, until_s: float) -> int:
        return int(self.times_s.searchsorted(until_s + _INSTANT_S))

    def averaged(self) -> "Response":
        """Only the mean and the lowest frequency of the load buses."""
        return Response(
            nominal_hz=self.nominal_hz,
            demand_mw=self.demand_mw,
            times_s=self.times_s.copy(),
            buses=("mean", "lowest"),
            load_buses=2,
            frequency_hz=np.column_stack([self.judged_hz.mean(axis=1), self.lowest_hz]),
            trips=self.trips,
            ending=self.ending,
            judged_s=self.judged_s,
            figures_s=self.figures_s,
        )

    def shed(self, horizon_s: float) -> Trips:
        """The breakers that the figures count as load shed."""
        return self.breakers.most_open(max(horizon_s, self.figures_s))

    def metrics(self, horizon_s: float) -> Metrics | None:
        """The figures at `horizon_s` or `figures_s`, whichever is later. A run that broke off has none."""
        if not self.ending.finished:
            return None
        end_s = min(max(horizon_s, self.figures_s), float(self.times_s[-1]))
        end = self.samples_until(end_s)
        after_spike_hz = self.frequency_hz[self.first_sample(METER_SPIKE_S) : end]
        lowest_hz = after_spike_hz.min(axis=0)
        highest_hz = after_spike_hz.max(axis=0)
        last_second = self.first_sample(end_s - STEADY_WINDOW_S)
        window = slice(max(last_second - 1, 0), end + 1)
        offset_hz = window_weights(self.times_s[window], end_s) @ (self.frequency_hz[window] - self.nominal_hz)
        volts_pu = np.full(1, np.nan) if self.voltage_pu is None else self.voltage_pu[last_second:end]
        return Metrics(
            nadir_hz=float(lowest_hz[: self.load_buses].min()),
            tls_percent=100 * float(self.shed(end_s).gross_mw.sum()) / self.demand_mw,
            steady_state_deviation_hz=float(offset_hz[: self.load_buses].mean()),
            mean_peak_hz=float(np.maximum(highest_hz - self.nominal_hz, self.nominal_hz - lowest_hz).mean()),
            mean_offset_hz=float(np.abs(offset_hz).mean()),
            peak_hz=float(highest_hz[: self.load_buses].max()),
            voltage_min_pu=float(volts_pu.min()),
            voltage_max_pu=float(volts_pu.max()),
        )


def window_weights(times_s: Array, end_s: float) -> Array:
    """Weights that average a trace over the second before `end_s`, however unevenly it is sampled. A trace that
    spans none of it gives its nearest point."""
    within_s = np.minimum(np.maximum(times_s, end_s - STEADY_WINDOW_S), end_s)
    spans_s = within_s[1:] - within_s[:-1]
    weights = np.zeros(len(times_s))
    weights[:-1] += spans_s
    weights[1:] += spans_s
    if not weights.any():
        weights[np.abs(times_s - end_s).argmin()] = 1
    return weights / weights.sum()


def resample(times_s: Array, values: Array, at_s: Array) -> Array:
    """Interpolate along the first axis, holding the end values."""
    place = np.interp(at_s, times_s, np.arange(len(times_s)))
    low = place.astype(int)
    high = np.minimum(low + 1, len(times_s) - 1)
    share = (place - low).reshape(-1, *[1] * (values.ndim - 1))
    return values[low] * (1 - share) + values[high] * share
