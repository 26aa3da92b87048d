"""Volts per hertz at the generator buses: its criteria, and the figures that outlive a run's traces."""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from ufls_andes.model.grid import Array
from ufls_andes.model.response import Response
from ufls_andes.model.standard import FluxLimit, Standard
from ufls_andes.standards.criteria import Criterion

# A sample that is no number counts as this, which is over any limit.
_FAR_OVER_PU = 99.0


@dataclass(frozen=True, eq=False, slots=True)
class FluxPeaks:
    buses: tuple[str, ...]
    packed_peaks: bytes
    """As an array they would take twice the memory, in each run of a year."""
    above_s: Array
    """Limit by bus: the time in all above each V/Hz limit of the standard."""

    @property
    def peak_pu(self) -> Array:
        return np.frombuffer(self.packed_peaks)

    @classmethod
    def of(cls, response: Response, standard: Standard) -> Self | None:
        traces = _Traces.of(response)
        if traces is None:
            return None
        above_s = _never_above_s(len(standard.volts_per_hz), len(traces.buses))
        for row, limit in enumerate(standard.volts_per_hz):
            over = traces.peak_pu > limit.pu
            if over.any():
                above_s = above_s.copy()
                above_s[row, over] = time_above_s(traces.times_s, traces.pu[:, over] - limit.pu)[-1]
        return cls(traces.buses, traces.peak_pu.astype(float).tobytes(), above_s)


@cache
def _never_above_s(limits: int, buses: int) -> Array:
    """Most runs of a year share it."""
    return np.zeros((limits, buses), dtype=np.float32)


@dataclass(frozen=True, eq=False)
class _Traces:
    """The part of a run to which the standard applies."""

    buses: tuple[str, ...]
    times_s: Array
    pu: Array
    """Time by bus."""
    peak_pu: Array

    @classmethod
    def of(cls, response: Response) -> Self | None:
        count = response.samples_until(response.judged_s)
        if response.volts_per_hz_pu is None or not response.flux_buses or count < 2:
            return None
        pu = response.volts_per_hz_pu[:count]
        peak_pu = pu.max(axis=0)
        if not np.isfinite(peak_pu).all():
            pu = np.nan_to_num(pu, nan=_FAR_OVER_PU, posinf=_FAR_OVER_PU)
            peak_pu = pu.max(axis=0)
        return cls(response.flux_buses, response.times_s[:count], pu, peak_pu)


def time_above_s(times_s: Array, excess: Array) -> Array:
    """For each column, how long it has been positive by the end of each step, with crossings interpolated."""
    high = np.maximum(excess[:-1], excess[1:])
    low = np.minimum(excess[:-1], excess[1:])
    share = np.where(low > 0, 1.0, np.maximum(high, 0) / np.maximum(high - low, 1e-12))
    return np.cumsum(share * np.diff(times_s)[:, None], axis=0)


def volts_per_hz_criteria(response: Response, standard: Standard) -> list[Criterion]:
    traces = _Traces.of(response)
    return [] if traces is None else [_criterion(traces, limit) for limit in standard.volts_per_hz]


def only_where_it_started_too_high(response: Response, standard: Standard) -> bool:
    """Whether every bus that misses a limit was above that limit before the event."""
    traces = _Traces.of(response)
    if traces is None:
        return False
    for limit in standard.volts_per_hz:
        started_under = traces.pu[0] <= limit.pu
        above_s = time_above_s(traces.times_s, traces.pu[:, started_under] - limit.pu)
        if (above_s[-1] > limit.seconds).any():
            return False
    return True


def _criterion(traces: _Traces, limit: FluxLimit) -> Criterion:
    """At the bus that is above the limit for longest in all, or else at the highest."""
    bus = int(traces.peak_pu.argmax())
    step = int(traces.pu[:, bus].argmax())
    margin_s = limit.seconds
    sustained_pu = float(traces.peak_pu[bus])
    if sustained_pu > limit.pu:
        over = np.flatnonzero(traces.peak_pu > limit.pu)
        over_pu = traces.pu[:, over]
        above_s = time_above_s(traces.times_s, over_pu - limit.pu)
        longest = int(above_s[-1].argmax())
        bus = int(over[longest])
        margin_s = limit.seconds - float(above_s[-1, longest])
        if margin_s < 0:
            step = int(np.argmax(above_s[:, longest] > limit.seconds)) + 1
        else:
            step = int(traces.pu[:, bus].argmax())
        sustained_pu = _sustained_pu(traces.times_s, over_pu, limit.seconds)
    return Criterion(
        name=f"{limit.pu:g} pu V/Hz limit",
        margin=margin_s,
        unit="s",
        bus=traces.buses[bus],
        time_s=float(traces.times_s[step]),
        kind="volts-per-hz",
        side="high",
        reached=float(traces.peak_pu[bus]),
        limit=limit.pu,
        allowed_s=limit.seconds,
        sustained_pu=sustained_pu,
    )


def _sustained_pu(times_s: Array, pu: Array, seconds: float) -> float:
    """The highest level that any column exceeds for this long in all."""
    highest_first = np.argsort(-pu, axis=0)
    time_above_each_s = np.gradient(times_s)[highest_first].cumsum(axis=0)
    rank = np.minimum((time_above_each_s < seconds).sum(axis=0), len(times_s) - 1)
    columns = np.arange(pu.shape[1])
    return float(pu[highest_first[rank, columns], columns].max())
