"""Processes that each do one task at a time, and that can be killed when the task hangs.

Local workers and the threads of Dask workers both work through them. Each is a loky executor with one worker, because
an executor loses every task when one of its processes dies. Unlike multiprocessing, loky needs no main guard.
"""

import math
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import cloudpickle
import psutil
from loky import BrokenProcessPool, ProcessPoolExecutor
from tqdm import tqdm

from ufls_andes import watchdog

# Long enough to import ANDES on a slow machine whose disk is shared.
START_LIMIT_S = 1200.0
_ENVIRONMENT = {
    **{f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMEXPR", "NUMBA")},
    "VECLIB_MAXIMUM_THREADS": "1",
    # A file in the working folder must not shadow a standard module.
    "PYTHONSAFEPATH": "1",
    # loky would take the models that a worker keeps for a leak, and restart it.
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e18",
}


@dataclass(frozen=True)
class Task:
    steps: Callable[[], Iterator[Any]]
    """Yields its result so far; the last one counts."""
    limit_s: float | None = None
    """For each step but the first, which is for getting ready. Without one, only the last step is reported."""


@dataclass(frozen=True)
class TaskResult:
    """What became of a task. It holds only plain types, so that a Dask worker need not unpack results."""

    pickled: bytes = pickle.dumps(None)
    """The last value yielded, or the exception."""
    raised: bool = False
    lost: str = ""
    """Why the process ended before the task did."""
    timed_out: bool = False
    case_at_fault: bool = False
    """Whether it was lost to a crash or hang in ANDES's native code."""
    seconds: float = 0.0
    peak_mb: float = 0.0

    def value(self) -> Any:
        value = pickle.loads(self.pickled)
        if self.raised:
            raise value
        return value


class Processes:
    """As many processes as there are threads that call `run` at once. Each starts when first needed, and stays."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: list[_Process] = []
        self._busy: set[_Process] = set()
        self._closed = False

    def run(self, pickled_steps: bytes, limit_s: float | None) -> TaskResult:
        outcome = self._attempt(pickled_steps, limit_s)
        if outcome.lost and not outcome.timed_out:
            # The death may have come from outside, or from what an earlier task left behind.
            return self._attempt(pickled_steps, limit_s)
        return outcome

    def close(self) -> None:
        """End every process at once, busy or not, and start no more."""
        with self._lock:
            self._closed = True
            for process in self._busy:
                process.kill()
        self.end_idle()

    def end_idle(self) -> None:
        with self._lock:
            idle = self._idle
            self._idle = []
        for process in idle:
            process.end()

    def _attempt(self, pickled_steps: bytes, limit_s: float | None) -> TaskResult:
        with self._lock:
            if self._closed:
                return TaskResult(lost="the workers were stopped")
            process = self._idle.pop() if self._idle else _Process()
            self._busy.add(process)
        outcome = None
        try:
            outcome = process.run(pickled_steps, limit_s)
            return outcome
        finally:
            with self._lock:
                self._busy.discard(process)
                if outcome is None or outcome.lost or self._closed:
                    process.end()
                else:
                    self._idle.append(process)


class _Process:
    def __init__(self) -> None:
        # A Dask worker is a daemon, which may have no children lest they be orphaned. Ours end with their parent.
        multiprocessing.current_process().daemon = False
        self._watchdog = watchdog.Watchdog()
        self._executor = ProcessPoolExecutor(1, initializer=_prepare, env=_ENVIRONMENT | self._watchdog.environment)
        # These parts are private to loky, which offers no other way to the exit status.
        self._executor._ensure_executor_running()
        (self._process,) = self._executor._processes.values()
        # While our copy of this end is open, loky waits for ever on a process that dies half-way through its answer.
        self._executor._result_queue._writer.close()

    def run(self, pickled_steps: bytes, limit_s: float | None) -> TaskResult:
        so_far = TaskResult()
        try:
            if limit_s is None:
                return self._answer(self._executor.submit(_last_step, pickled_steps), math.inf)
            step = self._answer(self._executor.submit(_first_step, pickled_steps), START_LIMIT_S)
            while step is not None:
                so_far = step
                step = self._answer(self._executor.submit(_next_step), limit_s)
        except TimeoutError as error:
            return replace(so_far, lost=str(error), timed_out=True, case_at_fault=isinstance(error, _HangError))
        except BrokenProcessPool:
            self._executor.shutdown(kill_workers=True)
            crash = self._watchdog.crash(self._process.exitcode)
            cause = crash or f"the worker process ended {watchdog.how_it_ended(self._process.exitcode)}"
            return replace(so_far, lost=cause, case_at_fault=bool(crash))
        return so_far

    def _answer(self, future: Future[Any], limit_s: float) -> Any:
        waited_s = 0.0
        while not wait([future], watchdog.POLL_S).done:
            waited_s += watchdog.POLL_S
            if waited_s >= limit_s:
                raise TimeoutError(f"no answer for {limit_s:g} s")
            if hang := self._watchdog.hang():
                raise _HangError(hang)
        return future.result()

    def kill(self) -> None:
        """From any thread."""
        if self._process.exitcode is None:
            with suppress(psutil.Error):
                psutil.Process(self._process.pid).kill()

    def end(self) -> None:
        self._executor.shutdown(kill_workers=True)
        self._watchdog.close()


class _HangError(TimeoutError):
    """ANDES outlasted the limit that it had noted."""


# The rest is the process's own side.
_current: Iterator[TaskResult] = iter(())


def _prepare() -> None:
    # Ctrl-C reaches the whole process group, and is the parent's to act on.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Standard output is the command's own.
    os.dup2(2, 1)
    # ANDES's progress bar would make a semaphore, which a killed process leaves behind with a warning.
    tqdm.set_lock(threading.RLock())
    watchdog.join()


def _first_step(pickled_steps: bytes) -> TaskResult | None:
    global _current
    _current = _work(pickled_steps)
    return _next_step()


def _next_step() -> TaskResult | None:
    return next(_current, None)


def _last_step(pickled_steps: bytes) -> TaskResult:
    steps = list(_work(pickled_steps))
    return steps[-1] if steps else TaskResult()


def _work(pickled_steps: bytes) -> Iterator[TaskResult]:
    start_s = time.process_time()

    def outcome(pickled: bytes, raised: bool) -> TaskResult:
        return TaskResult(pickled, raised, seconds=time.process_time() - start_s, peak_mb=peak_mb())

    try:
        for value in pickle.loads(pickled_steps)():
            yield outcome(cloudpickle.dumps(value), False)
    except Exception as error:
        text = traceback.format_exc()
        error.add_note(f"In the worker process:\n{text}")
        try:
            pickled = cloudpickle.dumps(error)
            pickle.loads(pickled)
        except Exception:  # Not every library's error can be made again from its pickle.
            pickled = pickle.dumps(RuntimeError(text))
        yield outcome(pickled, True)


def peak_mb() -> float:
    """The most memory that this process has held."""
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset / 1e6
    import resource

    unit_bytes = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit_bytes / 1e6
