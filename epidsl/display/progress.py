"""A progress bar that appears only if the work turns out to be long."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_PATIENCE = 1.0  # seconds


@contextmanager
def progress_bar(label: str, is_wanted: bool = True) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the share of the work that is done."""
    in_notebook = "ipykernel" in sys.modules
    if not (is_wanted and (in_notebook or (sys.stderr and sys.stderr.isatty()))):
        yield lambda share: None
        return
    from rich import progress as rich
    from rich.console import Console

    bar = rich.Progress(
        rich.TextColumn(label, markup=False),
        rich.BarColumn(),
        rich.TaskProgressColumn(),
        rich.TimeElapsedColumn(),
        rich.TimeRemainingColumn(),
        console=Console(stderr=True, force_terminal=True, force_jupyter=False),
        transient=True,
        redirect_stdout=False,
    )
    task = bar.add_task(label, total=None)  # it pulses until the first report
    timer = threading.Timer(_PATIENCE, bar.start)
    timer.start()
    try:
        yield lambda share: bar.update(task, total=1, completed=share)
    finally:
        timer.cancel()
        timer.join()
        if bar.live.is_started:
            bar.stop()
