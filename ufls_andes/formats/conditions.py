"""From [[condition]] and [series] to recipes, and from a recipe to its grid."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from ufls_andes.case import dispatch, loading, prepare, switches
from ufls_andes.case.rows import sheddable_rows
from ufls_andes.errors import InputError, raise_all
from ufls_andes.formats.case import origin_of, repaired
from ufls_andes.formats.reading import opened, reading
from ufls_andes.formats.study_file import CONDITION_PATHS
from ufls_andes.formats.tables.series import read_series
from ufls_andes.formats.text.encoding import read_bytes
from ufls_andes.model.condition import Recipe
from ufls_andes.model.grid import Case, Grid, Origin
from ufls_andes.model.identity import Names
from ufls_andes.names import label, some
from ufls_andes.options.envelope import MAX_CONDITIONS, ConditionOptions, SeriesOptions
from ufls_andes.options.grid import GridOptions

# Conditions times the devices of the case. Packed, this many take about 1.5 GB.
MAX_DEVICES = 100_000_000


class _ConditionTable(ConditionOptions, GridOptions):
    case: str | Path | None = None
    addfile: str | Path | None = None
    der: Any = None


def read_conditions(tables: Any, grid: Grid) -> tuple[Recipe, ...]:
    if not (isinstance(tables, list | tuple) and all(isinstance(table, Mapping) for table in tables)):
        raise InputError("each condition is a table of its own, written [[condition]]")
    _check_count(len(tables), grid)
    recipes, problems = [], []
    for number, table in enumerate(tables, 1):
        try:
            parsed = _ConditionTable.parse(table, f"condition {number}")
            if not isinstance(parsed.der, str | Path | Mapping | None):
                raise InputError(f"condition {number}: der must be the path of a table")
        except InputError as error:
            problems += str(error).splitlines()
            continue
        keys = {key: getattr(parsed, key) for key in table if key not in ConditionOptions.model_fields}
        name = f"condition-{number}" if parsed.name is None else parsed.name
        recipes.append(Recipe(name, parsed.weight, keys, parsed.load_scale, parsed.der_scale, parsed.off))
    named = (recipe.keys.get(key) for recipe in recipes for key in CONDITION_PATHS)
    for path in dict.fromkeys(Path(name) for name in named if isinstance(name, str | Path)):
        # They are read on the workers, and the record of the study's files is kept here.
        if path.is_file():
            opened(path, read_bytes(path))
    raise_all(problems)
    return tuple(recipes)


def read_hours(options: SeriesOptions, grid: Grid) -> tuple[Recipe, ...]:
    if not (options.loads or options.units):
        raise InputError("[series] needs a table of loads, one of units, or both")
    return read_series(options.loads, options.units, grid.load_names, unit_names(grid))


def unit_names(grid: Grid) -> Names:
    """What a table of units may list: those that run in [grid], and those that its case has offline."""
    as_read = grid.origin.source if grid.origin else None
    return switches.switch_names(grid.source, "unit", shunts=False, as_read=as_read)


def check_recipes(recipes: Sequence[Recipe], grid: Grid) -> None:
    _check_count(len(recipes), grid)
    names = Counter(recipe.name.strip().casefold() for recipe in recipes)
    raise_all(
        f"condition '{recipe.name}': the name is {'used twice' if recipe.name.strip() else 'empty'}"
        for recipe in recipes
        if names[recipe.name.strip().casefold()] > 1 or not recipe.name.strip()
    )


def _check_count(count: int, grid: Grid) -> None:
    devices = sum(map(len, grid.case.tables.values()))
    if count > (most := min(MAX_CONDITIONS, MAX_DEVICES // devices)):
        raise InputError(f"it has {count:,} conditions; on a case of {devices:,} devices the limit is {most:,}")


def grids_of(base: Grid, recipes: Sequence[Recipe]) -> Iterator[Grid | str]:
    """Each recipe's solved grid, or what is wrong with it."""
    running = {name for name, switch in switches.switches(base.source.case).items() if switch.row["u"]}
    start: _Start | None = None
    for recipe in recipes:
        # A table of units switches on every unit that it lists, so that its hours can start from one case.
        to_start = {*recipe.unit_mw, *recipe.off} - running if recipe.unit_mw else set()
        try:
            if start is None or start.keys != recipe.keys or start.started != to_start:
                start = _Start(base, recipe.keys, to_start)
            yield start.grid(recipe)
        except InputError as error:
            yield "\n".join(line.removeprefix(f"{base.name}: ") for line in str(error).splitlines())


class _Start:
    """A repaired case, from which conditions differ only in their loading."""

    def __init__(self, base: Grid, keys: Mapping[str, Any], started: set[str]) -> None:
        """`keys` are those of [grid] that are restated, and `started` the offline units that are switched on."""
        self.base = base
        self.keys = keys
        self.started = started
        self.source = base.source
        self.options = base.options
        self.origin = base.origin
        if keys or started:
            self._repair_anew()

    def _repair_anew(self) -> None:
        restated = {key: value for key, value in self.keys.items() if key in GridOptions.model_fields}
        with reading() as record:
            self.origin = self._origin()
            case = self.origin.source.case.copy()
            switches.switch_on(case, self.started)
            switched = replace(self.origin, source=replace(self.origin.source, case=case))
            source, self.options = repaired(switched, self.base.options.model_copy(update=restated))
        # Arrays by load serve every condition, so another file's loads take the order of [grid]'s.
        place = self.base.load_index
        source.case.tables["PQ"].sort(key=lambda row: place.get(label(row["idx"]), len(place)))
        redispatched = "case" not in self.keys and _schedule(source.case) != _schedule(self.base.source.case)
        self.source = replace(source, findings=(*source.findings, *record.findings), redispatched=redispatched)
        self._check_loads()

    def _origin(self) -> Origin:
        origin = self.base.origin
        if origin is None:
            raise InputError("[grid] keys can be restated only for a grid that `load` or `read_study` gave")
        der = self.keys.get("der", origin.der)
        if "case" not in self.keys and "addfile" not in self.keys:
            return replace(origin, der=der)
        case = self.keys.get("case", origin.case)
        if case is None:
            raise InputError("addfile needs case beside it, as the study's grid did not come from a file")
        return origin_of(str(case), self.keys.get("addfile", origin.addfile), der, origin.pandapower)

    def _check_loads(self) -> None:
        buses = {idx: label(row["bus"]) for idx, row in sheddable_rows(self.source.case).items()}
        wanted = {load.idx: load.bus for load in self.base.loads}
        faults = {
            "lacks": [idx for idx in wanted if idx not in buses],
            "adds": [idx for idx in buses if idx not in wanted],
            "moves": [idx for idx, bus in buses.items() if wanted.get(idx, bus) != bus],
        }
        problems = [f"its loads must be those of [grid], but it {verb} {some(n)}" for verb, n in faults.items() if n]
        if self.source.case.nominal_hz != self.base.nominal_hz:
            problems.append(f"it runs at {self.source.case.nominal_hz:g} Hz, and [grid] at {self.base.nominal_hz:g}")
        raise_all(problems)

    @cached_property
    def _names(self) -> Names:
        as_read = self.origin.source if self.origin else None
        return switches.switch_names(self.source, "unit or shunt", shunts=True, as_read=as_read)

    @cached_property
    def _losses_pu(self) -> dict[str, float]:
        """Those of [grid] are the first guess."""
        return dispatch.losses_pu(self.base)

    def grid(self, recipe: Recipe) -> Grid:
        if not recipe.moves_dispatch:
            return prepare.solve(self.source, self.options) if recipe.keys else replace(self.base, origin=None)
        case = self.source.case.copy()
        dispatch.schedule_slacks(case, self._losses_pu)
        loading.set_loads(case, *self._loads_mw(case, recipe), follow=False)
        if recipe.der_scale != 1:
            loading.scale_lone_der(case, recipe.der_scale)
        self._commit(case, recipe)
        source = replace(self.source, case=case, redispatched=True)
        grid = prepare.solve(source, self.options, self._losses_pu, flat_run=bool(recipe.keys))
        return replace(grid, source=self.source)

    def _commit(self, case: Case, recipe: Recipe) -> None:
        present = switches.switches(case)
        output_mw = {self._names.resolve(name): mw for name, mw in recipe.unit_mw.items()}
        raise_all(f"{name} cannot run: the study leaves it out" for name in output_mw if name not in present)
        # What the case has offline is off already.
        off = [name for name in self._names.resolve_all(recipe.off) if name in present]
        switches.commit(case, off, output_mw)

    def _loads_mw(self, case: Case, recipe: Recipe) -> tuple[dict[str, float], dict[str, float]]:
        gross_mw = {}
        if recipe.load_scale != 1:
            gross_mw = {idx: recipe.load_scale * row["p0"] * case.base_mva for idx, row in sheddable_rows(case).items()}
        # A table of betas ties the DER to the demand. DER that is in the case's power flow stays.
        factor = recipe.der_scale * (recipe.load_scale if self.origin and self.origin.der is not None else 1)
        der_mw = {}
        if factor != 1:
            der_mw = {idx: factor * pu * case.base_mva for idx, pu in loading.der_pu(case).items()}
        return gross_mw | dict(recipe.demand_mw), der_mw | dict(recipe.der_mw)


def _schedule(case: Case) -> set[tuple[Any, ...]]:
    """What the case asks of its power flow."""
    return {
        (model, label(row["idx"]), row["p0"], row.get("q0"))
        for model in ("PQ", "PV", "LoadDER")
        for row in case.rows(model)
        if row["u"]
    }
