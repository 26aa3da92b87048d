"""Operating points: as a user states them, and solved."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from ufls_andes.model.grid import Grid
from ufls_andes.model.packed_grid import PackedGrid

BASE = "base"
"""The name of the one condition of a study that lists none."""


@dataclass(frozen=True, repr=False)
class Recipe:
    """How a condition differs from [grid]."""

    name: str
    weight: float = 1.0
    keys: Mapping[str, Any] = field(default_factory=dict)
    """The [grid] keys that it restates."""
    load_scale: float = 1.0
    der_scale: float = 1.0
    off: tuple[str, ...] = ()
    demand_mw: Mapping[str, float] = field(default_factory=dict)
    der_mw: Mapping[str, float] = field(default_factory=dict)
    unit_mw: Mapping[str, float] = field(default_factory=dict)
    time: datetime | None = None
    """Only those of a series have one."""

    @property
    def moves_dispatch(self) -> bool:
        return bool(self.load_scale != 1 or self.der_scale != 1 or self.off or self.demand_mw or self.unit_mw)


@dataclass(frozen=True, eq=False)
class Condition:
    """One operating point. Its `grid.case` reproduces it, and has the same loads as the study's [grid]."""

    name: str
    weight: float
    """Its share of the time, relative to the others."""
    kept: Grid | PackedGrid
    time: datetime | None = None

    @property
    def grid(self) -> Grid:
        """It need not be the same object each time. Keep it for no longer than it is used."""
        return self.kept.unpacked() if isinstance(self.kept, PackedGrid) else self.kept
