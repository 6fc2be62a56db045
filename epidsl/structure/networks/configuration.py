"""The configuration model: random simple graphs with given degrees."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from epidsl.structure.networks import pairs
from epidsl.structure.networks.pairs import Keys

Degrees = NDArray[np.int64]

_SMALL = 20_000  # edge ends that may be spent on pairing anew
_PATIENCE = 2_000  # rounds of swaps that may pass with no fault mended


def power_law(low: int, high: int, exponent: float) -> NDArray[np.float64]:
    """P(k) for k from low to high."""
    shares = (np.arange(low, high + 1) / low) ** -exponent
    return shares / shares.sum()


def draw_degrees(n: int, low: int, shares: NDArray[np.float64], rng: Generator) -> Degrees | None:
    """Degrees from `low` up that some simple graph has, or None if such are too rare."""
    for _ in range(min(1000, 3 + 10_000_000 // n)):
        degrees = low + rng.choice(len(shares), size=n, p=shares)
        if degrees.sum() % 2:
            node = rng.integers(n)
            others = shares * ((low + np.arange(len(shares)) + degrees[node]) % 2)
            if not others.any():
                continue
            degrees[node] = low + rng.choice(len(shares), p=others / others.sum())
        if _is_graphical(degrees):
            return degrees
    return None


def _is_graphical(degrees: Degrees) -> bool:
    """The test of Erdős and Gallai, for an even sum."""
    rising = np.sort(degrees)
    sums = np.concatenate([[0], np.cumsum(rising[::-1])])
    k = np.arange(1, min(len(degrees), rising[-1] + 1) + 1)
    capped = np.maximum(len(degrees) - np.searchsorted(rising, k), k)
    return bool((sums[k] <= k * (capped - 1) + sums[-1] - sums[capped]).all())


def with_degrees(degrees: Degrees, rng: Generator) -> Keys | None:
    """Pair the ends of edges at random, then swap loops and repeats away. None if that stalls."""
    n = len(degrees)
    if degrees.sum() > n * (n - 1) // 2:  # swaps need room, which the complement has
        absent = with_degrees(n - 1 - degrees, rng)
        return None if absent is None else pairs.complement(absent, n)
    ends = np.repeat(np.arange(n, dtype=np.int32), degrees)
    tries = min(200, _SMALL // (len(ends) + 1))
    while True:
        # A pairing that is simple as it stands is exactly uniform, so small graphs wait for one.
        rng.shuffle(ends)
        keys = np.sort(pairs.keys_of(ends[::2], ends[1::2], n))
        is_faulty = pairs.is_loop(keys, n) | pairs.is_repeat(keys)
        tries -= 1
        if not is_faulty.any() or (tries < 0 and not is_faulty.all()):
            return _rewired(keys[~is_faulty], keys[is_faulty], n, rng)


def _rewired(edges: Keys, faulty: Keys, n: int, rng: Generator) -> Keys | None:
    """Swap ends between faulty edges and sound ones, wherever that adds no fault."""
    idle = 0
    while len(faulty) and idle < _PATIENCE:
        count = min(len(faulty), len(edges))
        faulty = rng.permutation(faulty)
        partners = rng.choice(edges, count, replace=False)
        a, b = np.divmod(faulty[:count], n)
        c, d = rng.permuted(np.divmod(partners, n), axis=0)
        swapped = np.stack([pairs.keys_of(a, c, n), pairs.keys_of(b, d, n)])
        is_sound = pairs.can_add(edges, swapped.ravel(), n).reshape(2, count)
        is_made = is_sound.any(axis=0)
        edges = pairs.exchanged(edges, partners[is_made], swapped[is_sound])
        left = [faulty[count:], faulty[:count][~is_made], swapped[is_made & ~is_sound]]
        faulty = np.concatenate(left)
        idle = 0 if is_sound.all(axis=0).any() else idle + 1
    return None if len(faulty) else edges
