"""Checks on a model's use of nodes that can be made before its networks are built."""

from epidsl.diagnostics import Code, Report
from epidsl.ir.symbols import PATCH
from epidsl.model.actions import followers
from epidsl.model.description import Description, Move, NodeMention, SetCount
from epidsl.model.expressions import Expressions
from epidsl.model.network_specs import NetworkSpec
from epidsl.model.networks import lower_network
from epidsl.model.references import Entry, NodeValue, meanings
from epidsl.model.scope import Scope
from epidsl.syntax import tree


def lower_networks(file: tree.File, expressions: Expressions) -> dict[str, NetworkSpec]:
    scope, networks = Scope("a network's argument", time=False, counts=False), {}
    for statement in file.all(tree.Network):
        with expressions.report.collecting():
            networks[statement.name.text] = lower_network(
                statement,
                lambda node: expressions.lower(node, scope),
                expressions.people.groups,
                expressions.folder,
            )
    return networks


def mentions(file: tree.File, expressions: Expressions) -> tuple[NodeMention, ...]:
    people, found = expressions.people, list(expressions.mentions)
    if PATCH not in people.axes:
        return ()
    for selector in file.anywhere(tree.Selector):
        text, axis = selector.label.text, selector.axis and selector.axis.text
        is_word = isinstance(selector.label, tree.Name) and text in (
            *people.compartments,
            *people.axes,
        )
        if axis == PATCH or not (axis or is_word):
            owner = next((name for name, labels in people.groups.items() if text in labels), None)
            found.append(NodeMention(selector.place, text, group_axis=None if axis else owner))
    return tuple(found)


def network_parameters(model: Description) -> set[str]:
    """Those that the networks are built from."""
    exprs = [expr for spec in model.networks.values() for expr in spec.expressions]
    direct = {entry.parameter for expr in exprs for entry in meanings(expr, Entry)}
    return (
        {name for name in model.parameters if followers({name}, model.parameters) & direct}
        if direct
        else set()
    )


def check_nodes(model: Description, report: Report) -> None:
    for name in sorted(network_parameters(model)):
        parameter = model.parameters[name]
        if name in model.set_by_events:
            message = (
                f"an event changes '{name}', but a network is built from it only once, at the start"
            )
            report.add(
                Code.MISPLACED, message, parameter.place, "change the layer's factor instead"
            )
        if PATCH in parameter.axes or any(meanings(x, NodeValue) for x in parameter.expressions):
            message = f"a network is built from '{name}', which itself depends on a network"
            report.add(Code.CYCLE, message, parameter.place)
    for spec in model.networks.values():
        if any(meanings(expr, NodeValue) for expr in spec.expressions):
            report.add(
                Code.CYCLE,
                "a network's arguments cannot use a network",
                spec.place,
                "use a parameter",
            )
    if not model.people.are_nodes:
        return
    if model.population:
        message = "'population' cannot be set: in a contact network, each node is one person"
        report.add(
            Code.MISPLACED, message, model.parameters[model.population].place, "remove this line"
        )
    births = [
        row.place for row in model.transitions if sum(n for _, n in row.gains) > len(row.losses)
    ]
    for action in model.actions():
        is_move = isinstance(action, Move) and (
            action.routes[0][0] is None or PATCH in dict(action.regroup)
        )
        if is_move or isinstance(action, SetCount):
            births.append(action.place)
    for place in births:
        hint = "move people between compartments instead, as in 'R -> S' or 'move 5 from S to I'"
        message = "people cannot be added to a contact network, because its nodes are fixed"
        report.add(Code.UNSUPPORTED, message, place, hint)
