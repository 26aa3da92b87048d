"""report.html and day.png for a day-ahead plan."""

from collections import defaultdict
from itertools import groupby
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from ufls_andes.report import day_figures, figures
from ufls_andes.report.basis import basis_of
from ufls_andes.report.compare import BASELINE, standing, worst_first
from ufls_andes.report.day_summary import summarise_day
from ufls_andes.report.day_viewer import day_data, group_file, when
from ufls_andes.report.frames import stage_table
from ufls_andes.report.page import Section, image, render, section
from ufls_andes.report.terms import QUANTITIES, event_words, scheme_terms, supervision
from ufls_andes.studies.assessment import Assessment
from ufls_andes.studies.day_plan import DayPlan, Interval, worst_figures
from ufls_andes.studies.validate import all_events


def write_day_report(plan: DayPlan, folder: Path) -> None:
    (folder / "report.html").write_text(day_html(plan), encoding="utf-8")
    axes = Figure(figsize=(8.6, 11), layout="constrained").subplots(4, height_ratios=(1, 1.5, 1, 1))
    day_figures.demand(plan, axes[0])
    day_figures.beta(plan, axes[1])
    day_figures.outcome(plan, axes[2], "steady_state_deviation_hz")
    figures.save(day_figures.outcome(plan, axes[3], "tls_percent"), folder / "day.png")


def day_html(plan: DayPlan) -> str:
    peak = plan.solar_peak
    basis = basis_of(peak.results.study, designed=True)
    spans = [(group, list(own)) for group, own in groupby(enumerate(plan.intervals), lambda pair: pair[1].group)]
    own_terms = ["mean", "ideal"] if plan.designed == "mean" else [plan.designed]
    sections = [
        section("day-schedule", "Schedule", plan=plan, spans=spans, when=when, file=group_file, outcome=_outcome),
        section("day-interval", "What to arm", data=day_data(plan), grid=peak.results.study.grid),
        *([_groups_section(plan)] if plan.groups else []),
        _figures_section(plan),
        _peak_section(plan),
        section("day-basis", "Basis of the study", basis=basis, scenarios=_scenarios(plan), plan=plan, when=when),
        section("terms", "Terms", terms=scheme_terms(peak.results, [*own_terms, BASELINE]) | QUANTITIES),
        section("reproduce", "To reproduce", results=plan, study=plan.study, basis=basis),
    ]
    return render("day.html", study=plan.study, told=summarise_day(plan), sections=sections)


def _groups_section(plan: DayPlan) -> Section:
    groups = []
    for name, scheme in plan.groups.items():
        used = [interval for interval in plan.intervals if interval.group == name]
        grid = used[0].results.study.grid
        stages = stage_table(scheme, grid)
        shares: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        feeders: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
        for relay in (relay for relay in scheme.relays if relay.fraction):
            shares[relay.load][relay.stage] += 100 * relay.fraction
            if relay.feeders:
                feeders[relay.load][relay.stage] += relay.feeders
        groups.append(
            {
                "name": name,
                "notes": scheme.notes,
                "supervision": supervision(scheme),
                "used": used,
                "flagged": [interval for interval in used if interval.flags],
                "grid": grid,
                "stages": stages,
                "loads": [(load, shares[load.idx]) for load in grid.loads if load.idx in shares],
                "feeders": dict(feeders),
            }
        )
    return section("day-groups", "Setting groups", groups=groups, when=when, file=group_file)


def _figures_section(plan: DayPlan) -> Section:
    drawn = {
        "demand": day_figures.demand(plan, figures.new_axis(8.6, 2.8)),
        "beta": day_figures.beta(plan, figures.new_axis(8.6, 3.6)),
        **{name: day_figures.outcome(plan, figures.new_axis(8.6, 2.8), name) for name in day_figures.QUANTITIES},
    }
    return section("day-figures", "Through the day", images={name: image(ax) for name, ax in drawn.items()})


def _peak_section(plan: DayPlan) -> Section:
    peak = plan.solar_peak
    labels = {"group": peak.group, plan.designed: f"the interval's own '{plan.designed}'", BASELINE: BASELINE}
    shown = "group" if peak.group else plan.designed
    return section(
        "day-peak",
        "At the solar peak",
        peak=peak,
        when=when,
        outcomes={label: own for name, label in labels.items() if (own := _outcome(peak.results, name))},
        image=image(figures.scenarios(peak.results, figures.new_axis(8.6, 4.0), shown)),
    )


def _scenarios(plan: DayPlan) -> dict[tuple[str, str, bool], list[tuple[Interval, float, float]]]:
    """By name, event and whether it is screened out: its intervals, each with the MW lost and the imbalance in %.

    Generated scenarios differ from one interval to the next, and may do so under one name.
    """
    found = defaultdict(list)
    for interval in plan.intervals:
        study = interval.results.study
        for event in all_events(study):
            key = event.name, event_words(event.scenario, ", ".join), event.scenario in study.screened
            found[key].append((interval, event.lost_mw, 100 * event.imbalance))
    return found


def _outcome(results: Assessment, scheme: str) -> dict[str, Any] | None:
    """A scheme's verdict and worst figures in one interval."""
    if not (runs := worst_first(results.select(scheme))):
        return None
    return {"status": standing(results, scheme), "worst": runs[0], **worst_figures(runs)}
