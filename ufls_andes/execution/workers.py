"""The map over workers: this process, this machine's cores, or a Dask cluster. All give the same results."""

import sys
import time
import weakref
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

from threadpoolctl import ThreadpoolController

from ufls_andes import interrupts
from ufls_andes.errors import InputError
from ufls_andes.execution.cache import Cache
from ufls_andes.execution.jobs import Job, Simulated, input_hashes
from ufls_andes.execution.workers_local import Local
from ufls_andes.execution.workers_process import Task, TaskResult, peak_mb
from ufls_andes.model.response import Ending

if TYPE_CHECKING:
    from ufls_andes.execution.workers_dask import Cluster

Item = TypeVar("Item")
Result = TypeVar("Result")
Progress = Callable[[str, int, int], None]

# A simulation stops itself at its time limit, and keeps its traces. Only one that fails to is killed.
GRACE_S = 5.0
GRACE_SHARE = 0.1
# Each task holds a whole grid, so a worker is sent only the one that it runs and the next.
_SENT_PER_WORKER = 2
# How far a stream runs ahead of its reader. It is more, so that one slow item does not leave the other workers idle.
STREAMED_PER_WORKER = 4


class Workers:
    """Use it in a `with` block. No process starts, and no cluster is called, until there is work for it.

    `ncpu` is all cores by default; with 1, everything runs in this process. `cache` is a folder for finished
    simulations. `progress` is called with a label, the number done and the total.
    """

    def __init__(
        self,
        ncpu: int | None = None,
        scheduler: str | None = None,
        cache: Path | None = None,
        progress: Progress | None = None,
    ) -> None:
        _check_choice(ncpu, scheduler)
        self.ncpu = ncpu
        self.scheduler = scheduler
        self.local_cache = Path(cache) if cache is not None and scheduler is None else None
        """The cache's folder, if tasks run on this machine and so can use it themselves."""
        self.seconds = 0.0
        """CPU seconds spent in tasks, wherever they ran. A kept simulation adds none."""
        self.runs = 0
        """Simulations that were run, and not found among those kept."""
        self._cache = Cache(None if cache is None else Path(cache))
        self._progress = progress or (lambda label, done, total: None)
        self._peak_mb = 0.0
        self._pool: Local | Cluster | None = None
        self._close_pool: Callable[[], object] = lambda: None
        self._block = ExitStack()

    def __enter__(self) -> Self:
        self._block.enter_context(interrupts.remembered())
        self._block.callback(self.close)
        return self

    def __exit__(self, *error: Any) -> None:
        self._block.__exit__(*error)

    def close(self) -> None:
        self._pool = None
        self._close_pool()
        self._cache.close()

    @property
    def count(self) -> int:
        """How many tasks can run at once. A cluster is asked, and counts as one while it has no workers."""
        return self._started().count

    @property
    def peak_mb(self) -> float:
        """The largest peak memory of any process, this one included."""
        return max(self._peak_mb, peak_mb())

    def map(
        self,
        function: Callable[[Item], Result],
        items: Iterable[Item],
        label: str = "",
        keys: Sequence[str] | None = None,
        sizes: Sequence[int] | None = None,
        keep: Callable[[Result], bool] = lambda result: True,
    ) -> list[Result]:
        """`function` of each item, in order. If any raise, so does this, with the error of the first in order.

        With `keys`, each result that `keep` accepts goes to the cache as it arrives, and is not computed again. A key
        must name all that decides the result but our code. `sizes` are the items' counts in `progress`.
        """
        items = list(items)
        if sizes is None:
            sizes = [1] * len(items)
        item_keys = [None] * len(items) if keys is None else keys
        tally = _Tally(self._progress, label, sum(sizes))
        works = [
            self._work(function, item, key, size, keep, tally)
            for item, key, size in zip(items, item_keys, sizes, strict=True)
        ]
        tally.show()
        to_do = sum(not work.done for work in works)
        here = self.ncpu == 1 or (to_do == 1 and self.scheduler is None)
        return list(self._in_order(works, here))

    def stream(
        self,
        function: Callable[[Item], Result],
        items: Iterable[Item],
        label: str = "",
        total: int = 0,
        key: Callable[[Item], str | None] = lambda item: None,
        size: Callable[[Item], int] = lambda item: 1,
        keep: Callable[[Result], bool] = lambda result: True,
    ) -> Iterator[Result]:
        """As `map`, for more items than memory holds at once. Each result is handed over once those before it are.

        Items are taken only as they are needed: at most STREAMED_PER_WORKER for each worker are under way or waiting
        to be read. `total` is the sum of their sizes; without it no progress is shown. The reader may use these
        workers between two results, and may stop early.
        """
        tally = _Tally(self._progress, label, total)
        tally.show()
        works = (self._work(function, item, key(item), size(item), keep, tally) for item in items)
        for result in self._in_order(works, here=self.ncpu == 1, ahead_per_worker=STREAMED_PER_WORKER):
            tally.show()
            yield result

    def simulate(self, jobs: Iterable[Job], label: str = "") -> list[Simulated]:
        """The result of each job, in order. One that hangs or crashes has that as its ending, and no traces."""
        jobs = list(jobs)
        hashes = input_hashes(jobs)
        tally = _Tally(self._progress, label, len(jobs))
        results: dict[int, Simulated] = {}
        missing: dict[str, list[int]] = defaultdict(list)
        for number, job in enumerate(jobs):
            kept = job.find(self._cache, hashes[number])
            if kept is None:
                missing[hashes[number]].append(number)
            else:
                results[number] = job.share_of(kept)
                tally.done += 1
        tally.show()

        def finish(job: Job, inputs: str, result: Any, outcome: TaskResult) -> Simulated:
            if outcome.lost:
                ending = Ending.TIME_OUT if outcome.timed_out else Ending.CRASH
                result = job.broken(result, ending, outcome.lost, outcome.seconds)
            self.runs += 1
            job.keep(self._cache, inputs, result)
            tally.add(len(missing[inputs]))
            return result

        works = []
        for inputs, numbers in missing.items():
            job = _covering([jobs[number] for number in numbers])
            limit_s = job.options.time_limit_s * (1 + GRACE_SHARE) + GRACE_S
            works.append(_Work(Task(job.steps, limit_s), partial(finish, job, inputs)))
        for numbers, result in zip(missing.values(), self._in_order(works, here=self.ncpu == 1), strict=True):
            for number in numbers:
                results[number] = jobs[number].share_of(result)
        return [results[number] for number in range(len(jobs))]

    def _work(
        self,
        function: Callable[[Item], Result],
        item: Item,
        key: str | None,
        size: int,
        keep: Callable[[Result], bool],
        tally: "_Tally",
    ) -> "_Work":
        """One item of a map, which is done already if the cache holds its result."""

        def finish(result: Result, outcome: TaskResult) -> Result:
            if outcome.lost:
                kind = InputError if outcome.case_at_fault else RuntimeError
                raise kind(f"{tally.label or 'a task'}: {outcome.lost}")
            if key is not None and keep(result):
                # In a tuple, since a result may be None.
                self._cache.put(f"map {key}", (result,))
            tally.add(size)
            return result

        work = _Work(Task(partial(_apply, function, item)), finish)
        kept = None if key is None else self._cache.get(f"map {key}")
        if kept is not None:
            (work.result,) = kept
            work.done = True
            tally.done += size
        return work

    def _in_order(self, works: Iterable["_Work"], here: bool, ahead_per_worker: int = sys.maxsize) -> Iterator[Any]:
        if here:
            yield from map(self._do_here, works)
            return
        try:
            yield from self._do_elsewhere(iter(works), ahead_per_worker)
        except (Exception, KeyboardInterrupt):
            # What is still running is of use to nobody. The next call starts afresh.
            self.close()
            raise

    def _do_here(self, work: "_Work") -> Any:
        interrupts.stop_if_pressed()
        if work.done:
            return work.result
        start_s = time.process_time()
        with _thread_pools(len(sys.modules)).limit(limits=1):
            *_, last_step = work.task.steps()
        self.seconds += time.process_time() - start_s
        return work.finish(last_step, TaskResult())

    def _do_elsewhere(self, works: Iterator["_Work"], ahead_per_worker: int) -> Iterator[Any]:
        unread: deque[_Work] = deque()
        running: dict[Any, _Work] = {}
        while True:
            interrupts.stop_if_pressed()
            workers = 1 if self._pool is None else self._pool.count
            has_room = len(running) < _SENT_PER_WORKER * workers and len(unread) < ahead_per_worker * workers
            work = next(works, None) if has_room else None
            if work is not None:
                unread.append(work)
                if not work.done:
                    running[self._started().submit(work.task)] = work
            elif not unread:
                return
            elif unread[0].done:
                yield unread.popleft().read()
            else:
                for future, outcome in self._started().wait(list(running)):
                    self.seconds += outcome.seconds
                    self._peak_mb = max(self._peak_mb, outcome.peak_mb)
                    running.pop(future).receive(outcome)

    def _started(self) -> "Local | Cluster":
        if self._pool is None:
            if self.scheduler is None:
                self._pool = Local(self.ncpu)
            else:
                from ufls_andes.execution.workers_dask import Cluster

                self._pool = Cluster(self.scheduler)
            self._close_pool = weakref.finalize(self, self._pool.close)
        return self._pool


@dataclass
class _Work:
    """A task, and what becomes of it."""

    task: Task
    finish: Callable[[Any, TaskResult], Any]
    """Makes the result from the task's last step and outcome, as soon as they arrive."""
    done: bool = False
    result: Any = None
    error: Exception | None = None

    def receive(self, outcome: TaskResult) -> None:
        self.done = True
        try:
            self.result = self.finish(outcome.value(), outcome)
        except Exception as error:
            # It waits for its turn, so that the caller meets the error that a single worker would.
            self.error = error

    def read(self) -> Any:
        if self.error is not None:
            raise self.error
        return self.result


@dataclass
class _Tally:
    """The progress of one call."""

    progress: Progress
    label: str
    total: int
    done: int = 0
    shown: int | None = None

    def add(self, size: int) -> None:
        self.done += size
        self.show()

    def show(self) -> None:
        if self.total and self.done != self.shown:
            self.shown = self.done
            self.progress(self.label, self.done, self.total)


def _check_choice(ncpu: int | None, scheduler: str | None) -> None:
    if ncpu is not None and (isinstance(ncpu, bool) or not hasattr(ncpu, "__index__") or ncpu < 1):
        raise InputError(f"ncpu is {ncpu!r}; it must be a whole number, 1 or more")
    if ncpu is not None and scheduler is not None:
        raise InputError("give ncpu or scheduler, not both: a cluster has its own number of workers")
    if scheduler is not None and find_spec("distributed") is None:
        raise InputError('a scheduler needs Dask, which is not installed; add it with: pip install "ufls-andes[dask]"')


@lru_cache(1)
def _thread_pools(modules: int) -> ThreadpoolController:
    """Finding them takes milliseconds, and only an import adds one."""
    return ThreadpoolController()


def _apply(function: Callable[[Item], Result], item: Item) -> Iterator[Result]:
    yield function(item)


def _covering(jobs: list[Job]) -> Job:
    """One job that serves all of these, whose inputs are equal."""
    return replace(
        max(jobs, key=lambda job: job.options.time_limit_s),
        linearise=any(job.linearise for job in jobs),
        detail=any(job.detail for job in jobs),
    )
