"""Absorption probabilities and times of one person's Markov chain, and the paths to each end."""

from __future__ import annotations

import numpy as np
import sympy
from sympy import Expr, Matrix, S

from epidsl.analysis.chains import patterns
from epidsl.analysis.chains.chain import Chain, Outcomes, Whereabouts
from epidsl.analysis.formulas import algebra
from epidsl.analysis.formulas.answers import Answer, public
from epidsl.analysis.formulas.budget import attempt
from epidsl.analysis.formulas.equations import Unknown, has
from epidsl.analysis.formulas.symbols import Quantity, agrees, checked, indexed
from epidsl.analysis.numeric.interpretation import Interpretation
from epidsl.diagnostics import Code, ModelError, error, listing
from epidsl.linalg.graphs import reachable
from epidsl.model.description import Description, Transition
from epidsl.model.infection import carriers, moves, needs
from epidsl.model.references import uses_state
from epidsl.structure.inputs import Inputs

_ONCE = "Reinfection is left out, so a state that is left only by infection is absorbing."


def _infects(model: Description, row: Transition) -> bool:
    infected = model.infected
    sources = (a for a, b in moves(model, row) if a and a not in infected and b in infected)
    return bool(row.contact) or any(any(needs(model, row, source)) for source in sources)


def _not_absorbed(names: list[str]) -> ModelError:
    message = f"a person in {listing(names)} never reaches a final (absorbing) state"
    return error(Code.NOT_DERIVABLE, message, hint="'epidsl derive MODEL chain' gives the chain")


class _AbsorbingChain:
    """The chain without infection, which is absorbing."""

    def __init__(self, person: Chain) -> None:
        self.person, model = person, person.model
        self.rows = [row for row in model.transitions if not _infects(model, row)]
        exits = {source: person.exits(source, self.rows) for source in person.equations.unknowns}
        # A state is final if its exits are switched off, or only change the group.
        self.exits = {
            a: out
            for a, out in exits.items()
            if any(person.value(x) for b, x in out.items() if b is None or b[0] != a[0])
        }
        self.passing = list(self.exits)
        entered = {b for out in self.exits.values() for b in out}
        self.ends = [end for end in (*exits, None) if end in entered and end not in self.exits]
        back: list[tuple[Whereabouts, Whereabouts]] = [
            (b, a) for a, out in self.exits.items() for b, x in out.items() if person.value(x)
        ]
        ending = reachable(self.ends, back)
        if stuck := [person.name(source) for source in self.passing if source not in ending]:
            raise _not_absorbed(stuck)
        if not self.passing:
            raise _not_absorbed([person.name(source) for source in exits])
        size = len(self.passing)
        self.transfers = Matrix(size, size, self._transfer)
        self.absorption = Matrix(
            [[self.exits[a].get(b, 0) for a in self.passing] for b in self.ends]
        )

    def _transfer(self, i: int, j: int) -> Expr:
        exits = self.exits[self.passing[j]]
        return sympy.Add(*exits.values()) if i == j else -exits.get(self.passing[i], S.Zero)

    def starts(self) -> dict[str, Outcomes]:
        """Each compartment from its first stage, and each source of infection from infection."""
        person, people = self.person, self.person.model.people
        found: dict[str, Outcomes] = {}
        for source in person.equations.unknowns:
            state = people.states[source[0]]
            shares = self._on_infection(source) or {source: S.One}
            if not any(state.stages) and all(where in self.exits for where in shares):
                found[indexed("_".join(state.compartments), source[1])] = shares
        return found

    def _on_infection(self, source: Unknown) -> Outcomes:
        """The branches of the one transition that infects here, if there is just one."""
        person, (state, cell) = self.person, source
        rows = [r for r in person.model.transitions if r.source == state and has(cell, r.only)]
        rows = [row for row in rows if row not in self.rows]
        model = person.model
        is_infected = state in carriers(model, model.infected)
        if (is_infected and source in self.exits) or len({row.place for row in rows}) != 1:
            return {}
        shares = {person.after(source, r): person.equations.write(r.share, cell) for r in rows}
        return shares if agrees(sum(map(person.value, shares.values())), 1) else {}

    def formulas(self, shares: Outcomes) -> list[Expr]:
        """The chance of each end, and then the expected time."""
        stays: list[list[Expr]] = [[] for _ in self.passing]
        for position, where in enumerate(self.passing):
            if where in shares:
                for found, terms in zip(
                    stays, algebra.routes(self.transfers, position), strict=True
                ):
                    found += [shares[where] * term for term in terms]
        weights = [*self.absorption.tolist(), [S.One] * len(stays)]
        return [
            sympy.Add(
                *(algebra.tidy(w * x) for w, xs in zip(row, stays, strict=True) if w for x in xs)
            )
            for row in weights
        ]


def fates(person: Chain) -> Answer:
    course, value = _AbsorbingChain(person), np.vectorize(person.value, otypes=[float])
    starts, ends = course.starts(), [person.name(end) for end in course.ends]
    entries = value([[shares.get(a, S.Zero) for shares in starts.values()] for a in course.passing])
    stays = np.linalg.solve(value(course.transfers.tolist()), entries)
    numbers = np.vstack([value(course.absorption.tolist()) @ stays, stays.sum(axis=0)]).T
    written = attempt(lambda: [list(map(_short, course.formulas(x))) for x in starts.values()])
    content: dict[str, dict[str, Quantity]] = {}
    times = {}
    for i, name in enumerate(starts):
        exprs = written[i] if written else [None] * (len(ends) + 1)
        *chances, times[name] = (
            public(checked(expr, number, person.value, 1))
            for expr, number in zip(exprs, numbers[i], strict=True)
        )
        content[name] = dict(zip(ends, chances, strict=True))
    notes = ["Entry (i, j) is the probability that i ends in j; 'time' is the mean time to end."]
    notes += [_ONCE, "A susceptible person is followed from the moment of infection."]
    if any(row.source is not None and not row.flow and uses_state(row.rate) for row in course.rows):
        notes.append("Rates that depend on counts are held at their values at the start.")
        notes += person.notes
    return Answer(content | {"time": times}, notes)


def _short(chance: Expr) -> Expr:
    """Routes that cover every case add up to 1."""
    return S.One if abs(algebra.anywhere(chance) - 1) < 1e-13 else chance


def paths(inputs: Inputs) -> Answer:
    """From the first compartment of each disease, or any other that only infection leaves."""
    model = Interpretation.of(inputs).model
    steps = [(a, b or "none", row) for row in model.transitions for a, b in moves(model, row) if a]
    free = [(a, b) for a, b, row in steps if not _infects(model, row)]
    infections = [(a, b) for a, b, row in steps if _infects(model, row)]
    running = {a for a, _ in free} & {*model.infected}  # their course has begun
    firsts = [disease.compartments[0] for disease in model.people.diseases]
    content: dict[str, dict[str, str]] = {}
    for start in dict.fromkeys(a for a, _ in infections) or firsts:
        first = [b for a, b in (free if start in running else infections or free) if a == start]
        ends = [name for name in reachable(first, free) if all(a != name for a, _ in free)]
        found = {end: patterns.between(start, first, free, end, model.is_discrete) for end in ends}
        if found:
            content[start] = found
    if not content:
        raise _not_absorbed(firsts)
    notes = ["Each is a regular expression: | is a choice, ? optional, * any number of times."]
    notes += ["+ is one step or more."] * model.is_discrete
    return Answer(content, [*notes, _ONCE])
