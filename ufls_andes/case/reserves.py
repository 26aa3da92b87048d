"""What a plant or DER can give beyond its output when frequency falls. Changes are made in place.

A dynamic model's limit is that of the inverter. It says nothing of the sun or the wind, so whatever sets the output
must set that limit too.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

from ufls_andes.case.build import models_of
from ufls_andes.case.governors import CANNOT_FALL, CANNOT_RISE
from ufls_andes.case.rows import by_idx, static_rows
from ufls_andes.errors import raise_all
from ufls_andes.model.grid import Case, Finding, Row
from ufls_andes.names import label, some

# A plant whose least power lies here, on its rating, can charge. Lower values are a file's word for no limit.
_CHARGING_PU = (-2.0, -0.1)
# Less output than this, on the rating, is none.
_IDLE_PU = 1e-6


@dataclass(frozen=True)
class Reserve:
    """A running plant that answers to frequency, and the parameters that bound its answer."""

    unit: Row
    static: Row
    base_mva: float
    limited: Row
    """The device that has those parameters. They are on the unit's rating."""
    upper: str
    lower: str
    stores: bool
    """A battery can give its rating at any output."""
    can_be_negative: bool = True
    """Whether the model takes an upper limit under zero."""

    @property
    def output_mw(self) -> float:
        return float(self.unit["gammap"] * self.static["p0"] * self.base_mva)

    @property
    def ceiling_mw(self) -> float:
        return float(self.limited[self.upper] * self.unit["Sn"])

    def set_ceiling(self, mw: float) -> None:
        self.limited[self.upper] = mw / self.unit["Sn"]

    def lower_ceiling(self, mw: float) -> None:
        """Never under the output, nor under zero where the model cannot take that."""
        mw = max(mw, self.output_mw) if self.can_be_negative else max(mw, self.output_mw, -self.output_mw)
        if mw < self.ceiling_mw:
            self.set_ceiling(mw)


def reserves(case: Case) -> list[Reserve]:
    """For a case whose models have been corrected. The droop of PVD1 and ESD1 only ever lowers their output."""
    statics = static_rows(case)
    converters = by_idx(case.rows(*models_of("RenGen")))
    controls = by_idx(case.rows(*models_of("RenExciter")))
    batteries = by_idx(case.rows("REECC1"))
    found = []

    def add(unit: Row, limited: Row, upper: str, lower: str, stores: bool, can_be_negative: bool = True) -> None:
        static = statics[label(unit["gen"])]
        if unit["u"] and static["u"] and unit["Sn"] > 0:
            stores = stores or unit["gammap"] * static["p0"] < 0
            found.append(Reserve(unit, static, case.base_mva, limited, upper, lower, stores, can_be_negative))

    for row in case.rows("REPCA1_PSSE"):
        control = controls[label(row["ree"])]
        if row["Fflag"]:
            stores = label(control["idx"]) in batteries or _can_charge(control["PMIN"])
            add(converters[label(control["reg"])], row, "Pmax", "Pmin", stores)
    for row in case.rows("REECA1E_PSSE", "REECA1G_PSSE"):
        if row["Kf"] or row.get("Kdf"):
            add(converters[label(row["reg"])], row, "PMAX", "PMIN", _can_charge(row["PMIN"]))
    for row in case.rows("DERA1"):
        if row["Fflag"]:
            add(row, row, "Pmax", "Pmin", not row["GenFlag"] and row["Pmin"] < 0)
    for row in case.rows("REGF1", "REGF2", "REGF3"):
        add(row, row, "Pmax", "Pmin", _can_charge(row["Pmin"]), can_be_negative=False)
    return found


def _can_charge(least_pu: float) -> bool:
    return _CHARGING_PU[0] <= least_pu <= _CHARGING_PU[1]


def _unlimited(case: Case) -> dict[str, Row]:
    """ANDES's virtual machines with a droop. Their model has no limit on power."""
    return by_idx(row for row in case.rows("REGCV1", "REGCV2") if row["u"] and (row["kw"] or row["D"]))


def limit_to_case(case: Case) -> Iterator[Finding]:
    """No plant gives more than its maximum in the power flow, and one that is idle there has no sun or wind."""
    idle = []
    for reserve in reserves(case):
        reserve.lower_ceiling(reserve.unit["gammap"] * reserve.static["pmax"] * case.base_mva)
        is_idle = reserve.output_mw <= _IDLE_PU * reserve.unit["Sn"]
        if is_idle and not reserve.stores and reserve.ceiling_mw > reserve.output_mw:
            reserve.lower_ceiling(0.0)
            idle.append(reserve.unit["idx"])
    if idle:
        message = (
            f"Plants {some(idle)} produce nothing and cannot charge, so they are taken to have nothing to give when "
            "frequency falls. A battery needs a least power under zero in its dynamic data."
        )
        yield Finding("assumption", "idle-plant", message)


@contextmanager
def following_output(case: Case) -> Iterator[None]:
    """Around any change to the output of plants or DER. What each can give then moves in proportion, up to what it
    could give before."""
    before = [
        (reserve, reserve.output_mw, min(reserve.ceiling_mw, reserve.unit["Sn"]))
        for reserve in reserves(case)
        if not reserve.stores
    ]
    statics = static_rows(case)
    producing = {idx: row for idx, row in _unlimited(case).items() if statics[label(row["gen"])]["p0"] > 0}
    yield
    for reserve, old_output_mw, old_ceiling_mw in before:
        if reserve.output_mw != old_output_mw:
            share = reserve.output_mw / old_output_mw if old_output_mw > 0 else 0.0
            ceiling_mw = max(min(share, 1.0) * old_ceiling_mw, reserve.output_mw)
            reserve.set_ceiling(ceiling_mw if reserve.can_be_negative else abs(ceiling_mw))
    raise_all(
        f"{idx} has a model with no limit on its power, so it would answer to frequency with nothing to give; "
        "switch it off, or model it as REGF1"
        for idx, row in producing.items()
        if row["u"] and statics[label(row["gen"])]["p0"] <= 0
    )


def cap_plants(case: Case, headroom: float | None, baseload: Mapping[str, int]) -> Iterator[Finding]:
    """Hold the plants that answer to frequency to the limits that `cap_governors` gives the machines."""
    out_of_reach = list(_unlimited(case)) if headroom is not None else []
    flagged = []
    for reserve in reserves(case):
        flag = baseload.get(label(reserve.unit["gen"]), 0)
        room = 0 if flag in CANNOT_RISE else headroom
        if room is not None and reserve.output_mw < 0 and not reserve.can_be_negative:
            out_of_reach.append(reserve.unit["idx"])
        elif room is not None:
            reserve.lower_ceiling(reserve.output_mw + room * abs(reserve.output_mw))
        if flag in CANNOT_FALL:
            reserve.limited[reserve.lower] = reserve.output_mw / reserve.unit["Sn"]
        if flag:
            flagged.append(reserve.unit["idx"])
    if out_of_reach:
        message = f"headroom cannot limit {some(out_of_reach)}, whose model has no such limit. Set its droop to 0."
        yield Finding("error", "study-change", message)
    if flagged:
        message = f"The case flags plants {some(flagged)} as baseloaded, so they are limited too."
        yield Finding("note", "baseload", message)
