"""A model at fixed parameter values, with its disease-free state and R0 found numerically."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from epidsl.analysis.numeric import sparse_steady_states, steady_states
from epidsl.analysis.numeric.interpretation import Interpretation
from epidsl.analysis.numeric.new_infections import (
    Cases,
    Infection,
    find_infection,
    only_affect_cases,
)
from epidsl.analysis.numeric.next_generation import (
    InfiniteR0,
    NextGeneration,
    linearise,
    require_linear,
    require_no_imports,
)
from epidsl.analysis.numeric.vector_field import FieldPrograms, VectorField
from epidsl.diagnostics import Code, error, listing
from epidsl.lowering.engines import choose_engine, is_stochastic
from epidsl.model.description import Description, Move, Transition
from epidsl.model.infection import carriers, infected_compartments
from epidsl.runtime.arrays import Array
from epidsl.structure.inputs import Inputs


def equations_of(engine: str) -> str:
    return "markov" if is_stochastic(engine) else engine


@dataclass(frozen=True)
class Study:
    inputs: Inputs  # whose model is that of the reading
    reading: Interpretation
    programs: FieldPrograms
    infection: Infection
    engine: str  # as asked for
    at_start: bool
    disease: str | None
    resident: str | None
    settled: Array | None = None  # the disease-free state, where it is already known
    nearby: Array | None = None  # that of values which differ only a little
    symbol = "R0"

    @classmethod
    def of(
        cls,
        inputs: Inputs,
        engine: str | None = None,
        at_start: bool = False,
        disease: str | None = None,
        resident: str | None = None,
        as_it_is: bool = False,
        reading: Interpretation | None = None,
    ) -> Self:
        """With `as_it_is`, other diseases are present, at whatever level a state has them."""
        if at_start and resident:
            message = "a resident disease must reach its equilibrium, so --at-start cannot be used"
            raise error(Code.BAD_OPTION, message, hint="drop one of the two")
        engine = choose_engine(inputs.model, engine)
        reading = reading or Interpretation.of(inputs)
        inputs = replace(inputs, model=reading.model)
        infection = find_infection(inputs, reading, disease, resident, as_it_is)
        programs = FieldPrograms(inputs, equations_of(engine), infection.roles, by_place=as_it_is)
        return cls(inputs, reading, programs, infection, engine, at_start, disease, resident)

    def with_values(self, values: Mapping[str, Any]) -> Self:
        arrays = {name: np.asarray(value, float) for name, value in values.items()}
        inputs = replace(self.inputs, overrides={**self.inputs.overrides, **arrays})
        is_same = only_affect_cases(self.model, self.infection, {*values})
        settled = self.__dict__.get("disease_free", self.settled) if is_same else None
        return replace(self, inputs=inputs, settled=settled, nearby=None)

    def with_similar_values(self, values: Mapping[str, Any]) -> Self:
        """For values so close to its own that the population settles in the same way."""
        return replace(self.with_values(values), nearby=self.__dict__.get("disease_free"))

    @property
    def model(self) -> Description:
        return self.inputs.model

    @cached_property
    def field(self) -> VectorField:
        return VectorField(self.programs, self.inputs.overrides)

    @cached_property
    def start(self) -> Array:
        """The initial state, with the infected put back."""
        state = steady_states.cure_all(self.field.initial(), self.infection.cured)
        self.field.check(state)
        return state

    @cached_property
    def backward(self) -> set[int]:
        """The births that are negative however few the people."""
        if self.at_start or not (births := self.programs.births).results:
            return set()
        flows = self.field.results(births, 1e-9 * self.start)
        return {i for i, flow in enumerate(flows) if flow.min() < 0}

    @cached_property
    def disease_free(self) -> Array:
        if self.settled is not None:
            self.field.check(self.settled)
            require_no_imports(self.field, self.settled, self.infection.states)
            return self.settled
        state = self.start
        require_no_imports(self.field, state, self.infection.states)
        if self.resident:
            state = self._with_resident(self.resident)
        elif not self.at_start:
            state = self._settled()
        if not self.field.population_scale(state).any():
            raise error(Code.NO_EQUILIBRIUM, "there is no one to infect", hint="give a population")
        self.field.check(state)
        require_no_imports(self.field, state, self.infection.states)
        return state

    def _settled(self) -> Array:
        field, free = self.field, steady_states.moving_states(self.model, self.infection.cured)
        if self.nearby is not None and steady_states.is_isolated(field, self.nearby, free):
            if (
                state := steady_states.nearby_equilibrium(field, self.nearby, free, 0.3)
            ) is not None:
                return state
        if not self.backward:
            return steady_states.settle(field, self.start, free)
        try:  # they empty their compartment, where the solver crawls
            return steady_states.settle(field, self.start, free, steady_states.MOST_STEPS // 8)
        except steady_states.NotConverged:
            row = [row for row in self.model.transitions if not row.losses][min(self.backward)]
            message = f"the births '{row.label}' are negative, and the population does not settle"
            hint = "check that each share is from 0 to 1"
            raise error(Code.NO_EQUILIBRIUM, message, row.place, hint) from None

    def _with_resident(self, name: str) -> Array:
        reading = replace(self.reading, model=replace(self.model, infections=()))
        resident = find_infection(self.inputs, reading, name, None)
        free = steady_states.moving_states(self.model, self.infection.cured)
        seeded = steady_states.seeded(self.field, self.start, resident, 1e-3)
        state = steady_states.endemic_state(self.field, seeded, resident.states, free)
        if state is None or not steady_states.is_stable(self.field, state, free):
            how = "dies out" if state is None else "cycles"
            message = f"'{name}' {how}, so it has no endemic state for another disease to invade"
            raise error(Code.NO_EQUILIBRIUM, message, hint="drop --resident")
        return state

    @cached_property
    def generations(self) -> NextGeneration:
        found = linearise(self.field, self.disease_free, self.infection.states)
        require_linear(self.field, self.disease_free, found)
        return found

    @cached_property
    def r0(self) -> float:
        return self._radius(self.generations)

    def _radius(self, generations: NextGeneration) -> float:
        if self._gains_in_v and not generations.decays():
            raise self.unstable()
        return generations.radius()

    @cached_property
    def _gains_in_v(self) -> list[Transition]:
        adding = Cases(self.model, self.infection.compartments).adding
        return [row for i, row in adding.items() if i not in self.infection.rows]

    def unstable(self) -> InfiniteR0:
        rows = self._gains_in_v
        labels = listing(dict.fromkeys(f"'{row.label}'" for row in rows))
        message = (
            f"the infected multiply with no new infections, through {labels},"
            " so V is unstable and R0 is infinite"
        )
        hint = "give a name to each transition that makes new cases, and list them in 'infections'"
        place = rows[0].place if rows else None
        return InfiniteR0(error(Code.NOT_DERIVABLE, message, place, hint).diagnostics)

    def effective_r(self, state: Array, time: float) -> float:
        """R0 if those at risk, and the parameters, stayed as they are in this state and time."""
        # Putting the infected back keeps N as it is. They are then taken out of the risk again.
        cured = steady_states.cure_all(state, self.infection.cured)
        shares = np.divide(state, cured, out=np.ones(state.shape), where=cured > 0)
        risk = {source: shares[source] for source in self.programs.sources}
        field = replace(self.field, time=time).with_risk(risk)
        return self._radius(linearise(field, cured, self.infection.states))

    def assumptions(self, with_cases: bool = False) -> list[str]:
        model, rows = self.model, self.infection.rows
        is_declared = {*self.infection.compartments} <= {*self.reading.written.infected}
        how = "as declared" if is_declared else "inferred"
        labels = dict.fromkeys(model.transitions[i].label for i in rows)
        notes = [
            f"Infected compartments ({how}): {listing(self.infection.compartments, 30)}.",
            f"New infections{' (as declared)' * bool(model.infections)}: {listing(labels)}.",
            *self.reading.notes(),
        ]
        if self.resident:
            notes.append(f"'{self.resident}' has reached its endemic state.")
        if self.programs.is_stepped:
            notes.append("Time is discrete: V is 1 - T, where T is a step without new infections.")
        if is_stochastic(self.engine):
            notes.append(f"The equations are those of 'markov', in place of '{self.engine}'.")
        elif self.model.layer_networks:
            notes.append(f"The equations are those of '{self.engine}'.")
        return notes + frozen_notes(self.inputs) + seed_notes(self.inputs, with_cases)

    def _oscillates(self) -> bool:
        if (
            self.at_start
            or self.resident
            or not (self.programs.is_stepped and self.model.migrations)
        ):
            return False
        free = steady_states.moving_states(self.model, self.infection.cured)
        return sparse_steady_states.oscillates(self.field, self.start, self.disease_free, free)

    def state_note(self) -> str:
        people, state = self.model.people, self.field.people(self.disease_free)
        totals = {name: state[list(people.select([name]))].sum() for name in people.compartments}
        counts = listing(f"{name} = {total:,.8g}" for name, total in totals.items() if total)
        where = "at the start" if self.at_start else "to which the population settles"
        if self._oscillates():
            where = "(the mean over a cycle, because everyone moves in every step)"
        return f"Disease-free state {where}: {counts or 'every count is 0'}."


def seed_notes(inputs: Inputs, with_cases: bool = False) -> list[str]:
    """What was left to chance. Where the first cases were does not matter once they are cured."""
    model = inputs.model
    infected = () if with_cases else carriers(model, infected_compartments(model))
    networks = {name: x for name, x in model.networks.items() if name not in inputs.given_networks}
    drawn = [f"the network '{name}'" for name, spec in networks.items() if spec.is_random]
    for line in (line for line in model.initial if line.placement.in_one_patch):
        if not (isinstance(line, Move) and all(goal in infected for _, goal in line.routes)):
            drawn.append(f"the patch for {line.label}")
    return [f"Drawn at random from the seed {inputs.seed[0]}: {listing(drawn)}."] * bool(drawn)


def frozen_notes(inputs: Inputs) -> list[str]:
    """What a derivation leaves out of a model that changes in time."""
    model = inputs.model
    shown = [name for name, p in model.parameters.items() if p.varies and not p.is_hidden]
    varying = [name for name in shown if name not in inputs.overrides]
    if any(symbol.name == "t" for row in model.transitions for symbol in row.rate.free_symbols):
        varying.append("t")
    notes = [f"Held constant at the initial value: {listing(varying)}."] if varying else []
    return notes + ["Events are ignored."] * bool(model.events)
