"""The arguments of read(), and dates."""

import datetime
from collections.abc import Collection
from pathlib import Path
from typing import TypeGuard

from epidsl.diagnostics import Code, error
from epidsl.model.names import is_name, one_of, unknown
from epidsl.readers.request import TableRequest
from epidsl.syntax import tree

EVERY_TABLE = ("label", "only", "header", "decimal", "separator", "encoding", "sheet")
_CHOICES = {
    "between": ("step", "linear"),
    "decimal": (".", ","),
    "dates": ("day_first", "month_first", "year_first"),
    "format": ("edges", "matrix", "matrix_market", "graphml", "gml", "gexf", "pajek"),
    "separator": (",", ";", "|", "tab", "space"),
}
_SWITCHES = ("header", "directed")
_NOT_COLUMNS = ("sheet", "encoding")


def is_read(node: tree.Node) -> TypeGuard[tree.Call]:
    return isinstance(node, tree.Call) and node.function.text == "read"


def table_request(call: tree.Call, folder: Path, extra: Collection[str] = ()) -> TableRequest:
    """`extra` names the arguments that this use of read() takes beyond the common ones."""
    if len(call.arguments) != 1 or not isinstance(call.arguments[0], tree.Text):
        hint = 'write read("file.csv"), and name any other argument'
        raise error(Code.BAD_CALL, "read() takes one quoted path", call.place, hint)
    options: dict[str, str | int | bool | None] = {}
    only: tuple[tuple[str | int, str], ...] = ()
    for key, value in keywords(call, [*EVERY_TABLE, *extra]).items():
        if key == "only":
            only = _conditions(value)
        elif key in _CHOICES:
            options[key] = one_of(value, _CHOICES[key], f"'{key}'")
        elif key in _SWITCHES:
            options[key] = switch(value)
        elif key == "weight" and is_name(value, "none"):
            options[key] = None
        else:
            options[key] = _name_or_position(value, key if key in _NOT_COLUMNS else "column")
    return TableRequest(folder / call.arguments[0].text, call.place, options, only)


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


def _conditions(node: tree.Node) -> tuple[tuple[str | int, str], ...]:
    hint = 'write only = { Country: "Singapore" }'
    if not isinstance(node, tree.Mapping):
        raise error(Code.BAD_CALL, "'only' takes columns with their values", node.place, hint)
    conditions = []
    for key, value in node.entries:
        if not isinstance(value, tree.Label | tree.Number):
            message = "expected a text or a number to look for in the column"
            raise error(Code.BAD_CALL, message, value.place, hint)
        conditions.append((_name_or_position(key, "column"), value.text))
    return tuple(conditions)


def parse_date(node: tree.Node) -> datetime.datetime:
    try:
        date = datetime.datetime.fromisoformat(node.text if isinstance(node, tree.Text) else "")
    except ValueError:
        hint = 'write a date in quotes, as "2020-03-01"'
        raise error(Code.MISPLACED, "this is not a number or a date", node.place, hint) from None
    return date.replace(tzinfo=None)
