"""The MILP as the paper prints it (equations 18 to 26): every state at every step, and a binary for each load,
stage and step. It is the reference for the fast formulation, and too slow for anything but small instances."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ufls_andes.designs.paper.problem import SEPARATE_LOADS, Plan, Problem
from ufls_andes.designs.paper.schedule import threshold_variables
from ufls_andes.designs.program import Program
from ufls_andes.errors import raise_all
from ufls_andes.linear.network import network
from ufls_andes.model.grid import Array
from ufls_andes.model.scenario import Event
from ufls_andes.model.topology import EXACT_BUSES


@dataclass(frozen=True, eq=False)
class Printed:
    plan: Plan
    """Its settings through the real relay logic. If it found none, they shed nothing."""
    objective: float
    """What the MILP, whose relays see only the samples, makes of those settings."""
    bound: float
    optimal: bool
    timed_out: bool
    opens_s: Array
    """Place by stage: when the MILP has each breaker open."""


def solve_printed(event: Event, problem: Problem) -> Printed:
    _check(event, problem)
    limits, program = problem.limits, Program()
    _, theta = threshold_variables(program, limits, limits.low_hz, limits.high_hz, limits.high_hz)
    shed = program.variables((len(problem.times_s), problem.places))
    speed = _dynamics(program, event, problem, shed)
    triggered = _relays(program, problem, theta, speed[:, problem.zone], shed)
    _performance(program, problem, speed, shed)
    solution = program.solve(limits.options.time_limit_s)

    thresholds_hz, shares = limits.high_hz, np.zeros(triggered.shape)
    if solution.values is not None:
        thresholds_hz = solution.values[theta].round(6)
        shares = np.where(solution.values[triggered] < 1e-6, 0, solution.values[triggered])
    # The trapezoidal rule spreads a step over the interval before the sample at which it appears.
    steps = (shares > 0).argmax(axis=0) + round(limits.options.breaker_s / problem.step_s) - 0.5
    opens_s = np.where(shares[-1] > 0, steps * problem.step_s, np.inf)
    plan = problem.replay(thresholds_hz, shares[-1])
    return Printed(plan, solution.objective, solution.bound, solution.optimal, solution.timed_out, opens_s)


def _check(event: Event, problem: Problem) -> None:
    problems = [
        f"design.{key} must be a multiple of its {problem.step_s:g} s step"
        for key in ("pickup_s", "breaker_s")
        if abs((steps := getattr(problem.limits.options, key) / problem.step_s) - round(steps)) > 1e-6
    ]
    if len(event.grid.buses) > EXACT_BUSES or len(problem.loads) > SEPARATE_LOADS:
        problems.append(f"it takes at most {EXACT_BUSES} buses and {SEPARATE_LOADS} loads; use 'fast'")
    raise_all(f"design.formulation is 'printed', and {text}" for text in problems)


def _times(matrix: sparse.sparray, variables: Array) -> tuple[Array, Array]:
    """The term `matrix @ variables[k]` for every k, as rows padded with zeros."""
    rows = sparse.csr_array(matrix)
    counts = np.diff(rows.indptr)
    filled = np.arange(counts.max()) < counts[:, None]
    coefficients, columns = np.zeros(filled.shape), np.zeros(filled.shape, dtype=int)
    coefficients[filled], columns[filled] = rows.data, rows.indices
    count = len(variables) * len(counts)
    return np.tile(coefficients, (len(variables), 1)), variables[:, columns].reshape(count, filled.shape[1])


def _dynamics(program: Program, event: Event, problem: Problem, shed: Array) -> Array:
    """Equations 18 and 25: trapezoidal steps, driven by P_UFLS = (1 − β) P_sh. Returns ω as time by bus."""
    model = network(event)
    a, mass, buses = model.system.a, model.system.mass, len(model.layout.buses)
    load_bus = model.layout.load_bus[problem.loads]
    b = model.injection[:, load_bus] @ sparse.diags_array((1 - problem.beta) * model.layout.demand_mw)
    disturbance = model.injection @ model.disturbance_mw
    # An algebraic equation holds at each sample, from the disturbance on.
    first, free = np.zeros(len(mass)), np.flatnonzero(mass == 0)
    if len(free):
        first[free] = spsolve(a[free][:, free], -disturbance[free])
    x = np.vstack(
        [program.variables(len(mass), first, first), program.variables((len(shed) - 1, len(mass)), low=-np.inf)]
    )
    now, before = sparse.diags_array(np.where(mass, 0.5, 1.0)), sparse.diags_array(np.where(mass, 0.5, 0.0))
    inertia, given = sparse.diags_array(mass / problem.step_s), np.tile(disturbance, len(shed) - 1)
    program.require(
        _times(inertia - now @ a, x[1:]),
        _times(-inertia - before @ a, x[:-1]),
        _times(-now @ b, shed[1:]),
        _times(-before @ b, shed[:-1]),
        low=given,
        high=given,
    )
    return x[:, buses : 2 * buses]


def _each(coefficient: float, variables: Array, like: Array) -> tuple[float, Array]:
    """A term with one row for each entry of `like`."""
    return coefficient, np.broadcast_to(variables, like.shape).reshape(-1, 1)


def _relays(program: Program, problem: Problem, theta: Array, speed: Array, shed: Array) -> Array:
    """Equations 20 to 22, in per unit. Returns the triggered shares P as time by place by stage."""
    options, shape = problem.limits.options, (*shed.shape, problem.limits.stages)
    deadband, delay = (round(seconds / problem.step_s) for seconds in (options.pickup_s, options.breaker_s))
    later = (np.arange(len(shed)) > 0)[:, None, None]
    alpha = program.variables(shape, high=later, integer=True)
    # The sum of α so far, which 21c bounds. A variable for it keeps the rows of 20a short.
    count = program.variables(shape, high=later * deadband)
    triggered = program.variables(shape, high=(np.arange(len(shed)) >= deadband)[:, None, None] * options.stage_share)

    like = alpha[1:]
    program.require(_each(1, count[1:], like), _each(-1, count[:-1], like), _each(-1, like, like), low=0, high=0)
    # 20a: θ − ω − Σ α ≤ α ≤ 1 + θ − ω. Here θ is in hertz, not a deviation, which moves both sides by 1.
    excess = _each(1, like, like), _each(-1 / problem.nominal_hz, theta, like), _each(1, speed[1:, :, None], like)
    program.require(*excess, high=0)
    program.require(*excess, _each(1, count[:-1], like), low=-1)
    # 21a
    like = triggered[deadband:]
    rise = _each(1, like, like), _each(-1, triggered[deadband - 1 : -1], like)
    program.require(*rise, low=0)
    for z in range(deadband):
        program.require(*rise, _each(-options.stage_share, alpha[deadband - 1 - z : -1 - z], like), high=0)
    # 21d; nothing is triggered at the first sample.
    earlier = triggered[np.maximum(np.arange(len(shed)) - delay, 0)]
    program.require(_each(1, shed, shed), (-1, earlier.reshape(-1, shape[2])), low=0, high=0)
    # 22a, and the limit on each stage.
    program.require((1, triggered[-1]), high=problem.capacity)
    program.require((1, triggered[-1].T), high=options.stage_share)
    return triggered


def _performance(program: Program, problem: Problem, speed: Array, shed: Array) -> None:
    """Equation 19, and the limits on frequency."""
    limits, hz, buses = problem.limits, problem.nominal_hz, speed.shape[1]
    peak, final = (program.variables(buses, cost=limits.weights[term] / buses) for term in (0, 2))
    total = program.variables(1, cost=limits.weights[1])
    program.require((problem.cost, shed[-1]), (-1, total), high=0)
    seen, last = speed[problem.first_step :], np.flatnonzero(problem.final)
    for sign in (-hz, hz):
        program.require(_each(sign, seen, seen), _each(-1, peak, seen), high=0)
        program.require((sign * problem.final[last], speed[last].T), (-1, final[:, None]), high=0)
    judged = seen[:, : problem.judged]
    low_hz, high_hz = (
        np.repeat(limit_hz - hz, problem.judged)
        for limit_hz in limits.corridor_hz(problem.times_s[problem.first_step :], limits.options.curves)
    )
    program.require(_each(hz, judged, judged), low=low_hz, high=high_hz)
    low_hz, high_hz = np.array(limits.standard.band_hz) - hz
    program.require((hz * problem.final[last], speed[last, : problem.judged].T), low=low_hz, high=high_hz)
