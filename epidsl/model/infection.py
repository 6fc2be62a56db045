"""The transition table as links between compartments, and which of those are infected."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

from sympy import Expr, Mul, S

from epidsl.ir.symbols import PATCH, Reference
from epidsl.model.balances import as_moves
from epidsl.model.cycles import Evidence, Inference, Link, Names, StartCounts, infer
from epidsl.model.description import Description, SetCount, Transition
from epidsl.model.references import Contacts, Count
from epidsl.model.terms import Term, terms


def has_nodes(model: Description) -> bool:
    """Whether people are the nodes of a network, or live in them."""
    return PATCH in model.people.axes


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


def carriers(model: Description, compartments: Iterable[str]) -> tuple[int, ...]:
    return tuple(sorted({state for name in compartments for state in model.people.select([name])}))


def needs(model: Description, row: Transition, source: str | None) -> list[Names]:
    """The least sets of compartments, other than its source, that keep a row going."""
    if isinstance(disease := row.changes, str):
        return [frozenset()]
    people = model.people
    every = {*people.diseases[disease].compartments} - people.dead

    def named(states: Iterable[int]) -> set[str]:
        found = {people.states[state].compartments[disease] for state in states}
        # A count of another disease covers every living compartment of this one.
        return set() if found >= every and len(every) > 1 else found

    def of(expr: Expr) -> Iterator[Names]:
        names = {symbol: named(_states_in(symbol)) for symbol in expr.atoms(Reference)}
        others = {symbol: x for symbol, x in names.items() if x and source not in x}
        for symbols in _enough(expr.as_numer_denom()[0], list(others)):
            yield from map(frozenset, itertools.product(*(others[x] for x in symbols)))

    if row.contact:
        found = {frozenset([name]) for name in named(_not_zero(row.contact.infectiousness))}
    elif not any(found := set(of(row.rate))):
        # Beside imports, which need no one, there may be infections.
        found = {
            names for term in terms(row.rate) for names in of(term.counts) if not term.is_negative
        }
    return sorted(found or [frozenset()], key=sorted)


def _not_zero(values: Iterable[Expr]) -> list[int]:
    return [state for state, value in enumerate(values) if value != 0]


def _states_in(symbol: Reference) -> Iterable[int]:
    if isinstance(meaning := symbol.meaning, Contacts):
        return _not_zero(meaning.values)
    return meaning.states if isinstance(meaning, Count) and not meaning.is_population else ()


def _enough(expr: Expr, symbols: list[Reference]) -> list[list[Reference]]:
    """The least sets of some counts with which an expression is not 0."""

    def stops_without(empty: Iterable[Reference]) -> bool:
        return bool(expr.xreplace(dict.fromkeys(empty, S.Zero)) == 0)

    vital = [x for x in symbols if stops_without([x])]
    if not stops_without(others := [x for x in symbols if x not in vital]):
        return [vital]
    choices = [x for x in others if not stops_without(y for y in others if y != x)]
    return [[*vital, x] for x in choices or others]


def _links(model: Description) -> Iterator[Link]:
    seen: set[object] = set()
    for row in model.transitions:
        for source, target in moves(model, row):
            # Stages, groups and other diseases repeat a transition in many rows.
            if (key := (source, target, row.rate, row.place, row.name)) in seen:
                continue
            seen.add(key)
            # In I -> 20 V, what comes out is made by I, and is not I in another state.
            many = {state for state, people in net_change(row).items() if people > 1}
            is_made = target and many and many.intersection(carriers(model, [target]))
            evidence = Evidence.CONVERSION if source and not is_made else Evidence.BIRTH
            evidence = Evidence.CONTACT if row.contact else evidence
            evidence = Evidence.DECLARED if row.name in model.infections else evidence
            for drivers in needs(model, row, source):
                rates = frozenset(() if drivers else (x.factor for x in plain_terms(row)))
                if source and is_made:
                    yield Link(None, target, drivers | {source}, evidence, frozenset())
                yield Link(source, None if source and is_made else target, drivers, evidence, rates)


def plain_terms(row: Transition) -> list[Term]:
    """Those that are the same for each person, whatever the state."""
    return [x for x in terms(row.rate) if (x.count if row.flow else x.counts == 1)]


def inference(model: Description, initial: StartCounts) -> Inference:
    """From a table that has been rewritten as moves, and without regard to 'infected'."""
    return infer(list(_links(model)), model.people.dead, initial)


class _RoughCounts:
    """Initial counts without parameter values. A count that needs them is taken to be large."""

    def __init__(self, model: Description) -> None:
        self.counts, states = dict.fromkeys(model.people.compartments, 0.0), model.people.states
        if model.population or model.people.are_nodes:
            self.counts |= dict.fromkeys(states[0].compartments, 1.0)
        for line in (line for line in model.initial if isinstance(line, SetCount)):
            count = float(line.amount) if line.amount.is_Number else math.inf
            self.counts |= dict.fromkeys(states[line.entry].compartments, count)
        self._zeros = {name for name, x in model.parameters.items() if x.value == 0}

    def is_zero(self, rate: Expr) -> bool:
        return any(x.is_Symbol and x.name in self._zeros for x in Mul.make_args(rate))


def with_declared(model: Description, inferred: Names) -> tuple[str, ...]:
    """In their declared order. 'infected' holds for each disease that it mentions."""
    diseases = model.people.compartments
    declared = {diseases[name] for name in model.infected}
    return tuple(
        name
        for name, disease in diseases.items()
        if name in (model.infected if disease in declared else inferred)
    )


def infected_compartments(model: Description) -> tuple[str, ...]:
    """As declared, or else as inferred."""
    if len({model.people.compartments[x] for x in model.infected}) == len(model.people.diseases):
        return with_declared(model, frozenset())
    moving = replace(model, transitions=as_moves(model))
    return with_declared(model, inference(moving, _RoughCounts(model)).infected)
