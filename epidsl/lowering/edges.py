"""Sums along the edges of a network, and the arrays that go with them."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import sympy
from sympy import Expr, S

from epidsl.ir.program import (
    FAR_NODE_AXES,
    NODE_AXES,
    Depends,
    LinkSum,
    Send,
    depends_on,
    edge_axis,
    links_among,
    near,
)
from epidsl.ir.symbols import PATCH, axes_of
from epidsl.lowering.expressions import ExpressionBuilder

if TYPE_CHECKING:
    from epidsl.structure.inputs import Inputs
    from epidsl.structure.links import Links


def declare(builder: ExpressionBuilder, key: str, make: Callable[[Inputs], Links]) -> str:
    builder.system.links.setdefault(key, make)
    return key


def value(
    builder: ExpressionBuilder, links: str, name: str, network: str = "", of_nodes: bool = False
) -> Expr:
    """One of the links' arrays. That of a network for each group has the group's axis too."""
    system = builder.system
    spec = builder.model.networks.get(network or links.rpartition(" ")[2])
    first = (system.node_axis or PATCH) if of_nodes else edge_axis(links)
    axes = (first, spec.axis) if spec and spec.axis else (first,)
    return builder.load(f"{links}.{name}", axes, lambda x: system.links_for(links, x).values[name])


def link_sum(
    builder: ExpressionBuilder, name: str, links: str, term: Expr, to_far: bool = False
) -> Expr:
    """The sum of a product over edges. Only what differs among them is computed for each."""
    source, goal = (NODE_AXES, FAR_NODE_AXES) if to_far else (FAR_NODE_AXES, NODE_AXES)
    outside, at_source, on_edge = S.One, S.One, S.One
    for factor in sympy.Mul.make_args(term):
        axes = axes_of(factor)
        if links_among(axes) or (axes & {*source} and axes & {*goal}):
            on_edge *= factor
        elif axes & {*source}:
            at_source *= factor
        else:
            outside *= factor
    if term == 0:
        return term
    inside = on_edge * builder.define(f"{name}_source", at_source)
    return near(outside) * _statement(builder, name, LinkSum((), (inside,), links, to_far))


def link_union(builder: ExpressionBuilder, name: str, links: str, chance: Expr) -> Expr:
    """The chance that at least one of a node's edges succeeds."""
    if chance == 0:
        return chance
    return _statement(builder, name, LinkSum((), (chance,), links, is_union=True))


def _statement(builder: ExpressionBuilder, name: str, wanted: LinkSum) -> Expr:
    (term,), place = wanted.args, builder.system.node_axis or PATCH
    axes = axes_of(term) - {*NODE_AXES, *FAR_NODE_AXES, edge_axis(wanted.links)} | {place}
    depends = depends_on(term)

    def statement() -> LinkSum:
        target = builder.variable(name, axes, depends)
        return LinkSum((target,), wanted.args, wanted.links, wanted.to_far, wanted.is_union)

    return builder.once(wanted, depends, statement)


def send(builder: ExpressionBuilder, name: str, links: str, people: Expr, shares: Expr) -> Expr:
    """People on each edge: whole ones drawn by the shares, or their expected numbers."""
    if not builder.system.is_stochastic:
        return people * shares
    target = builder.variable(name, {edge_axis(links), *builder.system.groups}, Depends.STATE)
    return builder.emit(Send((target,), (people, shares)))
