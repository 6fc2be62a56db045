"""Sums over the people present in a patch or group, from which contacts are drawn."""

from __future__ import annotations

from collections.abc import Sequence

import sympy
from sympy import Expr, S

from epidsl.ir.functions import Equal
from epidsl.ir.program import (
    OUTPUT_AXIS,
    HazardOf,
    Nonzero,
    near,
    view,
)
from epidsl.ir.symbols import axes_of, is_primed, primed, unprimed
from epidsl.lowering.expressions import ExpressionBuilder
from epidsl.model.description import ContactLayer
from epidsl.model.references import Count


class Residents:
    """The people present in a patch. Without commuting, these are its residents."""

    def __init__(self, builder: ExpressionBuilder) -> None:
        self.builder = builder

    def check(self) -> None:
        """Require that whatever brings people together is in range."""

    def of(self, states: Sequence[int]) -> Expr:
        """Those present who are in some joint states, by patch and group."""
        return sympy.Add(*(self.builder.state[state] for state in states))

    def living(self, per: tuple[str, ...]) -> Expr:
        count = Count(self.builder.people.living, kept=(*self.builder.system.local, *per))
        return self.builder.count(count, "_".join(["N", *per]))

    def infectious(self, classes: dict[Expr, list[int]]) -> Expr:
        """The contacts' total infectiousness, given the joint states with each value of it."""
        return sympy.Add(*(c * theirs(self.builder, self.of(x)) for c, x in classes.items()))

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
        each = HazardOf(chance * self.infectious(classes) / Nonzero(met))
        hazard = builder.define("hazard_per_contact", each) * met
        first_case = chance * self.infectious(classes) * self._is_empty(met)
        return sympy.Add(*(over_contacts(builder, x / Nonzero(unit)) for x in (hazard, first_case)))

    def _is_empty(self, met: Expr) -> Expr:
        """A term for an empty group adds no hazard, but keeps the slope of a first case there."""
        return Equal(met, 0) if self.builder.system.needs_empty_slopes else S.Zero


def theirs(builder: ExpressionBuilder, expr: Expr) -> Expr:
    """The same value for the contact, who lives in one's own patch, or is another node."""
    system = builder.system
    return view(expr, {axis: primed(axis) for axis in system.axes if axis not in system.local})


def over_contacts(builder: ExpressionBuilder, term: Expr) -> Expr:
    """The sum of a product over everyone who could be met, with the cheap factors taken out."""
    own, met = _summed(
        builder,
        term,
        builder.system.axes[:1] if builder.people.are_nodes and builder.system.node_axis else (),
    )
    return own * met


def at_each_node(builder: ExpressionBuilder, term: Expr) -> tuple[Expr, Expr]:
    """A product as one's own factor, and what each node gives its neighbours."""
    return _summed(builder, term, ())


def _summed(builder: ExpressionBuilder, term: Expr, nodes: tuple[str, ...]) -> tuple[Expr, Expr]:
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
    others = view(near(others), {primed(axis): axis for axis in groups})
    met = builder.sum("infectious", others, {*groups, *nodes} - paired)
    if both == 1:
        return own, met
    matrix = builder.define("contact_matrix", near(both))
    met = view(met, {axis: primed(axis) for axis in groups})
    over = [
        primed(axis) if axis in groups else axis for axis in paired if axis in (*groups, *nodes)
    ]
    return own, builder.sum("exposure", matrix * met, over)
