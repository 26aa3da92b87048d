"""The forecast of demand and DER for each load and interval."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path

from ufls_andes.errors import InputError, raise_all
from ufls_andes.formats.tables.table import Column, Row, read_table

# Each interval's settings are tried in every other, so the work grows with the square of this.
MAX_INTERVALS = 400
COLUMNS = (
    Column("time", "time", aliases=("timestamp", "datetime", "date")),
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
        return _iso(self.start)


def read_forecast(path: str | Path, loads: Collection[str]) -> tuple[Slot, ...]:
    """Evenly spaced intervals in order of time, each with the same loads."""
    table = read_table(path, COLUMNS)
    table.match("load", loads)
    by_start: dict[datetime, list[Row]] = defaultdict(list)
    for row in table.rows:
        by_start[row["time"]].append(row)
        for name in ("demand_mw", "der_mw"):
            if row[name] < 0:
                table.complain(row, f"{name} {row[name]:g} is negative; give gross demand and DER output apart")
    table.finish()
    if not by_start:
        raise InputError(f"{path}: it has a header and no rows")
    kinds = {start.tzinfo is None: rows[0].line for start, rows in reversed(by_start.items())}
    if len(kinds) > 1:
        raise InputError(f"{path}: row {kinds[False]} has a UTC offset and row {kinds[True]} none; give all or none")
    if len(by_start) > MAX_INTERVALS:
        raise InputError(f"{path}: it has {len(by_start)} intervals, and the limit is {MAX_INTERVALS}")
    starts = sorted(by_start)
    raise_all(f"{path}: {text}" for text in (*_gaps(starts), *_uneven({start: by_start[start] for start in starts})))
    return tuple(
        Slot(start, *({row["load"]: row[name] for row in by_start[start]} for name in ("demand_mw", "der_mw")))
        for start in starts
    )


def _iso(start: datetime) -> str:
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
            yield f"interval {_iso(after)} starts {minutes[0]} after {_iso(before)}, but most last {minutes[1]}"
        elif first <= last:
            named = f"interval {_iso(first)} is" if first == last else f"intervals {_iso(first)} to {_iso(last)} are"
            yield f"{named} missing{_CLOCK_CHANGE * (after - first == _HOUR and _at_night(first))}"


def _uneven(by_start: dict[datetime, list[Row]]) -> Iterator[str]:
    """The intervals that do not hold each load once."""
    every = dict.fromkeys(row["load"] for rows in by_start.values() for row in rows)
    for start, rows in by_start.items():
        counts = Counter(row["load"] for row in rows)
        if twice := [load for load, count in counts.items() if count > 1]:
            lines = " and ".join([str(row.line) for row in rows if row["load"] == twice[0]][:2])
            if len(twice) == len(every):
                yield f"interval {_iso(start)} is repeated (rows {lines}){_CLOCK_CHANGE * _at_night(start)}"
            else:
                yield f"interval {_iso(start)} has {twice[0]} more than once (rows {lines})"
        if lacking := [load for load in every if load not in counts]:
            more = f" and {len(lacking) - 5} more" if len(lacking) > 5 else ""
            yield f"interval {_iso(start)} lacks {', '.join(lacking[:5])}{more}, which other intervals have"
