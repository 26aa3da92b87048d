"""HiGHS through Pyomo, and the step between arrays and Pyomo's expressions."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.appsi.solvers import Highs
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from ufls_andes.errors import SolverError
from ufls_andes.model.grid import Array

_TINY = 1e-9
_LOG = logging.getLogger(__name__)
_Status = highspy.HighsModelStatus
# These say something about the model. Any other status is a failure of HiGHS's own.
_ANSWERS = (
    _Status.kOptimal,
    _Status.kInfeasible,
    _Status.kUnboundedOrInfeasible,
    _Status.kModelEmpty,
    _Status.kTimeLimit,
    _Status.kSolutionLimit,
)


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

    `warm` starts from the variables' values. A variable that the model never uses keeps its value. If HiGHS
    fails, this raises SolverError.
    """
    solver = Highs()
    solver.config.time_limit = max(time_limit_s, 1e-3)
    solver.config.mip_gap = gap
    solver.config.load_solution = False
    solver.config.warmstart = warm
    solver.config.solver_output_logger = _LOG
    solver.config.log_level = logging.DEBUG
    solver.highs_options = {"threads": 1, "output_flag": False}
    if nodes:
        solver.highs_options["mip_max_nodes"] = nodes
    with _own_threads():
        result = solver.solve(model)

    # Pyomo takes whatever point a linear programme had reached at its time limit for a solution and a bound.
    highs = solver._solver_model
    status = highs.getModelStatus()
    info = highs.getInfo()
    optimal = status == _Status.kOptimal
    timed_out = status == _Status.kTimeLimit
    if status not in _ANSWERS:
        raise SolverError(f"the optimiser HiGHS failed, with the status '{highs.modelStatusToString(status)}'")
    if status == _Status.kInfeasible:
        bound = np.inf
    elif info.mip_node_count >= 0:
        bound = info.mip_dual_bound
    else:
        bound = info.objective_function_value if optimal else -np.inf
    feasible = optimal or info.primal_solution_status == highspy.kSolutionStatusFeasible
    if not feasible or result.best_feasible_objective is None:
        return Solution(found=False, objective=np.inf, bound=bound, optimal=False, timed_out=timed_out)
    result.solution_loader.load_vars()
    objective = float(result.best_feasible_objective)
    return Solution(found=True, objective=objective, bound=bound, optimal=optimal, timed_out=timed_out)


@contextmanager
def _own_threads() -> Iterator[None]:
    """HiGHS keeps the threads of its first solve, and refuses one that asks for another number: ours, or the user's."""
    highspy.Highs.resetGlobalScheduler(True)
    try:
        yield
    finally:
        highspy.Highs.resetGlobalScheduler(True)


def dot(coefficients: Array | Sequence[float], variables: Any) -> LinearExpression:
    """Σ coefficient · variable, without the zeros, and far sooner than `sum`. `variables[i]` must be a variable."""
    row = np.asarray(coefficients, dtype=float)
    (used,) = np.nonzero(np.abs(row) > _TINY)
    terms = zip(row[used].tolist(), used.tolist(), strict=True)
    return LinearExpression([MonomialTermExpression((value, variables[i])) for value, i in terms])


def values(variable: pyo.Var) -> Array:
    """In the order of its indices. One that has no value reads as zero."""
    return np.array([each.value or 0.0 for each in variable.values()], dtype=float)
