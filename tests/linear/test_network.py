from dataclasses import replace

import numpy as np
import pytest
from made_up import grid_of, loss, ring

from ufls_andes.linear.network import paper_predictor
from ufls_andes.model.grid import Branch, Bus, Load, Machine
from ufls_andes.model.scenario import Scenario, resolve
from ufls_andes.model.scheme import Relay, Scheme


def line_of(*machines, der_mw=0.0, nominal_hz=60.0):
    """Buses 1, 2 and 3 in a row, with 100 MW of load in the middle."""
    buses = [Bus(str(i), str(i), 230, "1", i - 1) for i in (1, 2, 3)]
    branches = [Branch("a", "1", "2", 10.0, 0, 0, False), Branch("b", "2", "3", 30.0, 0, 0, False)]
    return grid_of(buses, branches, [Load("load", "load", "2", 100, der_mw)], machines, nominal_hz)


def reheat():
    """Anderson and Mirheydar's machine: R 0.05, H 4, Km 0.95, FH 0.3, TR 8, D 1. The share FH of its turbine acts
    at once, which is the same as damping."""
    gain_pu = 0.95 / 0.05
    return Machine("g", "g", "1", 100, 8, 1 + 0.3 * gain_pu, 0.7 * gain_pu, 8)


@pytest.mark.parametrize(
    ("mw", "nadir_hz", "final_hz"), [(10, 59.3501, 59.7), (20, 58.7002, 59.4), (30, 58.0503, 59.1)]
)
def test_the_published_closed_form(mw, nadir_hz, final_hz):
    event = loss(line_of(reheat()), mw, "2")
    fine = paper_predictor(event, 4, step_s=0.002)
    assert fine.free_hz.min() == pytest.approx(nadir_hz, abs=1e-4)
    assert fine.times_s[fine.free_hz[:, 0].argmin()] == pytest.approx(2.3688, abs=0.003)
    usual = paper_predictor(event, 60)
    assert usual.free_hz.min() == pytest.approx(nadir_hz, abs=1e-3)
    assert usual.free_hz[-1] == pytest.approx(final_hz, abs=1e-4)


def test_deviations_scale_with_the_nominal_frequency():
    assert paper_predictor(loss(line_of(reheat(), nominal_hz=50), 20, "2"), 60).free_hz[-1] == pytest.approx(49.5)


def test_a_tripped_machine_takes_its_inertia_and_governor_with_it():
    other = Machine("other", "other", "3", 20, 50, 9, 99, 1)
    tripped = resolve(line_of(reheat(), other), Scenario("trip", trip=["other"]))
    assert paper_predictor(tripped, 20).free_hz.min() == pytest.approx(58.7002, abs=1e-3)


def test_two_machines_swing_at_their_natural_frequency_and_a_load_bus_divides_it():
    grid = line_of(Machine("a", "a", "1", 50, 8, 0, 0.0, 1), Machine("b", "b", "3", 50, 12, 0, 0, 1))
    model = paper_predictor(loss(grid, 10, "1"), 2, step_s=0.001)
    hz = dict(zip(model.layout.buses, model.free_hz.T, strict=True))
    # The lines in series are 7.5 pu.
    rad_s = np.sqrt(2 * np.pi * 60 * 7.5 * (1 / 8 + 1 / 12))
    assert hz["1"] - hz["3"] == pytest.approx(-60 * 0.1 / 8 / rad_s * np.sin(rad_s * model.times_s), abs=2e-4)
    assert (8 * hz["1"] + 12 * hz["3"]) / 20 == pytest.approx(60 - 60 * 0.1 / 20 * model.times_s, abs=1e-5)
    assert hz["2"] == pytest.approx(0.25 * hz["1"] + 0.75 * hz["3"], abs=1e-5)


@pytest.mark.parametrize("beta", [0.0, 0.4, 1.2])
def test_shedding_relieves_only_the_net_load(beta):
    model = paper_predictor(loss(line_of(reheat(), der_mw=100 * beta), 20, "2"), 60)
    metrics = model.replay(Scheme("one", (Relay("load", 59.5, 0.1, 0.3, 0.1),))).metrics(60)
    assert metrics.tls_percent == pytest.approx(10)
    assert metrics.steady_state_deviation_hz == pytest.approx(-60 * (0.2 - 0.1 * (1 - beta)) / 20, abs=1e-4)


def test_an_island_loses_its_import_and_feels_only_its_own_machines():
    grid = line_of(reheat(), Machine("far", "far", "3", 20, 50, 9, 99, 1))
    grid = replace(grid, branches=(grid.branches[0], replace(grid.branches[1], p1_mw=-20, p2_mw=20)))
    model = paper_predictor(resolve(grid, Scenario("split", open=["b"])), 20)
    assert model.layout.buses == ("2", "1")
    assert model.free_hz.min() == pytest.approx(58.7002, abs=1e-3)


def test_zones_agree_with_the_exact_model():
    grid = ring(loads=120, machines=12)
    exact = replace(grid, buses=tuple(replace(bus, zone=i) for i, bus in enumerate(grid.buses)))
    scheme = Scheme("even", tuple(Relay(load.idx, 59.5, 0.15, 0.3, 0.1) for load in grid.loads))
    zoned, true = (paper_predictor(loss(g, 200), 20).replay(scheme) for g in (grid, exact))
    assert len({bus.cluster for bus in grid.buses}) <= 20
    assert np.abs(zoned.frequency_hz - true.frequency_hz).mean() < 0.01


def test_governor_gains_are_on_the_system_base(small):
    assert [m.gain_pu for m in small.grid.machines] == pytest.approx([5 / 0.15, 2.5 / 0.15, 1 / 0.15], rel=1e-4)
