"""A sparse LU factorisation, in lanes, that runs inside the time loop.

All runs on a network share one order of pivots, and so one pattern of the factors. Both are found once, in Python;
only the numbers are worked out in the loop. SciPy's SuperLU cannot be called from compiled code and cannot reuse its
pivots, and KLU comes only inside some platforms' wheels.
"""

from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ufls_andes.jit import inner
from ufls_andes.model.grid import Array
from ufls_andes.simulation.compiled.lanes import Lanes, everywhere, in_lanes, rows, where

# The diagonal keeps the factors sparse, so it is taken unless it is this much smaller than the best pivot.
_DIAGONAL_PREFERENCE = 1e-4
# A pivot that has vanished is taken as this. Newton's method then shows whether the equations have a solution.
_LEAST_PIVOT = 1e-12


class Pattern(NamedTuple):
    """Where a matrix and its factors have entries. Those of the matrix, of L and of U each lie column by column."""

    start: Array
    """Of each column of the matrix, among its entries."""
    row: Array
    place: Array
    """Each row's number in the order of the pivots, by which the rows of L and U go."""
    l_start: Array
    l_row: Array
    l_column: Array
    u_start: Array
    u_row: Array
    u_column: Array


class Factors(NamedTuple):
    """In lanes. The matrix is L U D, where L and U have ones on their diagonals."""

    lower: Array
    upper: Array
    inverse_pivot: Array
    column: Array
    """Room for the column that is being factorised. It is all zeros between columns."""


def empty_factors(pattern: Pattern) -> Factors:
    size = len(pattern.place)
    return Factors(in_lanes(len(pattern.l_row)), in_lanes(len(pattern.u_row)), in_lanes(size), in_lanes(size))


def fill_reducing_order(size: int, row: Array, column: Array) -> Array:
    """The new number of each unknown, by SuperLU's minimum degree."""
    entries = sparse.csc_array((np.ones(len(row)), (row, column)), (size, size))
    dominant = sparse.csc_array(entries + len(row) * sparse.eye_array(size))
    return splu(dominant, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).perm_c


def analyse(matrix: sparse.csc_array) -> Pattern:
    """The pattern for matrices like this one, whose columns are in a fill-reducing order and whose zeros are stored."""
    place = _pivot_order(matrix)
    lower, upper = _fill(place[matrix.indices], matrix.indptr)
    arrays = matrix.indptr, matrix.indices, place, *_by_column(lower), *_by_column(upper)
    return Pattern(*(np.asarray(array, dtype=np.uint32) for array in arrays))


def _pivot_order(matrix: sparse.csc_array) -> Array:
    largest = np.maximum(abs(matrix).max(axis=1).toarray().ravel(), _LEAST_PIVOT)
    scaled = sparse.diags_array(1 / largest) @ matrix + _LEAST_PIVOT * sparse.eye_array(len(largest))
    options = {"SymmetricMode": True, "Equil": False}
    factors = splu(sparse.csc_array(scaled), "NATURAL", diag_pivot_thresh=_DIAGONAL_PREFERENCE, options=options)
    # SuperLU may have reordered the columns too. Each keeps the row that was its pivot.
    return np.argsort(factors.perm_c)[factors.perm_r]


def _fill(row: Array, start: Array) -> tuple[list[list[int]], list[list[int]]]:
    """The rows in each column of L, and of U. Eliminating an entry of U fills its column where L's has entries."""
    entries = row.tolist()
    lower: list[list[int]] = []
    upper: list[list[int]] = []
    for column, (first, last) in enumerate(pairwise(start.tolist())):
        filled = set(entries[first:last])
        waiting = [i for i in filled if i < column]
        for above in waiting:
            added = [i for i in lower[above] if i not in filled]
            filled.update(added)
            waiting += [i for i in added if i < column]
        upper.append(sorted(waiting))
        lower.append(sorted(i for i in filled if i > column))
    return lower, upper


def _by_column(columns: list[list[int]]) -> tuple[Array, Array, Array]:
    """Where each column starts, and each entry's row and column."""
    counts = [len(column) for column in columns]
    row = np.fromiter(chain.from_iterable(columns), dtype=int)
    return np.cumsum([0, *counts]), row, np.repeat(np.arange(len(columns)), counts)


@inner
def factorise(pattern: Pattern, entries: Array, factors: Factors, chosen: Lanes) -> None:
    """Factorise the matrix with these entries, column by column. Lanes that are not `chosen` keep their factors."""
    matrix = rows(entries)
    lower = rows(factors.lower)
    upper = rows(factors.upper)
    inverse_pivot = rows(factors.inverse_pivot)
    column = rows(factors.column)
    zero = everywhere(0.0)
    for k in range(len(pattern.place)):
        for p in range(pattern.start[k], pattern.start[k + 1]):
            column[pattern.place[pattern.row[p]]] = matrix[p]
        for p in range(pattern.u_start[k], pattern.u_start[k + 1]):
            j = pattern.u_row[p]
            above = column[j]
            for q in range(pattern.l_start[j], pattern.l_start[j + 1]):
                column[pattern.l_row[q]] -= lower[q] * above
        inverse = 1.0 / where(abs(column[k]) > _LEAST_PIVOT, column[k], _LEAST_PIVOT)
        inverse_pivot[k] = where(chosen, inverse, inverse_pivot[k])
        column[k] = zero
        for p in range(pattern.u_start[k], pattern.u_start[k + 1]):
            upper[p] = where(chosen, column[pattern.u_row[p]] * inverse, upper[p])
            column[pattern.u_row[p]] = zero
        for q in range(pattern.l_start[k], pattern.l_start[k + 1]):
            lower[q] = where(chosen, column[pattern.l_row[q]] * inverse, lower[q])
            column[pattern.l_row[q]] = zero


@inner
def solve(pattern: Pattern, factors: Factors, right_side: Array, solution: Array) -> None:
    """The loops are flat, since a column has too few entries to repay a loop of its own."""
    b = rows(right_side)
    x = rows(solution)
    lower = rows(factors.lower)
    upper = rows(factors.upper)
    inverse_pivot = rows(factors.inverse_pivot)
    for i in range(len(pattern.place)):
        x[pattern.place[i]] = b[i]
    for q in range(len(pattern.l_row)):
        x[pattern.l_row[q]] -= lower[q] * x[pattern.l_column[q]]
    for p in range(len(pattern.u_row) - 1, -1, -1):
        x[pattern.u_row[p]] -= upper[p] * x[pattern.u_column[p]]
    for i in range(len(pattern.place)):
        x[i] *= inverse_pivot[i]
