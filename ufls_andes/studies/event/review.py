"""The whole assessment of one event."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ufls_andes.errors import InputError, unknown
from ufls_andes.formats.device_names import scenarios_by_idx
from ufls_andes.formats.reading import reading
from ufls_andes.formats.study import StudyError, read_study
from ufls_andes.formats.tables.feeders import is_feeder_table, read_feeders
from ufls_andes.model.grid import Array, Finding
from ufls_andes.model.scenario import Event, Scenario, resolve
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.study import Study
from ufls_andes.runs.result import RunResult, Simulator
from ufls_andes.simulation.andes_run import Simulation
from ufls_andes.simulation.compiled.runs import simulator_of
from ufls_andes.studies.event.fit import Fit, NoFitError, fit
from ufls_andes.studies.event.relays import Elsewhere, Outcome, Playback, one_for_each_feeder
from ufls_andes.studies.event.timeline import Timeline, read_timeline

# After so long, automatic generation control and the operators begin to act, which no simulation here has.
FITTED_S = 30.0
_NO_DYNAMICS = Finding("note", "no-dynamic-data", "The case has no dynamic data, so the event is not simulated.")


@dataclass(frozen=True, eq=False, repr=False)
class Review:
    study: Study
    scheme: Scheme
    timeline: Timeline
    outcomes: list[Outcome]
    event: Event | None
    fit: Fit | None
    why_no_fit: str
    all_working: RunResult | None
    """The event on the fitted data, had every relay worked."""
    warnings: tuple[str, ...]
    """Of the record and the list of trips."""
    files: dict[str, str]


def open_study(path: str | Path, addfile: Path | None = None, fallback: bool = False, typical: bool = False) -> Study:
    """As `read_study`. The relays can be judged without dynamic data, but no case opens without machines."""
    try:
        return read_study(path, addfile, fallback, typical=typical)
    except StudyError as error:
        if not any(finding.code == "no-machines" for finding in error.findings):
            raise
    study = read_study(path, addfile, fallback, typical=True)
    return replace(study, grid=replace(study.grid, findings=(_NO_DYNAMICS,)))


def with_feeders(study: Study, settings: object) -> Study:
    """Settings that are a feeder table give each feeder's MW and owner, where the study has no table of its own."""
    if study.feeders or not isinstance(settings, str | Path):
        return study
    path = Path(settings)
    if not (path.is_file() and path.suffix.lower() != ".dyr" and is_feeder_table(path)):
        return study
    # What is doubtful in it is told when it is read as settings.
    with reading():
        return replace(study, feeders=read_feeders(path, study.grid))


def review(
    study: Study,
    scheme: Scheme,
    record: Path,
    trips: Path | None = None,
    scenario: str | Scenario | None = None,
    start: str | None = None,
    until_s: float | None = None,
) -> Review:
    """The study's [grid] is the grid as it stood, and `scenario` what it lost."""
    if until_s is not None and not 0 < until_s < np.inf:
        raise InputError(f"until must be a time after the disturbance, in seconds; it is {until_s:g}")
    # The event itself shows which relays are dead, and which breakers moved.
    study = _without(study, "failed_relays")
    as_recorded = _without(study, "restoration")
    event = _event(study, scenario)
    relays = one_for_each_feeder(scheme)
    with reading() as read:
        timeline = read_timeline(record, trips, start, relays, study.grid)
    playback = Playback(relays, timeline, as_recorded)

    fitted = None
    why_no_fit = ""
    try:
        if _NO_DYNAMICS in study.grid.findings:
            raise NoFitError("the case has no dynamic data")
        if event is None:
            raise NoFitError("it needs to know what was lost; list that as a scenario, and name it with --scenario")
        opened_s = _opened_s(timeline, playback.due_s)
        opened = [(relay, float(time_s)) for relay, time_s in zip(relays, opened_s, strict=True) if time_s < np.inf]
        last_loss_s = max((loss.at_s for loss in event.scenario.then), default=0.0)
        fitted = fit(as_recorded, event, timeline, opened, until_s or last_loss_s + FITTED_S)
    except NoFitError as error:
        why_no_fit = str(error)

    elsewhere = None
    all_working = None
    if event and fitted and not fitted.is_poor:
        elsewhere = Elsewhere(fitted.response, fitted.at_recorder_hz, fitted.shift_s)
        all_working = _all_working(study, scheme, event, fitted)
    in_island = event.has_load if event else np.ones(len(study.grid.loads), dtype=bool)
    return Review(
        study=study,
        scheme=scheme,
        timeline=timeline,
        outcomes=playback.outcomes(elsewhere, in_island),
        event=event,
        fit=fitted,
        why_no_fit=why_no_fit,
        all_working=all_working,
        warnings=tuple(map(str, read.findings)),
        files=study.files | scheme.files | read.files,
    )


def _without(study: Study, key: str) -> Study:
    """`key` is one of [grid] that bears only on the relays."""
    grid = study.grid
    if not getattr(grid.options, key):
        return study
    return replace(study, grid=replace(grid, options=grid.options.model_copy(update={key: ()})))


def _event(study: Study, scenario: str | Scenario | None) -> Event | None:
    """A study's only scenario need not be named."""
    if isinstance(scenario, Scenario):
        return resolve(study.grid, *scenarios_by_idx([scenario], study.grid))
    listed = {each.name: each for each in study.scenarios}
    if scenario is None:
        return resolve(study.grid, study.scenarios[0]) if len(listed) == 1 else None
    if scenario not in listed:
        raise InputError(unknown("scenario", scenario, listed))
    return resolve(study.grid, listed[scenario])


def _opened_s(timeline: Timeline, due_s: Array) -> Array:
    """When each breaker opened. A log of whole seconds leaves room, in which the due time is the best guess."""
    if timeline.tripped_s is None:
        return due_s
    resolution_s = timeline.trip_resolution_s
    # A log may round its times, or cut them short.
    nearest_s = np.clip(due_s, timeline.tripped_s - resolution_s / 2, timeline.tripped_s + resolution_s)
    return np.where(due_s < np.inf, nearest_s, timeline.tripped_s)


def _all_working(study: Study, scheme: Scheme, event: Event, fitted: Fit) -> RunResult:
    compiled = simulator_of(study.grid)
    simulator: Simulator
    if study.uses_andes or isinstance(compiled, str):
        simulator = "andes"
        response = Simulation(event, scheme, study.standard, study.simulation, variant=fitted.variant).run()
    else:
        simulator = "compiled"
        response = compiled.run(event, scheme, study.standard, study.simulation, fitted.variant)
    return RunResult.of(response, study.standard, study.simulation.horizon_s, simulator, keep="traces")
