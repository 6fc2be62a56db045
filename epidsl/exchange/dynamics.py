"""An SBML model's reactions, rate rules and events, in the terms that the language has."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import sympy
from sympy import Expr, S, Symbol

from epidsl.diagnostics import Diagnostic, Report
from epidsl.exchange.quantities import Quantities, symbol
from epidsl.model import functions as fn
from epidsl.model.references import TIME


@dataclass(frozen=True)
class Flow:
    name: Symbol | None
    losses: Mapping[Symbol, int]
    gains: Mapping[Symbol, int]
    rate: Expr


@dataclass(frozen=True)
class Event:
    keyword: str  # at or when
    trigger: Expr
    values: Mapping[Symbol, Expr]
    element: Any = field(default=None, compare=False)


class Dynamics:
    def __init__(self, quantities: Quantities) -> None:
        self.quantities, self._document = quantities, quantities.document
        self.notes: list[Diagnostic] = []
        self.flags: list[Symbol] = []  # parameters of our own, which start at 0
        # A compartment is never negative, so a value that may be is the difference of two.
        self.signed = {
            x: (symbol(f"{x}.up"), symbol(f"{x}.down"))
            for x, slope in quantities.slopes.items()
            if x not in quantities.species and not self._stays_positive(x, slope)
        }
        self.flows = [flow for x in quantities.reactions for flow in self._reaction(x)]
        self.flows += self._rate_rules()
        self.events = self._events()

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
            message = f"this may go on taking from '{x}' when there is none left"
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
            self._note(reaction, f"the reaction '{name}' changes no species", "it has no flow")
        elif all(factor > 0 and factor % 1 == 0 for factor in (*left.values(), *right.values())):
            losses, gains = ({x: int(n) for x, n in side.items()} for side in (left, right))
            yield Flow(name, losses, gains, rate)
        else:
            message = f"the stoichiometry of '{name}' is not in whole numbers"
            self._note(reaction, message, "each species has its own flow, for equations only")
            for x, factor in net.items():
                sides = ({x: 1}, {}) if factor < 0 else ({}, {x: 1})
                yield Flow(None, *sides, fn.number(abs(factor)) * rate)

    def _rate_rules(self) -> Iterator[Flow]:
        for x, slope in self.quantities.slopes.items():
            if x not in self.signed:
                self._note_floor(self._document.model.getRule(x.name), x, slope)
            for count, rate in self.as_counts(x, slope).items():
                yield Flow(None, {}, {count: 1}, rate)

    def _events(self) -> list[Event]:
        elements, report = list(self._document.model.getListOfEvents()), Report()
        ranked: list[tuple[float, list[Event]]] = []
        for element in elements:
            with report.collecting():
                ranked.append((self._priority(element), self._event(element)))
        report.raise_errors()
        events = [x for _, own in sorted(ranked, key=lambda pair: -pair[0]) for x in own]
        events = _joined(events)
        self._note_races(events)
        # An 'at' comes before a 'when' of the same moment, so it must not jump the queue.
        is_ordered = any(element.isSetPriority() for element in elements)
        timed = [self._timed(event) for event in events]
        keeps_order = sorted(timed, key=lambda event: event.keyword) == timed
        return timed if keeps_order or not is_ordered else events

    def _priority(self, event: Any) -> float:
        priority = self.quantities.math.read(event.getPriority()) if event.isSetPriority() else S(0)
        if self.quantities.changes(priority):
            raise self._document.refusal(event, f"the changing priority of {_called(event)}")
        return self.quantities.number(priority)

    def _event(self, event: Any) -> list[Event]:
        known = self.quantities
        if event.isSetDelay() and known.math.read(event.getDelay()) != 0:
            raise self._document.refusal(event.getDelay(), f"the delay of {_called(event)}")
        if not event.isSetTrigger():
            raise self._document.refusal(event, f"{_called(event)}, which has no trigger")
        trigger = known.math.read(event.getTrigger())
        values: dict[Symbol, Expr] = {}
        for assignment in event.getListOfEventAssignments():
            x = symbol(assignment.getVariable())
            values |= self.as_counts(x, known.math.read(assignment) * known.volume(x))
        if not values:
            self._note(event, f"{_called(event)} changes nothing", "it is left out")
            return []
        if not (event.getTrigger().getInitialValue() and known.number(trigger)):
            return [Event("when", trigger, values, event)]
        # A 'when' that holds at time 0 fires then. This one must first have been false.
        self.flags.append(armed := symbol(f"armed.{len(self.flags) + 1}"))
        return [
            Event("when", fn.Not(trigger), {armed: S.One}),
            Event("when", fn.And(armed, trigger), values, event),
        ]

    def _timed(self, event: Event) -> Event:
        """'when t >= 5' as 'at 5'."""
        test, known = event.trigger, self.quantities
        if isinstance(test, fn.AtLeast | fn.AtMost | fn.Equal):
            clock, time = test.args[:: -1 if isinstance(test, fn.AtMost) else 1]
            if clock == TIME and not known.changes(time) and known.number(time) >= 0:
                return replace(event, keyword="at", trigger=time)
        return event

    def _note_races(self, events: list[Event]) -> None:
        """Events of one moment run in turn here, each on the values that the last one left."""
        writers = Counter(x for event in events for x in event.values)
        for event in (event for event in events if event.element):
            early = [*event.values.values()] * event.element.getUseValuesFromTriggerTime()
            early += [event.trigger] * (not event.element.getTrigger().getPersistent())
            if any(writers[x] > (x in event.values) for x in self.quantities.reach(early)):
                message = f"{_called(event.element)} reads what another event sets"
                hint = "if both fire at once, epidsl runs them in turn, which may differ from SBML"
                self._note(event.element, message, hint)


def _joined(events: list[Event]) -> list[Event]:
    """Events that take their values at one trigger become one, which reads before it writes."""
    joined: dict[object, Event] = {}
    for position, event in enumerate(events):
        reads_early = event.element and event.element.getUseValuesFromTriggerTime()
        key = (event.trigger,) if reads_early else position
        first = joined.get(key, event)
        joined[key] = replace(first, values={**first.values, **event.values})
    return list(joined.values())


def _called(event: Any) -> str:
    return f"the event '{event.getId()}'" if event.isSetId() else "this event"


def without_volumes(expr: Expr, volumes: Iterable[Symbol]) -> Expr:
    """V * (a / V + b / V) as a + b, where that is shorter."""
    if not expr.has(*volumes):
        return expr
    return min(expr, sympy.factor_terms(expr), key=sympy.count_ops)
