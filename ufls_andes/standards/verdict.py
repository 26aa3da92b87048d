"""Judge a response against a standard."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ufls_andes.model.response import METER_SPIKE_S, Ending, Response
from ufls_andes.model.standard import Standard
from ufls_andes.standards.criteria import (
    Criterion,
    band_criterion,
    curve_criteria,
    final_samples,
    voltage_criteria,
)
from ufls_andes.standards.flux import only_where_it_started_too_high, volts_per_hz_criteria
from ufls_andes.standards.settling import trends

Status = Literal["pass", "fail", "inconclusive"]

_NOT_FREQUENCY_EVENTS = (Ending.VOLTAGE_COLLAPSE, Ending.LOST_SYNCHRONISM, Ending.NO_CONVERGENCE)
# The meters near a slipping machine or a sagging bus show anything, but only there, and not for long. So a frequency
# outside the curves is believed if no load bus is under this voltage, or if it lasts this long.
_SOUND_PU = 0.7
_LASTING_S = 0.5


@dataclass(frozen=True, slots=True)
class Verdict:
    status: Status
    reason: str
    criteria: Iterable[Criterion] = ()
    unsettled: bool = False
    """It met every limit, but was still heading out of the band when it could be followed no longer. It is no pass."""

    @property
    def tightest(self) -> Criterion | None:
        """The frequency criterion with the least margin."""
        return _tightest(self.criteria)


def worst(statuses: list[Status]) -> Status:
    """A fail outranks an inconclusive, and no evidence is no pass."""
    if "fail" in statuses:
        return "fail"
    return "pass" if statuses and "inconclusive" not in statuses else "inconclusive"


def judge(response: Response, standard: Standard) -> Verdict:
    verdict = _by_criteria(response, standard)
    if response.unmodelled_relays:
        verdict = _with_unmodelled_relays(verdict, response)
    remarks = _protection_remarks(response)
    return replace(verdict, reason="; ".join([verdict.reason, *remarks])) if remarks else verdict


def criteria(response: Response, standard: Standard) -> tuple[Criterion, ...]:
    """Those that the run has come far enough to show."""
    curves = curve_criteria(response, standard)
    if not curves:
        return ()
    volts_per_hz = volts_per_hz_criteria(response, standard)
    final = final_samples(response, standard)
    if not len(final):
        return (*curves, *volts_per_hz)
    return (*curves, band_criterion(response, standard, final), *volts_per_hz, *voltage_criteria(response, final))


def _tightest(limits: Iterable[Criterion]) -> Criterion | None:
    return min((c for c in limits if c.unit == "Hz"), key=lambda c: c.margin, default=None)


def _by_criteria(response: Response, standard: Standard) -> Verdict:
    limits = criteria(response, standard)
    missed = [criterion for criterion in limits if criterion.margin < 0]
    breakdown = [] if response.ending.finished else [f"{response.ending}: {response.detail}"]
    if missed and not response.ending.unstable:
        excuse = _too_high_before(response, standard, missed)
        if excuse:
            return Verdict("inconclusive", "; ".join([*breakdown, excuse]), limits)
    if missed or response.ending.unstable:
        return Verdict("fail", "; ".join([*breakdown, *map(str, missed)]), limits)
    if breakdown:
        return Verdict("inconclusive", breakdown[0], limits)
    end_s = response.times_s.max(initial=0)
    if not any(criterion.kind == "band" for criterion in limits):
        return Verdict("inconclusive", f"the run ends unsettled after {end_s:.1f} s", limits)
    edges = trends(response.times_s, response.judged_hz, standard.band_hz, response.switched_s)
    if any(edge.heading_out for edge in edges):
        reason = f"it has not settled after {end_s:.0f} s: frequency is still heading out of the band"
        return Verdict("inconclusive", reason, limits, unsettled=True)
    return Verdict("pass", str(_tightest(limits)), limits)


def _too_high_before(response: Response, standard: Standard, missed: list[Criterion]) -> str:
    """Why the misses say nothing about the relays, if all are of V/Hz at buses that started above the limit."""
    if response.volts_per_hz_pu is None or any(criterion.kind != "volts-per-hz" for criterion in missed):
        return ""
    if not only_where_it_started_too_high(response, standard):
        return ""
    start_pu = response.volts_per_hz_pu[0, response.flux_buses.index(missed[0].bus)]
    return (
        f"bus {missed[0].bus} is at {start_pu:.3f} pu before the event and stays above the {missed[0].name}, which is "
        "a fault of the operating point and not of the relays"
    )


def _with_unmodelled_relays(verdict: Verdict, response: Response) -> Verdict:
    """A run says nothing of what follows the pickup of a relay that it lacks. What went wrong before stands."""
    pickups = _unmodelled_pickups(response)
    if not pickups:
        return verdict
    at_s, name = min(pickups)
    reason = f"frequency reaches the setting of {name} at t = {at_s:.1f} s, a relay that we cannot model"
    if verdict.status != "pass":
        reason += f"; {verdict.reason}"
    missed_before = any(criterion.margin < 0 and criterion.time_s <= at_s for criterion in verdict.criteria)
    return replace(verdict, status=verdict.status if missed_before else "inconclusive", reason=reason)


def _unmodelled_pickups(response: Response) -> list[tuple[float, str]]:
    """When each relay that the run lacks would first have picked up. At a bus with no trace, it sees the worst one."""
    first = response.first_sample(METER_SPIKE_S)
    times_s = response.times_s[first:]
    hz = response.frequency_hz[first:]
    columns = {bus: i for i, bus in enumerate(response.buses)}
    lowest_hz = hz.min(axis=1)
    highest_hz = hz.max(axis=1)
    pickups = []
    for relay in response.unmodelled_relays:
        if relay.bus in columns:
            at_bus_hz = hz[:, columns[relay.bus]]
            past = (at_bus_hz < relay.under_hz) | (at_bus_hz > relay.over_hz)
        else:
            past = (lowest_hz < relay.under_hz) | (highest_hz > relay.over_hz)
        # Counted from the last sample that was within the settings, so never too late.
        within_s = np.maximum.accumulate(np.where(past, 0.0, times_s))
        picked_up = past & (times_s - within_s >= relay.pickup_s)
        if picked_up.any():
            pickups.append((float(times_s[picked_up.argmax()]), relay.name))
    return pickups


def _protection_remarks(response: Response) -> list[str]:
    remarks = []
    for verb, trips in (("trips", response.other_trips), ("is still timing, and would trip", response.running_timers)):
        if trips:
            at_s, name = trips[0]
            more = f" and {len(trips) - 1} more" if len(trips) > 1 else ""
            remarks.append(f"protection {verb} {name} at t = {at_s:.1f} s{more}")
    return remarks


def is_frequency_event(response: Response, standard: Standard) -> bool:
    """A run that breaks down after the grid's frequency has left the curves is a failure of UFLS, and stays."""
    if response.ending not in _NOT_FREQUENCY_EVENTS:
        return True
    first = response.first_sample(METER_SPIKE_S)
    times_s = response.times_s[first:]
    if not len(times_s):
        return False
    hz = np.median(response.judged_hz[first:], axis=1)
    sound = True if response.voltage_pu is None else response.voltage_pu[first:].min(axis=1) >= _SOUND_PU
    for outside in (hz < standard.lower_hz(times_s), hz > standard.upper_hz(times_s)):
        if (outside & sound).any() or np.diff(times_s) @ outside[1:] >= _LASTING_S:
            return True
    return False
