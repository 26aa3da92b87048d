"""A lower bound on one scenario's objective, from relaxing thresholds and trip times."""

import highspy
import numpy as np
from scipy import sparse

from ufls_andes.grid import Array
from ufls_andes.optimize.problem import Problem

_ROUNDS = 4
# Points later than this after the deepest dip seldom bind, and leaving a point out keeps the bound valid.
_AFTER_NADIR_S = 2.0


def earliest_opens_s(problem: Problem) -> Array:
    """Place by stage: no relay can open sooner, under any settings.

    Shedding at one bus can lower the frequency at another for a moment. So the relays are run on the free
    response less the worst such dip that all the stages together could cause.
    """
    limits, times_s = problem.limits, problem.times_s
    first_s = problem.opens_on(problem.free_hz, limits.high_hz).min(initial=np.inf)
    if not np.isfinite(first_s):
        return np.full((problem.places, limits.stages), np.inf)
    dip_hz = np.minimum.accumulate(np.minimum(problem.steps_hz.min(axis=0), 0), axis=0)
    lag = np.clip(np.ceil((times_s - first_s) / problem.step_s), 0, len(times_s) - 1).astype(int)
    lowest_hz = problem.free_hz + limits.stages * limits.options.stage_share * dip_hz[lag]
    return problem.opens_on(lowest_hz, limits.high_hz)


def lower_bound(problem: Problem, guess_hz: Array, time_limit_s: float) -> float:
    """Let every stage shed at any time from its earliest. Infinite if not even that can keep the limits.

    `guess_hz` is a good plan's trace; it only suggests which points to constrain first. The programme is
    dense and grows in rounds, so it goes to HiGHS as a matrix.
    """
    limits, times_s, zones = problem.limits, problem.times_s, np.arange(len(problem.zone_weight))
    earliest_s = earliest_opens_s(problem)
    # An opening between two samples is a mix of one at each, so these span them all.
    found = [(p, t) for p, row in enumerate(earliest_s) for t in (*row, *times_s) if row[0] <= t <= times_s[-1]]
    place, opens_s = np.array([p for p, _ in found], dtype=int), np.array([t for _, t in found])
    stages = (earliest_s[place] <= opens_s[:, None]).sum(axis=1)

    # Variables: the openings' shares; each zone's peak; its final deviation above and below nominal.
    peak_weight, shed_weight, final_weight = limits.weights
    cost = np.concatenate(
        [shed_weight * problem.cost[place], *np.outer([peak_weight, final_weight, final_weight], problem.zone_weight)]
    )
    most = np.full(len(cost), np.inf)
    most[-2 * len(zones) :].reshape(2, -1)[:, : problem.judged] = np.abs(problem.band_hz[::-1, None])
    solver = highspy.Highs()
    for name, value in (
        ("output_flag", False),
        ("threads", 1),
        ("presolve", "off"),
        ("time_limit", max(time_limit_s, 1e-3)),
    ):
        solver.setOptionValue(name, value)
    solver.addVars(len(cost), np.zeros(len(cost)), most)
    solver.changeColsCost(len(cost), np.arange(len(cost)), cost)

    def require(blocks: list[Array], low: Array | float, high: Array | float) -> None:
        rows = sparse.csr_array(np.hstack(blocks))
        low, high = (np.broadcast_to(side, rows.shape[:1]).astype(float) for side in (low, high))
        solver.addRows(len(low), low, high, rows.nnz, rows.indptr[:-1], rows.indices, rows.data.astype(float))

    numbers = np.arange(1, limits.stages + 1)
    require([stages <= numbers[:, None]], 0.0, limits.options.stage_share * numbers)
    require([place == np.arange(problem.places)[:, None]], 0.0, problem.capacity)
    each, final_hz = np.eye(len(zones)), -problem.final @ problem.free_hz
    require([problem.final_columns(place, opens_s), 0 * each, -each, each], final_hz, final_hz)

    last_s = times_s[guess_hz.min(axis=1).argmin()] + _AFTER_NADIR_S
    seen = np.arange(problem.first_step, np.searchsorted(times_s, last_s))
    used = np.zeros((len(seen), len(zones)), dtype=bool)
    bound, trace_hz = 0.0, guess_hz[seen]
    for _ in range(_ROUNDS):
        new = (trace_hz <= trace_hz.min(axis=0) + 0.02) & ~used
        if not new.any():
            break
        used |= new
        at, zone = np.nonzero(new)
        effect, free_hz = problem.columns(place, opens_s, times_s[seen[at]], zone), problem.free_hz[seen[at], zone]
        require([effect, each[zone]], -free_hz, np.inf)
        low_hz = problem.lower_hz[seen[at]]
        tight = (zone < problem.judged) & (free_hz < low_hz)
        require([effect[tight]], (low_hz - free_hz)[tight], np.inf)
        solver.run()
        if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return np.inf if solver.getModelStatus() == highspy.HighsModelStatus.kInfeasible else bound
        bound, shares = solver.getObjectiveValue(), np.array(solver.getSolution().col_value[: len(place)])
        on = shares > 1e-9
        effect = problem.columns(
            place[on], opens_s[on], np.repeat(times_s[seen], len(zones)), np.tile(zones, len(seen))
        )
        trace_hz = problem.free_hz[seen] + (effect @ shares[on]).reshape(used.shape)
    return float(bound)
