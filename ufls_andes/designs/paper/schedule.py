"""The fast formulation: frequency is linear in the amounts once trip times are known, so the states drop out
and binaries are needed only for the few times at which a relay can pick up."""

from dataclasses import dataclass, fields

import numpy as np

from ufls_andes.designs.limits import Limits
from ufls_andes.designs.paper.problem import CLEARANCE_HZ, VIOLATION_COST, Plan, Problem
from ufls_andes.designs.program import Program
from ufls_andes.model.grid import Array
from ufls_andes.model.response import resample

_SLIP_S = 0.005
# Frequency is taken to stay this near the plan's. The replay that follows does not depend on that.
_NEAR_HZ = 0.15


@dataclass(frozen=True, eq=False)
class Choices:
    """Ways in which relays might fire. Each is a place, a stage, a threshold and when its timer starts."""

    place: Array
    stage: Array
    threshold_hz: Array
    starts_s: Array

    def of(self, relays: Array) -> "Choices":
        """The choices of some relays, marked in a table of place by stage."""
        keep = relays[self.place, self.stage]
        return Choices(self.place[keep], self.stage[keep], self.threshold_hz[keep], self.starts_s[keep])

    @classmethod
    def joined(cls, parts: list["Choices"]) -> "Choices":
        """Without those that all but repeat an earlier one."""
        place, stage, threshold_hz, starts_s = (
            np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)
        )
        keep = np.unique([place, stage, threshold_hz, (starts_s / 0.05).round()], axis=1, return_index=True)[1]
        return cls(place[keep], stage[keep], threshold_hz[keep], starts_s[keep])


def threshold_variables(
    program: Program,
    limits: Limits,
    low_hz: Array,
    high_hz: Array,
    start_hz: Array,
    step_hz: float = 0.0,
    cost_per_hz: float = 0.0,
) -> tuple[float, Array]:
    """Equation 23: θ_s ≤ θ_max and θ_s − θ_s+1 ≥ Δ. Returns the unit in Hz and the variables, which are whole
    steps if there is a step."""
    unit_hz, nudge = (step_hz, 1e-6) if step_hz else (1.0, 0.0)
    low, high = (
        (np.ceil(low_hz / unit_hz - nudge), np.floor(high_hz / unit_hz + nudge)) if step_hz else (low_hz, high_hz)
    )
    theta = program.variables(
        len(low_hz), low, high, cost_per_hz * unit_hz, integer=bool(step_hz), start=start_hz / unit_hz
    )
    fast = theta[: limits.stages, None]
    if limits.stages > 1:
        least_hz, most_hz = limits.spacing_hz
        program.require((unit_hz, fast[:-1]), (-unit_hz, fast[1:]), low=least_hz - 1e-9, high=most_hz + 1e-9)
    return unit_hz, theta


class Schedule:
    """Chooses thresholds, relays and amounts, about a plan. `points` marks, as time by zone, where the
    frequency is to be constrained."""

    def __init__(self, problem: Problem, plan: Plan, choices: Choices, points: Array) -> None:
        self.problem, self.plan, self.choices, self.program = problem, plan, choices, Program()
        limits, self.seen_hz = problem.limits, problem.seen_hz(plan.effect_hz)
        self.opens_s = choices.starts_s + problem.delay_s
        self.most = np.minimum(problem.capacity[choices.place], limits.options.stage_share)
        self.share = self.program.variables(
            len(self.most), high=self.most, cost=limits.weights[1] * problem.cost[choices.place]
        )
        self.miss = self.program.variables(1, cost=VIOLATION_COST)
        self.theta, pick = self._thresholds()
        self._amounts()
        self._peaks(points)
        self._final()
        self._relays(pick)

    def _amounts(self) -> None:
        """Equation 22: a place sheds at most its load, and a stage at most its share of the demand."""
        problem, choices = self.problem, self.choices
        self.program.require((choices.place == np.arange(problem.places)[:, None], self.share), high=problem.capacity)
        stages = np.arange(problem.limits.stages)[:, None]
        self.program.require((choices.stage == stages, self.share), high=problem.limits.options.stage_share)

    def _peaks(self, points: Array) -> None:
        """peak_n ≥ |ω_n[k]|, and lower[k] ≤ ω_n[k] ≤ upper[k] at the load buses."""
        problem, program = self.problem, self.program
        peak = program.variables(len(problem.zone_weight), cost=problem.limits.weights[0] * problem.zone_weight)
        steps, zone = np.nonzero(points)
        planned_hz = self.plan.effect_hz[steps, zone]
        sign = np.where(problem.free_hz[steps, zone] + planned_hz < 0, -1.0, 1.0)
        effect = sign[:, None] * problem.columns(self.choices.place, self.opens_s, problem.times_s[steps], zone)
        program.require((effect, self.share), (-1, peak[zone, None]), high=-sign * problem.free_hz[steps, zone])
        judged = np.minimum(zone, problem.judged - 1)
        room_hz = np.where(sign < 0, *(room[steps, judged] for room in problem.corridor_room_hz))
        near = (zone == judged) & (room_hz - sign * planned_hz < 0.3)
        program.require((effect[near], self.share), (-1, self.miss), high=room_hz[near] - CLEARANCE_HZ)

    def _final(self) -> None:
        """ω_n[K] = above_n − below_n, within the band at the load buses."""
        problem, program, judged = self.problem, self.program, self.problem.judged
        count = len(problem.zone_weight)
        above, below = program.variables((2, count, 1), cost=problem.limits.weights[2] * problem.zone_weight[:, None])
        free_hz = problem.final @ problem.free_hz
        effect = problem.final_columns(self.choices.place, self.opens_s)
        program.require((effect, self.share), (-1, above), (1, below), low=-free_hz, high=-free_hz)
        for side, room_hz in zip((below, above), problem.band_room_hz, strict=True):
            program.require((1, side[:judged]), (-1, self.miss), high=room_hz - CLEARANCE_HZ)

    def _thresholds(self) -> tuple[Array, Array]:
        """Each stage picks one of the thresholds that its choices assume, or stays idle. Returns the variables
        of the thresholds, and of each choice's pick."""
        limits, program, choices = self.problem.limits, self.program, self.choices
        low_hz, high_hz = limits.low_hz, limits.high_hz
        # A slight preference for high thresholds settles those of idle stages.
        _, theta = threshold_variables(program, limits, low_hz, high_hz, self.plan.thresholds_hz, cost_per_hz=-1e-6)
        (stage, level_hz), level = np.unique([choices.stage, choices.threshold_hz], axis=1, return_inverse=True)
        pick = program.variables(len(stage), high=1, integer=True)
        member = stage == np.arange(limits.stages)[:, None]
        program.require((member, pick), high=1)
        program.require((1, theta[:, None]), (member * (low_hz[:, None] - level_hz), pick), low=low_hz)
        program.require((1, theta[:, None]), (member * (high_hz[:, None] - level_hz), pick), high=high_hz)
        program.require(
            (level == np.arange(len(stage))[:, None], self.share), (-limits.options.stage_share, pick[:, None]), high=0
        )
        return theta, pick[level]

    def _relays(self, pick: Array) -> None:
        """Equations 20 and 21 with a timer that resets. If a relay fires by choice c, frequency is under the
        threshold all through c's pickup time, and above it at some instant of every earlier such time."""
        problem, program, choices = self.problem, self.program, self.choices
        needs = [(c, *need) for c in range(len(choices.place)) for need in self._needs(c)]
        which, at_s, side = np.array(needs).reshape(-1, 3).T
        which = which.astype(int)
        place = choices.place[which]
        (point_s, point_place), point = np.unique([at_s, place], axis=1, return_inverse=True)
        hz = program.variables((len(point_s), 1), low=-np.inf)
        effect, free_hz = problem.measured(choices.place, self.opens_s, point_s, point_place.astype(int))
        program.require((effect, self.share), (-1, hz), low=-free_hz, high=-free_hz)
        level_hz = choices.threshold_hz[which] - problem.nominal_hz
        clear_hz = side * level_hz + CLEARANCE_HZ
        fires = program.variables((len(self.share), 1), high=1, integer=True)
        program.require((1, self.share[:, None]), (-self.most[:, None], fires), high=0)
        program.require((1, fires), (-1, pick[:, None]), high=0)
        planned_hz = resample(problem.times_s, self.seen_hz, at_s)[np.arange(len(place)), place]
        big_hz = np.maximum(_NEAR_HZ - side * (planned_hz - level_hz), 0.01)
        program.require((side[:, None], hz[point]), (-big_hz[:, None], fires[which]), low=clear_hz - big_hz)

    def _needs(self, choice: int) -> list[tuple[float, int]]:
        """The times at which frequency must be under (−1) or over (+1) the threshold, if it is near it."""
        problem, start_s = self.problem, self.choices.starts_s[choice]
        times_s, pickup_s = problem.times_s, problem.limits.options.pickup_s
        margin_hz = self.seen_hz[:, self.choices.place[choice]] + problem.nominal_hz - self.choices.threshold_hz[choice]
        # The start may slip a little, so the stretch that is held lies a little late.
        first_s, last_s = start_s + _SLIP_S, start_s + pickup_s + _SLIP_S
        under_s = [first_s, *times_s[(times_s > first_s) & (times_s < last_s)], last_s]
        span = int(np.ceil(pickup_s / problem.step_s - 1e-9))
        guards = {k + int(margin_hz[k : k + span].argmax()) for k in range(int(start_s / problem.step_s) - span)}
        needs = [(t_s, -1) for t_s in under_s] + [(times_s[k], 1) for k in sorted(guards)]
        return [(t_s, side) for t_s, side in needs if side * np.interp(t_s, times_s, margin_hz) < _NEAR_HZ]

    def solve(self, time_limit_s: float, nodes: int) -> tuple[Array, Array] | None:
        """The share of each choice, and the thresholds."""
        values = self.program.solve(time_limit_s, gap=0.002, nodes=nodes).values
        if values is None:
            return None
        return np.where(values[self.share] < 1e-7, 0, values[self.share]), values[self.theta].round(6)
