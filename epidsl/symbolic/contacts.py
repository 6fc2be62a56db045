"""The contact operator: what is sum_j w_ij c_j, and what is the chance of escaping it?"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import TYPE_CHECKING

import sympy
from sympy import Expr, S

from epidsl.model.description import ContactLayer
from epidsl.model.functions import Equal, Expm1, Greater, Max, Min
from epidsl.model.references import PATCH, Count, axes_of, is_primed, primed, unprimed
from epidsl.symbolic import edges
from epidsl.symbolic.neighbours import Neighbours, joint_links
from epidsl.symbolic.program import (
    FAR_PLACES,
    OUTPUT_AXIS,
    HazardOf,
    Nonzero,
    depends_on,
    named_after,
    view,
)

if TYPE_CHECKING:
    from epidsl.symbolic.builder import Builder

Check = Callable[[Expr, Expr | None], None]
"""Is given each chance b w c, and where it applies; None for everywhere."""


class Company:
    """Who is there to be met. Without commuting, those who live there."""

    def __init__(self, builder: Builder) -> None:
        self.builder = builder

    def check(self) -> None:
        """Require that whatever brings people together is in range."""

    def of(self, states: Sequence[int]) -> Expr:
        """Those present who are in some joint states, by patch and group."""
        return sympy.Add(*(self.builder.state[state] for state in states))

    def living(self, per: tuple[str, ...]) -> Expr:
        count = Count(self.builder.people.living, kept=(*self.builder.system.local, *per))
        return self.builder.count(count, "_".join(["N", *per]))

    def averaged(self, state: int, value: Expr) -> Expr:
        """The mean of a value over the patches where someone spends their time."""
        return value

    def expected_hazard(
        self, layer: ContactLayer, classes: dict[Expr, list[int]], chance: Expr, unit: Expr
    ) -> Expr:
        """The hazard of a step, with each contact's infectiousness replaced by its expectation.

        So many people as `unit` count as one contact.
        """
        builder = self.builder
        everyone = Count(layer.states, kept=builder.system.axes)
        met = theirs(builder, builder.count(everyone, "met" if builder.system.axes else "N"))
        each = HazardOf(chance * infectious(builder, classes) / Nonzero(met))
        hazard = builder.define("hazard_per_contact", each) * met
        first_case = chance * infectious(builder, classes) * self._is_empty(met)
        return sympy.Add(*(over_contacts(builder, x / Nonzero(unit)) for x in (hazard, first_case)))

    def _is_empty(self, met: Expr) -> Expr:
        """A term for an empty group adds no hazard, but keeps the slope of a first case there."""
        return Equal(met, 0) if self.builder.system.needs_empty_slopes else S.Zero


def theirs(builder: Builder, expr: Expr) -> Expr:
    """The same value for the contact, who lives in one's own patch, or is another node."""
    system = builder.system
    return view(expr, {axis: primed(axis) for axis in system.axes if axis not in system.local})


def by_value(values: Sequence[Expr], layer: ContactLayer) -> dict[Expr, list[int]]:
    classes: dict[Expr, list[int]] = {}
    for state in layer.states:
        if values[state] != 0:
            classes.setdefault(values[state], []).append(state)
    return classes


def infectious(builder: Builder, classes: dict[Expr, list[int]]) -> Expr:
    return sympy.Add(
        *(c * theirs(builder, builder.company.of(states)) for c, states in classes.items())
    )


def _layers(builder: Builder, names: Sequence[str]) -> Iterator[ContactLayer]:
    """A program that sees no nodes leaves the networks to its kernel."""
    layers = (builder.model.layers[name] for name in names)
    return (layer for layer in layers if builder.system.place or not layer.network)


def exposure(
    builder: Builder, values: Sequence[Expr], layers: Sequence[str], factor: Expr = S.One
) -> Expr:
    """factor * sum_j w_ij X_j, where `values` gives X for a contact in each joint state."""
    # Layers that differ only in their weights cost one product with the sum of those.
    weights: dict[tuple[str | None, Expr], Expr] = {}
    for layer in _layers(builder, layers):
        key = (
            layer.network,
            infectious(builder, by_value(values, layer)) * per_contact(builder, layer),
        )
        weights[key] = weights.get(key, S.Zero) + weight(builder, layer)
    total = S.Zero
    for (network, met), added in weights.items():
        if network is None:
            total += over_contacts(builder, factor * added * met)
        elif met != 0:
            own, source = _at_each_node(builder, factor * added * met)
            total += own * Neighbours(builder, network).weighted(source)
    return total


def any_neighbour(builder: Builder, values: Sequence[Expr], layers: Sequence[str]) -> Expr:
    """The chance that some neighbour is infectious. Weights only say who is a neighbour."""
    used, system = list(_layers(builder, layers)), builder.system
    if len(used) > 1 and system.place == PATCH and not system.is_stochastic:
        return builder.define("any_neighbour", -Expm1(-_each_neighbour_once(builder, values, used)))
    hazard = S.Zero
    for layer in used:
        met = _is_open(builder, layer) * infectious(builder, by_value(values, layer))
        own, source = _at_each_node(builder, met)
        hazard += own * Neighbours(builder, layer.network or "").any_hazard(source)
    return builder.define("any_neighbour", -Expm1(-hazard))


def _is_open(builder: Builder, layer: ContactLayer) -> Expr:
    return Greater(weight(builder, layer), 0) * per_contact(builder, layer)


def _each_neighbour_once(
    builder: Builder, values: Sequence[Expr], layers: Sequence[ContactLayer]
) -> Expr:
    """-log of the chance that no neighbour is infectious, where each node holds probabilities.

    Someone who is a neighbour in two layers is one person, and not two independent chances.
    """
    links, is_edge = joint_links(builder, [layer.network or "" for layer in layers])
    alike: dict[tuple[Expr, tuple[Expr, ...]], list[int]] = {}
    for state, value in enumerate(values):
        ways = [
            is_edge[x.network or ""] * _is_open(builder, x) for x in layers if state in x.states
        ]
        if ways and value != 0:
            alike.setdefault((value, tuple(ways)), []).append(state)
    if not alike:
        return S.Zero
    chance = sympy.Add(
        *(
            reduce(Max, reaches) * infectious(builder, {value: states})
            for (value, reaches), states in alike.items()
        )
    )
    chance = builder.sum("is_infectious", chance, map(primed, builder.system.groups))
    return edges.link_sum(builder, "neighbours", links, HazardOf(chance))


def step_hazard(
    builder: Builder,
    values: Sequence[Expr],
    layers: Sequence[str],
    chance: Expr,
    check: Check,
    is_alone: bool,
) -> Expr:
    """-log prod_j (1 - b w_ij c_j)"""
    hazard = S.Zero
    for layer in _layers(builder, layers):
        each = chance * weight(builder, layer) * per_contact(builder, layer)
        if not (classes := by_value(values, layer)):
            continue
        if layer.network:
            neighbours = Neighbours(builder, layer.network)
            _check_edges(builder, neighbours, each, classes, check)
            own, source = _at_each_node(builder, each * infectious(builder, classes))
            hazard += neighbours.hazard(own, source, is_alone and len(layers) == 1)
            continue
        unit = S.One
        if layer.per is not None and not builder.system.is_stochastic:
            # Where less than one person is expected, b / N would pass 1: they are one contact.
            living = theirs(builder, builder.company.living(layer.per))
            unit, each = Min(living, 1), each * Nonzero(living) / Max(living, 1)
        present = {c: theirs(builder, builder.company.of(states)) for c, states in classes.items()}
        for value, people in present.items():
            check(each * value, _anyone(builder, people))
        if not builder.system.is_stochastic:
            hazard += builder.company.expected_hazard(layer, classes, each, unit)
            continue
        for value, people in present.items():
            hazard += over_contacts(
                builder,
                builder.define(f"hazard_per_{named_after(people)}", HazardOf(each * value))
                * people,
            )
    return hazard


def _anyone(builder: Builder, people: Expr) -> Expr:
    """Whether there are such contacts, at any node."""
    if axes_of(people) & {*FAR_PLACES}:
        people = builder.sum("anyone", edges.near(people), builder.system.axes[:1])
    return Greater(people, 0)


def _check_edges(
    builder: Builder,
    neighbours: Neighbours,
    each: Expr,
    classes: dict[Expr, list[int]],
    check: Check,
) -> None:
    for value, states in classes.items():
        chance = each * value * neighbours.weight
        # Where an edge's chance does not depend on who is at its ends, one check at the start does.
        depends_on_who = any(unprimed(axis) in builder.system.groups for axis in axes_of(chance))
        is_static = not depends_on(chance) and not (depends_on_who and neighbours.weight != 1)
        with builder.along(neighbours.links):
            check(
                chance,
                None
                if is_static
                else neighbours.is_met(theirs(builder, builder.company.of(states))),
            )


def weight(builder: Builder, layer: ContactLayer) -> Expr:
    value = builder.lower(layer.weight)
    builder.require(value, f"the weight of the layer '{layer.name}'", layer.place)
    return value


def per_contact(builder: Builder, layer: ContactLayer) -> Expr:
    """What w has beside the layer's weight: who takes part, and the division by N."""
    taking_part = builder.lower(layer.taking_part)
    factor = taking_part * theirs(builder, taking_part)
    if layer.per is None:
        return factor
    return factor / Nonzero(theirs(builder, builder.company.living(layer.per)))


def over_contacts(builder: Builder, term: Expr) -> Expr:
    """The sum of a product over everyone who could be met, with the cheap factors taken out."""
    own, met = _summed(
        builder,
        term,
        builder.system.axes[:1] if builder.people.are_nodes and builder.system.place else (),
    )
    return own * met


def _at_each_node(builder: Builder, term: Expr) -> tuple[Expr, Expr]:
    """A product as one's own factor, and what each node gives its neighbours."""
    return _summed(builder, term, ())


def _summed(builder: Builder, term: Expr, nodes: tuple[str, ...]) -> tuple[Expr, Expr]:
    """One's own factors, and the rest summed over the contact's groups, and over `nodes`."""
    if term == 0:
        return term, term
    groups, neutral = builder.system.groups, {OUTPUT_AXIS, *builder.system.local}
    own, others, both = S.One, S.One, S.One
    for factor in sympy.Mul.make_args(term):
        axes = builder.axes_of(factor) - neutral
        if not any(map(is_primed, axes)):
            own *= factor
        elif all(map(is_primed, axes)):
            others *= factor
        else:
            both *= factor
    builder.axes_of(both if nodes else both * others)  # refuses what depends on both nodes at once
    paired = {unprimed(axis) for axis in axes_of(both) if is_primed(axis)}
    others = view(edges.near(others), {primed(axis): axis for axis in groups})
    met = builder.sum("infectious", others, {*groups, *nodes} - paired)
    if both == 1:
        return own, met
    matrix = builder.define("contact_matrix", edges.near(both))
    met = view(met, {axis: primed(axis) for axis in groups})
    over = [
        primed(axis) if axis in groups else axis for axis in paired if axis in (*groups, *nodes)
    ]
    return own, builder.sum("exposure", matrix * met, over)
