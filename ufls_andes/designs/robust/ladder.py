"""A ladder is a scheme without its places: an array whose rows are the stages' thresholds, delays, shares of the
demand and least rates of fall. The fast stages come first, then the back-stops, then the slow stages."""

import math

import numpy as np

from ufls_andes.designs.limits import Limits
from ufls_andes.errors import InfeasibleError
from ufls_andes.model.grid import Array, Grid
from ufls_andes.model.scheme import ANTI_STALL_S, Scheme

HZ, DELAY_S, SHARE, ROCOF = range(4)
# A slow stage must leave the frequency this long to answer, before the next one and before the standard's time is up.
_APART_S, _ANSWER_S = 3.0, 8.0
# A slow stage further under the band than this corrects nothing that a fast one would not.
_UNDER_BAND_HZ = 0.5
_HALF_STAGE_HZ = 0.1
_LEAST_SHARE, _MOST_BACK_STOPS = 0.004, 4
# Whole steps of each load may leave a stage a little short.
_ROUNDING_SHARE = 0.001
_ROCOF_STEP_HZ_PER_S, _MOST_HZ_PER_S = 0.1, 5.0


def armed_share(ladder: Array) -> float:
    """A stage that waits for a steep fall is no help in a slow one, so it is no part of the reserve."""
    return float(ladder[SHARE, ladder[ROCOF] == 0].sum())


class Ladders:
    """The ladders that keep a study's limits. `capacity` is the share of the demand that can be armed."""

    def __init__(self, limits: Limits, capacity: float) -> None:
        self.limits, self.capacity, options = limits, capacity, limits.options
        self.step_hz, self.fast, delays_s = options.threshold_step_hz, limits.stages, options.anti_stall_s
        self.spacing_hz = self.snap(options.spacing_hz, up=True), self.snap(options.spacing_max_hz)
        # Fixed thresholds, like a region's rules, leave no room for further ones.
        back_stops = 0 if options.thresholds_hz or options.limits else _MOST_BACK_STOPS
        slow = options.slow_stages if delays_s is None else len(delays_s)
        self.slow = np.arange(slow) + self.fast + back_stops
        self.designed = np.append(np.arange(self.fast), self.slow)
        self.armed = min(limits.armed_share and limits.armed_share + _ROUNDING_SHARE, capacity)
        self.deepest_hz = self.snap(max(options.threshold_min_hz or 0, limits.floor_hz + self.step_hz), up=True)

        self.low, self.high = np.zeros((2, 4, self.fast + back_stops + slow))
        self.low[DELAY_S] = self.high[DELAY_S] = options.pickup_s
        shares: list[tuple[float, float]] = [
            (options.stage_min_share * (s < self.fast), options.stage_share) for s in self.designed
        ]
        shares[: len(options.stage_shares)] = options.stage_shares[: len(shares)]
        self.high[SHARE] = options.stage_share
        self.low[SHARE, self.designed], self.high[SHARE, self.designed] = np.transpose(shares)
        self.low[HZ, : self.fast], self.high[HZ, : self.fast] = self._fast_hz()
        self.high[ROCOF, : self.fast] = _MOST_HZ_PER_S * options.rocof_supervision
        top_hz = self.snap(limits.top_hz)
        lowest_hz = self.snap(max(limits.standard.band_hz[0] - _UNDER_BAND_HZ, self.deepest_hz), up=True)
        # A region that fixes its thresholds sets its slow stages at the highest.
        self.low[HZ, self.slow] = top_hz if options.limits and options.thresholds_hz else min(lowest_hz, top_hz)
        self.high[HZ, self.slow] = top_hz
        apart_s = _APART_S * np.arange(slow)
        last_s = math.floor(limits.standard.duration_s - _ANSWER_S)
        self.low[DELAY_S, self.slow] = _APART_S + apart_s if delays_s is None else sorted(delays_s)
        self.high[DELAY_S, self.slow] = last_s - apart_s[::-1] if delays_s is None else sorted(delays_s)
        self.kept = self.low[:, :0]
        self._free = np.argwhere(self.high > self.low)
        self._free = self._free[np.isin(self._free[:, 1], self.designed)]

    def snap(self, hz: float, up: bool = False) -> float:
        """To the threshold step: down, or up."""
        sign = -1 if up else 1
        return round(sign * math.floor(sign * hz / self.step_hz + 1e-6) * self.step_hz, 6)

    def _fast_hz(self) -> tuple[Array, Array]:
        limits = self.limits
        if limits.options.thresholds_hz:
            return limits.low_hz, limits.high_hz
        down_hz = self.spacing_hz[0] * np.arange(self.fast)
        high_hz = self.snap(limits.high_hz[0]) - down_hz
        low_hz = self.snap(limits.low_hz[-1], up=True) + down_hz[::-1]
        low_hz[0] = max(low_hz[0], self.snap(limits.low_hz[0], up=True))
        if (low_hz > high_hz + 1e-9).any() or self.spacing_hz[0] > self.spacing_hz[1]:
            raise InfeasibleError(
                f"{self.fast} thresholds on a step of {self.step_hz:g} Hz do not fit the spacing and the threshold "
                "limits; change design.threshold_step_hz or design.stages"
            )
        return np.minimum(low_hz, high_hz), high_hz

    def keep(self, ladder: Array, stages: float) -> None:
        """From now on, the first stages are this ladder's. Half a stage is one that waits for a lower frequency."""
        self.kept = ladder[:, : min(math.ceil(stages), self.fast)].copy()
        if (s := int(stages)) < self.kept.shape[1]:
            self.kept[HZ, s] = max(self.snap(ladder[HZ, s] - _HALF_STAGE_HZ), self.low[HZ, s])

    def within_limits(self, ladder: Array) -> Array:
        """A ladder near this one that keeps the limits, with no back-stops as yet."""
        ladder = ladder.copy()
        ladder[HZ], ladder[DELAY_S] = np.rint(ladder[HZ] / self.step_hz) * self.step_hz, np.rint(ladder[DELAY_S])
        ladder[ROCOF] = np.rint(ladder[ROCOF] / _ROCOF_STEP_HZ_PER_S) * _ROCOF_STEP_HZ_PER_S
        ladder[SHARE, self.fast : len(ladder[0]) - len(self.slow)] = 0
        ladder[SHARE] *= ladder[SHARE] >= _LEAST_SHARE
        hz, delay_s, share, _ = ladder = ladder.clip(self.low, self.high)
        ladder[:, : self.kept.shape[1]] = self.kept
        for s in range(1, self.fast * (not self.limits.options.thresholds_hz)):
            hz[s] = min(max(hz[s], hz[s - 1] - self.spacing_hz[1]), hz[s - 1] - self.spacing_hz[0])
        for s in self.slow[1:]:
            delay_s[s] = min(max(delay_s[s], delay_s[s - 1] + _APART_S), self.high[DELAY_S, s])
        # A stage that waits longer and also for a lower frequency would hardly ever act.
        used = self.slow[share[self.slow] > 0]
        hz[used] = np.maximum.accumulate(hz[used])
        share *= min(1.0, self.capacity / max(share.sum(), 1e-12))
        return ladder

    def with_reserve(self, ladder: Array) -> Array:
        """Bring the armed share up: in back-stops while they fit above the floor, then in the stages that act last."""
        hz, _, share, rocof = ladder = ladder.copy()
        short = min(self.armed - armed_share(ladder), self.capacity - share.sum())
        back_stops = range(self.fast, len(hz) - len(self.slow))
        # As deep as they fit, where only a loss that needs them reaches them.
        (least_hz, most_hz), needed = self.spacing_hz, math.ceil(short / self.limits.options.stage_share - 1e-9)
        first_hz = min(max(hz[self.fast - 1] - self.deepest_hz - (needed - 1) * least_hz, least_hz), most_hz)
        for s in back_stops:
            hz[s] = hz[s - 1] - (first_hz if s == self.fast else least_hz)
        usable = [s for s in back_stops if hz[s] >= self.deepest_hz - 1e-9]
        for s in (*usable, *range(self.kept.shape[1], self.fast)[::-1], *self.slow[::-1]):
            if short <= 1e-9:
                break
            more = min(max(short, _LEAST_SHARE - share[s]), self.high[SHARE, s] - share[s])
            if not rocof[s]:
                share[s], short = share[s] + more, short - more
        return ladder

    def like(self, scheme: Scheme, grid: Grid) -> Array:
        """A scheme's fast stages, and small slow ones at the band's edge, where they catch any stall."""
        options, ladder = self.limits.options, self.high * [[1], [1], [0], [0]]
        hz, shares = scheme.column("threshold_hz"), scheme.gross_mw(grid) / grid.gross_mw.sum()
        fast = scheme.column("pickup_s") < ANTI_STALL_S
        for s, level_hz in zip(range(self.fast), np.unique(hz[fast])[::-1], strict=False):
            ladder[HZ, s], ladder[SHARE, s] = level_hz, shares[fast & (hz == level_hz)].sum()
        edge_hz = self.limits.standard.band_hz[0] + options.tolerance_hz + options.margin_hz
        ladder[HZ, self.slow], ladder[SHARE, self.slow] = self.snap(edge_hz, up=True), options.stage_share / 3
        ladder[DELAY_S, self.slow] = np.linspace(10, 40, len(self.slow))
        return self.within_limits(ladder)

    def near(self, ladder: Array, rng: np.random.Generator) -> Array:
        """One random move: a setting changes, some load moves between stages, or the ladder shifts as one."""
        ladder, size = ladder.copy(), rng.normal() * rng.uniform(0.3, 1) ** 2
        for _ in range(1 + (rng.random() < 0.4)):
            (row, s), kind = self._free[rng.integers(len(self._free))], rng.random()
            change = size * (0.12, 8.0, self.limits.options.stage_share / 4, 0.6)[row]
            change += math.copysign((self.step_hz, 1.0, 0.0, _ROCOF_STEP_HZ_PER_S)[row] / 2, change)
            if row == SHARE:
                ladder[row, s] = max(ladder[row, s], _LEAST_SHARE) + change
                ladder[row, self.designed[rng.integers(len(self.designed))]] -= change * (kind < 0.4)
            else:
                ladder[row, s : self.fast if s < self.fast and kind < 0.3 else None if kind < 0.3 else s + 1] += change
            size *= 1 if rng.random() < 0.5 else -1
        return self.within_limits(ladder)

    @property
    def is_fixed(self) -> bool:
        return not len(self._free)
