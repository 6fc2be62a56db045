"""Lowering the contact layers and the travel layers."""

from collections.abc import Iterable
from dataclasses import replace

import sympy
from sympy import Expr, S

from epidsl.diagnostics import Code, error
from epidsl.ir.symbols import axes_of, primed
from epidsl.model.description import ContactLayer, TravelLayer
from epidsl.model.expressions import Expressions, is_placeholder
from epidsl.model.names import at_most_one, is_name, one_of, select, selectors_of
from epidsl.model.people import People
from epidsl.model.references import member
from epidsl.syntax import tree


def lower_layers(file: tree.File, expressions: Expressions) -> dict[str, ContactLayer]:
    """The contact layers. With none declared, even mixing is the one layer."""
    report, people = expressions.report, expressions.people
    mixing = at_most_one(file.all(tree.Mixing), "mixing", report)
    per: tuple[str, ...] | None = ()
    with report.collecting():
        if mixing and one_of(mixing.kind, ("frequency", "density"), "mixing") == "density":
            per = None
    layers: dict[str, ContactLayer] = {}
    for layer in file.all(tree.ContactLayer):
        name = layer.name.text
        if name in layers:
            report.add(Code.DUPLICATE, f"the layer '{name}' is declared twice", layer.name.place)
        layers[name] = ContactLayer(name, layer.place, S.One, (), people.living)
        with report.collecting():
            layers[name] = _contact_layer(layer, expressions)
    if mixing and layers and per is None:
        message = "'mixing density' has no effect in a model with contact layers"
        hint = "for density-dependent transmission, write 'contact everyone * N'"
        report.add(Code.MISPLACED, message, mixing.place, hint)
    return layers or {"everyone": ContactLayer("everyone", None, S.One, per, people.living)}


def network_of(layer: tree.ContactLayer, networks: Iterable[str]) -> str | None:
    return next((name for name in networks if _without_factor(layer.weight, name)), None)


def _contact_layer(layer: tree.ContactLayer, expressions: Expressions) -> ContactLayer:
    network = network_of(layer, expressions.names.of_kind("network"))
    factor = _without_factor(layer.weight, network or "everyone")
    weight = expressions.lower(
        factor or layer.weight, expressions.for_a_person("a layer", with_contact=True)
    )
    per = tuple(axis for axis in expressions.people.groups if primed(axis) in axes_of(weight))
    if not (factor or per or is_placeholder(weight)):
        hint = "name a matrix such as C[age, age], a network, or 'everyone', times any factor"
        message = "this layer has no contact matrix, network or 'everyone'"
        raise error(Code.MISPLACED, message, layer.weight.place, hint)
    states, taking_part = participants(layer.only, expressions.people)
    divisor = None if network else () if factor else per
    return ContactLayer(layer.name.text, layer.place, weight, divisor, states, taking_part, network)


def lower_travel(file: tree.File, expressions: Expressions) -> tuple[TravelLayer, ...]:
    layers: list[TravelLayer] = []
    taken = {layer.name.text for layer in file.all(tree.ContactLayer)}
    for layer in file.all(tree.TravelLayer):
        name, is_per_link = layer.name.text, layer.pace == "each"
        scope = replace(expressions.for_a_person("a layer"), on_link=is_per_link)
        rate = expressions.lower(layer.rate, scope)
        with expressions.report.collecting():
            if name in taken:
                raise error(
                    Code.DUPLICATE, f"the layer '{name}' is declared twice", layer.name.place
                )
            taken.add(name)
            is_commute = layer.kind == "commute"
            if is_commute and is_per_link:
                raise error(Code.MISPLACED, "'each' goes with 'migrate'", layer.place, "write 'at'")
            network = expressions.names.expect(layer.network, "network")
            states, part = participants(layer.only, expressions.people)
            layers.append(
                TravelLayer(name, layer.place, network, rate, states, part, is_commute, is_per_link)
            )
    return tuple(layers)


def _without_factor(node: tree.Node, name: str) -> tree.Node | None:
    """A product with 1 in place of a named factor, or None if it has no such factor."""
    if is_name(node, name):
        return tree.Number(node.place, "1")
    if isinstance(node, tree.Operation) and node.operator in ("*", "/"):
        left, right = node.operands
        if found := _without_factor(left, name):
            return tree.Operation(node.place, node.operator, (found, right))
        if node.operator == "*" and (found := _without_factor(right, name)):
            return tree.Operation(node.place, "*", (left, found))
    return None


def participants(only: tuple[tree.Label, ...], people: People) -> tuple[tuple[int, ...], Expr]:
    """Whom a 'for' admits: those with one of its words from each disease and axis that it names."""
    compartments: dict[int, set[str]] = {}
    labels: dict[str, set[str]] = {}
    for word in only:
        selected = select(people, selectors_of(word))
        if selected.axes:
            raise error(Code.MISPLACED, "'for' takes compartments and labels", word.place)
        for compartment in selected.compartments:
            compartments.setdefault(people.compartments[compartment], set()).add(compartment)
        for axis, label in selected.labels:
            labels.setdefault(axis, set()).add(label)
    states = tuple(
        state
        for state in people.living
        if all(people.states[state].compartments[d] in names for d, names in compartments.items())
    )
    sums = [sympy.Add(*(member(axis, label) for label in names)) for axis, names in labels.items()]
    return states, sympy.Mul(*sums)
