"""The table of feeders, with their owners and the settings of those that are armed."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from pathlib import Path

from ufls_andes.errors import InputError, raise_all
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
from ufls_andes.model.grid import Grid, Load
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
ARMING_COLUMNS = ("stage", "threshold_hz", "pickup_s", "breaker_s", "load", "feeder", "gross_mw", "der_mw", "net_mw")
# Feeders that cover a whole load rarely add up to it exactly once they are rounded.
_ROUNDING = 1e-3
_BESIDE = ("stage", "net_mw")
_TIMING = ("threshold_hz", "pickup_s", "breaker_s")


def is_feeder_table(path: Path) -> bool:
    """Whether a table lists feeders and their MW, and not fractions of loads."""
    return columns_in(path, (*_KEY_COLUMNS, Column("fraction", unit="share", required=False))) == {"feeder", "mw"}


def read_feeders(path: str | Path, grid: Grid) -> tuple[Feeder, ...]:
    """Without a der_mw, a feeder has its share of the DER that the load's other feeders leave."""
    table = read_table(path, (*COLUMNS, *setting_columns(grid.nominal_hz, required=False)), 100_000, _BESIDE)
    find_loads(table, grid)
    table.unique(lambda row: (row["load"], row["feeder"].casefold()), "the load and feeder")
    query_pickups(table)
    by_load, owned = defaultdict(list), any(row["owner"] for row in table.rows)
    for row in table.rows:
        by_load[row["load"]].append(row)
        if row["mw"] <= 0:
            table.complain(row, f"mw {row['mw']:g} must be above 0; it is gross demand, and DER goes under der_mw")
        if (row["der_mw"] or 0) < 0:
            table.complain(row, f"der_mw {row['der_mw']:g} cannot be negative")
        if isinstance(row["cost"], float) and row["cost"] <= 0:
            table.complain(row, f"cost {row['cost']:g} must be above 0, or the word critical")
        if owned and not row["owner"]:
            table.complain(row, "owner is empty, while other rows have one")
    for idx, rows in by_load.items():
        _fit(table, rows, grid.loads[grid.load_index[idx]])
    # "North Coop" and "north coop" are one owner.
    spelt: dict[str, str] = {}
    for row in (row for row in table.rows if row["owner"]):
        row.values["owner"] = spelt.setdefault(" ".join(row["owner"].casefold().split()), row["owner"])
    feeders = tuple(_feeder(table, row, grid.nominal_hz) for row in table.rows)
    table.finish()
    if not feeders:
        raise InputError(f"{path}: it has a header and no rows")
    return feeders


def _feeder(table: Table, row: Row, nominal_hz: float) -> Feeder:
    critical, setting = is_yes(table, row, "critical") or row["cost"] == "critical", None
    threshold_hz, pickup_s, breaker_s = (row[name] if isinstance(row[name], float) else None for name in _TIMING)
    if threshold_hz and (pickup_s is None or breaker_s is None):
        table.complain(row, "it has a threshold, so it needs pickup_s and breaker_s too")
    elif threshold_hz:
        setting = setting_of(table, row)
        for text in Relay(row["load"], fraction=0.0, **asdict(setting)).problems(nominal_hz):
            table.complain(row, text)
        if critical:
            table.complain(row, f"feeder {row['feeder']} is critical, so it cannot have a threshold")
    elif breaker_s is not None and not 0 <= breaker_s < ANTI_STALL_S:
        table.complain(row, f"breaker_s {breaker_s:g} must be at least 0 and under {ANTI_STALL_S:g} seconds")
    cost = row["cost"] if isinstance(row["cost"], float) else 1.0
    return Feeder(
        *(row["load"], row["feeder"], row["mw"], row["der_mw"], cost, critical, row["owner"] or "", setting),
        breaker_s=None if setting else breaker_s,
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


def write_feeders(feeders: Sequence[Feeder], grid: Grid, path: str | Path) -> None:
    """The feeder table, as `read_feeders` reads it, in CSV."""
    import pandas as pd

    rows = []
    for feeder in feeders:
        load = grid.loads[grid.load_index[feeder.load]]
        row: dict[str, object] = {"owner": feeder.owner, "load": load.idx, "bus": load.bus, "load_id": load.psse_id}
        row["feeder"] = feeder.name
        row |= {"mw": feeder.gross_mw, "der_mw": feeder.der_mw, "cost": feeder.cost, "critical": feeder.critical}
        rows.append(row | (setting_cells(feeder.setting) if feeder.setting else {"breaker_s": feeder.breaker_s}))
    frame = pd.DataFrame(rows).round({"mw": 6, "der_mw": 6}).replace({"critical": {True: "yes", False: "no"}})
    first = ["owner", "load", "bus", "load_id", "feeder", "mw", "der_mw", "cost", "critical", *_TIMING]
    write_csv(frame.reindex(columns=list(dict.fromkeys([*first, *frame.columns]))), path)


def write_arming_list(scheme: Scheme, feeders: Iterable[Feeder], grid: Grid, path: str | Path) -> None:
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
    frame = pd.DataFrame(rows, columns=ARMING_COLUMNS)
    if grid.source.psse_ids:
        loads = [grid.loads[grid.load_index[idx]] for idx in frame.load]
        frame = frame.assign(bus=[load.bus for load in loads], load_id=[load.psse_id for load in loads])
    write_csv(frame, path)
