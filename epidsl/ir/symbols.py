"""SymPy symbols that carry their meaning, and the axes along which their values vary.

'age' is the group of the person concerned, and "age'" the group of that person's contact.
"""

from __future__ import annotations

from typing import Any

import sympy
from sympy import Expr

PATCH = "patch"  # the axis of patches, or of the people on a contact network


def primed(axis: str) -> str:
    return axis + "'"


def unprimed(axis: str) -> str:
    return axis.rstrip("'")


def is_primed(axis: str) -> bool:
    return axis.endswith("'")


class Meaning:
    """What a symbol stands for."""

    @property
    def axes(self) -> tuple[str, ...]:
        return ()

    @property
    def parts(self) -> tuple[Expr, ...]:
        """Expressions that it holds, which SymPy does not see."""
        return ()


class Reference(sympy.Symbol):
    __slots__ = ("_key", "meaning")
    meaning: Any

    def __new__(cls, name: str, meaning: Meaning) -> Reference:
        symbol = sympy.Symbol.__xnew__(cls, name, real=True)
        symbol.meaning, symbol._key = meaning, repr(meaning)
        return symbol

    def __getnewargs_ex__(self) -> tuple[tuple[str, Meaning], dict[str, Any]]:
        return (self.name, self.meaning), {}

    def _hashable_content(self) -> tuple[Any, ...]:
        return (self.name, self._key)


def axes_of(expr: Expr) -> set[str]:
    return {axis for symbol in expr.atoms(Reference) for axis in symbol.meaning.axes}
