"""A deterministic engine's dynamics, as numbers: the change of the state, and its derivative."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from sympy import S

from epidsl.analysis.numeric.jacobians import Jacobian
from epidsl.ir.derivatives import Recorder, Tape
from epidsl.ir.functions import Max
from epidsl.ir.interpreter import Frame
from epidsl.ir.layout import Layout
from epidsl.ir.program import CLASS, Depends, Program
from epidsl.lowering import continuous, steps
from epidsl.lowering.builder import Builder, start_system
from epidsl.lowering.engines import Method, method_of
from epidsl.lowering.initial_state import initial_state
from epidsl.lowering.system import System
from epidsl.model.description import Description, Parameter
from epidsl.model.infection import origin
from epidsl.runtime.arrays import Array
from epidsl.structure.inputs import Inputs
from epidsl.structure.values import StartValues

# Derivatives are taken this far inside the empty states, as a share of the people there. At 0
# itself, the programs' guards and shares such as I[child] / I would hide the slope.
NUDGE = 1e-40
_TALLY = "new infections"
_STRENGTH = "strength of new infections"


@dataclass(frozen=True)
class Roles:
    """What rows of the transition table do in an infection."""

    new: tuple[int, ...] = ()  # they make up F
    entries: tuple[int, ...] = ()  # they infect people, whatever 'infections' says
    tracks_only_cases: bool = False  # so that the state is empty when no one is infected


def _switch(source: int) -> str:
    return f"at risk in {source}"  # no model can have such a name


def _instrumented(model: Description, roles: Roles, by_place: bool) -> Description:
    """With a tally of the new infections, a factor on them, and one on each joint state's risk."""
    parameters, rows = dict(model.parameters), [replace(r, name=None) for r in model.transitions]
    axes = model.people.axes if by_place else tuple(model.people.groups)

    def scale(i: int, name: str, axes: tuple[str, ...]) -> None:
        parameters[name] = Parameter(name, rows[i].place, axes, S.One)
        rows[i] = replace(rows[i], share=rows[i].share * parameters[name].symbol)

    for i in roles.entries:
        if (source := origin(rows[i])) is not None:
            scale(i, _switch(source), axes)
    for i in roles.new:
        scale(i, _STRENGTH, ())
        rows[i] = replace(rows[i], name=_TALLY)
    return replace(
        model, parameters=parameters, transitions=tuple(rows), events=(), outputs=(), measures=()
    )


class FieldPrograms:
    """The programs of the vector field. They do not depend on the values of parameters."""

    def __init__(
        self, inputs: Inputs, engine: str, roles: Roles | None = None, by_place: bool = False
    ) -> None:
        """With `by_place`, the risk of infection can be scaled at each node."""
        self.roles = roles = roles or Roles()
        model = _instrumented(inputs.model, roles, by_place)
        self.system = system = start_system(replace(inputs, model=model), False, engine)
        system.needs_empty_slopes = bool(system.groups)
        self.is_stepped = method_of(model, engine) is Method.STEPS
        origins = (origin(model.transitions[i]) for i in roles.entries)
        self.sources = {source for source in origins if source is not None}
        builder = Builder(system)
        if self.is_stepped:
            # The floor at 0 is there for rounding, and must not flatten a derivative.
            after = steps.discrete_step(builder)
            results = [x.args[0] if isinstance(x, Max) else x for x in after]
        else:
            results = continuous.derivatives(builder)
        self.change, self.checks = builder.finish(results, checks=False), builder.finish([])
        births = [builder.lower(row.rate) for row in model.transitions if not row.losses]
        self.births, self.initial = builder.finish(births, checks=False), initial_state(system)
        # The rows of a state here: the joint states, then any pairs of them, and no tally.
        first, last = len(builder.state), len(builder.state) + len(builder.tallies)
        self.tallies = range(first, last)
        self.kept = [*range(first), *range(last, len(builder.rows))]


@dataclass(frozen=True)
class VectorField:
    """The programs at given parameters and time. A state has the shape `shape`."""

    programs: FieldPrograms
    overrides: Mapping[str, Array] = field(default_factory=dict)
    time: float = 0.0

    def with_values(self, values: Mapping[str, Array]) -> VectorField:
        return replace(self, overrides={**self.overrides, **values})

    def anew(self) -> VectorField:
        """For programs that were built after it, and may have added constants."""
        return replace(self)

    def with_risk(self, factors: Mapping[int, Array]) -> VectorField:
        """With the new infections from some joint states scaled."""
        return self.with_values({_switch(source): x for source, x in factors.items()})

    def with_strength(self, factor: float) -> VectorField:
        """With all the new infections scaled."""
        return self.with_values({_STRENGTH: np.array(factor)})

    def without_infection(self) -> VectorField:
        return self.with_strength(0.0)

    @cached_property
    def system(self) -> System:
        """With the networks that these parameters give."""
        system = copy.copy(self.programs.system)
        system.inputs = replace(system.inputs, overrides=self.overrides)
        return system

    @cached_property
    def _layout(self) -> Layout:
        return Layout(self.system)

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.programs.kept), *self._layout.shape(self.system.axes))

    def people(self, state: Array) -> Array:
        """The counts in a state, in which a class holds the mean of its nodes."""
        if self.system.node_axis != CLASS:
            return state
        sizes = self.system.classes(self.system.inputs).sizes
        return state * sizes.reshape(-1, *[1] * len(self.system.groups))

    def population_scale(self, state: Array) -> Array:
        """The people in each place and group, beside whom a few cases are few."""
        return np.maximum(state.sum(axis=0), float(self.programs.roles.tracks_only_cases))

    def _nudge(self, state: Array, size: float) -> Array:
        """A group with no one in it stays empty, since there x / N is 0."""
        return np.where(state > 0, 0.0, size * self.population_scale(state))

    def place_names(self) -> Sequence[str]:
        """The labels of the nodes, or of their classes."""
        system, inputs = self.system, self.system.inputs
        if system.node_axis != CLASS:
            return inputs.nodes.labels if system.node_axis else ()
        classes = system.classes(inputs)
        degrees = [f"k{degree:g}" for degree in classes.mean(inputs.nodes.degree)]
        if system.engine != "ode" and len(set(degrees)) == len(degrees):
            return degrees
        return [f"class{i + 1}" for i in range(len(classes))]

    def class_notes(self) -> list[str]:
        note = "Each count is the mean for one node of a class; k3 is the class of degree 3."
        return [note] * (self.system.node_axis == CLASS)

    @cached_property
    def _constants(self) -> dict[str, Array]:
        system = self.system
        start = StartValues(system.inputs)
        values = {"t": np.array([self.time])}
        for name, parameter in system.model.parameters.items():
            follows = parameter.is_derived and name not in self.overrides
            value = np.nan if follows else start.parameter(name)
            values[name] = np.broadcast_to(value, [*map(system.size, parameter.axes)])[..., None]
        return Frame(self._layout, values).run(system.constants).values

    def _rows(self, state: Array) -> dict[str, Array]:
        rows = self.programs.change.rows
        return {rows[i].name: x for i, x in zip(self.programs.kept, state, strict=True)}

    def _frame(self, state: Array, trace: float) -> Frame:
        programs, none = self.programs, np.broadcast_to(0.0, (*state.shape[1:], 1))
        given = {programs.change.rows[i].name: none for i in programs.tallies}
        given |= {**self._rows(state[..., None]), self.system.trace.name: np.array([trace])}
        return Frame(self._layout, self._constants | given)

    def results(self, program: Program, state: Array, axes: tuple[str, ...] = ()) -> Array:
        """Along the axes of the state, unless others are given."""
        frame = self._frame(state, _trace(state)).run(program.statements)
        values, axes = map(frame.value, program.results), axes or self.system.axes
        return np.array([self._layout.gather(axes, value)[..., 0] for value in values])

    def initial(self) -> Array:
        program, none = self.programs.initial, np.zeros(self.shape)
        rows = self.results(program, none)
        return rows[self.programs.kept] if self.system.node_axis == CLASS else rows

    def check(self, state: Array) -> None:
        """Raise if a rate is out of range, even in the states that are empty now."""
        self.results(self.programs.checks, state + self._nudge(state, NUDGE))

    def advance(self, state: Array) -> tuple[Array, float]:
        """The change of the state in unit time or in one step, and the new infections in it."""
        programs = self.programs
        results = self.results(programs.change, np.maximum(state, 0))
        change = results[programs.kept] - (state if programs.is_stepped else 0)
        return change, float(self.people(results[programs.tallies]).sum())

    def new_cases(self, state: Array) -> Array:
        """In unit time or in one step, by place and group."""
        results = self.results(self.programs.change, state)
        return self.people(results[self.programs.tallies]).sum(axis=0)

    def change(self, state: Array) -> Array:
        return self.advance(state)[0]

    def slope(self, state: Array, nudge: float = NUDGE, hold_totals: bool = False) -> Jacobian:
        """The derivative of `change`. With `hold_totals`, a conserved N counts as a constant."""
        program = self.programs.change
        held = [
            slot.name for slot in program.slots if hold_totals and slot.depends is Depends.STEADY
        ]
        program = replace(program, results=tuple(program.results[i] for i in self.programs.kept))
        tape, has_places = self.tape(program, state, nudge, held), self.system.node_axis is not None
        states = tuple(range(len(state)))
        return Jacobian(tape, state.shape, states, self.programs.is_stepped, has_places)

    def tape(
        self, program: Program, state: Array, nudge: float = NUDGE, held: Sequence[str] = ()
    ) -> Tape:
        """The derivatives of a program's results, with the variables in `held` as constants."""
        small = self._nudge(state, nudge)
        # Just inside an empty state, a flow must be at its full strength.
        frame = self._frame(state + small, _trace(state) if state.min() > 0 else nudge**2)
        recorder = Recorder(frame, self._rows(small[..., None]))
        return recorder.record(program.statements, program.results, frozenset(held))


def _trace(state: Array) -> float:
    return 1e-15 * (float(state.sum()) or 1.0)
