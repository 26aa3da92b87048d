"""Finding, adding and removing the devices in a case's tables."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from andes.core import NumParam

from ufls_andes.case.build import blank_system, models_of
from ufls_andes.errors import InputError, raise_all, unknown
from ufls_andes.model.grid import Case, Row
from ufls_andes.names import label
from ufls_andes.plugin.devices import CORRECTED

UNIT_GROUPS = ("SynGen", "RenGen", "DG")
"""The dynamic models that stand for a static unit."""


def by_idx(rows: Iterable[Row]) -> dict[str, Row]:
    return {label(row["idx"]): row for row in rows}


def static_rows(case: Case) -> dict[str, Row]:
    return by_idx(case.rows("PV", "Slack"))


def machine_rows(case: Case) -> dict[str, Row]:
    return by_idx(row for row in case.rows(*models_of("SynGen")) if "M" in row)


def sheddable_rows(case: Case) -> dict[str, Row]:
    """The running loads of positive demand."""
    dead = {row["idx"] for row in case.rows("Bus") if not row["u"]}
    return by_idx(row for row in case.rows("PQ") if row["u"] and row["p0"] > 0 and row["bus"] not in dead)


def bare_units(case: Case) -> list[str]:
    """Running generators with no dynamic model."""
    modelled = {label(row["gen"]) for row in case.rows(*models_of(*UNIT_GROUPS)) if row["u"]}
    return [idx for idx, row in static_rows(case).items() if row["u"] and idx not in modelled]


def members(kind: str | None) -> list[str]:
    """The models that a reference to this model or group may point at."""
    if kind in blank_system().groups:
        return models_of(str(kind))
    return [str(kind), CORRECTED[kind]] if kind in CORRECTED else [str(kind)]


def driven(control: Row) -> list[str]:
    """The machines of a governor or an exciter."""
    return [label(control[key]) for key in ("syn", "syn2") if control.get(key) is not None]


def machines_of(case: Case, model: str, names: Iterable[str]) -> tuple[str, ...]:
    """The synchronous machines that these devices are, or control."""
    rows = by_idx(case.rows(model))
    names = [idx for idx in names if idx in rows]
    if model in models_of("SynGen"):
        return tuple(dict.fromkeys(names))
    exciters = by_idx(case.rows(*models_of("Exciter")))
    controls = [exciters.get(label(rows[idx].get("avr")), rows[idx]) for idx in names]
    return tuple(dict.fromkeys(machine for control in controls for machine in driven(control)))


def remove(case: Case, model: str, names: Iterable[str]) -> None:
    """Take devices out of a model or group, with all that cannot exist without them."""
    names = set(names)
    if not names:
        return
    kinds = set(members(model))
    for name in kinds & set(case.tables):
        case.tables[name] = [row for row in case.tables[name] if label(row.get("idx")) not in names]
        if not case.tables[name]:
            del case.tables[name]
    for name in list(case.tables):
        for key, param in blank_system().models[name].idx_params.items():
            if kinds & set(members(param.model)):
                orphans = [row for row in case.rows(name) if label(row.get(key)) in names]
                if param.property["mandatory"] or param.status_parent or name == "FreqTrip":
                    remove(case, name, [label(row["idx"]) for row in orphans])
                for row in orphans:
                    row[key] = None


def add_rows(case: Case, model: str, rows: Iterable[Mapping[str, Any]], where: str = "grid.add") -> None:
    """Append devices, filling in ANDES's defaults and a free idx."""
    models = blank_system().models
    if model not in models:
        raise InputError(f"{where}: {unknown('model', model, models)}")
    params = {name: p for name, p in models[model].params.items() if name not in models[model].params_ext}
    mandatory = [name for name, param in params.items() if param.property["mandatory"]]
    numbers = {name for name, param in params.items() if _takes_number(param)}
    defaults = {name: param.default for name, param in params.items()}
    # SEXS has a number's default as text.
    defaults |= {name: float(defaults[name]) for name in numbers if isinstance(defaults[name], str)}
    taken = set(by_idx(case.rows(*models_of(models[model].group))))
    table = case.tables.get(model, [])
    for given in rows:
        doubtful = [name for name, value in given.items() if name not in params or isinstance(value, str)]
        problems = [text for name in doubtful for text in value_problems(model, name, given[name])]
        problems += [f"{name} is missing" for name in mandatory if name not in given]
        if "idx" in given and label(given["idx"]) in taken:
            problems.append(f"idx '{given['idx']}' is taken")
        if problems:
            raise_all(f"{where}.{model}: {text}" for text in problems)
        number = len(table) + 1
        while f"{model}_{number}" in taken:
            number += 1
        row = defaults | {"idx": f"{model}_{number}", **given}
        row["name"] = row["name"] or row["idx"]
        taken.add(label(row["idx"]))
        table.append(row)
    if table:
        case.tables[model] = table


def value_problems(model: str, name: str, value: Any = 0.0) -> Iterator[str]:
    params = blank_system().models[model].params
    if name not in params:
        yield unknown(f"{model} parameter", name, params)
    elif isinstance(value, str) and _takes_number(params[name]):
        yield f"{model}.{name} must be a number, not '{value}'"


def _takes_number(param: Any) -> bool:
    return isinstance(param, NumParam) and param.vtype is float
