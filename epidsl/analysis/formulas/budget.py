"""A deterministic limit on symbolic work, which counts expression sizes and not seconds.

Each costly operation is charged for by its size, whether or not its result is already known.
So a formula appears on every machine or on none.
"""

import functools
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

from sympy import Basic, Expr, Symbol
from sympy.polys.polyerrors import BasePolynomialError

Result = TypeVar("Result")

WORK = 12_000_000  # for one step of a derivation: a few seconds, on a machine of today
NODE = 20  # to rebuild one part of an expression
PRINTED = 50 * NODE  # to check one and show it
_SLOPE = 10 * NODE  # to differentiate one


class NoFormula(Exception):
    """The method at hand gives no closed form, or none within the bound."""


@dataclass
class Budget:
    left: int

    def spend(self, work: int) -> None:
        self.left -= work
        if self.left < 0:
            raise NoFormula


_allowance: ContextVar[Budget | None] = ContextVar("allowance", default=None)


def attempt(work: Callable[[], Result | None], most: int = WORK) -> Result | None:
    """The result, or None if there is no formula or it takes more work than this."""
    token = _allowance.set(Budget(most))
    try:
        return work()
    except (NoFormula, NotImplementedError, RecursionError, BasePolynomialError):
        return None
    finally:
        _allowance.reset(token)


def spend(work: int) -> None:
    """Within an attempt, raise NoFormula once its work is used up."""
    if allowance := _allowance.get():
        allowance.spend(work)


@functools.lru_cache(maxsize=1 << 14)
def size(expr: Basic) -> int:
    """Its parts, were it written out. In memory it may be far smaller."""
    return 1 + sum(map(size, expr.args))


def charged(expr: Expr, each: int = NODE) -> Expr:
    spend(each * size(expr))
    return expr


def derivative(expr: Expr, symbol: Symbol) -> Expr:
    return charged(charged(expr, _SLOPE).diff(symbol))
