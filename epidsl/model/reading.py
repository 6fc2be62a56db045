"""The arguments of read(), and dates."""

from __future__ import annotations

import datetime
import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeGuard

from epidsl.diagnostics import Code, error
from epidsl.model.bare_dates import as_text
from epidsl.model.names import is_name, one_of, spell, unknown
from epidsl.readers.request import TableRequest
from epidsl.syntax import tree

EVERY_TABLE = ("label", "only", "header", "decimal", "separator", "encoding", "sheet")
OF_VALUES = ("column", "add", "regroup")
OVER_TIME = (
    *OF_VALUES,
    "dates",
    "weeks",
    "from",
    "until",
    "cumulative",
    "negative",
    "replicates",
    "missing",
)
_CHOICES = {
    "between": ("step", "linear"),
    "decimal": (".", ","),
    "dates": ("day_first", "month_first", "year_first", "months"),
    "format": ("edges", "matrix", "matrix_market", "graphml", "gml", "gexf", "pajek"),
    "negative": ("skip",),
    "separator": (",", ";", "|", "tab", "space"),
    "weeks": ("iso", "mmwr"),
}
_SWITCHES = ("header", "directed", "add", "cumulative", "replicates")
_NOT_COLUMNS = ("sheet", "encoding")


@dataclass(frozen=True)
class Folder:
    """Where a model's paths start from, and the data that take the place of some of its files."""

    path: Path
    replacements: Mapping[str, Any] = field(default_factory=dict)  # by the real path of the file

    def replacement(self, name: str) -> Any:
        return self.replacements.get(self.real_path(name)) if self.replacements else None

    def real_path(self, name: str) -> str:
        return os.path.realpath(self.path / name)

    def located(self, name: str, request: TableRequest) -> TableRequest:
        request = replace(request, path=self.path / name)
        given = self.replacement(name)
        return (
            request if given is None else replace(with_data(request, given), original=request.path)
        )


def with_data(request: TableRequest, given: Any) -> TableRequest:
    """The same arguments, for another path or for a pandas object."""
    return (
        replace(request, path=given) if isinstance(given, Path) else replace(request, frame=given)
    )


def is_read(node: tree.Node) -> TypeGuard[tree.Call]:
    return isinstance(node, tree.Call) and node.function.text == "read"


def table_request(call: tree.Call, folder: Folder, extra: Collection[str] = ()) -> TableRequest:
    """`extra` names the arguments that this use of read() takes beyond the common ones."""
    if len(call.arguments) != 1 or not isinstance(call.arguments[0], tree.Text):
        hint = 'write read("file.csv"), and name any other argument'
        raise error(Code.BAD_CALL, "read() takes one quoted path", call.place, hint)
    given = keywords(call, [*EVERY_TABLE, *extra])
    only = _conditions(given.pop("only")) if "only" in given else ()
    options = {key: _option(key, node, folder, "weeks" in extra) for key, node in given.items()}
    for other in ("add", "cumulative", "regroup") if options.get("replicates") else ():
        if options.get(other):
            message = f"'replicates' keeps the rows apart, so it cannot be used with '{other}'"
            raise error(Code.BAD_CALL, message, given["replicates"].place, "remove one")
    return folder.located(call.arguments[0].text, TableRequest(Path(), call.place, options, only))


def other_table(node: tree.Node, folder: Folder, extra: Collection[str] = ()) -> TableRequest:
    """An argument that is itself a table: a path, or a call of read()."""
    if isinstance(node, tree.Text):
        return folder.located(node.text, TableRequest(Path(), node.place))
    if is_read(node):
        return table_request(node, folder, extra)
    raise error(Code.BAD_CALL, "expected a table here", node.place, "write its path in quotes")


def _option(key: str, node: tree.Node, folder: Folder, is_over_time: bool) -> Any:
    if key in _CHOICES:
        return one_of(node, _CHOICES[key], f"'{key}'")
    if key in _SWITCHES or (key == "regroup" and isinstance(node, tree.Name)):
        return switch(node)
    if key == "regroup":
        return other_table(node, folder, ["column", "add"])
    if key in ("from", "until"):
        return _time(as_text(node))
    if key == "weight" and is_name(node, "none"):
        return None
    if key == "missing" and all(isinstance(item, tree.Text) for item in _items(node)):
        return tuple(item.text for item in _items(node) if isinstance(item, tree.Text))
    if key == "missing":
        raise error(
            Code.BAD_CALL, "'missing' takes text", node.place, 'write missing = ["X", "-99"]'
        )
    if key == "series":
        return tuple(str(_name_or_position(item, "series")) for item in _items(node))
    if key == "label" and is_over_time and 1 < len(_items(node)) < 4:
        return tuple(_name_or_position(item, "column") for item in _items(node))
    return _name_or_position(node, key if key in _NOT_COLUMNS else "column")


def _items(node: tree.Node) -> tuple[tree.Node, ...]:
    return node.items if isinstance(node, tree.List) and node.items else (node,)


def _time(node: tree.Node) -> str | float:
    """Text is to be read as the table's own times are."""
    if isinstance(node, tree.Text):
        return node.text.strip()
    is_negative = isinstance(node, tree.Operation) and spell(node).startswith("-")
    number = node.operands[0] if isinstance(node, tree.Operation) and is_negative else node
    if isinstance(number, tree.Number) and not number.is_percentage:
        return float("-" * is_negative + number.text)
    hint = 'write a number, or a date, week or month in quotes, as "2020-03-01" or "2020-W10"'
    raise error(Code.BAD_CALL, "this is not a time", node.place, hint)


def keywords(call: tree.Call, allowed: Collection[str]) -> dict[str, tree.Node]:
    found: dict[str, tree.Node] = {}
    for key, value in call.keywords:
        if key.text not in allowed:
            raise unknown(key, allowed, f"argument of {call.function.text}(),")
        if key.text in found:
            raise error(Code.DUPLICATE, f"'{key.text}' is given twice", key.place)
        found[key.text] = value
    return found


def switch(node: tree.Node) -> bool:
    return one_of(node, ("true", "false"), "truth value") == "true"


def whole_number(node: tree.Node) -> int | None:
    if isinstance(node, tree.Number) and len(node.text) < 40:
        digits = node.text.replace("_", "")
        return int(digits) if digits.isdigit() else None
    return None


def _name_or_position(node: tree.Node, what: str) -> str | int:
    if isinstance(node, tree.Label):
        return node.text
    if position := whole_number(node):
        return position
    hint = "quote its name, or give its number from 1"
    raise error(Code.BAD_CALL, f"expected the name or number of a {what}", node.place, hint)


def _conditions(node: tree.Node) -> tuple[tuple[str | int, tuple[str, ...]], ...]:
    hint = 'write only = { Country: "Singapore" }, or give a list of values'
    if not isinstance(node, tree.Mapping):
        raise error(Code.BAD_CALL, "'only' takes columns with their values", node.place, hint)

    def text(value: tree.Node) -> str:
        if not isinstance(value, tree.Label | tree.Number):
            message = "expected a text or a number to look for in the column"
            raise error(Code.BAD_CALL, message, value.place, hint)
        return value.text

    return tuple(
        (_name_or_position(key, "column"), tuple(map(text, _items(values))))
        for key, values in node.entries
    )


def parse_date(node: tree.Node) -> datetime.datetime:
    try:
        date = datetime.datetime.fromisoformat(node.text if isinstance(node, tree.Text) else "")
    except ValueError:
        hint = 'write a date in quotes, as "2020-03-01"'
        raise error(Code.MISPLACED, "this is not a number or a date", node.place, hint) from None
    return date.replace(tzinfo=None)
