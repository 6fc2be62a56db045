"""The language's functions, as SymPy functions that are never simplified automatically.

SymPy's own would turn exp(t - 1000.0) into 5e-435 * exp(t), which floats cannot compute, and keep
truth values apart from numbers. These stay as written; `standard` gives the usual forms.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
import sympy
from sympy import Expr, S


def number(value: float) -> Expr:
    if not math.isfinite(value):
        return S.NaN
    whole = value == int(value) and abs(value) <= 2**53
    return sympy.Integer(int(value)) if whole else sympy.Float(value)


class Builtin(sympy.Function):
    is_real = True
    compute: ClassVar[Callable[..., Any]]
    usual: ClassVar[Callable[..., Any]]

    @classmethod
    def eval(cls, *args: Expr) -> Expr | None:
        if any(argument.free_symbols for argument in args):
            return None
        with np.errstate(all="ignore"):
            return number(float(cls.compute(*map(evaluate, args))))

    def _eval_evalf(self, precision: int) -> None:
        return None

    def _eval_derivative(self, symbol: sympy.Symbol) -> Expr:
        changes = [argument.diff(symbol) for argument in self.args]
        return sympy.Add(*(self.slope(i) * dx for i, dx in enumerate(changes) if dx != 0))

    def slope(self, position: int) -> Expr:
        """The derivative by one argument, away from any jump."""
        return S.Zero


class Exp(Builtin):
    compute, usual = np.exp, sympy.exp

    def slope(self, position: int) -> Expr:
        return self


class Expm1(Builtin):
    compute, usual = np.expm1, staticmethod(lambda x: sympy.exp(x) - 1)

    def slope(self, position: int) -> Expr:
        return Exp(self.args[0])


class Log(Builtin):
    compute, usual = np.log, sympy.log

    def slope(self, position: int) -> Expr:
        return 1 / self.args[0]


class Sin(Builtin):
    compute, usual = np.sin, sympy.sin

    def slope(self, position: int) -> Expr:
        return Cos(self.args[0])


class Cos(Builtin):
    compute, usual = np.cos, sympy.cos

    def slope(self, position: int) -> Expr:
        return -Sin(self.args[0])


class Tanh(Builtin):
    compute, usual = np.tanh, sympy.tanh

    def slope(self, position: int) -> Expr:
        return 1 - self**2


class Abs(Builtin):
    compute, usual = np.abs, sympy.Abs

    def slope(self, position: int) -> Expr:
        return If(Less(self.args[0], 0), -1, 1)


class Floor(Builtin):
    compute, usual = np.floor, sympy.floor


class Mod(Builtin):
    compute, usual = np.mod, sympy.Mod

    def slope(self, position: int) -> Expr:
        return -Floor(self.args[0] / self.args[1]) if position else S.One


class Min(Builtin):
    compute, usual = np.minimum, sympy.Min

    def slope(self, position: int) -> Expr:
        return (Greater if position else AtMost)(*self.args)


class Max(Builtin):
    compute, usual = np.maximum, sympy.Max

    def slope(self, position: int) -> Expr:
        return (Less if position else AtLeast)(*self.args)


class Hypot(Builtin):
    compute, usual = np.hypot, staticmethod(lambda x, y: sympy.sqrt(x**2 + y**2))

    def slope(self, position: int) -> Expr:
        return self.args[position] / self


class Power(Builtin):
    """A high power, kept whole: (C / K)^200 split as C^200 / K^200 would overflow."""

    compute, usual = np.power, sympy.Pow

    def slope(self, position: int) -> Expr:
        base, exponent = self.args
        return self * Log(base) if position else exponent * Power(base, exponent - 1)


def _truth(value: Expr) -> Any:
    if isinstance(value, sympy.Piecewise) and [pair.expr for pair in value.args] == [1, 0]:
        return value.args[0].cond
    return sympy.Ne(value, 0)


class If(Builtin):
    compute = staticmethod(lambda condition, a, b: np.where(condition != 0, a, b))
    usual = staticmethod(lambda condition, a, b: sympy.Piecewise((a, _truth(condition)), (b, True)))

    @classmethod
    def eval(cls, *args: Expr) -> Expr | None:
        condition, a, b = args
        if a == b or condition.is_Number:
            return b if condition.is_zero else a
        return None

    def _eval_derivative(self, symbol: sympy.Symbol) -> Expr:
        condition, a, b = self.args
        return If(condition, a.diff(symbol), b.diff(symbol))


class Condition(Builtin):
    """1 where it holds, and 0 elsewhere."""

    spelling: ClassVar[str]
    relation: ClassVar[Callable[..., Any]]

    @classmethod
    def usual(cls, *args: Expr) -> Expr:
        operands = args if issubclass(cls, Comparison) else map(_truth, args)
        return sympy.Piecewise((1, cls.relation(*operands)), (0, True))


class Comparison(Condition): ...


class Less(Comparison):
    spelling, compute, relation = "<", np.less, sympy.Lt


class AtMost(Comparison):
    spelling, compute, relation = "<=", np.less_equal, sympy.Le


class Greater(Comparison):
    spelling, compute, relation = ">", np.greater, sympy.Gt


class AtLeast(Comparison):
    spelling, compute, relation = ">=", np.greater_equal, sympy.Ge


class Equal(Comparison):
    spelling, compute, relation = "==", np.equal, sympy.Eq


class Unequal(Comparison):
    spelling, compute, relation = "!=", np.not_equal, sympy.Ne


class And(Condition):
    spelling, compute, relation = "and", np.logical_and, sympy.And


class Or(Condition):
    spelling, compute, relation = "or", np.logical_or, sympy.Or


class Not(Condition):
    spelling, compute, relation = "not", np.logical_not, sympy.Not


class There(sympy.Function):
    """The value at the far end of a link."""

    is_real = True


class ShareOfPatches(sympy.Function):
    """The share of all patches in which a condition holds."""

    is_real = True


class Reduction(sympy.Function):
    """One number from a series over the output times."""

    is_real = True
    spelling: ClassVar[str]

    def _eval_evalf(self, precision: int) -> None:
        return None


class Initial(Reduction):
    spelling = "initial"


class Final(Reduction):
    spelling = "final"


class Average(Reduction):
    """The second argument, if any, is how long before the end the average starts."""

    spelling = "average"


class Peak(Reduction):
    spelling = "peak"


class PeakTime(Reduction):
    spelling = "peak_time"


class Accumulated(Reduction):
    spelling = "sum"


class First(Reduction):
    spelling = "first"


def over_one_denominator(expr: Expr) -> tuple[Expr, int]:
    """Undoes SymPy's t/7 - 3/7 for (t - 3) / 7, which rounding keeps from being whole."""
    numbers = [term.as_coeff_Mul()[0] for term in expr.args]
    below = [number.q for number in numbers if number.is_Rational and number.q > 1]
    if len(below) < 2 or max(below) > 2**31 or any(max(below) % q for q in below):
        return expr, 1
    return sympy.Add(*(max(below) * term for term in expr.args)), max(below)


def evaluate(expr: Expr, value_of: Callable[[sympy.Symbol], Any] | None = None) -> Any:
    """The value in floating point. `value_of` gives each symbol's number or array."""
    if expr.is_Symbol and value_of:
        return value_of(expr)
    if expr.is_Atom:
        return np.float64(expr if expr.is_extended_real else math.nan)
    with np.errstate(all="ignore"):
        if expr.is_Mul:
            return _quotient(expr, value_of)
        if expr.is_Add:
            above, below = over_one_denominator(expr)
            terms = (evaluate(term, value_of) for term in sympy.Add.make_args(above))
            total = functools.reduce(np.add, terms)
            return total if below == 1 else total / below
        args = [evaluate(argument, value_of) for argument in expr.args]
        return np.power(*args) if expr.is_Pow else np.multiply(type(expr).compute(*args), 1.0)


def _quotient(product: Expr, value_of: Callable[[sympy.Symbol], Any] | None) -> Any:
    """It divides, as generated code does: 49 times the reciprocal of 49 is below 1."""
    above, below = [], []
    for factor in product.args:
        if factor.is_Pow and factor.exp is S.NegativeOne:
            below.append(evaluate(factor.base, value_of))
        elif factor.is_Rational and max(abs(factor.p), factor.q) < 2**53:
            above += [np.float64(factor.p)] * (factor.p != 1)
            below += [np.float64(factor.q)] * (factor.q != 1)
        else:
            above.append(evaluate(factor, value_of))
    top = functools.reduce(np.multiply, above or [np.float64(1)])
    return functools.reduce(np.divide, below, top)


def standard(expr: Expr) -> Expr:
    """The same expression in SymPy's own functions, for algebra and for display."""
    return expr.replace(lambda part: isinstance(part, Builtin), lambda f: type(f).usual(*f.args))
