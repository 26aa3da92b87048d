"""Traces of many buses as their lowest, mean and highest, and thinning that keeps the extremes."""

from dataclasses import dataclass

import numpy as np

from ufls_andes.grid import Array
from ufls_andes.response import METER_SPIKE_S, Response
from ufls_andes.standards.standard import Segment, curve_hz


@dataclass(frozen=True, eq=False)
class Envelope:
    times_s: Array
    low: Array
    mean: Array
    high: Array

    @classmethod
    def of(cls, times_s: Array, values: Array | None) -> "Envelope":
        """`values` is time by bus. A run that crashed, or a model without the quantity, gives an empty envelope."""
        if values is None or not values.size:
            return cls(*[np.empty(0)] * 4)
        return cls(times_s, values.min(axis=1), values.mean(axis=1, dtype=float), values.max(axis=1))

    def take(self, rows: Array) -> "Envelope":
        return Envelope(self.times_s[rows], self.low[rows], self.mean[rows], self.high[rows])

    def finite(self) -> "Envelope":
        return self.take(np.isfinite(self.mean))

    def thinned(self, points: int, keep_s: tuple[float, ...] = ()) -> "Envelope":
        """About `points` of the samples at most: the lowest and the highest of each span of time, the ends, and
        those nearest to `keep_s`. Early spans are the shortest, since that is when most happens."""
        times_s = self.times_s
        if len(times_s) <= points:
            return self
        span = np.floor((points // 2 - 1) * np.sqrt(times_s / times_s[-1]))
        starts = np.flatnonzero(np.diff(span, prepend=-1))
        extremes = [np.lexsort((values, span))[starts] for values in (self.low, -self.high)]
        kept = [0, len(times_s) - 1, *(np.abs(times_s - at_s).argmin() for at_s in keep_s)]
        return self.take(np.unique(np.concatenate([*extremes, kept])))


def frequency_of(response: Response) -> Envelope:
    """The load buses' frequency as it is judged: the meter's spike is left out, and the trace starts at nominal."""
    whole = Envelope.of(response.times_s, response.judged_hz)
    seen = whole.take(whole.times_s >= METER_SPIKE_S - 1e-9).finite()
    if not len(whole.times_s):
        return seen
    columns = (np.append(response.nominal_hz, hz) for hz in (seen.low, seen.mean, seen.high))
    return Envelope(np.append(0.0, seen.times_s), *columns)


def curve_points(segments: tuple[Segment, ...], end_s: float) -> tuple[Array, Array]:
    """A standard's curve, with both sides of each jump."""
    jumps_s = [t_s for s in segments if s.until_s and s.until_s < end_s for t_s in (s.until_s, s.until_s + 1e-3)]
    times_s = np.unique([*np.geomspace(0.1, end_s, 60), 0.0, *jumps_s])
    return times_s, curve_hz(segments, np.maximum(times_s, 0.1))
