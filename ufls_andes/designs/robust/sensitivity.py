"""How each loss answers to shedding, from runs that shed a known share at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ufls_andes.designs.limits import Limits
from ufls_andes.model.grid import Array
from ufls_andes.model.request import Request
from ufls_andes.model.response import METER_SPIKE_S, STEADY_WINDOW_S, Response
from ufls_andes.model.scenario import Event
from ufls_andes.model.scheme import Relay, Scheme
from ufls_andes.standards.result import Simulate

LAG_STEP_S = 0.1
_PROBE_SHARE, _NEAR_SHARE = 0.02, 0.04
# The probe's relays pick up as soon as frequency has left nominal.
_PROBE_HZ = 0.01


def sample_times_s(duration_s: float) -> Array:
    """Close while the fast stages act, and wide later."""
    return np.concatenate([np.arange(25) / 5, np.arange(10, 20) / 2, np.linspace(10, duration_s, 51)])


@dataclass(frozen=True, eq=False)
class Sensitivity:
    step_hz_per_mw: Array
    """The rise in mean frequency, at each lag after one net MW is shed."""
    free_hz: Array
    """At the sample times, as if nothing were shed."""
    least: float
    """The least objective that this loss alone allows: an even share of the load, shed at once."""
    shed_mw: float
    """The net load that was shed where it was taken."""

    def holds_at(self, shed_mw: float, event: Event) -> bool:
        return abs(shed_mw - self.shed_mw) <= _NEAR_SHARE * event.demand_mw


def free_hz(response: Response, step_hz_per_mw: Array, times_s: Array) -> Array:
    """A run's mean frequency without the effect of its trips."""
    moves = [
        (t_s, sign * (t.gross_mw - t.der_mw))
        for t in response.trips
        for t_s, sign in ((t.time_s, 1), (t.restored_s, -1))
    ]
    at_s, mw = np.array(moves).reshape(-1, 2).T
    moments_s, moment = np.unique(at_s, return_inverse=True)
    lags_s = LAG_STEP_S * np.arange(len(step_hz_per_mw))
    # The meters spike at each switching, which is no part of the frequency.
    since_s = response.times_s - np.append(0, moments_s)[moments_s.searchsorted(response.times_s - 1e-6)]
    seen = np.flatnonzero((since_s >= METER_SPIKE_S / 2) | (response.times_s == 0))
    seen = seen[np.unique(response.times_s[seen].searchsorted(times_s).clip(max=len(seen) - 1))]
    at_s = response.times_s[seen]
    shed_hz = np.bincount(moment, mw, len(moments_s)) @ np.interp(at_s - moments_s[:, None], lags_s, step_hz_per_mw)
    return np.interp(times_s, at_s, response.judged_hz[seen, 0] - shed_hz)


def sensitivities(
    events: Sequence[Event], loads: Array, limits: Limits, simulate: Simulate, shed_mw: Sequence[float] = ()
) -> list[Sensitivity | None]:
    """Each is taken at `shed_mw`, or else where the loss just keeps the standard. It is None if the grid breaks down
    there. `loads` are the numbers of those that may be armed."""
    found: list[Sensitivity | None] = [None] * len(events)
    shares = {i: _first_share(event, loads, limits) for i, event in enumerate(events)}
    shares |= {i: float(np.clip(mw / _net_mw(events[i], loads), 0, 0.9)) for i, mw in enumerate(shed_mw)}
    for _ in range(1 if shed_mw else 2):
        probes = [(events[i], share + more) for i, share in shares.items() for more in (0, _PROBE_SHARE)]
        results = simulate([Request(event, _probe(event, loads, share, limits), "mean") for event, share in probes])
        again: dict[int, float] = {}
        for (i, share), less, more in zip(shares.items(), results[::2], results[1::2], strict=True):
            if less.response and more.response and less.metrics and more.metrics:
                found[i], needed = _between(less.response, more.response, events[i], loads, limits)
                again |= {i: needed} if abs(needed - share - _PROBE_SHARE / 2) > _NEAR_SHARE else {}
            elif found[i] is None:
                again[i] = min(events[i].lost_mw / _net_mw(events[i], loads), 0.9)
        shares = again
    return found


def by_place(
    event: Event, loads: Array, limits: Limits, simulate: Simulate, stress: Callable[[Response], float]
) -> Array:
    """For each load of the grid, how much a MW more shed in its zone raises `stress`."""
    grid, share = event.grid, _first_share(event, loads, limits)
    zones = np.array([grid.buses[grid.bus_index[load.bus]].cluster for load in grid.loads])
    even = _probe(event, loads, share, limits)
    probed = {zone: loads[zones[loads] == zone] for zone in np.unique(zones[loads])}
    more = [_probe(event, own, min(0.1, 1 - share), limits).relays for own in probed.values()]
    base, *others = simulate([Request(event, Scheme("probe", even.relays + relays), True) for relays in ((), *more)])
    found = np.zeros(len(zones))
    for zone, other in zip(probed, others, strict=True):
        if base.metrics and other.metrics and base.response and other.response and other.shed_mw > base.shed_mw:
            found[zones == zone] = (stress(other.response) - stress(base.response)) / (other.shed_mw - base.shed_mw)
    return found


def _net_mw(event: Event, loads: Array) -> float:
    return max(float((event.has_load * (event.grid.gross_mw - event.grid.der_mw))[loads].sum()), 1e-9)


def _first_share(event: Event, loads: Array, limits: Limits) -> float:
    grid, fall = event.grid, 1 - limits.standard.band_hz[0] / event.grid.nominal_hz
    governors_mw = fall * grid.case.base_mva * sum(grid.machines[i].gain_pu for i in event.survivors)
    return float(np.clip((event.lost_mw - governors_mw) / _net_mw(event, loads), 0, 0.9))


def _probe(event: Event, loads: Array, share: float, limits: Limits) -> Scheme:
    grid, options = event.grid, limits.options
    settings = grid.nominal_hz - _PROBE_HZ, share, options.pickup_s, options.breaker_s, "1"
    return Scheme("probe", tuple(Relay(grid.loads[i].idx, *settings) for i in loads if share))


def _between(less: Response, more: Response, event: Event, loads: Array, limits: Limits) -> tuple[Sensitivity, float]:
    """The sensitivity, and the least share of the loads that keeps the standard."""
    standard, grid = limits.standard, event.grid
    times_s, lags_s = sample_times_s(standard.duration_s), np.arange(0, standard.duration_s + 1, LAG_STEP_S)
    shed_s = float(np.mean([trip.time_s for trip in more.trips] or 0.0))
    more_mw, less_mw = (sum(trip.gross_mw - trip.der_mw for trip in run.trips) for run in (more, less))
    more_hz, less_hz = (np.interp(lags_s + shed_s, run.times_s, run.judged_hz[:, 0]) for run in (more, less))
    step = (more_hz - less_hz) / (more_mw - less_mw) if more_mw > less_mw else 0 * lags_s
    # The meters' spike is no part of the answer.
    spike = round(METER_SPIKE_S / LAG_STEP_S) + 1
    step[:spike] = np.linspace(0, step[spike], spike, endpoint=False)
    free = free_hz(less, step, times_s)

    shares = np.linspace(0, 0.9, 901)
    hz = free + np.outer(shares * _net_mw(event, loads), np.interp(times_s - shed_s, lags_s, step))
    edge_hz = np.where(times_s >= standard.duration_s - STEADY_WINDOW_S, standard.band_hz[0], 0)
    passes = (hz >= np.maximum(standard.lower_hz(times_s), edge_hz)).all(axis=1) | (shares == shares[-1])
    cost = shares * (event.has_load * limits.cost * grid.gross_mw)[loads].sum() / event.demand_mw
    apart_hz = np.abs(hz - grid.nominal_hz)
    objectives = limits.weighted_sum(apart_hz.max(axis=1), cost, apart_hz[:, -1])
    return Sensitivity(step, free, float(objectives[passes].min()), less_mw), float(shares[passes.argmax()])
