"""Tasks on this machine's cores."""

from collections.abc import Sequence
from concurrent import futures
from concurrent.futures import Future, ThreadPoolExecutor

import cloudpickle
from loky import cpu_count

from ufls_andes.execution.workers_process import Processes, Task, TaskResult
from ufls_andes.watchdog import POLL_S


class Local:
    """Each thread only waits on its process."""

    def __init__(self, ncpu: int | None) -> None:
        self.count: int = ncpu or cpu_count()  # It heeds affinity and container quotas.
        self._processes = Processes()
        self._threads = ThreadPoolExecutor(self.count, "ufls-andes")

    def submit(self, task: Task) -> Future[TaskResult]:
        return self._threads.submit(self._run, task)

    def wait(self, submitted: Sequence[Future[TaskResult]]) -> list[tuple[Future[TaskResult], TaskResult]]:
        """Those that have finished. It returns soon even if none has, as Ctrl-C cannot end a wait on Windows."""
        finished, _ = futures.wait(submitted, POLL_S, futures.FIRST_COMPLETED)
        return [(future, future.result()) for future in submitted if future in finished]

    def _run(self, task: Task) -> TaskResult:
        return self._processes.run(cloudpickle.dumps(task.steps), task.limit_s)

    def close(self) -> None:
        self._processes.close()
        self._threads.shutdown(cancel_futures=True)
