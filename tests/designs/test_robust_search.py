"""The search for one design, on predictions that come from real ANDES runs."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from ufls_andes import InfeasibleError, Relay, Scheme
from ufls_andes.designs.robust import variants
from ufls_andes.designs.robust.arming import Arming, Design
from ufls_andes.designs.robust.bound import lower_bound
from ufls_andes.designs.robust.search import Search
from ufls_andes.designs.robust.slopes import Slopes
from ufls_andes.designs.robust.trial import Settings, Target, Trial
from ufls_andes.model.study import Feeder
from ufls_andes.options.design import DesignOptions
from ufls_andes.simulation.andes_run import Simulation
from ufls_andes.studies.prepare import limits_of


@pytest.fixture(scope="module")
def predictor(small):
    simulation = Simulation(small.events[0], small.programme.scheme(small.grid), small.standard, small.simulation)
    return simulation.predictor(simulation.run())


def search_of(study, predictor, feeders=(), **keys):
    arming = Arming(study.grid, limits_of(replace(study, design=DesignOptions(**keys))), feeders, 60.0)
    return Search(arming, (Target("g3", predictor, arming, 60.0, 1.0, 0.008),), np.inf, 0.01)


def designed(search):
    proposal = search.polish(search.sketch(0), 2, usable=False)
    return proposal, search.arming.scheme(proposal.design, proposal.nadir_hz)


@settings(max_examples=5, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck), phases=["generate"])
@given(
    objective=st.sampled_from(["least-shed", "frequency"]),
    stages=st.integers(2, 5),
    spacing_hz=st.sampled_from([0.1, 0.12, 0.2]),
    stage_share=st.sampled_from([0.05, 0.075, 0.1]),
    threshold_step_hz=st.sampled_from([0.01, 0.05]),
    block_min_mw=st.sampled_from([0.5, 4.0]),
    load_max_share=st.sampled_from([0.5, 0.8]),
    excluded=st.integers(0, 3),
)
def test_every_design_keeps_every_limit(small, predictor, excluded, **keys):
    grid, exclude = small.grid, tuple(load.idx for load in small.grid.loads[excluded : excluded + 1])
    search = search_of(small, predictor, exclude=exclude, **keys)
    proposal, scheme = designed(search)
    frame = scheme.to_frame(grid)
    steps = frame.threshold_hz / keys["threshold_step_hz"]
    fast_hz = np.unique(frame.threshold_hz[frame.pickup_s < 2])
    assert np.allclose(steps, steps.round()) and frame.threshold_hz.max() <= 59.5
    assert (np.diff(fast_hz) >= keys["spacing_hz"] - 1e-9).all()
    assert frame.stage[frame.stage.str.isdigit()].nunique() <= keys["stages"]
    assert frame.groupby("stage").gross_mw.sum().max() <= keys["stage_share"] * grid.gross_mw.sum() + 1e-3
    assert frame.groupby("load").fraction.sum().max() <= keys["load_max_share"] + 1e-8
    assert frame.gross_mw.min() >= keys["block_min_mw"] - 1e-3
    assert not set(frame.load) & set(exclude) and frame.groupby("load").size().max() <= 5
    room_mw = keys["load_max_share"] * sum(load.gross_mw for load in grid.loads if load.idx not in exclude)
    assert frame.gross_mw.sum() >= min(0.305 * grid.gross_mw.sum(), room_mw - 3 * keys["block_min_mw"]) - 1e-2
    assert not any(trip.stage.startswith("B") for trip in predictor.replay(scheme).trips)
    assert proposal.miss_hz > 0 or lower_bound(search.targets[0], 10) <= proposal.objective + 1e-6


def test_least_shed_is_what_the_band_needs(small, predictor):
    """With one scenario the answer is a quotient: the hertz that are missing, over the best load's hertz per MW."""
    search = search_of(small, predictor, objective="least-shed")
    response = predictor.replay(designed(search)[1])
    missing_hz = 59.3 + 0.008 - predictor.free_hz[-1].mean()
    needed_mw = missing_hz / predictor.steps_hz_per_mw[:3, -1].mean(axis=1).max()
    assert sum(trip.gross_mw for trip in response.trips) == pytest.approx(needed_mw, rel=0.01)


def test_a_costly_load_is_spared(small, predictor):
    def shed(**keys):
        scheme = designed(search_of(small, predictor, objective="least-shed", **keys))[1]
        return {trip.load for trip in predictor.replay(scheme).trips}

    favourite = shed()
    assert not favourite & shed(costs=dict.fromkeys(favourite, 3.0))


def test_feeders_are_armed_whole_and_once(small, predictor):
    shares = (0.06, 0.08, 0.1, 0.11, 0.12, 0.13, 0.15, 0.25)
    feeders = [
        Feeder(load.idx, f"{load.idx}-{k}", share * load.gross_mw, critical=k == 3)
        for load in small.grid.loads
        for k, share in enumerate(shares)
    ]
    proposal, scheme = designed(search_of(small, predictor, feeders, objective="least-shed"))
    known, armed = {feeder.name: feeder for feeder in feeders}, [n for relay in scheme.relays for n in relay.feeders]
    assert proposal.miss_hz <= 1e-6 and len(armed) == len(set(armed))
    assert not any(known[name].critical for name in armed)
    stage_mw = defaultdict(float)
    for relay, mw in zip(scheme.relays, scheme.gross_mw(small.grid), strict=True):
        assert mw == pytest.approx(sum(known[name].gross_mw for name in relay.feeders))
        stage_mw[relay.stage] += mw
    assert max(stage_mw.values()) <= 0.075 * 315 + 1e-6 and sum(stage_mw.values()) >= 0.305 * 315


def test_slopes_are_those_of_a_replay(small, predictor):
    search = search_of(small, predictor)
    taken = np.zeros((3, search.arming.stages))
    taken[:, :2] = 0.06

    def trial(taken):
        return Trial(
            search.targets[0], variants.AS_SET, Settings.of(search.arming, Design(search.arming.high_hz, taken))
        )

    before, more = trial(taken), taken.copy()
    more[1, 1] += 0.01
    steps, buses = np.array([60, 200, 1200]), np.array([0, 1, 2])
    change_hz = (trial(more).frequency_hz() - before.frequency_hz())[steps, buses]
    slopes = Slopes(before).at(steps, buses)[:, 0, search.arming.zone[1], 1]
    assert change_hz == pytest.approx(slopes * 0.01 * search.arming.gross_mw[1], abs=2e-4)


def test_variants_of_a_scheme(small):
    loads = [load.idx for load in small.grid.loads]
    scheme = Scheme(
        "s", tuple(Relay(i, hz, share, 0.3, 0.1) for hz, share in ((59.5, 0.1), (59.3, 0.11)) for i in loads)
    )
    options = DesignOptions(failing_share=0.3)
    high, low, failing = (variant.of(scheme, small.grid) for variant in variants.confirmed(options))
    assert set(high.column("threshold_hz").round(6)) == {59.52, 59.32}
    assert set(low.column("threshold_hz").round(6)) == {59.48, 59.28}
    # 30 % of six relays is two, and both of the largest are on the 125 MW load.
    assert sorted(failing.gross_mw(small.grid)) == pytest.approx([9, 9.9, 10, 11], abs=0.01)
    alternate, _, *draws = (v.of(scheme, small.grid).column("threshold_hz") for v in variants.sampled(options))
    assert alternate == pytest.approx([59.52] * 3 + [59.28] * 3)
    offsets_hz = np.array(draws) - scheme.column("threshold_hz")
    assert 0.018 < np.abs(offsets_hz).max() <= 0.02 and len(np.unique(offsets_hz.round(9))) == offsets_hz.size


def test_limits_that_leave_nothing_are_named(small, predictor):
    with pytest.raises(InfeasibleError, match="nothing to arm"):
        search_of(small, predictor, exclude=tuple(load.idx for load in small.grid.loads))
    with pytest.raises(InfeasibleError, match="threshold_step_hz"):
        search_of(small, predictor, threshold_step_hz=0.5)


def test_the_conventional_ladder_within_the_limits(small, predictor):
    arming = search_of(small, predictor, stage_share=0.06, threshold_max_hz=59.45, spacing_hz=0.2).arming
    scheme = arming.evenly(*arming.ladder_of(small.programme.scheme(small.grid)))
    stages = scheme.to_frame(small.grid).groupby("stage").agg({"threshold_hz": "first", "gross_mw": "sum"})[:5]
    assert list(stages.threshold_hz) == [59.45, 59.25, 59.05, 58.85, 59.45]
    assert list(stages.gross_mw / 315) == pytest.approx([0.06] * 4 + [0.025], rel=1e-3)
    assert not list(arming.broken_by(scheme))


def test_the_slow_back_stop_catches_a_stall_under_the_band(small, predictor):
    arming = search_of(small, predictor).arming
    taken = np.zeros((3, arming.stages))
    taken[:, 0] = 0.07
    scheme = arming.scheme(Design(arming.high_hz, taken), nadir_hz=58.6)
    response = predictor.replay(scheme)
    assert response.judged_hz[round(40 / predictor.step_s)].max() < 59.29 and response.judged_hz[-1].min() > 59.3
    assert {trip.stage for trip in response.trips if trip.time_s > 42} == {scheme.relays[-1].stage}
    assert (scheme.relays[-1].threshold_hz, scheme.relays[-1].pickup_s) == (59.29, 42)
