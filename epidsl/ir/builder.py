"""Building a program: its variables, its statements and its checks."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from sympy import Expr, S

from epidsl.diagnostics import Code, Place, error
from epidsl.ir.program import (
    FAR_NODE_AXES,
    NODE_AXES,
    OUTPUT_AXIS,
    Assign,
    Depends,
    Program,
    Require,
    Sample,
    Statement,
    Storage,
    depends_on,
    edge_axis,
    far,
    links_among,
    named_after,
    near,
    needed,
    share_repeats,
)
from epidsl.ir.scope import Scope
from epidsl.ir.symbols import Reference, axes_of


class ProgramBuilder:
    """With `over_time`, t holds many times at once, along the output axis."""

    def __init__(self, scope: Scope, over_time: bool = False) -> None:
        self.scope = scope
        self.statements: list[Statement] = []
        self.rows: tuple[Expr, ...] = ()  # its variables for the rows of the state
        self.links: str | None = None  # whose edges join a node and a far one, where both appear
        self._names: set[str] = set()
        self._known: dict[object, Expr] = {}
        self._clock = (OUTPUT_AXIS,) if over_time else ()
        self.t = self.argument("t", Depends.TIME)

    def axes_of(self, *exprs: Expr) -> set[str]:
        axes = set().union(*map(axes_of, exprs))
        if axes & {*NODE_AXES} and axes & {*FAR_NODE_AXES} and not links_among(axes):
            if self.links is None:
                message = "a rate has a value for each pair of nodes, which is too much to store"
                raise error(Code.UNSUPPORTED, message, hint=self._hint_for_pairs())
            axes.add(edge_axis(self.links))
        return axes

    def _hint_for_pairs(self) -> str:
        return "write it as a factor for the node times a factor for its contact"

    def fresh(self, wanted: str, is_constant: bool = False) -> str:
        base = re.sub(r"\W+", "_", wanted).strip("_") or "value"
        name, number = base, 1
        while name in self._names or name in self.scope.names:
            number += 1
            name = f"{base}_{number}"
        (self.scope.names if is_constant else self._names).add(name)
        return name

    def argument(self, name: str, depends: Depends) -> Reference:
        axes = self._clock if depends is Depends.TIME else ()
        return self.scope.variable(name, Storage.ARGUMENT, axes, depends)

    def variable(self, name: str, axes: Iterable[str], depends: Depends) -> Reference:
        """A new variable. One that follows from parameters alone is hoisted among them."""
        storage = Storage.LOCAL if depends else Storage.CONSTANT
        axes = axes if isinstance(axes, tuple) else self.scope.in_order(axes)
        return self.scope.variable(self.fresh(name, not depends), storage, axes, depends)

    def emit(self, statement: Statement) -> Expr:
        (self.statements if statement.depends else self.scope.constants).append(statement)
        return statement.targets[0] if statement.targets else None

    def _memory(self, depends: Depends) -> dict[object, Expr]:
        return self._known if depends else self.scope.known

    @contextmanager
    def along(self, links: str | None) -> Iterator[None]:
        before, self.links = self.links, links
        try:
            yield
        finally:
            self.links = before

    def define(self, name: str, expr: Expr, depends: Depends | None = None) -> Expr:
        if expr.is_Atom:
            return expr
        axes = self.axes_of(expr)
        if axes & {*FAR_NODE_AXES} and not links_among(axes):  # one value for each node will do
            return far(self.define(name, near(expr), depends))
        depends = depends_on(expr) if depends is None else depends
        return self.once(
            expr, depends, lambda: Assign((self.variable(name, axes, depends),), (expr,))
        )

    def once(self, key: object, depends: Depends, statement: Callable[[], Statement]) -> Expr:
        """The target of a statement, which is made only if none has been for this key."""
        known = self._memory(depends)
        if key not in known:
            known[key] = self.emit(statement())
        return known[key]

    def sample(self, name: str, distribution: str, *args: Expr, axes: Iterable[str]) -> Expr:
        return self.emit(
            Sample((self.variable(name, set(axes), Depends.STATE),), args, distribution)
        )

    def require(
        self,
        value: Expr,
        what: str,
        place: Place | None,
        *,
        low: Expr = S.Zero,
        high: Expr = S.Infinity,
        guard: Expr = S.One,
    ) -> None:
        args = tuple(map(S, (value, low, high, guard)))
        if all(x.is_number for x in args[:3]) and args[1] <= args[0] <= args[2]:
            return
        check = Require((), args, what, place, links_among(self.axes_of(*args)))
        known = self._memory(check.depends)
        if (Require, args) not in known:
            known[Require, args] = value
            self.emit(check)

    def finish(self, results: Sequence[Expr], checks: bool = True) -> Program:
        results = tuple(map(S, results))
        program = Program(tuple(needed(self.statements, results, checks)), results, self.rows)

        def holder(expr: Expr) -> Reference:
            axes, name = self.scope.in_order(axes_of(expr)), self.fresh(named_after(expr))
            return self.scope.variable(name, Storage.LOCAL, axes, depends_on(expr))

        return share_repeats(program, holder)
