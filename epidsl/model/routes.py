"""Resolving a transition's source and target to pairs of joint states."""

from collections.abc import Sequence
from dataclasses import dataclass

from epidsl.diagnostics import Code, error
from epidsl.model.names import Selected, is_name, select, selectors_of, spell
from epidsl.model.people import People
from epidsl.model.references import Labels
from epidsl.syntax import tree


@dataclass(frozen=True)
class Route:
    pairs: tuple[tuple[int | None, int | None], ...]  # None is outside the population
    only: Labels
    regroup: Labels
    changes: int | str  # the disease, or the group axis
    compartment: str | None  # that is left
    named: frozenset[int | str] = frozenset()  # the diseases and axes that its source names


def some_people(node: tree.People, people: People) -> Selected | None:
    """None for 'none'."""
    if is_name(node, "none"):
        return None
    selected = select(people, selectors_of(node))
    if selected.axes:
        hint = "leave it out, and this applies to every group"
        message = f"'{selected.axes[0]}' is an axis, but one of its labels is needed here"
        raise error(Code.MISPLACED, message, node.place, hint)
    return selected


def find_route(source: tree.People, target: tree.People, people: People) -> Route:
    origin, goal = some_people(source, people), some_people(target, people)
    if origin is None:
        if goal is None or not goal.compartments:
            hint = "name one, as in none -> S"
            message = "people who come from 'none' need a compartment to enter"
            raise error(Code.BAD_TRANSITION, message, target.place, hint)
        disease = people.compartments[goal.compartments[0]]
        return Route(((None, people.newcomer(goal.compartments)),), goal.labels, (), disease, None)
    states = people.select(origin.compartments)
    left = {people.compartments[name]: name for name in origin.compartments}
    named = frozenset[int | str]([*left, *dict(origin.labels)])
    if goal is None:
        disease = next(iter(left), 0)
        removals = tuple((state, None) for state in states)
        return Route(removals, origin.labels, (), disease, left.get(disease), named)

    regroup = tuple(label for label in goal.labels if label not in origin.labels)
    entered = [name for name in goal.compartments if name not in origin.compartments]
    if not entered and regroup:
        stays = tuple((state, state) for state in states)
        return Route(stays, origin.labels, regroup, regroup[0][0], None, named)
    entered = entered or list(goal.compartments[:1])
    if len(entered) != 1 or people.compartments[entered[0]] not in left:
        message = f"people cannot move from {spell(source)} to {spell(target)}"
        hint = "move between two compartments of one disease, or two labels of one axis"
        raise error(Code.BAD_TRANSITION, message, target.place, hint)
    disease = people.compartments[entered[0]]
    pairs = tuple((state, people.entering(state, entered[0])) for state in states)
    return Route(pairs, origin.labels, regroup, disease, left[disease], named)


def routes_of(source: tree.Side, statement: tree.Transition, people: People) -> list[Route]:
    """From one source of a transition, to its target or to each of its branches."""
    target = statement.target
    ends = [b.target for b in target] if isinstance(target, tuple) else [target.terms[0].people]
    return [find_route(source.terms[0].people, end, people) for end in ends]


def leading(routes: Sequence[Route], people: People) -> Route:
    """The branch that says what a transition changes.

    That is a disease, else the compartment that it removes people from, else a group.
    """

    def rank(route: Route) -> tuple[bool, int, bool]:
        axis = people.axes.index(route.changes) if isinstance(route.changes, str) else -1
        removes = route.pairs[0][1] is None
        return removes and not route.compartment, axis, removes

    return min(routes, key=rank)


def staged_compartment(routes: Sequence[Route], people: People) -> str | None:
    """The one whose waiting time the branches end."""
    return next((r.compartment for r in (leading(routes, people), *routes) if r.compartment), None)
