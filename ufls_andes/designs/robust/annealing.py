"""Simulated annealing over ladders. Whether a stage trips is a jump, so there is no slope to follow."""

import math
import random
from collections.abc import Callable

from ufls_andes.designs.robust.ladder import LEAST_SHARE, ROCOF_STEP_HZ_PER_S, Ladder, LadderLimits, Stage

# The size of a large move in each setting. Most moves are smaller, down to a tenth of it.
_STRIDES = {"threshold_hz": 0.12, "delay_s": 8.0, "share": 0.02, "rocof_hz_per_s": 0.6}
_SMALLEST_STRIDE = 0.1
# Limits bind in pairs, so that this share of the tries makes two moves at once.
_TWO_MOVES = 0.4


class Annealer:
    def __init__(self, limits: LadderLimits, seed: int) -> None:
        self._limits = limits
        self._random = random.Random(seed)
        self._fast = len(limits.lowest.fast)
        self._steps = {
            "threshold_hz": limits.step_hz,
            "delay_s": 1.0,
            "share": 0.0,
            "rocof_hz_per_s": ROCOF_STEP_HZ_PER_S,
        }
        self._free = [
            (number, setting)
            for number, (lowest, highest) in enumerate(zip(limits.lowest.stages, limits.highest.stages, strict=True))
            for setting in Stage._fields
            if getattr(lowest, setting) < getattr(highest, setting)
        ]

    def walk(self, score: Callable[[Ladder], float], start: Ladder, tries: int, heat: float) -> tuple[Ladder, Ladder]:
        """The ladder at which it ends, and the best on the way. It takes a move whose score is about `heat` worse."""
        ladder = best = start
        ladder_score = best_score = score(start)
        for _ in range(tries if self._free else 0):
            moved = self._moved(ladder)
            if moved == ladder:
                continue
            moved_score = score(moved)
            if moved_score <= ladder_score + heat * self._random.expovariate(1):
                ladder, ladder_score = moved, moved_score
            if ladder_score < best_score:
                best, best_score = ladder, ladder_score
        return ladder, best

    def _moved(self, ladder: Ladder) -> Ladder:
        stages = list(ladder.stages)
        for _ in range(2 if self._random.random() < _TWO_MOVES else 1):
            number, setting = self._random.choice(self._free)
            change = self._random.gauss(0, _STRIDES[setting] * _SMALLEST_STRIDE ** self._random.random())
            change += math.copysign(self._steps[setting] / 2, change)
            wider_move = self._move_load_between_stages if setting == "share" else self._shift_later_stages
            move = self._random.choice((self._move_one_setting, wider_move))
            move(stages, number, setting, change)
        return self._limits.nearest(Ladder(tuple(stages[: self._fast]), tuple(stages[self._fast :])))

    def _move_one_setting(self, stages: list[Stage], number: int, setting: str, change: float) -> None:
        value = getattr(stages[number], setting)
        # Or an empty stage could hardly ever come into use.
        if setting == "share" and change > 0:
            value = max(value, LEAST_SHARE)
        stages[number] = stages[number]._replace(**{setting: value + change})

    def _shift_later_stages(self, stages: list[Stage], number: int, setting: str, change: float) -> None:
        """This stage and the later ones of its kind, fast or slow."""
        for later in range(number, self._fast if number < self._fast else len(stages)):
            self._move_one_setting(stages, later, setting, change)

    def _move_load_between_stages(self, stages: list[Stage], number: int, setting: str, change: float) -> None:
        self._move_one_setting(stages, number, setting, change)
        self._move_one_setting(stages, self._random.randrange(len(stages)), setting, -change)
