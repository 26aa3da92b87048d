"""The LU factorisation against SciPy's."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ufls_andes.simulation.compiled import sparse_lu
from ufls_andes.simulation.compiled.sparse_lu import empty_factors, factorise, refactorise, solve


def columns(matrix):
    matrix = sparse.csc_array(matrix)
    return matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data


@pytest.mark.parametrize("seed", range(20))
def test_it_solves_as_scipy_does_before_and_after_new_numbers(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(1, 120))
    # Shuffled rows leave zeros on the diagonal, and their scales differ as those of a grid's equations do.
    dense = rng.normal(size=(size, size)) * (rng.random((size, size)) < 3 / size) + 5 * np.eye(size)
    matrix = sparse.csc_array((dense * 10 ** rng.uniform(-4, 4, (size, 1)))[rng.permutation(size)])
    b, lu = matrix @ rng.normal(size=size), empty_factors(size, size * size + 1)
    assert factorise(*columns(matrix), lu) == sparse_lu.OK
    assert solve(lu, b) == pytest.approx(spsolve(matrix, b), abs=1e-7)
    matrix.data *= rng.uniform(0.8, 1.2, matrix.nnz)
    assert refactorise(*columns(matrix), lu)
    assert solve(lu, b) == pytest.approx(spsolve(matrix, b), abs=1e-7)


@pytest.mark.parametrize("small", [0.0, 1e-12, np.nan])
def test_a_pivot_that_no_longer_holds_is_noticed(small):
    (start, row, values), lu = columns(np.array([[2.0, 1], [1, 1]])), empty_factors(2, 9)
    assert factorise(start, row, values, lu) == sparse_lu.OK
    values[0] = small
    assert not refactorise(start, row, values, lu)
    if small == small:
        assert factorise(start, row, values, lu) == sparse_lu.OK
        assert solve(lu, np.array([3.0, 5])) == pytest.approx([2, 3])


def test_a_singular_matrix_and_a_lack_of_room_are_told_apart():
    assert factorise(*columns(np.array([[1.0, 2], [2, 4]])), empty_factors(2, 9)) == sparse_lu.SINGULAR
    assert factorise(*columns(np.ones((9, 9)) + np.eye(9)), empty_factors(9, 20)) == sparse_lu.FULL


def test_the_order_keeps_an_arrow_from_filling_in():
    size = 50
    arrow = 9 * np.eye(size)
    arrow[0, 1:] = arrow[1:, 0] = 0.1
    old, lu = np.argsort(sparse_lu.fill_reducing_order(size, *np.nonzero(arrow))), empty_factors(size, size * size)
    assert factorise(*columns(arrow[np.ix_(old, old)]), lu) == sparse_lu.OK
    assert lu.l_start[-1] == lu.u_start[-1] == size - 1
