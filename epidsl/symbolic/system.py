"""What all the programs of one simulator share: axes, the rows of the state, and constants."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from sympy import Expr

from epidsl.model.description import Description, Transition
from epidsl.model.references import Count, Reference, Tally, meanings, primed
from epidsl.structure.inputs import Inputs
from epidsl.symbolic.program import OUTPUT_AXIS, Depends, Home, Slot, Statement


@dataclass(frozen=True)
class TallyRow:
    """A row of the state that counts a transition's events, by people in some joint states."""

    transition: str
    states: tuple[int, ...] | None = None

    def counts(self, row: Transition) -> bool:
        who = row.target if row.source is None else row.source
        return row.name == self.transition and (self.states is None or who in self.states)


class System:
    def __init__(self, inputs: Inputs, is_stochastic: bool) -> None:
        self.inputs, self.model, self.is_stochastic = inputs, inputs.model, is_stochastic
        self.people = self.model.people
        self.axes = tuple(self.people.groups)
        self.tallies = tuple(dict.fromkeys(_tally_rows(self.model)))
        self.constants: list[Statement] = []
        self.known: dict[object, Expr] = {}  # each constant's variable, by its definition
        self.names = {
            "t",
            "t_end",
            "dt",
            *self.model.parameters,
            *(state.name for state in self.people.states),
        }
        self._order = itertools.count()
        self.parameters = {
            name: self.variable(name, Home.CONSTANT, parameter.axes, Depends.PARAMETERS)
            for name, parameter in self.model.parameters.items()
        }
        trace = "trace"
        while trace in self.names:
            trace += "_"
        self.names.add(trace)
        # So few people that equations treat a compartment as empty; set from the tolerance.
        self.trace = self.variable(trace, Home.CONSTANT, (), Depends.PARAMETERS)

    def size(self, axis: str) -> int:
        return len(self.inputs.labels(axis))

    def position(self, axis: str, label: str) -> int:
        return self.inputs.labels(axis).index(label)

    def in_order(self, axes: Iterable[str]) -> tuple[str, ...]:
        order = [*self.axes, *map(primed, self.axes), OUTPUT_AXIS]
        return tuple(sorted(set(axes), key=order.index))

    def variable(self, name: str, home: Home, axes: tuple[str, ...], depends: Depends) -> Reference:
        return Reference(name, Slot(name, home, axes, axes, depends, next(self._order)))

    def is_conserved(self, count: Count) -> bool:
        """Whether no transition changes a count."""
        watched = {*count.kept, *(axis for axis, _ in count.labels)}
        for row in self.model.transitions:
            lost = sum(people for state, people in row.losses if state in count.states)
            gained = sum(people for state, people in row.gains if state in count.states)
            if lost != gained or (lost and any(axis in watched for axis, _ in row.regroup)):
                return False
        return True


def _tally_rows(model: Description) -> Iterator[TallyRow]:
    yield from map(TallyRow, model.tallies)
    for series in (*model.outputs, *model.measures):
        for tally in meanings(series.value, Tally):
            yield TallyRow(tally.transition, tally.states)
