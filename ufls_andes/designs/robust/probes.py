"""What a MW is worth in each part of the grid, and how soon it must be shed, from runs that shed a little more."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from ufls_andes.designs.robust.anchors import METER_LAG_S
from ufls_andes.designs.robust.blocks import Blocks
from ufls_andes.designs.robust.troubles import Trouble
from ufls_andes.model.contingency import Contingency
from ufls_andes.model.grid import Array
from ufls_andes.model.response import Response
from ufls_andes.model.scheme import Relay, Scheme
from ufls_andes.runs.table import Assess, Run

Trace = Callable[[Response], Array]

# A probe of a steady state picks up as soon as frequency has left nominal, so that no threshold blurs what it shows. It
# sheds this share of the island's demand more in one place.
_UNDER_NOMINAL_HZ = 0.01
_MORE_SHARE = 0.005
_MOST_OF_A_LOAD = 0.45
_SAMPLES = 50
# Frequency, and with it the governors and the flows, takes about this long to answer a breaker in full.
_ANSWER_S = 3.5

# A run on the brink magnifies every change, so its probes are smaller.
_MORE_SHARE_ON_THE_BRINK = 0.001
# In its last moments a breakdown drags every bus down, so it is looked at this long before its end, or this share.
_BEFORE_THE_END_S = 0.3
_BEFORE_THE_END_SHARE = 0.1
# The moments at which it is probed, as shares of its time.
_MOMENTS = np.array([0.1, 0.25, 0.4, 0.55, 0.7, 0.85])
# A fitted ramp's end and length are among these shares of that time. A shorter one would lie between two probes.
_RAMP_SHARES = np.linspace(1, 0.2, 17)
# No place is believed to be worth more than this many times the median.
_MOST_TIMES_MEDIAN = 2.0

# A good design sheds about this share of what the baseline does, so relief is measured there, over so many seconds.
_OF_BASELINE_SHED = 0.7
_RELIEF_SPAN_S = 20.0
# A few runs say little of all the others, so this share of the difference between places is believed, up to this much.
_BELIEVED = 0.8
_MOST_APART = 0.4


class Remedy(NamedTuple):
    """Where and when shedding helps against a trouble."""

    worth_per_mw: Array
    """By load, for a gross MW."""
    until_share: float
    """Of the trouble's time. Load that is shed later does not help."""
    ramp_share: float
    """Load that is shed this much earlier still helps in full."""


def timing(opens_s: Array, until_s: Array | float, ramp_s: Array | float) -> Array:
    """How much a breaker that opens then counts, from 0 to 1."""
    return np.clip((until_s - opens_s) / ramp_s, 0, 1)


def remedy_for(run: Run, trouble: Trouble, blocks: Blocks, assess: Assess) -> Remedy:
    if trouble.cause == "breakdown":
        return _for_breakdown(run, trouble, blocks, assess)
    contingency = run.contingency
    grid = contingency.condition.grid
    ramp_share = min(_ANSWER_S / trouble.at_s, 1.0)
    if trouble.cause == "protection":
        return Remedy(contingency.event.has_load * (1 - grid.der_mw / grid.gross_mw), 1.0, ramp_share)

    shed_share = run.result.shed_mw / contingency.balance.demand_mw
    prober = _Prober(contingency, blocks, assess, trouble.bus)
    return Remedy(prober.steady_effect(shed_share, _better_pu(trouble), _ANSWER_S), 1.0, ramp_share)


def _for_breakdown(run: Run, trouble: Trouble, blocks: Blocks, assess: Assess) -> Remedy:
    """Just before it, every change shows as a sooner or later sag. So the probes add to the very trips that failed,
    with real relays: some places see the frequency fall sooner than others."""
    exact_relays = replace(run.contingency.variant, offset_hz=0.0, failing_share=0.0, failing_draw=0)
    prober = _Prober(run.contingency.with_variant(exact_relays), blocks, assess, trouble.bus, _trips_by_the_clock(run))
    assert run.result.response is not None
    options = blocks.limits.options
    by_place = [prober.spread_over(place, _MORE_SHARE_ON_THE_BRINK) for place in prober.places]
    even = prober.spread_over(prober.armable, _MORE_SHARE_ON_THE_BRINK)
    probes = [
        prober.scheme(extra, blocks.limits.high_hz[0], options.pickup_s, options.breaker_s)
        for extra in (0 * even, *by_place)
    ]
    probes += [prober.scheme(even, prober.at_once_hz, share * trouble.at_s, 0.0) for share in _MOMENTS]
    gains_pu = prober.gains(probes, _better_pu(trouble), _last_sound_s(run.result.response), span_s=0.0)

    worth_per_mw = prober.per_mw(gains_pu[: len(by_place)], by_place)
    usual = np.median(np.abs(worth_per_mw[prober.armable])) if by_place else 0.0
    if usual:
        worth_per_mw = np.clip(worth_per_mw / usual, -_MOST_TIMES_MEDIAN, _MOST_TIMES_MEDIAN)
    else:
        worth_per_mw = 1.0 * prober.armable
    return Remedy(worth_per_mw, *ramp_through(gains_pu[len(by_place) :]))


def _trips_by_the_clock(run: Run) -> Scheme:
    """Relays that repeat the run's trips whatever else is shed, which would otherwise delay them."""
    assert run.result.response is not None
    grid = run.contingency.condition.grid
    at_once_hz = grid.nominal_hz - _UNDER_NOMINAL_HZ
    relays = []
    for trip in run.result.response.breakers:
        load = grid.loads[grid.load_index[trip.load]]
        if trip.restored_s == np.inf:
            fraction = trip.gross_mw / load.gross_mw
            relays.append(Relay(trip.load, at_once_hz, fraction, max(trip.time_s - METER_LAG_S, 0.0), 0.0))
    return Scheme("probe", tuple(relays))


def ramp_through(gains: Array) -> tuple[float, float]:
    """The end and the length of the `timing` that is most like these gains, at `_MOMENTS`."""
    ramps = [(float(until), float(ramp)) for until, ramp in product(_RAMP_SHARES, repeat=2) if ramp <= until]

    def likeness(ramp: tuple[float, float]) -> float:
        shape = timing(_MOMENTS, *ramp)
        return float(shape @ gains / np.linalg.norm(shape))

    return max(ramps, key=likeness)


def where_it_sags(response: Response) -> str:
    """The load bus whose voltage has fallen furthest as a breakdown sets in."""
    assert response.voltage_pu is not None
    sample = response.first_sample(_last_sound_s(response))
    return response.buses[int((response.voltage_pu[sample] / response.voltage_pu[0]).argmin())]


def _last_sound_s(response: Response) -> float:
    end_s = float(response.times_s.max(initial=0))
    return end_s - min(_BEFORE_THE_END_S, _BEFORE_THE_END_SHARE * end_s)


def _better_pu(trouble: Trouble) -> Trace:
    def trace(response: Response) -> Array:
        assert response.voltage_pu is not None and response.volts_per_hz_pu is not None
        if trouble.cause == "volts-per-hz":
            return -response.volts_per_hz_pu[:, response.flux_buses.index(trouble.bus)]
        return response.voltage_pu[:, response.buses.index(trouble.bus)]

    return trace


def relief_by_load(baseline_runs: Sequence[Run], blocks: Blocks, assess: Assess) -> Array:
    """How much a net MW shed at each load raises the frequency, beside the mean. Places differ by a fifth or so: in the
    losses that they save, and in how far the voltage rises and lets the other loads take more."""
    ratios = []
    for run in baseline_runs:
        contingency = run.contingency
        grid = contingency.condition.grid
        shed_share = _OF_BASELINE_SHED * run.result.shed_mw / contingency.balance.demand_mw
        effect = _Prober(contingency, blocks, assess).steady_effect(shed_share, _mean_hz, _RELIEF_SPAN_S)

        cluster = np.array([grid.buses[grid.bus_index[load.bus]].cluster for load in grid.loads])
        probed = effect != 0
        gross_mw = np.bincount(cluster, probed * grid.gross_mw)[cluster]
        net_mw = np.bincount(cluster, probed * (grid.gross_mw - grid.der_mw))[cluster]
        probed &= net_mw > 0
        per_net_mw = effect[probed] * gross_mw[probed] / net_mw[probed]
        if probed.any() and (mean := np.average(per_net_mw, weights=grid.gross_mw[probed])) > 0:
            ratios.append(np.full(len(effect), np.nan))
            ratios[-1][probed] = per_net_mw / mean

    apart = np.array(ratios).reshape(-1, len(blocks.limits.grid.loads)).clip(1 - _MOST_APART, 1 + _MOST_APART) - 1
    return 1 + _BELIEVED * np.nansum(apart, axis=0) / np.isfinite(apart).sum(axis=0).clip(1)


def _mean_hz(response: Response) -> Array:
    return response.judged_hz.mean(axis=1)


class _Prober:
    """Runs of one contingency that shed more than `base` does. The loads at `bus` are a place by themselves."""

    def __init__(
        self, contingency: Contingency, blocks: Blocks, assess: Assess, bus: str = "", base: Scheme | None = None
    ) -> None:
        self._contingency = contingency
        self._grid = grid = contingency.condition.grid
        self._options = blocks.limits.options
        self._duration_s = blocks.limits.standard.duration_s
        self._assess = assess
        self.at_once_hz = grid.nominal_hz - _UNDER_NOMINAL_HZ

        self._base = base.relays if base else ()
        taken = np.bincount(base.load_numbers(grid), base.column("fraction"), len(grid.loads)) if base else 0.0
        self._free = np.clip(1 - taken, 0, _MOST_OF_A_LOAD)

        self.armable = np.isin(np.arange(len(grid.loads)), blocks.load) & contingency.event.has_load
        cluster = np.array([grid.buses[grid.bus_index[load.bus]].cluster for load in grid.loads])
        cluster[[load.bus == bus for load in grid.loads]] = -1
        self.places = [self.armable & (cluster == number) for number in np.unique(cluster[self.armable])]

    def spread_over(self, loads: Array, share: float) -> Array:
        """The fraction of each load that makes this share of the island's demand."""
        fraction = share * self._contingency.balance.demand_mw / max(float(self._grid.gross_mw[loads].sum()), 1e-9)
        return loads * np.minimum(fraction, self._free)

    def scheme(self, fractions: Array, threshold_hz: float, pickup_s: float, breaker_s: float) -> Scheme:
        """Every probe has as many relays, so that the same ones fail in a variant."""
        relays = (
            Relay(self._grid.loads[i].idx, float(threshold_hz), float(fractions[i]), float(pickup_s), breaker_s)
            for i in np.flatnonzero(self.armable)
        )
        return Scheme("probe", (*self._base, *relays))

    def gains(self, probes: Sequence[Scheme], trace: Trace, until_s: float, span_s: float) -> Array:
        """By how much each further probe raises the trace above the first one's, in the last span that all reach."""
        runs = self._assess(product(probes, [self._contingency]), keep="traces")
        responses = [run.result.response for run in runs if run.result.response]
        until_s = min(until_s, *map(_last_sound_s, responses))
        if until_s <= 0:
            return np.zeros(len(probes) - 1)
        at_s = np.linspace(max(until_s - span_s, 0), until_s, _SAMPLES)
        means = np.array([np.interp(at_s, response.times_s, trace(response)).mean() for response in responses])
        return means[1:] - means[0]

    def per_mw(self, gains: Array, extras: Sequence[Array]) -> Array:
        """By load, from a gain for each place; 0 where nothing can be shed."""
        effect = np.zeros(len(self._grid.loads))
        for place, extra, gain in zip(self.places, extras, gains, strict=True):
            effect[place] = gain / max(float(extra @ self._grid.gross_mw), 1e-9)
        return effect

    def steady_effect(self, shed_share: float, trace: Trace, span_s: float) -> Array:
        """For each load, how much the trace's mean over the last span rises for each gross MW shed there. Every probe
        also sheds `shed_share` of the island's demand evenly."""
        even = self.spread_over(self.armable, shed_share)
        extras = [self.spread_over(place, _MORE_SHARE) for place in self.places]
        delays_s = self._options.pickup_s, self._options.breaker_s
        probes = [self.scheme(even + extra, self.at_once_hz, *delays_s) for extra in (0 * even, *extras)]
        return self.per_mw(self.gains(probes, trace, self._duration_s, span_s), extras)
