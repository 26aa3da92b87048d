"""The list of the breakers that opened in an event."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ufls_andes.errors import InputError, unknown
from ufls_andes.formats.record import DATE, TIME_NAMES, with_date
from ufls_andes.formats.tables.relay_columns import PLACE, find_loads
from ufls_andes.formats.tables.table import Column, Row, Table, read_table
from ufls_andes.formats.text.times import Times, UnreadableTimeError, read_times
from ufls_andes.model.grid import Grid
from ufls_andes.model.scheme import MAX_RELAYS, Relay

_BESIDE = ("breaker_s", "fraction", "owner", "mw", "gross_mw", "der_mw", "net_mw")
# A list may give a setting to three decimals, as 0.117 s for seven cycles.
_SAME_SETTING = 6e-4


@dataclass(frozen=True, eq=False)
class TripList:
    """A row of the file has one time, and stands for one relay or more."""

    where: str
    lines: list[int]
    relays: list[list[int]]
    times: Times


def read_trips(path: Path, relays: Sequence[Relay], grid: Grid) -> TripList:
    """Each of the `relays` has one feeder at most. A row names its relay in any way that leaves no doubt."""
    columns = (
        *PLACE,
        Column("feeder", "text", required=False, key=True),
        Column("threshold_hz", unit="hz", required=False, key=True),
        Column("pickup_s", unit="s", required=False, key=True, cycle_hz=grid.nominal_hz),
        Column("stage", "text", required=False, key=True),
        Column("time_s", "text", aliases=(*TIME_NAMES, "tripped_s", "trip_time", "trip_time_s")),
        DATE,
    )
    table = read_table(path, columns, MAX_RELAYS, _BESIDE)
    _place_feeders(table, relays)
    find_loads(table, grid)
    numbers_at: dict[str, list[int]] = defaultdict(list)
    for number, relay in enumerate(relays):
        numbers_at[relay.load].append(number)
    meant = [_meant(table, row, {number: relays[number] for number in numbers_at[row["load"]]}) for row in table.rows]
    _query_repeats(table, meant)
    times = _times(table)
    table.finish()
    return TripList(table.where, [row.line for row in table.rows], meant, times)


def _place_feeders(table: Table, relays: Sequence[Relay]) -> None:
    """Give its load to each row that names only a feeder."""
    if not {"load", "bus", "feeder"} & set(table.columns):
        raise InputError(f"{table.where}: the header lacks load or feeder")
    table.columns += ("load",)
    loads_of: dict[str, set[str]] = defaultdict(set)
    for relay in relays:
        for name in relay.feeders:
            loads_of[name.casefold()].add(relay.load)
    kept = []
    for row in table.rows:
        loads = loads_of.get((row["feeder"] or "").casefold(), set())
        if row["load"] or row["bus"] or not row["feeder"]:
            kept.append(row)
        elif len(loads) == 1:
            row.values["load"] = min(loads)
            kept.append(row)
        elif loads:
            table.complain(row, f"loads {', '.join(sorted(loads))} each have a feeder {row['feeder']}; give the load")
        else:
            table.complain(row, unknown("armed feeder", row["feeder"], (n for relay in relays for n in relay.feeders)))
    table.rows = kept


def _meant(table: Table, row: Row, at_load: dict[int, Relay]) -> list[int]:
    """The feeders that share a load and a setting open together, unless the row names one."""
    feeders = [name for relay in at_load.values() for name in relay.feeders]
    if row["feeder"] and feeders and row["feeder"].casefold() not in map(str.casefold, feeders):
        table.complain(row, f"load {row['load']}: {unknown('armed feeder', row['feeder'], feeders)}")
        return []
    meant = [number for number, relay in at_load.items() if _fits(row, relay)]
    if len({_setting(at_load[number]) for number in meant}) == 1:
        return meant
    known = "; ".join(dict.fromkeys(map(_setting, at_load.values()))) or "none"
    if meant:
        table.complain(row, f"load {row['load']} has several relays ({known}); give threshold_hz and pickup_s")
    else:
        table.complain(row, f"load {row['load']} has no such relay in the settings; it has {known}")
    return []


def _setting(relay: Relay) -> str:
    return f"stage {relay.stage} at {relay.threshold_hz:g} Hz after {relay.pickup_s:g} s"


def _fits(row: Row, relay: Relay) -> bool:
    if row["feeder"] and any(name.casefold() != row["feeder"].casefold() for name in relay.feeders):
        return False
    stated = [name for name in ("threshold_hz", "pickup_s") if row[name] is not None]
    if not all(math.isclose(row[name], getattr(relay, name), abs_tol=_SAME_SETTING) for name in stated):
        return False
    return not row["stage"] or row["stage"].casefold() == relay.stage.casefold() or _names_it_otherwise(row, relay)


def _names_it_otherwise(row: Row, relay: Relay) -> bool:
    """A log may number the stages in its own way, so its feeder or setting counts for more."""
    return bool(row["feeder"] and relay.feeders) or (row["threshold_hz"] is not None and row["pickup_s"] is not None)


def _query_repeats(table: Table, meant: list[list[int]]) -> None:
    seen: set[int] = set()
    for row, numbers in zip(table.rows, meant, strict=True):
        if seen.intersection(numbers):
            table.query(row, "the relay is listed before; only its earliest trip is taken")
        seen.update(numbers)


def _times(table: Table) -> Times:
    texts = [with_date(row["date"] or "", row["time_s"]) for row in table.rows]
    try:
        if texts:
            return read_times(texts)
    except UnreadableTimeError as error:
        table.complain(table.rows[error.position], f"'{texts[error.position][:40]}' {error}")
    return Times(np.zeros(0), resolution_s=0.0)
