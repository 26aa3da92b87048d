"""From whatever a user gives as a case to a checked Grid."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ufls_andes.errors import InputError, raise_all, unknown
from ufls_andes.grid import Grid, Source, label
from ufls_andes.options.grid import GridOptions
from ufls_andes.simulator import changes, prepare, read

if TYPE_CHECKING:
    from ufls_andes.options.pandapower import PandapowerOptions

STOCK = "andes:"


def load_grid(
    case: Any,
    addfile: str | PathLike[str] | None = None,
    options: GridOptions = GridOptions(),  # noqa: B008 - it is frozen
    der: str | PathLike[str] | Mapping[str, float] | None = None,
    pandapower: "PandapowerOptions | None" = None,
) -> Grid:
    """Read, mend and solve a case: a path, "andes:NAME", "pandapower:NAME", an andes.System or a pandapower net."""
    source = prepare.mend(read_source(case, addfile, pandapower), options)
    return prepare.solve(source if der is None else _with_der(source, der), options)


def read_source(case: Any, addfile: str | PathLike[str] | None, pandapower: "PandapowerOptions | None") -> Source:
    if read.is_system(case):
        return Source("andes.System", read.case_of(case))
    if not str(case).startswith(STOCK) and (not isinstance(case, str | PathLike) or "pandapower:" in str(case)):
        from ufls_andes.formats.pandapower import read_pandapower
        from ufls_andes.options.pandapower import PandapowerOptions

        return read_pandapower(case, pandapower or PandapowerOptions())
    paths = [locate(name) for name in (case, addfile) if name is not None]
    system, findings = read.parse(*paths)
    return Source(paths[0].name, read.case_of(system), tuple(findings), digests(*paths))


def locate(name: str | PathLike[str]) -> Path:
    path = read.stock_case(str(name).removeprefix(STOCK)) if str(name).startswith(STOCK) else Path(name)
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    return path


def digests(*paths: Path) -> dict[str, str]:
    return {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in paths}


def _with_der(source: Source, der: str | PathLike[str] | Mapping[str, float]) -> Source:
    loads = changes.sheddable_rows(source.case)
    if isinstance(der, Mapping):
        beta = {label(load): value for load, value in der.items()}
        raise_all(f"der: {unknown('load', load, loads)}" for load in beta if load not in loads)
    else:
        from ufls_andes.formats.der import read_der

        beta = read_der(Path(der), loads)
        source = replace(source, files=source.files | digests(Path(der)))
    der_mw = {load: value * loads[load]["p0"] * source.case.base_mva for load, value in beta.items()}
    return prepare.with_loads(source, {}, der_mw)
