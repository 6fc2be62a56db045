"""The functions that a model's formulas call. The last axis of an array is the run."""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Values = Any  # a number, or an array of them
Parameters = SimpleNamespace  # with all that follows from them; `given` has them as they were set
Columns = dict[Any, Array]  # by name, or by number for the series behind the measures


def stack(state: Array, rows: Sequence[Values]) -> Array:
    """Rows shaped like those of the state, even the ones that are a single number."""
    stacked = np.empty((len(rows), *state.shape[1:]))
    for i, row in enumerate(rows):
        stacked[i] = row
    return stacked


def nonzero(people: Values) -> Values:
    """A divisor such that a share of no one is 0."""
    if isinstance(people, np.float64) and people > 0:  # np.where takes far longer
        return people
    return np.where(people > 0, people, np.inf)


def unless_set(given: Values, formula: Values) -> Values:
    return np.where(np.isnan(given), formula, given)


def hazard_of(chance: Values) -> Array:
    """-log(1 - chance), kept finite so that no contacts give no hazard."""
    return np.fmin(-np.log1p(-chance), 750.0)


def contract(matrix: Array, people: Array) -> Array:
    """The product of a matrix and a vector in each run. Most often all runs share the matrix."""
    return matrix[..., 0] @ people if matrix.shape[-1] == 1 else (matrix * people).sum(axis=1)


def listed(shape: tuple[int, ...], entries: Sequence[Values], has_runs: bool = True) -> Array:
    entries = np.broadcast_arrays(*(map(np.atleast_1d, entries) if has_runs else entries))
    return np.array(entries, dtype=float).reshape(*shape, *entries[0].shape)


def look_up(times: Array, values: Array, is_linear: bool, t: Values) -> Array:
    """A table's value at t. Beyond its ends, it holds its first and its last value."""
    t = np.clip(t, times[0], times[-1])
    row = np.searchsorted(times, t, side="right") - 1
    if not is_linear:
        return values[..., row]
    following = np.minimum(row + 1, len(times) - 1)
    part = np.where(following > row, (t - times[row]) / (times[following] - times[row]), 0.0)
    return values[..., row] + part * (values[..., following] - values[..., row])


def table_range(
    times: Array, values: Array, is_linear: bool, t: Array, t_end: Array
) -> tuple[Array, Array]:
    """Bounds on a table from t to t_end: its values there, unless one of its rows lies between."""
    first, last = (look_up(times, values, is_linear, end) for end in (t, t_end))
    is_plain = times.searchsorted(t, side="right") == times.searchsorted(t_end, side="right")
    return (
        np.where(is_plain, np.minimum(first, last), values.min(axis=-1, keepdims=True)),
        np.where(is_plain, np.maximum(first, last), values.max(axis=-1, keepdims=True)),
    )


def tidy(times: Values) -> Array:
    """Without rounding errors, so that 3 * 0.1 and 0.3 are one time."""
    return np.array([float(f"{t:.14g}") for t in times])
