"""The programs of events: what each does, and when."""

from dataclasses import dataclass

from sympy import Expr, S

from epidsl.model.description import Action, Event, Move, Schedule, SetCount, SetParameter
from epidsl.model.functions import Floor, If
from epidsl.symbolic.builder import Builder
from epidsl.symbolic.moments import Moment, Spread
from epidsl.symbolic.moves import Moves
from epidsl.symbolic.program import Program
from epidsl.symbolic.rates import ROUNDING
from epidsl.symbolic.system import System


@dataclass(frozen=True)
class EventProgram:
    """Its results are the counts in `rows` of the state, and then the values of `parameters`."""

    event: Event
    program: Program
    rows: tuple[int, ...]
    parameters: tuple[str, ...]


def event_program(system: System, event: Event) -> EventProgram:
    moment = Moment(system)
    amounts = [_right_side(moment, action) for action in event.actions]
    moves, values = Moves(moment), dict[str, Expr]()
    for action, amount in zip(event.actions, amounts, strict=True):
        if isinstance(action, Move):
            moves.choose(action, moment.unbiased(amount), Spread(action.labels))
    moves.depart()
    for action, amount in zip(event.actions, amounts, strict=True):
        if isinstance(action, Move):
            moves.arrive(action)
        elif isinstance(action, SetCount):
            moment.set_count(action, moment.nearest(amount, action.each))
        else:
            old = values.get(action.parameter, moment.given(action.parameter))
            values[action.parameter] = If(moment.mask(action.fixed), amount, old)
    after = moment.final_state()
    rows = tuple(row for row, people in enumerate(after) if people != moment.rows[row])
    program = moment.finish([*(after[row] for row in rows), *values.values()])
    return EventProgram(event, program, rows, tuple(values))


def _right_side(moment: Moment, action: Action) -> Expr:
    if not isinstance(action, SetParameter):
        return moment.amount(action)
    value = moment.define(f"new_{action.parameter}", moment.lower(action.amount))
    moment.require(value, f"the new value of '{action.parameter}'", action.place, low=-S.Infinity)
    return value


def conditions(builder: Builder) -> list[Expr]:
    """Of each 'when' event."""
    triggers = [event.trigger for event in builder.model.events]
    return [builder.lower(trigger) for trigger in triggers if not isinstance(trigger, Schedule)]


def schedules(system: System, in_whole_steps: bool) -> Program:
    """For each scheduled event its first time, and for one that repeats, its period and end."""
    moment, results = Moment(system), []
    for event in system.model.events:
        if not isinstance(event.trigger, Schedule):
            continue
        first = moment.lower(event.trigger.first)
        period = S.Zero if event.trigger.period is None else moment.lower(event.trigger.period)
        last = S.Infinity if event.trigger.last is None else moment.lower(event.trigger.last)
        if event.trigger.period is None:
            moment.require(first, "the time of this event", event.place)
        else:
            moment.require(period, "the period of this event", event.place, low=S(1e-9))
            moment.require(first, "the first time of this event", event.place, low=-S.Infinity)
        if event.trigger.last is not None:
            moment.require(last, "the last time of this event", event.place, low=-S.Infinity)
        for time in (first, period) if in_whole_steps else ():
            what = "the fraction of a step in this event's time"
            fraction = time - Floor(time + S.Half)
            moment.require(fraction, what, event.place, low=S(-ROUNDING), high=S(ROUNDING))
        results += [first, period, last]
    return moment.finish(results)
