"""What the methods of a kernel share."""

from typing import Any

from epidsl.runtime.arrays import Array
from epidsl.runtime.kernels.compiling import (
    FUSED,
    Record,
    entry,
    inlined,
    inner,
    njit,
    vectorised,
)
from epidsl.runtime.kernels.model import (
    KEEPS_TREE,
    when_conditions,
)
from epidsl.runtime.records import (
    STALLED,
)

# What a method is given beside the run: the grid of times, the last being the one to stop at; the
# row of the history for each, or -1; the least window of time; the history; and the conditions.
Task = tuple[Array, Array, float, Array, Array]


# Each method has its own loop over the runs, since Numba compiles a callee again in each caller.
# It goes on until its runs stop, or until so much is done that Python should be told.
pausing = njit(cache=True, nogil=True, fastmath=FUSED, _nrt=KEEPS_TREE)
NO_LOG: Any = None


@entry
def fill_conditions(
    times: Array, states: Array, constants: Array, s: Any, work: Array, holds: Array
) -> None:
    for i in range(len(states)):
        now = when_conditions(times[i], states[i], constants[i % len(constants)], s, work[0])
        for k in range(len(now)):
            holds[k, i] = now[k]


@inner
def is_triggered(t: float, x: Record, p: Record, s: Any, w: Record, held: Array, i: int) -> bool:
    """Whether a 'when' has turned true. One that has turned false only needs noting."""
    holds, found = when_conditions(t, x, p, s, w), False
    for k in range(len(holds)):
        found |= holds[k] and not held[k, i]
        held[k, i] &= holds[k]
    return found


@inlined
def has_stalled(run: Record, is_tiny: bool) -> bool:
    """Whether thinning has long had to use the least window, since the rates have no bound."""
    run.crawled = run.crawled + 1 if is_tiny else 0
    if run.crawled > 1000:
        run.status = STALLED
    return run.crawled > 1000


@vectorised
def record_nodes(x: Array, into: Array) -> None:
    """Copy the state, or if there is room for only one node, its sum over them."""
    for row in range(x.shape[0]):
        for cell in range(x.shape[2]):
            added = 0.0
            for node in range(x.shape[1]):
                added += x[row, node, cell]
            into[row, 0, cell] = added
            for node in range(into.shape[1] if into.shape[1] > 1 else 0):
                into[row, node, cell] = x[row, node, cell]
