"""Expressions as the text of an .epi file."""

from collections.abc import Mapping

import sympy
from sympy import Expr, Symbol

from epidsl.ir import functions as fn

# How tightly each kind of text binds, as in the grammar.
_LOGIC, _COMPARISON, _SUM, _PRODUCT, _POWER, _ATOM = range(6)


class Notation:
    """Terms and factors come in the order of `names`."""

    def __init__(self, names: Mapping[Symbol, str]) -> None:
        self._names = names
        self._ranks = {x: rank for rank, x in enumerate(names)}

    def __call__(self, expr: Expr) -> str:
        return self._written(expr)[0]

    def _within(self, expr: Expr, binding: int) -> str:
        text, own = self._written(expr)
        return text if own >= binding else f"({text})"

    def _rank(self, expr: Expr) -> tuple[int, str]:
        return max((self._ranks[x] for x in expr.free_symbols), default=-1), str(expr)

    def _written(self, expr: Expr) -> tuple[str, int]:
        if expr.is_Symbol:
            return self._names[expr], _ATOM
        if expr == sympy.pi:
            return "pi", _ATOM
        if expr.is_Float or expr.is_Integer:
            return repr(float(expr)).removesuffix(".0"), _SUM if expr < 0 else _ATOM
        if expr.is_Add:
            return self._sum(expr), _SUM
        if expr.is_Mul or expr.is_Rational or (expr.is_Pow and expr.exp.is_negative):
            return self._product(expr), _SUM if _is_negated(expr) else _PRODUCT
        if expr.is_Pow or isinstance(expr, fn.Power):
            return "^".join(self._within(x, _ATOM) for x in expr.args), _POWER
        if isinstance(expr, fn.Not):
            return f"not {self._within(expr.args[0], _SUM)}", _LOGIC
        if isinstance(expr, fn.Condition):
            own = _COMPARISON if isinstance(expr, fn.Comparison) else _LOGIC
            return f" {expr.spelling} ".join(self._within(x, own + 1) for x in expr.args), own
        return f"{type(expr).__name__.lower()}({', '.join(map(self, expr.args))})", _ATOM

    def _sum(self, expr: Expr) -> str:
        first, *others = sorted(expr.args, key=lambda x: (_is_negated(x), self._rank(x)))
        return self._within(first, _SUM) + "".join(
            f" - {self._within(-x, _PRODUCT)}" if _is_negated(x) else f" + {self._within(x, _SUM)}"
            for x in others
        )

    def _product(self, expr: Expr) -> str:
        number, rest = expr.as_coeff_Mul()
        factors = [
            *abs(number).as_numer_denom(),
            *sorted(sympy.Mul.make_args(rest), key=self._rank),
        ]
        factors[1] = sympy.Pow(factors[1], -1, evaluate=False)
        above, below = [], []
        for factor in factors:
            if factor.is_Pow and factor.exp.is_negative:
                below.append(self._within(factor.base**-factor.exp, _POWER))
            else:
                above.append(self._within(factor, _POWER))
        top = " * ".join(x for x in above if x != "1") or "1"
        return "-" * _is_negated(expr) + " / ".join([top, *(x for x in below if x != "1")])


def _is_negated(expr: Expr) -> bool:
    return bool(expr.as_coeff_Mul()[0].is_negative)
