from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up import limits_for, loss, ring

from ufls_andes.designs.breaches import breaches
from ufls_andes.designs.paper.bound import earliest_opens_s
from ufls_andes.designs.paper.derived import table_of
from ufls_andes.designs.paper.ideal import design_ideal
from ufls_andes.designs.paper.problem import Problem
from ufls_andes.linear.network import paper_predictor
from ufls_andes.model.response import METER_SPIKE_S
from ufls_andes.model.scenario import Scenario, resolve


def replayed(event, scheme, horizon_s=20):
    return paper_predictor(event, horizon_s).replay(scheme)


def assert_keeps_every_limit(event, limits, ideal, horizon_s=20):
    """From the settings and their replay alone."""
    grid, options, standard = event.grid, limits.options, limits.standard
    assert not ideal.obstacle
    ideal.scheme.check(grid)
    thresholds_hz, fractions = table_of(ideal.scheme, grid, limits.stages)
    used_hz = thresholds_hz[np.isfinite(thresholds_hz)]
    if options.thresholds_hz:
        assert set(used_hz) <= set(options.thresholds_hz)
    else:
        assert (used_hz <= (59.5 if grid.nominal_hz == 60 else 49.0)).all()
        assert (-np.diff(used_hz) >= options.spacing_hz - 1e-6).all()
    assert (grid.gross_mw @ fractions <= options.stage_share * event.demand_mw + 1e-4).all()
    barred = [load.beta >= 1 or load.idx in options.exclude or load.bus not in event.buses for load in grid.loads]
    assert not fractions[barred].any()
    assert not breaches(ideal.scheme, limits)

    response = replayed(event, ideal.scheme, horizon_s)
    seen, metrics = response.times_s >= METER_SPIKE_S - 1e-9, response.metrics(horizon_s)
    times_s, hz = response.times_s[seen], response.judged_hz[seen]
    assert (hz.min(axis=1) >= np.maximum(standard.lower_hz(times_s), limits.floor_hz) - 1e-5).all()
    assert (hz.max(axis=1) <= standard.upper_hz(times_s)).all()
    assert standard.band_hz[0] - 1e-5 <= grid.nominal_hz + metrics.steady_state_deviation_hz <= standard.band_hz[1]
    cost = sum(trip.gross_mw * options.costs.get(trip.load, 1) for trip in response.trips) / event.demand_mw
    assert ideal.solve.objective == pytest.approx(limits.objective(metrics, cost), abs=1e-4)
    assert ideal.solve.bound <= ideal.solve.objective + 1e-5
    return metrics


@pytest.mark.slow
@settings(derandomize=True, max_examples=30, deadline=None)
@given(
    seed=st.integers(0, 99),
    mw=st.integers(30, 270),
    inertia_s=st.floats(2.5, 6),
    beta=st.lists(st.sampled_from([0, 0, 0.1, 0.4, 1.0, 1.2]), min_size=6, max_size=6).filter(lambda b: sum(b) < 2.5),
    options=st.fixed_dictionaries(
        {"stages": st.integers(3, 6), "stage_share": st.sampled_from([0.075, 0.1])},
        optional={
            "spacing_hz": st.sampled_from([0.05, 0.15]),
            "pickup_s": st.sampled_from([0.1, 0.25]),
            "breaker_s": st.sampled_from([0.0, 0.08]),
            "exclude": st.just(("PQ_2",)),
            "costs": st.just({"PQ_1": 3.0, "PQ_4": 0.5}),
            "objective": st.just("least-shed"),
        },
    ),
    horizon_s=st.sampled_from([20, 20, 60]),
)
def test_an_ideal_scheme_keeps_every_limit_or_says_why_not(seed, mw, inertia_s, beta, options, horizon_s):
    grid = ring(seed, inertia_s=inertia_s, beta=np.array(beta))
    event, limits = loss(grid, mw * (1 - grid.der_mw.sum() / 1000)), limits_for(grid, **options)
    ideal = design_ideal(event, limits, horizon_s)
    if ideal.obstacle:
        assert "no settings can keep" in ideal.obstacle
    else:
        assert_keeps_every_limit(event, limits, ideal, horizon_s)


@settings(derandomize=True, max_examples=8, deadline=None)
@given(seed=st.integers(0, 99), mw=st.integers(120, 260))
def test_no_settings_beat_the_bound_or_its_earliest_times(seed, mw):
    grid, rng = ring(seed, beta=np.linspace(0, 0.5, 6)), np.random.default_rng(seed)
    event, limits = loss(grid, mw * 0.75), limits_for(grid)
    problem, ideal = Problem(paper_predictor(event, 20), limits), design_ideal(event, limits, 20)
    earliest_s, best = earliest_opens_s(problem), table_of(ideal.scheme, grid, 4)[1] * problem.capacity[:, None]
    for _ in range(12):
        shares = rng.dirichlet(np.full(6, 0.3), 4).T * 0.075 * rng.uniform(0.5, 1, 4)
        shares = (mix := rng.choice([0.05, 1])) * shares + (1 - mix) * best
        shares /= np.maximum(shares.sum(axis=1) / problem.capacity, 1)[:, None]
        candidate = problem.replay(limits.high_hz - mix * np.sort(rng.uniform(0, 0.1, 4)), shares)
        assert candidate.violation_hz > 0 or candidate.objective >= ideal.solve.bound - 1e-6
        assert (
            problem.opens_on(problem.seen_hz(candidate.effect_hz), candidate.thresholds_hz) >= earliest_s - 1e-6
        ).all()


@pytest.mark.slow
@pytest.mark.parametrize("horizon_s", [20, 60])
def test_it_ends_at_nominal_on_the_39_bus_system(ieee39, horizon_s):
    limits = limits_for(ieee39.grid)
    for event in ieee39.events[:: 1 if horizon_s == 20 else 3]:
        ideal = design_ideal(event, limits, horizon_s)
        assert abs(assert_keeps_every_limit(event, limits, ideal, horizon_s).steady_state_deviation_hz) < 0.02
        assert ideal.solve.gap < 0.03


def test_with_der_it_sheds_the_net_loss_where_there_is_least_der():
    grid = ring(beta=np.array([1.2, 0, 0.6, 0.6, 0, 0]), inertia_s=3)
    event, limits = loss(grid, 210), limits_for(grid)
    ideal = design_ideal(event, limits, 20)
    assert abs(assert_keeps_every_limit(event, limits, ideal).steady_state_deviation_hz) < 0.02
    assert {relay.load for relay in ideal.scheme.relays} <= {"PQ_1", "PQ_4", "PQ_5"}
    assert ideal.scheme.gross_mw(grid).sum() == pytest.approx(210, rel=0.01)


def test_least_shed_ends_at_the_edge_of_the_band():
    grid = ring()
    event, limits = loss(grid, 200), limits_for(grid, objective="least-shed")
    metrics = assert_keeps_every_limit(event, limits, design_ideal(event, limits, 60), 60)
    # At 59.3 Hz the governors and the damping give 0.7 / 60 of their 107.3 pu.
    assert metrics.tls_percent == pytest.approx((200 - 100 * 0.7 / 60 * (14 / 0.15 + 14)) / 10, abs=0.05)


def test_costs_and_exclusions_move_the_shedding():
    grid = ring()
    event = loss(grid, 230)
    usual = design_ideal(event, limits_for(grid), 20).scheme
    favourite = usual.relays[usual.gross_mw(grid).argmax()].load
    for options in ({"costs": {favourite: 5}}, {"exclude": [favourite]}):
        ideal = design_ideal(event, limits := limits_for(grid, **options), 20)
        assert abs(assert_keeps_every_limit(event, limits, ideal).steady_state_deviation_hz) < 0.02
        assert favourite not in {relay.load for relay in ideal.scheme.relays}


def test_fixed_thresholds_are_kept():
    grid = ring(inertia_s=3)
    event, limits = loss(grid, 250), limits_for(grid, thresholds_hz=(59.4, 59.35, 59.0))
    ideal = design_ideal(event, limits, 20)
    assert_keeps_every_limit(event, limits, ideal)
    assert {relay.threshold_hz for relay in ideal.scheme.relays} >= {59.4, 59.35}


def test_a_small_loss_sheds_nothing():
    grid = ring()
    ideal = design_ideal(loss(grid, 40), limits_for(grid), 20)
    assert (ideal.scheme.relays, ideal.obstacle) == ((), "")
    assert ideal.solve.gap < 0.002


def test_at_50_hz():
    grid = ring(nominal_hz=50, inertia_s=2.5, droop=0.3)
    event, limits = loss(grid, 270), limits_for(grid, stages=3, stage_share=0.1)
    assert (
        abs(assert_keeps_every_limit(event, limits, design_ideal(event, limits, 20)).steady_state_deviation_hz) < 0.02
    )


@pytest.mark.parametrize("import_mw", [120, -150])
def test_an_island_is_sized_by_its_own_demand(import_mw):
    grid = ring(inertia_s=3)
    branches = tuple(replace(b, p1_mw=-import_mw, p2_mw=import_mw) if b.idx == "L2" else b for b in grid.branches)
    event = resolve(replace(grid, branches=branches), Scenario("split", open=["L2", "L5"], island_bus="0"))
    ideal = design_ideal(event, limits := limits_for(grid), 20)
    if import_mw > 0:
        assert_keeps_every_limit(event, limits, ideal)
        assert ideal.scheme.gross_mw(grid).sum() == pytest.approx(120, rel=0.02)
    else:
        assert "no settings can keep" in ideal.obstacle and not ideal.scheme.relays


@pytest.mark.slow
def test_with_1350_loads():
    grid = ring(loads=1350, machines=150, inertia_s=3, beta=np.resize([0, 0.1, 0.5, 0, 1.2], 1350))
    event, limits = loss(grid, 200, "700"), limits_for(grid)
    ideal = design_ideal(event, limits, 20)
    assert abs(assert_keeps_every_limit(event, limits, ideal).steady_state_deviation_hz) < 0.02
    assert ideal.scheme.der_mw(grid).sum() < 0.1 * ideal.scheme.gross_mw(grid).sum()


@pytest.mark.parametrize(
    ("mw", "options", "limit"),
    [
        (250, {"stages": 1, "floor_hz": 57.0, "curves": False}, "steady-state band"),
        (250, {"floor_hz": 59.45, "stages": 1, "stage_share": 0.3}, "lower frequency limit"),
        (200, {"exclude": [f"PQ_{i}" for i in range(6)], "floor_hz": 57.0}, "steady-state band"),
    ],
)
def test_limits_that_cannot_be_met_are_named(mw, options, limit):
    grid = ring()
    ideal = design_ideal(loss(grid, mw), limits_for(grid, **options), 20)
    assert f"scenario 'lose-{mw}': no settings can keep" in ideal.obstacle
    assert limit in ideal.obstacle and ideal.scheme.notes == (ideal.obstacle,)


def test_solves_repeat(ieee39):
    first, second = (design_ideal(ieee39.events[0], limits_for(ieee39.grid), 20) for _ in range(2))
    assert first.scheme == second.scheme and first.solve.bound == second.solve.bound


def test_a_time_out_is_flagged_and_still_gives_valid_figures():
    grid = ring()
    event = loss(grid, 230)
    rushed, full = (design_ideal(event, limits_for(grid, time_limit_s=s), 20) for s in (1e-6, 120))
    assert rushed.solve.timed_out and not full.solve.timed_out
    assert rushed.solve.bound <= full.solve.objective <= rushed.solve.objective


@pytest.mark.parametrize(("mw", "beta"), [(226, 0.02), (150, 0.0), (40, 0.0), (180, np.array([0, 0, 0, 1.2, 0, 1.1]))])
def test_a_warm_start_is_as_good_as_a_cold_one(mw, beta):
    before = design_ideal(loss(ring(), 230), limits_for(ring()), 20)
    event, limits = loss(ring(beta=beta), mw), limits_for(ring())
    warm, cold = design_ideal(event, limits, 20, before), design_ideal(event, limits, 20)
    assert_keeps_every_limit(event, limits, warm)
    assert warm.solve.objective <= 1.02 * cold.solve.objective
