"""Dynamic models for units that have none: from the user's table, or from typical values by unit type."""

import hashlib
import math
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ufls_andes.case import start
from ufls_andes.case.dispatch import NO_LIMIT_MW, overloaded_slack
from ufls_andes.case.identities import identify
from ufls_andes.case.islands import CUT_OFF
from ufls_andes.case.rows import add_rows, bare_units, by_idx, static_rows
from ufls_andes.errors import InputError, raise_all, unknown
from ufls_andes.formats.tables.devices import match_devices
from ufls_andes.formats.tables.table import Column, read_table
from ufls_andes.model.grid import Case, Finding, Source
from ufls_andes.model.identity import Names
from ufls_andes.names import label, some


@dataclass(frozen=True)
class Typical:
    h_s: float
    droop: float
    """Zero is no governor."""
    turbine_s: tuple[float, float, float] = (0.5, 2.1, 7.0)
    """TGOV1's T1, T2 and T3."""


TYPICAL = {
    "steam": Typical(4.5, 0.05),
    "nuclear": Typical(5.5, 0.0),
    "gas": Typical(5.0, 0.05, (0.5, 0.5, 2.0)),
    # T2 and T3 are the transient droop; T1 lumps the gate and the water column.
    "hydro": Typical(3.0, 0.05, (2.0, 5.0, 38.0)),
    "condenser": Typical(1.5, 0.0),
    "external": Typical(4.0, 0.05),
}
# Wind, solar or an import: no inertia, no governor and no voltage control.
CONSTANT = "constant"
_WORDS = {
    CONSTANT: r"constant|wind|\bwp\b|\bwt\b|\bpv\b|solar|photo|batter|storage|inverter|async",
    "nuclear": r"nuclear",
    "hydro": r"hydro|water|river|pump",
    "gas": r"gas|ccgt|ocgt|diesel",
    "steam": r"steam|coal|lignite|\boil\b|waste|biomass|thermal",
    "condenser": r"condenser",
    "external": r"external|\bimp(ort|\d)",
}
_MACHINE = {"xl": 0.15, "xd": 1.8, "xq": 1.7, "xd1": 0.3, "xq1": 0.55, "xd2": 0.22, "xq2": 0.22}
_MACHINE |= {"Td10": 7.0, "Tq10": 0.6, "Td20": 0.03, "Tq20": 0.05, "S10": 0.08, "S12": 0.35}
# No damping D: in ANDES it acts on the common speed, and would pass for frequency response.
_EXCITER = {"TATB": 0.1, "TB": 10.0, "K": 100.0, "TE": 0.1, "EMIN": -4.0, "EMAX": 6.0}
_POWER_FACTOR, _HEADROOM = 0.9, 0.1
# A machine with these reactances that absorbs more than this share of its rating is close to losing its field.
_ABSORBS = 0.35
_HIGH_DROOP = 0.2
_COLUMNS = (
    Column("unit", "text"),
    Column("type", "text", required=False, hints=("fuel", "technology")),
    Column("sn_mva", unit="mva", required=False, aliases=("mva",), hints=("rating", "mbase")),
    Column("h_s", unit="s", required=False, aliases=("h",), hints=("inertia",)),
    Column("droop", unit="share", required=False),
    Column("max_p_mw", unit="mw", required=False, aliases=("pmax_mw",), hints=("pmax", "capacity")),
)


@dataclass(frozen=True)
class Stated:
    """A row of the user's table."""

    type: str | None = None
    sn_mva: float | None = None
    h_s: float | None = None
    droop: float | None = None
    max_p_mw: float | None = None

    @property
    def is_machine(self) -> bool:
        return self.h_s is not None or self.droop is not None


@dataclass(frozen=True)
class StaticUnit:
    """A generator at its solved output, with what its case says of it. `idx` is that of its PV or Slack."""

    idx: str
    p_mw: float
    q_mvar: float
    type: str | None = None
    sn_mva: float | None = None
    max_p_mw: float | None = None
    stated: Stated = Stated()

    @property
    def kind(self) -> str:
        return self.stated.type or self.type or ("steam" if abs(self.p_mw) > 1e-6 else "condenser")


def type_of(text: object) -> str | None:
    """Our type for a word of the user's, such as 'hard coal'."""
    words = str(text).casefold().replace("_", " ")
    return next((kind for kind, pattern in _WORDS.items() if re.search(pattern, words)), None)


def read_dynamics(path: Path, units: Collection[str]) -> dict[str, Stated]:
    table = read_table(path, _COLUMNS)
    if len(table.columns) == 1:
        raise InputError(f"{path}: it has none of the columns {', '.join(c.name for c in _COLUMNS[1:])}")
    match_devices(table, "unit", units)
    table.unique(lambda row: row["unit"], "the unit")
    for row in table.rows:
        if row["type"] is not None and type_of(row["type"]) is None:
            table.complain(row, unknown("type", row["type"], [*TYPICAL, CONSTANT]))
        for name, low, high in (("sn_mva", 1e-3, 1e6), ("h_s", 0.2, 100), ("droop", 0, 1), ("max_p_mw", 0, 1e6)):
            if row[name] is not None and not low <= row[name] <= high:
                hint = f"; for a percentage write {row[name]:g}%" if name == "droop" and row[name] > 1 else ""
                table.complain(row, f"{name} {row[name]:g} must lie between {low:g} and {high:g}{hint}")
        if (row["droop"] or 0) > _HIGH_DROOP:
            table.query(row, f"droop {row['droop']:g} is {row['droop']:.0%}, where 4 or 5% is usual")
        if type_of(row["type"]) == CONSTANT and (row["h_s"] or row["droop"]):
            table.complain(row, f"a unit of type '{row['type']}' is no machine, so it cannot have h_s or droop")
    table.finish()
    return {
        row["unit"]: Stated(type_of(row["type"]), row["sn_mva"], row["h_s"], row["droop"], row["max_p_mw"])
        for row in table.rows
    }


def with_dynamics(source: Source, table: Path | None = None) -> Source:
    """Give a machine to each running generator of an ANDES, MATPOWER or PSS/E case that has no dynamic model."""
    source = identify(source)
    case = source.case.copy()
    names = Names("unit", {idx: source.identities["unit"][idx] for idx in bare_units(case)})
    stated = {} if table is None else read_dynamics(table, names)
    system = start.power_flow(case, source.name)
    rows = static_rows(case)
    slacks = by_idx(case.rows("Slack"))
    units = []
    for idx in names:
        row = rows[idx]
        p_mw, q_mvar = (case.base_mva * float(system.StaticGen.get(src=s, idx=row["idx"])) for s in ("p", "q"))
        # A rating that equals the system base is the file's default, not a rating.
        sn_mva = None if row["Sn"] == case.base_mva else row["Sn"]
        given = stated.get(idx, Stated())
        kind = type_of(source.unit_types.get(idx))
        if kind == CONSTANT and (idx in slacks or given.is_machine):
            kind = None
        units.append(StaticUnit(idx, p_mw, q_mvar, kind, sn_mva, row["pmax"] * case.base_mva, given))
    findings = add_machines(case, [unit for unit in units if unit.kind != CONSTANT], table)
    if any(finding.code == CUT_OFF for finding in source.findings):
        findings += _overloaded([unit for unit in units if unit.idx in slacks])
    return replace(source, case=case, findings=(*source.findings, *findings), files=source.files | digest(table))


def _overloaded(slacks: Sequence[StaticUnit]) -> Iterator[Finding]:
    """A typical machine is made large enough for its output, which would hide that generation is missing."""
    for unit in slacks:
        most_mw = unit.max_p_mw if unit.max_p_mw is not None and unit.max_p_mw < NO_LIMIT_MW else None
        ratings_mw = [mw for mw in (unit.sn_mva, most_mw, unit.stated.sn_mva, unit.stated.max_p_mw) if mw]
        if ratings_mw and abs(unit.p_mw) > max(ratings_mw):
            yield overloaded_slack(machine_idx(unit), unit.p_mw, max(ratings_mw))


def digest(path: Path | None) -> dict[str, str]:
    return {} if path is None else {path.name: hashlib.sha256(path.read_bytes()).hexdigest()}


def add_machines(case: Case, units: Sequence[StaticUnit], table: Path | None) -> list[Finding]:
    """Add a GENROU and a SEXS for each unit, and a TGOV1 where it is governed. Say what was assumed."""
    raise_all(f"{table}: unit {unit.idx}: {text}" for unit in units for text in _problems(unit))
    static, kv = by_idx(case.rows("PV", "Slack")), {row["idx"]: row["Vn"] for row in case.rows("Bus")}
    rows: dict[str, list[dict[str, object]]] = defaultdict(list)
    for unit in units:
        row, typical, idx = static[unit.idx], TYPICAL[unit.kind], machine_idx(unit)
        rated_mva, max_p_mw = _ratings(unit)
        # A machine that must be larger for its reactive power gains no inertia by that.
        sn_mva = unit.stated.sn_mva or max(rated_mva, _needs_mva(unit))
        h_s = (unit.stated.h_s or typical.h_s) * rated_mva / sn_mva
        place = {"idx": idx, "name": label(row["name"]), "gen": row["idx"], "bus": row["bus"], "Vn": kv[row["bus"]]}
        rows["GENROU"].append(place | {"Sn": sn_mva, "fn": case.nominal_hz, "M": 2 * max(h_s, 0.2)} | _MACHINE)
        rows["SEXS"].append({"idx": f"exciter_{idx}", "syn": idx, **_EXCITER})
        if droop := _droop(unit):
            # A hair outside, so that a unit at its limit still initialises.
            limits = {"VMAX": 1.0001, "VMIN": -1.0001 if unit.kind == "external" or unit.p_mw < 0 else -0.0001}
            lags = dict(zip(("T1", "T2", "T3"), typical.turbine_s, strict=True))
            if row["pmax"] <= 0 and (unit.stated.droop or unit.stated.max_p_mw):  # The table goes before the case.
                row["pmax"] = max_p_mw / case.base_mva
            rows["TGOV1"].append({"idx": f"governor_{idx}", "syn": idx, "Tn": max_p_mw, "R": droop} | limits | lags)
    for model, added in rows.items():
        add_rows(case, model, added, "dynamics")
    return list(_findings(units, table))


def machine_idx(unit: StaticUnit) -> str:
    return unit.idx if re.match(r"(s?gen|ext_grid)_", unit.idx) else f"gen_{unit.idx}"


def _problems(unit: StaticUnit) -> Iterator[str]:
    if (sn_mva := unit.stated.sn_mva) is not None and sn_mva < abs(unit.p_mw) - 1e-6:
        yield f"sn_mva {sn_mva:g} is less than the {abs(unit.p_mw):.1f} MW that it carries in the power flow"
    if (max_p_mw := unit.stated.max_p_mw) is not None and max_p_mw < unit.p_mw - 1e-6:
        yield f"max_p_mw {max_p_mw:g} is less than its output of {unit.p_mw:.6g} MW in the power flow"


def _needs_mva(unit: StaticUnit) -> float:
    return max(math.hypot(unit.p_mw, unit.q_mvar), -unit.q_mvar / _ABSORBS, 0.01)


def _ratings(unit: StaticUnit) -> tuple[float, float]:
    """The machine's MVA and its turbine's MW."""
    own_mw = unit.max_p_mw if unit.max_p_mw is not None and 0 < unit.max_p_mw < NO_LIMIT_MW else None
    max_p_mw = own_mw if unit.stated.max_p_mw is None else unit.stated.max_p_mw
    sn_mva = unit.stated.sn_mva or unit.sn_mva
    if max_p_mw is None:
        max_p_mw = _POWER_FACTOR * sn_mva if sn_mva else (1 + _HEADROOM) * abs(unit.p_mw)
    max_p_mw = max(max_p_mw, abs(unit.p_mw), 1e-3)
    if sn_mva is None:
        sn_mva = max(max_p_mw / _POWER_FACTOR, abs(unit.q_mvar) if unit.kind == "condenser" else 0.0)
    return max(sn_mva, abs(unit.p_mw)), max_p_mw


def _droop(unit: StaticUnit) -> float:
    if unit.stated.droop is not None:
        return unit.stated.droop
    # A unit that produces nothing, or that pumps, is not counted on to help.
    return TYPICAL[unit.kind].droop if unit.p_mw > 1e-6 or unit.kind == "external" else 0.0


def _findings(units: Sequence[StaticUnit], table: Path | None) -> Iterator[Finding]:
    def names(chosen: Iterable[StaticUnit]) -> tuple[str, ...]:
        return tuple(map(machine_idx, chosen))

    def unrated(chosen: list[StaticUnit]) -> str:
        count = sum(not (unit.stated.sn_mva or unit.sn_mva) for unit in chosen)
        return f" The MVA rating of {count} is assumed from the limit or the output." if count else ""

    if typical := [unit for unit in units if unit.stated.h_s is None or unit.stated.droop is None]:
        kinds = ", ".join(f"{count} {kind}" for kind, count in Counter(unit.kind for unit in typical).most_common())
        message = (
            f"The dynamic data of {_count(typical)} is assumed: typical inertia or governors by unit type ({kinds}), "
            f"with typical reactances and exciters, for {some(names(typical))}.{unrated(typical)}"
        )
        yield Finding("assumption", "typical-dynamics", message, names(typical))
    if stated := [unit for unit in units if unit.stated.h_s is not None and unit.stated.droop is not None]:
        message = (
            f"Inertia and droop of {_count(stated)} come from {table.name if table else 'the table'}; reactances, "
            f"exciters and turbine time constants are assumed typical: {some(names(stated))}.{unrated(stated)}"
        )
        yield Finding("assumption", "typical-controls", message, names(stated))
    if small := [u for u in units if not u.stated.sn_mva and u.sn_mva and _needs_mva(u) > 1.05 * u.sn_mva]:
        message = (
            f"Units {some(names(small))} cannot carry their power-flow output on their rating, so it was raised. "
            "Check the dispatch and the voltage set points, or state sn_mva in the dynamics table."
        )
        yield Finding("warning", "raised-rating", message, names(small))
    if external := [unit for unit in units if unit.kind == "external"]:
        sizes = some(f"{machine_idx(unit)} ({_ratings(unit)[0]:,.0f} MVA)" for unit in external)
        message = f"A finite machine substitutes for each external grid, and the results rest on its size: {sizes}."
        yield Finding("assumption", "external-grid", message, names(external))


def _count(units: Sequence[StaticUnit]) -> str:
    return f"{len(units)} machine{'s' * (len(units) != 1)}"
