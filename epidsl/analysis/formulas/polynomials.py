"""Factoring rational functions at a predictable cost.

SymPy's `factor` makes random choices, and among many symbols its time has no useful bound. Rates
mostly enter to the first power, and then trial division finds every factor.
"""

from __future__ import annotations

import functools
import math
from collections import Counter
from collections.abc import Iterator
from fractions import Fraction

import sympy
from sympy import QQ, Expr, S
from sympy.polys.rings import PolyElement, PolyRing

from epidsl.analysis.formulas.budget import NODE, WORK, Budget, NoFormula, charged, spend

_MOST_TERMS = 1000
_MOST_POWER = 32
_SMALL = 6, 8, 60  # the symbols, degree and terms of what may be left to SymPy

Factors = dict[PolyElement, int]
Product = tuple[Fraction, Factors]


def factored(expr: Expr) -> Expr:
    """Over one denominator, with each side in factors. Raises NoFormula if it is too large."""
    found, work = _factored(charged(S(expr), 1))
    spend(work)
    if found is None:
        raise NoFormula
    return found


@functools.lru_cache(maxsize=2048)
def _factored(expr: Expr) -> tuple[Expr | None, int]:
    """Remembered, since the same sums of rates come up in route after route."""
    if expr.is_Atom:
        return expr, 0
    allowance = Budget(WORK // 4)
    try:
        if expr.is_Pow and not expr.exp.is_Integer:  # a root
            base, work = _factored(expr.base)
            return None if base is None else base**expr.exp, work
        found = _Ring(expr, allowance).factored(expr)
    except (NoFormula, ZeroDivisionError):
        found = None
    return found, WORK // 4 - max(allowance.left, 0)


def _is_compound(expr: Expr) -> bool:
    is_power = expr.is_Pow and expr.exp.is_Integer and abs(expr.exp) <= _MOST_POWER
    return bool(expr.is_Add or expr.is_Mul or is_power)


def _leaves(expr: Expr) -> Iterator[Expr]:
    """Symbols, and what is treated as one: functions and roots."""
    if _is_compound(expr):
        for argument in expr.args:
            yield from _leaves(argument)
    elif not (expr.is_Rational or expr.is_Float):
        yield expr


class _Ring:
    def __init__(self, expr: Expr, allowance: Budget) -> None:
        self._spend, self._known = allowance.spend, dict[Expr, Product]()
        self._leaves = sorted(set(_leaves(expr)), key=sympy.default_sort_key)
        self._ring = PolyRing([f"x{i}" for i in range(len(self._leaves) or 1)], QQ)
        self._symbols = dict(zip(self._leaves, self._ring.gens, strict=False))
        self._weight = 4 + len(self._leaves) // 4  # a monomial has a power of each

    def factored(self, expr: Expr) -> Expr:
        number, factors = self._product(expr)
        self._spend(30 * NODE * sum(map(len, factors)))
        powers = [base.as_expr(*self._leaves) ** power for base, power in factors.items()]
        coefficient, rest = sympy.Rational(number), sympy.Mul(*powers)
        if rest.is_Add and abs(number) != 1:  # which SymPy would multiply out
            return sympy.Mul(coefficient, rest, evaluate=False)
        return coefficient * rest

    def _product(self, expr: Expr) -> Product:
        if expr not in self._known:
            self._spend(3 * NODE)
            self._known[expr] = self._convert(expr)
        return self._known[expr]

    def _convert(self, expr: Expr) -> Product:
        if expr.is_Rational or expr.is_Float:
            return Fraction(str(expr)), {}
        if not _is_compound(expr):
            return Fraction(1), {self._symbols[expr]: 1}
        if expr.is_Pow:
            number, factors = self._product(expr.base)
            return number ** int(expr.exp), {x: n * int(expr.exp) for x, n in factors.items()}
        parts = [self._product(argument) for argument in expr.args]
        return _multiplied(parts) if expr.is_Mul else self._sum([x for x in parts if x[0]])

    def _sum(self, parts: list[Product]) -> Product:
        bases = dict.fromkeys(base for _, factors in parts for base in factors)
        shared = {base: min(factors.get(base, 0) for _, factors in parts) for base in bases}
        total = self._ring.zero
        for number, factors in parts:
            term = self._ring(QQ(number.numerator, number.denominator))
            for base in sorted(bases, key=len):
                for _ in range(factors.get(base, 0) - shared[base]):
                    self._spend(self._weight * len(term) * len(base))
                    term *= base
            self._spend(len(bases) + len(total))
            if len(total := total + term) > _MOST_TERMS:
                raise NoFormula
        if not total:
            return Fraction(0), {}
        total, cancelled = self._divided(total, [base for base in bases if shared[base] < 0])
        return _multiplied([(Fraction(1), shared), (Fraction(1), cancelled), self._split(total)])

    def _divided(self, whole: PolyElement, bases: list[PolyElement]) -> tuple[PolyElement, Factors]:
        """What is left after dividing by each as often as it goes."""
        taken: Factors = Counter()
        for base in bases:
            while (quotient := self._quotient(whole, base)) is not None:
                whole, taken[base] = quotient, taken[base] + 1
        return whole, taken

    def _quotient(self, whole: PolyElement, base: PolyElement) -> PolyElement | None:
        """Unlike a division with a remainder, it stops at the first term that does not go."""
        quotient, leading = self._ring.zero, base.leading_expv()
        self._spend(self._weight * len(whole))
        if any(a < b for a, b in zip(whole.degrees(), base.degrees(), strict=True)):
            return None
        while whole:
            self._spend(self._weight * len(base) + len(whole))
            first = whole.leading_expv()
            if (powers := self._ring.monomial_div(first, leading)) is None:
                return None
            quotient[powers] = number = whole[first] / base[leading]
            whole -= base.mul_term((powers, number))
        return quotient

    def _split(self, whole: PolyElement) -> Product:
        """Into factors with whole coefficients, of which the first is positive."""
        self._spend(self._weight * len(whole))
        content = whole.content() * (1 if whole.LC > 0 else -1)
        number, powers = Fraction(content.numerator, content.denominator), whole.tail_degrees()
        whole = whole.quo_term((powers, content))
        found = [(number, {x: n for x, n in zip(self._ring.gens, powers, strict=True) if n})]
        used = sorted((degree, i) for i, degree in enumerate(whole.degrees()) if degree)
        for degree, i in used:
            # A factor without this symbol divides the coefficient of each of its powers.
            self._spend(self._weight * len(whole) * (degree + 1))
            least = min(filter(None, (whole.coeff_wrt(i, n) for n in range(degree + 1))), key=len)
            bases = (
                [base for base in self._split(least)[1] if len(base) > 1] if len(least) > 1 else []
            )
            rest, taken = self._divided(whole, bases)
            if degree == 1:
                return _multiplied([*found, (Fraction(1), taken), (Fraction(1), {rest: 1})])
            if taken:
                return _multiplied([*found, (Fraction(1), taken), self._split(rest)])
        return _multiplied([*found, self._by_sympy(whole)]) if used else found[0]

    def _by_sympy(self, whole: PolyElement) -> Product:
        """Each factor of what is left has all its symbols, which is rare unless they are few."""
        unused = [i for i, degree in enumerate(whole.degrees()) if not degree]
        sizes = self._ring.ngens - len(unused), max(map(sum, whole)), len(whole)
        if any(size > most for size, most in zip(sizes, _SMALL, strict=True)):
            return Fraction(1), {whole: 1}
        self._spend(5 * NODE * math.prod(sizes))
        _, factors = whole.set_ring(self._ring.drop(*unused)).factor_list()
        return Fraction(1), {base.set_ring(self._ring): power for base, power in factors}


def _multiplied(parts: list[Product]) -> Product:
    powers: Counter[PolyElement] = Counter()
    for _, factors in parts:
        powers.update(factors)
    number = math.prod((number for number, _ in parts), start=Fraction(1))
    return number, {base: power for base, power in powers.items() if power and number}
