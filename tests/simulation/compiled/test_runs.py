"""Whole runs: all that an event or a scheme can hold, in both simulators."""

import re
from dataclasses import astuple, replace
from pathlib import Path

import numpy as np
import pytest

from cases import changed
from ufls_andes.case import prepare
from ufls_andes.formats.case import load_grid
from ufls_andes.formats.study import read_study
from ufls_andes.model.response import METER_SPIKE_S, Ending, resample
from ufls_andes.model.scenario import Scenario, resolve
from ufls_andes.model.scheme import Relay, Scheme
from ufls_andes.options.grid import GridOptions
from ufls_andes.options.simulation import SimulationOptions
from ufls_andes.simulation.andes_run import Simulation
from ufls_andes.simulation.compiled.simulator import CompiledSimulator
from ufls_andes.standards import presets
from ufls_andes.standards.verdict import judge

FAULTS = Path(__file__).parents[2] / "faults"
NONE, G3 = Scheme("none", ()), Scenario("g3", ["GENROU_3"])


def on_every_load(grid, *settings, **more):
    return Scheme("s", tuple(Relay(load.idx, *settings, **more) for load in grid.loads))


def lines(grid, *ends):
    return [branch.idx for branch in grid.branches if "-".join(sorted((branch.bus1, branch.bus2))) in ends]


def agreed(study, scenario, scheme=None, grid=None, until_s=4.0, **options):
    """The compiled response and its simulator, once it has been held against ANDES's."""
    grid = grid or study.grid
    scheme = study.programme.scheme(grid) if scheme is None else scheme
    standard = study.standard.model_copy(update={"duration_s": until_s})
    run = resolve(grid, scenario), scheme, standard, SimulationOptions(horizon_s=until_s, **options)
    simulator = CompiledSimulator(grid)
    ours, theirs = simulator.run(*run), Simulation(*run).run()
    assert (ours.ending, ours.flux_buses, ours.demand_mw) == (theirs.ending, theirs.flux_buses, theirs.demand_mw)
    assert ours.times_s[-1] == pytest.approx(theirs.times_s[-1], abs=0.05)
    assert judge(ours, study.standard).status == judge(theirs, study.standard).status
    own, other = (sorted(map(astuple, response.trips)) for response in (ours, theirs))
    assert [pytest.approx(trip, abs=5e-3) for trip in own] == other
    assert [pytest.approx(trip, abs=5e-3) for trip in ours.other_trips] == list(theirs.other_trips)
    if ours.ending.finished:
        switched_s = [0, *(t_s for t in ours.trips for t_s in (t.time_s, t.restored_s))]
        since_s = np.subtract.outer(theirs.times_s, switched_s + [t_s for t_s, _ in ours.other_trips])
        # The two may see a jump a millisecond apart.
        calm = (theirs.times_s >= METER_SPIKE_S) & ~(np.abs(since_s - 0.03) < 0.04).any(axis=1)
        for name, within in (("judged_hz", 2e-3), ("voltage_pu", 1e-3), ("volts_per_hz_pu", 1e-3)):
            error = resample(ours.times_s, getattr(ours, name), theirs.times_s) - getattr(theirs, name)
            assert np.abs(error[calm]).max() < within, name
    return ours, simulator


def test_a_lost_unit_with_a_slow_stage(small):
    response, _ = agreed(small, G3, until_s=60)
    assert {trip.stage for trip in response.trips} == {"1", "2", "5"}
    assert response.ending is Ending.COMPLETE and response.flux_buses


def test_an_island_and_then_the_whole_grid_again(small):
    scheme = on_every_load(small.grid, 59.8, 0.1, 0.1, 0.1)
    response, simulator = agreed(small, Scenario("x", open=lines(small.grid, "4-5", "7-8")), scheme, until_s=2)
    assert response.buses == ("6", "8") and len(response.trips) == 2
    # A run leaves nothing behind in its simulator.
    run = small.events[0], scheme, small.standard, small.simulation
    assert np.array_equal(simulator.run(*run).frequency_hz, CompiledSimulator(small.grid).run(*run).frequency_hz)


def test_a_lost_infeed_and_an_opened_line_with_zip_fload_and_damped_loads(small):
    first, second, third = (row["idx"] for row in small.grid.case.rows("PQ"))
    grid = changed(
        small.grid,
        ZIP=[{"pq": first, "kpp": 20, "kpi": 30, "kpz": 50, "kqp": 20, "kqi": 30, "kqz": 50}],
        FLoad=[{"pq": second, "ap": 1, "aq": 2, "bp": 2}],
        LDFR=[{"pq": third, "fpi": 2}],
    )
    scenario = Scenario("x", open=lines(grid, "8-9"), lose_mw={"7": 90})
    response, _ = agreed(small, scenario, on_every_load(grid, 59.6, 0.3, 0.1, 0.1), grid)
    assert len(response.trips) == 3 and response.judged_hz[-1].min() > response.judged_hz[20:].min() + 0.1


def test_a_voltage_block_and_restoration(small):
    blocked, *others = on_every_load(small.grid, 59.6, 0.5, 0.2, 0.1, block_pu=0.5).relays
    # The first load's bus stays under this once its line has opened.
    scheme = Scheme("s", (replace(blocked, block_pu=0.98), *others))
    scenario = Scenario("x", ["GENROU_3"], open=lines(small.grid, "4-5"))
    response, _ = agreed(small, scenario, scheme, until_s=6, restoration={"threshold_hz": 59.7, "delay_s": 0.5})
    assert np.isfinite([trip.restored_s for trip in response.trips]).any()
    assert {trip.load for trip in response.trips} == {relay.load for relay in others}


def test_a_switched_shunt(small):
    shunt = {"bus": 5, "Vn": 230, "gs": "[0]", "bs": "[0.05]", "ns": "[4]", "vref": 1.0, "dv": 0.04, "dt": 0.55}
    case = small.grid.case.copy()
    case.tables["ShuntSw"] = [shunt]
    event, grid = Scenario("x", open=lines(small.grid, "4-5")), replace(small.grid, case=case)
    with_it, _ = agreed(small, event, NONE, grid, until_s=2.5)
    run = resolve(small.grid, event), NONE, small.standard, small.simulation
    without = CompiledSimulator(small.grid).run(*run)
    gain_pu = with_it.voltage_pu[:, 0] - resample(without.times_s, without.voltage_pu[:, 0], with_it.times_s)
    assert (np.diff(gain_pu) > 0.003).sum() >= 2


@pytest.mark.slow
def test_der_that_is_shed_and_tripped_and_a_machine_that_is_tripped(small):
    der = {load.idx: beta for load, beta in zip(small.grid.loads, (0.3, 0.2, 0.1), strict=True)}
    protection = {
        "der_trip": {"threshold_hz": 59.6, "share": 0.5},
        "generator_trip": [{"machines": ["GENROU_3"], "under_hz": 59.5, "pickup_s": 0.5}],
    }
    options = GridOptions.parse(small.grid.options.model_dump(exclude_unset=True) | protection, "grid")
    grid = load_grid(small.grid.origin.case, None, options, der)
    response, _ = agreed(small, Scenario("x", lose_mw={"7": 70}), grid=grid, until_s=3)
    tripped = [name for _, name in response.other_trips]
    assert len(tripped) == 4 and tripped[-1] == "GENROU_3"
    assert all(trip.der_mw > 0 for trip in response.trips) and response.trips


@pytest.mark.slow
def test_a_plant_that_is_lost_and_one_that_its_relay_trips(small):
    grid = load_grid(FAULTS / "inverters" / "grid.raw", FAULTS / "inverters" / "inverter-trip.dyr")
    lost, _ = agreed(small, Scenario("plant", [grid.plants[0].idx]), grid=grid, until_s=2)
    assert lost.trips and not lost.other_trips
    tripped, _ = agreed(small, Scenario("east", ["GENROU_2"]), grid=grid, until_s=2)
    assert [name for _, name in tripped.other_trips] == [grid.plants[0].idx]


@pytest.mark.parametrize(
    ("ending", "bus"), [(Ending.FREQUENCY_COLLAPSE, None), (Ending.LOST_SYNCHRONISM, 3), (Ending.VOLTAGE_COLLAPSE, 5)]
)
def test_a_breakdown_is_named_alike(small, ending, bus):
    case, scenario = small.grid.case.copy(), Scenario("x", ["GENROU_3"], lose_mw={"7": 80})
    del case.tables["TGOV1"]
    if bus:
        # The lines to a machine or to a load open, and a weak one stays.
        strong = [row for row in case.rows("Line") if bus in (row["bus1"], row["bus2"])]
        scenario = Scenario("x", open=[row["idx"] for row in strong])
        case.tables["Line"].append(strong[0] | {"idx": "weak", "x": 2.0, "r": 0, "b": 0})
    case.config["PQ"].update(p2p=0, p2i=0, p2z=1)
    source = replace(small.grid.source, case=case)
    response, _ = agreed(small, scenario, NONE, prepare.solve(source, small.grid.options, flat_run=False), until_s=8)
    assert response.ending is ending


def verdicts(name, programme):
    """In the compiled simulator and in ANDES."""
    study = read_study(FAULTS / "verdicts" / f"{name}.toml")
    run = study.events[0], presets.programme(programme, 60.0).scheme(study.grid), study.standard, study.simulation
    return study, CompiledSimulator(study.grid), run, judge(Simulation(*run).run(), study.standard)


@pytest.mark.slow
def test_a_verdict_does_not_depend_on_the_horizon():
    study, simulator, run, in_andes = verdicts("drift20", "ercot")
    horizons = (SimulationOptions(horizon_s=horizon_s) for horizon_s in (2, 20, 60, 200))
    first, *others = (judge(simulator.run(*run[:3], options), study.standard) for options in horizons)
    assert all(other.status == first.status and other.reason == first.reason for other in others)
    for verdict in (first, in_andes):
        at_s = re.search(r"protection trips GENROU_2 at t = (.*) s", verdict.reason)[1]
        assert verdict.status == "fail" and float(at_s) == pytest.approx(35, abs=1)


@pytest.mark.slow
def test_a_running_timer_is_followed_and_a_longer_one_is_named():
    study, simulator, run, in_andes = verdicts("timer", "npcc")
    for verdict in (judge(simulator.run(*run), study.standard), in_andes):
        assert verdict.status == "fail" and "protection trips GENROU_1 at t = 60.7 s and 1 more" in verdict.reason
    case = study.grid.case.copy()
    for row in case.rows("FreqTrip"):
        row["pickup_s"] = 180
    grid = replace(study.grid, case=case)
    response = CompiledSimulator(grid).run(resolve(grid, G3), *run[1:])
    assert response.times_s[-1] == pytest.approx(60)
    assert "still timing, and would trip GENROU_1 at t = 180.7 s" in judge(response, study.standard).reason
