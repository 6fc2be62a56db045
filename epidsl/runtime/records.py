"""The records that both Python and the kernels read."""

from typing import Any, NamedTuple

import numpy as np

# Where a run has got to, so that it can pause and go on, and what stopped it.
RUN = np.dtype(
    [(name, "f8") for name in ("t", "width", "value", "low", "high")]
    + [(name, "i8") for name in ("position", "crawled", "status", "fault", "where")],
    align=True,
)
GOING, FINISHED, TRIGGERED, FAULTY, STALLED = range(5)

# Each run has its own xoshiro256++ generator (Blackman and Vigna 2021).
STREAM = np.dtype([(name, "u8") for name in "abcd"])

# Binomials that are tried side by side.
CHUNK = 256
PENDING = np.dtype(
    [(name, "f8", (CHUNK,)) for name in ("n", "p", "u", "v", "k", "height", "high")]
    + [(name, "u4", (CHUNK,)) for name in ("at", "small")]
)

# A node's routes are its edges with a share above 0. `rest` is the share of a route and all later.
ROUTE = np.dtype([("rest", "f8"), ("edge", "u4")], align=True)
ORIGIN = np.dtype([("first", "u4"), ("equal_from", "u4"), ("end", "u4")])

# The rows of the equation solver's space, after its seven slopes.
OLD, NEW, CLIPPED, TERMS, SPACE = 7, 8, 9, 10, 14


class Kernel(NamedTuple):
    """The interface of a kernel: the record types of its model, and its entry points."""

    constants: Any
    work: Any
    state: Any  # None where the state is an array over the nodes
    has_nodes: bool
    whens: int
    advance_runs: Any = None
    fill_conditions: Any = None
    fill_draws: Any = None
    call_derivatives: Any = None
    call_checks: Any = None
    workspace: Any = None  # makes the arrays in which a kernel for nodes works
