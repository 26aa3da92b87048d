"""A design on trial in one scenario's AC-aware prediction, with the real relay logic."""

from collections import namedtuple
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ufls_andes.designs.robust.arming import Arming, Design
from ufls_andes.designs.robust.variants import AS_SET, Variant
from ufls_andes.linear.predictor import Predictor
from ufls_andes.model.grid import Array
from ufls_andes.model.response import METER_SPIKE_S, STEADY_WINDOW_S, outlook_weights, window_weights

# What one hertz past a limit costs, against an objective of about 0.5. The standard outranks the design's floor,
# and both outrank the losses that were only interpolated between the scenarios.
MISS_COST, FLOOR_COST, BETWEEN_COST = 20.0, 4.0, 0.1
FLOOR = "design's frequency floor"
_FLUX_MARGIN_PU = 0.003
Bank = namedtuple("Bank", "load gross_mw der_mw threshold_hz pickup_s breaker_s")


@dataclass(frozen=True, eq=False)
class Target:
    """What one scenario's prediction must keep to."""

    name: str
    predictor: Predictor
    arming: Arming
    horizon_s: float
    weight: float
    """Its share of the objective."""
    margin_hz: float
    lift_hz: float = -np.inf
    """A floor for the nadir, where ANDES broke down under a deeper one."""
    ceiling_hz: float = np.inf
    """A cap on the final frequency, where it would set off load restoration."""
    der_scale: float = 1.0
    """Its DER over the DER that the settings are designed for."""
    size: float = 1.0
    """Its loss over the one that ANDES ran. Other than 1, it is interpolated, and only guides the design."""

    def scaled(self, size: float) -> "Target":
        predictor, nominal_hz = self.predictor, self.predictor.layout.nominal_hz
        free_hz = nominal_hz + size * (predictor.free_hz - nominal_hz)
        return replace(self, predictor=replace(predictor, free_hz=free_hz, flux_pu=None), weight=0.0, size=size)

    @cached_property
    def bounds(self) -> list[tuple[str, int, Array, float]]:
        """Each limit's name, its side (−1 keeps the frequency above it), its hertz at each time, and its cost."""
        limits, times_s = self.arming.limits, self.predictor.times_s
        standard, seen = limits.standard, times_s >= METER_SPIKE_S - 1e-9
        last = times_s >= times_s[-1] - STEADY_WINDOW_S - 1e-9
        rows: list[tuple[str, int, Array, Array | float, float]] = [
            ("under-frequency curve", -1, seen, standard.lower_hz(times_s), MISS_COST),
            ("over-frequency curve", 1, seen, standard.upper_hz(times_s), MISS_COST),
            ("steady-state band", -1, last, standard.band_hz[0], MISS_COST),
            ("steady-state band", 1, last, min(standard.band_hz[1], self.ceiling_hz), MISS_COST),
            (FLOOR, -1, seen, max(limits.floor_hz, self.lift_hz), FLOOR_COST),
        ]
        return [
            (
                name,
                side,
                np.where(when, hz - side * self.margin_hz, side * np.inf),
                cost if self.size == 1 else BETWEEN_COST,
            )
            for name, side, when, hz, cost in rows
        ]

    @cached_property
    def flux_limit_pu(self) -> float:
        return min((limit.pu for limit in self.arming.limits.standard.volts_per_hz), default=np.inf) - _FLUX_MARGIN_PU

    @cached_property
    def judged(self) -> slice:
        """The steps that the objective sees."""
        times_s = self.predictor.times_s
        return slice(
            int(np.searchsorted(times_s, METER_SPIKE_S - 1e-9)), int(np.searchsorted(times_s, self.horizon_s + 1e-9))
        )

    @cached_property
    def final(self) -> Array:
        return window_weights(self.predictor.times_s, self.horizon_s)

    @cached_property
    def outlook(self) -> Array:
        return outlook_weights(self.predictor.times_s)

    @property
    def outlook_cost(self) -> float:
        """The standard stops judging at its last second, but a frequency that is still sinking then is not saved."""
        return FLOOR_COST if self.size == 1 else BETWEEN_COST

    @cached_property
    def mean_steps(self) -> Array:
        """The predictor's steps, with the mean frequency as their one output."""
        return (self.predictor.steps_hz_per_mw @ self.predictor.zone_share)[:, :, None]

    @cached_property
    def probe(self) -> Array:
        """For each of the arming's zones, the load whose relays stand for the zone's; −1 outside the island."""
        gross_mw, zone = self.predictor.layout.gross_mw, self.arming.load_zone
        largest = [int(np.argmax(gross_mw * (zone == z))) for z in range(zone.max() + 1)]
        return np.array([load if gross_mw[load] > 0 and zone[load] == z else -1 for z, load in enumerate(largest)])

    @cached_property
    def source(self) -> Array:
        """For each of the arming's zones, the predictor's."""
        return self.predictor.layout.load_zone[self.probe]


@dataclass(frozen=True, eq=False)
class Settings:
    """A design as tables of load by stage."""

    design: Design
    gross_mw: Array
    der_mw: Array
    cost_mw: Array
    back_stops_mw: Array

    @classmethod
    def of(cls, arming: Arming, design: Design) -> "Settings":
        tables = (
            arming.by_load(design.taken, mw) for mw in (arming.gross_mw, arming.der_mw, arming.gross_mw * arming.cost)
        )
        back_stops = arming.with_back_stops(design) if arming.limits.options.failing_share else design.taken
        return cls(design, *tables, back_stops_mw=arming.by_load(back_stops[:, arming.stages :], arming.gross_mw))  # type: ignore[misc]


class Trial:
    """One target with one variant of the relays. Zones without load in a stage get an empty relay, whose trip
    time says what load there would do."""

    def __init__(self, target: Target, variant: Variant, settings: Settings) -> None:
        self.target, self.variant, self.settings = target, variant, settings
        arming, predictor, layout = target.arming, target.predictor, target.predictor.layout
        gross_mw = settings.gross_mw * (layout.gross_mw > 0)[:, None]
        if variant.failing_share:
            every_mw = np.hstack([settings.gross_mw, settings.back_stops_mw]).T
            gross_mw = gross_mw * variant.working(every_mw.ravel()).reshape(every_mw.shape)[: arming.stages].T
        present = gross_mw > 0
        present[target.probe[target.probe >= 0]] = True
        load, stage = np.nonzero(present)
        works = gross_mw[load, stage] > 0
        used = settings.gross_mw.any(axis=0)
        order: Array = np.cumsum(used) - used
        self.bank = bank = Bank(
            load,
            gross_mw[load, stage],
            settings.der_mw[load, stage] * works * target.der_scale * variant.der_factor(load),
            settings.design.thresholds_hz[stage] + variant.offsets_hz(load, order[stage]),
            arming.pickup_s[stage],
            np.full(len(load), arming.limits.options.breaker_s),
        )
        self.stage = stage
        self.opens_s, self.effect_hz = predictor.fire(*bank)
        self.fired = np.isfinite(self.opens_s) & works

        hz = self.frequency_hz()
        extremes_hz = {-1: hz.min(axis=1), 1: hz.max(axis=1)}
        self.nadir_hz = float(extremes_hz[-1][target.judged.start :].min())
        self.misses_hz = [side * (extremes_hz[side] - limit_hz) for _, side, limit_hz, _ in target.bounds]
        self.penalty = sum(
            max(miss.max(), 0) * bound[3] for miss, bound in zip(self.misses_hz, target.bounds, strict=True)
        )
        self.sinks_hz = arming.limits.standard.band_hz[0] - float(target.outlook @ hz.mean(axis=1, dtype=float))
        self.penalty += target.outlook_cost * max(self.sinks_hz, 0)
        self.flux_excess_pu = np.zeros(0)
        if predictor.flux_pu is not None and predictor.flux_pu_per_mw is not None:
            shed_mw = predictor.inputs_mw(load, bank.gross_mw * self.fired, bank.der_mw * self.fired)
            self.flux_excess_pu = predictor.flux_pu + predictor.flux_pu_per_mw @ shed_mw - target.flux_limit_pu
            self.penalty += MISS_COST * self.flux_excess_pu.max(initial=0)
        self.objective = 0.0
        if self.weight:
            deviation_hz = hz - layout.nominal_hz
            terms = (
                np.abs(deviation_hz[target.judged]).max(axis=0).mean(),
                settings.cost_mw[load, stage] @ self.fired / layout.demand_mw,
                np.abs(target.final @ deviation_hz).mean(),
            )
            self.objective = self.weight * float(np.dot(arming.limits.weights, terms))

    @property
    def weight(self) -> float:
        return self.target.weight if self.variant == AS_SET else 0.0

    def frequency_hz(self) -> Array:
        """Time by load bus. It is not kept, since in a large grid it is large."""
        predictor = self.target.predictor
        return predictor.free_hz + self.effect_hz[:, predictor.layout.bus_zone]

    @property
    def closest_hz(self) -> float:
        """By how much it misses its tightest limit; negative if it keeps them all. A default floor that cannot be
        kept fails no study, so it does not count."""
        given = self.target.arming.limits.options.floor_hz is not None
        pairs = zip(self.misses_hz, self.target.bounds, strict=True)
        return max(float(miss.max()) for miss, (name, *_) in pairs if given or name != FLOOR)

    def cells(self, values: Array, fill: float) -> Array:
        """Zone by stage: a value of the relays that stand for each zone."""
        table = np.full((len(self.settings.gross_mw) + 1, self.target.arming.stages), fill)
        table[self.bank.load, self.stage] = values
        return table[self.target.probe]
