"""One scenario's design problem on the paper's model, reduced to a few dozen places."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ufls_andes.grid import Array
from ufls_andes.linear.predictor import Bank, Predictor
from ufls_andes.optimize.limits import Limits
from ufls_andes.relay import Timers
from ufls_andes.response import METER_SPIKE_S, resample, window_weights

# Above this many loads, those of a zone share one fraction.
SEPARATE_LOADS = 60
# The cost of one hertz outside a limit. It dwarfs the objective, which is about 1.
VIOLATION_COST = 100.0


@dataclass(frozen=True, eq=False)
class Plan:
    """Settings, and what the real relay logic makes of them."""

    thresholds_hz: Array
    shares: Array
    """Place by stage, of the island's demand."""
    opens_s: Array
    """Place by stage: when each relay opens, or would if it had any load."""
    deviation_hz: Array
    """Time by zone."""
    objective: float
    violation_hz: float

    @property
    def score(self) -> float:
        return self.objective + VIOLATION_COST * self.violation_hz


class Problem:
    """A place is a load that may be shed and does not feed back, or in a large grid a zone's such loads."""

    def __init__(self, predictor: Predictor, limits: Limits) -> None:
        layout, self.limits = predictor.layout, limits
        self.loads = np.flatnonzero(limits.allowed & (layout.der_mw < layout.gross_mw))
        keys = self.loads if len(self.loads) <= SEPARATE_LOADS else layout.load_zone[self.loads]
        _, first, self.place = np.unique(keys, return_index=True, return_inverse=True)

        def total(values: Array) -> Array:
            return np.bincount(self.place, values[self.loads], len(first))

        gross_mw = total(layout.gross_mw)
        self.zone = layout.load_zone[self.loads[first]]
        self.beta = total(layout.der_mw) / gross_mw
        self.capacity = gross_mw / layout.demand_mw
        self.cost = total(layout.gross_mw * limits.cost) / gross_mw
        self.zone_weight = np.bincount(layout.bus_zone) / len(layout.buses)
        zones = np.arange(len(self.zone_weight))
        coarse = replace(
            layout, buses=tuple(map(str, zones)), load_buses=layout.load_zones, bus_zone=zones, load_bus=self.zone
        )
        self.predictor = replace(predictor, layout=coarse, free_hz=predictor.free_hz @ layout.zone_mean.T)
        self.times_s, self.step_s = predictor.times_s, predictor.step_s
        self.free_hz = self.predictor.free_hz - layout.nominal_hz
        self.nominal_hz, self.judged = layout.nominal_hz, layout.load_zones
        self.first_step = int(np.searchsorted(self.times_s, METER_SPIKE_S - 1e-9))
        self.final = window_weights(self.times_s, self.times_s[-1])
        self.lower_hz, self.upper_hz = (
            hz - self.nominal_hz for hz in limits.corridor_hz(self.times_s, limits.options.curves)
        )
        self.band_hz = np.array(limits.standard.band_hz) - self.nominal_hz
        self.delay_s = limits.options.pickup_s + limits.options.breaker_s

    @property
    def places(self) -> int:
        return len(self.zone)

    @cached_property
    def steps_hz(self) -> Array:
        """Place by lag by zone, for shedding the island's whole demand there."""
        steps = self.predictor.steps_hz_per_mw.astype(float) * self.predictor.layout.demand_mw
        return steps[self.zone] + self.beta[:, None, None] * steps[self.judged + self.zone]

    def columns(self, place: Array, opens_s: Array, at_s: Array, zone: Array) -> Array:
        """Point by opening: the effect of each opening at each point (time, zone)."""
        lag = np.clip((at_s[:, None] - opens_s) / self.step_s, 0, len(self.times_s) - 1 - 1e-9)
        low, part = lag.astype(int), lag % 1
        return (
            self.steps_hz[place, low, zone[:, None]] * (1 - part) + self.steps_hz[place, low + 1, zone[:, None]] * part
        )

    def at(self, trace_hz: Array, at_s: Array, zone: Array) -> Array:
        return resample(self.times_s, trace_hz, at_s)[np.arange(len(zone)), zone]

    def opens_on(self, deviation_hz: Array, thresholds_hz: Array) -> Array:
        """Place by threshold: when relays would open on a trace that they do not affect."""
        options, shape = self.limits.options, (self.places, len(thresholds_hz))
        margin = deviation_hz[:, self.zone, None] + self.nominal_hz - thresholds_hz
        timers = Timers(np.full(shape, options.pickup_s), np.full(shape, options.breaker_s))
        for k in np.flatnonzero((np.minimum(margin[:-1], margin[1:]) < 0).any(axis=(1, 2))):
            timers.advance(self.times_s[k], margin[k], self.times_s[k + 1], margin[k + 1])
        return timers.opens_s

    def final_columns(self, place: Array, opens_s: Array) -> Array:
        """Zone by opening: the effect on the final deviation."""
        zones = np.arange(len(self.zone_weight))
        return sum(
            self.final[k] * self.columns(place, opens_s, np.full(len(zones), self.times_s[k]), zones)
            for k in np.flatnonzero(self.final)
        )

    def replay(self, thresholds_hz: Array, shares: Array) -> Plan:
        options, stages = self.limits.options, self.limits.stages
        place = np.repeat(np.arange(self.places), stages)
        gross_mw = shares.ravel() * self.predictor.layout.demand_mw
        delays = (np.full(len(place), delay_s) for delay_s in (options.pickup_s, options.breaker_s))
        bank = Bank(place, gross_mw, gross_mw * self.beta[place], np.tile(thresholds_hz, self.places), *delays)
        opens_s, effect_hz = self.predictor.fire(bank)
        opens_s = opens_s.reshape(shares.shape)
        # Load on a relay that never fires does nothing here, and must not count in the mean.
        shares = shares * np.isfinite(opens_s)
        deviation_hz = self.free_hz + effect_hz
        peak_hz = np.abs(deviation_hz[self.first_step :]).max(axis=0)
        terms = (
            self.zone_weight @ peak_hz,
            self.cost @ shares.sum(axis=1),
            self.zone_weight @ np.abs(self.final @ deviation_hz),
        )
        violation_hz = max(0.0, *(miss.max() for miss in self.misses_hz(deviation_hz).values()))
        return Plan(
            thresholds_hz, shares, opens_s, deviation_hz, float(np.dot(self.limits.weights, terms)), violation_hz
        )

    def misses_hz(self, deviation_hz: Array) -> dict[str, Array]:
        """By how much the load buses miss each frequency limit; negative where they keep it."""
        seen, final_hz = slice(self.first_step, None), self.final @ deviation_hz[:, : self.judged]
        return {
            "lower frequency limit": self.lower_hz[seen, None] - deviation_hz[seen, : self.judged],
            "upper frequency limit": deviation_hz[seen, : self.judged] - self.upper_hz[seen, None],
            "steady-state band": np.maximum(self.band_hz[0] - final_hz, final_hz - self.band_hz[1]),
        }
