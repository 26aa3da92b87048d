"""The figures of a set of runs. Every count and mean that a reader sees comes from here."""

import math
from dataclasses import dataclass
from statistics import fmean
from typing import Self

from ufls_andes.runs.table import Runs


@dataclass(frozen=True)
class Tally:
    """The figures are over the runs that ran to their end, and NaN if none did."""

    runs: int
    passed: int
    failed: int
    finished: int
    margin_hz: float
    nadir_hz: float
    peak_hz: float
    mean_shed_percent: float
    most_shed_percent: float
    deviation_hz: float
    """The steady-state deviation that is largest in size, with its sign."""
    lowest_pu: float
    """Of the load buses' final voltages. A prediction has none."""
    highest_pu: float

    @classmethod
    def of(cls, runs: Runs) -> Self:
        statuses = [run.status for run in runs]
        metrics = [run.result.metrics for run in runs if run.result.metrics]
        margins_hz = [run.result.margin_hz for run in runs]
        return cls(
            runs=len(runs),
            passed=statuses.count("pass"),
            failed=statuses.count("fail"),
            finished=len(metrics),
            margin_hz=min((hz for hz in margins_hz if hz is not None), default=math.nan),
            nadir_hz=min((each.nadir_hz for each in metrics), default=math.nan),
            peak_hz=max((each.peak_hz for each in metrics), default=math.nan),
            mean_shed_percent=mean_of(runs, "tls_percent"),
            most_shed_percent=max((each.tls_percent for each in metrics), default=math.nan),
            deviation_hz=max((each.steady_state_deviation_hz for each in metrics), key=abs, default=math.nan),
            lowest_pu=min((each.voltage_min_pu for each in metrics), default=math.nan),
            highest_pu=max((each.voltage_max_pu for each in metrics), default=math.nan),
        )

    @property
    def undecided(self) -> int:
        return self.runs - self.passed - self.failed

    @property
    def passes(self) -> str:
        return f"{self.passed:,} of {self.runs:,}"


def mean_of(runs: Runs, figure: str) -> float:
    """As `Runs.mean`. Where no run has a weight, as at [grid] beside other conditions, they count alike."""
    weighted = runs.mean(figure)
    if weighted is not None:
        return weighted
    values = [getattr(run.result.metrics, figure) for run in runs if run.contingency.as_given and run.result.metrics]
    return fmean(values) if values else math.nan


def where_both_finish(ours: Runs, theirs: Runs) -> tuple[Runs, Runs]:
    """Two schemes' runs in the contingencies that both see to the end. Only those compare like with like."""
    theirs = theirs.where(lambda run: run.contingency.as_given and run.result.metrics)
    their_keys = {run.contingency.key for run in theirs}
    ours = ours.where(lambda run: run.result.metrics and run.contingency.key in their_keys)
    our_keys = {run.contingency.key for run in ours}
    return ours, theirs.where(lambda run: run.contingency.key in our_keys)
