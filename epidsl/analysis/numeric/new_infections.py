"""Which transitions are new infections, and where the infected were before they were infected."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy

from epidsl.analysis.numeric.interpretation import Interpretation
from epidsl.analysis.numeric.vector_field import FieldPrograms, Roles, VectorField
from epidsl.diagnostics import Code, error, listing, suggest
from epidsl.linalg.graphs import backwards, reachable
from epidsl.model.actions import followers
from epidsl.model.description import Description, Transition
from epidsl.model.infection import carriers, moves, needs, net_change, origin, plain_terms
from epidsl.model.references import Entry, meanings
from epidsl.model.terms import Term, is_remainder, terms, vanishes
from epidsl.structure.inputs import Inputs

Homes = Mapping[int, tuple[int, ...]]
"""For each infected state, the states among which its people are put back in equal shares."""


@dataclass(frozen=True)
class Infection:
    """The infection whose spread is in question. States are joint states."""

    compartments: tuple[str, ...]
    states: tuple[int, ...]
    roles: Roles
    at_risk: frozenset[int]  # empty if only the infected are tracked
    reservoirs: frozenset[int]  # infected states that hold no people, such as water
    cured: Homes  # of all the absent diseases
    bystanders: Homes  # of the other absent diseases alone

    @property
    def rows(self) -> tuple[int, ...]:
        """Of the transition table, that are new infections."""
        return self.roles.new


def find_infection(
    inputs: Inputs,
    reading: Interpretation,
    disease: str | None,
    resident: str | None,
    others_stay: bool = False,
) -> Infection:
    model = reading.model
    people, infected = model.people, model.infected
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
    cases = Cases(model, compartments)
    entries = tuple(i for i in cases.inferred if i not in reading.transfers)
    _check_declared_infections(model)
    if not (rows := cases.declared if model.infections else entries):
        of, named = f"'{disease}'" if disease else "this model", listing(model.infections)
        if model.infections:
            message = f"'infections' names {named}, but no transition of {of}"
            raise error(Code.NO_INFECTION, message, hint="name the infections of each disease")
        raise error(Code.NO_INFECTION, f"no transition of {of} was recognised as an infection")
    homes = _homes(inputs, reading, absent)
    cured = {state: _cure(model, state, homes) for state in carriers(model, absent)}
    other_homes = {name: home for name, home in homes.items() if name not in compartments}
    bystanders = {state: _cure(model, state, other_homes) for state in ignored}
    at_risk = cases.at_risk(entries)
    roles = Roles(rows, entries, tracks_only_cases=not at_risk)
    reservoirs = frozenset(states) - {*carriers(model, cases.people)}
    return Infection(compartments, states, roles, at_risk, reservoirs, cured, bystanders)


class Cases:
    """The rows that add to some infected compartments."""

    def __init__(self, model: Description, infected: Sequence[str]) -> None:
        self._model, self._infected = model, frozenset(infected)
        states = set(carriers(model, infected))
        self.adding = {
            i: row
            for i, row in enumerate(model.transitions)
            if sum(people for state, people in net_change(row).items() if state in states) > 0
        }

    @property
    def declared(self) -> tuple[int, ...]:
        return tuple(i for i, row in self.adding.items() if row.name in self._model.infections)

    @cached_property
    def inferred(self) -> tuple[int, ...]:
        """Those that add people. Shedding into a reservoir is not one."""
        rows = [i for i, row in self.adding.items() if self._targets(row) & self._hosts]
        return tuple([i for i in rows if not self._follows_a_loss(self.adding[i])] or rows)

    @cached_property
    def people(self) -> set[str]:
        """Those who recover are people, even if no move can be seen to bring them."""
        not_recovered = self._infected | self._model.people.dead
        return self._hosts | {a for a, b in self._steps if b not in not_recovered}

    def ambiguous(self) -> Iterator[int]:
        """New infections from outside that might as well be shedding, or a move."""
        rows = self.adding.values()
        converted = self._kin(name for x in rows if self._converts(x) for name in self._targets(x))
        for i in self.inferred if converted else ():
            row = self.adding[i]
            causes = self._causes(row) - self._targets(row)
            if origin(row) is None and causes and not self._prey(row):
                never_move = causes.isdisjoint(a for a, _ in self._steps)
                is_lumped = never_move and plain_terms(row) and self._own_losses(causes)
                if is_lumped or converted.isdisjoint(self._targets(row)):
                    yield i

    def at_risk(self, rows: Iterable[int]) -> frozenset[int]:
        found: set[int] = set()
        for row in (self.adding[i] for i in rows):
            source = origin(row)
            found.update(carriers(self._model, self._prey(row)) if source is None else [source])
        return frozenset(found)

    def infected_from(self, name: str) -> list[str]:
        """The uninfected compartments that lead to an infected one."""
        steps = [(a, b) for row in self._model.transitions for a, b in moves(self._model, row)]
        for row in (row for row in self.adding.values() if origin(row) is None):
            steps += itertools.product(self._prey(row), self._targets(row) & self._hosts)
        sources = reachable([name], backwards(x for x in steps if x[1] in self._infected))
        return [x for x in self._model.people.compartments if x in {*sources} - self._infected]

    @cached_property
    def _steps(self) -> list[tuple[str, str]]:
        """The moves of one infected person."""
        rows = (x for x in self._model.transitions if sorted(net_change(x).values()) == [-1, 1])
        steps = (step for row in rows for step in moves(self._model, row))
        return [(a, b) for a, b in steps if a and b and a in self._infected]

    @cached_property
    def _hosts(self) -> set[str]:
        """The infected compartments that hold people, and not what they shed."""
        rows = list(self.adding.values())
        shed = {x for row in rows for x in self._targets(row) if self._causes(row) - {x}}
        entered = {
            name
            for row in rows
            for name in self._targets(row)
            if self._converts(row)
            or (name not in shed and self._causes(row))
            or (self._causes(row) - {name} and (self._prey(row) or self._fills_room(row)))
        }
        return self._kin(entered) or {*self._infected}

    def _kin(self, names: Iterable[str]) -> set[str]:
        """With the infected whom they become, and all who become one of those."""
        inside = [(a, b) for a, b in self._steps if b in self._infected]
        return {*reachable(reachable(names, inside), backwards(inside))}

    def _targets(self, row: Transition) -> set[str]:
        return {b for _, b in moves(self._model, row) if b and b in self._infected}

    def _converts(self, row: Transition) -> bool:
        return any(a and a not in self._infected for a, _ in moves(self._model, row))

    def _causes(self, row: Transition) -> set[str]:
        return {name for names in needs(self._model, row, None) for name in names & self._infected}

    def _prey(self, row: Transition) -> set[str]:
        """The uninfected whom a gain from outside needs, beside the infected."""
        found = (names for names in needs(self._model, row, None) if names & self._infected)
        return {name for names in found for name in names - self._infected}

    def _fills_room(self, row: Transition) -> bool:
        """Whether a gain has a factor such as 1 - x, which stands for those at risk."""
        remainders = filter(is_remainder, row.rate.atoms(sympy.Add))
        taken = (x for whole in remainders for part in whole.args for x in terms(part))
        return any(vanishes(x.counts, dict(row.gains)) for x in taken)

    def _losses(self, names: Iterable[str | None]) -> list[Transition]:
        exits = {(name, None) for name in names}
        return [row for row in self._model.transitions if exits & {*moves(self._model, row)}]

    def _own_losses(self, names: Iterable[str]) -> list[Term]:
        """Flows out of the model, but for those at a rate at which the uninfected die too."""
        healthy = self._model.people.compartments.keys() - self._infected
        deaths = {x.factor for row in self._losses(healthy) for x in plain_terms(row)} - {1}
        lost = (x for row in self._losses(names) if row.flow for x in plain_terms(row))
        return [term for term in lost if term.factor not in deaths]

    def _follows_a_loss(self, row: Transition) -> bool:
        """Whether a gain is a share of what the infected lose, as p * r * I is of r * I."""
        if origin(row) is not None or len(gains := terms(row.rate)) != 1 or not gains[0].count:
            return False
        losses = self._own_losses(self._causes(row))
        return any(gains[0].is_multiple_of(x) and x.factor != 1 for x in losses)


def _check_declared_infections(model: Description) -> None:
    adding: set[str | None] = set()
    for disease in model.people.diseases if model.infections else ():
        infected = [name for name in model.infected if name in disease.compartments]
        adding.update(row.name for row in Cases(model, infected).adding.values())
    for name in (name for name in model.infections if name not in adding):
        place = next((row.place for row in model.transitions if row.name == name), None)
        infected_ones = listing(model.infected, 30) or "none"
        message = (
            f"'infections' names '{name}', which adds no one to the infected compartments"
            f" ({infected_ones})"
        )
        hint = "take it out of 'infections', or list the infected compartments with 'infected'"
        raise error(Code.NO_INFECTION, message, place, hint)


def _homes(inputs: Inputs, reading: Interpretation, names: Sequence[str]) -> dict[str, list[str]]:
    """Of several that lead to a compartment: occupied, then most at risk, then largest."""
    model = reading.model
    cases, risks = Cases(model, model.infected), dict[tuple[str, ...], dict[str, float]]()

    def risk(sources: list[str]) -> Mapping[str, float]:
        if (key := tuple(sources)) not in risks:
            risks[key] = _risks(inputs, model, sources)
        return risks[key]

    tests: list[Callable[[list[str]], Mapping[str, float]]] = [
        lambda sources: {x: float(reading.initial.counts[x] > 0) for x in sources},
        risk,
        lambda _: reading.initial.counts,
    ]
    homes = {name: cases.infected_from(name) for name in names}
    for name, sources in homes.items():
        for test in tests:
            if len(sources) > 1:
                scores = test(sources)
                best = max(scores[x] for x in sources)
                sources = [x for x in sources if not scores[x] < best * (1 - 1e-5)]
        homes[name] = sources
    return homes


def _risks(inputs: Inputs, model: Description, sources: list[str]) -> dict[str, float]:
    """The new cases from each of some compartments, were they equally full."""
    diseases = {model.people.compartments[name] for name in sources}
    infected = [name for name in model.infected if model.people.compartments[name] in diseases]
    rows = Cases(model, infected).inferred
    programs = FieldPrograms(replace(inputs, model=model), "markov", Roles(rows, rows))
    field = VectorField(programs, inputs.overrides)
    everyone = field.population_scale(state := field.initial())
    state[list(carriers(model, infected))] = 1e-7 * everyone
    found = {}
    for name in sources:
        state[list(model.people.select([name]))] = 0
    for name in sources:
        alone = state.copy()
        alone[model.people.newcomer([name])] = everyone
        found[name] = float(np.nan_to_num(field.advance(alone)[1]))
    return found


def _cure(model: Description, state: int, homes: Mapping[str, list[str]]) -> tuple[int, ...]:
    states = [state]
    for name in model.people.states[state].compartments:
        if name in homes:
            states = [model.people.entering(x, home) for x in states for home in homes[name]]
    return tuple(states)


def only_affect_cases(model: Description, infection: Infection, names: set[str]) -> bool:
    """Whether some parameters play no part while no one is infected."""
    rows = [
        row
        for i, row in enumerate(model.transitions)
        if not (
            vanishes(row.rate, infection.cured)
            if row.flow
            else i in infection.rows or row.source in infection.cured
        )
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
