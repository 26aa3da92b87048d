"""The Excel workbook: MW armed by stage and area, and each scheme's settings."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ufls_andes.formats.tables.table import write_xlsx
from ufls_andes.model.grid import Array, Grid
from ufls_andes.model.scheme import Scheme

ARMED_COLUMNS = (
    *("scheme", "stage", "area", "threshold_hz", "pickup_s", "breaker_s", "loads"),
    *("gross_mw", "der_mw", "net_mw", "gross_percent", "net_percent"),
)
ALL = "all"


def write_workbook(schemes: Iterable[Scheme], grid: Grid, path: str | Path) -> None:
    import pandas as pd

    schemes = list(schemes)
    armed = pd.DataFrame([row for scheme in schemes for row in _armed(scheme, grid)], columns=ARMED_COLUMNS)
    sheets = {"MW armed": armed}
    for scheme in schemes:
        # A scheme may bear the first sheet's name.
        name = f"{scheme.name} " if scheme.name in sheets else scheme.name
        sheets[name] = scheme.to_frame(grid)
    write_xlsx(sheets, path)


def _armed(scheme: Scheme, grid: Grid) -> Iterator[tuple[Any, ...]]:
    """Each stage, then all stages, in each area and then in all. Percentages are of that area's own load."""
    load_area = np.array([grid.buses[grid.bus_index[load.bus]].area for load in grid.loads])
    areas = sorted(set(load_area.tolist()), key=_in_counting_order)
    places = [(area, load_area == area) for area in areas if len(areas) > 1]
    places.append((ALL, np.full(len(grid.loads), True)))
    relay_stage = np.array([relay.stage for relay in scheme.relays], dtype=str)
    stages = [(stage, relay_stage == stage) for stage in sorted(set(relay_stage.tolist()), key=_in_counting_order)]
    stages.append((ALL, np.full(len(scheme.relays), True)))

    relay_load = scheme.load_numbers(grid)
    relay_gross_mw = scheme.gross_mw(grid)
    relay_der_mw = scheme.der_mw(grid)
    relay_settings = [scheme.column(name) for name in ("threshold_hz", "pickup_s", "breaker_s")]
    for stage, in_stage in stages:
        for area, in_area in places:
            relays = in_stage & in_area[relay_load]
            settings = [_shared_value(values[relays]) for values in relay_settings]
            gross_mw = relay_gross_mw[relays].sum()
            der_mw = relay_der_mw[relays].sum()
            net_mw = gross_mw - der_mw
            demand_mw = grid.gross_mw[in_area].sum()
            net_load_mw = demand_mw - grid.der_mw[in_area].sum()
            net_percent = 100 * net_mw / net_load_mw if net_load_mw > 0 else np.nan
            figures = np.round([gross_mw, der_mw, net_mw, 100 * gross_mw / demand_mw, net_percent], 3).tolist()
            yield scheme.name, stage, area, *settings, len(set(relay_load[relays])), *figures


def _in_counting_order(name: str) -> tuple[int, str]:
    """So that 10 comes after 9."""
    return len(name), name


def _shared_value(values: Array) -> float | None:
    return float(values[0]) if len(np.unique(values)) == 1 else None
