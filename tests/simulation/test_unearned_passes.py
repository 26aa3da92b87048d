"""Runs that look well at 60 s by their frequency alone."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

from ufls_andes.formats.conditions import grids_of
from ufls_andes.formats.study import read_study
from ufls_andes.model.scenario import Scenario, resolve
from ufls_andes.model.scheme import Relay, Scheme
from ufls_andes.model.variant import Variant
from ufls_andes.options.simulation import SimulationOptions
from ufls_andes.simulation.andes_run import Simulation
from ufls_andes.simulation.compiled.simulator import CompiledSimulator
from ufls_andes.standards.verdict import judge

FAULTS = Path(__file__).parents[1] / "faults"
NONE = Scheme("none", ())
ONE_STAGE = Scheme("one stage", tuple(Relay(f"PQ_{n}", 59.7, 0.1, 0.2, 0.1) for n in range(3)))
BOTH = pytest.mark.parametrize("in_andes", [False, pytest.param(True, marks=pytest.mark.slow)])


@cache
def opened(name):
    study = read_study(FAULTS / f"{name}.toml")
    return study, CompiledSimulator(study.grid)


def judged(name, scheme=None, in_andes=False, horizon_s=60, lose_mw=None):
    study, simulator = opened(name)
    event = resolve(study.grid, Scenario("x", lose_mw={"7": lose_mw})) if lose_mw else study.events[-1]
    run = event, scheme or study.programme.scheme(study.grid), study.standard, SimulationOptions(horizon_s=horizon_s)
    response = Simulation(*run).run() if in_andes else simulator.run(*run)
    return response, judge(response, study.standard)


def with_slow_stage(threshold_hz, share, pickup_s):
    slow = (Relay(f"PQ_{n}", threshold_hz, share, pickup_s, 0.1, "slow") for n in range(3))
    return Scheme("with a slow stage", (*ONE_STAGE.relays, *slow))


def band(verdict):
    return next(criterion for criterion in verdict.criteria if criterion.kind == "band")


def test_frequency_that_holds_only_by_a_low_voltage_fails():
    study, _ = opened("verdicts/low-voltage")
    (peak,) = grids_of(study.grid, study.recipes)
    run = resolve(peak, study.scenarios[-1]), study.programme.scheme(peak), study.standard, study.simulation
    verdict = judge(CompiledSimulator(peak).run(*run), study.standard)
    (missed,) = (criterion for criterion in verdict.criteria if criterion.margin < 0)
    assert (verdict.status, missed.kind, missed.reached) == ("fail", "voltage", pytest.approx(0.65, abs=0.01))


@BOTH
def test_a_run_that_leaves_the_band_after_60_s_fails(in_andes):
    response, verdict = judged("verdicts/still-falling", ONE_STAGE, in_andes)
    assert response.lowest_hz[response.first_sample(60)] > 59.3
    assert (verdict.status, band(verdict).side) == ("fail", "low") and band(verdict).reached < 58.95
    assert response.metrics(60).steady_state_deviation_hz == pytest.approx(band(verdict).reached - 60, abs=0.01)


@pytest.mark.parametrize("horizon_s", [2, 20, 75, 180, 600])
def test_it_fails_whatever_the_horizon(horizon_s):
    assert judged("verdicts/still-falling", ONE_STAGE, horizon_s=horizon_s)[1].status == "fail"


@pytest.mark.parametrize("horizon_s", [60, 75, 180])
@pytest.mark.parametrize("threshold_hz", [59.35, 59.25])
def test_a_stage_that_acts_while_the_run_is_followed_saves_it_and_counts(threshold_hz, horizon_s):
    response, verdict = judged("verdicts/still-falling", with_slow_stage(threshold_hz, 0.02, 20), horizon_s=horizon_s)
    metrics = response.metrics(horizon_s)
    assert verdict.status == "pass" and response.trips[-1].time_s > 60
    assert metrics.tls_percent == pytest.approx(12) and response.shed(horizon_s).stages == ("1", "slow")
    assert -0.7 < metrics.steady_state_deviation_hz < 0.7


def test_a_late_stage_that_only_delays_the_fall_does_not_hide_it():
    response, verdict = judged("verdicts/still-falling", with_slow_stage(59.7, 0.0003, 52))
    assert 50 < response.trips[-1].time_s < 60 and verdict.status == "fail"


def test_early_figures_outside_the_band_do_not_stand_beside_a_pass():
    scheme = Scheme("slow", tuple(Relay(f"PQ_{n}", 59.7, 0.05, 15, 0.1) for n in range(3)))
    response, verdict = judged("verdicts/still-falling", scheme, horizon_s=15, lose_mw=7)
    assert response.highest_hz[response.first_sample(14)] < 59.3
    assert verdict.status == "pass" and abs(response.metrics(15).steady_state_deviation_hz) < 0.7
    assert response.metrics(15).tls_percent == pytest.approx(5)


def test_the_bands_margin_has_no_jump_where_runs_begin_or_cease_to_be_followed():
    """Only its load's damping holds this grid, with a time constant of about a minute."""
    study, simulator = opened("verdicts/still-falling")
    events = [resolve(study.grid, Scenario("x", lose_mw={"7": mw})) for mw in np.arange(0.02, 3.4, 0.02)]
    runs = [(event, NONE, Variant(load_damping_added=0.3)) for event in events]
    responses = [r for _, r in sorted(simulator.run_many(runs, study.standard, SimulationOptions()))]
    followed = [response.times_s[-1] > 61 for response in responses]
    assert not followed[0] and any(followed) and not followed[-1]
    margins_hz = [band(judge(response, study.standard)).margin for response in responses]
    assert np.abs(np.diff(margins_hz)).max() < 0.04


def test_a_slow_fall_that_never_ends_is_no_pass():
    response, verdict = judged("verdicts/still-falling", NONE, lose_mw=0.15)
    assert response.lowest_hz[-1] > 59.5 and response.times_s[-1] == pytest.approx(300)
    assert (verdict.status, verdict.unsettled) == ("inconclusive", True)


@BOTH
def test_the_high_side_of_a_three_winding_step_up_is_judged(in_andes):
    response, verdict = judged("three-winding/study", NONE, in_andes)
    assert response.flux_buses == ("1", "2", "3")
    assert response.volts_per_hz_pu[-1, 2] == pytest.approx(1.102, abs=0.001)
    assert verdict.status == "fail" and "V/Hz limit" in verdict.reason and "bus 3" in verdict.reason
