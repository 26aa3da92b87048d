"""A mixed-integer linear programme, stated with arrays and solved by HiGHS through Pyomo."""

import logging
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.appsi.base import TerminationCondition
from pyomo.contrib.appsi.solvers import Highs
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from ufls_andes.model.grid import Array

Numbers = float | Array
_TINY = 1e-9
_LOG = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class _Solved:
    values: Array | None
    """None when no feasible point was found."""
    objective: float
    bound: float
    timed_out: bool
    optimal: bool


class Program:
    """Minimises a linear cost. Variables are known by their numbers."""

    def __init__(self) -> None:
        self._model = pyo.ConcreteModel()
        self._model.x = pyo.VarList()
        self._model.rows = pyo.ConstraintList()
        self._variables: list[pyo.Var] = []
        self._costs: list[float] = []
        self._impossible = False

    def variables(
        self,
        shape: int | tuple[int, ...],
        low: Numbers = 0.0,
        high: Numbers = np.inf,
        cost: Numbers = 0.0,
        integer: bool = False,
        start: Numbers = 0.0,
    ) -> Array:
        first = len(self._variables)
        columns = (np.broadcast_to(part, shape).astype(float).ravel().tolist() for part in (low, high, cost, start))
        for lowest, highest, price, value in zip(*columns, strict=True):
            variable = self._model.x.add()
            variable.domain = pyo.Integers if integer else pyo.Reals
            variable.bounds = (lowest, highest)
            variable.set_value(min(max(value, lowest), highest), skip_validation=True)
            self._variables.append(variable)
            self._costs.append(price)
        return np.arange(first, len(self._variables)).reshape(shape)

    def require(self, *terms: tuple[Numbers, Numbers], low: Numbers = -np.inf, high: Numbers = np.inf) -> None:
        """Rows `low <= Σ coefficients · variables <= high`.

        Each term is (coefficients, variables). The two broadcast to rows by entries; the last axis is summed.
        """
        pairs = [np.broadcast_arrays(np.atleast_2d(c), np.atleast_2d(v)) for c, v in terms]
        (count,) = np.broadcast_shapes(*(c.shape[:1] for c, _ in pairs), np.shape(low), np.shape(high))
        coefficients, numbers = (
            np.hstack([np.broadcast_to(pair[side], (count, pair[side].shape[1])) for pair in pairs]) for side in (0, 1)
        )
        bounds = zip(np.broadcast_to(low, count).tolist(), np.broadcast_to(high, count).tolist(), strict=True)
        for row, used, (lowest, highest) in zip(coefficients, numbers, bounds, strict=True):
            keep = np.abs(row) > _TINY
            if keep.any():
                self._model.rows.add((lowest, self._sum(row[keep].tolist(), used[keep].tolist()), highest))
            elif lowest > _TINY or highest < -_TINY:
                self._impossible = True

    def _sum(self, coefficients: list[float], numbers: list[int]) -> LinearExpression:
        variables = self._variables
        return LinearExpression(
            [MonomialTermExpression((c, variables[n])) for c, n in zip(coefficients, numbers, strict=True)]
        )

    def solve(self, time_limit_s: float, gap: float = 1e-4, nodes: int | None = None, warm: bool = False) -> _Solved:
        """Stop on `gap` or `nodes`, which repeat from run to run. The time limit is only a guard."""
        if self._impossible:
            return _Solved(None, np.inf, np.inf, timed_out=False, optimal=False)
        self._model.cost = pyo.Objective(expr=self._sum(self._costs, list(range(len(self._costs)))))
        solver = Highs()
        solver.config.time_limit = max(time_limit_s, 1e-3)
        solver.config.mip_gap = gap
        solver.config.load_solution = False
        solver.config.warmstart = warm
        solver.config.solver_output_logger = _LOG
        solver.config.log_level = logging.DEBUG
        solver.highs_options = {"threads": 1, "output_flag": False} | ({"mip_max_nodes": nodes} if nodes else {})
        result = solver.solve(self._model)
        timed_out = result.termination_condition == TerminationCondition.maxTimeLimit
        optimal = result.termination_condition == TerminationCondition.optimal
        bound = -np.inf if result.best_objective_bound is None else float(result.best_objective_bound)
        if result.best_feasible_objective is None:
            return _Solved(None, np.inf, bound, timed_out, optimal)
        result.solution_loader.load_vars()
        values = np.array([variable.value for variable in self._variables], dtype=float)
        return _Solved(values, float(result.best_feasible_objective), bound, timed_out, optimal)
