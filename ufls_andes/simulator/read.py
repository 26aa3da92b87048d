"""From a file or a live System to a Case, through ANDES's own readers."""

import re
from pathlib import Path
from typing import Any

import andes
import numpy as np
from andes.core import ExtParam

from ufls_andes.errors import InputError, unknown
from ufls_andes.grid import Case, Finding, Row
from ufls_andes.simulator.build import blank_system, quiet

SUFFIXES = (".xlsx", ".json", ".raw", ".m")


def stock_case(name: str) -> Path:
    """A file that ships with ANDES."""
    root = Path(andes.get_case(".", check=False))
    if not (root / name).is_file():
        known = sorted(p.relative_to(root).as_posix() for p in root.rglob("*.*") if p.suffix != ".md")
        raise InputError(unknown("ANDES stock case", name, known))
    return root / name


def is_system(source: object) -> bool:
    return isinstance(source, andes.System)


def parse(path: Path, *addfiles: Path) -> tuple[Any, list[Finding]]:
    """A System that holds the files and is not yet set up, and what ANDES left out of it."""
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: ANDES reads cases that end in {', '.join(SUFFIXES)}")
    blank_system()
    names = " with ".join(map(str, (path, *addfiles)))
    with quiet() as said:
        try:
            system = andes.load(
                str(path),
                addfile=[str(name) for name in addfiles] or None,
                setup=False,
                use_input_path=False,
                default_config=True,
                no_output=True,
            )
        except Exception as error:  # ANDES's readers raise whatever the bad text leads to.
            raise InputError(f"{names}: ANDES cannot read it ({type(error).__name__}: {error})") from error
    if system is None or not system.Bus.n:
        raise InputError(f"{names}: ANDES finds no grid in it. {' '.join(said[:3])}".strip())
    dropped = dict.fromkeys(re.findall(r"<([^>]+)> is not an existing model", " ".join(said)))
    findings = [
        Finding("warning", "dropped-model", f"ANDES has no model '{name}', so that table was left out.")
        for name in dropped
    ]
    unread = dict.fromkeys(re.findall(r"(\w+): unrecognized field '([^']+)'", " ".join(said)))
    if unread:
        listed = ", ".join(f"{model}.{name}" for model, name in unread)
        findings.append(Finding("warning", "dropped-field", f"ANDES ignores these columns: {listed}."))
    return system, findings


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
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
