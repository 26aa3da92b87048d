"""The harshest runs of a draw that is far too large to simulate.

A scheme that is nearly good enough misses one run in a thousand, so plain draws would teach a search very little. But
misses have traits in common: a large loss, certain units, one season, strong governors. A logistic regression for each
kind of miss learns them from the runs so far, and picks the next ones. All are runs of the plain draw, so each miss
tells how often the field would see it. The regression only chooses what is simulated, and never stands in for a run.
"""

import math
import zlib
from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np
from scipy import sparse
from scipy.optimize import minimize
from scipy.special import expit

from ufls_andes.model.contingency import Contingency
from ufls_andes.model.grid import Array
from ufls_andes.runs.table import Run, Runs

# This share of the runs looks for kinds of miss that have not been met. They lean so far, in log odds for each standard
# deviation, to large losses, to steep falls and to errors near the ends of their ranges.
_UNFORESEEN_SHARE = 0.25
_LEAN_TO_LARGE = 0.6
_LEAN_TO_STEEP = 0.6
_LEAN_TO_ENDS = 0.35
# Conditions, islands and units share so many columns, by a hash of their names.
_NAMED_COLUMNS = 4096
# A trait's weight is taken to be about this large, in log odds, until the runs show otherwise.
_USUAL_WEIGHT = 1.0
# An island of inverters has none, and would be steeper than all others by any measure.
_LEAST_INERTIA_S = 0.5
_ERRORS = (
    "offset_hz",
    "rocof_hz_per_s",
    "failing_share",
    "der_error",
    "governor_scale",
    "inertia_scale",
    "load_exponent_error",
)


class HarshDraw:
    def __init__(self, pool: Sequence[Contingency], size: int, rng: np.random.Generator) -> None:
        self._pool = pool
        self._size = size
        self._rng = rng
        self._trials: list[tuple[sparse.csr_array, Array]] = []
        """For each scheme, the traits of its runs and the kind of each miss."""
        self.taken: set[Contingency] = set()

        figures = _figures(pool)
        self._mean = figures.mean(axis=0)
        self._deviation = np.where(np.ptp(figures, axis=0) > 0, figures.std(axis=0), np.inf)
        scores = self._scores_of(figures)
        self._traits = _traits_of(pool, scores)
        large = scores[:, 0]
        steep = scores[:, 1]
        at_ends = (scores[:, -len(_ERRORS) :] ** 2).sum(axis=1)
        self._unforeseen = _LEAN_TO_LARGE * large + _LEAN_TO_STEEP * steep + _LEAN_TO_ENDS * at_ends

    def note(self, runs: Runs, missed: Runs) -> None:
        """One scheme's runs, and those of them that matter."""
        kind_of = {run.contingency: _kind_of_miss(run) for run in missed}
        kinds = np.array([kind_of.get(run.contingency, "") for run in runs])
        contingencies = [run.contingency for run in runs]
        scores = self._scores_of(_figures(contingencies))
        self._trials.append((_traits_of(contingencies, scores), kinds))

    def take(self, known: Collection[Contingency]) -> list[Contingency]:
        """Other than the `known` misses. A rare kind of miss gets more than its share of the runs."""
        is_taken = np.array([contingency in known for contingency in self._pool])
        counts = Counter(kind for _, kinds in self._trials for kind in kinds.tolist() if kind)
        all_roots = sum(math.sqrt(count) for count in counts.values())
        chosen: list[int] = []

        def choose(log_odds: Array, count: int) -> None:
            # With this noise, each is chosen in proportion to its odds.
            order = np.argsort(-log_odds - self._rng.gumbel(size=len(log_odds)), kind="stable")
            numbers = order[~is_taken[order]][:count]
            is_taken[numbers] = True
            chosen.extend(numbers.tolist())

        for kind, count in counts.items():
            of_this_kind = int((1 - _UNFORESEEN_SHARE) * self._size * math.sqrt(count) / all_roots)
            choose(self._log_odds(kind), of_this_kind)
        choose(self._unforeseen, self._size - len(chosen))
        harsh = [self._pool[number] for number in sorted(chosen)]
        self.taken.update(harsh)
        return harsh

    def _log_odds(self, kind: str) -> Array:
        """Of such a miss in each run of the pool. Each scheme has an intercept of its own."""
        intercepts = sparse.block_diag([np.ones((len(kinds), 1)) for _, kinds in self._trials])
        traits = sparse.hstack([sparse.vstack([traits for traits, _ in self._trials]), intercepts], format="csr")
        is_miss = np.concatenate([kinds == kind for _, kinds in self._trials])
        columns = self._traits.shape[1]
        stiffness = (np.arange(traits.shape[1]) < columns) / _USUAL_WEIGHT**2

        def misfit(weights: Array) -> tuple[float, Array]:
            log_odds = traits @ weights
            surprise = np.logaddexp(0, log_odds).sum() - log_odds[is_miss].sum()
            slope = traits.T @ (expit(log_odds) - is_miss)
            return surprise + (stiffness * weights**2).sum() / 2, slope + stiffness * weights

        weights = minimize(misfit, np.zeros(traits.shape[1]), jac=True, method="L-BFGS-B").x
        return self._traits @ weights[:columns]

    def _scores_of(self, figures: Array) -> Array:
        """In standard deviations from the pool's mean."""
        return (figures - self._mean) / self._deviation


def _traits_of(contingencies: Sequence[Contingency], scores: Array) -> sparse.csr_array:
    """A row for each: its scores, their squares, and a 1 for each name that it has."""
    columns = [[zlib.crc32(name.encode()) % _NAMED_COLUMNS for name in _names(each)] for each in contingencies]
    rows = np.repeat(np.arange(len(columns)), [len(each) for each in columns])
    named = sparse.csr_array((np.ones(len(rows)), (rows, np.concatenate(columns))), (len(columns), _NAMED_COLUMNS))
    measured = sparse.csr_array(np.hstack([scores, scores**2 / 2]))
    return sparse.hstack([measured, named], format="csr")


def _figures(contingencies: Sequence[Contingency]) -> Array:
    """A row for each, with the imbalance and the rate of fall first, and the errors last."""
    inertias_s: dict[tuple[str, str], dict[str, float]] = {}
    rows = []
    for each in contingencies:
        balance = each.balance
        place = each.condition.name, each.island
        if place not in inertias_s:
            inertias_s[place] = _inertia_by_machine_s(each)
        tripped = set(each.scenario.all_trips)
        left_s = sum(inertia_s for idx, inertia_s in inertias_s[place].items() if idx not in tripped)
        left_s = max(left_s, _LEAST_INERTIA_S)
        fall_pu_per_s = balance.lost_mw / balance.demand_mw / left_s
        errors = [getattr(each.variant, error) for error in _ERRORS]
        net_share = balance.load_mw / balance.demand_mw
        rows.append((balance.imbalance, fall_pu_per_s, left_s, balance.demand_mw, net_share, *errors))
    return np.nan_to_num(np.array(rows))


def _inertia_by_machine_s(contingency: Contingency) -> dict[str, float]:
    """In its island, on the base of the island's demand."""
    event = contingency.event
    scale = event.grid.case.base_mva / contingency.balance.demand_mw
    return {machine.idx: scale * machine.inertia_s for machine in event.grid.machines if machine.bus in event.buses}


def _names(contingency: Contingency) -> list[str]:
    scenario = contingency.scenario
    return [
        f"condition {contingency.condition.name}",
        f"island {contingency.island}",
        *(f"unit {idx}" for idx in scenario.trip),
        *(f"infeed {bus}" for bus in scenario.lose_mw),
    ]


def _kind_of_miss(run: Run) -> str:
    if not run.result.metrics:
        return "broke off"
    broken = [criterion for criterion in run.result.verdict.criteria if criterion.margin < 0]
    return f"{broken[0].kind}, {broken[0].side}" if broken else "the study's own limits"
