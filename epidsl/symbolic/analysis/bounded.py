"""A bound on symbolic work that needs no signal, thread or process, and so holds anywhere."""

import inspect
import sys
import time
from collections.abc import Callable
from types import FrameType
from typing import Any, TypeVar

from sympy.polys.polyerrors import BasePolynomialError

Result = TypeVar("Result")
SECONDS = 3.0
# The clock is read on calls. These modules loop for long without one, so there it is read on lines.
_LONG_LOOPS = frozenset({"sympy.ntheory.multinomial"})


class NoFormula(Exception):
    """The method at hand gives no closed form."""


class _OutOfTime(BaseException):
    """Not an Exception, so that no handler inside SymPy can swallow it."""


def attempt(work: Callable[[], Result], seconds: float = SECONDS) -> Result | None:
    """The result, or None if there is no formula or it takes more processor time than this."""
    deadline, calls = time.thread_time() + seconds, 0

    def watch(frame: FrameType, event: str, argument: Any) -> Any:
        nonlocal calls
        calls += 1
        module = frame.f_globals.get("__name__") or ""
        if calls % 64 == 0 and time.thread_time() > deadline:
            # Python ignores what is raised while it closes a generator or frees an object.
            if module.startswith("sympy.") and not frame.f_code.co_flags & inspect.CO_GENERATOR:
                raise _OutOfTime
        return watch if module in _LONG_LOOPS else None

    previous = sys.gettrace()
    sys.settrace(watch)
    try:
        return work()
    except (_OutOfTime, NoFormula, NotImplementedError, RecursionError, BasePolynomialError):
        return None
    finally:
        sys.settrace(previous)
