"""Finding the endemic equilibrium. If there are several, a stable one is chosen."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from epidsl.analysis.numeric import steady_states
from epidsl.analysis.numeric.next_generation import InfiniteR0
from epidsl.analysis.numeric.study import Study
from epidsl.diagnostics import ModelError
from epidsl.runtime.arrays import Array

_STRONG = 12.0  # an R0 at which the infection has one endemic state, and a high one
_SHORTEST = 1.05  # of the ratios by which the new infections are lowered


class Endemic(NamedTuple):
    state: Array
    is_stable: bool


def endemic_state(study: Study, free: tuple[int, ...]) -> Endemic | None:
    """The first stable one that is found, or else the one with the most infected."""
    unstable = []
    for state in _states(study, free):
        if state is not None and steady_states.is_stable(study.field, state, free):
            return Endemic(state, True)
        unstable += [] if state is None else [state]
    rows = list(study.infection.states)
    return Endemic(max(unstable, key=lambda x: x[rows].sum()), False) if unstable else None


def _states(study: Study, free: tuple[int, ...]) -> Iterator[Array | None]:
    """From a few cases, from many, and from stronger transmission. R0 need not be above 1."""
    field, infection = study.field, study.infection
    few, many = (steady_states.seeded(field, study.disease_free, infection, x) for x in (1e-3, 0.9))
    yield steady_states.endemic_state(field, _with_traces(study, few), infection.states, free)
    yield _equilibrium(study, free, many, 1.0)
    yield _upper_branch(study, free, many)


def _with_traces(study: Study, state: Array) -> Array:
    """Of all that was there at the start. Immune cells may persist only beside the infection."""
    return np.maximum(state, 1e-12 * study.start)


def _equilibrium(
    study: Study, free: tuple[int, ...], start: Array, strength: float
) -> Array | None:
    try:
        field = study.field.with_strength(strength)
        return steady_states.endemic_state(
            field, _with_traces(study, start), study.infection.states, free
        )
    except ModelError:
        return None


def _upper_branch(study: Study, free: tuple[int, ...], many: Array) -> Array | None:
    """Follows the endemic state while the new infections are lowered to their true strength.

    From any one start, the first wave can use up those at risk and so pass a stable state by.
    """
    try:
        r0 = study.r0
    except InfiniteR0:
        r0 = math.inf
    strength = max(_STRONG / r0, 2.0) if r0 > 1e-6 else _STRONG**2
    state, ratio = _equilibrium(study, free, many, strength), 2.0
    while state is not None and strength > 1:
        lower = max(strength / ratio, 1.0)
        if (found := _equilibrium(study, free, state, lower)) is not None:
            state, strength = found, lower
        elif (ratio := (strength / lower) ** 0.5) < _SHORTEST:
            return None
    return state
