"""One number from a series. Its last two axes are the time and the run."""

import numpy as np

from epidsl.runtime.arrays import Array, Values


def initial_of(values: Array, t: Array) -> Array:
    return values[..., 0, :]


def final_of(values: Array, t: Array) -> Array:
    return values[..., -1, :]


def sum_of(values: Array, t: Array) -> Array:
    """In order, since np.sum() rounds differently for arrays of different shapes."""
    return values.cumsum(axis=-2)[..., -1, :]


def average_of(values: Array, t: Array, last: Values = np.inf) -> Array:
    recent = t >= t[-1] * (1 - 1e-12) - last
    return sum_of(np.where(recent, values, 0.0), t) / recent.sum(axis=0)


def peak_of(values: Array, t: Array) -> Array:
    return values.max(axis=-2)


def peak_time_of(values: Array, t: Array) -> Array:
    return np.where(np.isnan(values).any(axis=-2), np.nan, t.ravel()[values.argmax(axis=-2)])


def first_of(values: Array, t: Array) -> Array:
    holds = np.abs(values) > 0
    return np.where(holds.any(axis=-2), t.ravel()[holds.argmax(axis=-2)], np.nan)
