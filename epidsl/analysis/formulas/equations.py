"""The transition table as formulas, written out for each group.

The force of infection is written here again, apart from lowering/contacts.py, as an independent
check: a formula for R0 is shown only if it gives the number that the engines' programs give.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import sympy
from sympy import Expr, S, Symbol

from epidsl.analysis.formulas.algebra import shared_factor, tidy, without
from epidsl.analysis.formulas.budget import NoFormula, charged
from epidsl.analysis.formulas.polynomials import factored
from epidsl.analysis.formulas.symbols import (
    OWN,
    THEIRS,
    Cell,
    CountOf,
    Symbols,
    ValueOf,
    cells_of,
    substitute,
)
from epidsl.ir.symbols import Reference, primed
from epidsl.model.actions import followers
from epidsl.model.description import ContactLayer, Move, Transition
from epidsl.model.references import Contacts, Count, Entry, Labels, Member
from epidsl.structure.inputs import Inputs

Unknown = tuple[int, Cell]
MOST_CELLS = 20


@dataclass(frozen=True)
class Flux:
    """The people who pass along one row of the table from one group, in unit time."""

    row: int
    amount: Expr
    changes: tuple[tuple[Unknown, int], ...]


def has(cell: Cell, labels: Labels) -> bool:
    return set(labels) <= set(cell)


def relabelled(cell: Cell, labels: Labels) -> Cell:
    return tuple((dict(cell) | dict(labels)).items())


class Equations:
    """With `in_general`, two groups stand for all: one's own, and one's contact's."""

    def __init__(self, inputs: Inputs, in_general: bool = False) -> None:
        self.inputs, self.model, self.people = inputs, inputs.model, inputs.model.people
        self.words, self.in_general = Symbols(), in_general
        axes = tuple(self.people.groups)
        if self.people.axes != axes:  # nodes are never symbols
            raise NoFormula
        if in_general:
            if any(row.only or row.regroup for row in self.model.transitions):
                raise NoFormula
            self.cells = [tuple((axis, label) for axis in axes) for label in (OWN, THEIRS)]
        elif math.prod(inputs.shape(axes)) > MOST_CELLS:
            raise NoFormula
        else:
            self.cells = cells_of(inputs)
        self.unknowns = {
            (i, cell): self.words.symbol(state.name, CountOf((i,), cell))
            for i, state in enumerate(self.people.states)
            for cell in self.cells
        }
        self.totals: dict[Symbol, Expr] = {}  # each form of N, as a sum of unknowns

    def among(self, states: Iterable[int]) -> list[Unknown]:
        return [(state, cell) for state in states for cell in self.cells]

    def held(self, states: Iterable[int], labels: Labels = ()) -> Expr:
        return sympy.Add(*(self.unknowns[u] for u in self.among(states) if has(u[1], labels)))

    def population(self, labels: Labels = ()) -> Expr:
        in_order = tuple((a, dict(labels)[a]) for a in self.people.groups if a in dict(labels))
        symbol = self.words.symbol("N", CountOf(self.people.living, in_order))
        if not self.in_general or len(labels) == len(self.people.groups):
            self.totals[symbol] = self.held(self.people.living, labels)
        return symbol

    def write(self, expr: Expr, cell: Cell = (), contact: Cell = ()) -> Expr:
        """A model's expression for someone in one group, who meets someone in another."""
        where = dict(cell) | {primed(axis): label for axis, label in contact}
        exact = {x: sympy.Rational(f"{float(x):.15g}") for x in expr.atoms(sympy.Float)}
        leaves = {x: self._leaf(x, where, cell) for x in expr.atoms(Reference)}
        return substitute(expr, exact | leaves)

    def _leaf(self, symbol: Reference, where: dict[str, str], cell: Cell) -> Expr:
        match meaning := symbol.meaning:
            case Entry():
                labels = {own: where[axis] for own, axis in meaning.along} | dict(meaning.fixed)
                parameter = self.model.parameters[meaning.parameter]
                entry = ValueOf(parameter.name, tuple((a, labels[a]) for a in parameter.axes))
                if parameter.is_hidden and (value := self._definition(entry)) is not None:
                    return value
                return self.words.symbol(parameter.name, entry)
            case Member():
                if self.in_general:
                    raise NoFormula
                return S(int(where[meaning.axis] == meaning.label))
            case Count():
                chosen = (*meaning.labels, *((axis, where[axis]) for axis in meaning.kept))
                if meaning.is_population and meaning.states == self.people.living:
                    return self.population(chosen)
                return self.held(meaning.states, chosen)
            case Contacts():
                return self.exposure(meaning.values, meaning.layers, S.One, cell)
        return Symbol("t")

    def _definition(self, entry: ValueOf) -> Expr | None:
        parameter = self.model.parameters[entry.parameter]
        if parameter.name in self.inputs.overrides or not parameter.expressions:
            return None
        if not isinstance(parameter.value, tuple):
            return self.write(parameter.value, entry.labels)
        if self.in_general:
            return None
        position = 0
        for axis, label in entry.labels:
            position = position * self.people.size(axis) + self.people.position(axis, label)
        return self.write(parameter.value[position])

    def in_terms_of(self, expr: Expr, name: str) -> Expr:
        """With the parameters that follow from this one written out, at the start."""
        derived = followers({name}, self.model.parameters) - {name}
        while True:
            entries = {x: self.words.meanings.get(x) for x in expr.free_symbols}
            found = {
                symbol: value
                for symbol, entry in entries.items()
                if isinstance(entry, ValueOf) and entry.parameter in derived
                if (value := self._definition(entry)) is not None
            }
            if not found:
                return substitute(expr, {Symbol("t"): S.Zero})
            expr = substitute(expr, found)

    def weight(self, layer: ContactLayer, cell: Cell, contact: Cell) -> Expr:
        """w, for one person in `cell` and one in `contact`."""
        weight = self.write(layer.weight, cell, contact)
        weight *= self.write(layer.taking_part, cell) * self.write(layer.taking_part, contact)
        if layer.per is None:
            return weight
        return weight / self.population(tuple(x for x in contact if x[0] in layer.per))

    def exposure(
        self, values: Sequence[Expr], layers: Sequence[str], factor: Expr, cell: Cell
    ) -> Expr:
        """factor * sum_j w_ij X_j, with what the terms share taken out."""
        terms = []
        for contact in self.cells:
            weights: dict[Expr, Expr] = {}
            for layer in (self.model.layers[name] for name in layers):
                met = self.shedding(values, layer, cell, contact)
                weights[met] = weights.get(met, S.Zero) + self.weight(layer, cell, contact)
            scale = self.write(factor, cell, contact)
            terms += [scale * _gathered(weight) * met for met, weight in weights.items()]
        return _gathered(sympy.Add(*terms))

    def shedding(self, values: Sequence[Expr], layer: ContactLayer, cell: Cell, at: Cell) -> Expr:
        states = (state for state in layer.states if values[state] != 0)
        return sympy.Add(*(self.write(values[s], cell, at) * self.met(s, at) for s in states))

    def met(self, state: int, at: Cell) -> Expr:
        return self.unknowns[state, at]

    def hazard(self, row: Transition, cell: Cell) -> Expr:
        """For each person in the source."""
        if row.flow:
            return self._flow(row, cell) / self.unknowns[row.source or 0, cell]
        share = self.write(row.share, cell)
        if row.contact:
            return share * self.exposure(
                row.contact.infectiousness, self.model.layers_of(row), row.rate, cell
            )
        return share * self.write(row.rate, cell)

    def _flow(self, row: Transition, cell: Cell) -> Expr:
        assert row.flow is not None
        total = self.write(row.total_for_tier(()) * row.share, cell)
        labels = (*row.only, *(label for label in cell if label[0] in row.flow.each))
        if row.source is not None:
            pool = row.flow.pool if len(row.losses) == 1 else (row.source,)
            return total * self.unknowns[row.source, cell] / self.held(pool, labels)
        if len(labels) == len(cell):
            return total
        return total * self.population(cell) / self.population(labels)

    @cached_property
    def fluxes(self) -> list[Flux]:
        return list(self._fluxes())

    def _fluxes(self) -> Iterator[Flux]:
        for i, row in enumerate(self.model.transitions):
            for cell in (cell for cell in self.cells if has(cell, row.only)):
                if row.flow:
                    amount = self._flow(row, cell)
                else:
                    amount = self.hazard(row, cell) * self.unknowns[row.source or 0, cell]
                losses = [((state, cell), -people) for state, people in row.losses]
                gains = [((state, relabelled(cell, row.regroup)), n) for state, n in row.gains]
                yield Flux(i, charged(amount), (*losses, *gains))

    def derivatives(self, rows: Iterable[int] | None = None) -> dict[Unknown, Expr]:
        """From all rows of the table, or from some."""
        wanted = set(range(len(self.model.transitions)) if rows is None else rows)
        terms: dict[Unknown, list[Expr]] = {unknown: [] for unknown in self.unknowns}
        for flux in (flux for flux in self.fluxes if flux.row in wanted):
            for unknown, people in flux.changes:
                terms[unknown].append(people * flux.amount)
        return {unknown: sympy.Add(*found) for unknown, found in terms.items()}

    @cached_property
    def changing_totals(self) -> dict[Symbol, Expr]:
        """The forms of N that the transitions do not conserve."""
        changes = {self.unknowns[u]: change for u, change in self.derivatives().items()}

        def drift(total: Expr) -> Expr:
            change = substitute(substitute(total, changes), self.totals)
            return factored(change)

        return {symbol: total for symbol, total in self.totals.items() if drift(total) != 0}

    @cached_property
    def initial(self) -> dict[Unknown, Expr]:
        """The initial state, in terms of the parameters and of the population."""
        state = dict.fromkeys(self.unknowns, S.Zero)
        if name := self.model.population:
            axes = self.model.parameters[name].axes
            sharing = len(self.cells) // math.prod(self.inputs.shape(axes))
            for cell in self.cells:
                entry = ValueOf(name, tuple((axis, dict(cell)[axis]) for axis in axes))
                state[0, cell] = self.words.symbol(name, entry) / sharing
        for line in self.model.initial:
            labels = line.labels if isinstance(line, Move) else line.cohort.labels
            batches: dict[Labels, list[Cell]] = {}
            for cell in (cell for cell in self.cells if has(cell, labels)):
                batches.setdefault(tuple(x for x in cell if x[0] in line.each), []).append(cell)
            amounts = [self.at(self.write(line.amount, c[0]), state) for c in batches.values()]
            for amount, cells in zip(amounts, batches.values(), strict=True):
                if isinstance(line, Move):
                    _move(state, line, cells, amount)
                else:
                    state |= {(line.entry, cell): amount / len(cells) for cell in cells}
        return state

    def at(self, expr: Expr, state: dict[Unknown, Expr]) -> Expr:
        """In a state, at the start of time."""
        counts = {self.unknowns[unknown]: people for unknown, people in state.items()}
        totals = {
            symbol: tidy(substitute(total, counts))
            for symbol, total in self.totals.items()
            if expr.has(symbol)
        }
        return substitute(expr, counts | totals | {Symbol("t"): S.Zero})


def _move(state: dict[Unknown, Expr], move: Move, cells: list[Cell], amount: Expr) -> None:
    routes = [(a, b, cell) for a, b in move.routes for cell in cells if a is not None]
    pool = sympy.Add(*(state[source, cell] for source, _, cell in routes))
    moved = [charged(amount * state[source, cell] / pool) for source, _, cell in routes]
    for (source, target, cell), people in zip(routes, moved, strict=True):
        state[source, cell] -= people
        if target is not None:
            state[target, cell] += people


def _gathered(expr: Expr) -> Expr:
    """A sum, with the factors that all its terms have set before it."""
    shared = shared_factor([expr])
    return shared * without(expr, shared)
