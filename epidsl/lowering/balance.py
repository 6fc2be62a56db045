"""The gains and losses that make up the differential equations, also where a source has run dry."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain

import sympy
from sympy import Expr, S

from epidsl.ir.functions import Max, Min
from epidsl.ir.program import Nonzero
from epidsl.lowering.depletion import fade_out
from epidsl.lowering.migration import Journey
from epidsl.lowering.rates import Rates, regrouped
from epidsl.model.description import Transition
from epidsl.model.references import Count, meanings


@dataclass(frozen=True)
class Outflow:
    """An outflow that takes a fixed `total` from the people in `among`, however few they are."""

    way: Transition | Journey
    source: int
    total: Expr
    among: Expr

    @property
    def states(self) -> set[int]:
        return {state for count in meanings(self.among, Count) for state in count.states}

    @property
    def rank(self) -> int:
        """Of its tier, in a flow with a priority."""
        return (
            self.way.priority.rank if isinstance(self.way, Transition) and self.way.priority else 0
        )

    @property
    def targets(self) -> set[int]:
        return set() if isinstance(self.way, Journey) else {state for state, _ in self.way.gains}


def _upstream_first(demands: list[Outflow]) -> Iterator[list[Outflow]]:
    """Those on the same people go together, and a first dose before the second that it feeds."""
    groups: list[list[Outflow]] = []
    for demand in demands:
        sharing = [x for x in groups if any(other.states & demand.states for other in x)]
        groups = [x for x in groups if x not in sharing] + [[*chain(*sharing), demand]]

    def is_fed(group: list[Outflow]) -> bool:
        others = (demand for other in groups if other is not group for demand in other)
        return any(other.targets & own.states for other in others for own in group)

    while groups:
        yield (first := min(groups, key=is_fed))
        groups.remove(first)


class Balance:
    """The gains and losses of each row of the state, in unit time."""

    def __init__(self, rates: Rates) -> None:
        self._rates, self._builder = rates, (builder := rates.builder)
        self._unused: dict[object, Expr] = {}  # of each flow with a priority, after earlier tiers
        self.gained, self.lost = [S.Zero] * len(builder.rows), [S.Zero] * len(builder.rows)

    def move(self, row: Transition, flow: Expr) -> None:
        for state, people in row.losses:
            self.lost[state] += people * flow
        self._arrive(row, flow)

    def _arrive(self, way: Transition | Journey, flow: Expr) -> None:
        builder = self._builder
        if isinstance(way, Journey):
            self.gained[way.state] += way.arrivals(builder, way.share * flow)
            return
        for state, people in way.gains:
            self.gained[state] += people * regrouped(builder, flow, way.regroup)
        for position, tally in enumerate(builder.system.tallies, start=len(builder.state)):
            if tally.counts(way):
                self.gained[position] += flow

    def serve(self, outflows: list[Outflow]) -> None:
        """Those with a priority have moved no one yet: each tier gets what those before it left."""
        for together in _upstream_first(outflows):
            for rank in sorted({outflow.rank for outflow in together}):
                tier = [self._started(x) for x in together if x.rank == rank]
                self._note_unused(tier, self._pass_on(tier))

    def _started(self, outflow: Outflow) -> Outflow:
        row, builder, rates = outflow.way, self._builder, self._rates
        if isinstance(row, Journey) or not row.priority:
            return outflow
        total = self._unused.setdefault(row.queue, Max(rates.total(row), 0))
        flow = total * rates.part_in_tier(row, builder.system.trace)
        self.move(row, builder.define(rates.name(row), flow))
        return replace(outflow, total=total * rates.share(row))

    def _note_unused(self, tier: list[Outflow], passed: dict[int, Expr]) -> None:
        builder, left = self._builder, dict[object, Expr]()
        for i, (row, among) in enumerate((outflow.way, outflow.among) for outflow in tier):
            if isinstance(row, Transition) and row.priority and not row.priority.is_last:
                emptiness = 1 - fade_out(builder, among, builder.system.trace)
                left.setdefault(row.queue, self._unused[row.queue] * emptiness)
                if i in passed:
                    left[row.queue] -= builder.sum("used", passed[i], self._rates.shared_over(row))
        self._unused |= {key: builder.define("unused", Max(x, 0)) for key, x in left.items()}

    def _pass_on(self, tier: list[Outflow]) -> dict[int, Expr]:
        """A demand on people who have run out takes those who arrive, as far as it wants them.

        Its fading alone would come to the same, through equations too stiff to solve well.
        """
        builder, trace = self._builder, self._builder.system.trace
        fed = [i for i, demand in enumerate(tier) if self.gained[demand.source] != 0]
        demands = [tier[i] for i in fed]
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
        passed = {}
        for i, flow in zip(fed, wanted, strict=True):
            passed[i] = builder.define("passed_on", flow * served[tier[i].source])
            self._arrive(tier[i].way, passed[i])
        return passed
