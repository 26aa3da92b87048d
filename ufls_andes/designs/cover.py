"""The fewest setting groups that pass all day, and when to use which."""

import numpy as np

from ufls_andes.designs.program import Program
from ufls_andes.model.grid import Array

_NODES = 2000


def fewest_groups(passes: Array, cost: Array, time_limit_s: float) -> tuple[list[int | None], bool]:
    """The candidate to use in each interval, None where none passes; and whether no fewer can do.

    `passes` is interval by candidate. Among equally few, it prefers those of least `cost` (0 or more).
    """
    served = np.count_nonzero(passes, axis=1) > 0
    if not served.any():
        return [None] * len(passes), True
    program, rank = Program(), cost / max(cost.max(), 1e-12)
    # All the ties together weigh less than half a group.
    chosen = program.variables(len(cost), high=1, cost=1 + 0.5 * rank / len(cost), integer=True)
    program.require((np.unique(passes[served], axis=0), chosen), low=1)
    solution = program.solve(time_limit_s, gap=0.0, nodes=_NODES)
    usable = passes if solution.values is None else passes & (solution.values[chosen] > 0.5)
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
