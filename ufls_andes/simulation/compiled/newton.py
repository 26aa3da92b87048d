"""One implicit step, in lanes, solved by Newton's method.

A state's equation is mass * (z - last) = weight_s * (r(z) + history). With the trapezoidal rule, the weight is half the
step and the history is the last rate. Any other unknown's equation is r(z) = 0.

Each function acts on all lanes at once. The lanes' clocks say in which of them it takes effect.
"""

from typing import Any, NamedTuple

import numpy as np

from ufls_andes.jit import inner
from ufls_andes.model.grid import Array
from ufls_andes.model.relay import SAME_STEP_S
from ufls_andes.simulation import corrections
from ufls_andes.simulation.compiled.clock import is_settling
from ufls_andes.simulation.compiled.kernels import Point, evaluate
from ufls_andes.simulation.compiled.lanes import Lanes, across, everywhere, in_any_lane, is_number, larger, rows, where
from ufls_andes.simulation.compiled.network import Structure
from ufls_andes.simulation.compiled.sparse_lu import Factors, factorise, solve

# How an iteration ends. With the last, the network's own equations have no solution.
GOING_ON, CONVERGED, FAILED, UNSOLVABLE = range(4)

# A first correction is trusted if the second would be within the tolerance, going by earlier steps. Their contraction
# counts as no better than this, and as worse by this factor for each step in which it was not seen.
_BEST_CONTRACTION = 0.03
_AGEING = 1.15
# Where a swing's curvature passes through zero, a good guess may still miss it by this share of the last one.
_BEND_LEEWAY = 0.5
# The cubic is one for equal steps. This ratio admits the usual steps' growth, but not a long step's doubling.
_ALIKE_STEPS = 1.5


class Work(NamedTuple):
    """In lanes, with a row for each unknown."""

    mass: Array
    moving: Array
    """0 for those of a unit that has tripped, which stay where they are; else 1."""
    last: Array
    slope: Array
    """The mean rate in the last step."""
    bend: Array
    """The curvature that the next first guess follows."""
    last_bend: Array
    rate: Array
    """Mass times the rate at the end of the last step."""
    latest_rate: Array
    """The same, at the latest iterate."""
    mismatch: Array
    correction: Array
    row_weight: Array
    entries: Array
    """The Jacobian's. It has a row for each of those."""
    last_memory: Array
    """It has the rows of the Point's memory."""


@inner
def begin(structure: Structure, clock: Any) -> None:
    """For a step that has just been planned."""
    clock.iteration = 0
    clock.last_size = np.inf
    repeats = abs(clock.step_s - clock.last_step_s) < SAME_STEP_S
    changed = corrections.weight_has_changed(clock.weight_s, clock.factorised_weight_s, structure.quickest_s, repeats)
    clock.stale |= (changed and not clock.jump) or clock.retrying
    clock.borrows = changed and not clock.stale
    clock.contraction = 1.0 if clock.jump or clock.retrying else min(_AGEING * clock.contraction, 1.0)


@inner
def guess(clocks: Array, point: Point, work: Work) -> None:
    """In the lanes that start a step: carry the last steps' curve on."""
    starting = across(clocks["starting"])
    step_s = across(clocks["step_s"])
    reach_s = step_s + across(clocks["last_step_s"])
    z = rows(point.z)
    last = rows(work.last)
    slope = rows(work.slope)
    bend = rows(work.bend)
    for i in range(len(work.last)):
        z[i] = where(starting, last[i] + step_s * (slope[i] + reach_s * bend[i]), z[i])
    rows(point.time_s)[0] = across(clocks["now_s"]) + step_s
    rows(point.iteration)[0] = across(clocks["iteration"])


@inner
def find_mismatch(structure: Structure, clocks: Array, point: Point, work: Work) -> None:
    evaluate(structure.equations, point, work.mismatch)
    weight_s = across(clocks["weight_s"])
    rate_share = across(clocks["rate_share"])
    slope_share = across(clocks["slope_share"])
    z = rows(point.z)
    held = rows(point.held)
    mismatch = rows(work.mismatch)
    mass = rows(work.mass)
    for i in structure.states:
        rows(work.latest_rate)[i] = mismatch[i]
        history = rate_share * rows(work.rate)[i] + slope_share * mass[i] * rows(work.slope)[i]
        mismatch[i] = weight_s * (mismatch[i] + history) - mass[i] * (z[i] - rows(work.last)[i])
    for i in structure.limited:
        to_limit = where(mass[i], mass[i], 1.0) * (held[i] - z[i])
        mismatch[i] = where(is_number(held[i]), to_limit, mismatch[i])


@inner
def renew_jacobian(structure: Structure, clocks: Array, point: Point, work: Work, factors: Factors) -> None:
    """Factorise the Jacobian of the step's equations, in the lanes in which it is stale."""
    evaluate(structure.jacobian, point, work.entries)
    weight_s = across(clocks["weight_s"])
    entries = rows(work.entries)
    row_weight = rows(work.row_weight)
    mass = rows(work.mass)
    moving = rows(work.moving)
    for i in range(len(work.mass)):
        row_weight[i] = moving[i] * where(mass[i], weight_s, 1.0)
    # As for a balance of current; see `corrections`.
    for bus in range(len(structure.volts)):
        volts = structure.volts[bus]
        per_volts = 1.0 / rows(point.z)[volts]
        entries[structure.power_by_volts[bus]] -= rows(work.mismatch)[structure.angles[bus]] * per_volts
        entries[structure.diagonal[volts]] -= rows(work.mismatch)[volts] * per_volts
    row = structure.pattern.row
    for p in range(len(row)):
        entries[p] = where(abs(entries[p]) < np.inf, entries[p] * row_weight[row[p]], 0.0)
    for i in range(len(work.mass)):
        # The kernels leave the row of an unknown at its limit empty.
        pinned = larger(is_number(rows(point.held)[i]), 1.0 - moving[i])
        entries[structure.diagonal[i]] += structure.regular[i] * row_weight[i] - where(mass[i], mass[i], pinned)
    factorise(structure.pattern, work.entries, factors, across(clocks["stale"]))
    for clock in clocks:
        if clock.stale:
            clock.stale = False
            clock.borrows = False
            clock.factorised_weight_s = clock.weight_s
            clock.factorisations += 1


@inner
def find_correction(structure: Structure, clocks: Array, point: Point, work: Work, factors: Factors) -> Lanes:
    """Returns the largest part of the correction that falls on a bus, as a share of its limit."""
    solve(structure.pattern, factors, work.mismatch, work.correction)
    correction = rows(work.correction)
    held = rows(point.held)
    # In a jump the states hardly move, so it can borrow the last step's factors for all else. That spares it a
    # factorisation, and the next step another.
    borrows = across(clocks["borrows"])
    if in_any_lane(borrows):
        for i in structure.states:
            correction[i] = where(borrows, -1.0 * rows(work.mismatch)[i] / rows(work.mass)[i], correction[i])
    # An unknown goes right to its limit, even if it was free when the Jacobian was factorised.
    for i in structure.limited:
        correction[i] = where(is_number(held[i]), rows(point.z)[i] - held[i], correction[i])
    largest_pu = everywhere(0.0)
    for i in structure.volts:
        largest_pu = larger(abs(correction[i]), largest_pu)
    largest_rad = everywhere(0.0)
    for i in structure.angles:
        largest_rad = larger(abs(correction[i]), largest_rad)
    return larger(largest_pu / corrections.MOST_PU, largest_rad / corrections.MOST_RAD)


@inner
def lowest_voltage(structure: Structure, point: Point) -> Lanes:
    lowest_pu = everywhere(np.inf)
    for i in structure.volts:
        lowest_pu = where(rows(point.z)[i] < lowest_pu, rows(point.z)[i], lowest_pu)
    return lowest_pu


@inner
def correct(structure: Structure, point: Point, work: Work, share: Lanes) -> Lanes:
    """Make this share of the correction. Returns the size of the whole: its largest part, or NaN."""
    z = rows(point.z)
    correction = rows(work.correction)
    moving = rows(work.moving)
    largest = everywhere(0.0)
    total = everywhere(0.0)
    for i in range(len(work.moving)):
        change = where(moving[i], correction[i], 0.0)
        z[i] -= share * change
        largest = larger(abs(change) * structure.tested[i], largest)
        total += change
    # `larger` passes over what is no number.
    return where(is_number(total), largest, np.nan)


@inner
def conclude(clock: Any, size: float, bus_share: float, lowest_pu: float) -> int:
    """How one lane's iteration has ended, by what the last three functions gave."""
    first = clock.iteration == 0
    last_size = clock.last_size
    clock.starting = False
    clock.last_size = size
    clock.iteration += 1
    clock.iterations += 1
    if lowest_pu < corrections.LEAST_PU:
        return UNSOLVABLE
    if not first:
        clock.contraction = max(size / last_size, _BEST_CONTRACTION)
    if size <= clock.tolerance:
        return CONVERGED
    # A short step must end on a small correction, since its last iterate gives the rates. And what a first correction
    # leaves would pass for the last of the swings, and keep the steps from growing.
    may_foresee = not (clock.short or (first and is_settling(clock)))
    if may_foresee and size * clock.contraction <= clock.tolerance * (1 - clock.contraction):
        return CONVERGED
    if corrections.is_chatter(clock.iteration, size, last_size):
        return CONVERGED
    most = corrections.JUMP_ITERATIONS if clock.jump else corrections.ITERATIONS
    if clock.iteration >= most or not size < corrections.DIVERGED:
        return UNSOLVABLE if corrections.is_unsolvable(bus_share, lowest_pu) else FAILED
    clock.stale = clock.retrying or corrections.needs_new_jacobian(clock.iteration, size, last_size, bus_share)
    return GOING_ON


@inner
def step_error(clocks: Array, point: Point, work: Work, unknowns: Array, per_bound: Array) -> Lanes:
    """How far these unknowns have ended from where the last three steps pointed, as a multiple of their bounds."""
    step_s = across(clocks["step_s"])
    reach_s = step_s + across(clocks["last_step_s"])
    largest = everywhere(0.0)
    for k in range(len(unknowns)):
        i = unknowns[k]
        expected = rows(work.last)[i] + step_s * (rows(work.slope)[i] + reach_s * rows(work.last_bend)[i])
        largest = larger(abs(rows(point.z)[i] - expected) * per_bound[k], largest)
    return largest


@inner
def accept(structure: Structure, clocks: Array, point: Point, work: Work) -> None:
    """In the lanes whose step is accepted: make its end the start of the next."""
    accepted = across(clocks["accepted"])
    short = across(clocks["short"])
    z = rows(point.z)
    last = rows(work.last)
    slope = rows(work.slope)

    per_weight_s = 1.0 / across(clocks["weight_s"])
    rate_share = across(clocks["rate_share"])
    slope_share = across(clocks["slope_share"])
    rate = rows(work.rate)
    for i in structure.states:
        mass = rows(work.mass)[i]
        implied = mass * ((z[i] - last[i]) * per_weight_s - slope_share * slope[i]) - rate_share * rate[i]
        # Dividing by so short a step would multiply Newton's small error.
        new_rate = where(short, rows(work.latest_rate)[i], implied)
        rate[i] = where(accepted, where(is_number(rows(point.held)[i]), 0.0, new_rate), rate[i])

    step_s = across(clocks["step_s"])
    last_step_s = across(clocks["last_step_s"])
    per_step_s = 1.0 / step_s
    per_reach_s = 1.0 / (step_s + last_step_s)
    # A curve through unlike steps, as around a breaker, may throw the next guess onto another solution.
    alike = (step_s < _ALIKE_STEPS * last_step_s) * (last_step_s < _ALIKE_STEPS * step_s)
    bend = rows(work.bend)
    last_bend = rows(work.last_bend)
    for i in range(len(work.last)):
        new_slope = where(short, slope[i], (z[i] - last[i]) * per_step_s)
        new_bend = (new_slope - slope[i]) * per_reach_s
        # The next first guess follows a cubic, unless this step's did clearly worse than a straight line.
        followed = abs(new_bend - bend[i]) < abs(new_bend) + _BEND_LEEWAY * abs(last_bend[i])
        next_bend = where(followed, alike * (2.0 * new_bend - last_bend[i]), 0.0)
        bend[i] = where(accepted, next_bend, bend[i])
        last_bend[i] = where(accepted, new_bend, last_bend[i])
        slope[i] = where(accepted, new_slope, slope[i])
        last[i] = where(accepted, z[i], last[i])

    last_memory = rows(work.last_memory)
    for i in range(len(point.memory)):
        last_memory[i] = where(accepted, rows(point.memory)[i], last_memory[i])


@inner
def discard(lane: int, point: Point, work: Work) -> None:
    """Take back one lane's try at a step."""
    for i in range(len(point.memory)):
        point.memory[i, lane] = work.last_memory[i, lane]
    for i in range(len(work.bend)):
        work.bend[i, lane] = 0.0
