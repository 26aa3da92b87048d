"""The fast formulation: frequency is linear in the amounts once trip times are known, so the states drop out
and binaries are needed only for the few times at which a relay can pick up."""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from ufls_andes.designs.limits import Limits
from ufls_andes.designs.paper import constraints
from ufls_andes.designs.paper.constraints import Points
from ufls_andes.designs.paper.problem import CLEARANCE_HZ, Problem, Replay
from ufls_andes.designs.paper.rows import Rows
from ufls_andes.designs.solver import dot, solve, values
from ufls_andes.model.grid import Array
from ufls_andes.model.response import resample

_SLIP_S = 0.005
# Frequency is taken to stay this near the candidate's. The replay that follows does not depend on that.
_NEAR_HZ = 0.15
# A limit on frequency that the candidate clears by more than this is left out.
_CLEAR_HZ = 0.3


@dataclass(frozen=True, eq=False)
class Firings:
    """Ways in which relays might fire. Each is a place, a stage, a threshold and when its timer starts."""

    place: Array
    stage: Array
    threshold_hz: Array
    starts_s: Array

    def of(self, relays: Array) -> "Firings":
        """The firings of some relays, marked in a table of place by stage."""
        keep = relays[self.place, self.stage]
        return Firings(self.place[keep], self.stage[keep], self.threshold_hz[keep], self.starts_s[keep])

    @classmethod
    def joined(cls, parts: list["Firings"]) -> "Firings":
        """Without those that all but repeat an earlier one."""
        place, stage, threshold_hz, starts_s = (
            np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)
        )
        keep = np.unique([place, stage, threshold_hz, (starts_s / 0.05).round()], axis=1, return_index=True)[1]
        return cls(place[keep], stage[keep], threshold_hz[keep], starts_s[keep])


def schedule_model(problem: Problem, near: Replay, firings: Firings, marked: Array) -> pyo.ConcreteModel:
    """The MILP that picks thresholds, relays and amounts near a candidate. `marked` says, as time by zone, where
    frequency is to be constrained."""
    limits, place, opens_s = problem.limits, firings.place, firings.starts_s + problem.delay_s
    most = np.minimum(problem.capacity[place], limits.options.stage_share)
    levels, instants = _Levels.of(firings), _Instants.of(problem, near, firings)
    peaks, near_limits = _points(problem, near, marked)

    model = pyo.ConcreteModel("the fast formulation")
    model.threshold_hz = constraints.threshold_range(limits)  # 23a
    model.picked = pyo.Var(range(len(levels.stage)), domain=pyo.Binary)
    model.fires = pyo.Var(range(len(place)), domain=pyo.Binary)
    model.share = pyo.Var(range(len(place)), bounds=lambda _, c: (0, float(most[c])))
    model.measured_hz = pyo.Var(range(len(instants.at_s)))
    model.peak, model.above, model.below = (pyo.Var(range(problem.zones), bounds=(0, None)) for _ in range(3))
    model.miss = pyo.Var(range(1), bounds=(0, None))

    model.threshold_spacing = constraints.threshold_spacing(limits)  # 23b
    model.one_level = one_level(limits, levels).on(model)
    model.threshold_from_level = threshold_at_level(limits, levels, limits.low_hz, 1).on(model)
    model.threshold_up_to_level = threshold_at_level(limits, levels, limits.high_hz, -1).on(model)
    model.sheds_if_picked = sheds_if_picked(limits, levels).on(model)
    model.load_limit = constraints.load_limit(problem, place).on(model)  # 22a
    model.stage_limit = constraints.stage_limit(limits, firings.stage).on(model)
    model.peak_deviation = constraints.peak_deviation(problem, place, opens_s, peaks).on(model)
    model.frequency_limits = constraints.frequency_limits(problem, place, opens_s, near_limits, CLEARANCE_HZ).on(model)
    model.final_deviation = constraints.final_deviation(problem, place, opens_s).on(model)
    model.steady_state_band = constraints.steady_state_band(problem, CLEARANCE_HZ).on(model)
    model.measurement = measurement(problem, place, opens_s, instants).on(model)
    model.sheds_if_fires = sheds_if_fires(most)  # 21a
    model.fires_if_picked = fires_if_picked(levels)
    model.pickup = pickup(problem, near, firings, instants)  # 20

    cost = sum(dot(cost, model.component(name)) for name, cost in constraints.costs(problem, place).items())  # 19
    # A slight preference for high thresholds settles those of idle stages.
    model.objective = pyo.Objective(expr=cost - 1e-6 * sum(model.threshold_hz.values()))
    return model


def solve_schedule(model: pyo.ConcreteModel, time_limit_s: float, nodes: int) -> tuple[Array, Array] | None:
    """The share of each firing, and the thresholds."""
    if not solve(model, time_limit_s, gap=0.002, nodes=nodes).found:
        return None
    shares = values(model.share)
    return np.where(shares < 1e-7, 0, shares), values(model.threshold_hz).round(6)


class _Levels(NamedTuple):
    """The thresholds on offer, each for one stage."""

    stage: Array
    hz: Array
    of_firing: Array

    @classmethod
    def of(cls, firings: Firings) -> "_Levels":
        (stage, hz), level = np.unique([firings.stage, firings.threshold_hz], axis=1, return_inverse=True)
        return cls(stage, hz, level)

    def by_stage(self, limits: Limits) -> Array:
        return self.stage == np.arange(limits.stages)[:, None]


class _Instants(NamedTuple):
    """When, and at which place, a relay's frequency decides whether it fires as a firing says."""

    at_s: Array
    place: Array
    conditions: list[tuple[int, int, int]]
    """A firing, an instant, and whether frequency must then be under (−1) or over (+1) the threshold."""

    @classmethod
    def of(cls, problem: Problem, near: Replay, firings: Firings) -> "_Instants":
        seen_hz = problem.seen_hz(near.effect_hz)[:, firings.place]
        margins_hz = (seen_hz + problem.nominal_hz - firings.threshold_hz).T
        found = [(c, *each) for c, hz in enumerate(margins_hz) for each in _decisive(problem, firings.starts_s[c], hz)]
        firing, at_s, side = np.array(found).reshape(-1, 3).T
        (at_s, place), instant = np.unique([at_s, firings.place[firing.astype(int)]], axis=1, return_inverse=True)
        conditions = [(int(c), int(i), int(sign)) for c, i, sign in zip(firing, instant, side, strict=True)]
        return cls(at_s, place.astype(int), conditions)


def _decisive(problem: Problem, start_s: float, margin_hz: Array) -> list[tuple[float, int]]:
    """For a timer to run from `start_s`, when frequency must be under (−1) or over (+1) the threshold, if near it."""
    times_s, pickup_s = problem.times_s, problem.limits.options.pickup_s
    # The start may slip a little, so the stretch that is held lies a little late.
    under_s = problem.pickup_times_s(start_s + _SLIP_S)
    span = int(np.ceil(pickup_s / problem.step_s - 1e-9))
    resets = {k + int(margin_hz[k : k + span].argmax()) for k in range(int(start_s / problem.step_s) - span)}
    needs = [(t_s, -1) for t_s in under_s] + [(times_s[k], 1) for k in sorted(resets)]
    return [(t_s, side) for t_s, side in needs if side * np.interp(t_s, times_s, margin_hz) < _NEAR_HZ]


def _points(problem: Problem, near: Replay, marked: Array) -> tuple[Points, Points]:
    """The marked points, each on the side of nominal where the candidate has it; and those close to a limit."""
    step, zone = np.nonzero(marked)
    effect_hz = near.effect_hz[step, zone]
    sign = np.where(problem.free_hz[step, zone] + effect_hz < 0, -1.0, 1.0)
    close = zone < problem.judged
    close[close] = problem.room_hz(step[close], zone[close], sign[close]) - (sign * effect_hz)[close] < _CLEAR_HZ
    return Points(step, zone, sign), Points(step[close], zone[close], sign[close])


def one_level(limits: Limits, levels: _Levels) -> Rows:
    """Each stage picks one of the thresholds on offer, or stays idle."""
    return Rows({"picked": levels.by_stage(limits)}, high=1)


def threshold_at_level(limits: Limits, levels: _Levels, idle_hz: Array, side: int) -> Rows:
    """A stage's threshold is at least (side +1) or at most (−1) the level that it picks, or `idle_hz` if none."""
    terms = {"threshold_hz": np.eye(limits.stages), "picked": levels.by_stage(limits) * (idle_hz[:, None] - levels.hz)}
    return Rows(terms, low=idle_hz) if side > 0 else Rows(terms, high=idle_hz)


def sheds_if_picked(limits: Limits, levels: _Levels) -> Rows:
    """The firings at a level shed nothing unless it is picked. Whole numbers imply this; it tightens the relaxation."""
    each = np.eye(len(levels.stage))
    return Rows({"share": each[:, levels.of_firing], "picked": -limits.options.stage_share * each}, high=0)


def measurement(problem: Problem, place: Array, opens_s: Array, instants: _Instants) -> Rows:
    """What the relays measure: the free response plus the effect of each opening."""
    effect, free_hz = problem.measured(place, opens_s, instants.at_s, instants.place)
    return Rows({"share": effect, "measured_hz": -np.eye(len(free_hz))}, -free_hz, -free_hz)


def sheds_if_fires(most: Array) -> pyo.Constraint:
    """Equation 21a, with one binary for a whole pickup time: share_c ≤ P̄ fires_c."""
    return pyo.Constraint(range(len(most)), rule=lambda m, c: m.share[c] - float(most[c]) * m.fires[c] <= 0)


def fires_if_picked(levels: _Levels) -> pyo.Constraint:
    level = levels.of_firing.tolist()
    return pyo.Constraint(range(len(level)), rule=lambda m, c: m.fires[c] - m.picked[level[c]] <= 0)


def pickup(problem: Problem, near: Replay, firings: Firings, instants: _Instants) -> pyo.Constraint:
    """Equation 20, with a timer that resets. If a relay fires by firing c, frequency is under the threshold all
    through c's pickup time, and over it at some instant of every earlier such time."""
    near_hz = resample(problem.times_s, problem.seen_hz(near.effect_hz), instants.at_s)

    def rule(m: pyo.ConcreteModel, number: int) -> object:
        c, i, side = instants.conditions[number]
        level_hz = float(firings.threshold_hz[c]) - problem.nominal_hz
        big_hz = max(_NEAR_HZ - side * (float(near_hz[i, instants.place[i]]) - level_hz), 0.01)
        return side * m.measured_hz[i] - big_hz * m.fires[c] >= side * level_hz + CLEARANCE_HZ - big_hz

    return pyo.Constraint(range(len(instants.conditions)), rule=rule)
