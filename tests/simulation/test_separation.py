"""Islands, and networks that are driven to the edge of having a solution, in both simulators."""

import numpy as np
import pytest

from ufls_andes.case import prepare
from ufls_andes.case.build import quiet
from ufls_andes.case.identities import identify
from ufls_andes.case.rows import add_rows
from ufls_andes.model.grid import Case, Source
from ufls_andes.model.response import Ending, resample
from ufls_andes.model.scenario import Scenario, resolve
from ufls_andes.model.scheme import Scheme
from ufls_andes.options.grid import GridOptions
from ufls_andes.options.simulation import SimulationOptions
from ufls_andes.simulation.andes_run import Simulation
from ufls_andes.simulation.compiled.simulator import CompiledSimulator
from ufls_andes.simulation.disturbance import add_disturbance
from ufls_andes.simulation.system import assemble, start
from ufls_andes.simulation.timing import DISTURBANCE_S
from ufls_andes.standards import presets

NONE = Scheme("none", ())
BOTH = pytest.mark.parametrize("in_andes", [False, True])
IMPEDANCE = {"p2p": 0, "p2i": 0, "p2z": 1, "q2q": 0, "q2i": 0, "q2z": 1}
POWER = {"p2p": 1, "p2i": 0, "p2z": 0, "q2q": 1, "q2i": 0, "q2z": 0}
MACHINE_PU = 0.05


def run(event, in_andes, scheme=NONE, until_s=2.0):
    standard = presets.standard(None, 60.0).model_copy(update={"duration_s": until_s})
    arguments = event, scheme, standard, SimulationOptions(horizon_s=until_s)
    return Simulation(*arguments).run() if in_andes else CompiledSimulator(event.grid).run(*arguments)


def chain(load_model, sections, section_pu, machine_mw=0.0, load_mw=100.0, tie="Line"):
    """A machine at bus 0 feeds a load along a chain of lines. At the load, a tie leads to a large grid. The machine
    is a fixed voltage behind a reactance, and so heavy that it hardly moves."""
    case = Case({}, {"System": {"freq": 60, "mva": 100}, "PQ": load_model})
    add_rows(case, "Bus", [{"idx": bus} for bus in (*range(sections + 1), "grid")])
    add_rows(case, "Line", [{"bus1": bus, "bus2": bus + 1, "r": 0, "x": section_pu} for bus in range(sections)])
    add_rows(case, tie, [{"idx": "tie", "bus1": sections, "bus2": "grid"} | ({"x": 1e-3} if tie == "Line" else {})])
    add_rows(case, "PV", [{"idx": "own", "bus": 0, "p0": machine_mw / 100}])
    add_rows(case, "Slack", [{"idx": "grid", "bus": "grid"}])
    machines = ((0, "own"), ("grid", "grid"))
    add_rows(case, "GENCLS", [{"idx": g, "bus": b, "gen": g, "M": 1e3, "xd1": MACHINE_PU} for b, g in machines])
    add_rows(case, "PQ", [{"idx": "load", "bus": sections, "p0": load_mw / 100, "q0": 0}])
    grid = prepare.solve(identify(Source("chain", case)), GridOptions(), flat_run=False)
    return resolve(grid, Scenario("cut", open=["tie"], island_bus=str(sections)))


@BOTH
@pytest.mark.parametrize("tie", ["Line", "Jumper"])
def test_an_island_that_imported_all_its_load_lands_on_the_voltage_divider(in_andes, tie):
    response = run(chain(IMPEDANCE, 4, 0.25, tie=tie), in_andes)
    assert response.ending is Ending.COMPLETE
    assert response.voltage_pu[1:, 0] == pytest.approx(1 / abs(1 + 1j * (1 + MACHINE_PU)), abs=1e-3)


@BOTH
def test_an_island_whose_angles_jump_by_radians_keeps_its_voltage(in_andes):
    """Its machine sent 140 MW over 0.7 pu, at 80 degrees. Afterwards it has only a light load, and sits at its own
    voltage, which is high."""
    response = run(chain(IMPEDANCE, 7, 0.1, machine_mw=140, load_mw=1), in_andes)
    angle_rad = np.arcsin(1.4 * 0.701)
    current_pu = (np.exp(1j * angle_rad) - 1) / 0.701j
    behind_reactance_pu = abs(np.exp(1j * angle_rad) + 1j * MACHINE_PU * current_pu)
    assert response.ending is Ending.COMPLETE
    assert response.voltage_pu[1:, 0] == pytest.approx(behind_reactance_pu, abs=2e-3)


@BOTH
@pytest.mark.parametrize(("share", "ending"), [(0.98, Ending.COMPLETE), (1.02, Ending.VOLTAGE_COLLAPSE)])
def test_constant_power_collapses_past_the_nose_of_the_curve_and_not_before(in_andes, share, ending):
    """A reactance X carries at most 1 / 2X. Under that the voltage is the upper root of V⁴ - V² + (P X)² = 0."""
    reactance_pu = 0.45 + MACHINE_PU
    response = run(chain(POWER, 3, 0.15, load_mw=100 * share / (2 * reactance_pu)), in_andes)
    assert response.ending is ending
    if ending.finished:
        assert response.voltage_pu[-1, 0] == pytest.approx(np.sqrt((1 + np.sqrt(1 - share**2)) / 2), abs=2e-3)
    else:
        assert "no solution" in response.detail


@pytest.mark.slow
def test_an_island_alone_agrees_with_plain_andes_on_the_whole_grid(ieee39):
    event = resolve(ieee39.grid, Scenario("west", area="1", lose_mw={"39": 300}))
    scheme = ieee39.programme.scheme(ieee39.grid)
    with quiet():
        system = assemble(ieee39.grid, scheme, SimulationOptions(), end_s=4)
        add_disturbance(system, event)
        meters = list(start(system, event.load_buses).meter.values())
        system.TDS.config.save_every = 1
        assert system.TDS.run(no_summary=True)
    times_s, plain_hz = system.dae.ts.t - DISTURBANCE_S, 60 * system.dae.ts.xy[:, meters]
    for in_andes in (False, True):
        response = run(event, in_andes, scheme, until_s=4)
        calm = (times_s > 0.3) & (np.abs(np.subtract.outer(times_s, response.breakers.time_s)).min(axis=1) > 0.1)
        assert resample(response.times_s, response.judged_hz, times_s[calm]) == pytest.approx(plain_hz[calm], abs=5e-3)
