"""What makes the compiled simulator quick must not show in its results."""

from dataclasses import replace

import numpy as np
import pytest

from ufls_andes.model.response import resample
from ufls_andes.model.scenario import Scenario, resolve
from ufls_andes.model.scheme import Relay, Scheme
from ufls_andes.model.variant import AS_GIVEN, Variant
from ufls_andes.options.simulation import SimulationOptions
from ufls_andes.simulation.compiled import clock
from ufls_andes.simulation.compiled.simulator import CompiledSimulator

USUAL_STEPS = SimulationOptions(late_step_s=0.1)


@pytest.fixture(scope="module")
def simulator(ieee39):
    return CompiledSimulator(ieee39.grid)


@pytest.fixture(scope="module")
def runs(ieee39):
    rng = np.random.default_rng(0)
    npcc = ieee39.programme.scheme(ieee39.grid)
    events = [*ieee39.events, resolve(ieee39.grid, Scenario("island", area="1"))]
    # These two leave their lanes in ruins.
    events += [resolve(ieee39.grid, Scenario("collapse", lose_mw={bus: 2000})) for bus in ("20", "12")]
    return [
        (event, scheme, Variant(rng.uniform(-0.02, 0.02), 0, 0, 0, *rng.uniform(0.8, 1.2, 2), rng.uniform(-0.3, 0.3)))
        for event in events
        for scheme in (npcc, Scheme("fewer", npcc.relays[::2]))
    ]


def test_a_run_is_the_same_to_the_last_digit_whatever_shares_its_batch(ieee39, simulator, runs):
    alone = [
        simulator.run(event, scheme, ieee39.standard, ieee39.simulation, variant) for event, scheme, variant in runs
    ]
    assert {response.ending.finished for response in alone} == {True, False}
    for seed in range(3):
        order = np.random.default_rng(seed).permutation(len(runs))
        together = dict(simulator.run_many([runs[i] for i in order], ieee39.standard, ieee39.simulation))
        assert len(together) == len(runs)
        for place, response in together.items():
            assert (response.detail, response.trips) == (alone[order[place]].detail, alone[order[place]].trips)
            assert np.array_equal(response.frequency_hz, alone[order[place]].frequency_hz)


def test_long_steps_give_the_frequency_of_the_usual_ones_in_far_fewer(ieee39, simulator, runs):
    long, usual = (dict(simulator.run_many(runs[:14], ieee39.standard, o)) for o in (ieee39.simulation, USUAL_STEPS))
    for number, truth in usual.items():
        since_s = np.subtract.outer(truth.times_s, truth.breakers.time_s)
        away_from_breakers = ~(np.abs(since_s) < 0.2).any(axis=1) & (truth.times_s <= 60)
        error_hz = resample(long[number].times_s, long[number].frequency_hz, truth.times_s) - truth.frequency_hz
        assert np.abs(error_hz[away_from_breakers]).max() < 0.002
    assert sum(len(run.times_s) for run in long.values()) < 0.7 * sum(len(run.times_s) for run in usual.values())


@pytest.mark.parametrize("more", [{}, {"block_pu": 0.5}, {"curve": ((59.0, 0.1),)}])
def test_a_quick_relay_that_a_slow_fall_reaches_opens_on_time(small, more):
    """With no governors, 1 MW takes 20 s to bring the frequency to it, by when the steps have long grown."""
    case = small.grid.case.copy()
    del case.tables["TGOV1"]
    grid = replace(small.grid, case=case)
    scheme = Scheme("s", (Relay(grid.loads[0].idx, 59.8, 0.01, 0.15, 0.05, **more),))
    response = CompiledSimulator(grid).run(
        resolve(grid, Scenario("x", lose_mw={"7": 1})), scheme, small.standard, small.simulation, AS_GIVEN
    )
    (trip,) = response.trips
    falling = slice(response.first_sample(5), response.first_sample(trip.time_s))
    assert np.diff(response.times_s[falling]).max() > 0.9
    crossed_s = np.interp(-59.8, -response.frequency_hz[falling, 0], response.times_s[falling])
    assert trip.time_s == pytest.approx(crossed_s + 0.2, abs=1e-3)


def test_steps_that_fail_and_succeed_in_turn_come_to_an_end():
    """As they do on the way to a point at which the network has no solution."""
    now = np.zeros(1, clock.CLOCK).view(np.recarray)[0]
    now.usual_step_s = now.early_step_s = now.late_step_s = 1 / 30
    now.until_s = now.next_breaker_at_s = 60.0
    for _ in range(30):
        clock.plan_step.py_func(now)
        if not clock.try_again.py_func(now, True):
            break
        clock.plan_step.py_func(now)
        clock.finish_step.py_func(now)
    else:
        pytest.fail("the run goes on")
    assert now.step_s < 1e-6
