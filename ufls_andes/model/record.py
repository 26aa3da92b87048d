"""Frequency as a recorder saw it at one place, and what it may have done between the samples."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ufls_andes.model.grid import Array

_DEVIATIONS_IN_A_MEDIAN = 1.4826
_NOISE_DEVIATIONS = 3.0
# Over a shorter time than this, a rate of change is mostly noise.
_SHORTEST_RATE_SPAN_S = 0.25
_RATE_SPANS = (1, 1 / 2, 1 / 4, 1 / 8)
# Frequency falls fastest at first. No step shows that rate, as the first begins in the calm and the next ends late.
_FIRST_RATE_FACTOR = 2.0
# If those two steps are this long, either may hold the whole of the first swing.
BLIND_STEP_S = 1.5
# Governors alone let frequency fall about twice as far as it settles: as far again down, and back.
_BLIND_TRAVEL = 2.0


def spread_of(values: Array) -> float:
    """Their standard deviation, which a few wild ones do not move."""
    return _DEVIATIONS_IN_A_MEDIAN * float(np.median(np.abs(values - np.median(values))))


@dataclass(frozen=True, eq=False)
class Record:
    """Times rise, in steps of any length."""

    times_s: Array
    frequency_hz: Array

    def at(self, times_s: Array) -> Array:
        return np.interp(times_s, self.times_s, self.frequency_hz)

    def during(self, from_s: float, until_s: float) -> "Record":
        inside = (self.times_s >= from_s) & (self.times_s <= until_s)
        return Record(self.times_s[inside], self.frequency_hz[inside])

    def step_at(self, time_s: float) -> float:
        """The length of the step that holds this time, or that begins at it."""
        end = int(np.clip(self.times_s.searchsorted(time_s, side="right"), 1, len(self.times_s) - 1))
        return float(self.times_s[end] - self.times_s[end - 1])

    @cached_property
    def step_s(self) -> float:
        """The usual one."""
        return float(np.median(np.diff(self.times_s)))

    @cached_property
    def noise_hz(self) -> float:
        """A standard deviation, by how far the samples lie from the line between their neighbours."""
        times_s = self.times_s
        hz = self.frequency_hz
        if len(hz) < 3:
            return 0.0
        share = (times_s[1:-1] - times_s[:-2]) / (times_s[2:] - times_s[:-2])
        off_line_hz = hz[1:-1] - (1 - share) * hz[:-2] - share * hz[2:]
        return spread_of(off_line_hz / np.sqrt(1 + share**2 + (1 - share) ** 2))

    @cached_property
    def bounds(self) -> tuple["Record", "Record"]:
        """The lowest and the highest course that frequency may have taken. Time must run from the disturbance.

        Within a step it may move as fast as it does just before or after: down and up again, or up and down.
        """
        travel_hz = self._travel_hz()
        allowance_hz = _NOISE_DEVIATIONS * self.noise_hz + self._last_digit_hz() / 2
        return self._detour(-travel_hz, -allowance_hz), self._detour(travel_hz, allowance_hz)

    def _last_digit_hz(self) -> float:
        """A record that is rounded coarsely shows no noise."""
        for digit_hz in (0.1, 0.01, 0.001):
            digits = self.frequency_hz / digit_hz
            if np.abs(digits - digits.round()).max() < 1e-6:
                return digit_hz
        return 0.0

    def _travel_hz(self) -> Array:
        """How far frequency may have moved in each step, up and down together."""
        begin_s = self.times_s[:-1]
        end_s = self.times_s[1:]
        steps_s = end_s - begin_s
        change_hz = np.abs(np.diff(self.frequency_hz))
        travel_hz = change_hz
        for share in _RATE_SPANS:
            span_s = np.clip(share * steps_s, np.minimum(_SHORTEST_RATE_SPAN_S, steps_s), None)
            before_hz = np.abs(self.frequency_hz[:-1] - self.at(begin_s - span_s))
            after_hz = np.abs(self.frequency_hz[1:] - self.at(end_s + span_s))
            # The disturbance's fall says nothing of the calm before it.
            after_hz[end_s <= 0] = 0
            travel_hz = np.maximum(travel_hz, np.maximum(before_hz, after_hz) * steps_s / span_s)
        first_two = np.flatnonzero(end_s > 0)[:2]
        travel_hz[first_two] *= _FIRST_RATE_FACTOR
        blind = first_two[steps_s[first_two] > BLIND_STEP_S]
        fall_hz = np.abs(self.frequency_hz[first_two[0]] - self.frequency_hz[blind + 1])
        travel_hz[blind] = np.maximum(travel_hz[blind], change_hz[blind] + _BLIND_TRAVEL * fall_hz)
        return travel_hz

    def _detour(self, travel_hz: Array, shift_hz: float) -> "Record":
        """With a turning point in each step: above its samples for a positive travel, and else under them."""
        begin_hz = self.frequency_hz[:-1]
        turn_hz = (begin_hz + self.frequency_hz[1:] + travel_hz) / 2
        share = np.divide(turn_hz - begin_hz, travel_hz, out=np.full(len(turn_hz), 0.5), where=travel_hz != 0)
        turn_s = self.times_s[:-1] + np.clip(share, 0.001, 0.999) * np.diff(self.times_s)
        places = np.arange(1, len(self.times_s))
        return Record(np.insert(self.times_s, places, turn_s), np.insert(self.frequency_hz, places, turn_hz) + shift_hz)
