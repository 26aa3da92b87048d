"""The envelope's runs in the forms that the rest of the report takes."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ufls_andes.errors import InputError
from ufls_andes.studies.assessment import Assessment, Run
from ufls_andes.studies.envelope.outcome import Envelope, EnvelopeRun, Outcome, mean_tls_percent
from ufls_andes.studies.points import points_frame


def envelope_of(results: Assessment) -> Envelope:
    if results.envelope is None:
        raise InputError("these results have no envelope; give the study an [envelope] table, or pass envelope={}")
    return results.envelope


def leading(results: Assessment) -> Outcome | None:
    """The recommended scheme's outcome, or else the only one."""
    if results.envelope is None:
        return None
    outcomes = results.envelope.outcomes
    return outcomes.get(results.recommended) if results.recommended else next(iter(outcomes.values()))


def run_name(run: EnvelopeRun) -> str:
    planned = run.planned
    return ", ".join(filter(None, (planned.condition.name, planned.event.name, planned.variant.name)))


def charted(results: Assessment) -> Assessment:
    """The same results with ANDES's replays among their runs, for charts and traces. Not for a verdict."""
    replays = [
        replace(
            Run.of(results.study, outcome.scheme, run.planned.event, "andes", run.replay.response),
            scenario=run_name(run),
            screened=run.screened,
        )
        for outcome in (results.envelope.outcomes.values() if results.envelope else ())
        for run in outcome.replays
        if run.replay and run.replay.response
    ]
    return replace(results, runs=(*results.runs, *replays)) if replays else results


def conditions_frame(results: Assessment) -> pd.DataFrame:
    """The table of conditions.csv: each operating point, and each scheme's figures in it."""
    rows = []
    for outcome in envelope_of(results).outcomes.values():
        scheme, groups = results.schemes[outcome.scheme], outcome.by_condition()
        for condition in results.study.conditions:
            grid, runs = condition.grid, groups.get(condition.name, [])
            armed_mw, der_mw = scheme.gross_mw(grid).sum(), scheme.der_mw(grid).sum()
            rows.append(
                {
                    "scheme": outcome.scheme,
                    "condition": condition.name,
                    "armed_percent": 100 * armed_mw / grid.gross_mw.sum(),
                    "net_armed_percent": 100 * (armed_mw - der_mw) / (grid.gross_mw.sum() - grid.der_mw.sum()),
                    "runs": len(runs),
                    "passed": sum(run.status == "pass" for run in runs),
                    "margin_hz": min((run.margin_hz for run in runs if run.result.metrics), default=np.nan),
                    "tls_percent": np.nan if (percent := mean_tls_percent(runs)) is None else percent,
                }
            )
    points, own = points_frame(results.study), pd.DataFrame(rows)
    return own.merge(points, on="condition")[["scheme", *points.columns, *own.columns[2:]]]
