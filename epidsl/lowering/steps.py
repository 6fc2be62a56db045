"""One time step, stochastic or in expectation: discrete time, and tau-leaping."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import sympy
from sympy import Expr, S

from epidsl.ir.functions import AtLeast, Expm1, Floor, If, Max, Min
from epidsl.ir.program import NODE_AXES, HazardOf, Nonzero, far
from epidsl.ir.symbols import axes_of
from epidsl.lowering import commuting, edges
from epidsl.lowering.builder import Builder
from epidsl.lowering.commuting import Commuters
from epidsl.lowering.migration import Journey, journeys
from epidsl.lowering.rates import SHARE_TOLERANCE, Rates, regrouped, uses_contacts
from epidsl.model.description import Transition
from epidsl.model.references import Labels

Way = Transition | Journey


@dataclass(frozen=True)
class _Subset:
    """People who began the step in one joint state, and have made the same moves since."""

    people: Expr
    state: int | None
    regroup: Labels = ()


@dataclass(frozen=True)
class _Exits:
    """Mutually exclusive exits: a person leaves with `chance`, and picks one by their weights."""

    name: str
    ways: Sequence[Way]
    weights: Sequence[Expr]
    chance: Expr


class _Step:
    def __init__(self, builder: Builder) -> None:
        self.builder, self.rates = builder, Rates(builder)
        self.staying = list(builder.state)
        self.arriving = [S.Zero] * len(builder.state)
        self.tallies = list(builder.tallies)
        self.journeys = list(journeys(builder))
        self.commuters = (
            builder.contacts.present if isinstance(builder.contacts.present, Commuters) else None
        )

    def rows(self, source: int, phase: int | str | None = None) -> list[Transition]:
        return [
            row
            for row in self.builder.model.transitions
            if row.source == source and not row.flow and phase in (None, row.phase)
        ]

    def binomial(self, name: str, people: Expr, chance: Expr) -> Expr:
        builder = self.builder
        if not builder.system.is_stochastic:
            return builder.define(name, people * chance)
        return builder.sample(name, "binomial", people, chance, axes=axes_of(people))

    def take(self, people: Expr, exits: _Exits) -> tuple[Expr, list[Expr]]:
        """Those who stay, and those who take each way: a multinomial, one binomial at a time."""
        names = [
            way.name if isinstance(way, Journey) else self.rates.name(way) for way in exits.ways
        ]
        leaving = self.binomial(
            names[0] if len(names) == 1 else f"leaving_{exits.name}", people, exits.chance
        )
        taken, left = [], leaving
        for i, name in enumerate(names[:-1]):
            weight = exits.weights[i] / Nonzero(sympy.Add(*exits.weights[i:]))
            taken.append(self.binomial(name, left, weight))
            left -= taken[-1]
        taken.append(self.builder.define(names[-1], left))
        for way, moved in zip(exits.ways, taken, strict=True):
            if isinstance(way, Transition):
                self.count(way, moved)
        return people - leaving, taken

    def at_home(self, people: Expr) -> Expr:
        return self.commuters.at_home(people) if self.commuters else people

    def count(self, row: Transition, events: Expr) -> None:
        for position, tally in enumerate(self.builder.system.tallies):
            if tally.counts(row):
                self.tallies[position] += self.at_home(events)

    def arrive(self, subset: _Subset) -> None:
        if subset.state is not None:
            self.arriving[subset.state] += regrouped(
                self.builder, self.at_home(subset.people), subset.regroup
            )

    def leave(self, source: int, exits: _Exits) -> None:
        self.staying[source], taken = self.take(self.staying[source], exits)
        for way, moved in zip(exits.ways, taken, strict=True):
            if isinstance(way, Journey):
                on_links = edges.send(self.builder, f"{way.name}_sent", way.links, moved, way.share)
                self.arriving[source] += way.arrivals(self.builder, on_links)
            else:
                self.arrive(_Subset(moved, way.target, way.regroup))

    def flow(self, row: Transition, duration: Expr) -> None:
        """A Poisson count, capped by the people whom the step has left in its source."""
        builder, name = self.builder, self.rates.name(row)
        are_whole, can_reverse = builder.system.is_stochastic, self.rates.can_reverse(row)
        events = self.rates.flow(row) * duration
        if are_whole:
            events = builder.sample(f"{name}_drawn", "poisson", events, axes=builder.system.axes)
        net = {state: -people for state, people in row.losses}
        for state, people in () if row.regroup else row.gains:
            net[state] = net.get(state, 0) + people
        for state, change in net.items():
            if change < 0:
                most = self.staying[state] / -change
                events = Min(events, Floor(most) if are_whole and change < -1 else most)
            elif change > 0 and can_reverse:
                events = Max(events, -self.staying[state] / change)
        events = builder.define(name, events)
        self.count(row, events)
        for state, change in net.items():
            if change < 0:
                self.staying[state] += change * events
            elif can_reverse:
                self.staying[state] += change * Min(events, 0)
                self.arriving[state] += change * Max(events, 0)
            else:
                self.arriving[state] += change * events
        if row.regroup:
            self.arrive(_Subset(events, row.target, row.regroup))

    def flows(self, duration: Expr, of_groups: bool | None = None) -> None:
        rows = self.builder.model.transitions
        for row in (x for x in rows if x.flow and of_groups in (None, isinstance(x.changes, str))):
            if not row.priority:
                self.flow(row, duration)
            elif row is (queue := [x for x in rows if x.queue == row.queue])[0]:
                self.flow_in_order(queue, duration)

    def flow_in_order(self, rows: list[Transition], duration: Expr) -> None:
        """Each tier is served until it is empty, and the next gets the rest of the step."""
        builder, rates = self.builder, self.rates
        left = Max(rates.total(rows[0]), 0) * duration
        for priority in dict.fromkeys(filter(None, (row.priority for row in rows))):
            tier = [row for row in rows if row.priority == priority]
            sources = list(dict.fromkeys(row.source or 0 for row in tier))
            waiting = [self.staying[source] * builder.mask(tier[0].only) for source in sources]
            served, left = _serve(builder, waiting, left, rates.shared_over(tier[0]))
            for source, people in zip(sources, served, strict=True):
                ways = [row for row in tier if row.source == source]
                exits = _Exits(rates.name(ways[0]), ways, [*map(rates.share, ways)], S.One)
                self.staying[source] = builder.define("unserved", self.staying[source] - people)
                for row, moved in zip(ways, self.take(people, exits)[1], strict=True):
                    self.arrive(_Subset(moved, row.target, row.regroup))

    def settle(self, is_last: bool = False) -> list[Expr]:
        """Count the arrivals in, so that a later phase of the step may move them again."""
        self.staying = [a + b for a, b in zip(self.staying, self.arriving, strict=True)]
        self.arriving = [S.Zero] * len(self.staying)
        for source, state in enumerate(() if is_last else self.builder.people.states):
            self.staying[source] = self.builder.define(f"{state.name}_next", self.staying[source])
        return self.staying


def _serve(
    builder: Builder, waiting: list[Expr], supply: Expr, over: set[str]
) -> tuple[list[Expr], Expr]:
    """Those who are served from an expected `supply`, and the expectation that is then left.

    Among whole people the supply is a Poisson process. What is left is its part of the step after
    the last of them was served, so that the tiers together get one Poisson count.
    """
    everyone = builder.sum("waiting", sympy.Add(*waiting), over)
    parts = [supply * people / Nonzero(everyone) for people in waiting]
    if not builder.system.is_stochastic:
        served = [builder.define("served", Min(*x)) for x in zip(parts, waiting, strict=True)]
        return served, builder.define("unused", Max(supply - everyone, 0))
    drawn = [builder.sample("offered", "poisson", x, axes=builder.system.axes) for x in parts]
    offered = builder.sum("offers", sympy.Add(*drawn), over)
    served = [
        builder.define("served", If(AtLeast(offered, everyone), people, Min(count, people)))
        for count, people in zip(drawn, waiting, strict=True)
    ]
    used = builder.sample("used", "order_statistic", everyone, offered, axes=axes_of(everyone))
    return served, builder.define("unused", supply * (1 - used))


def leap(builder: Builder, duration: Expr) -> list[Expr]:
    """The rows of the state after a leap, in which all of a person's exits compete."""
    step = _Step(builder)
    for source, state in enumerate(builder.people.states):
        rows, trips = step.rows(source), [x for x in step.journeys if x.state == source]
        if hazards := [*map(step.rates.hazard, rows), *(trip.rate for trip in trips)]:
            chance = builder.define(f"chance_{state.name}", -Expm1(-duration * sympy.Add(*hazards)))
            step.leave(source, _Exits(state.name, [*rows, *trips], hazards, chance))
    step.flows(duration)
    return [*step.settle(is_last=True), *step.tallies]


def discrete_step(builder: Builder) -> list[Expr]:
    """The rows of the state after one step, all decided from the state at its start."""
    step, states = _Step(builder), list(enumerate(builder.people.states))
    for source, _ in states:
        _move_diseases(step, source)
    step.flows(S.One, of_groups=False)
    for axis in builder.system.groups:
        if any(row.phase == axis for row in builder.model.transitions):
            step.settle()
            for source, _ in states:
                if rows := step.rows(source, axis):
                    step.leave(source, exclusive(step.rates, rows, [*map(step.rates.hazard, rows)]))
    step.flows(S.One, of_groups=True)
    if step.journeys:
        step.settle()
    for source, state in states:
        if trips := [journey for journey in step.journeys if journey.state == source]:
            chance = sympy.Add(*(trip.rate for trip in trips))
            what = f"the chance that someone in '{state.name}' migrates in one step"
            builder.require(chance, what, trips[-1].layer.place, high=S.One)
            step.leave(source, _Exits(state.name, trips, [trip.rate for trip in trips], chance))
    after = step.settle(is_last=True)
    if not builder.system.is_stochastic:
        after = [Max(people, 0) for people in after]  # rounding, when everyone leaves
    return [*after, *step.tallies]


def exclusive(rates: Rates, rows: Sequence[Transition], chances: Sequence[Expr]) -> _Exits:
    """Exits from one joint state whose probabilities add."""
    state, changes = rates.builder.people.states[rows[0].source or 0], rows[0].phase
    what = (
        f"leaving '{state.compartments[changes]}'"
        if isinstance(changes, int)
        else f"changing {changes} in '{state.name}'"
    )
    total = sympy.Add(*chances)
    limits = {"low": -SHARE_TOLERANCE, "high": S.One, "guard": rates.where_occupied(rows[0], total)}
    rates.builder.require(total, f"the chance of {what} in one step", rows[-1].place, **limits)
    return _Exits(state.name, rows, chances, total)


def _by_contact(step: _Step, rows: list[Transition], are_placed: bool) -> _Exits:
    """Contacts compete by their hazards. Commuters who are not placed run their mean risk."""
    builder, rates, source = step.builder, step.rates, rows[0].source or 0
    name, shares = builder.people.states[source].name, [rates.share(row) for row in rows]
    is_alone = (
        len({(row.rate, row.contact, row.only) for row in rows}) == 1 and sympy.Add(*shares) == 1
    )
    hazards = [rates.step_hazard(row, row.contact, is_alone) for row in rows if row.contact]
    hazards = [far(hazard) if are_placed else hazard for hazard in hazards]
    if is_alone:
        weights = shares
        chance = hazards[0].args[0] if isinstance(hazards[0], HazardOf) else -Expm1(-hazards[0])
    else:
        weights = [
            builder.define("hazard", h) * share for h, share in zip(hazards, shares, strict=True)
        ]
        chance = -Expm1(-sympy.Add(*weights))
    chance = builder.define(f"risk_{name}", chance)
    if step.commuters is None or are_placed:
        return _Exits(name, rows, weights, chance)
    if is_alone:
        return _Exits(name, rows, weights, step.commuters.averaged(source, chance))
    each = [chance * weight / Nonzero(sympy.Add(*weights)) for weight in weights]
    weights = [step.commuters.averaged(source, risk) for risk in each]
    return _Exits(name, rows, weights, sympy.Add(*weights))


def _exits_of(step: _Step, source: int, disease: int, are_placed: bool) -> list[_Exits]:
    """Contacts come first, and the other exits apply to who is left."""
    rates, rows, exits = step.rates, step.rows(source, disease), []
    if by_contact := [row for row in rows if row.contact]:
        exits.append(_by_contact(step, by_contact, are_placed))
    if others := [row for row in rows if not row.contact]:
        chances = [
            far(rates.where_met(row)) * rates.share(row)
            if are_placed and uses_contacts(row)
            else rates.hazard(row)
            for row in others
        ]
        exits.append(exclusive(rates, others, chances))
    return exits


def _needs_placing(step: _Step, source: int) -> bool:
    """Whether one mean risk, over all the places that a commuter may be in, would be wrong."""
    by_contact = [
        row for row in step.rows(source) if uses_contacts(row) and isinstance(row.phase, int)
    ]
    if step.commuters is None or not by_contact:
        return False
    is_simple = len({row.phase for row in by_contact}) == 1 and all(
        row.contact for row in by_contact
    )
    depends_on_home = any(axes_of(step.rates.share(row)) & {*NODE_AXES} for row in by_contact)
    return step.commuters.is_placed(source) or depends_on_home or not is_simple


def _move_diseases(step: _Step, source: int) -> None:
    """Each disease moves independently, so each splits the subsets that the last one made."""
    are_placed = _needs_placing(step, source)
    start = step.commuters.placed(source) if step.commuters and are_placed else step.staying[source]
    subsets = [_Subset(start, source)]
    with step.builder.along(commuting.LINKS if are_placed else None):
        for disease in range(len(step.builder.people.diseases)):
            exits = _exits_of(step, source, disease, are_placed)
            split = [_split(step, subset, exits, disease) for subset in subsets]
            subsets = [*(parts[0] for parts in split), *(x for parts in split for x in parts[1:])]
    step.staying[source] = step.at_home(subsets[0].people)
    for subset in subsets[1:]:
        step.arrive(subset)


def _split(step: _Step, subset: _Subset, exits: list[_Exits], disease: int) -> list[_Subset]:
    """Those who stay, and then those who take each exit."""
    people, staying, moved = step.builder.people, subset.people, []
    for choice in exits:
        staying, taken = step.take(staying, choice)
        rows = [way for way in choice.ways if isinstance(way, Transition)]
        for row, count in zip(rows, taken, strict=True):
            state = None
            if subset.state is not None and row.target is not None:
                goal = people.states[row.target]
                state = people.entering(
                    subset.state, goal.compartments[disease], goal.stages[disease]
                )
            moved.append(
                _Subset(count, state, tuple(dict((*subset.regroup, *row.regroup)).items()))
            )
    return [_Subset(staying, subset.state, subset.regroup), *moved]
