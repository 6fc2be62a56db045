"""Continuous time: the differential equations, and the rates of exact events."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain

import sympy
from sympy import Expr, S

from epidsl.ir.functions import Max, Min
from epidsl.ir.program import Nonzero
from epidsl.lowering import pairs
from epidsl.lowering.builder import Builder
from epidsl.lowering.depletion import fade_out, portion, while_occupied
from epidsl.lowering.migration import Journey, journeys
from epidsl.lowering.rates import Rates, regrouped, uses_counts
from epidsl.lowering.system import System
from epidsl.model.description import Transition
from epidsl.model.references import Count, Labels, meanings

_SOLVER_SLACK = 1e-6


def _rows(builder: Builder, trace: Expr | None) -> list[Transition]:
    rows = list(builder.model.transitions)
    if trace is None:
        return rows
    return [replace(row, rate=while_occupied(row.rate, [row.source], row.only)) for row in rows]


def flows(rates: Rates, trace: Expr | None) -> list[Expr]:
    """The people who pass along each row of the table in unit time, by the group they leave."""
    builder = rates.builder
    return [
        builder.define(
            rates.name(row),
            rates.flow(row, trace)
            if row.flow
            else rates.hazard(row, trace) * builder.state[row.source or 0],
        )
        for row in _rows(builder, trace)
    ]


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
    balance, demands = _Balance(builder), []
    for row, flow in zip(_rows(builder, trace), flows(rates, trace), strict=True):
        for state, people in row.losses:
            balance.lost[state] += people * flow
        balance.arrive(row, flow)
        if fixed := rates.fixed_flow(row):
            total = Max(builder.at(builder.lower(fixed.total), row.only), 0) * rates.share(row)
            demands.append(_Outflow(row, row.source or 0, total, fixed.among))
    for journey in journeys(builder, split_outflows=True):
        people = builder.state[journey.state]
        if journey.among is not None:
            people = builder.define("sharing", people * portion(builder, journey.among, trace))
            demands.append(_Outflow(journey, journey.state, journey.rate, journey.among))
        balance.gained[journey.state] += journey.arrivals(builder, journey.along * people)
        balance.lost[journey.state] += journey.rate * people
    for together in _upstream_first(demands):
        balance.pass_on(together)
    return [gain - loss for gain, loss in zip(balance.gained, balance.lost, strict=True)]


@dataclass(frozen=True)
class _Outflow:
    """An outflow that takes a fixed `total` from the people in `among`, however few they are."""

    way: Transition | Journey
    source: int
    total: Expr
    among: Expr

    @property
    def states(self) -> set[int]:
        return {state for count in meanings(self.among, Count) for state in count.states}

    @property
    def targets(self) -> set[int]:
        return set() if isinstance(self.way, Journey) else {state for state, _ in self.way.gains}


def _upstream_first(demands: list[_Outflow]) -> Iterator[list[_Outflow]]:
    """Those on the same people go together, and a first dose before the second that it feeds."""
    groups: list[list[_Outflow]] = []
    for demand in demands:
        sharing = [x for x in groups if any(other.states & demand.states for other in x)]
        groups = [x for x in groups if x not in sharing] + [[*chain(*sharing), demand]]

    def is_fed(group: list[_Outflow]) -> bool:
        others = (demand for other in groups if other is not group for demand in other)
        return any(other.targets & own.states for other in others for own in group)

    while groups:
        yield (first := min(groups, key=is_fed))
        groups.remove(first)


class _Balance:
    """The gains and losses of each row of the state, in unit time."""

    def __init__(self, builder: Builder) -> None:
        self._builder = builder
        self.gained, self.lost = [S.Zero] * len(builder.rows), [S.Zero] * len(builder.rows)

    def arrive(self, way: Transition | Journey, flow: Expr) -> None:
        builder = self._builder
        if isinstance(way, Journey):
            self.gained[way.state] += way.arrivals(builder, way.share * flow)
            return
        for state, people in way.gains:
            self.gained[state] += people * regrouped(builder, flow, way.regroup)
        for position, tally in enumerate(builder.system.tallies, start=len(builder.state)):
            if tally.counts(way):
                self.gained[position] += flow

    def pass_on(self, demands: list[_Outflow]) -> None:
        """A demand on people who have run out takes those who arrive, as far as it wants them.

        Its fading alone would come to the same, through equations too stiff to solve well.
        """
        builder, trace = self._builder, self._builder.system.trace
        demands = [demand for demand in demands if self.gained[demand.source] != 0]
        arriving = [S.Zero] * len(builder.state)
        for state in sorted({state for demand in demands for state in demand.states}):
            self.gained[state] = builder.define("gained", self.gained[state])
            arriving[state] = builder.define("arriving", Max(self.gained[state], 0))
        wanted = []
        for demand in demands:
            with builder.supposing(arriving):
                share = arriving[demand.source] / Nonzero(builder.lower(demand.among))
            emptiness = 1 - fade_out(builder, demand.among, trace)
            wanted.append(builder.define("wanted", emptiness * demand.total * share))
        served = {}
        for source in dict.fromkeys(demand.source for demand in demands):
            by_all = sympy.Add(*(x for i, x in enumerate(wanted) if demands[i].source == source))
            taken = builder.define("taken", Min(arriving[source], by_all))
            # Apart from the losses, so that an empty source stays empty without rounding.
            self.gained[source] = builder.define("left", self.gained[source] - taken)
            served[source] = taken / Nonzero(by_all)
        for demand, flow in zip(demands, wanted, strict=True):
            self.arrive(demand.way, builder.define("passed_on", flow * served[demand.source]))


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
