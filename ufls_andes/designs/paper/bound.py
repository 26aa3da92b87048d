"""A lower bound on one scenario's objective, from relaxing thresholds and trip times."""

import numpy as np

from ufls_andes.designs.paper.amounts import Amounts
from ufls_andes.designs.paper.problem import Problem, Replay
from ufls_andes.designs.paper.rows import Rows
from ufls_andes.model.grid import Array


def earliest_opens_s(problem: Problem) -> Array:
    """Place by stage: no relay can open sooner, under any settings.

    Shedding at one bus can lower the frequency at another for a moment. So the relays are run on the free
    response less the worst such dip that all the stages together could cause.
    """
    limits, times_s = problem.limits, problem.times_s
    first_s = problem.opens_on(problem.relay_lowest_hz, limits.high_hz[:1]).min(initial=np.inf)
    if not np.isfinite(first_s):
        return np.full((problem.places, limits.stages), np.inf)
    dip_hz = np.minimum.accumulate(np.minimum(problem.steps_hz.min(axis=0), 0), axis=0)
    lag = np.clip(np.ceil((times_s - first_s) / problem.step_s), 0, len(times_s) - 1).astype(int)
    lowest_hz = problem.relay_lowest_hz + limits.stages * limits.options.stage_share * dip_hz[lag][:, problem.zone]
    return problem.opens_on(lowest_hz, limits.high_hz)


def lower_bound(problem: Problem, guess: Replay, time_limit_s: float) -> float:
    """Let every stage shed at any time from its earliest. Infinite if not even that can keep the limits.

    `guess` only suggests which points to constrain first.
    """
    limits, times_s = problem.limits, problem.times_s
    earliest_s = earliest_opens_s(problem)
    # An opening between two samples is a mix of one at each, so these span them all.
    found = [(p, t) for p, row in enumerate(earliest_s) for t in (*row, *times_s) if row[0] <= t <= times_s[-1]]
    place, opens_s = np.array([p for p, _ in found], dtype=int), np.array([t for _, t in found])
    ready = (earliest_s[place] <= opens_s[:, None]).sum(axis=1)
    amounts = Amounts(problem, place, opens_s, time_limit_s, strict=True)
    numbers = np.arange(1, limits.stages + 1)
    amounts.lp.add(Rows({"share": ready <= numbers[:, None]}, high=limits.options.stage_share * numbers))
    amounts.add_violated(guess.effect_hz)
    return amounts.solve()
