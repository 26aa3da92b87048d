"""One scenario's design problem on the paper's model, reduced to a few dozen places."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ufls_andes.designs.limits import Limits
from ufls_andes.linear.network import net_shed
from ufls_andes.linear.predictor import Layout, Predictor
from ufls_andes.model.grid import Array
from ufls_andes.model.relay import Timers
from ufls_andes.model.response import METER_SPIKE_S, resample, window_weights

# Above this many loads, similar loads of a zone share one fraction.
SEPARATE_LOADS = 60
# The cost of one hertz outside a limit. It dwarfs the objective, which is about 1.
VIOLATION_COST = 100.0
# How clearly a programme puts frequency on its side of a threshold, and inside a limit.
CLEARANCE_HZ = 0.0005


@dataclass(frozen=True, eq=False)
class Replay:
    """A candidate of the search: the variables of the programmes, and what the real relay logic makes of them."""

    thresholds_hz: Array
    shares: Array
    """Place by stage, of the island's demand."""
    effect_hz: Array
    """Time by zone: what the shedding adds to the free response."""
    objective: float
    violation_hz: float

    @property
    def score(self) -> float:
        return self.objective + VIOLATION_COST * self.violation_hz


def _places(layout: Layout, loads: Array, cost: Array) -> Array:
    """A key for each load. In a large grid, a zone's loads fall into classes by the cost of one net MW."""
    if len(loads) <= SEPARATE_LOADS:
        return loads
    beta = layout.der_mw[loads] / layout.gross_mw[loads]
    zone, price = layout.load_zone[loads], (cost[loads] / net_shed(1.0, beta)).round(6)
    classes = max(SEPARATE_LOADS // len(set(zone)), 2)
    keys = zone * classes
    for members in (zone == z for z in set(zone)):
        edges = np.quantile(price[members], np.arange(1, classes) / classes, method="lower")
        keys[members] += np.searchsorted(edges, price[members])
    return keys


def _extremes(trace_hz: Array, group: Array) -> tuple[Array, Array]:
    """Time by group: the lowest and the highest of the group's columns."""
    order = np.argsort(group, kind="stable")
    starts = np.unique(group[order], return_index=True)[1]
    return np.minimum.reduceat(trace_hz[:, order], starts, axis=1), np.maximum.reduceat(
        trace_hz[:, order], starts, axis=1
    )


class Problem:
    """A place is a load that may be shed and does not back-feed, or in a large grid a class of such loads.

    Frequencies here are deviations from nominal. Thresholds are not.
    """

    def __init__(self, predictor: Predictor, limits: Limits) -> None:
        self.predictor, self.limits = predictor, limits
        layout = predictor.layout
        self.loads = np.flatnonzero(limits.allowed & (layout.der_mw < layout.gross_mw))
        keys = _places(layout, self.loads, limits.cost)
        _, first, self.place = np.unique(keys, return_index=True, return_inverse=True)

        def total(values: Array) -> Array:
            return np.bincount(self.place, values[self.loads], len(first)).astype(float)

        gross_mw = total(layout.gross_mw)
        self.zone = layout.load_zone[self.loads[first]]
        self.beta = total(layout.der_mw) / gross_mw  # Equation 24
        self.capacity = gross_mw / layout.demand_mw
        self.cost = total(layout.gross_mw * limits.cost) / gross_mw
        self.zone_weight = np.bincount(layout.bus_zone) / len(layout.buses)
        self.times_s, self.step_s = predictor.times_s, predictor.step_s
        self.nominal_hz, self.judged = layout.nominal_hz, layout.load_zones
        self.first_step = int(np.searchsorted(self.times_s, METER_SPIKE_S - 1e-9))
        self.final = window_weights(self.times_s, self.times_s[-1])
        self.delay_s = limits.options.pickup_s + limits.options.breaker_s

        # The free response: each zone's mean, and the extremes over a place's relays. How far the shedding may
        # lower and raise each zone is set by its extreme load buses. Where each bus is a zone, all are the same.
        bus_hz = predictor.free_hz - self.nominal_hz
        self.free_hz = bus_hz @ layout.zone_mean.T
        self.relay_lowest_hz, self.relay_highest_hz = _extremes(bus_hz[:, layout.load_bus[self.loads]], self.place)
        load_hz, load_zone = predictor.free_hz[:, : layout.load_buses], layout.bus_zone[: layout.load_buses]
        lower_hz, upper_hz = limits.corridor_hz(self.times_s, limits.options.curves)
        lowest_hz, highest_hz = _extremes(load_hz, load_zone)
        self.corridor_room_hz = lowest_hz - lower_hz[:, None], upper_hz[:, None] - highest_hz
        (lowest_hz,), (highest_hz,) = _extremes(self.final[None] @ load_hz, load_zone)
        self._band_room_hz = lowest_hz - limits.standard.band_hz[0], limits.standard.band_hz[1] - highest_hz

    @property
    def band_room_hz(self) -> tuple[Array, Array]:
        """How far each load zone's mean may end below, and above, nominal."""
        free_hz = self.final @ self.free_hz[:, : self.judged]
        return self._band_room_hz[0] - free_hz, self._band_room_hz[1] + free_hz

    @property
    def places(self) -> int:
        return len(self.zone)

    @property
    def zones(self) -> int:
        return len(self.zone_weight)

    def room_hz(self, step: Array, zone: Array, sign: Array) -> Array:
        """How far the shedding may lower (−1) or raise (+1) a load zone at a step."""
        return np.where(sign < 0, *(room_hz[step, zone] for room_hz in self.corridor_room_hz))

    def pickup_times_s(self, start_s: float) -> Array:
        """The ends of a pickup time and the samples between. Frequency is a straight line from each to the next."""
        times_s, end_s = self.times_s, start_s + self.limits.options.pickup_s
        return np.array([start_s, *times_s[(times_s > start_s) & (times_s < end_s)], end_s])

    @cached_property
    def steps_hz(self) -> Array:
        """Place by lag by zone, for shedding the island's whole demand there."""
        steps = self.predictor.steps_hz_per_mw.astype(float) * self.predictor.layout.demand_mw
        return net_shed(steps[self.zone], self.beta[:, None, None])

    def columns(self, place: Array, opens_s: Array, at_s: Array, zone: Array) -> Array:
        """Point by opening: the effect of each opening at each point (time, zone)."""
        lag = np.clip((at_s[:, None] - opens_s) / self.step_s, 0, len(self.times_s) - 1 - 1e-9)
        low = lag.astype(int)
        before, after = (self.steps_hz[place, step, zone[:, None]] for step in (low, low + 1))
        return before + (after - before) * (lag - low)

    def final_columns(self, place: Array, opens_s: Array) -> Array:
        """Zone by opening: the effect on the final deviation."""
        final_hz = self._final_steps_hz
        low, part = np.divmod(np.clip(opens_s / self.step_s, 0, len(self.times_s) - 1 - 1e-9), 1)
        before, after = final_hz[place, low.astype(int)], final_hz[place, low.astype(int) + 1]
        return (before + (after - before) * part[:, None]).T

    @cached_property
    def _final_steps_hz(self) -> Array:
        """Place by the step of the opening by zone."""
        total = np.zeros(self.steps_hz.shape)
        for k in np.flatnonzero(self.final):
            total[:, : k + 1] += self.final[k] * self.steps_hz[:, k::-1]
        return total

    def measured(self, place: Array, opens_s: Array, at_s: Array, by: Array) -> tuple[Array, Array]:
        """What the relays of places `by` measure at these times: point by opening, and the free response.
        They see a straight line between two samples."""
        before_s = np.floor(at_s / self.step_s) * self.step_s
        before, after = (self.columns(place, opens_s, t_s, self.zone[by]) for t_s in (before_s, before_s + self.step_s))
        free_hz = resample(self.times_s, self.relay_highest_hz, at_s)[np.arange(len(by)), by]
        return before + (after - before) * (at_s - before_s)[:, None] / self.step_s, free_hz

    def effect_hz(self, place: Array, opens_s: Array, shares: Array) -> Array:
        """Time by zone: what these openings add to the free response."""
        total = np.zeros(self.free_hz.shape)
        for i in np.flatnonzero(shares):
            step, part = divmod(opens_s[i] / self.step_s, 1)
            for first, weight in ((int(step), 1 - part), (int(step) + 1, part)):
                total[first:] += weight * shares[i] * self.steps_hz[place[i], : max(len(total) - first, 0)]
        return total

    def seen_hz(self, effect_hz: Array) -> Array:
        """Time by place: what its relays measure. Of several, it is the one that is furthest from firing."""
        return self.relay_highest_hz + effect_hz[:, self.zone]

    def opens_on(self, seen_hz: Array, thresholds_hz: Array) -> Array:
        """Place by threshold: when relays would open on traces that they do not affect."""
        return self.opens_s(seen_hz[:, :, None] + self.nominal_hz - thresholds_hz)

    def opens_s(self, margin_hz: Array) -> Array:
        """When relays open, from their frequency less their threshold, with time as the first axis."""
        options, shape = self.limits.options, margin_hz.shape[1:]
        timers = Timers(np.full(shape, options.pickup_s), np.full(shape, options.breaker_s))
        under = (np.minimum(margin_hz[:-1], margin_hz[1:]) < 0).reshape(len(margin_hz) - 1, -1)
        for k in np.flatnonzero(under.any(axis=1)):
            if np.isinf(timers.opens_s.ravel()[under[k]]).any():
                timers.advance(self.times_s[k], margin_hz[k], self.times_s[k + 1], margin_hz[k + 1])
        return timers.opens_s

    def fractions(self, shares: Array) -> Array:
        """Load of the grid by stage: the fraction of it that is armed."""
        table = np.zeros((len(self.limits.allowed), self.limits.stages))
        table[self.loads] = (shares / self.capacity[:, None])[self.place]
        return table

    def replay(self, thresholds_hz: Array, shares: Array) -> Replay:
        options, layout = self.limits.options, self.predictor.layout
        member, stage = np.nonzero(shares[self.place] > 0)
        load = self.loads[member]
        fraction = self.fractions(shares)[load, stage]
        gross_mw = fraction * layout.gross_mw[load]
        delays = (np.full(len(load), delay_s) for delay_s in (options.pickup_s, options.breaker_s))
        der_mw = fraction * layout.der_mw[load]
        opens_s, effect_hz = self.predictor.fire(load, gross_mw, der_mw, thresholds_hz[stage], *delays)
        fired = np.isfinite(opens_s)
        # Load on relays that never fire does nothing here, and must not count in the mean.
        used = np.zeros(shares.shape, dtype=bool)
        used[self.place[member[fired]], stage[fired]] = True
        metrics = self.predictor.response(effect_hz).metrics(self.times_s[-1])
        assert metrics is not None
        objective = self.limits.objective(metrics, (self.limits.cost[load] * gross_mw)[fired].sum() / layout.demand_mw)
        violation_hz = max(0.0, *(float(miss.max()) for miss in self.misses_hz(effect_hz).values()))
        return Replay(thresholds_hz, shares * used, effect_hz, objective, violation_hz)

    def misses_hz(self, effect_hz: Array) -> dict[str, Array]:
        """By how much each zone's load buses miss each frequency limit; negative where they keep it."""
        effect_hz, seen = effect_hz[:, : self.judged], slice(self.first_step, None)
        final_hz = self.final @ effect_hz
        return {
            "lower frequency limit": (-effect_hz - self.corridor_room_hz[0])[seen],
            "upper frequency limit": (effect_hz - self.corridor_room_hz[1])[seen],
            "steady-state band": np.maximum(-final_hz - self._band_room_hz[0], final_hz - self._band_room_hz[1]),
        }
