"""The gain and the ceiling of every kind of governor, from its parameters. Changes are made in place."""

import math
from collections.abc import Iterator, Mapping

from ufls_andes.case.build import models_of
from ufls_andes.case.rows import by_idx, driven, machine_rows, remove, static_rows
from ufls_andes.model.grid import Case, Finding, Row
from ufls_andes.names import label, some
from ufls_andes.plugin.devices import plain_name

TYPICAL_DROOP = 0.05
# These state a gain. All others state a droop, which is R but for HYGOV4.
_GAIN = {"IEEEG1": "K", "IEESGO": "K1"}
_DROOP = {"HYGOV4": "Rperm"}
_TRAVEL = {
    **dict.fromkeys(("IEEEG1", "IEESGO", "HYGOV4"), ("PMIN", "PMAX")),
    **dict.fromkeys(("HYGOV", "HYGOVDB"), ("GMIN", "GMAX")),
    "TG2": ("pmin", "pmax"),
}
# PSS/E's baseload flags.
CANNOT_RISE = (1, 2)
CANNOT_FALL = (2, 3)
# An output within this share of the rating counts as none, or as at its limit.
_NEAR = 0.01


def governors(case: Case) -> list[tuple[str, Row]]:
    return [(model, row) for model in models_of("TurbineGov") for row in case.rows(model)]


def set_droop(case: Case, droop: float) -> None:
    for model, row in governors(case):
        name = plain_name(model)
        if name in _GAIN:
            row[_GAIN[name]] = 1 / droop
        else:
            row[_DROOP.get(name, "R")] = droop


def scale_gains(case: Case, factor: float) -> None:
    """The steady gain. A hydro unit's transient droop stays, as do all lags and limits."""
    for model, row in governors(case):
        name = plain_name(model)
        if name in _GAIN:
            row[_GAIN[name]] *= factor
        else:
            row[_DROOP.get(name, "R")] /= factor


def rating_mva(governor: Row, machines: Mapping[str, Row]) -> float:
    return float(governor["Tn"] or sum(machines[idx]["Sn"] for idx in driven(governor)))


def _turbine(model: str, governor: Row) -> tuple[float, float]:
    """The steady power for each unit of valve or gate, and the opening that gives none."""
    if model == "GGOV1":
        return governor["Kturb"], governor["Wfnl"]
    if plain_name(model) == "IEEEG1":
        stages = (1, 3, 5, 7) if governor["syn2"] is None else range(1, 9)
        return sum(governor[f"K{stage}"] for stage in stages), 0.0
    head = governor.get("Hdam", 1)
    return governor.get("At", 1) * head**1.5, governor.get("qNL", 0) / head**0.5


def _travel(model: str) -> tuple[str, str]:
    return _TRAVEL.get(plain_name(model), ("VMIN", "VMAX"))


def gain_mw(model: str, governor: Row, machines: Mapping[str, Row]) -> float:
    """A governor's steady response to one per unit of speed."""
    name = plain_name(model)
    gain_pu = governor[_GAIN[name]] if name in _GAIN else 1 / (governor[_DROOP.get(name, "R")] or math.inf)
    droop_is_on_power = governor.get("Rselect", 0) > 0
    if not droop_is_on_power:
        gain_pu *= _turbine(model, governor)[0]
    return float(gain_pu * rating_mva(governor, machines))


def ceiling_mw(model: str, governor: Row, machines: Mapping[str, Row]) -> float:
    slope, idle = _turbine(model, governor)
    _, upper = _travel(model)
    ceiling_pu = slope * (governor[upper] - idle)
    if governor.get("Kpload") or governor.get("Kiload"):
        ceiling_pu = min(ceiling_pu, governor["Ldref"])
    return float(ceiling_pu * rating_mva(governor, machines))


def ceilings_mw(case: Case) -> dict[str, float]:
    """The most that its governor lets each governed machine give."""
    machines = machine_rows(case)
    ceilings = {}
    for model, row in governors(case):
        shafts = driven(row) if row["u"] else []
        for idx in shafts:
            share = machines[idx]["Sn"] / sum(machines[other]["Sn"] for other in shafts)
            ceilings[idx] = share * ceiling_mw(model, row, machines)
    return ceilings


def _opening(model: str, governor: Row, machines: Mapping[str, Row], output_mw: float) -> float:
    slope, idle = _turbine(model, governor)
    return output_mw / rating_mva(governor, machines) / slope + idle


def hold_pumps(case: Case, output_pu: Mapping[str, float]) -> Iterator[Finding]:
    """A machine that pumps, or whose most MW is zero, has no turbine at work, so its governor goes. One that stands for
    a neighbouring grid keeps it: its limits reach from what it takes in to above zero.

    `output_pu` is by static unit.
    """
    machines = machine_rows(case)
    statics = static_rows(case)
    slacks = set(by_idx(case.rows("Slack")))
    has_limits = any(row["pmax"] > 0 for row in statics.values())
    idle = []
    for model, row in governors(case):
        shafts = [machines[idx] for idx in driven(row)]
        output_mw = sum(shaft["gammap"] * output_pu[label(shaft["gen"])] for shaft in shafts) * case.base_mva
        near_mw = _NEAR * rating_mva(row, machines)
        slope, no_load = _turbine(model, row)
        lower, _ = _travel(model)
        floor_mw = slope * (row[lower] - no_load) * rating_mva(row, machines)
        pumps = output_mw < min(floor_mw, 0) - near_mw
        units = [label(shaft["gen"]) for shaft in shafts]
        # A zero may also be a limit that nobody gave: that of a slack, or of every unit in the case.
        is_stated = output_mw <= near_mw or (has_limits and slacks.isdisjoint(units))
        has_no_power = is_stated and all(statics[idx]["pmax"] <= 0 for idx in units)
        if pumps or has_no_power:
            idle.append(row)
    remove(case, "TurbineGov", [label(row["idx"]) for row in idle])
    if idle:
        names = tuple(idx for row in idle for idx in driven(row))
        message = f"Machines {some(names)} pump, or have a most output of 0 MW, so their governors are left out."
        yield Finding("repair", "pump", message, names)


def cap_governors(
    case: Case, headroom: float | None, baseload: Mapping[str, int], mechanical_mw: Mapping[str, float]
) -> Iterator[Finding]:
    """Let no governor go more than `headroom` above its dispatch. A lower limit of the case's own stays.
    `baseload` has PSS/E's flags by static unit."""
    machines = machine_rows(case)
    flagged = []
    for model, row in governors(case):
        lower, upper = _travel(model)
        flag = baseload.get(label(machines[label(row["syn"])]["gen"]), 0)
        output_mw = sum(mechanical_mw.get(idx, 0.0) for idx in driven(row))
        room = 0 if flag in CANNOT_RISE else headroom
        if room is not None:
            case.config.get(model, {}).pop("hardlimit", None)  # With which a case can switch TG2's limits off.
            row[upper] = min(row[upper], _opening(model, row, machines, output_mw + room * abs(output_mw)))
        if flag in CANNOT_FALL:
            row[lower] = _opening(model, row, machines, output_mw)
        if flag:
            flagged += driven(row)
    if flagged:
        message = f"The case flags {some(flagged)} as baseloaded, so their governors are limited at their dispatch."
        yield Finding("note", "baseload", message, tuple(flagged))
