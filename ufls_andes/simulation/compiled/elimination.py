"""Most of a device's unknowns are signals that its own equations give outright. Newton's method need not see them."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ufls_andes.simulation.compiled.equations import Equations
from ufls_andes.simulation.compiled.graph import ZERO, derivative, evaluate, leaf, substitute

_LEAST_PIVOT = 1e-7


def eliminate(equations: Equations, names: Iterable[str], values: Mapping[str, Any], switches: set[str]) -> Equations:
    """Solve each named variable's row for it, where the row is linear in it with a factor that no device, switched
    on or off, makes zero. The result is exact."""
    off = {key: 0.0 if key in switches else value for key, value in values.items()}
    for name in names:
        variable, row = leaf("variable", name), equations.rows[name]
        factor = derivative(row, variable)
        if name in equations.held or variable in row.tests or not factor.steady:
            continue
        if np.all(np.abs(np.hstack([evaluate([factor], given)[0] for given in (values, off)])) > _LEAST_PIVOT):
            equations = equations.without(name, -substitute(row, variable, ZERO) / factor)
    return equations
