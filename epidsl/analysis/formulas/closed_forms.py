"""Formulas for the disease-free state, F, V and R0, each checked against the numbers."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy
from sympy import Expr, Matrix, S, Symbol

from epidsl.analysis.formulas import algebra
from epidsl.analysis.formulas.algebra import Radius, tidy
from epidsl.analysis.formulas.budget import NODE, NoFormula, attempt, derivative, spend
from epidsl.analysis.formulas.equations import Equations, Unknown
from epidsl.analysis.formulas.symbols import Point, ValueOf, agrees, substitute
from epidsl.analysis.numeric import steady_states
from epidsl.analysis.numeric.study import Study
from epidsl.diagnostics import ModelError
from epidsl.runtime.arrays import Array
from epidsl.structure.values import StartValues

State = dict[Unknown, Expr]
rho = sympy.Function("rho")


@dataclass(frozen=True)
class Linearisation:
    state: State
    new: Matrix
    transfers: Matrix


@dataclass(frozen=True)
class Structure:
    """R0 as a formula in the parameters, times a number from the contact structure."""

    equations: Equations
    factor: Expr
    mixing: Expr


class ClosedForms:
    """The formulas of a study. A property is None where no closed form was found."""

    def __init__(self, study: Study) -> None:
        self.study, self._numbers = study, study.disease_free
        self.asked = study  # of which `study` may be a surrogate
        self.equations = attempt(lambda: Equations(study.inputs))

    @property
    def _written(self) -> Equations:
        if self.equations is None:
            raise NoFormula
        return self.equations

    def point(self, study: Study | None = None, state: Array | None = None) -> Point:
        study = study or self.study
        return Point(
            self._written.words, study.inputs, study.disease_free if state is None else state
        )

    @cached_property
    def _studies(self) -> list[Study]:
        """The study, and one with other values, since a formula can be right by coincidence."""
        values, draw = StartValues(self.study.inputs), np.random.default_rng(0).uniform
        given = self.study.inputs.overrides
        free = [n for n, p in self.study.model.parameters.items() if not p.is_hidden]
        free = [n for n in free if n in given or not self.study.model.parameters[n].is_derived]
        for lift in (1e-3, 0.0):
            moved = {n: values.parameter(n) * draw(0.97, 0.99) for n in free}
            other = self.study.with_similar_values(
                {n: x if x.any() else x + lift for n, x in moved.items()}
            )
            try:
                _ = other.r0
            except ModelError:
                continue
            return [self.study, other]
        return [self.study]

    @property
    def _r0s(self) -> list[float]:
        return [study.r0 for study in self._studies]

    def _is_r0(self, expr: Expr) -> bool:
        values = (self.point(study)(expr) for study in self._studies)
        return all(map(agrees, values, self._r0s))

    def is_explicit(self, expr: Expr, name: str) -> bool:
        """Whether a formula is free of symbols that change, unseen, with a parameter."""
        return True

    def legend(self, *exprs: Expr) -> list[str]:
        """What the symbols that are not the model's own stand for."""
        return []

    @cached_property
    def start(self) -> State:
        """The initial state with the infected put back."""
        equations, state = self._written, dict(self._written.initial)
        for infected, homes in self.study.infection.cured.items():
            for cell in equations.cells:
                for home in homes:
                    state[home, cell] += state[infected, cell] / len(homes)
                state[infected, cell] = S.Zero
        return {unknown: tidy(people) for unknown, people in state.items()}

    def equilibrium(self, free: tuple[int, ...], numbers: Array) -> State:
        """The state of rest that has these numbers, and the conserved totals of the start."""
        equations, point = self._written, self.point(state=numbers)
        unknowns = equations.among(free)
        symbols = [equations.unknowns[unknown] for unknown in unknowns]
        changes = equations.derivatives()
        fixed = {x: equations.at(x, self.start) for x in equations.totals}
        fixed |= equations.changing_totals
        state = self.start | dict(zip(unknowns, symbols, strict=True))
        rates = [equations.at(substitute(changes[unknown], fixed), state) for unknown in unknowns]
        gone = Matrix([state[unknown] - self.start[unknown] for unknown in unknowns])
        conserved = algebra.invariants([equations.at(changes[u], state) for u in unknowns])
        solved = algebra.eliminate([*rates, *(w.dot(gone) for w in conserved)], symbols, point)
        return {unknown: solved.get(people, people) for unknown, people in state.items()}

    def _is_disease_free(self, state: State) -> bool:
        for study in self._studies:
            point, numbers = self.point(study), study.disease_free.ravel()
            pairs = zip(state.values(), numbers, strict=True)
            if not all(agrees(point(x), number, numbers.sum()) for x, number in pairs):
                return False
        return True

    @cached_property
    def disease_free(self) -> State | None:
        if self.equations is None:
            return None
        _ = self._studies  # numbers are not part of the bounded work
        free = steady_states.moving_states(self.study.model, self.study.infection.cured)
        for derive in (lambda: self.start, lambda: self.equilibrium(free, self._numbers)):
            if (state := attempt(derive)) and self._is_disease_free(state):
                return state
        return None

    def _in_counts(self, equations: Equations) -> State:
        """The disease-free state with its counts left as symbols, for when it has no formula."""
        is_held = np.any([study.disease_free for study in self._studies], axis=0)
        return {u: x if is_held[u[0]].any() else S.Zero for u, x in equations.unknowns.items()}

    def _linearise(self, equations: Equations, state: State) -> Linearisation:
        infected, rows = equations.among(self.study.infection.states), self.study.infection.rows
        symbols = [equations.unknowns[unknown] for unknown in infected]
        others = set(range(len(self.study.model.transitions))) - set(rows)

        def slopes(changes: State, sign: int) -> Matrix:
            def entry(i: int, j: int) -> Expr:
                if not (change := changes[infected[i]]).has(symbols[j]):
                    return S.Zero
                return tidy(equations.at(sign * derivative(change, symbols[j]), state))

            spend(NODE * len(symbols) ** 2)
            return Matrix(len(symbols), len(symbols), entry)

        new, rest = equations.derivatives(rows), equations.derivatives(others)
        return Linearisation(state, slopes(new, 1), slopes(rest, -1))

    @cached_property
    def linearisation(self) -> Linearisation | None:
        if (equations := self.equations) is None:
            return None
        state = self.disease_free or self._in_counts(equations)
        return attempt(lambda: self._linearise(equations, state))

    @cached_property
    def radius(self) -> Radius | None:
        if self._is_dense_in_groups or (linear := self.linearisation) is None:
            return None
        matrices = (linear.new, linear.transfers, self.point())
        found = attempt(lambda: algebra.radius(algebra.reduced_ngm(*matrices)))
        return found if found and self._is_r0(found.expr) else None

    @property
    def _is_dense_in_groups(self) -> bool:
        """Whether a contact matrix among many groups rules out a short formula from the outset."""
        has_matrix = any(layer.per for layer in self.study.model.layers.values())
        return self.equations is None or (has_matrix and len(self.equations.cells) > 4)

    @cached_property
    def structure(self) -> Structure | None:
        """R0 among many groups."""
        if (
            self.study.programs.system.node_axis
            or not self.study.model.people.groups
            or self.study.start[0].size > 1000
        ):
            return None
        _ = self._studies
        if (found := attempt(self._between_groups)) is None:
            return None
        equations, entry = found
        for study in self._studies:
            shape, size = study.start.shape[1:], study.start[0].size
            point = Point(equations.words, study.inputs, study.disease_free)
            matrix = np.nan_to_num(np.broadcast_to(point.array(entry), shape * 2), posinf=0)
            if not agrees(abs(np.linalg.eigvals(matrix.reshape(size, size))).max(), study.r0):
                return None
        by_group = [x for x in entry.free_symbols if equations.words.meanings[x].labels]
        factor, inside = sympy.factor_terms(entry).as_independent(*by_group, as_Add=False)
        if inside == equations.population(equations.cells[0]):  # even mixing
            return Structure(equations, tidy(factor * equations.population()), S.One)
        return Structure(equations, factor, rho(inside))

    def _between_groups(self) -> tuple[Equations, Expr]:
        """The cases in any one group that come from a case in any other."""
        equations = Equations(self.study.inputs, in_general=True)
        state, (own, theirs) = self._in_counts(equations), equations.cells
        linear = self._linearise(equations, state)
        mine, yours = (list(range(first, linear.new.rows, 2)) for first in (0, 1))
        new, transfers = linear.new.extract(mine, yours), linear.transfers.extract(yours, yours)
        swap = {x: _for_contact(equations, x) for x in new.free_symbols}
        spread, causes = algebra.split_rows(new)
        if causes.rows != 1:
            raise NoFormula
        # New cases split among the states at infection as the contact's did.
        total = tidy(sum(spread))
        shares = [substitute(tidy(share / total), swap) for share in spread]
        entry = sympy.Add(
            *(
                tidy(total * rate * share * time)
                for start, share in enumerate(shares)
                if share != 0
                for rate, times in zip(causes, algebra.routes(transfers, start), strict=True)
                for time in times
            )
        )
        everyone = {
            equations.at(equations.population(c), state): equations.population(c)
            for c in (own, theirs)
        }
        return equations, substitute(entry, everyone)

    def present(self, expr: Expr | None) -> Expr | None:
        """With the population called N, where N is what it is."""
        if expr is None or self.equations is None or not (name := self.study.model.population):
            return expr
        equations, point = self._written, self.point()
        names = {
            symbol: equations.population(entry.labels)
            for symbol in expr.free_symbols
            if isinstance(entry := equations.words.meanings.get(symbol), ValueOf)
            and entry.parameter == name
        }
        if not all(math.isclose(point(old), point(new)) for old, new in names.items()):
            return expr
        whole = equations.population()
        parts = sympy.Add(*(equations.population(cell) for cell in equations.cells))
        return substitute(substitute(expr, names), {parts: whole})


def _for_contact(equations: Equations, symbol: Symbol) -> Symbol:
    """The symbol that says of a contact's group what this one says of one's own."""
    meaning = equations.words.meanings[symbol]
    theirs: Mapping[str, str] = dict(equations.cells[1])
    labels = tuple((axis, theirs.get(axis, label)) for axis, label in meaning.labels)
    return equations.words.symbol(symbol.name.partition("[")[0], replace(meaning, labels=labels))
