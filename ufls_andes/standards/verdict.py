"""Judge a response against a standard."""

from dataclasses import dataclass, replace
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

_NOT_FREQUENCY_EVENTS = (Ending.VOLTAGE_COLLAPSE, Ending.LOST_SYNCHRONISM, Ending.NO_CONVERGENCE)
_SOUND_PU, _LASTING_S = 0.7, 0.5


@dataclass(frozen=True, slots=True)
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
    sustained_pu: float = 0.0
    """The V/Hz that is exceeded for that long; the peak if no bus passes the limit. Unlike the margin, it is smooth."""

    def __str__(self) -> str:
        word = "misses" if self.margin < 0 else "clears"
        text = (
            f"{word} the {self.name} by {abs(self.margin):.3f} {self.unit} at bus {self.bus}, t = {self.time_s:.1f} s"
        )
        if self.margin >= 0:
            return text
        reached = f"{self.reached:.3f} Hz" if self.unit == "Hz" else f"up to {self.reached:.3f} pu"
        return f"{text} (too {self.side}: {reached})"


@dataclass(frozen=True, slots=True)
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
    response = _judged_part(response)
    found = criteria(response, standard)
    reasons = [str(c) for c in found if c.margin < 0]
    unsettled = False
    status: Status = "fail" if reasons or response.ending.unstable else "inconclusive"
    if reasons and not response.ending.unstable and (excuse := _too_high_before(response, standard, found)):
        status, reasons = "inconclusive", [excuse]
    if not response.ending.finished:
        reasons.insert(0, f"{response.ending}: {response.detail}")
    elif not reasons and found and _is_final(response, standard):
        status, reasons = "pass", [str(Verdict("pass", "", found).tightest)]
        ahead_hz = outlook_weights(response.times_s) @ response.judged_hz
        if unsettled := not standard.band_hz[0] <= ahead_hz.min() <= ahead_hz.max() <= standard.band_hz[1]:
            reasons.append(f"it has not settled: its trend would leave the band within {OUTLOOK_S:g} s more")
    elif not reasons:
        reasons = [f"the run ends unsettled after {response.times_s.max(initial=0):.1f} s"]
    if reached := _first_unmodelled(response):
        at_s, name = reached
        # What went wrong before the relay could act stands.
        if not any(criterion.margin < 0 and criterion.time_s <= at_s for criterion in found):
            reasons, status = reasons if status != "pass" else [], "inconclusive"
        reasons.insert(0, f"frequency reaches the setting of {name} at t = {at_s:.1f} s, a relay that we cannot model")
    for verb, trips in (("trips", response.other_trips), ("is still timing, and would trip", response.running_timers)):
        if trips:
            more = f" and {len(trips) - 1} more" if len(trips) > 1 else ""
            reasons.append(f"protection {verb} {trips[0][1]} at t = {trips[0][0]:.1f} s{more}")
    return Verdict(status, "; ".join(reasons), found, unsettled)


def _too_high_before(response: Response, standard: Standard, found: tuple[Criterion, ...]) -> str:
    """Why the misses say nothing about the relays, if all are of V/Hz at buses that started above the limit."""
    missed = [criterion for criterion in found if criterion.margin < 0]
    if response.volts_per_hz_pu is None or any(criterion.kind != "volts-per-hz" for criterion in missed):
        return ""
    flux_pu = response.volts_per_hz_pu
    for limit in standard.volts_per_hz:
        others_pu = np.where(flux_pu[0] > limit.pu, 0.0, flux_pu)
        if _flux(response, np.ascontiguousarray(others_pu.T), limit).margin < 0:
            return ""
    start_pu = flux_pu[0, response.flux_buses.index(missed[0].bus)]
    return (
        f"bus {missed[0].bus} is at {start_pu:.3f} pu before the event and stays above the {missed[0].name}, which is "
        "a fault of the operating point and not of the relays"
    )


def _first_unmodelled(response: Response) -> tuple[float, str] | None:
    """When a relay that the run lacks would first have picked up. At a bus with no trace, it sees the worst one."""
    if not response.unmodelled_relays or not (seen := response.times_s >= METER_SPIKE_S).any():
        return None
    times_s, hz, found = response.times_s[seen], response.frequency_hz[seen], []
    columns, extremes = {bus: i for i, bus in enumerate(response.buses)}, (hz.min(axis=1), hz.max(axis=1))
    for relay in response.unmodelled_relays:
        low_hz, high_hz = (hz[:, columns[relay.bus]],) * 2 if relay.bus in columns else extremes
        past = (low_hz < relay.under_hz) | (high_hz > relay.over_hz)
        # Counted from the last sample that was within the settings, so never too late.
        picked = past & (times_s - np.maximum.accumulate(np.where(past, 0.0, times_s)) >= relay.pickup_s)
        found += [(float(times_s[picked.argmax()]), relay.name)] if picked.any() else []
    return min(found, default=None)


def _judged_part(response: Response) -> Response:
    end = int(response.times_s.searchsorted(response.judged_s + 1e-6))
    if end == len(response.times_s):
        return response
    traces = {name: getattr(response, name) for name in ("times_s", "frequency_hz", "voltage_pu", "volts_per_hz_pu")}
    return replace(response, **{name: rows[:end] for name, rows in traces.items() if rows is not None})


def _is_final(response: Response, standard: Standard) -> bool:
    return response.ending.finished and bool(response.times_s[-1] >= standard.duration_s - 1e-6)


def criteria(response: Response, standard: Standard) -> tuple[Criterion, ...]:
    first = int(response.times_s.searchsorted(METER_SPIKE_S - 1e-9))
    if first == len(response.times_s):
        return ()
    sampled_s, hz = response.times_s[first:], response.judged_hz[first:]
    # A curve may jump between two samples, so look just before and just after each of its corners too.
    ends_s = [s.until_s for s in standard.lower[:-1] + standard.upper[:-1] if s.until_s]
    corners_s = [
        end_s + after_s for end_s in ends_s for after_s in (0, 1e-6) if sampled_s[0] < end_s < sampled_s[-1] - 1e-6
    ]
    times_s = np.sort(np.concatenate([sampled_s, corners_s]))
    by_bus = np.ascontiguousarray(hz.T)
    lowest_hz, highest_hz = (np.interp(times_s, sampled_s, edge) for edge in (by_bus.min(axis=0), by_bus.max(axis=0)))

    def least(name: str, kind: Kind, high: bool, limit_hz: Array | float, start: int = 0) -> Criterion:
        reached_hz = (highest_hz if high else lowest_hz)[start:]
        margins_hz = limit_hz - reached_hz if high else reached_hz - limit_hz
        step = int(margins_hz.argmin())  # A sample that is no number is the least, and counts as a miss.
        margin_hz, at_s, at_hz = float(margins_hz[step]), float(times_s[start + step]), float(reached_hz[step])
        row = resample(sampled_s, hz, np.array([at_s]))[0]
        bus, limit = response.buses[row.argmax() if high else row.argmin()], at_hz + (margin_hz if high else -margin_hz)
        margin_hz = -np.inf if np.isnan(margin_hz) else margin_hz
        return Criterion(name, margin_hz, "Hz", bus, at_s, kind, "high" if high else "low", at_hz, limit)

    found = [
        least("under-frequency curve", "under-frequency", False, standard.lower_hz(times_s)),
        least("over-frequency curve", "over-frequency", True, standard.upper_hz(times_s)),
    ]
    if _is_final(response, standard):
        # While a protection timer is followed past the standard's time, frequency must stay in the band.
        last = int(times_s.searchsorted(standard.duration_s - STEADY_WINDOW_S - 1e-6))
        edges = (least("steady-state band", "band", bool(high), standard.band_hz[high], last) for high in (0, 1))
        found.append(min(edges, key=lambda criterion: criterion.margin))
    if response.volts_per_hz_pu is not None and response.flux_buses and len(response.times_s) > 1:
        flux_pu = np.ascontiguousarray(response.volts_per_hz_pu.T)
        found += [_flux(response, flux_pu, limit) for limit in standard.volts_per_hz]
    return tuple(found)


def time_above_s(times_s: Array, excess: Array) -> Array:
    """For each column, how long it has been positive by the end of each step, with crossings interpolated."""
    high, low = np.maximum(excess[:-1], excess[1:]), np.minimum(excess[:-1], excess[1:])
    share = np.where(low > 0, 1.0, np.clip(high / np.maximum(high - low, 1e-12), 0, 1))
    return np.cumsum(share * np.diff(times_s)[:, None], axis=0)


def _flux(response: Response, flux_pu: Array, limit: FluxLimit) -> Criterion:
    """Cumulative time above the limit. `flux_pu` is bus by time."""
    peaks_pu = flux_pu.max(axis=1)
    bus = int(peaks_pu.argmax())
    margin_s, step, sustained_pu = limit.seconds, int(flux_pu[bus].argmax()), float(peaks_pu[bus])
    if len(over := np.flatnonzero(~(peaks_pu <= limit.pu))):
        excess = np.nan_to_num(flux_pu[over], nan=99, posinf=99) - limit.pu
        above_s = time_above_s(response.times_s, excess.T).T
        longest = int(above_s[:, -1].argmax())
        bus, margin_s = int(over[longest]), limit.seconds - float(above_s[longest, -1])
        step = int(np.argmax(above_s[longest] > limit.seconds) + 1 if margin_s < 0 else excess[longest].argmax())
        falling, spans_s = np.argsort(-excess, axis=1), np.gradient(response.times_s)
        place = np.minimum((spans_s[falling].cumsum(axis=1) < limit.seconds).sum(axis=1), len(spans_s) - 1)
        rows = np.arange(len(over))
        sustained_pu = limit.pu + float(excess[rows, falling[rows, place]].max())
    name, where, at_s = f"{limit.pu:g} pu V/Hz limit", response.flux_buses[bus], float(response.times_s[step])
    levels = float(peaks_pu[bus]), limit.pu, limit.seconds, sustained_pu
    return Criterion(name, margin_s, "s", where, at_s, "volts-per-hz", "high", *levels)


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
