"""Scenarios whose parts act at different times."""

import json
import tomllib
from dataclasses import replace

import numpy as np
import pytest
import small_grids

import ufls_andes
from ufls_andes.errors import InputError
from ufls_andes.formats.study import read_study
from ufls_andes.model.contingency import Contingency
from ufls_andes.model.response import resample
from ufls_andes.model.scenario import Scenario, resolve
from ufls_andes.model.scheme import Scheme
from ufls_andes.options.simulation import SimulationOptions
from ufls_andes.report.naming import event_words
from ufls_andes.simulation.andes_run import Simulation
from ufls_andes.simulation.compiled.runs import simulator_of
from ufls_andes.studies.plan.envelope import listed_events
from ufls_andes.studies.sweep import resized

NONE = Scheme("none", ())
OPTIONS = SimulationOptions()
CASCADE = Scenario("c", lose_mw={4: 20}, then=[{"at_s": 7.3, "trip": ["GENROU_3"]}, {"at_s": 2, "lose_mw": {4: 10}}])


def compiled(study, scenario, scheme=NONE):
    return simulator_of(study.grid).run(resolve(study.grid, scenario), scheme, study.standard, OPTIONS)


def mean_hz(response, at_s):
    return resample(response.times_s, response.judged_hz, at_s).mean(axis=1)


def test_small_losses_add_up_each_from_its_own_time(small):
    at_s = np.arange(0.5, 30, 0.5) + 0.35
    one = compiled(small, Scenario("one", lose_mw={4: 3}))
    both = compiled(small, Scenario("both", lose_mw={4: 3}, then=[{"at_s": 12, "lose_mw": {4: 3}}]))
    expected_hz = mean_hz(one, at_s) + mean_hz(one, at_s - 12) - 60
    assert 60 - expected_hz.min() > 0.05
    assert mean_hz(both, at_s) == pytest.approx(expected_hz, abs=0.002)


@pytest.mark.parametrize("at_s", [45, 60, 100])
def test_a_run_is_judged_until_well_after_its_last_loss(small, at_s):
    response = compiled(small, Scenario("late", lose_mw={4: 3}, then=[{"at_s": at_s, "trip": ["GENROU_3"]}]))
    assert response.judged_s == at_s + 30 and response.switched_s == at_s
    assert mean_hz(response, np.array([at_s - 1]))[0] > 59.9 and response.lowest_hz[-1] < 59.3


@pytest.mark.slow
def test_both_simulators_agree(small):
    scheme = small.programme.scheme(small.grid)
    in_andes = Simulation(resolve(small.grid, CASCADE), scheme, small.standard, OPTIONS).run()
    ours = compiled(small, CASCADE, scheme)
    at_s = np.arange(0.5, 60, 0.5) + 0.2
    assert mean_hz(ours, at_s) == pytest.approx(mean_hz(in_andes, at_s), abs=0.003)
    assert len(ours.trips) and ours.breakers.time_s == pytest.approx(in_andes.breakers.time_s, abs=0.01)
    assert ours.later_losses_s == in_andes.later_losses_s == (2, 7.3)


@pytest.mark.slow
@pytest.mark.parametrize(("at_s", "by_protection"), [(8.0, True), (0.5, False)])
def test_a_unit_is_lost_once_to_whichever_comes_first(tmp_path, at_s, by_protection):
    trip = '[[grid.generator_trip]]\nmachines = ["GENROU_3"]\nunder_hz = 59.8\npickup_s = 0.5\n'
    (tmp_path / "study.toml").write_text(f'extends = "example:wscc9"\n{trip}')
    study = read_study(tmp_path / "study.toml")
    scenario = Scenario("x", lose_mw={4: 30}, then=[{"at_s": at_s, "trip": ["GENROU_3"]}])
    scheme = study.programme.scheme(study.grid)
    ours = compiled(study, scenario, scheme)
    in_andes = Simulation(resolve(study.grid, scenario), scheme, study.standard, OPTIONS).run()
    at = np.arange(10.0, 60)
    assert mean_hz(ours, at) == pytest.approx(mean_hz(in_andes, at), abs=0.003)
    assert len(ours.other_trips) == len(in_andes.other_trips) == by_protection


def test_the_balance_counts_every_part(small):
    event = resolve(small.grid, CASCADE)
    assert event.lost_mw == pytest.approx(115) and len(event.survivors) == 2
    assert event.generation_mw == pytest.approx(sum(unit.p_mw for unit in small.grid.units) - 115)
    assert "; after 2 s, loss of 10 MW at bus 4" in event_words(CASCADE, small.grid)


def test_a_sweep_shrinks_each_part_at_its_own_time(small):
    loss = Contingency.of(small.base, resolve(small.grid, CASCADE))
    half = resized(loss, loss.balance.imbalance / 2).scenario
    assert half.lose_mw == pytest.approx({"4": 10})
    assert [later.lose_mw for later in half.then] == [pytest.approx({"4": 5}), pytest.approx({"3": -42.5})]


def test_time_runs_from_the_first_loss_that_a_condition_leaves(small):
    scenario = Scenario("x", ["GENROU_3"], then=[{"at_s": 2, "lose_mw": {4: 9}}, {"at_s": 5, "lose_mw": {5: 9}}])
    grid = small_grids.condition(small.grid, off=("GENROU_3",))
    (event,) = listed_events(replace(small, scenarios=(scenario,)), grid)
    assert event.scenario == Scenario("x", lose_mw={4: 9}, then=[{"at_s": 3, "lose_mw": {5: 9}}])


@pytest.mark.parametrize(
    ("later", "message"),
    [
        ('at_s = 0\ntrip = ["GENROU_2"]', "at_s is 0; it must lie from"),
        ('at_s = 500\ntrip = ["GENROU_2"]', "at_s is 500"),
        ("at_s = 1", "nothing happens at 1 s"),
        ('at_s = 1\ntrip = ["GENROU_3"]', "'GENROU_3' is listed twice"),
        ('at_s = 1\ntrip = ["GENROU_7"]', "unknown running machine 'GENROU_7'"),
        ('at_s = 1\nopen = ["Line_1"]', "unknown key 'open'"),
        ("at_s = 1\nlose_mw = { 4 = -5 }", "it must be above 0"),
    ],
)
def test_a_wrong_later_loss_is_refused(small, later, message):
    with pytest.raises(InputError, match=message):
        resolve(small.grid, Scenario("x", ["GENROU_3"], then=[tomllib.loads(later)]))


@pytest.mark.slow
def test_a_study_file_lists_later_losses_and_exports_them(tmp_path):
    scenario = '[[scenario]]\nname = "c"\nlose_mw = { 4 = 20 }\n[[scenario.then]]\nat_s = 4.5\ntrip = ["GENROU_3"]\n'
    (tmp_path / "study.toml").write_text(f'extends = "example:wscc9"\n{scenario}')
    ufls_andes.export(tmp_path / "study.toml", "npcc", tmp_path / "case.json", scenario="c")
    toggles = json.loads((tmp_path / "case.json").read_text())["Toggle"]
    assert [(toggle["model"], toggle["t"]) for toggle in toggles] == [("LoadDER", 0.1), ("GENROU", 4.6)]
