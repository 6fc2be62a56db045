"""What happens in one moment: the initial state, and events."""

from collections.abc import Sequence
from dataclasses import dataclass

import sympy
from sympy import Expr, S

from epidsl.model.description import Action, Event, Move, Schedule, SetCount, SetParameter
from epidsl.model.functions import Floor, Greater, If, Max, Min
from epidsl.model.references import Count, Labels, axes_of
from epidsl.symbolic.builder import Builder
from epidsl.symbolic.program import Depends, Nonzero, Program, ShareOut, Statement
from epidsl.symbolic.rates import ROUNDING, population_shares, regrouped
from epidsl.symbolic.system import System

MAX_PEOPLE = 2**53  # floats count exactly up to here


class _Moment(Builder):
    """Keeps every variable local: a constant here matters at one moment, not at every step."""

    _has_shared = False

    def define(self, name: str, expr: Expr, depends: Depends | None = None) -> Expr:
        return super().define(name, expr, Depends.STATE)

    def free_axes(self, labels: Labels, each: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(a for a in self.system.axes if a not in dict(labels) and a not in each)

    def share_out(
        self, method: str, count: Expr, pools: Sequence[Expr], labels: Labels, each: tuple[str, ...]
    ) -> list[Expr]:
        """`count` people among pools and groups: in proportion, or as whole people by `method`."""
        mask = self.mask(labels)
        if len(pools) == 1 and not self.free_axes(labels, each):
            return [count * mask]
        pools = [pool * mask for pool in pools]
        over = tuple(axis for axis in self.system.axes if axis not in each)
        if not self.system.is_stochastic:
            self._has_shared = True
            whole = self.sum("pool", sympy.Add(*pools), over)
            return [self.define("moved", count * pool / Nonzero(whole)) for pool in pools]
        targets = tuple(self.variable("moved", self.system.axes, Depends.STATE) for _ in pools)
        self.emit(ShareOut(targets, (count, *pools), method, over))
        return list(targets)

    def nearest(self, count: Expr, each: tuple[str, ...]) -> Expr:
        if not self.system.is_stochastic or count.is_Integer:
            return count
        return self.sample("count", "nearest", count, axes=each)

    def unbiased(self, count: Expr) -> Expr:
        """Rounded up or down at random, so that small repeated moves keep their mean."""
        if not self.system.is_stochastic or count.is_Integer:
            return count
        return Floor(count) + self.sample("extra", "binomial", S.One, count - Floor(count), axes=())

    def change(self, state: int, people: Expr) -> None:
        self.state[state] += people

    def held(self, states: Sequence[int], labels: Labels, each: tuple[str, ...]) -> Expr:
        return self.count(Count(tuple(states), labels, each), "held")

    def move(self, move: Move, count: Expr) -> None:
        sources = [source for source, _ in move.routes if source is not None]
        if sources:
            count = self.define("count", Min(count, self.held(sources, move.labels, move.each)))
            pools = [self.state[source] for source in sources]
            moved = self.share_out("draw_people", count, pools, move.labels, move.each)
        else:
            shares = population_shares(self, move.labels)
            moved = self.share_out("scatter", count, [shares], move.labels, ())
        for (source, target), people in zip(move.routes, moved, strict=True):
            if source is not None:
                self.change(source, -people)
            if target is not None:
                self.change(target, regrouped(self, people, move.regroup))

    def set_count(self, action: SetCount, count: Expr) -> None:
        """People leave at random, and newcomers join the groups of those who are there."""
        states, labels, each = action.cohort.states, action.cohort.labels, action.each
        if len(states) == 1 and not self.free_axes(labels, each):
            self.state[states[0]] = If(self.mask(labels), count, self.state[states[0]])
            return
        held = self.held(states, labels, each)
        pools = [self.state[state] for state in states]
        weights = If(Greater(held, 0), sympy.Add(*pools), population_shares(self, labels, each))
        leaving = self.share_out("draw_people", Max(held - count, 0), pools, labels, each)
        (joining,) = self.share_out("scatter", Max(count - held, 0), [weights], labels, each)
        for state, people in zip(states, leaving, strict=True):
            self.change(state, -people)
        self.change(action.entry, joining)

    def amount(self, action: Move | SetCount) -> Expr:
        labels = action.labels if isinstance(action, Move) else action.cohort.labels
        amount = self.define("count", self.at(self.lower(action.amount), labels))
        high = S(MAX_PEOPLE) if self.system.is_stochastic else S.Infinity
        self.require(amount, f"the count for {action.label}", action.place, high=high)
        return amount

    def emit(self, statement: Statement) -> Expr:
        if not statement.targets:  # a check holds when the moment comes, and not before
            self.statements.append(statement)
            return None
        return super().emit(statement)

    def final_state(self) -> list[Expr]:
        """Rounding can leave a count just below 0 when everyone is moved."""
        is_exact = self.system.is_stochastic or not self._has_shared
        return [x if is_exact or not x.is_Add else Max(x, 0) for x in self.state]


def initial_state(system: System) -> Program:
    """Its results are the counts in each joint state."""
    moment, model = _Moment(system), system.model
    moment.state = [S.Zero] * len(moment.state)
    if model.population:
        parameter = model.parameters[model.population]
        population = moment.parameter(parameter)
        high = S(MAX_PEOPLE) if system.is_stochastic else S.Infinity
        moment.require(population, "the population", parameter.place, high=high)
        population /= sympy.prod(system.size(a) for a in system.axes if a not in parameter.axes)
        if system.is_stochastic:
            total = moment.nearest(moment.sum("everyone", population, system.axes), ())
            (population,) = moment.share_out("apportion", total, [population], (), ())
        moment.state[0] = population
    rounded_up = S.Zero
    for line in model.initial:
        amount = moment.amount(line)
        if system.is_stochastic:
            what = f"the count for {line.label}, which rounds to no one,"
            moment.require(amount, what, line.place, low=S.Half, guard=Greater(amount, 0))
        count = moment.nearest(amount, line.each)
        if isinstance(line, SetCount):
            _give_outright(moment, line, count)
            continue
        sources = [source for source, _ in line.routes if source is not None]
        most = moment.held(sources, line.labels, line.each) + rounded_up
        moment.require(amount, f"the count for {line.label}", line.place, high=most)
        moment.move(line, count)
        # Earlier lines that were rounded up must not make a later one an error.
        rounded_up += moment.sum("rounded_up", Max(count - amount, 0), axes_of(count))
    return moment.finish(moment.final_state())


def _give_outright(moment: _Moment, line: SetCount, count: Expr) -> None:
    labels = line.cohort.labels
    (people,) = moment.share_out("apportion", count, [S.One], labels, line.each)
    moment.state[line.entry] = If(moment.mask(labels), people, moment.state[line.entry])


@dataclass(frozen=True)
class EventProgram:
    """Its results are the counts in `rows` of the state, and then the values of `parameters`."""

    event: Event
    program: Program
    rows: tuple[int, ...]
    parameters: tuple[str, ...]


def event_program(system: System, event: Event) -> EventProgram:
    moment = _Moment(system)
    amounts = [_right_side(moment, action) for action in event.actions]
    values: dict[str, Expr] = {}
    for action, amount in zip(event.actions, amounts, strict=True):
        if isinstance(action, Move):
            moment.move(action, moment.unbiased(amount))
        elif isinstance(action, SetCount):
            moment.set_count(action, moment.nearest(amount, action.each))
        else:
            old = values.get(action.parameter, moment.given(action.parameter))
            values[action.parameter] = If(moment.mask(action.fixed), amount, old)
    after = moment.final_state()
    rows = tuple(row for row, people in enumerate(after) if people != moment.rows[row])
    program = moment.finish([*(after[row] for row in rows), *values.values()])
    return EventProgram(event, program, rows, tuple(values))


def _right_side(moment: _Moment, action: Action) -> Expr:
    if not isinstance(action, SetParameter):
        return moment.amount(action)
    value = moment.define("value", moment.lower(action.amount))
    moment.require(value, f"the new value of '{action.parameter}'", action.place, low=-S.Infinity)
    return value


def conditions(builder: Builder) -> list[Expr]:
    """Of each 'when' event."""
    triggers = [event.trigger for event in builder.model.events]
    return [builder.lower(trigger) for trigger in triggers if not isinstance(trigger, Schedule)]


def schedules(system: System, in_whole_steps: bool) -> Program:
    """For each scheduled event its first time, and for one that repeats, its period and end."""
    moment, results = _Moment(system), []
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
