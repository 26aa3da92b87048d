"""A sparse LU factorisation that runs inside the time loop, and redoes only its numbers while its pivots hold.

The method is Gilbert and Peierls's, as in KLU. SciPy's SuperLU cannot be called from compiled code and cannot reuse
its pivots, and KLU comes only inside some platforms' wheels. Columns arrive in a fill-reducing order.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ufls_andes.jit import jit
from ufls_andes.model.grid import Array

OK, SINGULAR, FULL = 0, 1, 2
# The diagonal keeps the factors sparse, so it is taken unless it is this much smaller than the best pivot.
_PREFER, _MOST_GROWTH = 1e-4, 1e7


class Factors(NamedTuple):
    """Entries of L, then of U, lie column by column. Rows are numbered in pivot order."""

    l_start: Array
    l_row: Array
    l_value: Array
    l_column: Array
    u_start: Array
    u_row: Array
    u_value: Array
    u_column: Array
    pivot: Array
    """The reciprocals."""
    place: Array
    """Each row's number in pivot order."""
    scale: Array
    work: Array


def empty_factors(size: int, entries: int) -> Factors:
    def triangle() -> list[Array]:
        return [
            np.zeros(size + 1, np.uint32),
            np.empty(entries, np.uint32),
            np.empty(entries),
            np.empty(entries, np.uint32),
        ]

    vectors = [np.zeros(size), np.zeros(size, np.uint32), np.zeros(size), np.zeros(size)]
    return Factors(*triangle(), *triangle(), *vectors)


def fill_reducing_order(size: int, rows: Array, columns: Array) -> Array:
    """The new number of each unknown, by SuperLU's minimum degree."""
    pattern = sparse.csc_array((np.ones(len(rows)), (rows, columns)), (size, size)) + len(rows) * sparse.eye_array(size)
    options = {"SymmetricMode": True}
    return splu(sparse.csc_array(pattern), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).perm_c


@jit
def factorise(start: Array, row: Array, value: Array, lu: Factors) -> int:
    """Choose pivots, and find the pattern and the numbers."""
    size, x = len(lu.pivot), lu.work
    l_start, l_row, l_value, u_row, u_value, scale = lu.l_start, lu.l_row, lu.l_value, lu.u_row, lu.u_value, lu.scale
    place, seen = np.empty(size, np.int64), np.empty(size, np.int64)
    reach, stack, resume = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size, np.int64)
    for i in range(size):
        place[i], seen[i], scale[i], x[i] = -1, -1, 1e-300, 0.0
    for p in range(len(row)):
        scale[row[p]] = max(scale[row[p]], abs(value[p]))
    for i in range(size):
        scale[i] = 1 / scale[i]
    in_l = in_u = lu.u_start[size] = 0
    for k in range(size):
        top = size
        for p in range(start[k], start[k + 1]):
            x[row[p]] = value[p] * scale[row[p]]
            depth, stack[0] = (-1 if seen[row[p]] == k else 0), row[p]
            while depth >= 0:
                i = stack[depth]
                if seen[i] != k:
                    seen[i], resume[depth] = k, l_start[place[i]] if place[i] >= 0 else 0
                q, end = resume[depth], np.int64(l_start[place[i] + 1]) if place[i] >= 0 else 0
                while q < end and seen[l_row[q]] == k:
                    q += 1
                if q < end:
                    resume[depth], stack[depth + 1] = q + 1, l_row[q]
                    depth += 1
                else:
                    depth, top = depth - 1, top - 1
                    reach[top] = i
        if max(in_l, in_u) + size - top > len(l_row):
            return FULL
        best, largest = -1, 0.0
        for at in range(top, size):
            i = reach[at]
            j = place[i]
            if j >= 0:
                u_row[in_u], u_value[in_u], lu.u_column[in_u] = j, x[i], k
                in_u += 1
                for q in range(l_start[j], l_start[j + 1]):
                    x[l_row[q]] -= l_value[q] * x[i]
                x[i] = 0.0
        for at in range(top, size):
            if place[reach[at]] < 0 and abs(x[reach[at]]) > largest:
                best, largest = reach[at], abs(x[reach[at]])
        if best < 0:
            return SINGULAR
        if place[k] < 0 and abs(x[k]) >= _PREFER * largest:
            best = k
        place[best], lu.pivot[k], x[best] = k, 1 / x[best], 0.0
        for at in range(top, size):
            i = reach[at]
            if place[i] < 0:
                l_row[in_l], l_value[in_l], lu.l_column[in_l], x[i] = i, x[i] * lu.pivot[k], k, 0.0
                in_l += 1
        for q in range(lu.u_start[k], in_u):
            u_value[q] *= lu.pivot[k]
        l_start[k + 1], lu.u_start[k + 1] = in_l, in_u
    for q in range(in_l):
        l_row[q] = place[l_row[q]]
    for i in range(size):
        lu.place[i] = place[i]
    return OK


@jit
def refactorise(start: Array, row: Array, value: Array, lu: Factors) -> bool:
    """New numbers with the last pivots. False if one of those has grown too small."""
    x, place, scale, pivot = lu.work, lu.place, lu.scale, lu.pivot
    l_start, l_row, l_value = lu.l_start, lu.l_row, lu.l_value
    u_start, u_row, u_value = lu.u_start, lu.u_row, lu.u_value
    for i in range(len(x)):
        x[i] = 0.0
    largest = 0.0
    for k in range(len(x)):
        for p in range(np.uint64(start[k]), np.uint64(start[k + 1])):
            x[place[row[p]]] = value[p] * scale[row[p]]
        first, last = np.uint64(u_start[k]), np.uint64(u_start[k + 1])
        for p in range(first, last):
            j = u_row[p]
            u_value[p] = above = x[j]
            x[j] = 0.0
            for q in range(np.uint64(l_start[j]), np.uint64(l_start[j + np.uint32(1)])):
                x[l_row[q]] -= l_value[q] * above
        if not abs(x[k]) > 0:
            return False
        pivot[k] = inverse = 1 / x[k]
        x[k] = 0.0
        for p in range(first, last):
            u_value[p] *= inverse
        for q in range(np.uint64(l_start[k]), np.uint64(l_start[k + 1])):
            l_value[q] = x[l_row[q]] * inverse
            largest = max(largest, abs(l_value[q]))
            x[l_row[q]] = 0.0
    return largest < _MOST_GROWTH


@jit
def solve(lu: Factors, b: Array) -> Array:
    """The solution, in the factors' own work array. Flat loops: a column has too few entries to repay a loop."""
    x, place, scale, pivot, size = lu.work, lu.place, lu.scale, lu.pivot, len(lu.pivot)
    for i in range(size):
        x[place[i]] = b[i] * scale[i]
    row, column, value = lu.l_row, lu.l_column, lu.l_value
    for q in range(np.uint64(lu.l_start[size])):
        x[row[q]] -= value[q] * x[column[q]]
    row, column, value, last = lu.u_row, lu.u_column, lu.u_value, np.uint64(lu.u_start[size]) - np.uint64(1)
    for back in range(np.uint64(lu.u_start[size])):
        x[row[last - back]] -= value[last - back] * x[column[last - back]]
    for i in range(size):
        x[i] *= pivot[i]
    return x
