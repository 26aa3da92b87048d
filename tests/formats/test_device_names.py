"""PSS/E's names in a study's tables, and in the same keys from Python."""

import pytest
from small_grids import load

import ufls_andes as ufls
from ufls_andes import api
from ufls_andes.formats.device_names import scenarios_by_idx
from ufls_andes.studies.plan.exposure import loss_named

BY_NAME = """
extends = "example:ieee39"
scenario = [{ name = "x", trip = ["31 '1'", 38], open = ["line 2-1 '1'"] }]
[design]
exclude = ["3 '1'", "PQ_2"]
costs = { "load 7:1" = 2.5 }
[simulation]
restoration = { threshold_hz = 59.8, delay_s = 10, loads = ["39 '1'"] }
"""


def assert_by_idx(study):
    assert study.scenarios == (ufls.Scenario("x", ["GENROU_2", "GENROU_9"], ["Line_1"]),)
    assert (study.design.exclude, study.design.costs) == (("PQ_1", "PQ_2"), {"PQ_3": 2.5})
    assert study.simulation.restoration.loads == ("PQ_19",)


def test_a_study_file_takes_them(tmp_path):
    (tmp_path / "study.toml").write_text(BY_NAME)
    assert_by_idx(ufls.read_study(tmp_path / "study.toml"))


def test_python_takes_them(ieee39):
    keys = {
        "exclude": ["3 '1'", "PQ_2"],
        "costs": {"load 7:1": 2.5},
        "simulation": {"restoration": {"threshold_hz": 59.8, "delay_s": 10, "loads": ["39 '1'"]}},
    }
    assert_by_idx(api._study(ieee39, [ufls.Scenario("x", ["31 '1'", 38], ["line 2-1 '1'"])], keys))


def test_settings_made_in_python_take_them(ieee39, tmp_path):
    ufls.export(ieee39, ufls.Scheme("s", (ufls.Relay("4 '1'", 59.3, 0.1, 0.2, 0.1),)), tmp_path / "s.csv")
    assert [relay.load for relay in ufls.read_settings(tmp_path / "s.csv", ieee39).relays] == ["PQ_2"]


@pytest.mark.parametrize(
    ("scenario", "keys", "message"),
    [
        ({"trip": ["31 '2'"]}, {}, r"scenario 'x': unknown .* did you mean GENROU_2 \(unit 31 '1' at GEN31\)"),
        ({"trip": ["31 '1'", "GENROU_2"]}, {}, "'GENROU_2' is listed twice"),
        ({"trip": ["GENROU_77"]}, {}, "unknown running machine 'GENROU_77'"),
        ({"trip": [31]}, {"costs": {"PQ_1": 2, "3 '1'": 3}}, "PQ_1 .* is given two costs"),
        ({"trip": [31]}, {"exclude": ["3 'B'"]}, "design.exclude: unknown load .* did you mean PQ_1"),
    ],
)
def test_a_wrong_name_is_refused(ieee39, scenario, keys, message):
    with pytest.raises(ufls.InputError, match=message):
        ufls.validate(ieee39, "npcc", [ufls.Scenario("x", **scenario)], **keys)


def test_parallel_lines_need_their_circuit():
    with pytest.raises(ufls.InputError, match="'1-3' is ambiguous"):
        scenarios_by_idx([ufls.Scenario("x", open=["1-3"])], load("dc-islands", "grid.dyr"))


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        ("38 '1' + 31 '1'", "GENROU_2+GENROU_9"),
        ("GENROU_10+GENROU_2", "GENROU_2+GENROU_10"),
        ("west: 30:1+part-of-unit 32 '1'-to-12.5-percent", "west: GENROU_1+part-of-GENROU_3-to-12.5-percent"),
        ("west: separation", "west: separation"),
        ("31 '1'+99 '1'", "31 '1'+99 '1'"),
    ],
)
def test_a_loss_to_accept_may_have_them(ieee39, typed, name):
    assert loss_named(typed, ieee39.grid) == name
