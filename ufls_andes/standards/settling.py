"""Whether frequency has settled at the end of a trace. The simulators follow a run until it has, and the verdict
passes none that has not."""

import math
from dataclasses import dataclass

import numpy as np

from ufls_andes.model.grid import Array

# Governors and slow stages are still at work in the first minute, so a trend says nothing before its end.
EARLIEST_S = 60.0
# A trend compares three spans of time. They grow with the time since a breaker last moved, so that they come to hold
# whole periods of a slow, steady swing.
_SHORTEST_SPAN_S = 5.0
_SPANS_SINCE_SWITCHING = 6
SHORTEST_TREND_S = 3 * _SHORTEST_SPAN_S
_POINTS_IN_A_SPAN = 100
_THREE_SPANS = np.linspace(-3, 0, 3 * _POINTS_IN_A_SPAN + 1)[1:]
# A drift is carried ahead for twice its time constant, within these bounds. Under a quick decay a slower one may lie
# hidden; and a drift that would take an hour to matter is one that operators correct.
_LEAST_OUTLOOK_S = 240.0
_MOST_OUTLOOK_S = 3600.0


@dataclass(frozen=True)
class Trend:
    """How frequency stands to one edge of the band."""

    room_hz: float
    """How far inside it frequency has lately kept. It is negative outside."""
    drift_hz: float
    """How much room it may yet lose, going by its pace and by how quickly that dies away."""

    @property
    def heading_out(self) -> bool:
        """Whether it would leave the band, or if it is outside already, get twice as far out."""
        return self.drift_hz > abs(self.room_hz)

    @property
    def heading_back(self) -> bool:
        return self.drift_hz < self.room_hz < 0


def trends(times_s: Array, frequency_hz: Array, band_hz: tuple[float, float], switched_s: float) -> list[Trend]:
    """For each edge of the band. `frequency_hz` is time by bus, and `switched_s` is when a breaker last moved."""
    end_s = float(times_s[-1])
    if end_s < EARLIEST_S - 1e-6:
        return []
    span_s = max((end_s - switched_s) / _SPANS_SINCE_SWITCHING, _SHORTEST_SPAN_S)
    at_s = end_s + span_s * _THREE_SPANS
    first = max(int(times_s.searchsorted(at_s[0])) - 1, 0)
    recent_hz = frequency_hz[first:]
    edges = []
    for sampled_hz in (recent_hz.min(axis=1) - band_hz[0], band_hz[1] - recent_hz.max(axis=1)):
        room_hz = np.interp(at_s, times_s[first:], sampled_hz)
        first_hz, second_hz, last_hz = room_hz.reshape(3, -1).min(axis=1).tolist()
        outlook_s = _outlook_s(first_hz - second_hz, second_hz - last_hz, span_s)
        edges.append(Trend(last_hz, (second_hz - last_hz) / span_s * outlook_s))
    return edges


def _outlook_s(earlier_loss_hz: float, later_loss_hz: float, span_s: float) -> float:
    """How far ahead to carry a drift that took these amounts in two spans."""
    if abs(later_loss_hz) >= abs(earlier_loss_hz):
        return _MOST_OUTLOOK_S
    if later_loss_hz == 0:
        return _LEAST_OUTLOOK_S
    time_constant_s = span_s / math.log(abs(earlier_loss_hz / later_loss_hz))
    return min(max(2 * time_constant_s, _LEAST_OUTLOOK_S), _MOST_OUTLOOK_S)
