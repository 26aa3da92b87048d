"""The robust design from end to end. What it claims is checked again by plain validations in ANDES."""

from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

import ufls_andes as ufls
from ufls_andes.execution.workers import Workers
from ufls_andes.formats.tables.forecast import Slot
from ufls_andes.options.design import DesignOptions
from ufls_andes.studies.day_ahead import at_interval
from ufls_andes.studies.design import design
from ufls_andes.studies.evidence import error_hz
from ufls_andes.studies.robust import design_robust
from ufls_andes.studies.validate import validate


@pytest.fixture(scope="module")
def workers():
    with Workers(1) as workers:
        yield workers


def brief(study, scenarios=slice(1), **keys):
    # With a short horizon, a run stops once it has settled.
    simulation = study.simulation.model_copy(update={"horizon_s": 20.0})
    return replace(study, scenarios=study.scenarios[scenarios], design=DesignOptions(**keys), simulation=simulation)


def robust(study, workers, scenarios=slice(1), **keys):
    return design(brief(study, scenarios, **keys), workers, ["robust"])


def test_least_shed_passes_off_its_thresholds_and_sheds_less(small, workers):
    results = robust(small, workers, slice(2), objective="least-shed")
    assert results.status == "pass" and results.recommended == "robust"
    assert [(check.model, check.passed) for check in results.checks] == [
        *[("andes", 2)] * 2,
        ("ac-linear", 4),
        ("ac-linear", 40),
    ]
    for offset_hz in (0.019, -0.019):
        assert validate(results.study, results.scheme.shifted(offset_hz), workers).status == "pass"
    conventional = validate(results.study, small.programme.scheme(small.grid), workers).select()
    assert sum(run.shed_mw for run in results.select()) < 0.75 * sum(run.shed_mw for run in conventional)
    for predicted, actual in zip(results.select(model="ac-linear"), results.select(), strict=True):
        assert error_hz(predicted.response, actual.response) < 0.02 and predicted.stages == actual.stages
    assert 0 < results.solves[0].bound <= results.solves[0].objective
    assert results.scheme.gross_mw(small.grid).sum() == pytest.approx(0.305 * 315, rel=1e-3)


def test_it_passes_with_the_largest_relays_failing_and_der_off_its_forecast(small, workers):
    def grid_with(scale):
        beta = dict(zip(small.grid.load_index, scale * np.array([0.05, 0.2, 0.1]), strict=True))
        return ufls.load("andes:wscc9/wscc9.xlsx", der=beta, **small.grid.options.model_dump(exclude_unset=True))

    keys = {"objective": "least-shed", "tolerance_hz": 0, "failing_share": 0.1, "beta_band": 0.5}
    results = robust(replace(small, grid=grid_with(1)), workers, **keys)
    assert results.status == "pass"
    mw = results.scheme.gross_mw(results.study.grid)
    left = sorted(np.argsort(-mw.round(6), kind="stable")[int(np.ceil(0.1 * len(mw))) :])
    crippled = ufls.Scheme("crippled", tuple(results.scheme.relays[i] for i in left))
    assert validate(results.study, crippled, workers).status == "pass"
    assert validate(replace(results.study, grid=grid_with(0.75)), results.scheme, workers).status == "pass"
    assert any(
        "forecast band" in check.name and check.model == "andes" and check.total == 2 for check in results.checks
    )


def test_when_nothing_can_pass_the_closest_is_marked_as_failing(small, workers):
    results = robust(small, workers, stages=1, stage_share=0.02, anti_stall_s=(), armed_share=0.02, rounds=2)
    assert results.status == "fail" and results.summary().startswith("FAIL")
    assert "scenario 'g3'" in results.obstacles[0] and "steady-state band" in results.obstacles[0]
    assert "stage_share allow 6 MW" in results.obstacles[0]
    assert results.select()[0].shed_mw == pytest.approx(0.02 * 315, rel=1e-3)


def test_unseen_scenarios_that_fail_are_reported_or_added(small, workers, monkeypatch):
    from ufls_andes.studies import unseen

    # Designed for a small loss and with no back-stops, a scheme arms nothing, so the large loss must fail.
    monkeypatch.setattr(unseen, "unseen_events", lambda *_: small.events[:1])
    keys = {"objective": "least-shed", "tolerance_hz": 0, "armed_share": 0, "unseen": 1}
    told = robust(small, workers, slice(2, 3), **keys)
    assert told.status == "fail" and (told.checks[-1].passed, told.checks[-1].total) == (0, 1)
    added = robust(small, workers, slice(2, 3), add_failing=True, **keys)
    assert added.status == "pass" and [run.scenario for run in added.select()] == ["infeed-30", "g3"]


def test_unseen_scenarios_are_new_and_no_larger(ieee39):
    from ufls_andes.studies.unseen import unseen_events

    events = unseen_events(ieee39, 20)
    losses = {(frozenset(s.trip), tuple(s.lose_mw.items())) for s in (*ieee39.scenarios, *(e.scenario for e in events))}
    assert len(events) == 20 and len(losses) == 26
    assert 0.24 < max(event.imbalance for event in events) <= 0.25


def test_a_time_out_is_never_a_pass(small, workers):
    hurried = replace(small, simulation=small.simulation.model_copy(update={"time_limit_s": 1e-3}))
    assert robust(hurried, workers).status == "inconclusive"


def test_a_warm_start_keeps_the_ladder_and_is_confirmed_again(small, workers):
    study = brief(small, objective="least-shed", tolerance_hz=0)
    first = design_robust(study, workers)
    demand_mw = {load.idx: 1.02 * load.gross_mw for load in study.grid.loads}
    later = at_interval(study, Slot(datetime(2026, 6, 1), demand_mw, {}))
    second = design_robust(later, workers, warm=first)
    assert second.found[0].design.thresholds_hz == pytest.approx(first.found[0].design.thresholds_hz, abs=0.031)
    assert not second.obstacles and validate(later, second.scheme, workers).status == "pass"
