"""The search on the 9-bus grid, whose programme is small enough to check by trying the changes."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from ufls_andes.designs.changes.choices import UNARMED
from ufls_andes.execution.batch import run_batch
from ufls_andes.execution.workers import Workers
from ufls_andes.model.feeder import Feeder, RelaySetting, scheme_of
from ufls_andes.model.request import Request
from ufls_andes.options.design import DesignOptions
from ufls_andes.studies.changes import choices_of, existing_scheme, search
from ufls_andes.studies.envelope.judge import judge_envelope

SHARES = (0.10, 0.09, 0.08, 0.07, 0.06, 0.05, 0.12)


@pytest.fixture(scope="module")
def workers():
    with Workers(1) as pool:
        yield pool


def programme(study, thresholds_hz, owners=False, **keys):
    """Each load's first feeders are armed at these thresholds. Its last, the largest, is critical."""
    feeders = tuple(
        Feeder(
            load.idx,
            f"{load.idx}-{n}",
            share * load.gross_mw,
            critical=n == len(SHARES) - 1,
            owner=load.idx * owners,
            setting=RelaySetting(thresholds_hz[n], 0.1, 0.1) if n < len(thresholds_hz) else None,
        )
        for load in study.grid.loads
        for n, share in enumerate(SHARES)
    )
    design = DesignOptions(**{"objective": "fewest-changes", "tolerance_hz": 0.0} | keys)
    return replace(study, feeders=feeders, design=design)


def revised(study, workers):
    existing = judge_envelope(study, {"existing": existing_scheme(study)}, workers, ()).outcomes["existing"]
    attempt, late = search(study, existing, workers, 300)
    assert not late
    return attempt


def passes(study, feeders, workers):
    requests = [Request(event, scheme_of("s", feeders, study.grid)) for event in study.events]
    results = run_batch(requests, study.standard, study.simulation, workers, searching=True)
    return all(result.verdict.status == "pass" and result.margin_hz >= study.design.margin_hz for result in results)


def changed(study, attempt):
    return [new for old, new in zip(study.feeders, attempt.feeders, strict=True) if old.setting != new.setting]


def test_a_programme_that_passes_gets_no_change(small, workers):
    study = programme(small, (59.3, 59.0))
    assert revised(study, workers).feeders == study.feeders


@pytest.mark.parametrize("thresholds_hz", [(58.5,), (59.3,) * 6], ids=["stalls", "overshoots"])
def test_a_change_less_does_not_do(small, workers, thresholds_hz):
    study = programme(replace(small, scenarios=small.scenarios[:2]), thresholds_hz)
    attempt = revised(study, workers)
    assert passes(study, attempt.feeders, workers) and not any(f.critical for f in changed(study, attempt))
    # The largest feeders do most, wherever they are moved.
    choices = choices_of(study)
    largest = np.argsort(-choices.gross_mw * np.isin(np.arange(len(study.feeders)), choices.feeder))[:4]
    # The search is local: it does not see that a new first stage could keep a large one from tripping at all.
    for stage in (UNARMED, *np.flatnonzero(~choices.is_new | choices.is_slow)):
        moves = np.flatnonzero(np.isin(choices.feeder, largest) & (choices.stage == stage))
        for plan in combinations(moves, len(changed(study, attempt)) - 1):
            assert not passes(study, choices.apply(np.array(plan, int)), workers)


def test_a_stall_gets_slow_stages_and_no_new_fast_one(small, workers):
    study = programme(small, (58.5,))
    assert {(f.setting.threshold_hz, f.setting.pickup_s >= 10) for f in changed(study, revised(study, workers))} == {
        (59.4, True)
    }


def test_a_floor_that_the_own_thresholds_cannot_hold_gets_one_new_one(small, workers):
    study = programme(small, (58.5,), floor_hz=59.0, threshold_min_hz=58.5, stage_share=0.3)
    attempt = revised(study, workers)
    assert min(result.metrics.nadir_hz for result in attempt.results.values()) >= 59.0
    assert len({f.setting.threshold_hz for f in changed(study, attempt) if f.setting.pickup_s < 2}) == 1


def test_a_least_voltage_is_kept(small, workers):
    def lowest_pu(attempt):
        return min(result.metrics.voltage_min_pu for result in attempt.results.values())

    # In the smallest loss no relay trips, so none can lift its voltage.
    small = replace(small, scenarios=small.scenarios[:1])
    limit_pu = lowest_pu(revised(programme(small, (59.3,)), workers)) + 0.003
    attempt = revised(programme(small, (59.3,), voltage_min_pu=limit_pu), workers)
    assert attempt.passes and len(attempt.plan) and lowest_pu(attempt) >= limit_pu


def test_owner_band_holds_after_every_stage(small, workers):
    study = programme(small, (58.5,), owners=True, owner_band=0.04)
    attempt = revised(study, workers)
    assert attempt.passes and changed(study, attempt)
    armed = [f for f in attempt.feeders if f.setting]
    for step in {feeder.setting.step for feeder in armed}:
        so_far = [feeder for feeder in armed if feeder.setting.step <= step]
        for load in small.grid.loads:
            own = sum(f.gross_mw for f in so_far if f.owner == load.idx) / load.gross_mw
            assert abs(own - sum(f.gross_mw for f in so_far) / 315) <= 0.04


def test_an_excluded_load_is_disarmed(small, workers):
    study = programme(small, (59.3, 59.0), exclude=("PQ_1",))
    attempt = revised(study, workers)
    assert attempt.passes and not any(f.setting for f in attempt.feeders if f.load == "PQ_1")


def test_a_run_that_nothing_can_save_costs_no_changes(small, workers):
    study = programme(small, (59.3, 59.0), floor_hz=59.9, threshold_min_hz=58.5)
    attempt = revised(study, workers)
    assert not changed(study, attempt)
    assert [(miss.run.event.name, miss.limit) for miss in attempt.own_limits_missed(choices_of(study))] == [
        ("g3", "floor_hz")
    ]


def test_a_feeder_that_exports_is_armed_only_with_the_block(small):
    first, *rest = small.grid.loads
    grid = replace(small.grid, loads=(replace(first, der_mw=30.0), *rest))
    for allowed in (False, True):
        study = programme(replace(small, grid=grid), (59.3,), block_export=allowed)
        sunny = [replace(feeder, der_mw=15.0) for feeder in study.feeders[:2]]
        choices = choices_of(replace(study, feeders=(*sunny, *study.feeders[2:])))
        after = [choices.apply(np.array([move]))[at] for move, at in enumerate(choices.feeder)]
        assert {(f.der_mw > 0, f.setting.block_export) for f in after if f.setting} == {
            (False, False),
            *[(True, True)] * allowed,
        }
