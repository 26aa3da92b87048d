"""Every simulated run that a scheme's verdict rests on, in one form."""

from dataclasses import dataclass

from ufls_andes.model.scenario import Event
from ufls_andes.report.envelope_page import replay_links
from ufls_andes.report.envelope_runs import charted
from ufls_andes.report.viewer import run_links
from ufls_andes.runs.result import RunResult
from ufls_andes.studies.assessment import Assessment


@dataclass(frozen=True, eq=False)
class JudgedRun:
    name: str
    event: Event
    result: RunResult
    link: str = ""
    """Where the report charts it."""
    disputed: bool = False
    """ANDES and the compiled simulator disagree on it."""

    @property
    def complete(self) -> bool:
        """Whether it can show that a requirement is met."""
        return self.result.metrics is not None and not self.disputed


def judged_runs(results: Assessment, scheme: str | None) -> list[JudgedRun]:
    """The listed scenarios, then the envelope. ANDES's figures stand for a run that it replayed."""
    study, runs, link = results.study, results.select(scheme), run_links(charted(results))
    events = {event.name: event for event in study.events} if runs else {}
    found = []
    for run in runs:
        result = RunResult.of(run.response, study.standard, study.simulation.horizon_s, "andes", traces=False)
        found.append(JudgedRun(run.scenario, events[run.scenario], result, link(run)))
    if results.envelope and (outcome := results.envelope.outcomes.get(scheme or "")):
        links = replay_links(results, outcome)
        found += (
            JudgedRun(str(own), own.planned.event, own.replay or own.result, links.get(own, ""), not own.agrees)
            for own in outcome.judged
        )
    return found
