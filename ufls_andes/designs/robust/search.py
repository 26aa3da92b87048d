"""The loop of the design: anneal the ladder on the prediction, place it, simulate the working set, and repeat."""

import logging
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ufls_andes.designs.robust.ladder import DELAY_S, HZ, ROCOF, SHARE, Ladders, armed_share
from ufls_andes.designs.robust.prediction import Predicted, predict
from ufls_andes.designs.robust.working_set import Trial, WorkingSet
from ufls_andes.model.grid import Array
from ufls_andes.model.scheme import Scheme
from ufls_andes.standards.result import RunResult

_LOG = logging.getLogger(__name__)
# For a fresh, an eased and an onward search: the moves, the first temperature, and the cost of each 0.1 Hz, 10 s,
# 2 % or 0.4 Hz/s that the ladder strays from the one last simulated, where the prediction is exact; both as shares of
# the score.
_FRESH, _EASING, _ONWARD = (3500, 0.004, 0.0), (1000, 0.008, 0.0), (1500, 0.001, 0.004)
_EASED = (3e-4, 5e-3)
_STRIDE = np.array([[0.1], [10.0], [0.02], [0.4]])
# In the objective: each stage, and each share of the demand that is armed, so that none is there for nothing.
# A slow share counts twice, so that the reserve lies in the fast stages, where it can arrest a larger loss.
_STAGE_COST, _ARMED_COST = 2e-4, 0.01
# And each Hz by which the worst run misses the aims.
_SHORT_COST = 1.0
_WORTHWHILE = 0.015


@dataclass(frozen=True, eq=False)
class Candidate:
    scheme: Scheme
    ladder: Array | None
    """None for settings that were given."""
    results: list[RunResult]
    rank: tuple[float, float, int, float]
    """Required runs that do not pass, with their misses in Hz; then guards; then runs that miss a design limit;
    then the objective."""


class Search:
    def __init__(self, work: WorkingSet, ladders: Ladders, start: Array) -> None:
        self.work, self.ladders, self.places, self.limits = work, ladders, work.places, work.limits
        self.ladder, self.rng, self.timed_out = start, np.random.default_rng(0), False
        self._conventional = ladders.like(work.conventional, self.places.study.grid)
        self.candidates: list[Candidate] = []
        # Until a stage has been placed, it is taken to be spread evenly.
        self.mix = np.full((start.shape[1], len(self.places.mw)), self.places.demand_mw / self.places.mw.sum())

    @property
    def best(self) -> Candidate:
        return min(self.candidates, key=lambda candidate: candidate.rank)

    def add(self, trials: Sequence[Trial]) -> None:
        """More runs. The first, the given and the best candidate are judged on them too; the rest are forgotten."""
        self.work.add(trials)
        if self.candidates:
            given = (candidate for candidate in self.candidates if candidate.ladder is None)
            kept = [c for c in (self.candidates[0], *given) if c is not self.best] + [self.best]
            self.candidates = [self.judged(candidate) for candidate in kept]
            self._learn(self.candidates[-1])
            self.ladder = self.ladder if self.candidates[-1].ladder is None else self.candidates[-1].ladder

    def judged(self, candidate: Candidate) -> Candidate:
        """With the runs that have joined since it was made."""
        more = self.work.run(candidate.scheme, self.work.trials[len(candidate.results) :])
        return self._judged(candidate.scheme, candidate.ladder, candidate.results + more)

    def offer(self, scheme: Scheme) -> None:
        """Given settings compete, if they keep the limits."""
        if not any((*self.places.broken_by(scheme), *self.places.short_of(scheme, self.ladders))):
            self.candidates.append(
                self._judged(replace(scheme, name="robust"), None, self.work.run(scheme, self.work.trials))
            )

    def improve(self, steps: int, fresh: bool) -> None:
        deadline = time.monotonic() + self.limits.options.time_limit_s
        self._descend(steps, fresh, deadline)
        if fresh and not self.timed_out and self.work.probe_again(self.best.results):
            self.add([])
            self._descend(steps, fresh, deadline)

    def _descend(self, steps: int, fresh: bool, deadline: float) -> None:
        """Stop early once the prediction promises no more than has been simulated, or repeats itself."""
        for step in range(steps):
            if self.ladders.is_fixed or not any(trial.sensitivity for trial in self.work.trials):
                break
            self.ladders.keep(self._conventional, self.work.early_stages)
            rows, self.ladder = self.work.rows(self.mix), self.ladders.within_limits(self.ladder)
            # After a breakdown the limits have moved, and the best ladder may lie far from the last.
            if fresh and not (step and all(result.metrics for result in self.candidates[-1].results)):
                # Penalties are walls to the annealing, so a second search meets them low at first.
                eased = self.ladder
                for share in _EASED:
                    eased = self._anneal(rows._replace(penalty=share * rows.penalty), eased, *_EASING)[2]
                found = (self._anneal(rows, start, *_FRESH) for start in (self.ladder, eased))
                _, promise, self.ladder = min(found, key=lambda point: point[0])
            else:
                _, promise, self.ladder = self._anneal(rows, self.ladder, *_ONWARD)
            _LOG.info("predicted objective: %.4f", promise)
            if self.candidates and not any(self.best.rank[:3]) and promise >= (1 - _WORTHWHILE) * self.best.rank[3]:
                break
            self.simulate(self._usage(rows))
            *earlier, new = self.candidates
            self.timed_out |= time.monotonic() > deadline
            if self.timed_out or (not any(new.rank[:3]) and any(new.scheme == old.scheme for old in earlier)):
                break

    def simulate(self, usage: Array) -> None:
        """Place the ladder, and run it."""
        ladder = self.ladders.with_reserve(self.ladder)
        taken = self.places.place(self.ladders, ladder, usage)
        scheme, shares = self.places.scheme(ladder, taken), taken @ self.places.mw / self.places.demand_mw
        self.mix[shares > 0] = taken[shares > 0] / shares[shares > 0, None]
        known = next((candidate.results for candidate in self.candidates if candidate.scheme == scheme), None)
        self.candidates.append(
            found := self._judged(scheme, self.ladder, known or self.work.run(scheme, self.work.trials))
        )
        self._learn(found)
        for harm in self.work.voltage_prices(found.results):
            self.places.avoid(harm)
        _LOG.info("%s\n%s", found.rank, np.vstack([ladder[[HZ, DELAY_S, ROCOF]], 100 * shares])[:, shares > 0].round(2))
        for trial, result in zip(self.work.trials, found.results, strict=True):
            if not result.passed:
                _LOG.info("%s, %s: %s", trial.event.name, trial.variant.name, result.verdict.reason)

    def _learn(self, candidate: Candidate) -> None:
        self.work.learn(candidate.scheme, candidate.results)
        if candidate.ladder is not None:
            self.work.match_nadirs(self.mix, self.ladders.with_reserve(candidate.ladder), candidate.results)

    def objective(self, trial: Trial, result: RunResult) -> float:
        """Load that is shed after a short horizon is shed all the same."""
        if not (result.metrics and result.response):
            return math.inf
        index, response = trial.event.grid.load_index, result.response
        cost = sum(trip.gross_mw * self.limits.cost[index[trip.load]] for trip in response.shed(math.inf))
        return self.limits.objective(result.metrics, cost / response.demand_mw)

    def _judged(self, scheme: Scheme, ladder: Array | None, results: list[RunResult]) -> Candidate:
        short_hz = 0.0
        failed, missed, objectives = [0.0, 0.0], sum(1 for _ in self.places.broken_by(scheme)), []
        for trial, result in zip(self.work.trials, results, strict=True):
            if result.metrics and trial.weight:
                objectives.append((self.objective(trial, result), trial.weight))
            if not result.passed or not result.metrics:
                # To lose a run that the conventional programme passes is worse than not to win one that it fails.
                failed[not trial.required] += 1 + 9 * (trial.conventional.passed)
                failed[not trial.required] += round(float(np.clip(-(result.margin_hz or -1.0), 0, 1)), 2)
            else:
                missed += self.work.breaks_limit(result)
                short_hz = max(short_hz, self.work.short_hz(result, self.work.floor_hz(trial)))
        values, weights = zip(*objectives or [(math.inf, 1.0)], strict=True)
        objective = float(np.average(values, weights=weights)) + 1e-9 * len(scheme.relays)
        return Candidate(scheme, ladder, results, (failed[0], failed[1], missed, objective + _SHORT_COST * short_hz))

    def _score(self, rows: Predicted, parts: tuple[Array, Array], ladder: Array, most: float) -> tuple[float, float]:
        """With the penalties, and the objective alone. `parts` are the rows that count in it, and the rest, which
        are predicted only if the score may yet be under `most`."""
        full, breaker_s = self.ladders.with_reserve(ladder), self.limits.options.breaker_s
        penalty, *terms = predict(rows, parts[0], full, breaker_s, most)
        objective, armed = self.limits.weighted_sum(*terms), full[SHARE].sum()
        extras = (
            _STAGE_COST * np.count_nonzero(full[SHARE])
            + _ARMED_COST * (armed + full[SHARE, self.ladders.slow].sum())
            + max(self.ladders.armed - armed_share(full), 0)
        )
        if (score := penalty + objective + extras) <= most:
            score += predict(rows, parts[1], full, breaker_s, most - score)[0]
        return score, objective

    def _anneal(
        self, rows: Predicted, start: Array, moves: int, heat: float, tether: float
    ) -> tuple[float, float, Array]:
        """The best score, its objective and its ladder."""
        parts = np.flatnonzero(rows.weight), np.flatnonzero(rows.weight == 0)
        ladder, (score, objective) = start, self._score(rows, parts, start, math.inf)
        best, per_stride = (score, objective, ladder), tether * objective
        for left in np.linspace(1, 0, moves):
            allowed = score + heat * left**2 * objective * self.rng.exponential()
            moved = self.ladders.near(ladder, self.rng)
            strayed = per_stride * np.abs((moved - start) / _STRIDE).sum()
            found = self._score(rows, parts, moved, allowed - strayed)
            if found[0] + strayed <= allowed:
                ladder, score, objective = moved, found[0] + strayed, found[1]
                best = min(best, (score, objective, ladder), key=lambda point: point[0])
        return best

    def _usage(self, rows: Predicted) -> Array:
        """How often each stage trips, beside the busiest."""
        ladder, breaker_s = self.ladders.with_reserve(self.ladder), self.limits.options.breaker_s
        every, ones = np.arange(len(rows.weight)), np.ones_like(rows.cost)
        # A stage that only guards, or acts only off its thresholds, counts a little.
        rows = rows._replace(weight=rows.weight + 1e-4)
        shed = [
            predict(rows._replace(cost=ones * own), every, ladder, breaker_s, math.inf)[2]
            for own in np.eye(len(self.mix))
        ]
        usage = np.array(shed) / np.maximum(ladder[SHARE], 1e-9)
        return usage / max(usage.max(), 1e-9)
