"""Edge lists: finding the columns of ends and weights, and merging repeated edges."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array

from epidsl.diagnostics import Code, Diagnostic, ModelError, error, listing, suggest
from epidsl.readers import cells
from epidsl.readers.grids import SAMPLE, Cells
from epidsl.readers.layout import Axis, positions_on
from epidsl.readers.networks import keys
from epidsl.readers.networks.labels import Named
from epidsl.readers.networks.network import Network, canonical, check_size, total, without_loops
from epidsl.readers.tables import Table

END_NAMES = (
    ("source", "target"),
    ("origin", "destination"),
    ("from", "to"),
    ("src", "dst"),
    ("node1", "node2"),
    ("node_1", "node_2"),
    ("node_a", "node_b"),
)
END_TITLES = ("(source)", "(target)")  # where the columns are attributes, none of which is so named
WEIGHT_NAMES = ("weight", "flow")
ASYMMETRY_HINT = "if it has a direction, give read() the argument directed = true"
ROUNDING = 1e-12  # by which sums of the same weights, in another order, may differ

_BLOCK = 100_000
_ABSENT = ("NA", "N/A", "#N/A", "NaN", "nan", "NULL", "null", "None")
_NEVER_ENDS = ("time", "date", "timestamp", "datetime", "layer")

Indices = NDArray[np.int32]


@dataclass(frozen=True)
class Edges:
    table: Table
    columns: tuple[int, int]  # of the source and the target
    labels: Sequence[str]
    ends: Indices  # the two nodes of each row
    is_directed: bool
    # The rows that go both ways by themselves, so that none is the way back of another.
    is_mutual: NDArray[np.bool_] | None = None


def edge_list(table: Table, axis: Axis | None) -> Network:
    columns, suspicion = _end_columns(table, axis)
    beside = columns[1] + 1
    if suspicion is None and "weight" not in table.request.options:
        weight, group = _weight_column(table, beside), _group_column(table, axis)
        if weight is not None and weight not in (*columns, *table.filtered, group):
            suspicion = keys.suspect_weights(table, columns, weight)
    if suspicion is None:
        return between(table, columns, axis, beside)
    if suspicion.is_sure:
        raise suspicion.as_error()
    try:
        network = between(table, columns, axis, beside)
    except ModelError as fault:  # which the doubt may explain
        raise ModelError([*suspicion.as_error().diagnostics, *fault.diagnostics]) from None
    return replace(network, warnings=(suspicion.diagnostic, *network.warnings))


def between(
    table: Table, columns: tuple[int, int], axis: Axis | None, beside: int | None
) -> Network:
    """The network whose ends are in these columns."""
    source, target = columns
    table.refuse_total(source)
    labels, ends = _numbered(table, columns)
    edges = Edges(table, columns, labels, ends, bool(table.request.options.get("directed")))
    notes = [*_check_first_row(edges), *_check_labels(edges), *_check_comments(edges)]
    for row, cell in enumerate(table.grid[:SAMPLE, target + 1 : target + 2].flat):
        if cell.startswith("{") and cell != "{}" and "weight" not in table.request.options:
            hint = "save it with write_weighted_edgelist, or give weight = none"
            raise table.fault("attributes in braces cannot be read", row, target + 1, hint)
    network = weighed(edges, axis, beside)
    note = f"edges from {table.title(source)} to {table.title(target)}"
    return replace(network, notes=(note, *network.notes), warnings=(*notes, *network.warnings))


def usual_ends(table: Table) -> tuple[int, int] | None:
    for one, other in END_NAMES:
        if (source := table.find(one)) is not None and (target := table.find(other)) is not None:
            return source, target
    return None


def _end_columns(table: Table, axis: Axis | None) -> tuple[tuple[int, int], keys.Suspicion | None]:
    given = [table.option("source"), table.option("target")]
    usual = usual_ends(table) or [table.find(*names) for names in zip(*END_NAMES, strict=True)]
    ends = [u if g is None and u not in given else g for g, u in zip(given, usual, strict=True)]
    busy = {*ends, *table.filtered, table.option("weight"), table.find(*WEIGHT_NAMES)}
    busy |= {_group_column(table, axis), 0 if table.has_row_numbers else None}
    free = [column for column in range(table.width) if column not in busy]
    left = iter(free)
    source, target = (next(left, -1) if end is None else end for end in ends)
    guessed = {source, target} - set(ends)
    suspicion = keys.suspect_ends(table, free) if ends == [None, None] else None
    if suspicion and suspicion.is_sure:
        raise suspicion.as_error()
    if -1 in guessed or source == target or guessed & set(map(table.find, _NEVER_ENDS)):
        message = f"it is not clear which two columns of {table.source.name} hold the edges' ends"
        hint = "give read() the arguments source = ... and target = ..."
        raise error(Code.BAD_NETWORK, message, table.request.place, hint)
    return (source, target), suspicion


def _numbered(table: Table, columns: tuple[int, int]) -> tuple[Named, Indices]:
    """Nodes are numbered in the order in which they first appear."""
    for column in columns:
        table.refuse_uncomputed(column)
    pair = [table.grid[:, column] for column in columns]
    labels, ends = (table.height > _BLOCK and _number_short(pair)) or _number_any(pair)
    if "" in labels:
        row = int((ends == labels.index("")).any(axis=1).argmax())
        raise table.fault("a node of this edge is missing", row, code=Code.BAD_NETWORK)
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
        raise table.fault(message, row, edges.columns[side], "use one spelling", Code.BAD_NETWORK)
    place, name, (source, _) = table.request.place, table.source.name, edges.columns
    for label in (x for x in _ABSENT if x in labels):
        is_code = sum(len(x) == len(label) and x.isupper() for x in labels[:SAMPLE]) > 2
        if not is_code:  # as NA is among countries
            message = f"{name} has a node called '{label}'"
            yield Diagnostic(Code.DATA_NOTE, message, place, "if it means 'missing', drop its rows")
    if source == table.find("id") and table.width > 2 and "source" not in table.request.options:
        hint = "if it numbers the rows, give read() the arguments source = ... and target = ..."
        message = f"the column 'id' of {name} is read as the source of each edge"
        yield Diagnostic(Code.DATA_NOTE, message, place, hint)


def _check_comments(edges: Edges) -> Iterator[Diagnostic]:
    """A node called #3 that is only ever first in a row cannot be told from a comment."""
    table, labels = edges.table, edges.labels
    for line, row in table.comments.items() if edges.columns == (0, 1) else ():
        is_edge = row[1] in labels or row[1].startswith(row[0][0])
        if is_edge and row[0].lstrip("#% ") not in labels:
            message = f"this line is skipped as a comment, though '{row[0]}' could be a node"
            hint = "if it is one, put it in quotes; if not, remove the line"
            yield Diagnostic(Code.DATA_NOTE, message, table.source.line(line), hint)
            return


def weighed(edges: Edges, axis: Axis | None, beside: int | None = None) -> Network:
    """`beside` is the column that holds the weights if it is numeric and no other is named."""
    table = edges.table
    check_size(len(edges.labels), table.height, table.request.place)
    group = _group_column(table, axis)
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
        warnings=tuple(_unused(table, {*busy, *used})),
    )


def _group_column(table: Table, axis: Axis | None) -> int | None:
    if axis is None:
        return None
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


def with_default_weights(table: Table) -> tuple[Table, list[Diagnostic]]:
    """Where edges have attributes, a weight of 1 may be left out."""
    if "weight" in table.request.options or (column := table.find("weight")) is None:
        return table, []
    if not (is_absent := table.grid[:, column] == "").any():
        return table, []
    grid = table.grid.copy()
    grid[is_absent, column] = "1"
    message = (
        f"edges of {table.source.name} with no weight get weight 1: {is_absent.sum():,} of them"
    )
    return replace(table, grid=grid), [Diagnostic(Code.DATA_NOTE, message, table.request.place)]


def _unused(table: Table, used: set[int | None]) -> Iterator[Diagnostic]:
    """Whoever names the weight has seen the other columns."""
    if "weight" in table.request.options:
        return
    name, place, keyed = table.source.name, table.request.place, _key_columns(table)
    idle = [i for i in range(table.width) if i not in used]
    if merged := [i for i in idle if i in keyed]:
        message = (
            f"{name} has times or layers that are not used: {listing(map(table.title, merged))}"
        )
        hint = (
            "all rows are merged into one network; if you mean that, give weight = ... or "
            f"weight = none, or else pick rows, as with {keys.one_layer(table, merged[0])}"
        )
        yield Diagnostic(Code.DATA_NOTE, message, place, hint)
    if numeric := [i for i in idle if i not in keyed and table.is_numeric(i)]:
        message = f"{name} has numbers that are not used: {listing(map(table.title, numeric))}"
        hint = "say which are the weights with weight = ..., or give weight = none"
        yield Diagnostic(Code.DATA_NOTE, message, place, hint)


def _key_columns(table: Table) -> list[int]:
    """Those that hold several times or layers, by their names."""
    named = (i for i in range(table.width) if keys.is_time(table, i) or keys.is_layer(table, i))
    return [i for i in named if (table.grid[:, i] != table.grid[:1, i]).any()]


def _matrix(edges: Edges, rows: NDArray[np.intp], values: NDArray[np.float64] | None) -> csr_array:
    if edges.is_mutual is None:
        weights = _from_arcs(edges, rows, values)
    else:
        mutual = _summed(edges, rows[edges.is_mutual[rows]], values)
        arcs = _from_arcs(edges, rows[~edges.is_mutual[rows]], values)
        weights = arcs + mutual + without_loops(mutual).T
    if values is None:
        weights.data[:] = 1
    if not np.isfinite(weights.data).all():
        message = f"the sum of the weights in {edges.table.source.name} is too large (overflow)"
        raise error(Code.BAD_NETWORK, message, edges.table.request.place)
    return canonical(weights)


def _summed(edges: Edges, rows: NDArray[np.intp], values: NDArray[np.float64] | None) -> csr_array:
    n, ends = len(edges.labels), edges.ends[rows]
    data = np.ones(len(rows)) if values is None else values[rows]
    return coo_array((data, (ends[:, 0], ends[:, 1])), shape=(n, n)).tocsr()  # adds up repeats


def _from_arcs(
    edges: Edges, rows: NDArray[np.intp], values: NDArray[np.float64] | None
) -> csr_array:
    """In an undirected network, an arc and its way back are one edge."""
    table, listed = edges.table, _summed(edges, rows, values)
    if edges.is_directed:
        return listed
    if values is not None and (clash := first_clash(listed)):
        (u, v), ends = clash, edges.ends[rows]
        row = max(int(rows[(ends == pair).all(axis=1).argmax()]) for pair in ((u, v), (v, u)))
        hint = ASYMMETRY_HINT
        for column in _key_columns(table)[:1]:
            hint = f"for one time or layer, give {keys.one_layer(table, column)}; {hint}"
        message = clash_message(listed, edges.labels, u, v)
        raise table.fault(message, row, hint=hint, code=Code.BAD_NETWORK)
    return listed.maximum(listed.T)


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
