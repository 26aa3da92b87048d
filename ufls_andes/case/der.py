"""DERA1 units: the load that each stands behind, and its frequency trips. Each function edits the case in place."""

from collections.abc import Iterator, Mapping

from ufls_andes.case.changes import add_rows, sheddable_rows
from ufls_andes.model.grid import Case, Finding
from ufls_andes.names import label, some


def place_behind_loads(case: Case, unit_ids: Mapping[str, str], load_ids: Mapping[str, str]) -> Iterator[Finding]:
    """A record names a unit and no load. It goes with the load of the same ID at its bus, else with the largest."""
    loads, placed = sheddable_rows(case), []
    for row in (row for row in case.rows("DERA1") if row["u"] and label(row["idx"]) in unit_ids):
        wanted = unit_ids[label(row["idx"])]
        if near := [idx for idx, load in loads.items() if load["bus"] == row["bus"]]:
            best = max(near, key=lambda idx: (load_ids.get(idx, "").upper() == wanted, loads[idx]["p0"]))
            row["pq"] = loads[best]["idx"]
            placed.append(f"{label(row['idx'])} ({best})")
    if placed:
        message = f"These DERA1 units count as the DER of a load at their bus, and are shed with it: {some(placed)}."
        yield Finding("assumption", "own-der", message)


def add_trips(case: Case) -> Iterator[Finding]:
    """Those of an earlier call, which a case that was exported still has, are replaced."""
    loads, nominal_hz, trips = sheddable_rows(case), case.nominal_hz, []
    for row in case.rows("DERA1"):
        row["pq"] = row["pq"] if label(row["pq"]) in loads else None
        if not (row["u"] and row["FtripFlag"]):
            continue
        if not row["fl"] < nominal_hz < row["fh"]:
            rule = f"fl and fh are in Hz, and must lie on either side of {nominal_hz:g}"
            yield Finding("error", "der-trip", f"DERA1 {row['idx']}: {rule}.")
            continue
        relay = {"bus": row["bus"], "gen": row["gen"], "busf": row["busf"], "breaker_s": 0.0}
        trips.append(relay | {"idx": f"{label(row['idx'])}_fl", "under_hz": row["fl"], "pickup_s": row["tfl"]})
        trips.append(relay | {"idx": f"{label(row['idx'])}_fh", "over_hz": row["fh"], "pickup_s": row["tfh"]})
    if ours := {f"{label(row['idx'])}_{side}" for row in case.rows("DERA1") for side in ("fl", "fh")}:
        case.tables["FreqTrip"] = [row for row in case.rows("FreqTrip") if label(row["idx"]) not in ours]
        add_rows(case, "FreqTrip", trips)
