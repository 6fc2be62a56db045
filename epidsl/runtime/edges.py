"""Sums and draws along the edges of a network."""

import copy
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from epidsl.runtime.arrays import Array, Values
from epidsl.runtime.sampling import Random, binomial


def readers(nodes: int, *networks: "Edges") -> tuple[Array, Array]:
    """For each node, itself and those with an edge to it: where they start, and which they are."""
    found = scipy.sparse.eye_array(nodes, format="csr")
    for edges in networks:
        found = (found + edges.matrix(1, nodes, False, False).T).tocsr()
    return found.indptr.astype(np.uint32), found.indices.astype(np.uint32)


class Edges:
    """The edges of node i are start[i] to start[i + 1]. Each goes from `own` to `far`."""

    def __init__(self, start: Array, far: Array) -> None:
        self.start, self.far = start, far
        self._matrices: dict[object, Any] = {}

    @cached_property
    def own(self) -> Array:
        return np.repeat(np.arange(len(self.start) - 1), np.diff(self.start))

    @cached_property
    def by_degree(self) -> Array:
        """The nodes, sorted by degree within blocks that keep them near one another in memory."""
        blocks = np.arange(len(self.start) - 1) // 4096
        return np.lexsort((np.diff(self.start), blocks)).astype(np.uint32)

    def matrix(self, on_edges: Values, width: int, by_edge: bool, to_far: bool) -> Any:
        """From the nodes at one end of the edges, or from the edges themselves, to the other."""
        key, count = (width, by_edge, to_far), len(self.far)
        if key not in self._matrices:
            each = np.arange(count + 1, dtype=np.int32)
            layout = (self.far, self.start)
            if by_edge:
                layout = (self.far, each) if to_far else (each[:-1], self.start)
            kind = scipy.sparse.csc_array if to_far else scipy.sparse.csr_array
            self._matrices[key] = kind((np.ones(count), *layout), (len(self.start) - 1, width))
        matrix = copy.copy(self._matrices[key])
        if np.ndim(on_edges):
            matrix.data = np.ascontiguousarray(on_edges).ravel()
        return matrix

    def gather(self, on_edges: Values, at_far: Array | None = None) -> Array:
        """For each node, the sum over its edges of a product."""
        return self._sum(on_edges, at_far, to_far=False)

    def deliver(self, on_edges: Values, at_own: Array | None = None) -> Array:
        """For each node, the sum of a product over the edges that reach it."""
        return self._sum(on_edges, at_own, to_far=True)

    def _sum(self, on_edges: Values, at_nodes: Array | None, to_far: bool) -> Array:
        if at_nodes is not None and np.size(on_edges) <= max(len(self.far), 1):
            matrix, values = self.matrix(on_edges, len(at_nodes), False, to_far), at_nodes
        else:
            matrix, values = self.matrix(1, len(self.far), True, to_far), on_edges
            if at_nodes is not None:
                values = on_edges * at_nodes[self.own if to_far else self.far]
        columns = values.reshape(len(values), int(np.prod(values.shape[1:])))
        return (matrix @ columns).reshape(matrix.shape[0], *values.shape[1:])

    def send(self, rng: Random, people: Array, shares: Array) -> Array:
        """A multinomial at each node: its edges are halved until each share of people has one."""
        sent = np.zeros((len(self.far), *people.shape[1:]))
        reach = np.cumsum(np.insert(shares, 0, 0, axis=0), axis=0)
        reach = np.broadcast_to(reach, (len(reach), *people.shape[1:]))
        node, rest = (cells := np.array(np.nonzero(people)))[0], cells[1:]
        low, high, count = self.start[node], self.start[node + 1], people[node, *rest]
        while len(count):
            is_there = high - low == 1
            sent[low[is_there], *rest[:, is_there]] = count[is_there]
            low, high, count, rest = (x[..., high - low > 1] for x in (low, high, count, rest))
            middle = (low + high) // 2
            first, whole = (reach[end, *rest] - reach[low, *rest] for end in (middle, high))
            lower = binomial(rng, count, first / whole)
            count, rest = np.r_[lower, count - lower], np.c_[rest, rest]
            halves = np.r_[low, middle], np.r_[middle, high], count, rest
            low, high, count, rest = (x[..., halves[2] > 0] for x in halves)
        return sent
