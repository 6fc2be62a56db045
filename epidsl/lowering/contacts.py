"""The force of infection, sum_j w_ij c_j, and the probability of escaping infection.

Every number that epidsl gives takes its contacts from here, in every engine and analysis.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import reduce

import sympy
from sympy import Expr, S

from epidsl.ir.functions import Expm1, Greater, Max, Min
from epidsl.ir.program import (
    FAR_NODE_AXES,
    HazardOf,
    Nonzero,
    depends_on,
    named_after,
    near,
)
from epidsl.ir.symbols import PATCH, axes_of, primed, unprimed
from epidsl.lowering import edges
from epidsl.lowering.commuting import Commuters
from epidsl.lowering.expressions import ExpressionBuilder
from epidsl.lowering.neighbours import Neighbours, joint_links
from epidsl.lowering.residents import Residents, at_each_node, over_contacts, theirs
from epidsl.model.description import ContactLayer

Check = Callable[[Expr, Expr | None], None]
"""Is given each chance b w c, and where it applies; None for everywhere."""


def by_value(values: Sequence[Expr], layer: ContactLayer) -> dict[Expr, list[int]]:
    classes: dict[Expr, list[int]] = {}
    for state in layer.states:
        if values[state] != 0:
            classes.setdefault(values[state], []).append(state)
    return classes


def _anyone(builder: ExpressionBuilder, people: Expr) -> Expr:
    """Whether there are such contacts, at any node."""
    if axes_of(people) & {*FAR_NODE_AXES}:
        people = builder.sum("anyone", near(people), builder.system.axes[:1])
    return Greater(people, 0)


class ContactOperator:
    def __init__(self, builder: ExpressionBuilder) -> None:
        self.builder = builder
        self.present = (Commuters if builder.model.commutes else Residents)(builder)

    def _layers(self, names: Sequence[str]) -> Iterator[ContactLayer]:
        """A program that sees no nodes leaves the networks to its kernel."""
        layers = (self.builder.model.layers[name] for name in names)
        return (layer for layer in layers if self.builder.system.node_axis or not layer.network)

    def exposure(self, values: Sequence[Expr], layers: Sequence[str], factor: Expr = S.One) -> Expr:
        """factor * sum_j w_ij X_j, where `values` gives X for a contact in each joint state."""
        builder = self.builder
        # Layers that differ only in their weights cost one product with the sum of those.
        weights: dict[tuple[str | None, Expr], Expr] = {}
        for layer in self._layers(layers):
            key = (
                layer.network,
                self.present.infectious(by_value(values, layer)) * self.per_contact(layer),
            )
            weights[key] = weights.get(key, S.Zero) + self.weight(layer)
        total = S.Zero
        for (network, met), added in weights.items():
            if network is None:
                total += over_contacts(builder, factor * added * met)
            elif met != 0:
                own, source = at_each_node(builder, factor * added * met)
                total += own * Neighbours(builder, network).weighted(source)
        return total

    def any_neighbour(self, values: Sequence[Expr], layers: Sequence[str]) -> Expr:
        """The chance that some neighbour is infectious. Weights only say who is a neighbour."""
        builder = self.builder
        used, system = list(self._layers(layers)), builder.system
        if len(used) > 1 and system.node_axis == PATCH and not system.is_stochastic:
            return builder.define("any_neighbour", -Expm1(-self._each_neighbour_once(values, used)))
        hazard = S.Zero
        for layer in used:
            met = self._is_open(layer) * self.present.infectious(by_value(values, layer))
            own, source = at_each_node(builder, met)
            hazard += own * Neighbours(builder, layer.network or "").any_hazard(source)
        return builder.define("any_neighbour", -Expm1(-hazard))

    def _is_open(self, layer: ContactLayer) -> Expr:
        return Greater(self.weight(layer), 0) * self.per_contact(layer)

    def _each_neighbour_once(self, values: Sequence[Expr], layers: Sequence[ContactLayer]) -> Expr:
        """-log of the chance that no neighbour is infectious, where each node holds probabilities.

        Someone who is a neighbour in two layers is one person, and not two independent chances.
        """
        builder = self.builder
        links, is_edge = joint_links(builder, [layer.network or "" for layer in layers])
        alike: dict[tuple[Expr, tuple[Expr, ...]], list[int]] = {}
        for state, value in enumerate(values):
            ways = [
                is_edge[x.network or ""] * self._is_open(x) for x in layers if state in x.states
            ]
            if ways and value != 0:
                alike.setdefault((value, tuple(ways)), []).append(state)
        if not alike:
            return S.Zero
        chance = sympy.Add(
            *(
                reduce(Max, reaches) * self.present.infectious({value: states})
                for (value, reaches), states in alike.items()
            )
        )
        chance = builder.sum("is_infectious", chance, map(primed, builder.system.groups))
        return edges.link_sum(builder, "neighbours", links, HazardOf(chance))

    def step_hazard(
        self,
        values: Sequence[Expr],
        layers: Sequence[str],
        chance: Expr,
        check: Check,
        is_alone: bool,
    ) -> Expr:
        """-log prod_j (1 - b w_ij c_j)"""
        builder = self.builder
        hazard = S.Zero
        for layer in self._layers(layers):
            each = chance * self.weight(layer) * self.per_contact(layer)
            if not (classes := by_value(values, layer)):
                continue
            if layer.network:
                neighbours = Neighbours(builder, layer.network)
                self._check_edges(neighbours, each, classes, check)
                own, source = at_each_node(builder, each * self.present.infectious(classes))
                hazard += neighbours.hazard(own, source, is_alone and len(layers) == 1)
                continue
            unit = S.One
            if layer.per is not None and not builder.system.is_stochastic:
                # Where less than one person is expected, b / N would pass 1: they are one contact.
                living = theirs(builder, self.present.living(layer.per))
                unit, each = Min(living, 1), each * Nonzero(living) / Max(living, 1)
            present = {c: theirs(builder, self.present.of(states)) for c, states in classes.items()}
            for value, people in present.items():
                check(each * value, _anyone(builder, people))
            if not builder.system.is_stochastic:
                hazard += self.present.expected_hazard(layer, classes, each, unit)
                continue
            for value, people in present.items():
                hazard += over_contacts(
                    builder,
                    builder.define(f"hazard_per_{named_after(people)}", HazardOf(each * value))
                    * people,
                )
        return hazard

    def _check_edges(
        self,
        neighbours: Neighbours,
        each: Expr,
        classes: dict[Expr, list[int]],
        check: Check,
    ) -> None:
        builder = self.builder
        for value, states in classes.items():
            chance = each * value * neighbours.weight
            # A chance that does not depend on who is at the edge's ends is checked only once.
            depends_on_who = any(
                unprimed(axis) in builder.system.groups for axis in axes_of(chance)
            )
            is_static = not depends_on(chance) and not (depends_on_who and neighbours.weight != 1)
            with builder.along(neighbours.links):
                check(
                    chance,
                    None
                    if is_static
                    else neighbours.is_met(theirs(builder, self.present.of(states))),
                )

    def weight(self, layer: ContactLayer) -> Expr:
        value = self.builder.lower(layer.weight)
        self.builder.require(value, f"the weight of the layer '{layer.name}'", layer.place)
        return value

    def per_contact(self, layer: ContactLayer) -> Expr:
        """What w has beside the layer's weight: who takes part, and the division by N."""
        builder = self.builder
        taking_part = builder.lower(layer.taking_part)
        factor = taking_part * theirs(builder, taking_part)
        if layer.per is None:
            return factor
        return factor / Nonzero(theirs(builder, self.present.living(layer.per)))
