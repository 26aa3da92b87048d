"""Settings files: a table of relays or of feeders as CSV or xlsx, or PSS/E relay records."""

import csv
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from ufls_andes.errors import InputError, raise_all
from ufls_andes.formats.psse import shedding_export, shedding_records
from ufls_andes.formats.reading import found
from ufls_andes.formats.tables.feeders import is_feeder_table, read_feeders
from ufls_andes.formats.tables.relay_columns import PLACE, find_loads, query_pickups, setting_columns, setting_of
from ufls_andes.formats.tables.table import Column, Row, Table, columns_in, read_table, write_csv, write_xlsx
from ufls_andes.model.feeder import Feeder, blocks_of, checked, scheme_of
from ufls_andes.model.grid import Finding, Grid
from ufls_andes.model.identity import Names
from ufls_andes.model.scheme import MAX_RELAYS, SUPERVISION, Relay, Scheme, excess

SUFFIXES = (".csv", ".xlsx", ".dyr")
COLUMNS = (
    *PLACE,
    Column("fraction", unit="share"),
    Column("stage", "text", required=False),
    Column("der_fraction", unit="share", required=False),
    Column("feeders", "text", required=False, aliases=("feeder",)),
    Column("shunts", "text", required=False),
    Column("transfer_trip", "text", required=False),
    Column("transfer_s", unit="s", required=False),
)


def read_settings(path: str | Path, grid: Grid, feeders: Sequence[Feeder] = ()) -> Scheme:
    """The scheme in a file, checked against the grid and the study's feeders, and named after the file's stem."""
    path = Path(path)
    if path.suffix.lower() == ".dyr":
        scheme = shedding_records.read_scheme(path, grid)
    elif is_feeder_table(path):
        scheme = scheme_of(path.stem, read_feeders(path, grid), grid)
        if not scheme.relays:
            raise InputError(f"{path}: it lists feeders, but none has a threshold_hz, so it holds no settings")
        if not feeders:  # It says itself what DER is behind its relays.
            scheme.check(grid, str(path))
            return scheme
    else:
        scheme = _read_relays(path, grid)
    return checked(scheme, feeders, grid, str(path))


def read_programme(path: Path, grid: Grid, load_max_share: float) -> tuple[Feeder, ...]:
    """What `design.feeders` names: a feeder table, or else settings, whose relays then stand for feeders."""
    if path.suffix.lower() != ".dyr" and not is_relay_table(path):
        return read_feeders(path, grid)
    scheme = read_settings(path, grid)
    raise_all(f"{text}, so the programme cannot be redesigned" for text in scheme.omitted)
    if scheme.has_links:
        raise InputError(f"{path}: its relays also shed shunts or trip units, which a redesign would lose")
    for note in scheme.notes:
        found(Finding("note", "relay-records", note))
    return blocks_of(scheme, grid, load_max_share)


def is_relay_table(path: Path) -> bool:
    return bool(columns_in(path, (Column("fraction", unit="share"), Column("threshold_hz", unit="hz"))))


def _read_relays(path: Path, grid: Grid) -> Scheme:
    table = read_table(
        path,
        (*COLUMNS, *setting_columns(grid.nominal_hz, required=True)),
        MAX_RELAYS,
        beside=("name", "bus_name", "area", "owner", "gross_mw", "net_mw"),
    )
    find_loads(table, grid)
    same = ("load", "threshold_hz", "pickup_s", "breaker_s", "stage", "feeders", "curve", *SUPERVISION)
    table.unique(lambda row: tuple(row[name] for name in same), "the load, threshold and delays")
    _repeats_without_stage(table, [name for name in same if name != "stage"])
    query_pickups(table)
    relays, by_load = [], defaultdict(list)
    for row in table.rows:
        relays.append(relay := _relay(table, row, grid))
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


def _repeats_without_stage(table: Table, same: Sequence[str]) -> None:
    """Only two stage names show that two relays with one setting are meant."""
    staged = {tuple(row[name] for name in same): row for row in table.rows if row["stage"]}
    for row in table.rows:
        if not row["stage"] and (twin := staged.get(tuple(row[name] for name in same))):
            if row["fraction"] == twin["fraction"]:
                table.complain(row, f"it repeats row {twin.line}, without its stage; if both are meant, name its stage")
            else:
                table.query(row, f"it has the load and setting of row {twin.line} and no stage; both rows shed")


def _names(cell: str | None) -> tuple[str, ...]:
    names = next(csv.reader([(cell or "").replace("\n", " ")[:100_000]], delimiter="|"), [])
    return tuple(filter(None, map(str.strip, names)))


def _idx_of(typed: str, names: Names) -> str:
    """One that is off in [grid] goes by its idx, which `Scheme.check` looks for in the case."""
    candidates = names.candidates(typed) if typed else []
    return candidates[0] if len(candidates) == 1 else typed


def _relay(table: Table, row: Row, grid: Grid) -> Relay:
    return Relay(
        row["load"],
        fraction=row["fraction"],
        stage=row["stage"] or "",
        der_fraction=row["der_fraction"],
        feeders=_names(row["feeders"]),
        shunts=tuple(_idx_of(name, grid.shunt_names) for name in _names(row["shunts"])),
        transfer_trip=_idx_of(row["transfer_trip"] or "", grid.unit_names),
        transfer_s=row["transfer_s"] or 0.0,
        **asdict(setting_of(table, row)),
    )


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
            path.write_text(shedding_export.format_scheme(scheme, grid), encoding="utf-8")
        case _:
            raise InputError(f"{path}: a settings file ends in {', '.join(SUFFIXES)}")
