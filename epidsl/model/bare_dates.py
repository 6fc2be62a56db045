"""Dates without quotes, which the grammar takes for arithmetic."""

import datetime
import re
from contextlib import suppress

from epidsl.diagnostics import Code, error
from epidsl.model.names import spell
from epidsl.syntax import tree

_YEAR, _MONTH, _DAY = r"(?:1[5-9]|2[01])\d\d", r"(?:0?[1-9]|1[0-2])", r"(?:0?[1-9]|[12]\d|3[01])"
_ISO = re.compile(f"({_YEAR})-({_MONTH})-({_DAY})")
_ANY_ORDER = re.compile(
    rf"(?<![\w.])(?:{_YEAR}([-/]){_MONTH}\1{_DAY}|{_DAY}([-/]){_DAY}\2{_YEAR})$"
)


def looks_like_date(node: tree.Node) -> bool:
    """Whether a difference or a quotient ends in one: 2026-02-16, or t - 16/02/2026."""
    if not (isinstance(node, tree.Operation) and node.operator in ("-", "/")):
        return False
    return isinstance(node.operands[-1], tree.Number) and bool(_ANY_ORDER.search(spell(node)))


def as_text(node: tree.Node) -> tree.Node:
    """Such a date in quotes, if it stands alone and its order is plain. Other nodes stay."""
    if not looks_like_date(node):
        return node
    with suppress(ValueError):
        if parts := _ISO.fullmatch(spell(node)):
            year, month, day = map(int, parts.groups())
            return tree.Text(node.place, datetime.date(year, month, day).isoformat())
    message = "this looks like a date, and would be read as arithmetic"
    hint = 'write a date in quotes, as "2020-03-01"; for arithmetic, put spaces around the signs'
    raise error(Code.MISPLACED, message, node.place, hint)
