"""A day-ahead plan as one table of runs, with each interval as a condition, so that it is told as any study is."""

from dataclasses import replace

from ufls_andes.model.condition import Condition, Recipe
from ufls_andes.report.overview import Overview
from ufls_andes.runs.table import Run, Runs
from ufls_andes.studies.assessment import CONVENTIONAL, Assessment
from ufls_andes.studies.day_plan import GROUP, DayPlan, Interval

PLAN = "plan"
"""The settings to arm: an interval's group, or the fallback of one at risk."""


def when(interval: Interval) -> str:
    return interval.time.replace("T", " ")


def group_file(group: str) -> str:
    return f"settings/{group}.csv"


def arming_file(group: str) -> str:
    return f"arming-{group}.csv"


def interval_file(interval: Interval) -> str:
    # A file name cannot hold a colon everywhere, and ISO 8601 does without.
    return f"intervals/{interval.time.replace(':', '')}.csv"


def fallback_file(interval: Interval) -> str:
    if interval.risk and interval.risk.fallback == CONVENTIONAL:
        return group_file(CONVENTIONAL)
    return interval_file(interval)


class DayTable:
    def __init__(self, plan: DayPlan) -> None:
        self.plan = plan
        self._conditions: list[Condition] = []
        self.runs = {interval: self._runs_of(interval) for interval in plan.intervals}
        """Those of `PLAN` and of the conventional programme, on the data as given."""
        study = replace(
            plan.study,
            recipes=tuple(Recipe(condition.name) for condition in self._conditions),
            solved=tuple(self._conditions),
        )
        runs = Runs(run for of_interval in self.runs.values() for run in of_interval)
        self.overview = Overview(Assessment(study, {}, runs, PLAN))
        self.overview.today = self.overview.standings.get(CONVENTIONAL)

    def _runs_of(self, interval: Interval) -> Runs:
        results = interval.results
        given = results.runs.on_given_data
        dated: dict[str, Condition] = {}
        for condition in dict.fromkeys(run.contingency.condition for run in given):
            what_if = "" if condition.name == results.study.base.name else f", {condition.name}"
            dated.setdefault(condition.name, replace(condition, name=when(interval) + what_if))
        self._conditions += dated.values()

        rows: list[Run] = []
        for name, source in ((PLAN, interval.risk.fallback if interval.risk else GROUP), (CONVENTIONAL, CONVENTIONAL)):
            scheme = replace(results.schemes[source], name=name)
            for run in given.of(source):
                contingency = replace(run.contingency, condition=dated[run.contingency.condition.name])
                rows.append(replace(run, scheme=scheme, contingency=contingency))
        return Runs(rows)
