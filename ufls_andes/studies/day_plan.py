"""A day-ahead plan: settings for each interval of a forecast, and the few groups of them that pass all day."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from ufls_andes.designs.breaches import breaches
from ufls_andes.designs.limits import Limits
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.study import Study
from ufls_andes.runs.table import Runs
from ufls_andes.standards.verdict import Status, worst
from ufls_andes.studies.assessment import CONVENTIONAL, Assessment

if TYPE_CHECKING:
    import pandas as pd

GROUP = "group"
"""In an interval's results, the name of the group that it is given."""

# These say how a design is built, and do not hang on the interval.
_FLAGGED_LIMITS = ("exclude", "stage_share", "threshold_max_hz", "pickup_s", "spacing_hz", "block_export")


@dataclass(frozen=True, eq=False)
class Risk:
    """What to do about an interval that has no group."""

    fallback: str
    """The settings to arm, as a key of the interval's `results.schemes`: its own design or the conventional table,
    whichever misses fewer runs."""
    missed: Runs
    """The fallback's runs that do not pass, worst first. Losses that break the grid apart come last."""
    judged: int
    """How many runs it was judged in."""
    regrets: Runs
    """The runs on drawn data that the interval's own design loses and the conventional table survives."""
    safe_loss_mw: float | None
    """The fallback passed every loss up to this size, so keep the largest infeed under it, or hold more reserve. None
    if it missed no loss, or the smallest."""

    @classmethod
    def of(cls, results: Assessment, designed: str) -> "Risk":
        regrets = results.runs.on_drawn_data.regrets(designed, CONVENTIONAL)

        def misses(scheme: str) -> int:
            runs = results.runs.of(scheme).on_given_data
            return len(runs) - runs.count("pass")

        own_is_better = (misses(designed), len(regrets)) <= (misses(CONVENTIONAL), 0)
        fallback = designed if own_is_better else CONVENTIONAL
        runs = results.runs.of(fallback).on_given_data
        missed = runs.judged.where(lambda run: not run.passed).worst_first()
        missed += runs.screened.where(lambda run: not run.accepted)

        smallest_missed_mw = min((run.contingency.balance.lost_mw for run in missed), default=0.0)
        sizes_mw = (run.contingency.balance.lost_mw for run in runs.judged)
        safe_loss_mw = max((mw for mw in sizes_mw if 0 < mw < smallest_missed_mw), default=None)
        return cls(fallback, missed, len(runs.judged), regrets, safe_loss_mw)


@dataclass(frozen=True, eq=False)
class Interval:
    time: str
    """Its start, as ISO 8601."""
    hours: float
    """Since the start of the first interval."""
    results: Assessment
    """Its study has the interval as [grid], and the what-ifs on it as conditions. The runs are those of
    `conventional`, of the scheme `designed`, and of `GROUP`."""
    designed: str
    """The scheme that was designed for it: `mean` or `robust`."""
    group: str | None
    """None if no settings of the day pass here without regret."""
    seconds: float
    """CPU time of its design."""
    warm: bool
    """Whether that started from the settings of the interval before."""

    @property
    def demand_mw(self) -> float:
        return float(self.results.study.grid.gross_mw.sum())

    @property
    def der_mw(self) -> float:
        return float(self.results.study.grid.der_mw.sum())

    @property
    def back_feeding(self) -> tuple[str, ...]:
        return tuple(load.idx for load in self.results.study.grid.loads if load.der_mw > load.gross_mw)

    def runs(self, scheme: str) -> Runs:
        """Those of a scheme that its verdict rests on."""
        return self.results.runs.of(scheme).judged

    @cached_property
    def flags(self) -> tuple[str, ...]:
        """The limits on settings that its group breaks here. Shares of the demand move through the day, so a group
        can pass and yet break one."""
        if not self.group:
            return ()
        broken = breaches(self.results.schemes[GROUP], Limits.of(self.results.study))
        return tuple(breach.text for breach in broken if breach.stated or breach.key in _FLAGGED_LIMITS)

    @cached_property
    def risk(self) -> Risk | None:
        """None where it has a group."""
        return None if self.group else Risk.of(self.results, self.designed)

    @property
    def status(self) -> Status | None:
        """A pass needs a group. Without one, it fails if its own design does. None if the study rules ANDES out."""
        if not self.results.study.uses_andes:
            return None
        if self.group:
            return "pass"
        return "fail" if self.results.status == "fail" else "inconclusive"


@dataclass(frozen=True, eq=False, repr=False)
class DayPlan:
    study: Study
    """As given, before any forecast."""
    designed: str
    """The scheme that was designed for each interval: `mean` or `robust`."""
    intervals: tuple[Interval, ...]
    groups: dict[str, Scheme]
    """The fewest of the intervals' settings that pass without regret wherever they are used, by name."""
    notes: tuple[str, ...] = ()
    command: str = ""

    @property
    def status(self) -> Status | None:
        """The verdict on the groups, which are what the plan recommends. None if the study rules ANDES out."""
        statuses = [interval.status for interval in self.intervals if interval.status]
        return worst(statuses) if statuses else None

    @property
    def solar_peak(self) -> Interval:
        """The interval in which DER supplies the largest share of the demand."""
        return max(self.intervals, key=lambda interval: interval.der_mw / interval.demand_mw)

    @property
    def at_risk(self) -> list[Interval]:
        return [interval for interval in self.intervals if not interval.group]

    def mean_shed_percent(self, scheme: str) -> float | None:
        """Of `GROUP`, `conventional` or the designed scheme, over the intervals that have a group."""
        means = [interval.runs(scheme).mean("tls_percent") for interval in self.intervals if interval.group]
        known = [mean for mean in means if mean is not None]
        return sum(known) / len(known) if known else None

    def to_frame(self) -> "pd.DataFrame":
        """The table of intervals.csv: a row for each interval and scheme, with its worst figures."""
        import pandas as pd

        rows = [
            _row(interval, scheme)
            for interval in self.intervals
            for scheme in (CONVENTIONAL, self.designed, GROUP)
            if interval.runs(scheme)
        ]
        return pd.DataFrame(rows)

    def __repr__(self) -> str:
        return f"DayPlan({self.study.name}: {len(self.intervals)} intervals, {len(self.groups)} groups, {self.status})"


_MOST_REASONS = 5


def _row(interval: Interval, scheme: str) -> dict[str, Any]:
    runs = interval.runs(scheme)
    missed = runs.where(lambda run: not run.passed).worst_first().one_for_each_loss().first(_MOST_REASONS)
    return {
        "time": interval.time,
        "demand_mw": interval.demand_mw,
        "der_mw": interval.der_mw,
        "back_feeding_loads": len(interval.back_feeding),
        "scheme": interval.group if scheme == GROUP else scheme,
        **worst_figures(runs),
        "verdict": interval.results.status_of(scheme),
        "reason": "; ".join(f"{run.contingency.scenario.name}: {run.reason}" for run in missed),
        "mean_tls_percent": runs.mean("tls_percent"),
    }


def worst_figures(runs: Runs) -> dict[str, Any]:
    """Each figure's worst over the runs. They are empty if any run broke off, since that one was the worst."""
    figures = [run.result.metrics for run in runs if run.result.metrics]
    if len(figures) < len(runs):
        figures = []
    margins_hz = [run.result.margin_hz for run in runs if run.result.margin_hz is not None]
    return {
        "imbalance_percent": 100 * max(run.contingency.balance.imbalance for run in runs),
        "nadir_hz": min((each.nadir_hz for each in figures), default=None),
        "tls_percent": max((each.tls_percent for each in figures), default=None),
        "steady_state_deviation_hz": max((each.steady_state_deviation_hz for each in figures), key=abs, default=None),
        "peak_hz": max((each.peak_hz for each in figures), default=None),
        "margin_hz": min(margins_hz, default=None) if figures else None,
    }
