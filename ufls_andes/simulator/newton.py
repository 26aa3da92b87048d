"""ANDES's trapezoidal rule with less work in each step. The equations and the tolerance stay ANDES's own."""

from typing import Any

import numpy as np
from andes.routines.daeint import Trapezoid
from kvxopt import klu, matrix, spdiag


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
        self._made_for: tuple[float, bytes] | None = None
        self._matrix: Any = None
        self._factors: tuple[Any, Any] | None = None

    def calc_jac(self, tds: Any, gxs: Any, gys: Any) -> Any:
        held = np.zeros(len(tds.qg), dtype=bool)
        for limiter in tds.system.antiwindups:
            for addresses, *_ in limiter.x_set:
                held[addresses] = True
        wanted = float(tds.h), held.tobytes()
        if self.factorize or wanted != self._made_for:
            self.factorize, self._made_for, self._factors = False, wanted, None
            self._matrix = Trapezoid.calc_jac(tds, gxs, gys)
            if held.any():
                self._matrix = spdiag(matrix(1.0 - held)) * self._matrix + spdiag(matrix(1.0 * held))
        return self._matrix

    def solve(self, a: Any, b: Any) -> Any:
        try:
            if self._factors is None:
                symbolic = klu.symbolic(a)
                self._factors = symbolic, klu.numeric(a, symbolic)
            klu.solve(a, *self._factors, b)
        except ArithmeticError:  # ANDES takes this answer for a singular matrix.
            return np.full(len(b), np.nan)
        return np.ravel(b)
