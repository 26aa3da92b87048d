"""The LU factorisation against SciPy's."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ufls_andes.jit import jit
from ufls_andes.simulation.compiled.lanes import LANES, across, in_lanes
from ufls_andes.simulation.compiled.sparse_lu import analyse, empty_factors, factorise, fill_reducing_order, solve


@jit
def factorise_and_solve(pattern, entries, factors, chosen, right_side, solution):
    factorise(pattern, entries, factors, across(chosen))
    solve(pattern, factors, right_side, solution)


def filled(values):
    array = in_lanes(len(values))
    array[:] = values
    return array


@pytest.mark.parametrize("seed", range(20))
def test_each_lane_solves_as_scipy_does_with_the_numbers_that_it_last_took(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(1, 120))
    # Shuffled rows leave zeros on the diagonal, and their scales differ as those of a grid's equations do.
    dense = rng.normal(size=(size, size)) * (rng.random((size, size)) < 3 / size) + 5 * np.eye(size)
    matrix = sparse.csc_array((dense * 10 ** rng.uniform(-4, 4, (size, 1)))[rng.permutation(size)])
    pattern = analyse(matrix)
    factors, solution = empty_factors(pattern), in_lanes(size)
    b = filled(matrix @ rng.normal(size=(size, LANES)))
    taken = np.zeros((matrix.nnz, LANES))
    for chosen in (np.ones(LANES, dtype=bool), np.arange(LANES) % 2 == 0):
        entries = filled(matrix.data[:, None] * rng.uniform(0.8, 1.2, taken.shape))
        taken[:, chosen] = entries[:, chosen]
        factorise_and_solve(pattern, entries, factors, chosen, b, solution)
        for lane in range(LANES):
            own = sparse.csc_array((taken[:, lane].copy(), matrix.indices, matrix.indptr))
            assert solution[:, lane] == pytest.approx(spsolve(own, b[:, lane]), abs=1e-6)


def test_a_lane_of_no_numbers_spoils_neither_its_neighbours_nor_its_next_matrix():
    matrix = sparse.csc_array([[2.0, 1], [1, 1]])
    pattern = analyse(matrix)
    factors, solution, every = empty_factors(pattern), in_lanes(2), np.ones(LANES, dtype=bool)
    entries, b = filled(matrix.data[:, None]), filled([[3.0], [5.0]])
    entries[:, 0] = np.nan
    factorise_and_solve(pattern, entries, factors, every, b, solution)
    assert np.isnan(solution[:, 0]).all() and solution[:, 1] == pytest.approx([-2, 7])
    factorise_and_solve(pattern, filled(matrix.data[:, None]), factors, every, b, solution)
    assert solution[:, 0] == pytest.approx([-2, 7])


def test_the_order_keeps_an_arrow_from_filling_in():
    size = 50
    arrow = 9 * np.eye(size)
    arrow[0, 1:] = arrow[1:, 0] = 0.1
    old = np.argsort(fill_reducing_order(size, *np.nonzero(arrow)))
    pattern = analyse(sparse.csc_array(arrow[np.ix_(old, old)]))
    assert len(pattern.l_row) == len(pattern.u_row) == size - 1
