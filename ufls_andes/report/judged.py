"""Every simulated run that a scheme's verdict rests on, in one form."""

from dataclasses import dataclass, replace

from ufls_andes.model.response import Metrics, Response
from ufls_andes.model.scenario import Event
from ufls_andes.report.envelope_page import replay_links
from ufls_andes.report.envelope_runs import charted
from ufls_andes.report.viewer import run_links
from ufls_andes.standards.verdict import Verdict
from ufls_andes.studies.assessment import Assessment
from ufls_andes.studies.envelope.outcome import EnvelopeRun


@dataclass(frozen=True, eq=False)
class JudgedRun:
    name: str
    event: Event
    verdict: Verdict
    metrics: Metrics | None
    """None for a run that broke off, or on which the simulators disagree."""
    response: Response | None
    link: str = ""
    """Where the report charts it."""


def judged_runs(results: Assessment, scheme: str | None) -> list[JudgedRun]:
    runs, link = results.select(scheme), run_links(charted(results))
    events = {event.name: event for event in results.study.events} if runs else {}
    found = [
        JudgedRun(run.scenario, events[run.scenario], run.verdict, run.metrics, run.response, link(run))
        for run in runs
        if run.verdict
    ]
    if results.envelope and (outcome := results.envelope.outcomes.get(scheme or "")) and outcome.replayed:
        links = replay_links(results, outcome)
        found += (replace(_of_envelope(run), link=links.get(run, "")) for run in outcome.judged)
    return found


def _of_envelope(run: EnvelopeRun) -> JudgedRun:
    """ANDES's figures stand for a run that it replayed. If the simulators disagree, the run shows nothing."""
    result = run.replay or run.result
    if not run.agrees:
        return JudgedRun(str(run), run.planned.event, Verdict("inconclusive", "the simulators disagree"), None, None)
    return JudgedRun(str(run), run.planned.event, result.verdict, result.metrics, result.response)
