"""One person's Markov chain: where someone in each state goes next."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from typing import TypeVar

import numpy as np
import sympy
from sympy import Expr, S

from epidsl.analysis.formulas.answers import Answer, public
from epidsl.analysis.formulas.budget import WORK, NoFormula, attempt, charged
from epidsl.analysis.formulas.equations import MOST_CELLS, Equations, Unknown, has, relabelled
from epidsl.analysis.formulas.symbols import Cell, ExactPoint, Quantity
from epidsl.analysis.numeric.study import equations_of
from epidsl.analysis.numeric.vector_field import FieldPrograms, VectorField
from epidsl.diagnostics import Code, error
from epidsl.ir.functions import Log
from epidsl.ir.symbols import axes_of
from epidsl.lowering.engines import Method, choose_engine, method_of
from epidsl.model.description import Transition
from epidsl.model.references import uses_state
from epidsl.runtime.arrays import Array
from epidsl.structure.inputs import Inputs
from epidsl.structure.values import StartValues

Whereabouts = Unknown | None  # None is outside the population
Outcomes = dict[Whereabouts, Expr]
Key = TypeVar("Key")


def is_active(inputs: Inputs, row: Transition) -> bool:
    """False if a parameter that is 0 switches the row off."""
    factors = [x for x in sympy.Mul.make_args(row.rate * row.share) if not uses_state(x)]
    fixed = sympy.Mul(*factors)
    return bool(StartValues(inputs).array(fixed, tuple(sorted(axes_of(fixed)))).any())


class Chain:
    """Transition probabilities, or rates in continuous time, at the initial state."""

    notes: Sequence[str] = ()
    writer = Equations

    def __init__(self, inputs: Inputs, engine: str | None) -> None:
        self.model = model = inputs.model
        for row in model.transitions:
            if row.losses and max(sum(n for _, n in side) for side in (row.losses, row.gains)) > 1:
                message = f"'{row.label}' involves several people, so there is no Markov chain"
                raise error(Code.NOT_DERIVABLE, message, row.place, "write it with 'by' or 'at'")
        try:
            self.equations = self.writer(inputs)
        except NoFormula:
            message = f"the Markov chain of one person is limited to {MOST_CELLS} groups"
            raise error(Code.TOO_LARGE, message) from None
        engine = equations_of(choose_engine(model, engine))
        self.is_stepped = method_of(model, engine) is Method.STEPS
        self.field = VectorField(FieldPrograms(inputs, engine), inputs.overrides)
        self.state = self.field.initial()
        self.field.check(self.state)
        self.value = ExactPoint(self.equations.words, inputs, self.state)

    def name(self, where: Whereabouts) -> str:
        return "none" if where is None else self.equations.unknowns[where].name

    def exits(self, source: Unknown, rows: Sequence[Transition]) -> Outcomes:
        return {where: x for where, x in self.outcomes(source, rows).items() if where != source}

    def outcomes(self, source: Unknown, rows: Sequence[Transition]) -> Outcomes:
        """One row of the matrix. In continuous time it adds up to 0."""
        if not self.is_stepped:
            rates = [
                (row, self.equations.hazard(row, source[1])) for row in self._open(rows, source)
            ]
            moves = [(self.after(source, row), rate) for row, rate in rates]
            return _added([*moves, (source, -sympy.Add(*(rate for _, rate in rates)))])
        outcomes: Outcomes = {source: S.One}
        people = self.model.people
        for phase in (*range(len(people.diseases)), *people.groups):
            own = [row for row in rows if row.phase == phase]
            # Diseases move by the state at the step's start; groups change after them.
            outcomes = _added(
                (where if row is None else self.after(where, row), chance * part)
                for where, chance in outcomes.items()
                for row, part in self._choices(own, where if isinstance(phase, str) else source)
            )
        return outcomes

    @staticmethod
    def _open(rows: Sequence[Transition], source: Unknown) -> list[Transition]:
        return [row for row in rows if row.source == source[0] and has(source[1], row.only)]

    def after(self, where: Whereabouts, row: Transition) -> Whereabouts:
        if where is None or row.target is None:
            return None
        state, cell, people = *where, self.model.people
        if isinstance(row.phase, int):
            goal = people.states[row.target]
            state = people.entering(state, goal.compartments[row.phase], goal.stages[row.phase])
        return state, relabelled(cell, row.regroup)

    def _choices(
        self, rows: Sequence[Transition], source: Whereabouts
    ) -> list[tuple[Transition | None, Expr]]:
        """Contacts come first and compete by their hazards. None is to stay."""
        if source is None:
            return [(None, S.One)]
        rows, cell = self._open(rows, source), source[1]
        write, hazard = self.equations.write, self.equations.hazard
        contacts = [(r, self._escape(r, cell), write(r.share, cell)) for r in rows if r.contact]
        others = [(row, hazard(row, cell)) for row in rows if not row.contact]
        totals = _added((escape, share) for _, escape, share in contacts)
        spared = sympy.Mul(*(escape**share for escape, share in totals.items()))
        weights = [(r, share * (Log(x) if len(totals) > 1 else 1)) for r, x, share in contacts]
        whole = sympy.Add(*(weight for _, weight in weights))
        return [
            *((row, weight / whole * (1 - spared)) for row, weight in weights),
            *((row, spared * chance) for row, chance in others),
            (None, spared * (1 - sympy.Add(*(chance for _, chance in others)))),
        ]

    def _escape(self, row: Transition, cell: Cell) -> Expr:
        assert row.contact
        equations, escape = self.equations, S.One
        for name, contact in itertools.product(self.model.layers_of(row), equations.cells):
            layer = self.model.layers[name]
            is_everyone = layer.states == self.model.people.living
            met = (
                equations.population(contact)
                if is_everyone
                else equations.held(layer.states, contact)
            )
            mean = equations.shedding(row.contact.infectiousness, layer, cell, contact) / met
            chance = equations.write(row.rate, cell, contact) * equations.weight(
                layer, cell, contact
            )
            escape *= (1 - chance * mean) ** met
        return escape

    def require_agreement(self, matrix: Array) -> None:
        """That the chain, with the births, moves the initial population as the engine does."""
        births = (i for i, row in enumerate(self.model.transitions) if row.source is None)
        born = [self.value(x) for x in self.equations.derivatives(births).values()]
        people = self.state.ravel()
        change = people @ matrix + born - people * self.is_stepped
        if not np.allclose(
            change, self.field.change(self.state).ravel(), 1e-6, 1e-7 * people.sum()
        ):
            message = (
                "this model's flows are not rates for each person, so there is no Markov chain"
            )
            raise error(Code.NOT_DERIVABLE, message, hint="write them with 'at'")


def _added(pairs: Iterable[tuple[Key, Expr]]) -> dict[Key, Expr]:
    total: dict[Key, Expr] = {}
    for key, value in pairs:
        if value != 0:
            total[key] = total.get(key, S.Zero) + charged(value)
    return total


def chain(person: Chain) -> Answer:
    sources, table = list(person.equations.unknowns), person.model.transitions
    matrix = attempt(
        lambda: {source: person.outcomes(source, table) for source in sources}, 4 * WORK
    )
    if matrix is None:
        raise error(Code.TOO_LARGE, "the Markov chain of one person is too large to write out")
    targets: list[Whereabouts] = [*sources, *[None] * any(None in row for row in matrix.values())]
    content = {
        person.name(source): {
            person.name(target): public(Quantity(x := row.get(target, S.Zero), person.value(x)))
            for target in targets
        }
        for source, row in matrix.items()
    }
    values = np.array([[x.value for x in row.values()] for row in content.values()])
    person.require_agreement(values[:, : len(sources)])
    what = "probability of moving in one step" if person.is_stepped else "transition rate"
    notes = [f"Entry (i, j) is the {what} from i to j. Values are at the initial state."]
    return Answer(content, [*notes, *person.notes])
