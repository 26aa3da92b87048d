"""Checks on a case's tables. What has one right answer is repaired in place; the rest is only reported."""

from collections import Counter
from collections.abc import Container, Iterator

import numpy as np

from ufls_andes.case import islands, stock_motors
from ufls_andes.case.build import blank_system, models_of
from ufls_andes.case.changes import replaced_models
from ufls_andes.case.rows import (
    UNIT_GROUPS,
    add_rows,
    bare_units,
    by_idx,
    machine_rows,
    members,
    remove,
    sheddable_rows,
    static_rows,
)
from ufls_andes.errors import unknown
from ufls_andes.model.grid import Case, Finding, Row
from ufls_andes.names import label, some
from ufls_andes.plugin.devices.stabilisers import RAMP_FILTER_LAGS

# A machine with this much stored energy for each MW of demand holds the frequency as an infinite bus would.
_INFINITE_S = 1000.0
_NUMBER_OR_NONE = (float, int, type(None))
ASSUMED_FREQUENCY = Finding(
    "assumption",
    "assumed-frequency",
    "The case file states no base frequency, so 60 Hz is assumed. State it with nominal_hz under [grid].",
)


def broken_references(case: Case) -> Iterator[Finding]:
    known_by_kind: dict[str, dict[str, Row]] = {}
    for name, rows in case.tables.items():
        model = blank_system().models[name]
        for key, param in model.idx_params.items():
            if not (param.model and (param.property["mandatory"] or param.status_parent)):
                continue
            if param.model not in known_by_kind:
                known_by_kind[param.model] = by_idx(case.rows(*members(param.model)))
            known = known_by_kind[param.model]
            for row in rows:
                if row[key] is not None and label(row[key]) not in known:
                    fault = unknown(key, label(row[key]), known)
                    yield Finding("error", "broken-reference", f"{name} {row.get('idx')}: {fault}")
        for key in (key for key, param in model.num_params.items() if param.vtype is float):
            for row in [row for row in rows if not isinstance(row.get(key), _NUMBER_OR_NONE)]:
                yield Finding("error", "not-a-number", f"{name} {row.get('idx')}: {key} '{row[key]}' is no number.")


def replaced_value(model: str, name: str, devices: list[str]) -> Finding:
    """ANDES puts its default in place of a zero or a sign that a parameter cannot have."""
    if name == "M" and model in models_of("SynGen"):
        message = f"Machines {some(devices)} have no positive inertia; in PSS/E, H = 0 marks an infinite bus."
        return Finding("error", "infinite-bus", f"{message} Give them their inertia.", tuple(devices))
    default = blank_system().models[model].params[name].default
    message = f"{name} of {model} {some(devices)} is zero or has the wrong sign; ANDES uses {default:g} instead."
    return Finding("warning", "replaced-value", message)


def _replaced_values(case: Case) -> Iterator[Finding]:
    for model, rows in case.tables.items():
        for name, param in blank_system().models[model].num_params.items():
            signs = {
                s for s, rule in ((0, "non_zero"), (1, "non_positive"), (-1, "non_negative")) if param.property[rule]
            }
            if devices := [label(r["idx"]) for r in rows if signs and np.sign(r.get(name) or 0) in signs]:
                yield replaced_value(model, name, devices)


def off_base_rows(case: Case) -> list[Row]:
    """The lines, if ANDES's raw and MATPOWER readers may have left them all on 100 MVA in a case on another base."""
    lines = [row for row in case.rows("Line") if not row["trans"]]
    return lines if case.base_mva != 100 and all(row["Sn"] == 100 for row in lines) else []


def rebase(case: Case, rows: list[Row]) -> Iterator[Finding]:
    for row in rows:
        row["Sn"] = case.base_mva
    if rows and case.base_mva != 100:
        message = f"ANDES had {len(rows)} branches and shunts on 100 MVA; they are now on the case's {case.base_mva:g}."
        yield Finding("repair", "mva-base", message)


def is_dispatchable_load(least: float, most: float) -> bool:
    """MATPOWER writes a load that its market can curtail as a generator with these limits on its power."""
    return least < 0 and most == 0


def dispatchable_loads(case: Case, but: Container[str] = ()) -> Iterator[Finding]:
    """For a MATPOWER case: each such generator becomes a load, unless its idx is in `but`."""
    units = [
        row
        for idx, row in static_rows(case).items()
        if is_dispatchable_load(row["pmin"], row["pmax"]) and row["p0"] <= 0 and idx not in but
    ]
    remove(case, "StaticGen", by_idx(units))
    places = [{key: row[key] for key in ("bus", "u", "Vn")} for row in units]
    loads = [place | {"p0": -row["p0"], "q0": -row["q0"]} for place, row in zip(places, units, strict=True)]
    add_rows(case, "PQ", loads)
    if units:
        demand_mw = sum(row["u"] * row["p0"] for row in loads) * case.base_mva
        message = (
            f"Generators {some(by_idx(units))} are dispatchable loads, and count as {demand_mw:,.0f} MW of demand."
        )
        yield Finding("repair", "dispatchable-load", message)


def repair(case: Case, nominal_hz: float | None, bare_too: bool = False) -> list[Finding]:
    """With `bare_too`, the units that have no dynamic model are about to get machines."""
    stock_motors.make_solvable(case)
    return [
        *_built_in_events(case),
        *_nominal_frequency(case, nominal_hz),
        *islands.keep_live_islands(case, bare_too),
        *_offline_units(case),
        *_shared_set_points(case),
        *islands.single_slacks(case),
    ]


def _built_in_events(case: Case) -> Iterator[Finding]:
    for model, reason in replaced_models().items():
        active = [row["idx"] for row in case.tables.pop(model, []) if row["u"]]
        if active and model != "Output":
            yield Finding("repair", "built-in-event", f"Removed the case's own {model} {some(active)}: {reason}.")


def _nominal_frequency(case: Case, stated_hz: float | None) -> Iterator[Finding]:
    machines_hz = {row["fn"] for row in machine_rows(case).values()}
    # 60 is ANDES's default in both places, so any other value is the one that someone chose.
    chosen_hz = machines_hz.pop() if len(machines_hz) == 1 and case.nominal_hz == 60 else case.nominal_hz
    nominal_hz = float(stated_hz or chosen_hz)
    wrong: Counter[str] = Counter(["the system"] if nominal_hz != case.nominal_hz else [])
    case.config["System"]["freq"] = nominal_hz
    # Distributed generators state their trip points in hertz against their own fn, so theirs must stay.
    for model in sorted(set(case.tables) - set(models_of("DG", "DGProtection"))):
        for row in (r for r in case.tables[model] if r.get("fn", nominal_hz) != nominal_hz):
            row["fn"] = nominal_hz
            wrong[model] += 1
    if wrong:
        message = f"Set the nominal frequency of {', '.join(wrong)} to the grid's {nominal_hz:g} Hz."
        yield Finding("repair", "nominal-frequency", message)


def _offline_units(case: Case) -> Iterator[Finding]:
    units = by_idx(case.rows(*models_of("StaticGen")))
    for group in UNIT_GROUPS:
        rows = by_idx(case.rows(*models_of(group)))
        if idle := [idx for idx, row in rows.items() if not (row["u"] and units[label(row["gen"])]["u"])]:
            remove(case, group, idle)
            yield Finding("repair", "offline-unit", f"Removed the models of {len(idle)} offline units: {some(idle)}.")


def tidy_load_models(case: Case) -> None:
    """ANDES would let the model of a load that is off draw power, and give an FLoad a meter for 60 Hz."""
    loads = by_idx(case.rows("PQ"))
    remove(case, "DynLoad", by_idx(row for row in case.rows("ZIP", "FLoad") if not loads[label(row["pq"])]["u"]))
    metered = {row["bus"] for row in case.rows("BusFreq")}
    buses = dict.fromkeys(loads[label(row["pq"])]["bus"] for row in case.rows("FLoad") if row["busf"] is None)
    add_rows(case, "BusFreq", [{"bus": bus, "fn": case.nominal_hz} for bus in buses if bus not in metered])


def _shared_set_points(case: Case) -> Iterator[Finding]:
    """A bus has one voltage. It is the slack's, or else the last unit's, as in MATPOWER."""
    running = [row for row in case.rows("PV", "Slack") if row["u"]]
    held_pu = {row["bus"]: row["v0"] for row in running}
    if others := [row for row in running if row["v0"] != held_pu[row["bus"]]]:
        buses = dict.fromkeys(f"{label(row['bus'])} ({held_pu[row['bus']]:g} pu)" for row in others)
        for row in others:
            row["v0"] = held_pu[row["bus"]]
        message = f"The units of one bus had different voltage set points. They now hold one: bus {some(buses)}."
        yield Finding("repair", "setpoint", message)


def inspect(case: Case) -> Iterator[Finding]:
    """What is wrong or doubtful and has no one right answer."""
    machines = machine_rows(case)
    if not sheddable_rows(case):
        yield Finding("error", "no-load", "The case has no running load of positive demand, so none to shed.")
    if not any(row["u"] for row in case.rows("Slack")):
        yield Finding("error", "no-slack", "The main grid has no running slack unit, so it has no power flow.")
    if not machines:
        message = (
            "The case has no synchronous machines, so it has no frequency. Give its dynamic data (addfile, --addfile), "
            "a table of inertia and droop (dynamics), or ask for typical machines (typical = true, --typical)."
        )
        yield Finding("error", "no-machines", message)
        return
    yield from _replaced_values(case)
    demand_mw = sum(row["p0"] for row in sheddable_rows(case).values()) * case.base_mva
    if names := tuple(idx for idx, row in machines.items() if row["M"] / 2 * row["Sn"] > _INFINITE_S * demand_mw > 0):
        message = (
            f"Machines {some(names)} have so much inertia that they are an infinite bus and frequency cannot fall."
        )
        yield Finding("error", "infinite-bus", f"{message} Give them their real inertia.", names)
    if names := tuple(idx for idx, row in machines.items() if not min(row["Sn"], row["Vn"], row["xd1"]) > 0):
        message = f"Machines {some(names)} need a rating, a voltage and a transient reactance above zero."
        yield Finding("error", "machine-data", message, names)
    for idx in sorted(set(bare_units(case)) & set(by_idx(case.rows("Slack")))):
        yield Finding(
            "error",
            "infinite-bus",
            f"Slack {idx} has no machine model, so it is an infinite bus and frequency cannot fall. "
            "Give it a machine in the dynamic data or under [grid.add], or set typical = true under [grid].",
        )
    for row in case.rows("PLBVFU1"):
        yield Finding(
            "error", "infinite-bus", f"PLBVFU1 {row['idx']} plays back a frequency, so it is an infinite bus."
        )
    shares = ("kpp", "kpi", "kpz"), ("kqp", "kqi", "kqz")
    if off := [
        r["idx"]
        for r in case.rows("ZIP")
        if r["u"] and any(abs(sum(map(r.__getitem__, k)) - 100) > 0.01 for k in shares)
    ]:
        yield Finding("error", "load-model", f"The shares of ZIP {some(off)} must sum to 100, for P and for Q.")
    if long_filters := [row["idx"] for row in case.rows("PSS2A") if row["M"] * row["N"] > RAMP_FILTER_LAGS]:
        message = (
            f"The ramp filter of {some(long_filters)} has M times N lags, and can have {RAMP_FILTER_LAGS} at most."
        )
        yield Finding("error", "bad-record", message)
    if negative := [row for row in case.rows("PQ") if row["u"] and row["p0"] < 0]:
        total_mw = -sum(row["p0"] for row in negative) * case.base_mva
        message = f"{len(negative)} negative loads ({total_mw:.0f} MW) count as generation and are never shed: "
        yield Finding("warning", "negative-load", f"{message}{some(r['idx'] for r in negative)}.")
    if distributed := [row["idx"] for row in case.rows(*models_of("DG")) if row["u"] and "FtripFlag" not in row]:
        message = f"Distributed generators {some(distributed)} follow their own trip settings, not the load's relays."
        yield Finding("warning", "own-der", f"{message} By default PVD1 is at zero output by 59.5 Hz.")
    for rule, faulty in (
        (
            "a subtransient reactance under the leakage reactance",
            lambda m: min(m.get("xd2", 9), m.get("xq2", 9)) < m["xl"],
        ),
        ("reactances out of order (xd, xd1, xd2)", lambda m: not m.get("xd", 99) >= m["xd1"] >= m.get("xd2", 0)),
        ("an inertia constant under 0.2 s or over 100 s", lambda m: m["M"] > 0 and not 0.2 <= m["M"] / 2 <= 100),
    ):
        if names := tuple(idx for idx, row in machines.items() if faulty(row)):
            message = f"Machines {some(names)} have {rule}. Correct the data, or use [[grid.change]]."
            yield Finding("warning", "machine-data", message, names)
    kv = {row["idx"]: row["Vn"] for row in case.rows("Bus")}
    if names := tuple(idx for idx, row in machines.items() if not 0.8 < row["Vn"] / kv[row["bus"]] < 1.25):
        message = (
            f"Machines {some(names)} are rated for another voltage than their bus, which rescales their reactances."
        )
        yield Finding("warning", "voltage-base", message, names)
