"""The workers of this machine."""

import tempfile
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path

from epidsl.experiments import parcel
from epidsl.experiments.laboratory import Laboratory, Task
from epidsl.simulation.processes import executor
from epidsl.simulation.workers import Arrays, Progress


@dataclass(frozen=True)
class Pool:
    submit: Callable[[Task, Progress], "Future[Arrays]"]
    workers: int
    most_pending: int


def local_pool(
    laboratory: Laboratory, workers: int, rebuilds_networks: bool
) -> AbstractContextManager[Pool]:
    if workers == 1:
        return nullcontext(_here(laboratory))
    # Kernels let go of the interpreter's lock. Threads serve where they are nearly all the work.
    is_kernel = laboratory.given["backend"] == "numba" and not laboratory.has_equations
    return (_threads if is_kernel and not rebuilds_networks else _processes)(laboratory, workers)


def _here(laboratory: Laboratory) -> Pool:
    def submit(task: Task, progress: Progress) -> "Future[Arrays]":
        future: Future[Arrays] = Future()
        try:
            future.set_result(laboratory.perform(task, progress))
        except Exception as fault:
            future.set_exception(fault)
        return future

    return Pool(submit, 1, 1)


@contextmanager
def _threads(laboratory: Laboratory, workers: int) -> Iterator[Pool]:
    threads, is_over = ThreadPoolExecutor(workers), threading.Event()

    def stop_if_over(_: float) -> None:
        if is_over.is_set():
            raise CancelledError

    def submit(task: Task, _: Progress) -> "Future[Arrays]":
        return threads.submit(laboratory.perform, task, stop_if_over)

    try:
        yield Pool(submit, workers, 2 * workers)
    finally:
        is_over.set()
        threads.shutdown(cancel_futures=True)


@contextmanager
def _processes(laboratory: Laboratory, workers: int) -> Iterator[Pool]:
    with tempfile.TemporaryDirectory(prefix="epidsl-") as folder:
        path = Path(folder, "parcel")
        path.write_bytes(parcel.pack(laboratory))

        def submit(task: Task, _: Progress) -> "Future[Arrays]":
            return executor(workers).submit(parcel.perform_from, path, task)

        try:
            yield Pool(submit, workers, 4 * workers)
        except BaseException:
            executor(workers).shutdown(kill_workers=True)
            raise
