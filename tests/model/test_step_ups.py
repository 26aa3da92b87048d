"""Where V/Hz is judged, in the ways that plants are connected."""

from dataclasses import replace

import pytest
from made_up import grid_of

from ufls_andes.model.grid import Branch, Bus, Load, Machine, Plant
from ufls_andes.model.step_ups import StepUps

# A machine at the grid's far end, with no step-up.
FAR = Machine("far", "far", "far", 100, 50, 0, 0, 1)


def judged(kv, transformers, lines=(), plant="", loads=(), opened=()):
    """The buses of a unit at bus `g`. Each branch is two buses with a dash between. Bus `high` leads to the grid."""
    buses = [Bus(idx, idx, level, "1", 0) for idx, level in (kv | {"far": kv["high"]}).items()]
    ends = [*transformers, *lines, "high-far"]
    branches = [Branch(name, *name.split("-"), 10, 0, 0, name in transformers) for name in ends]
    grid = grid_of(buses, branches, [Load(bus, bus, bus, 1) for bus in ("far", *loads)], [FAR])
    if plant:
        grid = replace(grid, plants=(Plant("unit", "g", 10, plant, "unit"),))
    else:
        grid = replace(grid, machines=(FAR, Machine("unit", "unit", "g", 10, 5, 0, 0, 1)))
    speed_of = StepUps(grid, opened).judged_buses(grid.units)
    assert speed_of.pop("far") == "far"
    assert set(speed_of.values()) <= {"far" if plant else "unit"}
    return set(speed_of)


def test_a_step_up_but_not_the_auxiliaries_nor_the_grids_next_transformer():
    kv = {"g": 18, "auxiliary": 4, "high": 230, "higher": 500}
    assert judged(kv, ["high-g", "g-auxiliary", "high-higher"]) == {"g", "high"}
    assert judged(kv, ["high-g"], opened=["high-g"]) == {"g"}


@pytest.mark.parametrize(("star", "star_kv"), [("s", 1), ("s", 13), ("t_star", 230)])
@pytest.mark.parametrize(("third_kv", "third"), [(18, set()), (115, {"third"})])
def test_a_three_winding_step_up(star, star_kv, third_kv, third):
    kv = {"g": 18, star: star_kv, "third": third_kv, "high": 230}
    assert judged(kv, [f"g-{star}", f"third-{star}", f"high-{star}"]) == {"g", "high"} | third


@pytest.mark.parametrize("group", ["RenGen", "DG", "StaticLoad"])
def test_a_plant_with_a_collector_and_two_step_ups(group):
    kv = {"g": 0.69, "pad": 34.5, "collector": 34.5, "high": 230}
    assert judged(kv, ["g-pad", "collector-high"], ["pad-collector"], group) == {"g", "pad", "high"}


def test_a_plant_behind_a_three_winding_transformer():
    kv = {"g": 0.69, "s": 1, "tertiary": 0.4, "high": 110}
    assert judged(kv, ["g-s", "tertiary-s", "high-s"], plant="RenGen") == {"g", "high"}


def test_a_network_that_serves_load_is_no_collector():
    kv = {"g": 0.69, "pad": 20, "town": 20, "high": 110}
    assert judged(kv, ["g-pad", "town-high"], ["pad-town"], "DG", loads=["town"]) == {"g", "pad"}


def test_an_import_at_a_grid_bus_is_no_generator():
    assert judged({"g": 138, "high": 230}, ["g-high"], plant="LoadDER") == set()
