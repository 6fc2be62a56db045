"""The leaves of a model's expressions: parameters, counts, contacts and the time."""

from __future__ import annotations

from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import sympy
from sympy import Expr

from epidsl.ir.functions import ShareOfPatches
from epidsl.ir.symbols import PATCH, Meaning, Reference, unprimed

Labels = tuple[tuple[str, str], ...]
"""Pairs of an axis and one of its labels."""


@dataclass(frozen=True)
class Clock(Meaning):
    """The time, t."""


@dataclass(frozen=True)
class Entry(Meaning):
    """A reference to a parameter. Each index runs along an axis, or is fixed at a label."""

    parameter: str
    along: Labels = ()
    fixed: Labels = ()

    @property
    def axes(self) -> tuple[str, ...]:
        return tuple(axis for _, axis in self.along)


@dataclass(frozen=True)
class Member(Meaning):
    """1 at one label of an axis, and 0 at the others."""

    axis: str
    label: str

    @property
    def axes(self) -> tuple[str, ...]:
        return (self.axis,)


@dataclass(frozen=True)
class Count(Meaning):
    """The people in some joint states who have the labels, summed over all axes but those kept."""

    states: tuple[int, ...]
    labels: Labels = ()
    kept: tuple[str, ...] = ()
    is_population: bool = False  # a form of N, so that dividing by it gives 0 when it is empty
    is_total: bool = False  # never split by '--by'
    where: Expr = sympy.S.One  # only at the nodes where this is true

    @property
    def axes(self) -> tuple[str, ...]:
        return self.kept

    @property
    def parts(self) -> tuple[Expr, ...]:
        return (self.where,)


@dataclass(frozen=True)
class Tally(Meaning):
    """The events of a named transition since the last output, by people in some joint states."""

    transition: str
    states: tuple[int, ...] | None = None
    labels: Labels = ()
    kept: tuple[str, ...] = ()
    is_total: bool = False

    @property
    def axes(self) -> tuple[str, ...]:
        return self.kept


@dataclass(frozen=True)
class Contacts(Meaning):
    """sum_j w_ij X_j, where X has one value for each joint state."""

    values: tuple[Expr, ...]
    layers: tuple[str, ...]
    own_axes: tuple[str, ...]

    @property
    def axes(self) -> tuple[str, ...]:
        return self.own_axes

    @property
    def parts(self) -> tuple[Expr, ...]:
        return self.values


@dataclass(frozen=True)
class NodeValue(Meaning):
    """Such as towns.degree, or towns.size, which is one number."""

    network: str
    attribute: str
    axis: str | None = PATCH

    @property
    def axes(self) -> tuple[str, ...]:
        return (self.axis,) if self.axis else ()


@dataclass(frozen=True)
class LinkWeight(Meaning):
    """The weight of the current link, in 'migrate ... each'."""


TIME = Reference("t", Clock())

Kind = TypeVar("Kind", bound=Meaning)


def references(expr: Expr) -> Iterator[Reference]:
    """Every symbol in an expression, those inside other symbols too, in a fixed order."""
    for symbol in sorted(expr.atoms(Reference), key=Reference._hashable_content):
        yield symbol
        for part in symbol.meaning.parts:
            yield from references(part)


def meanings(expr: Expr, kind: type[Kind]) -> list[Kind]:
    return [symbol.meaning for symbol in references(expr) if isinstance(symbol.meaning, kind)]


def uses_state(expr: Expr) -> bool:
    return any(isinstance(s.meaning, Count | Tally | Contacts) for s in references(expr))


def uses_parameters(exprs: Iterable[Expr], names: Container[str]) -> bool:
    return any(entry.parameter in names for expr in exprs for entry in meanings(expr, Entry))


def tells_nodes_apart(expr: Expr) -> bool:
    """Whether it needs more of the nodes than their totals and their own counts."""
    if expr.has(ShareOfPatches):
        return True
    for symbol in references(expr):
        meaning = symbol.meaning
        labels = (*getattr(meaning, "labels", ()), *getattr(meaning, "fixed", ()))
        is_local = isinstance(meaning, Count | Tally | Contacts)
        if PATCH in dict(labels) or (not is_local and PATCH in map(unprimed, meaning.axes)):
            return True
    return False


def member(axis: str, label: str) -> Reference:
    return Reference(f"is_{label}", Member(axis, label))


def mask(labels: Labels) -> Expr:
    """1 for those who have all the labels."""
    return sympy.Mul(*(member(axis, label) for axis, label in labels))


def can_both_hold(some: Labels, others: Labels) -> bool:
    return all(dict(others).get(axis, label) == label for axis, label in some)
