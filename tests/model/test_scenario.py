import pytest

from ufls_andes.errors import InputError
from ufls_andes.model.scenario import Scenario, resolve, resolve_all


def test_an_island_loses_its_imports_and_its_tripped_units(ieee39):
    grid = ieee39.grid
    event = resolve(grid, Scenario("x", ["GENROU_8"], area=1))
    inside = {bus.idx for bus in grid.buses if bus.area == "1"}
    load_mw = sum(load.gross_mw for load in grid.loads if load.bus in inside)
    losses_mw = sum(b.p1_mw + b.p2_mw for b in grid.branches if {b.bus1, b.bus2} <= inside)
    left_mw = sum(m.p_mw for m in grid.machines if m.bus in inside and m.idx != "GENROU_8")
    assert event.buses == inside
    assert event.imbalance == pytest.approx((load_mw + losses_mw - left_mw) / load_mw, abs=1e-4)
    assert resolve(grid, Scenario("x", ["GENROU_8"], sorted(event.opened))).injection_mw == event.injection_mw


def test_another_island_can_be_chosen(ieee39):
    event = resolve(ieee39.grid, Scenario("x", area=2, island_bus=16))
    assert "16" in event.buses and event.imbalance < 0


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({}, "nothing happens"),
        ({"trip": ["GENROU_11"]}, "unknown running machine"),
        ({"trip": ["GENROU_1"] * 2}, "listed twice"),
        ({"trip": [f"GENROU_{n}" for n in range(1, 11)]}, "no island"),
        ({"area": 7}, "unknown area"),
        ({"area": 2}, "falls into 2 islands"),
        ({"area": 1, "trip": ["GENROU_4"]}, "outside the island"),
        ({"open": ["Line_38", "Line_39"]}, "load with no running machine, at bus 12"),
        ({"lose_mw": {4: -5}}, "above 0"),
        ({"lose_mw": {4: float("nan")}}, "above 0"),
    ],
)
def test_senseless_scenarios_are_named(ieee39, keys, said):
    with pytest.raises(InputError, match=said):
        resolve(ieee39.grid, Scenario("x", **keys))


def test_a_name_is_any_line_of_text_but_is_used_once(small):
    assert resolve(small.grid, Scenario("N-2: units 2/3", ["GENROU_3"])).name == "N-2: units 2/3"
    with pytest.raises(InputError, match="(?s)used twice.*one line"):
        resolve_all(small.grid, [Scenario(name, ["GENROU_3"]) for name in ("a", "A", " ")])
