"""The envelope's tables, as text cells for the terminal and the report alike."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ufls_andes.model.study import Study
from ufls_andes.report.compare import BASELINE, figure, standing
from ufls_andes.report.envelope_runs import envelope_of
from ufls_andes.studies.assessment import Assessment
from ufls_andes.studies.envelope.outcome import EnvelopeRun, Outcome, mean_tls_percent
from ufls_andes.studies.points import OperatingPoint

_FIGURES = ("Runs\npassed", "Least\nmargin Hz", "Lowest\nnadir Hz", "Mean\nshed %", "Final\nvoltage pu")


@dataclass(frozen=True)
class Cells:
    """The columns of words come first. A heading may break at its newline."""

    words: Sequence[str]
    numbers: Sequence[str]
    rows: list[list[str]]


def points_table(study: Study) -> Cells:
    headings = ("Demand\nMW", "DER\nMW", "Units\non", "Dispatch\nMW", "Slack\nMW", "Inertia\nMW s", "Headroom\nMW")
    rows = []
    for condition in study.conditions:
        p, units = OperatingPoint.of(condition), len(condition.grid.units)
        amounts = (p.demand_mw, p.der_mw, units, p.machines_mw + p.plants_mw, p.slack_mw, p.inertia_mws, p.headroom_mw)
        rows.append([p.condition, *(f"{amount:,.0f}" for amount in amounts)])
    return Cells(["Condition"], headings, rows)


def dispatch_table(study: Study) -> Cells:
    outputs_mw = [{unit.idx: unit.p_mw for unit in condition.grid.units} for condition in study.conditions]
    units = dict.fromkeys(idx for own in outputs_mw for idx in own)
    rows = [[idx, *(f"{own[idx]:,.0f}" if idx in own else "off" for own in outputs_mw)] for idx in units]
    return Cells(["Unit"], [condition.name for condition in study.conditions], rows)


def schemes_table(results: Assessment) -> Cells:
    outcomes = envelope_of(results).outcomes
    ranked = sorted(outcomes.items(), key=lambda item: (item[0] != results.recommended, item[0] != BASELINE))
    rows = [[name, standing(results, name), *_figures(outcome.judged)] for name, outcome in ranked]
    return Cells(["Scheme", "Verdict"], _FIGURES, rows)


def conditions_table(outcome: Outcome, names: Iterable[str]) -> Cells:
    groups = outcome.by_condition()
    return Cells(["Condition"], _FIGURES, [[name, *_figures(groups[name])] for name in names])


def worst_conditions(outcome: Outcome, most: int) -> list[str]:
    """All in their own order, if there are no more than `most`; else the worst first."""
    names = list(outcome.by_condition())
    if len(names) <= most:
        return names
    return list(dict.fromkeys(run.planned.condition.name for run in outcome.judged))[:most]


def _figures(runs: Sequence[EnvelopeRun]) -> list[str]:
    metrics = [run.result.metrics for run in runs if run.result.metrics]
    volts = [pu for own in metrics for pu in (own.voltage_min_pu, own.voltage_max_pu)]
    return [
        f"{sum(run.status == 'pass' for run in runs):,} of {len(runs):,}",
        figure(min((run.margin_hz for run in runs if run.result.metrics), default=None), "+.3f"),
        figure(min((own.nadir_hz for own in metrics), default=None), ".3f"),
        figure(mean_tls_percent(runs), ".1f"),
        f"{min(volts):.2f} to {max(volts):.2f}" if volts else "-",
    ]
