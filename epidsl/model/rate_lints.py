"""Warnings about a per-capita rate that is written as a total, as in 'at gamma * I'."""

from collections.abc import Callable, Iterator

from sympy import Expr, Mul

from epidsl.diagnostics import Code, Report
from epidsl.ir.symbols import Reference
from epidsl.model.description import Description, Transition
from epidsl.model.names import spell
from epidsl.model.references import Count, can_both_hold, uses_state
from epidsl.syntax import tree

_MESSAGES = {
    "source": "'at' is a rate for each person, so this multiplies by {} twice",
    "contacts": "'by' already counts the infectious contacts, so this multiplies by {} twice",
    "divisor": "contacts are already divided by N, so this divides by {} twice",
}

Repeats = dict[str, list[Reference]]
"""The counts in a rate that its transition brings by itself, under the keys of the messages."""


def warn_of_totals(file: tree.File, model: Description, report: Report) -> None:
    for statement in file.all(tree.Transition):
        for row in (x for x in model.transitions if x.place is statement.place and not x.flow):
            if repeats := _repeats(row, model):
                part, symbols = next(iter(repeats.items()))
                names = " + ".join(dict.fromkeys(symbol.name for symbol in symbols))
                otherwise = f"take {names} out" + ", or write a 'flow'" * (not row.contact)
                hint = _corrected(statement, repeats) or otherwise
                message = _MESSAGES[part].format(names)
                report.add(Code.TOTAL_AS_RATE, message, statement.rate.place, hint)
                break


def _repeats(row: Transition, model: Description) -> Repeats:
    found = {"source": _factors(row.rate, lambda count: _is_source(count, row, model))}
    if row.contact:
        infectious = {i for i, value in enumerate(row.contact.infectiousness) if value != 0}
        found["contacts"] = _factors(row.rate, lambda count: {*count.states} <= infectious)
        layers = [model.layers[name] for name in row.contact.layers]
        is_divided = all(x.per is not None and not uses_state(x.weight) for x in layers)
        has_share = _factors(row.rate, lambda _: True) and not any(found.values())  # as V / N
        if is_divided and not has_share:
            divisors = Mul(*(1 / factor for factor in Mul.make_args(row.rate) if factor.is_Pow))
            found["divisor"] = _factors(divisors, lambda count: count.is_population)
    return {part: symbols for part, symbols in found.items() if symbols}


def _is_source(count: Count, row: Transition, model: Description) -> bool:
    if row.source not in count.states or not can_both_hold(count.labels, row.only):
        return False
    if isinstance(row.changes, str):
        return row.changes in dict(count.labels)
    names = {model.people.states[state].compartments[row.changes] for state in count.states}
    return len(names) == 1


def _factors(expr: Expr, is_wanted: Callable[[Count], bool]) -> list[Reference]:
    """The wanted counts that are factors of a product, or of every term of a sum."""
    if isinstance(expr, Reference):
        return [expr] if isinstance(expr.meaning, Count) and is_wanted(expr.meaning) else []
    parts = [_factors(x, is_wanted) for x in expr.args] if expr.is_Add or expr.is_Mul else []
    return [symbol for part in parts for symbol in part] if expr.is_Mul or all(parts) else []


def _corrected(statement: tree.Transition, repeats: Repeats) -> str:
    """The transition as it should be, where its text can be rewritten."""
    whole, rate = statement.place, statement.rate.place
    if any(node.place.line != whole.line for node in tree.within(statement)):
        return ""
    line = whole.source.lines[whole.line - 1][: whole.column - 1 + whole.length]
    before = line[whole.column - 1 : rate.column - 1].rstrip("( ").removesuffix("at")
    after = line[rate.column - 1 + rate.length :].lstrip(")")
    forms = [f"'{before}at {x}{after}'"] if (x := _struck_out(statement.rate, repeats)) else []
    if not (statement.contact or statement.stages or statement.via or statement.sources[1:]):
        forms.append(f"'{before}flow {spell(statement.rate)}'")
    return "write " + ", or ".join(forms) if forms else ""


def _struck_out(rate: tree.Node, repeats: Repeats) -> str | None:
    """The rate without the repeated counts, if each stands in it as a factor by itself."""
    factors = list(_product(rate))
    for part, symbols in repeats.items():
        names, sign = {symbol.name for symbol in symbols}, "/" if part == "divisor" else "*"
        struck = [x for x in factors if x[0] == sign and _names_in(x[1]) == names]
        if not struck:
            return None
        factors.remove(struck[0])
    text = " ".join(f"{sign} {_bracketed(node)}" for sign, node in factors)
    return text.removeprefix("* ") if text.startswith("*") else f"1 {text}".strip()


def _names_in(node: tree.Node) -> set[str]:
    """The terms of a sum, as written."""
    if isinstance(node, tree.Operation) and node.operator == "+":
        return {name for operand in node.operands for name in _names_in(operand)}
    return {spell(node)}


def _product(node: tree.Node) -> Iterator[tuple[str, tree.Node]]:
    if isinstance(node, tree.Operation) and node.operator in ("*", "/"):
        yield from _product(node.operands[0])
        yield node.operator, node.operands[1]
    else:
        yield "*", node


def _bracketed(node: tree.Node) -> str:
    is_loose = isinstance(node, tree.Operation) and node.operator not in ("^", "**")
    return f"({spell(node)})" if is_loose else spell(node)
