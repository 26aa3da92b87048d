"""Workers that wait for the next call. Starting them and building their simulators costs more than a small batch."""

import os
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Timer

from ufls_andes import interrupts
from ufls_andes.execution.workers import Workers

IDLE_S = 120.0
# Whoever takes an entry out owns it, so no two threads use the same workers.
_WAITING: dict[Hashable, tuple[Workers, Timer]] = {}


@contextmanager
def standing_by(ncpu: int | None, scheduler: str | None, cache: Path | None) -> Iterator[Workers]:
    """They end once they have been idle for `IDLE_S`, on an error, or with the program."""
    workers = Workers(ncpu, scheduler, cache)
    # A process that was forked from this one cannot use its workers.
    key = (os.getpid(), ncpu, scheduler, cache)
    waiting = _WAITING.pop(key, None)
    if waiting:
        workers, timer = waiting
        timer.cancel()
    try:
        with interrupts.remembered():
            yield workers
    except BaseException:
        workers.close()
        raise
    timer = Timer(IDLE_S, _dismiss, [key])
    timer.daemon = True
    _WAITING[key] = workers, timer
    timer.start()


def _dismiss(key: Hashable) -> None:
    waiting = _WAITING.pop(key, None)
    if waiting:
        waiting[0].close()
