"""The functions of the public interface. docs/python.md shows them at work."""

from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

from ufls_andes.errors import InputError
from ufls_andes.execution.standby import standing_by
from ufls_andes.execution.workers import Workers
from ufls_andes.formats import export as exporting
from ufls_andes.formats import study as study_file
from ufls_andes.formats.case import load_grid
from ufls_andes.formats.conditions import check_recipes, read_conditions, read_hours
from ufls_andes.formats.device_names import design_by_idx, scenarios_by_idx, scheme_by_idx, simulation_by_idx
from ufls_andes.formats.reading import reading
from ufls_andes.formats.settings import read_programme
from ufls_andes.model.feeder import checked
from ufls_andes.model.grid import Grid
from ufls_andes.model.scenario import Scenario, resolve_all
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.study import Study
from ufls_andes.options.base import Options
from ufls_andes.options.envelope import EnvelopeOptions, SeriesOptions
from ufls_andes.options.grid import GenerateOptions, GridOptions
from ufls_andes.options.pandapower import PandapowerOptions
from ufls_andes.report.event.results import EventResults
from ufls_andes.report.results import Results
from ufls_andes.standards import presets
from ufls_andes.studies import design as designing
from ufls_andes.studies import generate
from ufls_andes.studies import validate as validating
from ufls_andes.studies.conditions import with_conditions
from ufls_andes.studies.event import review as reviewing

File = str | Path
Table = Mapping[str, Any]

_LAST_SOLVED: list[Study] = []
# A longer series would hold much memory after its results are gone.
_MOST_CONDITIONS_KEPT = 500


def load(
    case: Any,
    addfile: File | None = None,
    *,
    der: File | Mapping[str, float] | None = None,
    pandapower: Table | None = None,
    **keys: Any,
) -> Grid:
    """Read and check a case: a path, "andes:...", "pandapower:...", an `andes.System` or a pandapower net.

    `keys` are those of a study's [grid] table. `der` is a table's path, or beta by load. A System or net that
    is passed in is left unchanged.
    """
    conversion = None if pandapower is None else PandapowerOptions.parse(pandapower, "pandapower")
    betas = Path(der) if isinstance(der, str) else der
    return load_grid(case, addfile, GridOptions.parse(keys, "load"), betas, conversion)


def read_study(path: File) -> Study:
    """Read and check a study file, or "example:NAME"."""
    return study_file.read_study(path)


def read_settings(path: File, grid: Any) -> Scheme:
    """Read settings for a grid from a .csv, .xlsx or .dyr file. A Study's feeders are checked against them."""
    opened = _opened(grid)
    return study_file.settings_in(Path(path), _grid(opened), opened.feeders if isinstance(opened, Study) else ())


def generation_loss(
    grid: Any, imbalance: float | Sequence[float] = (0.10, 0.18, 0.25), *, count: int = 2, seed: int = 0
) -> list[Scenario]:
    """`count` losses of generation for each imbalance, spread over the grid. They are not screened in ANDES."""
    options = GenerateOptions.parse({"imbalance": imbalance, "count": count, "seed": seed}, "generation_loss")
    return list(generate.generation_loss(_grid(grid), options))


def design(
    study: Any,
    scenarios: Iterable[Scenario] | None = None,
    *,
    schemes: str | Iterable[str] | None = None,
    ncpu: int | None = None,
    scheduler: str | None = None,
    cache: File | None = None,
    **keys: Any,
) -> Results:
    """Design settings and predict their effect. ANDES confirms only the robust scheme.

    `study` is a Study, a Grid, or anything that `read_study` or `load` takes. `keys` are those of a study's
    [design] table, and `standard`, `programme`, `simulation`, `generate`, `envelope`, `uncertainty`, `series` and
    `report` as names or dictionaries, and `conditions` and `islands` as lists of dictionaries.
    `cache` is a folder in which to keep finished simulations.
    """
    with _workers(ncpu, scheduler, cache) as workers:
        return Results.of(designing.design(_study(study, scenarios, keys), workers, schemes))


def run(
    study: Any,
    scenarios: Iterable[Scenario] | None = None,
    *,
    schemes: str | Iterable[str] | None = None,
    ncpu: int | None = None,
    scheduler: str | None = None,
    cache: File | None = None,
    **keys: Any,
) -> Results:
    """As `design`, and then run every scheme in ANDES."""
    with _workers(ncpu, scheduler, cache) as workers:
        return Results.of(designing.run(_study(study, scenarios, keys), workers, schemes))


def validate(
    study: Any,
    settings: Scheme | File | Sequence[Scheme | File],
    scenarios: Iterable[Scenario] | None = None,
    *,
    ncpu: int | None = None,
    scheduler: str | None = None,
    cache: File | None = None,
    **keys: Any,
) -> Results:
    """Put a Scheme, a settings file or a named programme through ANDES and the standard. See `design`.

    A list of them is compared side by side, and the results are judged on the worst.

    With `envelope={"replays": 0}` it serves a search of your own: ANDES makes no run, and the workers and the solved
    conditions are kept for the next call. Pass the same Study each time.
    """
    opened = _study(study, scenarios, keys)
    schemes = [_scheme(one, opened) for one in (settings if isinstance(settings, list | tuple) else [settings])]
    if opened.uses_andes:
        with _workers(ncpu, scheduler, cache) as workers:
            return Results.of(validating.validate(opened, schemes, workers))
    with standing_by(ncpu, scheduler, _folder(cache)) as workers:
        return Results.of(validating.validate(_solved_once(opened, workers), schemes, workers))


def export(
    study: Any,
    settings: Scheme | File,
    path: File,
    *,
    scenario: str | None = None,
    workbook: bool = False,
    force: bool = False,
    **keys: Any,
) -> list[str]:
    """Write settings by the path's suffix, as the `export` command does. Returns what the file cannot carry.

    A file that ufls-andes did not write is replaced only with `force`, and an input never.
    """
    opened = _study(study, None, keys)
    return exporting.export(opened, _scheme(settings, opened), Path(path), scenario, workbook, force)


def event(
    study: Any,
    record: File,
    settings: Scheme | File,
    trips: File | None = None,
    scenario: str | Scenario | None = None,
    *,
    start: str | float | datetime | None = None,
    until_s: float | None = None,
    **keys: Any,
) -> EventResults:
    """Judge the relays by a frequency record and a list of trips, and fit the study's data to the record.

    `scenario` is what was lost: a Scenario, or the name of a listed one. `start` corrects the time of the
    disturbance, and `until_s` ends the part of the record that is fitted. See `design` for the rest.
    """
    source = reviewing.open_study(study) if isinstance(study, str | Path) else study
    opened = reviewing.with_feeders(_study(source, None, keys), settings)
    trips_file = None if trips is None else Path(trips)
    start_text = None if start is None else str(start)
    scheme = _scheme(settings, opened)
    return EventResults(reviewing.review(opened, scheme, Path(record), trips_file, scenario, start_text, until_s))


def _workers(ncpu: int | None, scheduler: str | None, cache: File | None) -> Workers:
    return Workers(ncpu, scheduler, _folder(cache))


def _folder(cache: File | None) -> Path | None:
    return None if cache is None else Path(cache).absolute()


def _solved_once(study: Study, workers: Workers) -> Study:
    """With the conditions of the last call, if they are the same."""
    for last in list(_LAST_SOLVED):
        if last.grid is study.grid and (last.recipes, last.files) == (study.recipes, study.files):
            return replace(study, solved=last.solved)
    solved = with_conditions(study, workers)
    _LAST_SOLVED.clear()
    if len(solved.recipes) <= _MOST_CONDITIONS_KEPT:
        # A recipe may hold a dictionary of the caller's, who may change it before the next call.
        _LAST_SOLVED.append(replace(solved, recipes=deepcopy(solved.recipes)))
    return solved


def _scheme(settings: object, study: Study) -> Scheme:
    if isinstance(settings, Scheme):
        return checked(scheme_by_idx(settings, study.grid), study.feeders, study.grid, settings.name)
    if not isinstance(settings, str | Path):
        raise InputError(f"settings must be a Scheme, a path or a programme's name, not {type(settings).__name__}")
    return study_file.find_settings(settings, study)


def _opened(source: Any) -> Study | Grid:
    if isinstance(source, Study | Grid):
        return source
    if isinstance(source, str | Path) and (str(source).lower().endswith(".toml") or str(source).startswith("example:")):
        return read_study(source)
    return load(source)


def _grid(source: Any) -> Grid:
    opened = _opened(source)
    return opened.grid if isinstance(opened, Study) else opened


def _updated(options: Options, keys: Table, where: str) -> Any:
    return options.parse({**options.model_dump(exclude_unset=True), **keys}, where)


def _envelope(study: Study, keys: dict[str, Any]) -> dict[str, Any]:
    """`envelope={}` turns it on, and None off with its islands. `islands`, `conditions` and `series` each
    replace the study's own."""
    changes: dict[str, Any] = {}
    if "envelope" in keys:
        table = keys.pop("envelope")
        if not isinstance(table, Mapping | None):
            raise InputError("envelope must be a dictionary of the [envelope] table's keys, or None")
        changes["envelope"] = (
            None if table is None else _updated(study.envelope or EnvelopeOptions(), table, "envelope")
        )
        if table is None:
            changes["islands"] = ()
    if "islands" in keys:
        changes["islands"] = study_file.read_islands(keys.pop("islands") or [], study.grid)
    if {"conditions", "series"} & set(keys):
        listed = tuple(recipe for recipe in study.recipes if not recipe.time)
        hours = tuple(recipe for recipe in study.recipes if recipe.time)
        if "conditions" in keys:
            listed = read_conditions(keys.pop("conditions") or [], study.grid)
        if "series" in keys:
            table = keys.pop("series")
            hours = () if table is None else read_hours(SeriesOptions.parse(table, "series"), study.grid)
        check_recipes((*listed, *hours), study.grid)
        changes |= {"recipes": (*listed, *hours), "solved": ()}
    return changes


def _study(source: Any, scenarios: Iterable[Scenario] | None, keys: dict[str, Any]) -> Study:
    """A study with the caller's keys over its own."""
    opened = _opened(source)
    grid = _grid(opened)
    given = opened if isinstance(opened, Study) else None
    standard = presets.standard(keys.pop("standard", given and given.standard), grid.nominal_hz)
    programme = presets.programme(keys.pop("programme", given and given.programme), grid.nominal_hz)
    study = given or Study(Path(grid.name).stem, grid, standard, programme, files=dict(grid.source.files))
    changes: dict[str, Any] = {
        name: _updated(getattr(study, name), keys.pop(name, {}), name)
        for name in ("simulation", "generate", "uncertainty", "report")
    }
    changes["simulation"] = simulation_by_idx(changes["simulation"], grid)
    with reading() as record:
        changes |= _envelope(study, keys)
        feeders = keys.pop("feeders", None)
        changes["design"] = presets.with_limits(design_by_idx(_updated(study.design, keys, "design"), grid))
        if feeders is not None:
            changes["feeders"] = read_programme(Path(feeders), grid, changes["design"].load_max_share)
    study = record.added_to(study)
    if scenarios is not None:
        listed = (scenarios,) if isinstance(scenarios, Scenario) else tuple(scenarios)
        if not all(isinstance(scenario, Scenario) for scenario in listed):
            raise InputError("scenarios must be Scenario objects, such as those of generation_loss")
        listed = scenarios_by_idx(listed, grid)
        if listed or not changes.get("envelope", study.envelope):
            resolve_all(grid, listed)
        changes |= {"scenarios": listed, "screened": ()}
    return replace(study, standard=standard, programme=programme, **changes)
