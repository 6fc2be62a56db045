"""Running a program on arrays, and its derivatives in forward mode.

Every array has one more dimension, the last, for the directions in which it is differentiated.
A new kind of statement needs a case in `Frame.execute`, and one in `Frame.push` if it is not local.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import sympy
from sympy import Expr

from epidsl.diagnostics import Code, error
from epidsl.model.functions import Builtin, If, evaluate
from epidsl.model.references import Reference, primed
from epidsl.structure.inputs import Array
from epidsl.symbolic.program import (
    Assign,
    Indicator,
    Literal,
    Lookup,
    Require,
    Slot,
    Statement,
    Sum,
)
from epidsl.symbolic.system import System

Partials = dict[Reference, Any]
_CANCELLED = 1e-13


class Frame:
    """The values of a system's variables, by name, each along its stored axes."""

    def __init__(self, system: System, values: Mapping[str, Array]) -> None:
        self.system, self.values = system, dict(values)
        self._axes = (*system.axes, *map(primed, system.axes))

    def spread(self, slot: Slot, stored: Array) -> Array:
        """A view with a dimension for every axis, so that any two broadcast."""
        if not self._axes:
            return stored
        array = stored[tuple(slice(None) if isinstance(i, str) else i for i in slot.index)]
        order = sorted(range(len(slot.axes)), key=lambda i: self._axes.index(slot.axes[i]))
        return array.transpose(*order, -1).reshape(*self._sizes(slot.axes), -1)

    def gather(self, axes: tuple[str, ...], spread: Any) -> Array:
        """The reverse of `spread`."""
        if not self._axes:
            return np.atleast_1d(spread)
        width = np.shape(spread)[-1] if np.ndim(spread) else 1
        array = np.broadcast_to(spread, (*self._sizes(axes), width))
        array = np.moveaxis(array, [self._axes.index(axis) for axis in axes], range(len(axes)))
        return array.reshape(*map(self.system.size, axes), width)

    def _sizes(self, axes: tuple[str, ...]) -> list[int]:
        return [self.system.size(axis) if axis in axes else 1 for axis in self._axes]

    def read(self, symbol: Reference) -> Array:
        return self.spread(symbol.meaning, self.values[symbol.name])

    def value(self, expr: Expr) -> Any:
        return evaluate(expr, self.read)

    def run(self, statements: Iterable[Statement]) -> Frame:
        for statement in statements:
            if isinstance(statement, Require):
                self._require(statement)
            else:
                self.execute(statement, [self.value(argument) for argument in statement.args])
        return self

    def execute(self, statement: Statement, args: list[Any]) -> None:
        target = statement.target
        match statement:
            case Assign():
                value = self.gather(target.stored, args[0])
            case Sum():
                value = self.gather(target.stored, args[0].sum(self._summed(target), keepdims=True))
            case Literal():
                shape = [*map(self.system.size, target.stored), 1]
                value = np.reshape([np.ravel(entry)[0] for entry in args], shape)
            case Indicator():
                positions = np.arange(self.system.size(target.stored[0]))
                value = 1.0 * (positions == statement.position)[:, None]
            case Lookup():
                value = self._look_up(statement, float(np.ravel(args[0])[0]))[..., None]
            case _:
                raise NotImplementedError(type(statement).__name__)
        self.values[target.name] = value

    def push(
        self, statement: Statement, partials: Partials, tangents: Mapping[str, Array]
    ) -> Array:
        """The change in a statement's target, given the changes in what it reads."""
        target = statement.target
        if not isinstance(statement, Sum):
            return self.gather(target.stored, self.combine(partials, tangents))
        shape = np.broadcast_shapes(*(self.read(x).shape for x in statement.args[0].free_symbols))
        every, summed = list(range(len(shape))), self._summed(target)
        kept = [i for i in every if i not in summed]
        total: Any = 0.0
        for symbol, partial in partials.items():
            change = self.spread(symbol.meaning, tangents[symbol.name])
            total = total + np.einsum(np.broadcast_to(partial, shape), every, change, every, kept)
        return self.gather(target.stored, np.expand_dims(total, summed))

    def combine(self, partials: Partials, tangents: Mapping[str, Array]) -> Any:
        return sum(p * self.spread(x.meaning, tangents[x.name]) for x, p in partials.items())

    def _summed(self, target: Slot) -> tuple[int, ...]:
        return tuple(i for i, axis in enumerate(self._axes) if axis not in target.stored)

    def _look_up(self, statement: Lookup, t: float) -> Array:
        series = self.system.inputs.series[statement.table]
        if statement.is_linear:
            return np.apply_along_axis(lambda y: np.interp(t, series.times, y), -1, series.values)
        return series.values[..., max(int(np.searchsorted(series.times, t, "right")) - 1, 0)]

    def _require(self, check: Require) -> None:
        value, low, high, guard = np.broadcast_arrays(*map(self.value, check.args))
        is_bad = (guard != 0) & ~(
            np.isfinite(value) & (low <= value) & (value <= high * (1 + 1e-12))
        )
        if is_bad.any():
            message = f"{check.what} is {value[is_bad][0]:.10g}, which is out of range"
            raise error(Code.BAD_VALUE, message, check.place)


class Tape:
    """Statements, linearised once so that many directions can be pushed through them.

    `nudge` is the part of the state that is too small to survive an addition. A difference that
    cancels, such as 1 - exp(-x), takes its value from that to first order.
    """

    def __init__(
        self,
        frame: Frame,
        statements: Iterable[Statement],
        results: Iterable[Expr],
        nudge: Mapping[str, Array],
        held: frozenset[str] = frozenset(),
    ) -> None:
        self._frame, self._nudge = frame, dict(nudge)
        self._steps: list[tuple[Statement, Partials]] = []
        with np.errstate(all="ignore"):
            for statement in statements:
                args = [self._linearise(argument) for argument in statement.args]
                frame.execute(statement, [value for value, _ in args])
                if args and (partials := args[0][1]) and statement.target.name not in held:
                    self._steps.append((statement, partials))
                    self._nudge[statement.target.name] = frame.push(
                        statement, partials, self._nudge
                    )
            self._results = [self._linearise(result)[1] for result in results]

    def push(self, changes: Mapping[str, Array]) -> list[Array]:
        """The change in each result, along the system's axes."""
        frame, tangents = self._frame, dict(changes)
        with np.errstate(all="ignore"):
            for statement, partials in self._steps:
                tangents[statement.target.name] = frame.push(statement, partials, tangents)
            return [
                frame.gather(frame.system.axes, frame.combine(p, tangents)) for p in self._results
            ]

    def _linearise(self, expr: Expr) -> tuple[Any, Partials]:
        if expr.is_Atom:
            varies = expr.is_Symbol and expr.name in self._nudge
            return self._frame.value(expr), {expr: 1.0} if varies else {}
        values, inner = zip(*map(self._linearise, expr.args), strict=True)
        partials: Partials = {}
        for position, found in enumerate(inner):
            slope = _slope(expr, position, values) if found else 0.0
            for symbol, partial in found.items():
                # The branch of an 'if' that is not taken may have no derivative.
                term = np.where(slope == 0, 0.0, slope * partial)
                partials[symbol] = partials.get(symbol, 0.0) + term
        value = _apply(expr, values)
        if expr.is_Add and partials:
            is_lost = abs(value) < _CANCELLED * sum(map(abs, values))
            if is_lost.any():
                value = np.where(is_lost, self._frame.combine(partials, self._nudge), value)
        return value, partials


def _apply(expr: Expr, values: tuple[Any, ...]) -> Any:
    if expr.is_Add or expr.is_Mul:
        return functools.reduce(np.add if expr.is_Add else np.multiply, values)
    return np.power(*values) if expr.is_Pow else 1.0 * type(expr).compute(*values)


def _slope(expr: Expr, position: int, values: tuple[Any, ...]) -> Any:
    """The derivative of an operation by one of its arguments."""
    if expr.is_Add:
        return 1.0
    if expr.is_Mul:
        return functools.reduce(np.multiply, values[:position] + values[position + 1 :])
    if expr.is_Pow:
        base, exponent = values
        return base**exponent * np.log(base) if position else exponent * base ** (exponent - 1)
    if isinstance(expr, If):
        return 1.0 * (np.where(values[0] != 0, 1, 2) == position)
    arguments, slope = _builtin_slope(expr.func, len(values), position)
    return evaluate(slope, dict(zip(arguments, values, strict=True)).__getitem__)


@functools.cache
def _builtin_slope(kind: type[Builtin], count: int, position: int) -> tuple[list[Expr], Expr]:
    arguments = [sympy.Dummy() for _ in range(count)]
    return arguments, sympy.S(kind(*arguments).slope(position))
