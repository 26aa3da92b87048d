"""The search: simulate a plan, turn the runs that miss into cuts, and let the MILP choose the next plan."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from ufls_andes.designs.breaches import Breach, breaches
from ufls_andes.designs.changes.choices import Choices, Plan
from ufls_andes.designs.changes.cuts import Cut, cut_for, relaxed
from ufls_andes.designs.changes.milp import KEPT_LIMITS, Usage
from ufls_andes.designs.changes.misses import Miss, misses_of, under_own_limits, worst_of_each_kind
from ufls_andes.designs.changes.selection import Selector
from ufls_andes.model.contingency import Contingency
from ufls_andes.model.feeder import Feeder, scheme_of
from ufls_andes.model.scheme import Scheme
from ufls_andes.runs.table import Assess, Run, Runs

_MOST_PLANS = 30
# Each cut costs a run for each stage and each cluster of buses.
_MOST_CUTS_FOR_A_PLAN = 8
# A miss is given up once so many cuts for it could not be made, or not be met.
_TRIES_FOR_A_MISS = 2
# Once a plan passes, the search ends when so many leaner ones have not.
_TRIES_FOR_A_LEANER_PLAN = 2


class Rank(NamedTuple):
    """Lower is better, and each field outweighs the next."""

    breaches: int
    failures: int
    """On the data as given."""
    regrets: int
    lacks_margin: bool
    changes: int
    shed_percent: float


@dataclass(eq=False)
class Attempt:
    """A plan, and the runs that have been made with it so far."""

    plan: Plan
    feeders: tuple[Feeder, ...]
    scheme: Scheme
    breaches: list[Breach]
    """Those that moves can put right."""
    runs: dict[Contingency, Run]
    misses: list[Miss]

    @property
    def rank(self) -> Rank:
        runs = Runs(self.runs.values())
        missed = runs.where(lambda run: not run.passed)
        return Rank(
            breaches=len(self.breaches),
            failures=len(missed.on_given_data),
            regrets=len(missed.on_drawn_data),
            lacks_margin=bool(self.misses),
            changes=len(self.plan),
            shed_percent=runs.mean("tls_percent") or 0.0,
        )


class ChangeSearch:
    """A `Search` of `designs/loop.py`. `existing` has the programme's runs in the contingencies that it must pass."""

    def __init__(self, choices: Choices, existing: Runs, assess: Assess, name: str) -> None:
        self._choices = choices
        self._options = choices.limits.options
        self._assess = assess
        self._name = name
        self._contingencies = existing.contingencies
        self._selector = Selector(choices, _usage(choices, existing))
        self._cuts: list[Cut] = []
        self._failed_tries: Counter[tuple[Contingency, str]] = Counter()
        self._attempts: dict[Plan, Attempt] = {}
        self._has_news = True
        self.leader = self._attempt(())
        """The best attempt so far. It has been run in every contingency."""
        self._record(self.leader, existing)

    @property
    def timed_out(self) -> bool:
        return self._selector.timed_out

    @property
    def obstacles(self) -> list[str]:
        """The limits that the leader does not keep, and that no run's verdict shows."""
        if self._stands_as_it_is():
            return []
        missed = under_own_limits(self.leader.misses, self._options)
        return [*map(str, self.leader.breaches), *(f"{miss.run} falls under {miss.limit}" for miss in missed)]

    @property
    def regrets(self) -> Runs:
        """The runs of earlier fresh draws that it was handed, and could not put right."""
        return Runs(self.leader.runs.values()).on_drawn_data.where(lambda run: not run.passed)

    def best(self) -> Scheme:
        if self._has_news and not self._stands_as_it_is():
            self._meet_the_limits()
            self._look_for_leaner_plans()
        self._has_news = False
        return self.leader.scheme

    def learn(self, missed: Runs) -> bool:
        known = {contingency.key for contingency in self._contingencies}
        new = missed.where(lambda run: run.contingency.key not in known)
        self._contingencies += new.contingencies
        self._record(self.leader, new)
        self._has_news |= bool(new)
        return bool(new)

    def _stands_as_it_is(self) -> bool:
        """A programme that passes is left alone, whatever its margin, unless it breaks a limit that the study
        states."""
        leader = self.leader
        passes = all(run.passed for run in leader.runs.values()) and not under_own_limits(leader.misses, self._options)
        return not leader.plan and passes and not any(breach.stated for breach in leader.breaches)

    def _meet_the_limits(self) -> None:
        attempt = self.leader
        for _ in range(_MOST_PLANS):
            all_cuts_made = self._add_cuts(attempt)
            plan = self._selector.plan(self._cuts)
            if plan is None or (plan == attempt.plan and all_cuts_made):
                break
            attempt = self._try(plan)
            if self._is_enough(attempt):
                return
        self._finish(attempt)

    def _look_for_leaner_plans(self) -> None:
        """The cuts are only estimates. So relax them to what the leader has shown to be enough, and try one change
        fewer; failing that, as many changes that shed less."""
        tries_left = _TRIES_FOR_A_LEANER_PLAN
        for _ in range(_MOST_PLANS):
            leader = self.leader
            if not (tries_left and leader.plan and self._is_enough(leader)):
                return
            self._cuts = [
                relaxed(cut, leader.plan, leader.runs[cut.miss.run.contingency], self._choices) for cut in self._cuts
            ]
            fewer = 1 if tries_left > 1 else 0
            plan = self._selector.plan(self._cuts, most_changes=len(leader.plan) - fewer)
            if plan is not None:
                self._add_cuts(self._try(plan))
            if self.leader is leader:
                tries_left -= 1

    def _add_cuts(self, attempt: Attempt) -> bool:
        """For its worst misses. False if any of them got no cut that can be met."""
        misses = worst_of_each_kind(self._open_misses(attempt))[:_MOST_CUTS_FOR_A_PLAN]
        cuts = [cut_for(miss, attempt.plan, self._choices, self._assess) for miss in misses]
        if any(cuts):
            self._cuts = self._selector.attainable([*self._cuts, *filter(None, cuts)])
        unmet = [miss for miss, cut in zip(misses, cuts, strict=True) if cut not in self._cuts]
        self._failed_tries.update(miss.subject for miss in unmet)
        # No change is spent on a miss that cannot be put right.
        self._cuts = [cut for cut in self._cuts if not self._is_given_up(cut.miss)]
        return not unmet

    def _is_given_up(self, miss: Miss) -> bool:
        return self._failed_tries[miss.subject] >= _TRIES_FOR_A_MISS

    def _open_misses(self, attempt: Attempt) -> list[Miss]:
        return [miss for miss in attempt.misses if not self._is_given_up(miss)]

    def _is_enough(self, attempt: Attempt) -> bool:
        return not self._open_misses(attempt)

    def _try(self, plan: Plan) -> Attempt:
        """The runs that missed before are the likeliest to miss again, and spare the others if they do."""
        attempt = self._attempt(plan)
        self._run(attempt, (cut.miss.run.contingency for cut in self._cuts))
        if self._is_enough(attempt):
            self._finish(attempt)
        return attempt

    def _finish(self, attempt: Attempt) -> None:
        """Make the rest of its runs, and let it take the lead if it is better."""
        self._run(attempt, self._contingencies)
        if attempt.rank < self.leader.rank:
            self.leader = attempt

    def _attempt(self, plan: Plan) -> Attempt:
        if plan not in self._attempts:
            limits = self._choices.limits
            feeders = self._choices.revised(plan)
            scheme = scheme_of(self._name, feeders, limits.grid)
            broken = [breach for breach in breaches(scheme, limits) if breach.key in KEPT_LIMITS]
            self._attempts[plan] = Attempt(plan, feeders, scheme, broken, runs={}, misses=[])
        return self._attempts[plan]

    def _run(self, attempt: Attempt, contingencies: Iterable[Contingency]) -> None:
        waiting = [contingency for contingency in dict.fromkeys(contingencies) if contingency not in attempt.runs]
        self._record(attempt, self._assess(product([attempt.scheme], waiting)))

    def _record(self, attempt: Attempt, runs: Runs) -> None:
        for run in runs:
            attempt.runs[run.contingency] = run
            attempt.misses += misses_of(run, self._options)


def _usage(choices: Choices, existing: Runs) -> Usage:
    """From how low the existing programme lets frequency fall, and where it leaves it."""
    nominal_hz = choices.limits.grid.nominal_hz
    weights = np.array([run.contingency.weight for run in existing])
    weights = weights / (weights.sum() or 1.0)
    # A run that broke off counts as reaching every stage.
    figures = [run.result.metrics for run in existing]
    nadir_hz = np.array([each.nadir_hz if each else 0.0 for each in figures])
    final_hz = np.array([nominal_hz + each.steady_state_deviation_hz if each else 0.0 for each in figures])

    # Only the run that stalls lowest takes all of the slow stages.
    one_run = float(weights.max(initial=0))
    by_stage = []
    stalling = 0.0
    for stage in choices.stages:
        if stage.is_slow:
            by_stage.append(one_run)
            stalling = max(stalling, float(weights @ (final_hz < stage.setting.threshold_hz)))
        else:
            by_stage.append(float(weights @ (nadir_hz < stage.setting.threshold_hz)))
    return Usage(np.array(by_stage), partly_slow=max(stalling - one_run, 0.0))
