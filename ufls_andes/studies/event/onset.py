"""When the disturbance struck, in a record that may hold a whole day."""

import numpy as np
from scipy.ndimage import median_filter

from ufls_andes.model.record import Record, spread_of

# A fall reaches its nadir within this time, even where one loss follows another.
_LONGEST_FALL_S = 300.0
# The samples in this top share of the fall show where frequency stood before it.
_CALM_SHARE = 0.25
_WANDER_DEVIATIONS = 3.0
# The smoothing pulls the last calm samples down to the lowest of their neighbours.
_LEAST_WANDER_SHARE = 0.02
_SMALLEST_FALL_HZ = 0.03
# The knee is fitted to a fall of at least this much, and to five times as long before it.
_KNEE_FALL_HZ = 0.05
_KNEE_LEAD = 5
_MOST_KNEES_TRIED = 200
_SMOOTHED_SAMPLES = 5
_LONGEST_SMOOTHED_STEP_S = 1.0


def find_onset_s(record: Record) -> float | None:
    """The start of the fall that leads to the lowest frequency; None if frequency never falls."""
    width = _SMOOTHED_SAMPLES if record.step_s <= _LONGEST_SMOOTHED_STEP_S else 1
    smooth = Record(record.times_s, median_filter(record.frequency_hz, width, mode="nearest"))
    nadir_s = smooth.times_s[smooth.frequency_hz.argmin()]
    fall = smooth.during(nadir_s - max(_LONGEST_FALL_S, 2 * record.step_s), nadir_s)
    hz = fall.frequency_hz
    depth_hz = hz.max() - hz[-1]
    if depth_hz < _SMALLEST_FALL_HZ:
        return None
    calm_hz = hz[hz >= hz.max() - _CALM_SHARE * depth_hz]
    wander_hz = np.clip(_WANDER_DEVIATIONS * spread_of(calm_hz), _LEAST_WANDER_SHARE * depth_hz, _CALM_SHARE * depth_hz)
    last_calm = np.flatnonzero(hz >= np.median(calm_hz) - wander_hz)[-1]
    fallen = np.flatnonzero(hz[last_calm:] < hz[last_calm] - max(wander_hz, _KNEE_FALL_HZ))
    knee_samples = fallen[0] if len(fallen) else len(hz) - 1 - last_calm
    calm_s = float(fall.times_s[last_calm])
    if knee_samples <= 1:
        return calm_s
    fallen_s = fall.times_s[last_calm + knee_samples]
    return _knee_s(record.during(calm_s - _KNEE_LEAD * (fallen_s - calm_s), fallen_s))


def _knee_s(record: Record) -> float:
    """Where a level line turns into a falling one."""
    knees_s = np.linspace(record.times_s[0], record.times_s[-2], _MOST_KNEES_TRIED)
    ramps_s = np.maximum(record.times_s - knees_s[:, None], 0)
    ramps_s -= ramps_s.mean(axis=1, keepdims=True)
    explained = (ramps_s @ record.frequency_hz) ** 2 / (ramps_s**2).sum(axis=1)
    return float(knees_s[explained.argmax()])
