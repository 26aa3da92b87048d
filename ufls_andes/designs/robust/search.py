"""The search for the robust scheme. Each step:

1. fits a ladder and its spread to a forecast from the runs so far (`fitting.py`);
2. arms whole blocks (`places.py`);
3. simulates that scheme in the runs that it missed before, and in the harshest of a very large draw (`harsh.py`);
4. learns from them (`lessons.py`).

It ends when a step meets nothing that is worth another. The scheme of the step that fares best in all the runs that any
has missed goes to `designs/loop.py`, which tries it on a fresh draw.
"""

import logging
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from ufls_andes.designs.limits import Limits
from ufls_andes.designs.robust.blocks import Blocks
from ufls_andes.designs.robust.fitting import Fit, Fitter
from ufls_andes.designs.robust.harsh import HarshDraw
from ufls_andes.designs.robust.ladder import LadderLimits
from ufls_andes.designs.robust.lessons import MEAN_VOLTAGE_LIMIT_PU, Lessons
from ufls_andes.designs.robust.places import Places
from ufls_andes.designs.robust.probes import relief_by_load
from ufls_andes.designs.robust.steps import Step, leader
from ufls_andes.designs.sampling import evenly_spaced
from ufls_andes.model.contingency import Contingency
from ufls_andes.model.scheme import Scheme
from ufls_andes.runs.table import Assess, Run, Runs

_LOG = logging.getLogger(__name__)

NAME = "robust"


class _Annealing(NamedTuple):
    walks: int
    heat: float
    afresh: bool = False
    """From the baseline's ladder, rather than from the best so far."""


# The first fit knows only the baseline's runs, and its trial sets the forecast right. The second starts afresh, since
# the first one's ladder was made for a forecast that erred, and holds the annealing near it.
_FIRST_FIT = _Annealing(walks=20, heat=0.01, afresh=True)
_SECOND_FIT = _Annealing(walks=50, heat=0.01, afresh=True)
_THOROUGH_FIT = _Annealing(walks=50, heat=0.01)
_LATER_FIT = _Annealing(walks=40, heat=0.004)
# ROCOF settings make many more ladders that no small move improves, and need so many times the walks.
_MORE_WALKS_WITH_ROCOF = 2
_MOST_STEPS = 8
# A run that has been missed so often is beyond this search, and no longer holds it up.
_GIVE_UP_AFTER = 3
# So often it looks in vain for settings that pass what the baseline fails, at no more than this cost in regrets.
_TRIES_TO_PASS = 2
_MOST_REGRET_COST = 0.1
# It has stalled once so many steps in a row have had more regrets than an earlier one, and more than this share.
_STEPS_TO_STALL = 3
_STALLED_SHARE = 0.1
# Of the runs that it is handed, it takes on so many regrets, and so many that the baseline fails too.
_MOST_LEARNT = 60
_MOST_WINS_LEARNT = 12
# The relief at each place is measured in one of so many typical runs.
_TYPICAL_FOR_EACH_PROBED = 6
_MOST_PROBED_RUNS = 12
# The probes of one trouble cost as much as half so many harsh runs.
_HARSH_FOR_EACH_PROBED = 50
# A further step is worth its time, and ROCOF supervision a word, if it saves this share of the baseline's objective.
_WORTHWHILE = 0.03


@dataclass(frozen=True, eq=False)
class Samples:
    """The runs that a search works on."""

    typical: Sequence[Contingency]
    """A plain draw, over which the objective is averaged."""
    required: Sequence[Contingency]
    """Some of those that the study requires."""
    pool: Sequence[Contingency]
    """A plain draw of many times the size of a fresh one. Each step simulates `harsh_size` of them."""
    harsh_size: int


class MeanShed(NamedTuple):
    """Per cent of the demand."""

    without: float
    with_it: float


class RobustSearch:
    """`start` is a design for a like study, from which it needs fewer steps."""

    def __init__(
        self, limits: Limits, baseline: Scheme, assess: Assess, samples: Samples, start: Scheme | None = None
    ) -> None:
        self.limits = limits
        self._stalled = False
        self._least_objective = math.inf
        self._tries_to_pass = _TRIES_TO_PASS
        self._baseline = baseline
        self._assess = assess
        self._samples = samples
        self._seed = limits.study.envelope_options.seed
        self._deadline = time.monotonic() + limits.options.time_limit_s
        self._under_baseline: dict[Contingency, Run] = {}

        self._blocks = self._with_relief(Blocks.of(limits))
        self._fitter = self._new_fitter(limits.options.rocof_supervision)
        self._opening_fits = [_LATER_FIT, _LATER_FIT] if start else [_FIRST_FIT, _SECOND_FIT, _LATER_FIT]
        self._fit = self._fit_like(start or baseline)
        """The one that the next step starts from."""
        self._step = Step(baseline, self._fit, objective=1.0, sags=False, missed=Runs())
        self._steps: list[Step] = []

        most_probed = math.ceil(samples.harsh_size / _HARSH_FOR_EACH_PROBED)
        rng = np.random.default_rng(self._seed)
        self.harsh_draw = HarshDraw(samples.pool, samples.harsh_size, rng)
        self.lessons = Lessons(self._blocks, baseline, assess, rng, most_probed)
        self.lessons.from_baseline(self._baseline_runs(samples.typical), self._baseline_runs(samples.required))

    @property
    def timed_out(self) -> bool:
        return time.monotonic() > self._deadline or self._fitter.places.timed_out

    @property
    def pool_size(self) -> int:
        return len(self._samples.pool)

    @property
    def known_regrets(self) -> Runs:
        """Of the best scheme, in harsh draws and in fresh ones before the last."""
        return self._step.missed.on_drawn_data

    def best(self) -> Scheme:
        # Where the grid breaks down in every run, there is nothing to forecast from.
        if not self.lessons.can_forecast:
            return self._armed(self._fitter, self._fit)

        first = len(self._steps)
        while len(self._steps) < first + _MOST_STEPS and not self._stalled:
            self._step = self._next_step()
            self._steps.append(self._step)
            self._fit = self._step.fit
            # Each simulation moves the forecast, which may then find more to save.
            gaining = self._fit.objective < self._least_objective - _WORTHWHILE
            self._least_objective = min(self._least_objective, self._fit.objective)
            if self.timed_out or not (self._opening_fits or gaining or self._worth_another_step(self._step.missed)):
                break
            self._stalled = self._has_stalled(self._steps[first:])
        self._step = leader(self._steps, self.lessons, self._missed_in)
        self._fit = self._step.fit
        _LOG.info("step %d leads", self._steps.index(self._step) + 1)
        return self._step.scheme

    def _missed_in(self, scheme: Scheme, contingencies: Sequence[Contingency]) -> Runs:
        return self._missed(self._assess(product([scheme], contingencies)))

    def _has_stalled(self, steps: Sequence[Step]) -> bool:
        """As on a grid whose machines slip within a second or two, unless the very same relays trip."""
        regrets = [len(set(step.missed.contingencies) - self.lessons.baseline_fails) for step in steps]
        if len(regrets) <= _STEPS_TO_STALL:
            return False
        fewest_of_late = min(regrets[-_STEPS_TO_STALL:])
        fewest_before = min(regrets[:-_STEPS_TO_STALL])
        return fewest_of_late > fewest_before and fewest_of_late > _STALLED_SHARE * self._samples.harsh_size

    def learn(self, missed: Runs) -> bool:
        runs = self._assess(product([missed[0].scheme], self._worth_learning(missed)), keep="course")
        that_matter = self._missed(runs)
        _log_misses(that_matter, runs)
        can_go_on = self.lessons.can_forecast and not (self.timed_out or self._stalled)
        if not (can_go_on and self._worth_another_step(that_matter)):
            return False
        self.harsh_draw.note(runs, that_matter)
        self.lessons.from_trial(runs, that_matter, self._baseline_runs(that_matter.contingencies))
        if not self.lessons.baseline_fails.issuperset(that_matter.contingencies):
            return True

        # With no regret to mend, the scheme stands unless another can win all of these.
        while self._tries_to_pass:
            if fit := self._winning_all(self._fit):
                self._fit = fit
                return True
            self._tries_to_pass -= 1
        return False

    def _worth_learning(self, missed: Runs) -> list[Contingency]:
        """Regrets; and while there is hope of passing them, a few that the baseline fails too."""
        known = {contingency.key: contingency for contingency in self.lessons.misses}
        contingencies = [known.get(each.key, each) for each in missed.worst_first().contingencies]
        self.lessons.note_baseline(self._baseline_runs(contingencies))
        self.lessons.note_fresh(contingencies)
        baseline_fails = self.lessons.baseline_fails
        chosen = evenly_spaced([each for each in contingencies if each not in baseline_fails], _MOST_LEARNT)
        if self._tries_to_pass:
            chosen += evenly_spaced([each for each in contingencies if each in baseline_fails], _MOST_WINS_LEARNT)
        return chosen

    def falls_short(self, run: Run) -> bool:
        """Of the standard; or on the data as given, of a limit that the study sets."""
        metrics, options = run.result.metrics, self.limits.options
        if not run.passed or metrics is None:
            return True
        if run.contingency.kind == "uncertain":
            return False
        too_deep = self.limits.floor_is_firm and metrics.nadir_hz < self.limits.floor_hz
        too_close = run.margin_hz < self.limits.least_margin_hz
        return too_deep or too_close or metrics.voltage_min_pu < options.voltage_min_pu

    def shed_with_rocof_supervision(self) -> MeanShed | None:
        """In the typical runs, if the forecast finds that it pays and they bear that out."""
        if self.timed_out or not self.lessons.can_forecast:
            return None
        problem, now = self.lessons.problem(), self._step.fit
        without = self._fitter.fit(problem, now.ladder, now.mix, walks=0, heat=0.0)
        fitter = self._new_fitter(rocof_supervision=True)
        fit = fitter.fit(problem, now.ladder, now.mix, _THOROUGH_FIT.walks, _THOROUGH_FIT.heat)
        supervised = any(stage.share and stage.rocof_hz_per_s for stage in fit.ladder.fast)
        if not supervised or fit.score > without.score - _WORTHWHILE:
            return None

        shed = MeanShed(self._mean_shed(self._step.scheme), self._mean_shed(self._armed(fitter, fit)))
        return shed if shed.with_it < shed.without - _WORTHWHILE * self._mean_shed(self._baseline) else None

    def _mean_shed(self, scheme: Scheme) -> float:
        runs = self._assess(product([scheme], self._samples.typical))
        return float(np.mean([run.result.shed_mw / run.contingency.balance.demand_mw for run in runs])) * 100

    def _next_fit(self) -> Fit:
        """Regrets come first. The runs that the baseline fails are then won if all of them can be, at no such price."""
        annealing = self._opening_fits.pop(0) if self._opening_fits else _LATER_FIT
        last = self._fit
        if last.wins_all:
            fit = self._fit_from(last, annealing, to_pass=True)
            if _wins_all_at_no_price(fit, last):
                return fit

        without_regret = self._fit_from(last, annealing, to_pass=False)
        if without_regret.wins_all or not self._tries_to_pass:
            return without_regret
        if winning := self._winning_all(without_regret):
            return winning
        self._tries_to_pass -= 1
        return without_regret

    def _winning_all(self, start: Fit) -> Fit | None:
        fit = self._fit_from(start, _THOROUGH_FIT, to_pass=True)
        return fit if _wins_all_at_no_price(fit, start) else None

    def _fit_from(self, start: Fit, annealing: _Annealing, to_pass: bool) -> Fit:
        """Or from an earlier step, if that now scores better."""
        problem = self.lessons.problem(to_pass)
        if annealing.afresh:
            start = self._fit_like(self._baseline)
        else:
            fits = [start, *(step.fit for step in self._steps if step.fit is not start)]
            rescored = [self._fitter.fit(problem, fit.ladder, fit.mix, walks=0, heat=0.0) for fit in fits]
            start = min(rescored, key=lambda fit: fit.score)
        walks = annealing.walks * (_MORE_WALKS_WITH_ROCOF if self.limits.options.rocof_supervision else 1)
        return self._fitter.fit(problem, start.ladder, start.mix, walks, annealing.heat)

    def _fit_like(self, scheme: Scheme) -> Fit:
        return Fit(self._fitter.ladders.like(scheme), self._fitter.places.even_mix())

    def _next_step(self) -> Step:
        fit = self._next_fit()
        scheme = self._armed(self._fitter, fit)

        harsh = self.harsh_draw.take(self.lessons.misses)
        contingencies = dict.fromkeys([*self._samples.typical, *self._samples.required, *self.lessons.misses, *harsh])
        runs = self._assess(product([scheme], contingencies), keep="course")
        missed = self._missed(runs)
        self.harsh_draw.note(runs, missed)
        self.lessons.note_harsh(harsh, missed, self.pool_size)
        self.lessons.from_trial(runs, missed, self._baseline_runs(missed.contingencies))

        typical = self.lessons.typical_among(runs)
        objective = self.lessons.objective_of(typical)
        sags = self.lessons.mean_sag_pu(typical) > MEAN_VOLTAGE_LIMIT_PU

        _LOG.info("score %.3f, objective %.3f, simulated %.3f", fit.score, fit.objective, objective)
        _LOG.info("%s", self._fitter.ladders.with_reserve(fit.ladder))
        _log_misses(missed, runs)
        return Step(scheme, fit, objective, sags, missed, set(contingencies))

    def _missed(self, runs: Runs) -> Runs:
        """Regrets; and required runs that fall short, unless they break the grid apart whatever is shed."""
        short = runs.where(self.falls_short)
        under_baseline = self._baseline_runs(short.contingencies)

        def matters(run: Run, baseline_run: Run) -> bool:
            if run.contingency.kind == "uncertain":
                return baseline_run.passed
            hopeless = run.result.broke_apart and baseline_run.result.broke_apart
            return not (hopeless and run.contingency.may_be_screened)

        return Runs(run for run, baseline_run in zip(short, under_baseline, strict=True) if matters(run, baseline_run))

    def _worth_another_step(self, missed: Runs) -> bool:
        """A harsh miss that the fit foresaw does not count: it has been weighed against its cure."""
        lessons = self.lessons
        within_reach = {each for each in missed.contingencies if lessons.misses[each] < _GIVE_UP_AFTER}
        if not self._tries_to_pass:
            within_reach -= lessons.baseline_fails
        unforeseen = within_reach - self._step.fit.forgone
        return bool(within_reach - set(lessons.harsh)) or lessons.cost_of_missing(unforeseen) > _WORTHWHILE

    def _baseline_runs(self, contingencies: Sequence[Contingency]) -> Runs:
        new = [contingency for contingency in contingencies if contingency not in self._under_baseline]
        for run in self._assess(product([self._baseline], new), keep="course"):
            self._under_baseline[run.contingency] = run
        return Runs(self._under_baseline[contingency] for contingency in contingencies)

    def _with_relief(self, blocks: Blocks) -> Blocks:
        typical = self._samples.typical
        shedding = self._baseline_runs(typical).where(lambda run: run.passed and run.result.shed_mw)
        count = min(math.ceil(len(typical) / _TYPICAL_FOR_EACH_PROBED), _MOST_PROBED_RUNS)
        return blocks.with_relief(relief_by_load(evenly_spaced(list(shedding), count), blocks, self._assess))

    def _new_fitter(self, rocof_supervision: bool) -> Fitter:
        ladders = LadderLimits(self.limits, self._blocks.capacity, rocof_supervision)
        return Fitter(ladders, Places(self._blocks, ladders), self._seed)

    def _armed(self, fitter: Fitter, fit: Fit) -> Scheme:
        ladder = fitter.ladders.with_reserve(fit.ladder)
        return self._blocks.scheme(NAME, ladder, fitter.places.round(ladder, fit.mix, fit.needs))


def _log_misses(missed: Runs, runs: Runs) -> None:
    _LOG.info("missed %d of %d", len(missed), len(runs))
    for run in missed:
        _LOG.debug("%s: %s", run, run.reason)


def _wins_all_at_no_price(fit: Fit, before: Fit) -> bool:
    return fit.wins_all and fit.regret_cost <= before.regret_cost + _MOST_REGRET_COST
