"""The columns that a settings table and a feeder table share: which load, and what the relay is set to."""

from collections import defaultdict
from dataclasses import fields, replace
from typing import Any

from ufls_andes.errors import InputError, unknown
from ufls_andes.formats.tables.table import Column, Row, Table
from ufls_andes.model.feeder import RelaySetting
from ufls_andes.model.grid import Grid, Load

PLACE = (
    Column("load", "text", required=False),
    Column("bus", "text", required=False, aliases=("bus_number", "bus_no", "bus_num")),
    Column("load_id", "text", required=False, aliases=("id", "lid")),
)
_YES, _NO = ("yes", "y", "true", "1", "x", "critical"), ("no", "n", "false", "0", "")


def setting_columns(required: bool) -> tuple[Column, ...]:
    blank = () if required else ("-", "off", "none", "n/a")
    timing = (Column("threshold_hz", unit="hz"), Column("pickup_s", unit="s"), Column("breaker_s", unit="s"))
    return (
        *(replace(column, required=required, words=blank) for column in timing),
        Column("block_pu", unit="pu", required=False),
        Column("block_export", "text", required=False, aliases=("export_block",)),
        Column("rocof_min_hz_per_s", required=False, aliases=("rocof_min", "rocof_min_hz_s")),
        Column("rocof_max_hz_per_s", required=False, aliases=("rocof_max", "rocof_max_hz_s")),
    )


def is_yes(table: Table, row: Row, name: str) -> bool:
    if (text := (row[name] or "").casefold()) not in _YES + _NO:
        table.complain(row, f"{name} '{row[name]}' must be yes or no")
    return text in _YES


def setting_of(table: Table, row: Row) -> RelaySetting:
    given: dict[str, Any] = {field.name: row[field.name] or 0.0 for field in fields(RelaySetting)}
    return RelaySetting(**given | {"block_export": is_yes(table, row, "block_export")})


def find_loads(table: Table, grid: Grid) -> None:
    """Give each row the idx of its load, which it names by that idx or by bus and load ID. Drop the rest."""
    if not {"load", "bus"} & set(table.columns):
        raise InputError(f"{table.where}: the header lacks load, or bus and load_id")
    at_bus: dict[str, list[Load]] = defaultdict(list)
    for load in grid.loads:
        at_bus[load.bus].append(load)
    kept = []
    for row in table.rows:
        try:
            row.values["load"] = row["load"] or _at(row["bus"], row["load_id"], at_bus).idx
            kept.append(row)
        except ValueError as error:
            table.complain(row, str(error))
    table.rows = kept
    table.match("load", grid.load_index)


def _at(bus: str | None, load_id: str | None, at_bus: dict[str, list[Load]]) -> Load:
    if bus is None:
        raise ValueError("load is empty")
    if not (loads := at_bus.get(bus) or at_bus.get(_number(bus))):
        raise ValueError(f"it has no running load at its bus: {unknown('bus', bus, at_bus)}")
    known = ", ".join(f"'{load.psse_id}'" for load in loads)
    if load_id is None:
        if len(loads) > 1:
            raise ValueError(f"bus {bus} has the loads {known}; say which under load_id")
        return loads[0]
    wanted = load_id.strip("'\" ").upper()
    # A spreadsheet turns the ID 01 into 1, but PSS/E tells the two apart.
    for same in (str, _number):
        if len(found := [load for load in loads if same(load.psse_id.upper()) == same(wanted)]) == 1:
            return found[0]
    raise ValueError(f"bus {bus} has no single load with ID '{wanted}'; it has {known}")


def _number(text: str) -> str:
    whole = text.removesuffix(".0")
    return (whole.lstrip("0") or "0") if whole.isdecimal() else text
