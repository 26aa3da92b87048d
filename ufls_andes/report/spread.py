"""Traces of many buses as their lowest, mean and highest, and thinning that keeps the extremes."""

from dataclasses import dataclass

import numpy as np

from ufls_andes.model.grid import Array
from ufls_andes.model.response import METER_SPIKE_S, Response
from ufls_andes.model.standard import Segment, curve_hz

TOLERANCE = 0.0005
"""In Hz or pu: half the last digit that the report prints."""


@dataclass(frozen=True, eq=False)
class Spread:
    times_s: Array
    low: Array
    mean: Array
    high: Array

    @classmethod
    def of(cls, times_s: Array, values: Array | None) -> "Spread":
        """`values` is time by bus. A run that crashed, or a model without the quantity, gives an empty one."""
        if values is None or not values.size:
            return cls(*[np.empty(0)] * 4)
        return cls(times_s, values.min(axis=1), values.mean(axis=1, dtype=float), values.max(axis=1))

    def take(self, rows: Array) -> "Spread":
        return Spread(self.times_s[rows], self.low[rows], self.mean[rows], self.high[rows])

    def centre(self) -> "Spread":
        return Spread(self.times_s, self.mean, self.mean, self.mean)

    def finite(self) -> "Spread":
        return self.take(np.isfinite(self.mean))

    def thinned(self, points: int, keep_s: tuple[float, ...] = ()) -> "Spread":
        """Few samples that draw the same lines: `points` at most, and fewer once no line is off by TOLERANCE.

        The ends, the lowest, the highest and those nearest to `keep_s` always stay. Each round then splits
        every straight piece at the sample that it misses most, as Douglas and Peucker do.
        """
        times_s, lines = self.times_s, (self.low, self.mean, self.high)
        if len(times_s) < 3:
            return self
        wanted = [np.abs(times_s - at_s).argmin() for at_s in keep_s]
        kept = np.unique([0, len(times_s) - 1, self.low.argmin(), self.high.argmax(), *wanted])
        while len(kept) < points:
            miss = np.max([np.abs(line - np.interp(times_s, times_s[kept], line[kept])) for line in lines], axis=0)
            miss[kept] = 0
            most = np.repeat(np.maximum.reduceat(miss, kept), np.diff(kept, append=len(miss)))
            # Small misses wait, or they would use up the points that the large ones need.
            splits = np.flatnonzero((miss == most) & (miss > max(TOLERANCE, miss.max() / 4)))
            if not len(splits):
                break
            kept = np.union1d(kept, splits[np.argsort(-miss[splits], kind="stable")[: points - len(kept)]])
        return self.take(kept)


def frequency_of(response: Response) -> Spread:
    """The load buses' frequency as it is judged: the meter's spike is left out, and the trace starts at nominal."""
    whole = Spread.of(response.times_s, response.judged_hz)
    seen = whole.take(whole.times_s >= METER_SPIKE_S - 1e-9).finite()
    if not len(whole.times_s):
        return seen
    columns = (np.append(response.nominal_hz, hz) for hz in (seen.low, seen.mean, seen.high))
    return Spread(np.append(0.0, seen.times_s), *columns)


def curve_points(segments: tuple[Segment, ...], end_s: float) -> tuple[Array, Array]:
    """A standard's curve, with both sides of each jump."""
    jumps_s = [t_s for s in segments if s.until_s and s.until_s < end_s for t_s in (s.until_s, s.until_s + 1e-3)]
    times_s = np.unique([*np.geomspace(0.1, end_s, 60), 0.0, *jumps_s])
    return times_s, curve_hz(segments, np.maximum(times_s, 0.1))
