"""One step of whole people or their expectations: discrete time, and leaps in continuous time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import sympy
from sympy import Expr, S

from epidsl.model.description import Transition
from epidsl.model.functions import Expm1, Floor, Max, Min
from epidsl.model.references import Labels
from epidsl.symbolic.builder import Builder
from epidsl.symbolic.program import Nonzero
from epidsl.symbolic.rates import SHARE_TOLERANCE, Rates, regrouped


@dataclass(frozen=True)
class _Parcel:
    """People who began the step in one joint state, and have made the same moves since."""

    people: Expr
    state: int | None
    regroup: Labels = ()


@dataclass(frozen=True)
class _Exits:
    """Rows that exclude one another: a person takes one with `chance`, by their weights."""

    name: str
    rows: Sequence[Transition]
    weights: Sequence[Expr]
    chance: Expr


class _Step:
    def __init__(self, builder: Builder) -> None:
        self.builder, self.rates = builder, Rates(builder)
        self.staying = list(builder.state)
        self.arriving = [S.Zero] * len(builder.state)
        self.tallies = list(builder.tallies)

    def rows(self, source: int, changes: int | str | None = None) -> list[Transition]:
        return [
            row
            for row in self.builder.model.transitions
            if row.source == source and not row.flow and changes in (None, row.changes)
        ]

    def binomial(self, name: str, people: Expr, chance: Expr) -> Expr:
        builder = self.builder
        if not builder.system.is_stochastic:
            return builder.define(name, people * chance)
        return builder.sample(name, "binomial", people, chance, axes=builder.system.axes)

    def take(self, people: Expr, exits: _Exits) -> tuple[Expr, list[Expr]]:
        """Those who stay, and those who take each row: a multinomial, one binomial at a time."""
        names = [self.rates.name(row) for row in exits.rows]
        leaving = self.binomial(
            names[0] if len(names) == 1 else f"leaving_{exits.name}", people, exits.chance
        )
        taken, left = [], leaving
        for i, name in enumerate(names[:-1]):
            weight = exits.weights[i] / Nonzero(sympy.Add(*exits.weights[i:]))
            taken.append(self.binomial(name, left, weight))
            left -= taken[-1]
        taken.append(self.builder.define(names[-1], left))
        for row, moved in zip(exits.rows, taken, strict=True):
            self.count(row, moved)
        return people - leaving, taken

    def count(self, row: Transition, events: Expr) -> None:
        for position, tally in enumerate(self.builder.system.tallies):
            if tally.counts(row):
                self.tallies[position] += events

    def arrive(self, parcel: _Parcel) -> None:
        if parcel.state is not None:
            self.arriving[parcel.state] += regrouped(self.builder, parcel.people, parcel.regroup)

    def leave(self, source: int, exits: _Exits) -> None:
        self.staying[source], taken = self.take(self.staying[source], exits)
        for row, moved in zip(exits.rows, taken, strict=True):
            self.arrive(_Parcel(moved, row.target, row.regroup))

    def flow(self, row: Transition, duration: Expr) -> None:
        """A Poisson count, capped by the people whom the step has left in its source."""
        builder, name = self.builder, self.rates.name(row)
        events = self.rates.flow(row) * duration
        if builder.system.is_stochastic:
            events = builder.sample(f"{name}_drawn", "poisson", events, axes=builder.system.axes)
        net = {state: -people for state, people in row.losses}
        for state, people in () if row.regroup else row.gains:
            net[state] = net.get(state, 0) + people
        for state, change in net.items():
            if change < 0:
                most = self.staying[state] / -change
                events = Min(
                    events, Floor(most) if builder.system.is_stochastic and change < -1 else most
                )
            elif change > 0 and self.rates.can_reverse(row):
                events = Max(events, -self.staying[state] / change)
        events = builder.define(name, events)
        self.count(row, events)
        for state, change in net.items():
            if change < 0:
                self.staying[state] += change * events
            elif self.rates.can_reverse(row):
                self.staying[state] += change * Min(events, 0)
                self.arriving[state] += change * Max(events, 0)
            else:
                self.arriving[state] += change * events
        if row.regroup:
            self.arrive(_Parcel(events, row.target, row.regroup))

    def flows(self, duration: Expr, of_groups: bool | None = None) -> None:
        for row in self.builder.model.transitions:
            if row.flow and of_groups in (None, isinstance(row.changes, str)):
                self.flow(row, duration)

    def settle(self) -> list[Expr]:
        """Count the arrivals in, so that a later phase of the step may move them again."""
        self.staying = [a + b for a, b in zip(self.staying, self.arriving, strict=True)]
        self.arriving = [S.Zero] * len(self.staying)
        return self.staying


def leap(builder: Builder, duration: Expr) -> list[Expr]:
    """The rows of the state after a leap, in which all of a person's exits compete."""
    step = _Step(builder)
    for source, state in enumerate(builder.people.states):
        if rows := step.rows(source):
            hazards = [step.rates.hazard(row) for row in rows]
            chance = builder.define(f"chance_{state.name}", -Expm1(-duration * sympy.Add(*hazards)))
            step.leave(source, _Exits(state.name, rows, hazards, chance))
    step.flows(duration)
    return [*step.settle(), *step.tallies]


def discrete_step(builder: Builder) -> list[Expr]:
    """The rows of the state after one step, all decided from the state at its start."""
    step = _Step(builder)
    for source in range(len(builder.state)):
        _move_diseases(step, source)
    step.flows(S.One, of_groups=False)
    for axis in builder.system.axes:
        if not any(row.changes == axis for row in builder.model.transitions):
            continue
        for source, people in enumerate(step.settle()):
            name = builder.people.states[source].name
            step.staying[source] = builder.define(f"{name}_next", people)
            if rows := step.rows(source, axis):
                step.leave(source, _exclusive(step, rows, name, f"changing {axis} in '{name}'"))
    step.flows(S.One, of_groups=True)
    after = step.settle()
    if not builder.system.is_stochastic:
        after = [Max(people, 0) for people in after]  # rounding, when everyone leaves
    return [*after, *step.tallies]


def _exclusive(step: _Step, rows: Sequence[Transition], name: str, what: str) -> _Exits:
    chances = [step.rates.hazard(row) for row in rows]
    total = sympy.Add(*chances)
    occupied = step.rates.where_occupied(rows[0], total)
    step.builder.require(
        total,
        f"the chance of {what} in one step",
        rows[-1].place,
        low=-SHARE_TOLERANCE,
        high=S.One,
        guard=occupied,
    )
    return _Exits(name, rows, chances, total)


def _exits_of(step: _Step, source: int, disease: int) -> list[_Exits]:
    """Contacts come first, and compete by their hazards; the other exits apply to who is left."""
    state = step.builder.people.states[source]
    rows, exits = step.rows(source, disease), []
    if by_contact := [row for row in rows if row.contact]:
        hazards = [step.rates.step_hazard(row, row.contact) for row in by_contact if row.contact]
        chance = step.builder.define(f"risk_{state.name}", -Expm1(-sympy.Add(*hazards)))
        exits.append(_Exits(state.name, by_contact, hazards, chance))
    if others := [row for row in rows if not row.contact]:
        exits.append(
            _exclusive(step, others, state.name, f"leaving '{state.compartments[disease]}'")
        )
    return exits


def _move_diseases(step: _Step, source: int) -> None:
    """Each disease moves independently, so each splits the parcels that the last one made."""
    people = step.builder.people
    parcels = [_Parcel(step.staying[source], source)]
    for disease in range(len(people.diseases)):
        exits, moved = _exits_of(step, source, disease), []
        for i, parcel in enumerate(parcels):
            staying = parcel.people
            for choice in exits:
                staying, taken = step.take(staying, choice)
                for row, count in zip(choice.rows, taken, strict=True):
                    state = None
                    if parcel.state is not None and row.target is not None:
                        goal = people.states[row.target]
                        state = people.entering(
                            parcel.state, goal.compartments[disease], goal.stages[disease]
                        )
                    moved.append(
                        _Parcel(count, state, tuple(dict((*parcel.regroup, *row.regroup)).items()))
                    )
            parcels[i] = _Parcel(staying, parcel.state, parcel.regroup)
        parcels += moved
    step.staying[source] = parcels[0].people
    for parcel in parcels[1:]:
        step.arrive(parcel)
