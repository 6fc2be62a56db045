"""A network from a file: its format, known by its content or else its name, and its reader."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import replace

from epidsl.diagnostics import Code, Source, error
from epidsl.model.description import TableRequest
from epidsl.model.networks import Recipe
from epidsl.structure.joins import Axis
from epidsl.structure.networks import edges, matrices, text_formats, xml_formats
from epidsl.structure.networks.documents import from_document
from epidsl.structure.networks.matrix_market import matrix_market
from epidsl.structure.networks.network import Network
from epidsl.structure.networks.nodes import with_node_table
from epidsl.structure.tables import Usual, parse_table, read_source

_DOCUMENTS = {
    "graphml": xml_formats.graphml,
    "gexf": xml_formats.gexf,
    "gml": text_formats.gml,
    "pajek": text_formats.pajek,
}
_SIGNATURES = {
    "matrix_market": r"\A\s*%%?MatrixMarket\b",
    "graphml": r"<(\w{1,20}:)?graphml\b",
    "gexf": r"<(\w{1,20}:)?gexf\b",
    "pajek": r"^[ \t]{,80}\*vertices\b",
    "gml": r"^[ \t]{,80}graph\s*\[",
}
_ENDINGS = {".mtx": "matrix_market", ".graphml": "graphml", ".gexf": "gexf", ".gml": "gml"}
_FOREIGN = re.compile(r"\s*(<[?!\w].*>|[{\[]\s*[\"{\[]|(strict )?(di)?graph\b.*\{)")
_OPENING = 20_000  # characters


def read_recipe(recipe: Recipe, axis: Axis | None, axes: Collection[str]) -> Network:
    """`axis` is the network's own, and `axes` are those that may name columns of its nodes."""
    network = read_network(recipe.tables["file"], axis)
    nodes = recipe.tables.get("nodes")
    return network if nodes is None else with_node_table(network, nodes, axes)


def read_network(request: TableRequest, axis: Axis | None = None) -> Network:
    source, request = read_source(request)
    kind = request.options.get("format") or _format(source, request)
    if kind == "matrix_market":
        _refuse(request, kind, "header", "separator", "decimal", "only")
        matrices.refuse_edge_options(request, axis, "a matrix")
        network = matrix_market(source, request)
    elif kind in _DOCUMENTS:
        _refuse(request, str(kind), "header", "separator", "source", "target")
        network = from_document(_DOCUMENTS[str(kind)](source), request, axis)
    else:
        usual: Usual = (*edges.END_NAMES, *edges.WEIGHT_NAMES, *([axis.name] if axis else []))
        network = matrices.from_table(parse_table(source, request, usual), axis)
    return replace(with_direction_noted(network), path=request.path)


def with_direction_noted(network: Network) -> Network:
    direction = "directed" if network.is_directed else "undirected"
    return replace(network, notes=(*network.notes, direction))


def _format(source: Source, request: TableRequest) -> str | None:
    opening = source.text[:_OPENING]
    for kind, signature in _SIGNATURES.items():
        if re.search(signature, opening, re.IGNORECASE | re.MULTILINE):
            return kind
    for ending in request.path.suffixes[-2:]:
        if ending.lower() in _ENDINGS:
            return _ENDINGS[ending.lower()]
    if _FOREIGN.match(opening):
        message = f"{source.name} is not in a format of networks that epidsl reads"
        hint = "save an edge list, a matrix, Matrix Market, GraphML, GML, GEXF or Pajek"
        raise error(Code.BAD_NETWORK, message, request.place, hint)
    return None


def _refuse(request: TableRequest, kind: str, *keys: str) -> None:
    for key in keys:
        if key in request.options or (key == "only" and request.only):
            message = f"a file in the format {kind} takes no '{key}'"
            raise error(Code.BAD_CALL, message, request.place, "remove it")
