"""HiGHS through Pyomo, and the step between arrays and Pyomo's expressions."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.appsi.base import TerminationCondition
from pyomo.contrib.appsi.solvers import Highs
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from ufls_andes.model.grid import Array

_TINY = 1e-9
_LOG = logging.getLogger(__name__)


@dataclass(frozen=True)
class Solution:
    found: bool
    """Whether there is a feasible point. If so, the model's variables hold it."""
    objective: float
    """Infinite if none was found."""
    bound: float
    """No point does better. It is infinite if the model is proven infeasible."""
    optimal: bool
    """To within the gap."""
    timed_out: bool


def solve(
    model: pyo.ConcreteModel, time_limit_s: float, gap: float = 1e-4, nodes: int | None = None, warm: bool = False
) -> Solution:
    """Minimise on one thread. Stop on `gap` or `nodes`, which repeat from run to run; the time limit is a guard.

    `warm` starts from the variables' values. A variable that the model never uses keeps its value.
    """
    solver = Highs()
    solver.config.time_limit = max(time_limit_s, 1e-3)
    solver.config.mip_gap = gap
    solver.config.load_solution = False
    solver.config.warmstart = warm
    solver.config.solver_output_logger = _LOG
    solver.config.log_level = logging.DEBUG
    solver.highs_options = {"threads": 1, "output_flag": False} | ({"mip_max_nodes": nodes} if nodes else {})
    result = solver.solve(model)
    ending = result.termination_condition
    optimal, timed_out = ending == TerminationCondition.optimal, ending == TerminationCondition.maxTimeLimit
    # Pyomo takes whatever point a linear programme had reached at its time limit for a solution and a bound.
    info = solver._solver_model.getInfo()
    feasible = optimal or info.primal_solution_status == highspy.kSolutionStatusFeasible
    bound = info.mip_dual_bound if info.mip_node_count >= 0 else info.objective_function_value if optimal else -np.inf
    if not feasible or result.best_feasible_objective is None:
        return Solution(False, np.inf, np.inf if ending == TerminationCondition.infeasible else bound, False, timed_out)
    result.solution_loader.load_vars()
    return Solution(True, float(result.best_feasible_objective), bound, optimal, timed_out)


def dot(coefficients: Array | Sequence[float], variables: Any) -> LinearExpression:
    """Σ coefficient · variable, without the zeros, and far sooner than `sum`. `variables[i]` must be a variable."""
    row = np.asarray(coefficients, dtype=float)
    (used,) = np.nonzero(np.abs(row) > _TINY)
    terms = zip(row[used].tolist(), used.tolist(), strict=True)
    return LinearExpression([MonomialTermExpression((value, variables[i])) for value, i in terms])


def values(variable: pyo.Var) -> Array:
    """In the order of its indices. One that has no value reads as zero."""
    return np.array([each.value or 0.0 for each in variable.values()], dtype=float)
