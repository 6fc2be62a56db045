"""A value typed outside a model, such as 1/3, 20% or [1, 2], read by the language's own rules."""

import datetime
import math
from typing import Any

from sympy import Expr, pi

from epidsl.diagnostics import Code, ModelError, Source, error
from epidsl.ir.functions import evaluate
from epidsl.model import arithmetic
from epidsl.model.bare_dates import as_text, looks_like_date
from epidsl.model.reading import parse_date
from epidsl.readers.request import days_between
from epidsl.syntax import tree
from epidsl.syntax.parser import parse


def constant_value(text: str, what: str, start: datetime.datetime | None = None) -> Any:
    """A float, or nested lists of them. A date is the number of days since `start`."""
    hint = "give a number such as 0.3, 1/7 or 20%, or a list such as [1, 2]"
    try:
        (statement,) = parse(Source(what, f"let value = {text}")).all(tree.Let)
        if any(map(looks_like_date, tree.within(statement))):
            hint = "write a date as 2020-03-01" if start else "give a number of days, not a date"
        return _value(statement.value, start)
    except (ModelError, ValueError):
        raise error(Code.BAD_OPTION, f"{what} cannot be '{text:.60}'", hint=hint) from None


def _value(node: tree.Node, start: datetime.datetime | None) -> Any:
    if isinstance(node, tree.List):
        return [_value(item, start) for item in node.items]
    if start and isinstance(date := as_text(node), tree.Text):
        return days_between(start, parse_date(date))
    if not math.isfinite(value := float(evaluate(_number(node)))):
        raise ValueError
    return value


def _number(node: tree.Node) -> Expr:
    match node:
        case tree.Number():
            return arithmetic.literal(node)
        case tree.Operation() if not looks_like_date(node):
            return arithmetic.operate(node, [_number(operand) for operand in node.operands])
        case tree.Call() if node.function.text in arithmetic.FUNCTIONS:
            return arithmetic.apply(node, [_number(argument) for argument in node.arguments])
        case tree.Name(text="pi"):
            return pi
    raise ValueError
