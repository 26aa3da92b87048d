"""Governors at their limits, against a direct integration and against ANDES."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import ufls_andes as ufls
from ufls_andes.linear.headroom import Headroom, coarse_times_s
from ufls_andes.model.response import resample
from ufls_andes.simulation.andes_run import Simulation

TIMES_S = coarse_times_s(60.0)
INERTIA_S, DAMPING, LAG_S, GAINS, LIMITS_HZ = 10.0, 1.0, 2.0, np.array([4.0, 6.0]), np.array([59.3, 59.6])


def machine_hz(loss_pu, limits_hz=(0.0, 0.0), ignored_hz=0.0):
    """One machine with two governors whose valves stop at their limits."""

    def rates(_, state):
        valves = GAINS * (60 - ignored_hz - np.maximum(state[0], limits_hz)) / 60
        return 60 * (state[1] - loss_pu - DAMPING * (state[0] / 60 - 1)) / INERTIA_S, (valves.sum() - state[1]) / LAG_S

    return solve_ivp(rates, (0, 60), [60.0, 0.0], t_eval=TIMES_S, rtol=1e-9, atol=1e-9, max_step=0.1).y[0]


@pytest.fixture(scope="module")
def headroom():
    return Headroom(TIMES_S, LIMITS_HZ, GAINS / GAINS.sum(), machine_hz(0.0, ignored_hz=1.0) - 60)


@pytest.mark.parametrize("loss_pu", [0.03, 0.08, 0.11])
def test_the_linear_model_with_headroom_follows_a_saturating_machine(headroom, loss_pu):
    free_hz, true_hz = machine_hz(loss_pu), machine_hz(loss_pu, LIMITS_HZ)
    assert np.abs(free_hz + headroom.effect_on(free_hz) - true_hz).max() < 0.005
    assert np.abs(true_hz - headroom.effect_in(true_hz) - free_hz).max() < 0.005
    assert (np.abs(free_hz - true_hz).max() > 0.05) == (loss_pu > 0.05)


@pytest.mark.slow
def test_the_prediction_follows_andes_into_capped_governors(small):
    keys = small.grid.options.model_dump(exclude_unset=True) | {"headroom": 0.15}
    grid = ufls.load("andes:wscc9/wscc9.xlsx", **keys)
    event = replace(small, grid=grid).events[0]

    def run(share):
        relays = tuple(ufls.Relay(load.idx, 59.5, share, 0.3, 0.1) for load in grid.loads)
        simulation = Simulation(event, scheme := ufls.Scheme("one stage", relays), small.standard, small.simulation)
        return scheme, simulation, simulation.run()

    (_, simulation, first), (other, _, actual) = run(0.2), run(0.12)
    predictor = simulation.predictor(first)
    # Each governor gives (1 + 0.15) times its dispatch at most, on a droop of 0.15 of its rating.
    machines = [machine for machine in grid.machines if machine.idx != "GENROU_3"]
    expected_hz = sorted(60 * (1 - 0.15 * machine.p_mw / 100 / machine.gain_pu) for machine in machines)
    assert predictor.headroom.limit_hz == pytest.approx(expected_hz, abs=0.01)
    blind = replace(predictor, headroom=None)
    assert error_hz(predictor.replay(other), actual) < 0.25 * error_hz(blind.replay(other), actual)


def error_hz(predicted, actual):
    return np.abs(predicted.judged_hz - resample(actual.times_s, actual.judged_hz, predicted.times_s))[6:].mean()
