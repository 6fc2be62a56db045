"""Where an expression stands in a model, and so what it may use."""

from __future__ import annotations

from dataclasses import dataclass

from sympy import Expr, S

from epidsl.diagnostics import Code, error
from epidsl.syntax import tree


@dataclass(frozen=True)
class Scope:
    """The context of an expression, which decides what it may refer to."""

    what: str
    axes: frozenset[str] = frozenset()  # along which its value may differ
    kept: tuple[str, ...] = ()  # axes that counts are not summed over
    time: bool = True
    counts: bool = True
    results: bool = False  # named transitions and outputs
    reductions: bool = False
    layers: tuple[str, ...] | None = None  # that contacts() covers, where it has a meaning
    of_contact: bool = False  # inside 'by' or contacts()
    is_total: bool = False
    is_a_time: bool = False  # so that 2020-03-01 is no subtraction
    on_link: bool = False  # inside 'each'
    where: Expr = S.One  # counts cover only the nodes where this holds
    index: tuple[tree.Name, ...] | None = None  # of a list or table that stands here


def require_allowed(allowed: bool, thing: str, node: tree.Node, scope: Scope) -> None:
    if not allowed:
        raise error(Code.MISPLACED, f"{thing} cannot be used in {scope.what}", node.place)
