"""Models that take the place of those which a case lacks, or which ANDES cannot start."""

import cmath
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ufls_andes.case import governors, motors
from ufls_andes.case.build import blank_system, models_of
from ufls_andes.case.rows import add_rows, bare_units, by_idx, machine_rows, machines_of, remove, sheddable_rows
from ufls_andes.errors import InputError
from ufls_andes.model.grid import Case, Finding, Row
from ufls_andes.names import label, some

TYPICAL_SEXS = {"TATB": 0.1, "TB": 10.0, "K": 100.0, "TE": 0.1, "EMIN": -4.0, "EMAX": 6.0}
TYPICAL_TGOV1 = {"T1": 0.5, "T2": 3.0, "T3": 10.0}
# A unit with no model gives its rating in reactive current for a voltage error of 10 %, within its own limits.
_VOLTAGE_GAIN, _CURRENT_LIMIT_PU = 10.0, 1.2
_CONVERTER = {"Tg": 0.05, "Lvplsw": 0, "Lvpnt1": 0.6, "Lvpnt0": 0.2, "Volim": 9.0, "Rrpwr": 1e4}
_CONVERTER |= {"Iqrmax": 999, "Iqrmin": -999}
_CONTROL = {"PFFLAG": 0, "VFLAG": 0, "QFLAG": 0, "PQFLAG": 0, "Imax": _CURRENT_LIMIT_PU, "Kqv": _VOLTAGE_GAIN}
_CONTROL |= {"Vdip": -99, "Vup": 99, "VMIN": -99, "VMAX": 99, "Vref0": 0, "dbd1": 0, "dbd2": 0, "Trv": 0.2}
# The limiter starts between these shares of the rating. A higher gain would unsettle fast exciters.
_LIMITER_RANGE, _LIMITER_GAIN = (-0.4, -0.2), 0.25
# Rated field current is taken at this power factor, and the limit a little above it.
_RATED_POWER_FACTOR, _FIELD_MARGIN = 0.85, 1.05
_INVERTER = ("RenGen", "RenExciter", "RenPlant", "RenGovernor", "RenAerodynamics", "RenPitch", "RenTorque")


def _swap(case: Case, old: str, new: str, rows: Sequence[Row]) -> tuple[str, ...]:
    """Move devices to another model under the same idx, so that what hangs on them stays."""
    names = by_idx(rows)
    machines = machines_of(case, old, names)
    case.tables[old] = [row for row in case.tables[old] if label(row["idx"]) not in names]
    params = blank_system().models[new].params
    add_rows(case, new, ({name: value for name, value in row.items() if name in params} for row in rows))
    return machines


def least_reactive_pu(unit: Row, rating_pu: float) -> float:
    """Where a typical under-excitation limiter starts."""
    low, high = (share * rating_pu for share in _LIMITER_RANGE)
    return float(min(max(unit["qmin"], low), high))


def add_limiters(case: Case) -> Iterator[Finding]:
    """Shedding load raises the voltage, and a regulator with no limiter answers by taking its machine's field away."""
    machines, units, rows = machine_rows(case), by_idx(case.rows("PV", "Slack")), []
    limited = {label(row["avr"]) for row in case.rows("UEL")}
    for exciter in (row for row in case.rows(*models_of("Exciter")) if label(row["idx"]) not in limited):
        machine = machines[label(exciter["syn"])]
        if (rating_pu := machine["Sn"] / case.base_mva) > 0:
            qmin = least_reactive_pu(units[label(machine["gen"])], rating_pu)
            rows.append({"avr": exciter["idx"], "syn": machine["idx"], "qmin": qmin, "K": _LIMITER_GAIN / rating_pu})
    if rows:
        add_rows(case, "UEL", rows)
        message = (
            f"{len(rows)} exciters are assumed to have a typical under-excitation limiter, which acts only once a "
            "machine absorbs over 20 % of its rating. To do without, set under_excitation_limiter = false under [grid]."
        )
        yield Finding("assumption", "limiter", message, tuple(label(row["syn"]) for row in rows))


def add_field_limiters(case: Case) -> Iterator[Finding]:
    """A loss of generation asks the rest for reactive power, which a real field winding gives for seconds only."""
    machines, limited = machine_rows(case), {label(row["avr"]) for row in case.rows("OEL")}
    rows = [
        {"avr": row["idx"], "syn": machine["idx"], "ifd_max": _FIELD_MARGIN * _rated_field_pu(machine)}
        for row in case.rows(*models_of("Exciter"))
        if label(row["idx"]) not in limited and "xd" in (machine := machines[label(row["syn"])])
    ]
    if rows:
        add_rows(case, "OEL", rows)
        message = (
            f"{len(rows)} exciters are assumed to have a typical over-excitation limiter, which brings the field "
            "current back to 105 % of its rated value after an inverse time: 10 s at twice that."
        )
        yield Finding("assumption", "field-limiter", message, tuple(label(row["syn"]) for row in rows))


def _rated_field_pu(machine: Row) -> float:
    """From the phasor diagram at rated power and voltage, and the saturation at the flux behind X''d."""
    current = cmath.rect(1, -math.acos(_RATED_POWER_FACTOR))
    axis, flux = 1 + 1j * machine["xq"] * current, abs(1 + 1j * machine["xd2"] * current)
    direct = abs(current) * math.sin(cmath.phase(axis) - cmath.phase(current))
    saturation = np.interp(flux, (1.0, 1.2), (machine["S10"], machine["S12"])) if machine["S10"] else 0.0
    return float(abs(axis) + (machine["xd"] - machine["xq"]) * direct + saturation * flux)


def damp_loads(case: Case, damping: float) -> Iterator[Finding]:
    """Make the active power of the loads that have no such model of their own follow the frequency."""
    replaced = {label(row["pq"]) for row in case.rows("ZIP", "FLoad") if row["u"]}
    all_motors = {idx for idx, share in motors.shares(case).items() if share >= 1}
    own = replaced | all_motors | {label(row["pq"]) for row in case.rows("LDFR")}
    loads = [row for idx, row in sheddable_rows(case).items() if idx not in own]
    if damping and loads:
        add_rows(case, "LDFR", ({"pq": row["idx"], "fpp": damping, "fpi": damping, "fpz": damping} for row in loads))
        message = f"{len(loads)} loads are assumed to fall by {damping:g} % for each 1 % of frequency (load_damping)."
        yield Finding("assumption", "load-damping", message)
    fixed = [row["pq"] for row in case.rows("ZIP") if row["u"]]
    if damping and fixed:
        message = f"load_damping cannot act on {some(fixed)}, whose ZIP model does not follow the frequency."
        yield Finding("error", "load-damping", f"{message} Switch that model off, or give them an FLoad.")


def add_inverters(case: Case) -> list[str]:
    """For the units with no dynamic model that can support the voltage; returns those. Left alone, ANDES would let
    such a unit hold its voltage with unlimited reactive power. As a negative load it would hold none, and a grid
    that leans on its wind plants would collapse at any event.

    Each has constant active power, and reactive current in proportion to the voltage error."""
    units = by_idx(case.rows("PV"))
    names = [idx for idx in bare_units(case) if idx in units]
    names = [idx for idx in names if units[idx]["p0"] >= 0 and units[idx]["qmax"] > units[idx]["qmin"]]
    converters, controls = [], []
    for name in names:
        unit = units[name]
        idx = f"unit_{name}"
        rating_mva = _rating_mva(unit, unit["q0"], case.base_mva)
        converters.append({"idx": idx, "bus": unit["bus"], "gen": unit["idx"], "Sn": rating_mva} | _CONVERTER)
        controls.append({"idx": idx, "reg": idx} | _CONTROL)
    add_rows(case, "REGCA1_PSSE", converters)
    add_rows(case, "REECB1_PSSE", controls)
    return names


def _rating_mva(unit: Row, reactive_pu: float, base_mva: float) -> float:
    return float(max(unit["Sn"], math.hypot(unit["p0"], reactive_pu) * base_mva))


def fit_inverters(case: Case, names: Sequence[str], reactive_pu: Mapping[str, float]) -> bool:
    """Limit each to the reactive range that the power flow has left its unit. Those limits play no part in the start.
    Returns whether a rating has changed too, so that a System which holds the case is out of date."""
    units = by_idx(case.rows("PV"))
    converters = by_idx(case.rows("REGCA1_PSSE"))
    controls = by_idx(case.rows("REECB1_PSSE"))
    rerated = False
    for name in names:
        unit = units[name]
        rating_mva = _rating_mva(unit, reactive_pu[name], case.base_mva)
        rerated |= rating_mva != converters[f"unit_{name}"]["Sn"]
        converters[f"unit_{name}"]["Sn"] = rating_mva
        rating_pu = rating_mva / case.base_mva
        controls[f"unit_{name}"]["Iqh1"] = max((unit["qmax"] - reactive_pu[name]) / rating_pu, 1e-6)
        controls[f"unit_{name}"]["Iql1"] = min((unit["qmin"] - reactive_pu[name]) / rating_pu, -1e-6)
    return rerated


def add_negative_loads(case: Case, system: Any) -> Iterator[Finding]:
    """For the units that still have no dynamic model. `system` holds the case, solved; if anything is yielded, it is
    out of date."""
    names = bare_units(case)
    if not names:
        return
    units = by_idx(case.rows("PV"))
    slacks = [idx for idx in names if idx not in units]
    if slacks:
        raise InputError(f"Without its model, slack {some(slacks)} is an infinite bus. Correct that model's data.")
    # Their buses no longer hold a voltage, so the next power flow starts from this one.
    for row, volts_pu, angle in zip(case.tables["Bus"], system.Bus.v.v, system.Bus.a.v, strict=True):
        row["v0"] = float(volts_pu)
        row["a0"] = float(angle)
    for row, reactive_pu in zip(case.tables["PV"], system.PV.q.v, strict=True):
        row["q0"] = float(reactive_pu)
    add_rows(case, "PQ", [_negative_load(units[idx]) for idx in names])
    for relay in case.rows("FreqTrip"):
        if label(relay.get("gen")) in names:
            relay["pq"] = f"unit_{label(relay['gen'])}"
    yield from no_machine_findings(case, names, "negative loads")


def no_machine_findings(case: Case, names: Sequence[str], stand_in: str) -> Iterator[Finding]:
    if names:
        units = by_idx(case.rows("PV"))
        total_mw = sum(units[idx]["p0"] for idx in names) * case.base_mva
        message = f"{len(names)} running units ({total_mw:.0f} MW) have no machine model, and stand as {stand_in}"
        yield Finding("assumption", "no-machine", f"{message}, with no inertia or governor: {some(names)}.")


def _negative_load(unit: Row) -> Row:
    unit["u"] = 0
    place = {"idx": f"unit_{label(unit['idx'])}", "bus": unit["bus"], "Vn": unit["Vn"]}
    return place | {"p0": -unit["p0"], "q0": -unit["q0"], "vmin": 0.1, "vmax": 9.0}


def can_fall_back(model: str) -> bool:
    return blank_system().models[model].group in ("Exciter", "TurbineGov", "PSS", "VoltComp", *_INVERTER)


def fall_back(case: Case, suspects: Mapping[str, Sequence[str]]) -> Iterator[Finding]:
    """Replace the exciters and governors that do not initialise, and drop such stabilisers and inverter models."""
    for model in filter(can_fall_back, suspects):
        group, known = blank_system().models[model].group, by_idx(case.rows(model))
        typical = {"Exciter": TYPICAL_SEXS, "TurbineGov": TYPICAL_TGOV1}.get(group, {})
        rows = [known[idx] for idx in suspects[model] if idx in known]
        # If a substitute does not start either, the fault lies elsewhere.
        if not (rows := [row for row in rows if not (typical and typical.items() <= row.items())]):
            continue
        names = list(by_idx(rows))
        kept = [{key: row.get(key) for key in ("idx", "u", "syn")} | typical for row in rows]
        if group == "Exciter":
            machines, done = _swap(case, model, "SEXS", kept), "a typical SEXS substitutes for each"
        elif group == "TurbineGov":
            ratings = machine_rows(case)
            for new, row in zip(kept, rows, strict=True):
                own_mva, gain_mw = ratings[label(row["syn"])]["Sn"], governors.gain_mw(model, row, ratings)
                new["R"] = own_mva / gain_mw if gain_mw > 0 else governors.TYPICAL_DROOP
                new["VMAX"] = governors.ceiling_mw(model, row, ratings) / own_mva
            machines = _swap(case, model, "TGOV1", kept)
            done = "a typical TGOV1 with the same droop and ceiling substitutes for each"
        else:
            machines, done = machines_of(case, model, names), "they are left out"
            remove(case, model, names)
        yield Finding("assumption", "fallback", f"{model} {some(names)} do not initialise; {done}.", machines)
