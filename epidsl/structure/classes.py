"""Degree classes for the heterogeneous mean field, and the operators between classes.

A class's state is the mean over its nodes, so the equations of a node serve for it unchanged.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array

from epidsl.readers.networks.network import canonical
from epidsl.runtime.arrays import Array
from epidsl.structure.links import Links, incoming, links_of, rows_of
from epidsl.structure.nodes import Nodes


@dataclass(frozen=True, eq=False)
class Classes:
    nodes: Nodes
    of_node: NDArray[np.intp]
    cohort: NDArray[np.intp]  # of each node: the groups that it starts in

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def sizes(self) -> Array:
        return np.bincount(self.of_node).astype(np.float64)

    def mean(self, values: Array) -> Array:
        return np.bincount(self.of_node, values) / self.sizes

    def members(self) -> Links:
        """From each class to its nodes."""
        nodes = np.arange(len(self.of_node))
        return links_of(
            {
                "weight": [
                    canonical(coo_array((1 / self.sizes[self.of_node], (self.of_node, nodes))))
                ]
            }
        )

    @cached_property
    def _cohort_of_class(self) -> NDArray[np.intp]:
        return np.round(self.mean(self.cohort.astype(np.float64))).astype(np.intp)

    @cached_property
    def _seats(self) -> NDArray[np.intp]:
        """A cohort's mean field is kept in the place of its first class."""
        return np.unique(self._cohort_of_class, return_index=True)[1]

    def _square(
        self, values: Array, rows: NDArray[np.intp], columns: NDArray[np.intp]
    ) -> csr_array:
        return canonical(coo_array((values, (rows, columns)), shape=(len(self), len(self))))

    def edge_ends(self, name: str) -> Links:
        """Theta: the mean over the edges that come from a cohort, kept at its seat."""
        (matrix,) = incoming(self.nodes, name)
        strength = np.bincount(self.of_node, matrix.sum(axis=0))
        cohorts = self._cohort_of_class
        share = strength / np.maximum(np.bincount(cohorts, strength), 1e-300)[cohorts]
        return links_of(
            {"weight": [self._square(share, self._seats[cohorts], np.arange(len(self)))]}
        )

    def neighbours(self, name: str) -> Links:
        """How many neighbours one of a class has in each cohort, and their edges' mean weight."""
        (matrix,) = incoming(self.nodes, name)
        pairs = self.cohort[rows_of(matrix)], self.cohort[matrix.indices]
        shape = (len(self._seats),) * 2

        def spread(edges: Array, per_node: Array) -> csr_array:
            between = coo_array((edges, pairs), shape=shape).toarray()
            shares = between / np.maximum(between.sum(axis=1, keepdims=True), 1e-300)
            values = self.mean(per_node)[:, None] * shares[self._cohort_of_class]
            rows, cohorts = np.nonzero(values)
            return self._square(values[rows, cohorts], rows, self._seats[cohorts])

        counts = spread(np.ones(matrix.nnz), np.diff(matrix.indptr).astype(np.float64))
        strengths = spread(matrix.data, matrix.sum(axis=1))
        return Links(
            counts.indptr,
            counts.indices,
            {"count": counts.data, "weight": strengths.data / counts.data},
        )

    def migration(self, name: str) -> Links:
        """Uncorrelated: a traveller arrives in a class by its share of the links' ends."""
        (matrix,) = self.nodes.matrices(name)
        ends = np.bincount(self.of_node, matrix.sum(axis=0))
        has_links = self.mean(1.0 * (np.diff(matrix.indptr) > 0))
        shares = canonical(np.outer(has_links, ends / max(ends.sum(), 1e-300)))
        crowding = self.sizes[rows_of(shares)] / self.sizes[shares.indices]
        values = {"share": shares.data, "crowding": crowding, "has_links": has_links}
        return Links(shares.indptr, shares.indices, values)


def find_classes(nodes: Nodes, by_degree: bool) -> Classes:
    def numbered(columns: list[NDArray[np.intp]]) -> NDArray[np.intp]:
        found = np.zeros(len(nodes), dtype=np.intp)
        for column in columns:
            found = np.unique(found * (int(column.max()) + 1) + column, return_inverse=True)[1]
        return found

    cohort = numbered(list(nodes.groups.values()))
    degrees = []
    for name in nodes.model.layer_networks if by_degree else ():
        (matrix,) = incoming(nodes, name) if nodes.model.people.are_nodes else nodes.matrices(name)
        degrees += [np.diff(matrix.indptr), np.bincount(matrix.indices, minlength=len(nodes))]
    return Classes(nodes, numbered([cohort, *degrees]), cohort)
