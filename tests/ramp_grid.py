"""One machine with no governor behind a lossless line, as a Grid. Its frequency and voltage are known on paper.

With M = 10 s on 100 MVA, each MW that is lost moves frequency by 0.06 Hz/s.
"""

import math

from one_machine import INERTIA_S, METER_LAG_S

from ufls_andes.case import prepare
from ufls_andes.case.rows import add_rows
from ufls_andes.model.grid import Case, Source
from ufls_andes.model.scenario import Scenario, resolve
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.variant import AS_GIVEN
from ufls_andes.options.grid import GridOptions
from ufls_andes.options.simulation import SimulationOptions
from ufls_andes.simulation.andes_run import Simulation
from ufls_andes.simulation.compiled.simulator import CompiledSimulator
from ufls_andes.standards import presets

HZ_PER_S_PER_MW = 0.06
MACHINE_X_PU = 0.01
LINE_X_PU = 0.04
SIMULATORS = ("compiled", "andes")
NO_RELAYS = Scheme("none", ())


def grid_with(tables=None, **keys):
    """Load 'L' at bus 2 draws 100 MW and 50 Mvar, whatever its voltage."""
    case = Case({}, {"System": {"freq": 60, "mva": 100}})
    own = {
        "Bus": [{"idx": 1}, {"idx": 2}],
        "Line": [{"bus1": 1, "bus2": 2, "r": 0, "x": LINE_X_PU}],
        "Slack": [{"idx": "S", "bus": 1, "p0": 1}],
        "GENCLS": [{"idx": "G", "bus": 1, "gen": "S", "M": INERTIA_S, "D": 0, "xd1": MACHINE_X_PU}],
        "PQ": [{"idx": "L", "bus": 2, "p0": 1.0, "q0": 0.5}],
    }
    for model, rows in (*own.items(), *(tables or {}).items()):
        add_rows(case, model, rows)
    options = GridOptions.parse({"load_p": (1, 0, 0), "load_q": (1, 0, 0), **keys}, "grid")
    return prepare.solve(prepare.repair(Source("one machine", case), options), options, flat_run=False)


def run(simulator, grid, lost_mw, scheme=NO_RELAYS, until_s=3.0, variant=AS_GIVEN):
    standard = presets.standard(None, 60.0).model_copy(update={"duration_s": until_s})
    event = resolve(grid, Scenario("loss", lose_mw={"2": lost_mw}))
    options = SimulationOptions(horizon_s=until_s)
    if simulator == "compiled":
        return CompiledSimulator(grid).run(event, scheme, standard, options, variant)
    return Simulation(event, scheme, standard, options, variant=variant).run()


def crossed_s(hz, lost_mw):
    """When a meter reads this frequency."""
    return (60 - hz) / (HZ_PER_S_PER_MW * lost_mw) + METER_LAG_S


def load_volts_pu(source_pu, x_pu, p_pu, q_pu, b_pu):
    """At a load and a shunt behind a reactance."""
    divider = 1 - x_pu * b_pu
    source_pu /= divider
    x_pu /= divider
    half = source_pu**2 / 2 - q_pu * x_pu
    return math.sqrt(half + math.sqrt(half**2 - x_pu**2 * (p_pu**2 + q_pu**2)))


def machine_emf_pu(b_pu):
    """Behind its reactance, from the power flow with 1 pu at its terminals."""
    volts_pu = load_volts_pu(1.0, LINE_X_PU, 1.0, 0.5, b_pu)
    current_pu = complex(1.0, b_pu * volts_pu**2 - 0.5) / volts_pu
    return abs(volts_pu + 1j * (LINE_X_PU + MACHINE_X_PU) * current_pu)
