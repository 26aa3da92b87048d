"""The limits and the objective that a design works under, on one grid."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ufls_andes.errors import InfeasibleError, raise_all, unknown
from ufls_andes.model.grid import Array, Grid
from ufls_andes.model.programme import Programme
from ufls_andes.model.response import Metrics
from ufls_andes.model.scheme import ANTI_STALL_S, Relay, Scheme
from ufls_andes.model.standard import Standard
from ufls_andes.options.design import DesignOptions

_SLACK = 1e-6


@dataclass(frozen=True, eq=False)
class Limits:
    options: DesignOptions
    standard: Standard
    high_hz: Array
    """The highest threshold that each stage can have."""
    low_hz: Array
    top_hz: float
    """The highest that any stage may have, where thresholds are not fixed."""
    floor_hz: float
    floor_is_firm: bool
    """A floor other than the default is one that the study must keep."""
    armed_share: float
    cost: Array
    """Of one MW at each load."""
    allowed: Array
    """Which loads may be shed."""

    @classmethod
    def of(cls, grid: Grid, options: DesignOptions, standard: Standard, programme: Programme) -> "Limits":
        nominal_hz = grid.nominal_hz
        problems = [
            f"design.{key}: {unknown('load', idx, grid.load_index)}"
            for key in ("costs", "exclude")
            for idx in getattr(options, key)
            if idx not in grid.load_index
        ]
        for key in ("thresholds_hz", "threshold_max_hz", "threshold_min_hz", "first_threshold_min_hz", "floor_hz"):
            problems += [
                f"design.{key}: {hz:g} Hz is no under-frequency on a {nominal_hz:g} Hz grid"
                for hz in np.atleast_1d(getattr(options, key) or [])
                if not 0.85 * nominal_hz <= hz < nominal_hz
            ]
        fixed_hz = options.thresholds_hz
        if fixed_hz and (np.diff(fixed_hz) >= 0).any():
            problems.append("design.thresholds_hz must fall from stage to stage")
        if fixed_hz and options.stages not in (len(fixed_hz), DesignOptions().stages):
            problems.append(f"design.stages is {options.stages}, but thresholds_hz has {len(fixed_hz)} values")
        if options.stage_min_share > options.stage_share or options.spacing_hz > options.spacing_max_hz:
            problems.append("design: stage_min_share exceeds stage_share, or spacing_hz exceeds spacing_max_hz")
        if any(not least <= most <= options.stage_share for least, most in options.stage_shares):
            problems.append("design.stage_shares: each is [least, most], and most cannot exceed stage_share")
        if not any(options.weights):
            problems.append("design.weights cannot all be zero")
        raise_all(problems)

        at_60 = nominal_hz == 60
        lowest_hz = float(standard.lower_hz(np.linspace(0.3, standard.duration_s, 200)).min())
        usual_hz = 58.5 if at_60 else lowest_hz
        floor_hz = options.floor_hz or usual_hz
        top_hz = options.threshold_max_hz or (59.5 if at_60 else max(s.threshold_hz for s in programme.stages))
        if fixed_hz:
            high_hz = low_hz = np.array(fixed_hz)
        else:
            down_hz = options.spacing_hz * np.arange(options.stages)
            high_hz = np.round(top_hz - down_hz, 6)
            low_hz = np.round((options.threshold_min_hz or floor_hz) + down_hz[::-1], 6)
            low_hz[0] = max(low_hz[0], options.first_threshold_min_hz or 0)
            if (low_hz > high_hz).any():
                raise InfeasibleError(
                    f"{options.stages} stages, {options.spacing_hz:g} Hz apart, do not fit between "
                    f"{low_hz[-1]:g} and {top_hz:g} Hz; change design.stages, spacing_hz or the threshold limits"
                )
        armed_share = programme.armed_share if options.armed_share is None else options.armed_share
        cost = np.array([options.costs.get(load.idx, 1.0) for load in grid.loads])
        allowed = np.array([load.idx not in options.exclude for load in grid.loads])
        return cls(
            options, standard, high_hz, low_hz, top_hz, floor_hz, floor_hz != usual_hz, armed_share, cost, allowed
        )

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

    def broken_by(self, scheme: Scheme, grid: Grid, demand_mw: float) -> Iterator[str]:
        """The limits on settings that a scheme does not keep."""
        options = self.options
        stages: dict[str, list[tuple[Relay, float]]] = defaultdict(list)
        for relay, mw in zip(scheme.relays, scheme.gross_mw(grid), strict=True):
            stages[relay.stage].append((relay, mw))
            if not self.allowed[grid.load_index[relay.load]] and mw > 0:
                yield f"stage {relay.stage} sheds {relay.load}, which may not be shed"
        fast = []
        for name, members in stages.items():
            first, share = members[0][0], sum(mw for _, mw in members) / demand_mw
            if share > options.stage_share + _SLACK:
                yield f"stage {name} sheds {share:.2%} of demand, over the limit of {options.stage_share:.2%}"
            if first.threshold_hz > self.high_hz[0] + _SLACK and first.pickup_s < ANTI_STALL_S:
                yield f"stage {name} picks up at {first.threshold_hz:g} Hz, above {self.high_hz[0]:g} Hz"
            if first.pickup_s + first.breaker_s < options.pickup_s + options.breaker_s - _SLACK:
                yield f"stage {name} acts sooner than {options.pickup_s:g} s + {options.breaker_s:g} s"
            if first.pickup_s < ANTI_STALL_S:
                fast.append((first.threshold_hz, name))
        fast.sort(reverse=True)
        for (upper_hz, upper), (lower_hz, lower) in zip(fast, fast[1:], strict=False):
            if (apart_hz := upper_hz - lower_hz) < self.spacing_hz[0] - _SLACK:
                yield f"stages {upper} and {lower} are {apart_hz:.3f} Hz apart, under {options.spacing_hz:g} Hz"
