"""How a trial's limits, objective and relays move with small changes to the design."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.signal import find_peaks

from ufls_andes.designs.robust.trial import MISS_COST, Trial
from ufls_andes.model.grid import Array

# A relay that trips or holds by less than this may do the opposite in ANDES.
CLEAR_HZ = 0.012
# Load on such a relay costs up to this share of the objective's scale more.
_KNIFE_COST = 1.5
_HOLD_COST = 5.0
# What lies further than this from its limit cannot reach it in one step of the search.
_REACH_HZ, _REACH_PU = 0.12, 0.015


@dataclass(frozen=True, eq=False)
class Hinge:
    """`cost * max(0, rows)`, where each row is its value plus its slopes times the change in the design."""

    cost: float
    value: Array
    per_mw: Array
    """Row by (demand, DER) by zone by stage."""
    stage: int = 0
    per_threshold: float = 0.0


class Slopes:
    """With the trip times held, frequency is linear in the MW of each zone and stage."""

    def __init__(self, trial: Trial) -> None:
        self.trial, self.target, self.predictor = trial, trial.target, trial.target.predictor
        self.opens_s = trial.cells(trial.opens_s, np.inf)
        self.fires = np.isfinite(self.opens_s)
        self.first_s = np.full(self.opens_s.shape[1], np.inf)
        np.minimum.at(self.first_s, trial.stage[trial.fired], trial.opens_s[trial.fired])
        arming, settings = self.target.arming, trial.settings
        self.armed_mw = arming.by_zone(settings.design.taken, arming.gross_mw)
        self.armed_mw[self.target.probe < 0] = 0
        self.factor = np.ones((2, 1, arming.stages))
        self.factor[1] = self.target.der_scale * (1 + trial.variant.der_error * (trial.variant.seed is None))
        if trial.variant.failing_share:
            whole_mw = self.armed_mw.sum(axis=0)
            working_mw = np.bincount(trial.stage, trial.bank.gross_mw, arming.stages)
            self.factor *= np.where(whole_mw > 0, working_mw / np.maximum(whole_mw, 1e-9), 1)

    def _unlimited(self, steps_hz_per_mw: Array, at_s: Array, column: Array) -> Array:
        predictor = self.predictor
        lag = np.clip((at_s[:, None, None] - self.opens_s) / predictor.step_s, 0, len(predictor.times_s) - 1 - 1e-6)
        low, part = lag.astype(int)[:, None], (lag % 1)[:, None]
        source = (self.target.source + np.array([[0], [predictor.layout.load_zones]]))[:, :, None]
        before, after = (steps_hz_per_mw[source, low + later, column[:, None, None, None]] for later in (0, 1))
        return (before * (1 - part) + after * part) * self.factor

    @cached_property
    def _limited(self) -> Array | None:
        """At the coarse times: the slopes of what the governors' limits take away."""
        predictor, headroom = self.predictor, self.predictor.headroom
        if headroom is None or self.trial.nadir_hz >= headroom.limit_hz[-1]:
            return None
        mean_hz = predictor.free_mean_hz + self.trial.effect_hz @ predictor.zone_share
        free = self._unlimited(self.target.mean_steps, headroom.times_s, np.zeros(len(headroom.times_s), dtype=int))
        hz = np.interp(headroom.times_s, predictor.times_s, mean_hz)
        return headroom.slope(hz, free.reshape(len(free), -1)).reshape(free.shape)

    def at(self, steps: Array, buses: Array) -> Array:
        """The slopes of the frequency at these points."""
        predictor, at_s = self.predictor, self.predictor.times_s[steps]
        slopes = self._unlimited(predictor.steps_hz_per_mw, at_s, predictor.layout.bus_zone[buses])
        if self._limited is not None and predictor.headroom is not None:
            slopes += self._limited[np.searchsorted(predictor.headroom.times_s, at_s - 1e-6)]
        return slopes

    def hinges(self) -> Iterator[Hinge]:
        hz = self.trial.frequency_hz()
        yield from self._limits(hz)
        yield from self._volts_per_hertz()
        if self.trial.weight:
            yield from self._objective(hz - self.predictor.layout.nominal_hz)
        yield from self._holds()

    def _limits(self, hz: Array) -> Iterator[Hinge]:
        """The standard's curves and band and the design's floor, at the turns of the trace nearest to them."""
        for miss_hz, (_, side, _, cost) in zip(self.trial.misses_hz, self.target.bounds, strict=True):
            if miss_hz.max() > -_REACH_HZ:
                steps = _highest_turns(miss_hz, 2, -_REACH_HZ)
                yield Hinge(cost, miss_hz[steps], side * self.at(steps, (side * hz[steps]).argmax(axis=1)))
        if self.trial.sinks_hz > -_REACH_HZ:
            # One point stands for each of the two seconds that give the trend.
            parts = np.maximum(self.target.outlook, 0), np.minimum(self.target.outlook, 0)
            steps = np.array([round(part @ np.arange(len(hz)) / part.sum()) for part in parts])
            slope = np.tensordot([part.sum() for part in parts], self.at(steps, np.zeros(2, dtype=int)), 1)
            yield Hinge(self.target.outlook_cost, np.array([self.trial.sinks_hz]), -slope[None])

    def _volts_per_hertz(self) -> Iterator[Hinge]:
        excess_pu, per_mw = self.trial.flux_excess_pu, self.predictor.flux_pu_per_mw
        buses = np.argsort(-excess_pu)[: min(4, int((excess_pu > -_REACH_PU).sum()))]
        if per_mw is not None and len(buses):
            slopes = per_mw[buses].reshape(len(buses), 2, -1)[:, :, self.target.source, None]
            yield Hinge(MISS_COST, excess_pu[buses], slopes * self.fires * self.factor)

    def _objective(self, deviation_hz: Array) -> Iterator[Hinge]:
        """Equation 19's peak and final deviations, as means over one bus of each zone."""
        target, layout = self.target, self.predictor.layout
        peak, _, offset = np.array(target.arming.limits.weights) * self.trial.weight
        buses, share = np.unique(layout.bus_zone, return_index=True)[1], self.predictor.zone_share

        def mean(steps: Array, sign: Array | float) -> tuple[float, Array]:
            steps, weight = np.broadcast_to(steps, buses.shape), sign * share
            return float(weight @ deviation_hz[steps, buses]), np.tensordot(weight, self.at(steps, buses), 1)

        if peak:
            size_hz, first = np.abs(deviation_hz[target.judged][:, buses]), target.judged.start
            points = [first + size_hz.argmax(axis=0), *(first + _highest_turns(size_hz @ share, 3, 0.0))]
            values, slopes = zip(*(mean(steps, np.sign(deviation_hz[steps, buses])) for steps in points), strict=True)
            yield Hinge(peak, np.array(values), np.array(slopes))
        if offset:
            slope = mean(np.array(round(float(target.final @ np.arange(len(deviation_hz))))), 1.0)[1]
            value = float((target.final @ deviation_hz).mean())
            yield Hinge(offset, np.array([value, -value]), np.array([slope, -slope]))

    @cached_property
    def _windows(self) -> tuple[Array, dict[int, tuple[Array, Array]]]:
        """Zone by stage, by how much each relay trips or holds. Then, by stage, the trace that decides it and
        where each zone's deciding window starts.

        A relay trips if the frequency stays under its threshold for a whole pickup time. For one that trips,
        that is judged on the trace without its own stage and the later ones.
        """
        trial, predictor, bank = self.trial, self.predictor, self.trial.bank
        bus = np.maximum(predictor.layout.load_bus[self.target.probe], 0)
        actual_hz = predictor.free_hz[:, bus] + trial.effect_hz[:, self.target.source]
        level_hz = trial.cells(bank.threshold_hz, 0.0)
        margin_hz, found = np.full(self.opens_s.shape, np.inf), {}
        for s in range(self.opens_s.shape[1]):
            fires, span, hz = self.fires[:, s], self._span(s), actual_hz
            if not (trial.weight or fires.any()) or trial.nadir_hz > level_hz[:, s].max() + _REACH_HZ:
                continue
            if fires.any():
                later = trial.fired & (self.first_s[trial.stage] >= self.first_s[s])
                own = predictor.effect_hz(
                    bank.load[later], bank.gross_mw[later], bank.der_mw[later], trial.opens_s[later]
                )
                hz = actual_hz - own[:, self.target.source] * fires
            if span >= len(hz):
                continue
            held_hz = maximum_filter1d(hz, span, axis=0, origin=-(span // 2))[: len(hz) - span + 1]
            # It may trip a little later than it does, but not in another swing altogether.
            latest = (np.maximum(1.3 * self.opens_s[:, s], self.opens_s[:, s] + 1) / predictor.step_s) - span
            held_hz[np.arange(len(held_hz))[:, None] > latest] = np.inf
            margin_hz[:, s] = np.maximum(np.where(fires, 1, -1) * (level_hz[:, s] - held_hz.min(axis=0)), 0)
            found[s] = hz, held_hz.argmin(axis=0)
        margin_hz[self.target.probe < 0] = np.inf
        return margin_hz, found

    def _span(self, stage: int) -> int:
        return round(self.target.arming.pickup_s[stage] / self.predictor.step_s) + 1

    @cached_property
    def knife_cost(self) -> Array:
        """Zone by stage: what one MW costs for lying on a knife edge."""
        if not self.trial.weight:
            return np.zeros(self.opens_s.shape)
        return self._knife_price * np.maximum(1 - self._windows[0] / CLEAR_HZ, 0)

    @property
    def _knife_price(self) -> float:
        return _KNIFE_COST * self.trial.weight / self.predictor.layout.demand_mw

    def _holds(self) -> Iterator[Hinge]:
        """Equations 20 and 21 for a known outcome: each stage's closest relay stays on its side of the threshold.
        In a variant, only a relay that the variant makes reluctant matters, and only if it trips."""
        trial, predictor = self.trial, self.predictor
        if self.target.size != 1:
            return
        margin_hz, windows = self._windows
        eager = trial.cells(trial.bank.threshold_hz, 0.0) > trial.settings.design.thresholds_hz + 1e-9
        for s, (hz, starts) in windows.items():
            for side in (1, -1) if trial.weight else (1,):
                cells = (self.armed_mw[:, s] > 0) & (self.fires[:, s] == (side > 0)) & ~eager[:, s]
                zone = int(np.where(cells, margin_hz[:, s], np.inf).argmin())
                if not cells.any() or (margin := margin_hz[zone, s]) > _REACH_HZ:
                    continue
                window = starts[zone] + np.arange(self._span(s))
                parts = np.array_split(window, 2) if side > 0 else [window]
                steps = np.array([part[hz[part, zone].argmax()] for part in parts])
                slopes = side * self.at(steps, np.full(len(steps), predictor.layout.load_bus[self.target.probe[zone]]))
                if side > 0:
                    slopes[..., self.first_s >= self.first_s[s]] = 0
                short_hz = hz[steps, zone] - hz[steps, zone].max() - margin
                clear_hz = CLEAR_HZ if trial.weight else CLEAR_HZ / 4
                yield Hinge(_HOLD_COST, short_hz + min(margin, clear_hz), slopes, s, -side)
                if trial.weight and margin < clear_hz:
                    price = self._knife_price * self.armed_mw[cells & (margin_hz[:, s] < clear_hz), s].sum() / clear_hz
                    yield Hinge(price, short_hz + clear_hz, slopes, s, -side)


def _highest_turns(values: Array, count: int, least: float) -> Array:
    """Where the highest local maxima lie, ends included."""
    turns = find_peaks(np.pad(np.maximum(values, -1e3), 1, constant_values=-1e4), height=least, distance=15)[0] - 1
    return turns[np.argsort(-values[turns], kind="stable")[:count]]
