"""The fewest setting groups that pass all day, and when to use which."""

import numpy as np
import pyomo.environ as pyo

from ufls_andes.designs.solver import dot, solve, values
from ufls_andes.model.grid import Array

_NODES = 2000


def set_cover(passes: Array, rank: Array) -> pyo.ConcreteModel:
    """The fewest candidates such that one passes in every interval. `rank`, from 0 to 1, breaks ties."""
    model = pyo.ConcreteModel("set cover")
    model.chosen = pyo.Var(range(len(rank)), domain=pyo.Binary)
    model.one_passes = pyo.Constraint(range(len(passes)), rule=lambda m, i: dot(passes[i], m.chosen) >= 1)
    # All the ties together weigh less than half a group.
    model.groups = pyo.Objective(expr=dot(1 + 0.5 * rank / len(rank), model.chosen))
    return model


def fewest_groups(passes: Array, cost: Array, time_limit_s: float) -> tuple[list[int | None], bool]:
    """The candidate to use in each interval, None where none passes; and whether no fewer can do.

    `passes` is interval by candidate. Among equally few, it prefers those of least `cost` (0 or more).
    """
    served = np.count_nonzero(passes, axis=1) > 0
    if not served.any():
        return [None] * len(passes), True
    rank = cost / max(cost.max(), 1e-12)
    model = set_cover(np.unique(passes[served], axis=0), rank)
    solution = solve(model, time_limit_s, gap=0.0, nodes=_NODES)
    usable = passes & (values(model.chosen) > 0.5) if solution.found else passes
    # Staying with the group that lasts longest gives the fewest changes.
    lasts = np.zeros((len(passes) + 1, len(cost)))
    for i in reversed(range(len(passes))):
        lasts[i] = usable[i] * (1 + lasts[i + 1])
    uses: list[int | None] = []
    for i in range(len(passes)):
        if i and (before := uses[-1]) is not None and usable[i, before]:
            uses.append(before)
        else:
            uses.append(int(np.argmax(lasts[i] - 0.5 * rank)) if served[i] else None)
    return uses, solution.optimal
