"""Tables with a row for each edge: which columns count, and how the rows add up."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array

from epidsl.diagnostics import Code, Diagnostic, ModelError, error, listing, suggest
from epidsl.structure import cells
from epidsl.structure.grids import SAMPLE, Cells
from epidsl.structure.joins import Axis, positions_on
from epidsl.structure.networks.labels import Named
from epidsl.structure.networks.network import Network, canonical, check_size, total
from epidsl.structure.tables import Table

END_NAMES = (
    ("source", "target"),
    ("origin", "destination"),
    ("from", "to"),
    ("src", "dst"),
    ("node1", "node2"),
    ("node_1", "node_2"),
    ("node_a", "node_b"),
)
WEIGHT_NAMES = ("weight", "flow")
ASYMMETRY_HINT = "if it has a direction, give read() the argument directed = true"
ROUNDING = 1e-12  # by which sums of the same weights, in another order, may differ

_BLOCK = 100_000
_ABSENT = ("NA", "N/A", "#N/A", "NaN", "nan", "NULL", "null", "None")
_TIMES = ("year", "month", "week", "day", "date", "time", "timestamp")
_NEVER_ENDS = ("time", "date", "timestamp", "datetime", "layer")

Indices = NDArray[np.int32]


@dataclass(frozen=True)
class Edges:
    table: Table
    columns: tuple[int, int]  # of the source and the target
    labels: Sequence[str]
    ends: Indices  # the two nodes of each row
    is_directed: bool


def edge_list(table: Table, axis: Axis | None) -> Network:
    source, target = columns = _end_columns(table, axis)
    table.refuse_total(source)
    labels, ends = _numbered(table, columns)
    edges = Edges(table, columns, labels, ends, bool(table.request.options.get("directed")))
    doubts = [*_check_first_row(edges), *_check_labels(edges)]
    for row, cell in enumerate(table.grid[:SAMPLE, target + 1 : target + 2].flat):
        if cell.startswith("{") and cell != "{}" and "weight" not in table.request.options:
            hint = "save it with write_weighted_edgelist, or give weight = none"
            raise table.fault("attributes in braces cannot be read", row, target + 1, hint)
    network = weighed(edges, axis, beside=target + 1)
    note = f"edges from {table.title(source)} to {table.title(target)}"
    return replace(network, notes=(note, *network.notes), warnings=(*doubts, *network.warnings))


def usual_ends(table: Table) -> tuple[int, int] | None:
    for one, other in END_NAMES:
        if (source := table.find(one)) is not None and (target := table.find(other)) is not None:
            return source, target
    return None


def _end_columns(table: Table, axis: Axis | None) -> tuple[int, int]:
    given = [table.option("source"), table.option("target")]
    usual = usual_ends(table) or [table.find(*names) for names in zip(*END_NAMES, strict=True)]
    ends = [u if g is None and u not in given else g for g, u in zip(given, usual, strict=True)]
    busy = {*ends, *table.filtered, table.option("weight"), table.find(*WEIGHT_NAMES)}
    busy |= {_group_column(table, axis) if axis else None, 0 if table.has_row_numbers else None}
    free = (column for column in range(table.width) if column not in busy)
    source, target = (next(free, -1) if end is None else end for end in ends)
    guessed = {source, target} - set(ends)
    if -1 in guessed or source == target or guessed & set(map(table.find, _NEVER_ENDS)):
        message = f"it is not clear which two columns of {table.source.name} hold the edges' ends"
        hint = "give read() the arguments source = ... and target = ..."
        raise error(Code.BAD_NETWORK, message, table.request.place, hint)
    return source, target


def _numbered(table: Table, columns: tuple[int, int]) -> tuple[Named, Indices]:
    """Nodes are numbered in the order in which they first appear."""
    pair = [table.grid[:, column] for column in columns]
    labels, ends = (table.height > _BLOCK and _number_short(pair)) or _number_any(pair)
    if "" in labels:
        row = int((ends == labels.index("")).any(axis=1).argmax())
        raise table.fault("an end of this edge is empty", row, code=Code.BAD_NETWORK)
    return Named(labels), ends


def _number_any(pair: list[Cells]) -> tuple[list[str], Indices]:
    known: dict[str, int] = {}
    ends = np.empty((len(pair[0]), 2), dtype=np.int32)
    for start in range(0, len(ends), _BLOCK):
        block = np.column_stack([side[start : start + _BLOCK] for side in pair]).ravel().tolist()
        numbers = [known.setdefault(label, len(known)) for label in block]
        ends[start : start + _BLOCK] = np.reshape(numbers, (-1, 2))
    return list(known), ends


def _number_short(pair: list[Cells]) -> tuple[list[str], Indices] | None:
    """Up to 8 ASCII characters make one integer, and integers are numbered ten times as fast."""
    import pandas as pd

    if max(np.strings.str_len(side).max() for side in pair) > 8:
        return None
    try:
        words = np.column_stack([side.astype("S8") for side in pair])
        codes, distinct = pd.factorize(words.view(np.uint64).ravel())
        return distinct.view("S8").astype(str).tolist(), codes.astype(np.int32).reshape(-1, 2)
    except UnicodeError:
        return None


def _check_first_row(edges: Edges) -> list[Diagnostic]:
    """A header that was taken for an edge adds two nodes, and the reverse loses an edge."""
    table = edges.table
    if "header" in table.request.options or usual_ends(table):
        return []
    hint = "give read() the argument header = true or header = false"
    if table.header is not None:
        if any(table.header[column] in edges.labels for column in edges.columns):
            raise table.fault("this row could be a header or an edge", None, hint=hint)
        return []
    if table.height > 2 and edges.ends[1:].min() > edges.ends[0].max():
        if not any(map(table.is_numeric, range(table.width))):
            message = f"the first row of {table.source.name} is read as an edge, not as a header"
            return [Diagnostic(Code.DATA_NOTE, message, table.request.place, hint)]
    return []


def _check_labels(edges: Edges) -> Iterator[Diagnostic]:
    """Labels are text, so what a table's program did to them makes other nodes."""
    table, labels = edges.table, edges.labels
    for label in (
        x for x in labels if x.endswith(".0") and x[:-2].isdecimal() and x[:-2] in labels
    ):
        row, side = np.argwhere(edges.ends == labels.index(label))[0]
        message = f"'{label}' and '{label[:-2]}' would be two nodes"
        raise table.fault(message, row, edges.columns[side], "write them alike", Code.BAD_NETWORK)
    place, name, (source, _) = table.request.place, table.source.name, edges.columns
    for label in (x for x in _ABSENT if x in labels):
        is_code = sum(len(x) == len(label) and x.isupper() for x in labels[:SAMPLE]) > 2
        if not is_code:  # as NA is among countries
            message = f"{name} has a node called '{label}'"
            yield Diagnostic(Code.DATA_NOTE, message, place, "if it means no one, remove its rows")
    if source == table.find("id") and table.width > 2 and "source" not in table.request.options:
        hint = "if it numbers the rows, give read() the arguments source = ... and target = ..."
        yield Diagnostic(Code.DATA_NOTE, f"the edges of {name} start at 'id'", place, hint)


def weighed(edges: Edges, axis: Axis | None, beside: int | None = None) -> Network:
    """`beside` is the column that holds the weights if it is numeric and no other is named."""
    table = edges.table
    check_size(len(edges.labels), table.height, table.request.place)
    group = _group_column(table, axis) if axis else None
    if axis is None and "label" in table.request.options:
        hint = 'for the labels of nodes, write nodes = read("nodes.csv", label = ...)'
        raise error(Code.BAD_CALL, "an edge list takes no 'label'", table.request.place, hint)
    busy = {*edges.columns, *table.filtered, group, 0 if table.has_row_numbers else None}
    every = np.arange(table.height)
    if axis and group is None:
        used = _wide_columns(table, axis)
        matrices = [_matrix(edges, every, _weights(table, column)) for column in used]
    else:
        column = _weight_column(table, None if beside in busy else beside)
        used, values = ([], None) if column is None else ([column], _weights(table, column))
        parts = [every]
        if axis and group is not None:
            positions = positions_on(table, group, axis)
            parts = [every[positions == i] for i in range(len(axis.labels))]
        matrices = [_matrix(edges, rows, values) for rows in parts]
    weights = total(matrices)
    notes = [f"weights from {listing(map(table.title, used))}" if used else "all weights are 1"]
    notes += [] if group is None else [f"groups from {table.title(group)}"]
    return Network(
        edges.labels,
        weights,
        edges.is_directed,
        is_weighted=bool(used) or bool((weights.data != 1).any()),
        by_group=dict(zip(axis.labels, matrices, strict=True)) if axis else {},
        notes=tuple(notes),
        warnings=(*_unused(table, {*busy, *used}), *_doubtful_weights(table, used)),
    )


def _group_column(table: Table, axis: Axis) -> int | None:
    chosen = table.option("label")
    return table.find(axis.name) if chosen is None else chosen


def _wide_columns(table: Table, axis: Axis) -> list[int]:
    columns = [column for label in axis.labels if (column := table.find(label)) is not None]
    if len(set(columns)) < len(axis.labels) or "weight" in table.request.options:
        message = f"{table.source.name} has no column '{axis.name}' that gives each edge's group"
        hint = suggest(axis.name, table.header or (), "choose it with label = ...")
        raise error(Code.BAD_NETWORK, message, table.request.place, hint)
    return columns


def _weight_column(table: Table, beside: int | None) -> int | None:
    if "weight" in table.request.options:
        return table.option("weight")
    if (named := table.find(*WEIGHT_NAMES)) is not None:
        return named
    is_there = beside is not None and beside < table.width and table.holds_amounts(beside)
    return beside if is_there else None


def _weights(table: Table, column: int) -> NDArray[np.float64]:
    values = cells.numbers(table, [column])[:, 0]
    if (values < 0).any():
        raise negative_weight(table, int((values < 0).argmax()), column)
    return values


def negative_weight(table: Table, row: int, column: int) -> ModelError:
    message = f"the weight {table.grid[row, column]} is negative"
    return table.fault(message, row, column, "a weight must be 0 or more", Code.BAD_NETWORK)


def _doubtful_weights(table: Table, used: Sequence[int]) -> Iterator[Diagnostic]:
    for column in () if "weight" in table.request.options else {*used} & {*map(table.find, _TIMES)}:
        message = f"the weights of {table.source.name} are taken from {table.title(column)}"
        hint = "say which are the weights with weight = ..., or give weight = none"
        yield Diagnostic(Code.DATA_NOTE, message, table.request.place, hint)


def _unused(table: Table, used: set[int | None]) -> tuple[Diagnostic, ...]:
    """Whoever names the weight has seen the other columns."""
    idle = [i for i in range(table.width) if i not in used and table.is_numeric(i)]
    if not idle or "weight" in table.request.options:
        return ()
    message = (
        f"{table.source.name} has numbers that are not used: {listing(map(table.title, idle))}"
    )
    hint = "say which are the weights with weight = ..., or give weight = none"
    return (Diagnostic(Code.DATA_NOTE, message, table.request.place, hint),)


def _matrix(edges: Edges, rows: NDArray[np.intp], values: NDArray[np.float64] | None) -> csr_array:
    n, ends = len(edges.labels), edges.ends[rows]
    data = np.ones(len(rows)) if values is None else values[rows]
    listed = coo_array((data, (ends[:, 0], ends[:, 1])), shape=(n, n)).tocsr()  # adds up repeats
    if values is None:
        listed.data[:] = 1
    if not np.isfinite(listed.data).all():
        message = f"the weights in {edges.table.source.name} add up to more than a number can hold"
        raise error(Code.BAD_NETWORK, message, edges.table.request.place)
    if edges.is_directed:
        return canonical(listed)
    if values is not None and (clash := first_clash(listed)):
        u, v = clash
        row = max(int(rows[(ends == pair).all(axis=1).argmax()]) for pair in ((u, v), (v, u)))
        message = clash_message(listed, edges.labels, u, v)
        raise edges.table.fault(message, row, hint=ASYMMETRY_HINT, code=Code.BAD_NETWORK)
    return canonical(listed.maximum(listed.T))


def first_clash(listed: csr_array) -> tuple[int, int] | None:
    """Two nodes whose edge is listed in both directions, with different weights, even with 0."""
    serials = np.arange(1, listed.nnz + 1, dtype=np.int32)  # from 1, to survive as entries
    here = csr_array((serials, listed.indices, listed.indptr), shape=listed.shape)
    mirrored = here.T.tocsr()
    there, back = here.multiply(mirrored > 0).tocoo(), mirrored.multiply(here > 0)
    is_same = np.isclose(listed.data[there.data - 1], listed.data[back.data - 1], ROUNDING, atol=0)
    first = np.flatnonzero(~is_same)[:1]
    return (int(there.row[first[0]]), int(there.col[first[0]])) if len(first) else None


def clash_message(matrix: csr_array, labels: Sequence[str], u: int, v: int) -> str:
    there, back = matrix[u, v], matrix[v, u]
    digits = 15 if math.isclose(there, back, rel_tol=1e-4) else 6
    return (
        f"the weight from '{labels[u]}' to '{labels[v]}' is {there:.{digits}g}, "
        f"and the weight back is {back:.{digits}g}"
    )
