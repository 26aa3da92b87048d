"""From a file or a live System to a Case, through ANDES's own readers."""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import andes
import andes.io.json
import andes.io.xlsx
import numpy as np
from andes.core import ExtParam, NumParam

from ufls_andes.case import exported, repairs
from ufls_andes.case.build import System, blank_system, new_system, quiet
from ufls_andes.case.rows import bare_units, static_rows
from ufls_andes.errors import InputError, unknown
from ufls_andes.model.grid import Case, Finding, Level, Row
from ufls_andes.names import label, some

# Power, rating, inertia and droop: a default in place of one of these is seldom meant.
_VITAL = ("p0", "Sn", "M", "R")
_NO_VALUE = ("", "nan", "na", "n/a", "null", "none")


def stock_case(name: str) -> Path:
    """A file that ships with ANDES."""
    root = Path(andes.get_case(".", check=False))
    if not (root / name).is_file():
        known = sorted(p.relative_to(root).as_posix() for p in root.rglob("*.*") if p.suffix != ".md")
        raise InputError(unknown("ANDES stock case", name, known))
    return root / name


def is_system(source: object) -> bool:
    return isinstance(source, andes.System)


def read_file(path: Path) -> tuple[Case, list[Finding]]:
    """An xlsx or json case, and what ANDES left out of it."""
    blank_system()
    with _reading(path) as said:
        system = System(str(path), default_config=True, no_output=True, no_undill=True)
        _read_into(system, path)
    if not system.Bus.n:
        raise InputError(f"{path}: ANDES finds no grid in it. {' '.join(said[:3])}".strip())
    return _migrated(system), [*_left_out(system, said), *_lost_cells(path)]


def add_file(case: Case, path: Path) -> tuple[Case, list[Finding]]:
    """The case with the devices of a further xlsx or json file."""
    with _reading(path) as said:
        system = new_system(case)
        _read_into(system, path)
    return case_of(system), [*_left_out(system, said), *_lost_cells(path)]


def _read_into(system: Any, path: Path) -> None:
    reader = andes.io.json if path.suffix.lower() == ".json" else andes.io.xlsx
    reader.read(system, str(path))


def read_system(system: Any) -> tuple[Case, list[Finding]]:
    """A live System, and what ANDES's PSS/E readers did to it."""
    case = _migrated(system)
    findings = list(_left_out(system, []))
    if str(system.files.case).lower().endswith((".raw", ".m")):
        findings += repairs.rebase(case, repairs.off_base_rows(case))
    if str(system.files.case).lower().endswith(".m"):
        findings += repairs.dispatchable_loads(case, but=set(static_rows(case)) - set(bare_units(case)))
    records = getattr(system, "dyr_dict", {})
    if lost := [name for name in records if name not in case.tables and name not in ("Toggle", "GENSAL")]:
        message = f"ANDES dropped {', '.join(lost)} from the dyr file, or put default models in their place."
        findings.append(Finding("warning", "dropped-model", f"{message} Give the raw and dyr files, not the System."))
    return case, findings


def _migrated(system: Any) -> Case:
    case = case_of(system)
    if exported.is_unmarked_export(case, system._config_object or {}):
        exported.restore_exported(case)
    return case


@contextmanager
def _reading(path: Path) -> Iterator[list[str]]:
    with quiet() as said:
        try:
            yield said
        except Exception as error:  # ANDES's readers raise whatever the bad text leads to.
            raise InputError(f"{path}: ANDES cannot read it ({type(error).__name__}: {error})") from error


def _left_out(system: Any, said: list[str]) -> Iterator[Finding]:
    text = " ".join(said)
    for name in dict.fromkeys(re.findall(r"<([^>]+)> is not an existing model", text)):
        yield Finding(
            "warning",
            "dropped-model",
            f"ANDES has no model '{name}', so that table was left out, and nothing runs in its place.",
        )
    if unread := dict.fromkeys(re.findall(r"(\w+): unrecognized field '([^']+)'", text)):
        listed = ", ".join(f"{model}.{name}" for model, name in unread)
        yield Finding("warning", "dropped-field", f"ANDES ignores these columns: {listed}.")
    for group, idx in dict.fromkeys(re.findall(r"Group <(\w+)>: idx=(.+?) is used by", text)):
        yield Finding("warning", "duplicate", f"Two devices of {group} have the idx {idx}; ANDES renamed the later.")
    for name, model in system.models.items():
        for (param, _), devices in model._param_corrections.items():
            if model.group != "Calculation":  # Such a model only reports.
                yield repairs.replaced_value(name, param, list(map(label, devices)))


def _lost_cells(path: Path) -> Iterator[Finding]:
    """ANDES takes a workbook's error cells and "n/a" for empty ones, and an empty one for its default."""
    if path.suffix.lower() != ".xlsx":
        return
    import openpyxl

    models = blank_system().models
    with warnings.catch_warnings(action="ignore"), closing(openpyxl.load_workbook(path, True, data_only=True)) as book:
        sheets = {sheet.title: list(sheet.values) for sheet in book.worksheets if sheet.title in models}
    for model, rows in sheets.items():
        lost: dict[tuple[Level, str], list[int]] = defaultdict(list)
        for number, cells in enumerate(rows[1:], 2):
            for name, cell in zip(rows[0], cells, strict=False) if any(cells) else ():
                text = "" if cell is None else str(cell).strip()
                if name == "idx" and text.casefold() in ("total", "sum"):
                    lost["warning", f"'{text}' is read as a device"].append(number)
                elif name in models[model].num_params and text.startswith("#"):
                    lost["error", f"{name} is {text}"].append(number)
                elif name in _VITAL and name in models[model].num_params and text.casefold() in _NO_VALUE:
                    default = models[model].params[name].default
                    lost["warning", f"{name} has no value, so ANDES uses {default}"].append(number)
        for (level, what), numbers in lost.items():
            yield Finding(level, "doubtful-value", f"{path.name}, sheet '{model}', row {some(numbers)}: {what}.")


def case_of(system: Any) -> Case:
    """Copy a System's data as it stands, in the units of a case file. The System is not touched."""
    tables = {name: _rows(model) for name, model in system.models.items() if model.n}
    config: dict[str, dict[str, Any]] = {"System": {"freq": system.config.freq, "mva": system.config.mva}}
    stock = blank_system()
    for name in ("PFlow", *tables):
        if name not in stock.__dict__:
            raise InputError(f"the System has a model of its own, '{name}', that workers cannot rebuild")
        ours, theirs = (vars(owner.__dict__[name].config) for owner in (stock, system))
        changed = {k: v for k, v in theirs.items() if k in ours and not k.startswith("_") and v != ours[k]}
        if changed:
            config[name] = changed
    config.get("PFlow", {}).pop("init_tds", None)
    return Case(tables, config)


def _as_number(value: Any) -> Any:
    """A spreadsheet may hold a number as text, and ANDES takes that."""
    with suppress(ValueError):
        return float(value) if isinstance(value, str) else value
    return value


def _rows(model: Any) -> list[Row]:
    columns = {}
    for name, param in model.params.items():
        if isinstance(param, ExtParam):
            continue
        values = param.v
        if getattr(param, "vin", None) is not None and param.vin.dtype != object:
            # A user's edit changes v; a run may change it too, so prefer the state at t = 0.
            values = param.v if param._v_t0 is None else param._v_t0
            edited = ~np.isclose(values, param.vin * param.pu_coeff, rtol=1e-12, atol=0)
            if name == "u" and model._replaced is not None:
                edited &= ~model._replaced
            values = np.where(edited, values / param.pu_coeff, param.vin)
        if param.oconvert is not None:
            values = [param.oconvert(value) for value in values]
        columns[name] = [value.item() if isinstance(value, np.generic) else value for value in values]
        if isinstance(param, NumParam) and param.vtype is float:
            columns[name] = list(map(_as_number, columns[name]))
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
