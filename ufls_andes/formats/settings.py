"""Settings files: CSV, xlsx, or PSS/E relay records."""

import csv
from collections import defaultdict
from pathlib import Path

from ufls_andes.errors import InputError
from ufls_andes.formats.psse import relay_records
from ufls_andes.formats.tables.table import Column, Row, read_table, write_csv, write_xlsx
from ufls_andes.model.grid import Grid
from ufls_andes.model.scheme import MAX_RELAYS, Relay, Scheme, excess

SUFFIXES = (".csv", ".xlsx", ".dyr")
COLUMNS = (
    Column("load", "text"),
    Column("threshold_hz", unit="hz"),
    Column("fraction", unit="share"),
    Column("pickup_s", unit="s"),
    Column("breaker_s", unit="s"),
    Column("stage", "text", required=False),
    Column("der_fraction", unit="share", required=False),
    Column("block_pu", unit="pu", required=False),
    Column("feeders", "text", required=False),
)


def read_settings(path: str | Path, grid: Grid) -> Scheme:
    """The scheme in a file, checked against the grid and named after the file's stem."""
    path = Path(path)
    if path.suffix.lower() == ".dyr":
        return relay_records.read_scheme(path, grid)
    table = read_table(path, COLUMNS, MAX_RELAYS)
    table.match("load", grid.load_index)
    same = ("load", "threshold_hz", "pickup_s", "breaker_s", "stage", "block_pu", "feeders")
    table.unique(lambda row: tuple(row[name] for name in same), "the load, threshold and delays")
    relays, by_load = [], defaultdict(list)
    for row in table.rows:
        relays.append(relay := _relay(row))
        problems = relay.problems(grid.nominal_hz)
        table.problems += [(row.line, text) for text in problems]
        if not problems:
            by_load[relay.load].append((row, relay))
    for pairs in by_load.values():
        lines = ", ".join(str(row.line) for row, _ in pairs[:12])
        for text in excess([relay for _, relay in pairs], grid):
            table.complain(pairs[-1][0], f"{text} (rows {lines})")
    table.finish()
    return Scheme(path.stem, tuple(relays), () if relays else (f"{path.name} holds no relays.",))


def _relay(row: Row) -> Relay:
    given = {name: value for name, value in row.values.items() if value is not None}
    names = next(csv.reader([given.pop("feeders", "").replace("\n", " ")[:100_000]], delimiter="|"), [])
    return Relay(**given, feeders=tuple(filter(None, map(str.strip, names))))


def write_settings(scheme: Scheme, grid: Grid, path: str | Path) -> None:
    """Write the scheme in the format that the suffix names."""
    path = Path(path)
    scheme.check(grid)
    match path.suffix.lower():
        case ".csv":
            write_csv(scheme.to_frame(grid), path)
        case ".xlsx":
            write_xlsx({scheme.name: scheme.to_frame(grid)}, path)
        case ".dyr":
            path.write_text(relay_records.format_scheme(scheme, grid), encoding="utf-8")
        case _:
            raise InputError(f"{path}: a settings file ends in {', '.join(SUFFIXES)}")
