"""Random draws on arrays, and ways to share a number of people out among pools."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from epidsl.runtime.arrays import Array, Values

Random = Any  # NumPy's generator, or a kernel's streams
Shape = tuple[int, ...]


def binomial(rng: Random, people: Values, chance: Values, shape: Shape | None = None) -> Array:
    return 1.0 * rng.binomial(np.asarray(people, dtype=np.int64), np.clip(chance, 0, 1), shape)


def poisson(rng: Random, mean: Values, shape: Shape) -> Array:
    return 1.0 * rng.poisson(np.clip(mean, 0, 1e18), shape)


def order_statistic(rng: Random, k: Values, n: Values, shape: Shape) -> Array:
    """The k-th smallest of n uniform numbers: 0 if k is 0, and 1 if there are too few."""
    drawn = rng.beta(np.maximum(k, 1), np.maximum(n - k + 1, 1), shape)
    return np.where(k > n, 1.0, drawn * (k > 0))


def nearest(rng: Random, count: Values, shape: Shape) -> Array:
    """The nearest whole number. A half goes either way, but not down to no one."""
    fraction = np.round(count % 1, 9)
    up = np.where(fraction == 0.5, np.where(count > 1, 0.5, 1.0), fraction > 0.5)
    return np.floor(count) + binomial(rng, 1, up, shape)


def share_out(
    method: Callable[..., Array],
    rng: Random,
    count: Values,
    pools: Sequence[Values],
    over: Shape,
    shape: Shape,
    score: Values = None,
) -> Array:
    """Place `count` people among some pools, and among the groups on the axes `over`."""
    sizes = np.array([np.broadcast_to(pool, shape) for pool in pools], dtype=float)
    first = tuple(0 if axis in over else slice(None) for axis in range(len(shape)))
    count = np.broadcast_to(count, shape)[first]
    axes, front = [0, *(axis + 1 for axis in over)], range(len(over) + 1)
    given = [sizes] if score is None else [sizes, np.broadcast_to(score, sizes.shape)]
    given = [np.moveaxis(x, axes, front) for x in given]
    people = method(rng, count, *(x.reshape(-1, *np.shape(count)) for x in given))
    return np.moveaxis(people.reshape(given[0].shape), front, axes)


def draw_people(rng: Random, count: Array, pools: Array) -> Array:
    """People at random, without replacement, from pools of any size.

    Take each with the right chance, then mend the surplus or the shortfall in the same way.
    Everyone is treated alike, so every set of `count` people is equally likely.
    """
    drawn = np.zeros(pools.shape)
    while (missing := count - drawn.sum(axis=0)).any():
        urn = np.where(missing > 0, pools - drawn, drawn)
        chance = abs(missing) / np.maximum(urn.sum(axis=0), 1)
        drawn += np.sign(missing) * binomial(rng, urn, chance)
    return drawn


def scatter(rng: Random, count: Array, weights: Array) -> Array:
    """Each person goes to a pool at random, by its weight."""
    people, remaining = np.zeros(weights.shape), weights[::-1].cumsum(axis=0)[::-1]
    for pool, weight in enumerate(weights):
        people[pool] = binomial(rng, count, np.where(weight > 0, weight / remaining[pool], 0.0))
        count = count - people[pool]
    return people


def apportion(rng: Random, count: Array, weights: Array) -> Array:
    """In proportion, with the largest remainders rounded up, and ties broken at random."""
    if not (weights % 1).any() and (weights.sum(axis=0) == count).all():
        return weights
    exact = np.where(weights > 0, weights * (count / weights.sum(axis=0)), 0.0)
    people = np.floor(exact)
    order = np.lexsort((rng.random(weights.shape), np.round(people - exact, 9)), axis=0)
    return people + (np.argsort(order, axis=0) < count - people.sum(axis=0))


def draw_nodes(rng: Random, count: Array, pools: Array) -> Array:
    """People at random, where no pool has more than one."""
    lots = np.where(pools > 0, rng.random(pools.shape), 2.0)
    rank = np.maximum(count - 1, 0).astype(int)[None]
    return 1.0 * ((lots <= np.take_along_axis(np.sort(lots, axis=0), rank, axis=0)) & (count > 0))


def choose_one(rng: Random, count: Array, are_fit: Array) -> Array:
    lots = np.where(are_fit > 0, rng.random(are_fit.shape), 2.0)
    return 1.0 * (lots == lots.min(axis=0))


def highest(rng: Random, count: Array, pools: Array, scores: Array) -> Array:
    """Those with the highest scores. Ties are broken at random, or with no `rng` shared equally."""
    order = np.argsort(-scores, axis=0)
    is_short = np.take_along_axis(pools, order, axis=0).cumsum(axis=0) < count
    last = np.minimum(is_short.sum(axis=0, keepdims=True), len(pools) - 1)
    level = np.take_along_axis(scores, np.take_along_axis(order, last, axis=0), axis=0)
    above, tied = pools * (scores > level), pools * (scores == level)
    left = count - above.sum(axis=0)
    if rng is None:
        return above + np.where(tied > 0, tied * left / tied.sum(axis=0), 0.0)
    return above + draw_people(rng, left, tied)


def likeliest(rng: Random, count: Array, pools: Array, rates: Array) -> Array:
    """The first to be named, when each is named at their own rate. With no `rng`, their mean."""
    if rng is not None:
        return highest(rng, count, pools, rates / -np.log1p(-rng.random(pools.shape)))
    rates, (low, high) = np.maximum(rates, 1e-30), np.array([-60.0, 80.0])
    for _ in range(60):  # bisect the logarithm of how long it takes
        middle = (low + high) / 2
        named = -np.expm1(-rates * np.exp(middle)) * pools
        is_early = named.sum(axis=0) < count
        low, high = np.where(is_early, middle, low), np.where(is_early, high, middle)
    return np.where(count > 0, named, 0.0)
