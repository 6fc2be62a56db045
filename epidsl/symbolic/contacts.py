"""The contact operator: what is sum_j w_ij c_j, and what is the chance of escaping it?"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import sympy
from sympy import Expr, S

from epidsl.model.description import ContactLayer
from epidsl.model.functions import Greater
from epidsl.model.references import Count, axes_of, is_primed, primed, unprimed
from epidsl.symbolic.program import OUTPUT_AXIS, HazardOf, Nonzero, view

if TYPE_CHECKING:
    from epidsl.symbolic.builder import Builder


def exposure(
    builder: Builder, values: Sequence[Expr], layers: Sequence[str], factor: Expr = S.One
) -> Expr:
    """factor * sum_j w_ij X_j, where `values` gives X for a contact in each joint state."""
    # Layers that differ only in their weights cost one product with the sum of those.
    weights: dict[Expr, Expr] = {}
    for layer in (builder.model.layers[name] for name in layers):
        met = sympy.Add(*(values[s] * _theirs(builder, builder.state[s]) for s in layer.states))
        met *= _per_contact(builder, layer)
        weights[met] = weights.get(met, S.Zero) + _weight(builder, layer)
    return sympy.Add(
        *(_over_contacts(builder, factor * weight * met) for met, weight in weights.items())
    )


def step_hazard(
    builder: Builder,
    values: Sequence[Expr],
    layers: Sequence[str],
    chance: Expr,
    check: Callable[[Expr, Expr], None],
) -> Expr:
    """-log prod_j (1 - b w_ij c_j). `check` is given each b w c, and where it applies."""
    hazard = S.Zero
    for layer in (builder.model.layers[name] for name in layers):
        per_contact = chance * _weight(builder, layer) * _per_contact(builder, layer)
        classes: dict[Expr, Expr] = {}
        for state in layer.states:
            if values[state] != 0:
                people = _theirs(builder, builder.state[state])
                classes[values[state]] = classes.get(values[state], S.Zero) + people
        for value, people in classes.items():
            check(per_contact * value, Greater(people, 0))
        if classes and not builder.system.is_stochastic:
            everyone = Count(layer.states, kept=builder.system.axes)
            met = _theirs(builder, builder.count(everyone, "met" if builder.system.axes else "N"))
            classes = {
                sympy.Add(*(c * people for c, people in classes.items())) / Nonzero(met): met
            }
        for value, people in classes.items():
            each = builder.define("hazard_per_contact", HazardOf(per_contact * value))
            hazard += _over_contacts(builder, each * people)
    return hazard


def _theirs(builder: Builder, expr: Expr) -> Expr:
    return view(expr, {axis: primed(axis) for axis in builder.system.axes})


def _weight(builder: Builder, layer: ContactLayer) -> Expr:
    weight = builder.lower(layer.weight)
    builder.require(weight, f"the weight of the layer '{layer.name}'", layer.place)
    return weight


def _per_contact(builder: Builder, layer: ContactLayer) -> Expr:
    """What w has beside the layer's weight: who takes part, and the division by N."""
    taking_part = builder.lower(layer.taking_part)
    factor = taking_part * _theirs(builder, taking_part)
    if layer.per is None:
        return factor
    living = Count(builder.people.living, kept=layer.per)
    return factor / Nonzero(_theirs(builder, builder.count(living, "_".join(["N", *layer.per]))))


def _over_contacts(builder: Builder, term: Expr) -> Expr:
    """The sum of a product over the contact's groups, with the cheap factors taken out."""
    own, theirs, both = S.One, S.One, S.One
    for factor in sympy.Mul.make_args(term):
        axes = axes_of(factor) - {OUTPUT_AXIS}
        if not any(map(is_primed, axes)):
            own *= factor
        elif all(map(is_primed, axes)):
            theirs *= factor
        else:
            both *= factor
    paired = {unprimed(axis) for axis in axes_of(both) if is_primed(axis)}
    theirs = view(theirs, {primed(axis): axis for axis in builder.system.axes})
    if not builder.system.axes:
        return own
    infectious = builder.sum("infectious", theirs, set(builder.system.axes) - paired)
    if not paired:
        return own * infectious
    matrix = builder.define("contact_matrix", both)
    return own * builder.sum("exposure", matrix * _theirs(builder, infectious), map(primed, paired))
