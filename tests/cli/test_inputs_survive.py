"""No command writes over an input or a file of the user's, and ordinary input runs to the end."""

import hashlib
import io
import json
import logging
import shutil
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import pytest

import ufls_andes as ufls
from ufls_andes.case.slips import likely_slips
from ufls_andes.cli import main
from ufls_andes.errors import InputError
from ufls_andes.formats.output import check_writable, staged
from ufls_andes.names import file_stems
from ufls_andes.options.grid import GridOptions

TABLES = Path(__file__).parents[1] / "faults" / "files" / "tables"
WORK = "--ncpu 1 --no-cache"


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Runs in a copy of the faulty tables, with streams that have no file descriptor."""
    shutil.copytree(TABLES, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def call(line):
        monkeypatch.setattr(sys, "argv", ["ufls-andes", *line.split()])
        with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
            stop = pytest.raises(SystemExit, main)
        return stop.value.code, " ".join((out.getvalue() + err.getvalue()).split())

    return call


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("line", "said"),
    [
        (f"validate example:wscc9 --settings settings.xlsx -o . {WORK}", "settings.xlsx: it is one of the study's own"),
        (f"design example:wscc9 -o . {WORK}", "settings.xlsx: ufls-andes did not write"),
        ("export example:wscc9 --settings one-load.csv -o one-load.csv --force", "own input"),
        ("export example:wscc9 --settings npcc -o der-plain.csv", "did not write"),
    ],
)
def test_the_users_files_stay(command, line, said):
    before = contents()
    status, text = command(line)
    assert status == 2 and said in text and contents() == before


def test_export_replaces_its_own_file_until_that_is_edited(small, tmp_path):
    for programme in ("npcc", "paper"):
        ufls.export(small, programme, path := tmp_path / "r.dyr")
    path.write_text(path.read_text() + "@! approved\n")
    with pytest.raises(InputError, match="edited since"):
        ufls.export(small, "npcc", path)
    ufls.export(small, "npcc", path, force=True)
    assert "approved" not in path.read_text()


@pytest.mark.slow
def test_a_percentage_in_a_workbook_fails_as_the_plain_share_does(command):
    """The settings lie where validate puts its copy of them, as a design's do once they are edited."""
    Path("out/settings").mkdir(parents=True)
    data = Path("one-load.csv").rename("out/settings/mine.csv").read_bytes()
    status, said = command(f"validate der-pct.toml --settings out/settings/mine.csv -o out {WORK}")
    assert status == 1 and "FAIL" in said
    assert Path("out/settings/mine.csv").read_bytes() == data
    manifest, sha = json.loads(Path("out/manifest.json").read_text()), hashlib.sha256(data).hexdigest()
    assert manifest["inputs"]["mine.csv"] == sha and "settings/mine.csv" not in manifest["files"]
    assert sha in Path("out/report.html").read_text()


@pytest.mark.slow
def test_a_design_arms_no_hospital_and_takes_any_name_for_a_scenario(command, monkeypatch):
    # Pytest's own log handlers would keep Pyomo away from the StringIO that stands for stderr.
    monkeypatch.setattr(logging.root, "handlers", [])
    study = Path("crit.toml").read_text().replace("[design]", "[design]\ntolerance_hz = 0\nunseen = 40")
    Path("crit.toml").write_text(study.replace('"g3"', '"N-1: unit 3/3"'))
    status, said = command(f"design crit.toml --schemes ideal,robust -o out {WORK}")
    assert status == 0, said
    armed = Path("out/arming.csv").read_text()
    assert ",F" in armed and "Hospital" not in armed
    assert "N-1: unit 3/3" in Path("out/results.csv").read_text()
    assert Path("out/settings/ideal-N-1_ unit 3_3.csv").is_file()


def test_names_that_become_alike_get_files_of_their_own():
    assert file_stems(["a/b", "a:b", "A_b"]) == {"A_b": "A_b", "a/b": "a_b-2", "a:b": "a_b-3"}
    assert [len(stem.encode()) for stem in file_stems(["ż" * 200, "ż" * 199]).values()] == [200, 202]


@pytest.mark.parametrize("name", ["trips.csv", "manifest.json"])
def test_results_are_put_aside_if_a_file_stands_in_their_way(tmp_path, name):
    (tmp_path / name).write_text('{"files": {}}')
    with pytest.raises(InputError, match="the results are in .*unsaved-"), staged(tmp_path) as scratch:
        (scratch / "trips.csv").write_text("new")
    assert (tmp_path / name).read_text() == '{"files": {}}'
    assert [path.read_text() for path in tmp_path.glob("unsaved-*/trips.csv")] == ["new"]


def test_a_killed_run_s_scratch_is_cleared_and_a_live_one_s_is_not(tmp_path):
    code = "import sys, time, filelock\nwith filelock.FileLock(sys.argv[1]): print(flush=True); time.sleep(60)"
    (scratch := tmp_path / ".writing-x").mkdir()
    with subprocess.Popen([sys.executable, "-c", code, scratch / "lock"], stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        check_writable(tmp_path)
        spared = scratch.exists()
        writer.kill()
    with staged(tmp_path) as own:
        check_writable(tmp_path)
        assert spared and own.exists() and not scratch.exists()


def test_likely_slips_in_a_study_are_queried(command):
    Path("s.toml").write_text('extends = "example:wscc9"\n[grid]\nheadroom = 5')
    status, said = command("check s.toml")
    assert status == 0 and "warning: [grid] headroom = 5 means 500 %; for 5 % write 0.05" in said
    usual = {"headroom": 0.15, "droop": 0.05, "generator_trip": [{"under_hz": 57, "pickup_s": 30}]}
    assert not likely_slips(GridOptions(**usual, der_trip={"threshold_hz": 59.3}), 60)
    odd = {"droop": 0.5, "inertia_scale": 50, "generator_trip": [{"under_hz": 0.95, "pickup_s": 1, "breaker_s": 5}]}
    assert len(likely_slips(GridOptions(**odd, der_trip={"threshold_hz": 49.5, "delay_s": 160}), 60)) == 6
