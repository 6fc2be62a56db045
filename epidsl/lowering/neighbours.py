"""Sums over neighbours on a contact network: for each node, or as a class's mean field."""

from __future__ import annotations

from collections.abc import Sequence

from sympy import Expr, S

from epidsl.ir.functions import And, Greater
from epidsl.ir.program import CLASS, HazardOf, far, links_among
from epidsl.ir.symbols import axes_of
from epidsl.lowering import edges
from epidsl.lowering.expressions import ExpressionBuilder


def joint_links(builder: ExpressionBuilder, networks: Sequence[str]) -> tuple[str, dict[str, Expr]]:
    """The edges that are in any of some networks, and for each network whether an edge is in it."""
    from epidsl.structure.links import incoming, links_of

    names = sorted(set(networks))
    by_group = [name for name in names if builder.model.networks[name].axis]
    links = edges.declare(
        builder,
        f"contacts in any of {', '.join(names)}",
        lambda x: links_of({name: incoming(x.nodes, name) for name in names}, by_group),
    )
    return links, {name: Greater(edges.value(builder, links, name, name), 0) for name in names}


class Neighbours:
    def __init__(self, builder: ExpressionBuilder, network: str) -> None:
        from epidsl.structure.links import contact_links

        self._builder, self._network, system = builder, network, builder.system
        self._is_pooled = system.node_axis == CLASS
        self.count, self.weight = S.One, S.One  # of the neighbours that an edge stands for
        if self._is_pooled:
            self.links = edges.declare(
                builder, f"neighbours in {network}", lambda x: system.classes(x).neighbours(network)
            )
            self.count = edges.value(builder, self.links, "count")
        else:
            self.links = edges.declare(
                builder, f"contacts in {network}", lambda x: contact_links(x.nodes, network)
            )
        if (
            system.inputs.nodes.networks[network].is_weighted
            or builder.model.networks[network].axis
        ):
            self.weight = edges.value(builder, self.links, "weight")

    def _seen(self, source: Expr) -> Expr:
        """A neighbour's value: that of its node, or the mean over the ends of edges."""
        builder, system, network = self._builder, self._builder.system, self._network
        if self._is_pooled:
            ends = edges.declare(
                builder, f"ends in {network}", lambda x: system.classes(x).edge_ends(network)
            )
            source = edges.link_sum(
                builder, "theta", ends, edges.value(builder, ends, "weight") * far(source)
            )
        return far(source)

    def weighted(self, source: Expr) -> Expr:
        return edges.link_sum(
            self._builder, "neighbours", self.links, self.count * self.weight * self._seen(source)
        )

    def hazard(self, own: Expr, source: Expr, is_alone: bool) -> Expr:
        builder, seen = self._builder, self._seen(source)
        if builder.system.node_axis in axes_of(own):
            chance = own * self.weight * seen
        else:
            chance = self.weight * builder.define("chance_from", own * seen)
        if (
            is_alone and not self._is_pooled
        ):  # a chance is all that is wanted: no logarithm is needed
            return HazardOf(edges.link_union(builder, "risk", self.links, chance))
        return edges.link_sum(builder, "neighbours", self.links, self.count * HazardOf(chance))

    def any_hazard(self, source: Expr) -> Expr:
        is_edge = Greater(self.weight, 0) if self._builder.model.networks[self._network].axis else 1
        return edges.link_sum(
            self._builder,
            "neighbours",
            self.links,
            self.count * is_edge * HazardOf(self._seen(source)),
        )

    def is_met(self, people: Expr) -> Expr:
        """Whether an edge leads to such people. A class meets all kinds."""
        if self._is_pooled:
            return S.One
        return (
            And(Greater(people, 0), Greater(self.weight, 0))
            if links_among(axes_of(self.weight))
            else Greater(people, 0)
        )
