"""The derivatives of a program, in forward mode."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy
from sympy import Expr

from epidsl.ir.functions import Builtin, If, evaluate
from epidsl.ir.interpreter import Frame
from epidsl.ir.layout import Layout
from epidsl.ir.program import Assign, Depends, LinkSum, Statement, Storage, Sum
from epidsl.ir.symbols import Reference
from epidsl.linalg.sparse_systems import NOTHING
from epidsl.runtime.arrays import Array

Partials = dict[Reference, Any]
_CANCELLED = 1e-13


@dataclass(frozen=True)
class Step:
    """One statement, linearised."""

    statement: Statement
    layout: Layout
    partials: Partials  # of its term, by each variable that it reads
    shape: tuple[int, ...]  # of its term

    @property
    def name(self) -> str:
        return self.statement.target.name

    def push(self, tangents: Mapping[str, Array]) -> Array:
        """The change in the target, given the changes in what it reads."""
        statement, layout, target = self.statement, self.layout, self.statement.target
        if isinstance(statement, LinkSum):
            return layout.link_sum(statement, _combined(layout, self.partials, tangents))
        if not isinstance(statement, Sum):
            return layout.gather(target.stored, _combined(layout, self.partials, tangents))
        every, summed = list(range(len(self.shape))), layout.summed(target)
        kept = [i for i in every if i not in summed]
        total: Any = 0.0
        for symbol, partial in self.partials.items():
            change = layout.spread(symbol.meaning, tangents[symbol.name])
            whole = np.broadcast_to(partial, self.shape)
            total = total + np.einsum(whole, every, change, every, kept)
        return layout.gather(target.stored, np.expand_dims(total, summed))


def _combined(layout: Layout, partials: Partials, tangents: Mapping[str, Array]) -> Any:
    return sum(p * layout.spread(x.meaning, tangents[x.name]) for x, p in partials.items())


@dataclass(frozen=True)
class Tape:
    """A program, linearised once so that many directions can be pushed through it."""

    steps: tuple[Step, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]

    def push(self, directions: Array) -> Array:
        tangents = dict(zip(self.inputs, directions, strict=True))
        with np.errstate(all="ignore"):
            for step in self.steps:
                tangents[step.name] = step.push(tangents)
        shape = directions.shape[1:]
        return np.array([np.broadcast_to(tangents.get(x, 0.0), shape) for x in self.outputs])

    def among(self, rows: Iterable[int]) -> Tape:
        """From some inputs to the same outputs, without the terms that only the nudge keeps."""
        inputs, outputs = zip(*((self.inputs[i], self.outputs[i]) for i in rows), strict=True)
        gains = [{x: _largest(p) for x, p in step.partials.items()} for step in self.steps]
        reach, weight = dict.fromkeys(inputs, 1.0), dict.fromkeys(outputs, 1.0)
        for step, gain in zip(self.steps, gains, strict=True):
            if found := [g * reach[x.name] for x, g in gain.items() if g and x.name in reach]:
                reach[step.name] = max(found)
        kept = []
        for step, gain in zip(self.steps[::-1], gains[::-1], strict=True):
            effects = {x: g * weight[step.name] for x, g in gain.items() if step.name in weight}
            live = [x for x, g in effects.items() if g * reach.get(x.name, 0.0) > 1e-8 * NOTHING]
            for x in live:
                weight[x.name] = max(effects[x], weight.get(x.name, 0.0))
            if live:
                kept.append(replace(step, partials={x: step.partials[x] for x in live}))
        # A variable that lost all its terms is not there to be read.
        steps, known = [], set(inputs)
        for step in kept[::-1]:
            if partials := {x: p for x, p in step.partials.items() if x.name in known}:
                steps.append(replace(step, partials=partials))
                known.add(step.name)
        return Tape(tuple(steps), inputs, outputs)


def _largest(values: Any) -> float:
    size = float(max(np.max(values, initial=0), -np.min(values, initial=0)))
    return np.inf if np.isnan(size) else size


class Recorder:
    """Runs a program, and records its tape.

    `nudge` is the part of the state that is too small to survive an addition. A difference that
    cancels, such as 1 - exp(-x), takes its value from that to first order.
    """

    def __init__(self, frame: Frame, nudge: Mapping[str, Array]) -> None:
        self._frame, self._nudge = frame, dict(nudge)

    def record(
        self, statements: Iterable[Statement], results: Iterable[Expr], held: frozenset[str]
    ) -> Tape:
        scope, inputs, steps = self._frame.scope, tuple(self._nudge), []
        outputs = [
            Assign((scope.variable(f"result {i}", Storage.LOCAL, scope.axes, Depends.STATE),), (x,))
            for i, x in enumerate(results)
        ]
        with np.errstate(all="ignore"):
            for statement in (*statements, *outputs):
                if (step := self._execute(statement)) and step.name not in held:
                    steps.append(step)
                    self._nudge[step.name] = step.push(self._nudge)
        return Tape(tuple(steps), inputs, tuple(output.target.name for output in outputs))

    def _execute(self, statement: Statement) -> Step | None:
        frame, layout = self._frame, self._frame.layout.of(statement)
        args = [self._linearise(argument, layout) for argument in statement.args]
        frame.execute(statement, [value for value, _ in args])
        if not args or not (partials := args[0][1]):
            return None
        if isinstance(statement, LinkSum) and statement.is_union:
            others = (1 - frame.value(statement.targets[0], layout)) / (1 - args[0][0])
            partials = {x: p * np.nan_to_num(others) for x, p in partials.items()}
        return Step(statement, layout, partials, np.shape(args[0][0]))

    def _linearise(self, expr: Expr, layout: Layout) -> tuple[Any, Partials]:
        if isinstance(expr, Builtin) and not any(x.name in self._nudge for x in expr.free_symbols):
            return self._frame.value(expr, layout), {}
        if expr.is_Atom:
            varies = expr.is_Symbol and expr.name in self._nudge
            return self._frame.value(expr, layout), {expr: 1.0} if varies else {}
        values, inner = zip(*(self._linearise(x, layout) for x in expr.args), strict=True)
        partials: Partials = {}
        for position, found in enumerate(inner):
            slope = _slope(expr, position, values) if found else 0.0
            for symbol, partial in found.items():
                term = _chained(slope, partial)
                partials[symbol] = partials[symbol] + term if symbol in partials else term
        value = _apply(expr, values)
        if expr.is_Add and partials:
            is_lost = abs(value) < _CANCELLED * sum(map(abs, values))
            if is_lost.any():
                value = np.where(is_lost, _combined(layout, partials, self._nudge), value)
        return value, partials


def _chained(slope: Any, partial: Any) -> Any:
    if np.size(partial) == 1 and partial == 1 and np.ndim(slope) >= np.ndim(partial):
        return slope
    # The branch of an 'if' that is not taken may have no derivative.
    return np.where(slope == 0, 0.0, slope * partial)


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
