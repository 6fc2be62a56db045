"""Tables with a row for each node."""

from __future__ import annotations

from collections.abc import Collection, Container, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from epidsl.diagnostics import Code, Diagnostic, ModelError, error, listing, suggest
from epidsl.readers import cells
from epidsl.readers.grids import SAMPLE, Cells, header_key, is_text_above_numbers
from epidsl.readers.networks.labels import Named
from epidsl.readers.networks.network import BUILT_IN_VALUES, Network
from epidsl.readers.request import TableRequest
from epidsl.readers.tables import Table, read_table

_USUAL = ("id", "label", "name", "node", "nodes", "population", "latitude", ("x", "y"))
_WIDEST = 200  # beyond this, an array of fixed width would waste memory


def read_node_table(
    request: TableRequest, axes: Collection[str] = (), known: Container[str] = ()
) -> Table:
    table = read_table(request, (*_USUAL, *axes), [known])
    if table.header is None and table.width > 1:
        if "header" in request.options or any(map(table.is_numeric, range(1, table.width))):
            message = "the columns of a table of nodes need names"
            raise table.fault(message, 0, hint="add a header row")
        return read_table(
            replace(request, options={**request.options, "header": True}), (), [known]
        )
    return table


def label_column(table: Table, known: Container[str] = ()) -> int:
    if (chosen := table.option("label")) is not None:
        return chosen
    free = [column for column in range(table.width) if column not in table.filtered] or [0]
    if table.has_row_numbers and len(free) > 1:
        if not table.is_numeric(free[1]) or free[1] == table.find("id", "label", "node", "name"):
            return free[1]
    return table.best_for(known, free)


def distinct_labels(table: Table, column: int) -> Named:
    rows: dict[str, int] = {}
    for row, label in enumerate(table.cells(column)):
        if not label:
            raise table.fault("this node has no label", row, code=Code.BAD_NETWORK)
        if rows.setdefault(label, row) != row:
            message = f"the node '{label}' is listed twice"
            raise table.fault(message, row, column, "remove one", Code.BAD_NETWORK)
    return Named(rows)


def with_columns(
    network: Network, table: Table, rows: NDArray[np.intp] | slice, skipped: Collection[int]
) -> Network:
    """With a table's columns as attributes. `rows` gives the row of each node."""
    attributes, texts, flaws = dict(network.attributes), dict(network.texts), dict(network.flaws)
    warnings = list(network.warnings)
    for column, name in enumerate(table.header or ()):
        if column in skipped or not name:
            continue
        table.find(name)  # which refuses two columns of one name
        attributes[name] = texts[name] = _text_array(table.grid[rows, column])
        flaws.pop(name, None)
        if not table.is_numeric(column):
            continue
        try:
            attributes[name] = cells.numbers(table, [column])[rows, 0]
        except ModelError as fault:
            flaws[name] = fault.diagnostics
        if name in BUILT_IN_VALUES:
            message = f"'.{name}' is a built-in value of the network, so it hides this column"
            hint = "rename the column to use it"
            warnings.append(Diagnostic(Code.DATA_NOTE, message, table.request.place, hint))
    return replace(network, attributes=attributes, texts=texts, flaws=flaws, warnings=(*warnings,))


def _text_array(column: Cells) -> NDArray[Any]:
    width = int(np.strings.str_len(column).max(initial=1))
    return column.astype(f"U{width}") if width <= _WIDEST else column.copy()


def with_node_table(network: Network, request: TableRequest, axes: Collection[str]) -> Network:
    """With the attributes in a table, and with its further nodes, which have no edges."""
    table = read_node_table(request, axes, network.labels)
    column = label_column(table, network.labels)
    listed = distinct_labels(table, column)
    if table.header is None and "header" not in request.options:
        if listed[0] not in network.labels:
            hint = f'write nodes = read("{request.path.name}", header = true), or false'
            raise table.fault(f"'{listed[0]}' could be a node or a header", 0, column, hint)
    added = [label for label in listed if label not in network.labels]
    if listed[-1] in added:
        table.refuse_total(column)
    if listed[0] in added and table.height > 1:
        first, *below = np.delete(table.grid[:SAMPLE], column, axis=1).tolist()
        if is_text_above_numbers(first, below):
            raise table.fault("this looks like a second header", 0, hint="keep one row of names")
    missing = [label for label in network.labels if label not in listed]
    if missing and table.width > 1:
        message = f"{table.source.name} has no row for the node '{missing[0]}'"
        hint = suggest(missing[0], added, f"it lacks {listing(missing, 5)}")
        raise error(Code.LABEL_MISMATCH, message, request.place, hint)
    network = _with_isolated(network, added, table)
    rows = [listed.index(label) for label in network.labels] if table.width > 1 else []
    return with_columns(network, table, np.array(rows, dtype=np.intp), [column])


def _with_isolated(network: Network, labels: Sequence[str], table: Table) -> Network:
    if not labels:
        return network

    def padded(matrix: csr_array) -> csr_array:
        starts = np.pad(matrix.indptr, (0, len(labels)), mode="edge")
        return csr_array((matrix.data, matrix.indices, starts), shape=(len(starts) - 1,) * 2)

    texts = {name: np.append(old, [""] * len(labels)) for name, old in network.texts.items()}
    flaws = {
        name: (Diagnostic(Code.BAD_NETWORK, f"'{labels[0]}' has no '{name}'", table.request.place),)
        for name, values in network.attributes.items()
        if values.dtype.kind == "f"
    }
    return replace(
        network,
        labels=Named([*network.labels, *labels]),
        weights=padded(network.weights),
        by_group={group: padded(matrix) for group, matrix in network.by_group.items()},
        attributes=texts,
        texts=texts,
        flaws={**network.flaws, **flaws},
        notes=(*network.notes, f"nodes with no edges, from {table.source.name}: {len(labels):,}"),
    )


def with_axis_names(network: Network, axes: Iterable[str]) -> Network:
    """A column that is named like a group axis, in any letter case, also takes that very name."""
    spelled = {header_key(name): name for name in network.texts if name not in axes}
    found = {a: network.texts[spelled[header_key(a)]] for a in axes if header_key(a) in spelled}
    return replace(network, texts={**found, **network.texts})
