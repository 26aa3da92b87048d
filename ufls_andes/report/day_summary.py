"""A day-ahead plan's verdict in words."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from ufls_andes.report import remarks
from ufls_andes.report.coverage import coverage
from ufls_andes.report.day_table import DayTable, fallback_file, when
from ufls_andes.report.naming import limits_name
from ufls_andes.report.summary import Summary, points_of, screened_words, time_outs
from ufls_andes.report.words import capital, count, sentence
from ufls_andes.studies.assessment import CONVENTIONAL
from ufls_andes.studies.day_plan import GROUP, DayPlan, Interval

_MOST_TOLD = 3


def summarise_day(day: DayTable) -> Summary:
    plan = day.plan
    lead = day.overview.lead
    flagged = [interval for interval in plan.intervals if interval.flags]
    covered = coverage(day.overview.study, lead.runs, day.overview.survey)
    covered["Not checked"] = [
        text.replace("other operating points", "errors in the forecast") for text in covered.get("Not checked", ())
    ]
    points = points_of(
        {
            "At risk": _at_risk(plan),
            "Not passed": remarks.shortfalls(lead),
            "Simulators disagree": remarks.disagreements(lead),
            "Screened out": remarks.screened_losses(lead),
            "Flagged": _flags(plan, flagged),
            "Least margin": remarks.close_calls(lead),
            "Restoration": remarks.repeated_trips(lead),
            "Obstacles": [
                f"{when(each)}: {text}" for each in plan.at_risk[:_MOST_TOLD] for text in each.results.obstacles
            ],
            **covered,
            "Solver": time_outs([solve for interval in plan.intervals for solve in interval.results.solves]),
            "Notes": map(capital, plan.notes),
        }
    )
    headline = " ".join([_headline(plan), *screened_words(lead)])
    if flagged:
        headline += f" In {count(len(flagged), 'interval')} the group breaks a limit on settings."
    return Summary(plan.status or "unconfirmed", headline, _comparison(plan), points, bool(flagged))


def _headline(plan: DayPlan) -> str:
    limits = limits_name(plan.study.standard)
    groups = count(len(plan.groups), "setting group")
    intervals = count(len(plan.intervals), "interval")
    if plan.at_risk:
        text = f"No settings were found that meet {limits} in {len(plan.at_risk)} of {intervals}."
        text += f" The rest need {groups}." if plan.groups else ""
    elif plan.status is None:
        text = f"With {groups}, every run passes in {len(plan.intervals)} of {intervals}."
    else:
        verb = "meets" if len(plan.groups) == 1 else "meet"
        text = f"{groups} {verb} {limits} in {len(plan.intervals)} of {intervals}."
    return text + (" ANDES has confirmed none of this, as replays = 0." if plan.status is None else "")


def advice(interval: Interval) -> list[str]:
    """What to do about an interval that is at risk."""
    risk = interval.risk
    if risk is None:
        return []
    which = "the conventional programme" if risk.fallback == CONVENTIONAL else "this interval's own design"
    steps = [f"Arm {which}, from {fallback_file(interval)}."]
    if risk.regrets and risk.fallback == CONVENTIONAL:
        runs = count(len(risk.regrets), "run")
        steps.append(f"On uncertain data, the interval's own design loses {runs} that the conventional one survives.")
    if not risk.missed:
        return steps
    steps.append(f"It still falls short: {remarks.causes(risk.missed)}.")
    smallest_mw = min(run.contingency.balance.lost_mw for run in risk.missed)
    if risk.safe_loss_mw is None:
        steps.append(f"Even the smallest loss, {smallest_mw:,.0f} MW, is not covered, so run more machines or reserve.")
    else:
        steps.append(
            f"Keep the largest credible loss within {risk.safe_loss_mw:,.0f} MW, up to which every loss passed, or "
            f"run more machines or reserve. The smallest that does not pass is {smallest_mw:,.0f} MW."
        )
    return steps


def _at_risk(plan: DayPlan) -> Iterator[str]:
    for interval in plan.at_risk[:_MOST_TOLD]:
        yield f"{when(interval)}: {' '.join(advice(interval))}"
    if plan.at_risk[_MOST_TOLD:]:
        yield f"Also {_times(plan, plan.at_risk[_MOST_TOLD:])}. The report says what to do in each."


def _times(plan: DayPlan, chosen: Sequence[Interval]) -> str:
    """Every one of these intervals, with neighbours as a range."""
    spells = [list(spell) for is_chosen, spell in groupby(plan.intervals, chosen.__contains__) if is_chosen]
    return ", ".join(when(spell[0]) + (f" to {when(spell[-1])}" if spell[1:] else "") for spell in spells)


def _flags(plan: DayPlan, flagged: Sequence[Interval]) -> Iterator[str]:
    for interval in flagged[:_MOST_TOLD]:
        yield sentence(f"{when(interval)}, {interval.group}: {'; '.join(interval.flags)}")
    if flagged[_MOST_TOLD:]:
        yield f"Also {_times(plan, flagged[_MOST_TOLD:])}; schedule.csv has their flags."


def conventional_passes(plan: DayPlan) -> int:
    """The intervals in which it passes every run."""
    by_interval = (interval.runs(CONVENTIONAL) for interval in plan.intervals)
    return sum(runs.count("pass") == len(runs) > 0 for runs in by_interval)


def _comparison(plan: DayPlan) -> str:
    peak = plan.solar_peak
    at_peak = peak.runs(CONVENTIONAL)
    text = (
        f"The conventional programme ({plan.study.programme.name}) passes in {conventional_passes(plan)} of "
        f"{count(len(plan.intervals), 'interval')}, and {at_peak.count('pass')} of {count(len(at_peak), 'run')} at "
        f"the solar peak ({when(peak)})."
    )
    ours = plan.mean_shed_percent(GROUP)
    theirs = plan.mean_shed_percent(CONVENTIONAL)
    if ours is None or theirs is None:
        return text
    return f"{text} Where there is a group, it sheds {theirs:.1f} % of demand on average, and the groups {ours:.1f} %."
