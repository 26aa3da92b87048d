import sys

import psse_files
import pytest

from ufls_andes.cli import main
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


def test_init_gives_a_50_hz_case_limits_to_start_from(command, tmp_path):
    (tmp_path / "made.raw").write_text(psse_files.raw().replace("60.0", "50.0"))
    status, said = command(f"{INIT} s.toml")
    assert (status, "example limits" in said) == (0, True)
    assert read_study(tmp_path / "s.toml").standard.band_hz == (49, 51)


@pytest.mark.parametrize(
    ("line", "cause"), [("-o made.dyr", "ends in .toml"), ("--imbalance 25 -o s.toml", "less than 1")]
)
def test_init_refuses_bad_flags(command, line, cause):
    status, said = command(f"init made.raw --addfile made.dyr {line}")
    assert (status, cause in said) == (2, True)
