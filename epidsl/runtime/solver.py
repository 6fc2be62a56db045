"""Solving differential equations with SciPy, one step at a time."""

import itertools
import threading
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import __version__ as scipy_version
from scipy.integrate import BDF, LSODA, RK45

from epidsl.runtime.arrays import Array
from epidsl.runtime.checks import Stalled

Slope = Callable[[float, Array], Array]

# Before SciPy 1.17, all uses of LSODA share one state.
ONE_LSODA: AbstractContextManager[Any] = (
    threading.RLock() if np.lib.NumpyVersion(scipy_version) < "1.17.0" else nullcontext()
)
MOST_FOR_LSODA = 2000  # equations, since it holds a dense matrix
PATIENCE = 500  # steps with no headway, after which another method takes over


class Lsoda(LSODA):
    """SciPy 1.17 never frees LSODA's work space, which holds a dense matrix."""

    def release(self) -> None:
        with suppress(AttributeError):
            self._lsoda_solver._integrator.rwork.resize(0, refcheck=False)

    __del__ = release


def keeping_empty(slope: Slope, start: Array) -> Slope:
    """The slope, blind to round-off where no one has yet been: I / N would make much of it."""
    empty = np.flatnonzero(start == 0)

    def blind(t: float, y: Array) -> Array:
        nonlocal empty
        if not len(empty):
            return slope(t, y)
        y = y.copy()
        y[empty] = 0
        change = slope(t, y)
        empty = empty[change[empty] == 0]
        return change

    return blind


class Watchdog:
    """Raises Stalled when many solver steps advance the time by almost nothing.

    Where a rate jumps with a count, the solution `may_slide` along that jump. It then advances
    steadily, but would take many millions of steps.
    """

    def __init__(self, t: float, until: float, may_slide: bool = False) -> None:
        self.steps, self.t, self.least = 0, t, 1e-4 * until
        self.slow, self.slow_rounds = 20 * self.least * may_slide, 0

    def note(self, t: float, steps: int = 1) -> None:
        self.steps += steps
        if self.steps >= 5000:
            self.slow_rounds = (self.slow_rounds + 1) * (t - self.t < self.slow)
            if t - self.t < self.least or self.slow_rounds == 4:
                raise Stalled(f"the solver makes no progress at time {t:g}")
            self.steps, self.t = 0, t


class SolverStep(NamedTuple):
    """The solution from `before` to `t`. It is valid until the next step is asked for."""

    before: float
    t: float
    y: Array
    path: Callable[[Any], Array]


def solver_steps(
    slope: Slope,
    y: Array,
    span: tuple[float, float],
    rtol: float,
    atol: Array,
    watch: Watchdog,
    first: Sequence[Any] = (),
) -> Generator[SolverStep, None, None]:
    """The steps across a span. It raises `Stalled` rather than go on without end.

    A method can get caught where a source runs dry. The next then starts afresh, with its own
    clock at 0, so that it can take steps too short to show in t. The methods `first` each get
    one short turn before the usual ones.
    """
    methods = [Lsoda, RK45, Lsoda, BDF] if len(y) <= MOST_FOR_LSODA else [RK45]
    (t, end), failures = span, 0
    for method in itertools.chain(first, itertools.cycle(methods)):
        origin = mark = t
        with _started(method, slope, origin, y, end, rtol, atol) as (solver, path):
            for count in itertools.count(1):
                solver.step()
                if solver.status == "failed" or not np.isfinite(solver.y).all():
                    failures += 1
                    break
                before, y, failures = t, solver.y, 0
                t = end if solver.status == "finished" else min(origin + solver.t, end)
                yield SolverStep(before, t, y, path)
                if t == end:
                    return
                watch.note(t)
                if count % PATIENCE == 0:
                    if t - mark < watch.least or method is not methods[0]:
                        break
                    mark = t
        if failures > len(methods):
            raise Stalled(f"the equations cannot be solved past time {t:g}")


@contextmanager
def _started(
    method: Any, slope: Slope, origin: float, y: Array, end: float, rtol: float, atol: Array
) -> Iterator[tuple[Any, Callable[[Any], Array]]]:
    with ONE_LSODA, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "lsoda")  # its failures are dealt with
        solver = method(
            lambda s, y: slope(origin + s, y), 0.0, y.copy(), end - origin, rtol=rtol, atol=atol
        )
        try:
            yield solver, lambda t: solver.dense_output()(t - origin)
        finally:
            if isinstance(solver, Lsoda):
                solver.release()
