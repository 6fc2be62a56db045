"""GraphML and GEXF. NetworkX reads them too, but cannot say on which line a fault is."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from xml.parsers import expat

from epidsl.diagnostics import Source
from epidsl.files import normalise
from epidsl.readers.networks.documents import Document, Item, malformed

_DIRECTIONS = {"directed": True, "undirected": False, "mutual": False}
_TIME_MARKS = {"start", "end", "startopen", "endopen", "timestamp", "timestamps", "intervals"}
_TRUTHS = {"true": True, "1": True, "false": False, "0": False}


@dataclass(slots=True)
class _Element:
    source: Source
    line: int
    tag: str
    attributes: Mapping[str, str]
    children: list[_Element] = field(default_factory=list)
    text: str = ""

    def all(self, *path: str) -> Iterator[_Element]:
        for child in self.children:
            if child.tag == path[0]:
                yield from child.all(*path[1:]) if path[1:] else [child]

    def need(self, name: str) -> str:
        if name not in self.attributes:
            raise malformed(self.source, self.line, f"this <{self.tag}> has no '{name}'")
        return self.attributes[name]

    def choice(self, name: str, choices: Mapping[str, bool], default: bool) -> bool:
        word = self.attributes.get(name)
        if word is not None and word.lower() not in choices:
            raise malformed(self.source, self.line, f"'{name}' cannot be '{word}'")
        return default if word is None else choices[word.lower()]

    def refuse(self, *tags: str) -> None:
        for child in self.children:
            if child.tag in tags:
                message, hint = f"a <{child.tag}> here cannot be read", "save a plain, static graph"
                raise malformed(self.source, child.line, message, hint)


def _parse(source: Source, tag: str) -> tuple[_Element, _Element]:
    """The root and its one graph. Expat opens nothing itself, and entities are refused."""
    parser = expat.ParserCreate()
    stack = [_Element(source, 1, "", {})]
    text = source.text.lstrip()
    skipped = source.text.count("\n", 0, len(source.text) - len(text))

    def start(name: str, attributes: dict[str, str]) -> None:
        values = {key: normalise(value) for key, value in attributes.items()}
        line = skipped + parser.CurrentLineNumber
        stack.append(_Element(source, line, name.rpartition(":")[2], values))
        stack[-2].children.append(stack[-1])

    def characters(data: str) -> None:
        if not stack[-1].children:
            stack[-1].text += normalise(data)

    def entity(*_: object) -> None:
        line = skipped + parser.CurrentLineNumber
        raise malformed(source, line, "entities are not allowed", "replace each with its text")

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, lambda _: stack.pop()
    parser.CharacterDataHandler = characters
    parser.EntityDeclHandler = parser.SkippedEntityHandler = entity
    try:
        parser.Parse(text, True)
    except expat.ExpatError as fault:
        message = f"this is not well-formed XML: {expat.ErrorString(fault.code)}"
        raise malformed(source, skipped + fault.lineno, message) from None
    root = stack[0].children[0]
    if len(graphs := list(stack[0].all(tag, "graph"))) != 1:
        raise malformed(source, root.line, f"there must be one <graph>, in a <{tag}>")
    return root, graphs[0]


def _defaults(declared: Mapping[str, _Element], title: str) -> dict[str, str]:
    """By name, since several keys may have one, as when NetworkX writes 5 beside 2.5."""
    return {
        known.attributes.get(title, key): default.text
        for key, known in declared.items()
        for default in known.all("default")
    }


def _values(
    element: _Element, declared: Mapping[str, _Element], given: Mapping[str, str], title: str
) -> dict[str, str]:
    """An element's attributes by name, from those by key."""
    for key in given.keys() - declared.keys():
        raise malformed(element.source, element.line, f"the attribute '{key}' is not declared")
    return {declared[key].attributes.get(title, key): value for key, value in given.items()}


def graphml(source: Source) -> Document:
    root, graph = _parse(source, "graphml")
    graph.refuse("hyperedge")
    keys = {
        kind: {
            key.need("id"): key
            for key in root.all("key")
            if key.attributes.get("for", "all") in (kind, "all")
        }
        for kind in ("node", "edge")
    }
    defaults = {kind: _defaults(declared, "attr.name") for kind, declared in keys.items()}

    def values(element: _Element) -> dict[str, str]:
        element.refuse("graph")
        given = {data.need("key"): data.text for data in element.all("data")}
        return defaults[element.tag] | _values(element, keys[element.tag], given, "attr.name")

    document = Document(source, graph.choice("edgedefault", _DIRECTIONS, False))
    document.nodes.extend(Item(n.line, (n.need("id"),), values(n)) for n in graph.all("node"))
    for edge in graph.all("edge"):
        is_directed = edge.choice("directed", _TRUTHS, document.is_directed)
        ends = edge.need("source"), edge.need("target")
        document.edges.append(Item(edge.line, ends, values(edge), is_directed))
    # The ids are the labels, unless a program made them up, as igraph and yEd do.
    is_counted = all(node.ids[0] == f"n{i}" for i, node in enumerate(document.nodes))
    return replace(document, names=("name", "label") if is_counted else ())


def gexf(source: Source) -> Document:
    _, graph = _parse(source, "gexf")
    keys = {
        kind: {
            key.need("id"): key
            for block in graph.all("attributes")
            if block.need("class") == kind
            for key in block.all("attribute")
        }
        for kind in ("node", "edge")
    }
    keys["edge"].setdefault("weight", _Element(source, graph.line, "attribute", {}))  # built in
    defaults = {kind: _defaults(declared, "title") for kind, declared in keys.items()}
    document = Document(source, graph.choice("defaultedgetype", _DIRECTIONS, False))

    def values(element: _Element, own: str) -> dict[str, str]:
        element.refuse("nodes", "spells")
        entries = list(element.all("attvalues", "attvalue"))
        given = {e.attributes.get("id") or e.need("for"): e.need("value") for e in entries}
        if len(given) < len(entries) or {"start", "end"} & element.attributes.keys():
            message, hint = f"this <{element.tag}> changes over time", "save a static graph"
            raise malformed(source, element.line, message, hint)
        if any(element.all("slices")) or any(
            _TIME_MARKS & e.attributes.keys() for e in (element, *entries)
        ):
            document.timed.append(element.line)
        found = {own: element.attributes[own]} if own in element.attributes else {}
        return defaults[element.tag] | found | _values(element, keys[element.tag], given, "title")

    for node in graph.all("nodes", "node"):
        position = {k: v for p in node.all("position") for k, v in p.attributes.items()}
        document.nodes.append(Item(node.line, (node.need("id"),), position | values(node, "label")))
    for edge in graph.all("edges", "edge"):
        is_directed = edge.choice("type", _DIRECTIONS, document.is_directed)
        ends = edge.need("source"), edge.need("target")
        document.edges.append(Item(edge.line, ends, values(edge, "weight"), is_directed))
    return document
