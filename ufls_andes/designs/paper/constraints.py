"""The constraints that the formulations share. Those of one formulation alone are in its own file.

`share` is what each opening of a breaker sheds, of the island's demand. Once the openings' times are known,
frequency is `ω = free + Σ share · step response`, which takes the place of equation 18. `peak`, `above` and `below`
are each zone's largest deviation and its final one, and `miss` is how far a limit on frequency is broken, all in Hz.
"""

from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from ufls_andes.designs.limits import Limits
from ufls_andes.designs.paper.problem import VIOLATION_COST, Problem
from ufls_andes.designs.paper.rows import Rows
from ufls_andes.model.grid import Array


class Points(NamedTuple):
    """Where frequency is constrained: from below if `sign` is −1, and from above if it is +1."""

    step: Array
    zone: Array
    sign: Array


def threshold_range(limits: Limits) -> pyo.Var:
    """Equation 23a, as the bounds of each stage's threshold in Hz: θ_s ≤ θ_max."""
    return pyo.Var(range(limits.stages), bounds=lambda _, s: (float(limits.low_hz[s]), float(limits.high_hz[s])))


def threshold_spacing(limits: Limits) -> pyo.Constraint:
    """Equation 23b: θ_s − θ_s+1 ≥ Δ."""
    least_hz, most_hz = limits.spacing_hz
    return pyo.Constraint(
        range(limits.stages - 1),
        rule=lambda m, s: (least_hz - 1e-9, m.threshold_hz[s] - m.threshold_hz[s + 1], most_hz + 1e-9),
    )


def load_limit(problem: Problem, place: Array) -> Rows:
    """Equation 22a: a place sheds at most its load."""
    return Rows({"share": place == np.arange(problem.places)[:, None]}, high=problem.capacity)


def stage_limit(limits: Limits, stage: Array) -> Rows:
    """Section IV: a stage sheds at most its share of the demand."""
    return Rows({"share": stage == np.arange(limits.stages)[:, None]}, high=limits.options.stage_share)


def _signed_effect(problem: Problem, place: Array, opens_s: Array, points: Points) -> Array:
    return points.sign[:, None] * problem.columns(place, opens_s, problem.times_s[points.step], points.zone)


def peak_deviation(problem: Problem, place: Array, opens_s: Array, points: Points) -> Rows:
    """±ω_n[k] ≤ peak_n, which makes the first term of equation 19 linear."""
    return Rows(
        {"share": _signed_effect(problem, place, opens_s, points), "peak": -np.eye(problem.zones)[points.zone]},
        high=-points.sign * problem.free_hz[points.step, points.zone],
    )


def final_deviation(problem: Problem, place: Array, opens_s: Array) -> Rows:
    """ω_n[K] = above_n − below_n, which makes the last term of equation 19 linear."""
    each, free_hz = np.eye(problem.zones), problem.final @ problem.free_hz
    return Rows({"share": problem.final_columns(place, opens_s), "above": -each, "below": each}, -free_hz, -free_hz)


def frequency_limits(problem: Problem, place: Array, opens_s: Array, points: Points, clearance_hz: float) -> Rows:
    """Section IV: lower[k] − miss ≤ ω_n[k] ≤ upper[k] + miss at the load buses."""
    return Rows(
        {"share": _signed_effect(problem, place, opens_s, points), "miss": -np.ones((len(points.step), 1))},
        high=problem.room_hz(*points) - clearance_hz,
    )


def steady_state_band(problem: Problem, clearance_hz: float) -> Rows:
    """Section IV: ω_n[K] lies within the band at the load buses, but for the miss."""
    each = np.eye(problem.judged, problem.zones)
    sides = np.vstack([-each, each])
    return Rows(
        {"above": sides, "below": -sides, "miss": -np.ones((len(sides), 1))},
        high=np.concatenate(problem.band_room_hz) - clearance_hz,
    )


def costs(problem: Problem, place: Array) -> dict[str, Array]:
    """Equation 19 as the cost of each variable, with the miss of the limits."""
    objective, weight = problem.limits.weighted_sum, problem.zone_weight
    return {
        "share": objective(0, problem.cost[place], 0),
        "peak": objective(weight, 0, 0),
        "above": objective(0, 0, weight),
        "below": objective(0, 0, weight),
        "miss": np.array([VIOLATION_COST]),
    }
