"""The columns that a settings table and a feeder table share: which load, and what the relay is set to."""

import re
from collections import defaultdict
from dataclasses import asdict, fields, replace
from typing import Any

from ufls_andes.errors import InputError, unknown
from ufls_andes.formats.tables.devices import match_devices
from ufls_andes.formats.tables.table import Column, Row, Table
from ufls_andes.model.feeder import RelaySetting
from ufls_andes.model.grid import Grid, Load
from ufls_andes.model.scheme import ANTI_STALL_S, SUPERVISION, curve_text

PLACE = (
    Column("load", "text", required=False, key=True),
    Column("bus", "text", required=False, key=True, aliases=("bus_number", "bus_no", "bus_num")),
    Column("load_id", "text", required=False, key=True, aliases=("id", "lid")),
)
_YES = ("yes", "y", "true", "1", "x", "critical")
_NO = ("no", "n", "false", "0", "")
_DECIMAL = r"([0-9]{1,9}(?:\.[0-9]*)?(?:e-[0-9]+)?)"
# The anti-stall stages of regional programmes mostly wait this long.
_USUAL_STALL_S = (10.0, 60.0)


def setting_columns(nominal_hz: float, required: bool) -> tuple[Column, ...]:
    blank = () if required else ("-", "off", "none", "n/a")
    delays = (Column(name, unit="s", cycle_hz=nominal_hz) for name in ("pickup_s", "breaker_s"))
    timing = (Column("threshold_hz", unit="hz"), *delays)
    return (
        *(replace(column, required=required, words=blank) for column in timing),
        Column("block_pu", unit="pu", required=False),
        Column("block_export", "text", required=False, aliases=("export_block",)),
        Column("rocof_min_hz_per_s", required=False, aliases=("rocof_min", "rocof_min_hz_s")),
        Column("rocof_max_hz_per_s", required=False, aliases=("rocof_max", "rocof_max_hz_s")),
        Column("curve", "text", required=False),
    )


def is_yes(table: Table, row: Row, name: str) -> bool:
    text = (row[name] or "").casefold()
    if text not in _YES + _NO:
        table.complain(row, f"{name} '{row[name]}' must be yes or no")
    return text in _YES


def setting_of(table: Table, row: Row) -> RelaySetting:
    given: dict[str, Any] = {field.name: row[field.name] or 0.0 for field in fields(RelaySetting)}
    given.update(block_export=is_yes(table, row, "block_export"), curve=_curve(table, row))
    return RelaySetting(**given)


def _curve(table: Table, row: Row) -> tuple[tuple[float, float], ...]:
    texts = row["curve"].casefold().replace(",", ".").split("|") if row["curve"] else []
    points = [re.fullmatch(rf" *{_DECIMAL} *hz *{_DECIMAL} *s *", text) for text in texts]
    if not all(points):
        table.complain(row, f"curve '{row['curve'][:60]}' must read like 59.0 Hz 5 s | 58.5 Hz 1.5 s")
    return tuple((float(point[1]), float(point[2])) for point in points if point)


def setting_cells(setting: RelaySetting) -> dict[str, Any]:
    """By column, without the supervision that is not used."""
    cells = {name: value for name, value in asdict(setting).items() if value or name not in (*SUPERVISION, "curve")}
    worded = {"block_export": "yes", "curve": curve_text(setting.curve)}
    return {name: worded.get(name, value) for name, value in cells.items()}


def query_pickups(table: Table) -> None:
    """Relay sheets give delays in cycles or milliseconds, and as seconds those pass for anti-stall stages."""
    rows = [row for row in table.rows if isinstance(row["pickup_s"], float)]
    any_fast = any(row["pickup_s"] < ANTI_STALL_S for row in rows)
    for row in rows:
        delay_s = row["pickup_s"]
        usual = any_fast and _USUAL_STALL_S[0] <= delay_s <= _USUAL_STALL_S[1]
        if delay_s >= ANTI_STALL_S and delay_s.is_integer() and not usual:
            text = f"pickup_s {delay_s:g} is read as {delay_s:g} seconds, too slow to arrest a fall"
            table.query(row, f"{text}; if it is cycles or milliseconds, head the column pickup_cycles or pickup_ms")


def find_loads(table: Table, grid: Grid) -> None:
    """Give each row the idx of its load, which it names by that idx, as PSS/E does, or by bus and load ID."""
    if not {"load", "bus"} & set(table.columns):
        raise InputError(f"{table.where}: the header lacks load, or bus and load_id")
    at_bus: dict[str, list[Load]] = defaultdict(list)
    for load in grid.loads:
        at_bus[load.bus].append(load)
    kept = []
    for row in table.rows:
        try:
            row.values["load"] = row["load"] or _load_at(row["bus"], row["load_id"], at_bus).idx
            kept.append(row)
        except ValueError as error:
            table.complain(row, str(error))
    table.rows = kept
    match_devices(table, "load", grid.load_names)
    for row in table.rows:
        bus = grid.loads[grid.load_index[row["load"]]].bus
        if row["bus"] and _without_zeros(row["bus"]) != _without_zeros(bus):
            table.query(row, f"load {row['load']} is at bus {bus}, not {row['bus']}; the load is taken, not the bus")


def _load_at(bus: str | None, load_id: str | None, at_bus: dict[str, list[Load]]) -> Load:
    if bus is None:
        raise ValueError("load is empty")
    loads = at_bus.get(bus) or at_bus.get(_without_zeros(bus))
    if not loads:
        raise ValueError(f"it has no running load at its bus: {unknown('bus', bus, at_bus)}")
    known = ", ".join(f"'{load.psse_id}'" for load in loads)
    if load_id is None:
        if len(loads) > 1:
            raise ValueError(f"bus {bus} has the loads {known}; say which under load_id")
        return loads[0]
    wanted = load_id.strip("'\" ").upper()
    # A spreadsheet turns the ID 01 into 1, but PSS/E tells the two apart.
    for spelt in (str, _without_zeros):
        matching = [load for load in loads if spelt(load.psse_id.upper()) == spelt(wanted)]
        if len(matching) == 1:
            return matching[0]
    raise ValueError(f"bus {bus} has no single load with ID '{wanted}'; it has {known}")


def _without_zeros(text: str) -> str:
    whole = text.removesuffix(".0")
    return (whole.lstrip("0") or "0") if whole.isdecimal() else text
