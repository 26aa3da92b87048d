"""A day-ahead plan: settings for each interval of a forecast, and the few groups of them that pass all day."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from ufls_andes.model.scheme import Scheme
from ufls_andes.model.study import Study
from ufls_andes.names import some
from ufls_andes.standards.verdict import Status, worst
from ufls_andes.studies.assessment import Assessment, Run
from ufls_andes.studies.prepare import limits_of

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Interval:
    time: str
    """Its start, as ISO 8601."""
    hours: float
    """Since the start of the first interval."""
    results: Assessment
    """On this interval's grid, the ANDES runs of `conventional`, of the scheme designed for it (the recommended
    one), and of `group`: the settings of the group that it is given."""
    group: str | None
    """None if no settings of the day pass here."""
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

    @cached_property
    def flags(self) -> tuple[str, ...]:
        """The limits on settings that its group breaks here. Shares of the demand move through the day, so a group
        can pass and yet break one."""
        if not self.group:
            return ()
        study, group = self.results.study, self.results.schemes["group"]
        found = list(limits_of(study).broken_by(group, study.grid, self.demand_mw))
        relays = zip(group.relays, group.gross_mw(study.grid), group.der_mw(study.grid), strict=True)
        if loads := {r.load: None for r, gross_mw, der_mw in relays if der_mw > gross_mw and not r.block_export}:
            found.append(f"it arms back-feeding load, at {some(loads)}")
        return tuple(found)

    @property
    def status(self) -> Status:
        """A pass needs a group. Without one, the verdict is that of the interval's own design."""
        return "pass" if self.group else "fail" if self.results.status == "fail" else "inconclusive"


@dataclass(frozen=True, eq=False, repr=False)
class DayPlan:
    study: Study
    """As given, before any forecast."""
    designed: str
    """The scheme that was designed for each interval: `mean` or `robust`."""
    intervals: tuple[Interval, ...]
    groups: dict[str, Scheme]
    """The fewest of the intervals' settings that pass in ANDES wherever they are used, by name."""
    notes: tuple[str, ...] = ()
    command: str = ""

    @property
    def status(self) -> Status:
        """The verdict on the groups, which are what the plan recommends."""
        return worst([interval.status for interval in self.intervals])

    @property
    def solar_peak(self) -> Interval:
        """The interval in which DER supplies the largest share of the demand."""
        return max(self.intervals, key=lambda interval: interval.der_mw / interval.demand_mw)

    def to_frame(self) -> "pd.DataFrame":
        """The table of intervals.csv: a row for each interval and scheme, with its worst figures in ANDES."""
        import pandas as pd

        return pd.DataFrame(
            {
                "time": interval.time,
                "demand_mw": interval.demand_mw,
                "der_mw": interval.der_mw,
                "back_feeding_loads": len(interval.back_feeding),
                "scheme": interval.group if scheme == "group" else scheme,
                **worst_figures(runs),
                "verdict": interval.results.status_of(scheme),
                "reason": "; ".join(
                    f"{run.scenario}: {run.verdict.reason}"
                    for run in runs
                    if run.verdict and run.verdict.status != "pass"
                ),
            }
            for interval in self.intervals
            for scheme in ("conventional", self.designed, "group")
            if (runs := interval.results.select(scheme))
        )

    def __repr__(self) -> str:
        return f"DayPlan({self.study.name}: {len(self.intervals)} intervals, {len(self.groups)} groups, {self.status})"


def worst_figures(runs: list[Run]) -> dict[str, Any]:
    """Each figure's worst over the scenarios. They are empty if any run broke off, since that one was the worst."""
    found = [run.metrics for run in runs if run.metrics] if all(run.metrics for run in runs) else []
    tightest = [run.verdict.tightest for run in runs if run.verdict]
    return {
        "imbalance_percent": 100 * max(run.imbalance for run in runs),
        "nadir_hz": min((m.nadir_hz for m in found), default=None),
        "tls_percent": max((m.tls_percent for m in found), default=None),
        "steady_state_deviation_hz": max((m.steady_state_deviation_hz for m in found), key=abs, default=None),
        "peak_hz": max((m.peak_hz for m in found), default=None),
        "margin_hz": min((c.margin for c in tightest if c), default=None) if found else None,
    }
