"""Splitting a rate or a flow into the terms of its differential equation."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

import sympy
from sympy import Expr, S

from epidsl.ir.functions import evaluate
from epidsl.ir.symbols import PATCH, Reference
from epidsl.model.description import Parameter
from epidsl.model.references import Count, Entry, Labels, Member, uses_state

Polynomial = dict[Expr, Fraction]
"""The number before each product of parameters."""

_MOST_TERMS = 256  # a product that would give more is not multiplied out


@dataclass(frozen=True)
class Term:
    """A product in three parts. They are kept apart, since SymPy turns -(1 - p) into p - 1."""

    number: Expr
    factor: Expr  # of parameters
    counts: Expr  # all that depends on the state

    def __neg__(self) -> Term:
        return replace(self, number=-self.number)

    @property
    def is_negative(self) -> bool:
        return bool(self.number.is_negative)

    @property
    def amount(self) -> Expr:
        return sympy.Mul(self.number, self.factor, self.counts)

    @property
    def count(self) -> Count | None:
        """The one count to which it is in proportion, if that is all."""
        meaning = getattr(self.counts, "meaning", None)
        return meaning if isinstance(meaning, Count) else None

    def is_multiple_of(self, other: Term) -> bool:
        """Whether its parameters are those of another term, with or without some more."""
        return {*sympy.Mul.make_args(other.factor)} <= {*sympy.Mul.make_args(self.factor)}


def total(found: Iterable[Term]) -> Expr:
    return sympy.Add(*(term.amount for term in found))


def is_remainder(expr: Expr) -> bool:
    """Whether a sum is what is left of a whole, as 1 - p, N - I - R and 1 - S / K are."""
    if not expr.is_Add:
        return False
    added = [x for x in expr.args if x.as_coeff_Mul()[0] > 0]
    taken = [x.as_coeff_Mul()[1] for x in expr.args if x not in added]
    if not uses_state(expr):
        return bool(taken) and len(added) == 1 and added[0].is_Number
    counted = list(filter(uses_state, taken))
    # In I * (beta - gamma - beta * I) the constant gamma is a loss, and not a part of the whole.
    is_plain = len(counted) == len(taken) or all(x.is_Symbol for x in counted)
    return bool(added and counted) and is_plain and all(map(_is_whole, added))


def _is_whole(expr: Expr) -> bool:
    symbols = filter(uses_state, expr.atoms(Reference))
    return all(getattr(symbol.meaning, "is_population", False) for symbol in symbols)


def terms(expr: Expr, remainders: Container[Expr] = ()) -> list[Term]:
    """Multiplied out, except for remainders. The negative of one of `remainders` is one too."""

    def whole(part: Expr) -> list[Expr] | None:
        if is_remainder(part):
            return [part]
        return [S.NegativeOne, -part] if -part in remainders else None

    parts = sympy.Add.make_args(expr)
    return [_term(x) for part in parts for x in _products(part, whole) if part != 0]


def pieces(term: Term) -> list[Term]:
    """With its remainders of counts multiplied out too."""
    products = _products(term.counts, lambda part: None if uses_state(part) else [part])
    return [_term([term.number, *sympy.Mul.make_args(term.factor), *x]) for x in products]


def _products(expr: Expr, whole: Callable[[Expr], list[Expr] | None]) -> list[list[Expr]]:
    """The factors of each term."""
    if expr.is_Add:
        if factors := whole(expr):
            return [factors]
        return [product for part in expr.args for product in _products(part, whole)]
    if not expr.is_Mul:
        return [[expr]]
    # In (beta - u) * S * I the difference is one rate of contact, and u is no way out of I.
    is_contact = sum(uses_state(x) and not (x.is_Pow and x.exp.is_negative) for x in expr.args) > 1
    choices = [
        [whole(x) or [x]] if is_contact and _is_difference(x) else _products(x, whole)
        for x in expr.args
    ]
    if math.prod(map(len, choices)) > _MOST_TERMS:
        return [list(expr.args)]
    return [list(itertools.chain(*chosen)) for chosen in itertools.product(*choices)]


def _is_difference(expr: Expr) -> bool:
    """Of parameters."""
    signs = {part.as_coeff_Mul()[0].is_negative for part in sympy.Add.make_args(expr)}
    return len(signs) > 1 and not uses_state(expr)


def _term(factors: list[Expr]) -> Term:
    return Term(
        sympy.Mul(*(x for x in factors if x.is_Number)),
        sympy.Mul(*(x for x in factors if not (x.is_Number or uses_state(x)))),
        sympy.Mul(*filter(uses_state, factors)),
    )


def pinned(expr: Expr, labels: Labels) -> Expr:
    """For those who are in some groups, and with one spelling for each count and parameter."""
    known = {axis: label for axis, label in labels if axis != PATCH}

    def leaf(symbol: Reference) -> Expr:
        match meaning := symbol.meaning:
            case Member() if meaning.axis in known:
                return S(int(known[meaning.axis] == meaning.label))
            case Entry():
                fixed = (*meaning.fixed, *((x, known[a]) for x, a in meaning.along if a in known))
                along = tuple(pair for pair in meaning.along if pair[1] not in known)
                return Reference(meaning.parameter, Entry(meaning.parameter, along, _sorted(fixed)))
            case Count():
                named = (*meaning.labels, *((a, known[a]) for a in meaning.kept if a in known))
                kept = tuple(axis for axis in meaning.kept if axis not in known)
                name = symbol.name.partition("[")[0]
                return Reference(name, replace(meaning, labels=_sorted(named), kept=kept))
        return symbol

    return S(expr.xreplace({symbol: leaf(symbol) for symbol in expr.atoms(Reference)}))


def _sorted(labels: Labels) -> Labels:
    return tuple(sorted(labels))


def vanishes(expr: Expr, states: Iterable[int]) -> bool:
    """Whether it is 0 when no one is in some joint states."""
    empty = set(states)
    counts = (x for x in expr.atoms(Reference) if isinstance(x.meaning, Count))
    zeros = {x: S.Zero for x in counts if empty.issuperset(x.meaning.states)}
    return bool(expr.as_numer_denom()[0].xreplace(zeros) == 0)


class Coefficients:
    """Terms without their counts, as polynomials in which derived parameters are written out."""

    def __init__(self, parameters: Mapping[str, Parameter]) -> None:
        self._parameters, self._known = parameters, dict[Expr, Polynomial]()

    def __call__(self, term: Term) -> Polynomial:
        return _product(self._expanded(term.number), self._expanded(term.factor))

    def signed(self, term: Term) -> Term:
        """With each difference the way round that the declared values make positive.

        SymPy turns -(beta - u) into u - beta, and nothing else shows that it was a loss.
        """
        factors = sympy.Mul.make_args(term.factor)
        turned = [x for x in factors if _is_difference(x) and not is_remainder(x)]
        turned = [x for x in turned if self._declared(x) < 0]
        factor = sympy.Mul(*(-x if x in turned else x for x in factors))
        return Term(term.number * (-1) ** len(turned), factor, term.counts)

    def _declared(self, expr: Expr) -> float:
        """NaN if it takes a table, a list or the time."""

        def value(symbol: Expr) -> float:
            parameter = self._parameters.get(getattr(symbol.meaning, "parameter", ""))
            is_number = parameter and isinstance(parameter.value, Expr) and not parameter.is_derived
            return float(evaluate(parameter.value)) if parameter and is_number else math.nan

        return sum(float(n) * evaluate(x, value) for x, n in self._expanded(expr).items())

    def _expanded(self, expr: Expr) -> Polynomial:
        if expr not in self._known:
            found = self._expand(expr)
            self._known[expr] = found if len(found) <= _MOST_TERMS else {expr: Fraction(1)}
        return self._known[expr]

    def _expand(self, expr: Expr) -> Polynomial:
        if expr.is_Number:
            return {S.One: Fraction(str(expr) if expr.is_Rational else f"{float(expr):.15g}")}
        if expr.is_Add:
            return added(map(self._expanded, expr.args))
        if expr.is_Mul:
            return _product(*map(self._expanded, expr.as_two_terms()))
        if isinstance(entry := getattr(expr, "meaning", None), Entry):
            parameter = self._parameters.get(entry.parameter)
            if parameter and parameter.is_derived and isinstance(parameter.value, Expr):
                return self._expanded(pinned(parameter.value, entry.fixed))
        return {expr: Fraction(1)}


def _product(first: Polynomial, second: Polynomial) -> Polynomial:
    return added({a * b: m * n} for a, m in first.items() for b, n in second.items())


def added(polynomials: Iterable[Polynomial]) -> Polynomial:
    """Without the products that cancel, as far as rounding lets them."""
    parts: dict[Expr, list[Fraction]] = {}
    for polynomial in polynomials:
        for product, number in polynomial.items():
            parts.setdefault(product, []).append(number)
    sums = {product: sum(numbers, Fraction()) for product, numbers in parts.items()}
    return {x: n for x, n in sums.items() if abs(n) * 10**12 > max(map(abs, parts[x]))}


def joined(found: Iterable[Term], counts: Expr) -> Term:
    """Terms that have the same counts, as one whose sign is within its factor."""
    parts = added(map(Coefficients({}), found))
    return Term(S.One, sympy.Add(*(_number(n) * product for product, n in parts.items())), counts)


def with_shares(alike: list[Term], deaths: Container[Expr]) -> list[Term]:
    """Terms that have the same counts, with each multiple of another one joined to it.

    So beta * I - u * beta * I is one gain, and beta * I - gamma * I a gain and a loss. A gain
    that is a multiple of one of the `deaths`, as p * mu * I is, stays a birth.
    """

    def is_share(part: Term, whole: Term) -> bool:
        if part.factor == whole.factor or whole.factor == 1:
            return part.number == -whole.number and not (
                whole.count and part.factor != whole.factor
            )
        is_birth = whole.count and whole.is_negative and whole.factor in deaths
        return part.is_multiple_of(whole) and not is_birth

    families: dict[Term, list[Term]] = {}
    for term in sorted(alike, key=lambda x: (_factor_count(x), x.is_negative)):
        families.setdefault(next((x for x in families if is_share(term, x)), term), []).append(term)
    found = []
    for whole, family in families.items():
        if all(term.is_negative == whole.is_negative for term in family):
            found += family
        elif whole.is_negative:
            found.append(-joined((-term for term in family), whole.counts))
        else:
            found.append(joined(family, whole.counts))
    return found


def _factor_count(term: Term) -> int:
    return len(sympy.Mul.make_args(term.factor)) - (term.factor == 1)


def with_remainders(found: list[Term], wanted: Container[Expr] | None = None) -> list[Term]:
    """With beta * I - beta * I^2 as beta * I * (1 - I), if those counts are among the `wanted`."""

    def lessens(part: Term, whole: Term) -> bool:
        is_alike = part.is_multiple_of(whole) or whole.is_multiple_of(part)
        if 1 in (part.factor, whole.factor):
            is_alike = whole.factor == 1 and part.number == -whole.number
        more = part.counts / whole.counts
        return is_alike and uses_state(more) and not uses_state(more.as_numer_denom()[1])

    gains = [term for term in found if not term.is_negative and term.counts != 1]
    parts: dict[Term, list[Term]] = {}
    for term in (term for term in found if term.is_negative):
        if len(wholes := [gain for gain in gains if lessens(term, gain)]) == 1:
            parts.setdefault(wholes[0], []).append(term)
    found = list(found)
    for whole, taken in parts.items():
        counts = whole.counts * (1 + sympy.Add(*(term.amount / whole.amount for term in taken)))
        if wanted is None or counts in wanted:
            found[found.index(whole)] = replace(whole, counts=counts)
            for term in taken:
                found.remove(term)
    return found


def _number(value: Fraction) -> Expr:
    is_short = max(abs(value.numerator), value.denominator) <= 10**9
    return sympy.Rational(value) if is_short else sympy.Float(float(value))
