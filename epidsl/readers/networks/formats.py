"""A network from a file: its format, known by its content or else its name, and its reader."""

from __future__ import annotations

import re
from dataclasses import replace

from epidsl.diagnostics import Code, Source, error
from epidsl.readers.layout import Axis
from epidsl.readers.networks import (
    braces,
    edges,
    matrices,
    matrix_market,
    text_formats,
    xml_formats,
)
from epidsl.readers.networks.documents import from_document
from epidsl.readers.networks.network import Network
from epidsl.readers.request import TableRequest
from epidsl.readers.tables import Usual, parse_table, read_source

_DOCUMENTS = {
    "graphml": xml_formats.graphml,
    "gexf": xml_formats.gexf,
    "gml": text_formats.gml,
    "pajek": text_formats.pajek,
}
_SIGNATURES = {
    "matrix_market": matrix_market.SIGNATURE,
    "graphml": r"<(\w{1,20}:)?graphml\b",
    "gexf": r"<(\w{1,20}:)?gexf\b",
    "pajek": r"^[ \t]{,80}\*vertices\b",
    "gml": r"^[ \t]{,80}graph\s*\[",
}
_ENDINGS = {".graphml": "graphml", ".gexf": "gexf", ".gml": "gml"}
_FOREIGN = re.compile(r"\s*(<[?!\w].*>|[{\[]\s*[\"{\[]|(strict )?(di)?graph\b.*\{)")
_OF_TABLES = {"header", "separator", "decimal", "source", "target"}
_OPENING = 20_000  # characters


def read_network(request: TableRequest, axis: Axis | None = None) -> Network:
    source, request = read_source(request)
    kind = request.options.get("format") or _format(source, request)
    if kind == "matrix_market":
        _refuse(request, kind, "header", "separator", "decimal", "only")
        matrices.refuse_edge_options(request, axis, "a matrix")
        network = matrix_market.matrix_market(source, request)
    elif kind in _DOCUMENTS:
        _refuse(request, str(kind), "header", "separator", "source", "target")
        network = from_document(_DOCUMENTS[str(kind)](source), request, axis)
    else:
        network = _from_table(source, request, axis)
    return replace(with_direction_noted(network), path=request.path)


def _from_table(source: Source, request: TableRequest, axis: Axis | None) -> Network:
    usual: Usual = (*edges.END_NAMES, *edges.WEIGHT_NAMES, *([axis.name] if axis else []))
    table = parse_table(source, request, usual)
    if not braces.has_attributes(table) or {"source", "target"} & request.options.keys():
        return matrices.from_table(table.with_only(), axis)
    table, notes = edges.with_default_weights(braces.with_attributes(table).with_only())
    network = edges.between(table, (0, 1), axis, beside=None)
    return replace(network, warnings=(*notes, *network.warnings))


def with_direction_noted(network: Network) -> Network:
    direction = "directed" if network.is_directed else "undirected"
    return replace(network, notes=(*network.notes, direction))


def _format(source: Source, request: TableRequest) -> str | None:
    opening = source.text[:_OPENING]
    for kind, signature in _SIGNATURES.items():
        if re.search(signature, opening, re.IGNORECASE | re.MULTILINE):
            return kind
    endings = [ending.lower() for ending in request.path.suffixes[-2:]]
    for ending in endings:
        if ending in _ENDINGS:
            return _ENDINGS[ending]
    is_table = request.only or request.options.get("weight") or _OF_TABLES & request.options.keys()
    if not is_table and matrix_market.has_size_line(source, is_expected=".mtx" in endings):
        return "matrix_market"
    if _FOREIGN.match(opening):
        message = f"{source.name} is not in a network format that epidsl reads"
        hint = "save an edge list, a matrix, Matrix Market, GraphML, GML, GEXF or Pajek"
        raise error(Code.BAD_NETWORK, message, request.place, hint)
    return None


def _refuse(request: TableRequest, kind: str, *keys: str) -> None:
    for key in keys:
        if key in request.options or (key == "only" and request.only):
            message = f"a file in the format {kind} takes no '{key}'"
            raise error(Code.BAD_CALL, message, request.place, "remove it")
