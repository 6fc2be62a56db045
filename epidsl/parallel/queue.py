"""A queue of tasks for a pool's workers, which retries a task if its worker dies."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any

from epidsl.diagnostics import Code, error
from epidsl.parallel.pools import Pool, Progress


class TaskQueue:
    """`progress` is told how many tasks are done, with the shares of those under way."""

    def __init__(self, pool: Pool, progress: Progress) -> None:
        self.pool, self._progress, self._done = pool, progress, 0.0
        self._waiting: deque[Any] = deque()
        self._lost: deque[Any] = deque()  # under way when a process died
        self._pending: dict[Future[Any], Any] = {}
        self._shares: dict[int, float] = {}

    def add(self, task: Any) -> None:
        self._waiting.append(task)

    def finished(self) -> Iterator[tuple[Any, "Future[Any]"]]:
        """Each task as it ends, for `result_of`. More may be added meanwhile."""
        while self._waiting or self._pending or self._lost:
            # A lost task runs again alone, so that only the one that kills its worker fails.
            if is_retry := bool(self._lost and not self._pending):
                self._submit(self._lost.popleft())
            room = 0 if is_retry or self._lost else self.pool.most_pending - len(self._pending)
            for _ in range(min(room, len(self._waiting))):
                self._submit(self._waiting.popleft())
            # With a timeout, since Windows cannot interrupt a wait that has none.
            while not (done := wait(self._pending, 1, FIRST_COMPLETED).done):
                pass
            for future in done:
                task = self._pending.pop(future)
                if not is_retry and _is_lost(future):
                    self._lost.append(task)
                    continue
                self._report(task, 1.0)
                del self._shares[id(task)]
                yield task, future

    def _submit(self, task: Any) -> None:
        self._pending[self.pool.submit(task, lambda share: self._report(task, share))] = task

    def _report(self, task: Any, share: float) -> None:
        self._done += share - self._shares.get(id(task), 0.0)
        self._shares[id(task)] = share
        self._progress(self._done)


def _is_lost(future: "Future[Any]") -> bool:
    return not future.cancelled() and isinstance(future.exception(), BrokenExecutor)


def result_of(future: "Future[Any]") -> Any:
    """What a task gave. Its own error is raised as it is, and a worker's death as a ModelError."""
    if future.cancelled():
        raise error(Code.NO_CLUSTER, "the scheduler disconnected, or cancelled the work")
    fault = future.exception()
    is_killed = type(fault).__name__ == "KilledWorker"  # Dask's, which may not be installed
    if is_killed or isinstance(fault, MemoryError | BrokenExecutor):
        hint = "use fewer workers, or a smaller model"
        raise error(Code.OUT_OF_MEMORY, "a worker died or ran out of memory", hint=hint)
    return future.result()
