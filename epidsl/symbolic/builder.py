"""Building a program: variables, sums and checks, and a model's expressions in their terms."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import sympy
from sympy import Expr, S

from epidsl.diagnostics import Code, Place, error
from epidsl.model.description import Parameter, TableRequest
from epidsl.model.functions import If, ShareOfPatches, There
from epidsl.model.references import (
    PATCH,
    Clock,
    Contacts,
    Count,
    Entry,
    Labels,
    LinkWeight,
    Member,
    NodeValue,
    Reference,
    Tally,
    axes_of,
    unprimed,
)
from epidsl.structure.inputs import Array, Inputs
from epidsl.symbolic import commuting, contacts, edges
from epidsl.symbolic.edges import far, near
from epidsl.symbolic.program import (
    CLASS,
    FAR_PLACES,
    OUTPUT_AXIS,
    PLACES,
    Assign,
    Depends,
    Home,
    Indicator,
    Literal,
    Load,
    Lookup,
    Nonzero,
    Program,
    Require,
    Sample,
    Statement,
    Sum,
    UnlessSet,
    depends_on,
    edge_axis,
    is_costly,
    links_among,
    named_after,
    needed,
    share_repeats,
    view,
)
from epidsl.symbolic.system import System, TallyRow


class Builder:
    """With `over_time`, t and the state hold many times at once, along the output axis."""

    def __init__(self, system: System, over_time: bool = False) -> None:
        self.system, self.model, self.people = system, system.model, system.people
        self.statements: list[Statement] = []
        self.split_by: tuple[str, ...] = ()  # axes that '--by' keeps
        self._names: set[str] = set()
        self._known: dict[object, Expr] = {}
        self._clock = (OUTPUT_AXIS,) if over_time else ()
        self.t = self.argument("t", Depends.TIME)
        axes = (*system.axes, *self._clock)
        self.state: list[Expr] = [
            system.variable(state.name, Home.STATE, axes, Depends.STATE)
            for state in self.people.states
        ]
        suffix = "" if over_time else "_so_far"
        self.tallies: list[Expr] = [
            system.variable(self.fresh(row.transition + suffix), Home.STATE, axes, Depends.STATE)
            for row in system.tallies
        ]
        names = [state.name for state in self.people.states]
        self.pairs: dict[tuple[int, int], Expr] = {
            (a, b): system.variable(
                self.fresh(f"pairs_{names[a]}_{names[b]}"), Home.STATE, axes, Depends.STATE
            )
            for a, b in system.pairs
        }
        self.rows = (*self.state, *self.tallies, *self.pairs.values())
        self.links: str | None = None  # whose edges join a node and a far one, where both appear
        self.company = (commuting.Commuters if self.model.commutes else contacts.Company)(self)

    def fresh(self, wanted: str, is_constant: bool = False) -> str:
        base = re.sub(r"\W+", "_", wanted).strip("_") or "value"
        name, number = base, 1
        while name in self._names or name in self.system.names:
            number += 1
            name = f"{base}_{number}"
        (self.system.names if is_constant else self._names).add(name)
        return name

    def argument(self, name: str, depends: Depends) -> Reference:
        axes = self._clock if depends is Depends.TIME else ()
        return self.system.variable(name, Home.ARGUMENT, axes, depends)

    def variable(self, name: str, axes: Iterable[str], depends: Depends) -> Reference:
        """A new variable. One that follows from parameters alone is hoisted among them."""
        home = Home.LOCAL if depends else Home.CONSTANT
        axes = axes if isinstance(axes, tuple) else self.system.in_order(axes)
        return self.system.variable(self.fresh(name, not depends), home, axes, depends)

    def emit(self, statement: Statement) -> Expr:
        (self.statements if statement.depends else self.system.constants).append(statement)
        return statement.targets[0] if statement.targets else None

    def _memory(self, depends: Depends) -> dict[object, Expr]:
        return self._known if depends else self.system.known

    @contextmanager
    def along(self, links: str | None) -> Iterator[None]:
        before, self.links = self.links, links
        try:
            yield
        finally:
            self.links = before

    @contextmanager
    def supposing(self, state: list[Expr]) -> Iterator[None]:
        """Take counts from other people than those of the state."""
        before, self.state = self.state, state
        try:
            yield
        finally:
            self.state = before

    def axes_of(self, *exprs: Expr) -> set[str]:
        axes = set().union(*map(axes_of, exprs))
        if axes & {*PLACES} and axes & {*FAR_PLACES} and not links_among(axes):
            if self.links is None:
                message = "a rate has a value for each pair of nodes, which cannot be held"
                hint = "write it as a factor for the node times a factor for its contact"
                if self.model.is_discrete and not self.system.is_stochastic:
                    hint = "give layers with no network one rate for all nodes, or use 'stochastic'"
                raise error(Code.UNSUPPORTED, message, hint=hint)
            axes.add(edge_axis(self.links))
        return axes

    def define(self, name: str, expr: Expr, depends: Depends | None = None) -> Expr:
        if expr.is_Atom:
            return expr
        axes = self.axes_of(expr)
        if axes & {*FAR_PLACES} and not links_among(axes):  # one value for each node will do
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

    def load(
        self, key: str, axes: tuple[str, ...], getter: Callable[[Inputs], Any], name: str = ""
    ) -> Expr:
        self.system.data[key] = getter
        steady = Depends.PARAMETERS
        return self.once(
            (Load, key), steady, lambda: Load((self.variable(name or key, axes, steady),), (), key)
        )

    def extent(self, axis: str) -> Expr:
        """How many labels an axis has. That of the nodes is data, since a sweep may change it."""
        if axis in PLACES:
            return self.load("node_count", (), lambda inputs: float(len(inputs.places)))
        return S(self.system.size(axis))

    def sum(
        self, name: str, expr: Expr, over: Iterable[str], depends: Depends | None = None
    ) -> Expr:
        over, system = set(over), self.system
        expr *= sympy.Mul(*map(self.extent, over - axes_of(expr)))
        if CLASS in over & axes_of(expr):  # a class holds the mean of its nodes
            expr *= self.load("class_size", (CLASS,), lambda inputs: system.classes(inputs).sizes)
        if not over & axes_of(expr):
            return self.define(name, expr, depends)
        depends = depends_on(expr) if depends is None else depends
        axes = axes_of(expr) - over
        return self.once(
            (expr, frozenset(over)),
            depends,
            lambda: Sum((self.variable(name, axes, depends),), (expr,)),
        )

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
            axes, name = self.system.in_order(axes_of(expr)), self.fresh(named_after(expr))
            return self.system.variable(name, Home.LOCAL, axes, depends_on(expr))

        return share_repeats(program, holder)

    # A model's expressions

    def at(self, expr: Expr, labels: Labels) -> Expr:
        """The value for those who have the labels."""
        groups = {axis: self.system.position(axis, x) for axis, x in labels if axis != PATCH}
        expr = view(expr, groups)
        if PATCH in dict(labels) and PATCH in axes_of(expr):
            is_there = self._member(Member(PATCH, dict(labels)[PATCH]))
            return self.sum("value_there", If(is_there, expr, 0), [PATCH])
        return expr

    def mask(self, labels: Labels) -> Expr:
        return sympy.Mul(*(self._member(Member(axis, label)) for axis, label in labels))

    def lower(self, expr: Expr, hoist: bool = True) -> Expr:
        """A model's expression over this program's variables."""
        if isinstance(expr, Reference):
            return self._leaf(expr)
        if expr.is_Atom:
            return expr
        args = [self.lower(argument, hoist=False) for argument in expr.args]
        if expr.is_Pow and expr.exp.is_negative and _is_population(expr.base):
            args[0] = Nonzero(args[0])
        if isinstance(expr, There):
            return far(self.define("there", args[0]))
        if isinstance(expr, ShareOfPatches):
            return self.share_of_patches(args[0])
        lowered = expr.func(*args)
        return self._hoisted(lowered) if hoist and depends_on(lowered) else lowered

    def share_of_patches(self, holds: Expr) -> Expr:
        return self.sum("patches", holds, self.system.axes[:1]) / self.extent(PATCH)

    def _hoisted(self, expr: Expr) -> Expr:
        if is_costly(expr) and not depends_on(expr):
            return self.define(named_after(expr), expr)
        return expr if expr.is_Atom else expr.func(*map(self._hoisted, expr.args))

    def _leaf(self, symbol: Reference) -> Expr:
        match meaning := symbol.meaning:
            case Clock():
                return self.t
            case Member():
                return self._member(meaning)
            case Entry():
                whole = self.parameter(self.model.parameters[meaning.parameter])
                return view(self.at(whole, meaning.fixed), dict(meaning.along))
            case Count():
                return self.count(meaning, symbol.name)
            case Tally():
                row = self.system.tallies.index(TallyRow(meaning.transition, meaning.states))
                return self._total(symbol.name, self.tallies[row], meaning, Depends.STATE)
            case Contacts():
                values = [self.lower(value) for value in meaning.values]
                return self.define("contacts", contacts.exposure(self, values, meaning.layers))
            case NodeValue():
                return self._node_value(meaning)
            case LinkWeight():
                return edges.value(self, self.links or "", "weight")
        return symbol

    def _node_value(self, value: NodeValue) -> Expr:
        def of_nodes(inputs: Inputs) -> Array:
            return inputs.places.node_values(value.network, value.attribute)

        name, system = f"{value.network}.{value.attribute}", self.system
        if value.axis is None:
            return self.load(name, (), of_nodes)
        if system.place == CLASS:
            loaded = self.load(
                f"{name}.mean", (CLASS,), lambda x: system.classes(x).mean(of_nodes(x))
            )
        else:
            loaded = self.load(name, (PATCH,), of_nodes)
        return loaded if value.axis == PATCH else far(loaded)

    def _member(self, member: Member) -> Expr:
        axis, label, steady = unprimed(member.axis), member.label, Depends.PARAMETERS
        if axis == PATCH:
            key = f"is_node_{[m.label for m in self.model.mentions].index(label)}"
            target = self.load(
                key,
                (PATCH,),
                lambda x: np.eye(1, len(x.places), x.labels(PATCH).index(label))[0],
                f"is_{label}",
            )
        else:
            position = self.system.position(axis, label)
            target = self.once(
                Member(axis, label),
                steady,
                lambda: Indicator((self.variable(f"is_{label}", (axis,), steady),), (), position),
            )
        return view(target, {axis: member.axis})

    def count(self, count: Count, name: str) -> Expr:
        people = sympy.Add(*(self.state[state] for state in count.states)) * self.lower(count.where)
        is_steady = self.system.is_conserved(count) and not self.split_by
        return self._total(name, people, count, Depends.STEADY if is_steady else Depends.STATE)

    def _total(self, name: str, people: Expr, selection: Count | Tally, depends: Depends) -> Expr:
        kept = {*selection.kept, *(() if selection.is_total else self.split_by)}
        kept = {self.system.place or "" if axis == PATCH else axis for axis in kept}
        masked = tuple(label for label in selection.labels if label[0] in (*kept, PATCH))
        picked = tuple(label for label in selection.labels if label not in masked)
        over = set(self.system.axes) - kept - {axis for axis, _ in picked}
        people = self.at(people, picked) * self.mask(masked)
        if over and name in self.system.names | self._names and not kept:
            name += "_total"
        return self.sum(name, people, over, depends if depends_on(people) else None)

    def parameter(self, parameter: Parameter) -> Expr:
        """Its value now. One that is constant was computed with the other constants."""
        given = self.system.parameters[parameter.name]
        if not parameter.varies:
            return given
        if parameter.name not in self._known:
            value = self.formula(parameter)
            value = value if parameter.is_hidden else UnlessSet(given, value)
            self._known[parameter.name] = self.define(f"{parameter.name}_now", value)
        return self._known[parameter.name]

    def formula(self, parameter: Parameter) -> Expr:
        """A derived parameter's value, where none has been set."""
        value, name = parameter.value, f"{parameter.name}_table"
        axes = (*parameter.axes, *(self._clock if parameter.varies else ()))
        if isinstance(value, TableRequest):
            is_linear = value.options.get("between") == "linear"
            target = self.variable(name, axes, Depends.TIME)
            return self.emit(Lookup((target,), (self.t,), parameter.name, is_linear))
        if isinstance(value, tuple):
            entries = tuple(self.lower(entry) for entry in value)
            return self.emit(Literal((self.variable(name, axes, depends_on(*entries)),), entries))
        return self.lower(value)

    def given(self, name: str) -> Expr:
        return Reference(name, replace(self.system.parameters[name].meaning, home=Home.GIVEN))


def _is_population(expr: Expr) -> bool:
    if isinstance(expr, There | sympy.Add):
        return all(map(_is_population, expr.args))
    meaning = getattr(expr, "meaning", None)
    return isinstance(meaning, Count) and meaning.is_population


def start_system(inputs: Inputs, is_stochastic: bool, engine: str = "markov") -> System:
    """A system whose first constants are the derived parameters that do not change with time."""
    system = System(inputs, is_stochastic, engine)
    builder = Builder(system.seen_by(system.place and PATCH))
    for name, parameter in system.model.parameters.items():
        if parameter.is_derived and not parameter.varies:
            given = system.parameters[name]
            builder.emit(Assign((given,), (UnlessSet(given, builder.formula(parameter)),)))
    return system
