"""Finding the size of an unknown that is many powers of ten below the width of its bounds.

These functions take parameter values and not points of the cube, since they rescale the cube.
"""

from collections.abc import Sequence

import numpy as np

from epidsl.inference.likelihood import Evaluation, Likelihood
from epidsl.inference.space import DECADES, Unknown
from epidsl.runtime.arrays import Array

_FELT, _NOT_FELT = 1, 1e-2  # changes in the log likelihood


def misfit_at(likelihood: Likelihood, values: Array) -> float:
    likelihood.space.scale_to(values)
    return likelihood.at(likelihood.space.point(values)).misfit


def focused(likelihood: Likelihood, values: Array) -> Evaluation:
    """At these values, in a cube that is scaled to suit a search from them."""
    space, sizes = likelihood.space, values.copy()
    tiny = [i for i, unknown in enumerate(space.unknowns) if unknown.is_tiny(values[i])]
    here = misfit_at(likelihood, values) if tiny else np.nan
    for i in tiny:
        sizes[i] = _size(likelihood, values, i, here)
    space.scale_to(sizes)
    return likelihood.at(space.point(values))


def _size(likelihood: Likelihood, values: Array, i: int, here: float) -> float:
    """That of the value, or if it is greater, the least change that the data would feel."""
    unknown, moved = likelihood.space.unknowns[i], values.copy()
    for decade in DECADES:
        step = unknown.width * 10.0**-decade
        if step <= abs(values[i]):
            return float(values[i])
        moved[i] = values[i] + _longer_side(unknown) * step
        if abs(misfit_at(likelihood, moved) - here) < _FELT:
            return 10 * step
    return 0


def _longer_side(unknown: Unknown) -> int:
    return 1 if unknown.high >= -unknown.low else -1


def small_start(likelihood: Likelihood) -> Array | None:
    """The model's values with some made tiny, if that fits better.

    Starts that are spread over a range from 0 all miss its small end. So this tries each power of
    ten, for all such unknowns together, and then for each parameter.
    """
    unknowns, values = likelihood.space.unknowns, likelihood.space.own_values
    linear = [i for i, x in enumerate(unknowns) if x.is_tiny(min(max(0, x.low), x.high))]
    groups = [[i for i in linear if unknowns[i].parameter == unknowns[j].parameter] for j in linear]
    for group in dict.fromkeys(map(tuple, [linear, *groups] if linear else [])):
        values = _best_decade(likelihood, values, group)
    is_new = (values != likelihood.space.own_values).any()
    return values if is_new and any(map(Unknown.is_tiny, unknowns, values)) else None


def _best_decade(likelihood: Likelihood, values: Array, group: Sequence[int]) -> Array:
    unknowns = likelihood.space.unknowns

    def shrunk(factor: float) -> Array:
        """From the bound that is further from 0; with a factor below 0, from the other one."""
        found = values.copy()
        for i, x in ((i, unknowns[i]) for i in group):
            found[i] = np.clip(_longer_side(x) * x.width * factor, x.low, x.high)
        return found

    best, least = values, misfit_at(likelihood, values)
    at_zero = misfit_at(likelihood, shrunk(0))
    for sign in (1, -1) if any(unknowns[i].low < 0 < unknowns[i].high for i in group) else (1,):
        for decade in range(1, DECADES.stop):
            misfit = misfit_at(likelihood, tried := shrunk(sign * 10.0**-decade))
            if misfit < least:
                best, least = tried, misfit
            if abs(misfit - at_zero) < _NOT_FELT:
                break
    return best
