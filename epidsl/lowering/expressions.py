"""A model's expressions over a program's variables: its counts, parameters and sums."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import sympy
from sympy import Expr, S

from epidsl.ir.builder import ProgramBuilder
from epidsl.ir.functions import If, ShareOfPatches, There
from epidsl.ir.program import (
    CLASS,
    NODE_AXES,
    Depends,
    Indicator,
    Literal,
    Load,
    Lookup,
    Nonzero,
    Storage,
    Sum,
    UnlessSet,
    depends_on,
    far,
    is_costly,
    named_after,
    view,
)
from epidsl.ir.symbols import PATCH, Reference, axes_of, unprimed
from epidsl.lowering.system import System, TallyRow
from epidsl.model.description import Parameter
from epidsl.model.references import (
    Clock,
    Count,
    Entry,
    Labels,
    Member,
    NodeValue,
    Tally,
)
from epidsl.readers.request import TableRequest
from epidsl.runtime.arrays import Array
from epidsl.structure.inputs import Inputs


class ExpressionBuilder(ProgramBuilder):
    """With `over_time`, t and the state hold many times at once, along the output axis."""

    def __init__(self, system: System, over_time: bool = False) -> None:
        super().__init__(system, over_time)
        self.system, self.model, self.people = system, system.model, system.people
        self.split_by: tuple[str, ...] = ()  # axes that '--by' keeps
        axes = (*system.axes, *self._clock)
        self.state: list[Expr] = [
            system.variable(state.name, Storage.STATE, axes, Depends.STATE)
            for state in self.people.states
        ]
        suffix = "" if over_time else "_so_far"
        self.tallies: list[Expr] = [
            system.variable(self.fresh(row.transition + suffix), Storage.STATE, axes, Depends.STATE)
            for row in system.tallies
        ]
        names = [state.name for state in self.people.states]
        self.pairs: dict[tuple[int, int], Expr] = {
            (a, b): system.variable(
                self.fresh(f"pairs_{names[a]}_{names[b]}"), Storage.STATE, axes, Depends.STATE
            )
            for a, b in system.pairs
        }
        self.rows = (*self.state, *self.tallies, *self.pairs.values())

    def _hint_for_pairs(self) -> str:
        if self.model.is_discrete and not self.system.is_stochastic:
            return "in layers with no network, use the same rate for all nodes, or use 'stochastic'"
        return super()._hint_for_pairs()

    @contextmanager
    def supposing(self, state: list[Expr]) -> Iterator[None]:
        """Take counts from other people than those of the state."""
        before, self.state = self.state, state
        try:
            yield
        finally:
            self.state = before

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
        if axis in NODE_AXES:
            return self.load("node_count", (), lambda inputs: float(len(inputs.nodes)))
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
            case NodeValue():
                return self._node_value(meaning)
        return symbol

    def _node_value(self, value: NodeValue) -> Expr:
        def of_nodes(inputs: Inputs) -> Array:
            return inputs.nodes.node_values(value.network, value.attribute)

        name, system = f"{value.network}.{value.attribute}", self.system
        if value.axis is None:
            return self.load(name, (), of_nodes)
        if system.node_axis == CLASS:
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
                lambda x: np.eye(1, len(x.nodes), x.labels(PATCH).index(label))[0],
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
        kept = {self.system.node_axis or "" if axis == PATCH else axis for axis in kept}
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
        return Reference(name, replace(self.system.parameters[name].meaning, storage=Storage.GIVEN))


def _is_population(expr: Expr) -> bool:
    if isinstance(expr, There | sympy.Add):
        return all(map(_is_population, expr.args))
    meaning = getattr(expr, "meaning", None)
    return isinstance(meaning, Count) and meaning.is_population
