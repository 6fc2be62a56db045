"""An SBML model's reactions, rate rules and events, in the terms that the language has."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import sympy
from sympy import Expr, S, Symbol

from epidsl.diagnostics import Diagnostic
from epidsl.ir import functions as fn
from epidsl.sbml.events import Event, Events
from epidsl.sbml.quantities import Quantities, symbol


@dataclass(frozen=True)
class Flow:
    name: Symbol | None
    losses: Mapping[Symbol, int]
    gains: Mapping[Symbol, int]
    rate: Expr


class Dynamics:
    def __init__(self, quantities: Quantities) -> None:
        self.quantities, self._document = quantities, quantities.document
        self.notes: list[Diagnostic] = []
        # A compartment is never negative, so a value that may be is the difference of two.
        self.signed = {
            x: (symbol(f"{x}.up"), symbol(f"{x}.down"))
            for x, slope in quantities.slopes.items()
            if x not in quantities.species and not self._stays_positive(x, slope)
        }
        self.flows = [flow for x in quantities.reactions for flow in self._reaction(x)]
        self.flows += self._rate_rules()
        events = Events(quantities)
        self.events, self.own_parameters = [*map(self._on_counts, events.all)], events.parameters
        self.notes += events.notes

    def _stays_positive(self, x: Symbol, slope: Expr) -> bool:
        known = self.quantities
        is_steady = x not in known.set_by_events and known.number(x) >= 0
        return is_steady and known.keeps_above_zero(x, slope)

    def as_counts(self, x: Symbol, value: Expr) -> dict[Symbol, Expr]:
        if x not in self.signed:
            return {x: value}
        return dict(zip(self.signed[x], (fn.Max(value, 0), fn.Max(-value, 0)), strict=True))

    def _note(self, element: Any, message: str, hint: str) -> None:
        self.notes.append(self._document.note(element, message, hint))

    def _note_floor(self, element: Any, x: Symbol, gain: Expr) -> None:
        if not self.quantities.keeps_above_zero(x, gain):
            message = f"this may continue to remove '{x}' when none is left"
            self._note(element, message, "SBML would make it negative; epidsl stops it at 0")

    def _side(self, terms: Iterable[Any]) -> dict[Symbol, float]:
        side: dict[Symbol, float] = {}
        for term in terms:
            x = symbol(term.getSpecies())
            if fn.number(term.getStoichiometry()) is S.NaN:
                raise self._document.refusal(term, f"'{x}' here: it has no stoichiometry")
            if not self.quantities.species[x].getBoundaryCondition():
                side[x] = side.get(x, 0) + term.getStoichiometry() / term.getDenominator()
        return {x: factor for x, factor in side.items() if factor}

    def _reaction(self, name: Symbol) -> Iterator[Flow]:
        reaction, rate = self.quantities.reactions[name], self.quantities.formulas[name]
        left, right = map(self._side, (reaction.getListOfReactants(), reaction.getListOfProducts()))
        net = {x: right.get(x, 0) - left.get(x, 0) for x in left | right}
        for x in net:
            if x in left or reaction.getReversible():
                self._note_floor(reaction, x, rate * (-1 if x in left else 1))
        if not any(net.values()):
            self._note(reaction, f"the reaction '{name}' changes no species", "it is left out")
        elif all(factor > 0 and factor % 1 == 0 for factor in (*left.values(), *right.values())):
            losses, gains = ({x: int(n) for x, n in side.items()} for side in (left, right))
            yield Flow(name, losses, gains, rate)
        else:
            message = f"the stoichiometry of '{name}' is not in whole numbers"
            self._note(reaction, message, "each species gets its own flow, valid only for ODEs")
            for x, factor in net.items():
                sides = ({x: 1}, {}) if factor < 0 else ({}, {x: 1})
                yield Flow(None, *sides, fn.number(abs(factor)) * rate)

    def _rate_rules(self) -> Iterator[Flow]:
        for x, slope in self.quantities.slopes.items():
            if x not in self.signed:
                self._note_floor(self._document.model.getRule(x.name), x, slope)
            for count, rate in self.as_counts(x, slope).items():
                yield Flow(None, {}, {count: 1}, rate)

    def _on_counts(self, event: Event) -> Event:
        values: dict[Symbol, Expr] = {}
        for x, value in event.values.items():
            values |= self.as_counts(x, value)
        return replace(event, values=values)


def without_volumes(expr: Expr, volumes: Iterable[Symbol]) -> Expr:
    """V * (a / V + b / V) as a + b, where that is shorter."""
    if not expr.has(*volumes):
        return expr
    return min(expr, sympy.factor_terms(expr), key=sympy.count_ops)
