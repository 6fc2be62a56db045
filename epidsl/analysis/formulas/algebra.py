"""Algebra that keeps formulas short: routes through a matrix, eigenvalues and elimination."""

from __future__ import annotations

import functools
import math
import random
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import sympy
from sympy import Expr, Matrix, S, Symbol

from epidsl.analysis.formulas.budget import NODE, NoFormula, charged, spend
from epidsl.analysis.formulas.polynomials import factored
from epidsl.analysis.formulas.symbols import agrees, substitute
from epidsl.ir.functions import Exp, Log, Max, evaluate
from epidsl.linalg.graphs import reachable

Valuer = Callable[[Expr], float]
_MOST_ROUTES = 24


def anywhere(expr: Expr) -> float:
    """The value at a point with no special property, each symbol small and above 0."""
    return float(evaluate(expr, lambda x: np.float64(random.Random(x.name).uniform(0.1, 0.3))))


def _factored(expr: Expr) -> Expr:
    """As it is, if it is too large to be put in factors."""
    try:
        return factored(expr)
    except NoFormula:
        return charged(expr)  # this raises again if the whole attempt has run out


def tidy(expr: Expr, value: Valuer = anywhere) -> Expr:
    """In factors, each the way round that makes it positive: 1 - p, and not -(p - 1)."""
    factors, expr = [], charged(expr, 10 * NODE)
    for factor in sympy.Mul.make_args(sympy.Mul(*map(_factored, sympy.Mul.make_args(expr)))):
        base, power = factor.as_base_exp()
        if base.is_Add and power.is_Integer and (value(base) or anywhere(base)) < 0:
            factors.append(S.NegativeOne**power)
            base = -base
        factors.append(_as_difference(base) ** power)
    # All at once, since a number times one sum would be multiplied out.
    tidied = sympy.Mul(*factors)
    is_bloated = sympy.count_ops(tidied) > 2 * sympy.count_ops(expr) + 4
    return expr if is_bloated else tidied


def _as_difference(expr: Expr) -> Expr:
    """A long sum as one product less another, as in beta*sigma - (gamma + mu)*(sigma + mu)."""
    if not expr.is_Add or len(expr.args) < 4:
        return expr
    taken = sympy.Add(*(term for term in expr.args if term.as_coeff_Mul()[0] < 0))
    sides = [min(x, _factored(x), key=sympy.count_ops) for x in (expr - taken, -taken)]
    return sides[0] - sides[1]


def shared_factor(exprs: Iterable[Expr]) -> Expr:
    """The factors, as written, that every term of every one of them has."""
    terms = [term for expr in exprs if expr != 0 for term in sympy.Add.make_args(expr)]
    return sympy.Mul(*set.intersection(*(set(sympy.Mul.make_args(x)) for x in terms or [S.One])))


def without(expr: Expr, factor: Expr) -> Expr:
    return sympy.Add(*(term / factor for term in sympy.Add.make_args(expr)))


def routes(transfers: Matrix, start: int) -> list[list[Expr]]:
    """Column `start` of V^-1, each entry as one term for each route that leads there."""
    size = transfers.rows
    edges = [(j, i) for (i, j) in transfers.todok() if i != j]
    reached = reachable([start], edges)
    found: list[list[Expr]] = [[] for _ in range(size)]
    inside = [(j, i) for j, i in edges if j in reached]
    blocks = sympy.utilities.iterables.strongly_connected_components((reached, inside))
    for block in reversed(blocks):
        inverse = _inverse(transfers.extract(block, block))
        for column, entry in enumerate(block):
            sources = [j for j, i in inside if i == entry and j not in block]
            arrivals = [-transfers[entry, j] * term for j in sources for term in found[j]]
            arrivals += [S.One] * (entry == start)
            if len(arrivals) > _MOST_ROUTES:
                arrivals = [sympy.Add(*arrivals)]
            for row, state in enumerate(block):
                found[state] += [charged(inverse[row, column] * term) for term in arrivals]
    return found


def _inverse(matrix: Matrix) -> Matrix:
    """By cofactors, which keep the zeros of a sparse matrix from costing anything."""
    if matrix.rows == 1:
        return Matrix([[1 / matrix[0]]])
    entries, every = matrix.todok(), tuple(range(matrix.rows))

    @functools.cache
    def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> Expr:
        spend(10 * NODE * len(rows))
        terms = (
            (-1) ** k * entries[rows[0], j] * minor(rows[1:], columns[:k] + columns[k + 1 :])
            for k, j in enumerate(columns)
            if (rows[0], j) in entries
        )
        return charged(sympy.Add(*terms), 1) if rows else S.One

    def cofactor(i: int, j: int) -> Expr:
        rows, columns = (tuple(k for k in every if k != gone) for gone in (j, i))
        return (-1) ** (i + j) * factored(minor(rows, columns))

    determinant = factored(minor(every, every))
    return Matrix([[cofactor(i, j) / determinant for j in every] for i in every])


def split_rows(matrix: Matrix) -> tuple[Matrix, Matrix]:
    """U and W such that the matrix is U W, and no row of W is a multiple of another."""
    numbers = np.zeros(matrix.shape)
    for position, entry in matrix.todok().items():
        numbers[position] = anywhere(charged(entry))
    leaders: list[int] = []
    shares: dict[tuple[int, int], Expr] = {}
    for i in map(int, np.flatnonzero(numbers.any(axis=1))):
        j = int(np.flatnonzero(numbers[i])[0])
        for position, leader in enumerate(leaders):
            scaled = numbers[i] * numbers[leader, j] / numbers[i, j]
            if np.allclose(scaled, numbers[leader], rtol=1e-10, atol=0):
                shares[i, position] = matrix[i, j] / matrix[leader, j]
                break
        else:
            shares[i, len(leaders)] = S.One
            leaders.append(i)
    spread = Matrix(matrix.rows, len(leaders), lambda i, k: shares.get((i, k), 0))
    return spread, matrix.extract(leaders, list(range(matrix.cols)))


def reduced_ngm(new: Matrix, transfers: Matrix, value: Valuer) -> Matrix:
    """W V^-1 U, with F = U W: the eigenvalues of F V^-1, with one row for each kind of new case.

    Each entry is a sum with one term for each route of transmission.
    """
    spread, causes = split_rows(new)
    terms: dict[tuple[int, int], list[Expr]] = {}
    for (start, column), share in spread.todok().items():
        times = routes(transfers, start)
        for (row, state), rate in causes.todok().items():
            terms.setdefault((row, column), []).extend(
                tidy(rate * share * x, value) for x in times[state]
            )
    return Matrix(causes.rows, causes.rows, lambda i, j: sympy.Add(*terms.get((i, j), ())))


@dataclass(frozen=True)
class Radius:
    expr: Expr
    blocks: tuple[Expr, ...]  # of which it is the largest
    conditions: tuple[Expr, ...]  # free of roots; where the radius is 1, one of them is 0


def radius(matrix: Matrix) -> Radius:
    """The spectral radius of a non-negative matrix, where it has a short closed form."""
    blocks = [matrix.extract(block, block) for block in matrix.strongly_connected_components()]
    found = [_irreducible_radius(block) for block in blocks if any(block)]
    if not found:
        raise NoFormula
    largest, *others = dict.fromkeys(expr for expr, _ in found)
    for other in others:
        largest = Max(largest, other)
    return Radius(largest, *zip(*found, strict=True))


def _irreducible_radius(block: Matrix) -> tuple[Expr, Expr]:
    entries = list(block.todok().values())
    if split_rows(block)[1].rows == 1:
        return block.trace(), block.trace() - 1
    if len(entries) == block.rows:  # one cycle, as between hosts and vectors
        product = tidy(sympy.Mul(*entries))
        return sympy.Pow(product, S.One / block.rows, evaluate=False), product - 1
    if block.rows > 2:
        raise NoFormula
    shared = shared_factor(block)
    root = shared * larger_root(block.applyfunc(lambda x: without(x, shared)))
    return root, (1 - block[0, 0]) * (1 - block[1, 1]) - block[0, 1] * block[1, 0]


def larger_root(block: Matrix) -> Expr:
    """The larger eigenvalue of a 2 by 2 matrix."""
    a, b, c, d = block
    return sympy.Mul(S.Half, a + d + sympy.sqrt((a - d) ** 2 + 4 * tidy(b * c)), evaluate=False)


def _factors(expr: Expr, unknowns: Sequence[Symbol]) -> list[Expr]:
    """Those of the numerator that hold an unknown."""
    numerator = sympy.fraction(factored(expr))[0]
    bases = [x.base if x.is_Pow and x.exp.is_Integer else x for x in sympy.Mul.make_args(numerator)]
    return [base for base in bases if base.has(*unknowns)]


def _expandable(expr: Expr) -> Expr:
    """Charges for multiplying it out."""

    def terms(part: Expr) -> int:
        counts = [terms(argument) for argument in part.args]
        if part.is_Add or part.is_Mul:
            count = sum(counts) if part.is_Add else math.prod(counts)
        else:
            power = abs(int(part.exp)) if part.is_Pow and part.exp.is_Rational else 0
            count = math.comb(counts[0] + power - 1, power) if power else 1
        spend(5 * NODE * count)
        return count

    terms(charged(expr))
    return expr


def _roots(expr: Expr, unknown: Symbol, degree: int) -> list[Expr]:
    """Of a polynomial of that degree, which is 1 or 2."""
    polynomial = _expandable(expr).as_poly(unknown)
    if polynomial is None or polynomial.degree() != degree:
        return []
    if degree == 1:
        return [-polynomial.nth(0) / polynomial.nth(1)]
    a, b, c = map(_factored, polynomial.all_coeffs())
    if b == 0:
        return [sign * sympy.Pow(-c / a, S.Half, evaluate=False) for sign in (1, -1)]
    return [(sign * sympy.sqrt(b**2 - 4 * a * c) - b) / (2 * a) for sign in (1, -1)]


def solutions(expr: Expr, unknown: Symbol) -> Iterator[Expr]:
    for factor in _factors(expr, [unknown]):
        yield from _roots(factor, unknown, 1) + _roots(factor, unknown, 2)


def isolated(left: Expr, right: Expr, unknown: Symbol) -> Iterator[Expr]:
    """Solves left = right by undoing one operation after another."""
    if left == unknown:
        yield right
    elif left.is_Add or left.is_Mul:
        rest, inner = sympy.factor_terms(charged(left, 10 * NODE)).as_independent(
            unknown, as_Add=False
        )
        if rest != 1:
            yield from isolated(inner, right / rest, unknown)
        elif (parts := left.as_independent(unknown, as_Add=True))[0] != 0:
            yield from isolated(parts[1], right - parts[0], unknown)
    elif left.is_Pow and not left.exp.has(unknown):
        yield from isolated(left.base, sympy.Pow(right, 1 / left.exp), unknown)
    elif left.is_Pow and not left.base.has(unknown):
        yield from isolated(left.exp, Log(right) / Log(left.base), unknown)
    elif isinstance(left, Exp | Log):
        yield from isolated(left.args[0], (Log if isinstance(left, Exp) else Exp)(right), unknown)


def eliminate(
    equations: Sequence[Expr], unknowns: Sequence[Symbol], value: Valuer
) -> dict[Symbol, Expr]:
    """Of the solutions of the equations, the one that has the values which are known as numbers."""
    left = list(unknowns)
    solved: dict[Symbol, Expr] = {}
    scale = max(abs(value(unknown)) for unknown in unknowns)
    while left:
        factors = sorted((f for x in equations for f in _factors(x, left)), key=sympy.count_ops)
        candidates = (
            (unknown, root)
            for degree in (1, 2)
            for factor in factors
            for unknown in left
            if factor.has(unknown)
            for root in _roots(factor, unknown, degree)
            if math.isfinite(value(root)) and agrees(value(root), value(unknown), scale)
        )
        if (found := next(candidates, None)) is None:
            raise NoFormula
        left.remove(found[0])
        solved = {x: substitute(y, dict([found])) for x, y in solved.items()} | dict([found])
        equations = [substitute(x, dict([found])) for x in equations]
    return {unknown: tidy(factored(expr), value) for unknown, expr in solved.items()}


def invariants(changes: Sequence[Expr]) -> list[Matrix]:
    """The weights for which the sum of the changes is 0 whatever the parameters."""
    terms = [_expandable(change).expand().as_coefficients_dict() for change in changes]
    products = list(dict.fromkeys(product for found in terms for product in found))
    spend(NODE * len(products) * len(terms) ** 2)
    return Matrix([[found.get(product, 0) for found in terms] for product in products]).nullspace()
