"""The command as a process: crashes and hangs in native code, Ctrl-C, and what Windows and macOS do otherwise."""

import io
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import andes
import psutil
import pytest
from processes import assert_all_end, wait_for
from rich.console import Console

from ufls_andes import watchdog
from ufls_andes.cli.progress import ProgressDisplay

linux = pytest.mark.skipif(sys.platform != "linux", reason="it uses Linux's signals and C library")
PROGRAMME = Path(__file__).parents[1] / "stored" / "aba3212" / "programme.toml"
CRASH = "ctypes.string_at(0)"
# PyDLL keeps the interpreter's lock, so nothing inside the process can end this.
HANG = "ctypes.PyDLL(None).sleep(600)"
# The command, with a fault in a method of ANDES's. The watching process runs this too, and must not import ANDES.
FAULTY_ANDES = """
import ctypes, sys, wrapt
from ufls_andes.__main__ import main

@wrapt.when_imported("ufls_andes.case.build")
def spoil(build):
    print("ANDES is imported", flush=True)
    build.HANG_S, build.HANG_S_PER_DEVICE = 3, 0
    module = sys.modules["andes.routines.tds"]
    module.TDS.{method} = lambda *_: {fault}

main()
"""
# The command, with other work in the place of its own.
OTHER_WORK = """
import ctypes, os, pathlib, signal, time
from ufls_andes import __main__, cli

def app(prog_name):
    try:
        pathlib.Path("began").touch()
        {work}
    finally:
        time.sleep(0.3)
        pathlib.Path("cleaned").touch()

cli.app = app
__main__._STOPPING_S = 2
__main__.main()
"""


def python(*arguments, cwd=None, **environment):
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=cwd, env=os.environ | environment, capture_output=True, timeout=600)


@linux
@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "fault", "said"),
    [
        ("init", CRASH, "ANDES crashed while initialising the case, on signal 11"),
        ("itm_step", HANG, "ANDES hung while taking a time step of the case, and was stopped after 3 s"),
    ],
)
def test_a_crash_or_a_hang_while_a_case_starts_is_bad_input(method, fault, said):
    done = python("-c", FAULTY_ANDES.format(method=method, fault=fault), "check", PROGRAMME)
    assert done.returncode == 2
    assert done.stderr.decode().startswith(f"error: {said}")
    assert done.stdout.decode() == "ANDES is imported\n"


@linux
@pytest.mark.parametrize(
    ("work", "status", "said"),
    [
        (CRASH, 3, "signal 11 (Segmentation fault); nothing was judged"),
        ("os.kill(os.getpid(), signal.SIGKILL)", 3, "lack of memory"),
        ("raise cli.SolverError('HiGHS failed')", 3, "error: HiGHS failed; nothing was judged"),
        ("raise SystemExit(1)", 1, ""),
    ],
)
def test_any_other_end_has_its_own_status(tmp_path, work, status, said):
    done = python("-c", OTHER_WORK.format(work=work), cwd=tmp_path, TMPDIR=str(tmp_path))
    assert done.returncode == status and said in done.stderr.decode()
    assert not list(tmp_path.glob("ufls-andes-*"))


@linux
@pytest.mark.parametrize(
    ("send", "number", "work", "status", "cleans_up"),
    [
        (os.killpg, signal.SIGINT, "time.sleep(600)", 130, True),
        (os.kill, signal.SIGINT, "time.sleep(600)", 130, True),
        (os.killpg, signal.SIGINT, "sum(range(10**15))", 130, False),
        (os.kill, signal.SIGTERM, HANG, -signal.SIGTERM, False),
    ],
    ids=["terminal", "the first process alone", "native code", "terminated"],
)
def test_ctrl_c_or_a_kill_ends_both_processes(tmp_path, send, number, work, status, cleans_up):
    with subprocess.Popen(
        [sys.executable, "-c", OTHER_WORK.format(work=work)],
        cwd=tmp_path,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as command:
        try:
            wait_for((tmp_path / "began").exists, "the work to begin")
            children = psutil.Process(command.pid).children()
            send(command.pid, number)
            assert command.wait(60) == status
        finally:
            command.kill()
    assert len(children) == 1
    assert_all_end(children)
    assert (tmp_path / "cleaned").exists() or not cleans_up


def test_how_a_process_ended_is_told_where_there_is_no_sigkill(monkeypatch):
    monkeypatch.delattr(signal, "SIGKILL", raising=False)
    monkeypatch.delattr(signal, "SIGHUP", raising=False)
    access_violation = 0xC0000005
    assert watchdog.ended_abnormally(access_violation) and not watchdog.was_killed(access_violation)
    assert watchdog.how_it_ended(access_violation) == "with the Windows error 0XC0000005"
    assert watchdog.how_it_ended(-signal.SIGTERM).startswith("on signal 15")


@pytest.mark.slow
def test_output_in_a_code_page_takes_any_name(tmp_path):
    study = f'extends = "{PROGRAMME.as_posix()}"\n[[scenario]]\nname = "Łódź Süd"\nlose_mw = {{ 5 = 20 }}\n'
    (tmp_path / "東.toml").write_text(study, encoding="utf-8")
    command = "validate 東.toml --settings npcc -o out --ncpu 1 --no-cache"
    # The flag makes an error of any file that we open in the system's code page.
    strict = "-X", "warn_default_encoding", "-W", "always::EncodingWarning"
    done = python(*strict, "-m", "ufls_andes", *command.split(), cwd=tmp_path, PYTHONIOENCODING="cp1252")
    assert done.returncode == 0, done.stderr
    assert "\\u0141ód\\u017a Süd" in done.stdout.decode("cp1252")
    warned = [line for line in done.stderr.decode("cp1252").splitlines() if "EncodingWarning" in line]
    assert not [line for line in warned if "ufls_andes" in line]


UNGUARDED = """
import multiprocess, multiprocessing
multiprocess.set_start_method("spawn", force=True)
multiprocessing.set_start_method("spawn", force=True)
print("begins", flush=True)
import ufls_andes
{work}
"""


def unguarded(home, work):
    (home / "script.py").write_text(UNGUARDED.format(work=work))
    done = python("script.py", cwd=home, HOME=str(home), USERPROFILE=str(home), XDG_CACHE_HOME=str(home / "cache"))
    assert (done.returncode, done.stdout.split()) == (0, [b"begins"]), done.stderr


@pytest.mark.slow
def test_a_first_script_needs_no_main_guard_and_generates_only_the_code_that_it_uses(tmp_path):
    unguarded(tmp_path, "ufls_andes.read_study('example:wscc9')")
    generated = {path.name.partition("-")[0] for path in (tmp_path / "cache").rglob("*.py")}
    assert {"GENROU", "TGOV1"} <= generated and len(generated) < 15
    assert not list(tmp_path.glob(".andes/pycode/*"))


@pytest.mark.slow
def test_nor_does_a_script_whose_own_system_makes_andes_generate_code(tmp_path):
    andes.System(default_config=True)
    shared = shutil.copytree(Path(sys.modules["pycode"].__file__).parent, tmp_path / ".andes" / "pycode")
    with (shared / "Shunt.py").open("a") as file:
        file.write("md5 = 'stale'\n")
    unguarded(tmp_path, "import andes; andes.System(default_config=True)")
    assert "stale" not in (shared / "Shunt.py").read_text()


def test_a_log_gives_the_time_left_at_the_pace_of_what_was_not_cached():
    log = io.StringIO()
    times_s = iter([0, 10, 40, 50, 4000, 4001])
    with ProgressDisplay(Console(file=log, force_terminal=False), clock=lambda: next(times_s)) as display:
        for done in (500, 505, 520, 530, 990, 1000):
            display.show("Hours", done, 1000)
    lines = ["Hours: 520/1000, about 16 min left", "Hours: 990/1000, about 82 s left", "Hours: 1000/1000"]
    assert log.getvalue().strip().splitlines() == lines


def test_a_log_tells_a_repeated_step_only_every_half_minute():
    log = io.StringIO()
    times_s = iter([0, 10, 20, 35, 36, 37])
    with ProgressDisplay(Console(file=log, force_terminal=False), clock=lambda: next(times_s)) as display:
        for label in ("Designing",) * 5 + ("Envelope",):
            display.show(label, 20, 20)
    assert log.getvalue().strip().splitlines() == ["Designing: 20/20", "Designing: 80 so far", "Envelope: 20/20"]
