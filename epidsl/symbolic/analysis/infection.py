"""Which compartments are infected, and which transitions are new infections."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

from sympy import Expr, S

from epidsl.diagnostics import Code, error, listing, suggest
from epidsl.model.actions import followers
from epidsl.model.description import Description, Transition
from epidsl.model.references import PATCH, Contacts, Count, Entry, Reference, meanings

Node = TypeVar("Node")


def has_nodes(model: Description) -> bool:
    """Whether people are the nodes of a network, or live in them."""
    return PATCH in model.people.axes


def reachable(starts: Iterable[Node], edges: Iterable[tuple[Node, Node]]) -> list[Node]:
    """The starts and all that the edges lead to from them, the nearest first."""
    following: dict[Node, list[Node]] = {}
    for source, target in edges:
        following.setdefault(source, []).append(target)
    found = list(dict.fromkeys(starts))
    seen = set(found)
    for node in found:
        for target in following.get(node, ()):
            if target not in seen:
                seen.add(target)
                found.append(target)
    return found


def net_change(row: Transition) -> dict[int, int]:
    net = dict(row.gains)
    for state, people in row.losses:
        net[state] = net.get(state, 0) - people
    return {state: people for state, people in net.items() if people}


def origin(row: Transition) -> int | None:
    """The joint state that loses people: in S + I -> 2 I it is S."""
    return next((state for state, people in net_change(row).items() if people < 0), None)


def moves(model: Description, row: Transition) -> list[tuple[str | None, str | None]]:
    """The changes of compartment that a row makes. None is outside."""
    if isinstance(row.changes, str):
        return []
    net = net_change(row)
    names = {state: model.people.states[state].compartments[row.changes] for state in net}
    sources: list[str | None] = [names[state] for state in net if net[state] < 0]
    targets: list[str | None] = [names[state] for state in net if net[state] > 0]
    return [(a, b) for a in sources or [None] for b in targets or [None] if a != b]


def drivers(model: Description, row: Transition) -> set[str]:
    """The compartments without which a row stops: its 'by', or the like in a rate written out."""
    if isinstance(row.changes, str):
        return set()
    disease, states = row.changes, model.people.states
    first = model.people.diseases[disease].compartments[0]

    def named(members: Iterable[int]) -> set[str]:
        return {states[state].compartments[disease] for state in members}

    def present(values: Iterable[Expr]) -> set[str]:
        return named(state for state, value in enumerate(values) if value != 0)

    if row.contact:
        found = present(row.contact.infectiousness)
        # A 'by' on another disease covers every compartment of this one.
        return set() if found == set(model.people.diseases[disease].compartments) else found
    own = {first, *(source for source, _ in moves(model, row))}
    counts: dict[Reference, set[str]] = {}
    rate = row.rate.as_numer_denom()[0]
    for symbol in rate.atoms(Reference):
        if isinstance(symbol.meaning, Count):
            counts[symbol] = named(symbol.meaning.states)
        elif isinstance(symbol.meaning, Contacts):
            counts[symbol] = present(symbol.meaning.values)
    others = [symbol for symbol, names in counts.items() if own.isdisjoint(names)]

    def stops_without(symbols: Iterable[Reference]) -> bool:
        return bool(rate.xreplace(dict.fromkeys(symbols, S.Zero)) == 0)

    if not stops_without(others):
        return set()
    enough = [x for x in others if not stops_without(y for y in others if y != x)]
    return {name for symbol in enough or others for name in counts[symbol]}


def infected_compartments(model: Description) -> tuple[str, ...]:
    """As declared, or else those on a contact-free path from a contact's target to a driver."""
    people = model.people
    # Paths stop at the first compartment, or one import would make the susceptible infected.
    firsts = {disease.compartments[0] for disease in people.diseases}
    firsts -= {name for row in model.transitions if row.contact for name in drivers(model, row)}
    steps = [
        (source, target, drivers(model, row))
        for row in model.transitions
        for source, target in moves(model, row)
        if target and target not in firsts
    ]
    at_risk = {source for source, _, driven in steps if driven}
    contacts = [(b, driven) for a, b, driven in steps if driven and (a or b not in at_risk)]
    free = [(a, b) for a, b, driven in steps if a and not driven]
    after = reachable((target for target, _ in contacts), free)
    before = reachable((c for _, driven in contacts for c in driven), ((b, a) for a, b in free))
    declared = {people.compartments[name] for name in model.infected}
    return tuple(
        name
        for name, disease in people.compartments.items()
        if (name in model.infected if disease in declared else name in after and name in before)
    )


@dataclass(frozen=True)
class Infection:
    """The infection whose spread is in question. States are joint states."""

    compartments: tuple[str, ...]
    states: tuple[int, ...]
    rows: tuple[int, ...]  # of the transition table, that are new infections
    cured: Mapping[int, int | None]  # where those with an absent disease are put back
    bystanders: Mapping[int, int | None]  # the same, for the other absent diseases alone


def carriers(model: Description, compartments: Iterable[str]) -> tuple[int, ...]:
    return tuple(sorted({state for name in compartments for state in model.people.select([name])}))


def find_infection(
    model: Description, disease: str | None, resident: str | None, others_stay: bool = False
) -> Infection:
    people, infected = model.people, infected_compartments(model)
    staying = _disease_named(model, resident)
    focus = _disease_named(model, disease) or set(range(len(people.diseases))) - staying
    if focus & staying or not focus:
        message = f"'{resident}' cannot be both the resident and the disease that invades"
        raise error(Code.BAD_OPTION, message, hint="name another disease")
    if others_stay:
        staying = set(range(len(people.diseases))) - focus
    compartments = tuple(name for name in infected if people.compartments[name] in focus)
    absent = [name for name in infected if people.compartments[name] not in staying]
    ignored = carriers(model, set(absent) - set(compartments))
    states = tuple(s for s in carriers(model, compartments) if s not in ignored)
    if not (rows := _new_infections(model, carriers(model, compartments))):
        of = f"'{disease}'" if disease else "this model"
        raise error(Code.NO_INFECTION, f"no transition of {of} can be seen to infect anyone")
    homes = {name: _infected_from(model, name, infected) for name in absent}
    cured = {state: _cure(model, state, homes) for state in carriers(model, absent)}
    other_homes = {name: home for name, home in homes.items() if name not in compartments}
    bystanders = {state: _cure(model, state, other_homes) for state in ignored}
    return Infection(compartments, states, rows, cured, bystanders)


def only_affect_cases(model: Description, infection: Infection, names: set[str]) -> bool:
    """Whether some parameters play no part while no one is infected."""
    rows = [
        row
        for i, row in enumerate(model.transitions)
        if row.flow or not (i in infection.rows or row.source in infection.cured)
    ]
    travel = (x for x in model.travel if x.is_commute or not {*x.states} <= {*infection.cured})
    used = [
        *replace(model, transitions=tuple(rows), travel=tuple(travel)).dynamics(),
        *(x for line in model.initial for x in (line.amount, line.placement.where)),
        *(x for spec in model.networks.values() for x in spec.expressions),
    ]
    parameters = {entry.parameter for expr in used for entry in meanings(expr, Entry)}
    return followers(names, model.parameters).isdisjoint({*parameters, model.population})


def _disease_named(model: Description, name: str | None) -> set[int]:
    names = [disease.name for disease in model.people.diseases]
    if name is None:
        return set()
    if not name or name not in names:
        hint = f"choose from {listing(names)}" if any(names) else "the model names no diseases"
        raise error(Code.BAD_OPTION, f"unknown disease '{name}'", hint=suggest(name, names, hint))
    return {names.index(name)}


def _new_infections(model: Description, states: tuple[int, ...]) -> tuple[int, ...]:
    """Rows that add to the infected. Shedding into a reservoir that no one enters is not one."""
    table, infected = model.transitions, set(states)
    adding = [
        i
        for i, row in enumerate(table)
        if sum(people for state, people in net_change(row).items() if state in infected) > 0
    ]
    entered = {state for row in table if origin(row) is not None for state, _ in row.gains}
    of_people = [i for i in adding if not entered.isdisjoint(infected & {*net_change(table[i])})]
    return tuple(of_people or adding)


def _infected_from(model: Description, name: str, infected: tuple[str, ...]) -> str | None:
    """Of several compartments that lead to this infected one, the first declared."""
    back = [(b, a) for row in model.transitions for a, b in moves(model, row) if b in infected]
    sources = set(reachable([name], back)) - set(infected)
    return next((source for source in model.people.compartments if source in sources), None)


def _cure(model: Description, state: int, homes: Mapping[str, str | None]) -> int | None:
    for name in model.people.states[state].compartments:
        if name in homes:
            if (home := homes[name]) is None:
                return None
            state = model.people.entering(state, home)
    return state
