"""Most of a device's unknowns are signals that its own equations give outright. Newton's method need not see them."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ufls_andes.simulation.compiled.equations import Equations
from ufls_andes.simulation.compiled.graph import ZERO, derivative, evaluate, leaf, substitute

_LEAST_PIVOT = 1e-7


def bypass_filters(equations: Equations, signals: Iterable[str], states: list[str]) -> tuple[Equations, list[str]]:
    """Take out the second-order filters whose time constants are all zero. Returns the states that have so become
    signals.

    In such a filter one row sets the state to the input. The other makes a signal of the state's rate, which nothing
    reads, and which is huge after a jump.
    """
    bypassed = []
    for signal in signals:
        rate = leaf("variable", signal)
        readers = [root for root in equations.roots if rate in root.reads]
        for state in states:
            if readers == [equations.rows[state]] == [rate] and state not in equations.held:
                rows = equations.rows | {state: equations.rows[signal]}
                del rows[signal]
                equations = replace(equations, rows=rows)
                bypassed.append(state)
                break
    return equations, bypassed


def eliminate(equations: Equations, names: Iterable[str], values: Mapping[str, Any], switches: set[str]) -> Equations:
    """Solve each named variable's row for it, where the row is linear in it with a factor that no device, switched
    on or off, makes zero. The result is exact."""
    off = {key: 0.0 if key in switches else value for key, value in values.items()}
    for name in names:
        variable = leaf("variable", name)
        row = equations.rows[name]
        factor = derivative(row, variable)
        if name in equations.held or variable in row.tests or not factor.steady:
            continue
        factors = np.hstack([*evaluate([factor], values), *evaluate([factor], off)])
        if np.all(np.abs(factors) > _LEAST_PIVOT):
            equations = equations.without(name, -substitute(row, variable, ZERO) / factor)
    return equations
