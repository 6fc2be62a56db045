"""Graphs that declare their nodes and edges one by one, brought to the form of tables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from epidsl.diagnostics import Code, Diagnostic, ModelError, Source, error
from epidsl.model.description import TableRequest
from epidsl.structure.grids import TEXT
from epidsl.structure.joins import Axis
from epidsl.structure.networks import edges, nodes
from epidsl.structure.networks.labels import Named
from epidsl.structure.networks.network import Network
from epidsl.structure.tables import Table

_IDS = ("(id)", "(source)", "(target)")  # titles that no attribute has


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


def malformed(source: Source, line: int, message: str, hint: str = "") -> ModelError:
    return error(Code.BAD_NETWORK, message, source.line(min(line, len(source.lines))), hint)


def from_document(document: Document, request: TableRequest, axis: Axis | None) -> Network:
    source, options = document.source, request.options
    if not document.nodes:
        raise error(Code.BAD_NETWORK, f"{source.name} has no nodes", request.place)
    settled = {key: value for key, value in options.items() if key != "label"}
    request = replace(request, options={"decimal": ".", **settled})
    node_table = _table(source, request, document.nodes, _IDS[:1])
    ids = nodes.distinct_labels(node_table, 0)
    column = _label_column(node_table, document, options.get("label"))
    labels = nodes.distinct_labels(node_table, column)

    is_directed = any(edge.is_directed for edge in document.edges)
    items = document.edges
    if is_directed and options.get("directed", True):  # then an undirected edge is two arcs
        two_way = [edge for edge in items if not edge.is_directed and len(set(edge.ids)) == 2]
        items = items + [replace(edge, ids=edge.ids[::-1]) for edge in two_way]
    is_directed = bool(options.get("directed", is_directed if items else document.is_directed))
    table, doubts = _with_default_weights(_table(source, request, items, _IDS[1:]).with_only())
    network = edges.weighed(
        edges.Edges(table, (0, 1), labels, _ends(table, ids), is_directed), axis
    )
    note = f"nodes labelled by {node_table.title(column) if column else 'their ids'}"
    network = replace(network, notes=(note, *network.notes), warnings=(*doubts, *network.warnings))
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


def _with_default_weights(table: Table) -> tuple[Table, list[Diagnostic]]:
    """These formats leave out a weight of 1."""
    if "weight" in table.request.options or (column := table.find("weight")) is None:
        return table, []
    if not (is_absent := table.grid[:, column] == "").any():
        return table, []
    grid = table.grid.copy()
    grid[is_absent, column] = "1"
    message = f"edges of {table.source.name} with no weight count as 1: {is_absent.sum():,} of them"
    return replace(table, grid=grid), [Diagnostic(Code.DATA_NOTE, message, table.request.place)]
