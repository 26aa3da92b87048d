"""Losses in a planner's words, and the names on the first page."""

from dataclasses import replace

import made_up_runs as made
import pytest

import ufls_andes as ufls
from ufls_andes.model.contingency import Contingency
from ufls_andes.model.scenario import event_of
from ufls_andes.report.naming import loss_words


def words(study, **scenario):
    event = event_of(study.grid, ufls.Scenario("x", **scenario))
    return loss_words(Contingency.of(study.base, event, "limit"), study)


def test_units_go_by_their_place_or_by_their_own_name(ieee39):
    assert words(ieee39, trip=["GENROU_5", "GENROU_7"], lose_mw={38: 20.4}) == (
        "the loss of the units at GEN34 and GEN36, and 20 MW at GEN38"
    )
    first, second, *others = ieee39.grid.machines
    machines = (replace(first, name="Big Hydro"), second, *others, replace(second, idx="twin", name="twin"))
    study = replace(ieee39, grid=replace(ieee39.grid, machines=machines))
    assert words(study, trip=[first.idx, second.idx]) == "the loss of Big Hydro, and the unit at GEN31 '1'"


def test_the_table_of_runs_gives_both_names_of_a_unit(small):
    results = made.validated(small, [made.run(small, made.ladder("mine", small.grid), made.listed(small)[0])])
    assert results.envelope_runs().loc[0, ["trip", "trip_names"]].tolist() == ["GENROU_3", "unit 3 '1' at Bus 3"]


def test_the_report_table_is_read_and_checked(tmp_path):
    path = tmp_path / "study.toml"
    path.write_text('extends = "example:wscc9"\n[report]\nentity = "North Grid"\napproved_by = "Planning"\n')
    report = ufls.read_study(path).report
    assert (report.entity, report.prepared_by, report.approved_by) == ("North Grid", "", "Planning")
    path.write_text('extends = "example:wscc9"\n[report]\nentitiy = "North Grid"\n')
    with pytest.raises(ufls.InputError, match="did you mean entity"):
        ufls.read_study(path)
