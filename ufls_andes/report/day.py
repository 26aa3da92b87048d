"""report.html and day.png for a day-ahead plan."""

from collections import defaultdict
from itertools import groupby
from pathlib import Path

from markupsafe import Markup
from matplotlib.figure import Figure

from ufls_andes.execution.workers import Workers
from ufls_andes.model.grid import Grid
from ufls_andes.model.scheme import Scheme
from ufls_andes.report import day_figures, figures
from ufls_andes.report.basis import basis_of
from ufls_andes.report.charts import Charts
from ufls_andes.report.day_summary import advice, conventional_passes, summarise_day
from ufls_andes.report.day_table import PLAN, DayTable, fallback_file, group_file, when
from ufls_andes.report.day_viewer import day_data
from ufls_andes.report.frames import stage_table, thresholds
from ufls_andes.report.naming import event_words
from ufls_andes.report.page import Section, image, render, section
from ufls_andes.report.summary import Summary
from ufls_andes.report.tables import LOAD_HEADINGS, RUN_HEADINGS, Cell, Row, Table, load_cells, stages_table
from ufls_andes.report.tally import Tally
from ufls_andes.report.terms import QUANTITIES, supervision
from ufls_andes.report.words import capital, figure, sentence, span
from ufls_andes.runs.table import Runs
from ufls_andes.studies.assessment import CONVENTIONAL
from ufls_andes.studies.day_plan import GROUP, DayPlan, Interval

_MOST_UNITS = 40
_TERMS = {
    PLAN: "The settings to arm in an interval: its group, or where it is at risk, the best that is known.",
    CONVENTIONAL: "The study's fixed programme, as equal shares of every load.",
}


def write_day_report(day: DayTable, folder: Path, workers: Workers) -> None:
    plan = day.plan
    (folder / "report.html").write_text(day_html(day, workers), encoding="utf-8")
    axes = Figure(figsize=(8.6, 11), layout="constrained").subplots(4, height_ratios=(1, 1.5, 1, 1))
    day_figures.demand(plan, axes[0])
    day_figures.beta(plan, axes[1])
    day_figures.outcome(plan, axes[2], "steady_state_deviation_hz")
    figures.save(day_figures.outcome(plan, axes[3], "tls_percent"), folder / "day.png")


def day_html(day: DayTable, workers: Workers) -> str:
    plan = day.plan
    charts = Charts(day.overview)
    summary = summarise_day(day)
    basis = basis_of(plan.solar_peak.results.study, designed=True)
    charts.link((day.overview.lead.judged or day.overview.lead.runs)[0])
    first_page = _first_page(plan, summary, charts)
    before = [
        _at_risk_section(plan),
        section("day-schedule", "Schedule", schedule=_schedule(plan), intervals=_intervals(day)),
        section("day-interval", "What to arm", data=day_data(day, charts), headings=RUN_HEADINGS),
        section("findings", "Findings", summary=summary, link=charts.link),
        _groups_section(plan),
        _figures_section(plan),
    ]
    after = [
        section("response", "Response", viewer=charts.data(workers), has_predictions=False),
        section("day-basis", "Basis of the study", basis=basis, scenarios=_scenarios(plan)),
        section("terms", "Terms", terms=_TERMS | QUANTITIES),
        section("reproduce", "To reproduce", command=plan.command, files=plan.study.files, basis=basis),
    ]
    sections = [*filter(None, before), *after]
    return render("day.html", study=plan.study, first_page=first_page, sections=sections)


def _first_page(plan: DayPlan, summary: Summary, charts: Charts) -> Markup:
    total = len(plan.intervals)
    shed = [figure(plan.mean_shed_percent(name), ".1f") for name in (CONVENTIONAL, GROUP)]
    rows = [
        ["Intervals passed", f"{conventional_passes(plan)} of {total}", f"{total - len(plan.at_risk)} of {total}"],
        ["Mean demand shed", *(f"{percent} %" for percent in shed)],
        ["Sets of settings", "1", str(len(plan.groups))],
    ]
    table = Table(["", f"The conventional programme ({plan.study.programme.name})", "The plan"], [], rows)
    headings = ("At risk", "Flagged", "Least margin", "Not checked")
    points = {heading: summary.points[heading] for heading in headings if heading in summary.points}
    return Markup(render("front.html", study=plan.study, summary=summary, table=table, points=points, link=charts.link))


def _link(interval: Interval, plan: DayPlan) -> Cell:
    is_one_day = plan.intervals[0].time[:10] == plan.intervals[-1].time[:10]
    return Cell(when(interval)[11:] if is_one_day else when(interval), f"#interval={plan.intervals.index(interval)}")


def _status(status: str | None) -> Cell:
    return Cell(status or "unconfirmed", tone=status or "unconfirmed")


def _at_risk_section(plan: DayPlan) -> Section | None:
    rows: list[Row] = [[_link(each, plan), _status(each.status), " ".join(advice(each))] for each in plan.at_risk]
    table = Table(["Start", "Verdict", "What to do"], [], rows)
    return section("day-risk", "Intervals at risk", table=table) if rows else None


def _schedule(plan: DayPlan) -> Table:
    rows: list[Row] = []
    for file, spell in groupby(
        plan.intervals, lambda each: group_file(each.group) if each.group else fallback_file(each)
    ):
        intervals = list(spell)
        group = intervals[0].group or Cell("at risk", tone="fail")
        rows.append([group, _link(intervals[0], plan), _link(intervals[-1], plan), str(len(intervals)), file])
    return Table(["Group", "First interval", "Last interval"], ["Intervals"], rows, remarks=["File to install"])


def _intervals(day: DayTable) -> Table:
    rows: list[Row] = []
    for interval, runs in day.runs.items():
        verdict = _status(interval.status)
        if interval.flags:
            flags = " ".join(capital(sentence(flag)) for flag in interval.flags)
            verdict = Cell(f"{verdict.text}, flagged", tone="warning", aside=flags)
        amounts = [f"{interval.demand_mw:,.0f}", f"{interval.der_mw:,.0f}"]
        tallies = [*_tally(runs.of(PLAN).judged), *_tally(runs.of(CONVENTIONAL).judged)]
        rows.append([_link(interval, day.plan), interval.group or "none", verdict, *amounts, *tallies])
    sides = [heading for side in ("Plan", "Conventional") for heading in (f"{side}:\npassed", "Margin\nHz", "Shed\n%")]
    return Table(["Start", "Group", "Verdict"], ["Demand\nMW", "DER\nMW", *sides], rows)


def _tally(runs: Runs) -> list[str]:
    tally = Tally.of(runs)
    return [tally.passes, figure(tally.margin_hz, "+.3f"), figure(tally.mean_shed_percent, ".1f")]


def _groups_section(plan: DayPlan) -> Section | None:
    groups = []
    for name, scheme in plan.groups.items():
        used = [interval for interval in plan.intervals if interval.group == name]
        grid = used[0].results.study.grid
        groups.append(
            {
                "name": name,
                "file": group_file(name),
                "first": when(used[0]),
                "intervals": len(used),
                "flagged": sum(bool(interval.flags) for interval in used),
                "notes": [*supervision(scheme), *(f"As designed: {note}" for note in scheme.notes)],
                "stages": stages_table(scheme, grid),
                "loads": _shares_by_load(scheme, grid),
            }
        )
    return section("day-groups", "Setting groups", groups=groups) if groups else None


def _shares_by_load(scheme: Scheme, grid: Grid) -> Table:
    stages = list(stage_table(scheme, grid).itertuples())
    percents: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    feeders: dict[str, list[str]] = defaultdict(list)
    for relay in (relay for relay in scheme.relays if relay.fraction):
        percents[relay.load][relay.stage] += 100 * relay.fraction
        if relay.feeders:
            feeders[relay.load].append(f"{relay.stage}: {', '.join(relay.feeders)}")

    rows: list[Row] = []
    for load in (load for load in grid.loads if load.idx in percents):
        by_stage = percents[load.idx]
        row = [*load_cells(load, grid), *(figure(by_stage.get(stage.stage), ".1f") for stage in stages)]
        row.append(f"{sum(by_stage.values()):.1f}")
        rows.append([*row, "; ".join(feeders.get(load.idx, ()))] if feeders else row)
    headings = [*(f"Stage {stage.stage}\n{thresholds(stage)}" for stage in stages), "In all"]
    return Table(LOAD_HEADINGS, headings, rows, remarks=["Feeders, by stage"] if feeders else [])


def _figures_section(plan: DayPlan) -> Section:
    drawn = {
        "demand": day_figures.demand(plan, figures.new_axis(8.6, 2.8)),
        "beta": day_figures.beta(plan, figures.new_axis(8.6, 3.6)),
        **{name: day_figures.outcome(plan, figures.new_axis(8.6, 2.8), name) for name in day_figures.QUANTITIES},
    }
    images = {name: image(ax) for name, ax in drawn.items()}
    return section("day-figures", "Through the day", images=images, peak=plan.solar_peak, when=when)


def _scenarios(plan: DayPlan) -> Table:
    """Generated scenarios differ from one interval to the next, and may do so under one name."""
    occurrences = defaultdict(list)
    for interval in plan.intervals:
        for run in interval.results.listed.of(interval.designed):
            scenario = run.contingency.scenario
            event = event_words(scenario, interval.results.study.grid, _MOST_UNITS)
            occurrences[scenario.name, event].append((interval, run.contingency.balance))
    rows = [
        [
            name,
            capital(event),
            span((balance.lost_mw for _, balance in each), ",.0f"),
            span((100 * balance.prc006_imbalance for _, balance in each), ".1f"),
            "all" if len(each) == len(plan.intervals) else f"{len(each)}, from {when(each[0][0])}",
        ]
        for (name, event), each in occurrences.items()
    ]
    return Table(["Scenario", "What happens"], ["MW lost", "Imbalance %"], rows, remarks=["Intervals"])
