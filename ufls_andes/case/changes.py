"""The changes that a study makes to its case. Each function edits the case in place."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from andes.core import NumParam

from ufls_andes.case.build import blank_system, models_of
from ufls_andes.errors import InputError, raise_all, unknown
from ufls_andes.model.grid import Case, Finding, Row
from ufls_andes.names import label, some
from ufls_andes.options.grid import Change, GridOptions
from ufls_andes.plugin.devices import CORRECTED, plain_name

TYPICAL_DROOP = 0.05
_DROOP = {"HYGOV4": "Rperm", "IEEEG1": "K", "IEESGO": "K1"}
# Version 0.1 read these models of a dyr file as those, and studies may name them so.
_ONCE_READ_AS = {"GGOV1": "TGOV1", "GASTDB": "GAST", "SCRX": "SEXS", "ESAC2A": "EXAC2", "IEEEX1": "EXDC2"}
_TRAVEL = {
    **dict.fromkeys(("IEEEG1", "IEESGO", "HYGOV4"), ("PMIN", "PMAX")),
    **dict.fromkeys(("HYGOV", "HYGOVDB"), ("GMIN", "GMAX")),
    "TG2": ("pmin", "pmax"),
}


def by_idx(rows: Iterable[Row]) -> dict[str, Row]:
    return {label(row["idx"]): row for row in rows}


def machine_rows(case: Case) -> dict[str, Row]:
    return by_idx(row for row in case.rows(*models_of("SynGen")) if "M" in row)


def members(kind: str | None) -> list[str]:
    """The models that a reference to this model or group may point at."""
    if kind in blank_system().groups:
        return models_of(str(kind))
    return [str(kind), CORRECTED[kind]] if kind in CORRECTED else [str(kind)]


def machines_of(case: Case, model: str, names: Iterable[str]) -> tuple[str, ...]:
    """The synchronous machines that these devices are, or control."""
    rows, exciters = by_idx(case.rows(model)), by_idx(case.rows(*models_of("Exciter")))
    found: list[str] = []
    for row in (rows[idx] for idx in names if idx in rows):
        found += (
            [label(row["idx"])] if model in models_of("SynGen") else driven(exciters.get(label(row.get("avr")), row))
        )
    return tuple(dict.fromkeys(found))


def remove(case: Case, model: str, names: Iterable[str]) -> None:
    """Take devices out of a model or group, with all that cannot exist without them."""
    names = set(names)
    if not names:
        return
    kinds = set(members(model))
    for name in kinds & set(case.tables):
        case.tables[name] = [row for row in case.tables[name] if label(row.get("idx")) not in names]
    for name in list(case.tables):
        for key, param in blank_system().models[name].idx_params.items():
            if kinds & set(members(param.model)):
                orphans = [row for row in case.tables[name] if label(row.get(key)) in names]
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
    taken = set(by_idx(case.rows(*models_of(models[model].group))))
    table = case.tables.setdefault(model, [])
    # SEXS has a number's default as text.
    numbers = {n for n, p in params.items() if isinstance(p, NumParam) and p.vtype is float}
    defaults = {
        n: float(p.default) if n in numbers and isinstance(p.default, str) else p.default for n, p in params.items()
    }
    for given in rows:
        problems = [text for name, value in given.items() for text in _value_problems(model, name, value)]
        problems += [f"{n} is missing" for n, p in params.items() if p.property["mandatory"] and n not in given]
        if "idx" in given and label(given["idx"]) in taken:
            problems.append(f"idx '{given['idx']}' is taken")
        raise_all(f"{where}.{model}: {text}" for text in problems)
        number = len(table) + 1
        while f"{model}_{number}" in taken:
            number += 1
        row = defaults | {"idx": f"{model}_{number}", **given}
        row["name"] = row["name"] or row["idx"]
        taken.add(label(row["idx"]))
        table.append(row)


def _value_problems(model: str, name: str, value: Any = 0.0) -> Iterator[str]:
    params = blank_system().models[model].params
    if name not in params:
        yield unknown(f"{model} parameter", name, params)
    elif isinstance(params[name], NumParam) and params[name].vtype is float and isinstance(value, str):
        yield f"{model}.{name} must be a number, not '{value}'"


def _targets(case: Case, change: Change) -> tuple[list[str], dict[str, Row]]:
    """The models and devices that a change can reach. A former name serves where nothing else bears it."""
    models = [model for model in members(change.model) if case.rows(model)]
    rows = by_idx(case.rows(*models))
    for model in (new for new, old in _ONCE_READ_AS.items() if old == change.model):
        former = {idx.replace(model, change.model, 1): row for idx, row in by_idx(case.rows(model)).items()}
        if former and (not rows if change.idx is None else set(change.idx) & (set(former) - set(rows))):
            models, rows = [*models, model], former | rows
    return models, rows


def apply_change(case: Case, change: Change, where: str) -> Iterator[Finding]:
    models, rows = _targets(case, change)
    if not models:
        raise InputError(f"{where}: {unknown('model of this case', change.model, case.tables)}")
    for model in (new for new, old in _ONCE_READ_AS.items() if old == change.model and case.rows(new)):
        if model in models or change.idx is None:
            acts = "acts on that" if model in models else "does not reach those units"
            message = f"{where} names {change.model}, which no longer substitutes for {model}; the change {acts}."
            yield Finding("warning", "study-change", message)
    numbers = [*change.scale, *change.midway, *(name for pair in change.midway.values() for name in pair)]
    problems = ["idx cannot be changed"] if "idx" in change.set else []
    problems += [] if change.set or change.scale or change.midway else ["it changes nothing; give set, scale or midway"]
    problems += [unknown(change.model, idx, rows) for idx in change.idx or () if idx not in rows]
    for model in models:
        problems += [text for name, value in change.set.items() for text in _value_problems(model, name, value)]
        problems += [text for name in numbers for text in _value_problems(model, name)]
        params = blank_system().models[model].params
        problems += [f"{n} is not a number" for n in numbers if n in params and not isinstance(params[n], NumParam)]
    raise_all(f"{where}: {text}" for text in problems)
    for row in rows.values() if change.idx is None else map(rows.__getitem__, dict.fromkeys(change.idx)):
        row.update(change.set)
        raise_all(f"{where}: {row['idx']} has no value for {name}" for name in numbers if row[name] is None)
        row.update({name: row[name] * factor for name, factor in change.scale.items()})
        row.update({name: (row[a] + row[b]) / 2 for name, (a, b) in change.midway.items()})


def apply_options(case: Case, options: GridOptions) -> list[Finding]:
    """Everything in the study that needs no power flow."""
    for model, rows in options.add.items():
        add_rows(case, model, rows)
    findings: list[Finding] = []
    for number, change in enumerate(options.change, 1):
        findings += apply_change(case, change, f"grid.change[{number}]")
    weights = dict(zip(("p2p", "p2i", "p2z", "q2q", "q2i", "q2z"), options.load_p + options.load_q, strict=True))
    if any(value != weights.get(name, value) for name, value in case.config.get("PQ", {}).items()):
        message = (
            "The case sets its own shares of constant power, current and impedance; load_p and load_q replace them."
        )
        findings.append(Finding("warning", "load-model", message))
    case.config.setdefault("PQ", {}).update(weights)
    machines = machine_rows(case)
    for row in machines.values():
        row["M"] *= options.inertia_scale
    if options.droop is not None:
        for model, row in governors(case):
            name = _DROOP.get(plain_name(model), "R")
            row[name] = options.droop if name.startswith("R") else 1 / options.droop
    for number, trip in enumerate(options.generator_trip, 1):
        names = machines if trip.machines is None else trip.machines
        where = f"grid.generator_trip[{number}]"
        raise_all(f"{where}: {unknown('machine', idx, machines)}" for idx in names if idx not in machines)
        settings = trip.model_dump(exclude={"machines"})
        add_rows(case, "FreqTrip", ({"bus": machines[m]["bus"], "syn": machines[m]["idx"], **settings} for m in names))
    stated = options.model_dump(include={"inertia_scale", "droop", "headroom"}, exclude_defaults=True)
    told = [f"{name} = {value:g}" for name, value in stated.items()]
    told += [f"{c.model} {', '.join([*c.set, *c.scale, *c.midway])}" for c in options.change]
    told += [f"{len(rows)} {model} added" for model, rows in options.add.items()]
    if told:
        findings.append(
            Finding("assumption", "study-change", f"The study changes the case: {'; '.join(dict.fromkeys(told))}.")
        )
    return findings


def governors(case: Case) -> list[tuple[str, Row]]:
    return [(model, row) for model in models_of("TurbineGov") for row in case.rows(model)]


def driven(governor: Row) -> list[str]:
    return [label(governor[key]) for key in ("syn", "syn2") if governor.get(key) is not None]


def rating_mva(governor: Row, machines: dict[str, Row]) -> float:
    return float(governor["Tn"] or sum(machines[idx]["Sn"] for idx in driven(governor)))


def _turbine(model: str, governor: Row) -> tuple[float, float]:
    """The steady power for each unit of valve or gate, and the opening that gives none."""
    if model == "GGOV1":
        return governor["Kturb"], governor["Wfnl"]
    if plain_name(model) == "IEEEG1":
        return sum(governor[f"K{n}"] for n in range(1, 9, 2 if governor["syn2"] is None else 1)), 0.0
    head = governor.get("Hdam", 1)
    return governor.get("At", 1) * head**1.5, governor.get("qNL", 0) / head**0.5


def _travel(model: str) -> tuple[str, str]:
    return _TRAVEL.get(plain_name(model), ("VMIN", "VMAX"))


def gain_mw(model: str, governor: Row, machines: dict[str, Row]) -> float:
    """A governor's steady response to one per unit of speed, from its parameters."""
    name = _DROOP.get(plain_name(model), "R")
    gain_pu = 1 / (governor[name] or math.inf) if name.startswith("R") else governor[name]
    on_power = governor.get("Rselect", 0) > 0
    return float(gain_pu * (1 if on_power else _turbine(model, governor)[0]) * rating_mva(governor, machines))


def ceiling_mw(model: str, governor: Row, machines: dict[str, Row]) -> float:
    slope, idle = _turbine(model, governor)
    ceiling_pu = slope * (governor[_travel(model)[1]] - idle)
    if governor.get("Kpload") or governor.get("Kiload"):
        ceiling_pu = min(ceiling_pu, governor["Ldref"])
    return float(ceiling_pu * rating_mva(governor, machines))


def _opening(model: str, governor: Row, machines: dict[str, Row], output_mw: float) -> float:
    slope, idle = _turbine(model, governor)
    return output_mw / rating_mva(governor, machines) / slope + idle


def cap_governors(
    case: Case, headroom: float | None, baseload: Mapping[str, int], mechanical_mw: Mapping[str, float]
) -> Iterator[Finding]:
    """Let no governor go more than `headroom` above its dispatch. A lower limit of the case's own stays.
    `baseload` has PSS/E's flags by static unit: with 1 a unit cannot rise, with 2 it cannot move, with 3 not fall."""
    machines, held = machine_rows(case), []
    for model, row in governors(case):
        (lower, upper), flag = _travel(model), baseload.get(label(machines[label(row["syn"])]["gen"]), 0)
        output_mw = sum(mechanical_mw.get(idx, 0.0) for idx in driven(row))
        if (room := 0 if flag in (1, 2) else headroom) is not None:
            row[upper] = min(row[upper], _opening(model, row, machines, output_mw + room * abs(output_mw)))
        if flag in (2, 3):
            row[lower] = _opening(model, row, machines, output_mw)
        held += driven(row) if flag else []
    if held:
        message = f"The case flags {some(held)} as baseloaded, so their governors are limited at their dispatch."
        yield Finding("note", "baseload", message, tuple(held))


def sheddable_rows(case: Case) -> dict[str, Row]:
    """The running loads of positive demand."""
    dead = {row["idx"] for row in case.rows("Bus") if not row["u"]}
    return by_idx(row for row in case.rows("PQ") if row["u"] and row["p0"] > 0 and row["bus"] not in dead)


def _der_units(case: Case) -> list[tuple[Row, Row]]:
    """Each running DERA1 that is behind a load, with the static unit that holds its output."""
    statics = by_idx(row for row in case.rows("PV") if row["u"])
    behind = (row for row in case.rows("DERA1") if row["u"] and row["pq"] is not None)
    return [(row, statics[label(row["gen"])]) for row in behind if label(row["gen"]) in statics]


def der_pu(case: Case) -> dict[str, float]:
    """The output of the DER behind each load that has any."""
    parts = [(row["pq"], row["p0"]) for row in case.rows("LoadDER") if row["u"] and row["pq"] is not None]
    found: dict[str, float] = {}
    for load, pu in parts + [(row["pq"], row["gammap"] * static["p0"]) for row, static in _der_units(case)]:
        found[label(load)] = found.get(label(load), 0.0) + pu
    return found


def _set_der(case: Case, der_mw: Mapping[str, float]) -> None:
    """A load's DERA1 units take its new output, in proportion to their ratings. Any other load gets a LoadDER."""
    loads, units = sheddable_rows(case), [pair for pair in _der_units(case) if label(pair[0]["pq"]) in der_mw]
    ratings_mva: Counter[str] = Counter()
    for row, _ in units:
        ratings_mva[label(row["pq"])] += row["Sn"]
    for row, static in units:
        loading_pu = der_mw[label(row["pq"])] / ratings_mva[label(row["pq"])]
        static["p0"] = loading_pu * row["Sn"] / case.base_mva / row["gammap"]
        row["Sn"] *= max(loading_pu, 1)
    case.tables["LoadDER"] = [row for row in case.rows("LoadDER") if label(row["pq"]) not in der_mw]
    plain = {idx: mw for idx, mw in der_mw.items() if mw and idx not in ratings_mva}
    rows = [{"bus": loads[i]["bus"], "pq": loads[i]["idx"], "p0": mw / case.base_mva} for i, mw in plain.items()]
    add_rows(case, "LoadDER", [{"idx": f"DER_{label(row['pq'])}", **row} for row in rows])


def set_loads(case: Case, gross_mw: Mapping[str, float], der_mw: Mapping[str, float], follow: bool = True) -> None:
    """Give these loads new demand, at their power factor, and new DER. With `follow`, every unit but the slack
    follows the net load."""
    loads = sheddable_rows(case)

    def net_pu() -> float:
        behind = (pu for idx, pu in der_pu(case).items() if idx in loads)
        return float(sum(row["p0"] for row in loads.values()) - sum(behind))

    before_pu = net_pu()
    for idx, mw in gross_mw.items():
        # A load keeps a trace of demand, so that it stays a load that settings can name.
        factor = max(mw, 1e-6) / case.base_mva / loads[idx]["p0"]
        loads[idx]["p0"] *= factor
        loads[idx]["q0"] *= factor
    _set_der(case, der_mw)
    after_pu = net_pu()
    if min(before_pu, after_pu) <= 0:
        raise InputError("the DER covers the whole demand, which leaves the machines nothing to supply")
    behind = {static["idx"] for _, static in _der_units(case)}
    for row in (row for row in case.rows("PV") if follow and row["idx"] not in behind):
        row["p0"] *= after_pu / before_pu


def protect_der(case: Case, options: GridOptions) -> list[Finding]:
    """Give the DER behind the loads its frequency trip, or say that it has none."""
    der = [row for row in case.rows("LoadDER") if row["u"] and row["pq"] is not None]
    if trip := options.der_trip:
        if not 0.85 * case.nominal_hz <= trip.threshold_hz < case.nominal_hz:
            raise InputError(f"grid.der_trip.threshold_hz must lie a little under {case.nominal_hz:g} Hz")
        settings = {"under_hz": trip.threshold_hz, "pickup_s": trip.delay_s, "breaker_s": 0, "share": trip.share}
        add_rows(case, "FreqTrip", ({"bus": row["bus"], "der": row["idx"], **settings} for row in der))
    elif der and not any(row["der"] is not None for row in case.rows("FreqTrip")):
        return [Finding("assumption", "ride-through", "The DER is assumed to ride through every event.")]
    return []
