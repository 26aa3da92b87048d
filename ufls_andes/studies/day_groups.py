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
from ufls_andes.studies.robust_remarks import own_limits_missed

# An interval's first trials: its own design's tightest runs, and losses as given over the range of sizes.
_TIGHTEST_TRIALS = 4
_SPREAD_TRIALS = 8
_TRIALS_FROM_A_REFUTATION = 3
# After so many choices, only the pairs that have been judged in full count.
_MOST_CHOICES = 12
# In points of mean load shed.
_ROUNDING_PERCENT = 1e-6
# One in so many runs of a fresh draw is made first. Most pairs that have a regret show one there.
_FIRST_OF_EVERY = 10


class Pair(NamedTuple):
    interval: int
    candidate: int


@dataclass(frozen=True, eq=False)
class Grouping:
    schemes: list[Scheme | None]
    """By interval; None where no design serves."""
    runs: list[Runs]
    """By interval, the rows to add to its results: the evidence for its scheme, which is named `GROUP` there. Without
    one, its own design on drawn data, if that has not been run."""
    proven_fewest: bool


def group(designs: Sequence[Assessment], designed: str, workers: Workers) -> Grouping:
    """`designs` has each interval's own results, in which `designed` and the conventional scheme are judged."""
    day = _Day(designs, designed, workers)
    for _ in range(_MOST_CHOICES):
        pairs, optimal = day.choose(day.may_hold)
        if day.all_hold(pairs):
            return day.grouping(pairs, optimal)
    day.judge_own_designs()
    pairs, _ = day.choose(day.known_to_hold)
    return day.grouping(pairs, proven_fewest=False)


class _Day:
    """What is known so far of each design in each interval. Arrays are interval by candidate."""

    def __init__(self, designs: Sequence[Assessment], designed: str, workers: Workers) -> None:
        self._designs = designs
        self._designed = designed
        self._workers = workers
        self._limits = Limits.of(designs[0].study, for_paper=designed != ROBUST)
        own_schemes = [replace(results.scheme, name=GROUP) for results in designs]
        self._candidates = list(dict.fromkeys(own_schemes))
        self._own_pairs = [Pair(interval, self._candidates.index(own)) for interval, own in enumerate(own_schemes)]

        self._without_regret: dict[Pair, Runs] = {}
        """The fresh draw of each such pair."""
        self._passing: dict[Pair, Runs] = {}
        """The confirmed runs of each such pair, on the data as given."""
        self.may_hold = np.array([[not results.gaps] * len(self._candidates) for results in designs])
        self._sheds_more = np.zeros_like(self.may_hold)
        self._back_feeds = np.array([_arm_back_feeding(self._candidates, results.study) for results in designs])
        self._costs = np.zeros(len(self._candidates))
        """Each candidate's mean objective over the day."""
        self._make_first_trials()
        for pair in self._own_pairs:
            self._take_over_own_runs(pair)

    @property
    def known_to_hold(self) -> Array:
        known = np.zeros_like(self.may_hold)
        for pair in self._passing.keys() & self._without_regret.keys():
            known[pair] = self.may_hold[pair]
        return known

    def choose(self, usable: Array) -> tuple[list[Pair], bool]:
        """The pairs to use, and whether no fewer candidates can do."""
        used, optimal = fewest_groups(self._preferred(usable), self._costs, self._limits.options.time_limit_s)
        return [Pair(interval, candidate) for interval, candidate in enumerate(used) if candidate is not None], optimal

    def _preferred(self, usable: Array) -> Array:
        """A design that arms back-feeding load, or sheds more than the conventional table, serves an interval only if
        no other does."""
        for flawed in (self._back_feeds, self._sheds_more):
            sound = usable & ~flawed
            usable = np.where(sound.any(axis=1, keepdims=True), sound, usable)
        return usable

    def all_hold(self, pairs: Sequence[Pair]) -> bool:
        """Judge them in full. ANDES's turn comes only once all of them are without regret."""
        if not (self._have_no_regret(pairs) and self._pass(pairs)):
            return False
        # All of an interval's runs may show that a design sheds more than its trials did.
        preferred = self._preferred(self.may_hold)
        return all(preferred[pair] for pair in pairs)

    def judge_own_designs(self) -> None:
        self._have_no_regret([pair for pair in self._own_pairs if self.may_hold[pair]])

    def grouping(self, pairs: Sequence[Pair], proven_fewest: bool) -> Grouping:
        schemes: list[Scheme | None] = [None] * len(self._designs)
        runs = [Runs()] * len(self._designs)
        for pair in pairs:
            schemes[pair.interval] = self._candidates[pair.candidate]
            runs[pair.interval] = self._passing[pair] + self._without_regret[pair]

        # The advice for an interval at risk needs its own design's regrets.
        undrawn = {
            interval: _Task(results, results.schemes[self._designed], None)
            for interval, results in enumerate(self._designs)
            if not schemes[interval] and not results.runs.on_drawn_data
        }
        drawn = self._workers.map(_fresh_draw, undrawn.values(), "Intervals at risk, on drawn data")
        for interval, its_runs in zip(undrawn, drawn, strict=True):
            runs[interval] = its_runs
        return Grouping(schemes, runs, proven_fewest)

    def _have_no_regret(self, pairs: Sequence[Pair]) -> bool:
        waiting = [pair for pair in pairs if pair not in self._without_regret]
        drawn = self._workers.map(_fresh_draw, map(self._task, waiting), "Groups on drawn data")
        refuted = {}
        for pair, runs in zip(waiting, drawn, strict=True):
            regrets = runs.regrets(GROUP, CONVENTIONAL)
            if regrets:
                refuted[pair] = regrets
            else:
                self._without_regret[pair] = runs
        self._refute(refuted)
        return not refuted

    def _pass(self, pairs: Sequence[Pair]) -> bool:
        waiting = [pair for pair in pairs if pair not in self._passing]
        judged = self._workers.map(_judge, map(self._task, waiting), "Groups in ANDES")
        refuted = {}
        for pair, runs in zip(waiting, judged, strict=True):
            self._record(pair, runs)
            if pair not in self._passing:
                refuted[pair] = _asked_for(runs).where(lambda run: not run.passed)
        self._refute(refuted)
        return not refuted

    def _take_over_own_runs(self, pair: Pair) -> None:
        """An interval's own design has been through ANDES already, and the robust one through a fresh draw."""
        results = self._designs[pair.interval]
        scheme = self._candidates[pair.candidate]
        runs = Runs(replace(run, scheme=scheme) for run in results.runs.of(results.scheme.name))
        self._record(pair, runs.on_given_data)
        self.may_hold[pair] = pair in self._passing and not results.gaps
        if results.recommended == ROBUST:
            drawn = runs.on_drawn_data + results.runs.of(CONVENTIONAL).on_drawn_data
            if drawn.regrets(GROUP, CONVENTIONAL):
                self.may_hold[pair] = False
            elif self.may_hold[pair]:
                self._without_regret[pair] = drawn

    def _record(self, pair: Pair, runs: Runs) -> None:
        """`runs` are all that the pair's verdict rests on."""
        results = self._designs[pair.interval]
        confirmed = runs.status == "pass" or not results.study.uses_andes
        keeps_own_limits = not any(own_limits_missed(runs.judged, Limits.of(results.study)))
        if confirmed and keeps_own_limits and all(run.passed for run in _asked_for(runs)):
            self._passing[pair] = runs
            self._sheds_more[pair] = _sheds_more(runs, results)

    def _task(self, pair: Pair) -> "_Task":
        return _Task(self._designs[pair.interval], self._candidates[pair.candidate], self._workers.local_cache)

    def _refute(self, refuted: dict[Pair, Runs]) -> None:
        trials = {}
        for pair, runs in refuted.items():
            self.may_hold[pair] = False
            trials[pair.interval] = runs.worst_first().first(_TRIALS_FROM_A_REFUTATION).contingencies
        self._make_trials(trials)

    def _make_first_trials(self) -> None:
        trials = {interval: _first_trials(results, self._designed) for interval, results in enumerate(self._designs)}
        for pair, runs in self._make_trials(trials).items():
            self._sheds_more[pair] = _sheds_more(runs, self._designs[pair.interval])
            figures = [run.result.metrics for run in runs if run.result.metrics]
            objectives = [self._limits.objective(each, each.tls_percent / 100) for each in figures]
            self._costs[pair.candidate] += np.mean(objectives or [0.0]) / len(self._designs)

    def _make_trials(self, trials: dict[int, list[Contingency]]) -> dict[Pair, Runs]:
        """Run each interval's trials with the candidates that may still hold there, and rule out those that miss."""
        rows = [
            (Pair(interval, candidate), contingency)
            for interval, contingencies in trials.items()
            for candidate, contingency in product(np.flatnonzero(self.may_hold[interval]).tolist(), contingencies)
        ]
        # The intervals share the study's standard and its options for simulating.
        study = self._designs[0].study
        wanted = [(self._candidates[pair.candidate], contingency) for pair, contingency in rows]
        runs = assess(wanted, study, self._workers, "Each interval's settings in the others", searching=True)

        by_pair: dict[Pair, list[Run]] = defaultdict(list)
        for (pair, _), run in zip(rows, runs, strict=True):
            by_pair[pair].append(run)
            self.may_hold[pair] &= run.passed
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
    interval: Assessment
    """Its own results."""
    scheme: Scheme
    cache: Path | None


def _fresh_draw(task: _Task) -> Runs:
    """It ends early if it has a regret. No design has seen this stream of draws."""
    study = task.interval.study
    drawn = Draws(study, Stream.VALIDATION, unlisted=True).take(fresh_size(study))
    rest = [contingency for number, contingency in enumerate(drawn) if number % _FIRST_OF_EVERY]
    conventional = study.programme.scheme(study.grid)
    with Workers(1) as workers:
        try_out = partial(assess, study=study, workers=workers, searching=True)
        runs = against_baseline(task.scheme, conventional, drawn[::_FIRST_OF_EVERY], try_out)
        if runs.regrets(task.scheme.name, CONVENTIONAL):
            return runs
        return runs + against_baseline(task.scheme, conventional, rest, try_out)


def _judge(task: _Task) -> Runs:
    """In the contingencies of the interval's own design, but for those that were tight for that alone."""
    own_runs = task.interval.runs.of(task.interval.scheme.name).on_given_data
    contingencies = [contingency for contingency in own_runs.contingencies if contingency.kind != "searched"]
    with Workers(1, cache=task.cache) as workers:
        return evidence(task.interval.study, [task.scheme], contingencies, workers, judged=[GROUP])
