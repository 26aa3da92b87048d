"""The best settings for one scenario on the paper's model: its "Ideal" scheme."""

import time
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from ufls_andes.grid import Array, Grid
from ufls_andes.linear.predictor import Predictor
from ufls_andes.optimize.bound import lower_bound
from ufls_andes.optimize.limits import Limits
from ufls_andes.optimize.problem import Plan, Problem
from ufls_andes.optimize.schedule import CLEARANCE_HZ, Choices, Mode, Schedule, telling_points
from ufls_andes.response import resample
from ufls_andes.scheme import Relay, Scheme

# The gap at which the search stops after each of its MILPs.
_ENOUGH_GAP = (0.025, 0.10, 0.10, 1.0)
_LP_ROUNDS = 3
_MILP_NODES = 20
_LEVELS_HZ = np.array([0.1, 0.04, 0.0, -0.03, -0.07, -0.15])


@dataclass(frozen=True, eq=False)
class Ideal:
    scheme: Scheme
    objective: float
    bound: float
    timed_out: bool
    seconds: float
    obstacle: str = ""

    @property
    def gap(self) -> float:
        """How far the objective may lie above the best possible, as a share of it."""
        return max(1 - self.bound / self.objective, 0.0) if self.objective > 0 else 0.0


class _Search:
    """Solves programmes about one plan after another, and keeps the best replay."""

    def __init__(self, problem: Problem, start: Plan) -> None:
        self.problem, self.best, self.timed_out = problem, start, False
        self.points = telling_points(problem, start)
        self.clearance_hz = CLEARANCE_HZ
        self.deadline = time.monotonic() + problem.limits.options.time_limit_s

    @property
    def time_left_s(self) -> float:
        return max(self.deadline - time.monotonic(), 0.0)

    def _solve(self, plan: Plan, choices: Choices, mode: Mode) -> tuple[Array, Array] | None:
        """Shares as place by stage, and thresholds."""
        if not len(choices.place):
            return None
        schedule = Schedule(self.problem, plan, choices, self.points, mode, self.clearance_hz)
        shares, thresholds_hz, timed_out = schedule.solve(self.time_left_s, _MILP_NODES)
        self.timed_out |= timed_out
        if shares is None:
            return None
        table = np.zeros_like(plan.shares)
        np.add.at(table, (choices.place, choices.stage), shares)
        return table, thresholds_hz

    def _replay(self, shares: Array, thresholds_hz: Array) -> Plan:
        plan = self.problem.replay(thresholds_hz, shares)
        self.points |= telling_points(self.problem, plan)
        if plan.score < self.best.score:
            self.best = plan
        return plan

    def relax(self, plan: Plan) -> Plan:
        """The best amounts if every relay kept the time that it has in `plan`."""
        found = self._solve(plan, _choices(self.problem, plan, np.zeros(1)), "assume")
        return plan if found is None else self._replay(*found)

    def settle(self, plan: Plan, armed: Array) -> Plan:
        """Solve for the armed relays' amounts at their replayed times, replay, and repeat until both agree."""
        for _ in range(_LP_ROUNDS):
            choices = _choices(self.problem, plan, np.zeros(1))
            if (found := self._solve(plan, choices.of(armed), "hold")) is None:
                break
            before, plan, armed = plan, self._replay(*found), found[0] > 0
            if np.allclose(plan.opens_s[armed], before.opens_s[armed], rtol=0, atol=0.01) and plan.shares[armed].all():
                break
        return plan

    def choose(self, plan: Plan) -> Plan:
        """The MILP that picks each stage's threshold and relays, and with them the trip times."""
        choices = _choices(self.problem, plan, _LEVELS_HZ)
        # Its relaxation shows which relays are worth a binary. Add the largest in use, and the soonest.
        if (found := self._solve(plan, choices, "assume")) is None:
            return plan
        worth = (found[0] > 0) | (plan.shares > np.sort(plan.shares, axis=None)[-13:][0])
        for stage in range(self.problem.limits.stages):
            rows = np.flatnonzero(choices.stage == stage)
            soonest = dict.fromkeys(choices.place[rows[np.argsort(choices.starts_s[rows], kind="stable")]])
            worth[list(soonest)[:2], stage] = True
        if (found := self._solve(plan, choices.of(worth), "choose")) is None:
            return plan
        return self.settle(self._replay(*found), found[0] > 0)


def _choices(problem: Problem, plan: Plan, offsets_hz: Array) -> Choices:
    """For thresholds near the plan's, when each relay would start on the plan's trace. One that would just
    fail to is offered its lowest stretch, since other amounts might deepen it."""
    limits = problem.limits
    levels_hz = np.clip(plan.thresholds_hz[:, None] + offsets_hz, limits.low_hz[:, None], limits.high_hz[:, None])
    stage, level_hz = np.unique(
        [np.repeat(np.arange(limits.stages), len(offsets_hz)), levels_hz.ravel().round(4)], axis=1
    )
    starts_s = problem.opens_on(plan.deviation_hz, level_hz) - problem.delay_s
    fine_s = np.arange(0, problem.times_s[-1], problem.step_s / 4)
    span = round(4 * limits.options.pickup_s / problem.step_s) + 1
    fine_hz = resample(problem.times_s, plan.deviation_hz[:, problem.zone], fine_s) + problem.nominal_hz
    held_hz = maximum_filter1d(fine_hz, span, axis=0, origin=-(span // 2))
    nearly = np.isinf(starts_s) & (held_hz.min(axis=0)[:, None] < level_hz + 0.15)
    starts_s = np.where(nearly, fine_s[held_hz.argmin(axis=0), None], starts_s)
    place, level = np.nonzero(starts_s + problem.delay_s < problem.times_s[-1])
    return Choices(place, stage[level].astype(int), level_hz[level], starts_s[place, level])


def _even_plan(problem: Problem, stage_share: float) -> Plan:
    total = max(problem.capacity.sum(), 1e-12)
    share = min(stage_share / total, 1 / problem.limits.stages)
    return problem.replay(problem.limits.high_hz, np.outer(problem.capacity * share, np.ones(problem.limits.stages)))


def design_ideal(name: str, grid: Grid, predictor: Predictor, limits: Limits, warm: Scheme | None = None) -> Ideal:
    began = time.perf_counter()
    problem = Problem(predictor, limits)
    start = _even_plan(problem, 0.7 * limits.options.stage_share) if warm is None else plan_of(warm, problem, grid)
    search = _Search(problem, start)
    plan = search.relax(start) if warm is None else search.settle(start, start.shares > 0)
    bound = lower_bound(problem, plan.deviation_hz, search.time_left_s)
    for attempt, enough in enumerate(_ENOUGH_GAP if np.isfinite(bound) else ()):
        if attempt >= 2:
            # A relay that the solver counted on has just failed to fire. Start again with wider clearances,
            # and with light early stages, which let the frequency reach the later ones.
            search.clearance_hz = 0.005 * attempt
            plan = _even_plan(problem, 0.5 * limits.options.stage_share) if attempt == 2 else search.best
        plan = search.choose(plan)
        if bound >= (1 - enough) * search.best.score:
            break
    obstacle = obstacle_of(name, problem, search.best, proven=not np.isfinite(bound), timed_out=search.timed_out)
    scheme = scheme_of(f"ideal-{name}", problem, search.best, grid)
    return Ideal(scheme, search.best.objective, bound, search.timed_out, time.perf_counter() - began, obstacle)


def obstacle_of(name: str, problem: Problem, plan: Plan, proven: bool, timed_out: bool) -> str:
    if plan.violation_hz > 1e-6:
        limit, miss_hz = max(problem.misses_hz(plan.deviation_hz).items(), key=lambda item: item[1].max())
        options = problem.limits.options
        claim = "no settings can keep" if proven else "no settings were found that keep"
        return (
            f"scenario '{name}': {claim} the {limit} in the linear model"
            f"{' before the time limit' if timed_out else ''}; the best miss it by {miss_hz.max():.3f} Hz with "
            f"{problem.limits.stages} stages of up to {options.stage_share:.1%} of the demand"
        )
    return ""


def scheme_of(name: str, problem: Problem, plan: Plan, grid: Grid) -> Scheme:
    options = problem.limits.options
    # Rounding down keeps every limit on amounts.
    fractions = np.floor(plan.shares / problem.capacity[:, None] * 1e7) / 1e7
    relays = (
        Relay(
            grid.loads[load].idx,
            float(hz),
            float(fractions[place, s]),
            options.pickup_s,
            options.breaker_s,
            str(s + 1),
            block_pu=options.block_pu,
        )
        for s, hz in enumerate(plan.thresholds_hz)
        for load, place in zip(problem.loads, problem.place, strict=True)
        if fractions[place, s] > 0
    )
    return Scheme(name, tuple(relays))


def plan_of(scheme: Scheme, problem: Problem, grid: Grid) -> Plan:
    """An ideal scheme of another operating point, cut to this one's limits."""
    limits, layout = problem.limits, problem.predictor.layout
    place = dict(zip(problem.loads.tolist(), problem.place.tolist(), strict=True))
    thresholds_hz, shares = limits.high_hz.copy(), np.zeros((problem.places, limits.stages))
    for relay in scheme.relays:
        load, stage = grid.load_index[relay.load], int(relay.stage) - 1
        thresholds_hz[stage] = relay.threshold_hz
        if load in place:
            shares[place[load], stage] += relay.fraction * layout.gross_mw[load] / layout.demand_mw
    for s in range(1, limits.stages):
        thresholds_hz[s] = min(thresholds_hz[s], thresholds_hz[s - 1] - limits.spacing_hz[0])
    shares /= np.maximum(shares.sum(axis=0) / limits.options.stage_share, 1)
    return problem.replay(thresholds_hz.round(4), shares)
