"""Settings through the paper's linear model and through ANDES."""

from collections.abc import Sequence

from ufls_andes.designs.limits import Limits
from ufls_andes.execution.workers import Workers
from ufls_andes.linear.network import paper_predictor
from ufls_andes.model.response import Response
from ufls_andes.model.scenario import Event, resolve
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.study import Study
from ufls_andes.standards import presets
from ufls_andes.studies.assessment import Assessment, Check, Run
from ufls_andes.studies.generate import with_scenarios
from ufls_andes.studies.prepare import job_of, run_of

Trial = tuple[str, Scheme, Event]
"""The name in the results, the settings, and the event."""


def all_events(study: Study) -> list[Event]:
    """The scenarios that are judged, then those that were screened out."""
    return [*study.events, *(resolve(study.grid, scenario) for scenario in study.screened)]


def linear_runs(study: Study, limits: Limits | None, trials: Sequence[Trial], workers: Workers) -> list[Run]:
    by_event: dict[str, list[Trial]] = {}
    for trial in trials:
        by_event.setdefault(trial[2].name, []).append(trial)
    tasks = [(own[0][2], [scheme for _, scheme, _ in own], study.simulation.horizon_s) for own in by_event.values()]
    return [
        run_of(study, limits, name, event, "linear", response)
        for own, responses in zip(by_event.values(), workers.map(_replay, tasks, "Linear model"), strict=True)
        for (name, _, event), response in zip(own, responses, strict=True)
    ]


def _replay(task: tuple[Event, list[Scheme], float]) -> list[Response]:
    event, schemes, horizon_s = task
    predictor = paper_predictor(event, horizon_s)
    return [predictor.replay(scheme) for scheme in schemes]


def andes_runs(study: Study, limits: Limits | None, trials: Sequence[Trial], workers: Workers) -> list[Run]:
    done = workers.simulate([job_of(study, event, scheme) for _, scheme, event in trials], "ANDES")
    return [
        run_of(study, limits, name, event, "andes", simulated.response)
        for (name, _, event), simulated in zip(trials, done, strict=True)
    ]


def notes_on(scheme: Scheme, study: Study) -> tuple[str, ...]:
    """What a reader should know of the scheme that is judged, such as the regional rules that it breaks."""
    return (*scheme.notes, *presets.rule_notes(scheme, study.grid, study.design.limits, study.standard))


def validate(study: Study, scheme: Scheme, workers: Workers) -> Assessment:
    scheme.check(study.grid)
    study = with_scenarios(study, workers)
    trials = [(scheme.name, scheme, event) for event in all_events(study)]
    runs = zip(linear_runs(study, None, trials, workers), andes_runs(study, None, trials, workers), strict=True)
    rows, checks = tuple(run for pair in runs for run in pair), []
    if scheme.omitted:
        detail = "; ".join(scheme.omitted)
        checks.append(
            Check("Relay records that were left out", "andes", 0, len(scheme.omitted), "inconclusive", detail)
        )
    return Assessment(
        study, {scheme.name: scheme}, rows, scheme.name, checks=tuple(checks), notes=notes_on(scheme, study)
    )
