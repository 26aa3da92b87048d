"""The search on the 9-bus grid, whose programme is small enough to check by trying the changes."""

from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest

import ufls_andes
from ufls_andes.designs.breaches import armed_share
from ufls_andes.designs.changes.choices import UNARMED, Choices
from ufls_andes.designs.limits import Limits
from ufls_andes.execution.assess import assess
from ufls_andes.execution.workers import Workers
from ufls_andes.model.feeder import Feeder, RelaySetting, scheme_of
from ufls_andes.model.scenario import Scenario
from ufls_andes.model.variant import Variant
from ufls_andes.options.design import DesignOptions
from ufls_andes.options.envelope import EnvelopeOptions, IslandOptions
from ufls_andes.studies.changes import search_from
from ufls_andes.studies.existing import existing_scheme
from ufls_andes.studies.plan.envelope import plan

SHARES = (0.10, 0.09, 0.08, 0.07, 0.06, 0.05, 0.12)
WORKERS = Workers(1)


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


def searched(study):
    search = search_from(existing_scheme(study), study, plan(study), WORKERS)
    search.best()
    return search


def runs_of(study, feeders, contingencies=None):
    pairs = product([scheme_of("tried", feeders, study.grid)], contingencies or plan(study).contingencies)
    return assess(pairs, study, WORKERS, searching=True)


def passes(study, feeders):
    return all(run.passed and run.margin_hz >= study.design.margin_hz for run in runs_of(study, feeders))


def changed(study, feeders):
    return [new for old, new in zip(study.feeders, feeders, strict=True) if old.setting != new.setting]


def test_a_programme_that_passes_gets_no_change(small):
    study = programme(small, (59.3, 59.0))
    assert searched(study).leader.feeders == study.feeders


@pytest.mark.parametrize("thresholds_hz", [(58.5,), (59.3,) * 6], ids=["stalls", "overshoots"])
def test_a_change_less_does_not_do(small, thresholds_hz):
    study = programme(replace(small, scenarios=small.scenarios[:2]), thresholds_hz)
    revised = searched(study).leader.feeders
    assert passes(study, revised)
    assert not any(feeder.critical for feeder in changed(study, revised))

    # The largest feeders do most, wherever they are moved.
    choices = Choices(Limits.of(study))
    moves = choices.moves
    largest = np.argsort(-choices.gross_mw * np.isin(np.arange(len(study.feeders)), moves.feeder))[:4]
    # The search is local: it does not see that a new first stage could keep a large one from tripping at all.
    for stage in (UNARMED, *(number for number, stage in enumerate(choices.stages) if not stage.is_new_fast)):
        numbers = moves.number[np.isin(moves.feeder, largest) & (moves.to_stage == stage)].tolist()
        for fewer in combinations(numbers, len(changed(study, revised)) - 1):
            assert not passes(study, choices.revised(fewer))


def test_a_stall_gets_slow_stages_and_no_new_fast_one(small):
    study = programme(small, (58.5,))
    settings = [feeder.setting for feeder in changed(study, searched(study).leader.feeders)]
    assert {(setting.threshold_hz, setting.pickup_s >= 10) for setting in settings} == {(59.4, True)}


def test_a_floor_that_the_own_thresholds_cannot_hold_gets_one_new_one(small):
    study = programme(small, (58.5,), floor_hz=59.0, threshold_min_hz=58.5, stage_share=0.3)
    revised = searched(study).leader.feeders
    assert min(run.result.metrics.nadir_hz for run in runs_of(study, revised)) >= 59.0
    assert len({f.setting.threshold_hz for f in changed(study, revised) if f.setting.pickup_s < 2}) == 1


def test_a_least_voltage_is_kept(small):
    # In the smallest loss no relay trips, so none can lift its voltage.
    small = replace(small, scenarios=small.scenarios[:1])
    (before,) = runs_of(small, searched(programme(small, (59.3,))).leader.feeders, plan(small).contingencies[:1])
    limit_pu = before.result.metrics.voltage_min_pu + 0.003
    study = programme(small, (59.3,), voltage_min_pu=limit_pu)
    (after,) = runs_of(study, searched(study).leader.feeders)
    assert after.passed and after.result.metrics.voltage_min_pu >= limit_pu


def test_a_final_voltage_under_the_verdicts_floor_is_lifted_by_shedding_there(small):
    """The load at bus 8 is left on one line, made weak. Frequency alone would be met by any feeder."""
    weak = {"model": "Line", "idx": ["Line_5"], "scale": {"x": 2.4}}
    keys = small.grid.options.model_dump(exclude_unset=True)
    grid = ufls_andes.load("andes:wscc9/wscc9.xlsx", **keys | {"change": [*keys["change"], weak]})
    scenario = Scenario("weak", trip=["GENROU_3"], open=["Line_4"])
    study = programme(replace(small, grid=grid, scenarios=(scenario,)), (59.6,), stage_share=0.2)
    (before,) = runs_of(study, study.feeders)
    assert [(each.kind, each.bus) for each in before.result.verdict.criteria if each.margin < 0] == [("voltage", "8")]

    revised = searched(study).leader.feeders
    (after,) = runs_of(study, revised)
    assert after.passed and after.result.metrics.voltage_min_pu >= 0.8
    assert {feeder.load for feeder in changed(study, revised)} == {"PQ_2"}


def test_owner_band_holds_after_every_stage(small):
    study = programme(small, (58.5,), owners=True, owner_band=0.04)
    revised = searched(study).leader.feeders
    assert passes(study, revised)
    armed = [feeder for feeder in revised if feeder.setting]
    for step in {feeder.setting.step for feeder in armed}:
        so_far = [feeder for feeder in armed if feeder.setting.step <= step]
        for load in small.grid.loads:
            owners_share = sum(feeder.gross_mw for feeder in so_far if feeder.owner == load.idx) / load.gross_mw
            assert abs(owners_share - sum(feeder.gross_mw for feeder in so_far) / 315) <= 0.04


def test_an_excluded_load_is_disarmed(small):
    study = programme(small, (59.3, 59.0), exclude=("PQ_1",))
    revised = searched(study).leader.feeders
    assert passes(study, revised)
    assert not any(feeder.setting for feeder in revised if feeder.load == "PQ_1")


def test_no_stage_outgrows_its_share_of_an_island(small):
    """Bus 5 has the largest feeders, which would all go into one slow stage. Its island is that load alone."""
    study = programme(replace(small, scenarios=small.scenarios[:1]), (58.5,), stage_share=0.12, anti_stall_s=(10,))

    def largest_share_at_bus_5(study):
        revised = searched(study).leader.feeders
        assert passes(study, revised)
        inside = [feeder for feeder in revised if feeder.setting and feeder.load == "PQ_0"]
        steps = {feeder.setting.step for feeder in inside}
        return max(sum(f.gross_mw for f in inside if f.setting.step == step) for step in steps) / 125

    island = IslandOptions(name="west", buses=("1", "4", "5"))
    assert largest_share_at_bus_5(study) > 0.12
    assert largest_share_at_bus_5(replace(study, islands=(island,), envelope=EnvelopeOptions(losses=0))) <= 0.12


def test_armed_share_counts_no_relay_that_waits_for_a_steep_fall(small):
    study = programme(small, (59.3, 59.0, 58.8), armed_share=0.25)
    assert not changed(study, searched(study).leader.feeders)

    def supervised(feeder):
        is_last = feeder.setting and feeder.setting.threshold_hz == 58.8
        return replace(feeder, setting=replace(feeder.setting, rocof_min_hz_per_s=0.5)) if is_last else feeder

    study = replace(study, feeders=tuple(map(supervised, study.feeders)))
    search = searched(study)
    assert armed_share(existing_scheme(study), Limits.of(study)) == pytest.approx(0.19)
    assert armed_share(search.leader.scheme, Limits.of(study)) >= 0.25 and not search.obstacles


def test_a_run_that_nothing_can_save_costs_no_changes(small):
    study = programme(small, (59.3, 59.0), floor_hz=59.9, threshold_min_hz=58.5)
    search = searched(study)
    assert not changed(study, search.leader.feeders)
    (obstacle,) = search.obstacles
    assert "g3" in obstacle and "floor_hz" in obstacle


def test_a_run_that_it_learns_is_passed_too(small):
    study = programme(replace(small, scenarios=small.scenarios[:1]), (58.5,))
    search = searched(study)
    weak_governors = [replace(plan(study).contingencies[0], kind="uncertain", variant=Variant(governor_scale=0.85))]
    missed = runs_of(study, search.leader.feeders, weak_governors)
    assert missed.count("fail") == 1

    assert search.learn(missed)
    search.best()
    assert passes(study, search.leader.feeders)
    assert runs_of(study, search.leader.feeders, weak_governors).count("pass") == 1
    assert not search.learn(missed)


@pytest.mark.parametrize("allowed", [False, True])
def test_a_feeder_that_exports_is_armed_only_with_the_block(small, allowed):
    first, *rest = small.grid.loads
    grid = replace(small.grid, loads=(replace(first, der_mw=30.0), *rest))
    study = programme(replace(small, grid=grid), (59.3,), block_export=allowed)
    sunny = [replace(feeder, der_mw=15.0) for feeder in study.feeders[:2]]
    choices = Choices(Limits.of(replace(study, feeders=(*sunny, *study.feeders[2:]))))
    moved = [choices.revised((move,))[feeder] for move, feeder in enumerate(choices.moves.feeder)]
    armed = {(feeder.der_mw > 0, feeder.setting.block_export) for feeder in moved if feeder.setting}
    assert armed == ({(False, False), (True, True)} if allowed else {(False, False)})
