"""Placing an initial count among the nodes, as the deterministic engines do.

Each method takes a count for each batch, and pools whose first dimension is the one to share over.
"""

from typing import Any

import numpy as np

from epidsl.runtime.arrays import Array


def share_out(method: str, count: Any, pools: Array, score: Any, over: list[int], seed: int) -> Any:
    """`pools` has a first dimension of pools. `over` lists the other dimensions to share over."""
    axes, front = [0, *(i + 1 for i in over)], range(len(over) + 1)
    shape = np.moveaxis(pools, axes, front).shape

    def flat(values: Any) -> Array:
        moved = np.moveaxis(np.broadcast_to(values, pools.shape), axes, front)
        return moved.reshape(-1, *shape[len(axes) :])

    if method == "choose_one":
        people = _choose_one(flat(pools), seed)
    else:
        people = _RANKINGS[method](flat(count)[0], flat(pools), flat(score))
    return np.moveaxis(people.reshape(shape), front, axes)


def _choose_one(are_fit: Array, seed: int) -> Array:
    lots = np.where(are_fit > 0, np.random.default_rng(seed).random(are_fit.shape), 2.0)
    return 1.0 * (lots == lots.min(axis=0))


def _highest(count: Array, pools: Array, scores: Array) -> Array:
    """Those with the highest scores, with ties shared equally."""
    order = np.argsort(-scores, axis=0)
    is_short = np.take_along_axis(pools, order, axis=0).cumsum(axis=0) < count
    last = np.minimum(is_short.sum(axis=0, keepdims=True), len(pools) - 1)
    level = np.take_along_axis(scores, np.take_along_axis(order, last, axis=0), axis=0)
    above, tied = pools * (scores > level), pools * (scores == level)
    left = count - above.sum(axis=0)
    return above + tied * left / np.maximum(tied.sum(axis=0), 1e-300)


def _likeliest(count: Array, pools: Array, rates: Array) -> Array:
    """The first to be named, when each is named at their own rate."""
    rates = np.maximum(rates, 1e-30)
    low, high = np.full(count.shape, -60.0), np.full(count.shape, 80.0)  # logarithms of the time
    for _ in range(60):
        middle = (low + high) / 2
        named = -np.expm1(-rates * np.exp(middle)) * pools
        is_early = named.sum(axis=0) < count
        low, high = np.where(is_early, middle, low), np.where(is_early, high, middle)
    return np.where(count > 0, named, 0.0)


_RANKINGS = {"highest": _highest, "likeliest": _likeliest}
