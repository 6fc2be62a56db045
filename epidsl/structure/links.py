"""The sparse matrices of contacts and of travel, in the form that programs sum along."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, eye_array

from epidsl.readers.networks.network import canonical, total, without_loops
from epidsl.runtime.arrays import Array
from epidsl.structure.nodes import Nodes


@dataclass(frozen=True)
class Links:
    """Edges in compressed rows: those of node i are start[i] to start[i + 1], and lead to `far`."""

    start: NDArray[np.int32]
    far: NDArray[np.int32]
    values: Mapping[str, Array]  # for each edge or each node, then for each group where they differ


def rows_of(matrix: csr_array) -> NDArray[Any]:
    return np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))


def links_of(
    matrices: Mapping[str, Sequence[csr_array]], by_group: Sequence[str] = (), **more: Array
) -> Links:
    """Several lists of matrices on the union of their edges. Those `by_group` gain an axis."""
    every = [matrix for listed in matrices.values() for matrix in listed]
    union = every[0] if len(every) == 1 else total(every)

    def aligned(matrix: csr_array) -> Array:
        if matrix.nnz == union.nnz:
            return matrix.data
        return np.asarray(matrix[rows_of(union), union.indices], dtype=np.float64).ravel()

    values = {
        name: np.stack([aligned(matrix) for matrix in listed], axis=-1)
        if name in by_group
        else aligned(listed[0])
        for name, listed in matrices.items()
    }
    return Links(union.indptr, union.indices, values | more)


def incoming(nodes: Nodes, name: str) -> list[csr_array]:
    """Row i holds those who can infect i."""
    matrices = [without_loops(matrix) for matrix in nodes.matrices(name)]
    return (
        [canonical(m.T.tocsr()) for m in matrices] if nodes.networks[name].is_directed else matrices
    )


def _if_by_group(nodes: Nodes, name: str, *keys: str) -> tuple[str, ...]:
    return keys if nodes.model.networks[name].axis else ()


def contact_links(nodes: Nodes, name: str) -> Links:
    return links_of({"weight": incoming(nodes, name)}, _if_by_group(nodes, name, "weight"))


def outgoing_links(nodes: Nodes, name: str) -> Links:
    return links_of({"weight": [without_loops(matrix) for matrix in nodes.matrices(name)]})


def _shares(matrix: csr_array) -> csr_array:
    return csr_array(
        (matrix.data / matrix.sum(axis=1)[rows_of(matrix)], matrix.indices, matrix.indptr),
        matrix.shape,
    )


def _has_links(nodes: Nodes, name: str) -> Array:
    found = np.stack([np.diff(matrix.indptr) > 0 for matrix in nodes.matrices(name)], axis=-1)
    return 1.0 * (found if nodes.model.networks[name].axis else found[:, 0])


def migration_links(nodes: Nodes, name: str) -> Links:
    weights = nodes.matrices(name)
    matrices = {"weight": weights, "share": [_shares(matrix) for matrix in weights]}
    return links_of(
        matrices, _if_by_group(nodes, name, *matrices), has_links=_has_links(nodes, name)
    )


def commuting_links(nodes: Nodes) -> Links:
    """Every trip of every layer, and for each patch one more that stays at home."""
    names = list(dict.fromkeys(layer.network for layer in nodes.model.commutes))
    matrices = {"is_home": [canonical(eye_array(len(nodes)))]}
    matrices |= {f"{name}_share": [_shares(x) for x in nodes.matrices(name)] for name in names}
    by_group = [key for name in names for key in _if_by_group(nodes, name, f"{name}_share")]
    return links_of(
        matrices, by_group, **{f"{name}_has_links": _has_links(nodes, name) for name in names}
    )


def acquaintance(nodes: Nodes) -> Array:
    """How often each person is named, if each names one of their neighbours at random."""
    every = [
        m for name in nodes.model.layer_networks for m in map(without_loops, nodes.matrices(name))
    ]
    known = canonical(sum(every[1:], every[0]) > 0)
    return np.asarray(_shares(known).sum(axis=0))
