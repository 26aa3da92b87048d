"""A global search for the ladder of thresholds and stage sizes.

Which stages trip in which scenario is a combinatorial choice that a MILP over all scenarios cannot make in
useful time. Differential evolution makes it on a sketch of the prediction, with one frequency and one mix of
loads. What it finds is only a start for the MILP, and is replayed with the real relay logic.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import differential_evolution
from scipy.stats import qmc

from ufls_andes.designs.robust.arming import Arming, Design
from ufls_andes.designs.robust.trial import BETWEEN_COST, FLOOR_COST, Target
from ufls_andes.designs.robust.variants import AS_SET, Variant
from ufls_andes.linear.headroom import coarse_times_s
from ufls_andes.model.grid import Array
from ufls_andes.model.response import outlook_weights, window_weights

POPULATION = 64
# A gene past 0 or 1 counts as that end, where many of the best ladders lie.
_GENES = (-0.15, 1.15)
# The buses swing around the one frequency of the sketch, so a fast relay is less certain than its tolerance.
_SWING_HZ = 0.015
# Share of the objective that is taken over the variants, so that a ladder on a knife edge looks worse.
_VARIANT_SHARE = 0.3
# The search needs only to find the right ladder; the MILP then mends a small miss.
_MISS_DISCOUNT = 0.1


@dataclass(frozen=True, eq=False)
class Ladder:
    design: Design
    score: float
    genes: Array


def merit(arming: Arming, targets: Sequence[Target]) -> Array:
    """For each unit: the final hertz that shedding it gains, over its cost."""
    gain = np.zeros(len(arming.units))
    for target in targets:
        steps, source = target.predictor.steps_hz_per_mw[:, -1].mean(axis=1), target.source[arming.zone]
        own = steps[source] + steps[len(steps) // 2 + source] * arming.der_mw / arming.gross_mw
        gain += own * (target.predictor.layout.gross_mw[arming.load] > 0) / np.abs(steps).max()
    return gain / arming.cost


def mix(arming: Arming, targets: Sequence[Target], concentration: float) -> Array:
    """For each unit, its MW in a pool of the best ones that is large enough for any scenario, in any island."""
    room_mw, order = arming.most * arming.gross_mw, np.argsort(-merit(arming, targets), kind="stable")
    pool_mw = np.zeros(len(room_mw))
    # Many small blocks suffer least from the failure of the largest.
    share = 1.0 if arming.limits.options.failing_share else max(0.33, arming.limits.armed_share)
    for layout in (target.predictor.layout for target in targets):
        inside = order[layout.gross_mw[arming.load[order]] > 0]
        wanted_mw = max(share * layout.demand_mw, room_mw[inside].sum() / concentration)
        chosen = inside[np.cumsum(room_mw[inside]) - room_mw[inside] < wanted_mw]
        pool_mw[chosen] = room_mw[chosen]
    return pool_mw


class Sketch:
    """Arrays are target by variant by ladder, with time or stage before them."""

    def __init__(
        self, arming: Arming, targets: Sequence[Target], variants: Sequence[Variant], sizes: Array, pool_mw: Array
    ) -> None:
        """`sizes` is target by interpolated loss."""
        self.arming, self.targets, self.variants, self.pool_mw = arming, targets, [AS_SET, *variants], pool_mw
        self.times_s = times_s = coarse_times_s(targets[0].predictor.times_s[-1])
        self.size = np.hstack([np.ones((len(targets), len(self.variants))), sizes]).astype(np.float32)[:, :, None]
        self.nominal_hz = arming.grid.nominal_hz
        parts = zip(*map(self._reduce, targets), strict=True)
        self.free_hz, self.kernel, self.der_effect, self.cost, self.spread_hz = (
            np.array(p, dtype=np.float32) for p in parts
        )
        steps = np.searchsorted(targets[0].predictor.times_s, times_s - 1e-6)
        self.limit_hz = np.array([[bound[2][steps] for bound in target.bounds] for target in targets]) - self.nominal_hz
        self.limited = [(j, t.predictor.headroom) for j, t in enumerate(targets) if t.predictor.headroom is not None]
        self.final = window_weights(times_s, targets[0].horizon_s)
        self.judged = (times_s >= targets[0].predictor.times_s[targets[0].judged.start]) & (
            times_s <= targets[0].horizon_s
        )

    def _reduce(self, target: Target) -> tuple[Array, Array, float, float, Array]:
        arming, predictor, layout = self.arming, target.predictor, target.predictor.layout
        share = self.pool_mw / self.pool_mw.sum() * (layout.gross_mw[arming.load] > 0)
        der_share = share * arming.der_mw / arming.gross_mw * target.der_scale
        weight = share + 1e-9
        meter = np.bincount(np.maximum(layout.load_bus[arming.load], 0), weight, layout.load_buses) / weight.sum()
        zone_meter = np.bincount(layout.bus_zone, meter)
        steps = predictor.steps_hz_per_mw @ zone_meter
        step, der_step = (predictor.inputs_mw(arming.load, gross, der_share) @ steps for gross in (share, 0 * share))
        free_hz = predictor.free_hz @ meter

        def coarse(values: Array) -> Array:
            return np.interp(self.times_s, predictor.times_s, values)

        return (
            coarse(free_hz) - self.nominal_hz,
            np.interp(self.times_s[:, None] - self.times_s, predictor.times_s, step),
            der_step[-1] / step[-1] if step[-1] else 0.0,
            share @ arming.cost / layout.demand_mw,
            np.array([coarse(extreme(predictor.free_hz, axis=1) - free_hz) for extreme in (np.min, np.max)]),
        )

    def decode(self, genes: Array) -> tuple[Array, Array]:
        """Thresholds and MW, as stage by ladder, that keep the limits on settings."""
        arming = self.arming
        depth, size = np.split(np.clip(genes, 0, 1), 2)
        hz = np.zeros(depth.shape)
        for s in range(arming.stages):
            high_hz, low_hz = arming.high_hz[s], arming.low_hz[s]
            if 0 < s < arming.fast:
                high_hz = np.minimum(high_hz, hz[s - 1] - arming.spacing_hz[0])
                low_hz = np.maximum(low_hz, hz[s - 1] - arming.spacing_hz[1])
            hz[s] = high_hz - depth[s] ** 2 * (high_hz - low_hz)
            hz[s] = arming.snap(hz[s], up=True) if arming.step_hz else hz[s]
        mw = arming.least_mw[:, None] + size * (arming.most_mw - arming.least_mw)[:, None]
        if not arming.back_stops:
            room_mw = arming.most_mw[:, None] - mw
            mw += room_mw * np.clip((arming.armed_mw - mw.sum(axis=0)) / np.maximum(room_mw.sum(axis=0), 1e-9), 0, 1)
        for inside, share in arming.islands:
            mw = np.minimum(mw, arming.most_mw[:, None] * share * self.pool_mw.sum() / max(self.pool_mw @ inside, 1e-9))
        return hz, mw * np.minimum(self.pool_mw.sum() / np.maximum(mw.sum(axis=0), 1e-9), 1)

    def _relays(self, hz: Array, mw: Array) -> tuple[Array, Array]:
        """Thresholds as deviations, and MW, as stage by target by variant by ladder."""
        arming, shape = self.arming, (len(hz), *self.size.shape[:2], hz.shape[1])
        level_hz, shed_mw = (
            np.broadcast_to(v[:, None, None], shape).astype(np.float32) for v in (hz - self.nominal_hz, mw)
        )
        order: Array = np.cumsum(mw > 0, axis=0) - (mw > 0)
        for v, variant in enumerate(self.variants):
            offset_hz = variant.offsets_hz(order, order)
            offset_hz[: arming.fast] += _SWING_HZ * np.sign(offset_hz[: arming.fast])
            level_hz[:, :, v] += offset_hz[:, None]
            shed_mw[:, :, v] *= 1 + variant.der_error * self.der_effect[:, None]
            if variant.failing_share:
                share = arming.by_load(np.ones((len(self.pool_mw), 1)), self.pool_mw / self.pool_mw.sum())[:, 0]
                share = share[share > 0]
                spare_mw = np.maximum(arming.armed_mw - mw.sum(axis=0), 0)
                blocks_mw = (
                    np.vstack([mw, np.clip(spare_mw - arming.stage_mw * np.arange(4)[:, None], 0, 1e-3)]).T[:, :, None]
                    * share
                )
                works = variant.working(blocks_mw.reshape(len(blocks_mw), -1)).reshape(blocks_mw.shape)
                shed_mw[:, :, v] *= (works @ share).T[: len(mw), None]
        return level_hz, shed_mw

    def _simulate(self, level_hz: Array, shed_mw: Array) -> tuple[Array, Array]:
        """The deviation as target by time by run, and the MW shed in each run."""
        times_s, arming, count = self.times_s, self.arming, len(self.targets)
        runs = level_hz[0, 0].size
        level_hz, shed_mw = level_hz.reshape(-1, count, runs).copy(), shed_mw.reshape(-1, count, runs)
        size = np.broadcast_to(self.size, (count, self.size.shape[1], runs // self.size.shape[1])).reshape(
            count, 1, runs
        )
        hz = self.free_hz[:, :, None] * size
        opened_mw, ignored_hz = np.zeros((2, *hz.shape), dtype=np.float32)
        under_s = np.zeros(level_hz.shape, dtype=np.float32)
        pickup_s = arming.pickup_s.astype(np.float32)[:, None, None]
        kernels = [(j, headroom, headroom.kernel.astype(np.float32)) for j, headroom in self.limited]
        for k in range(1, len(times_s)):
            now_hz = hz[:, k]
            now_hz += (self.kernel[:, k : k + 1, :k] @ opened_mw[:, :k])[:, 0]
            for j, headroom, kernel in kernels:
                now_hz[j] += kernel[k, :k] @ ignored_hz[j, :k]
                if now_hz[j].min() + self.nominal_hz < headroom.limit_hz[-1]:
                    ignored_hz[j, k] = headroom.ignored_hz(now_hz[j] + self.nominal_hz)
            depth_hz = level_hz - now_hz
            rate = np.float32(times_s[k] - times_s[k - 1]) / np.maximum(hz[:, k - 1] - now_hz, np.float32(1e-9))
            under_s += np.minimum(depth_hz * rate, np.float32(times_s[k] - times_s[k - 1]))
            under_s *= depth_hz > 0
            if (trips := np.flatnonzero(under_s >= pickup_s)).size:
                stage, target, run = np.unravel_index(trips, under_s.shape)
                opens_s = times_s[k] - under_s.flat[trips] + arming.pickup_s[stage] + arming.limits.options.breaker_s
                whole, part = np.divmod(np.interp(opens_s, times_s, np.arange(len(times_s)) * (1 - 1e-9)), 1)
                for shift, share in ((0, 1 - part), (1, part)):
                    slots = np.ravel_multi_index((target, whole.astype(int) + shift, run), opened_mw.shape)
                    np.add.at(opened_mw.reshape(-1), slots, (share * shed_mw.flat[trips]).astype(np.float32))
                level_hz.flat[trips] = -1e6
        return hz, opened_mw.sum(axis=1)

    def score(self, genes: Array) -> Array:
        """For each column of genes."""
        hz, shed_mw = self._simulate(*self._relays(*self.decode(genes)))
        shape, variants = (*self.size.shape[:2], -1), len(self.variants)
        band_hz = self.arming.limits.standard.band_hz[0] - self.nominal_hz
        misses = [(band_hz - outlook_weights(self.times_s).astype(np.float32) @ hz, FLOOR_COST)]
        for b, (_, side, _, cost) in enumerate(self.targets[0].bounds):
            limit_hz = (self.limit_hz[:, b] - self.spread_hz[:, int(side > 0)]).astype(np.float32)
            when = slice(int(np.isfinite(limit_hz[0]).argmax()), None)
            gap_hz = hz[:, when] - limit_hz[:, when, None]
            misses.append((gap_hz.max(axis=1) if side > 0 else -gap_hz.min(axis=1), cost))
        penalty = np.zeros(genes.shape[1])
        for miss_hz, cost in misses:
            real_hz, between_hz = np.split(np.maximum(miss_hz, 0).reshape(shape).sum(axis=0), [variants])
            penalty += _MISS_DISCOUNT * cost * real_hz.sum(axis=0) / len(self.targets) + BETWEEN_COST * between_hz.sum(
                axis=0
            )
        peak, shed, offset = self.arming.limits.weights
        objective = shed * self.cost[:, None] * shed_mw
        if peak or offset:
            objective += peak * np.abs(hz[:, self.judged]).max(axis=1) + offset * np.abs(
                self.final.astype(np.float32) @ hz
            )
        objective = np.tensordot([target.weight for target in self.targets], objective.reshape(shape), 1)[:variants]
        return (1 - _VARIANT_SHARE) * objective[0] + _VARIANT_SHARE * objective.mean(axis=0) + penalty

    def search(self, seed: int, generations: int, known: Sequence[Array] = ()) -> Ladder:
        """The best ladder of one run of the evolution. It stops on a count, so that results repeat."""
        width = 2 * self.arming.stages
        start = qmc.scale(qmc.LatinHypercube(width, rng=seed).random(POPULATION), *_GENES)
        for row, genes in enumerate(known):
            start[row] = genes
        found = differential_evolution(
            self.score,
            [_GENES] * width,
            strategy="currenttobest1bin",
            maxiter=generations,
            tol=0,
            mutation=(0.4, 0.9),
            recombination=0.8,
            rng=seed,
            polish=False,
            init=start,
            updating="deferred",
            vectorized=True,
        )
        return self.ladder(found.x)

    def ladder(self, genes: Array) -> Ladder:
        hz, mw = (values[:, 0] for values in self.decode(genes[:, None]))
        taken = np.outer(self.pool_mw / self.pool_mw.sum() / self.arming.gross_mw, mw)
        return Ladder(Design(hz, taken), float(self.score(genes[:, None])[0]), genes)

    def genes_of(self, hz: Array, mw: Array) -> Array:
        """The genes nearest to these thresholds and MW for each stage."""
        arming, genes = self.arming, np.zeros(2 * self.arming.stages)
        genes[arming.stages :] = (mw - arming.least_mw) / np.maximum(arming.most_mw - arming.least_mw, 1e-9)
        tries = np.linspace(0, 1, 101)
        for s in range(arming.stages):
            options = np.repeat(genes[:, None], len(tries), axis=1)
            options[s] = tries
            genes[s] = tries[np.abs(self.decode(options)[0][s] - hz[s]).argmin()]
        return np.clip(genes, 0, 1)
