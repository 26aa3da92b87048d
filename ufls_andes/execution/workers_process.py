"""A Python process that does one task at a time, and that can be killed when the task hangs.

Local workers and the threads of Dask workers both work through it. It is a plain subprocess because
multiprocessing and its pools rerun a script that has no main guard, may not be used inside a Dask worker, and lose
every task when one process dies.
"""

import ctypes
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, Any

import cloudpickle
import psutil

# Long enough to generate ANDES's code on a slow machine, or to wait for another process that does.
START_LIMIT_S = 1200.0
_ONE_THREAD = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMEXPR", "NUMBA")
_PR_SET_PDEATHSIG = 1
# Ctrl-C reaches the whole process group, and is the parent's to act on.
_MAIN = f"""
import signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
sys.path[:] = sys.argv[2:]
from {__name__} import serve
serve(int(sys.argv[1]))
"""


@dataclass(frozen=True)
class Task:
    steps: Callable[[], Iterator[Any]]
    """Yields its result so far; the last one counts."""
    limit_s: float | None = None
    """For each step but the first, which is for getting ready."""


@dataclass(frozen=True)
class Outcome:
    """What became of a task. It holds only plain types, so that a Dask worker need not unpack results."""

    pickled: bytes = pickle.dumps(None)
    """The last value yielded, or the exception."""
    raised: bool = False
    lost: str = ""
    """Why the process ended before the task did."""
    timed_out: bool = False
    seconds: float = 0.0
    peak_mb: float = 0.0

    def value(self) -> Any:
        value = pickle.loads(self.pickled)
        if self.raised:
            raise value
        return value


class Processes:
    """As many processes as there are threads that call `run` at once. Each starts when first needed."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: list[subprocess.Popen[bytes]] = []
        self._busy: set[subprocess.Popen[bytes]] = set()
        self._closed = False

    def run(self, pickled_steps: bytes, limit_s: float | None) -> Outcome:
        outcome = self._attempt(pickled_steps, limit_s)
        # The death may have come from outside, or from what an earlier task left behind.
        return self._attempt(pickled_steps, limit_s) if outcome.lost and not outcome.timed_out else outcome

    def close(self) -> None:
        """End every process at once, busy or not, and start no more."""
        with self._lock:
            self._closed = True
            for process in self._busy:
                process.kill()
        self.end_idle()

    def end_idle(self) -> None:
        with self._lock:
            idle, self._idle = self._idle, []
        for process in idle:
            _end(process)

    def _attempt(self, pickled_steps: bytes, limit_s: float | None) -> Outcome:
        with self._lock:
            if self._closed:
                return Outcome(lost="the workers were stopped")
            process = self._idle.pop() if self._idle else _start()
            self._busy.add(process)
        outcome = None
        try:
            return (outcome := _converse(process, pickled_steps, limit_s))
        finally:
            with self._lock:
                self._busy.discard(process)
                if outcome is None or outcome.lost or self._closed:
                    _end(process)
                else:
                    self._idle.append(process)


def _start() -> subprocess.Popen[bytes]:
    threads = {f"{library}_NUM_THREADS": "1" for library in _ONE_THREAD} | {"VECLIB_MAXIMUM_THREADS": "1"}
    # -P: a file in the working folder must not stand in for a standard module.
    command = [sys.executable, "-P", "-c", _MAIN, str(os.getpid()), *map(str, sys.path)]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=os.environ | threads)


def _end(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    process.wait()
    for pipe in filter(None, (process.stdin, process.stdout)):
        with suppress(OSError):
            pipe.close()


def _converse(process: subprocess.Popen[bytes], pickled_steps: bytes, limit_s: float | None) -> Outcome:
    assert process.stdin and process.stdout
    expired = threading.Event()

    def expire() -> None:
        expired.set()
        process.kill()

    latest, wait_s = Outcome(), limit_s and START_LIMIT_S
    try:
        _send(process.stdin, pickled_steps)
        while True:
            timer = threading.Timer(min(wait_s or threading.TIMEOUT_MAX, threading.TIMEOUT_MAX), expire)
            timer.daemon = True
            timer.start()
            try:
                message = pickle.load(process.stdout)
            finally:
                timer.cancel()
            if message is None:
                return latest
            latest, wait_s = message, limit_s
    except (OSError, EOFError, pickle.UnpicklingError):
        with suppress(subprocess.TimeoutExpired):
            process.wait(5)
        lost = f"no answer for {wait_s:g} s" if expired.is_set() else _cause(process.returncode)
        return Outcome(latest.pickled, latest.raised, lost, expired.is_set(), latest.seconds, latest.peak_mb)


def _cause(status: int | None) -> str:
    if status is None or status >= 0:
        return f"the worker process ended with status {status}"
    hint = ", perhaps for lack of memory" if -status == signal.SIGKILL else ""
    return f"the worker process ended on signal {-status} ({signal.strsignal(-status)}){hint}"


def _send(pipe: IO[bytes], message: object) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def serve(parent: int) -> None:
    """The process's own side."""
    _end_with(parent)
    # Keep the pipes from whatever a task prints or reads.
    inbox, outbox = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    with suppress(EOFError, BrokenPipeError):
        while True:
            for outcome in _work(pickle.load(inbox)):
                _send(outbox, outcome)
            _send(outbox, None)


def _work(pickled_steps: bytes) -> Iterator[Outcome]:
    start_s = time.process_time()

    def outcome(pickled: bytes, raised: bool) -> Outcome:
        return Outcome(pickled, raised, seconds=time.process_time() - start_s, peak_mb=peak_mb())

    try:
        for value in pickle.loads(pickled_steps)():
            yield outcome(cloudpickle.dumps(value), False)
    except Exception as error:
        text = traceback.format_exc()
        error.add_note(f"In the worker process:\n{text}")
        try:
            pickle.loads(pickled := cloudpickle.dumps(error))
        except Exception:
            pickled = pickle.dumps(RuntimeError(text))
        yield outcome(pickled, True)


def _end_with(parent: int) -> None:
    """Leave no orphan, however the parent dies."""
    if sys.platform == "linux":
        # Unlike the thread below, this also ends native code that holds the interpreter's lock.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)

    def watch() -> None:
        with suppress(psutil.Error):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def peak_mb() -> float:
    """The most memory that this process has held."""
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset / 1e6
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
