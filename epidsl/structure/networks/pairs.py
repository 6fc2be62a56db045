"""Sets of undirected edges, as sorted arrays of keys: low * n + high, among n nodes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

Keys = NDArray[np.int64]
Mask = NDArray[np.bool_]


def keys_of(one: NDArray[Any], other: NDArray[Any], n: int) -> Keys:
    return np.minimum(one, other).astype(np.int64, copy=False) * n + np.maximum(one, other)


def is_loop(keys: Keys, n: int) -> Mask:
    return keys % (n + 1) == 0


def is_repeat(ordered: Keys) -> Mask:
    """Whether each sorted key equals the one before."""
    repeats = np.zeros(len(ordered), dtype=np.bool_)
    repeats[1:] = ordered[1:] == ordered[:-1]
    return repeats


def simple(keys: Keys, n: int) -> Keys:
    """Sorted, without loops and repeats."""
    keys = np.sort(keys)
    return keys[~is_loop(keys, n) & ~is_repeat(keys)]


def can_add(edges: Keys, candidates: Keys, n: int) -> Mask:
    """Which candidates are not loops, not edges already, and not repeats of one another."""
    order = np.argsort(candidates, kind="stable")  # the same winners on every processor
    ordered = candidates[order]
    present = edges.take(np.searchsorted(edges, ordered), mode="clip") == ordered
    allowed = np.empty(len(candidates), dtype=np.bool_)
    allowed[order] = ~(present | is_loop(ordered, n) | is_repeat(ordered))
    return allowed


def exchanged(edges: Keys, removed: Keys, added: Keys) -> Keys:
    kept = np.delete(edges, np.searchsorted(edges, np.sort(removed)))
    added = np.sort(added)
    return np.insert(kept, np.searchsorted(kept, added), added)


def complement(edges: Keys, n: int) -> Keys:
    absent = ~np.tri(n, dtype=np.bool_).ravel()
    absent[edges] = False
    return np.flatnonzero(absent)


def adjacency(edges: Keys, n: int) -> csr_array:
    """The symmetric matrix of distinct edges, which need not be sorted."""
    entries = np.concatenate([edges, edges % n * n + edges // n])
    entries.sort()
    starts = np.searchsorted(entries, np.arange(n + 1) * n).astype(np.int32)
    entries %= n
    return csr_array((np.ones(len(entries)), entries.astype(np.int32), starts), shape=(n, n))
