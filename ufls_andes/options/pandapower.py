"""The [pandapower] table."""

from pathlib import Path
from typing import Literal

from ufls_andes.options.base import Options, Positive


class PandapowerOptions(Options):
    dynamics: Path | None = None
    """A table of dynamic data, one row a unit. What it leaves out takes typical values."""
    plants: tuple[int | str, ...] = ()
    """Static generators, by index, name or type, that are plants of their own and do not trip with a load."""
    plants_above_mw: Positive | None = None
    """So is every static generator that produces more than this."""
    ext_grid: Literal["machine", "import"] = "machine"
    """An external grid is a finite machine, or a constant import that a scenario can lose."""
