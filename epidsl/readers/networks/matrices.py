"""Adjacency matrices in tables, and telling them from edge lists."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, tril, triu

from epidsl.diagnostics import Code, Diagnostic, error
from epidsl.readers import cells
from epidsl.readers.grids import looks_numeric
from epidsl.readers.layout import Axis, positions_on
from epidsl.readers.networks import edges
from epidsl.readers.networks.labels import Named, Numbered
from epidsl.readers.networks.network import Network, canonical
from epidsl.readers.networks.nodes import distinct_labels
from epidsl.readers.request import TableRequest
from epidsl.readers.tables import Table

_WHOLE = re.compile(r"\d+(\.0*)?|\d\.\d+e\+\d+")  # the second is how NumPy saves any number
_CHOOSE = 'give read() the argument format = "edges" or format = "matrix"'


def from_table(table: Table, axis: Axis | None) -> Network:
    """The network in a table, which lists edges or is a matrix."""
    options = table.request.options
    is_matrix, is_sure = options.get("format") == "matrix", True
    names_columns = any(map(options.get, ("source", "target", "weight"))) or table.request.only
    if not (options.get("format") or names_columns or axis or edges.usual_ends(table)):
        is_matrix, is_sure = _judge(table)
    if is_matrix:
        refuse_edge_options(table.request, axis, "a matrix")
    network = _adjacency(table) if is_matrix else edges.edge_list(table, axis)
    if is_sure:
        return network
    taken, other = ("a matrix", "edges") if is_matrix else ("edges", "a matrix")
    message = f"{table.source.name} is read as {taken}, though it could be {other}"
    note = Diagnostic(Code.DATA_NOTE, message, table.request.place, _CHOOSE)
    return replace(network, warnings=(note, *network.warnings))


def refuse_edge_options(request: TableRequest, axis: Axis | None, what: str) -> None:
    if axis is not None:
        message = f"{what} cannot hold a network for each label of {axis.name}"
        hint = f"list the edges, with a column '{axis.name}'"
        raise error(Code.BAD_NETWORK, message, request.place, hint)
    for key in ("source", "target", "weight", "label"):
        if request.options.get(key):
            raise error(Code.BAD_CALL, f"{what} takes no '{key}'", request.place, "remove it")


def _judge(table: Table) -> tuple[bool, bool]:
    """Whether a table is a matrix, and whether that is beyond doubt."""
    height, width, header = table.height, table.width, table.header
    if header and 2 * sum(map(set(header[1:]).__contains__, table.grid[:width, 0])) > height:
        return True, True
    if width < 2 or not all(map(table.is_numeric, range(1, width))):
        return False, True
    if header is not None:
        if height == width and table.is_numeric(0):
            return (
                _judge_square(table) if table.find(*edges.WEIGHT_NAMES) is None else (False, True)
            )
        return False, True
    if not looks_numeric(table.grid[0, 0]):
        fits = height == width - 1
        if fits and height > 1 and _has_zero_diagonal(table):
            return True, True
        return fits and height > 2, not fits or height not in (2, 3)
    if height == width:
        return _judge_square(table)
    if width > 2 and abs(height - width) == 1 and (width > 4 or _has_zero_diagonal(table)):
        message = f"these {height} rows of {width} numbers could be edges, or a matrix with labels"
        raise table.fault(message, 0, hint=_CHOOSE, code=Code.BAD_NETWORK)
    if width > 5 and _has_zero_diagonal(table):
        return True, True  # which is then reported as not square
    return False, True


def _has_zero_diagonal(table: Table) -> bool:
    size = min(table.grid.shape)
    corners = table.grid[-size:, -size:], table.grid[:size, :size]
    return any(not any(cell.strip("0.,e+") for cell in corner.diagonal()) for corner in corners)


def _judge_square(table: Table) -> tuple[bool, bool]:
    size, ends = table.height, table.grid[:, :2]
    if not all(map(_WHOLE.fullmatch, ends.flat)) or (size > 2 and _has_zero_diagonal(table)):
        return True, True
    if size != 3:
        return size > 3, size > 4
    # Three weighted edges that are distinct, and of which some meet, are unlikely as a matrix.
    pairs = {frozenset(row) for row in ends.tolist() if row[0] != row[1]}
    if len(pairs) == 3 and len(frozenset.union(*pairs)) < 6 and (table.grid != table.grid.T).any():
        return False, False
    message = "these numbers could be three edges, or the matrix of three nodes"
    raise table.fault(message, 0, hint=_CHOOSE, code=Code.BAD_NETWORK)


def _adjacency(table: Table) -> Network:
    if table.header is None and _has_numbers_as_header(table):
        table = table.with_header()
    first = int(_has_row_labels(table))
    if first and table.header is not None:
        labels: Sequence[str] = _column_labels(table, first)
        distinct_labels(table, 0)
        rows = positions_on(table, 0, Axis("the columns", labels))
    else:
        labels = _column_labels(table, 0) if table.header else Numbered(table.height)
        labels = distinct_labels(table, 0) if first else labels
        rows = np.arange(table.height)
    if first:
        table.refuse_total(0)
    if table.width - first != table.height:
        message = f"this matrix has {table.height} rows and {table.width - first} columns"
        raise table.fault(message, 0, hint="it must be square", code=Code.BAD_NETWORK)
    values = cells.numbers(table, range(first, table.width))
    for row, column in np.argwhere(values < 0)[:1]:
        raise edges.negative_weight(table, int(row), int(column) + first)
    order = np.argsort(rows)
    weights = canonical(values[order])
    is_directed = bool(table.request.options.get("directed"))
    if not is_directed and (clash := asymmetry(weights)):
        message, (u, v) = edges.clash_message(weights, labels, *clash), clash
        raise table.fault(message, order[u], v + first, edges.ASYMMETRY_HINT, Code.BAD_NETWORK)
    return from_matrix(labels, weights, is_directed, table.request)


def _has_row_labels(table: Table) -> bool:
    if not table.is_numeric(0):
        return True
    if table.header is not None:
        return table.width != table.height or not table.header[0]
    return table.width == table.height + 1 and table.cells(0) in _counting(table.height)


def _has_numbers_as_header(table: Table) -> bool:
    """Labels that are numbers show only in the shape, or by counting along both sides."""
    if "header" in table.request.options:
        return False
    top = table.row(0)[1:]
    if len(top) > 2 and top in _counting(len(top)) and top == table.cells(0)[1:]:
        hint = "give read() the argument header = true or header = false"
        raise table.fault("this row could be labels or weights", 0, hint=hint)
    return table.height == table.width + 1 and table.row(0) in _counting(table.width)


def _counting(size: int) -> list[list[str]]:
    return [[str(i) for i in range(start, start + size)] for start in (0, 1)]


def _column_labels(table: Table, first: int) -> Named:
    labels = Named((table.header or [])[first:])
    if "" in labels or len(set(labels)) < len(labels):
        raise table.fault("each column needs a label of its own", None, code=Code.BAD_NETWORK)
    return labels


def asymmetry(weights: csr_array) -> tuple[int, int] | None:
    """An entry that differs from its mirror image. One triangle alone stands for both."""
    if not (triu(weights, 1).nnz and tril(weights, -1).nnz):
        return None
    rows, columns = (abs(weights - weights.T) > edges.ROUNDING * weights).nonzero()
    return (int(rows[0]), int(columns[0])) if len(rows) else None


def from_matrix(
    labels: Sequence[str], weights: csr_array, is_directed: bool, request: TableRequest
) -> Network:
    if not is_directed:
        weights = canonical(weights.maximum(weights.T))
    if request.options.get("weight", "") is None:
        weights.data[:] = 1
    is_weighted = bool((weights.data != 1).any())
    notes = ("a matrix, from row to column", *(() if is_weighted else ("all weights are 1",)))
    return Network(labels, weights, is_directed, is_weighted, notes=notes)
