"""The table of feeders, with their owners and the settings of those that are armed."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from itertools import islice
from pathlib import Path
from typing import Any

from ufls_andes.errors import InputError, raise_all
from ufls_andes.formats.reading import found
from ufls_andes.formats.tables.cells import read_sheet, text_of
from ufls_andes.formats.tables.columns import Header
from ufls_andes.formats.tables.relay_columns import (
    PLACE,
    find_loads,
    is_yes,
    query_pickups,
    setting_cells,
    setting_columns,
    setting_of,
)
from ufls_andes.formats.tables.table import Column, Row, Table, columns_in, read_table, write_csv
from ufls_andes.model.feeder import Feeder
from ufls_andes.model.grid import Finding, Grid, Load
from ufls_andes.model.scheme import ANTI_STALL_S, Relay, Scheme

_KEY_COLUMNS = (Column("feeder", "text", aliases=("name",)), Column("mw", unit="mw", aliases=("gross_mw",)))
COLUMNS = (
    *PLACE,
    *_KEY_COLUMNS,
    Column("der_mw", unit="mw", required=False),
    Column("cost", required=False, aliases=("cost_per_mw", "cost_mw"), words=("critical",)),
    Column("critical", "text", required=False),
    Column("owner", "text", required=False, aliases=("utility",)),
)
ARMING_COLUMNS = (
    *("stage", "threshold_hz", "pickup_s", "breaker_s", "load", "feeder", "gross_mw", "der_mw", "net_mw"),
    *("bus", "load_id", "bus_name", "owner"),
)
Details = tuple[tuple[str, str], ...]
_MOST_ROWS = 100_000
# Feeders that cover a whole load rarely add up to it exactly once they are rounded.
_ROUNDING = 1e-3
_BESIDE = ("stage", "net_mw", "bus_name")
_TIMING = ("threshold_hz", "pickup_s", "breaker_s")


def is_feeder_table(path: Path) -> bool:
    """Whether a table lists feeders and their MW, and not fractions of loads."""
    return columns_in(path, (*_KEY_COLUMNS, Column("fraction", unit="share", required=False))) == {"feeder", "mw"}


def read_feeders(path: str | Path, grid: Grid) -> tuple[Feeder, ...]:
    """Without a der_mw, a feeder has its share of the DER that the load's other feeders leave."""
    columns = (*COLUMNS, *setting_columns(grid.nominal_hz, required=False))
    headings, details = _own_columns(Path(path), columns)
    table = read_table(path, columns, _MOST_ROWS, beside=(*_BESIDE, *headings))
    find_loads(table, grid)
    table.unique(lambda row: (row["load"], row["feeder"].casefold()), "the load and feeder")
    query_pickups(table)
    _check_rows(table)
    by_load = defaultdict(list)
    for row in table.rows:
        by_load[row["load"]].append(row)
    for idx, rows in by_load.items():
        _fit(table, rows, grid.loads[grid.load_index[idx]])
    # "North Coop" and "north coop" are one owner.
    spelt: dict[str, str] = {}
    for row in (row for row in table.rows if row["owner"]):
        row.values["owner"] = spelt.setdefault(" ".join(row["owner"].casefold().split()), row["owner"])
    feeders = tuple(_feeder(table, row, grid, details.get(row.line, ())) for row in table.rows)
    table.finish()
    if not feeders:
        raise InputError(f"{path}: it has a header and no rows")
    return feeders


def _own_columns(path: Path, columns: Sequence[Column]) -> tuple[list[str], dict[int, Details]]:
    """The headings of the columns that are not ours, and by line what they hold. If one of them may change what the
    table means there are none, so that `read_table` refuses it."""
    sheet = read_sheet(path, columns, _MOST_ROWS)
    lines = {number: [_as_typed(cell) for cell in cells] for number, cells in islice(sheet.lines, _MOST_ROWS + 1)}
    header = Header([_as_typed(cell) for cell in sheet.header[1]], columns)

    def cell_at(cells: list[str], at: int) -> str:
        return cells[at] if at < len(cells) else ""

    header.unused(lambda at: {cell_at(cells, at).casefold() for cells in lines.values()} - {""}, _BESIDE)
    if header.problems:
        return [], {}

    ours = {match.at for match in header.found.values()}
    place_of: dict[str, int] = {}
    for at, name in enumerate(header.names):
        if name and at not in ours:
            place_of[f"{name} ({at + 1})" if name in place_of else name] = at
    told = [f"'{name}'" for name in place_of if name not in _BESIDE]
    if told:
        listed = f"columns {', '.join(told)} are" if len(told) > 1 else f"column {told[0]} is"
        message = f"{path.name}: {listed} not used, but passed on to the outputs."
        found(Finding("warning", "unused-column", message))
    details = {
        number: tuple((name, cell_at(cells, at)) for name, at in place_of.items()) for number, cells in lines.items()
    }
    return [header.names[at] for at in place_of.values()], details


def _as_typed(cell: object) -> str:
    """Without the quote that `write_csv` puts before what a spreadsheet would run."""
    text = text_of(cell)
    return text.removeprefix("'") if text.lstrip("'").startswith(("=", "+", "-", "@")) else text


def _check_rows(table: Table) -> None:
    has_owners = any(row["owner"] for row in table.rows)
    for row in table.rows:
        if row["mw"] <= 0:
            table.complain(row, f"mw {row['mw']:g} must be above 0; it is gross demand, and DER goes under der_mw")
        if (row["der_mw"] or 0) < 0:
            table.complain(row, f"der_mw {row['der_mw']:g} cannot be negative")
        if isinstance(row["cost"], float) and row["cost"] <= 0:
            table.complain(row, f"cost {row['cost']:g} must be above 0, or the word critical")
        if has_owners and not row["owner"]:
            table.complain(row, "owner is empty, while other rows have one")


def _feeder(table: Table, row: Row, grid: Grid, details: Details) -> Feeder:
    critical = is_yes(table, row, "critical") or row["cost"] == "critical"
    threshold_hz, pickup_s, breaker_s = (row[name] if isinstance(row[name], float) else None for name in _TIMING)
    setting = None
    if threshold_hz and (pickup_s is None or breaker_s is None):
        table.complain(row, "it has a threshold, so it needs pickup_s and breaker_s too")
    elif threshold_hz:
        setting = setting_of(table, row)
        for text in Relay(row["load"], fraction=0.0, **asdict(setting)).problems(grid.nominal_hz):
            table.complain(row, text)
        if critical:
            table.complain(row, f"feeder {row['feeder']} is critical, so it cannot have a threshold")
    elif breaker_s is not None and not 0 <= breaker_s < ANTI_STALL_S:
        table.complain(row, f"breaker_s {breaker_s:g} must be at least 0 and under {ANTI_STALL_S:g} seconds")
    bus = grid.buses[grid.bus_index[grid.loads[grid.load_index[row["load"]]].bus]]
    return Feeder(
        load=row["load"],
        name=row["feeder"],
        gross_mw=row["mw"],
        der_mw=row["der_mw"],
        cost=row["cost"] if isinstance(row["cost"], float) else 1.0,
        critical=critical,
        owner=row["owner"] or "",
        setting=setting,
        breaker_s=None if setting else breaker_s,
        details=tuple(detail for detail in details if detail != ("bus_name", bus.name)),
    )


def _fit(table: Table, rows: list[Row], load: Load) -> None:
    """Check one load's feeders against the load, and fill in their DER."""
    for name, whole_mw, what in (("mw", load.gross_mw, "demand"), ("der_mw", load.der_mw, "DER")):
        total_mw = sum(row[name] or 0 for row in rows)
        if total_mw > whole_mw * (1 + _ROUNDING):
            table.complain(
                rows[-1],
                f"the feeders of load {load.idx} sum to {total_mw:g} under {name}, but its {what} in the study is "
                f"{whole_mw:g} MW; the table's MW are those of [grid], not of a condition",
            )
        elif total_mw > whole_mw * (1 + 1e-9):
            for row in (row for row in rows if row[name]):
                row.values[name] *= whole_mw / total_mw
    stated = [row for row in rows if row["der_mw"] is not None]
    left_mw = load.gross_mw - sum(row["mw"] for row in stated)
    left_der_mw = max(load.der_mw - sum(row["der_mw"] for row in stated), 0.0)
    for row in (row for row in rows if row["der_mw"] is None):
        row.values["der_mw"] = left_der_mw * row["mw"] / left_mw if 0 < left_mw < math.inf else 0.0


def place_cells(feeder: Feeder, grid: Grid) -> dict[str, Any]:
    """Where it is, by ANDES's names and by PSS/E's."""
    load = grid.loads[grid.load_index[feeder.load]]
    bus_name = grid.buses[grid.bus_index[load.bus]].name
    return {"load": load.idx, "bus": load.bus, "load_id": load.psse_id, "bus_name": bus_name, "feeder": feeder.name}


def write_feeders(feeders: Sequence[Feeder], grid: Grid, path: str | Path) -> None:
    """The feeder table, as `read_feeders` reads it, in CSV. Its own columns come last."""
    import pandas as pd

    rows = []
    for feeder in feeders:
        row = place_cells(feeder, grid) | {
            "owner": feeder.owner,
            "mw": round(feeder.gross_mw, 6),
            "der_mw": round(feeder.der_mw, 6),
            "cost": feeder.cost,
            "critical": "yes" if feeder.critical else "no",
        }
        row |= setting_cells(feeder.setting) if feeder.setting else {"breaker_s": feeder.breaker_s}
        rows.append(row | dict(feeder.details))
    frame = pd.DataFrame(rows)
    first = ["owner", "load", "bus", "load_id", "feeder", "mw", "der_mw", "cost", "critical", *_TIMING]
    last = own_headings(feeders)
    between = [name for name in frame.columns if name not in (*first, *last)]
    write_csv(frame.reindex(columns=list(dict.fromkeys([*first, *between, *last]))), path)


def own_headings(feeders: Iterable[Feeder]) -> list[str]:
    return list(dict.fromkeys(heading for feeder in feeders for heading, _ in feeder.details))


def write_arming_list(scheme: Scheme, feeders: Sequence[Feeder], grid: Grid, path: str | Path) -> None:
    """One row for each armed feeder, stage by stage, as CSV."""
    import pandas as pd

    known = {(feeder.load, feeder.name): feeder for feeder in feeders}
    relays = sorted(scheme.relays, key=lambda relay: (len(relay.stage), relay.stage))
    armed = [(relay, name) for relay in relays for name in relay.feeders]
    raise_all(
        f"{scheme.name}: load {relay.load} has no feeder '{name}'"
        for relay, name in armed
        if (relay.load, name) not in known
    )
    rows = []
    for relay, name in armed:
        feeder = known[relay.load, name]
        row = dict(feeder.details) | place_cells(feeder, grid)
        row |= {column: getattr(relay, column) for column in ("stage", *_TIMING)}
        row |= {
            "owner": feeder.owner,
            "gross_mw": round(feeder.gross_mw, 4),
            "der_mw": round(feeder.der_mw, 4),
            "net_mw": round(feeder.gross_mw - feeder.der_mw, 4),
        }
        rows.append(row)
    write_csv(pd.DataFrame(rows, columns=list(dict.fromkeys([*ARMING_COLUMNS, *own_headings(feeders)]))), path)
