"""A day-ahead plan's verdict in words."""

from dataclasses import replace
from itertools import groupby
from statistics import fmean

from ufls_andes.report.compare import BASELINE, Overall, standing
from ufls_andes.report.summary import (
    Summary,
    capital,
    count,
    coverage,
    least_margin,
    limits_of,
    sentence,
    time_outs,
)
from ufls_andes.studies.day_plan import DayPlan, Interval

MOST_FLAGGED = 5


def summarise_day(plan: DayPlan) -> Summary:
    intervals, limits = plan.intervals, limits_of(plan.study)
    missed = [interval for interval in intervals if not interval.group]
    groups, total = count(len(plan.groups), "setting group"), count(len(intervals), "interval")
    if missed:
        headline = f"no settings were found that meet {limits} in ANDES in {len(missed)} of {total}."
        headline += f" The rest need {groups}." if plan.groups else ""
    else:
        headline = f"{groups} meet{'s' * (len(plan.groups) == 1)} {limits} in ANDES in {len(intervals)} of {total}."
    if flagged := [interval for interval in intervals if interval.flags]:
        headline += f" In {count(len(flagged), 'interval')} the group breaks a limit on settings."
    if screened := sum(len(interval.results.study.screened) for interval in intervals):
        headline += f" Screened out, and not judged: {count(screened, 'scenario')} over the day."
    runs = [
        replace(run, scenario=f"{run.scenario} at {i.time}")
        for i in intervals
        for run in i.results.select("group" if i.group else plan.designed)
    ]
    # An interval's grid has the forecast's DER, and findings of its own.
    findings = {f.message: f for i in intervals for f in i.results.study.grid.findings}
    points = {
        "Not passed": [f"{_times(plan, missed)}."] if missed else [],
        "Flagged": _flags(plan, flagged),
        "Least margin": [] if missed else least_margin(runs),
        "Obstacles": [sentence(f"{i.time}: {text}") for i in missed[:3] for text in i.results.obstacles[:2]],
        # Checks belong to an interval's own design, and say nothing of the group that it is given.
        **coverage(plan.solar_peak.results.study, runs, (), [*findings.values()], forecast=True),
        "Solver": time_outs([solve for interval in intervals for solve in interval.results.solves]),
        "Notes": [capital(sentence(note)) for note in plan.notes],
    }
    return Summary(plan.status, headline, _comparison(plan), {k: v for k, v in points.items() if v}, bool(flagged))


def _times(plan: DayPlan, chosen: list[Interval]) -> str:
    """Every one of these intervals, with neighbours as a range."""
    runs = [list(own) for inside, own in groupby(plan.intervals, lambda interval: interval in chosen) if inside]
    return ", ".join(f"{own[0].time} to {own[-1].time}" if own[2:] else ", ".join(i.time for i in own) for own in runs)


def _flags(plan: DayPlan, flagged: list[Interval]) -> list[str]:
    texts = [sentence(f"{i.time}, {i.group}: {'; '.join(i.flags)}") for i in flagged[:MOST_FLAGGED]]
    rest = flagged[MOST_FLAGGED:]
    return texts + [f"Also {_times(plan, rest)}; schedule.csv has their flags."] * bool(rest)


def _comparison(plan: DayPlan) -> str:
    passes = sum(standing(interval.results, BASELINE) == "pass" for interval in plan.intervals)
    peak = plan.solar_peak
    there = Overall.of(peak.results.select(BASELINE))
    text = (
        f"The conventional scheme ({plan.study.programme.name}) passes in {passes} of "
        f"{count(len(plan.intervals), 'interval')}, and in {there.passed} of {count(there.runs, 'scenario')} at the "
        f"solar peak ({peak.time})."
    )
    pairs = [
        (ours.metrics.tls_percent, theirs.metrics.tls_percent)
        for interval in plan.intervals
        if interval.group
        for ours in interval.results.select("group")
        for theirs in interval.results.select(BASELINE)
        if ours.scenario == theirs.scenario and ours.metrics and theirs.metrics
    ]
    if not pairs:
        return text
    new, old = map(fmean, zip(*pairs, strict=True))
    return f"{text} Over the runs that finished, it sheds {old:.1f} % of demand on average, and the groups {new:.1f} %."
