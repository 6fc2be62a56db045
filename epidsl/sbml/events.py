"""Translating SBML events to epidsl events.

At one moment the language runs events in their written order, each once its trigger has fired and
with the values as they then are. SBML can also cancel an event, take its values earlier, or run it
twice. Where that can matter, further events keep what is needed in parameters of their own. They
are written first, so they run as soon as their conditions turn true.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sympy import Expr, S, Symbol

from epidsl.diagnostics import Diagnostic, Report
from epidsl.ir import functions as fn
from epidsl.sbml.coincidence import may_coincide, may_fire_again, time_of, writers
from epidsl.sbml.quantities import Quantities, symbol


@dataclass(frozen=True)
class Event:
    keyword: str  # at or when
    trigger: Expr
    values: Mapping[Symbol, Expr]


@dataclass(frozen=True, eq=False)
class _SourceEvent:
    """An event as the SBML file defines it."""

    element: Any
    priority: float | None
    trigger: Expr
    values: Mapping[Symbol, Expr]

    @property
    def is_persistent(self) -> bool:
        return bool(self.element.getTrigger().getPersistent())

    @property
    def reads_early(self) -> bool:
        return bool(self.element.getUseValuesFromTriggerTime())

    @property
    def read_late(self) -> list[Expr]:
        """What is evaluated when its turn comes."""
        values = [] if self.reads_early else [*self.values.values()]
        return values if self.is_persistent else [*values, self.trigger]


class Events:
    def __init__(self, known: Quantities) -> None:
        self._known, self._document = known, known.document
        self.notes: list[Diagnostic] = []
        self.parameters: dict[Symbol, str] = {}  # of our own, which start at 0, and their purposes
        self._first: list[Event] = []
        stated = self._in_order()
        self._check_ties(stated)
        own = [self._translated(event, stated[:i]) for i, event in enumerate(stated)]
        events = [*self._first, *own]
        are_timed = all(self._time(event.trigger) is not None for event in events)
        self.all = [self._scheduled(event, are_timed) for event in events]
        if known.frozen:
            self.all.insert(0, Event("at", S.Zero, {x: x for x in known.frozen}))

    def _in_order(self) -> list[_SourceEvent]:
        found, report = [], Report()
        for element in self._document.model.getListOfEvents():
            with report.collecting():
                if (event := self._read(element)).values:
                    found.append(event)
                else:
                    self._note(element, f"{_called(element)} changes nothing", "it is left out")
        report.raise_errors()
        return sorted(found, key=lambda event: -(event.priority or 0))

    def _read(self, element: Any) -> _SourceEvent:
        known, refusal = self._known, self._document.refusal
        if element.isSetDelay() and known.math.read(element.getDelay()) != 0:
            raise refusal(element.getDelay(), f"the delay of {_called(element)}")
        if not element.isSetTrigger():
            raise refusal(element, f"{_called(element)}, which has no trigger")
        priority = None
        if element.isSetPriority():
            if known.changes(formula := known.math.read(element.getPriority())):
                raise refusal(element, f"the changing priority of {_called(element)}")
            priority = known.number(formula)
        values = {}
        for assignment in element.getListOfEventAssignments():
            x = symbol(assignment.getVariable())
            values[x] = known.math.read(assignment) * known.volume(x)
        return _SourceEvent(element, priority, known.math.read(element.getTrigger()), values)

    def _note(self, element: Any, message: str, hint: str) -> None:
        self.notes.append(self._document.note(element, message, hint))

    def _check_ties(self, events: Sequence[_SourceEvent]) -> None:
        """SBML draws lots among equal priorities, and leaves open the order of events with none."""
        for one, other in itertools.combinations(events, 2):
            by_lot = one.priority is not None and one.priority == other.priority
            is_open = one.priority is None or other.priority is None
            times = time_of(one.trigger), time_of(other.trigger)
            is_sure = one.trigger == other.trigger or (
                times[0] is not None and times[0] == times[1]
            )
            is_tied = (by_lot and may_coincide(one, other)) or (is_open and is_sure)
            if not (is_tied and self._order_matters(one, other)):
                continue
            pair = f"{_called(other.element)} and that on line {one.element.getLine()}"
            if by_lot and is_sure:
                what = f"{pair}, which fire together with equal priority, and so in a random order"
                raise self._document.refusal(other.element, what, "give them different priorities")
            hint = "SBML does not fix their order, and epidsl uses the order in the file"
            self._note(other.element, f"the result depends on the order of {pair}", hint)

    def _order_matters(self, one: _SourceEvent, other: _SourceEvent) -> bool:
        return any(one.values.get(x, value) != value for x, value in other.values.items()) or any(
            self._known.reach(reader.read_late) & writer.values.keys()
            for reader, writer in ((one, other), (other, one))
        )

    def _translated(self, event: _SourceEvent, ahead: Sequence[_SourceEvent]) -> Event:
        reach, trigger = self._known.reach, self._armed(event)
        held = {
            x: self._parameter(f"next.{x}", f"the value that {_name(event)} will give to {x}")
            for x, value in event.values.items()
            if event.reads_early and writers(event, reach([value]), ahead)
        }
        if held:
            self._first.append(
                Event("when", trigger, {y: event.values[x] for x, y in held.items()})
            )
        values = {**event.values, **held}
        if not event.is_persistent and writers(event, reach([event.trigger]), ahead):
            values = {x: fn.If(event.trigger, value, x) for x, value in values.items()}
        if not (event.is_persistent and may_fire_again(event, ahead, reach)):
            return Event("when", trigger, values)
        if not held:
            return self._counted(event, trigger, values)
        what = f"{_called(event.element)}, which other events can trigger twice at one moment"
        hint = "set useValuesFromTriggerTime to false, as epidsl keeps one set of values"
        if event.priority is not None:
            raise self._document.refusal(event.element, what, hint)
        self._note(event.element, f"check {what}", "if they do, epidsl runs it only once")
        return Event("when", trigger, values)

    def _armed(self, event: _SourceEvent) -> Expr:
        """A 'when' that holds at time 0 fires then. With initialValue, it must first be false."""
        if not (event.element.getTrigger().getInitialValue() and self._known.number(event.trigger)):
            return event.trigger
        armed = self._parameter("armed", f"1 once the condition of {_name(event)} has failed")
        self._first.append(Event("when", fn.Not(event.trigger), {armed: S.One}))
        return fn.And(armed, event.trigger)

    def _counted(self, event: _SourceEvent, trigger: Expr, values: Mapping[Symbol, Expr]) -> Event:
        """It runs once for each time that it was triggered."""
        due = self._parameter("due", f"how often {_name(event)} has still to run")
        busy = self._parameter("busy", f"1 just after {_name(event)} has run")
        self._first.append(Event("when", trigger, {due: due + 1}))
        self._first.append(Event("when", fn.Greater(busy, 0), {busy: S.Zero}))
        return Event("when", fn.Greater(due * (1 - busy), 0), {**values, due: due - 1, busy: S.One})

    def _parameter(self, stem: str, purpose: str) -> Symbol:
        names = (symbol(f"{stem}.{number}") for number in itertools.count(1))
        x = next(x for x in names if x not in self.parameters)
        self.parameters[x] = purpose
        return x

    def _time(self, trigger: Expr) -> Expr | None:
        """That of a trigger which fires at a time known from the start."""
        time = None if isinstance(trigger, fn.Greater | fn.Less) else time_of(trigger)
        if time is None or not self._known.is_known_ahead(time) or self._known.number(time) < 0:
            return None
        return time

    def _scheduled(self, event: Event, are_all_timed: bool) -> Event:
        """'when t >= 5' as 'at 5'. An 'at 0' would put off the first test of each 'when' below."""
        time = self._time(event.trigger)
        if time is None or not (are_all_timed or self._known.number(time)):
            return event
        return Event("at", time, event.values)


def _called(element: Any) -> str:
    return f"the event '{element.getId()}'" if element.isSetId() else "this event"


def _name(event: _SourceEvent) -> str:
    return str(event.element.getId() or "an event")
