"""The fewest of a day's designs that serve all its intervals.

Judging every design in every interval would take too long. So each gets a few trial runs in each interval, the fewest
that serve on those are chosen, and only the pairs in use are judged in full. The runs that refute a pair join that
interval's trials, and the choice is made again.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ufls_andes.designs.breaches import breaches
from ufls_andes.designs.cover import fewest_groups
from ufls_andes.designs.limits import Limits
from ufls_andes.designs.loop import against_baseline
from ufls_andes.execution.assess import assess
from ufls_andes.execution.workers import Workers
from ufls_andes.model.contingency import Contingency
from ufls_andes.model.grid import Array
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.study import Study
from ufls_andes.runs.table import Run, Runs
from ufls_andes.studies.assessment import CONVENTIONAL, ROBUST, Assessment
from ufls_andes.studies.day_plan import GROUP
from ufls_andes.studies.evidence import evidence
from ufls_andes.studies.plan.draws import Draws, Stream, fresh_size
from ufls_andes.studies.plan.envelope import plan

# An interval's first trials: its own design's tightest runs, and losses as given over the range of sizes.
_TIGHTEST_TRIALS = 4
_SPREAD_TRIALS = 8
_TRIALS_FROM_A_REFUTATION = 3
# After so many choices, only the pairs that have been judged in full count.
_MOST_CHOICES = 12
# In points of mean load shed.
_ROUNDING_PERCENT = 1e-6


class Pair(NamedTuple):
    interval: int
    candidate: int


@dataclass(frozen=True, eq=False)
class Grouping:
    schemes: list[Scheme | None]
    """By interval; None where no design serves."""
    runs: list[Runs]
    """By interval, the evidence for its scheme, which is named `GROUP` there."""
    proven_fewest: bool


def group(designs: Sequence[Assessment], designed: str, workers: Workers) -> Grouping:
    """`designs` has each interval's own results, in which `designed` and the conventional scheme are judged."""
    day = _Day(designs, designed, workers)
    time_limit_s = Limits.of(designs[0].study).options.time_limit_s
    for number in range(_MOST_CHOICES + 1):
        is_last = number == _MOST_CHOICES
        used, optimal = fewest_groups(day.eligible(only_judged=is_last), day.costs, time_limit_s)
        pairs = [Pair(interval, candidate) for interval, candidate in enumerate(used) if candidate is not None]
        # Judging may also show that a design sheds more than its trials did.
        if day.all_hold(pairs) and all(day.eligible(only_judged=is_last)[pair] for pair in pairs):
            break
    return Grouping(
        schemes=[None if candidate is None else day.candidates[candidate] for candidate in used],
        runs=[Runs() if each is None else day.evidence[Pair(interval, each)] for interval, each in enumerate(used)],
        proven_fewest=optimal and not is_last,
    )


class _Day:
    """What is known so far of each design in each interval. Arrays are interval by candidate."""

    def __init__(self, designs: Sequence[Assessment], designed: str, workers: Workers) -> None:
        self._designs = designs
        self._workers = workers
        self.candidates = list(dict.fromkeys(replace(results.scheme, name=GROUP) for results in designs))
        self.evidence: dict[Pair, Runs] = {}
        """Of the pairs that hold, judged in full."""
        self._fresh: dict[Pair, Runs] = {}
        """Of the pairs that have no regret."""

        self._may_hold = np.array([[not results.gaps] * len(self.candidates) for results in designs])
        self._sheds_more = np.zeros_like(self._may_hold)
        self._back_feeds = np.array([_arm_back_feeding(self.candidates, results.study) for results in designs])
        self.costs = np.zeros(len(self.candidates))
        """Each candidate's mean objective over the day."""
        self._make_first_trials(designed)

        own_pairs = [
            Pair(interval, self.candidates.index(replace(results.scheme, name=GROUP)))
            for interval, results in enumerate(designs)
        ]
        # With these in hand, the last choice cannot leave an interval without its own design.
        self._judge_own(own_pairs)

    def eligible(self, only_judged: bool) -> Array:
        """A design that arms back-feeding load, or sheds more than the conventional table, serves an interval only if
        no other does."""
        usable = self._may_hold.copy()
        if only_judged:
            usable[:] = False
            for pair in self.evidence:
                usable[pair] = True
        for flawed in (self._back_feeds, self._sheds_more):
            sound = usable & ~flawed
            usable = np.where(sound.any(axis=1, keepdims=True), sound, usable)
        return usable

    def all_hold(self, pairs: Sequence[Pair]) -> bool:
        """Judge them in full. ANDES's turn comes only once all of them are without regret."""
        return self._have_no_regret(pairs) and self._pass(pairs)

    def _have_no_regret(self, pairs: Sequence[Pair]) -> bool:
        waiting = [pair for pair in pairs if pair not in self._fresh]
        drawn = self._workers.map(_fresh_draw, map(self._task, waiting), "Groups on drawn data")
        refuted = {}
        for pair, runs in zip(waiting, drawn, strict=True):
            regrets = runs.regrets(GROUP, CONVENTIONAL)
            if regrets:
                refuted[pair] = regrets
            else:
                self._fresh[pair] = runs
        self._refute(refuted)
        return not refuted

    def _pass(self, pairs: Sequence[Pair]) -> bool:
        waiting = [pair for pair in pairs if pair not in self.evidence]
        judged = self._workers.map(_judge, map(self._task, waiting), "Groups in ANDES")
        refuted = {}
        for pair, runs in zip(waiting, judged, strict=True):
            if self._is_a_pass(pair, runs):
                self._accept(pair, runs)
            else:
                refuted[pair] = _asked_for(runs).where(lambda run: not run.passed)
        self._refute(refuted)
        return not refuted

    def _judge_own(self, pairs: Sequence[Pair]) -> None:
        """An interval's own design has been through ANDES already, and the robust one through a fresh draw."""
        given = {}
        for pair in pairs:
            results = self._designs[pair.interval]
            scheme = self.candidates[pair.candidate]
            runs = Runs(replace(run, scheme=scheme) for run in results.runs.of(results.scheme.name))
            drawn = runs.on_drawn_data + results.runs.of(CONVENTIONAL).on_drawn_data
            has_no_regret = not drawn.regrets(GROUP, CONVENTIONAL)
            self._may_hold[pair] = has_no_regret and self._is_a_pass(pair, runs) and not results.obstacles
            if self._may_hold[pair]:
                given[pair] = runs.on_given_data
                if runs.on_drawn_data:
                    self._fresh[pair] = drawn
        self._have_no_regret(list(given))
        for pair, runs in given.items():
            if pair in self._fresh:
                self._accept(pair, runs)

    def _is_a_pass(self, pair: Pair, runs: Runs) -> bool:
        results = self._designs[pair.interval]
        if results.gaps:
            return False
        if results.study.uses_andes:
            return runs.status == "pass"
        return all(run.passed for run in _asked_for(runs))

    def _accept(self, pair: Pair, runs: Runs) -> None:
        self.evidence[pair] = runs + self._fresh[pair]
        self._sheds_more[pair] = _sheds_more(runs, self._designs[pair.interval])

    def _task(self, pair: Pair) -> "_Task":
        return _Task(self._designs[pair.interval].study, self.candidates[pair.candidate], self._workers.local_cache)

    def _refute(self, refuted: dict[Pair, Runs]) -> None:
        trials = {}
        for pair, runs in refuted.items():
            self._may_hold[pair] = False
            trials[pair.interval] = runs.worst_first().first(_TRIALS_FROM_A_REFUTATION).contingencies
        self._make_trials(trials)

    def _make_first_trials(self, designed: str) -> None:
        trials = {interval: _first_trials(results, designed) for interval, results in enumerate(self._designs)}
        limits = Limits.of(self._designs[0].study, for_paper=designed != ROBUST)
        for pair, runs in self._make_trials(trials).items():
            self._sheds_more[pair] = _sheds_more(runs, self._designs[pair.interval])
            figures = [run.result.metrics for run in runs if run.result.metrics]
            objectives = [limits.objective(each, each.tls_percent / 100) for each in figures]
            self.costs[pair.candidate] += np.mean(objectives or [0.0]) / len(self._designs)

    def _make_trials(self, trials: dict[int, list[Contingency]]) -> dict[Pair, Runs]:
        """Run each interval's trials with the candidates that may still hold there, and rule out those that miss."""
        rows = [
            (Pair(interval, candidate), contingency)
            for interval, contingencies in trials.items()
            for candidate, contingency in product(np.flatnonzero(self._may_hold[interval]).tolist(), contingencies)
        ]
        # The intervals share the study's standard and its options for simulating.
        study = self._designs[0].study
        wanted = [(self.candidates[pair.candidate], contingency) for pair, contingency in rows]
        runs = assess(wanted, study, self._workers, "Each interval's settings in the others", searching=True)

        by_pair: dict[Pair, list[Run]] = defaultdict(list)
        for (pair, _), run in zip(rows, runs, strict=True):
            by_pair[pair].append(run)
            self._may_hold[pair] &= run.passed or pair in self.evidence
        return {pair: Runs(its_runs) for pair, its_runs in by_pair.items()}


def _asked_for(runs: Runs) -> Runs:
    """A pass needs all of these."""
    return runs.on_given_data.where(lambda run: not run.accepted)


def _first_trials(results: Assessment, designed: str) -> list[Contingency]:
    runs = _asked_for(results.runs.of(designed))
    tightest = runs.worst_first().one_for_each_loss().first(_TIGHTEST_TRIALS).contingencies
    as_given = [contingency for contingency in runs.contingencies if contingency.weight]
    as_given.sort(key=lambda contingency: -contingency.balance.lost_mw)
    stride = max(math.ceil(len(as_given) / _SPREAD_TRIALS), 1)
    return list(dict.fromkeys([*tightest, *as_given[::stride]]))


def _arm_back_feeding(schemes: Sequence[Scheme], study: Study) -> list[bool]:
    limits = Limits.of(study)
    return [any(breach.key == "block_export" for breach in breaches(scheme, limits)) for scheme in schemes]


def _sheds_more(runs: Runs, results: Assessment) -> bool:
    """Than the conventional table, over the losses that it passes: a table that fails may do so by shedding less."""
    conventional = results.runs.of(CONVENTIONAL).judged.where(lambda run: run.passed)
    shared = {run.contingency.key for run in runs.judged} & {run.contingency.key for run in conventional}
    ours = runs.judged.where(lambda run: run.contingency.key in shared).mean("tls_percent")
    theirs = conventional.where(lambda run: run.contingency.key in shared).mean("tls_percent")
    return ours is not None and theirs is not None and ours > theirs + _ROUNDING_PERCENT


class _Task(NamedTuple):
    study: Study
    scheme: Scheme
    cache: Path | None


def _fresh_draw(task: _Task) -> Runs:
    """The designs have seen the streams of design and of their own fresh draws, and not this one."""
    study = task.study
    drawn = Draws(study, Stream.VALIDATION, unlisted=True).take(fresh_size(study))
    with Workers(1) as workers:
        try_out = partial(assess, study=study, workers=workers, searching=True)
        return against_baseline(task.scheme, study.programme.scheme(study.grid), drawn, try_out)


def _judge(task: _Task) -> Runs:
    with Workers(1, cache=task.cache) as workers:
        return evidence(task.study, [task.scheme], plan(task.study).contingencies, workers, judged=[GROUP])
