"""Keeping a solver's round-off out of groups that no one is in."""

from collections.abc import Callable

import numpy as np

from epidsl.structure.inputs import Array

Slope = Callable[[float, Array], Array]


def keeping_empty(slope: Slope, start: Array) -> Slope:
    """The slope, blind to round-off where no one has yet been: I / N would make much of it.

    Generated files stand alone, so they carry a copy of this.
    """
    empty = np.flatnonzero(start == 0)

    def blind(t: float, y: Array) -> Array:
        nonlocal empty
        y = y.copy()
        y[empty] = 0
        change = slope(t, y)
        empty = empty[change[empty] == 0]
        return change

    return blind
