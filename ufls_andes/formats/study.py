"""From a study file, or a bare case file, to a checked Study."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ufls_andes.designs.limits import Limits
from ufls_andes.errors import InfeasibleError, InputError, listing, raise_all, unknown
from ufls_andes.formats.case import load_grid
from ufls_andes.formats.conditions import check_recipes, read_conditions, read_hours
from ufls_andes.formats.device_names import design_by_idx, scenarios_by_idx, simulation_by_idx
from ufls_andes.formats.reading import reading
from ufls_andes.formats.settings import read_programme, read_settings
from ufls_andes.formats.study_file import TABLES, locate, read_tables
from ufls_andes.model.condition import Recipe
from ufls_andes.model.feeder import Feeder
from ufls_andes.model.grid import Finding, Grid
from ufls_andes.model.island import check_islands
from ufls_andes.model.scenario import MAX_SCENARIOS, LaterLoss, Scenario, resolve_all
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.study import Study
from ufls_andes.options.base import Idx, Number, Options
from ufls_andes.options.design import DesignOptions
from ufls_andes.options.envelope import EnvelopeOptions, IslandOptions, SeriesOptions
from ufls_andes.options.grid import GenerateOptions, GridOptions
from ufls_andes.options.pandapower import PandapowerOptions
from ufls_andes.options.report import ReportOptions
from ufls_andes.options.simulation import SimulationOptions
from ufls_andes.options.uncertainty import UncertaintyOptions
from ufls_andes.standards import presets


class StudyError(InputError):
    """Every fault of a study, and what was found in its case on the way."""

    def __init__(self, problems: list[str], findings: tuple[Finding, ...] = ()) -> None:
        super().__init__(problems, findings)
        self.problems, self.findings = problems, findings

    def __str__(self) -> str:
        return listing(self.problems)


class _ScenarioTable(Options):
    name: Idx | None = None
    trip: tuple[Idx, ...] = ()
    open: tuple[Idx, ...] = ()
    area: Idx | None = None
    island_bus: Idx | None = None
    lose_mw: dict[Idx, Number] = {}
    then: tuple[LaterLoss, ...] = ()


class _GridTable(GridOptions):
    case: str
    addfile: str | None = None
    der: str | None = None


class _DesignTable(DesignOptions):
    feeders: str | None = None


_PARSED: dict[str, type[Options]] = {
    "grid": _GridTable,
    "pandapower": PandapowerOptions,
    "generate": GenerateOptions,
    "design": _DesignTable,
    "simulation": SimulationOptions,
    "envelope": EnvelopeOptions,
    "series": SeriesOptions,
    "uncertainty": UncertaintyOptions,
    "report": ReportOptions,
}


def read_study(
    path: str | Path,
    addfile: str | Path | None = None,
    fallback: bool = False,
    thorough: bool = False,
    typical: bool = False,
) -> Study:
    """Read a study file; any other file is taken as a case, with every key at its default.

    With `thorough`, the case is loaded and checked even if other tables are wrong.
    """
    with reading() as record:
        try:
            study = _read_study(path, addfile, fallback, thorough, typical)
        except StudyError as error:
            raise StudyError(error.problems, (*error.findings, *record.findings)) from None
    return record.added_to(study)


def _read_study(path: str | Path, addfile: str | Path | None, fallback: bool, thorough: bool, typical: bool) -> Study:
    source = locate(path)
    tables: dict[str, Any]
    tables = read_tables(source) if source.suffix.lower() == ".toml" else {"grid": {"case": str(path)}}
    # Format 1 has this key for what every design now does.
    if isinstance(tables.get("design"), dict):
        tables["design"].pop("add_failing", None)
    if isinstance(tables.setdefault("grid", {}), dict):
        given = {"addfile": addfile and str(addfile), "fallback": fallback, "typical": typical}
        tables["grid"] |= {key: value for key, value in given.items() if value}
    return _StudyReader(str(path), tables).study(source.stem.rpartition(":")[2], thorough)


class _StudyReader:
    """Goes on past each fault, so that a user can fix them all in one pass."""

    def __init__(self, where: str, tables: Mapping[str, Any]) -> None:
        self.where, self.tables = where, tables
        self.problems = [f"{where}: {unknown('table', name, TABLES)}" for name in tables if name not in TABLES]
        self.findings: tuple[Finding, ...] = ()

    @contextmanager
    def _noting(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            lines = str(error).splitlines()
            self.problems += [line if line.startswith(self.where) else f"{self.where}: {line}" for line in lines]
            self.findings = getattr(error, "findings", self.findings)

    def _table(self, name: str) -> dict[str, Any]:
        table = self.tables.get(name, {})
        if not isinstance(table, dict):
            raise InputError(f"{name} must be a table, written [{name}]")
        return table

    def _scenarios(self) -> tuple[Scenario, ...]:
        listed, found = self.tables.get("scenario", []), []
        if not (isinstance(listed, list) and all(isinstance(table, dict) for table in listed)):
            raise InputError("each scenario is a table of its own, written [[scenario]]")
        if len(listed) > MAX_SCENARIOS:
            raise InputError(f"a study can have at most {MAX_SCENARIOS} scenarios; it has {len(listed)}")
        for number, table in enumerate(listed, 1):
            with self._noting():
                keys: dict[str, Any] = _ScenarioTable.parse(table, f"scenario {number}").model_dump()
                if keys["name"] is None:
                    keys["name"] = f"scenario-{number}"
                found.append(Scenario(**keys))
        return tuple(found)

    def study(self, name: str, thorough: bool) -> Study:
        parsed: dict[str, Any] = {}
        scenarios: tuple[Scenario, ...] = ()
        for table, kind in _PARSED.items():
            with self._noting():
                parsed[table] = kind.parse(self._table(table), f"[{table}]")
        with self._noting():
            scenarios = self._scenarios()
        if "grid" not in parsed or (self.problems and not thorough):
            raise StudyError(self.problems)

        keys, grid = parsed["grid"], None
        with self._noting():
            der = Path(keys.der) if keys.der else None
            grid = load_grid(keys.case, keys.addfile, _narrow(keys, GridOptions), der, parsed.get("pandapower"))
        if grid is None:
            raise StudyError(self.problems, self.findings)
        standard = programme = design = None
        with self._noting():
            standard = presets.standard(self._choice("standard"), grid.nominal_hz)
        with self._noting():
            programme = presets.programme(self._choice("programme"), grid.nominal_hz)
        with self._noting():
            scenarios = scenarios_by_idx(scenarios, grid)
            if scenarios:
                resolve_all(grid, scenarios)
        with self._noting():
            if "simulation" in parsed and parsed["simulation"].restoration:
                parsed["simulation"] = simulation_by_idx(parsed["simulation"], grid)
                parsed["simulation"].restoration.check(grid.load_index, grid.nominal_hz)
        keys = parsed.get("design", _DesignTable())
        with self._noting():
            design = presets.with_limits(design_by_idx(_narrow(keys, DesignOptions), grid))
        with self._noting():
            feeders = read_programme(Path(keys.feeders), grid, keys.load_max_share) if keys.feeders else ()
        with self._noting(), suppress(InfeasibleError):
            if thorough and standard and programme and design:
                Limits.of(Study(name, grid, standard, programme, design=design))
        islands: tuple[IslandOptions, ...] = ()
        with self._noting():
            islands = read_islands(self.tables.get("island", []), grid)
        recipes: tuple[Recipe, ...] = ()
        with self._noting():
            recipes = read_conditions(self.tables.get("condition", []), grid)
        with self._noting():
            if "series" in self.tables and "series" in parsed:
                recipes += read_hours(parsed["series"], grid)
            check_recipes(recipes, grid)
        if self.problems or not (standard and programme and design):
            raise StudyError(self.problems, grid.findings)

        generate, simulation = parsed["generate"], parsed["simulation"]
        study = Study(name, grid, standard, programme, scenarios, generate, design, simulation, feeders)
        study = replace(study, report=parsed["report"])
        envelope = parsed["envelope"] if "envelope" in self.tables else None
        return replace(study, envelope=envelope, recipes=recipes, islands=islands, uncertainty=parsed["uncertainty"])

    def _choice(self, name: str) -> presets.Choice:
        return self.tables[name] if isinstance(self.tables.get(name), str) else self._table(name)


def read_islands(tables: Any, grid: Grid) -> tuple[IslandOptions, ...]:
    if not (isinstance(tables, list | tuple) and all(isinstance(table, Mapping) for table in tables)):
        raise InputError("each island is a table of its own, written [[island]]")
    islands = []
    problems = []
    for number, table in enumerate(tables, 1):
        try:
            islands.append(IslandOptions.parse({"name": f"island-{number}", **table}, f"island {number}"))
        except InputError as error:
            problems += str(error).splitlines()
    try:
        check_islands(grid, islands)
    except InputError as error:
        problems += str(error).splitlines()
    raise_all(problems)
    return tuple(islands)


def _narrow(table: Options, kind: type[Any]) -> Any:
    """A table without its paths."""
    return kind(**{key: getattr(table, key) for key in table.model_fields_set if key in kind.model_fields})


def settings_in(path: Path, grid: Grid, feeders: Sequence[Feeder] = ()) -> Scheme:
    """The settings in a file, with its digest, and with what is doubtful or unused in it as notes."""
    with reading() as record:
        scheme = read_settings(path, grid, feeders)
    return replace(scheme, notes=(*scheme.notes, *map(str, record.findings)), files=record.files)


def find_settings(name: str | Path, study: Study) -> Scheme:
    """The settings in a file; or a named programme; or "conventional", the study's own programme."""
    path, known = Path(name), ["conventional", *presets.presets()["programme"]]
    if path.is_file() or path.suffix or len(path.parts) > 1:
        return settings_in(path, study.grid, study.feeders)
    if (key := str(name).lower()) not in known:
        raise InputError(f"there is no settings file '{name}', and it is an {unknown('programme', name, known)}")
    programme = study.programme if key == "conventional" else presets.programme(key, study.grid.nominal_hz)
    return replace(programme.scheme(study.grid), name=key)
