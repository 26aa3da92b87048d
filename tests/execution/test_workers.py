import ctypes
import gc
import os
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, suppress
from dataclasses import replace

import andes
import numpy as np
import psutil
import pytest
from processes import assert_all_end, wait_for, workers_among

from ufls_andes.errors import InputError
from ufls_andes.execution.jobs import Job
from ufls_andes.execution.workers import Workers
from ufls_andes.model.response import Ending
from ufls_andes.model.scheme import Relay, Scheme
from ufls_andes.standards.verdict import judge
from ufls_andes.studies.listed import listed_at_base

linux = pytest.mark.skipif(sys.platform != "linux", reason="it uses Linux's signals and C library")


@pytest.fixture(scope="module")
def jobs(small):
    scheme = small.programme.scheme(small.grid)
    return [Job(scheme, contingency, small.standard, small.simulation) for contingency in listed_at_base(small)]


@pytest.fixture(scope="module")
def alone(jobs):
    with Workers(1) as workers:
        return workers.simulate([replace(jobs[0], linearise=True), jobs[1]])


@pytest.fixture(scope="module")
def two():
    with Workers(2) as workers:
        yield workers


def limited(job, seconds):
    return replace(job, options=job.options.model_copy(update={"time_limit_s": seconds}))


def faulty(job, offset_hz, fault, first=None):
    """A job of its own that yields `first` and then meets the fault."""

    class Faulty(Job):
        def steps(self):
            yield first
            fault()

    return Faulty(job.scheme.shifted(offset_hz), job.contingency, job.standard, job.options, linearise=True)


@linux
@pytest.mark.slow
def test_a_hang_or_a_crash_costs_only_its_own_row(jobs, alone, two):
    ran = replace(alone[0], predictor=None)
    done = two.simulate(
        [
            # PyDLL keeps the interpreter's lock, so nothing inside the process can end this.
            faulty(limited(jobs[0], 0.1), -0.01, lambda: ctypes.PyDLL(None).sleep(600)),
            faulty(jobs[0], -0.02, lambda: os.kill(os.getpid(), signal.SIGKILL)),
            faulty(jobs[0], -0.03, lambda: os._exit(3), first=ran),
            replace(jobs[0], linearise=True),
            jobs[1],
        ]
    )
    hung, crashed, unlinearised, *healthy = done
    assert (hung.response.ending, crashed.response.ending) == (Ending.TIME_OUT, Ending.CRASH)
    assert "signal 9" in crashed.response.detail
    for lost in (hung, crashed):
        assert judge(lost.response, jobs[0].standard).status == "inconclusive"
        assert lost.response.metrics(20) is None
    assert unlinearised.response.trips == ran.response.trips
    assert unlinearised.predictor is None and "status 3" in unlinearised.problem
    # To the last bit, whatever the number of workers.
    for theirs, ours in zip(healthy, alone, strict=True):
        np.testing.assert_array_equal(theirs.response.frequency_hz, ours.response.frequency_hz)
        assert theirs.response.trips == ours.response.trips
    np.testing.assert_array_equal(healthy[0].predictor.steps_hz_per_mw, alone[0].predictor.steps_hz_per_mw)
    assert two.seconds >= sum(result.seconds for result in healthy) > 0
    assert 50 < two.peak_mb < 5000


@pytest.mark.slow
def test_map_keeps_order_and_uses_one_thread_in_other_processes(two):
    def work(number):
        from threadpoolctl import threadpool_info

        print("output must not reach the pipe")
        time.sleep(0.2 * (number == 0))
        return number, os.getpid(), {library["num_threads"] for library in threadpool_info()}

    numbers, processes, threads = zip(*two.map(work, range(5)), strict=True)
    assert numbers == tuple(range(5))
    assert os.getpid() not in processes and len(set(processes)) <= 2
    assert set().union(*threads) == {1}


@pytest.mark.slow
def test_workers_keep_what_they_hold_between_calls(two):
    def hold(megabytes):
        sys.held = getattr(sys, "held", b"") + b"x" * (megabytes * 10**6)
        time.sleep(0.6)
        return os.getpid()

    # loky by itself looks every second, and restarts a worker that has grown by 300 MB.
    first, *later = (set(two.map(hold, sizes)) for sizes in ([0, 0], [320, 0], [0, 0], [0, 0]))
    assert len(first) == two.count == 2 and later == [first] * 3


@linux
@pytest.mark.slow
def test_a_process_that_dies_half_way_through_its_answer_is_not_waited_for(two):
    def half(_):
        frame = sys._getframe()
        while "result_queue" not in frame.f_locals:
            frame = frame.f_back
        os.write(frame.f_locals["result_queue"]._writer.fileno(), (1000).to_bytes(4) + b"half")
        os._exit(4)

    with pytest.raises(RuntimeError, match="status 4"):
        two.map(half, range(2))


@pytest.mark.slow
def test_a_task_whose_process_dies_is_tried_once_more(two, tmp_path):
    def dies_once(path):
        if not path.exists():
            path.touch()
            os._exit(1)
        return path.name

    (tmp_path / "b").touch()
    assert two.map(dies_once, [tmp_path / "a", tmp_path / "b"]) == ["a", "b"]


@pytest.mark.slow
@pytest.mark.parametrize("ncpu", [1, 2])
def test_the_first_input_error_reaches_the_caller_as_itself(two, ncpu):
    def work(number):
        time.sleep(0.3 * (number == 1))
        if number:
            raise InputError(f"item {number} is bad")

    with pytest.raises(InputError) as caught:
        (two if ncpu == 2 else Workers(1)).map(work, range(4))
    assert str(caught.value) == "item 1 is bad"


@pytest.mark.slow
def test_equal_jobs_run_once_and_leave_no_system_behind(jobs):
    def systems():
        return sum(isinstance(thing, andes.System) for thing in gc.get_objects())

    shown, job = [], jobs[2]
    renamed = replace(job, scheme=replace(job.scheme, name="other"))
    gc.collect()
    before = systems()
    with Workers(1, progress=lambda *report: shown.append(report)) as workers:
        plain, full = workers.simulate([job, replace(renamed, linearise=True)], "first")
        workers.simulate([renamed], "second")
    assert workers.runs == 1
    assert plain.predictor is None and full.predictor is not None
    assert shown == [("first", 0, 2), ("first", 2, 2), ("second", 1, 1)]
    assert systems() <= before


def test_in_this_process_a_slow_run_times_out_and_an_exception_is_a_crash(jobs):
    condition = jobs[0].contingency.condition
    unsolvable = condition.grid.case.copy()
    unsolvable.tables["PQ"][0]["p0"] = 1e4
    broken = replace(jobs[0].contingency, condition=replace(condition, kept=replace(condition.grid, case=unsolvable)))
    slow, crashed = Workers(1).simulate([limited(jobs[0], 1e-3), replace(jobs[0], contingency=broken)])
    assert (slow.response.ending, crashed.response.ending) == (Ending.TIME_OUT, Ending.CRASH)
    assert "power flow" in crashed.response.detail
    with pytest.raises(InputError, match="unknown load 'nowhere'"):
        Workers(1).simulate([replace(jobs[0], scheme=Scheme("bad", (Relay("nowhere", 59, 0.1, 0.2, 0.1),)))])


def test_small_work_starts_no_process():
    with Workers() as workers:
        assert workers.map(lambda _: os.getpid(), [0]) == [os.getpid()]
        assert workers.map(str, []) == workers.simulate([]) == []


@pytest.mark.parametrize("keys", [{"ncpu": 0}, {"ncpu": 1.5}, {"ncpu": "2"}, {"ncpu": 2, "scheduler": "tcp://x:1"}])
def test_bad_arguments(keys):
    with pytest.raises(InputError, match="ncpu"):
        Workers(**keys)


SCRIPT = """
import ctypes, os, pathlib, sys
from ufls_andes.execution.workers import Workers
print("script begins", flush=True)
def hang(name):
    pathlib.Path(name).touch()
    ctypes.PyDLL(None).sleep(600)
with Workers(2) as workers:
    workers.map(hang, ["a", "b", "c"])
"""


@linux
@pytest.mark.slow
@pytest.mark.parametrize(("number", "source"), [(signal.SIGINT, "script.py"), (signal.SIGKILL, "-")])
def test_a_script_needs_no_main_guard_and_its_end_leaves_no_orphan(tmp_path, number, source):
    """From standard input, `hang` has no file to be imported from, as in a notebook."""
    (tmp_path / "script.py").write_text(SCRIPT)
    with (
        (tmp_path / "script.py").open() as text,
        subprocess.Popen(
            [sys.executable, source],
            cwd=tmp_path,
            stdin=text,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as script,
    ):
        try:
            wait_for(lambda: (tmp_path / "a").exists() and (tmp_path / "b").exists(), "both tasks to start")
            children = psutil.Process(script.pid).children(recursive=True)
            workers = workers_among(children)
            # Ctrl-C goes to the whole group; a kill goes to the script alone.
            (os.killpg if number == signal.SIGINT else os.kill)(script.pid, number)
            assert_all_end(children)
            output = script.communicate(timeout=30)[0].decode()
        finally:
            script.kill()
    assert len(workers) == 2
    assert output.count("script begins") == 1 and output.count("\nKeyboardInterrupt") == (number == signal.SIGINT)
    assert not (tmp_path / "c").exists()


@linux
@pytest.mark.slow
def test_a_killed_command_resumes(small, tmp_path):
    import pandas as pd

    import ufls_andes as ufls

    study = tmp_path / "certain.toml"
    study.write_text('extends = "example:wscc9"\n[uncertainty]\ngovernors = 0\ninertia = 0\nload_exponent = 0\n')
    cache, output = tmp_path / "cache", tmp_path / "out"
    command = [sys.executable, "-m", "ufls_andes", "validate", study, "--settings", "npcc"]
    command += ["-o", output, "--cache", cache, "--ncpu"]

    def entries():
        with suppress(sqlite3.OperationalError), closing(sqlite3.connect(cache / "cache.db")) as index:
            return set(index.execute("SELECT key, store_time FROM Cache"))

    with subprocess.Popen([*command, "2"]) as first:
        try:
            wait_for(lambda: entries() or first.poll() is not None, "the first simulation")
            children = psutil.Process(first.pid).children(recursive=True)
        finally:
            first.kill()
    assert_all_end(children)
    kept = entries()
    assert 0 < len(kept) < len(small.scenarios) and not output.exists()

    assert subprocess.run([*command, "1"], timeout=300).returncode in (0, 1)
    # A simulation that ran again would have replaced its entry.
    assert kept < entries()
    assert len(entries()) == len(small.scenarios)
    unbroken = ufls.validate(study, "npcc", ncpu=1).to_frame()
    columns = ["scenario", "model", "nadir_hz", "tls_percent", "steady_state_deviation_hz"]
    pd.testing.assert_frame_equal(pd.read_csv(output / "results.csv")[columns], unbroken[columns], atol=1e-4, rtol=0)
