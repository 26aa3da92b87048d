"""Tasks on an existing Dask cluster. Inputs and results travel as bytes, so no disk is shared."""

import contextlib
import sys
import threading
import time
import uuid
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from typing import Any

import cloudpickle
import dask
from distributed import Client, KilledWorker

from ufls_andes.errors import InputError, raise_all
from ufls_andes.execution.cache_code import package_hash
from ufls_andes.execution.workers_process import Processes, Task, TaskResult

CONNECT_S = 15.0
# Long enough for a batch queue or a nanny to replace the last worker.
NO_WORKERS_S = 300.0
_POLL_S = 2.0
_FETCH_S = 60.0
_REMEDY = "install the same ufls-andes, ANDES and Python there, and restart it"

# On a Dask worker: the processes that it runs tasks in, for each study that uses it.
_studies: dict[str, Processes] = {}
_lock = threading.Lock()


def installed() -> dict[str, str]:
    """What must be the same at both ends."""
    python = f"{sys.version_info.major}.{sys.version_info.minor}"
    return {"ufls-andes code": package_hash()[:12], "ANDES": version("andes"), "Python": python}


def _differences(theirs: dict[str, str], ours: dict[str, str]) -> str:
    return "; ".join(f"{name} {theirs.get(name)}, not {ours[name]}" for name in ours if theirs.get(name) != ours[name])


class Cluster:
    def __init__(self, address: str, no_workers_s: float = NO_WORKERS_S) -> None:
        self._where = f"scheduler {address}"
        self._no_workers_s = no_workers_s
        self._installed = installed()
        self._study = uuid.uuid4().hex
        self._news = threading.Event()
        if not address.strip():
            raise InputError("the scheduler's address is empty; write it like tcp://10.0.0.5:8786")
        try:
            self._client = Client(address, timeout=CONNECT_S, set_as_default=False)
        except Exception as error:  # A bad address fails in Dask's parser, in the resolver or in the socket.
            raise InputError(f"{self._where}: no Dask scheduler answers there ({error})") from error
        try:
            self._check_workers()
        except BaseException:
            self._client.close()
            raise

    @property
    def count(self) -> int:
        with self._asking():
            return max(sum(self._client.nthreads().values()), 1)

    @contextlib.contextmanager
    def _asking(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # A lost scheduler surfaces as any error of Dask's or of the socket.
            raise InputError(f"{self._where}: the cluster failed ({type(error).__name__}: {error})") from error

    def _check_workers(self) -> None:
        # Nested, so that it is sent by value, to workers that may not have this module.
        def ask() -> dict[str, str]:
            from ufls_andes.execution.workers_dask import installed

            return installed()

        problems = []
        for worker, answer in self._client.run(ask, on_error="return").items():
            if isinstance(answer, ImportError):
                problems.append(f"worker {worker} cannot import ufls-andes ({answer})")
            elif isinstance(answer, dict) and answer != self._installed:
                problems.append(f"worker {worker} has {_differences(answer, self._installed)}")
        raise_all(f"{self._where}: {text}; {_REMEDY}" for text in problems)

    def submit(self, task: Task) -> Any:
        arguments = self._study, self._installed, cloudpickle.dumps(task.steps), task.limit_s
        with self._asking(), dask.config.set({"distributed.admin.large-graph-warning-threshold": "2GB"}):
            future = self._client.submit(_run, *arguments, key=f"ufls-andes-{uuid.uuid4().hex}")
        future.add_done_callback(lambda _: self._news.set())
        return future

    def wait(self, futures: Sequence[Any]) -> list[tuple[Any, TaskResult]]:
        """Those that have finished, once any has. Dask reruns the tasks of a worker that dies."""
        had_workers_s = time.monotonic()
        with self._asking():
            while True:
                self._news.clear()
                outcomes = [(future, self._outcome(future)) for future in futures]
                finished = [(future, outcome) for future, outcome in outcomes if outcome is not None]
                if finished:
                    return finished
                if self._client.nthreads():
                    had_workers_s = time.monotonic()
                elif time.monotonic() - had_workers_s > self._no_workers_s:
                    raise InputError(f"{self._where}: it has had no workers for {self._no_workers_s:g} s")
                self._news.wait(_POLL_S)

    def _outcome(self, future: Any) -> TaskResult | None:
        try:
            return future.result(_FETCH_S) if future.done() else None
        except TimeoutError:  # Its worker died with the result, so it is being computed again.
            return None
        except KilledWorker:
            return TaskResult(lost="it took several Dask workers down with it")
        except InputError as error:
            raise InputError(f"{self._where}: {error}") from error

    def close(self) -> None:
        with contextlib.suppress(Exception):
            if self._client.status == "running":
                self._client.run(_release, self._study, on_error="ignore", callback_timeout=CONNECT_S)
        self._client.close()


def _run(study: str, expected: dict[str, str], pickled_steps: bytes, limit_s: float | None) -> TaskResult:
    """On a Dask worker. ANDES is not safe in threads and a thread cannot be killed, so a process does the work."""
    # A worker may have joined, or been upgraded, since the study began.
    if installed() != expected:
        raise InputError(f"a worker has {_differences(installed(), expected)}; {_REMEDY}")
    with _lock:
        # A study that was killed never releases its processes.
        for other in (processes for name, processes in _studies.items() if name != study):
            other.end_idle()
        processes = _studies.setdefault(study, Processes())
    return processes.run(pickled_steps, limit_s)


def _release(study: str) -> None:
    with _lock:
        processes = _studies.pop(study, None)
    if processes is not None:
        processes.close()
