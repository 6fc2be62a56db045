"""Lowering the initial state and the events, which move people or set values at one time."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from sympy import Expr, S

from epidsl.diagnostics import Code, error
from epidsl.ir.functions import Unequal
from epidsl.ir.symbols import PATCH, Reference, unprimed
from epidsl.model.description import (
    Action,
    Event,
    Move,
    Parameter,
    Placement,
    Schedule,
    SetCount,
    SetParameter,
)
from epidsl.model.expressions import Expressions
from epidsl.model.names import Selected, one_of, select, selectors_of, spell, unknown
from epidsl.model.people import Cohort
from epidsl.model.references import Count, Entry, uses_parameters
from epidsl.model.routes import find_route
from epidsl.model.scope import Scope
from epidsl.syntax import tree


def lower_seeding(
    line: tree.Seeding, has_population: bool, expressions: Expressions
) -> Move | SetCount:
    people = expressions.people
    selected = _compartment(line.target, expressions)
    placement = _placement(line, selected, expressions)
    if not (has_population or people.are_nodes):
        if len(people.diseases) > 1 or _is_percentage(line.amount) or placement.ranked:
            hint = "add a line such as 'population = 1000'"
            raise error(Code.INCOMPLETE, "this needs the population size", line.place, hint)
        outright = _set_count(line.target, line.amount, "an initial count", expressions)
        return replace(outright, placement=placement)
    head, *others = selected.compartments
    scope = replace(_scope("an initial count", line.target, selected), where=placement.where)
    whole = Count(
        people.select(others), selected.labels, selected.axes, True, where=placement.where
    )
    amount = _amount(line.amount, whole, scope, expressions)
    first = people.diseases[people.compartments[head]].compartments[0]
    if head == first:
        message = f"'{first}' is the first compartment, so it holds the rest of the population"
        raise error(Code.MISPLACED, message, line.target.place, "remove this line, or 'population'")
    routes = tuple(
        (state, people.entering(state, head)) for state in people.select([first, *others])
    )
    move = Move(line.place, spell(line.target), amount, routes, selected.labels, (), selected.axes)
    return replace(move, placement=placement, changed=frozenset([people.compartments[head]]))


def _placement(line: tree.Seeding, selected: Selected, expressions: Expressions) -> Placement:
    people = expressions.people
    if (clause := line.ranked or line.in_one_patch or line.where) and PATCH not in people.axes:
        raise error(Code.MISPLACED, "this needs a network", clause.place, "remove it")
    ways = [line.ranked, line.in_one_patch, PATCH in (*selected.axes, *dict(selected.labels))]
    if sum(map(bool, ways)) > 1:
        raise error(
            Code.MISPLACED, "this line chooses its nodes in two ways", line.place, "keep one"
        )
    ranked = one_of(line.ranked, ("degree", "acquaintance"), "ranking") if line.ranked else None
    if ranked == "acquaintance" and not people.are_nodes:
        message = "'by acquaintance' needs a contact network, where each node is a person"
        raise error(Code.MISPLACED, message, line.place, "use 'by degree'")
    scope = Scope("a 'where'", frozenset([PATCH]), (PATCH,))
    where = Unequal(expressions.lower(line.where, scope), 0) if line.where else S.One
    return Placement(where, ranked, line.in_one_patch is not None)


def _compartment(target: tree.People, expressions: Expressions) -> Selected:
    selectors = selectors_of(target)
    head = selectors[0].label
    if head.text not in expressions.people.compartments:
        raise unknown(head, expressions.people.compartments, "compartment")
    return select(expressions.people, selectors)


def _scope(what: str, target: tree.People, selected: Selected) -> Scope:
    """With I[age] on the left, the right side is evaluated for each age in turn."""
    index = tuple(
        selector.label
        for selector in selectors_of(target)
        if isinstance(selector.label, tree.Name) and selector.label.text in selected.axes
    )
    return Scope(what, frozenset(selected.axes), selected.axes, index=index or None)


def _is_percentage(node: tree.Node) -> bool:
    return isinstance(node, tree.Number) and node.is_percentage


def _amount(node: tree.Node, whole: Count | None, scope: Scope, expressions: Expressions) -> Expr:
    """A number of people. A bare percentage is a share of `whole`."""
    amount = expressions.lower(node, scope)
    if _is_percentage(node):
        if whole is None:
            hint = f"multiply it by a count, as in {spell(node)} * N"
            message = "it is not clear what this is a percentage of"
            raise error(Code.MISPLACED, message, node.place, hint)
        return amount * Reference("N" if whole.is_population else "source", whole)
    if isinstance(amount, Reference) and isinstance(amount.meaning, Entry):
        if expressions.parameter(amount.meaning.parameter).is_percentage:
            message = f"'{amount.name}' is a percentage, but a number of people is needed here"
            raise error(Code.MISPLACED, message, node.place, f"write {amount.name} * N")
    return amount


def _set_count(
    target: tree.People, value: tree.Node, what: str, expressions: Expressions
) -> SetCount:
    people = expressions.people
    selected = _compartment(target, expressions)
    others = people.select(selected.compartments[1:])
    whole = Count(others, selected.labels, selected.axes, is_population=True)
    amount = _amount(value, whole, _scope(what, target, selected), expressions)
    cohort = Cohort(people.select(selected.compartments), selected.labels)
    entry = people.newcomer(selected.compartments)
    return SetCount(
        target.place, spell(target), amount, cohort, selected.compartments, entry, selected.axes
    )


def lower_event(event: tree.Event, expressions: Expressions) -> Event:
    trigger = _trigger(event.trigger, expressions)
    actions: list[Action] = []
    for action in event.actions:
        with expressions.report.collecting():
            actions.append(_action(action, expressions))
    return Event(event.place, trigger, tuple(actions))


def _trigger(
    trigger: tree.At | tree.Every | tree.When, expressions: Expressions
) -> Schedule | Expr:
    def time(node: tree.Node | None) -> Expr | None:
        return node and expressions.lower(
            node, Scope("the time of an event", time=False, counts=False, is_a_time=True)
        )

    match trigger:
        case tree.At():
            return Schedule(time(trigger.time))
        case tree.Every():
            return Schedule(
                time(trigger.first or trigger.period), time(trigger.period), time(trigger.last)
            )
    return expressions.lower(trigger.condition, Scope("a condition", is_a_time=True))


def _action(action: tree.Assignment | tree.Move, expressions: Expressions) -> Action:
    if isinstance(action, tree.Move):
        route = find_route(action.source, action.target, expressions.people)
        sources = tuple(source for source, _ in route.pairs if source is not None)
        whole = Count(sources, route.only) if sources else None
        amount = _amount(action.amount, whole, Scope("an event"), expressions)
        label = f"{spell(action.source)} -> {spell(action.target)}"
        move = Move(action.place, label, amount, route.pairs, route.only, route.regroup)
        removes = route.pairs[0][1] is None
        changed = route.named if removes else frozenset([route.changes, *dict(route.regroup)])
        return replace(move, changed=changed, named=route.named)
    head = selectors_of(action.target)[0].label
    kind = expressions.names.kinds.get(head.text)
    if kind == "compartment":
        return _set_count(action.target, action.value, "an event", expressions)
    if kind != "parameter":
        known = expressions.names.of_kind("parameter", "compartment")
        raise unknown(head, known, "parameter or compartment")
    parameter = expressions.parameter(head.text)
    fixed = expressions.fixed_labels(action.target, parameter)
    free = [axis for axis in parameter.axes if axis not in fixed]
    index = tuple(tree.Name(head.place, unprimed(axis)) for axis in free)
    value = expressions.lower(action.value, Scope("an event", frozenset(free), index=index or None))
    return SetParameter(action.place, parameter.name, value, tuple(fixed.items()))


def followers(names: Iterable[str], parameters: Mapping[str, Parameter]) -> set[str]:
    """These parameters, and all that are derived from them."""
    found = set(names)
    for parameter in parameters.values():
        if uses_parameters(parameter.expressions, found):
            found.add(parameter.name)
    return found
