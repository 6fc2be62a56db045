"""Continuous time: the differential equations, and the rates of exact events."""

from dataclasses import dataclass

import sympy
from sympy import Expr, S

from epidsl.model.description import Transition
from epidsl.model.functions import Max, Min
from epidsl.model.references import Labels
from epidsl.symbolic import pairs
from epidsl.symbolic.builder import Builder
from epidsl.symbolic.migration import Journey, journeys
from epidsl.symbolic.program import Nonzero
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
    rates, rows = Rates(builder, _SOLVER_SLACK), builder.model.transitions
    gained, lost = [S.Zero] * len(builder.rows), [S.Zero] * len(builder.rows)

    def add(row: Transition, flow: Expr) -> None:
        for state, people in row.losses:
            lost[state] += people * flow
        for state, people in row.gains:
            gained[state] += people * regrouped(builder, flow, row.regroup)
        for position, tally in enumerate(system.tallies, start=len(builder.state)):
            if tally.counts(row):
                gained[position] += flow

    for row, flow in zip(rows, flows(rates, system.trace), strict=True):
        add(row, flow)
    for journey in journeys(builder):
        people = builder.state[journey.state]
        gained[journey.state] += journey.arrivals(builder, journey.along * people)
        lost[journey.state] += journey.rate * people
    for row, flow in _passed_on(rates, gained):
        add(row, flow)
    return [gain - loss for gain, loss in zip(gained, lost, strict=True)]


def _passed_on(rates: Rates, gained: list[Expr]) -> list[tuple[Transition, Expr]]:
    """A flow whose source is empty takes those who arrive there, as far as it wants them.

    Its fading alone would come to the same, through equations too stiff to solve well.
    """
    builder, system = rates.builder, rates.builder.system
    wants: list[tuple[Transition, Expr, Expr]] = []
    for row in builder.model.transitions:
        unmet = rates.unmet(row, system.trace)
        if row.flow is None or unmet is None or gained[row.source or 0] == 0:
            continue
        arriving = {s: builder.define("arriving", Max(gained[s], 0)) for s in row.flow.pool}
        over = {*system.axes} - {*system.local}
        in_pool = builder.sum(
            "arriving_in_all", sympy.Add(*arriving.values()) * builder.mask(row.only), over
        )
        wanted = builder.define("wanted", unmet[1] * arriving[row.source or 0] / Nonzero(in_pool))
        wants.append((row, unmet[0], wanted))
    passed = []
    for row, emptiness, wanted in wants:
        by_all = sympy.Add(*(other for rival, _, other in wants if rival.source == row.source))
        served = Min(1, Max(gained[row.source or 0], 0) / Nonzero(by_all))
        passed.append(
            (row, builder.define(f"{rates.name(row)}_passed_on", emptiness * wanted * served))
        )
    return passed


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
