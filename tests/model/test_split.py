"""The 9-bus grid in three parts: 72 MW of generation with 125 MW of load, 163 with 100, and 85 with 90."""

from dataclasses import replace

import pytest

from ufls_andes.model.scenario import Scenario
from ufls_andes.model.split import unjudged
from ufls_andes.report.coverage import coverage
from ufls_andes.runs.table import Runs

LINES = ["Line_1", "Line_2", "Line_5"]


def split(small, *keys):
    return replace(small, scenarios=tuple(Scenario(f"s{n}", open=LINES, **own) for n, own in enumerate(keys)))


def test_every_short_island_is_judged_and_the_rest_are_named(small):
    study = split(small, {})
    assert [(e.name, round(e.demand_mw)) for e in study.events] == [("s0", 125), ("s0-bus-6", 90)]
    assert replace(study, name="again").scenarios == study.scenarios
    (said,) = coverage(study, Runs())["Islands not judged"]
    assert "island at bus 8 has 100 MW of load (32 % of the grid's), and has a surplus of 62 MW" in said


def test_a_loss_falls_on_its_own_island(small):
    study = split(small, {"lose_mw": {8: 200}})
    assert [e.load_buses for e in study.events] == [("8",), ("5",), ("6",)]
    assert [dict(e.scenario.lose_mw) for e in study.events] == [{"8": 200}, {}, {}]
    assert study.events[0].lost_mw == pytest.approx(200 + 100 - 163, abs=1.5)
    assert not list(unjudged(study.scenarios, study.events))
    assert split(small, {"lose_mw": {8: 10}}).events[0].scenario.lose_mw == {}


def test_a_chosen_island_is_judged_alone(small):
    study = split(small, {"island_bus": 6})
    assert [e.load_buses for e in study.events] == [("6",)]
    assert sorted(e.load_buses for e in unjudged(study.scenarios, study.events)) == [("5",), ("8",)]
    study = split(small, {"island_bus": 6}, {"island_bus": 5})
    assert {e.load_buses for e in unjudged(study.scenarios, study.events)} == {("8",)}
