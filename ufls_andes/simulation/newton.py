"""ANDES's trapezoidal rule with less work in each step. The equations and the tolerance stay ANDES's own."""

from typing import Any

import numpy as np
from andes.routines.daeint import Trapezoid
from kvxopt import klu
from kvxopt.base import matrix, spmatrix

from ufls_andes.model.grid import Array

# ANDES shortens the step after 6 iterations, which a large grid needs just to settle its limiters.
_SLOW_ITERATIONS = 10


def speed_up(system: Any) -> None:
    """Call after TDS.init(), which chooses the method anew."""
    system.TDS.method = system.TDS.solver = _Trapezoid()


class _Trapezoid(Trapezoid):
    """Both the method and the sparse solver of a TDS routine.

    ANDES builds and factorises its matrix in every iteration, though it seldom renews the Jacobian; here that is
    done only when the matrix changes. ANDES also leaves a state that sits at its limit free in the matrix, so that
    iterations crawl and steps shrink while a valve is wide open; here that state is held.
    """

    def __init__(self) -> None:
        self.worker = self
        self.factorize = True
        """ANDES sets this on its solver's worker when it has renewed the Jacobian."""
        self._step_s, self._held = 0.0, np.zeros(0, dtype=bool)
        self._sizes: list[int] = []
        self._matrix: Any = None
        self._numeric: Any = None

    def calc_h(self, tds: Any) -> None:
        iterations = tds.niter
        tds.niter = iterations if iterations > _SLOW_ITERATIONS else 1
        Trapezoid.calc_h(tds)
        tds.niter = iterations

    def calc_jac(self, tds: Any, gxs: Any, gys: Any) -> Any:
        held = np.zeros(len(tds.qg), dtype=bool)
        for limiter in tds.system.antiwindups:
            for addresses, *_ in limiter.x_set:
                held[addresses] = True
        # A state that has left its limit must be freed at once. One that has reached it only slows the iterations.
        if (
            self.factorize
            or tds.h != self._step_s
            or (self._held & ~held).any()
            or (tds.niter > 1 and (held != self._held).any())
        ):
            self._fill(tds, (tds.system.dae.fx, tds.system.dae.fy, gxs, gys), held)
        return self._matrix

    def _fill(self, tds: Any, blocks: tuple[Any, ...], held: Array) -> None:
        dae = tds.system.dae
        if self._sizes != [len(block) for block in blocks]:
            self._lay_out(dae.n, dae.m, blocks)
        fx, fy, gx, gy = (np.ravel(block.V) for block in blocks)
        parts = np.concatenate([dae.Tf, -tds.h / 2 * fx, -tds.h / 2 * fy, gx, gy])
        values: Any = np.bincount(self._place, parts * ~held[self._rows])
        values[self._place[: dae.n][held[: dae.n]]] = 1
        self._matrix.V = matrix(values)
        self.factorize, self._step_s, self._held, self._numeric = False, float(tds.h), held, None

    def _lay_out(self, states: int, others: int, blocks: tuple[Any, ...]) -> None:
        """ANDES keeps the zeros in its Jacobian, so one pattern and one ordering serve a whole run."""
        size, diagonal = states + others, np.arange(states)
        rows = [
            np.ravel(block.I).astype(int) + states * below for block, below in zip(blocks, (0, 0, 1, 1), strict=True)
        ]
        columns = [
            np.ravel(block.J).astype(int) + states * right for block, right in zip(blocks, (0, 1, 0, 1), strict=True)
        ]
        self._rows = np.concatenate([diagonal, *rows])
        cells, self._place = np.unique(np.concatenate([diagonal, *columns]) * size + self._rows, return_inverse=True)
        self._matrix = spmatrix(1.0, (cells % size).tolist(), (cells // size).tolist(), (size, size))
        self._symbolic, self._sizes = klu.symbolic(self._matrix), [len(block) for block in blocks]

    def solve(self, a: Any, b: Any) -> Any:
        try:
            if self._numeric is None:
                self._numeric = klu.numeric(a, self._symbolic)
            klu.solve(a, self._symbolic, self._numeric, b)
        except ArithmeticError:  # ANDES takes this answer for a singular matrix.
            return np.full(len(b), np.nan)
        return np.ravel(b)
