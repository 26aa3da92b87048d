"""Judge a response against a standard."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ufls_andes.model.grid import Array
from ufls_andes.model.response import (
    METER_SPIKE_S,
    OUTLOOK_S,
    STEADY_WINDOW_S,
    Ending,
    Response,
    outlook_weights,
    resample,
)
from ufls_andes.model.standard import FluxLimit, Standard

Status = Literal["pass", "fail", "inconclusive"]
Kind = Literal["under-frequency", "over-frequency", "band", "volts-per-hz"]

SETTLED_WINDOW_S = 5.0
SETTLED_DRIFT_HZ_PER_S = 0.005
_NOT_FREQUENCY_EVENTS = (Ending.VOLTAGE_COLLAPSE, Ending.LOST_SYNCHRONISM, Ending.NO_CONVERGENCE)
_SOUND_PU, _LASTING_S = 0.7, 0.5


@dataclass(frozen=True)
class Criterion:
    """How close one requirement came to being broken. A negative margin is a violation."""

    name: str
    margin: float
    unit: Literal["Hz", "s"]
    bus: str
    time_s: float
    kind: Kind
    side: Literal["low", "high"]
    """Whether a violation is a value too low or too high."""
    reached: float
    """The frequency there and then in Hz, or that bus's highest V/Hz in pu."""
    limit: float
    """In the unit of `reached`."""
    allowed_s: float = 0.0
    """How long in all V/Hz may exceed its limit."""

    def __str__(self) -> str:
        word = "misses" if self.margin < 0 else "clears"
        text = (
            f"{word} the {self.name} by {abs(self.margin):.3f} {self.unit} at bus {self.bus}, t = {self.time_s:.1f} s"
        )
        if self.margin >= 0:
            return text
        reached = f"{self.reached:.3f} Hz" if self.unit == "Hz" else f"up to {self.reached:.3f} pu"
        return f"{text} (too {self.side}: {reached})"


@dataclass(frozen=True)
class Verdict:
    status: Status
    reason: str
    criteria: tuple[Criterion, ...] = ()
    unsettled: bool = False
    """A pass whose trend would leave the band soon after the standard's time is up."""

    @property
    def tightest(self) -> Criterion | None:
        """The frequency criterion with the least margin."""
        return min((c for c in self.criteria if c.unit == "Hz"), key=lambda c: c.margin, default=None)


def worst(statuses: list[Status]) -> Status:
    """A fail outranks an inconclusive, and no evidence is no pass."""
    if "fail" in statuses:
        return "fail"
    return "pass" if statuses and "inconclusive" not in statuses else "inconclusive"


def judge(response: Response, standard: Standard) -> Verdict:
    found = criteria(response, standard)
    reasons = [str(c) for c in found if c.margin < 0]
    unsettled = False
    status: Status = "fail" if reasons or response.ending.unstable else "inconclusive"
    if not response.ending.finished:
        reasons.insert(0, f"{response.ending}: {response.detail}")
    elif not reasons and found and _is_final(response, standard):
        status, reasons = "pass", [str(Verdict("pass", "", found).tightest)]
        if response.ending is Ending.COMPLETE:
            ahead_hz = outlook_weights(response.times_s) @ response.judged_hz
            if unsettled := not standard.band_hz[0] <= ahead_hz.min() <= ahead_hz.max() <= standard.band_hz[1]:
                reasons.append(f"it has not settled: its trend would leave the band within {OUTLOOK_S:g} s more")
    elif not reasons:
        reasons = [f"the run ends unsettled after {response.times_s.max(initial=0):.1f} s"]
    if tripped := response.other_trips:
        more = f" and {len(tripped) - 1} more" if len(tripped) > 1 else ""
        reasons.append(f"protection trips {tripped[0][1]} at t = {tripped[0][0]:.1f} s{more}")
    return Verdict(status, "; ".join(reasons), found, unsettled)


def _is_final(response: Response, standard: Standard) -> bool:
    long_enough = response.times_s[-1] >= standard.duration_s - 1e-6
    return response.ending is Ending.SETTLED or (response.ending.finished and bool(long_enough))


def criteria(response: Response, standard: Standard) -> tuple[Criterion, ...]:
    seen = response.times_s >= METER_SPIKE_S - 1e-9
    if not seen.any():
        return ()
    times_s, hz = response.times_s[seen], response.judged_hz[seen]
    # A curve may jump between two samples, so look just before and just after each of its corners too.
    ends_s = [
        s.until_s + after_s for s in standard.lower[:-1] + standard.upper[:-1] for after_s in (0, 1e-6) if s.until_s
    ]
    corners_s = np.array(sorted(t_s for t_s in ends_s if times_s[0] < t_s < times_s[-1]))
    places = np.searchsorted(times_s, corners_s)
    hz = np.insert(hz, places, resample(times_s, hz, corners_s), axis=0)
    times_s = np.insert(times_s, places, corners_s)

    def least(name: str, kind: Kind, margins_hz: Array, first: int = 0) -> Criterion:
        # A sample that is no number must never count as within limits.
        margins_hz = np.nan_to_num(margins_hz[first:], nan=-np.inf)
        step, bus = np.unravel_index(np.argmin(margins_hz), margins_hz.shape)
        margin_hz, at_s, at_hz = (
            float(margins_hz[step, bus]),
            float(times_s[first + step]),
            float(hz[first + step, bus]),
        )
        high = at_hz > sum(standard.band_hz) / 2 if kind == "band" else kind == "over-frequency"
        limit_hz = at_hz + margin_hz if high else at_hz - margin_hz
        return Criterion(
            name, margin_hz, "Hz", response.buses[bus], at_s, kind, "high" if high else "low", at_hz, limit_hz
        )

    found = [
        least("under-frequency curve", "under-frequency", hz - standard.lower_hz(times_s)[:, None]),
        least("over-frequency curve", "over-frequency", standard.upper_hz(times_s)[:, None] - hz),
    ]
    if _is_final(response, standard):
        last = int(np.searchsorted(times_s, times_s[-1] - STEADY_WINDOW_S))
        low_hz, high_hz = standard.band_hz
        found.append(least("steady-state band", "band", np.minimum(hz - low_hz, high_hz - hz), last))
    if response.volts_per_hz_pu is not None and response.flux_buses and len(response.times_s) > 1:
        found += [_flux(response, response.volts_per_hz_pu, limit) for limit in standard.volts_per_hz]
    return tuple(found)


def time_above_s(times_s: Array, excess: Array) -> Array:
    """For each column, how long it has been positive by the end of each step, with crossings interpolated."""
    high, low = np.maximum(excess[:-1], excess[1:]), np.minimum(excess[:-1], excess[1:])
    share = np.where(low > 0, 1.0, np.clip(high / np.maximum(high - low, 1e-12), 0, 1))
    return np.cumsum(share * np.diff(times_s)[:, None], axis=0)


def _flux(response: Response, flux_pu: Array, limit: FluxLimit) -> Criterion:
    excess = np.nan_to_num(flux_pu, nan=99, posinf=99) - limit.pu
    above_s = time_above_s(response.times_s, excess)
    bus = int(np.argmax(above_s[-1] if above_s[-1].any() else excess.max(axis=0)))
    margin_s = limit.seconds - float(above_s[-1, bus])
    step = np.argmax(above_s[:, bus] > limit.seconds) + 1 if margin_s < 0 else np.argmax(excess[:, bus])
    name = f"{limit.pu:g} pu V/Hz limit"
    at_s, peak_pu = float(response.times_s[step]), float(flux_pu[:, bus].max())
    return Criterion(
        name, margin_s, "s", response.flux_buses[bus], at_s, "volts-per-hz", "high", peak_pu, limit.pu, limit.seconds
    )


def is_settled(times_s: Array, frequency_hz: Array, standard: Standard) -> bool:
    """Whether load-bus traces have been steady within the band for long enough to stop a run."""
    end_s = times_s[-1]
    if end_s < SETTLED_WINDOW_S:
        return False
    first = int(np.searchsorted(times_s, end_s - SETTLED_WINDOW_S, side="right")) - 1
    at_s, hz = times_s[first:], frequency_hz[first:]
    # The range, not a fitted slope: a slope is also zero at the turn of a slow swing.
    drift_hz_per_s = np.ptp(hz, axis=0).max() / (at_s[-1] - at_s[0])
    if not drift_hz_per_s < SETTLED_DRIFT_HZ_PER_S:
        return False
    # Even a permitted drift could leave the band before the standard's time is up; then keep running.
    last_slope = hz[-1] - hz[np.searchsorted(at_s, end_s - 1.0)]
    reach = np.vstack([hz, hz[-1] + last_slope * max(standard.duration_s - end_s, 0)])
    ahead_s = np.linspace(end_s, max(end_s, standard.duration_s), 100)
    low_hz = max(standard.band_hz[0], standard.lower_hz(ahead_s).max())
    high_hz = min(standard.band_hz[1], standard.upper_hz(ahead_s).min())
    return bool(low_hz <= reach.min() and reach.max() <= high_hz)


def is_frequency_event(response: Response, standard: Standard) -> bool:
    """A run that breaks down after the grid's frequency has left the curves is a failure of UFLS, and stays."""
    if response.ending not in _NOT_FREQUENCY_EVENTS:
        return True
    if not (seen := response.times_s >= METER_SPIKE_S).any():
        return False
    # The meters near a slipping machine or a sagging bus show anything, but only there, and not for long.
    times_s, hz = response.times_s[seen], np.median(response.judged_hz[seen], axis=1)
    sound = True if response.voltage_pu is None else response.voltage_pu[seen].min(axis=1) >= _SOUND_PU
    outside = (hz < standard.lower_hz(times_s)), (hz > standard.upper_hz(times_s))
    return any((side & sound).any() or np.diff(times_s) @ side[1:] >= _LASTING_S for side in outside)
