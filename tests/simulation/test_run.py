"""Whole runs on the 9-bus and 39-bus systems: what is measured, and how a run that goes wrong is named."""

import numpy as np
import pytest

from cases import changed
from ufls_andes.errors import InputError
from ufls_andes.model.response import Ending
from ufls_andes.model.scenario import Scenario, resolve
from ufls_andes.model.scheme import Relay, Scheme
from ufls_andes.options.simulation import SimulationOptions
from ufls_andes.simulation.andes_run import Simulation
from ufls_andes.standards.verdict import judge

NONE = Scheme("none", ())
G3 = Scenario("g3", ["GENROU_3"])


def simulate(study, scenario, scheme=None, grid=None, all_buses=False, until_s=None, **options):
    grid = grid or study.grid
    scheme = study.programme.scheme(grid) if scheme is None else scheme
    standard = study.standard.model_copy(update={"duration_s": until_s or 60})
    options = {"horizon_s": until_s or 60} | options
    run = Simulation(resolve(grid, scenario), scheme, standard, SimulationOptions(**options), all_buses)
    response = run.run()
    return run, response, judge(response, study.standard)


@pytest.mark.slow
def test_a_short_horizon_takes_its_figures_there_and_runs_on_to_a_verdict(small):
    run, response, verdict = simulate(small, G3, horizon_s=5)
    assert (response.ending, verdict.status) == (Ending.COMPLETE, "pass")
    # The anti-stall timer is running while the frequency is steady, so the run must not stop before it acts.
    assert {trip.stage for trip in response.trips} == {"1", "2", "5"}
    assert response.metrics(5).tls_percent == pytest.approx(14)
    assert response.metrics(60).tls_percent == pytest.approx(16.5)
    # The meters agree with the surviving rotors, and not with the tripped one, which ANDES freezes.
    speeds_hz = 60 * run.system.GENROU.omega.v
    assert response.judged_hz[-1] == pytest.approx(speeds_hz[0], abs=2e-3)
    assert speeds_hz[2] == pytest.approx(60, abs=0.01)


def test_the_final_frequency_is_what_the_droop_gives(small):
    power = {"p2p": 1, "p2i": 0, "p2z": 0}
    run, response, _ = simulate(small, Scenario("x", lose_mw={"4": 20}), NONE, changed(small.grid, power))
    assert response.ending is Ending.COMPLETE and response.times_s[-1] == pytest.approx(60)
    gain_mw_per_hz = (500 + 250 + 100) / 0.15 / 60
    line = run.system.Line
    more_losses_mw = 100 * (line.a1.e + line.a2.e).sum() - sum(b.p1_mw + b.p2_mw for b in small.grid.branches)
    expected_hz = -(20 + more_losses_mw) / gain_mw_per_hz
    assert response.metrics(60).steady_state_deviation_hz == pytest.approx(expected_hz, abs=1e-3)


def test_watching_more_buses_does_not_change_the_grid(small):
    # An FLoad takes whatever meter it finds at its bus.
    grid = changed(small.grid, FLoad=[{"pq": small.grid.case.rows("PQ")[0]["idx"], "ap": 1, "aq": 2, "bp": 2}])
    run, few, _ = simulate(small, G3, grid=grid, until_s=2)
    _, every, _ = simulate(small, G3, grid=grid, until_s=2, all_buses=True)
    assert run.system.BusFreq.get("Tw", run.system.FLoad.busfreq.v[0]) == 0.1
    assert every.judged_hz == pytest.approx(few.judged_hz, abs=1e-5)


def test_a_slipped_pole_fails(small):
    grid = changed(small.grid, Fault=[{"bus": 7, "tf": 0.5, "tc": 0.95, "xf": 0.01}])
    _, response, verdict = simulate(small, Scenario("x", lose_mw={"4": 5}), grid=grid)
    assert (response.ending, verdict.status) == (Ending.LOST_SYNCHRONISM, "fail")
    assert "GENROU_2" in verdict.reason and response.metrics(60) is None


def test_collapsed_voltage_fails_though_andes_converges(small):
    impedance = {"p2p": 0, "p2i": 0, "p2z": 1}
    grid = changed(small.grid, impedance, Fault=[{"bus": 5, "tf": 0.5, "tc": 50, "xf": 0.06}])
    _, response, verdict = simulate(small, Scenario("x", lose_mw={"4": 5}), grid=grid)
    assert (response.ending, verdict.status) == (Ending.VOLTAGE_COLLAPSE, "fail")
    assert "bus 5 under 0.5 pu" in verdict.reason and response.times_s[-1] == pytest.approx(1.4, abs=0.05)


def test_a_network_that_has_no_solution_has_collapsed(small):
    power = {"p2p": 1, "p2i": 0, "p2z": 0, "q2q": 1, "q2i": 0, "q2z": 0}
    grid = changed(small.grid, power, Fault=[{"bus": 5, "tf": 0.15, "tc": 50, "xf": 0.001}])
    _, response, verdict = simulate(small, G3, grid=grid)
    assert (response.ending, verdict.status) == (Ending.VOLTAGE_COLLAPSE, "fail")
    assert "no solution after t = 0.05 s" in verdict.reason and response.metrics(60) is None


def test_a_time_out_is_inconclusive(small):
    _, response, verdict = simulate(small, G3, time_limit_s=1e-6)
    assert (response.ending, verdict.status, response.metrics(60)) == (Ending.TIME_OUT, "inconclusive", None)


def test_generator_protection_acts_and_is_named(small):
    guards = [{"bus": n, "syn": f"GENROU_{n}", "under_hz": 59.6, "pickup_s": 0.1} for n in (1, 2)]
    grid = changed(small.grid, FreqTrip=guards[1:])
    _, response, verdict = simulate(small, G3, NONE, grid, until_s=10)
    assert [name for _, name in response.other_trips] == ["GENROU_2"]
    assert verdict.status == "fail" and "protection trips GENROU_2" in verdict.reason
    _, response, verdict = simulate(small, G3, NONE, changed(small.grid, FreqTrip=guards))
    assert verdict.status == "fail" and not response.ending.finished


def test_load_that_is_restored_and_shed_again_counts_once(small):
    scheme = Scheme("s", tuple(Relay(load.idx, 59.5, 0.27, 0.2, 0.1) for load in small.grid.loads))
    _, response, _ = simulate(small, G3, scheme, until_s=15, restoration={"threshold_hz": 59.8, "delay_s": 1})
    assert len(response.trips) >= 6
    assert response.metrics(15).tls_percent == pytest.approx(27)


@pytest.mark.parametrize(
    ("keys", "said"),
    [({"threshold_hz": 49.9}, "within 5 %"), ({"threshold_hz": 59.4}, "above the 59.5"), ({"loads": ["x"]}, "load")],
)
def test_senseless_restoration_is_refused(small, keys, said):
    with pytest.raises(InputError, match=said):
        simulate(small, G3, restoration={"threshold_hz": 59.9, "delay_s": 5} | keys)


@pytest.mark.slow
def test_an_island_is_judged_alone(ieee39):
    _, response, verdict = simulate(ieee39, Scenario("west", area="1"), horizon_s=2)
    inside = {bus.idx for bus in ieee39.grid.buses if bus.area == "1"}
    loads = [load for load in ieee39.grid.loads if load.bus in inside]
    assert verdict.status == "pass"
    assert set(response.buses) | set(response.flux_buses) <= inside
    assert response.demand_mw == pytest.approx(sum(load.gross_mw for load in loads))
    assert {trip.load for trip in response.trips} == {load.idx for load in loads}
    assert np.ptp(response.judged_hz[-1]) < 1e-3


def test_volts_per_hertz_is_watched_on_both_sides_of_each_step_up(small):
    run, response, _ = simulate(small, G3, until_s=3)
    assert set(response.flux_buses) == {"1", "4", "2", "7"}
    expected = run.system.Bus.get("v", 7) / run.system.GENROU.get("omega", "GENROU_2")
    assert response.volts_per_hz_pu[-1, response.flux_buses.index("7")] == pytest.approx(expected)
