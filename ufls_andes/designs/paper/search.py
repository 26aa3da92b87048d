"""The fast route: small programmes about one candidate after another, each checked by a replay."""

import time
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from ufls_andes.designs.paper.amounts import Amounts, RowBounds
from ufls_andes.designs.paper.constraints import stage_limit
from ufls_andes.designs.paper.problem import CLEARANCE_HZ, Problem, Replay
from ufls_andes.designs.paper.rows import Rows
from ufls_andes.designs.paper.schedule import Firings, schedule_model, solve_schedule
from ufls_andes.model.grid import Array
from ufls_andes.model.response import resample

# Searches stop on these counts, so that their results repeat.
_DIVE_NODES, _POLISH_NODES, _POLISH_ROUNDS, _MILP_NODES = 500, 24, 4, 10
# The thresholds that the MILP may choose, about the candidate's.
_LEVELS_HZ = np.array([0.1, 0.04, 0.0, -0.03, -0.07, -0.15])
# A relay that misses its threshold by less than this might fire under other amounts.
_NEARLY_HZ = 0.12
# A relay that opens within this of the time that a programme assumed has done as it should.
_ON_TIME_S = 0.06
_WORTH_HAVING = 0.001


class _Node(NamedTuple):
    bound: float
    rows: RowBounds
    held: frozenset[int]
    """The firings that `rows` make fire."""
    barred: frozenset[int]


class IdealSearch:
    """Keeps the best replay. It starts with that of shedding nothing."""

    def __init__(self, problem: Problem) -> None:
        self.problem, limits = problem, problem.limits
        self.best = problem.replay(limits.high_hz, np.zeros((problem.places, limits.stages)))
        self._deadline = time.monotonic() + limits.options.time_limit_s

    @property
    def time_left_s(self) -> float:
        return max(self._deadline - time.monotonic(), 0.0)

    def replay(self, thresholds_hz: Array, shares: Array) -> Replay:
        candidate = self.problem.replay(thresholds_hz, shares)
        if candidate.score < self.best.score:
            self.best = candidate
        return candidate

    def explore(self) -> None:
        """Relays and amounts for the highest thresholds.

        Full early stages can stop the fall before it reaches the later ones, and light ones let it. So the trip
        times on offer are those that evenly spread stages of several sizes would meet.
        """
        problem, limits = self.problem, self.problem.limits
        full = min(limits.options.stage_share / max(problem.capacity.sum(), 1e-12), 1 / limits.stages)
        even = np.outer(problem.capacity * full, np.ones(limits.stages))
        candidates = [self.replay(limits.high_hz, fill * even) for fill in (1.0, 0.7, 0.4)]
        self._dive(candidates[0], Firings.joined([self._firings(candidate) for candidate in candidates]), _DIVE_NODES)
        self.polish(self.best)

    def polish(self, candidate: Replay) -> None:
        """Solve for the amounts at the replayed trip times, replay, and repeat while that helps."""
        for _ in range(_POLISH_ROUNDS):
            before = self.best.score
            self._dive(candidate, self._firings(candidate), _POLISH_NODES)
            if self.best.score > (1 - _WORTH_HAVING) * before and candidate.score <= before:
                return
            candidate = self.best

    def choose(self) -> None:
        """The MILP that picks each stage's threshold and relays, and with them the trip times."""
        candidate, problem = self.best, self.problem
        firings = self._firings(candidate, _LEVELS_HZ)
        if not (len(firings.place) and self.time_left_s):
            return
        # Its relaxation shows which relays are worth a binary, and which points of the traces matter.
        relaxed = self._amounts(candidate, firings)
        relaxed.solve()
        worth = self._table(firings, relaxed.shares) + candidate.shares
        worth = worth > np.sort(np.append(worth, 0))[-4 * problem.limits.stages - 1 :][0]
        if not worth.any():
            return
        model = schedule_model(problem, candidate, firings.of(worth), relaxed.points)
        if (found := solve_schedule(model, self.time_left_s, _MILP_NODES)) is not None:
            shares, thresholds_hz = found
            self.polish(self.replay(thresholds_hz, self._table(firings.of(worth), shares)))

    def _table(self, firings: Firings, shares: Array) -> Array:
        table = np.zeros_like(self.best.shares)
        np.add.at(table, (firings.place, firings.stage), shares)
        return table

    def _amounts(self, candidate: Replay, firings: Firings) -> Amounts:
        problem, limits = self.problem, self.problem.limits
        amounts = Amounts(problem, firings.place, firings.starts_s + problem.delay_s, self.time_left_s, strict=False)
        amounts.lp.add(stage_limit(limits, firings.stage))
        amounts.add_violated(candidate.effect_hz)
        return amounts

    def _dive(self, candidate: Replay, firings: Firings, nodes: int) -> None:
        """Branch and bound at the candidate's thresholds. Where the amounts count on a relay that would not fire in
        time, either the frequency is held under its threshold, or it gets no load."""
        if not len(firings.place):
            return
        problem, amounts, cutoff = self.problem, self._amounts(candidate, firings), self.best.score
        waiting = [_Node(0.0, (), frozenset(), frozenset())]
        for left in range(nodes, 0, -1):
            waiting = [node for node in waiting if node.bound < (1 - _WORTH_HAVING) * cutoff]
            if not (waiting and self.time_left_s):
                return
            # The most promising first; towards the end the newest, to arrive at some settings.
            node = min(reversed(waiting), key=lambda node: node.bound) if left > nodes // 4 else waiting[-1]
            waiting.remove(node)
            amounts.restrict(node.rows, node.barred)
            if (value := amounts.solve((1 - _WORTH_HAVING) * cutoff)) >= (1 - _WORTH_HAVING) * cutoff:
                continue
            used = np.flatnonzero(amounts.shares)
            margin_hz = problem.seen_hz(amounts.effect_hz)[:, firings.place[used]] + problem.nominal_hz
            margin_hz -= firings.threshold_hz[used]
            late_s = problem.opens_s(margin_hz) - amounts.opens_s[used]
            wrong = (np.abs(late_s) > _ON_TIME_S) & ~np.isin(used, list(node.held))
            if not wrong.any():
                if self.replay(candidate.thresholds_hz, self._table(firings, amounts.shares)) is self.best:
                    cutoff = min(value, self.best.score)
                continue
            worst = int(np.argmax(wrong * amounts.shares[used]))
            firing = int(used[worst])
            waiting.append(_Node(value, node.rows, node.held, node.barred | {firing}))
            if late_s[worst] > 0:
                rows = amounts.optional(self._under(amounts, firings, firing, margin_hz[:, worst]))
                waiting.append(_Node(value, node.rows + rows, node.held | {firing}, node.barred))

    def _under(self, amounts: Amounts, firings: Firings, firing: int, margin_hz: Array) -> Rows:
        """Rows that keep a relay under its threshold for the pickup time, over the stretch near its start that
        is now the lowest."""
        problem, times_s, place = self.problem, self.problem.times_s, firings.place[firing]
        stretches = map(problem.pickup_times_s, firings.starts_s[firing] + np.linspace(-_ON_TIME_S, _ON_TIME_S, 13))
        at_s = min(stretches, key=lambda at_s: np.interp(at_s, times_s, margin_hz).max())
        rows, free_hz = problem.measured(amounts.place, amounts.opens_s, at_s, np.full(len(at_s), place))
        return Rows({"share": rows}, high=firings.threshold_hz[firing] - problem.nominal_hz - free_hz - CLEARANCE_HZ)

    def _firings(self, candidate: Replay, offsets_hz: Array | float = 0.0) -> Firings:
        """For thresholds near the candidate's, when each relay would start on its trace. One that would just
        fail to is offered its lowest stretch."""
        problem, limits = self.problem, self.problem.limits
        levels_hz = np.clip(
            candidate.thresholds_hz[:, None] + offsets_hz, limits.low_hz[:, None], limits.high_hz[:, None]
        )
        stage, level_hz = np.unique(
            [np.repeat(np.arange(limits.stages), levels_hz.shape[1]), levels_hz.ravel().round(6)], axis=1
        )
        seen_hz = problem.seen_hz(candidate.effect_hz)
        starts_s = problem.opens_on(seen_hz, level_hz) - problem.delay_s
        fine_s = np.arange(0, problem.times_s[-1], problem.step_s / 4)
        span = round(4 * limits.options.pickup_s / problem.step_s) + 1
        fine_hz = resample(problem.times_s, seen_hz, fine_s) + problem.nominal_hz
        held_hz = maximum_filter1d(fine_hz, span, axis=0, origin=-(span // 2))
        nearly = np.isinf(starts_s) & (held_hz.min(axis=0)[:, None] < level_hz + _NEARLY_HZ)
        starts_s = np.where(nearly, fine_s[held_hz.argmin(axis=0), None], starts_s)
        place, level = np.nonzero(starts_s + problem.delay_s < problem.times_s[-1])
        return Firings(place, stage[level].astype(int), level_hz[level], starts_s[place, level])
