"""The limits and the objective that a design works under, on one grid."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ufls_andes.errors import InfeasibleError, raise_all, unknown
from ufls_andes.model.feeder import Feeder, scheme_of
from ufls_andes.model.grid import Array, Grid
from ufls_andes.model.island import WHOLE_GRID, island_name, islands_in
from ufls_andes.model.owners import Owners
from ufls_andes.model.response import Metrics
from ufls_andes.model.scheme import ANTI_STALL_S, Scheme
from ufls_andes.model.standard import Standard
from ufls_andes.model.study import Study
from ufls_andes.options.design import DesignOptions
from ufls_andes.standards import presets

_FLOOR_AT_60_HZ = 58.5
_TOP_AT_60_HZ = 59.5
# By default a block is at least this share of the demand, unless that is more than this share of the median load.
_BLOCK_OF_DEMAND = 0.001
_BLOCK_OF_MEDIAN = 0.1
# A design of a few thousand buses takes a good part of an hour, and a guard must not cut it short.
_GUARD_S = 4 * 3600.0
# A run ends about this far from its forecast, once whole blocks are armed.
_FORECAST_ERROR_HZ = 0.004


@dataclass(frozen=True, eq=False)
class Limits:
    """`breaches.py` says which of them given settings break."""

    study: Study
    options: DesignOptions
    """With the defaults that depend on the study filled in."""
    for_paper: bool
    high_hz: Array
    """The highest threshold that each fast stage can have."""
    low_hz: Array
    top_hz: float
    """The highest that any stage may have, where thresholds are not fixed."""
    floor_hz: float
    floor_is_firm: bool
    """A floor other than the default is one that the study must keep."""

    @classmethod
    def of(cls, study: Study, for_paper: bool = False) -> "Limits":
        """The paper's schemes keep the paper's own objective and delays, unless the study states others."""
        options = _with_defaults(study, for_paper)
        raise_all(_problems(study.grid, options))

        standard = study.standard
        if study.grid.nominal_hz == 60:
            usual_floor_hz, usual_top_hz = _FLOOR_AT_60_HZ, _TOP_AT_60_HZ
        else:
            usual_floor_hz = float(standard.lower_hz(np.linspace(0.3, standard.duration_s, 200)).min())
            usual_top_hz = max(stage.threshold_hz for stage in study.programme.stages)
        floor_hz = options.floor_hz or usual_floor_hz
        top_hz = options.threshold_max_hz or usual_top_hz
        high_hz, low_hz = _threshold_ranges_hz(options, top_hz, floor_hz)
        return cls(study, options, for_paper, high_hz, low_hz, top_hz, floor_hz, floor_hz != usual_floor_hz)

    @property
    def margin_is_firm(self) -> bool:
        """As with the floor, the default is only an aim."""
        return self.options.margin_hz != DesignOptions.model_fields["margin_hz"].default

    @property
    def least_margin_hz(self) -> float:
        """In a simulated run on the data as given."""
        return self.options.margin_hz if self.margin_is_firm else self.options.margin_hz - _FORECAST_ERROR_HZ

    @property
    def aimed_margin_hz(self) -> float:
        return self.least_margin_hz + _FORECAST_ERROR_HZ

    @property
    def grid(self) -> Grid:
        return self.study.grid

    @property
    def standard(self) -> Standard:
        return self.study.standard

    @property
    def owners(self) -> Owners:
        return self.study.owners

    @property
    def feeders(self) -> tuple[Feeder, ...]:
        return self.study.feeders

    def is_stated(self, key: str) -> bool:
        """Whether the study, or the region that it names, gives this key of [design]."""
        return key in _stated_keys(self.study.design)

    @cached_property
    def cost(self) -> Array:
        """Of one MW at each load."""
        return np.array([self.options.costs.get(load.idx, 1.0) for load in self.grid.loads])

    @cached_property
    def allowed(self) -> Array:
        """Which loads may be shed."""
        excluded = set(self.options.exclude)
        return np.array([load.idx not in excluded for load in self.grid.loads])

    @cached_property
    def counts_net_load(self) -> bool:
        """Whether shares are of net load, as the region's rule has them. Otherwise they are of gross demand."""
        region = (self.options.limits or "").lower()
        return not self.for_paper and region in presets.presets()["rules"] and presets.rules(region).net

    def counted_mw(self, gross_mw: Any, der_mw: Any) -> Any:
        return gross_mw - der_mw if self.counts_net_load else gross_mw

    @cached_property
    def load_mw(self) -> Array:
        """Each load, as shares count it."""
        return self.counted_mw(self.grid.gross_mw, self.grid.der_mw)

    def relay_mw(self, scheme: Scheme) -> Array:
        return self.counted_mw(scheme.gross_mw(self.grid), scheme.der_mw(self.grid))

    @cached_property
    def islands(self) -> dict[str, Array]:
        """The loads of the whole grid, and of each island in which the stages' sizes are limited too."""
        islands = {WHOLE_GRID: np.ones(len(self.grid.loads), dtype=bool)}
        if not self.for_paper:
            for island in islands_in(self.grid, self.study.islands):
                islands.setdefault(island.name, island.has_load(self.grid))
            for event in self.study.events if self.study.scenarios else ():
                islands.setdefault(island_name(event), event.has_load)
        return {name: has_load for name, has_load in islands.items() if self.load_mw[has_load].sum() > 0}

    def stage_share_in(self, island: str) -> float:
        """The most that one stage may shed. An existing programme may keep its largest stage."""
        return max(self.options.stage_share, self._largest_existing.get(island, 0.0))

    @cached_property
    def _largest_existing(self) -> dict[str, float]:
        if self.options.objective != "fewest-changes" or self.for_paper:
            return {}
        existing = scheme_of("", self.feeders, self.grid)
        _, stage = np.unique([relay.stage for relay in existing.relays], return_inverse=True)
        largest = {}
        for name, has_load in self.islands.items():
            inside_mw = self.relay_mw(existing) * has_load[existing.load_numbers(self.grid)]
            largest[name] = float(np.bincount(stage, inside_mw).max(initial=0) / self.load_mw[has_load].sum())
        return largest

    @property
    def slow_stages(self) -> int:
        options = self.options
        return options.slow_stages if options.anti_stall_s is None else len(options.anti_stall_s)

    @property
    def stage_ranges(self) -> list[tuple[float, float]]:
        """The least and most share of each fast stage, and then of each slow one."""
        options = self.options
        usual = [(options.stage_min_share, options.stage_share)] * self.stages
        usual += [(0.0, options.stage_share)] * self.slow_stages
        stated = list(options.stage_shares[: len(usual)])
        return stated + usual[len(stated) :]

    @property
    def armed_share(self) -> float:
        """The least share of the grid's load to arm, as `breaches.armed_share` counts it."""
        if self.options.armed_share is not None:
            return self.options.armed_share
        return 0.0 if self.options.objective == "fewest-changes" else self.study.programme.armed_share

    @property
    def fast_armed_share(self) -> float:
        """How much of that a region's rule wants in the fast stages."""
        region = (self.options.limits or "").lower()
        if self.for_paper or region not in presets.presets()["rules"]:
            return 0.0
        return min(presets.rules(region).armed[0], self.armed_share)

    @property
    def block_min_mw(self) -> float:
        if self.options.block_min_mw is not None:
            return self.options.block_min_mw
        gross_mw = self.grid.gross_mw
        return float(min(_BLOCK_OF_DEMAND * gross_mw.sum(), _BLOCK_OF_MEDIAN * np.median(gross_mw)))

    @property
    def stages(self) -> int:
        return len(self.high_hz)

    @property
    def spacing_hz(self) -> tuple[float, float]:
        """The least and most between neighbouring thresholds. Fixed thresholds are taken as they are."""
        return (0.0, np.inf) if self.options.thresholds_hz else (self.options.spacing_hz, self.options.spacing_max_hz)

    @property
    def weights(self) -> tuple[float, float, float]:
        """Equation 19's weights, each over its worst permitted value: on the mean peak deviation in Hz, on the
        cost-weighted share of demand shed, and on the mean final deviation in Hz."""
        full_share = self.stages * self.options.stage_share
        if self.options.objective != "frequency":
            return 0.0, 1 / full_share, 0.0
        nominal_hz = self.standard.nominal_hz
        peak, shed, offset = self.options.weights
        return peak / (nominal_hz - self.floor_hz), shed / full_share, offset / (nominal_hz - self.standard.band_hz[0])

    def weighted_sum(self, mean_peak_hz: Any, cost_share: Any, mean_offset_hz: Any) -> Any:
        """Equation 19: γ1 Σ‖ω_n‖∞ + γ2 Σ P_sh,n[K] + γ3 Σ|ω_n[K]|, of numbers, arrays or Pyomo's expressions."""
        peak, shed, offset = self.weights
        return peak * mean_peak_hz + shed * cost_share + offset * mean_offset_hz

    def objective(self, metrics: Metrics, cost_share: float) -> float:
        """Of a run."""
        return float(self.weighted_sum(metrics.mean_peak_hz, cost_share, metrics.mean_offset_hz))

    def corridor_hz(self, times_s: Array, curves: bool = True) -> tuple[Array, Array]:
        """What frequency must stay between."""
        if not curves:
            return np.full(len(times_s), self.floor_hz), np.full(len(times_s), np.inf)
        return np.maximum(self.standard.lower_hz(times_s), self.floor_hz), self.standard.upper_hz(times_s)


def _stated_keys(options: DesignOptions) -> set[str]:
    region = presets.presets()["limits"][options.limits.lower()] if options.limits else {}
    return {*options.model_fields_set, *region}


def _with_defaults(study: Study, for_paper: bool) -> DesignOptions:
    options = study.design
    defaults: dict[str, Any] = {"objective": "frequency"} if for_paper else {"time_limit_s": _GUARD_S}
    fast = [stage for stage in study.programme.stages if stage.pickup_s < ANTI_STALL_S]
    if fast and not for_paper:
        first = max(fast, key=lambda stage: stage.threshold_hz)
        defaults |= {"pickup_s": first.pickup_s, "breaker_s": first.breaker_s}
    stated = _stated_keys(options)
    return options.model_copy(update={key: value for key, value in defaults.items() if key not in stated})


def _problems(grid: Grid, options: DesignOptions) -> Iterator[str]:
    for key in ("costs", "exclude"):
        for idx in getattr(options, key):
            if idx not in grid.load_index:
                yield f"design.{key}: {unknown('load', idx, grid.load_index)}"
    for key in ("thresholds_hz", "threshold_max_hz", "threshold_min_hz", "first_threshold_min_hz", "floor_hz"):
        for hz in np.atleast_1d(getattr(options, key) or []):
            if not 0.85 * grid.nominal_hz <= hz < grid.nominal_hz:
                yield f"design.{key}: {hz:g} Hz is no under-frequency on a {grid.nominal_hz:g} Hz grid"

    fixed_hz = options.thresholds_hz
    if fixed_hz and (np.diff(fixed_hz) >= 0).any():
        yield "design.thresholds_hz must fall from stage to stage"
    if fixed_hz and options.stages not in (len(fixed_hz), DesignOptions().stages):
        yield f"design.stages is {options.stages}, but thresholds_hz has {len(fixed_hz)} values"
    if options.stage_min_share > options.stage_share or options.spacing_hz > options.spacing_max_hz:
        yield "design: stage_min_share exceeds stage_share, or spacing_hz exceeds spacing_max_hz"
    if any(not least <= most <= options.stage_share for least, most in options.stage_shares):
        yield "design.stage_shares: each is [least, most], and most cannot exceed stage_share"
    if not any(options.weights):
        yield "design.weights cannot all be zero"


def _threshold_ranges_hz(options: DesignOptions, top_hz: float, floor_hz: float) -> tuple[Array, Array]:
    """The highest and the lowest threshold of each fast stage."""
    if options.thresholds_hz:
        return np.array(options.thresholds_hz), np.array(options.thresholds_hz)
    down_hz = options.spacing_hz * np.arange(options.stages)
    high_hz = np.round(top_hz - down_hz, 6)
    low_hz = np.round((options.threshold_min_hz or floor_hz) + down_hz[::-1], 6)
    low_hz[0] = max(low_hz[0], options.first_threshold_min_hz or 0)
    if (low_hz > high_hz).any():
        raise InfeasibleError(
            f"{options.stages} stages, {options.spacing_hz:g} Hz apart, do not fit between "
            f"{low_hz[-1]:g} and {top_hz:g} Hz; change design.stages, spacing_hz or the threshold limits"
        )
    return high_hz, low_hz
