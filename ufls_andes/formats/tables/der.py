"""The table of DER behind each load."""

from collections.abc import Collection
from pathlib import Path

from ufls_andes.errors import InputError
from ufls_andes.formats.tables.devices import match_devices
from ufls_andes.formats.tables.table import Column, read_table

# A load may back-feed, but a beta past this is a percentage or megawatts.
MAX_BETA = 5.0
_HIGH_BETA = 2.0
COLUMNS = (Column("load", "text"), Column("beta", unit="share", aliases=("β",)))


def read_der(path: str | Path, loads: Collection[str]) -> dict[str, float]:
    """Beta, which is DER output over gross demand, by load."""
    table = read_table(path, COLUMNS, 100_000)
    match_devices(table, "load", loads)
    table.unique(lambda row: row["load"], "the load")
    for row in table.rows:
        if not 0 <= (beta := row["beta"]) <= MAX_BETA:
            hint = f"; for a percentage write {beta:g}% or {beta / 100:g}" if beta > 0 else ""
            table.complain(row, f"beta {beta:g} is DER over demand, and must lie between 0 and {MAX_BETA:g}{hint}")
        elif beta >= _HIGH_BETA:
            table.query(row, f"beta {beta:g} is DER of {beta:g} times the demand; for a percentage write {beta:g}%")
    table.finish()
    if not table.rows:
        raise InputError(f"{path}: it has a header and no rows")
    return {row["load"]: row["beta"] for row in table.rows}
