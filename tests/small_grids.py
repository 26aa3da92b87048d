"""The made-up grids of tests/faults: loaded with a study's keys, put into conditions, and run."""

from pathlib import Path

import numpy as np

from ufls_andes.errors import InputError
from ufls_andes.formats.case import load_grid
from ufls_andes.formats.conditions import grids_of
from ufls_andes.model.condition import Recipe
from ufls_andes.model.scenario import Scenario, resolve
from ufls_andes.model.scheme import Scheme
from ufls_andes.options.grid import GridOptions
from ufls_andes.options.simulation import SimulationOptions
from ufls_andes.simulation.andes_run import Simulation
from ufls_andes.simulation.compiled.simulator import CompiledSimulator
from ufls_andes.standards import presets

FAULTS = Path(__file__).parent / "faults"
STANDARD = presets.standard(None, 60.0)
NO_RELAYS = Scheme("none", ())


def load(folder, dyr, raw="grid.raw", der=None, **keys):
    """With loads of constant power. `raw` and `dyr` are files of the folder, or paths."""
    options = GridOptions.parse({"load_p": (1, 0, 0)} | keys, "grid")
    return load_grid(FAULTS / folder / raw, dyr and FAULTS / folder / dyr, options, der)


def edited(tmp_path, name, *replacements):
    """A copy of a file of tests/faults, with each (old, new) put in."""
    text = (FAULTS / name).read_text()
    for old, new in replacements:
        assert old in text, old
        text = text.replace(old, new)
    (tmp_path / Path(name).name).write_text(text)
    return tmp_path / Path(name).name


def condition(grid, **fields):
    solved = next(grids_of(grid, [Recipe("condition", **fields)]))
    if isinstance(solved, str):
        raise InputError(solved)
    return solved


def said(grid, code):
    return " ".join(finding.message for finding in grid.findings if finding.code == code)


def outputs_mw(grid):
    return {unit.idx: unit.p_mw for unit in grid.units}


def run(grid, lost_mw, bus="3", scheme=NO_RELAYS):
    event = resolve(grid, Scenario("loss", lose_mw={bus: lost_mw}))
    return CompiledSimulator(grid).run(event, scheme, STANDARD, SimulationOptions())


def hz_at(response, time_s):
    return float(np.interp(time_s, response.times_s, response.judged_hz[:, 0]))


def run_in_both(grid, lost_mw, until_s, scheme=NO_RELAYS):
    """The compiled run, once it has agreed with ANDES's up to this time."""
    event = resolve(grid, Scenario("loss", lose_mw={"3": lost_mw}))
    short = STANDARD.model_copy(update={"duration_s": until_s})
    simulation = Simulation(event, scheme, short, SimulationOptions(horizon_s=until_s))
    simulation.watch.following = type(simulation.watch.following)(short, until_s)
    in_andes = simulation.run()
    compiled = run(grid, lost_mw, scheme=scheme)
    assert in_andes.times_s[-1] >= until_s - 0.2
    for time_s in np.linspace(0.2, 0.95, 4) * until_s:
        assert abs(hz_at(compiled, time_s) - hz_at(in_andes, time_s)) < 0.002, time_s
    return compiled
