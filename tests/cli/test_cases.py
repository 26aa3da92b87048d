import re
import sys
from dataclasses import replace

import psse_files
import pytest

from ufls_andes.cli import main
from ufls_andes.formats.new_study import format_study
from ufls_andes.formats.study import read_study


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    psse_files.write(tmp_path, f"{psse_files.SECOND}2 'SEXS' G {psse_files.SEXS} /\n2 'WEHGOV' G 1 2 3 /")

    def call(line):
        monkeypatch.setattr(sys, "argv", ["ufls-andes", *line.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        said = capsys.readouterr()
        assert "Traceback" not in said.err
        return stop.value.code, said.out + said.err

    return call


INIT = "init made.raw --addfile made.dyr --imbalance 0.1 --count 1 --ncpu 1 --no-cache -o"


def test_check_takes_a_case_file_and_passes_with_doubts(command):
    status, said = command("check made.raw --addfile made.dyr")
    assert status == 0
    assert "warning: ANDES has no WEHGOV" in said
    assert "33% of the inertia and 25% of the governor response" in said
    assert "0 errors" in said


def test_check_advises_on_a_case_with_no_machines(command):
    status, said = command("check made.raw")
    assert (status, said.count("no synchronous machines")) == (2, 1)
    assert command("check made.raw --typical")[0] == 0


def test_check_lists_every_fault_of_a_study_at_once(command, tmp_path):
    (tmp_path / "s.toml").write_text(
        '[grid]\ncase = "made.raw"\naddfile = "made.dyr"\n[simulation]\nhorizon = 5\n[design]\nexclude = ["PQ_7"]\n'
        '[[scenario]]\nname = "a"\ntrip = ["GENROU_7"]\n[[scenario]]\nname = "b"\nopen = ["Line_7"]\n'
    )
    status, said = command("check s.toml")
    assert status == 2
    assert all(word in said for word in ("'horizon'", "'PQ_7'", "'GENROU_7'", "'Line_7'", "WEHGOV", "4 errors"))


def test_check_doubts_a_scenario_that_no_governor_answers(command, tmp_path):
    (tmp_path / "s.toml").write_text(
        '[grid]\ncase = "made.raw"\naddfile = "made.dyr"\n[[scenario]]\ntrip = ["GENROU_1"]'
    )
    status, said = command("check s.toml")
    assert (status, "leave no machine with a governor" in said, "lose more than the 30.5%" in said) == (0, True, True)


def test_init_writes_a_study_that_works_from_anywhere_and_is_never_overwritten(command, tmp_path, monkeypatch):
    path = tmp_path / "studies" / "first.toml"
    assert command(f"{INIT} studies/first.toml")[0] == 0
    text = path.read_text()
    assert 'case = "../made.raw"' in text
    status, said = command(f"{INIT} studies/first.toml")
    assert (status, "--force" in said, path.read_text()) == (2, True, text)
    assert command("init none.raw --force -o studies/first.toml")[0] == 2
    assert path.read_text() == text

    monkeypatch.chdir(tmp_path.parent)
    assert [event.imbalance for event in read_study(path).events] == [pytest.approx(0.1, abs=1e-3)]
    # Every key that the comments offer is a real one.
    (path.parent / "der.csv").write_text("load,beta\nPQ_1,0.1\n")
    path.write_text("\n".join(line.removeprefix("# ") if " = " in line else line for line in text.splitlines()))
    assert read_study(path).grid.options.headroom == 0.1


def test_init_gives_a_50_hz_case_its_built_in_standard(command, tmp_path):
    (tmp_path / "made.raw").write_text(psse_files.raw().replace("60.0", "50.0"))
    assert command(f"{INIT} s.toml")[0] == 0
    standard = read_study(tmp_path / "s.toml").standard
    assert (standard.name, standard.nominal_hz) == ("eu", 50)


@pytest.mark.slow
def test_init_keeps_a_loss_that_breaks_the_grid_apart_and_offers_the_areas(command, tmp_path):
    """Kundur's second area imports, so its voltage collapses when it loses much of a machine."""
    status, said = command("init andes:kundur/kundur_full.json --imbalance 0.18 --ncpu 1 --no-cache -o s.toml")
    (broken,) = re.findall(r"(loss-18-\d) breaks the grid apart", said)
    path = tmp_path / "s.toml"
    assert status == 0 and broken in [scenario.name for scenario in read_study(path).scenarios]
    path.write_text(re.sub(r'(?m)^# (\[\[island|name = "area|areas)', r"\1", path.read_text()))
    assert [island.areas for island in read_study(path).islands] == [("1",), ("2",)]


def test_init_offers_no_area_that_cannot_run_by_itself(small, tmp_path):
    areas = {"5": "only-load", "3": "only-machine", "2": "both", "7": "both", "8": "both"}
    buses = tuple(replace(bus, area=areas.get(bus.idx, ""), zone=areas.get(bus.idx, "")) for bus in small.grid.buses)
    text = format_study(replace(small, grid=replace(small.grid, buses=buses)), {}, {}, tmp_path)
    assert re.findall(r"(?m)^# (?:areas|zones) = .*", text) == ['# areas = ["both"]']


ISLAND = 'extends = "example:wscc9"\n[[island]]\nname = "east"\nbuses = [2, 7, 8]\n'


def test_check_lists_each_island_in_each_condition(command, tmp_path):
    conditions = '[[condition]]\nname = "peak"\n[[condition]]\nname = "dark"\nload_scale = 0.8\noff = ["GENROU_2"]\n'
    (tmp_path / "s.toml").write_text(ISLAND + conditions)
    status, said = command("check s.toml --ncpu 1")
    # Bus 8 has 100 MW, of which npcc arms 30.5 %. The machine gives 163 MW, and stores 6.4 s on 100 MVA.
    assert re.search(r"east +peak +2 +100 +163 +-63.0 +640 +3[01] +30.5", said)
    assert re.search(r"The ties of 'east': 7.* 5.*\(Line_2\); 8.* 9.*\(Line_5\)", said)
    assert status == 0 and "has no running machine, so it is not assessed (in condition 'dark')" in said


def test_check_gives_an_island_one_row_for_a_long_series(command, tmp_path):
    rows = [f"2016-05-27T{hour:02}:00,PQ_2,{80 + hour},0" for hour in range(13)]
    (tmp_path / "loads.csv").write_text("\n".join(["time,load,demand_mw,der_mw", *rows]))
    (tmp_path / "s.toml").write_text(ISLAND + '[series]\nloads = "loads.csv"\n')
    status, said = command("check s.toml --ncpu 1")
    assert status == 0 and len(re.findall(r"(?m)^east ", said)) == 1
    assert re.search(r"east +13 of 13 +2 +80 to .*\n +92 ", said)


@pytest.mark.parametrize(
    ("name", "status", "text"),
    [("GENROU_3", 0, "0 errors"), ("GENROU3", 2, "did you mean GENROU_3"), ("infeed", 2, "is a listed scenario")],
)
def test_check_knows_the_losses_that_can_be_accepted(command, tmp_path, name, status, text):
    (tmp_path / "s.toml").write_text(
        f'extends = "example:wscc9"\n[envelope]\nimbalance_max = 0.3\naccept_screened = ["{name}"]\n'
        '[[scenario]]\nname = "infeed"\nlose_mw = { 7 = 60 }\n'
    )
    code, said = command("check s.toml --ncpu 1")
    assert (code, text in said) == (status, True)


@pytest.mark.parametrize(
    ("line", "cause"), [("-o made.dyr", "ends in .toml"), ("--imbalance 25 -o s.toml", "less than 1")]
)
def test_init_refuses_bad_flags(command, line, cause):
    status, said = command(f"init made.raw --addfile made.dyr {line}")
    assert (status, cause in said) == (2, True)
