"""The forecast of demand and DER for each load and interval."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path

from ufls_andes.errors import InputError, raise_all
from ufls_andes.formats.tables.devices import match_devices
from ufls_andes.formats.tables.table import Column, Row, Table, read_table

# Each interval's settings are tried in every other, so the work grows with the square of this.
MAX_INTERVALS = 400
TIME = Column("time", "time", aliases=("timestamp", "datetime", "date"))
COLUMNS = (
    TIME,
    Column("load", "text"),
    Column("demand_mw", unit="mw"),
    Column("der_mw", unit="mw"),
)
_HOUR = timedelta(hours=1)
_CLOCK_CHANGE = "; if the clocks change then, give every time its UTC offset, as in 2016-10-30T02:00+01:00"


@dataclass(frozen=True)
class Slot:
    """One interval. The amounts are by load."""

    start: datetime
    demand_mw: dict[str, float]
    der_mw: dict[str, float]

    @property
    def time(self) -> str:
        return iso(self.start)


def read_forecast(path: str | Path, loads: Collection[str]) -> tuple[Slot, ...]:
    """Evenly spaced intervals in order of time, each with the same loads."""
    return read_slots(path, loads, MAX_INTERVALS, even=True)


def read_slots(path: str | Path, loads: Collection[str], most: int, even: bool = False) -> tuple[Slot, ...]:
    table = read_table(path, COLUMNS)
    match_devices(table, "load", loads)
    for row in table.rows:
        for name in ("demand_mw", "der_mw"):
            if row[name] < 0:
                table.complain(row, f"{name} {row[name]:g} is negative; give gross demand and DER output apart")
    by_start = by_time(table, path, most)
    raise_all(f"{path}: {text}" for text in (*(_gaps(list(by_start)) if even else ()), *_uneven(by_start)))
    return tuple(
        Slot(start, *({row["load"]: row[name] for row in rows} for name in ("demand_mw", "der_mw")))
        for start, rows in by_start.items()
    )


def by_time(table: Table, path: str | Path, most: int) -> dict[datetime, list[Row]]:
    """Finish a table, and group its rows in order of time."""
    table.finish()
    by_start: dict[datetime, list[Row]] = defaultdict(list)
    for row in table.rows:
        by_start[row["time"]].append(row)
    if not by_start:
        raise InputError(f"{path}: it has a header and no rows")
    kinds = {start.tzinfo is None: rows[0].line for start, rows in reversed(by_start.items())}
    if len(kinds) > 1:
        raise InputError(f"{path}: row {kinds[False]} has a UTC offset and row {kinds[True]} none; give all or none")
    if len(by_start) > most:
        raise InputError(f"{path}: it has {len(by_start)} intervals, and the limit is {most}")
    return {start: by_start[start] for start in sorted(by_start)}


def iso(start: datetime) -> str:
    return start.isoformat(timespec="seconds" if start.second else "minutes")


def _at_night(start: datetime) -> bool:
    """Whether a time without an offset lies in the hours when clocks change."""
    return start.tzinfo is None and (start.hour < 4 or start.hour == 23)


def _gaps(starts: list[datetime]) -> Iterator[str]:
    spans = Counter(after - before for before, after in pairwise(starts))
    if not spans:
        return
    step = min(spans, key=lambda span: (-spans[span], span))
    for before, after in pairwise(starts):
        first, last = before + step, after - step
        if (after - before) % step:
            minutes = [f"{span.total_seconds() / 60:g} minutes" for span in (after - before, step)]
            yield f"interval {iso(after)} starts {minutes[0]} after {iso(before)}, but most last {minutes[1]}"
        elif first <= last:
            named = f"interval {iso(first)} is" if first == last else f"intervals {iso(first)} to {iso(last)} are"
            yield f"{named} missing{_CLOCK_CHANGE * (after - first == _HOUR and _at_night(first))}"


def _uneven(by_start: dict[datetime, list[Row]]) -> Iterator[str]:
    """The intervals that do not hold each load once."""
    every = dict.fromkeys(row["load"] for rows in by_start.values() for row in rows)
    for start, rows in by_start.items():
        counts = Counter(row["load"] for row in rows)
        if twice := [load for load, count in counts.items() if count > 1]:
            lines = " and ".join([str(row.line) for row in rows if row["load"] == twice[0]][:2])
            if len(twice) == len(every):
                yield f"interval {iso(start)} is repeated (rows {lines}){_CLOCK_CHANGE * _at_night(start)}"
            else:
                yield f"interval {iso(start)} has {twice[0]} more than once (rows {lines})"
        if lacking := [load for load in every if load not in counts]:
            more = f" and {len(lacking) - 5} more" if len(lacking) > 5 else ""
            yield f"interval {iso(start)} lacks {', '.join(lacking[:5])}{more}, which other intervals have"
