"""Progress and the time left: as bars on a terminal, and in a log as a line for each finished step and every half
minute. A search repeats its steps, so theirs come only every half minute too, and count all that were done."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TextColumn, TimeElapsedColumn

_LOG_EVERY_S = 30.0


@dataclass
class _Step:
    bar: TaskID
    began_s: float
    done_at_first: int
    """What the cache held, which took no time."""
    logged_s: float

    def time_left(self, done: int, total: int, now_s: float) -> str:
        if done == self.done_at_first:
            return ""
        seconds_each = (now_s - self.began_s) / (done - self.done_at_first)
        return f"about {_duration(seconds_each * (total - done))} left"


class ProgressDisplay:
    def __init__(self, screen: Console, clock: Callable[[], float] = time.monotonic) -> None:
        self._screen = screen
        self._clock = clock
        self._steps: dict[str, _Step] = {}
        self._finished: Counter[str] = Counter()
        self._finish_told_s: dict[str, float] = {}
        self._bars = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            MofNCompleteColumn(),
            TimeElapsedColumn(),
            TextColumn("{task.fields[left]}"),
            console=screen,
            transient=True,
            disable=not screen.is_terminal,
        )

    def __enter__(self) -> Self:
        self._bars.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._bars.stop()

    def show(self, label: str, done: int, total: int) -> None:
        now_s = self._clock()
        if label not in self._steps:
            self._steps[label] = _Step(self._bars.add_task(label, left=""), now_s, done, now_s)
        step = self._steps[label]
        if done >= total:
            self._bars.remove_task(step.bar)
            del self._steps[label]
            self._tell_finished(label, total, now_s)
            return
        left = step.time_left(done, total, now_s)
        self._bars.update(step.bar, completed=done, total=total, left=left)
        if not self._screen.is_terminal and now_s > step.logged_s + _LOG_EVERY_S:
            step.logged_s = now_s
            self._screen.print(f"{label}: {done}/{total}, {left}".removesuffix(", "), style="dim")

    def _tell_finished(self, label: str, total: int, now_s: float) -> None:
        self._finished[label] += total
        if label not in self._finish_told_s:
            self._screen.print(f"{label}: {total}/{total}", style="dim")
        elif now_s > self._finish_told_s[label] + _LOG_EVERY_S:
            self._screen.print(f"{label}: {self._finished[label]:,} so far", style="dim")
        else:
            return
        self._finish_told_s[label] = now_s


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    if seconds < 90 * 60:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h"
