"""Inertia, governor response and load damping, fitted to a record with the breakers opening as they did.

Simulated relays would trip otherwise than the real ones, and the fit would put that down to the governors.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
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
from ufls_andes.studies.event.timeline import Timeline

PARAMETERS = ("inertia_scale", "governor_scale", "load_damping")
# The unknowns. The first two are logarithms of the factors on the study's data, and damping is added to the study's.
# The shift is the record's time of the true start, and the level is how far from nominal frequency stood before it.
# The loads' exponent on voltage changes how much of a loss the machines feel, so an error in it would pass for one
# in the inertia. It moves within the study's uncertainty, and only if the record rules out the study's own.
_INERTIA, _GOVERNORS, _DAMPING, _SHIFT, _LEVEL, _EXPONENT = range(6)
# Each moves frequency by some millihertz, well above the simulator's own noise.
_DIFFERENCES = np.array([0.02, 0.02, 0.2, 0.01, 0.001, 0.05])
_LARGEST_FACTOR = 5.0
# Measured values lie from 0 to about 2.5.
_MOST_DAMPING = 4.0
_LARGEST_LEVEL_HZ = 0.5
_CALM_S = 2.0
_FEWEST_SAMPLES = 12
_MOST_EVALUATIONS = 25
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
    bus: str | None
    """The load bus that is most like the record; None for their mean."""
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


def at_recorder_hz(response: Response, bus: str | None) -> Array:
    return response.judged_hz.mean(axis=1) if bus is None else response.frequency_hz[:, response.buses.index(bus)]


def fit(study: Study, event: Event, timeline: Timeline, opened: Sequence[tuple[Relay, float]], until_s: float) -> Fit:
    """`opened` has each breaker that opened, with its time. Raises NoFitError."""
    transferred = {relay.transfer_trip for relay, _ in opened} - {"", *event.scenario.all_trips}
    if transferred:
        raise NoFitError(f"relays also tripped {some(sorted(transferred))}; list that in the scenario, with its time")
    model = _Model(study, event, timeline, opened, until_s)
    (unfitted,) = model.simulate([model.start])
    unknowns = model.solve(model.start, model.uncertain)
    (response,) = model.simulate([unknowns])
    # No file says where the recorder stood, and each bus has its own swing.
    model.bus = min((None, *response.buses), key=lambda bus: np.std(model.misses_hz(unknowns, response, bus)))
    if model.bus is not None:
        unknowns = model.solve(unknowns, model.uncertain)
    response, covariance = model.examine(unknowns)
    if unknowns[_EXPONENT] and (model.has_own_loads or unknowns[_EXPONENT] ** 2 <= covariance[_EXPONENT, _EXPONENT]):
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
    return Fit(
        estimates=_estimates(study.grid, unknowns, reach),
        variant=_variant(unknowns),
        confounded=tuple(confounded),
        at_limit=tuple(at_limit),
        holds_damping=model.has_own_loads,
        load_p=_load_p(study.grid, unknowns[_EXPONENT]) if unknowns[_EXPONENT] else None,
        samples=model.samples,
        before=_as_recorded(model.start, unfitted, model.bus),
        after=_as_recorded(unknowns, response, model.bus),
        response=response,
        bus=model.bus,
        shift_s=float(unknowns[_SHIFT]),
    )


class _Model:
    """The simulated event as a function of the unknowns."""

    def __init__(
        self, study: Study, event: Event, timeline: Timeline, opened: Sequence[tuple[Relay, float]], until_s: float
    ) -> None:
        grid = study.grid
        self.samples = _fitted_samples(timeline.record, event, until_s)
        simulator = simulator_of(grid)
        if isinstance(simulator, str):
            raise NoFitError(f"it needs the compiled simulator, and only ANDES can run this case: {simulator}")
        self._simulator = simulator
        self._event = event
        self._opened = opened
        self._breakers_follow_record = timeline.trips_follow_record
        end_s = max(self.samples.times_s[-1] + timeline.start_doubt_s, 2.0)
        self._standard = study.standard.model_copy(update={"duration_s": end_s})
        # Steps that adapt, and openings that are rounded, would make the differences jump.
        exact = {"late_step_s": study.simulation.step_s, "trip_step_s": 0.0}
        self._options = study.simulation.model_copy(update={"horizon_s": end_s, "restoration": None, **exact})
        self.bus: str | None = None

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

    def misses_hz(self, point: Array, response: Response, bus: str | None) -> Array:
        """A run that broke off keeps its last frequency, and so misses by much."""
        return _as_recorded(point, response, bus).at(self.samples.times_s) - self.samples.frequency_hz

    def _slopes(self, point: Array, response: Response, unknowns: Array) -> Array:
        """Of the misses, by each of these unknowns. Four runs side by side cost as much as one."""
        moved = {int(i): point + _DIFFERENCES * (np.arange(len(point)) == i) for i in unknowns}
        simulated = [i for i in moved if i != _LEVEL]
        responses = dict(zip(simulated, self.simulate([moved[i] for i in simulated]), strict=True))
        here_hz = self.misses_hz(point, response, self.bus)
        there_hz = [self.misses_hz(moved[i], responses.get(i, response), self.bus) for i in moved]
        return (np.transpose(there_hz) - here_hz[:, None]) / _DIFFERENCES[unknowns]

    def solve(self, start: Array, free: Array) -> Array:
        last: dict[bytes, Response] = {}

        def whole(values: Array) -> Array:
            point = start.copy()
            point[free] = values
            return point

        def response_at(point: Array) -> Response:
            if point.tobytes() not in last:
                last.clear()
                (last[point.tobytes()],) = self.simulate([point])
            return last[point.tobytes()]

        solution = least_squares(
            lambda values: self.misses_hz(whole(values), response_at(whole(values)), self.bus),
            start[free],
            lambda values: self._slopes(whole(values), response_at(whole(values)), free),
            bounds=(self._low[free], self._high[free]),
            # The other method stays away from a bound, and a study's damping often is 0.
            method="dogbox",
            ftol=_TOLERANCE,
            xtol=_TOLERANCE / 10,
            max_nfev=_MOST_EVALUATIONS,
        )
        return whole(solution.x)

    def examine(self, point: Array) -> tuple[Response, Array]:
        """The run, and the unknowns' covariance, scaled so that the roots of its diagonal are the ranges either way.

        Noise averages out over the samples. What the model itself gets wrong does not, and as much again may have
        gone into the fitted values. So a range holds every value that moves the simulation by no more than that.
        """
        (response,) = self.simulate([point])
        misses_hz = self.misses_hz(point, response, self.bus)
        noise_hz = min(Record(self.samples.times_s, misses_hz).noise_hz, _rms(misses_hz))
        model_error_hz2 = _rms(misses_hz) ** 2 - noise_hz**2 + ERROR_HZ**2
        allowed_hz2 = (_NOISE_DEVIATIONS * noise_hz) ** 2 + len(misses_hz) * model_error_hz2
        uncertain = self.uncertain
        # Each unknown has taken up the miss of one sample.
        allowed_hz2 *= len(misses_hz) / (len(misses_hz) - len(uncertain))
        slopes = self._slopes(point, response, uncertain)
        widest = np.maximum(self._high, -self._low)[uncertain]
        information = slopes.T @ slopes / allowed_hz2 + np.diag(widest**-2.0)
        covariance = np.zeros((len(point), len(point)))
        covariance[np.ix_(uncertain, uncertain)] = np.linalg.inv(information)
        return response, covariance


def _fitted_samples(record: Record, event: Event, until_s: float) -> Record:
    """Without those just after a loss, in which each make of meter shows a spike of its own."""
    record = record.during(-_CALM_S, until_s)
    since_s = record.times_s[:, None] - [0.0, *(loss.at_s for loss in event.scenario.then)]
    kept = ~((since_s > 0) & (since_s < METER_SPIKE_S)).any(axis=1)
    count = np.count_nonzero(kept & (record.times_s > 0))
    if count < _FEWEST_SAMPLES:
        raise NoFitError(f"it needs {_FEWEST_SAMPLES} samples in the first {until_s:g} s, and the record has {count}")
    return Record(record.times_s[kept], record.frequency_hz[kept])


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


def _as_recorded(point: Array, response: Response, bus: str | None) -> Record:
    return Record(response.times_s + point[_SHIFT], at_recorder_hz(response, bus) + point[_LEVEL])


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
