"""Declarations of networks: which generator or file, with which arguments."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from sympy import Expr, Integer

from epidsl.diagnostics import Code, Report, error, listing, suggest
from epidsl.model import reading
from epidsl.model.names import one_of, unknown
from epidsl.model.network_specs import CHANCE, GENERATORS, Argument, NetworkSpec, Recipe
from epidsl.readers.request import TableRequest
from epidsl.syntax import tree

_READ = ("directed", "source", "target", "weight", "format")
_SHAPES = ("square", "hexagonal")


def lower_network(
    statement: tree.Network,
    lower: Callable[[tree.Node], Expr],
    groups: Mapping[str, tuple[str, ...]],
    folder: reading.Folder,
) -> NetworkSpec:
    report, axis = Report(), None
    with report.collecting():
        axis = _axis(statement.axes, groups)
    with report.collecting():
        recipe = _Lowering(lower, groups, folder).recipe(statement.value)
    report.raise_errors()
    return NetworkSpec(statement.name.text, statement.place, axis, recipe, dict(groups))


def _axis(axes: tuple[tree.Name, ...], groups: Mapping[str, tuple[str, ...]]) -> str | None:
    if len(axes) > 1:
        hint = "declare a network and a layer for each label of the other axis"
        message = "a network can be indexed by only one group axis"
        raise error(Code.MISPLACED, message, axes[1].place, hint)
    if axes and axes[0].text not in groups:
        raise unknown(axes[0], groups, "group axis")
    return axes[0].text if axes else None


def lower_read(call: tree.Call, folder: reading.Folder) -> Recipe:
    nodes = reading.keywords(call, [*reading.EVERY_TABLE, *_READ, "nodes"]).get("nodes")
    others = tuple((key, value) for key, value in call.keywords if key.text != "nodes")
    tables = {"file": reading.table_request(replace(call, keywords=others), folder, _READ)}
    if nodes is not None:
        tables["nodes"] = reading.other_table(nodes, folder)
    return Recipe("read", call.place, tables=tables)


@dataclass(frozen=True)
class _Lowering:
    lower: Callable[[tree.Node], Expr]
    groups: Mapping[str, tuple[str, ...]]
    folder: reading.Folder

    def recipe(self, node: tree.Node) -> Recipe:
        if not isinstance(node, tree.Call):
            hint = 'write read("edges.csv"), or a generator such as complete(n = 100)'
            raise error(Code.BAD_CALL, "this is not a network", node.place, hint)
        if node.function.text == "read":
            return lower_read(node, self.folder)
        if node.function.text not in GENERATORS:
            raise unknown(node.function, ["read", *GENERATORS], "kind of network")
        return self._generator(node)

    def _generator(self, call: tree.Call) -> Recipe:
        report, kind = Report(), call.function.text
        numbers: dict[str, Argument] = {}
        options: dict[str, str | bool] = {}
        tables: dict[str, TableRequest] = {}
        parts: dict[str, Recipe] = {}
        for key, node in _arguments(call, report).items():
            with report.collecting():
                if key in ("fresh", "periodic"):
                    options[key] = reading.switch(node)
                elif key == "shape":
                    options[key] = one_of(node, _SHAPES, "lattice")
                elif key == "places":
                    tables[key] = reading.other_table(node, self.folder)
                elif _is_part(call, key):
                    parts[key] = self.recipe(node)
                else:
                    numbers[key] = self._number(node)
        axis = ""
        if kind == "linked":
            with report.collecting():
                axis = self._parts_axis(call)
        report.raise_errors()
        return Recipe(kind, call.place, numbers, options, tables, parts, axis)

    def _number(self, node: tree.Node) -> Argument:
        whole = reading.whole_number(node)  # a long seed must keep all its digits
        return Argument(self.lower(node) if whole is None else Integer(whole), node.place)

    def _parts_axis(self, call: tree.Call) -> str:
        names = [key for key, _ in call.keywords if _is_part(call, key.text)]
        if len(names) < 2:
            hint = "write linked(a = NETWORK, b = NETWORK, links = 10)"
            raise error(Code.BAD_CALL, "linked() needs two parts or more", call.place, hint)
        words = {name.text for name in names}
        known = [label for labels in self.groups.values() for label in labels]
        declaration = f"declare them, as in 'groups part: {listing(name.text for name in names)}'"
        for name in names:
            if name.text not in known:
                message = f"the part '{name.text}' is not named after a group label"
                hint = suggest(name.text, set(known) - words, declaration)
                raise error(Code.UNKNOWN_LABEL, message, name.place, hint)
        owners = [axis for axis, labels in self.groups.items() if words <= set(labels)]
        owners = [axis for axis in owners if words == set(self.groups[axis])] or owners
        if len(owners) != 1:
            message = "the parts must be named after the labels of exactly one group axis"
            raise error(Code.UNKNOWN_LABEL, message, call.place, declaration)
        return owners[0]


def _is_part(call: tree.Call, key: str) -> bool:
    return call.function.text == "linked" and key not in ("links", *CHANCE)


def _arguments(call: tree.Call, report: Report) -> dict[str, tree.Node]:
    """The arguments that a generator knows, by name. Faults in the others are reported."""
    kind = call.function.text
    signature = GENERATORS[kind]
    allowed = (*signature.required, *signature.optional)
    form = f"write {kind}({', '.join(f'{key} = ...' for key in signature.required)})"
    if call.arguments:
        place = call.arguments[0].place
        raise error(Code.BAD_CALL, f"the arguments of {kind}() must be named", place, form)
    found: dict[str, tree.Node] = {}
    for key, node in call.keywords:
        if key.text in found:
            report.add(Code.DUPLICATE, f"'{key.text}' is given twice", key.place)
        elif key.text in allowed or _is_part(call, key.text):
            found[key.text] = node
        elif key.text in CHANCE:
            message = f"{kind}() is not random, so it takes no '{key.text}'"
            report.add(Code.BAD_CALL, message, key.place, "remove it")
        else:
            report.keep(unknown(key, allowed, f"argument of {kind}(),"))
    missing = [key for key in signature.required if key not in found]
    if missing and not report.has_errors:  # a misspelt argument is one fault, not two
        report.add(Code.BAD_CALL, f"{kind}() needs {listing(missing)}", call.place, form)
    return found
