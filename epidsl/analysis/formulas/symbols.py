"""The symbols of formulas, in the model's own names, and their values."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy
from sympy import Expr, Symbol

from epidsl.analysis.formulas.budget import charged
from epidsl.ir.functions import evaluate, standard
from epidsl.ir.symbols import PATCH, primed, unprimed
from epidsl.model.references import Labels
from epidsl.runtime.arrays import Array
from epidsl.structure.inputs import Inputs
from epidsl.structure.values import StartValues

Cell = Labels
"""One label of each axis."""

OWN, THEIRS = "\0", "\0'"  # labels that stand for any group, and for any contact's group


@dataclass(frozen=True)
class Quantity:
    """A number, and its formula where there is one."""

    expr: Expr | None
    value: float


@dataclass(frozen=True)
class ValueOf:
    parameter: str
    labels: Labels


@dataclass(frozen=True)
class CountOf:
    states: tuple[int, ...]
    labels: Labels


def cells_of(inputs: Inputs) -> list[Cell]:
    groups = inputs.model.people.groups
    return list(
        itertools.product(*([(axis, x) for x in labels] for axis, labels in groups.items()))
    )


def indexed(name: str, labels: Iterable[tuple[str, str]]) -> str:
    """As a model would select it: I[child], or C["20-24", "25-29"]."""

    def spell(axis: str, label: str) -> str:
        if label in (OWN, THEIRS):
            return unprimed(axis) + "'" * (label == THEIRS)
        return label if label.isidentifier() else f'"{label}"'

    words = [spell(axis, label) for axis, label in labels]
    return f"{name}[{', '.join(words)}]" if words else name


def state_names(inputs: Inputs, states: Iterable[int], places: Sequence[str] = ()) -> list[str]:
    """In the order of a flat state."""
    names, cells = inputs.model.people.states, cells_of(inputs)
    cells = [((PATCH, place), *cell) for place in places for cell in cells] or cells
    return [indexed(names[state].name, cell) for state in states for cell in cells]


class Symbols:
    """Makes symbols, and remembers what each stands for."""

    def __init__(self) -> None:
        self.meanings: dict[Symbol, ValueOf | CountOf] = {}

    def symbol(self, name: str, meaning: ValueOf | CountOf) -> Symbol:
        symbol = Symbol(indexed(name, meaning.labels))
        if self.meanings.setdefault(symbol, meaning) != meaning:  # two axes share a label
            qualified = [f'{axis} = "{label}"' for axis, label in meaning.labels]
            symbol = Symbol(f"{name}[{', '.join(qualified)}]")
            self.meanings[symbol] = meaning
        return symbol


class Point:
    """Values for the symbols: parameters at the start, and counts in one state."""

    def __init__(self, words: Symbols, inputs: Inputs, state: Array) -> None:
        self._words, self._inputs, self._state = words, inputs, state
        self._parameters, self._axes = StartValues(inputs), tuple(inputs.model.people.groups)
        self._known: dict[Symbol, Any] = {Symbol("t"): np.float64(0)}

    def array(self, expr: Expr) -> Any:
        """With a dimension for each axis and each primed axis, if it is about any group."""
        return evaluate(sympy.S(expr), self._leaf)

    def __call__(self, expr: Expr) -> float:
        return float(np.ravel(self.array(expr))[0])

    def _leaf(self, symbol: Symbol) -> Any:
        if symbol not in self._known:
            meaning = self._words.meanings[symbol]
            if isinstance(meaning, ValueOf):
                array = self._parameters.parameter(meaning.parameter)
            else:
                named = dict(meaning.labels)
                others = tuple(i for i, axis in enumerate(self._axes) if axis not in named)
                array = self._state[list(meaning.states)].sum(axis=0).sum(axis=others)
            self._known[symbol] = array[tuple(itertools.starmap(self._index, meaning.labels))]
        return self._known[symbol]

    def _index(self, axis: str, label: str) -> Any:
        labels = self._inputs.labels(axis)
        if label not in (OWN, THEIRS):
            return labels.index(label)
        along = unprimed(axis) if label == OWN else primed(unprimed(axis))
        shape = [-1 if x == along else 1 for x in (*self._axes, *map(primed, self._axes))]
        return np.arange(len(labels)).reshape(shape)


class ExactPoint:
    """Values as the engines have them where states are empty, and free of rounding errors."""

    def __init__(self, words: Symbols, inputs: Inputs, state: Array) -> None:
        self._words, self._point = words, Point(words, inputs, state)
        # Just inside the empty states, a share such as I[child] / I has a value.
        self._inside = Point(words, inputs, np.maximum(state, 1e-100))
        self._living = inputs.model.people.living

    def __call__(self, expr: Expr) -> float:
        powers = expr.atoms(sympy.Pow)
        expr = substitute(expr, {x: sympy.S.Zero for x in powers if self._divides_by_no_one(x)})
        # Floats make nonsense of (1 - p / N)^N.
        needs_digits = any(power.exp.free_symbols for power in powers)
        for point in (self._point, self._inside):
            if math.isfinite(value := _precisely(expr, point) if needs_digits else point(expr)):
                break
        if point is self._inside and not 1e-20 < abs(value) < 1e20:  # the limit is 0 or infinite
            return value * math.inf if abs(value) > 1 else value * 0.0 + 0.0
        return value + 0.0

    def _divides_by_no_one(self, power: Expr) -> bool:
        count = self._words.meanings.get(power.base)
        is_population = isinstance(count, CountOf) and count.states == self._living
        return is_population and bool(power.exp.is_negative) and self._point(power.base) == 0


def _precisely(expr: Expr, point: Point) -> float:
    value = standard(expr).xreplace({x: sympy.Float(point(x), 300) for x in expr.free_symbols})
    return float(value) if value.is_real else math.nan


def agrees(a: float, b: float, scale: float = 0.0, tolerance: float = 1e-7) -> bool:
    return math.isclose(a, b, rel_tol=tolerance, abs_tol=1e-11 * scale)


def checked(
    expr: Expr | None, value: float, point: Callable[[Expr], float], scale: float = 0.0
) -> Quantity:
    """With the formula only if it gives the number. Its value then has fewer rounding errors."""
    if expr is not None and agrees(exact := point(expr), value, scale):
        return Quantity(expr, exact + 0.0)
    return Quantity(None, float(value) + 0.0)


def substitute(expr: Expr, values: Mapping[Symbol, Expr]) -> Expr:
    return charged(sympy.S(expr.xreplace(values)))
