"""A condition's grid, kept as the numbers in which it differs from [grid]. A year of whole grids would not fit."""

import pickle
import zlib
from dataclasses import dataclass, fields, replace
from typing import Any, Self

from cachetools import LRUCache

from ufls_andes.model.grid import Case, Grid, Row, Source

# A design comes back to the same conditions in every round. Grids with this many devices in all take about 100 MB.
_UNPACKED_DEVICES = 300_000

RowChange = tuple[int | None, Row]
"""The number of a row of [grid]'s, and the cells that differ from it; or None, and a whole row."""


@dataclass(frozen=True)
class GridChanges:
    compressed: bytes
    digest: str
    """The grid's, which takes longer to work out than the grid to unpack."""

    @classmethod
    def of(cls, grid: Grid, base: Grid) -> Self:
        return cls(zlib.compress(pickle.dumps(_changed_fields(grid, base))), grid.digest)


class Unpacker:
    """For the conditions of one study. It keeps the grids that were last asked for."""

    def __init__(self, base: Grid) -> None:
        self._base = base
        devices = sum(map(len, base.case.tables.values()))
        self._grids: LRUCache[GridChanges, Grid] = LRUCache(max(_UNPACKED_DEVICES // devices, 1))

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker is sent none of those grids."""
        return Unpacker, (self._base,)

    def grid(self, changes: GridChanges) -> Grid:
        if changes not in self._grids:
            grid = _with_fields(self._base, pickle.loads(zlib.decompress(changes.compressed)))
            vars(grid)["digest"] = changes.digest
            self._grids[changes] = grid
        return self._grids[changes]


@dataclass(frozen=True, eq=False, repr=False)
class PackedGrid:
    changes: GridChanges
    unpacker: Unpacker

    def unpacked(self) -> Grid:
        return self.unpacker.grid(self.changes)


def _changed_fields(changed: Grid | Source, base: Grid | Source) -> dict[str, Any]:
    changes: dict[str, Any] = {}
    for field in fields(base):
        value = getattr(changed, field.name)
        base_value = getattr(base, field.name)
        if value == base_value:
            continue
        if isinstance(value, Source):
            changes[field.name] = _changed_fields(value, base_value)
        elif isinstance(value, Case):
            tables = {model: _changed_rows(rows, base_value.rows(model)) for model, rows in value.tables.items()}
            changes[field.name] = tables, value.config
        else:
            changes[field.name] = value
    return changes


def _with_fields(base: Any, changes: dict[str, Any]) -> Any:
    values = {}
    for name, change in changes.items():
        base_value = getattr(base, name)
        if isinstance(base_value, Source):
            values[name] = _with_fields(base_value, change)
        elif isinstance(base_value, Case):
            tables, config = change
            values[name] = Case({model: _rows(rows, base_value.rows(model)) for model, rows in tables.items()}, config)
        else:
            values[name] = change
    return replace(base, **values)


def _changed_rows(rows: list[Row], base_rows: list[Row]) -> list[RowChange]:
    numbers = {row.get("idx"): number for number, row in enumerate(base_rows)}
    changes: list[RowChange] = []
    for row in rows:
        number = numbers.get(row.get("idx"))
        if number is None or row.keys() != base_rows[number].keys():
            changes.append((None, row))
        else:
            changes.append((number, {key: cell for key, cell in row.items() if cell != base_rows[number][key]}))
    return changes


def _rows(changes: list[RowChange], base_rows: list[Row]) -> list[Row]:
    """A row with no change is [grid]'s own. Whoever edits a case copies it first."""
    rows = []
    for number, cells in changes:
        if number is None:
            rows.append(cells)
        else:
            rows.append(base_rows[number] | cells if cells else base_rows[number])
    return rows
