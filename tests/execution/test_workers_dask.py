"""With a real `dask scheduler` and real `dask worker` processes, all on loopback."""

import json
import os
import shutil
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster
from processes import assert_all_end, wait_for, workers_among

from ufls_andes.errors import InputError
from ufls_andes.execution import workers_dask
from ufls_andes.execution.cache_code import PACKAGE
from ufls_andes.execution.workers import Workers
from ufls_andes.execution.workers_process import Task
from ufls_andes.options.uncertainty import UncertaintyOptions
from ufls_andes.report.results import Results
from ufls_andes.studies.validate import validate

pytestmark = pytest.mark.slow
DASK = Path(sys.executable).with_name("dask")
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


def start(stack, folder, *arguments, **environment):
    folder.mkdir(exist_ok=True)
    log = stack.enter_context((folder / "log").open("w"))
    process = subprocess.Popen(
        [DASK, *arguments, *LOOPBACK], cwd=folder, env=os.environ | environment, stdout=log, stderr=log
    )
    stack.enter_context(process)
    stack.callback(process.kill)
    return psutil.Process(process.pid)


def start_scheduler(stack, folder):
    def written():
        with suppress(OSError, ValueError):
            return json.loads((folder / "scheduler.json").read_text())["address"]

    process = start(stack, folder, "scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
    return process, wait_for(written, "the scheduler")


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    with ExitStack() as stack:
        yield start_scheduler(stack, tmp_path_factory.mktemp("scheduler"))[1]


@pytest.fixture
def add_workers(address, tmp_path):
    """Each worker has a folder of its own."""

    def add(count, **environment):
        options = "--nthreads", "1", "--no-nanny", "--local-directory", "."
        added = [start(stack, tmp_path / str(n), "worker", address, *options, **environment) for n in range(count)]
        client.wait_for_workers(count, timeout=180)
        return added

    with Client(address, set_as_default=False) as client:
        with ExitStack() as stack:
            yield add
        wait_for(lambda: not client.nthreads(), "the workers to leave")


def test_killing_a_worker_mid_study_changes_no_result(small, address, add_workers):
    victim, survivor = add_workers(2)
    study = replace(small, uncertainty=UncertaintyOptions(governors=0, inertia=0, load_exponent=0))
    scheme, kills = small.programme.scheme(small.grid), []

    def kill_when_simulating():
        # A task's process loads ANDES's sparse solver only to simulate.
        def simulating():
            return [p for p in victim.children() if any("kvxopt" in part.path for part in p.memory_maps())]

        children = wait_for(simulating, "a simulation on the worker")
        victim.kill()
        assert_all_end(children)

    def progress(label, done, total):
        if (label, done) == ("ANDES", 0):
            kills.append(thread.submit(kill_when_simulating))

    def bad(number):
        raise InputError(f"item {number} is bad")

    with ThreadPoolExecutor(1) as thread, Workers(scheduler=address, progress=progress) as workers:
        results = validate(study, scheme, workers)
        assert len(kills) == 1 and kills[0].done() and kills[0].result() is None
        assert workers.runs == len(small.scenarios)
        children = workers_among(survivor.children())
        with pytest.raises(InputError, match="^item 0 is bad"):
            workers.map(bad, range(2))
    assert children
    assert_all_end(children)
    alone = validate(study, scheme, Workers(1))
    pd.testing.assert_frame_equal(Results.of(results).to_frame(), Results.of(alone).to_frame(), check_exact=True)


def test_a_worker_with_other_code_or_another_andes_is_refused(address, add_workers, tmp_path):
    other = tmp_path / "other"
    shutil.copytree(PACKAGE, other / "ufls_andes")
    with (other / "ufls_andes" / "model" / "relay.py").open("a") as file:
        file.write("CHANGED = 1\n")
    (other / "andes-2.0.99.dist-info").mkdir()
    (other / "andes-2.0.99.dist-info" / "METADATA").write_text("Name: andes\nVersion: 2.0.99\n")
    early = workers_dask.Cluster(address)
    try:
        add_workers(1, PYTHONPATH=str(other))
        with pytest.raises(InputError, match=r"a worker has ufls-andes code \w+, not \w+; ANDES 2.0.99, not 2.0"):
            early.wait([early.submit(Task(range(1).__iter__))])
    finally:
        early.close()
    with pytest.raises(InputError, match=r"worker tcp://127.0.0.1:\d+ has ufls-andes code .* ANDES 2.0.99"):
        Workers(scheduler=address).map(str, [1])


def test_a_worker_under_a_nanny_runs_tasks_in_a_process_of_its_own():
    options = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Workers(scheduler=cluster.scheduler_address) as workers:
        assert workers.count == 2
        assert workers.map(lambda _: os.getppid(), [0]) == [cluster.workers[0].pid]
        assert list(workers.stream(abs, range(0, -20, -1))) == list(range(20))


def test_a_cluster_with_no_workers_is_not_waited_on_for_ever(address):
    cluster = workers_dask.Cluster(address, no_workers_s=0.5)
    try:
        with pytest.raises(InputError, match="no workers for 0.5 s"):
            cluster.wait([cluster.submit(Task(range(1).__iter__))])
    finally:
        cluster.close()


def test_a_scheduler_that_is_lost_ends_the_study_with_a_message(tmp_path, monkeypatch):
    monkeypatch.setattr(workers_dask, "CONNECT_S", 3)
    with ExitStack() as stack:
        scheduler, address = start_scheduler(stack, tmp_path)
        cluster = workers_dask.Cluster(address)
        stack.callback(cluster.close)
        threading.Timer(0.3, scheduler.kill).start()
        with pytest.raises(InputError, match="the cluster failed"):
            cluster.wait([cluster.submit(Task(range(1).__iter__))])


def test_an_address_where_no_scheduler_answers(monkeypatch):
    monkeypatch.setattr(workers_dask, "CONNECT_S", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        for address in (f"tcp://127.0.0.1:{ours.getsockname()[1]}", "tcp://127.0.0.1:port", " "):
            with pytest.raises(InputError, match="no Dask scheduler answers|address is empty"):
                Workers(scheduler=address).map(str, [1])
