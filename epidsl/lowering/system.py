"""What all the programs of one simulator share: axes, the rows of the state, and constants."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from epidsl.ir.program import (
    CLASS,
    NODE_AXES,
    Depends,
    Storage,
    links_among,
)
from epidsl.ir.scope import Scope
from epidsl.ir.symbols import PATCH, unprimed
from epidsl.model.description import Description, Transition
from epidsl.model.references import Count, Tally, meanings
from epidsl.runtime.arrays import Array
from epidsl.structure.inputs import Inputs

if TYPE_CHECKING:
    from epidsl.structure.classes import Classes
    from epidsl.structure.links import Links


@dataclass(frozen=True)
class TallyRow:
    """A row of the state that counts a transition's events, by people in some joint states."""

    transition: str
    states: tuple[int, ...] | None = None

    def counts(self, row: Transition) -> bool:
        who = row.target if row.source is None else row.source
        return row.name == self.transition and (self.states is None or who in self.states)


class System(Scope):
    def __init__(self, inputs: Inputs, is_stochastic: bool, engine: str = "markov") -> None:
        self.inputs, self.model, self.is_stochastic = inputs, inputs.model, is_stochastic
        self.engine, self.people = engine, self.model.people
        node_axis = CLASS if pools_nodes(self.model, engine) else PATCH
        super().__init__(
            node_axis if PATCH in self.people.axes else None, tuple(self.people.groups)
        )
        self.needs_empty_slopes = False  # derivatives by the counts of groups with no one in them
        self.tallies = tuple(dict.fromkeys(_tally_rows(self.model)))
        states = range(len(self.people.states))
        self.pairs = (
            tuple(itertools.combinations_with_replacement(states, 2)) if engine == "pair" else ()
        )
        # What the programs need from the networks. A sweep gets it anew, and keeps the programs.
        self.data: dict[str, Callable[[Inputs], Array]] = {}
        self.links: dict[str, Callable[[Inputs], Links]] = {}
        self.names |= {*self.model.parameters, *(state.name for state in self.people.states)}
        self.parameters = {
            name: self.variable(name, Storage.CONSTANT, parameter.axes, Depends.PARAMETERS)
            for name, parameter in self.model.parameters.items()
        }
        trace = "trace"
        while trace in self.names:
            trace += "_"
        self.names.add(trace)
        # So few people that equations treat a compartment as empty; set from the tolerance.
        self.trace = self.variable(trace, Storage.CONSTANT, (), Depends.PARAMETERS)
        self.fading: set[int] = set()  # the joint states whose counts are compared with it

    @property
    def local(self) -> tuple[str, ...]:
        """The axes that the counts of a rate are not summed over."""
        return self.axes[:1] if self.people.live_in_patches else ()

    def seen_by(self, node_axis: str | None) -> System:
        """The same constants, for programs that tell nodes apart in another way, or not at all."""
        other = copy.copy(self)
        other.node_axis, other.pairs = node_axis, ()
        return other

    def classes(self, inputs: Inputs) -> Classes:
        from epidsl.structure.classes import find_classes

        by_degree, nodes = self.engine != "ode", inputs.nodes
        return nodes.store.get(("classes", by_degree), None, lambda: find_classes(nodes, by_degree))

    def links_for(self, key: str, inputs: Inputs) -> Links:
        return inputs.nodes.store.get(
            (key, self.engine == "ode"), None, lambda: self.links[key](inputs)
        )

    def size(self, axis: str) -> int:
        if links := links_among([axis]):
            return len(self.links_for(links, self.inputs).far)
        return len(
            self.classes(self.inputs) if unprimed(axis) == CLASS else self.inputs.labels(axis)
        )

    def labels(self, axis: str) -> Sequence[str]:
        return self.inputs.labels(axis)

    def array(self, key: str) -> Array:
        return self.data[key](self.inputs)

    def series(self, name: str) -> tuple[Array, Array]:
        return self.inputs.series[name].times, self.inputs.series[name].values

    def edges(self, links: str) -> tuple[Any, Any]:
        found = self.links_for(links, self.inputs)
        return found.start, found.far

    @property
    def seed(self) -> int:
        return self.inputs.seed[0]

    def position(self, axis: str, label: str) -> int:
        return self.inputs.labels(axis).index(label)

    def is_conserved(self, count: Count) -> bool:
        """Whether no transition, and no migration, changes a count."""
        watched = {*count.kept, *(axis for axis, _ in count.labels)}
        if not watched.isdisjoint(NODE_AXES) or count.where != 1:
            if any({*layer.states} & {*count.states} for layer in self.model.migrations):
                return False
        return count.where == 1 and not any(
            row.changes_count(count) for row in self.model.transitions
        )


def pools_nodes(model: Description, engine: str) -> bool:
    """Whether an engine has one set of equations for each class of nodes, not for each node."""
    return engine in (("ode", "degree", "pair") if model.people.are_nodes else ("degree",))


def _tally_rows(model: Description) -> Iterator[TallyRow]:
    yield from map(TallyRow, model.tallies)
    for series in (*model.outputs, *model.measures):
        for tally in meanings(series.value, Tally):
            yield TallyRow(tally.transition, tally.states)
