"""Watching the processes that a test starts."""

import time
from contextlib import suppress

import psutil


def wait_for(condition, what, seconds=180):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.01)
    return found


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def workers_among(processes):
    """Without loky's resource trackers, which stay as long as their parent."""
    return [process for process in processes if "--process-name" in process.cmdline()]


def assert_all_end(processes):
    try:
        wait_for(lambda: not any(map(alive, processes)), "the workers to end", 30)
    finally:
        for process in filter(alive, processes):
            process.kill()
