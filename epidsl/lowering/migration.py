"""Migration: people move along a link, and stay."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

from sympy import Expr, S

from epidsl.ir.functions import Greater
from epidsl.ir.program import CLASS, Nonzero
from epidsl.ir.symbols import PATCH
from epidsl.lowering import edges
from epidsl.lowering.builder import Builder
from epidsl.lowering.depletion import fixed_flow_in, includes, while_occupied
from epidsl.model.description import TravelLayer
from epidsl.model.references import Count


@dataclass(frozen=True)
class Journey:
    """The migration of one joint state along one travel layer."""

    layer: TravelLayer
    name: str
    state: int
    links: str
    rate: Expr  # of leaving, for each person
    along: Expr  # the same along each link
    share: Expr  # of each link among those who leave
    crowding: Expr  # patches left for each one reached: 1, unless they are pooled in classes
    among: Expr | None = None  # if given, the rates are totals, to be shared among these people

    def arrivals(self, builder: Builder, on_links: Expr) -> Expr:
        return edges.link_sum(
            builder, f"{self.name}_arriving", self.links, on_links * self.crowding, to_far=True
        )


def journeys(builder: Builder, split_outflows: bool = False) -> Iterator[Journey]:
    """With `split_outflows`, a rate such as weight / N is kept apart from its divisor."""
    for layer in builder.model.migrations:
        among = None
        if split_outflows:
            layer = replace(layer, rate=while_occupied(layer.rate, layer.states, ()))
            if fixed := fixed_flow_in(layer.rate, partial(_empties, layer), within=[PATCH]):
                layer, among = replace(layer, rate=fixed.total), fixed.among
        links, crowding = _links(builder, layer.network)
        rate, along, share = (_per_link if layer.is_per_link else _per_person)(
            builder, layer, links
        )
        for state in layer.states:
            name = f"{builder.people.states[state].name}_by_{layer.name}"
            yield Journey(layer, name, state, links, rate, along, share, crowding, among)


def _empties(layer: TravelLayer, counts: list[Count]) -> bool:
    local = [count for count in counts if PATCH in count.kept]
    return all(any(includes(count, state, ()) for count in local) for state in layer.states)


def _links(builder: Builder, network: str) -> tuple[str, Expr]:
    from epidsl.structure.links import migration_links

    system = builder.system
    if system.node_axis != CLASS:
        return edges.declare(
            builder, f"routes in {network}", lambda x: migration_links(x.nodes, network)
        ), S.One
    links = edges.declare(
        builder, f"class routes in {network}", lambda x: system.classes(x).migration(network)
    )
    return links, edges.value(builder, links, "crowding")


def _noun(builder: Builder, layer: TravelLayer) -> str:
    return (
        f"the {'probability' if builder.model.is_discrete else 'rate'} of the layer '{layer.name}'"
    )


def _per_person(builder: Builder, layer: TravelLayer, links: str) -> tuple[Expr, Expr, Expr]:
    rate = builder.lower(layer.rate)
    builder.require(rate, _noun(builder, layer), layer.place)
    rate *= builder.lower(layer.taking_part) * edges.value(
        builder, links, "has_links", of_nodes=True
    )
    rate, share = (
        builder.define(f"leaving_by_{layer.name}", rate),
        edges.value(builder, links, "share"),
    )
    return rate, rate * share, share


def _per_link(builder: Builder, layer: TravelLayer, links: str) -> tuple[Expr, Expr, Expr]:
    is_link = Greater(edges.value(builder, links, "weight"), 0)  # for one's own group
    with builder.along(links):
        along = builder.lower(layer.rate) * builder.lower(layer.taking_part) * is_link
        along = builder.define(f"along_{layer.name}", along)
        builder.require(along, _noun(builder, layer), layer.place)
    rate = edges.link_sum(builder, f"leaving_by_{layer.name}", links, along)
    return rate, along, along / Nonzero(rate)
