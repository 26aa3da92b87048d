"""What a region requires of a programme's table, and which of it given settings break."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import accumulate, pairwise

from ufls_andes.model.grid import Grid
from ufls_andes.model.scheme import ANTI_STALL_S, Scheme
from ufls_andes.options.base import NonNegative, Options, Positive

Range = tuple[NonNegative, NonNegative]
# Settings files round their fractions, and a rule that is stated in per cent does not turn on a hundredth of one.
_SHARE, _EXACT = 5e-5, 1e-6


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
        shed_mw = scheme.gross_mw(grid) - self.net * scheme.der_mw(grid)
        load_mw = grid.gross_mw.sum() - self.net * grid.der_mw.sum()
        shares: dict[tuple[float, float], float] = defaultdict(float)
        found = []
        for relay, mw in zip(scheme.relays, shed_mw, strict=True):
            if not relay.fraction:
                continue
            if relay.rocof_min_hz_per_s:
                found.append(f"relays at {relay.threshold_hz:g} Hz wait for a steep fall, and so are not counted")
                continue
            total_s, slow = round(relay.pickup_s + relay.breaker_s, 6), relay.pickup_s >= ANTI_STALL_S
            after_s = total_s if self.breaker_included else round(relay.pickup_s, 6)
            shares[after_s if slow else 0.0, round(relay.threshold_hz, 6)] += mw / load_mw
            if not slow:
                found += _outside(f"the relay delay at {relay.threshold_hz:g} Hz", relay.pickup_s, self.pickup_s, "s")
                found += _outside(f"the total delay at {relay.threshold_hz:g} Hz", total_s, self.total_s, "s")
        fast = {hz: share for (slow_s, hz), share in sorted(shares.items(), reverse=True) if not slow_s}
        return list(dict.fromkeys([*self._table(shares), *self._ladder(fast), *found]))

    def _table(self, shares: dict[tuple[float, float], float]) -> Iterator[str]:
        keys = [(step.after_s, step.threshold_hz) for step in self.steps]
        armed = [shares.get(key, 0.0) for key in keys]
        for step, key, share, so_far in zip(self.steps, keys, armed, accumulate(armed), strict=True):
            yield from _outside(f"the share {_at(*key)}", share, step.share, "%")
            if share:
                yield from _outside(f"the cumulative share {_at(*key)}", so_far, step.cumulative, "%")
        yield from (f"its table has no stage {_at(*key)}" for key in shares if keys and key not in keys)

    def _ladder(self, fast: dict[float, float]) -> Iterator[str]:
        """`fast` holds each threshold's share, from the highest down."""
        if len(fast) < self.fewest_stages:
            yield f"there are {len(fast)} set points, not {self.fewest_stages} or more"
        if not fast:
            return
        first_hz, last_hz = max(fast), min(fast)
        if self.first_hz:
            yield from _outside("the highest set point", first_hz, self.first_hz, "Hz")
        if self.first_share_min:
            yield from _outside("the first stage's share", fast[first_hz], (self.first_share_min, 1), "%")
        yield from _outside("the lowest set point", last_hz, (self.lowest_hz, self.nominal_hz), "Hz")
        for upper_hz, lower_hz in pairwise(fast):
            name = f"the gap between {upper_hz:g} and {lower_hz:g} Hz"
            yield from _outside(name, upper_hz - lower_hz, self.spacing_hz or (0, self.nominal_hz), "Hz")
        for hz, share in fast.items():
            yield from _outside(f"the share at {hz:g} Hz", max(share, 0), (0, self.stage_share_max), "%")
        if self.armed_down_to_hz:
            armed = sum(share for hz, share in fast.items() if hz >= self.armed_down_to_hz)
            yield from _outside(f"the share armed at {self.armed_down_to_hz:g} Hz or above", armed, self.armed, "%")


def _at(slow_s: float, hz: float) -> str:
    return f"at {hz:g} Hz" + (f" after {slow_s:g} s" if slow_s else "")


def _outside(name: str, value: float, bounds: tuple[float, float], unit: str) -> list[str]:
    scale, slack = (100, _SHARE) if unit == "%" else (1, _EXACT)
    if bounds[0] - slack <= value <= bounds[1] + slack:
        return []
    word, bound = ("under", bounds[0]) if value < bounds[0] else ("over", bounds[1])
    return [f"{name} is {scale * value:.4g} {unit}, {word} {scale * bound:.4g} {unit}"]
