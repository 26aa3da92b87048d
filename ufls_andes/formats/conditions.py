"""From [[condition]] and [series] to recipes, and from a recipe to its grid."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ufls_andes.case import changes, dispatch, prepare
from ufls_andes.errors import InputError, raise_all
from ufls_andes.formats.case import origin_of, repaired
from ufls_andes.formats.reading import opened, reading
from ufls_andes.formats.study_file import CONDITION_PATHS
from ufls_andes.formats.tables.series import read_series
from ufls_andes.formats.text.encoding import read_bytes
from ufls_andes.model.condition import Recipe
from ufls_andes.model.grid import Case, Grid, Origin, Source
from ufls_andes.names import label, some
from ufls_andes.options.envelope import MAX_CONDITIONS, ConditionOptions, SeriesOptions
from ufls_andes.options.grid import GridOptions

# Conditions times the devices of the case. This many take about 1.5 GB.
MAX_DEVICES = 3_000_000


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
    return read_series(options.loads, options.units, grid.load_index, unit_names(grid))


def unit_names(grid: Grid) -> list[str]:
    """What a table of units may list: those that run in [grid], and those that its case has offline."""
    cases = [grid.source.case, *([grid.origin.source.case] if grid.origin else [])]
    return list({n: 0 for case in cases for n, s in dispatch.switches(case).items() if s.group != "StaticShunt"})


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
    start: _Start | None = None
    for recipe in recipes:
        try:
            if start is None or start.needs != _needs(recipe, base):
                start = _Start(base, recipe)
            yield start.grid(recipe)
        except InputError as error:
            yield "\n".join(line.removeprefix(f"{base.name}: ") for line in str(error).splitlines())


def _needs(recipe: Recipe, base: Grid) -> tuple[Mapping[str, Any], set[str]]:
    """What makes a condition start from another case than [grid]'s: restated keys, and units to switch on."""
    if not recipe.unit_mw:
        return recipe.keys, set()
    running = {name for name, switch in dispatch.switches(base.source.case).items() if switch.row["u"]}
    return recipe.keys, {*recipe.unit_mw, *recipe.off} - running


class _Start:
    """A repaired case, from which conditions differ only in their loading."""

    def __init__(self, base: Grid, recipe: Recipe) -> None:
        self.base, self.needs = base, _needs(recipe, base)
        self.source, self.options, self.origin = base.source, base.options, base.origin
        if any(self.needs):
            restated = {key: value for key, value in recipe.keys.items() if key in GridOptions.model_fields}
            with reading() as record:
                self.origin = self._origin(recipe.keys)
                case = self.origin.source.case.copy()
                dispatch.switch_on(case, self.needs[1])
                switched = replace(self.origin, source=replace(self.origin.source, case=case))
                source, self.options = repaired(switched, base.options.model_copy(update=restated))
            self.source = replace(source, findings=(*source.findings, *record.findings))
            self._check_loads()
            # Arrays by load serve every condition, so another file's loads take the order of [grid]'s.
            source.case.tables["PQ"].sort(key=lambda row: base.load_index.get(label(row["idx"]), len(base.loads)))

    def _origin(self, keys: Mapping[str, Any]) -> Origin:
        if (origin := self.base.origin) is None:
            raise InputError("[grid] keys can be restated only for a grid that `load` or `read_study` gave")
        der = keys.get("der", origin.der)
        if not {"case", "addfile"} & set(keys):
            return replace(origin, der=der)
        if (case := keys.get("case", origin.case)) is None:
            raise InputError("addfile needs case beside it, as the study's grid did not come from a file")
        return origin_of(str(case), keys.get("addfile", origin.addfile), der, origin.pandapower)

    def _check_loads(self) -> None:
        own, wanted = changes.sheddable_rows(self.source.case), {load.idx: load.bus for load in self.base.loads}
        faults = (
            ("lacks", [idx for idx in wanted if idx not in own]),
            ("adds", [idx for idx in own if idx not in wanted]),
            ("moves", [idx for idx, row in own.items() if wanted.get(idx, label(row["bus"])) != label(row["bus"])]),
        )
        problems = [f"its loads must be those of [grid], but it {verb} {some(n)}" for verb, n in faults if n]
        if (hz := self.source.case.nominal_hz) != self.base.nominal_hz:
            problems.append(f"it runs at {hz:g} Hz, and [grid] at {self.base.nominal_hz:g}")
        raise_all(problems)

    def grid(self, recipe: Recipe) -> Grid:
        if not recipe.moves_dispatch:
            return prepare.solve(self.source, self.options) if recipe.keys else replace(self.base, origin=None)
        case = self.source.case.copy()
        # Supply over demand in [grid] is the first guess at the losses.
        ratio = dispatch.supply_pu(self.base) / dispatch.demand_pu(self.base.source.case)
        slacks = [row for row in case.rows("Slack") if row["u"]]
        left_pu = ratio * dispatch.demand_pu(case) - sum(row["p0"] for row in case.rows("PV") if row["u"])
        for row in slacks:
            row["p0"] = left_pu / len(slacks)
        changes.set_loads(case, *self._loads_mw(case, recipe), follow=False)
        known = dispatch.switches(case)
        # What the case has offline is off already.
        gone = set(dispatch.switches(self.origin.source.case)) - set(known) if self.origin and recipe.off else set()
        dispatch.commit(case, set(recipe.off) - gone, recipe.unit_mw)
        grid = prepare.solve(
            replace(self.source, case=case), self.options, ratio * dispatch.demand_pu(case), flat_run=bool(recipe.keys)
        )
        return replace(grid, source=self.source, case=_sharing_rows(grid.case, self.source))

    def _loads_mw(self, case: Case, recipe: Recipe) -> tuple[dict[str, float], dict[str, float]]:
        gross_mw, der_mw = {}, {}
        if recipe.load_scale != 1:
            loads = changes.sheddable_rows(case)
            gross_mw = {idx: recipe.load_scale * row["p0"] * case.base_mva for idx, row in loads.items()}
        # A table of betas ties the DER to the demand. DER that is in the case's power flow stays.
        factor = recipe.der_scale * (recipe.load_scale if self.origin and self.origin.der is not None else 1)
        if factor != 1:
            der_mw = {idx: factor * pu * case.base_mva for idx, pu in changes.der_pu(case).items()}
        return gross_mw | dict(recipe.demand_mw), der_mw | dict(recipe.der_mw)


def _sharing_rows(case: Case, source: Source) -> Case:
    """The same case, holding the source's own rows where they are equal. Most are, in every hour of a series."""
    tables = {}
    for model, rows in case.tables.items():
        known = {row.get("idx"): row for row in source.case.rows(model)}
        tables[model] = [same if (same := known.get(row.get("idx"))) == row else row for row in rows]
    return Case(tables, case.config)
