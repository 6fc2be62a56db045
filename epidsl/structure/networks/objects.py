"""Networks from Python: NetworkX graphs, matrices, DataFrames and paths."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from epidsl.diagnostics import Code, Source, error
from epidsl.files import normalise
from epidsl.model.description import TableRequest
from epidsl.model.networks import NetworkSpec
from epidsl.structure.grids import TEXT
from epidsl.structure.joins import Axis
from epidsl.structure.networks import matrices
from epidsl.structure.networks.documents import Document, Item, from_document
from epidsl.structure.networks.labels import Numbered
from epidsl.structure.networks.network import Network, canonical, check_size
from epidsl.structure.networks.nodes import with_axis_names
from epidsl.structure.networks.readers import read_recipe, with_direction_noted
from epidsl.structure.networks.spectrum import is_symmetric
from epidsl.structure.tables import Table

_COLUMNS = ("source", "target", "weight", "label")


def from_object(value: Any, like: NetworkSpec, groups: Mapping[str, tuple[str, ...]]) -> Network:
    """A network to stand in for a declared one.

    A path is read with all the arguments of a declared read(). Other objects take from it what
    they cannot say themselves: the weight's name, and for a DataFrame the ends and the direction.
    """
    axis = None if like.axis is None else Axis(like.axis, groups[like.axis])
    declared = like.recipe.tables.get("file", TableRequest(Path(), like.place))
    if isinstance(value, str | os.PathLike):
        tables = {**like.recipe.tables, "file": replace(declared, path=Path(value))}
        network = read_recipe(replace(like.recipe, tables=tables), axis, groups)
        return with_axis_names(network, groups)
    if hasattr(value, "is_directed") and hasattr(value, "adj"):
        names = {name for *_, data in value.edges(data=True) for name in data}
        network = from_document(_document(value), _request(declared, names, ["weight"]), axis)
    elif hasattr(value, "iloc") and hasattr(value, "columns"):
        network = _from_frame(value, declared, axis)
    elif issparse(value) or isinstance(value, np.ndarray):
        network = _from_matrix(value, _request(declared, set(), []), axis)
    else:
        message = f"the network '{like.name}' cannot be set to a {type(value).__name__}"
        hint = "give a NetworkX graph, a SciPy or NumPy matrix, a DataFrame or a path"
        raise error(Code.BAD_OPTION, message, hint=hint)
    return with_axis_names(with_direction_noted(network), groups)


def _request(declared: TableRequest, names: set[Any], keys: Sequence[str]) -> TableRequest:
    """With those of the declared columns that the object has, and with 'weight = none'."""
    options = {
        key: value
        for key, value in declared.options.items()
        if value is None or (key in keys and isinstance(value, str) and value in names)
    }
    return TableRequest(Path(), declared.place, {**options, "decimal": "."})


def _text(value: Any) -> str:
    """As a file would hold it. 1001.0 is what pandas makes of the label 1001."""
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else repr(float(value)).removesuffix(".0")
    return "" if value is None else normalise(str(value)).strip()


def _document(graph: Any) -> Document:
    def values(data: Mapping[Any, Any]) -> dict[str, str]:
        return {str(name): _text(value) for name, value in data.items()}

    is_directed = graph.is_directed()
    document = Document(Source("the graph", ""), is_directed, names=())
    document.nodes.extend(Item(0, (_text(n),), values(data)) for n, data in graph.nodes(data=True))
    document.edges.extend(
        Item(0, (_text(u), _text(v)), values(data), is_directed)
        for u, v, data in graph.edges(data=True)
    )
    return document


def _from_frame(frame: Any, declared: TableRequest, axis: Axis | None) -> Network:
    if frame.empty:
        raise error(Code.BAD_NETWORK, "the DataFrame is empty", hint="give it a row for each edge")
    header, index = list(map(_text, frame.columns)), list(map(_text, frame.index[: frame.shape[1]]))
    rows = frame.astype(object).where(frame.notna(), None).to_numpy()
    grid = np.array([_text(cell) for cell in rows.flat], dtype=TEXT).reshape(rows.shape)
    request = _request(declared, set(header), _COLUMNS)
    options = {**request.options, "directed": bool(declared.options.get("directed"))}
    is_matrix = len(frame) == len(header) and set(index) == set(header)
    if is_matrix:
        header, grid = ["", *header], np.column_stack([np.array(index, dtype=TEXT), grid])
        options |= {"format": "matrix", "directed": True}
    request = replace(request, options=options)
    lines = np.arange(len(grid))
    table = Table(Source("the DataFrame", ""), request, grid, lines, header=header)
    network = matrices.from_table(table, axis)
    return replace(network, is_directed=not is_symmetric(network.weights)) if is_matrix else network


def _from_matrix(matrix: Any, request: TableRequest, axis: Axis | None) -> Network:
    matrices.refuse_edge_options(request, axis, "a matrix")
    shape = matrix.shape
    if len(shape) != 2 or not 0 < shape[0] == shape[1] or matrix.dtype.kind not in "biuf":
        message = f"an array of {matrix.dtype} with the shape {shape} is not an adjacency matrix"
        raise error(Code.BAD_NETWORK, message, hint="give a square matrix of real numbers")
    check_size(shape[0], matrix.nnz if issparse(matrix) else int(np.count_nonzero(matrix)), None)
    weights = canonical(csr_array(matrix.astype(np.float64), copy=True))
    entries = weights.tocoo()
    for i in np.flatnonzero(~np.isfinite(entries.data) | (entries.data < 0))[:1]:
        message = f"the weight at [{entries.row[i]}, {entries.col[i]}] is {entries.data[i]:g}"
        raise error(Code.BAD_NETWORK, message, hint="a weight must be a number of 0 or more")
    return matrices.from_matrix(Numbered(shape[0]), weights, not is_symmetric(weights), request)
