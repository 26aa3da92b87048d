import numpy as np
import pyomo.environ as pyo
import pytest

from ufls_andes.designs.solver import dot, solve, values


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
