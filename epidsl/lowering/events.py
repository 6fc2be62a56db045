"""The programs of events: what each does, and when."""

from dataclasses import dataclass

import sympy
from sympy import Expr, S

from epidsl.ir import functions as fn
from epidsl.ir.functions import Floor, If
from epidsl.ir.intervals import Window
from epidsl.ir.program import OUTPUT_AXIS, Depends, Program, depends_on
from epidsl.ir.symbols import axes_of
from epidsl.lowering.actions import ActionBuilder, Spread
from epidsl.lowering.builder import Builder
from epidsl.lowering.moves import Moves
from epidsl.lowering.rates import ROUNDING
from epidsl.lowering.system import System
from epidsl.model.description import (
    Action,
    Event,
    Move,
    Schedule,
    SetCount,
    SetParameter,
)


@dataclass(frozen=True)
class EventProgram:
    """Its results are the counts in `rows` of the state, and then the values of `parameters`."""

    event: Event
    program: Program
    rows: tuple[int, ...]
    parameters: tuple[str, ...]


def event_program(system: System, event: Event) -> EventProgram:
    builder = ActionBuilder(system)
    amounts = [_right_side(builder, action) for action in event.actions]
    moves, values = Moves(builder), dict[str, Expr]()
    for action, amount in zip(event.actions, amounts, strict=True):
        if isinstance(action, Move):
            moves.choose(action, builder.unbiased(amount), Spread(action.labels))
    moves.depart()
    for action, amount in zip(event.actions, amounts, strict=True):
        if isinstance(action, Move):
            moves.arrive(action)
        elif isinstance(action, SetCount):
            builder.set_count(action, builder.nearest(amount, action.each))
        else:
            old = values.get(action.parameter, builder.given(action.parameter))
            values[action.parameter] = If(builder.mask(action.fixed), amount, old)
    after = builder.final_state()
    rows = tuple(row for row, people in enumerate(after) if people != builder.rows[row])
    program = builder.finish([*(after[row] for row in rows), *values.values()])
    return EventProgram(event, program, rows, tuple(values))


def _right_side(builder: ActionBuilder, action: Action) -> Expr:
    if not isinstance(action, SetParameter):
        return builder.amount(action)
    value = builder.define(f"new_{action.parameter}", builder.lower(action.amount))
    builder.require(value, f"the new value of '{action.parameter}'", action.place, low=-S.Infinity)
    return value


def conditions(builder: Builder) -> list[Expr]:
    """Of each 'when' event."""
    triggers = [event.trigger for event in builder.model.events]
    return [builder.lower(trigger) for trigger in triggers if not isinstance(trigger, Schedule)]


def schedules(system: System, in_whole_steps: bool) -> Program:
    """For each scheduled event its first time, and for one that repeats, its period and end."""
    builder, results = ActionBuilder(system), []
    for event in system.model.events:
        if not isinstance(event.trigger, Schedule):
            continue
        first = builder.lower(event.trigger.first)
        period = S.Zero if event.trigger.period is None else builder.lower(event.trigger.period)
        last = S.Infinity if event.trigger.last is None else builder.lower(event.trigger.last)
        if event.trigger.period is None:
            builder.require(first, "the time of this event", event.place)
        else:
            builder.require(period, "the period of this event", event.place, low=S(1e-9))
            builder.require(first, "the first time of this event", event.place, low=-S.Infinity)
        if event.trigger.last is not None:
            builder.require(last, "the last time of this event", event.place, low=-S.Infinity)
        for time in (first, period) if in_whole_steps else ():
            what = "the fraction of a step in this event's time"
            fraction = time - Floor(time + S.Half)
            builder.require(fraction, what, event.place, low=S(-ROUNDING), high=S(ROUNDING))
        results += [first, period, last]
    return builder.finish(results)


def undecided(builder: Builder, switches: list[Expr]) -> Expr:
    """Above 0 where one of some whole-valued expressions may change within the window."""
    window = Window(builder)
    changes = [builder.define("differs", fn.Unequal(*window.bounds(switch))) for switch in switches]
    return sympy.Add(*(builder.sum("changes", x, axes_of(x) - {OUTPUT_AXIS}) for x in changes))


def undecided_conditions(builder: Builder, conditions: list[Expr]) -> Expr:
    return undecided(
        builder, [fn.Unequal(x, 0) for x in conditions if Depends.TIME in depends_on(x)]
    )
