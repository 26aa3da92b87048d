"""The table of feeders, and the list of those that a scheme arms."""

import math
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from ufls_andes.errors import InputError, raise_all
from ufls_andes.formats.tables.table import Column, Row, Table, read_table, write_csv
from ufls_andes.model.feeder import Feeder
from ufls_andes.model.grid import Grid, Load
from ufls_andes.model.scheme import Scheme

COLUMNS = (
    Column("load", "text"),
    Column("name", "text", aliases=("feeder",)),
    Column("mw", unit="mw", aliases=("gross_mw",)),
    Column("der_mw", unit="mw", required=False),
    Column("cost", required=False, words=("critical",)),
    Column("critical", "text", required=False),
    Column("owner", "text", required=False),
)
ARMING_COLUMNS = ("stage", "threshold_hz", "pickup_s", "breaker_s", "load", "feeder", "gross_mw", "der_mw", "net_mw")
_YES, _NO = ("yes", "y", "true", "1", "x", "critical"), ("no", "n", "false", "0", "")
# Feeders that cover a whole load rarely add up to it exactly once they are rounded.
_ROUNDING = 1e-3


def read_feeders(path: str | Path, grid: Grid) -> tuple[Feeder, ...]:
    """Without a der_mw, a feeder has its share of the DER that the load's other feeders leave."""
    table = read_table(path, COLUMNS, 100_000)
    table.match("load", grid.load_index)
    table.unique(lambda row: (row["load"], row["name"].casefold()), "the load and name")
    by_load = defaultdict(list)
    for row in table.rows:
        by_load[row["load"]].append(row)
        if row["mw"] <= 0:
            table.complain(row, f"mw {row['mw']:g} must be above 0; it is gross demand, and DER goes under der_mw")
        if (row["der_mw"] or 0) < 0:
            table.complain(row, f"der_mw {row['der_mw']:g} cannot be negative")
        if isinstance(row["cost"], float) and row["cost"] <= 0:
            table.complain(row, f"cost {row['cost']:g} must be above 0, or the word critical")
        if (row["critical"] or "").casefold() not in _YES + _NO:
            table.complain(row, f"critical '{row['critical']}' must be yes or no")
    for idx, rows in by_load.items():
        _fit(table, rows, grid.loads[grid.load_index[idx]])
    table.finish()
    if not table.rows:
        raise InputError(f"{path}: it has a header and no rows")
    return tuple(
        Feeder(
            row["load"],
            row["name"],
            row["mw"],
            row["der_mw"],
            row["cost"] if isinstance(row["cost"], float) else 1.0,
            row["cost"] == "critical" or (row["critical"] or "").casefold() in _YES,
            row["owner"] or "",
        )
        for row in table.rows
    )


def _fit(table: Table, rows: list[Row], load: Load) -> None:
    """Check one load's feeders against the load, and fill in their DER."""
    for name, whole_mw, what in (("mw", load.gross_mw, "demand"), ("der_mw", load.der_mw, "DER")):
        total_mw = sum(row[name] or 0 for row in rows)
        if total_mw > whole_mw * (1 + _ROUNDING):
            table.complain(
                rows[-1],
                f"the feeders of load {load.idx} sum to {total_mw:g} under {name}, but its {what} in the study is "
                f"{whole_mw:g} MW",
            )
        elif total_mw > whole_mw * (1 + 1e-9):
            for row in (row for row in rows if row[name]):
                row.values[name] *= whole_mw / total_mw
    stated = [row for row in rows if row["der_mw"] is not None]
    left_mw = load.gross_mw - sum(row["mw"] for row in stated)
    left_der_mw = max(load.der_mw - sum(row["der_mw"] for row in stated), 0.0)
    for row in (row for row in rows if row["der_mw"] is None):
        row.values["der_mw"] = left_der_mw * row["mw"] / left_mw if 0 < left_mw < math.inf else 0.0


def write_arming_list(scheme: Scheme, feeders: Iterable[Feeder], path: str | Path) -> None:
    """One row for each armed feeder, stage by stage, as CSV."""
    import pandas as pd

    known = {(feeder.load, feeder.name): feeder for feeder in feeders}
    relays = sorted(scheme.relays, key=lambda relay: (len(relay.stage), relay.stage))
    armed = [(relay, name) for relay in relays for name in relay.feeders]
    raise_all(
        f"{scheme.name}: load {r.load} has no feeder '{name}'" for r, name in armed if (r.load, name) not in known
    )
    rows = [
        (r.stage, r.threshold_hz, r.pickup_s, r.breaker_s, r.load, name)
        + tuple(round(mw, 4) for mw in (feeder.gross_mw, feeder.der_mw, feeder.gross_mw - feeder.der_mw))
        for r, name in armed
        for feeder in [known[r.load, name]]
    ]
    write_csv(pd.DataFrame(rows, columns=ARMING_COLUMNS), path)
