"""The workers of this machine."""

import os
import signal
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import psutil

from epidsl.experiments import parcel
from epidsl.experiments.laboratory import Laboratory, Task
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
    from loky import get_reusable_executor

    # Asked for each time, since that replaces an executor that has lost a process.
    executor = partial(get_reusable_executor, workers, initializer=_follow, initargs=(os.getpid(),))
    with tempfile.TemporaryDirectory(prefix="epidsl-") as folder:
        path = Path(folder, "parcel")
        path.write_bytes(parcel.pack(laboratory))

        def submit(task: Task, _: Progress) -> "Future[Arrays]":
            return executor().submit(parcel.perform_from, path, task)

        try:
            yield Pool(submit, workers, 4 * workers)
        except BaseException:
            executor().shutdown(kill_workers=True)
            raise


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
