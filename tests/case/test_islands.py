"""Cases of several AC islands, and generation that is cut off or left out."""

import math

import pytest
from small_grids import condition, edited, hz_at, load, outputs_mw, run, said

from ufls_andes.errors import InputError
from ufls_andes.formats.psse.raw import read_raw

RAW = "dc-islands/grid.raw"
LINK = "'LINK',1,0.0,100.0,250.0,0.0,0.0,"
STEP_UP_OPEN = ("2,3,'1',0,0.005,0,0,0,0,0,0,0,0,1,", "2,3,'1',0,0.005,0,0,0,0,0,0,0,0,0,")
LOAD_BUS = ("2,'MILL',230.0,2", "2,'MILL',230.0,1")
SMALLER_SLACK = ("1.0,0,1000,0,0.2,0,0,1,1,100,1000", "1.0,0,700,0,0.2,0,0,1,1,100,700")


@pytest.fixture(scope="module")
def grid():
    return load("dc-islands", "grid.dyr")


def test_each_island_is_kept_and_has_a_slack(grid):
    assert [bus.island for bus in grid.buses] == [0, 0, 0, 1, 1, 1]
    assert [machine.idx for machine in grid.machines if machine.slack] == ["GENCLS_1", "GENCLS_3"]
    wanted_mw = {"GENCLS_1": 600, "GENCLS_2": 300, "GENCLS_3": 200, "GENCLS_4": 100, "infeed_3": -100, "infeed_13": 100}
    assert outputs_mw(grid) == pytest.approx(wanted_mw, abs=0.01)


@pytest.mark.parametrize(
    ("fields", "wanted_mw"),
    [
        ({"load_scale": 1.1}, [980 * 2 / 3, 980 / 3, 340 * 2 / 3, 340 / 3]),
        ({"demand_mw": {"PQ_2": 250}}, [600, 300, 100, 50]),
        ({"off": ("GENCLS_3",)}, [600, 300, 300]),
    ],
)
def test_a_condition_balances_each_island_by_itself(grid, fields, wanted_mw):
    assert [machine.p_mw for machine in condition(grid, **fields).machines] == pytest.approx(wanted_mw, abs=0.05)


def test_der_lowers_only_its_own_islands_dispatch():
    machines = load("dc-islands", "grid.dyr", der={"PQ_2": 0.25}).machines
    assert [machine.p_mw for machine in machines] == pytest.approx([600, 300, 125, 75], abs=0.01)


def test_an_island_cannot_be_left_without_a_machine(grid):
    with pytest.raises(InputError, match="no machine is left running in the island of bus 11"):
        condition(grid, off=("GENCLS_3", "GENCLS_4"))


@pytest.mark.slow
def test_a_loss_falls_on_its_own_island(grid):
    """35 MW on 700 MVA at a droop of 5 %."""
    assert hz_at(run(grid, 35, bus="13"), 59) == pytest.approx(60 * (1 - 0.05 * 35 / 700), abs=0.002)


@pytest.mark.parametrize("edit", [STEP_UP_OPEN, LOAD_BUS])
@pytest.mark.parametrize("keys", [{"dyr": "grid.dyr"}, {"dyr": None, "typical": True}])
def test_lost_generation_is_named_and_cannot_overload_the_slack(tmp_path, edit, keys):
    assert "300 MW" in said(load("dc-islands", raw=edited(tmp_path, RAW, edit), **keys), "cut-off")
    with pytest.raises(InputError, match=r"(?s)would have to give 900 MW, beyond its rating of 700 MW.* 300 MW"):
        load("dc-islands", raw=edited(tmp_path, RAW, edit, SMALLER_SLACK), **keys)


def test_a_condition_cannot_overload_the_slack(grid):
    with pytest.raises(InputError, match="GENCLS_1, would have to give 1,060 MW, beyond its rating of 1,000"):
        condition(grid, demand_mw={"PQ_1": 960}, off=("GENCLS_2",))


def infeeds_mw(tmp_path, *edits):
    case = read_raw(edited(tmp_path, RAW, *edits)).case
    return [100 * row["p0"] for row in case.rows("LoadDER")], [100 * row["b"] for row in case.rows("Shunt")[1:]]


@pytest.mark.parametrize(
    ("link", "wanted_mw"),
    [
        # 0.4 kA through 10 ohms, with 250 kV at the inverter, or at the rectifier.
        ("'LINK',1,10.0,101.6,250.0,0.0,0.0,", [-101.6, 100]),
        ("'LINK',1,10.0,-100.0,250.0,0.0,0.0,", [-101.6, 100]),
        ("'LINK',2,10.0,400.0,250.0,0.0,0.0,", [-101.6, 100]),
        ("'LINK',1,10.0,100.0,250.0,0.0,10.0,", [-100, 98.4]),
        ("'LINK',0,10.0,100.0,250.0,0.0,0.0,", []),
    ],
)
def test_a_dc_link_of_an_unsolved_file_carries_its_set_point(tmp_path, link, wanted_mw):
    assert infeeds_mw(tmp_path, (LINK, link))[0] == pytest.approx(wanted_mw)


def test_a_converter_absorbs_what_its_angle_asks(tmp_path):
    assert infeeds_mw(tmp_path)[1] == pytest.approx([-100 * math.tan(math.radians(angle)) for angle in (15, 18)])


def test_a_vsc_link_carries_its_set_point_and_its_losses(tmp_path):
    vsc = "0 / end of two-terminal dc\n'VSC',1,10\n3,1,1,254,1,500,0\n13,2,1,100,1,500,0\n0 / end of vsc\n"
    blocked = (LINK, LINK.replace("',1,", "',0,"))
    assert infeeds_mw(tmp_path, blocked, ("0 / end of two-terminal dc\n", vsc))[0] == pytest.approx([-102.6, 100])


def test_a_link_with_no_voltage_is_refused(tmp_path):
    with pytest.raises(InputError, match="line 29: the DC link cannot carry 100 MW at its scheduled 0 kV"):
        infeeds_mw(tmp_path, (LINK, LINK.replace("250.0", "0")))
