"""Progress of work that may take hours, also where the messages go to a log."""

import datetime
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from epidsl.display.progress import progress_bar

_FIRST_PAUSE, _LONGEST_PAUSE = 5.0, 300.0  # seconds between lines


@contextmanager
def long_progress(label: str, is_wanted: bool) -> Iterator[Callable[[float], None]]:
    """A bar where someone watches, and otherwise a line now and then."""
    if is_wanted and sys.stderr and not (sys.stderr.isatty() or "ipykernel" in sys.modules):
        yield log_lines(label, time.monotonic)
    else:
        with progress_bar(label, is_wanted) as report:
            yield report


def log_lines(label: str, clock: Callable[[], float]) -> Callable[[float], None]:
    """The pace is taken from the first report on, since compiling comes before that."""
    first: tuple[float, float] | None = None
    due = _FIRST_PAUSE

    def report(share: float) -> None:
        nonlocal first, due
        now = clock()
        start, head_start = first = first or (now, share)
        if (elapsed := now - start) >= due and head_start < share < 1:
            due = elapsed + min(elapsed, _LONGEST_PAUSE)
            left = datetime.timedelta(seconds=round(elapsed * (1 - share) / (share - head_start)))
            print(f"{label}: {share:.0%} done, about {left} left", file=sys.stderr, flush=True)

    return report
