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
from epidsl.linalg.sparse_systems import is_symmetric
from epidsl.model.network_specs import NetworkSpec
from epidsl.readers.grids import TEXT, Cells, header_key
from epidsl.readers.layout import Axis
from epidsl.readers.networks import matrices
from epidsl.readers.networks.documents import Document, Item, from_document
from epidsl.readers.networks.formats import with_direction_noted
from epidsl.readers.networks.labels import Numbered
from epidsl.readers.networks.network import Network, canonical, check_size
from epidsl.readers.networks.nodes import with_axis_names, with_node_table
from epidsl.readers.request import TableRequest
from epidsl.readers.tables import Table
from epidsl.structure.networks.building import read_recipe

_COLUMNS = ("source", "target", "weight", "label")


def from_object(value: Any, like: NetworkSpec, groups: Mapping[str, tuple[str, ...]]) -> Network:
    """A network to replace a declared one.

    A path is read with all the arguments of a declared read(). Other objects take from it what
    they cannot say themselves: the columns to use, and for a DataFrame its direction and nodes.
    """
    axis = None if like.axis is None else Axis(like.axis, groups[like.axis])
    declared = like.recipe.tables.get("file", TableRequest(Path(), like.place))
    if isinstance(value, str | os.PathLike):
        tables = {**like.recipe.tables, "file": replace(declared, path=Path(value))}
        network = read_recipe(replace(like.recipe, tables=tables), axis, groups)
        return with_axis_names(network, groups)
    if hasattr(value, "is_directed") and hasattr(value, "adj"):
        names = {name for *_, data in value.edges(data=True) for name in map(str, data)}
        network = from_document(_document(value), _request(declared, names, ["weight"]), axis)
    elif hasattr(value, "iloc") and hasattr(value, "columns"):
        network = _from_frame(value, declared, axis)
        if nodes := like.recipe.tables.get("nodes"):
            network = with_node_table(network, nodes, groups)
    elif issparse(value) or isinstance(value, np.ndarray):
        network = _from_matrix(value, _request(declared, set(), []), axis)
    else:
        message = f"the network '{like.name}' cannot be set to a {type(value).__name__}"
        hint = "give a NetworkX graph, a SciPy or NumPy matrix, a DataFrame or a path"
        raise error(Code.BAD_OPTION, message, hint=hint)
    return with_axis_names(with_direction_noted(network), groups)


def _request(declared: TableRequest, columns: set[Any], keys: Sequence[str]) -> TableRequest:
    """With 'weight = none', and with the declared arguments whose columns the object has."""
    known = {header_key(column) if isinstance(column, str) else column for column in columns}

    def has(column: object) -> bool:
        return (header_key(column) if isinstance(column, str) else column) in known

    options = {k: v for k, v in declared.options.items() if v is None or (k in keys and has(v))}
    only = tuple((column, value) for column, value in declared.only if has(column))
    return TableRequest(Path(), declared.place, {**options, "decimal": "."}, only)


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
    (height, width), header = frame.shape, list(map(_text, frame.columns))
    is_named = header != [str(i) for i in range(width)]
    columns = [frame.iloc[:, i] for i in range(width)]
    # A small square with no names may be a few edges, and is judged as a file would be.
    is_square = height == width and (is_named or width > 3)
    if is_matrix := is_square and set(map(_text, frame.index)) == set(header):
        request = _request(declared, set(), [])
        header, columns = ["", *header], [frame.index, *columns]
        settled: dict[str, str | bool] = {"format": "matrix", "directed": True}
    else:
        request = _request(declared, {*header} if is_named else {*range(1, width + 1)}, _COLUMNS)
        settled = {"directed": bool(declared.options.get("directed"))}
    request = replace(request, options={**request.options, **settled})
    grid = np.column_stack([_texts(column) for column in columns])
    table = Table(Source("the DataFrame", ""), request, grid, np.arange(height))
    table = replace(table, header=header) if is_named or is_matrix else table
    network = matrices.from_table(table.with_only(), axis)
    return replace(network, is_directed=not is_symmetric(network.weights)) if is_matrix else network


def _texts(column: Any) -> Cells:
    try:
        codes, distinct = column.factorize()  # a missing value has the code -1
    except TypeError:  # lists and the like
        codes, distinct = np.arange(len(column)), column
    return np.array([*map(_text, distinct), ""], dtype=TEXT)[codes]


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
