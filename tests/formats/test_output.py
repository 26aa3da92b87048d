"""Saving that is cut short at any moment, and names and permissions as other systems need them."""

import json
import os
import shutil
import signal
import sys
from itertools import count
from pathlib import Path

import pytest

from ufls_andes import interrupts
from ufls_andes.errors import InputError
from ufls_andes.formats.output import check_writable, staged, staged_file
from ufls_andes.names import file_stems

EARLIER = {"report.html": "old", "settings/a.csv": "same", "settings/b.csv": "old b", "trips.csv": "old trips"}
LATER = {"report.html": "new", "settings/a.csv": "same", "settings/c.csv": "new c"}
MINE = {"notes.txt": "mine"}
KILLED = 9
forks = pytest.mark.skipif(sys.platform != "linux", reason="it forks a process to kill")


def save(folder, files):
    with staged(folder) as scratch:
        for name, text in files.items():
            (scratch / name).parent.mkdir(exist_ok=True)
            (scratch / name).write_text(text)


def held(folder):
    """Hidden files too, so that a scratch folder that is left behind shows."""
    files = {path.relative_to(folder).as_posix(): path.read_text() for path in folder.rglob("*") if path.is_file()}
    files.pop("manifest.json", None)
    return files


def killed_at(step, act):
    """Act in a process that dies just before its `step`-th change to the disk. False if it made fewer."""
    child = os.fork()
    if child == 0:
        steps = count(1)
        changes = ("os.rename", "os.remove", "os.rmdir", "os.mkdir", "os.utime")
        sys.addaudithook(lambda event, _: event in changes and next(steps) == step and os._exit(KILLED))
        status = 1
        try:
            act()
            status = 0
        finally:
            os._exit(status)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, KILLED)
    return status == KILLED


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    save(tmp_path / "out", EARLIER)
    (tmp_path / "out" / "notes.txt").write_text("mine")
    return tmp_path / "out"


def killed_half_way(folder, tmp_path):
    """A copy of the folder in which the new report has arrived, and the manifest has not."""
    for step in count(1):
        copy = shutil.copytree(folder, tmp_path / f"half-{step}")
        assert killed_at(step, lambda copy=copy: save(copy, LATER))
        if held(copy).get("settings/c.csv"):
            return copy


@pytest.mark.slow
@forks
def test_a_kill_at_any_moment_of_saving_leaves_one_whole_study(folder, tmp_path):
    outcomes = []
    for step in count(1):
        copy = shutil.copytree(folder, tmp_path / str(step))
        if not killed_at(step, lambda copy=copy: save(copy, LATER)):
            break
        visible = {name: text for name, text in held(copy).items() if not name.startswith(".")}
        assert visible.items() <= (EARLIER | MINE).items() or visible.items() <= (LATER | MINE).items()
        assert not (copy / "manifest.json").exists() or visible in (EARLIER | MINE, LATER | MINE)
        # What a rerun does first.
        check_writable(copy, [*LATER, "manifest.json"])
        outcomes.append(held(copy))
        assert outcomes[-1] in (EARLIER | MINE, LATER | MINE)
        assert {*json.loads((copy / "manifest.json").read_text())["files"], *MINE} == set(outcomes[-1])
        save(copy, LATER)
        assert held(copy) == LATER | MINE
    assert outcomes.count(EARLIER | MINE) > 10 and LATER | MINE in outcomes


@forks
@pytest.mark.slow
def test_a_kill_while_the_earlier_results_are_put_back_loses_nothing(folder, tmp_path):
    broken = killed_half_way(folder, tmp_path)
    for step in count(1):
        copy = shutil.copytree(broken, tmp_path / str(step))
        was_killed = killed_at(step, lambda copy=copy: check_writable(copy))
        check_writable(copy, LATER)
        assert held(copy) == EARLIER | MINE
        if not was_killed:
            break
    assert step > 10


@forks
def test_a_file_that_is_edited_after_a_kill_stays_and_so_does_the_earlier_one(folder, tmp_path):
    broken = killed_half_way(folder, tmp_path)
    (broken / "report.html").write_text("edited")
    with pytest.raises(InputError, match="edited since"):
        check_writable(broken, LATER)
    assert (broken / "report.html").read_text() == "edited"
    assert [path.read_text() for path in broken.glob("earlier-*/report.html")] == ["old"]


@forks
def test_a_kill_while_one_file_is_saved_does_not_stop_the_next_save(folder):
    def export(text):
        with staged_file(folder / "relays.dyr") as draft:
            draft.write_text(text)

    export("first")
    for step in count(1):
        was_killed = killed_at(step, lambda step=step: export(f"killed at {step}"))
        export(f"after {step}")
        assert held(folder) == EARLIER | MINE | {"relays.dyr": f"after {step}"}
        if not was_killed:
            break


def test_a_file_that_cannot_be_moved_leaves_the_earlier_results(folder, monkeypatch):
    replace = Path.replace

    def refusing(source, target):
        if source == folder / "trips.csv":
            raise PermissionError(13, "it is open in another program")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", refusing)
    with pytest.raises(InputError, match="open in another program"):
        save(folder, LATER)
    assert held(folder) == EARLIER | MINE and (folder / "manifest.json").exists()


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_ctrl_c_that_a_destructor_swallows_still_keeps_the_earlier_results(folder):
    class PressedMeanwhile:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    went_on = False
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), interrupts.remembered():
            PressedMeanwhile()
            went_on = True
            save(folder, LATER)
    finally:
        signal.signal(signal.SIGINT, before)
    assert went_on and held(folder) == EARLIER | MINE
    save(folder, LATER)
    assert held(folder) == LATER | MINE


def test_outputs_are_written_in_no_private_folder(folder):
    """On Windows a file takes its permissions from the folder in which it is made, and keeps them when it moves."""
    (folder / "plain").mkdir()
    usual = (folder / "plain").stat().st_mode
    with staged(folder) as new:
        assert new.stat().st_mode == new.parent.stat().st_mode == usual


@pytest.mark.parametrize(
    ("name", "stem"),
    [("NUL", "NUL_"), ("con", "con_"), ("Com1.old", "Com1_.old"), ("aux ", "aux_ "), ("console", "console")],
)
def test_no_file_is_named_as_a_device_of_windows(name, stem):
    assert file_stems([name]) == {name: stem}


def test_names_that_macos_takes_for_one_get_files_of_their_own():
    assert list(file_stems(["S\u00fcd", "Su\u0308d"]).values()) == ["S\u00fcd", "Su\u0308d-2"]
