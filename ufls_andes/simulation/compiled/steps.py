"""The time loop: the trapezoidal rule with Newton's method, the relays and the watch. It is the same for every grid,
and reaches each model's kernel by its address."""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ufls_andes.jit import jit
from ufls_andes.model.grid import Array
from ufls_andes.model.relay import JUMP_S, step_relays
from ufls_andes.simulation.compiled.sparse_lu import FULL, OK, Factors, factorise, refactorise, solve
from ufls_andes.simulation.watch import SOUND, Traces, record

# Why `advance` returned, besides the breakdowns that `record` names.
PAUSED, REACHED, PROTECTION, RESTORED, DIVERGED, FACTORS_FULL = range(10, 16)
_ITERATIONS, _SHORTEST_S = 15, 5e-5

CLOCK = np.dtype(
    [(name, "f8") for name in ("nominal_hz", "tolerance", "step_s", "late_step_s", "trip_step_s", "until_s")]
    + [(name, "f8") for name in ("disturbed_s", "late_s", "now_s", "next_s", "last_s", "factored_s", "breaker_s")]
    + [(name, "i8") for name in ("iterations", "factorisations")]
    + [(name, "?") for name in ("jump", "pivoted", "retrying")],
    align=True,
)


class Network(NamedTuple):
    """What all runs on one grid share. The equations are mass * dz/dt = r(z)."""

    kernels: Array
    """A row for each model: the addresses of its two kernels and their three tables, the groups of devices, and
    where its constants and its memory begin."""
    mass: Array
    tested: Array
    """1 for the unknowns on which convergence is judged."""
    start: Array
    row: Array
    diagonal: Array
    regular: Array
    """What ANDES adds to a diagonal entry, so that a device that is off leaves no zero there."""
    shed_slot: Array
    shed_part: Array
    """Twice the number of the load that the slot's constant belongs to, plus one for its DER."""
    shed_full: Array


class State(NamedTuple):
    clock: Array
    constants: Array
    memory: Array
    last_memory: Array
    z: Array
    last: Array
    slope: Array
    bend: Array
    last_bend: Array
    last_rate: Array
    r: Array
    held: Array
    was_held: Array
    q: Array
    jacobian: Array
    removed: Array


class Relays(NamedTuple):
    shedding: Array
    load: Array
    shares: Array
    """Of demand and of DER."""
    protection: Array


@intrinsic
def _call(context: Any, kernel: Any, addresses: Any, time_s: Any, iteration: Any) -> Any:
    """Call machine code with seven pointers, a count and two numbers."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer, whole, number = ir.IntType(8).as_pointer(), ir.IntType(64), ir.DoubleType()
        kind = ir.FunctionType(ir.VoidType(), [pointer] * 7 + [whole, number, number])
        given = [builder.inttoptr(builder.extract_value(args[1], i), pointer) for i in range(7)]
        builder.call(
            builder.inttoptr(args[0], kind.as_pointer()), [*given, builder.extract_value(args[1], 7), *args[2:]]
        )

    return types.void(types.int64, types.UniTuple(types.int64, 8), types.float64, types.float64), generate


@jit
def _evaluate(kernels: Array, which: int, state: State, out: Array, time_s: float, iteration: int) -> None:
    """`which` is 0 for the equations and 1 for their Jacobian."""
    for i in range(len(out)):
        out[i] = 0.0
    z, to, held = np.int64(state.z.ctypes.data), np.int64(out.ctypes.data), np.int64(state.held.ctypes.data)
    constants, memory = np.int64(state.constants.ctypes.data), np.int64(state.memory.ctypes.data)
    for k in range(len(kernels)):
        own = constants + 8 * kernels[k, 6], memory + 8 * kernels[k, 7]
        tables = (z, to, held, own[0], own[1], kernels[k, 2], kernels[k, 3 + which], kernels[k, 5])
        _call(kernels[k, which], tables, time_s, float(iteration))  # type: ignore[call-arg]


@jit
def _renew(network: Network, state: State, lu: Factors, time_s: float, step_s: float, iteration: int) -> int:
    """Factorise the Jacobian of the step's equations, negated."""
    clock, jacobian, held, was_held, row = state.clock[0], state.jacobian, state.held, state.was_held, network.row
    _evaluate(network.kernels, 1, state, jacobian, time_s, iteration)
    for i in range(len(was_held)):
        was_held[i] = held[i] == held[i]
    for p in range(len(row)):
        if was_held[row[p]] or not abs(jacobian[p]) < np.inf:
            jacobian[p] = 0.0
    for i in range(len(was_held)):
        jacobian[network.diagonal[i]] += network.regular[i] - 2 / step_s * network.mass[i] - was_held[i]
    clock.factored_s, clock.factorisations = step_s, clock.factorisations + 1
    if clock.pivoted and refactorise(network.start, row, jacobian, lu):
        return OK
    outcome = factorise(network.start, row, jacobian, lu)
    clock.pivoted = outcome == OK
    return outcome


@jit
def _newton(network: Network, state: State, lu: Factors, step_s: float, exact: bool) -> int:
    """Solve for the end of one step. Returns REACHED, DIVERGED or FACTORS_FULL. An `exact` search renews the
    Jacobian in every iteration, as ANDES does after an event."""
    clock, mass, tested, size = state.clock[0], network.mass, network.tested, len(network.mass)
    z, last, r, q, held, last_rate = state.z, state.last, state.r, state.q, state.held, state.last_rate
    slope, bend, was_held = state.slope, state.bend, state.was_held
    time_s, weight, reach_s = clock.now_s + step_s, 2 / step_s, step_s + clock.last_s
    for i in range(size):
        z[i] = last[i] + step_s * (slope[i] + reach_s * bend[i])
    stale, before = clock.jump or abs(clock.factored_s / step_s - 1) > 0.15, np.inf
    for iteration in range(_ITERATIONS):
        clock.iterations += 1
        _evaluate(network.kernels, 0, state, r, time_s, iteration)
        freed = 0
        for i in range(size):
            free = held[i] != held[i]
            moving = r[i] + last_rate[i] - weight * mass[i] * (z[i] - last[i])
            q[i] = moving if free else (weight * mass[i] + 1) * (held[i] - z[i])
            freed += free == was_held[i]
        if exact or stale or (freed and iteration):
            outcome = _renew(network, state, lu, time_s, step_s, iteration)
            if outcome != OK:
                return FACTORS_FULL if outcome == FULL else DIVERGED
        change, total, beyond, tolerance = solve(lu, q), 0.0, 0, clock.tolerance
        for i in range(size):
            z[i] -= change[i]
            beyond += not abs(change[i]) * tested[i] <= tolerance
        if not beyond:
            return REACHED
        for i in range(size):
            if not abs(change[i]) * tested[i] < 1e6:  # Or no number, which `max` would pass over.
                return DIVERGED
            total = max(total, abs(change[i]) * tested[i])
        # As in ANDES, a limiter that flips back and forth ends the iterations.
        if iteration > 4 and abs(total - before) < 1e-6 and total < 0.1:
            return REACHED
        stale, before = total > min(0.3 * before, 0.1 if clock.jump else np.inf) or iteration % 4 == 3, total
    return DIVERGED


@jit
def _accept(network: Network, state: State, step_s: float) -> None:
    clock, mass, held, r = state.clock[0], network.mass, state.held, state.r
    z, last, slope, bend, last_bend, last_rate = (
        state.z,
        state.last,
        state.slope,
        state.bend,
        state.last_bend,
        state.last_rate,
    )
    per_s, per_span_s = 1 / step_s, 1 / (step_s + clock.last_s)
    if step_s < 0.1 * clock.step_s:
        # So short a step says nothing of the rates: it would multiply Newton's small error.
        _evaluate(network.kernels, 0, state, r, clock.now_s + step_s, 0)
        for i in range(len(mass)):
            last_rate[i], bend[i], last_bend[i], last[i] = r[i] if mass[i] else 0.0, 0.0, 0.0, z[i]
    else:
        for i in range(len(mass)):
            now = (z[i] - last[i]) * per_s
            last_rate[i] = 2 * mass[i] * now - last_rate[i] if held[i] != held[i] else 0.0
            # The next first guess follows a curve only as far as two steps agree on it.
            new, old = (now - slope[i]) * per_span_s, last_bend[i]
            bend[i] = (new if abs(new) < 2 * abs(old) else old) if new * old > 0 else 0.0
            slope[i], last_bend[i], last[i] = now, new, z[i]
    for i in range(len(state.memory)):
        state.last_memory[i] = state.memory[i]


@jit
def _shed(network: Network, state: State, relays: Relays) -> bool:
    """Bring the loads into line with the breakers. Returns whether one has just closed."""
    removed, closed = state.removed, False
    for i in range(len(removed)):
        removed[i] = 0.0
    for i in range(len(relays.load)):
        closed |= relays.shedding[i].closed_s == state.clock[0].now_s
        if relays.shedding[i].opened_s < np.inf:
            removed[2 * relays.load[i]] += relays.shares[i, 0]
            removed[2 * relays.load[i] + 1] += relays.shares[i, 1]
    for i in range(len(network.shed_slot)):
        state.constants[network.shed_slot[i]] = network.shed_full[i] * max(1 - removed[network.shed_part[i]], 0.0)
    return closed


@jit
def advance(network: Network, state: State, lu: Factors, relays: Relays, traces: Traces, steps: int) -> int:
    """Go on for at most this many steps, with ANDES's choice of their lengths."""
    clock, z = state.clock[0], state.z
    for _ in range(steps):
        if clock.now_s >= clock.until_s - 1e-9:
            return REACHED
        step_s = min(JUMP_S if clock.jump else clock.next_s, min(clock.until_s, clock.breaker_s) - clock.now_s)
        outcome = _newton(network, state, lu, step_s, clock.retrying)
        if outcome != REACHED:
            for i in range(len(state.memory)):
                state.memory[i] = state.last_memory[i]
            for i in range(len(z)):
                state.slope[i] = state.bend[i] = 0.0
            if outcome == FACTORS_FULL or (clock.retrying and (clock.jump or step_s < _SHORTEST_S)):
                return outcome
            clock.next_s, clock.retrying = clock.next_s if clock.jump else step_s / 2, True
            continue
        clock.retrying = False
        _accept(network, state, step_s)
        last_s, clock.now_s, clock.last_s = clock.now_s, clock.now_s + step_s, step_s
        now_s, nominal_hz = clock.now_s, clock.nominal_hz
        clock.next_s = min(1.1 * clock.next_s, clock.late_step_s if now_s > clock.late_s else clock.step_s)
        shed, next_shed_s = step_relays(relays.shedding, last_s, now_s, z, nominal_hz, clock.trip_step_s)
        tripped, next_trip_s = step_relays(relays.protection, last_s, now_s, z, nominal_hz, clock.trip_step_s)
        clock.jump, clock.breaker_s = shed or tripped, min(next_shed_s, next_trip_s)
        restored = shed and _shed(network, state, relays)
        health = record(traces, now_s - clock.disturbed_s, z, nominal_hz)
        if health != SOUND:
            return health
        if tripped or restored:
            return PROTECTION if tripped else RESTORED
    return PAUSED
