"""`motor_share`, and motors in whole runs."""

from dataclasses import replace

import numpy as np
import pytest
from motor_bench import Machine, cage
from scipy.optimize import brentq
from small_grids import STANDARD, condition, hz_at, load, run, said

from ufls_andes.case import start
from ufls_andes.errors import InputError
from ufls_andes.formats.case import load_grid
from ufls_andes.formats.conditions import read_conditions
from ufls_andes.formats.export import export
from ufls_andes.model.scenario import Scenario, resolve
from ufls_andes.model.scheme import Relay, Scheme
from ufls_andes.model.variant import AS_GIVEN, Variant
from ufls_andes.options.grid import GridOptions
from ufls_andes.options.simulation import Restoration, SimulationOptions
from ufls_andes.simulation.andes_run import Simulation
from ufls_andes.simulation.compiled.simulator import CompiledSimulator

TRIP = Scenario("unit", ["GENROU_3"])
SHORT = STANDARD.model_copy(update={"duration_s": 8.0})
OPTIONS = SimulationOptions(horizon_s=8.0)
ZIP = {"kpp": 100, "kpi": 0, "kpz": 0, "kqp": 100, "kqi": 0, "kqz": 0}


def nine_buses(small, der=None, **keys):
    add = small.grid.options.add | keys.pop("add", {})
    change = [*(change.model_dump() for change in small.grid.options.change), *keys.pop("change", [])]
    options = GridOptions.parse({"add": add, "change": change, "motor_share": 0.3} | keys, "grid")
    return load_grid("andes:wscc9/wscc9.xlsx", None, options, der)


@pytest.fixture(scope="module")
def grid(small):
    return nine_buses(small, der={small.grid.loads[0].idx: 0.2})


def ladder(grid, share=0.1):
    return Scheme("s", tuple(Relay(load.idx, hz, share, 0.2, 0.1) for load in grid.loads for hz in (59.5, 59.2, 58.9)))


def gap_hz(first, second):
    """Over the time that both ran, at the first's steps."""
    times_s = first.times_s[first.times_s <= second.times_s[-1]]
    theirs = np.transpose([np.interp(times_s, second.times_s, hz) for hz in second.frequency_hz.T])
    return np.abs(first.frequency_hz[: len(times_s)] - theirs).max()


def in_both(event, scheme, options=OPTIONS, variant=AS_GIVEN):
    compiled = CompiledSimulator(event.grid).run(event, scheme, SHORT, options, variant)
    simulation = Simulation(event, scheme, SHORT, options, variant=variant)
    in_andes = simulation.run()
    assert in_andes.ending is compiled.ending and in_andes.times_s[-1] >= 8 - 1e-6
    assert gap_hz(compiled, in_andes) < 0.002
    assert compiled.breakers.time_s == pytest.approx(in_andes.breakers.time_s, abs=0.01)
    return compiled


def test_motors_are_part_of_the_demand_and_leave_the_operating_point(small):
    grid = nine_buses(small)
    assert grid.gross_mw == pytest.approx(small.grid.gross_mw)
    assert grid.motor_mw == pytest.approx(0.3 * small.grid.gross_mw)
    assert [unit.p_mw for unit in grid.units] == pytest.approx([unit.p_mw for unit in small.grid.units])
    assert "In 3 loads, 30 % is assumed to be typical induction motors" in said(grid, "typical-motors")
    assert not said(grid, "initialisation")


def test_a_case_with_no_motors_has_none_of_their_equations(small, grid):
    assert not small.grid.motor_mw.any() and "LoadMotor" not in small.grid.case.tables
    plain, with_motors = (start.power_flow(each.case, "made") for each in (small.grid, grid))
    for system in (plain, with_motors):
        start.initialise(system)
    assert "LoadMotor" not in plain.models
    assert (with_motors.dae.n - plain.dae.n, with_motors.dae.m - plain.dae.m) == (3 * 3, 0)


def test_a_load_with_a_model_of_its_own_keeps_it_and_changes_reach_typical_motors(small):
    first, second, third = small.grid.load_index
    add = {"ZIP": [ZIP | {"pq": first}], "LoadMotor": [{"pq": second, "share": 0.5}]}
    grid = nine_buses(small, add=add, change=[{"model": "LoadMotor", "set": {"H": 2}}])
    assert grid.motor_mw / grid.gross_mw == pytest.approx([0, 0.5, 0.3])
    assert [row["H"] for row in grid.case.rows("LoadMotor")] == [2, 2]
    assert f"Loads {first}, {second} keep their own models" in said(grid, "typical-motors")


def test_a_negative_load_gets_no_motors_and_a_share_that_reaches_no_load_is_named():
    add = {"PQ": [{"idx": "infeed", "bus": 3, "p0": -0.5, "Vn": 230}], "ZIP": [ZIP | {"pq": "PQ_1"}]}
    grid = load("battery", "ref.dyr", motor_share=0.3, add=add)
    assert "LoadMotor" not in grid.case.tables
    assert "motor_share does nothing" in said(grid, "typical-motors")


@pytest.mark.parametrize(
    ("motors", "words"),
    [
        ([{"H": 0}], "H must be above 0"),
        ([{"r1": 0}], "xm and r1 must be above 0"),
        ([{"share": 30}], "share must lie between 0 and 1"),
        ([{"share": 0.6}, {"share": 0.6}], "motors of loads PQ_1 sum to more than 1"),
        ([{"A": 0, "C0": 0}], "torque must be above 0"),
        ([{"loading": 4}], r"LoadMotor_1 \(4 pu at 1.00 pu voltage\) would stall"),
    ],
)
def test_senseless_motors_are_refused_with_the_cause(motors, words):
    with pytest.raises(InputError, match=words):
        load("battery", "ref.dyr", add={"LoadMotor": [motor | {"pq": "PQ_1"} for motor in motors]})


def test_motors_follow_a_condition_which_may_restate_their_share(grid, small):
    light = condition(grid, load_scale=0.6)
    assert light.gross_mw == pytest.approx(0.6 * grid.gross_mw)
    assert light.motor_mw == pytest.approx(0.6 * grid.motor_mw)
    for base, share in ((small.grid, 0.5), (grid, 0.0)):
        (recipe,) = read_conditions([{"motor_share": share}], base)
        assert condition(base, keys=recipe.keys).motor_mw == pytest.approx(share * grid.gross_mw)


@pytest.mark.slow
def test_motors_are_shed_with_their_load_and_what_is_left_relieves_the_grid():
    """100 MW are lost, and 60 shed with 12 of DER. For 1 pu of frequency the governor gives 20,000 MW."""
    grid = load("three-bus", "plain.dyr", motor_share=0.5)
    response = run(grid, 100, scheme=Scheme("one", (Relay("PQ_1", 59.8, 0.06, 0.2, 0.1),)))
    typical = Machine(0.03 + 0.08j, 1.72, cage(0.03, 0.08), lambda speed: 0.4 + 0.6 * speed**2, 0.75)
    first_pu, last_pu = response.voltage_pu[[0, -1], 0]

    def surplus_mw(frequency):
        return 20_000 * (1 - frequency) - 52 - 470 * typical.change(first_pu, frequency, last_pu).real

    assert response.breakers.gross_mw.sum() == pytest.approx(60)
    assert hz_at(response, 59) == pytest.approx(60 * brentq(surplus_mw, 0.99, 1), abs=2e-4)


@pytest.mark.slow
def test_the_simulators_agree_as_motors_and_der_are_shed_and_restored(grid):
    options = OPTIONS.model_copy(update={"restoration": Restoration(threshold_hz=59.55, delay_s=1.0)})
    breakers = in_both(resolve(grid, TRIP), ladder(grid, 0.2), options).breakers
    assert np.isfinite(breakers.restored_s).any()
    assert breakers.gross_mw[:3].sum() == pytest.approx(0.2 * 315)
    assert breakers.der_mw[:3].sum() == pytest.approx(0.2 * 25)


@pytest.mark.slow
def test_the_simulators_agree_on_an_island(grid):
    ties = [
        branch.idx for branch in grid.branches if {branch.bus1, branch.bus2} in ({"5", "7"}, {"7", "8"}, {"8", "9"})
    ]
    event = resolve(grid, Scenario("cut", open=[ties[0], ties[-1]], island_bus="1"))
    assert not event.has_load.all()
    assert len(in_both(event, ladder(grid)).breakers.time_s)


@pytest.mark.slow
def test_data_errors_are_those_of_the_keys_and_so_act_on_the_static_rest(small):
    given = nine_buses(small)
    varied = in_both(resolve(given, TRIP), ladder(given), variant=Variant(0, 0, 0, 0, 0.8, 0.9, -0.3, 1.5))
    changed = nine_buses(small, governor_scale=0.8, inertia_scale=0.9, load_p=(0.3, 0.7, 0), load_damping=1.5)
    truth = CompiledSimulator(changed).run(resolve(changed, TRIP), ladder(changed), SHORT, OPTIONS)
    assert gap_hz(varied, truth) < 1e-4


@pytest.mark.slow
def test_the_linear_model_predicts_what_more_shedding_of_motors_does(small):
    grid = nine_buses(small, motor_share=0.8)
    event = resolve(grid, Scenario("infeed", lose_mw={"4": 30}))
    less, more = (
        Scheme("s", tuple(Relay(idx, 59.7, part, 0.2, 0.1) for idx in grid.load_index)) for part in (0.03, 0.06)
    )
    simulation = Simulation(event, less, SHORT, OPTIONS)
    first = simulation.run()
    predicted = simulation.predictor(first).replay(more)
    truth = CompiledSimulator(grid).run(event, more, SHORT, OPTIONS)
    for time_s in (3, 7.5):
        gain_hz = hz_at(truth, time_s) - hz_at(first, time_s)
        assert gain_hz > 0.05
        assert hz_at(predicted, time_s) - hz_at(first, time_s) == pytest.approx(gain_hz, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["json", "xlsx"])
def test_an_exported_case_keeps_its_motors_and_gets_no_more(small, grid, tmp_path, suffix):
    export(replace(small, grid=grid), ladder(grid), tmp_path / f"case.{suffix}")
    again = load_grid(tmp_path / f"case.{suffix}", None, GridOptions(motor_share=0.5))
    assert again.motor_mw == pytest.approx(grid.motor_mw)
    first, second = (CompiledSimulator(g).run(resolve(g, TRIP), ladder(g), SHORT, OPTIONS) for g in (grid, again))
    assert gap_hz(first, second) < 1e-6
