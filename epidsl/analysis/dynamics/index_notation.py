"""A model's expressions in index notation, where i is a node and j another."""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping

import sympy
from sympy import Expr, S, Symbol

from epidsl.ir.functions import There
from epidsl.ir.symbols import PATCH, Reference, is_primed, unprimed
from epidsl.lowering.system import pools_nodes
from epidsl.model.references import Contacts, Count, Entry, LinkWeight, Member, NodeValue
from epidsl.structure.inputs import Inputs

Who = Mapping[str, str]
"""The index, or the label, that stands on each axis."""


class SumOver(sympy.Function):
    """The first argument, summed over the index that the second names."""

    is_commutative = True


class ProductOver(sympy.Function):
    is_commutative = True


def indices_of(symbol: Symbol) -> list[str]:
    return symbol.name.partition("[")[2][:-1].split(", ")


def depends(expr: Expr, index: str) -> bool:
    return any(symbol.name == index or index in indices_of(symbol) for symbol in expr.free_symbols)


def sum_over(term: Expr, *indices: str) -> Expr:
    """With the factors that do not depend on an index set before its sum."""
    for index in reversed(indices):
        inside = [x for x in sympy.Mul.make_args(term) if depends(x, index)]
        outside = [x for x in sympy.Mul.make_args(term) if x not in inside]
        term = sympy.Mul(*outside, SumOver(sympy.Mul(*inside), Symbol(index)))
    return term


def product_over(term: Expr, *indices: str) -> Expr:
    for index in reversed(indices) if term != 1 else ():
        term = ProductOver(term, Symbol(index))
    return term


def spelled(label: str) -> str:
    return f'"{label}"'


class Indices(ABC):
    """Writes expressions, and collects the definitions and notes that they need."""

    def __init__(self, inputs: Inputs, engine: str) -> None:
        self.inputs, self.model, self.people = inputs, inputs.model, inputs.model.people
        self.engine, self.is_pooled = engine, pools_nodes(inputs.model, engine)
        # With one class, totals say as much as its means.
        self.in_totals = self.is_pooled and engine == "ode" and not inputs.nodes.groups
        self.groups = tuple(self.people.groups)
        self.axes = self.groups if self.in_totals else (PATCH, *self.groups)
        self.definitions: dict[Symbol, Expr] = {}
        self.notes: dict[str, None] = {}
        self._taken = {*self.model.parameters, *(state.name for state in self.people.states)}
        self._taken |= {*self.people.compartments, *self.groups, *self.model.networks}
        first = "ijl" if not self.is_pooled else "c" if engine == "ode" else "k"
        primes = (first[-1] + "'" * n for n in range(1, 9))
        self._nodes = [self.name(index) for index in (*first, *primes)]
        self.own: Who = {axis: self._nodes[0] if axis == PATCH else axis for axis in self.axes}

    def name(self, wanted: str) -> str:
        """One that the model does not use."""
        while wanted in self._taken:
            wanted += "_"
        return wanted

    def symbol(self, name: str, indices: Iterable[str] = ()) -> Symbol:
        listed = ", ".join(indices)
        return Symbol(f"{name}[{listed}]" if listed else name)

    def given(self, name: str, indices: Iterable[str], note: str) -> Symbol:
        """Something that the structure gives. The note has {} where its name goes."""
        self.notes[note.format(self.name(name))] = None
        return self.symbol(self.name(name), indices)

    def defined(self, name: str, who: Who, value: Callable[[Who], Expr]) -> Symbol:
        """A shorthand, defined once in one's own indices."""
        own = {axis: self.own[axis] for axis in who}
        if (left := self.symbol(self.name(name), own.values())) not in self.definitions:
            self.definitions[left] = value(own)
        return self.symbol(self.name(name), who.values())

    def other(self, axes: Iterable[str], *known: Who) -> dict[str, str]:
        """New indices on some axes."""
        used = {index for who in known for index in who.values()}
        found = {}
        for axis in (axis for axis in self.axes if axis in {*axes}):
            choices = self._nodes if axis == PATCH else (axis + "'" * n for n in itertools.count())
            found[axis] = next(index for index in choices if index not in used)
        return found

    def held(self, state: int, who: Who) -> Symbol:
        return self.symbol(self.people.states[state].name, (who[axis] for axis in self.axes))

    def over_everyone(self, term: Expr, others: Who) -> Expr:
        """A class holds the mean of its nodes."""
        if PATCH in others and self.is_pooled:
            term *= self.class_size(others[PATCH])
        return sum_over(term, *others.values())

    def count(self, states: Iterable[int], fixed: Who, *known: Who) -> Expr:
        others = self.other({*self.axes} - {*fixed}, fixed, *known)
        people = sympy.Add(*(self.held(state, {**fixed, **others}) for state in states))
        return self.over_everyone(people, others)

    def living(self, fixed: Who) -> Symbol:
        ordered = {axis: fixed[axis] for axis in self.axes if axis in fixed}
        is_usual = (PATCH in ordered) == self.people.live_in_patches
        reach = () if is_usual else ("node" if self.people.are_nodes else "total",)
        name = "_".join(["N", *reach, *(axis for axis in ordered if axis != PATCH)])
        return self.defined(name, ordered, lambda own: self.count(self.people.living, own))

    def write(self, expr: Expr, who: Who, contact: Who | None = None) -> Expr:
        """For someone who meets a contact, or who is at the near end of a link to one."""
        if isinstance(expr, There):
            assert contact
            return self.write(expr.args[0], {**who, PATCH: contact[PATCH]}, contact)
        if isinstance(expr, Reference):
            return self._leaf(expr, who, contact or {})
        if expr.is_Atom:
            return expr
        return expr.func(*(self.write(argument, who, contact) for argument in expr.args))

    def _leaf(self, symbol: Reference, who: Who, contact: Who) -> Expr:
        def index(axis: str) -> str:
            return (contact if is_primed(axis) else who)[unprimed(axis)]

        match meaning := symbol.meaning:
            case Entry():
                parameter = self.model.parameters[meaning.parameter]
                at = {own: index(axis) for own, axis in meaning.along}
                at |= {axis: spelled(label) for axis, label in meaning.fixed}
                return self.symbol(parameter.name, (at[axis] for axis in parameter.axes))
            case Member():
                return self.same(index(meaning.axis), spelled(meaning.label))
            case Count():
                fixed = {axis: who[axis] for axis in meaning.kept if axis in self.axes}
                fixed |= {axis: spelled(label) for axis, label in meaning.labels}
                if meaning.states == self.people.living:
                    return self.living(fixed)
                return self.count(meaning.states, fixed, who, contact)
            case Contacts():
                return self.contacts(meaning, who)
            case NodeValue():
                at_node = [index(meaning.axis)] if meaning.axis and not self.in_totals else []
                return self.symbol(f"{meaning.network}.{meaning.attribute}", at_node)
            case LinkWeight():
                ends = who[PATCH], contact[PATCH]
                return self.given("weight", ends, "{} is that of the link in its layer.")
        return Symbol("t")

    @abstractmethod
    def contacts(self, counted: Contacts, who: Who) -> Expr: ...

    def is_plain(self, network: str) -> bool:
        """Whether a class is no more than a degree."""
        nodes = self.inputs.nodes
        drawn = nodes.networks[network]
        has_more = drawn.is_weighted or drawn.is_directed or bool(nodes.groups)
        has_loops = self.people.live_in_patches and drawn.weights.diagonal().any()
        return (
            self.engine != "ode"
            and len(self.model.layer_networks) == 1
            and not (has_more or has_loops)
        )

    def of_network(self, letter: str, network: str) -> str:
        return letter if len(self.model.layer_networks) == 1 else f"{letter}_{network}"

    def class_size(self, index: str) -> Symbol:
        return self.given("n", [index], "{} is the number of nodes in a class.")

    def share_of_degree(self, degree: str) -> Expr:
        return self.given("P", [degree], "{}[k] is the share of the nodes that have the degree k.")

    def mean_degree(self) -> Symbol:
        return self.given("k_mean", [], "{} is the mean degree.")

    def same(self, a: str, b: str) -> Expr:
        note = "{} is 1 where its two indices are the same, and otherwise 0."
        return S.One if a == b else self.given("delta", [a, b], note)
