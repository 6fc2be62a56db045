"""Converting graph formats that list nodes and edges one by one to tables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from epidsl.diagnostics import Code, Diagnostic, ModelError, Source, error
from epidsl.readers.grids import TEXT
from epidsl.readers.layout import Axis
from epidsl.readers.networks import edges, nodes
from epidsl.readers.networks.labels import Named
from epidsl.readers.networks.network import Network
from epidsl.readers.request import TableRequest
from epidsl.readers.tables import Table

_ID = "(id)"  # a title that no attribute has


@dataclass(frozen=True, slots=True)
class Item:
    """A node, with its id, or an edge, with the ids of its ends."""

    line: int
    ids: tuple[str, ...]
    values: Mapping[str, str]
    is_directed: bool = False


@dataclass(frozen=True)
class Document:
    source: Source
    is_directed: bool
    nodes: list[Item] = field(default_factory=list)
    edges: list[Item] = field(default_factory=list)
    names: tuple[str, ...] = ("label",)  # attributes that label the nodes better than their ids
    timed: list[int] = field(default_factory=list)  # the lines that have marks of time


def malformed(source: Source, line: int, message: str, hint: str = "") -> ModelError:
    return error(Code.BAD_NETWORK, message, source.line(min(line, len(source.lines))), hint)


def from_document(document: Document, request: TableRequest, axis: Axis | None) -> Network:
    source, options = document.source, request.options
    if not document.nodes:
        raise error(Code.BAD_NETWORK, f"{source.name} has no nodes", request.place)
    settled = {key: value for key, value in options.items() if key != "label"}
    request = replace(request, options={"decimal": ".", **settled})
    node_table = _table(source, request, document.nodes, [_ID])
    ids = nodes.distinct_labels(node_table, 0)
    column = _label_column(node_table, document, options.get("label"))
    labels = nodes.distinct_labels(node_table, column)

    items = document.edges
    has_arcs = any(edge.is_directed for edge in items)
    is_directed = bool(options.get("directed", has_arcs if items else document.is_directed))
    table = _table(source, request, items, edges.END_TITLES)
    # Where read() gives a direction to a file that has none, each edge goes as it is written.
    is_mutual = np.array([not edge.is_directed for edge in items], dtype=bool)[table.kept_rows()]
    is_mutual &= has_arcs or not is_directed
    table, notes = edges.with_default_weights(table.with_only())
    listed = edges.Edges(table, (0, 1), labels, _ends(table, ids), is_directed, is_mutual)
    network = edges.weighed(listed, axis)
    if document.timed:
        message = f"the time stamps in {source.name} are ignored, from line {min(document.timed)}"
        hint = "every node and edge is present at all times; for one period, save only that period"
        notes.append(Diagnostic(Code.DATA_NOTE, message, request.place, hint))
    note = f"nodes labelled by {node_table.title(column) if column else 'their ids'}"
    network = replace(network, notes=(note, *network.notes), warnings=(*notes, *network.warnings))
    return nodes.with_columns(network, node_table, slice(None), [0])


def _table(
    source: Source, request: TableRequest, items: Sequence[Item], titles: Sequence[str]
) -> Table:
    names = list(dict.fromkeys(name for item in items for name in item.values))
    grid = np.empty((len(items), len(titles) + len(names)), dtype=TEXT)
    for column in range(len(titles)):
        grid[:, column] = [item.ids[column] for item in items]
    for column, name in enumerate(names, len(titles)):
        grid[:, column] = [item.values.get(name, "").strip() for item in items]
    lines = np.array([item.line for item in items], dtype=np.int64)
    return Table(source, request, grid, lines, header=[*titles, *names])


def _label_column(table: Table, document: Document, chosen: str | int | None) -> int:
    if chosen is not None:
        return 0 if chosen == "id" else table.column(chosen)
    for name in document.names:
        if (column := table.find(name)) is not None:
            if len(set(table.cells(column)) - {""}) == table.height:
                return column
    return 0


def _ends(table: Table, ids: Named) -> edges.Indices:
    ends = table.grid[:, :2].ravel().tolist()
    for position, end in enumerate(ends):
        if end not in ids:
            message = f"this edge has the end '{end}', which is not a node"
            raise table.fault(message, *divmod(position, 2), "declare it", Code.BAD_NETWORK)
    return np.array([ids.index(end) for end in ends], dtype=np.int32).reshape(-1, 2)
