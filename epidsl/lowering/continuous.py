"""Continuous time: the differential equations, and the rates of exact events."""

from dataclasses import dataclass, replace

import sympy
from sympy import Expr

from epidsl.ir.functions import Max
from epidsl.lowering import pairs
from epidsl.lowering.balance import Balance, Outflow
from epidsl.lowering.builder import Builder
from epidsl.lowering.depletion import portion, while_occupied
from epidsl.lowering.migration import Journey, journeys
from epidsl.lowering.rates import Rates, uses_counts
from epidsl.lowering.system import System
from epidsl.model.description import Transition
from epidsl.model.references import Labels

_SOLVER_SLACK = 1e-6


def _rows(builder: Builder, trace: Expr | None) -> list[Transition]:
    rows = list(builder.model.transitions)
    if trace is None:
        return rows
    return [replace(row, rate=while_occupied(row.rate, [row.source], row.only)) for row in rows]


def flows(rates: Rates, trace: Expr | None) -> list[Expr]:
    """The people who pass along each row of the table in unit time, by the group they leave."""
    return [_flow(rates, row, trace) for row in _rows(rates.builder, trace)]


def _flow(rates: Rates, row: Transition, trace: Expr | None) -> Expr:
    builder = rates.builder
    if row.flow:
        return builder.define(rates.name(row), rates.flow(row, trace))
    return builder.define(
        rates.name(row), rates.hazard(row, trace) * builder.state[row.source or 0]
    )


def leap_rates(builder: Builder) -> list[Expr]:
    """All the events in unit time; then each joint state's rate of exit, whatever the counts."""
    rates, trips = Rates(builder), list(journeys(builder))
    events = [*flows(rates, None), *(trip.rate * builder.state[trip.state] for trip in trips)]
    exits = [(row.source, rates.hazard(row)) for row in builder.model.transitions if not row.flow]
    exits += [(trip.state, trip.rate) for trip in trips]
    leaving = [
        sympy.Add(*(rate for source, rate in exits if source == state and not uses_counts(rate)))
        for state in range(len(builder.state))
    ]
    return [builder.sum("events", sympy.Add(*events), builder.system.axes), *leaving]


def derivatives(builder: Builder) -> list[Expr]:
    """Of each joint state, and then of each tally."""
    rates, trace = Rates(builder, _SOLVER_SLACK), builder.system.trace
    if builder.system.pairs:
        return pairs.derivatives(rates)
    balance, outflows, rows = Balance(rates), [], _rows(builder, trace)
    plain = [row for row in rows if not row.priority]
    for row, flow in zip(plain, [_flow(rates, row, trace) for row in plain], strict=True):
        balance.move(row, flow)
        if fixed := rates.fixed_flow(row):
            total = Max(builder.at(builder.lower(fixed.total), row.only), 0) * rates.share(row)
            outflows.append(Outflow(row, row.source or 0, total, fixed.among))
    outflows += [Outflow(x, x.source or 0, x.rate, rates.among(x)) for x in rows if x.priority]
    for journey in journeys(builder, split_outflows=True):
        people = builder.state[journey.state]
        if journey.among is not None:
            people = builder.define("sharing", people * portion(builder, journey.among, trace))
            outflows.append(Outflow(journey, journey.state, journey.rate, journey.among))
        balance.gained[journey.state] += journey.arrivals(builder, journey.along * people)
        balance.lost[journey.state] += journey.rate * people
    balance.serve(outflows)
    return [gain - loss for gain, loss in zip(balance.gained, balance.lost, strict=True)]


@dataclass(frozen=True)
class Channel:
    """A reaction channel: how one event changes the state, in the old group and in the new."""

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
