"""How long a run goes on: to the standard's time and the horizon, and then until its outcome is plain.

Times run from the disturbance.
"""

from dataclasses import dataclass

import numpy as np

from ufls_andes.model.grid import Array
from ufls_andes.model.response import STEADY_WINDOW_S, window_weights
from ufls_andes.model.standard import Standard
from ufls_andes.options.simulation import MAX_HORIZON_S
from ufls_andes.standards.settling import EARLIEST_S, SHORTEST_TREND_S, trends

# A run that has not settled is followed for at most this long.
FOLLOW_LIMIT_S = 240.0
# A protection timer that would run out this soon is waited for, and the grid is watched this long after its trip.
FOLLOW_S = 60.0
AFTER_TRIP_S = 30.0
_PAST_DUE_S = 0.1
# From one look at the trend to the next, the band's margin moves by a fiftieth at most.
_LOOK_EVERY_S = 5.0
# A run that ends the standard's time this far outside the band has failed, and is not followed. One that is less far
# out is followed for part of the time, so that its margin has no jump.
_HOPELESS_HZ = 0.5
_INSTANT_S = 1e-6


@dataclass(frozen=True)
class Timers:
    """The relays of one kind that matter in a run."""

    due_s: Array
    """When each would open if no running timer resets."""
    switched_s: float
    """When one of their breakers last moved; minus infinity if none has."""


NO_TIMERS = Timers(np.zeros(0), -np.inf)


class Following:
    def __init__(self, standard: Standard, horizon_s: float) -> None:
        self._standard = standard
        self._horizon_s = horizon_s
        self.until_s = standard.duration_s
        """Where the simulator must stop next."""
        self.judged_s = np.inf
        """The standard's curves apply up to here, whatever the horizon."""
        self._missed_band_hz = 0.0
        self._limit_s = np.inf

    def goes_on(self, times_s: Array, frequency_hz: Array, shedding: Timers, protection: Timers) -> bool:
        """Call at `until_s`, which it moves on unless the run is over. `frequency_hz` is time by load bus."""
        now_s = self.until_s
        if self.judged_s == np.inf:
            if self._waits_until(min(_protection_done_s(protection, now_s), MAX_HORIZON_S)):
                return True
            self.judged_s = now_s
            last_second = times_s.searchsorted(now_s - STEADY_WINDOW_S - _INSTANT_S)
            self._missed_band_hz = self._outside_band_hz(frequency_hz[last_second:])
        if self._waits_until(self._horizon_s):
            return True
        if now_s < EARLIEST_S - _INSTANT_S:
            return False
        if self._limit_s == np.inf:
            self._limit_s = now_s + FOLLOW_LIMIT_S * max(1 - self._missed_band_hz / _HOPELESS_HZ, 0)
        return self._waits_until(min(self._next_look_s(times_s, frequency_hz, shedding, protection), self._limit_s))

    def figures_s(self, times_s: Array, frequency_hz: Array) -> float:
        """When the figures of a finished run are taken: at its end, unless the study asks for earlier ones. Those are
        not given if they lie outside the band and the end does not, since they would belie a pass."""
        end_s = float(times_s[-1])
        if self._horizon_s >= self._standard.duration_s:
            return end_s
        early_hz = (window_weights(times_s, self._horizon_s) @ frequency_hz).mean()
        recovers = self._outside_band_hz(early_hz) > 0 and self._missed_band_hz == 0
        return end_s if recovers else self._horizon_s

    def _waits_until(self, until_s: float) -> bool:
        if until_s <= self.until_s + _INSTANT_S:
            return False
        self.until_s = until_s
        return True

    def _outside_band_hz(self, frequency_hz: Array) -> float:
        low_hz, high_hz = self._standard.band_hz
        return max(0.0, low_hz - float(frequency_hz.min()), float(frequency_hz.max()) - high_hz)

    def _next_look_s(self, times_s: Array, frequency_hz: Array, shedding: Timers, protection: Timers) -> float:
        """A time that is not in the future, if the run has settled."""
        now_s = self.until_s
        if (shedding.due_s <= self._limit_s).any():
            return now_s + _LOOK_EVERY_S
        # A trend must be taken wholly after the last breaker.
        quiet_s = max(_protection_done_s(protection, now_s), shedding.switched_s + SHORTEST_TREND_S)
        if quiet_s > now_s + _INSTANT_S:
            return quiet_s
        switched_s = max(shedding.switched_s, protection.switched_s, 0.0)
        for edge in trends(times_s, frequency_hz, self._standard.band_hz, switched_s):
            if edge.heading_out or (edge.heading_back and self._missed_band_hz == 0):
                return now_s + _LOOK_EVERY_S
        return now_s


def _protection_done_s(protection: Timers, now_s: float) -> float:
    soon_s = protection.due_s[protection.due_s <= now_s + FOLLOW_S]
    return max(soon_s.max(initial=-np.inf) + _PAST_DUE_S, protection.switched_s + AFTER_TRIP_S)
