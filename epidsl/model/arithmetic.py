"""Numbers, operators and mathematical functions, with constant folding."""

import functools
import math
import operator
from collections.abc import Callable, Sequence

import sympy
from sympy import Expr

from epidsl.diagnostics import Code, error
from epidsl.ir import functions as fn
from epidsl.syntax import tree

_HIGH_POWER = 8
_EXACT_BITS = 128


def _power(base: Expr, exponent: Expr) -> Expr:
    is_high = exponent.is_number and abs(exponent) > _HIGH_POWER
    # SymPy would keep sqrt(2) exact, and rewrite sqrt(x^2) in functions of its own.
    is_nested = any(x.is_Pow and x.exp != -1 for x in sympy.Mul.make_args(base))
    if is_high or (not exponent.is_Integer and (is_nested or base.is_number & exponent.is_number)):
        return fn.Power(base, exponent)
    return base**exponent


def _divide(above: Expr, below: Expr) -> Expr:
    """A divisor that floats hold exactly stays one, where SymPy would take its reciprocal."""
    is_exact = below.is_Float and not above.is_number and float(below) * 16 % 1 == 0
    return above / (sympy.Rational(below) if is_exact else below)


_COMPARISONS = (fn.Less, fn.AtMost, fn.Greater, fn.AtLeast, fn.Equal, fn.Unequal)
_BINARY: dict[str, Callable[[Expr, Expr], Expr]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": _divide,
    "^": _power,
    "**": _power,
    **{kind.spelling: kind for kind in (*_COMPARISONS, fn.And, fn.Or)},
}
_UNARY: dict[str, Callable[[Expr], Expr]] = {"+": operator.pos, "-": operator.neg, "not": fn.Not}


def _folded(function: Callable[[Expr, Expr], Expr]) -> Callable[..., Expr]:
    return lambda *args: functools.reduce(function, args)


# Each function, with the number of its arguments; None for two or more.
FUNCTIONS: dict[str, tuple[Callable[..., Expr], int | None]] = {
    "exp": (fn.Exp, 1),
    "log": (fn.Log, 1),
    "sqrt": (lambda x: _power(x, sympy.S.Half), 1),
    "sin": (fn.Sin, 1),
    "cos": (fn.Cos, 1),
    "tanh": (fn.Tanh, 1),
    "abs": (fn.Abs, 1),
    "floor": (fn.Floor, 1),
    "mod": (fn.Mod, 2),
    "min": (_folded(fn.Min), None),
    "max": (_folded(fn.Max), None),
    "hypot": (_folded(fn.Hypot), None),
    "if": (fn.If, 3),
}


def literal(node: tree.Number) -> Expr:
    text = node.text.replace("_", "").rstrip("%")
    if node.is_percentage:
        # Shifting the exponent rounds once, where dividing by 100 would round twice.
        digits, _, exponent = text.lower().partition("e")
        text = f"{digits}e{int(exponent[:9] or 0) - 2}"
    return _finite(fn.number(float(text)), node)


def operate(node: tree.Operation, operands: Sequence[Expr]) -> Expr:
    if len(operands) == 1:
        return _UNARY[node.operator](operands[0])
    if node.operator == "/" and operands[1].is_zero:
        raise error(Code.BAD_NUMBER, "this divides by zero", node.place, "change the divisor")
    return _finite(_BINARY[node.operator](operands[0], operands[1]), node)


def check_arguments(call: tree.Call, count: int | None, keywords: bool = False) -> None:
    given = len(call.arguments)
    if (call.keywords and not keywords) or (given != count if count else given < 2):
        wanted = {None: "two or more arguments", 1: "one argument"}.get(count, f"{count} arguments")
        hint = "give them by position" if call.keywords else f"it has {given} here"
        raise error(Code.BAD_CALL, f"{call.function.text}() takes {wanted}", call.place, hint)


def apply(call: tree.Call, arguments: Sequence[Expr]) -> Expr:
    function, count = FUNCTIONS[call.function.text]
    check_arguments(call, count)
    return _finite(function(*arguments), call)


def _finite(expr: Expr, node: tree.Node) -> Expr:
    """Refuse what floats cannot hold, and keep exact fractions from growing without bound."""
    factor, rest = expr.as_coeff_Mul()
    if expr.has(sympy.nan, sympy.zoo, sympy.I) or not math.isfinite(fn.evaluate(factor)):
        raise error(Code.BAD_NUMBER, "this has no finite value", node.place)
    if factor.is_Rational and max(abs(factor.p), factor.q).bit_length() > _EXACT_BITS:
        return fn.number(float(factor)) * rest
    return expr
