"""Settings through the paper's linear model and through ANDES."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import count

from ufls_andes.designs.limits import Limits
from ufls_andes.errors import InputError
from ufls_andes.execution.workers import Workers
from ufls_andes.linear.network import paper_predictor
from ufls_andes.model.response import Response
from ufls_andes.model.scenario import Event, resolve
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.study import Study
from ufls_andes.standards import presets
from ufls_andes.studies.assessment import Assessment, Check, Run
from ufls_andes.studies.envelope.conditions import with_conditions
from ufls_andes.studies.envelope.judge import judge_envelope
from ufls_andes.studies.generate import with_scenarios
from ufls_andes.studies.prepare import job_of, run_of

Pairing = tuple[str, Scheme, Event]
"""The name in the results, the settings, and the event."""


def all_events(study: Study) -> list[Event]:
    """The scenarios that are judged, then those that were screened out."""
    return [*study.events, *(resolve(study.grid, scenario) for scenario in study.screened)]


def linear_runs(study: Study, limits: Limits | None, pairings: Sequence[Pairing], workers: Workers) -> list[Run]:
    by_event: dict[str, list[Pairing]] = {}
    for pairing in pairings:
        by_event.setdefault(pairing[2].name, []).append(pairing)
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


def andes_runs(study: Study, limits: Limits | None, pairings: Sequence[Pairing], workers: Workers) -> list[Run]:
    done = workers.simulate([job_of(study, event, scheme) for _, scheme, event in pairings], "ANDES")
    return [
        run_of(study, limits, name, event, "andes", simulated.response)
        for (name, _, event), simulated in zip(pairings, done, strict=True)
    ]


def notes_on(scheme: Scheme, study: Study) -> tuple[str, ...]:
    """What a reader should know of the scheme that is judged, such as the regional rules that it breaks."""
    return (*scheme.notes, *presets.rule_notes(scheme, study.grid, study.design.limits, study.standard))


def validate(study: Study, settings: Scheme | Sequence[Scheme], workers: Workers) -> Assessment:
    """Several settings are put side by side, and the results recommend, so are judged on, the worst of them."""
    schemes = _by_name([settings] if isinstance(settings, Scheme) else settings)
    for scheme in schemes.values():
        scheme.check(study.grid)
        # Two settings files may have one name, but their schemes never do.
        for file, sha in scheme.files.items():
            key = file if study.files.get(file, sha) == sha else f"{file} ({scheme.name})"
            study = replace(study, files=study.files | {key: sha})
    study = with_scenarios(with_conditions(study, workers), workers)
    envelope = judge_envelope(study, schemes, workers, judged=schemes) if study.has_envelope else None
    pairings = [(name, scheme, event) for event in all_events(study) for name, scheme in schemes.items()]
    runs = zip(linear_runs(study, None, pairings, workers), andes_runs(study, None, pairings, workers), strict=True)
    rows = sorted((run for pair in runs for run in pair), key=lambda run: list(schemes).index(run.scheme))
    results = Assessment(study, schemes, tuple(rows), None, envelope=envelope)
    name = min(schemes, key=lambda name: _rank(results, name))
    checks = []
    if omitted := schemes[name].omitted:
        checks.append(
            Check("Relay records that were left out", "andes", 0, len(omitted), "inconclusive", "; ".join(omitted))
        )
    others = tuple(other for other in schemes if other != name)
    return replace(
        results, recommended=name, also_judged=others, checks=tuple(checks), notes=notes_on(schemes[name], study)
    )


def _rank(results: Assessment, name: str) -> tuple[int, int]:
    """The worst verdict first, and then the fewest runs passed."""
    passed = sum(run.verdict is not None and run.verdict.status == "pass" for run in results.select(name))
    passed += results.envelope.outcomes[name].count("pass") if results.envelope else 0
    return ("fail", "inconclusive", None, "pass").index(results.status_of(name)), passed


def _by_name(schemes: Sequence[Scheme]) -> dict[str, Scheme]:
    """Files in two folders may have one stem. Names become file names, and some file systems ignore case."""
    if not schemes:
        raise InputError("there are no settings to validate")
    named: dict[str, Scheme] = {}
    for scheme in schemes:
        taken = {name.casefold() for name in named}
        names = (scheme.name if number == 1 else f"{scheme.name}-{number}" for number in count(1))
        name = next(name for name in names if name.casefold() not in taken)
        named[name] = replace(scheme, name=name)
    return named
