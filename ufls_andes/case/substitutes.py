"""Models that take the place of those which a case lacks, or which ANDES cannot start."""

import cmath
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ufls_andes.case import governors
from ufls_andes.case.build import blank_system, models_of
from ufls_andes.case.rows import add_rows, bare_units, by_idx, machine_rows, machines_of, remove, sheddable_rows
from ufls_andes.errors import InputError
from ufls_andes.model.grid import Case, Finding, Row
from ufls_andes.names import label, some

TYPICAL_SEXS = {"TATB": 0.1, "TB": 10.0, "K": 100.0, "TE": 0.1, "EMIN": -4.0, "EMAX": 6.0}
TYPICAL_TGOV1 = {"T1": 0.5, "T2": 3.0, "T3": 10.0}
# A unit with no model gives its rating in reactive current for a voltage error of 10 %, within its own limits.
_VOLTAGE_GAIN, _CURRENT_LIMIT_PU = 10.0, 1.2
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
    own = replaced | {label(row["pq"]) for row in case.rows("LDFR")}
    loads = [row for idx, row in sheddable_rows(case).items() if idx not in own]
    if damping and loads:
        add_rows(case, "LDFR", ({"pq": row["idx"], "fpp": damping, "fpi": damping, "fpz": damping} for row in loads))
        message = f"{len(loads)} loads are assumed to fall by {damping:g} % for each 1 % of frequency (load_damping)."
        yield Finding("assumption", "load-damping", message)
    fixed = [row["pq"] for row in case.rows("ZIP") if row["u"]]
    if damping and fixed:
        message = f"load_damping cannot act on {some(fixed)}, whose ZIP model does not follow the frequency."
        yield Finding("error", "load-damping", f"{message} Switch that model off, or give them an FLoad.")


def model_bare_units(case: Case, system: Any, as_inverters: bool) -> Iterator[Finding]:
    """Left alone, ANDES would let a unit with no dynamic model hold its voltage with unlimited reactive power.
    As a negative load it would hold none, and a grid that leans on its wind plants would collapse at any event."""
    if not (names := bare_units(case)):
        return
    units = by_idx(case.rows("PV"))
    if slack := [idx for idx in names if idx not in units]:
        raise InputError(f"Without its model, slack {some(slack)} is an infinite bus. Correct that model's data.")
    for row, volts, angle in zip(case.tables["Bus"], system.Bus.v.v, system.Bus.a.v, strict=True):
        row["v0"], row["a0"] = float(volts), float(angle)
    inverters = [i for i in names if as_inverters and units[i]["p0"] >= 0 and units[i]["qmax"] > units[i]["qmin"]]
    loads = [idx for idx in names if idx not in inverters]
    for idx in names:
        units[idx]["q0"] = float(system.PV.get(src="q", idx=units[idx]["idx"]))
    if inverters:
        pairs = [_inverter(units[idx], case.base_mva) for idx in inverters]
        add_rows(case, "REGCA1_PSSE", (converter for converter, _ in pairs))
        add_rows(case, "REECB1_PSSE", (control for _, control in pairs))
    if loads:
        add_rows(case, "PQ", [_negative_load(units[idx]) for idx in loads])
        for relay in (row for row in case.rows("FreqTrip") if label(row.get("gen")) in loads):
            relay["pq"] = f"unit_{label(relay['gen'])}"
    for chosen, kind in ((inverters, "inverters that support the voltage"), (loads, "negative loads")):
        if chosen:
            total_mw = sum(units[idx]["p0"] for idx in chosen) * case.base_mva
            message = f"{len(chosen)} running units ({total_mw:.0f} MW) have no machine model, and stand as {kind}"
            yield Finding("assumption", "no-machine", f"{message}, with no inertia or governor: {some(chosen)}.")


def _inverter(unit: Row, base_mva: float) -> tuple[Row, Row]:
    """Constant active power, and reactive current in proportion to the voltage error."""
    idx, rating_pu = f"unit_{label(unit['idx'])}", max(unit["Sn"] / base_mva, math.hypot(unit["p0"], unit["q0"]))
    converter = {"idx": idx, "bus": unit["bus"], "gen": unit["idx"], "Sn": rating_pu * base_mva, "Tg": 0.05}
    converter |= {"Lvplsw": 0, "Lvpnt1": 0.6, "Lvpnt0": 0.2, "Volim": 9.0, "Rrpwr": 1e4, "Iqrmax": 999, "Iqrmin": -999}
    control = {"idx": idx, "reg": idx, "PFFLAG": 0, "VFLAG": 0, "QFLAG": 0, "PQFLAG": 0, "Imax": _CURRENT_LIMIT_PU}
    control |= {"Vdip": -99, "Vup": 99, "VMIN": -99, "VMAX": 99, "Vref0": 0, "dbd1": 0, "dbd2": 0, "Trv": 0.2}
    up_pu, down_pu = ((unit[limit] - unit["q0"]) / rating_pu for limit in ("qmax", "qmin"))
    control |= {"Kqv": _VOLTAGE_GAIN, "Iqh1": max(up_pu, 1e-6), "Iql1": min(down_pu, -1e-6)}
    return converter, control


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
