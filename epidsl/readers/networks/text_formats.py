"""GML and Pajek. NetworkX reads them too, but cannot say on which line a fault is."""

from __future__ import annotations

import html
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from epidsl.diagnostics import Source
from epidsl.files import normalise
from epidsl.readers.grids import looks_numeric
from epidsl.readers.networks.documents import Document, Item, malformed
from epidsl.readers.networks.network import check_size

_GML_TOKEN = re.compile(r'#.*|\n|"[^"]*"|[^\s\[\]"]+|\S')
_GML_ENTITY = re.compile(r"&#?\w{1,32};")
_PAJEK_TIMES = re.compile(r"\[[\d*][-\d*,. ]*\]")  # as in [5-10, 12-*]
_PAJEK_WORD = re.compile(rf'"[^"]*"|{_PAJEK_TIMES.pattern}(?!\S)|\S+')
_PAJEK_EDGES = ("*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix")


@dataclass(slots=True)
class _List:
    """What stands between brackets in GML."""

    line: int
    key: str
    values: dict[str, str] = field(default_factory=dict)
    lists: list[_List] = field(default_factory=list)


def gml(source: Source) -> Document:
    graphs = [found for found in _gml_tree(source).lists if found.key == "graph"]
    if len(graphs) != 1:
        raise malformed(source, 1, "there must be one 'graph [ ... ]'")
    (graph,) = graphs
    if (directed := graph.values.get("directed", "0")) not in ("0", "1"):
        raise malformed(source, graph.line, f"'directed' cannot be '{directed}'", "write 0 or 1")
    document = Document(source, directed == "1", names=("label", "name"))
    kinds = {"node": (document.nodes, ["id"]), "edge": (document.edges, ["source", "target"])}
    for entry in graph.lists:
        if entry.key in kinds:
            items, keys = kinds[entry.key]
            if missing := [key for key in keys if key not in entry.values]:
                raise malformed(source, entry.line, f"this {entry.key} has no '{missing[0]}'")
            ids = tuple(entry.values.pop(key) for key in keys)
            items.append(Item(entry.line, ids, entry.values, document.is_directed))
    return document


def _gml_tokens(source: Source) -> Iterator[tuple[int, str]]:
    line = 1
    for match in _GML_TOKEN.finditer(source.text):
        if match[0] == '"':
            raise malformed(source, line, "this quote is never closed")
        if match[0][0] not in "#\n":
            yield line, match[0]
        line += match[0].count("\n")


def _gml_tree(source: Source) -> _List:
    stack, tokens = [_List(1, "")], _gml_tokens(source)
    for line, key in tokens:
        if key == "]" and len(stack) > 1:
            stack.pop()
            continue
        if not key.isidentifier():
            raise malformed(source, line, f"expected the name of an attribute, not {key:.30}")
        _, value = next(tokens, (line, "]"))
        if value == "]":
            raise malformed(source, line, f"'{key}' has no value")
        if value == "[":
            stack.append(_List(line, key))
            stack[-2].lists.append(stack[-1])
        elif key in stack[-1].values and key in ("id", "source", "target", "weight"):
            raise malformed(source, line, f"'{key}' is given twice")
        else:
            text = _GML_ENTITY.sub(lambda entity: html.unescape(entity[0]), value.strip('"'))
            stack[-1].values[key] = normalise(text)
    if len(stack) > 1:
        raise malformed(source, stack[-1].line, "this '[' is never closed")
    return stack[0]


def pajek(source: Source) -> Document:
    document = Document(source, is_directed=False)
    described: set[str] = set()
    section, start, rows = "", 1, 0
    for line, text in enumerate(source.lines, 1):
        written = _PAJEK_WORD.findall(text)
        words = [word.strip('"') for word in written if not _PAJEK_TIMES.fullmatch(word)]
        if not words or text.lstrip().startswith(("%", "#")):
            continue
        if len(words) < len(written):
            document.timed.append(line)
        if text.lstrip().startswith("*"):
            _check_matrix(document, section, start, rows)
            section, start, rows = words[0].lower(), line, 0
            _open_section(document, line, section, words[1:])
        elif section == "*vertices":
            _describe_vertex(document, line, words, described)
        elif section in _PAJEK_EDGES:
            rows += 1
            document.edges.extend(_pajek_edges(document, line, section, words, rows))
        else:
            raise malformed(source, line, "expected '*Vertices' and their number")
    _check_matrix(document, section, start, rows)
    return document


def _open_section(document: Document, line: int, section: str, words: list[str]) -> None:
    source = document.source
    if section == "*vertices" and not document.nodes:
        if not (words and words[0].isdecimal() and len(words[0]) < 20):
            raise malformed(source, line, "'*Vertices' needs their number")
        check_size(int(words[0]), 4 * int(words[0]), source.line(line))  # they take that memory
        document.nodes.extend(Item(line, (str(i + 1),), {}) for i in range(int(words[0])))
    elif section not in _PAJEK_EDGES and (section != "*network" or document.nodes):
        message, hint = f"the section '{section}' cannot be read here", "save one network alone"
        raise malformed(source, line, message, hint)


def _describe_vertex(document: Document, line: int, words: list[str], seen: set[str]) -> None:
    number, size = words[0].lstrip("0"), len(document.nodes)
    if not (number.isdecimal() and len(number) < 20 and 0 < int(number) <= size) or number in seen:
        message = f"expected a new vertex, with a number from 1 to {size}"
        raise malformed(document.source, line, message)
    seen.add(number)
    values = dict(zip(["label"], words[1:], strict=False))
    if len(words) > 3 and all(map(looks_numeric, words[2:4])):
        values |= {"x": words[2], "y": words[3]}
    document.nodes[int(number) - 1] = Item(line, (number,), values)


def _pajek_edges(
    document: Document, line: int, section: str, words: list[str], row: int
) -> list[Item]:
    if section == "*matrix":
        if len(words) != len(document.nodes):
            message = f"this row has {len(words)} numbers, for {len(document.nodes)} vertices"
            raise malformed(document.source, line, message)
        links = [(str(row), str(i), w) for i, w in enumerate(words, 1) if w.strip("0.")]
    elif section.endswith("list"):
        links = [(words[0], other, "") for other in words[1:]]
    elif len(words) < 2:
        raise malformed(document.source, line, "an edge needs the numbers of two vertices")
    else:
        # Drawing options, such as 'c Blue', come in pairs after the weight.
        has_weight = len(words) % 2 == 1 or (len(words) > 2 and not words[2].isalpha())
        links = [(words[0], words[1], words[2] if has_weight else "")]
    is_directed = not section.startswith("*edges")
    return [Item(line, (u, v), {"weight": w} if w else {}, is_directed) for u, v, w in links]


def _check_matrix(document: Document, section: str, line: int, rows: int) -> None:
    if section == "*matrix" and rows != len(document.nodes):
        message = f"this matrix has {rows} rows, for {len(document.nodes)} vertices"
        raise malformed(document.source, line, message)
