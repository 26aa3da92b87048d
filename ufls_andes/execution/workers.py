"""The map over workers: this process, this machine's cores, or a Dask cluster. All give the same results."""

import sys
import time
import weakref
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

from threadpoolctl import ThreadpoolController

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
        if ncpu is not None and (isinstance(ncpu, bool) or not hasattr(ncpu, "__index__") or ncpu < 1):
            raise InputError(f"ncpu is {ncpu!r}; it must be a whole number, 1 or more")
        if ncpu is not None and scheduler is not None:
            raise InputError("give ncpu or scheduler, not both: a cluster has its own number of workers")
        self.ncpu, self.scheduler = ncpu, scheduler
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

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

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
        must name all that decides the result but the code that simulates. `sizes` are the items' counts in `progress`.
        """
        items = list(items)
        sizes = [1] * len(items) if sizes is None else sizes
        if len(sizes) != len(items) or (keys is not None and len(keys) != len(items)):
            raise ValueError("give one key and one size for each item")
        # In a tuple, since a result may be None.
        results = {n: kept[0] for n, key in enumerate(keys or ()) if (kept := self._cache.get(f"map {key}"))}
        missing = [number for number in range(len(items)) if number not in results]
        done, total = sum(sizes[number] for number in results), sum(sizes)

        def finish(place: int, value: Any, outcome: TaskResult) -> None:
            nonlocal done
            number = missing[place]
            if outcome.lost:
                raise RuntimeError(f"{label or 'task'} {number + 1} of {len(items)}: {outcome.lost}")
            if keys is not None and keep(value):
                self._cache.put(f"map {keys[number]}", (value,))
            results[number] = value
            done += sizes[number]
            self._progress(label, done, total)

        if items:
            self._progress(label, done, total)
        tasks = [Task(partial(_apply, function, items[number])) for number in missing]
        self._run(tasks, finish, here=self.ncpu == 1 or (len(tasks) == 1 and self.scheduler is None))
        return [results[number] for number in range(len(items))]

    def simulate(self, jobs: Iterable[Job], label: str = "") -> list[Simulated]:
        """The result of each job, in order. One that hangs or crashes has that as its ending, and no traces."""
        jobs = list(jobs)
        results: dict[int, Simulated] = {}
        missing: dict[str, list[int]] = defaultdict(list)
        for number, (job, inputs) in enumerate(zip(jobs, input_hashes(jobs), strict=True)):
            if (kept := job.find(self._cache, inputs)) is None:
                missing[inputs].append(number)
            else:
                results[number] = job.share_of(kept)
        work = [(inputs, _covering([jobs[n] for n in numbers])) for inputs, numbers in missing.items()]

        def finish(number: int, result: Any, outcome: TaskResult) -> None:
            inputs, job = work[number]
            if outcome.lost:
                ending = Ending.TIME_OUT if outcome.timed_out else Ending.CRASH
                result = job.broken(result, ending, outcome.lost, outcome.seconds)
            self.runs += 1
            job.keep(self._cache, inputs, result)
            results.update({n: jobs[n].share_of(result) for n in missing[inputs]})
            self._progress(label, len(results), len(jobs))

        if jobs:
            self._progress(label, len(results), len(jobs))
        tasks = [Task(job.steps, job.options.time_limit_s * (1 + GRACE_SHARE) + GRACE_S) for _, job in work]
        self._run(tasks, finish, here=self.ncpu == 1)
        return [results[number] for number in range(len(jobs))]

    def _run(self, tasks: Sequence[Task], finish: Callable[[int, Any, TaskResult], None], here: bool) -> None:
        if not tasks:
            return
        if not here:
            try:
                return self._run_elsewhere(tasks, finish)
            except BaseException:
                # What is still running is of use to nobody. The next call starts afresh.
                self.close()
                raise
        for number, task in enumerate(tasks):
            start_s = time.process_time()
            with _thread_pools(len(sys.modules)).limit(limits=1):
                *_, value = task.steps()
            self.seconds += time.process_time() - start_s
            finish(number, value, TaskResult())

    def _run_elsewhere(self, tasks: Sequence[Task], finish: Callable[[int, Any, TaskResult], None]) -> None:
        waiting, failed = set(range(len(tasks))), {}
        for number, outcome in self._started().run(tasks):
            waiting.remove(number)
            self.seconds += outcome.seconds
            self._peak_mb = max(self._peak_mb, outcome.peak_mb)
            if outcome.raised:
                failed[number] = outcome
            else:
                finish(number, outcome.value(), outcome)
            # Wait for the tasks before it, so that the error is the one that a single worker would meet.
            if failed and min(failed) < min(waiting, default=len(tasks)):
                failed[min(failed)].value()

    def _started(self) -> "Local | Cluster":
        if self._pool is None:
            if self.scheduler is None:
                self._pool = Local(self.ncpu)
            else:
                from ufls_andes.execution.workers_dask import Cluster

                self._pool = Cluster(self.scheduler)
            self._close_pool = weakref.finalize(self, self._pool.close)
        return self._pool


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
