"""How close a response comes to each limit on frequency and voltage."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ufls_andes.model.grid import Array
from ufls_andes.model.response import METER_SPIKE_S, STEADY_WINDOW_S, Response, resample
from ufls_andes.model.standard import Standard

Kind = Literal["under-frequency", "over-frequency", "band", "volts-per-hz", "voltage"]
Side = Literal["low", "high"]

# Under this, motors stall and contactors drop out, so the load models no longer hold.
LOWEST_FINAL_PU = 0.8
_VOLTAGE_FLOOR = f"{LOWEST_FINAL_PU:g} pu floor of the final voltage"
_INSTANT_S = 1e-6


@dataclass(frozen=True, slots=True)
class Criterion:
    """How close one requirement came to being broken. A negative margin is a violation."""

    name: str
    margin: float
    unit: Literal["Hz", "s", "pu"]
    bus: str
    time_s: float
    kind: Kind
    side: Side
    """Whether a violation is a value too low or too high."""
    reached: float
    """The frequency in Hz or the voltage in pu there and then, or that bus's highest V/Hz in pu."""
    limit: float
    """In the unit of `reached`."""
    allowed_s: float = 0.0
    """How long in all V/Hz may exceed its limit."""
    sustained_pu: float = 0.0
    """The V/Hz that is exceeded for that long; the peak if no bus passes the limit. Unlike the margin, it is smooth."""

    def __str__(self) -> str:
        verb = "misses" if self.margin < 0 else "clears"
        amount = f"{abs(self.margin):.3f} {self.unit}"
        text = f"{verb} the {self.name} by {amount} at bus {self.bus}, t = {self.time_s:.1f} s"
        if self.margin >= 0:
            return text
        reached = f"up to {self.reached:.3f} pu" if self.kind == "volts-per-hz" else f"{self.reached:.3f} {self.unit}"
        return f"{text} (too {self.side}: {reached})"


def curve_criteria(response: Response, standard: Standard) -> list[Criterion]:
    """The under- and over-frequency curves, from the end of the meters' first spike."""
    judged = slice(response.first_sample(METER_SPIKE_S), response.samples_until(response.judged_s))
    sampled_s = response.times_s[judged]
    if not len(sampled_s):
        return []
    # A curve may jump between two samples, so look just before and just after each of its corners too.
    ends_s = (segment.until_s or np.inf for segment in standard.lower + standard.upper)
    corners_s = [end_s for end_s in ends_s if sampled_s[0] < end_s < sampled_s[-1] - _INSTANT_S]
    times_s = np.concatenate([sampled_s, corners_s, np.add(corners_s, _INSTANT_S)])
    times_s.sort()
    lowest_hz = np.interp(times_s, response.times_s, response.lowest_hz)
    highest_hz = np.interp(times_s, response.times_s, response.highest_hz)
    under = _closest(times_s, lowest_hz, lowest_hz - standard.lower_hz(times_s))
    over = _closest(times_s, highest_hz, standard.upper_hz(times_s) - highest_hz)
    return [
        _frequency_criterion(response, "under-frequency curve", "under-frequency", "low", under),
        _frequency_criterion(response, "over-frequency curve", "over-frequency", "high", over),
    ]


def final_samples(response: Response, standard: Standard) -> Array:
    """The samples at which a run must be steady: from the last second of the standard's time until the standard
    ceases to apply, and the last second of a run that went on. There are none in a run that broke off sooner."""
    count = len(response.times_s)
    if not count or response.times_s[-1] < standard.duration_s - _INSTANT_S:
        return np.arange(0)
    judged = response.samples_until(response.judged_s)
    samples = np.arange(response.first_sample(standard.duration_s - STEADY_WINDOW_S), judged)
    if judged < count and response.ending.finished:
        last_second = np.arange(response.first_sample(response.times_s[-1] - STEADY_WINDOW_S), count)
        return np.concatenate([samples, last_second])
    return samples


def band_criterion(response: Response, standard: Standard, samples: Array) -> Criterion:
    times_s = response.times_s[samples]
    lowest_hz = response.lowest_hz[samples]
    highest_hz = response.highest_hz[samples]
    low = _closest(times_s, lowest_hz, lowest_hz - standard.band_hz[0])
    high = _closest(times_s, highest_hz, standard.band_hz[1] - highest_hz)
    if high.margin < low.margin:
        return _frequency_criterion(response, "steady-state band", "band", "high", high)
    return _frequency_criterion(response, "steady-state band", "band", "low", low)


def voltage_criteria(response: Response, samples: Array) -> list[Criterion]:
    """The lowest final voltage of the load buses that did not start too low. A prediction has no voltages."""
    if response.voltage_pu is None:
        return []
    buses = np.flatnonzero(response.voltage_pu[0] >= LOWEST_FINAL_PU)
    if not len(buses):
        return []
    final_pu = response.voltage_pu[samples][:, buses]
    row, column = divmod(int(final_pu.argmin()), len(buses))
    lowest_pu = float(final_pu[row, column])
    criterion = Criterion(
        name=_VOLTAGE_FLOOR,
        margin=-np.inf if math.isnan(lowest_pu) else lowest_pu - LOWEST_FINAL_PU,
        unit="pu",
        bus=response.buses[buses[column]],
        time_s=float(response.times_s[samples[row]]),
        kind="voltage",
        side="low",
        reached=lowest_pu,
        limit=LOWEST_FINAL_PU,
    )
    return [criterion]


@dataclass(slots=True)
class _Closest:
    time_s: float
    reached_hz: float
    margin: float


def _closest(times_s: Array, reached_hz: Array, margins_hz: Array) -> _Closest:
    """A sample that is no number is the closest, and counts as a miss."""
    step = margins_hz.argmin()
    margin_hz = float(margins_hz[step])
    return _Closest(float(times_s[step]), float(reached_hz[step]), -np.inf if math.isnan(margin_hz) else margin_hz)


def _frequency_criterion(response: Response, name: str, kind: Kind, side: Side, closest: _Closest) -> Criterion:
    after = response.first_sample(closest.time_s)
    by_bus_hz = response.judged_hz[after]
    if response.times_s[after] > closest.time_s:
        by_bus_hz = resample(response.times_s, response.judged_hz, np.array([closest.time_s]))[0]
    if side == "low":
        bus = response.buses[by_bus_hz.argmin()]
        limit_hz = closest.reached_hz - closest.margin
    else:
        bus = response.buses[by_bus_hz.argmax()]
        limit_hz = closest.reached_hz + closest.margin
    return Criterion(name, closest.margin, "Hz", bus, closest.time_s, kind, side, closest.reached_hz, limit_hz)
