"""The envelope's sections of report.html."""

from collections.abc import Callable
from typing import Any

from ufls_andes.report import envelope_figures as figures
from ufls_andes.report import envelope_tables as tables
from ufls_andes.report.envelope_runs import charted, envelope_of, leading, run_name
from ufls_andes.report.envelope_summary import reason
from ufls_andes.report.figures import new_axis
from ufls_andes.report.page import Section, image, section
from ufls_andes.report.terms import scheme_terms
from ufls_andes.report.viewer import run_links
from ufls_andes.studies.assessment import Assessment
from ufls_andes.studies.envelope.outcome import EnvelopeRun, Outcome
from ufls_andes.studies.points import condition_findings

MOST_MAPS, MOST_ROWS, MOST_LISTED = 8, 12, 200


def envelope_section(results: Assessment) -> Section | None:
    if (outcome := leading(results)) is None:
        return None
    conditions, row = results.study.conditions, _rows(results, outcome)
    # Of many conditions: all together, and then the worst few.
    mapped = [[name] for name in tables.worst_conditions(outcome, MOST_MAPS if len(conditions) <= MOST_MAPS else 3)]
    if len(conditions) > MOST_MAPS:
        mapped.insert(0, [])
    maps = [
        [image(draw(results, new_axis(4.6, 3.3), conditions=names)) for draw in (figures.margins, figures.load_shed)]
        for names in mapped
    ]
    hourly = (figures.armed_by_hour, figures.margins_by_hour) if any(c.time for c in conditions) else ()
    short = [run for run in outcome.judged if run.status != "pass"]
    return section(
        "envelope",
        "Envelope",
        scheme=outcome.scheme,
        conditions=len(conditions),
        meanings=scheme_terms(results, envelope_of(results).outcomes),
        schemes=tables.schemes_table(results),
        by_condition=tables.conditions_table(outcome, tables.worst_conditions(outcome, MOST_ROWS)),
        maps=maps,
        hourly=[image(draw(results, new_axis(8.6, 3.0))) for draw in hourly],
        replays=[*map(row, outcome.replays)],
        lists={
            "that did not pass": (len(short), [*map(row, short[:MOST_LISTED])]),
            "screened out": (len(outcome.screened), [*map(row, outcome.screened[:MOST_LISTED])]),
        },
    )


def conditions_section(results: Assessment) -> Section | None:
    if not (study := results.study).solved:
        return None
    few = len(study.conditions) <= MOST_ROWS
    return section(
        "conditions",
        "Conditions",
        points=tables.points_table(study),
        dispatch=tables.dispatch_table(study) if few else None,
        findings=condition_findings(study, MOST_ROWS),
    )


def replay_links(results: Assessment, outcome: Outcome) -> dict[EnvelopeRun, str]:
    """The addresses at which the report's charts show ANDES's replays."""
    shown = charted(results)
    link = run_links(shown)
    links = {run.scenario: link(run) for run in shown.runs if run.scheme == outcome.scheme}
    return {run: links[run_name(run)] for run in outcome.replays if run_name(run) in links}


def _rows(results: Assessment, outcome: Outcome) -> Callable[[EnvelopeRun], dict[str, Any]]:
    links = replay_links(results, outcome)

    def row(run: EnvelopeRun) -> dict[str, Any]:
        return {
            "run": run,
            "status": "screened" if run.screened and run.agrees else run.status,
            "link": links.get(run),
            "reason": reason(run),
        }

    return row
