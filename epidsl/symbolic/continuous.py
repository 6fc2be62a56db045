"""Continuous time: the differential equations, and the rates of exact events."""

from dataclasses import dataclass

from sympy import Expr, S

from epidsl.model.description import Transition
from epidsl.model.references import Labels
from epidsl.symbolic import pairs
from epidsl.symbolic.builder import Builder
from epidsl.symbolic.migration import Journey, journeys
from epidsl.symbolic.rates import Rates, regrouped
from epidsl.symbolic.system import System

_SOLVER_SLACK = 1e-6


def flows(rates: Rates, trace: Expr | None) -> list[Expr]:
    """The people who pass along each row of the table in unit time, by the group they leave."""
    builder = rates.builder
    return [
        builder.define(
            rates.name(row),
            rates.flow(row, trace)
            if row.flow
            else rates.hazard(row) * builder.state[row.source or 0],
        )
        for row in builder.model.transitions
    ]


def derivatives(builder: Builder) -> list[Expr]:
    """Of each joint state, and then of each tally."""
    system = builder.system
    if system.pairs:
        return pairs.derivatives(Rates(builder, _SOLVER_SLACK))
    changes = [S.Zero] * len(builder.rows)
    for row, flow in zip(
        builder.model.transitions, flows(Rates(builder, _SOLVER_SLACK), system.trace), strict=True
    ):
        for state, people in row.losses:
            changes[state] -= people * flow
        for state, people in row.gains:
            changes[state] += people * regrouped(builder, flow, row.regroup)
        for position, tally in enumerate(system.tallies, start=len(builder.state)):
            if tally.counts(row):
                changes[position] += flow
    for journey in journeys(builder):
        people = builder.state[journey.state]
        changes[journey.state] += (
            journey.arrivals(builder, journey.along * people) - journey.rate * people
        )
    return changes


@dataclass(frozen=True)
class Channel:
    """What one event does to the rows of the state: in its own group, and in the group joined."""

    label: str
    here: dict[int, int]
    there: dict[int, int]
    regroup: Labels
    journey: Journey | None = None


def channel_of(system: System, row: Transition) -> Channel:
    here = {state: -people for state, people in row.losses}
    there: dict[int, int] = {}
    for state, people in row.gains:
        side = there if row.regroup else here
        side[state] = side.get(state, 0) + people
    for position, tally in enumerate(system.tallies, start=len(system.people.states)):
        if tally.counts(row):
            here[position] = 1
    return Channel(row.label, {k: v for k, v in here.items() if v}, there, row.regroup)


def channels(builder: Builder) -> list[Channel]:
    found = [channel_of(builder.system, row) for row in builder.model.transitions]
    return found + [Channel(x.name, {x.state: -1}, {}, (), x) for x in journeys(builder)]
