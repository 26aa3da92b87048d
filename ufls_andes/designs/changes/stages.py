"""The stages that a revised programme can have: its own, and the new ones that the limits allow."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ufls_andes.designs.limits import Limits
from ufls_andes.model.feeder import Feeder, RelaySetting
from ufls_andes.model.scheme import ANTI_STALL_S

_USUAL_SLOW_DELAYS_S = (10.0, 20.0, 30.0)
# A new slow stage gets a round threshold, as a planner would set it.
_SLOW_STEP_HZ = 0.1
_ROUNDING_HZ = 1e-6


@dataclass(frozen=True)
class Stage:
    setting: RelaySetting
    """What a feeder gets that joins it."""
    is_new: bool

    @property
    def is_slow(self) -> bool:
        return self.setting.pickup_s >= ANTI_STALL_S

    @property
    def is_new_fast(self) -> bool:
        return self.is_new and not self.is_slow


def possible_stages(limits: Limits) -> list[Stage]:
    """In the order that they act."""
    existing = _existing_settings(limits.feeders)
    fast = [setting for setting in existing if setting.pickup_s < ANTI_STALL_S]
    pattern = _pattern(fast, limits)
    new = [*_new_fast(fast, pattern, limits), *_new_slow(existing, pattern, limits)]
    stages = [Stage(setting, is_new=False) for setting in existing]
    stages += [Stage(setting, is_new=True) for setting in new]
    return sorted(stages, key=lambda stage: stage.setting.step)


def _existing_settings(feeders: Sequence[Feeder]) -> list[RelaySetting]:
    """The commonest setting in each stage of the programme."""
    settings_by_stage: dict[tuple[float, float], Counter[RelaySetting]] = defaultdict(Counter)
    for feeder in feeders:
        if feeder.setting:
            settings_by_stage[feeder.setting.step][replace(feeder.setting, block_export=False)] += 1
    return [settings_by_stage[step].most_common(1)[0][0] for step in sorted(settings_by_stage)]


def _pattern(fast: Sequence[RelaySetting], limits: Limits) -> RelaySetting:
    """A new stage, but for its threshold. It is like the programme's first, unless the study says otherwise."""
    dials = {}
    for key in ("pickup_s", "breaker_s", "block_pu"):
        source = fast[0] if fast and not limits.is_stated(key) else limits.options
        dials[key] = getattr(source, key)
    return RelaySetting(threshold_hz=0.0, **dials)


def _new_fast(fast: Sequence[RelaySetting], pattern: RelaySetting, limits: Limits) -> Iterator[RelaySetting]:
    """At each allowed threshold that keeps its distance from the programme's own."""
    options = limits.options
    ladder_hz = np.arange(limits.high_hz[0], limits.low_hz[-1] - _ROUNDING_HZ, -options.spacing_hz)
    least_spacing_hz, _ = limits.spacing_hz
    too_near_hz = max(least_spacing_hz - _ROUNDING_HZ, _ROUNDING_HZ)
    for threshold_hz in options.thresholds_hz or ladder_hz.tolist():
        if all(abs(threshold_hz - setting.threshold_hz) > too_near_hz for setting in fast):
            yield replace(pattern, threshold_hz=round(threshold_hz, 6))


def _new_slow(existing: Sequence[RelaySetting], pattern: RelaySetting, limits: Limits) -> Iterator[RelaySetting]:
    """Just above the band's lower edge, where they catch a frequency that stalls under it."""
    options = limits.options
    least_hz = limits.standard.band_hz[0] + limits.study.envelope_options.tolerance_hz + options.margin_hz
    round_hz = round(math.ceil(least_hz / _SLOW_STEP_HZ - _ROUNDING_HZ) * _SLOW_STEP_HZ, 6)
    in_use_hz = [setting.threshold_hz for setting in existing if setting.threshold_hz >= least_hz]
    threshold_hz = min(in_use_hz, default=round_hz)
    if threshold_hz >= limits.standard.nominal_hz:
        return

    delays_s = _USUAL_SLOW_DELAYS_S[: options.slow_stages] if options.anti_stall_s is None else options.anti_stall_s
    taken = {setting.step for setting in existing}
    for delay_s in dict.fromkeys(delays_s):
        setting = replace(pattern, threshold_hz=threshold_hz, pickup_s=delay_s)
        if setting.step not in taken:
            yield setting
