"""The MILP as the paper prints it (equations 18 to 26): every state at every step, and a binary for each load,
stage and step. It is the reference for the fast formulation, and too slow for anything but small instances."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ufls_andes.designs.paper import constraints
from ufls_andes.designs.paper.problem import SEPARATE_LOADS, Problem, Replay
from ufls_andes.designs.solver import dot, solve, values
from ufls_andes.errors import raise_all
from ufls_andes.linear.network import LinearGrid, net_shed, network
from ufls_andes.model.grid import Array
from ufls_andes.model.scenario import Event
from ufls_andes.model.topology import EXACT_BUSES


@dataclass(frozen=True, eq=False)
class Printed:
    candidate: Replay
    """Its settings through the real relay logic. If it found none, they shed nothing."""
    objective: float
    """What the MILP, whose relays see only the samples, makes of those settings."""
    bound: float
    optimal: bool
    timed_out: bool
    opens_s: Array
    """Place by stage: when the MILP has each breaker open."""


def printed_model(event: Event, problem: Problem) -> pyo.ConcreteModel:
    """Equation 26. Indices are k for the step, n for the load or bus, and s for the stage. `pprint` shows any part."""
    _check(event, problem)
    limits, grid = problem.limits, network(event)
    place, stage = np.indices((problem.places, limits.stages)).reshape(2, -1)

    model = pyo.ConcreteModel("the MILP as printed")
    model.threshold_hz = constraints.threshold_range(limits)  # 23a
    _variables(model, grid, problem)  # 20b, 21b, 21c

    model.threshold_spacing = constraints.threshold_spacing(limits)  # 23b
    model.dynamics = dynamics(model, grid, problem)  # 18, 25
    model.timer = timer(model)
    model.under_threshold = under_threshold(model, problem)  # 20a, right
    model.must_pick_up = must_pick_up(model, problem)  # 20a, left
    model.no_reconnection = no_reconnection(model, problem)  # 21a, left; 22b
    model.deadband = deadband(model, problem)  # 21a, right
    model.breaker_delay = breaker_delay(model, problem)  # 21d
    model.load_limit = constraints.load_limit(problem, place).on(model)  # 22a
    model.stage_limit = constraints.stage_limit(limits, stage).on(model)
    model.peak_deviation = peak_deviation(model, problem)
    model.final_deviation = final_deviation(model, problem)
    model.frequency_limits = frequency_limits(model, problem)
    model.steady_state_band = steady_state_band(model, problem)
    model.objective = objective(model, problem)  # 19
    return model


def solve_printed(event: Event, problem: Problem) -> Printed:
    limits, model = problem.limits, printed_model(event, problem)
    solution = solve(model, limits.options.time_limit_s)
    thresholds_hz = values(model.threshold_hz).round(6) if solution.found else limits.high_hz
    shares = values(model.triggered).reshape(len(problem.times_s), problem.places, limits.stages)
    shares[shares < 1e-6] = 0
    # The trapezoidal rule spreads a step over the interval before the sample at which it appears.
    steps = (shares > 0).argmax(axis=0) + _steps(problem, limits.options.breaker_s) - 0.5
    opens_s = np.where(shares[-1] > 0, steps * problem.step_s, np.inf)
    candidate = problem.replay(thresholds_hz, shares[-1])
    return Printed(candidate, solution.objective, solution.bound, solution.optimal, solution.timed_out, opens_s)


def _check(event: Event, problem: Problem) -> None:
    problems = [
        f"design.{key} must be a multiple of its {problem.step_s:g} s step"
        for key in ("pickup_s", "breaker_s")
        if abs((steps := getattr(problem.limits.options, key) / problem.step_s) - round(steps)) > 1e-6
    ]
    if len(event.grid.buses) > EXACT_BUSES or len(problem.loads) > SEPARATE_LOADS:
        problems.append(f"it takes at most {EXACT_BUSES} buses and {SEPARATE_LOADS} loads; use 'fast'")
    raise_all(f"design.formulation is 'printed', and {text}" for text in problems)


def _steps(problem: Problem, seconds: float) -> int:
    return round(seconds / problem.step_s)


def _variables(model: pyo.ConcreteModel, grid: LinearGrid, problem: Problem) -> None:
    """The states are per-unit deviations, and what is shed is a share of the demand."""
    options, last, buses = problem.limits.options, len(problem.times_s) - 1, len(grid.layout.buses)
    model.steps, model.later = pyo.RangeSet(0, last), pyo.RangeSet(1, last)
    model.loads, model.buses = pyo.RangeSet(0, problem.places - 1), pyo.RangeSet(0, buses - 1)
    model.stages = pyo.RangeSet(0, problem.limits.stages - 1)
    relays, deadband = (model.steps, model.loads, model.stages), _steps(problem, options.pickup_s)

    model.angle, model.speed = pyo.Var(model.steps, model.buses), pyo.Var(model.steps, model.buses)
    model.governor = pyo.Var(model.steps, range(len(grid.system.mass) - 2 * buses))
    for state, value in zip(_states(model, 0), _first_states(grid).tolist(), strict=True):
        state.bounds = value, value
    model.alpha = pyo.Var(*relays, domain=pyo.Binary, bounds=lambda _, k, n, s: (0, min(k, 1)), doc="20b")
    model.count = pyo.Var(*relays, bounds=lambda _, k, n, s: (0, min(k, 1) * deadband), doc="21c: Σ α so far")
    model.triggered = pyo.Var(*relays, bounds=lambda _, k, n, s: (0, (k >= deadband) * options.stage_share), doc="21b")
    model.share = pyo.Reference(model.triggered[last, :, :])
    model.shed = pyo.Var(model.steps, model.loads, bounds=(0, None))
    model.peak_hz, model.final_hz = pyo.Var(model.buses, bounds=(0, None)), pyo.Var(model.buses, bounds=(0, None))


def _states(model: pyo.ConcreteModel, k: int) -> list[pyo.Var]:
    """The vector x of equation 18."""
    machines = range(len(model.governor) // len(model.steps))
    parts = (model.angle, model.buses), (model.speed, model.buses), (model.governor, machines)
    return [variable[k, i] for variable, indices in parts for i in indices]


def _first_states(grid: LinearGrid) -> Array:
    """An algebraic equation holds at each sample, from the disturbance on."""
    first, free = np.zeros(len(grid.system.mass)), np.flatnonzero(grid.system.mass == 0)
    if len(free):
        first[free] = spsolve(grid.system.a[free][:, free], -grid.disturbance[free])
    return first


def dynamics(model: pyo.ConcreteModel, grid: LinearGrid, problem: Problem) -> pyo.Constraint:
    """Equation 18 for each step and state, driven by the net load that is shed."""
    per_share_mw = net_shed(np.full(problem.places, grid.layout.demand_mw), problem.beta)
    b = grid.injection[:, grid.layout.load_bus[problem.loads]] @ sparse.diags_array(per_share_mw)
    now, before, weight = grid.system.trapezoidal_step(problem.step_s)
    inputs = (sparse.diags_array(part) @ b for part in (-weight, weight - 1))
    matrix, given = sparse.hstack([now, -before, *inputs]).toarray(), grid.disturbance.tolist()
    x, shed = [_states(model, k) for k in model.steps], [[model.shed[k, n] for n in model.loads] for k in model.steps]
    both = {k: x[k] + x[k - 1] + shed[k] + shed[k - 1] for k in model.later}
    return pyo.Constraint(model.later, range(len(given)), rule=lambda _, k, i: dot(matrix[i], both[k]) == given[i])


def _each_relay(model: pyo.ConcreteModel, rule: Callable[..., object], first: int = 1) -> pyo.Constraint:
    return pyo.Constraint(range(first, len(model.steps)), model.loads, model.stages, rule=rule)


def timer(model: pyo.ConcreteModel) -> pyo.Constraint:
    """count[k] = count[k − 1] + α[k]. A variable for the sum keeps the rows of 20a short."""
    return _each_relay(model, lambda m, k, n, s: m.count[k, n, s] - m.count[k - 1, n, s] - m.alpha[k, n, s] == 0)


def _excess(model: pyo.ConcreteModel, problem: Problem, k: int, n: int, s: int) -> LinearExpression:
    """α − (1 + θ − ω), in per unit. `threshold_hz` is no deviation, so it is 1 + θ."""
    return model.alpha[k, n, s] - 1 / problem.nominal_hz * model.threshold_hz[s] + model.speed[k, int(problem.zone[n])]


def under_threshold(model: pyo.ConcreteModel, problem: Problem) -> pyo.Constraint:
    """Equation 20a, right: α[k] ≤ 1 + θ − ω[k], so α is 0 while frequency is over the threshold."""
    return _each_relay(model, lambda m, k, n, s: _excess(m, problem, k, n, s) <= 0)


def must_pick_up(model: pyo.ConcreteModel, problem: Problem) -> pyo.Constraint:
    """Equation 20a, left: θ − ω[k] − Σ α[l < k] ≤ α[k], so α is 1 when frequency first falls under the threshold."""
    return _each_relay(model, lambda m, k, n, s: _excess(m, problem, k, n, s) + m.count[k - 1, n, s] >= -1)


def no_reconnection(model: pyo.ConcreteModel, problem: Problem) -> pyo.Constraint:
    """Equation 21a, left: 0 ≤ P[k] − P[k − 1]. With 21d it gives 22b."""
    first = _steps(problem, problem.limits.options.pickup_s)
    return _each_relay(model, lambda m, k, n, s: m.triggered[k, n, s] - m.triggered[k - 1, n, s] >= 0, first)


def deadband(model: pyo.ConcreteModel, problem: Problem) -> pyo.Constraint:
    """Equation 21a, right: P[k] − P[k − 1] ≤ P̄ α[k − 1 − z] for each step z of the pickup time."""
    span, most = _steps(problem, problem.limits.options.pickup_s), problem.limits.options.stage_share

    def rule(m: pyo.ConcreteModel, z: int, k: int, n: int, s: int) -> object:
        return m.triggered[k, n, s] - m.triggered[k - 1, n, s] - most * m.alpha[k - 1 - z, n, s] <= 0

    return pyo.Constraint(range(span), range(span, len(model.steps)), model.loads, model.stages, rule=rule)


def breaker_delay(model: pyo.ConcreteModel, problem: Problem) -> pyo.Constraint:
    """Equation 21d: P_sh[k] = Σ_s P[k − delay]. Nothing is triggered at the first sample."""
    delay = _steps(problem, problem.limits.options.breaker_s)

    def rule(m: pyo.ConcreteModel, k: int, n: int) -> object:
        return m.shed[k, n] - sum(m.triggered[max(k - delay, 0), n, s] for s in m.stages) == 0

    return pyo.Constraint(model.steps, model.loads, rule=rule)


def _judged_steps(problem: Problem) -> range:
    return range(problem.first_step, len(problem.times_s))


def _final_hz(model: pyo.ConcreteModel, problem: Problem, n: int) -> LinearExpression:
    """ω_n[K], as the mean over the last second."""
    return dot(problem.nominal_hz * problem.final, [model.speed[k, n] for k in model.steps])


def peak_deviation(model: pyo.ConcreteModel, problem: Problem) -> pyo.Constraint:
    """±ω_n[k] ≤ peak_n"""
    indices, hz = ((-1, 1), _judged_steps(problem), model.buses), problem.nominal_hz
    return pyo.Constraint(*indices, rule=lambda m, sign, k, n: sign * hz * m.speed[k, n] - m.peak_hz[n] <= 0)


def final_deviation(model: pyo.ConcreteModel, problem: Problem) -> pyo.Constraint:
    """±ω_n[K] ≤ final_n"""
    return pyo.Constraint(
        (-1, 1), model.buses, rule=lambda m, sign, n: sign * _final_hz(m, problem, n) - m.final_hz[n] <= 0
    )


def frequency_limits(model: pyo.ConcreteModel, problem: Problem) -> pyo.Constraint:
    """Section IV: lower[k] ≤ ω_n[k] ≤ upper[k] at the load buses."""
    limits, hz = problem.limits, problem.nominal_hz
    low_hz, high_hz = ((side - hz).tolist() for side in limits.corridor_hz(problem.times_s, limits.options.curves))
    return pyo.Constraint(
        _judged_steps(problem), range(problem.judged), rule=lambda m, k, n: (low_hz[k], hz * m.speed[k, n], high_hz[k])
    )


def steady_state_band(model: pyo.ConcreteModel, problem: Problem) -> pyo.Constraint:
    """Section IV: ω_n[K] lies within the band at the load buses."""
    low_hz, high_hz = (hz - problem.nominal_hz for hz in problem.limits.standard.band_hz)
    return pyo.Constraint(range(problem.judged), rule=lambda m, n: (low_hz, _final_hz(m, problem, n), high_hz))


def objective(model: pyo.ConcreteModel, problem: Problem) -> pyo.Objective:
    mean = np.full(len(model.buses), 1 / len(model.buses))
    shed = dot(problem.cost, [model.shed[model.steps.last(), n] for n in model.loads])
    return pyo.Objective(expr=problem.limits.weighted_sum(dot(mean, model.peak_hz), shed, dot(mean, model.final_hz)))
