"""A ladder is a scheme without its places: each stage's threshold, delay and size."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ufls_andes.designs.limits import Limits
from ufls_andes.errors import InfeasibleError
from ufls_andes.model.scheme import ANTI_STALL_S, Scheme

ROCOF_STEP_HZ_PER_S = 0.1
_MOST_ROCOF_HZ_PER_S = 5.0
# A slow stage leaves frequency this long to answer: before the next one, and before the standard's time is up.
_SLOW_APART_S = 3.0
_ANSWER_S = 8.0
# A slow stage further under the band than this corrects nothing that a fast one would not.
_UNDER_BAND_HZ = 0.5
# A smaller stage is not worth its relays. A back-stop is there for a large loss, and must be larger still.
LEAST_SHARE = 0.005
_LEAST_BACK_STOP_SHARE = 0.03
_MOST_BACK_STOPS = 4
# Whole blocks may leave a stage a little short, so the reserve aims this much higher.
_ROUNDING_SHARE = 0.001
_FIRST_SLOW_DELAYS_S = (10.0, 40.0)


class Stage(NamedTuple):
    threshold_hz: float
    delay_s: float
    share: float
    """Of the grid's load. A stage with none is not built."""
    rocof_hz_per_s: float = 0.0
    """It waits for a fall this steep; 0 is no such condition."""


@dataclass(frozen=True)
class Ladder:
    fast: tuple[Stage, ...]
    """They arrest the fall."""
    slow: tuple[Stage, ...]
    """They lift a frequency that stalls."""
    back_stops: tuple[Stage, ...] = ()
    """They hold the reserve, under the fast ones."""

    @property
    def stages(self) -> tuple[Stage, ...]:
        """A stage keeps its number in this order throughout a search."""
        return (*self.fast, *self.slow, *self.back_stops)

    def __str__(self) -> str:
        return "; ".join(
            f"{hz:g} Hz {delay_s:g} s {share:.1%}" + (f" {rocof:g} Hz/s" if rocof else "")
            for hz, delay_s, share, rocof in self.stages
            if share
        )

    @property
    def armed_share(self) -> float:
        return sum(stage.share for stage in self.stages if not stage.rocof_hz_per_s)


class LadderLimits:
    """The ladders that a study allows. `capacity` is the share of the load that can be armed."""

    def __init__(self, limits: Limits, capacity: float, rocof_supervision: bool) -> None:
        options = limits.options
        self.limits = limits
        self.capacity = capacity
        self.step_hz = options.threshold_step_hz
        self.least_gap_hz = self._step_up(options.spacing_hz)
        self.most_gap_hz = self._step_down(options.spacing_max_hz)
        self.deepest_hz = self._step_up(max(options.threshold_min_hz or 0, limits.floor_hz + self.step_hz))
        self.reserve = min(limits.armed_share + _ROUNDING_SHARE, capacity) if limits.armed_share else 0.0
        self._fast_reserve = (
            min(limits.fast_armed_share + _ROUNDING_SHARE, self.reserve) if limits.fast_armed_share else 0.0
        )
        # Fixed thresholds, like a region's rules, leave no room for further ones.
        self.back_stops = 0 if options.thresholds_hz or options.limits else _MOST_BACK_STOPS

        lowest_fast, highest_fast = self._fast_ranges(_MOST_ROCOF_HZ_PER_S if rocof_supervision else 0.0)
        lowest_slow, highest_slow = self._slow_ranges()
        self.lowest = Ladder(lowest_fast, lowest_slow)
        """Each setting at its least."""
        self.highest = Ladder(highest_fast, highest_slow)

    @property
    def size(self) -> int:
        """The stages of a ladder with its reserve."""
        return len(self.lowest.stages) + self.back_stops

    def share_range(self, number: int) -> tuple[float, float]:
        if number < len(self.lowest.stages):
            return self.lowest.stages[number].share, self.highest.stages[number].share
        return 0.0, self.limits.options.stage_share

    def like(self, scheme: Scheme) -> Ladder:
        """The nearest to a scheme. If that has too few slow stages, small ones at the band's edge take their place."""
        shares: dict[tuple[float, float, float], float] = {}
        for relay, mw in zip(scheme.relays, self.limits.relay_mw(scheme), strict=True):
            setting = relay.threshold_hz, relay.pickup_s, relay.rocof_min_hz_per_s
            shares[setting] = shares.get(setting, 0.0) + mw / self.limits.load_mw.sum()
        given = [Stage(hz, delay_s, share, rocof) for (hz, delay_s, rocof), share in shares.items()]
        fast = sorted((stage for stage in given if stage.delay_s < ANTI_STALL_S), reverse=True)
        slow = sorted((stage for stage in given if stage.delay_s >= ANTI_STALL_S), key=lambda stage: stage.delay_s)

        fast += self.lowest.fast[len(fast) :]
        if len(slow) < len(self.lowest.slow):
            options = self.limits.options
            edge_hz = self._step_up(self.limits.standard.band_hz[0] + options.tolerance_hz + options.margin_hz)
            delays_s = np.linspace(*_FIRST_SLOW_DELAYS_S, len(self.lowest.slow))
            slow = [Stage(edge_hz, delay_s, options.stage_share / 3) for delay_s in delays_s]
        return self.nearest(Ladder(tuple(fast[: len(self.lowest.fast)]), tuple(slow[: len(self.lowest.slow)])))

    def nearest(self, ladder: Ladder) -> Ladder:
        """One that keeps the limits, without its reserve as yet."""
        fast: list[Stage] = []
        for stage, lowest, highest in zip(ladder.fast, self.lowest.fast, self.highest.fast, strict=True):
            stage = self._clipped(stage, lowest, highest)
            if fast and not self.limits.options.thresholds_hz:
                above_hz = fast[-1].threshold_hz
                hz = _clip(stage.threshold_hz, above_hz - self.most_gap_hz, above_hz - self.least_gap_hz)
                stage = stage._replace(threshold_hz=round(hz, 6))
            fast.append(stage)

        slow: list[Stage] = []
        for stage, lowest, highest in zip(ladder.slow, self.lowest.slow, self.highest.slow, strict=True):
            stage = self._clipped(stage, lowest, highest)
            if slow:
                delay_s = min(max(stage.delay_s, slow[-1].delay_s + _SLOW_APART_S), highest.delay_s)
                # A stage that waits longer, and also for a lower frequency, would hardly ever act.
                earlier_hz = max((earlier.threshold_hz for earlier in slow if earlier.share), default=0.0)
                stage = Stage(max(stage.threshold_hz, earlier_hz), delay_s, stage.share)
            slow.append(stage)

        total_share = sum(stage.share for stage in (*fast, *slow))
        if total_share > self.capacity:
            fast = [stage._replace(share=stage.share * self.capacity / total_share) for stage in fast]
            slow = [stage._replace(share=stage.share * self.capacity / total_share) for stage in slow]
        return Ladder(tuple(fast), tuple(slow))

    def short_of_reserve(self, ladder: Ladder) -> float:
        in_fast_stages = sum(stage.share for stage in ladder.fast if not stage.rocof_hz_per_s)
        return max(self.reserve - ladder.armed_share, self._fast_reserve - in_fast_stages, 0.0)

    def with_reserve(self, ladder: Ladder) -> Ladder:
        """With `armed_share` armed: in back-stops of a useful size, or else in the stages that act last."""
        free_share = self.capacity - sum(stage.share for stage in ladder.stages)
        short_share = min(self.short_of_reserve(ladder), free_share)
        back_stops = self._back_stops(ladder, short_share, free_share)
        short_share -= sum(stage.share for stage in back_stops)

        stages = list(ladder.stages)
        count = len(ladder.fast)
        for number in (*reversed(range(count)), *reversed(range(count, len(stages)))):
            stage = stages[number]
            if short_share > 1e-9 and not stage.rocof_hz_per_s:
                share = _clip(stage.share + short_share, LEAST_SHARE, self.highest.stages[number].share)
                short_share -= share - stage.share
                stages[number] = stage._replace(share=share)
        return Ladder(tuple(stages[:count]), tuple(stages[count:]), back_stops)

    def _back_stops(self, ladder: Ladder, short_share: float, free_share: float) -> tuple[Stage, ...]:
        """Equal ones, as deep as they fit above the floor, where only a loss that needs them reaches them."""
        options = self.limits.options
        last = ladder.fast[-1]
        room_in_last = 0.0 if last.rocof_hz_per_s else self.highest.fast[-1].share - last.share
        fitting = int((last.threshold_hz - self.deepest_hz) / self.least_gap_hz + 1e-6)
        count = min(math.ceil(short_share / options.stage_share - 1e-9), fitting, self.back_stops)
        least_share = min(_LEAST_BACK_STOP_SHARE, options.stage_share)
        unused = Stage(self.deepest_hz, options.pickup_s, 0.0)
        if count <= 0 or short_share <= min(room_in_last, least_share) or free_share < count * least_share:
            return (unused,) * self.back_stops

        share = _clip(short_share / count, least_share, options.stage_share)
        first_hz = max(self.deepest_hz + (count - 1) * self.least_gap_hz, last.threshold_hz - self.most_gap_hz)
        used = [Stage(round(first_hz - i * self.least_gap_hz, 6), options.pickup_s, share) for i in range(count)]
        return (*used, *[unused] * (self.back_stops - count))

    def _clipped(self, stage: Stage, lowest: Stage, highest: Stage) -> Stage:
        hz = round(round(stage.threshold_hz / self.step_hz) * self.step_hz, 6)
        rocof = round(round(stage.rocof_hz_per_s / ROCOF_STEP_HZ_PER_S) * ROCOF_STEP_HZ_PER_S, 6)
        return Stage(
            _clip(hz, lowest.threshold_hz, highest.threshold_hz),
            _clip(round(stage.delay_s), lowest.delay_s, highest.delay_s),
            _clip(stage.share if stage.share >= LEAST_SHARE else 0.0, lowest.share, highest.share),
            _clip(rocof, 0.0, highest.rocof_hz_per_s),
        )

    def _fast_ranges(self, most_rocof: float) -> tuple[tuple[Stage, ...], tuple[Stage, ...]]:
        limits = self.limits
        lowest_hz, highest_hz = limits.low_hz, limits.high_hz
        if not limits.options.thresholds_hz:
            down_hz = self.least_gap_hz * np.arange(limits.stages)
            highest_hz = (self._step_down(highest_hz[0]) - down_hz).round(6)
            first_lowest_hz = self._step_up(lowest_hz[0])
            lowest_hz = (self._step_up(lowest_hz[-1]) + down_hz[::-1]).round(6)
            lowest_hz[0] = max(lowest_hz[0], first_lowest_hz)
            if (lowest_hz > highest_hz).any() or self.least_gap_hz > self.most_gap_hz:
                raise InfeasibleError(
                    f"{limits.stages} thresholds on a step of {self.step_hz:g} Hz do not fit the spacing and the "
                    "threshold limits; change design.threshold_step_hz or design.stages"
                )
        pickup_s = limits.options.pickup_s
        shares = limits.stage_ranges[: limits.stages]
        return (
            tuple(Stage(float(hz), pickup_s, least) for hz, (least, _) in zip(lowest_hz, shares, strict=True)),
            tuple(
                Stage(float(hz), pickup_s, most, most_rocof) for hz, (_, most) in zip(highest_hz, shares, strict=True)
            ),
        )

    def _slow_ranges(self) -> tuple[tuple[Stage, ...], tuple[Stage, ...]]:
        limits = self.limits
        options = limits.options
        highest_hz = self._step_down(limits.top_hz)
        lowest_hz = min(self._step_up(max(limits.standard.band_hz[0] - _UNDER_BAND_HZ, self.deepest_hz)), highest_hz)
        # A region that fixes its thresholds sets its slow stages at the highest.
        if options.limits and options.thresholds_hz:
            lowest_hz = highest_hz

        if options.anti_stall_s is None:
            apart_s = _SLOW_APART_S * np.arange(limits.slow_stages)
            shortest_s = (_SLOW_APART_S + apart_s).tolist()
            longest_s = (math.floor(limits.standard.duration_s - _ANSWER_S) - apart_s[::-1]).tolist()
        else:
            shortest_s = longest_s = sorted(options.anti_stall_s)
        shares = limits.stage_ranges[limits.stages :]
        return (
            tuple(Stage(lowest_hz, delay_s, least) for delay_s, (least, _) in zip(shortest_s, shares, strict=True)),
            tuple(Stage(highest_hz, delay_s, most) for delay_s, (_, most) in zip(longest_s, shares, strict=True)),
        )

    def _step_down(self, hz: float) -> float:
        return round(math.floor(hz / self.step_hz + 1e-6) * self.step_hz, 6)

    def _step_up(self, hz: float) -> float:
        return -self._step_down(-hz)


def _clip(value: float, least: float, most: float) -> float:
    return min(max(value, least), most)
