"""The time loop. It is the same for every grid, and makes several runs side by side.

Each pass makes one of Newton's iterations in every lane. The lanes keep no common time: one may be starting a long
step while its neighbour is still solving a jump.
"""

from typing import Any, NamedTuple

import numpy as np

from ufls_andes.jit import inner, jit
from ufls_andes.model.grid import Array
from ufls_andes.model.relay import quickest_near_s, resting_above_hz, step_relays
from ufls_andes.simulation.compiled import clock as time
from ufls_andes.simulation.compiled import newton
from ufls_andes.simulation.compiled.kernels import Point
from ufls_andes.simulation.compiled.lanes import LANES, across, larger
from ufls_andes.simulation.compiled.network import Structure
from ufls_andes.simulation.compiled.newton import Work
from ufls_andes.simulation.compiled.sparse_lu import Factors
from ufls_andes.simulation.health import SOUND, Columns, check_health

# Why a lane has stopped, besides the breakdowns that `check_health` names. Until then its reason is SOUND.
ARRIVED, SAMPLES_FULL, PROTECTION, RESTORED, NO_CONVERGENCE, NO_SOLUTION = range(10, 16)

BLOCK = np.dtype([("load", "i8"), ("demand_share", "f8"), ("der_share", "f8")])
"""What a relay's breaker disconnects."""
_UNFORESEEN_HZ = 10 * time.ERROR_HZ


class Watched(NamedTuple):
    """What is read after each step. It is the same in all lanes."""

    sampled: Array
    """The row of `z` for each column of a sample."""
    columns: Columns
    smooth: Array
    """The unknowns that bound the length of a step."""
    per_bound: Array
    """One over the error that each of those may have."""
    shed_switch: Array
    """The switches that a breaker scales."""
    shed_part: Array
    """For each of those, twice the number of its load, plus one if it belongs to the load's DER."""


class Runs(NamedTuple):
    """Each array has the lane as its first axis."""

    clocks: Array
    reason: Array
    relays: Array
    """How many of the rows of `shedding` and `blocks` are in use."""
    shedding: Array
    blocks: Array
    protection: Array
    unshed: Array
    """The switches `shed_switch`, as they are with every breaker closed."""
    removed: Array
    """The share that is shed of each load, and of its DER."""
    filled: Array
    """How many samples there are. The first is one that Python has already."""
    times_s: Array
    samples: Array
    healthy_s: Array
    first_rad: Array


@jit
def advance(
    structure: Structure, watched: Watched, point: Point, work: Work, factors: Factors, runs: Runs, passes: int
) -> None:
    """Go on with the lanes that are running, until one stops or this many passes are made."""
    clocks = runs.clocks
    for _ in range(passes):
        if _iterate(structure, watched, point, work, factors, runs):
            newton.accept(structure, clocks, point, work)
            for lane in range(LANES):
                if clocks[lane].accepted:
                    _after_step(watched, point, work, runs, lane)
        for lane in range(LANES):
            if runs.reason[lane] != SOUND:
                return


@inner
def _iterate(structure: Structure, watched: Watched, point: Point, work: Work, factors: Factors, runs: Runs) -> bool:
    """One iteration in each running lane. Returns whether any has finished its step."""
    clocks = runs.clocks
    stale = False
    for clock in clocks:
        if clock.running and clock.starting:
            time.plan_step(clock)
            newton.begin(structure, clock)
        stale |= clock.running and clock.stale
    newton.guess(clocks, point, work)
    newton.find_mismatch(structure, clocks, point, work)
    if stale:
        newton.renew_jacobian(structure, clocks, point, work, factors)
    bus_share = newton.find_correction(structure, clocks, point, work, factors)
    lowest_pu = newton.lowest_voltage(structure, point)
    size = newton.correct(structure, point, work, across(clocks["running"]) / larger(bus_share, 1.0))
    error = newton.step_error(clocks, point, work, watched.smooth, watched.per_bound)

    finished = False
    for lane in range(LANES):
        clock = clocks[lane]
        outcome = newton.GOING_ON
        if clock.running:
            outcome = newton.conclude(clock, size[lane], bus_share[lane], lowest_pu[lane])
        clock.error = error[lane]
        clock.accepted = outcome == newton.CONVERGED and not time.is_too_long(clock)
        finished |= clock.accepted
        if outcome != newton.GOING_ON and not clock.accepted:
            newton.discard(lane, point, work)
            if not time.try_again(clock, outcome == newton.UNSOLVABLE):
                runs.reason[lane] = NO_SOLUTION if outcome == newton.UNSOLVABLE else NO_CONVERGENCE
    return finished


@inner
def _after_step(watched: Watched, point: Point, work: Work, runs: Runs, lane: int) -> None:
    clock = runs.clocks[lane]
    began_s = clock.now_s
    time.finish_step(clock)
    _take_sample(watched, point, runs, lane)
    sample = runs.samples[lane, runs.filled[lane] - 1]
    near_hz = _near_hz(watched, work, clock, lane)

    shed, shed_due_s = _step_shedding(watched, runs, lane, began_s, near_hz)
    protection = runs.protection[lane]
    tripped, trip_due_s = step_relays(protection, began_s, clock.now_s, sample, clock.nominal_hz, clock.trip_step_s)
    clock.jump = shed or tripped
    clock.next_breaker_at_s = min(shed_due_s, trip_due_s)
    restored = shed and _shed(watched, point, runs, lane)

    time.adapt_length(clock)
    if clock.long_step_s > 0:
        # A crossing shows only at the end of its step, so a step longer than a relay's delays would open it late.
        time.keep_within(clock, quickest_near_s(protection, near_hz))
        if not clock.resting:
            time.keep_within(clock, quickest_near_s(runs.shedding[lane][: runs.relays[lane]], near_hz))

    since_s = clock.now_s - clock.disturbed_s
    health = check_health(sample, watched.columns, since_s, runs.healthy_s[lane], runs.first_rad[lane])
    if health != SOUND:
        runs.reason[lane] = health
    elif tripped or restored:
        runs.reason[lane] = PROTECTION if tripped else RESTORED
    elif clock.arrived:
        runs.reason[lane] = ARRIVED
    elif runs.filled[lane] == runs.times_s.shape[1]:
        runs.reason[lane] = SAMPLES_FULL


@inner
def _take_sample(watched: Watched, point: Point, runs: Runs, lane: int) -> None:
    row = runs.filled[lane]
    runs.filled[lane] += 1
    runs.times_s[lane, row] = runs.clocks[lane].now_s - runs.clocks[lane].disturbed_s
    sample = runs.samples[lane, row]
    for column in range(len(sample)):
        sample[column] = point.z[watched.sampled[column], lane]


@inner
def _near_hz(watched: Watched, work: Work, clock: Any, lane: int) -> float:
    """How far frequency could move in the next step, if that is a long one: at twice its present rate, and by what the
    step's error allows."""
    if not time.may_take_long_steps(clock):
        return 0.0
    steepest = 0.0
    for column in range(watched.columns.load_buses):
        steepest = max(steepest, abs(work.slope[watched.sampled[column], lane]))
    return _UNFORESEEN_HZ + 2 * time.longer_step_s(clock) * steepest * clock.nominal_hz


@inner
def _step_shedding(watched: Watched, runs: Runs, lane: int, began_s: float, near_hz: float) -> tuple[bool, float]:
    """As `step_relays`. But for most of a run no relay is near its threshold, and there may be thousands."""
    clock = runs.clocks[lane]
    relays = runs.shedding[lane][: runs.relays[lane]]
    sample = runs.samples[lane, runs.filled[lane] - 1]
    lowest_pu = np.inf
    for column in range(watched.columns.load_buses):
        lowest_pu = min(lowest_pu, sample[column])
    if lowest_pu * clock.nominal_hz - near_hz > clock.resting_above_hz:
        clock.resting = True
        return False, np.inf
    if clock.resting:
        clock.resting = False
        # While they rested, the relays skipped the last sample, from which they find the moment of a crossing.
        last_sample = runs.samples[lane, runs.filled[lane] - 2]
        step_relays(relays, began_s, began_s, last_sample, clock.nominal_hz, clock.trip_step_s)
    switched, due_s = step_relays(relays, began_s, clock.now_s, sample, clock.nominal_hz, clock.trip_step_s)
    clock.resting_above_hz = resting_above_hz(relays) if due_s == np.inf else np.inf
    return switched, due_s


@inner
def _shed(watched: Watched, point: Point, runs: Runs, lane: int) -> bool:
    """Bring the loads into line with the breakers. Returns whether one has just closed."""
    removed = runs.removed[lane]
    for i in range(len(removed)):
        removed[i] = 0.0
    closed = False
    for i in range(runs.relays[lane]):
        relay = runs.shedding[lane, i]
        block = runs.blocks[lane, i]
        closed |= relay.closed_s == runs.clocks[lane].now_s
        if relay.opened_s < np.inf:
            removed[2 * block.load] += block.demand_share
            removed[2 * block.load + 1] += block.der_share
    for i in range(len(watched.shed_switch)):
        left = max(1 - removed[watched.shed_part[i]], 0.0)
        point.switches[watched.shed_switch[i], lane] = runs.unshed[lane, i] * left
    return closed
