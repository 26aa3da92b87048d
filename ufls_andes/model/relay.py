"""The timer and breaker logic of a definite-time relay, shared by ANDES and every prediction."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

SAME_TIME_S = 1e-9


class Timers:
    """An array of relays.

    A relay's timer runs while its margin (for UFLS, frequency minus threshold) is negative, and resets when
    it is not. After `pickup_s` the relay commits, and `breaker_s` later it opens whatever the margin does.
    """

    def __init__(self, pickup_s: NDArray[Any], breaker_s: NDArray[Any]) -> None:
        self.pickup_s = pickup_s
        self.breaker_s = breaker_s
        self.started_s = np.full(np.shape(pickup_s), np.inf)
        self.opens_s = np.full(np.shape(pickup_s), np.inf)

    def advance(self, t0_s: float, margin0: NDArray[Any], t1_s: float, margin1: NDArray[Any]) -> None:
        """Follow the margins along a straight line, so that trip times do not depend on the step."""
        was, now = margin0 < 0, margin1 < 0
        crossed = was != now
        crossing_s = np.full(now.shape, t0_s)
        before, after = margin0[crossed], margin1[crossed]
        crossing_s[crossed] += (t1_s - t0_s) * before / (before - after)
        started_s = np.where((was | now) & np.isinf(self.started_s), np.where(was, t0_s, crossing_s), self.started_s)
        commits_s = started_s + self.pickup_s
        commits = (commits_s <= np.where(now, t1_s, crossing_s) + SAME_TIME_S) & np.isinf(self.opens_s)
        self.opens_s = np.where(commits, commits_s + self.breaker_s, self.opens_s)
        self.started_s = np.where(now & np.isinf(self.opens_s), started_s, np.inf)

    @property
    def due_s(self) -> NDArray[Any]:
        """When each relay opens if no running timer resets."""
        return np.minimum(self.opens_s, self.started_s + self.pickup_s + self.breaker_s)

    def rearm(self, which: NDArray[Any]) -> None:
        self.started_s[which] = self.opens_s[which] = np.inf
