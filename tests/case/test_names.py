"""PSS/E's names, in the Grid and in every key and table that takes an idx."""

import psse_files
import pytest
from small_grids import FAULTS, condition, load, outputs_mw

from ufls_andes.errors import InputError
from ufls_andes.formats.case import load_grid
from ufls_andes.formats.conditions import read_hours
from ufls_andes.formats.settings import read_settings
from ufls_andes.options.envelope import SeriesOptions


@pytest.fixture(scope="module")
def grid():
    return load("dc-islands", "grid.dyr")


def test_the_grid_has_the_names_of_the_raw_file(grid):
    assert str(grid.unit_names["GENCLS_3"]) == "unit 11 'G1' at HARBOUR"
    assert str(grid.unit_names["infeed_13"]) == "infeed 13 at ISLE"
    assert str(grid.load_names["PQ_2"]) == "load 13 'A' at ISLE"
    assert str(grid.shunt_names["Shunt_1"]) == "shunt 13 'C1' at ISLE"
    assert str(grid.branch_names["Line_2"]) == "branch 1-3 '2' from NORTHFIELD to CITY"


def test_a_case_with_no_ids_counts_from_one(ieee39):
    grid = ieee39.grid
    assert grid.unit_names.resolve("30:1") == "GENROU_1"
    branch = grid.branches[0]
    assert (branch.bus1, branch.bus2, grid.branch_names.resolve("2-1 '1'")) == ("1", "2", branch.idx)


def test_transformers_have_their_circuits(tmp_path):
    assert load_grid(*psse_files.write(tmp_path)).branch_names.resolve("3-2:1") == "Line_2"
    three = load("three-winding", "grid.dyr")
    windings = [idx for idx, name in three.branch_names.items() if len(name.buses) == 3]
    assert len(windings) == 3
    assert three.branch_names.resolve_all([three.branch_names[windings[0]].psse_name]) == windings


def test_the_keys_of_the_grid_take_them():
    change = {"model": "TGOV1", "idx": ["11:g1"], "set": {"R": 0.1}}
    trip = {"machines": ["12 '1'"], "under_hz": 58, "pickup_s": 1}
    grid = load("dc-islands", "grid.dyr", der={"13:A": 0.1}, change=[change], generator_trip=[trip])
    assert [machine.gain_pu for machine in grid.machines] == pytest.approx([200, 100, 40, 60])
    assert [row["syn"] for row in grid.case.rows("FreqTrip")] == ["GENCLS_4"]
    assert grid.der_mw.tolist() == pytest.approx([0, 40])


def test_off_takes_them(grid):
    light = condition(grid, off=("12:1", "13 'C1'"))
    assert "GENCLS_4" not in outputs_mw(light) and "Shunt_1" not in light.shunt_names
    with pytest.raises(InputError, match=r"unknown unit or shunt '11:1'; did you mean GENCLS_3 \(unit 11 'G1'"):
        condition(grid, off=("11:1",))


def test_the_tables_take_them(grid, tmp_path):
    files = {
        "units": "time,unit,mw\n2030-01-01 00:00,2 '1',250\n",
        "loads": "time,load,demand_mw,der_mw\n2030-01-01 00:00,13:A,350,0\n",
        "der": "load,beta\n3:1,0.25\n",
        "dynamics": "unit,h_s\n11:G1,9\n",
        "settings": "load,threshold_hz,fraction,pickup_s,breaker_s\n13 'A',59.3,0.1,0.2,0.1\n",
    }
    for name, text in files.items():
        (tmp_path / f"{name}.csv").write_text(text)
    (hour,) = read_hours(SeriesOptions(loads=tmp_path / "loads.csv", units=tmp_path / "units.csv"), grid)
    assert (hour.unit_mw, hour.demand_mw) == ({"GENCLS_2": 250}, {"PQ_2": 350})
    assert read_settings(tmp_path / "settings.csv", grid).relays[0].load == "PQ_2"
    typical = load("dc-islands", None, der=tmp_path / "der.csv", dynamics=tmp_path / "dynamics.csv")
    assert typical.der_mw.tolist() == pytest.approx([200, 0])
    assert {machine.bus: machine.inertia_s for machine in typical.machines}["11"] == pytest.approx(2 * 9 * 4)


def test_a_table_that_names_one_device_in_two_ways_is_refused(tmp_path):
    (tmp_path / "der.csv").write_text("load,beta\n3:1,0.25\nPQ_1,0.1\n")
    with pytest.raises(InputError, match="row 3: it repeats the load"):
        load_grid(FAULTS / "dc-islands/grid.raw", FAULTS / "dc-islands/grid.dyr", der=tmp_path / "der.csv")
