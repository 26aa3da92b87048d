"""From whatever a user gives as a case to a checked Grid."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

from ufls_andes.case import changes, prepare, read, repairs, slips
from ufls_andes.case.identities import identify
from ufls_andes.case.rows import sheddable_rows
from ufls_andes.errors import InputError, raise_all
from ufls_andes.formats.matpower import read_matpower
from ufls_andes.formats.pandapower.convert import is_pandapower, read_pandapower
from ufls_andes.formats.psse.dyr import add_dyr
from ufls_andes.formats.psse.raw import read_raw
from ufls_andes.formats.reading import reading
from ufls_andes.formats.tables.der import read_der
from ufls_andes.formats.tables.dynamics import with_dynamics
from ufls_andes.formats.text.encoding import read_bytes
from ufls_andes.model.grid import Grid, Origin, Source
from ufls_andes.model.identity import Names
from ufls_andes.options.grid import GridOptions
from ufls_andes.options.pandapower import PandapowerOptions

STOCK = "andes:"
_CASES, _ADDFILES = (".xlsx", ".json", ".raw", ".m"), (".dyr", ".xlsx", ".json")
Name = str | PathLike[str]


def load_grid(
    case: Any,
    addfile: Name | None = None,
    options: GridOptions = GridOptions(),  # noqa: B008 - it is frozen
    der: Name | Mapping[str, float] | None = None,
    pandapower: PandapowerOptions | None = None,
) -> Grid:
    """Read, repair and solve a case: a path, "andes:NAME", "pandapower:NAME", an andes.System or a pandapower net."""
    with reading() as record:
        origin = origin_of(case, addfile, der, pandapower)
        source, options = repaired(origin, options)
    grid = prepare.solve(replace(source, findings=(*source.findings, *record.findings)), options)
    return replace(grid, origin=origin)


def origin_of(case: Any, addfile: Name | None, der: Any, pandapower: PandapowerOptions | None) -> Origin:
    name, added = (str(given) if isinstance(given, str | PathLike) else None for given in (case, addfile))
    return Origin(identify(read_source(case, addfile, pandapower)), name, added, der, pandapower)


def repaired(origin: Origin, options: GridOptions) -> tuple[Source, GridOptions]:
    """The case with the study's changes and DER, and the options with the defaults that depend on its files."""
    source = origin.source
    if options.under_excitation_limiter is None and str(origin.addfile).lower().endswith(".dyr"):
        options = options.model_copy(update={"under_excitation_limiter": True})
    options = options.model_copy(update=changes.own_load_shares(source.case, options))
    if options.typical or options.dynamics:
        source = with_dynamics(prepare.tidy(source, options), options.dynamics)
    source = prepare.repair(source, options)
    stated = options.nominal_hz is not None or source.case.nominal_hz != 60
    findings = (finding for finding in source.findings if not (stated and finding == repairs.ASSUMED_FREQUENCY))
    source = replace(source, findings=(*findings, *slips.likely_slips(options, source.case.nominal_hz)))
    return source if origin.der is None else _with_der(source, origin.der), options


def read_source(case: Any, addfile: Name | None = None, pandapower: PandapowerOptions | None = None) -> Source:
    """The case as its files or its object have it."""
    if pandapower not in (None, PandapowerOptions()) and (read.is_system(case) or not is_pandapower(case)):
        raise InputError(
            "[pandapower] has keys, but the case is no pandapower net; for other cases see [grid] dynamics"
        )
    if read.is_system(case):
        tables, findings = read.read_system(case)
        source = Source(Path(str(case.files.case or "andes.System")).name, tables, tuple(findings))
    elif is_pandapower(case) or not isinstance(case, str | PathLike):
        if addfile is not None:
            raise InputError("a pandapower net takes no addfile; give its dynamic data with [pandapower] dynamics")
        return read_pandapower(case, pandapower or PandapowerOptions())
    else:
        path, files = _find(case, _CASES, "a case")
        if reader := {".raw": read_raw, ".m": read_matpower}.get(path.suffix.lower()):
            source = replace(reader(path), files=files)
        else:
            tables, findings = read.read_file(path)
            source = Source(path.name, tables, tuple(findings), files)
    if addfile is None:
        return source
    path, files = _find(addfile, _ADDFILES, "an addfile")
    if path.suffix.lower() == ".dyr":
        tables, findings = source.case, add_dyr(source, path)
    else:
        tables, findings = read.add_file(source.case, path)
    return replace(source, case=tables, findings=(*source.findings, *findings), files=source.files | files)


def _find(name: Name, suffixes: tuple[str, ...], what: str) -> tuple[Path, dict[str, str]]:
    """A file and its digest."""
    path = read.stock_case(str(name).removeprefix(STOCK)) if str(name).startswith(STOCK) else Path(name)
    files = _digest(path)
    if path.suffix.lower() not in suffixes:
        hint = "; give the raw file as the case, and this one as its addfile" if path.suffix.lower() == ".dyr" else ""
        raise InputError(f"{path}: {what} ends in {', '.join(suffixes)}{hint}")
    return path, files


def _digest(path: Path) -> dict[str, str]:
    return {path.name: hashlib.sha256(read_bytes(path)).hexdigest()}


def _with_der(source: Source, der: Name | Mapping[str, float]) -> Source:
    loads = sheddable_rows(source.case)
    names = Names("load", {idx: source.identities["load"][idx] for idx in loads})
    if isinstance(der, Mapping):
        beta = _given_beta(der, names)
    else:
        beta = read_der(Path(der), names)
        source = replace(source, files=source.files | _digest(Path(der)))
    der_mw = {load: value * loads[load]["p0"] * source.case.base_mva for load, value in beta.items()}
    return prepare.with_loads(source, {}, der_mw)


def _given_beta(der: Mapping[str, float], names: Names) -> dict[str, float]:
    problems = [names.problem(load) for load in der if len(names.candidates(load)) != 1]
    for load, value in der.items():
        if not (isinstance(value, Real) and 0 <= float(value) < math.inf):
            problems.append(f"beta of {load} must be a number, 0 or more")
    raise_all(f"der: {text}" for text in problems)
    beta = {names.resolve(load): float(value) for load, value in der.items()}
    if len(beta) < len(der):
        raise InputError("der: it names one load in two ways")
    return beta
