"""What a grid did after a disturbance, in a simulation or a prediction. Time runs from the disturbance."""

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from ufls_andes.model.grid import Array, UnmodelledRelay

# A frequency meter differentiates the voltage angle, so the disturbance's angle jump reads as a spike.
METER_SPIKE_S = 0.3
STEADY_WINDOW_S = 1.0
OUTLOOK_S, _TREND_S = 30.0, 10.0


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
    trips: tuple[Trip, ...] = ()
    ending: Ending = Ending.COMPLETE
    detail: str = ""
    voltage_pu: Array | None = None
    flux_buses: tuple[str, ...] = ()
    """Generator buses and the high sides of their step-up transformers."""
    volts_per_hz_pu: Array | None = None
    other_trips: tuple[tuple[float, str], ...] = field(default=())
    """Generators and DER that their own protection tripped, with the time."""
    judged_s: float = float("inf")
    """The standard applies up to here. Only a long horizon runs further."""
    running_timers: tuple[tuple[float, str], ...] = ()
    """Protection that was still counting then, with the time at which it would trip."""
    unmodelled_relays: tuple[UnmodelledRelay, ...] = ()
    """Those of the case that lie in the island."""

    @property
    def judged_hz(self) -> Array:
        return self.frequency_hz[:, : self.load_buses]

    def averaged(self) -> "Response":
        """Only the mean and the lowest frequency of the load buses."""
        hz = np.column_stack([self.judged_hz.mean(axis=1), self.judged_hz.min(axis=1)])
        return Response(
            self.nominal_hz, self.demand_mw, self.times_s.copy(), ("mean", "lowest"), 2, hz, self.trips, self.ending
        )

    def shed(self, until_s: float) -> tuple[Trip, ...]:
        """The breakers that stood open when the most load was off. One that restoration lets trip again counts once."""
        trips = [trip for trip in self.trips if trip.time_s <= until_s]
        if all(trip.restored_s == np.inf for trip in trips):
            return tuple(trips)
        moments_s = sorted({trip.restored_s for trip in trips} | {float("inf")})
        standing = (tuple(t for t in trips if t.time_s < at_s <= t.restored_s) for at_s in moments_s)
        return max(standing, key=lambda off: (sum(trip.gross_mw for trip in off), len(off)))

    def metrics(self, horizon_s: float) -> Metrics | None:
        """The figures at `horizon_s`, or None for a run that broke off."""
        if not self.ending.finished:
            return None
        end_s = min(horizon_s, float(self.times_s[-1]))
        first, last, end = self.times_s.searchsorted(
            [METER_SPIKE_S - 1e-9, end_s - STEADY_WINDOW_S - 1e-9, end_s + 1e-9]
        )
        lowest_hz, highest_hz = self.frequency_hz[first:end].min(axis=0), self.frequency_hz[first:end].max(axis=0)
        window = slice(max(last - 1, 0), end + 1)
        offset_hz = window_weights(self.times_s[window], end_s) @ (self.frequency_hz[window] - self.nominal_hz)
        volts_pu = np.full(1, np.nan) if self.voltage_pu is None else self.voltage_pu[last:end]
        return Metrics(
            nadir_hz=float(lowest_hz[: self.load_buses].min()),
            tls_percent=100 * sum(t.gross_mw for t in self.shed(end_s)) / self.demand_mw,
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
    spans_s = np.diff(np.clip(times_s, end_s - STEADY_WINDOW_S, end_s))
    weights = np.append(spans_s, 0) + np.append(0, spans_s)
    if not weights.any():
        weights[np.abs(times_s - end_s).argmin()] = 1
    return weights / weights.sum()


def outlook_weights(times_s: Array) -> Array:
    """Weights that carry a trace `OUTLOOK_S` past its end, along its trend over the last 10 s."""
    last, earlier = (window_weights(times_s, times_s[-1] - back_s) for back_s in (0, _TREND_S))
    return last + (last - earlier) * OUTLOOK_S / _TREND_S


def resample(times_s: Array, values: Array, at_s: Array) -> Array:
    """Interpolate along the first axis, holding the end values."""
    place = np.interp(at_s, times_s, np.arange(len(times_s)))
    low = place.astype(int)
    high = np.minimum(low + 1, len(times_s) - 1)
    share = (place - low).reshape(-1, *[1] * (values.ndim - 1))
    return values[low] * (1 - share) + values[high] * share
