"""The Network class, which every reader and generator returns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, diags_array

from epidsl.diagnostics import Code, Diagnostic, ModelError, Place, error

MAX_NODES = 20_000_000
MAX_EDGES = 100_000_000
BUILT_IN_VALUES = ("degree", "strength", "size", "mean_degree")
_BYTES_EACH = 80  # of a node or an edge, at the peak of building


@dataclass(frozen=True, eq=False)
class Network:
    labels: Sequence[str]
    weights: csr_array  # [u, v] is the weight of u -> v; self-loops count once
    is_directed: bool = False
    is_weighted: bool = False
    attributes: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    texts: Mapping[str, NDArray[Any]] = field(default_factory=dict)  # columns, as written
    by_group: Mapping[str, csr_array] = field(default_factory=dict)  # these sum to `weights`
    notes: tuple[str, ...] = ()
    warnings: tuple[Diagnostic, ...] = ()
    path: Path | None = None
    # A bad cell in a column of numbers is a fault only for a model that uses the column.
    flaws: Mapping[str, tuple[Diagnostic, ...]] = field(default_factory=dict)

    def without_loops(self) -> csr_array:
        return without_loops(self.weights)

    def value_names(self) -> tuple[str, ...]:
        numeric = [name for name, values in self.attributes.items() if values.dtype.kind == "f"]
        return tuple(dict.fromkeys([*BUILT_IN_VALUES, *numeric]))

    def node_values(self, name: str) -> NDArray[np.float64] | float | None:
        """What `network.name` means in a model, or None if it means nothing."""
        match name:
            case "size":
                return float(len(self.labels))
            case "mean_degree":
                return float(self.without_loops().nnz / len(self.labels))
            case "degree":
                return np.diff(self.without_loops().indptr).astype(np.float64)
            case "strength":
                return self.without_loops().sum(axis=1)
        alike = [key for key in self.attributes if key.casefold() == name.casefold()]
        key = alike[0] if len(alike) == 1 else name
        if key in self.flaws:
            raise ModelError(self.flaws[key])
        values = self.attributes.get(key)
        return values if values is not None and values.dtype.kind == "f" else None


def canonical(matrix: Any) -> csr_array:
    """In the form that `Network.weights` promises. A CSR matrix is changed in place."""
    result = csr_array(matrix, dtype=np.float64)
    result.sum_duplicates()
    result.eliminate_zeros()
    result.indices = result.indices.astype(np.int32, copy=False)
    result.indptr = result.indptr.astype(np.int32, copy=False)
    return result


def without_loops(matrix: csr_array) -> csr_array:
    loops = matrix.diagonal()
    return canonical(matrix - diags_array(loops)) if loops.any() else matrix


def total(matrices: Sequence[csr_array]) -> csr_array:
    return canonical(sum(matrices[1:], matrices[0]))


def check_size(nodes: float, edges: float, place: Place | None) -> None:
    """Refuse, before it is built, a network that is past the limits or the memory."""
    for count, limit, what in ((nodes, MAX_NODES, "nodes"), (edges, MAX_EDGES, "edges")):
        if count > limit:
            message = f"this network would have {count:.3g} {what}, and the limit is {limit:,}"
            raise error(Code.TOO_LARGE, message, place, "make it smaller")
    if (needed := _BYTES_EACH * (nodes + edges)) > 1e9:
        import psutil

        if needed > (free := psutil.virtual_memory().available):
            message = f"this network needs about {needed / 1e9:.1f} GB; {free / 1e9:.1f} GB is free"
            raise error(Code.OUT_OF_MEMORY, message, place, "make it smaller")
