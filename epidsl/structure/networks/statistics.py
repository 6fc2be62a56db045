"""Network statistics: degrees, clustering, and robustness to the removal of nodes."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.sparse import csr_array, triu
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from epidsl.linalg.perron import largest_eigenvalue
from epidsl.readers.networks.network import Network

_PATHS_AT_ONCE = 4_000_000
_DENSE = 0.05  # the share of pairs above which dense products are quicker
_DENSE_NODES = 10_000
_REMOVALS = 200_000  # over all the random orders that are averaged

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Statistics:
    """Self-loops count only in `self_loops`, and weights only in `Lambda_max`."""

    nodes: int
    edges: int
    k_mean: float
    k2_mean: float
    Lambda_max: float
    clustering: float  # the mean over nodes; one with fewer than two neighbours counts as 0
    percolation_threshold: float
    transitivity: float
    k_max: int
    self_loops: int
    components: int
    largest_component: int
    directed: bool
    weighted: bool


def measure(network: Network) -> Statistics:
    weights = network.without_loops()
    arcs = _pattern(weights)
    links = _links(network)
    degrees, neighbours = arcs.sum(axis=1), links.sum(axis=1)
    # The ways on from the far end of an edge, other than straight back: k^2 - k if undirected.
    onward = float((degrees * arcs.sum(axis=0)).sum()) - (2 * arcs.nnz - links.nnz)
    triangles, wedges = _triangles(links), neighbours * (neighbours - 1) / 2
    count, components = connected_components(links, connection="strong")  # which needs no copy
    return Statistics(
        nodes=len(degrees),
        edges=arcs.nnz if network.is_directed else arcs.nnz // 2,
        k_mean=float(degrees.mean()),
        k2_mean=float((degrees**2).mean()),
        Lambda_max=largest_eigenvalue(weights),
        clustering=float((triangles / np.maximum(wedges, 1)).mean()),
        percolation_threshold=arcs.nnz / onward if onward else math.inf,
        transitivity=float(triangles.sum() / max(wedges.sum(), 1)),
        k_max=int(degrees.max()),
        self_loops=network.weights.nnz - weights.nnz,
        components=int(count),
        largest_component=int(np.bincount(components).max()),
        directed=network.is_directed,
        weighted=network.is_weighted,
    )


def _pattern(matrix: csr_array) -> csr_array:
    return csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), shape=matrix.shape)


def _links(network: Network) -> csr_array:
    """Who is next to whom, whatever the direction and the weight."""
    weights = network.without_loops()
    return _pattern(csr_array(weights + weights.T) if network.is_directed else weights)


def _triangles(links: csr_array) -> Array:
    """The number at each node."""
    n = links.shape[0]
    if n <= _DENSE_NODES and links.nnz > _DENSE * n * n:
        dense = links.astype(np.float32).toarray()
        blocks = np.array_split(dense, 1 + n * n // _PATHS_AT_ONCE)
        return np.concatenate([(b @ dense * b).sum(axis=1, dtype=np.float64) for b in blocks]) / 2
    # With each edge pointing to its better connected end, no hub starts many paths.
    order = np.argsort(np.diff(links.indptr), kind="stable")
    up = triu(links[order][:, order], format="csr")
    counts = np.zeros(n)
    for rows, closed in _closed_paths(up, up):
        counts[rows] += closed.sum(axis=1)  # the lowest corners
        counts += closed.sum(axis=0)  # the highest
    for rows, closed in _closed_paths(csr_array(up.T), up):
        counts[rows] += closed.sum(axis=1)  # those between
    return counts[np.argsort(order)]


def _closed_paths(first: csr_array, up: csr_array) -> Iterator[tuple[slice, csr_array]]:
    """(first @ up) * up, in blocks of rows that bound the memory."""
    work = np.cumsum(first @ np.diff(up.indptr))
    cuts = np.searchsorted(work, np.arange(_PATHS_AT_ONCE, work[-1], _PATHS_AT_ONCE))
    for start, stop in pairwise([0, *cuts, len(work)]):
        yield slice(start, stop), (first[start:stop] @ up).multiply(up[start:stop])


def robustness(network: Network, rng: Generator) -> tuple[Array, Array]:
    """The share of nodes in the largest component after 0, 1, ..., n nodes are removed.

    First for failure, in random order, and then for attack, in order of the initial degree.
    """
    links = _links(network)
    n, edges = links.shape[0], triu(links, format="coo")
    repeats = max(1, min(50, _REMOVALS // (n + edges.nnz // 10)))
    failure, attack = np.zeros(n + 1), np.zeros(n + 1)
    for _ in range(repeats):
        shuffled = rng.permutation(n)
        by_degree = shuffled[np.argsort(np.diff(links.indptr)[shuffled], kind="stable")]
        failure += _growth(edges.row, edges.col, shuffled)[::-1]
        attack += _growth(edges.row, edges.col, by_degree)[::-1]
    return failure / (repeats * n), attack / (repeats * n)


def _growth(one: NDArray[np.int32], other: NDArray[np.int32], order: NDArray[np.int64]) -> Array:
    """The size of the largest component among the first 0, 1, ..., n nodes of an order."""
    n, arrival = len(order), np.argsort(order) + 1
    # The only edges that ever join two components are those of the earliest spanning forest.
    timed = csr_array((np.maximum(arrival[one], arrival[other]), (one, other)), shape=(n, n))
    forest = minimum_spanning_tree(timed).tocoo()
    steps = np.c_[forest.data.astype(np.int64), forest.row, forest.col][np.argsort(forest.data)]
    parents, sizes = list(range(n)), [1] * n
    largest = np.minimum(np.arange(n + 1.0), 1)

    def root(node: int) -> int:
        while parents[node] != node:
            parents[node] = parents[parents[node]]
            node = parents[node]
        return node

    for time, u, v in zip(*steps.T.tolist(), strict=True):
        small, large = sorted((root(u), root(v)), key=sizes.__getitem__)
        parents[small] = large
        sizes[large] += sizes[small]
        largest[time] = sizes[large]
    return np.maximum.accumulate(largest)
