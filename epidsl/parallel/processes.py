"""Worker processes on this machine."""

import os
import signal
import threading
import time
from contextlib import suppress
from typing import Any

import psutil


def executor(workers: int) -> Any:
    """Ask for it each time, since that replaces one that has lost a process."""
    from loky import get_reusable_executor

    return get_reusable_executor(workers, initializer=_follow, initargs=(os.getpid(),))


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
