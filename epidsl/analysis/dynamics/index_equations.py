"""Each engine's equations on networks and patches, in index notation."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial

import sympy
from sympy import Expr, S, Symbol

from epidsl.analysis.dynamics.index_contacts import Held, IndexedContacts
from epidsl.analysis.dynamics.index_notation import Who, depends, spelled, sum_over
from epidsl.analysis.formulas.answers import Answer, public
from epidsl.analysis.formulas.symbols import Quantity
from epidsl.analysis.numeric.study import equations_of, seed_notes
from epidsl.analysis.numeric.vector_field import FieldPrograms, VectorField
from epidsl.diagnostics import Code, error
from epidsl.ir.functions import Log
from epidsl.ir.symbols import PATCH
from epidsl.lowering.rates import uses_contacts
from epidsl.model.description import Transition
from epidsl.model.references import Labels
from epidsl.structure.inputs import Inputs

Outcome = tuple[int | None, Labels]  # a joint state, and the groups joined
Terms = dict[int, Expr]


class _Rows(IndexedContacts):
    def share(self, row: Transition, who: Who) -> Expr:
        only = (self.same(who[axis], spelled(label)) for axis, label in row.only)
        return self.write(row.share, who) * sympy.Mul(*only)

    def out(self, who: Who) -> Who:
        """The same person, where they meet others."""
        return {**who, **self.other([PATCH], who)} if self.model.commutes else who

    def averaged(self, state: int, value: Expr, who: Who) -> Expr:
        patch = self.out(who).get(PATCH, "")
        if not (self.model.commutes and depends(value, patch)):
            return value
        return sum_over(self.whereabouts(state, who, patch) * value, patch)

    def force(self, row: Transition, who: Who) -> Expr:
        """For one person, before the row's share."""
        who = self.out(who) if uses_contacts(row) else who
        if row.contact is None:
            return self.write(row.rate, who)
        if row.contact.is_any:
            return self.write(row.rate, who) * (1 - self.escape(row, who))
        return self.exposure(row.contact.infectiousness, self.model.layers_of(row), row.rate, who)

    def flow(self, row: Transition, who: Who) -> Expr:
        assert row.flow
        self.notes["A flow stops when its source is empty."] = None
        total = self.write(row.total_for_tier(self.people.local), who) * self.share(row, who)
        fixed = {axis: who[axis] for axis in (*self.people.local, *row.flow.each)}
        fixed |= {axis: spelled(label) for axis, label in row.only}
        is_spread = bool({*self.axes} - {*fixed})
        if row.source is None:
            return total * self.living(who) / self.living(fixed) if is_spread else total
        if len(row.losses) == 1 and (is_spread or len(row.flow.pool) > 1):
            return total * self.held(row.source, who) / self.count(row.flow.pool, fixed, who)
        return total

    def joining(self, people: Callable[[Who], Expr], regroup: Labels) -> Expr:
        """People by the groups that they join."""
        others = self.other(dict(regroup), self.own)
        joined = (self.same(self.own[axis], spelled(label)) for axis, label in regroup)
        return sympy.Mul(*joined) * sum_over(people({**self.own, **others}), *others.values())

    def moved(self, rows: Sequence[Transition], held: Held) -> Terms:
        """The change from rows that each take their own part."""

        def people(row: Transition, who: Who) -> Expr:
            if row.flow:
                return self.flow(row, who)
            source = row.source or 0
            force = self.averaged(source, self.force(row, who), who)
            return force * self.share(row, who) * held(source, who)

        changes: Terms = defaultdict(lambda: S.Zero)
        for row in rows:
            for state, count in row.losses:
                changes[state] -= count * people(row, self.own)
            for state, count in row.gains:
                changes[state] += count * self.joining(partial(people, row), row.regroup)
        return changes

    def derivatives(self) -> list[Expr]:
        changes, states = self.moved(self.model.transitions, self.held), self.people.states
        if self.model.migrations:
            return [changes[s] + self.migration(s, self.held, self.own) for s in range(len(states))]
        return [changes[state] for state in range(len(states))]


class _Steps(_Rows):
    def _spared(self, row: Transition, who: Who) -> Expr:
        """The chance of escaping a contact transition."""

        def chance(own: Who) -> Expr:
            assert row.contact
            escape = self.escape(row, own)
            return 1 - self.write(row.rate, own) * (1 - escape) if row.contact.is_any else escape

        rows = [x for x in self.model.transitions if x.contact]
        kinds = list(
            dict.fromkeys((x.rate, x.contact, tuple(self.model.layers_of(x))) for x in rows)
        )
        number = kinds.index((row.rate, row.contact, tuple(self.model.layers_of(row)))) + 1
        self.notes[f"{self.name('q')} is the chance of escaping infection for one step."] = None
        return self.defined("q" if len(kinds) == 1 else f"q_{number}", self.out(who), chance)

    def _choices(self, rows: list[Transition], who: Who) -> list[tuple[Transition | None, Expr]]:
        """Contacts come first and compete by their hazards. None is to stay."""
        contacts = [(x, self._spared(x, who), self.share(x, who)) for x in rows if x.contact]
        others = [(x, self.force(x, who) * self.share(x, who)) for x in rows if not x.contact]
        shares: dict[Expr, Expr] = defaultdict(lambda: S.Zero)
        for _, escape, share in contacts:
            shares[escape] += share
        spared = sympy.Mul(*(escape**share for escape, share in shares.items()))
        weights = [(x, share * (Log(q) if len(shares) > 1 else 1)) for x, q, share in contacts]
        whole = sympy.Add(*(weight for _, weight in weights))
        return [
            *((row, weight / whole * (1 - spared)) for row, weight in weights),
            *((row, spared * chance) for row, chance in others),
            (None, spared * (1 - sympy.factor_terms(sympy.Add(*(chance for _, chance in others))))),
        ]

    def _outcomes(self, source: int, who: Who) -> dict[Outcome, Expr]:
        """Diseases move independently."""
        rows = [row for row in self.model.transitions if row.source == source and not row.flow]
        diseases = range(len(self.people.diseases))
        choices = [self._choices([x for x in rows if x.phase == d], who) for d in diseases]
        found: dict[Outcome, Expr] = defaultdict(lambda: S.Zero)
        for chosen in itertools.product(*choices):
            state: int | None = source
            regroup: dict[str, str] = {}
            for disease, (row, _) in enumerate(chosen):
                if row is not None and (state is None or row.target is None):
                    state = None
                elif row is not None and state is not None and row.target is not None:
                    goal, regroup = self.people.states[row.target], regroup | dict(row.regroup)
                    name, stage = goal.compartments[disease], goal.stages[disease]
                    state = self.people.entering(state, name, stage)
            found[state, tuple(regroup.items())] += sympy.Mul(*(chance for _, chance in chosen))
        return found

    def _after_diseases(self) -> Terms:
        def people(source: int, outcome: Outcome, who: Who) -> Expr:
            chance = self._outcomes(source, who)[outcome]
            return self.averaged(source, chance, who) * self.held(source, who)

        flows = [row for row in self.model.transitions if row.flow and isinstance(row.changes, int)]
        after = self.moved(flows, self.held)
        for source in range(len(self.people.states)):
            for state, regroup in self._outcomes(source, self.own):
                if state is not None:
                    after[state] += self.joining(partial(people, source, (state, regroup)), regroup)
        return after

    def _so_far(self, after: Terms, phase: str) -> Held:
        """A name for the people in each state, part of the way through the step."""
        known = dict(after)

        def held(state: int, who: Who) -> Expr:
            if known[state] == self.held(state, self.own):
                return self.held(state, who)
            name = f"{self.people.states[state].name}_{phase}"
            return self.defined(name, {a: who[a] for a in self.axes}, lambda _: known[state])

        return held

    def step(self) -> list[Expr]:
        after, states = self._after_diseases(), range(len(self.people.states))
        after = {state: after[state] for state in states}
        for axis in self.groups:
            if rows := [row for row in self.model.transitions if row.phase == axis]:
                held = self._so_far(after, f"before_{axis}")
                changes = self.moved(rows, held)
                after = {state: held(state, self.own) + changes[state] for state in states}
        if not self.model.migrations:
            return list(after.values())
        held = self._so_far(after, "before_travel")
        return [held(state, self.own) + self.migration(state, held, self.own) for state in states]


class _Pairs(_Rows):
    """The compact pairwise model."""

    def pair(self, a: int, b: int) -> Symbol:
        names = [self.people.states[state].name for state in sorted((a, b))]
        note = "{}[X, Y] counts the edges from X to Y per node; an edge within X counts twice."
        return self.given("pairs", names, note)

    def _ends(self, state: int, is_further: bool) -> Expr:
        degree = Symbol(self.own[PATCH])
        weight = degree * (degree - 1 if is_further else 1) * self.share_of_degree(degree.name)
        name = f"{'further' if is_further else 'ends'}_{self.people.states[state].name}"
        total = sum_over(weight * self.held(state, self.own), degree.name)
        return self.defined(name, {}, lambda _: total)

    def both(self) -> tuple[list[Expr], dict[Symbol, Expr]]:
        states, (layer,) = range(len(self.people.states)), self.model.layers.values()
        nodes = [S.Zero for _ in states]
        edges: dict[tuple[int, int], Expr] = defaultdict(lambda: S.Zero)
        for row in self.model.transitions:
            source, rate = row.source or 0, self.write(row.rate * row.share, self.own)
            hazard, beside = rate, [rate for _ in states]
            if row.contact:
                rate *= self.write(layer.weight, self.own) * int(source in layer.states)
                values = [self.write(x, self.own) for x in row.contact.infectiousness]
                values = [x * int(state in layer.states) for state, x in enumerate(values)]
                met = sympy.Add(*(values[other] * self.pair(source, other) for other in states))
                per_edge = rate * met / self._ends(source, False)
                onward = per_edge * self._ends(source, True) / self._ends(source, False)
                hazard = Symbol(self.own[PATCH]) * per_edge
                beside = [rate * values[other] + onward for other in states]
            for state, sign in ((source, -1), *row.gains):
                nodes[state] += sign * hazard * self.held(source, self.own)
                for other in states:
                    terms = sympy.Add.make_args(beside[other])
                    edges[state, other] += sum(sign * x * self.pair(source, other) for x in terms)
        kinds = itertools.combinations_with_replacement(states, 2)
        return nodes, {self.pair(a, b): edges[a, b] + edges[b, a] for a, b in kinds}


def indexed_equations(inputs: Inputs, asked: str) -> Answer:
    engine, people = equations_of(asked), inputs.model.people
    field = VectorField(FieldPrograms(inputs, engine), inputs.overrides)
    field.check(state := field.initial())
    is_stepped, change = field.programs.is_stepped, field.change(state)
    if is_stepped and len(people.diseases) > 3:
        raise error(Code.TOO_LARGE, "the step equations of so many diseases are too long")
    totals = field.people(change + state * is_stepped).reshape(len(state), -1).sum(axis=1)
    writer = (_Pairs if engine == "pair" else _Steps if is_stepped else _Rows)(inputs, engine)
    of_pairs: dict[Symbol, Expr] = {}
    if isinstance(writer, _Pairs):
        sides, of_pairs = writer.both()
    else:
        sides = writer.step() if isinstance(writer, _Steps) else writer.derivatives()
    names = [x.name for x in people.states] + [pair.name for pair in of_pairs]
    lefts = [*(writer.held(i, writer.own) for i in range(len(people.states))), *of_pairs]
    quantities = map(Quantity, [*sides, *of_pairs.values()], map(float, totals))
    where = {x: public(Quantity(expr, 0)).expr for x, expr in writer.definitions.items()}
    notes = [*_about(writer, asked, is_stepped), *writer.notes, *seed_notes(inputs, True)]
    beside = {"lefts": lefts, "where": where, "is_step": is_stepped}
    return Answer(dict(zip(names, map(public, quantities), strict=True)), notes, beside=beside)


def _about(writer: _Rows, asked: str, is_stepped: bool) -> list[str]:
    index, are_nodes = writer.own.get(PATCH), writer.people.are_nodes
    if writer.in_totals:
        what = "Counts are totals over the nodes."
    elif writer.is_pooled:
        kind = "degree" if writer.is_plain(writer.model.layer_networks[0]) else "class"
        what = f"Each count is the mean for one node of the {kind} {index}."
    else:
        what = (
            f"Counts are probabilities for node {index}." if are_nodes else f"{index} is a patch."
        )
    instead = f", in place of '{asked}'" * (asked != writer.engine)
    notes = [f"These are the equations of '{writer.engine}'{instead}. {what}"]
    notes += ["In an empty patch, x / N is 0."] * writer.people.live_in_patches
    if writer.model.is_discrete and not is_stepped:
        notes.append("Probabilities are read as rates.")
    return notes
