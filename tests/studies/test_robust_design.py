"""The robust design from end to end. What it claims is checked again by runs that it never made."""

from dataclasses import replace

import numpy as np
import pytest

import ufls_andes as ufls
from ufls_andes.api import _study
from ufls_andes.execution.batch import run_batch
from ufls_andes.execution.workers import Workers
from ufls_andes.model.request import Request
from ufls_andes.model.response import resample
from ufls_andes.model.scenario import resolve
from ufls_andes.model.variant import Variant
from ufls_andes.options.envelope import EnvelopeOptions
from ufls_andes.report.results import Results
from ufls_andes.studies.design import design
from ufls_andes.studies.envelope.conditions import with_conditions
from ufls_andes.studies.robust import runs as robust_runs
from ufls_andes.studies.robust.design import find_scheme


@pytest.fixture(scope="module")
def workers():
    with Workers(1) as workers:
        yield workers


def robust(study, workers, scenarios=slice(1), **keys):
    study = _study(study, study.scenarios[scenarios], {"objective": "least-shed"} | keys)
    return Results.of(design(study, workers, ["robust"]))


def runs(study, scheme, events, workers):
    return run_batch([Request(event, scheme) for event in events], study.standard, study.simulation, workers)


@pytest.fixture(scope="module")
def least(small, workers):
    return robust(small, workers, slice(2))


def test_least_shed_passes_off_its_thresholds_and_sheds_less(least, small, workers):
    assert least.status == "pass" and least.checks[0].covers == ("tolerance",)
    for offset_hz in (0.019, -0.019):
        assert {r.verdict.status for r in runs(small, least.scheme.shifted(offset_hz), small.events, workers)} == {
            "pass"
        }
    conventional = runs(small, small.programme.scheme(small.grid), small.events[:2], workers)
    assert sum(run.shed_mw for run in least.select()) < 0.75 * sum(run.shed_mw for run in conventional)
    assert 0.305 * 315 <= least.scheme.gross_mw(small.grid).sum() + 0.04 < 0.32 * 315


def test_each_losss_own_least_is_what_the_droop_leaves(least):
    # At the band's edge the machines that are left give 0.7 Hz of 750 or 850 MVA at 15 % droop.
    needed_mw = [
        event.lost_mw - 0.7 / 60 * mva / 0.15 for event, mva in zip(least.study.events, (750, 850), strict=True)
    ]
    (solve,) = least.solves
    assert (
        0.3 * solve.bound * 315 == pytest.approx(np.mean(np.maximum(needed_mw, 0)), abs=4)
        and solve.bound < solve.objective
    )


def test_the_ac_linear_rows_follow_andes(least):
    pairs = list(zip(least.select(model="ac-linear"), least.select(), strict=True))
    # The design sets a threshold just under the second loss's nadir, where a prediction may trip it.
    assert pairs[0][0].stages == pairs[0][1].stages != ()
    for predicted, actual in (pair for pair in pairs if pair[0].stages == pair[1].stages):
        hz = resample(actual.response.times_s, actual.response.judged_hz, predicted.response.times_s)
        assert np.abs(predicted.response.judged_hz - hz).mean() < 0.03


def test_it_passes_with_the_largest_relays_failing_and_der_off_its_forecast(small, workers):
    def grid_with(scale):
        beta = dict(zip(small.grid.load_index, scale * np.array([0.05, 0.2, 0.1]), strict=True))
        return ufls.load("andes:wscc9/wscc9.xlsx", der=beta, **small.grid.options.model_dump(exclude_unset=True))

    results = robust(replace(small, grid=grid_with(1)), workers, tolerance_hz=0, failing_share=0.1, beta_band=0.5)
    assert results.status == "pass" and results.checks[0].covers == ("failures",)
    grid = grid_with(0.5)
    crippled = Variant(failing_share=0.1, der_error=0.5).of(results.scheme, grid)
    assert len(crippled.relays) < len(results.scheme.relays)
    assert runs(small, crippled, [resolve(grid, small.scenarios[0])], workers)[0].verdict.status == "pass"


def test_supervision_spares_a_loss_that_passes_the_threshold_but_needs_no_shedding(small, workers):
    keys = {"stages": 1, "thresholds_hz": [59.5], "stage_share": 0.2, "armed_share": 0, "rocof_supervision": True}
    results = robust(small, workers, slice(2), **keys)
    large, slight = results.select()
    assert results.status == "pass" and "ROCOF settings 0.1 Hz/s" in results.checks[0].name
    assert "1" in large.stages and slight.metrics.nadir_hz < 59.4 and slight.shed_mw == 0


def test_when_nothing_can_pass_the_closest_is_marked_as_failing(small, workers):
    results = robust(small, workers, stages=1, stage_share=0.02, anti_stall_s=(), armed_share=0.02, tolerance_hz=0)
    assert results.status == "fail" and results.summary().startswith("FAIL")
    assert "scenario 'g3'" in results.obstacles[0] and "steady-state band" in results.obstacles[0]
    assert "stage_share allow 6 MW" in results.obstacles[0]
    assert results.select()[0].shed_mw == pytest.approx(0.02 * 315)


def test_small_losses_and_no_reserve_need_no_relay(small, workers):
    results = robust(small, workers, slice(2, 3), armed_share=0, tolerance_hz=0)
    assert results.status == "pass" and results.scheme.relays == () and "no relays" in results.summary()


def test_unlisted_and_unseen_losses_are_counted(ieee39, workers):
    results = robust(ieee39, workers, unseen=3, tolerance_hz=0, time_limit_s=5000)
    guard, unseen, moved = results.checks
    assert guard.name.startswith("Designed for") and guard.passed == guard.total > 40 and not guard.binding
    assert (unseen.binding, unseen.passed, unseen.total) == (True, 3, 3) and results.status == "pass"
    assert "less demand" in moved.name and moved.total > 20 and not moved.binding


def test_the_voltage_limit_is_kept_or_named(small, workers):
    results = robust(small, workers, voltage_min_pu=1.05, tolerance_hz=0)
    assert results.status == "fail" and "design.voltage_min_pu" in results.obstacles[0]


def test_a_conventional_scheme_that_keeps_the_limits_is_never_beaten_by_a_worse_one(small, workers):
    stages = [{"threshold_hz": 59.5, "share": 0.14, "pickup_s": 0.3, "breaker_s": 0.1}]
    keys = {"stage_share": 0.15, "stages": 1, "slow_stages": 0, "tolerance_hz": 0, "objective": "frequency"}
    results = robust(small, workers, programme={"stages": stages}, **keys)
    conventional = ufls.validate(results.study, results.study.programme.scheme(small.grid), ncpu=1).select()[0]
    limits = (1 / 1.5, 0.2 / 0.15, 1 / 0.7)
    metrics = conventional.metrics
    assert results.select()[0].objective <= np.dot(limits, (metrics.mean_peak_hz, 0.14, metrics.mean_offset_hz)) + 1e-3


def test_the_conventional_scheme_stays_if_the_sweep_finds_the_design_worse(small, workers, monkeypatch):
    """The search is shown only the smallest loss, and has no round in which to learn of the others."""
    monkeypatch.setattr(robust_runs, "first", lambda study, planned: [min(planned, key=lambda r: r.event.imbalance)])
    keys = {"objective": "least-shed", "rounds": 1, "pickup_s": 0.2, "armed_share": 0, "tolerance_hz": 0}
    study = replace(_study(small, None, keys), envelope=EnvelopeOptions(losses=0))
    search, best, *_ = find_scheme(with_conditions(study, workers), workers)
    assert not runs(small, search.best.scheme, small.events[:1], workers)[0].passed
    assert best.scheme.relays == small.programme.scheme(small.grid).relays


def test_a_time_out_is_never_a_pass(small, workers):
    assert robust(small, workers, simulation={"time_limit_s": 1e-5}).status == "inconclusive"
