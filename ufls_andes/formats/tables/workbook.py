"""The Excel workbook: MW armed by stage and area, and each scheme's settings."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ufls_andes.formats.tables.table import write_xlsx
from ufls_andes.model.grid import Grid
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
        sheets[scheme.name + " " * (scheme.name in sheets)] = scheme.to_frame(grid)
    write_xlsx(sheets, path)


def _armed(scheme: Scheme, grid: Grid) -> Iterator[tuple[Any, ...]]:
    """Each stage, then all stages, in each area and then in all. Percentages are of that area's own load."""
    load_area = np.array([grid.buses[grid.bus_index[load.bus]].area for load in grid.loads])
    areas = sorted(set(load_area.tolist()), key=lambda name: (len(name), name))
    places = [(area, load_area == area) for area in areas if len(areas) > 1] + [(ALL, np.full(len(load_area), True))]
    stages = defaultdict(list)
    for number, relay in enumerate(scheme.relays):
        stages[relay.stage].append(number)
    groups = [*sorted(stages.items(), key=lambda pair: (len(pair[0]), pair[0])), (ALL, range(len(scheme.relays)))]
    load, gross_mw, der_mw = scheme.load_numbers(grid), scheme.gross_mw(grid), scheme.der_mw(grid)
    columns = [scheme.column(name) for name in ("threshold_hz", "pickup_s", "breaker_s")]
    for stage, numbers in groups:
        members = np.array(numbers, dtype=int)
        for area, inside in places:
            here = members[inside[load[members]]]
            settings = [float(values[0]) if len(values := np.unique(c[here])) == 1 else None for c in columns]
            gross, der = gross_mw[here].sum(), der_mw[here].sum()
            demand, net_demand = grid.gross_mw[inside].sum(), (grid.gross_mw - grid.der_mw)[inside].sum()
            net_percent = 100 * (gross - der) / net_demand if net_demand > 0 else np.nan
            figures = np.round([gross, der, gross - der, 100 * gross / demand, net_percent], 3).tolist()
            yield scheme.name, stage, area, *settings, len(set(load[here])), *figures
