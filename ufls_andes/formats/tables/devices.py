"""A column that names devices, by their idx or as PSS/E does."""

from collections.abc import Collection

from ufls_andes.formats.tables.table import Table
from ufls_andes.model.identity import Names


def _resolve_names(table: Table, column: str, names: Names) -> None:
    """Put the idx in place of each PSS/E name. Rows with an ambiguous one become problems; other text stays."""
    typed = {row[column] for row in table.rows} - {None}
    candidates = {text: names.candidates(text) for text in typed}
    kept = []
    for row in table.rows:
        devices = candidates.get(row[column], [])
        if len(devices) > 1:
            table.complain(row, names.problem(row[column]))
            continue
        if devices:
            row.values[column] = devices[0]
        kept.append(row)
    table.rows = kept


def match_devices(table: Table, column: str, known: Collection[str]) -> None:
    """Give each row the idx of its device. Rows that name none become problems."""
    if isinstance(known, Names):
        _resolve_names(table, column, known)
    table.match(column, known)
