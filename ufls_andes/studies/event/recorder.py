"""The simulated frequency at the recorder, whose place no file gives.

Each bus's frequency is a weighted mean of the machines' speeds, and so has its own share of their swings. The load
buses show those swings, so a weighted sum of theirs can stand for any bus, even a generator's.
"""

import numpy as np

from ufls_andes.model.grid import Array
from ufls_andes.model.record import Record
from ufls_andes.model.response import Response, resample

# A swing that shows less than this is lost in a recorder's noise. It also keeps the weights small.
_FAINT_HZ = 0.005
# Each pattern takes up the miss of one sample, and must leave enough for the fit.
_SAMPLES_FOR_A_PATTERN = 8
_MOST_PATTERNS = 30


class Recorder:
    def __init__(self, response: Response, samples: Record) -> None:
        """The patterns in which the buses swing are taken from one run, as they depend mostly on the network."""
        self._samples = samples
        swings_hz = resample(response.times_s, _swings_hz(response), samples.times_s)
        _, strengths_hz, patterns = np.linalg.svd(swings_hz, full_matrices=False)
        most = min(len(samples.times_s) // _SAMPLES_FOR_A_PATTERN, _MOST_PATTERNS)
        self._patterns = patterns[strengths_hz > _FAINT_HZ][:most].T
        self.unknowns = self._patterns.shape[1]

    def weights(self, response: Response, shift_s: float, level_hz: float) -> Array:
        """Those with which this run, so shifted and raised, is most like the record."""
        at_s = self._samples.times_s - shift_s
        mean_hz = np.interp(at_s, response.times_s, response.judged_hz.mean(axis=1))
        patterns_hz = resample(response.times_s, _swings_hz(response) @ self._patterns, at_s)
        normal = patterns_hz.T @ patterns_hz + _FAINT_HZ**2 * np.eye(self.unknowns)
        return np.linalg.solve(normal, patterns_hz.T @ (self._samples.frequency_hz - level_hz - mean_hz))

    def frequency_hz(self, response: Response, weights: Array) -> Array:
        """At the run's own times."""
        return response.judged_hz.mean(axis=1) + _swings_hz(response) @ (self._patterns @ weights)


def _swings_hz(response: Response) -> Array:
    return response.judged_hz - response.judged_hz.mean(axis=1, keepdims=True)
