"""Tasks on an existing Dask cluster. Inputs and results travel as bytes, so no disk is shared."""

import contextlib
import sys
import threading
import time
import uuid
from collections.abc import Generator, Sequence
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
        self._installed, self._study = installed(), uuid.uuid4().hex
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
        try:
            return max(sum(self._client.nthreads().values()), 1)
        except Exception as error:
            raise self._failed(error) from error

    def _failed(self, error: Exception) -> InputError:
        return InputError(f"{self._where}: the cluster failed ({type(error).__name__}: {error})")

    def _check_workers(self) -> None:
        # Nested, so that it is sent by value, to workers that may not have this module.
        def ask() -> dict[str, str]:
            from ufls_andes.execution.workers_dask import installed

            return installed()

        problems = []
        for worker, answer in self._client.run(ask, on_error="return").items():
            if isinstance(answer, ImportError):
                problems.append(f"worker {worker} cannot import ufls-andes ({answer})")
            elif isinstance(answer, dict) and (found := _differences(answer, self._installed)):
                problems.append(f"worker {worker} has {found}")
        raise_all(f"{self._where}: {text}; {_REMEDY}" for text in problems)

    def run(self, tasks: Sequence[Task]) -> Generator[tuple[int, TaskResult], None, None]:
        """Each task's number and outcome, as they finish. Dask reruns the tasks of a worker that dies."""
        waiting = list(enumerate(tasks))[::-1]
        running: dict[Any, int] = {}
        seen_s, news = time.monotonic(), threading.Event()
        while waiting or running:
            try:
                if threads := sum(self._client.nthreads().values()):
                    seen_s = time.monotonic()
                elif time.monotonic() - seen_s > self._no_workers_s:
                    raise InputError(f"{self._where}: it has had no workers for {self._no_workers_s:g} s")
                # Each task holds a whole grid, so submit only enough of them to keep every thread busy.
                while waiting and len(running) < 2 * max(threads, 1):
                    number, task = waiting.pop()
                    running[future := self._submit(task)] = number
                    future.add_done_callback(lambda _: news.set())
                news.wait(_POLL_S)
                news.clear()
                finished = [(running.pop(f), outcome) for f in list(running) if (outcome := self._outcome(f))]
            except InputError:
                raise
            except Exception as error:
                raise self._failed(error) from error
            yield from finished

    def _submit(self, task: Task) -> Any:
        arguments = self._study, self._installed, cloudpickle.dumps(task.steps), task.limit_s
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "2GB"}):
            return self._client.submit(_run, *arguments, key=f"ufls-andes-{uuid.uuid4().hex}")

    def _outcome(self, future: Any) -> TaskResult | None:
        try:
            return future.result(_POLL_S * 30) if future.done() else None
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
    if found := _differences(installed(), expected):
        raise InputError(f"a worker has {found}; {_REMEDY}")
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
