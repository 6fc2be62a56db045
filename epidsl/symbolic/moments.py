"""What happens in one moment: moving people and setting values, as events do."""

from collections.abc import Sequence
from dataclasses import dataclass

import sympy
from sympy import Expr, S

from epidsl.model.description import Action, Event, Move, Schedule, SetCount, SetParameter
from epidsl.model.functions import Floor, Greater, If, Max, Min
from epidsl.model.references import PATCH, Labels
from epidsl.symbolic.builder import Builder
from epidsl.symbolic.program import Depends, Nonzero, Program, ShareOut, Statement
from epidsl.symbolic.rates import ROUNDING, population_shares, regrouped
from epidsl.symbolic.system import System

MAX_PEOPLE = 2**53  # floats count exactly up to here


@dataclass(frozen=True)
class Spread:
    """Among whom a count is shared out."""

    labels: Labels = ()
    each: tuple[str, ...] = ()  # axes on which each label has a count of its own
    where: Expr = S.One
    ranking: str | None = None  # highest or likeliest
    score: Expr = S.Zero


class Moment(Builder):
    """Keeps every variable local: a constant here matters at one moment, not at every step."""

    _has_shared = False

    def define(self, name: str, expr: Expr, depends: Depends | None = None) -> Expr:
        return super().define(name, expr, Depends.STATE)

    def emit(self, statement: Statement) -> Expr:
        if not statement.targets:  # a check holds when the moment comes, and not before
            self.statements.append(statement)
            return None
        return super().emit(statement)

    def _over(self, spread: Spread) -> tuple[str, ...]:
        each = [self.system.place if axis == PATCH else axis for axis in spread.each]
        return tuple(axis for axis in self.system.axes if axis not in each)

    def _is_single(self, pools: Sequence[object], spread: Spread) -> bool:
        """Whether there is only one place for the count to go."""
        is_fixed = {*self._over(spread)} <= {*dict(spread.labels)}
        return len(pools) == 1 and is_fixed and spread.where == 1

    def share_out(
        self, method: str, count: Expr, pools: Sequence[Expr], spread: Spread
    ) -> list[Expr]:
        """`count` people among pools and groups: in proportion, or as whole people by `method`."""
        mask, over = self.mask(spread.labels) * spread.where, self._over(spread)
        if self._is_single(pools, spread):
            return [count * mask]
        pools, self._has_shared = [pool * mask for pool in pools], True
        if spread.ranking:
            return self.drawn(spread.ranking, count, pools, over, self.system.axes, spread.score)
        if self.system.is_stochastic:
            return self.drawn(method, count, pools, over, self.system.axes)
        whole = self.sum("pool", sympy.Add(*pools), over)
        return [self.define("moved", count * pool / Nonzero(whole)) for pool in pools]

    def drawn(
        self,
        method: str,
        count: Expr,
        pools: Sequence[Expr],
        over: tuple[str, ...],
        axes: tuple[str, ...],
        *score: Expr,
    ) -> list[Expr]:
        targets = tuple(self.variable("moved", axes, Depends.STATE) for _ in pools)
        self.emit(ShareOut(targets, (count, *pools, *score), method, over, bool(score)))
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

    def held(self, states: Sequence[int], spread: Spread) -> Expr:
        people = sympy.Add(*(self.state[state] for state in states))
        return self.sum(
            "held", people * self.mask(spread.labels) * spread.where, self._over(spread)
        )

    def _draw(self, count: Expr, states: Sequence[int], spread: Spread) -> list[Expr]:
        method = "draw_nodes" if self.people.are_nodes else "draw_people"
        return self.share_out(method, count, [self.state[state] for state in states], spread)

    def move(self, move: Move, count: Expr, spread: Spread) -> None:
        if sources := [source for source, _ in move.routes if source is not None]:
            moved = self._draw(
                self.define("count", Min(count, self.held(sources, spread))), sources, spread
            )
        else:
            moved = self.share_out("scatter", count, [population_shares(self, move.labels)], spread)
        for (source, target), people in zip(move.routes, moved, strict=True):
            if source is not None:
                self.state[source] -= people
            if target is not None:
                self.state[target] += regrouped(self, people, move.regroup)

    def set_count(self, action: SetCount, count: Expr) -> None:
        """People leave at random, and newcomers join the groups of those who are there."""
        states, spread = action.cohort.states, Spread(action.cohort.labels, action.each)
        if self._is_single(states, spread):
            self.state[states[0]] = If(self.mask(spread.labels), count, self.state[states[0]])
            return
        held, there = self.held(states, spread), sympy.Add(*(self.state[state] for state in states))
        weights = If(Greater(held, 0), there, population_shares(self, spread.labels, spread.each))
        leaving = self._draw(Max(held - count, 0), states, spread)
        (joining,) = self.share_out("scatter", Max(count - held, 0), [weights], spread)
        for state, people in zip(states, leaving, strict=True):
            self.state[state] -= people
        self.state[action.entry] += joining

    def amount(self, action: Move | SetCount) -> Expr:
        labels = action.labels if isinstance(action, Move) else action.cohort.labels
        amount = self.define("count", self.at(self.lower(action.amount), labels))
        high = S(MAX_PEOPLE) if self.system.is_stochastic else S.Infinity
        self.require(amount, f"the count for {action.label}", action.place, high=high)
        return amount

    def final_state(self) -> list[Expr]:
        """Rounding can leave a count just below 0 when everyone is moved."""
        is_exact = self.system.is_stochastic or not self._has_shared
        return [x if is_exact or not x.is_Add else Max(x, 0) for x in self.state]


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
    values: dict[str, Expr] = {}
    for action, amount in zip(event.actions, amounts, strict=True):
        if isinstance(action, Move):
            moment.move(action, moment.unbiased(amount), Spread(action.labels))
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
    value = moment.define("value", moment.lower(action.amount))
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
