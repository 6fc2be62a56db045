"""Handing an experiment's trials to workers, and gathering what comes back."""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from epidsl.diagnostics import Code, ModelError, error
from epidsl.experiments.experiment import Batch, Experiment, Task, Trial, joined
from epidsl.parallel.pools import Pool, Progress, local_pool
from epidsl.parallel.queue import TaskQueue, result_of
from epidsl.simulation.jobs import Arrays

Outcome = Arrays | ModelError

_TASKS_A_WORKER = 8  # so that none waits long for the last


class Dispatcher:
    """`width` is how many trials can be under way at once. If few, their runs are shared out."""

    def __init__(self, pool: Pool, has_runs: bool, width: int, progress: Progress) -> None:
        is_cut = has_runs and pool.workers > 1
        self._shares = math.ceil(_TASKS_A_WORKER * pool.workers / width) if is_cut else 1
        self._queue = TaskQueue(pool, lambda tasks: progress(tasks / self._shares))
        self._parts: dict[Trial | Batch, dict[int, Outcome]] = {}

    def add(self, trial: Trial | Batch) -> None:
        for share in range(self._shares):
            self._queue.add(Task(trial, share, self._shares))

    def finished(self) -> Iterator[tuple[Trial | Batch, Outcome]]:
        """As they end. More may be added meanwhile. `progress` is told how many have ended."""
        for task, future in self._queue.finished():
            parts = self._parts.setdefault(task.trial, {})
            parts[task.share] = _outcome(future)
            if len(parts) == task.shares:
                del self._parts[task.trial]
                yield task.trial, _whole([parts[share] for share in sorted(parts)])


@dataclass(frozen=True)
class Workers:
    count: int
    scheduler: Any  # None, or a Dask scheduler's address or client

    @contextmanager
    def dispatching(
        self, experiment: Experiment, varied: Sequence[str], width: int, progress: Progress
    ) -> Iterator[Dispatcher]:
        if self.scheduler is None:
            count = self.count if experiment.is_stochastic else min(self.count, width)
            # Threads serve where kernels are nearly all the work.
            is_kernel = experiment.given["backend"] == "numba" and not experiment.has_equations
            in_threads = is_kernel and not experiment.rebuilds_networks(varied)
            opening = local_pool(experiment, count, in_threads)
        else:
            from epidsl.parallel.cluster import cluster_pool

            opening = cluster_pool(experiment, self.scheduler)
        with opening as pool:
            yield Dispatcher(pool, experiment.is_stochastic, width, progress)


def _outcome(future: "Future[Arrays]") -> Outcome:
    """A fault of one point is its outcome. A fault of the cluster ends the experiment."""
    try:
        return result_of(future)
    except ModelError as fault:
        if fault.diagnostics[0].code is Code.NO_CLUSTER:
            raise
        return fault
    except Exception as fault:
        return error(Code.INTERNAL, f"{type(fault).__name__}: {fault}")


def _whole(parts: list[Outcome]) -> Outcome:
    for part in parts:
        if isinstance(part, ModelError):
            return part
    return joined([part for part in parts if not isinstance(part, ModelError)])
