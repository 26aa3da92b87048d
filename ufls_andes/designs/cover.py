"""The fewest setting groups that pass all day, and when to use which."""

import numpy as np
import pyomo.environ as pyo

from ufls_andes.designs.solver import dot, solve, values
from ufls_andes.model.grid import Array

_MOST_NODES = 2000
# Ranks lie from 0 to 1. Times this, they weigh less than one group or one interval.
_TIE_BREAK = 0.5


def set_cover(passes: Array, rank: Array) -> pyo.ConcreteModel:
    """The fewest candidates such that one passes in every interval. `rank`, from 0 to 1, breaks ties."""
    model = pyo.ConcreteModel("set cover")
    model.chosen = pyo.Var(range(len(rank)), domain=pyo.Binary)
    model.one_passes = pyo.Constraint(range(len(passes)), rule=lambda m, i: dot(passes[i], m.chosen) >= 1)
    model.groups = pyo.Objective(expr=dot(1 + _TIE_BREAK * rank / len(rank), model.chosen))
    return model


def fewest_groups(passes: Array, cost: Array, time_limit_s: float) -> tuple[list[int | None], bool]:
    """The candidate to use in each interval, None where none passes; and whether no fewer can do.

    `passes` is interval by candidate. Among equally few, it prefers those of least `cost` (0 or more).
    """
    served = passes.any(axis=1)
    if not served.any():
        return [None] * len(passes), True
    rank = cost / max(cost.max(), 1e-12)
    model = set_cover(np.unique(passes[served], axis=0), rank)
    solution = solve(model, time_limit_s, gap=0.0, nodes=_MOST_NODES)
    usable = passes & (values(model.chosen) > 0.5) if solution.found else passes
    return _schedule(usable, rank), solution.optimal


def _schedule(usable: Array, rank: Array) -> list[int | None]:
    """Staying with a group, and then taking the one that lasts longest, gives the fewest switches."""
    intervals_left = np.zeros((len(usable) + 1, len(rank)))
    for interval in reversed(range(len(usable))):
        intervals_left[interval] = usable[interval] * (1 + intervals_left[interval + 1])

    schedule: list[int | None] = []
    current: int | None = None
    for interval, can_serve in enumerate(usable):
        if not can_serve.any():
            current = None
        elif current is None or not can_serve[current]:
            current = int(np.argmax(intervals_left[interval] - _TIE_BREAK * rank))
        schedule.append(current)
    return schedule
