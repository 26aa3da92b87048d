"""Tasks on this machine's cores."""

from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed

import cloudpickle
from loky import cpu_count

from ufls_andes.execution.workers_process import Processes, Task, TaskResult


class Local:
    """Each thread only waits on its process."""

    def __init__(self, ncpu: int | None) -> None:
        self.count: int = ncpu or cpu_count()  # It heeds affinity and container quotas.
        self._processes = Processes()
        self._threads = ThreadPoolExecutor(self.count, "ufls-andes")

    def run(self, tasks: Sequence[Task]) -> Generator[tuple[int, TaskResult], None, None]:
        """Each task's number and outcome, as they finish."""
        futures = {self._threads.submit(self._run, task): number for number, task in enumerate(tasks)}
        for future in as_completed(futures):
            yield futures.pop(future), future.result()

    def _run(self, task: Task) -> TaskResult:
        return self._processes.run(cloudpickle.dumps(task.steps), task.limit_s)

    def close(self) -> None:
        self._processes.close()
        self._threads.shutdown(cancel_futures=True)
