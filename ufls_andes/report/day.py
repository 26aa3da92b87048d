"""report.html and day.png for a day-ahead plan."""

from itertools import groupby
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from ufls_andes.names import some
from ufls_andes.report import day_figures, figures
from ufls_andes.report.basis import basis_of
from ufls_andes.report.compare import BASELINE, standing, worst_first
from ufls_andes.report.day_summary import summarise_day
from ufls_andes.report.frames import stage_table
from ufls_andes.report.page import image, render
from ufls_andes.studies.assessment import Assessment
from ufls_andes.studies.day_plan import DayPlan, Interval, worst_figures


def write_day_report(plan: DayPlan, folder: Path) -> None:
    (folder / "report.html").write_text(day_html(plan), encoding="utf-8")
    axes = Figure(figsize=(8.6, 11), layout="constrained").subplots(4, height_ratios=(1, 1.5, 1, 1))
    day_figures.demand(plan, axes[0])
    day_figures.beta(plan, axes[1])
    day_figures.outcome(plan, axes[2], "steady_state_deviation_hz")
    figures.save(day_figures.outcome(plan, axes[3], "tls_percent"), folder / "day.png")


def day_html(plan: DayPlan) -> str:
    peak = plan.solar_peak
    shown = "group" if peak.group else plan.designed
    images = {
        "demand": day_figures.demand(plan, figures.new_axis(8.6, 2.8)),
        "beta": day_figures.beta(plan, figures.new_axis(8.6, 3.6)),
        **{name: day_figures.outcome(plan, figures.new_axis(8.6, 2.8), name) for name in day_figures.QUANTITIES},
        "peak": figures.scenarios(peak.results, figures.new_axis(8.6, 4.0), shown),
    }
    first = {interval.group: interval for interval in reversed(plan.intervals)}
    return render(
        "day.html",
        plan=plan,
        study=plan.study,
        told=summarise_day(plan),
        clock=day_figures.clock,
        some=some,
        spans=_spans(plan),
        groups={
            name: (first[name], stage_table(scheme, first[name].results.study.grid))
            for name, scheme in plan.groups.items()
            if name in first
        },
        outcome=_outcome,
        schemes={"group": "setting group", plan.designed: f"own '{plan.designed}'", BASELINE: BASELINE},
        images={name: image(ax) for name, ax in images.items()},
        basis=basis_of(peak.results.study, designed=True),
    )


def _spans(plan: DayPlan) -> list[tuple[str | None, list[Interval]]]:
    return [(group, list(intervals)) for group, intervals in groupby(plan.intervals, lambda i: i.group)]


def _outcome(results: Assessment, scheme: str) -> dict[str, Any] | None:
    """A scheme's verdict and worst figures in one interval."""
    if not (runs := worst_first(results.select(scheme))):
        return None
    return {"status": standing(results, scheme), "worst": runs[0], **worst_figures(runs)}
