"""The best ladder and spread by the forecast alone. Nothing here simulates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ufls_andes.designs.robust.annealing import Annealer
from ufls_andes.designs.robust.crises import BINDING_SHARE, Crisis, MeanVoltage
from ufls_andes.designs.robust.forecast import Forecast, Prediction, Rows
from ufls_andes.designs.robust.ladder import Ladder, LadderLimits
from ufls_andes.designs.robust.places import Need, Places
from ufls_andes.designs.robust.probes import timing
from ufls_andes.model.contingency import Contingency
from ufls_andes.model.grid import Array

# A score is in units of the baseline's objective. These keep a stage, or armed load, from being there for nothing.
_STAGE_COST = 0.002
_IDLE_SLOW_STAGE_COST = 0.02
_ARMED_COST = 0.02
_SHORT_RESERVE_COST = 10.0
_MEAN_VOLTAGE_COST = 0.2
# A miss costs this share of its penalty at once, and half of the rest at this shortfall, so that there is a slope to
# follow and a hopeless run does not rule the others.
_AT_ONCE = 0.4
_HALF_COST_HZ = 0.05

_TRIES_A_WALK = 80
_WALKS_A_SPREAD = 10
_EXPLORING = 0.5
# The annealing sees only so many guards. After each walk, some that are missed and some that are nearly so gain
# interest, for each limit, and all lose a little.
_WATCHED_GUARDS = 224
_MISSED_GUARDS = 60
_TIGHTEST_GUARDS = 12
_TIGHT_HZ = 0.1
_TIGHT_INTEREST = 0.3
_FADING = 0.95


@dataclass(frozen=True, eq=False)
class Problem:
    """What is known of a study so far."""

    forecast: Forecast
    typical: Rows
    """The objective is their mean."""
    guards: Rows
    """They need only pass."""
    baseline_fails: Array
    """By anchor: whether the study requires it, and the baseline fails it."""
    crises: Sequence[Crisis]
    crisis_rows: Rows
    """One for each crisis."""
    mean_voltage: MeanVoltage | None
    baseline_objective: float


@dataclass(frozen=True, eq=False)
class Fit:
    ladder: Ladder
    """Without its reserve."""
    mix: Array
    score: float = math.inf
    objective: float = math.inf
    """Beside the baseline's."""
    regret_cost: float = 0.0
    """The part of the score that is for runs which the baseline passes."""
    wins_all: bool = False
    """Whether it passes every known run that the baseline fails."""
    needs: Sequence[Need] = ()
    """What the spread was asked for."""
    forgone: frozenset[Contingency] = frozenset()
    """The simulated runs that it expects to miss."""


class Scorer:
    """Scores ladders with one mix, in the typical rows, the crises and some of the guards."""

    def __init__(self, problem: Problem, ladders: LadderLimits, mix: Array, guards: Rows) -> None:
        forecast = problem.forecast
        self._problem = problem
        self._ladders = ladders
        self._rows = problem.typical + problem.crisis_rows + guards
        self._typical = slice(0, len(problem.typical))
        self._crises = slice(len(problem.typical), len(problem.typical) + len(problem.crises))
        self._relief = (mix @ forecast.relief)[:, self._rows.anchor].astype(np.float32)
        self._cost = (mix @ forecast.cost)[:, problem.typical.anchor] / len(problem.typical)
        self._horizon = int(np.abs(forecast.times_s - forecast.limits.study.simulation.horizon_s).argmin())

        crises = problem.crises
        self._help = mix @ np.array([crisis.worth for crisis in crises]).reshape(-1, mix.shape[1]).T
        self._until_s = np.array([crisis.until_s for crisis in crises])
        self._ramp_s = np.array([crisis.ramp_s for crisis in crises])
        self._amount, self._scale, self._penalty = (
            np.array([(c.amount, c.scale, c.penalty) for c in crises]).reshape(-1, 3).T
        )
        self._voltage_help = mix @ problem.mean_voltage.worth if problem.mean_voltage else None

    def predict(self, ladder: Ladder) -> tuple[Ladder, Prediction]:
        full = self._ladders.with_reserve(ladder)
        return full, self._problem.forecast.predict(self._rows.swings, full, self._relief)

    def __call__(self, ladder: Ladder) -> float:
        return self.score(*self.predict(ladder))

    def score(self, full: Ladder, prediction: Prediction) -> float:
        shares = np.array([stage.share for stage in full.stages])
        return (
            self.objective(shares, prediction)
            + float(self._miss_costs(shares, prediction).sum())
            + self._low_mean_voltage(shares, prediction)
            + self._tidiness(full, shares, prediction)
        )

    def objective(self, shares: Array, prediction: Prediction) -> float:
        limits = self._problem.forecast.limits
        cost_share = shares @ (prediction.tripped[:, self._typical] * self._cost).sum(axis=1)
        peak_hz = final_hz = 0.0
        if limits.options.objective == "frequency":
            apart_hz = np.abs(prediction.hz[: self._horizon + 1, self._typical])
            peak_hz = apart_hz.max(axis=0).mean()
            final_hz = apart_hz[-1].mean()
        return float(limits.weighted_sum(peak_hz, cost_share, final_hz)) / self._problem.baseline_objective

    def usage(self, prediction: Prediction) -> Array:
        """The share of the typical runs in which each stage trips."""
        return prediction.tripped[:, self._typical].mean(axis=1)

    def needs(self, full: Ladder, prediction: Prediction) -> list[Need]:
        problem = self._problem
        timings = timing(prediction.opens_s[:, self._crises], self._until_s, self._ramp_s).T
        given = (timings * self._help.T) @ [stage.share for stage in full.stages]
        binding = given - self._amount < BINDING_SHARE * np.abs(self._amount)
        # V/Hz is held down by shedding elsewhere. More of that than is needed only raises it there.
        binding &= np.array([crisis.trouble.cause != "volts-per-hz" for crisis in problem.crises], dtype=bool)
        needs = [
            Need(by_stage, crisis.worth, crisis.amount, binds)
            for by_stage, crisis, binds in zip(timings, problem.crises, binding.tolist(), strict=True)
        ]
        if voltage := problem.mean_voltage:
            needs.append(Need(self.usage(prediction), voltage.worth, voltage.amount, binds=True))
        return needs

    def shortcomings(self, shares: Array, prediction: Prediction) -> tuple[float, bool]:
        """The cost of its regrets, and whether it passes all that the baseline fails."""
        costs = self._miss_costs(shares, prediction)
        beyond = self._problem.baseline_fails[self._rows.anchor] & self._rows.is_exact
        return float(costs[~beyond].sum()), not costs[beyond].any()

    def forgone(self, shares: Array, prediction: Prediction) -> frozenset[Contingency]:
        missed = (self._miss_costs(shares, prediction) > 0) & self._rows.is_exact
        return frozenset(self._problem.forecast.anchors[number].contingency for number in self._rows.anchor[missed])

    def _miss_costs(self, shares: Array, prediction: Prediction) -> Array:
        """By row."""
        costs = self._rows.penalty * _severity(self._rows.shortfall_hz(prediction) / _HALF_COST_HZ)
        if self._problem.crises:
            given = shares @ (timing(prediction.opens_s[:, self._crises], self._until_s, self._ramp_s) * self._help)
            costs[self._crises] = self._penalty * _severity((self._amount - given) / self._scale)
        return costs

    def _low_mean_voltage(self, shares: Array, prediction: Prediction) -> float:
        wanted = self._problem.mean_voltage
        if wanted is None or self._voltage_help is None:
            return 0.0
        short_pu = wanted.amount - shares @ (self.usage(prediction) * self._voltage_help)
        return _MEAN_VOLTAGE_COST * max(float(short_pu), 0.0) / wanted.scale

    def _tidiness(self, full: Ladder, shares: Array, prediction: Prediction) -> float:
        slow = slice(len(full.fast), len(full.fast) + len(full.slow))
        idle_slow = (shares[slow] > 0) & ~prediction.tripped[slow].any(axis=1)
        return (
            _STAGE_COST * np.count_nonzero(shares)
            + _IDLE_SLOW_STAGE_COST * int(idle_slow.sum())
            # A slow share counts twice, so that the reserve lies where it can arrest a larger loss.
            + _ARMED_COST * float(shares.sum() + shares[slow].sum())
            + _SHORT_RESERVE_COST * self._ladders.short_of_reserve(full)
        )


def _severity(shortfall: Array) -> Array:
    shortfall = np.maximum(shortfall, 0)
    return _AT_ONCE * (shortfall > 0) + (1 - _AT_ONCE) * shortfall / (shortfall + 1)


class Fitter:
    def __init__(self, ladders: LadderLimits, places: Places, seed: int) -> None:
        self.ladders = ladders
        self.places = places
        self._annealer = Annealer(ladders, seed)

    def fit(self, problem: Problem, ladder: Ladder, mix: Array, walks: int, heat: float) -> Fit:
        """Anneal from this heat, in walks of a few tries each."""
        watched = _WatchedGuards(problem.guards)
        best = self._judged(problem, ladder, mix, watched)
        for walk in range(walks):
            left = 1 - walk / walks
            scorer = Scorer(problem, self.ladders, mix, watched.rows)
            if walk % _WALKS_A_SPREAD == 0:
                # The walk goes on from the best ladder, unless it is still hot enough to be exploring.
                ladder = best.ladder if left < _EXPLORING else ladder
                full, prediction = scorer.predict(ladder)
                mix = self.places.spread(full, scorer.usage(prediction), scorer.needs(full, prediction))
                scorer = Scorer(problem, self.ladders, mix, watched.rows)
            ladder, promising = self._annealer.walk(scorer, ladder, _TRIES_A_WALK, heat * left**2)
            best = min(best, self._judged(problem, promising, mix, watched), key=lambda fit: fit.score)
        return best

    def _judged(self, problem: Problem, ladder: Ladder, mix: Array, watched: "_WatchedGuards") -> Fit:
        """With all the guards, of which the tightest are watched from now on."""
        scorer = Scorer(problem, self.ladders, mix, problem.guards)
        full, prediction = scorer.predict(ladder)
        watched.update(prediction.margins_hz[:, prediction.margins_hz.shape[1] - len(problem.guards) :])
        shares = np.array([stage.share for stage in full.stages])
        score = scorer.score(full, prediction)
        regret_cost, wins_all = scorer.shortcomings(shares, prediction)
        objective = scorer.objective(shares, prediction)
        needs = scorer.needs(full, prediction)
        forgone = scorer.forgone(shares, prediction)
        return Fit(ladder, mix, score, objective, regret_cost, wins_all, needs, forgone)


class _WatchedGuards:
    """The few guards that the annealing sees: those that were missed or tight of late."""

    def __init__(self, guards: Rows) -> None:
        self._guards = guards
        self._interest = np.zeros(len(guards))

    def update(self, margins_hz: Array) -> None:
        self._interest *= _FADING
        matters = np.flatnonzero(self._guards.penalty)
        for short_hz in (self._guards.needed_hz - margins_hz)[:, matters]:
            tightest = np.argsort(-short_hz, kind="stable")[:_TIGHTEST_GUARDS]
            self._interest[matters[tightest[short_hz[tightest] > -_TIGHT_HZ]]] += _TIGHT_INTEREST
            self._interest[matters[np.flatnonzero(short_hz > 0)[:_MISSED_GUARDS]]] += 1

    @property
    def rows(self) -> Rows:
        chosen = np.argsort(-self._interest, kind="stable")[:_WATCHED_GUARDS]
        return self._guards.take(np.sort(chosen[self._interest[chosen] > 0]))
