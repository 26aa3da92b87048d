"""Made-up grids for the linear model. They have no ANDES case behind them, so they cost nothing to build."""

import numpy as np

from ufls_andes.designs.limits import Limits
from ufls_andes.model import topology
from ufls_andes.model.grid import Branch, Bus, Case, Grid, Load, Machine, Source
from ufls_andes.model.scenario import Scenario, resolve
from ufls_andes.model.study import Study
from ufls_andes.options.design import DesignOptions
from ufls_andes.options.grid import GridOptions
from ufls_andes.standards import presets

OWN_50_HZ = {"lower": [{"hz": 47.5}], "upper": [{"hz": 51.5}], "band_hz": [49.2, 50.8]}


def grid_of(buses, branches, loads, machines, nominal_hz=60.0):
    case = Case({}, {"System": {"freq": nominal_hz, "mva": 100.0}})
    return Grid(Source("made up", case), GridOptions(), case, *map(tuple, (buses, branches, loads, machines)))


def ring(seed=0, loads=6, machines=4, inertia_s=4.0, droop=0.15, beta=0.0, nominal_hz=60.0):
    """1,000 MW on a ring of load buses with chords, and machines of 1,400 MVA in all behind transformers."""
    rng = np.random.default_rng(seed)
    ends = [(i, (i + 1) % loads) for i in range(loads)] + [(i, (i + 30) % loads) for i in range(0, loads - 30, 3)]
    susceptance_pu = list(rng.uniform(20, 60, len(ends)))
    ends += [(loads + m, m * loads // machines) for m in range(machines)]
    susceptance_pu += [100 / machines] * machines
    zones = topology.zones(loads + machines, np.array(ends), np.array(susceptance_pu))
    gross_mw = 1000 * rng.dirichlet(np.full(loads, 5))
    der_mw = gross_mw * beta
    rating_pu, p_mw = 14 / machines, (1000 - der_mw.sum()) / machines
    return grid_of(
        (Bus(str(i), str(i), 230, "1", int(zone)) for i, zone in enumerate(zones)),
        (Branch(f"L{n}", str(i), str(j), susceptance_pu[n], 0, 0, False) for n, (i, j) in enumerate(ends)),
        (Load(f"PQ_{i}", f"PQ_{i}", str(i), gross_mw[i], der_mw[i]) for i in range(loads)),
        (
            Machine(f"G{m}", f"G{m}", str(loads + m), p_mw, 2 * h * rating_pu, rating_pu, rating_pu / droop, 1.5)
            for m, h in enumerate(inertia_s * rng.uniform(0.7, 1.3, machines))
        ),
        nominal_hz,
    )


def loss(grid, mw, bus="0"):
    return resolve(grid, Scenario(f"lose-{mw:g}", lose_mw={bus: mw}))


def limits_for(grid, **options):
    """Of the paper's schemes."""
    standard = presets.standard(None if grid.nominal_hz == 60 else OWN_50_HZ, grid.nominal_hz)
    programme = presets.programme(None, grid.nominal_hz)
    return Limits.of(Study("made up", grid, standard, programme, design=DesignOptions(**options)), for_paper=True)
