"""The matrix of a trapezoidal step in ANDES, and its factors."""

from typing import Any, cast

import numpy as np
from kvxopt import klu
from kvxopt.base import matrix, spmatrix
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ufls_andes.model.grid import Array
from ufls_andes.simulation.corrections import live_buses


class StepMatrix:
    """A state's equation is weight_s * (f + last f) - T * (x - last x) = 0, or f = 0 where T is 0. The others are
    g = 0. ANDES keeps the zeros in its Jacobian, so one pattern and one ordering serve a whole run."""

    def __init__(self, system: Any, outside: Array) -> None:
        self._dae = dae = system.dae
        self.weight_s = 0.0
        """That of the factors."""
        size = dae.n + dae.m
        system.j_update(system.exist.pflow_tds)
        row = np.concatenate([np.ravel(block.I) + first for block, first, _ in self._blocks()]).astype(int)
        column = np.concatenate([np.ravel(block.J) + first for block, _, first in self._blocks()]).astype(int)
        self.inside = _inside(system, outside, row, column)
        """Which variables are solved for."""
        volts, angles = live_buses(system)
        self._volts = np.tile(volts, 2)
        self._balances = np.concatenate([angles, volts])
        """The buses' equations of active and of reactive power."""
        row = np.append(row, self._balances)
        column = np.append(column, self._volts)
        self._kept = self.inside[row] & self.inside[column]
        self._row = row[self._kept]
        diagonal = np.arange(size) * (size + 1)
        cells, place = np.unique(np.concatenate([diagonal, column[self._kept] * size + self._row]), return_inverse=True)
        self._diagonal = place[:size]
        self._place = place[size:]
        self._matrix: Any = spmatrix(1.0, (cells % size).tolist(), (cells // size).tolist(), (size, size))
        self._symbolic = klu.symbolic(self._matrix)
        self._numeric: Any = None

    def _blocks(self) -> list[tuple[Any, int, int]]:
        """The four parts of ANDES's Jacobian, each with its first row and column."""
        dae = self._dae
        return [(dae.fx, 0, 0), (dae.fy, 0, dae.n), (dae.gx, dae.n, 0), (dae.gy, dae.n, dae.n)]

    def differentiators(self) -> Array:
        """The rates inside second-order filters whose time constants are zero. Their own equations do not hold them,
        and after a jump they swing from step to step for ever."""
        fx = self._dae.fx
        on_diagonal = np.ravel(fx.I) == np.ravel(fx.J)
        own_slope = np.zeros(self._dae.n)
        own_slope[np.ravel(fx.I)[on_diagonal]] = np.ravel(fx.V)[on_diagonal]
        return np.flatnonzero((self._dae.Tf == 0) & (own_slope == 0))

    def factorise(self, weight_s: float, held: Array) -> None:
        """From ANDES's Jacobian as it stands. The row of a variable that is `held` has only its diagonal."""
        mass = np.concatenate([self._dae.Tf, np.zeros(self._dae.m)])
        row_weight = np.where(mass != 0, weight_s, 1.0) * ~held
        # As for a balance of current; see `corrections`.
        by_current = -self._dae.fg[self._balances] / self._dae.xy[self._volts]
        slopes = np.concatenate([*(np.ravel(block.V) for block, *_ in self._blocks()), by_current])[self._kept]
        slopes[~np.isfinite(slopes)] = 0
        values: Any = np.bincount(self._place, slopes * row_weight[self._row], minlength=len(self._matrix))
        values[self._diagonal] -= np.where(mass != 0, mass, held)
        self._matrix.V = matrix(values)
        self.weight_s = weight_s
        try:
            self._numeric = klu.numeric(self._matrix, self._symbolic)
        except ArithmeticError:
            self._numeric = None

    def solve(self, mismatch: Array) -> Array:
        """All NaN if the matrix is singular."""
        if self._numeric is None:
            return np.full(len(mismatch), np.nan)
        solution = matrix(cast(Any, mismatch))
        klu.solve(self._matrix, self._symbolic, self._numeric, solution)
        return np.array(solution).ravel()


def _inside(system: Any, outside: Array, row: Array, column: Array) -> Array:
    """The variables that are linked to a bus of the island by anything but those `outside`."""
    size = system.dae.n + system.dae.m
    allowed = np.ones(size, dtype=bool)
    if not len(outside):
        return allowed
    allowed[outside] = False
    linked = allowed[row] & allowed[column]
    graph = sparse.coo_array((np.ones(linked.sum()), (row[linked], column[linked])), (size, size))
    _, component = connected_components(graph, directed=False)
    volts = system.dae.n + system.Bus.v.a
    return np.isin(component, component[volts[allowed[volts]]])
