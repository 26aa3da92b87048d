"""MATPOWER files, against ANDES's reader where that is right, and against MATPOWER's rules where it is not."""

import math
from pathlib import Path

import andes
import pytest
from small_grids import FAULTS

from ufls_andes.case.read import stock_case
from ufls_andes.errors import InputError
from ufls_andes.formats.case import load_grid
from ufls_andes.formats.matpower import read_matpower
from ufls_andes.options.grid import GridOptions

PLAIN = (Path(__file__).parents[1] / "faults/files/two-set-points/grid.m").read_text()


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "grid.m").write_text(text)
        return read_matpower(tmp_path / "grid.m")

    return read


def test_a_stock_case_is_as_andes_reads_it():
    path = stock_case("matpower/case118.m")
    case, stock = read_matpower(path).case, andes.load(str(path), setup=False, default_config=True, no_output=True)
    columns = {"Bus": "Vn v0 a0 area", "PQ": "bus p0 q0", "PV": "bus p0 v0 qmax pmax", "Slack": "bus a0"}
    for model, keys in (columns | {"Shunt": "bus g b", "Line": "bus1 bus2 r x b tap phi trans"}).items():
        for key in ("idx", "name", *keys.split()):
            assert [row[key] for row in case.rows(model)] == pytest.approx(list(stock.models[model].params[key].v))


@pytest.mark.parametrize(
    "text",
    [
        PLAIN.replace("\t", ", ").replace("\n, ", "\n"),
        PLAIN.replace("0.9;", "0.9; % St Ann's; [old]"),
        PLAIN.replace(";\n];", "];").replace(";\n\t", "; "),
        PLAIN.replace("\t230\t", " ... kV\n 230 "),
        PLAIN.replace("mpc", "s"),
        PLAIN + "%{\nmpc.baseMVA = 10;\n%}\nmpc.gencost(:, 5) = 0;\nend",
    ],
    ids=["commas", "comments", "one line", "continued", "another name", "idle code"],
)
def test_every_way_of_typing_gives_the_same_case(read, text):
    assert read(text).case.tables == read(PLAIN).case.tables


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (PLAIN + "mpc = scale_load(2, mpc);", "line 18: code changes the case"),
        (PLAIN + "if peak, mpc.gen(2, 8) = 0; end", "line 18: code changes"),
        (PLAIN + "if peak\nmpc.baseMVA = 10;\nend", "line 19: code changes"),
        (PLAIN.replace("\t300\t50", "\t600/2\t50"), "line 4: row 3 of mpc.bus holds more than numbers"),
        (PLAIN.replace("\t300\t50", "\t300"), "row 3 of mpc.bus has 12 values"),
        (PLAIN.replace("\t300\t50", "\tNaN\t50"), "NaN"),
        (PLAIN.replace("2\t3\t0.002", "2\t9\t0.002"), "names bus 9"),
        (PLAIN[:-10], "cut short"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_what_cannot_be_read_is_refused(read, text, said):
    with pytest.raises(InputError, match=said):
        read(text)


def test_matpower_s_own_rules(read):
    text = PLAIN.replace("1.02\t300\t1", "1.02\t300\t-1").replace("0\t0\t1\t-360", "0\t10\t1\t-360")
    text += "mpc.dcline = [1 3 1 50 0 0 0 1 1 0 99 0 0 0 0 1 0.02];\nmpc.reserves.req = 5;"
    source = read(text)
    assert [(row["idx"], row["u"]) for row in source.case.rows("PV", "Slack")] == [(1, 0), (2, 1), (3, 1)]
    assert {row["bus"] for row in source.case.rows("Slack")} == {2}
    assert [(row["tap"], row["phi"]) for row in source.case.rows("Line")] == [(1, math.radians(10))] * 2
    assert {row["bus"]: row["p0"] for row in source.case.rows("LoadDER")} == {1: -0.5, 3: 0.48}
    assert any("mpc.reserves not read" in finding.message for finding in source.findings)


@pytest.mark.parametrize("as_system", [False, True])
def test_a_dispatchable_load_is_demand(as_system):
    path = FAULTS / "dispatchable-load/bad.m"
    case = andes.load(str(path), default_config=True, no_output=True) if as_system else path
    grid = load_grid(case, options=GridOptions(typical=True))
    assert grid.gross_mw.tolist() == pytest.approx([600, 400])
    assert {unit.idx: unit.p_mw for unit in grid.units} == pytest.approx({"gen_1": 600, "gen_2": 400}, abs=0.01)


def test_pumped_storage_stays_a_unit(read):
    text = (FAULTS / "dispatchable-load/bad.m").read_text()
    assert len(read(f"{text}mpc.genfuel = {{'coal'; 'ng'; 'hydrops'}};").case.rows("PV")) == 2
