"""Governors that run out of headroom, as one extra input to a linear model.

A governor at its limit acts as if frequency had stopped falling. So the linear model keeps every governor
free, and is handed back the part of the fall that they cannot answer.
"""

from bisect import bisect
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ufls_andes.model.grid import Array


def coarse_times_s(end_s: float) -> Array:
    """Close samples through the first dip, and wider ones for the slow motion after it."""
    times_s = np.concatenate([np.arange(0, 4, 0.1), np.arange(4, 8, 0.25), np.arange(8, end_s - 0.1, 0.5)])
    return np.append(times_s[times_s < end_s - 0.1], end_s).round(6)


@dataclass(frozen=True, eq=False)
class Headroom:
    times_s: Array
    """From `coarse_times_s`. Every trace here is the mean frequency at these times."""
    limit_hz: Array
    """For each governor, rising: the frequency under which it gives no more."""
    share: Array
    """Its share of these governors' gain."""
    step: Array
    """At `times_s`: how frequency answers when they all ignore one hertz of its fall."""

    @cached_property
    def kernel(self) -> Array:
        """Time by earlier time: the effect of the ignored fall, which changes midway between samples."""
        middles_s = np.append(0, (self.times_s[1:] + self.times_s[:-1]) / 2)
        steps = np.tril(np.interp(self.times_s[:, None] - middles_s, self.times_s, self.step), -1)
        return steps - np.pad(steps[:, 1:], ((0, 0), (0, 1)))

    @cached_property
    def _knots(self) -> tuple[Array, Array]:
        at_hz = np.append(0.0, self.limit_hz)
        return at_hz, np.maximum(self.limit_hz - at_hz[:, None], 0) @ self.share

    @cached_property
    def _lines(self) -> tuple[list[float], list[float], list[float]]:
        """The limits; and under each, the ignored fall as a level less a slope times the frequency."""
        levels_hz, slopes = (
            np.append(np.cumsum(part[::-1])[::-1], 0) for part in (self.share * self.limit_hz, self.share)
        )
        return self.limit_hz.tolist(), levels_hz.tolist(), slopes.tolist()

    def ignored_hz(self, hz: Array) -> Array:
        return np.interp(hz, *self._knots)

    def effect_in(self, hz: Array) -> Array:
        """What the limits took from a trace that was observed."""
        return self.kernel @ self.ignored_hz(hz)

    def effect_on(self, free_hz: Array) -> Array:
        """What the limits take from a trace that was predicted without them."""
        ignored_hz = np.zeros(len(free_hz))
        if free_hz.min() < self.limit_hz[-1]:
            # Plain floats: this loop is the hottest in a design.
            limits_hz, levels_hz, slopes = self._lines
            for k, (row, hz) in enumerate(zip(self.kernel, free_hz.tolist(), strict=True)):
                hz += float(row.dot(ignored_hz))
                line = bisect(limits_hz, hz)
                ignored_hz[k] = levels_hz[line] - slopes[line] * hz
        return self.kernel @ ignored_hz
