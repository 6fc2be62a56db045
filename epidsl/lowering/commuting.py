"""The force of infection with commuting: people travel, mix at their destination, and return.

All the layers share one set of links, in which staying at home is one more edge.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import sympy
from sympy import Expr, S

from epidsl.ir.functions import Max
from epidsl.ir.program import NODE_AXES, HazardOf, Nonzero, far, links_among
from epidsl.ir.symbols import axes_of, primed
from epidsl.lowering import edges
from epidsl.lowering.expressions import ExpressionBuilder
from epidsl.lowering.residents import Residents, theirs
from epidsl.model.description import ContactLayer
from epidsl.model.references import Count

LINKS = "commuting"


class Commuters(Residents):
    def __init__(self, builder: ExpressionBuilder) -> None:
        from epidsl.structure.links import commuting_links

        super().__init__(builder)
        self.are_drawn = builder.system.is_stochastic and builder.model.is_discrete
        self._placed: dict[int, Expr] = {}
        edges.declare(builder, LINKS, lambda inputs: commuting_links(inputs.nodes))

    def check(self) -> None:
        for state in self.builder.people.living:
            self.shares(state)

    def shares(self, state: int) -> Expr:
        """Of the time, or the chance, that someone in a joint state is at the end of each edge."""
        builder, away, trips = self.builder, S.Zero, S.Zero
        layers = [layer for layer in builder.model.commutes if state in layer.states]
        for layer in layers:
            network = layer.network
            going = builder.lower(layer.rate)
            builder.require(going, f"the share who commute in '{layer.name}'", layer.place)
            going *= builder.lower(layer.taking_part)
            away += going * edges.value(
                builder, LINKS, f"{network}_has_links", network, of_nodes=True
            )
            trips += going * edges.value(builder, LINKS, f"{network}_share", network)
        if layers:
            name = builder.people.states[state].name
            builder.require(
                away, f"the share of '{name}' who commute", layers[-1].place, high=S.One
            )
        at_home = builder.define("at_home", Max(1 - away, 0))
        return builder.define(
            "whereabouts", at_home * edges.value(builder, LINKS, "is_home") + trips
        )

    def placed(self, state: int) -> Expr:
        """The people of a joint state along each edge."""
        if state not in self._placed:
            builder, people = self.builder, self.builder.state[state]
            name = f"{builder.people.states[state].name}_placed"
            self._placed[state] = edges.send(builder, name, LINKS, people, self.shares(state))
        return self._placed[state]

    def _by_habit(self, states: Sequence[int]) -> dict[Expr, Expr]:
        """The residents in some joint states, added up where they travel alike."""
        builder, alike = self.builder, dict[Expr, list[int]]()
        for state in states:
            alike.setdefault(self.shares(state), []).append(state)
        return {
            shares: builder.count(Count(tuple(members), kept=builder.system.axes), "residents")
            for shares, members in alike.items()
        }

    def of(self, states: Sequence[int]) -> Expr:
        if self.are_drawn:
            terms = [sympy.Add(*map(self.placed, states))]
        else:
            terms = [shares * people for shares, people in self._by_habit(states).items()]
        return sympy.Add(
            *(edges.link_sum(self.builder, "present", LINKS, x, to_far=True) for x in terms)
        )

    def living(self, per: tuple[str, ...]) -> Expr:
        over = {*self.builder.system.groups} - {*per}
        return self.builder.sum(
            "_".join(["N_present", *per]), self.of(self.builder.people.living), over
        )

    def averaged(self, state: int, value: Expr) -> Expr:
        if axes_of(value).isdisjoint(NODE_AXES):
            return value
        return edges.link_sum(self.builder, "averaged", LINKS, self.shares(state) * far(value))

    def at_home(self, people: Expr) -> Expr:
        """People along edges, counted where they live."""
        return (
            edges.link_sum(self.builder, "home", LINKS, people)
            if links_among(axes_of(people))
            else people
        )

    def expected_hazard(
        self, layer: ContactLayer, classes: dict[Expr, list[int]], chance: Expr, unit: Expr
    ) -> Expr:
        """Each visitor is as infectious, in expectation, as those from home who travel alike."""
        builder, everyone = self.builder, self._by_habit(layer.states)
        visitors = theirs(builder, sympy.Add(*(shares * x for shares, x in everyone.items())))
        parts = [
            (c, *item) for c, states in classes.items() for item in self._by_habit(states).items()
        ]
        if len(everyone) == 1:  # then the shares cancel, and the mean is one for each home
            mean = sympy.Add(*(c * theirs(builder, x) for c, _, x in parts))
            mean /= Nonzero(theirs(builder, *everyone.values()))
        else:
            mean = sympy.Add(
                *(c * theirs(builder, shares * x) for c, shares, x in parts)
            ) / Nonzero(visitors)
        there = far(builder.define("chance_per_contact", chance))
        each = HazardOf(there * builder.define("mean_infectiousness", mean))
        by_group = edges.link_sum(builder, "hazard_from", LINKS, visitors * each, to_far=True)
        if (is_empty := self._is_empty(visitors)) != 0:
            cases = sympy.Add(*(c * theirs(builder, shares * x) for c, shares, x in parts))
            first_case = there * cases * is_empty
            by_group += edges.link_sum(builder, "first_case", LINKS, first_case, to_far=True)
        return builder.sum("hazard", by_group / Nonzero(unit), map(primed, builder.system.groups))

    def is_placed(self, state: int) -> bool:
        """Whether the risk in a patch depends on how many of this state chance took there."""
        return self.are_drawn and state in self._seen_by_others

    @cached_property
    def _seen_by_others(self) -> set[int]:
        model = self.builder.model
        if any(layer.per is not None for layer in model.layers.values()):
            return set(model.people.living)
        values = [listed for row in model.transitions for listed, _ in row.contact_sums]
        return {state for listed in values for state, value in enumerate(listed) if value != 0}
