"""Inertia, governor response and load damping, fitted to a record with the breakers opening as they did.

Simulated relays would trip otherwise than the real ones, and the fit would put that down to the governors.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations

import numpy as np
from scipy.optimize import least_squares

from ufls_andes.model.grid import Array, Grid
from ufls_andes.model.record import Record
from ufls_andes.model.response import METER_SPIKE_S, Response
from ufls_andes.model.scenario import Event
from ufls_andes.model.scheme import Relay, Scheme
from ufls_andes.model.study import Study
from ufls_andes.model.variant import Variant
from ufls_andes.names import some
from ufls_andes.simulation.compiled.clock import ERROR_HZ
from ufls_andes.simulation.compiled.runs import simulator_of
from ufls_andes.simulation.data_errors import shifted_shares
from ufls_andes.studies.event.recorder import Recorder
from ufls_andes.studies.event.timeline import Timeline

PARAMETERS = ("inertia_scale", "governor_scale", "load_damping")
# The unknowns. The first two are logarithms of the factors on the study's data, and damping is added to the study's.
# The shift is the record's time of the true start, and the level is how far from nominal frequency stood before it.
# The loads' exponent on voltage changes how much of a loss the machines feel, so an error in it would pass for one
# in the inertia. It moves within the study's uncertainty, and only if the record rules out the study's own.
_INERTIA, _GOVERNORS, _DAMPING, _SHIFT, _LEVEL, _EXPONENT = range(6)
# Each moves frequency by some millihertz, well above the simulator's own noise.
_DIFFERENCES = np.array([0.02, 0.02, 0.2, 0.01, 0.001, 0.05])
_USUAL_MOVES = np.array([0.3, 0.3, 1.0, 0.2, 0.02, 0.2])
_INSIDE_SHARE = 0.02
_LARGEST_FACTOR = 5.0
# Measured values lie from 0 to about 2.5.
_MOST_DAMPING = 4.0
_LARGEST_LEVEL_HZ = 0.5
_CALM_S = 2.0
# How far a loss may lie from its time: before the start has been fitted, and after.
_ROUGH_TIMING_S = 0.5
_FINE_TIMING_S = 0.05
_SHIFTS_TRIED = 5
_FEWEST_SAMPLES = 12
_MOST_EVALUATIONS = 40
_TOLERANCE = 1e-3
_NOISE_DEVIATIONS = 2.0
# A model that misses the record by this share of its fall, as a root mean square, is not of this event.
_POOR_SHARE = 0.1
_CONFOUNDED = 0.9
# A range that is narrower than this either way is of use, whatever it depends on.
_NARROW = np.array([0.05, 0.05, 0.5])
_SOONEST_S = 0.001


class NoFitError(Exception):
    """The message says why."""


@dataclass(frozen=True)
class Estimate:
    """A key of [grid]."""

    parameter: str
    before: float
    value: float
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Fit:
    estimates: tuple[Estimate, ...]
    variant: Variant
    """What turns the study's data into the fitted ones."""
    confounded: tuple[tuple[str, str], ...]
    """The pairs that the record cannot tell apart."""
    at_limit: tuple[str, ...]
    holds_damping: bool
    load_p: tuple[float, ...] | None
    """The shares of active load, if the study's own do not fit."""
    samples: Record
    """Those that were fitted."""
    before: Record
    after: Record
    """These two are the simulation at the recorder, on the record's clock and at its level."""
    response: Response
    at_recorder_hz: Array
    """At that run's own times and level."""
    shift_s: float

    def misfit_hz(self, simulated: Record) -> float:
        return _rms(self.samples.frequency_hz - simulated.at(self.samples.times_s))

    @property
    def is_poor(self) -> bool:
        return bool(self.at_limit) or self.misfit_hz(self.after) > _POOR_SHARE * np.ptp(self.samples.frequency_hz)


@dataclass(frozen=True)
class _Breaker(Relay):
    """It opens at a stated time: its threshold lies above any frequency, so its pickup runs from the disturbance."""

    def problems(self, nominal_hz: float) -> list[str]:
        return []


def fit(study: Study, event: Event, timeline: Timeline, opened: Sequence[tuple[Relay, float]], until_s: float) -> Fit:
    """`opened` has each breaker that opened, with its time. Raises NoFitError."""
    transferred = {relay.transfer_trip for relay, _ in opened} - {"", *event.scenario.all_trips}
    if transferred:
        raise NoFitError(f"relays also tripped {some(sorted(transferred))}; list that in the scenario, with its time")
    model = _Model(study, event, timeline, opened, until_s)
    unknowns = model.first_solution()
    model.take_closer_samples(unknowns)
    unknowns = model.solve(unknowns, model.uncertain)
    response, covariance = model.examine(unknowns)
    if unknowns[_EXPONENT] and not model.needs_exponent(unknowns, covariance):
        unknowns[_EXPONENT] = 0.0
        unknowns = model.solve(unknowns, model.uncertain[model.uncertain != _EXPONENT])
        response, covariance = model.examine(unknowns)
    if not response.ending.finished:
        raise NoFitError(f"the simulation breaks down, which the grid did not: {response.ending}, {response.detail}")

    reach = np.sqrt(np.diag(covariance))
    is_wide = reach[: len(PARAMETERS)] > _NARROW
    confounded = [
        (PARAMETERS[one], PARAMETERS[other])
        for one, other in combinations(range(len(PARAMETERS)), 2)
        if abs(covariance[one, other]) > _CONFOUNDED * reach[one] * reach[other] and (is_wide[one] or is_wide[other])
    ]
    at_limit = [PARAMETERS[i] for i in (_INERTIA, _GOVERNORS) if abs(unknowns[i]) > 0.99 * math.log(_LARGEST_FACTOR)]
    weights = model.recorder.weights(response, unknowns[_SHIFT], unknowns[_LEVEL])
    return Fit(
        estimates=_estimates(study.grid, unknowns, reach),
        variant=_variant(unknowns),
        confounded=tuple(confounded),
        at_limit=tuple(at_limit),
        holds_damping=model.has_own_loads,
        load_p=_load_p(study.grid, unknowns[_EXPONENT]) if unknowns[_EXPONENT] else None,
        samples=model.samples,
        before=model.as_recorded(model.start, model.unfitted, weights),
        after=model.as_recorded(unknowns, response, weights),
        response=response,
        at_recorder_hz=model.recorder.frequency_hz(response, weights),
        shift_s=float(unknowns[_SHIFT]),
    )


class _Model:
    """The simulated event as a function of the unknowns."""

    def __init__(
        self, study: Study, event: Event, timeline: Timeline, opened: Sequence[tuple[Relay, float]], until_s: float
    ) -> None:
        grid = study.grid
        self._event = event
        self._until_s = until_s
        self._is_coarse = timeline.record.step_s > METER_SPIKE_S
        self._record = timeline.record.during(-_CALM_S, until_s)
        self.samples = self._without_spikes(0.0, _ROUGH_TIMING_S)
        simulator = simulator_of(grid)
        if isinstance(simulator, str):
            raise NoFitError(f"it needs the compiled simulator, and only ANDES can run this case: {simulator}")
        self._simulator = simulator
        self._opened = opened
        self._breakers_follow_record = timeline.trips_follow_record
        end_s = max(self._record.times_s[-1] + timeline.start_doubt_s, 2.0)
        self._standard = study.standard.model_copy(update={"duration_s": end_s})
        # Steps that adapt, and openings that are rounded, would make the differences jump.
        exact = {"late_step_s": study.simulation.step_s, "trip_step_s": 0.0}
        self._options = study.simulation.model_copy(update={"horizon_s": end_s, "restoration": None, **exact})

        damping = grid.options.load_damping
        factor = math.log(_LARGEST_FACTOR)
        exponent = study.uncertainty.load_exponent
        self._high = np.array([factor, factor, 0.0, timeline.start_doubt_s, _LARGEST_LEVEL_HZ, exponent])
        self._low = -self._high
        self.has_own_loads = _has_own_load_models(grid)
        if not self.has_own_loads:
            self._low[_DAMPING] = -damping
            self._high[_DAMPING] = max(_MOST_DAMPING - damping, 0.0)
        self.uncertain = np.flatnonzero(self._high > self._low)
        self.start = np.zeros(len(_DIFFERENCES))
        calm_hz = timeline.record.during(-_CALM_S, 0.0).frequency_hz
        if len(calm_hz):
            self.start[_LEVEL] = np.clip(np.median(calm_hz) - grid.nominal_hz, -_LARGEST_LEVEL_HZ, _LARGEST_LEVEL_HZ)
        self._shifts_s = np.zeros(1)
        if self._is_coarse and timeline.start_was_found:
            # What was found is the last calm sample, and the loss may lie anywhere before the next.
            self._shifts_s = np.linspace(0, timeline.record.step_at(0.0), _SHIFTS_TRIED, endpoint=False)
        (self.unfitted,) = self.simulate([self.start])
        self.recorder = Recorder(self.unfitted, self.samples)

    def _without_spikes(self, shift_s: float, doubt_s: float) -> Record:
        """Just after a loss, each make of meter shows a spike of its own."""
        times_s = self._record.times_s
        if self._is_coarse:
            # Few of its samples meet a spike, and it has none to spare in the fall.
            doubt_s = 0.0
        since_s = times_s[:, None] - shift_s - [0.0, *(loss.at_s for loss in self._event.scenario.then)]
        kept = ~((since_s > -doubt_s) & (since_s < METER_SPIKE_S + doubt_s)).any(axis=1)
        count = np.count_nonzero(kept & (times_s > 0))
        if count < _FEWEST_SAMPLES:
            raise NoFitError(f"it needs {_FEWEST_SAMPLES} samples in the first {self._until_s:g} s, and has {count}")
        return Record(times_s[kept], self._record.frequency_hz[kept])

    def take_closer_samples(self, point: Array) -> None:
        """Once the start is known, fewer need be left out around each loss."""
        self.samples = self._without_spikes(point[_SHIFT], _FINE_TIMING_S)
        self.recorder = Recorder(self.simulate([point])[0], self.samples)

    def simulate(self, points: Sequence[Array]) -> list[Response]:
        runs = [(self._event, self._breakers(point[_SHIFT]), _variant(point)) for point in points]
        responses = dict(self._simulator.run_many(runs, self._standard, self._options))
        return [responses[number] for number in range(len(runs))]

    def _breakers(self, shift_s: float) -> Scheme:
        start_s = shift_s if self._breakers_follow_record else 0.0
        above_hz = 2 * self._event.grid.nominal_hz
        breakers = (
            _Breaker(r.load, above_hz, r.fraction, max(time_s - start_s, _SOONEST_S), 0.0, r.stage, r.der_fraction)
            for r, time_s in self._opened
        )
        return Scheme("as recorded", tuple(breakers))

    def as_recorded(self, point: Array, response: Response, weights: Array) -> Record:
        return Record(response.times_s + point[_SHIFT], self.recorder.frequency_hz(response, weights) + point[_LEVEL])

    def misses_hz(self, point: Array, response: Response) -> Array:
        """A run that broke off keeps its last frequency, and so misses by much."""
        weights = self.recorder.weights(response, point[_SHIFT], point[_LEVEL])
        return self.as_recorded(point, response, weights).at(self.samples.times_s) - self.samples.frequency_hz

    def _slopes(self, point: Array, response: Response, unknowns: Array) -> Array:
        """Of the misses, by each of these unknowns. Four runs side by side cost as much as one."""
        moved = {int(i): point + _DIFFERENCES * (np.arange(len(point)) == i) for i in unknowns}
        simulated = [i for i in moved if i != _LEVEL]
        responses = dict(zip(simulated, self.simulate([moved[i] for i in simulated]), strict=True))
        here_hz = self.misses_hz(point, response)
        there_hz = [self.misses_hz(moved[i], responses.get(i, response)) for i in moved]
        return (np.transpose(there_hz) - here_hz[:, None]) / _DIFFERENCES[unknowns]

    def first_solution(self) -> Array:
        is_shift = np.arange(len(self.start)) == _SHIFT
        points = [self.solve(self.start + shift_s * is_shift, self.uncertain) for shift_s in self._shifts_s]
        misses_hz = [_rms(self.misses_hz(*each)) for each in zip(points, self.simulate(points), strict=True)]
        return points[int(np.argmin(misses_hz))]

    def needs_exponent(self, point: Array, covariance: Array) -> bool:
        """Whether the record by itself, without the study's range, rules out the study's own exponent."""
        information = 1 / covariance[_EXPONENT, _EXPONENT] - self._high[_EXPONENT] ** -2
        return not self.has_own_loads and point[_EXPONENT] ** 2 * information > 1

    def solve(self, start: Array, free: Array) -> Array:
        """The solver sees moves from the start in usual sizes, since its first step is as long as its first guess."""
        low = self._low[free]
        high = self._high[free]
        sizes = _USUAL_MOVES[free]
        # It may stall if it starts at a bound, where a study's damping often is.
        room = _INSIDE_SHARE * (high - low)
        first = np.clip(start[free], low + room, high - room)

        def point_at(moves: Iterable[float]) -> Array:
            point = start.copy()
            point[free] = first + sizes * np.array(moves)
            return point

        @lru_cache(1)
        def response_at(*moves: float) -> Response:
            return self.simulate([point_at(moves)])[0]

        solution = least_squares(
            lambda moves: self.misses_hz(point_at(moves), response_at(*moves)),
            np.zeros(len(free)),
            lambda moves: sizes * self._slopes(point_at(moves), response_at(*moves), free),
            bounds=((low - first) / sizes, (high - first) / sizes),
            # On few samples trf crawls, as the start's time and the inertia make up for each other. On many,
            # dogbox may stop short.
            method="dogbox" if self._is_coarse else "trf",
            ftol=_TOLERANCE,
            xtol=_TOLERANCE,
            max_nfev=_MOST_EVALUATIONS,
        )
        return point_at(solution.x)

    def examine(self, point: Array) -> tuple[Response, Array]:
        """The run, and the unknowns' covariance, scaled so that the roots of its diagonal are the ranges either way.

        Noise averages out over the samples. What the model itself gets wrong does not, and as much again may have
        gone into the fitted values. So a range holds every value that moves the simulation by no more than that.
        """
        (response,) = self.simulate([point])
        misses_hz = self.misses_hz(point, response)
        noise_hz = min(Record(self.samples.times_s, misses_hz).noise_hz, _rms(misses_hz))
        model_error_hz2 = _rms(misses_hz) ** 2 - noise_hz**2 + ERROR_HZ**2
        allowed_hz2 = (_NOISE_DEVIATIONS * noise_hz) ** 2 + len(misses_hz) * model_error_hz2
        uncertain = self.uncertain
        # Each unknown has taken up the miss of one sample.
        allowed_hz2 *= len(misses_hz) / (len(misses_hz) - len(uncertain) - self.recorder.unknowns)
        slopes = self._slopes(point, response, uncertain)
        widest = np.maximum(self._high, -self._low)[uncertain]
        information = slopes.T @ slopes / allowed_hz2 + np.diag(widest**-2.0)
        covariance = np.zeros((len(point), len(point)))
        covariance[np.ix_(uncertain, uncertain)] = np.linalg.inv(information)
        return response, covariance


def _has_own_load_models(grid: Grid) -> bool:
    """load_damping and load_p do not act on such loads, so no study could state what the fit does to them."""
    models = ("ZIP", "FLoad", "LDFR")
    as_read = grid.origin.source.case if grid.origin else grid.case
    return bool(as_read.rows(*models)) or any(model in grid.options.add for model in models)


def _load_p(grid: Grid, exponent_error: float) -> tuple[float, ...]:
    """To three decimals that sum to 1."""
    power, current, _ = shifted_shares(*grid.options.load_p, exponent_error)
    return tuple(np.diff(np.round([0, power, power + current, 1], 3)).round(3).tolist())


def _variant(point: Array) -> Variant:
    return Variant(
        inertia_scale=math.exp(point[_INERTIA]),
        governor_scale=math.exp(point[_GOVERNORS]),
        load_damping_added=float(point[_DAMPING]),
        load_exponent_error=float(point[_EXPONENT]),
    )


def _estimates(grid: Grid, point: Array, reach: Array) -> tuple[Estimate, ...]:
    estimates = []
    for i, parameter in enumerate(PARAMETERS):
        before = getattr(grid.options, parameter)
        moves = point[i] + np.array([0.0, -reach[i], reach[i]])
        value, low, high = np.maximum(before + moves, 0.0) if i == _DAMPING else before * np.exp(moves)
        estimates.append(Estimate(parameter, before, float(value), float(low), float(high)))
    return tuple(estimates)


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
