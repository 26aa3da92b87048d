"""Ladders and their places keep a study's limits, whatever the search asks for."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import ufls_andes as ufls
from ufls_andes.api import _study
from ufls_andes.designs.robust.ladder import DELAY_S, HZ, ROCOF, SHARE, Ladders
from ufls_andes.designs.robust.places import Places
from ufls_andes.designs.robust.prediction import Predicted, predict
from ufls_andes.designs.robust.sensitivity import LAG_STEP_S, sample_times_s, sensitivities
from ufls_andes.designs.robust.working_set import Trial, WorkingSet
from ufls_andes.errors import InfeasibleError
from ufls_andes.execution.batch import run_batch
from ufls_andes.execution.workers import Workers
from ufls_andes.model.feeder import Feeder
from ufls_andes.model.scenario import resolve
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.variant import AS_GIVEN
from ufls_andes.options.design import DesignOptions
from ufls_andes.studies.prepare import limits_of


def parts(study, **keys):
    study = _study(study, None, keys)
    places = Places(study, limits_of(study), [study.events[0].has_load])
    ladders = Ladders(places.limits, places.capacity)
    return places, ladders, ladders.like(study.programme.scheme(study.grid), study.grid)


def wander(ladders, ladder, moves, seed=0):
    rng = np.random.default_rng(seed)
    for _ in range(moves):
        yield ladders.with_reserve(ladder := ladders.near(ladder, rng))


def placed(places, ladders, ladder, usage=1.0):
    return places.scheme(ladder, places.place(ladders, ladder, np.full(ladder.shape[1], usage)))


@pytest.mark.parametrize("keys", [{}, {"stage_share": 0.02}, {"stages": 2}, {"limits": "serc"}, {"armed_share": 0}])
def test_every_ladder_keeps_its_spacing_steps_and_floor(ieee39, keys):
    places, ladders, start = parts(ieee39, **keys)
    options = places.limits.options
    for ladder in wander(ladders, start, 400):
        hz, delay_s, share, rocof = ladder[:, ladder[SHARE] > 0]
        assert not rocof.any()
        assert (np.diff(hz[delay_s < 2]) <= 1e-9 - options.spacing_hz).all() and np.allclose(hz, hz.round(2))
        assert (hz >= (options.threshold_min_hz or 58.5) - 1e-9).all() and (share <= options.stage_share + 1e-12).all()
        slow_s = delay_s[delay_s >= 2]
        assert (slow_s == slow_s.round()).all() and (np.diff(slow_s) > 0).all() and (slow_s <= 52).all()


def test_only_fast_stages_are_supervised_and_they_are_no_part_of_the_reserve(ieee39):
    places, ladders, start = parts(ieee39, rocof_supervision=True)
    for ladder in wander(ladders, start, 300):
        assert not ladder[ROCOF, 4:].any() and np.allclose(ladder[ROCOF], ladder[ROCOF].round(1))
        assert ladder[SHARE, ladder[ROCOF] == 0].sum() >= 0.305
    start[ROCOF, 0] = 0.7
    scheme = placed(places, ladders, ladders.with_reserve(start))
    assert {(relay.stage == "1", relay.rocof_min_hz_per_s) for relay in scheme.relays} == {(True, 0.7), (False, 0)}
    assert not list(places.short_of(scheme, ladders))
    supervised = tuple(replace(relay, rocof_min_hz_per_s=0.5) for relay in scheme.relays)
    assert list(places.short_of(Scheme("s", supervised), ladders)) == ["it arms 0.0% of the demand, under 30.5%"]


def test_fixed_thresholds_are_the_only_fast_ones(ieee39):
    places, ladders, start = parts(ieee39, stages=3, thresholds_hz=[59.3, 59.0, 58.7], stage_share=0.15)
    for ladder in wander(ladders, start, 100):
        assert set(ladder[HZ, (ladder[SHARE] > 0) & (ladder[DELAY_S] < 2)]) <= {59.3, 59.0, 58.7}


def test_settings_can_be_signed(ieee39):
    places, ladders, start = parts(ieee39, load_max_share=0.5, exclude=["PQ_2"])
    *_, ladder = wander(ladders, start, 60)
    scheme = placed(places, ladders, ladder)
    frame = scheme.to_frame(ieee39.grid)
    assert all(len(f"{fraction * 200:g}".split(".")) == 1 and len(repr(fraction)) <= 5 for fraction in frame.fraction)
    assert frame.groupby("load").fraction.sum().max() <= 0.5 + 1e-9 and "PQ_2" not in set(frame.load)
    assert frame.gross_mw.min() >= 0.001 * ieee39.grid.gross_mw.sum() - 1e-3
    stages = frame.groupby(frame.stage.astype(int))
    assert list(stages.gross_mw.sum() / ieee39.grid.gross_mw.sum()) == pytest.approx(ladder[2][ladder[2] > 0], abs=1e-3)
    order = list(zip(stages.pickup_s.first(), -stages.threshold_hz.first(), strict=True))
    assert order == sorted(order) and not [*places.broken_by(scheme), *places.short_of(scheme, ladders)]


def test_a_busy_stage_avoids_dear_loads_and_an_idle_one_is_even(ieee39):
    dear = [load.idx for load in ieee39.grid.loads[:6]]
    places, ladders, start = parts(ieee39, costs=dict.fromkeys(dear, 3))
    ladder = start * [[1], [1], [0], [0]]
    ladder[SHARE, 0] = 0.07
    places.limits = replace(places.limits, armed_share=0)
    assert not {relay.load for relay in placed(places, ladders, ladder).relays} & set(dear)
    fractions = placed(places, ladders, ladder, usage=0).column("fraction")
    assert len(fractions) >= 17 and np.median(np.abs(fractions - 0.07)) <= 0.005


def test_whole_feeders_keep_each_owner_in_its_band(ieee39):
    rng = np.random.default_rng(0)
    feeders = tuple(
        Feeder(load.idx, f"f{n}", share * load.gross_mw, cost=1 + i % 3, critical=n == 0, owner="ABC"[i % 3])
        for i, load in enumerate(ieee39.grid.loads)
        for n, share in enumerate(rng.dirichlet(np.full(10, 8)))
    )
    places, ladders, start = parts(replace(ieee39, feeders=feeders), owner_band=0.02)
    scheme = placed(places, ladders, start)
    armed = [(relay.load, name) for relay in scheme.relays for name in relay.feeders]
    assert len(armed) == len(set(armed)) and "f0" not in {name for _, name in armed}
    shares = places.study.owners.armed(scheme, ieee39.grid).gross_share
    assert np.abs(shares - shares[:, -1:]).max() <= 0.02 + 1e-6 < 0.1 < shares[-1, -1]


def test_an_idle_stage_is_no_violation_but_a_missing_one_is(ieee39):
    places, ladders, start = parts(ieee39, stage_shares=[[0, 0.07], [0.05, 0.07]], armed_share=0)
    start[SHARE] = 0
    start[SHARE, 1] = 0.06
    assert not list(places.short_of(placed(places, ladders, start), ladders))
    assert "under its least" in next(places.short_of(Scheme("none", ()), ladders))


def test_typing_the_defaults_changes_nothing(ieee39):
    typed = DesignOptions().model_dump(exclude_none=True) | {"floor_hz": 58.5, "threshold_max_hz": 59.5}
    (plain, usual, _), (places, ladders, _) = parts(ieee39), parts(ieee39, **typed, armed_share=0.305)
    assert np.array_equal([usual.low, usual.high], [ladders.low, ladders.high])
    assert (plain.limits.floor_is_firm, usual.armed) == (places.limits.floor_is_firm, pytest.approx(ladders.armed))


def test_another_region_replaces_the_first(ieee39):
    design = _study(_study(ieee39, None, {"limits": "npcc", "margin_hz": 0.02}), None, {"limits": "serc"}).design
    assert (design.thresholds_hz, design.stage_shares, design.stages, design.margin_hz) == (None, (), 3, 0.02)


def test_stages_that_are_kept_stay_the_conventional_ones_on_every_load(ieee39):
    places, ladders, start = parts(ieee39, block_min_mw=0)
    ladders.keep(start, 1.5)
    *_, ladder = wander(ladders, start, 200)
    assert (ladder[:, 2:4] != start[:, 2:4]).any()
    relays = placed(places, ladders, ladder).relays
    for stage, hz in (("1", 59.5), ("2", 59.2)):
        settings = [(relay.threshold_hz, relay.fraction) for relay in relays if relay.stage == stage]
        assert settings == [(hz, 0.07)] * len(ieee39.grid.loads)


@pytest.mark.parametrize(
    ("end_s", "kept", "due"), [(3, 0.5, (np.inf, 0)), (8, 0, (5, 0.08 * 315)), (30, 0, (27, 0.08 * 315))]
)
def test_a_breakdown_asks_for_more_or_if_too_soon_for_that_keeps_conventional_stages(small, end_s, kept, due):
    places, *_ = parts(small)
    simulate = partial(run_batch, standard=small.standard, options=small.simulation, workers=Workers(1))
    conventional = small.programme.scheme(small.grid)
    work = WorkingSet(places.limits, places, conventional, simulate)
    work.add([trial := Trial(small.events[0], AS_GIVEN, 1.0)])
    first = Scheme("first", tuple(relay for relay in conventional.relays if relay.threshold_hz == 59.5)[:3])
    (run,) = work.run(first, [trial])
    until = run.response.times_s <= end_s + 1e-6
    cut = replace(run.response, times_s=run.response.times_s[until], frequency_hz=run.response.frequency_hz[until])
    work.learn(first, [replace(run, metrics=None, response=cut)])
    assert work.early_stages == kept and trial.due == pytest.approx(due, abs=0.2)


def test_a_sensitivity_holds_only_while_the_governors_stay_as_they_were(small):
    """With 35 MW of headroom for 85 MW lost, more shedding at first only slows the fall. Once the governors are free,
    it lifts the frequency by their droop: 15 % on 750 MVA."""
    grid = ufls.load("andes:wscc9/wscc9.xlsx", **small.grid.options.model_dump(exclude_unset=True) | {"headroom": 0.15})
    event, limits = resolve(grid, small.scenarios[0]), limits_of(small)
    simulate = partial(run_batch, standard=small.standard, options=small.simulation, workers=Workers(1))
    capped, free = sensitivities([event, event], np.arange(3), limits, simulate, shed_mw=[46, 80])
    assert free.step_hz_per_mw[590] == pytest.approx(60 * 0.15 / 750, rel=0.15)
    assert capped.step_hz_per_mw[590] > 5 * free.step_hz_per_mw[590]
    assert free.holds_at(75, event) and not capped.holds_at(75, event)


def test_nothing_to_arm_is_said(small):
    with pytest.raises(InfeasibleError, match="nothing to arm"):
        parts(small, exclude=list(small.grid.load_index))


def ramp(**changes):
    """A fall of 0.5 Hz/s after 100 MW are lost of 1,000. The objective looks no further than 20 s."""
    times_s = sample_times_s(60)
    wide = np.full(len(times_s), 99.0)
    row = {"free_hz": -0.5 * times_s, "step_hz_per_mw": 0.005 * LAG_STEP_S * np.arange(620), "offset_hz": -60}
    row |= {"low_hz": -wide, "high_hz": wide, "floor_hz": -9, "net_mw": [1000, 1000], "cost": [1, 1], "weight": 1}
    row |= {"rocof_hz_per_s": 0, "due_s": 2, "due_mw": 120, "penalty": 1} | changes
    return Predicted(times_s, times_s.searchsorted(20), **{key: np.array([row[key]], float) for key in row})


def predicted(rows, *stages):
    return predict(rows, np.zeros(1, int), np.array(stages, float).T.copy(), 0.1, np.inf)


def test_the_prediction_of_a_ramp_has_its_closed_form():
    """0.7 Hz is gone after 1.4 s, and the breaker opens at 1.8 s. It sheds 1.2 times the loss."""
    penalty, peak_hz, cost, final_hz = predicted(ramp(), stage := (59.3, 0.3, 0.12, 0))
    assert (penalty, cost, final_hz) == (0, 0.12, pytest.approx(-0.9 + 0.1 * 18.2))
    assert peak_hz == final_hz and predicted(ramp(due_s=1.7), stage)[0] > 1


@pytest.mark.parametrize(("setting", "error", "shed"), [(0.4, 0, 0.12), (0.6, 0, 0), (0.4, 0.2, 0), (0.6, -0.2, 0.12)])
def test_a_supervised_stage_is_predicted_to_trip_only_on_a_steeper_fall(setting, error, shed):
    assert predicted(ramp(rocof_hz_per_s=error), (59.3, 0.3, 0.12, setting))[2] == shed


@pytest.mark.parametrize(("setting", "shed"), [(0.2, 0.12), (0.4, 0.04)])
def test_a_supervised_stage_sees_the_fall_that_the_stage_before_leaves(setting, shed):
    """After 40 MW, that is 0.3 Hz/s."""
    assert predicted(ramp(), (59.3, 0.3, 0.04, 0), (58.8, 0.3, 0.08, setting))[2] == pytest.approx(shed)
