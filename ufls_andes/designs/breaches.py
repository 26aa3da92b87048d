"""The limits that settings break. The designers, the summary and the report all ask here.

A new limit is a field of `DesignOptions` and a function in `_ROBUST_LIMITS`, or in `_LIMITS` if it binds the paper's
schemes too. The robust design keeps it through `robust/ladder.py` if it concerns thresholds, delays or sizes, and
through `robust/places.py` if it concerns where load is shed. `fewest-changes` keeps those in `changes/milp.py`.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ufls_andes.designs.limits import Limits
from ufls_andes.model.grid import Array
from ufls_andes.model.scheme import ANTI_STALL_S, Scheme
from ufls_andes.names import some, told_apart

_SLACK = 1e-6
# Settings files round their fractions.
_SHARE_SLACK = 1e-4


@dataclass(frozen=True)
class Breach:
    key: str
    """The limit's key in [design]."""
    text: str
    stated: bool
    """Whether the study itself asks for this limit, and does not only take it by default."""

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True, eq=False)
class _Stage:
    name: str
    threshold_hz: float
    pickup_s: float
    breaker_s: float
    mw_by_load: Array
    """Gross, or net where the limits count net load."""

    @property
    def is_fast(self) -> bool:
        return self.pickup_s < ANTI_STALL_S


Broken = Iterator[tuple[str, str]]
"""The key and the sentence of each breach."""


def breaches(scheme: Scheme, limits: Limits) -> list[Breach]:
    checks = _LIMITS if limits.for_paper else (*_LIMITS, *_ROBUST_LIMITS)
    found = [Breach(key, text, limits.is_stated(key)) for check in checks for key, text in check(scheme, limits)]
    if limits.options.objective == "fewest-changes" and not limits.for_paper:
        # An existing programme is not made over to meet our defaults.
        return [breach for breach in found if breach.stated or breach.key == "owner_band"]
    return found


def armed_share(scheme: Scheme, limits: Limits) -> float:
    """Of the grid's load. A relay that waits for a steep fall is no help in a slow one, and does not count."""
    always = scheme.column("rocof_min_hz_per_s") == 0
    return float(limits.relay_mw(scheme)[always].sum() / limits.load_mw.sum())


def _stages(scheme: Scheme, limits: Limits) -> list[_Stage]:
    """In the order that they act."""
    stages: dict[str, _Stage] = {}
    for relay, load, mw in zip(scheme.relays, scheme.load_numbers(limits.grid), limits.relay_mw(scheme), strict=True):
        if relay.stage not in stages:
            nothing = np.zeros(len(limits.load_mw))
            stages[relay.stage] = _Stage(relay.stage, relay.threshold_hz, relay.pickup_s, relay.breaker_s, nothing)
        stages[relay.stage].mw_by_load[load] += mw
    return sorted(stages.values(), key=lambda stage: (0 if stage.is_fast else stage.pickup_s, -stage.threshold_hz))


def _percents(share: float, limit: float) -> tuple[str, str]:
    """With as many digits as tell them apart."""
    percent, limit_percent = told_apart(100 * share, 100 * limit)
    return f"{percent}%", f"{limit_percent}%"


def _excluded_loads(scheme: Scheme, limits: Limits) -> Broken:
    armed = dict.fromkeys(relay.load for relay in scheme.relays if relay.fraction)
    if excluded := [idx for idx in armed if not limits.allowed[limits.grid.load_index[idx]]]:
        yield "exclude", f"it sheds {some(excluded)}, which may not be shed"


def _stage_sizes(scheme: Scheme, limits: Limits) -> Broken:
    for stage in _stages(scheme, limits):
        for island, has_load in limits.islands.items():
            share = stage.mw_by_load[has_load].sum() / limits.load_mw[has_load].sum()
            if share > limits.stage_share_in(island) + _SLACK:
                sheds, most = _percents(share, limits.stage_share_in(island))
                where = f" in island '{island}'" if island else ""
                yield "stage_share", f"stage {stage.name} sheds {sheds} of the load{where}, over the limit of {most}"


def _highest_threshold(scheme: Scheme, limits: Limits) -> Broken:
    highest_hz = limits.high_hz[0]
    for stage in _stages(scheme, limits):
        if stage.is_fast and stage.threshold_hz > highest_hz + _SLACK:
            yield (
                "threshold_max_hz",
                f"stage {stage.name} picks up at {stage.threshold_hz:g} Hz, above {highest_hz:g} Hz",
            )


def _delays(scheme: Scheme, limits: Limits) -> Broken:
    options = limits.options
    for stage in _stages(scheme, limits):
        if stage.pickup_s + stage.breaker_s < options.pickup_s + options.breaker_s - _SLACK:
            yield "pickup_s", f"stage {stage.name} acts sooner than {options.pickup_s:g} s + {options.breaker_s:g} s"


def _spacing(scheme: Scheme, limits: Limits) -> Broken:
    least_hz, _ = limits.spacing_hz
    for upper, lower in pairwise(stage for stage in _stages(scheme, limits) if stage.is_fast):
        apart_hz = upper.threshold_hz - lower.threshold_hz
        if apart_hz < least_hz - _SLACK:
            yield (
                "spacing_hz",
                f"stages {upper.name} and {lower.name} are {apart_hz:.3f} Hz apart, under {least_hz:g} Hz",
            )


def _thresholds(scheme: Scheme, limits: Limits) -> Broken:
    options = limits.options
    for stage in _stages(scheme, limits):
        where = f"stage {stage.name} at {stage.threshold_hz:g} Hz"
        steps = stage.threshold_hz / options.threshold_step_hz
        if options.thresholds_hz:
            if stage.is_fast and stage.threshold_hz not in options.thresholds_hz:
                yield "thresholds_hz", f"{where} is none of the fixed thresholds"
        elif abs(steps - round(steps)) > _SLACK:
            yield "threshold_step_hz", f"{where} is off the step of {options.threshold_step_hz:g} Hz"
        elif stage.threshold_hz < limits.low_hz[-1] - _SLACK:
            yield "threshold_min_hz", f"{where} lies under {limits.low_hz[-1]:g} Hz"


def _least_sizes(scheme: Scheme, limits: Limits) -> Broken:
    stages = _stages(scheme, limits)
    for is_fast, ranges in (
        (True, limits.stage_ranges[: limits.stages]),
        (False, limits.stage_ranges[limits.stages :]),
    ):
        shares = [stage.mw_by_load.sum() / limits.load_mw.sum() for stage in stages if stage.is_fast == is_fast]
        # A stage that may be empty, and is, has no place in the scheme.
        if len(shares) < len(ranges):
            ranges = [(least, most) for least, most in ranges if least]
        for (least, _), share in zip(ranges, [*shares, *[0.0] * len(ranges)], strict=False):
            if share < least * (1 - _SHARE_SLACK):
                sheds, wanted = _percents(share, least)
                key = "stage_shares" if limits.options.stage_shares else "stage_min_share"
                yield (
                    key,
                    f"a {'fast' if is_fast else 'slow'} stage sheds {sheds} of the load, under its least of {wanted}",
                )


def _reserve(scheme: Scheme, limits: Limits) -> Broken:
    share = armed_share(scheme, limits)
    if share < limits.armed_share - _SHARE_SLACK:
        armed, wanted = _percents(share, limits.armed_share)
        yield "armed_share", f"it arms {armed} of the load, under the {wanted} that is asked for"


def _owner_band(scheme: Scheme, limits: Limits) -> Broken:
    for text in limits.owners.broken_by(scheme, limits.grid):
        yield "owner_band", text


def _blocks(scheme: Scheme, limits: Limits) -> Broken:
    if limits.feeders:
        if not all(relay.feeders for relay in scheme.relays):
            yield "feeders", "it does not arm whole feeders"
        return
    if (scheme.gross_mw(limits.grid) < limits.block_min_mw * (1 - _SHARE_SLACK)).any():
        yield "block_min_mw", f"it has blocks under {limits.block_min_mw:.3g} MW"
    armed = np.bincount(scheme.load_numbers(limits.grid), scheme.column("fraction"))
    if armed.max(initial=0) > limits.options.load_max_share + _SLACK:
        yield "load_max_share", f"it arms more than {limits.options.load_max_share:.0%} of a load"


def _back_feeding(scheme: Scheme, limits: Limits) -> Broken:
    exports = (scheme.der_mw(limits.grid) > scheme.gross_mw(limits.grid)) & (scheme.column("block_export") == 0)
    if loads := dict.fromkeys(
        relay.load for relay, back_feeds in zip(scheme.relays, exports, strict=True) if back_feeds
    ):
        yield "block_export", f"it arms load that back-feeds, at {some(loads)}"


_Check = Callable[[Scheme, Limits], Broken]
_LIMITS: tuple[_Check, ...] = (_excluded_loads, _stage_sizes, _highest_threshold, _delays, _spacing)
_ROBUST_LIMITS: tuple[_Check, ...] = (_thresholds, _least_sizes, _reserve, _owner_band, _blocks, _back_feeding)
"""The paper's schemes know nothing of these."""
