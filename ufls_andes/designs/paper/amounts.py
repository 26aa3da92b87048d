"""The linear programme in the amounts, once it is known when each breaker opens.

The search and the bound solve it again and again with a row more or less, so it goes to HiGHS as a matrix and
stays there. The rows for peaks and limits are added as the solutions come to break them.
"""

import highspy
import numpy as np
from scipy import sparse

from ufls_andes.designs.paper.problem import CLEARANCE_HZ, VIOLATION_COST, Problem
from ufls_andes.model.grid import Array

_ROUNDS = 12
_PEAK_SLACK_HZ = 0.001

# Each row's number and upper bound.
Rows = tuple[tuple[int, float], ...]


class Amounts:
    """Variables: each opening's share; each zone's peak, and its final deviation above and below nominal; and
    the miss of the frequency limits, which `strict` forbids."""

    def __init__(self, problem: Problem, place: Array, opens_s: Array, time_limit_s: float, strict: bool) -> None:
        self.problem, self.place, self.opens_s = problem, place, opens_s
        self.shares, self.effect_hz = np.zeros(len(place)), np.zeros(problem.free_hz.shape)
        self._rows: Rows = ()
        self._barred: frozenset[int] = frozenset()
        self._clear_hz = 0.0 if strict else CLEARANCE_HZ
        self._each = np.eye(len(problem.zone_weight))
        self._stated = np.zeros((3, *problem.free_hz.shape), dtype=bool)
        peak, shed, final = problem.limits.weights
        cost = np.concatenate(
            [shed * problem.cost[place], *np.outer([peak, final, final], problem.zone_weight), [VIOLATION_COST]]
        )
        self._solver = solver = highspy.Highs()
        solver.setOptionValue("output_flag", False)
        solver.setOptionValue("threads", 1)
        solver.setOptionValue("presolve", "off")
        solver.setOptionValue("time_limit", max(time_limit_s, 1e-6))
        solver.addVars(
            len(cost), np.zeros(len(cost)), np.append(np.full(len(cost) - 1, np.inf), 0 if strict else np.inf)
        )
        solver.changeColsCost(len(cost), np.arange(len(cost)), cost)
        self.at_most(place == np.arange(problem.places)[:, None], problem.capacity)
        self._final()

    @property
    def points(self) -> Array:
        """Time by zone: where a row has been needed so far."""
        return np.logical_or.reduce(self._stated)

    def at_most(self, rows: Array, high: Array | float) -> None:
        """`rows` times the shares, and then any further variables, is at most `high`."""
        self._add(rows, -np.inf, high)

    def _add(self, rows: Array, low: Array | float, high: Array | float) -> None:
        matrix = sparse.csr_array(rows, dtype=float)
        low, high = (np.broadcast_to(side, len(rows)).astype(float) for side in (low, high))
        self._solver.addRows(len(rows), low, high, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)

    def _final(self) -> None:
        problem, each = self.problem, self._each
        free_hz = problem.final @ problem.free_hz
        self._add(
            np.hstack([problem.final_columns(self.place, self.opens_s), 0 * each, -each, each]), -free_hz, -free_hz
        )
        sides = np.vstack([np.hstack([0 * each, side * each, -side * each])[: problem.judged] for side in (-1, 1)])
        rows = np.hstack([np.zeros((len(sides), len(self.place))), sides, -np.ones((len(sides), 1))])
        self.at_most(rows, np.concatenate(problem.band_room_hz) - self._clear_hz)

    def watch(self, effect_hz: Array, peak_hz: Array | float = 0.0) -> bool:
        """State the rows that this effect breaks most, in each zone. Returns whether there were any."""
        problem, first = self.problem, self.problem.first_step
        hz = problem.free_hz + effect_hz
        lower_hz, upper_hz, _ = problem.misses_hz(effect_hz).values()
        peaks_hz = np.abs(hz[first:]) - peak_hz - _PEAK_SLACK_HZ
        found = False
        for kind, miss_hz in enumerate((peaks_hz, lower_hz + self._clear_hz, upper_hz + self._clear_hz)):
            zone = np.flatnonzero(miss_hz.max(axis=0) > 1e-6)
            step = first + miss_hz[:, zone].argmax(axis=0)
            new = ~self._stated[kind, step, zone]
            if not new.any():
                continue
            step, zone, found = step[new], zone[new], True
            self._stated[kind, step, zone] = True
            effect = problem.columns(self.place, self.opens_s, problem.times_s[step], zone)
            if kind == 0:
                sign = np.sign(hz[step, zone])
                self.at_most(
                    np.hstack([sign[:, None] * effect, -self._each[zone]]), -sign * problem.free_hz[step, zone]
                )
            else:
                rest = np.zeros((len(zone), 3 * len(self._each) + 1))
                rest[:, -1] = -1
                room_hz = problem.corridor_room_hz[kind - 1][step, zone] - self._clear_hz
                self.at_most(np.hstack([effect * (2 * kind - 3), rest]), room_hz)
        return found

    def solve(self, cutoff: float = np.inf) -> float:
        """The least objective, or a lower bound on it once that passes `cutoff`. It is infinite if there is no
        solution. If time runs out it is the best bound so far."""
        value, count = 0.0, len(self.place)
        for _ in range(_ROUNDS):
            self._solver.run()
            status = self._solver.getModelStatus()
            if status != highspy.HighsModelStatus.kOptimal:
                return np.inf if status == highspy.HighsModelStatus.kInfeasible else value
            if (value := self._solver.getObjectiveValue()) >= cutoff:
                break
            values = np.array(self._solver.getSolution().col_value)
            self.shares = np.where(values[:count] < 1e-7, 0, values[:count])
            self.effect_hz = self.problem.effect_hz(self.place, self.opens_s, self.shares)
            if not self.watch(self.effect_hz, values[count : count + len(self._each)]):
                break
        return value

    def optional(self, rows: Array, high: Array) -> Rows:
        """Rows like those of `at_most`, which bind only when `restrict` names them."""
        first = self._solver.getNumRow()
        self.at_most(rows, np.inf)
        return tuple(enumerate(high.tolist(), first))

    def restrict(self, rows: Rows, barred: frozenset[int]) -> None:
        """From now on exactly these optional rows bind, and exactly these openings shed nothing."""
        for row, _ in set(self._rows) - set(rows):
            self._solver.changeRowBounds(row, -np.inf, np.inf)
        for row, high in set(rows) - set(self._rows):
            self._solver.changeRowBounds(row, -np.inf, high)
        for opening in self._barred ^ barred:
            self._solver.changeColBounds(opening, 0.0, 0.0 if opening in barred else np.inf)
        self._rows, self._barred = rows, barred
