"""Handing trials to workers, and gathering what comes back."""

import math
from collections import deque
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait

from epidsl.diagnostics import Code, ModelError, error
from epidsl.experiments.laboratory import Batch, Task, Trial, joined
from epidsl.experiments.pools import Pool
from epidsl.simulation.processes import worker_died
from epidsl.simulation.workers import Arrays, Progress

Outcome = Arrays | ModelError

_TASKS_A_WORKER = 8  # so that none waits long for the last


class Dispatcher:
    """`width` is how many trials can be under way at once. If few, their runs are shared out."""

    def __init__(self, pool: Pool, has_runs: bool, width: int, progress: Progress) -> None:
        is_cut = has_runs and pool.workers > 1
        self._shares = math.ceil(_TASKS_A_WORKER * pool.workers / width) if is_cut else 1
        self._pool, self._progress, self._done = pool, progress, 0.0
        self._waiting: deque[Task] = deque()
        self._suspects: deque[Task] = deque()  # that were under way when a process died
        self._pending: dict[Future[Arrays], Task] = {}
        self._parts: dict[Trial | Batch, dict[int, Outcome]] = {}

    def add(self, trial: Trial | Batch) -> None:
        self._waiting.extend(Task(trial, i, self._shares) for i in range(self._shares))

    def finished(self) -> Iterator[tuple[Trial | Batch, Outcome]]:
        """As they end. More may be added meanwhile. `progress` is told how many have ended."""
        for task, outcome in self._finished_tasks():
            self._done += 1 / task.shares
            self._progress(self._done)
            parts = self._parts.setdefault(task.trial, {})
            parts[task.share] = outcome
            if len(parts) == task.shares:
                del self._parts[task.trial]
                yield task.trial, _whole([parts[share] for share in sorted(parts)])

    def _finished_tasks(self) -> Iterator[tuple[Task, Outcome]]:
        while self._waiting or self._pending or self._suspects:
            if self._suspects and not self._pending:  # alone, so that only the guilty fails
                task = self._suspects.popleft()
                yield task, _outcome(self._submit(task))
                continue
            room = 0 if self._suspects else self._pool.most_pending - len(self._pending)
            for _ in range(min(room, len(self._waiting))):
                task = self._waiting.popleft()
                self._pending[self._submit(task)] = task
            # With a timeout, since Windows cannot interrupt a wait that has none.
            for future in wait(self._pending, 1, FIRST_COMPLETED).done:
                task = self._pending.pop(future)
                if not future.cancelled() and isinstance(future.exception(), BrokenExecutor):
                    self._suspects.append(task)
                else:
                    yield task, _outcome(future)

    def _submit(self, task: Task) -> "Future[Arrays]":
        return self._pool.submit(task, lambda share: self._progress(self._done + share))


def _outcome(future: "Future[Arrays]") -> Outcome:
    """A fault of one point is its outcome. A fault of the cluster ends the experiment."""
    if future.cancelled():
        raise error(Code.NO_CLUSTER, "the scheduler was lost, or cancelled the work")
    match fault := future.exception():
        case None:
            return future.result()
        case ModelError() if fault.diagnostics[0].code is Code.NO_CLUSTER:
            raise fault
        case ModelError():
            return fault
        case MemoryError() | BrokenExecutor():
            return worker_died()
        case _ if type(fault).__name__ == "KilledWorker":  # Dask's, which may not be installed
            return worker_died()
    return error(Code.INTERNAL, f"{type(fault).__name__}: {fault}")


def _whole(parts: list[Outcome]) -> Outcome:
    for part in parts:
        if isinstance(part, ModelError):
            return part
    return joined([part for part in parts if not isinstance(part, ModelError)])
