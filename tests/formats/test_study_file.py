"""Study files, and output folders that are replaced whole or not at all."""

import json

import pytest
from conftest import CASES

from ufls_andes import InputError
from ufls_andes.formats.output import check_writable, staged, staged_file
from ufls_andes.formats.study import find_settings, read_study
from ufls_andes.formats.study_file import digest, locate, read_tables

BASE = 'extends = "example:wscc9"\n'


def write(folder, text, name="study.toml", encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


def test_the_defaults_are_those_of_the_interface(ieee39):
    options = ieee39.grid.options
    assert (options.load_p, options.load_q, options.inertia_scale) == ((0, 1, 0), (0, 0, 1), 1)
    assert (ieee39.design.objective, ieee39.design.stages, ieee39.simulation.horizon_s) == ("least-shed", 4, 60)
    assert (ieee39.standard.name, ieee39.programme.name) == ("prc-006", "npcc")


def test_paths_are_relative_to_the_file_that_names_them(tmp_path, monkeypatch):
    (tmp_path / "data").mkdir()
    write(tmp_path / "data", "load,beta\nPQ_1,0.2\n", "der.csv")
    write(tmp_path / "data", BASE + '[grid]\nder = "der.csv"\n[design]\nstages = 3\n', "base.toml")
    path = write(tmp_path, "extends = 'data\\base.toml'\n[design]\nobjective = 'least-shed'\n")
    monkeypatch.chdir("/")
    study = read_study(path)
    assert [load.beta for load in study.grid.loads if load.idx == "PQ_1"] == pytest.approx([0.2])
    assert (study.design.stages, study.design.objective, len(study.scenarios)) == (3, "least-shed", 3)
    assert {"study.toml", "base.toml", "der.csv"} <= set(study.files)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    path = write(tmp_path, '# Süd\r\n[[scenario]]\r\nname = "Süd"\r\n', encoding=encoding)
    assert read_tables(path) == {"scenario": [{"name": "Süd"}]}


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("[grid\n", ["not valid TOML", "line 1"]),
        ("", ["[grid]: case: field required"]),
        ("format = 2\n", ["format is 2"]),
        ('extends = "study.toml"\n', ["extends itself"]),
        ('extends = "example:iee39"\n', ["did you mean ieee39"]),
        (BASE + "[desing]\n[design]\nstage = 3\n[simulation]\nhorizon_s = 1e9\n", ["'desing'", "mean stages", "600"]),
        (BASE + "[design]\nstages = true\n", ["stages", "True"]),
        (BASE + "design = 3\n", ["written [design]"]),
        (BASE + "[scenario]\nname = 'a'\n", ["[[scenario]]"]),
        (BASE + "[[scenario]]\ntrip = ['GENROU_7']\n[[scenario]]\nname = 'b'\n", ["GENROU_7", "'b': nothing happens"]),
        (BASE + "[grid]\nder = 'absent.csv'\n", ["absent.csv"]),
        ("[grid]\ncase = 'absent.xlsx'\n", ["absent.xlsx"]),
        (BASE + "[standard]\nname = 'prc-007'\n", ["prc-006"]),
    ],
)
def test_faults_are_named_all_at_once(tmp_path, text, said):
    with pytest.raises(InputError) as error:
        read_study(write(tmp_path, text))
    assert all(words in str(error.value) for words in said), error.value


def test_every_example_is_a_valid_file():
    for path in CASES.glob("*.toml"):
        assert locate(f"example:{path.stem}") == path and "case" in read_tables(path)["grid"]


def test_files_of_one_name_each_have_their_digest(tmp_path):
    (tmp_path / "base").mkdir()
    (tmp_path / "base/s.toml").write_text('extends = "example:wscc9"')
    (tmp_path / "s.toml").write_text('extends = "base/s.toml"')
    files = read_study(tmp_path / "s.toml").files
    assert {digest(path) for path in tmp_path.rglob("*.toml")} < set(files.values()) and "wscc9.xlsx" in files


def test_settings_by_programme(small):
    assert find_settings("NPCC", small).name == "npcc"
    assert find_settings("conventional", small).relays == find_settings("npcc", small).relays
    with pytest.raises(InputError, match="did you mean npcc"):
        find_settings("npc", small)
    with pytest.raises(InputError, match="50 Hz"):
        find_settings("gb", small)


def save(folder, files, **keys):
    with staged(folder, **keys) as scratch:
        for name, text in files.items():
            (scratch / name).parent.mkdir(exist_ok=True)
            (scratch / name).write_text(text)


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != "manifest.json")
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def test_a_new_study_replaces_the_old_and_spares_the_users_files(tmp_path):
    save(tmp_path, {"results.csv": "1", "settings/mean.csv": "1", "settings/min.csv": "1", "settings/max.csv": "1"})
    (tmp_path / "settings/min.csv").write_text("edited")
    (tmp_path / "notes.txt").write_text("mine")
    save(tmp_path, {"results.csv": "2"}, keep="settings/")
    assert contents(tmp_path)["settings/max.csv"] == "1"
    save(tmp_path, {"results.csv": "3", "settings/mean.csv": "3"})
    assert contents(tmp_path) == {
        "results.csv": "3",
        "settings/mean.csv": "3",
        "settings/min.csv": "edited",
        "notes.txt": "mine",
    }


def test_a_failed_write_leaves_the_earlier_outputs_whole(tmp_path):
    save(tmp_path, {"a.csv": "1", "z": "1"})
    before = contents(tmp_path), (tmp_path / "manifest.json").read_text()
    with pytest.raises(KeyboardInterrupt), staged(tmp_path) as scratch:
        (scratch / "a.csv").write_text("2")
        raise KeyboardInterrupt
    (tmp_path / "z").write_text("edited")
    with pytest.raises(InputError, match="cannot write"):
        # The last move fails, because the user's file z stands where the folder must be.
        save(tmp_path, {"a.csv": "2", "z/b.csv": "2"})
    (tmp_path / "z").write_text("1")
    with pytest.raises(ZeroDivisionError), staged_file(tmp_path / "a.csv") as path:
        path.write_text(str(1 / 0))
    assert (contents(tmp_path), (tmp_path / "manifest.json").read_text()) == before
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.csv", "manifest.json", "z"]
    assert json.loads(before[1])["format"] == 1


def test_an_output_that_is_a_file_is_refused_at_once(tmp_path):
    with pytest.raises(InputError, match="a file stands where a folder must be"):
        check_writable(write(tmp_path, "", "taken") / "out")
    check_writable(tmp_path / "new" / "out")
    assert not (tmp_path / "new").exists()
