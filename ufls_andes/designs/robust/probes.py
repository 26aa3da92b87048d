"""What a MW is worth in each part of the grid, from runs that shed a little more there."""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

from ufls_andes.designs.robust.blocks import Blocks
from ufls_andes.model.contingency import Contingency
from ufls_andes.model.grid import Array
from ufls_andes.model.response import Response
from ufls_andes.model.scheme import Relay, Scheme
from ufls_andes.runs.table import Assess, Run

# In its last moments a breakdown drags every bus down, so it is looked at this long before its end.
BEFORE_THE_END_S = 0.5

# A probe's relays pick up as soon as frequency has left nominal, so that no threshold blurs what it shows. It sheds
# this share of the island's demand more in one place.
_UNDER_NOMINAL_HZ = 0.01
_MORE_SHARE = 0.005
_MOST_OF_A_LOAD = 0.45
_SAMPLES = 50

# A good design sheds about this share of what the baseline does, so relief is measured there, over so many seconds.
_OF_BASELINE_SHED = 0.7
_RELIEF_SPAN_S = 20.0
# A few runs say little of all the others, so this share of the difference between places is believed, up to this much.
_BELIEVED = 0.8
_MOST_APART = 0.4


def effect_by_load(
    contingency: Contingency,
    shed_share: float,
    trace: Callable[[Response], Array],
    span_s: tuple[float, float],
    blocks: Blocks,
    assess: Assess,
    bus: str = "",
) -> Array:
    """For each load, how much the trace's mean over a span of time rises for each gross MW shed there; 0 where
    nothing can be shed. Every probe also sheds `shed_share` of the island's demand evenly. The loads at `bus` are
    probed by themselves."""
    grid = contingency.condition.grid
    armable = np.isin(np.arange(len(grid.loads)), blocks.load) & contingency.event.has_load
    cluster = np.array([grid.buses[grid.bus_index[load.bus]].cluster for load in grid.loads])
    cluster[[load.bus == bus for load in grid.loads]] = -1
    places = [armable & (cluster == number) for number in np.unique(cluster[armable])]

    def spread_over(loads: Array, share: float) -> Array:
        return loads * min(
            share * contingency.balance.demand_mw / max(float(grid.gross_mw[loads].sum()), 1e-9), _MOST_OF_A_LOAD
        )

    even = spread_over(armable, shed_share)
    extras = [spread_over(place, _MORE_SHARE) for place in places]
    probes = [_probe(blocks, fractions) for fractions in (even, *(even + extra for extra in extras))]
    responses = [run.result.response for run in assess(product(probes, [contingency]), keep="traces")]
    even_mean, *means = _means([response for response in responses if response], trace, span_s)

    effect = np.zeros(len(grid.loads))
    for place, extra, mean in zip(places, extras, means, strict=True):
        effect[place] = (mean - even_mean) / max(float(extra @ grid.gross_mw), 1e-9)
    return effect


def relief_by_load(baseline_runs: Sequence[Run], blocks: Blocks, assess: Assess) -> Array:
    """How much a net MW shed at each load raises the frequency, beside the mean. Places differ by a fifth or so: in the
    losses that they save, and in how far the voltage rises and lets the other loads take more."""
    ratios = []
    for run in baseline_runs:
        contingency = run.contingency
        grid = contingency.condition.grid
        shed_share = _OF_BASELINE_SHED * run.result.shed_mw / contingency.balance.demand_mw
        end_s = blocks.limits.standard.duration_s
        effect = effect_by_load(contingency, shed_share, _mean_hz, (end_s - _RELIEF_SPAN_S, end_s), blocks, assess)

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


def _probe(blocks: Blocks, fractions: Array) -> Scheme:
    grid, options = blocks.limits.grid, blocks.limits.options
    threshold_hz = grid.nominal_hz - _UNDER_NOMINAL_HZ
    relays = (
        Relay(grid.loads[i].idx, threshold_hz, float(fractions[i]), options.pickup_s, options.breaker_s, "1")
        for i in np.flatnonzero(fractions)
    )
    return Scheme("probe", tuple(relays))


def _means(
    responses: Sequence[Response], trace: Callable[[Response], Array], span_s: tuple[float, float]
) -> list[float]:
    """The span moves forward as far as the run that ends first demands."""
    all_reach_s = min(response.times_s.max(initial=0) for response in responses) - BEFORE_THE_END_S
    until_s = min(span_s[1], all_reach_s)
    if until_s <= BEFORE_THE_END_S:
        return [0.0] * len(responses)
    at_s = np.linspace(max(until_s - (span_s[1] - span_s[0]), BEFORE_THE_END_S), until_s, _SAMPLES)
    return [float(np.interp(at_s, response.times_s, trace(response)).mean()) for response in responses]
