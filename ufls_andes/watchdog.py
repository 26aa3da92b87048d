"""How one of our processes watches another for a crash or a hang in native code, which Python cannot catch.

The command runs in a watched process, and so does each worker. Before a risky piece of work the watched process notes
what it is and how long it may take, in a little memory that the two share.
"""

import ctypes
import mmap
import os
import signal
import struct
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from typing import NamedTuple

POLL_S = 0.5
_VARIABLE = "UFLS_ANDES_WATCHDOG"
_LAYOUT = struct.Struct("Qd200p")
_PR_SET_PDEATHSIG = 1
# Windows ends a crashed process with one of its error codes, which start here.
_WINDOWS_ERRORS = 0xC0000000
_ADVICE = "The likely cause is data that makes its equations singular or not a number; check the dynamic models"


class _Note(NamedTuple):
    number: int = 0
    limit_s: float = 0.0
    activity: bytes = b""


class Watchdog:
    """The watcher's side. Start the other process with `environment` added to its own."""

    def __init__(self) -> None:
        descriptor, self._path = tempfile.mkstemp(prefix="ufls-andes-")
        with open(descriptor, "r+b", buffering=0) as file:
            file.write(_LAYOUT.pack(*_Note()))
            self._memory = mmap.mmap(descriptor, _LAYOUT.size)
        self.environment = {_VARIABLE: f"{os.getpid()} {self._path}"}
        self._seen = _Note()
        self._waited_s = 0.0

    def hang(self) -> str:
        """Call it every POLL_S. Returns what has outlasted its limit, if anything has.

        It counts the calls and reads no clock, so that the time for which a computer slept does not count.
        """
        note = self._read()
        self._waited_s = self._waited_s + POLL_S if note == self._seen else 0.0
        self._seen = note
        if not note.activity or self._waited_s < note.limit_s:
            return ""
        return f"ANDES hung while {note.activity.decode()}, and was stopped after {note.limit_s:.0f} s. {_ADVICE}"

    def crash(self, status: int | None) -> str:
        """Call it once the process has ended. Returns what it died in, if that was a noted piece of work."""
        activity = self._read().activity.decode()
        if not activity or was_killed(status):
            return ""
        return f"ANDES crashed while {activity}, {how_it_ended(status)}. {_ADVICE}"

    def close(self) -> None:
        self._memory.close()
        with suppress(OSError):
            os.unlink(self._path)

    def _read(self) -> _Note:
        return _Note(*_LAYOUT.unpack_from(self._memory))


def ended_abnormally(status: int) -> bool:
    return status < 0 or status >= _WINDOWS_ERRORS


def was_killed(status: int | None) -> bool:
    """Whether the end came from outside the process. Windows has no such signals."""
    names = ("SIGKILL", "SIGTERM", "SIGINT", "SIGHUP")
    return any(status == -getattr(signal, name) for name in names if hasattr(signal, name))


def how_it_ended(status: int | None) -> str:
    if status is None or not ended_abnormally(status):
        return f"with status {status}"
    if status > 0:
        return f"with the Windows error {status:#X}"
    is_kill = -status == getattr(signal, "SIGKILL", None)
    hint = ", perhaps for lack of memory" if is_kill else ""
    return f"on signal {-status} ({signal.strsignal(-status)}){hint}"


# The rest is the watched process's side.
_memory: mmap.mmap | None = None
_note = _Note()
_numbers = count(1)


def join() -> bool:
    """Start to report to the process that watches this one, and end when that ends. False if there is none."""
    global _memory
    if _VARIABLE not in os.environ:
        return False
    watcher, path = os.environ.pop(_VARIABLE).split(" ", 1)
    _end_with(int(watcher))
    with open(path, "r+b") as file:
        _memory = mmap.mmap(file.fileno(), _LAYOUT.size)
    # Where an open file can be removed, a watcher that is killed then leaves nothing behind.
    with suppress(OSError):
        os.unlink(path)
    return True


def is_watched() -> bool:
    """Whether this process is one of ours, and not a user's script."""
    return _memory is not None


@contextmanager
def limit(activity: str, limit_s: float) -> Iterator[None]:
    """Have this process stopped if the block takes longer. In a process that nobody watches, it does nothing."""
    outer = _note
    _write(limit_s, activity.encode())
    try:
        yield
    finally:
        _write(outer.limit_s, outer.activity)


def _write(limit_s: float, activity: bytes) -> None:
    global _note
    if _memory is not None:
        _note = _Note(next(_numbers), limit_s, activity)
        _memory[:] = _LAYOUT.pack(*_note)


def _end_with(watcher: int) -> None:
    """Leave no orphan, however the watcher dies."""
    import psutil

    if sys.platform == "linux":
        # Unlike the thread below, this also ends native code that holds the interpreter's lock.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)

    def wait_for_its_end() -> None:
        with suppress(psutil.Error):
            process = psutil.Process(watcher)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(POLL_S)
        os._exit(1)

    threading.Thread(target=wait_for_its_end, daemon=True).start()
