"""The kinds of people in a model: joint states of its diseases, and groups."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

from epidsl.ir.symbols import PATCH, unprimed
from epidsl.model.references import Labels


@dataclass(frozen=True)
class Disease:
    name: str
    compartments: tuple[str, ...]


@dataclass(frozen=True)
class State:
    """One compartment, and one stage in it from 0, for each disease."""

    name: str
    compartments: tuple[str, ...]
    stages: tuple[int, ...]
    is_dead: bool


@dataclass(frozen=True)
class Cohort:
    states: tuple[int, ...]
    labels: Labels = ()


@dataclass(frozen=True)
class People:
    diseases: tuple[Disease, ...]
    groups: Mapping[str, tuple[str, ...]]
    dead: frozenset[str]
    stages: Mapping[str, int]
    taken_names: frozenset[str] = frozenset()
    are_nodes: bool = False  # each is a node of a contact network
    live_in_patches: bool = False

    @property
    def axes(self) -> tuple[str, ...]:
        has_nodes = self.are_nodes or self.live_in_patches
        return (PATCH, *self.groups) if has_nodes else tuple(self.groups)

    @property
    def local(self) -> tuple[str, ...]:
        """The axes that a count in a rate is not summed over."""
        return (PATCH,) if self.live_in_patches else ()

    @property
    def state_count(self) -> int:
        sizes = [sum(self.stages.get(name, 1) for name in d.compartments) for d in self.diseases]
        return math.prod(sizes)

    @cached_property
    def compartments(self) -> dict[str, int]:
        """Each compartment's disease."""
        return {name: i for i, disease in enumerate(self.diseases) for name in disease.compartments}

    @cached_property
    def states(self) -> tuple[State, ...]:
        choices = [
            [(name, stage) for name in d.compartments for stage in range(self.stages.get(name, 1))]
            for d in self.diseases
        ]
        states, taken = [], set(self.taken_names)
        for combination in itertools.product(*choices):
            compartments, stages = zip(*combination, strict=True)
            name = "_".join(f"{c}_{s + 1}" if c in self.stages else c for c, s in combination)
            while name in taken and (name,) != compartments:
                name += "_"
            taken.add(name)
            states.append(State(name, compartments, stages, not self.dead.isdisjoint(compartments)))
        return tuple(states)

    @cached_property
    def _positions(self) -> dict[tuple[tuple[str, ...], tuple[int, ...]], int]:
        return {(state.compartments, state.stages): i for i, state in enumerate(self.states)}

    @cached_property
    def living(self) -> tuple[int, ...]:
        return self.select(())

    def select(self, compartments: Iterable[str]) -> tuple[int, ...]:
        """The joint states that have all the compartments: the living, unless one is dead."""
        wanted = set(compartments)
        with_dead = not self.dead.isdisjoint(wanted)
        return tuple(
            i
            for i, state in enumerate(self.states)
            if wanted.issubset(state.compartments) and (with_dead or not state.is_dead)
        )

    def entering(self, state: int, compartment: str, stage: int = 0) -> int:
        """The joint state of someone in `state` who goes to a compartment."""
        disease, old = self.compartments[compartment], self.states[state]
        compartments, stages = list(old.compartments), list(old.stages)
        compartments[disease], stages[disease] = compartment, stage
        return self._positions[tuple(compartments), tuple(stages)]

    def newcomer(self, compartments: Iterable[str]) -> int:
        """The joint state with these compartments, and the first of every other disease."""
        state = 0
        for compartment in compartments:
            state = self.entering(state, compartment)
        return state

    def size(self, axis: str) -> int:
        return len(self.groups[unprimed(axis)])

    def position(self, axis: str, label: str) -> int:
        return self.groups[unprimed(axis)].index(label)
