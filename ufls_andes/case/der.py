"""DERA1 units: the load that each stands behind, and its frequency trips. Each function edits the case in place."""

from collections.abc import Iterator, Mapping

from ufls_andes.case.rows import add_rows, remove, sheddable_rows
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


def check_units(case: Case) -> Iterator[Finding]:
    """One whose load is off stands alone."""
    loads = sheddable_rows(case)
    for row in case.rows("DERA1"):
        if label(row["pq"]) not in loads:
            row["pq"] = None
        if row["u"] and row["FtripFlag"] and not row["fl"] < case.nominal_hz < row["fh"]:
            rule = f"fl and fh are in Hz, and must lie on either side of {case.nominal_hz:g}"
            yield Finding("error", "der-trip", f"DERA1 {row['idx']}: {rule}.")


def drop_trips(case: Case) -> None:
    """A case that was exported still has those that `add_trips` gave it."""
    names = [f"{label(row['idx'])}_{side}" for row in case.rows("DERA1") for side in ("fl", "fh")]
    remove(case, "FreqTrip", names)


def add_trips(case: Case) -> None:
    """The relays that act on each unit's own settings."""
    trips = []
    for row in case.rows("DERA1"):
        if row["u"] and row["FtripFlag"]:
            relay = {"bus": row["bus"], "gen": row["gen"], "busf": row["busf"], "breaker_s": 0.0}
            trips.append(relay | {"idx": f"{label(row['idx'])}_fl", "under_hz": row["fl"], "pickup_s": row["tfl"]})
            trips.append(relay | {"idx": f"{label(row['idx'])}_fh", "over_hz": row["fh"], "pickup_s": row["tfh"]})
    add_rows(case, "FreqTrip", trips)
