"""What a region requires of a programme's table, and which of it given settings break."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from ufls_andes.model.grid import Grid
from ufls_andes.model.scheme import ANTI_STALL_S, Relay, Scheme
from ufls_andes.names import told_apart
from ufls_andes.options.base import NonNegative, Options, Positive

Range = tuple[NonNegative, NonNegative]
# Settings files round their fractions, and a rule that is stated in per cent does not turn on a hundredth of one.
_SHARE_SLACK = 5e-5
_SETTING_DECIMALS = 6


class _Stage(NamedTuple):
    threshold_hz: float
    after_s: float
    """The delay of an anti-stall stage, and 0 for a fast one."""

    def __str__(self) -> str:
        threshold = f"at {self.threshold_hz:.9g} Hz"
        return f"{threshold} after {self.after_s:.9g} s" if self.after_s else threshold


class Step(Options):
    """A row of a region's table."""

    threshold_hz: Positive
    share: Range
    cumulative: Range = (0, 1)
    after_s: NonNegative = 0
    """The delay of an anti-stall stage."""


class Rules(Options):
    """All but `steps` concern the fast stages alone."""

    source: str
    nominal_hz: Positive
    net: bool = False
    """Whether shares are of net load."""
    breaker_included: bool = False
    """Whether `after_s` includes the breaker."""
    steps: tuple[Step, ...] = ()
    fewest_stages: int = 1
    first_hz: Range | None = None
    first_share_min: NonNegative = 0
    lowest_hz: NonNegative = 0
    spacing_hz: Range | None = None
    stage_share_max: Positive = 1
    armed: Range = (0, 1)
    armed_down_to_hz: NonNegative = 0
    pickup_s: Range = (0, ANTI_STALL_S)
    total_s: Range = (0, 2 * ANTI_STALL_S)

    def broken_by(self, scheme: Scheme, grid: Grid) -> list[str]:
        """Shares are of the whole grid's load in this case, which need not be the peak that a region means."""
        if self.nominal_hz != grid.nominal_hz:
            return [f"its rules are for {self.nominal_hz:g} Hz, and the grid runs at {grid.nominal_hz:g} Hz"]
        shares: dict[_Stage, float] = defaultdict(float)
        of_relays = []
        for relay, share in zip(scheme.relays, self._shares(scheme, grid), strict=True):
            if not relay.fraction:
                continue
            if relay.rocof_min_hz_per_s:
                of_relays.append(f"relays at {relay.threshold_hz:g} Hz wait for a steep fall, and so are not counted")
                continue
            stage = self._stage_of(relay)
            shares[stage] += share
            if not stage.after_s:
                of_relays += _outside(f"the relay delay {stage}", relay.pickup_s, self.pickup_s, "s")
                of_relays += _outside(f"the total delay {stage}", relay.pickup_s + relay.breaker_s, self.total_s, "s")
        fast = {stage.threshold_hz: shares[stage] for stage in sorted(shares, reverse=True) if not stage.after_s}
        return list(dict.fromkeys([*self._broken_rows(shares), *self._broken_by_fast(fast), *of_relays]))

    def _shares(self, scheme: Scheme, grid: Grid) -> list[float]:
        """Each relay's share of the load, gross or net as the region counts it."""
        if self.net:
            net_mw = scheme.gross_mw(grid) - scheme.der_mw(grid)
            return list(net_mw / (grid.gross_mw.sum() - grid.der_mw.sum()))
        return list(scheme.gross_mw(grid) / grid.gross_mw.sum())

    def _stage_of(self, relay: Relay) -> _Stage:
        if relay.pickup_s < ANTI_STALL_S:
            after_s = 0.0
        elif self.breaker_included:
            after_s = relay.pickup_s + relay.breaker_s
        else:
            after_s = relay.pickup_s
        return _Stage(round(relay.threshold_hz, _SETTING_DECIMALS), round(after_s, _SETTING_DECIMALS))

    def _broken_rows(self, shares: dict[_Stage, float]) -> Iterator[str]:
        """Of the region's table, if it has one."""
        if not self.steps:
            return
        table = {_Stage(step.threshold_hz, step.after_s): step for step in self.steps}
        cumulative = 0.0
        for stage, step in table.items():
            share = shares.get(stage, 0.0)
            cumulative += share
            yield from _outside(f"the share {stage}", share, step.share, "%")
            if share:
                yield from _outside(f"the cumulative share {stage}", cumulative, step.cumulative, "%")
        for stage in shares:
            if stage not in table:
                yield f"its table has no stage {stage}"

    def _broken_by_fast(self, fast: dict[float, float]) -> Iterator[str]:
        """`fast` holds each fast threshold's share, from the highest down."""
        if len(fast) < self.fewest_stages:
            yield f"there are {len(fast)} set points, not {self.fewest_stages} or more"
        if not fast:
            return
        if self.first_hz:
            yield from _outside("the highest set point", max(fast), self.first_hz, "Hz")
        if self.first_share_min:
            yield from _outside("the first stage's share", fast[max(fast)], (self.first_share_min, 1), "%")
        yield from _outside("the lowest set point", min(fast), (self.lowest_hz, self.nominal_hz), "Hz")
        if self.spacing_hz:
            for upper_hz, lower_hz in pairwise(fast):
                name = f"the gap between {upper_hz:g} and {lower_hz:g} Hz"
                yield from _outside(name, upper_hz - lower_hz, self.spacing_hz, "Hz")
        for hz, share in fast.items():
            yield from _outside(f"the share at {hz:g} Hz", max(share, 0), (0, self.stage_share_max), "%")
        if self.armed_down_to_hz:
            armed = sum(share for hz, share in fast.items() if hz >= self.armed_down_to_hz)
            yield from _outside(f"the share armed at {self.armed_down_to_hz:g} Hz or above", armed, self.armed, "%")


def _outside(name: str, value: float, bounds: Range, unit: str) -> list[str]:
    """A sentence, if the value lies outside the bounds. With the unit %, all three are shares."""
    least, most = bounds
    slack = _SHARE_SLACK if unit == "%" else 10**-_SETTING_DECIMALS
    if least - slack <= value <= most + slack:
        return []
    side = "under" if value < least else "over"
    limit = least if value < least else most
    scale = 100 if unit == "%" else 1
    value_text, limit_text = told_apart(scale * value, scale * limit)
    return [f"{name} is {value_text} {unit}, {side} {limit_text} {unit}"]
