"""From areas, zones and buses to islands, on a made-up chain of buses."""

from dataclasses import replace

import pytest
from made_up import grid_of

from ufls_andes.errors import InputError
from ufls_andes.model.condition import Condition, Recipe
from ufls_andes.model.grid import Branch, Bus, Load, Machine
from ufls_andes.model.island import check_islands, islands_in
from ufls_andes.model.study import Study
from ufls_andes.options.envelope import IslandOptions
from ufls_andes.standards import presets
from ufls_andes.studies.plan.envelope import plan

AREAS = {"1": "north", "2": "north", "3": "south", "4": "south", "plant": "south", "village": "north"}
NORTH = IslandOptions(name="north", areas=("north",))


def chain(north_mw=60.0):
    """1-2-3-4. A southern plant of 30 MW hangs on bus 1, and a northern village of 2 MW on bus 4."""
    import_mw = 100 - north_mw - 30
    flows_mw = {
        ("1", "2"): north_mw + 30,
        ("2", "3"): -import_mw,
        ("3", "4"): 0,
        ("plant", "1"): 30,
        ("4", "village"): 2,
    }
    outputs_mw = {"1": north_mw, "plant": 30.0, "4": 202 + import_mw}
    return grid_of(
        (Bus(idx, idx, 230, area, 0) for idx, area in AREAS.items()),
        (Branch(f"{a}-{b}", a, b, 10, mw, -mw, False) for (a, b), mw in flows_mw.items()),
        (Load(f"PQ_{bus}", bus, bus, mw) for bus, mw in {"2": 100.0, "3": 200.0, "village": 2.0}.items()),
        (Machine(f"G_{bus}", bus, bus, mw, 10, 0, 20, 1) for bus, mw in outputs_mw.items()),
    )


def planned(grid, **more):
    study = Study("chain", grid, presets.standard(None, 60), presets.programme(None, 60), islands=(NORTH,), **more)
    found = plan(study)
    return found, [each for each in found.contingencies if each.island == "north" and each.as_given]


def test_a_pocket_that_would_be_alone_comes_along_and_one_that_is_not_joined_stays():
    whole, north = islands_in(chain(), [NORTH])
    assert whole.name == "" and not whole.ties
    assert north.buses == {"1", "2", "plant"}
    assert north.ties == ("2-3",)
    assert "30 MW of generation, hang on it alone" in north.notes[0]
    assert "2 MW of demand" in north.notes[1]


def test_a_pocket_that_one_island_leaves_and_another_takes_is_told_for_both():
    islands = (NORTH, IslandOptions(name="south", areas=("south",)))
    study = Study("chain", chain(), presets.standard(None, 60), presets.programme(None, 60), islands=islands)
    on_village = [note for note in plan(study).notes if "buses village" in note]
    assert len(on_village) == 2 and not any("likewise" in note for note in on_village)


def test_each_large_piece_of_an_island_is_assessed():
    both_ends = IslandOptions(name="ends", buses=("1", "2", "4", "village"))
    grid = chain()
    grid = replace(grid, loads=(*grid.loads[:2], replace(grid.loads[2], gross_mw=50.0)))
    grid = replace(grid, machines=(*grid.machines, replace(grid.machines[0], idx="G_3", bus="3")))
    assert [island.name for island in islands_in(grid, [both_ends])] == ["", "ends", "ends (part 2)"]


def test_an_importing_island_goes_from_its_separation_to_the_limit():
    _, north = planned(chain())
    assert north[0].kind == "separation"
    assert north[0].balance.prc006_imbalance == pytest.approx(0.10)
    assert north[-1].kind == "limit"
    assert (north[-1].balance.load_mw, north[-1].event.generation_mw) == pytest.approx((100, 75))


def test_an_exporting_island_is_judged_as_it_separates_and_up_to_the_limit():
    _, north = planned(chain(north_mw=120))
    imbalances = [each.balance.prc006_imbalance for each in north]
    assert (min(imbalances), max(imbalances)) == pytest.approx((-0.5, 0.25))


def test_an_island_that_imports_too_much_is_named_and_assessed_at_the_limit():
    found, north = planned(chain(north_mw=20))
    assert any("imports 50.0% of its load by itself" in note for note in found.notes)
    assert [each.event.imbalance for each in north] == pytest.approx([0.05, 0.10, 0.15, 0.20, 0.25])


def test_an_island_with_no_machine_in_one_condition_is_a_gap():
    grid = chain()
    dark = replace(grid, machines=grid.machines[2:])
    solved = Condition("day", 1.0, grid), Condition("night", 1.0, dark)
    found, _ = planned(grid, recipes=(Recipe("day"), Recipe("night")), solved=solved)
    assert found.gaps[0] == "Island 'north' has no running machine, so it is not assessed (in condition 'night')."


def test_every_fault_of_the_islands_is_told_at_once():
    islands = [
        IslandOptions(name="typo", areas=("nroth",)),
        IslandOptions(name="empty"),
        IslandOptions(name="dark", buses=("3",)),
        IslandOptions(name="all", areas=("north", "south")),
        NORTH,
        NORTH,
    ]
    with pytest.raises(InputError) as error:
        check_islands(chain(), islands)
    for text in ("did you mean north", "give its areas", "cannot run by itself", "no ties", "used twice"):
        assert text in str(error.value)
