"""Workers that perform tasks: this thread, other threads, or other processes."""

import tempfile
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, Protocol

from epidsl.parallel import serialisation
from epidsl.parallel.processes import executor

Progress = Callable[[float], None]


class Workload(Protocol):
    """What all the tasks share. It is sent once to each worker that is another process."""

    def perform(self, task: Any, progress: Progress, /) -> Any: ...

    def serialised(self) -> bytes: ...


@dataclass(frozen=True)
class Pool:
    submit: Callable[[Any, Progress], "Future[Any]"]  # only this process reports progress
    workers: int
    most_pending: int


def local_pool(workload: Workload, workers: int, in_threads: bool) -> AbstractContextManager[Pool]:
    """Threads serve only where the work lets go of the interpreter's lock."""
    if workers == 1:
        return nullcontext(_serial(workload))
    return (_threads if in_threads else _processes)(workload, workers)


def _serial(workload: Workload) -> Pool:
    def submit(task: Any, progress: Progress) -> "Future[Any]":
        future: Future[Any] = Future()
        try:
            future.set_result(workload.perform(task, progress))
        except Exception as fault:
            future.set_exception(fault)
        return future

    return Pool(submit, 1, 1)


@contextmanager
def _threads(workload: Workload, workers: int) -> Iterator[Pool]:
    threads, is_over = ThreadPoolExecutor(workers), threading.Event()

    def submit(task: Any, progress: Progress) -> "Future[Any]":
        def report_or_stop(share: float) -> None:
            if is_over.is_set():
                raise CancelledError
            progress(share)

        return threads.submit(workload.perform, task, report_or_stop)

    try:
        yield Pool(submit, workers, 2 * workers)
    finally:
        is_over.set()
        threads.shutdown(cancel_futures=True)


@contextmanager
def _processes(workload: Workload, workers: int) -> Iterator[Pool]:
    with tempfile.TemporaryDirectory(prefix="epidsl-") as folder:
        path = Path(folder, "workload")
        path.write_bytes(workload.serialised())
        try:
            yield Pool(
                lambda task, _: executor(workers).submit(_perform, path, task), workers, 4 * workers
            )
        except BaseException:
            executor(workers).shutdown(kill_workers=True)
            raise


@lru_cache(maxsize=1)
def _opened(path: Path) -> Workload:
    return serialisation.loads(path.read_bytes())


def _perform(path: Path, task: Any) -> Any:
    return _opened(path).perform(task, lambda _: None)
