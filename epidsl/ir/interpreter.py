"""Running a program on arrays.

A new kind of statement needs a case in `Frame.execute`, and one in `derivatives.py` if it is not
local.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from sympy import Expr

from epidsl.diagnostics import Code, error
from epidsl.ir import placing
from epidsl.ir.functions import evaluate
from epidsl.ir.layout import Layout
from epidsl.ir.program import (
    Assign,
    Indicator,
    LinkSum,
    Literal,
    Load,
    Lookup,
    Require,
    ShareOut,
    Statement,
    Sum,
)
from epidsl.ir.symbols import PATCH, Reference, axes_of, unprimed
from epidsl.runtime.arrays import Array


class Frame:
    """The values of a scope's variables, by name, each along its stored axes."""

    def __init__(self, layout: Layout, values: Mapping[str, Array]) -> None:
        self.layout, self.scope, self.values = layout, layout.scope, dict(values)

    def value(self, expr: Expr, layout: Layout | None = None) -> Any:
        def read(symbol: Reference) -> Array:
            return (layout or self.layout).spread(symbol.meaning, self.values[symbol.name])

        return evaluate(expr, read)

    def run(self, statements: Iterable[Statement]) -> Frame:
        for statement in statements:
            args = [self.value(argument, self.layout.of(statement)) for argument in statement.args]
            if isinstance(statement, Require):
                self._require(statement, args)
            elif isinstance(statement, ShareOut):
                self._share_out(statement, args)
            else:
                self.execute(statement, args)
        return self

    def execute(self, statement: Statement, args: list[Any]) -> None:
        target, layout = statement.target, self.layout.of(statement)
        match statement:
            case Assign():
                value = layout.gather(target.stored, args[0])
            case Sum():
                value = args[0].sum(layout.summed(target), keepdims=True)
                value = layout.gather(target.stored, value)
            case LinkSum(is_union=True):
                with np.errstate(divide="ignore"):
                    value = -np.expm1(layout.link_sum(statement, np.log1p(-np.fmin(args[0], 1))))
            case LinkSum():
                value = layout.link_sum(statement, args[0])
            case Load():
                value = np.asarray(self.scope.array(statement.key))[..., None]
            case Literal():
                shape = [*layout.shape(target.stored), 1]
                value = np.reshape([np.ravel(entry)[0] for entry in args], shape)
            case Indicator():
                positions = np.arange(self.scope.size(target.stored[0]))
                value = 1.0 * (positions == statement.position)[:, None]
            case Lookup():
                value = self._look_up(statement, float(np.ravel(args[0])[0]))[..., None]
            case _:
                raise NotImplementedError(type(statement).__name__)
        self.values[target.name] = value

    def _share_out(self, statement: ShareOut, args: list[Any]) -> None:
        layout, axes, (count, *pools) = self.layout, statement.target.stored, args
        score = pools.pop() if statement.is_ranked else 0.0
        stacked = np.array([np.broadcast_to(x, (*layout.sizes(axes), 1)) for x in pools])
        over, seed = [*map(layout.dimension, statement.over)], self.scope.seed
        placed = placing.share_out(statement.method, count, stacked, score, over, seed)
        for target, people in zip(statement.targets, placed, strict=True):
            self.values[target.name] = layout.gather(axes, people)

    def _look_up(self, statement: Lookup, t: float) -> Array:
        times, values = self.scope.series(statement.table)
        if statement.is_linear:
            return np.apply_along_axis(lambda y: np.interp(t, times, y), -1, values)
        return values[..., max(int(np.searchsorted(times, t, "right")) - 1, 0)]

    def _require(self, check: Require, args: list[Any]) -> None:
        value, low, high, guard = args
        is_fine = np.isfinite(value) & (low <= value) & (value <= high * (1 + 1e-12))
        if is_fine.all() or not (is_bad := (guard != 0) & ~is_fine).any():
            return
        first = np.unravel_index(is_bad.argmax(), is_bad.shape)
        where, found = self._where(check, first), np.broadcast_to(value, is_bad.shape)[first]
        message = f"{check.what} is {found:.10g}{where}, which is out of range"
        raise error(Code.BAD_VALUE, message, check.place)

    def _where(self, check: Require, index: tuple[Any, ...]) -> str:
        axes, layout = axes_of(check.value), self.layout.of(check)
        if self.scope.node_axis != PATCH or all(map(layout.dimension, axes)):
            return ""
        labels = self.scope.labels(PATCH)
        if layout is self.layout:
            return f" at '{labels[index[0]]}'" * (PATCH in map(unprimed, axes))
        own, far = (labels[layout.ends(is_far)[index[0]]] for is_far in (False, True))
        return f" between '{own}' and '{far}'"
