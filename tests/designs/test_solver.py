import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

from ufls_andes.designs.solver import dot, solve, values
from ufls_andes.errors import SolverError


def covering(domain, matrix, cost, need):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(cost)), domain=domain, bounds=(0, 1))
    model.cover = pyo.Constraint(range(len(matrix)), rule=lambda m, i: dot(matrix[i], m.x) >= need)
    model.cost = pyo.Objective(expr=dot(cost, model.x))
    return model


@pytest.mark.parametrize(("domain", "best", "x"), [(pyo.Reals, 4.5, [1, 0.5, 0]), (pyo.Integers, 6, [1, 1, 0])])
def test_the_optimum_and_its_bound(domain, best, x):
    solution = solve(model := covering(domain, [[2, 2, 0]], [3, 3.0 + 1e-6, 0], 3), 60, gap=0)
    assert solution.found and solution.optimal and not solution.timed_out
    assert (solution.objective, solution.bound) == pytest.approx((best, best))
    assert values(model.x) == pytest.approx(x)


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
@pytest.mark.parametrize("row", [[1, 1], [0, 0]])
def test_an_infeasible_model_has_an_infinite_bound(domain, row):
    solution = solve(covering(domain, [row], [1, 1], 3), 60)
    assert (solution.found, solution.bound, solution.timed_out) == (False, np.inf, False)


def test_an_unfinished_linear_programme_is_no_solution():
    rng = np.random.default_rng(0)
    solution = solve(covering(pyo.Reals, rng.random((200, 200)), rng.random(200), 30), 0)
    assert (solution.found, solution.bound, solution.timed_out) == (False, -np.inf, True)


def test_highs_works_before_and_after_a_users_own_solve_on_other_threads():
    def users_solve():
        highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("threads", 2)
        highs.minimize(highs.addVariable(lb=1))
        return highs.getModelStatus()

    assert users_solve() == highspy.HighsModelStatus.kOptimal
    assert solve(covering(pyo.Integers, [[2, 2]], [3, 4], 1), 60).objective == 3
    assert users_solve() == highspy.HighsModelStatus.kOptimal


def test_a_model_that_highs_cannot_take_is_an_error_and_not_infeasible():
    # It is feasible, but HiGHS refuses a cost this large on a variable with no bounds.
    model = covering(pyo.Reals, [[1, 1]], [1e30, 1], 1)
    model.x[0].setlb(None)
    with pytest.raises(SolverError, match="HiGHS failed"):
        solve(model, 60)
