"""The fast formulation: frequency is linear in the amounts once trip times are known, so the states drop out
and binaries are needed only for the few times at which a relay can pick up."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ufls_andes.grid import Array
from ufls_andes.optimize.limits import Limits
from ufls_andes.optimize.problem import VIOLATION_COST, Plan, Problem
from ufls_andes.optimize.program import Program

# How clearly frequency must lie on its side of a threshold, and inside a limit.
CLEARANCE_HZ = 0.0005
_NEAR_PEAK_HZ = 0.06
_SLIP_S = 0.005


# Whether to assume that every choice fires, to hold the frequency to that, or to choose among them.
Mode = Literal["assume", "hold", "choose"]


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


def threshold_variables(
    program: Program, limits: Limits, low_hz: Array, high_hz: Array, start_hz: Array, step_hz: float = 0.0
) -> tuple[float, Array]:
    """Equation 23: θ_s ≤ θ_max and θ_s − θ_s+1 ≥ Δ. Returns the unit in Hz and the variables, which are whole
    steps if there is a step."""
    unit_hz, nudge = (step_hz, 1e-6) if step_hz else (1.0, 0.0)
    low, high = (
        (np.ceil(low_hz / unit_hz - nudge), np.floor(high_hz / unit_hz + nudge)) if step_hz else (low_hz, high_hz)
    )
    theta = program.variables(len(low_hz), low, high, integer=bool(step_hz), start=start_hz / unit_hz)
    fast = theta[: limits.stages, None]
    if limits.stages > 1:
        least_hz, most_hz = limits.spacing_hz
        program.require((unit_hz, fast[:-1]), (-unit_hz, fast[1:]), low=least_hz - 1e-9, high=most_hz + 1e-9)
    return unit_hz, theta


class Schedule:
    """Amounts and thresholds for given choices, about the plan whose trace picks the points that matter."""

    def __init__(
        self, problem: Problem, plan: Plan, choices: Choices, points: Array, mode: Mode, clearance_hz: float
    ) -> None:
        self.clearance_hz = clearance_hz
        self.problem, self.plan, self.choices, self.program = problem, plan, choices, Program()
        limits = problem.limits
        self.opens_s = choices.starts_s + problem.delay_s
        self.most = np.minimum(problem.capacity[choices.place], limits.options.stage_share)
        self.share = self.program.variables(
            len(self.most), high=self.most, cost=limits.weights[1] * problem.cost[choices.place]
        )
        self.miss = self.program.variables(1, cost=VIOLATION_COST)
        self.theta, pick = self._thresholds() if mode == "choose" else (None, None)
        self._amounts()
        self._peaks(points)
        self._final()
        if mode != "assume":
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
        sign = np.where(self.plan.deviation_hz[steps, zone] < 0, -1.0, 1.0)
        effect = sign[:, None] * problem.columns(self.choices.place, self.opens_s, problem.times_s[steps], zone)
        free_hz = sign * problem.free_hz[steps, zone]
        program.require((effect, self.share), (-1, peak[zone, None]), high=-free_hz)
        limit_hz = np.where(sign < 0, -problem.lower_hz[steps], problem.upper_hz[steps])
        near = (zone < problem.judged) & (np.abs(self.plan.deviation_hz[steps, zone]) > limit_hz - 0.3)
        program.require((effect[near], self.share), (-1, self.miss), high=(limit_hz - free_hz - CLEARANCE_HZ)[near])

    def _final(self) -> None:
        """ω_n[K] = above_n − below_n, within the band at the load buses."""
        problem, program, judged = self.problem, self.program, self.problem.judged
        count = len(problem.zone_weight)
        above, below = program.variables((2, count, 1), cost=problem.limits.weights[2] * problem.zone_weight[:, None])
        free_hz = problem.final @ problem.free_hz
        effect = problem.final_columns(self.choices.place, self.opens_s)
        program.require((effect, self.share), (-1, above), (1, below), low=-free_hz, high=-free_hz)
        for side, limit_hz in ((below, -problem.band_hz[0]), (above, problem.band_hz[1])):
            program.require((1, side[:judged]), (-1, self.miss), high=limit_hz - CLEARANCE_HZ)

    def _thresholds(self) -> tuple[Array, Array]:
        """Each stage picks one of the thresholds that its choices assume. Returns the variables of the
        thresholds, and of each choice's pick."""
        limits, program, choices = self.problem.limits, self.program, self.choices
        _, theta = threshold_variables(program, limits, limits.low_hz, limits.high_hz, self.plan.thresholds_hz)
        (stage, level_hz), level = np.unique([choices.stage, choices.threshold_hz], axis=1, return_inverse=True)
        # A slight preference for high thresholds settles those of idle stages.
        pick = program.variables(len(stage), high=1, cost=1e-4 * (limits.high_hz[0] - level_hz), integer=True)
        used = np.unique(choices.stage)
        member = stage == used[:, None]
        program.require((member, pick), low=1, high=1)
        program.require(
            (member * (level_hz - limits.high_hz[0]), pick),
            (-1, theta[used, None]),
            low=-limits.high_hz[0],
            high=-limits.high_hz[0],
        )
        program.require(
            (level == np.arange(len(stage))[:, None], self.share), (-limits.options.stage_share, pick[:, None]), high=0
        )
        return theta, pick[level]

    def _relays(self, pick: Array | None) -> None:
        """Equations 20 and 21 with a timer that resets. If a relay fires by choice c, frequency is under the
        threshold all through c's pickup time, and above it at some instant of every earlier such time."""
        problem, program, choices = self.problem, self.program, self.choices
        needs = [(c, *need) for c in range(len(choices.place)) for need in self._needs(c)]
        which, at_s, side = np.array(needs).reshape(-1, 3).T
        which = which.astype(int)
        zone = problem.zone[choices.place[which]]
        (point_s, point_zone), point = np.unique([at_s, zone], axis=1, return_inverse=True)
        point_zone = point_zone.astype(int)
        hz = program.variables((len(point_s), 1), low=-np.inf)
        free_hz = problem.at(problem.free_hz, point_s, point_zone)
        # The relay sees a straight line between two samples.
        before_s = np.floor(point_s / problem.step_s) * problem.step_s
        part = (point_s - before_s)[:, None] / problem.step_s
        effect = (1 - part) * problem.columns(choices.place, self.opens_s, before_s, point_zone)
        effect += part * problem.columns(choices.place, self.opens_s, before_s + problem.step_s, point_zone)
        program.require((effect, self.share), (-1, hz), low=-free_hz, high=-free_hz)
        level_hz = choices.threshold_hz[which] - problem.nominal_hz
        clear_hz = side * level_hz + self.clearance_hz
        if pick is None:
            slack_hz = program.variables((len(side), 1), cost=2.0)
            program.require((side[:, None], hz[point]), (1, slack_hz), low=clear_hz)
            return
        fires = program.variables((len(self.share), 1), high=1, integer=True)
        program.require((1, self.share[:, None]), (-self.most[:, None], fires), high=0)
        program.require((1, fires), (-1, pick[:, None]), high=0)
        # Frequency is taken to stay near the plan's; the replay that follows does not depend on that.
        big_hz = np.maximum(0.2 - side * (problem.at(self.plan.deviation_hz, at_s, zone) - level_hz), 0.01)
        program.require((side[:, None], hz[point]), (-big_hz[:, None], fires[which]), low=clear_hz - big_hz)

    def _needs(self, choice: int) -> list[tuple[float, int]]:
        """The times at which frequency must be under (−1) or over (+1) the threshold, if it is near it."""
        problem, start_s = self.problem, self.choices.starts_s[choice]
        times_s, pickup_s = problem.times_s, problem.limits.options.pickup_s
        margin_hz = self.plan.deviation_hz[:, problem.zone[self.choices.place[choice]]] + problem.nominal_hz
        margin_hz -= self.choices.threshold_hz[choice]
        # The start may slip a little, so the stretch that is held lies a little late.
        first_s, last_s = start_s + _SLIP_S, start_s + pickup_s + _SLIP_S
        under_s = [first_s, *times_s[(times_s > first_s) & (times_s < last_s)], last_s]
        span = int(np.ceil(pickup_s / problem.step_s - 1e-9))
        guards = {k + int(margin_hz[k : k + span].argmax()) for k in range(int(start_s / problem.step_s) - span)}
        needs = [(t_s, -1) for t_s in under_s] + [(times_s[k], 1) for k in sorted(guards)]
        return [(t_s, side) for t_s, side in needs if side * np.interp(t_s, times_s, margin_hz) < 0.2]

    def solve(self, time_limit_s: float, nodes: int | None = None) -> tuple[Array | None, Array, bool]:
        """The share of each choice, the thresholds, and whether the solver ran out of time."""
        solution = self.program.solve(time_limit_s, gap=0.002, nodes=nodes)
        if solution.values is None:
            return None, self.plan.thresholds_hz, solution.timed_out
        shares = solution.values[self.share]
        thresholds_hz = self.plan.thresholds_hz if self.theta is None else solution.values[self.theta].round(4)
        return np.where(shares < 1e-7, 0, shares), thresholds_hz, solution.timed_out


def telling_points(problem: Problem, plan: Plan) -> Array:
    """Time by zone: where this plan's trace is near its peak, or nearest to a limit."""
    size_hz = np.abs(plan.deviation_hz)
    size_hz[: problem.first_step] = 0
    turning = (size_hz >= np.roll(size_hz, 1, axis=0)) & (size_hz >= np.roll(size_hz, -1, axis=0))
    points = (
        turning
        & (size_hz >= size_hz.max(axis=0) - 3 * _NEAR_PEAK_HZ)
        & (size_hz >= np.sort(size_hz * turning, axis=0)[-3])
    )
    points |= (size_hz >= size_hz.max(axis=0) - _NEAR_PEAK_HZ) & (size_hz >= np.sort(size_hz, axis=0)[-2])
    for miss_hz in problem.misses_hz(plan.deviation_hz).values():
        if miss_hz.ndim == 2 and miss_hz.max() > -0.1:
            points[problem.first_step + miss_hz.argmax(axis=0), np.arange(problem.judged)] = True
    return points
