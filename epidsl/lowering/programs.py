"""All the programs of one simulator, ready to be printed for a back end."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import sympy

from epidsl.ir import intervals
from epidsl.ir.functions import Condition, Floor, Mod
from epidsl.ir.program import (
    Depends,
    Program,
)
from epidsl.ir.symbols import PATCH
from epidsl.lowering import continuous, events, steps
from epidsl.lowering.builder import Builder, start_system
from epidsl.lowering.continuous import Channel
from epidsl.lowering.engines import Method, is_stochastic, method_of
from epidsl.lowering.events import EventProgram
from epidsl.lowering.extinction import dormant_states, infected_states
from epidsl.lowering.initial_state import initial_state
from epidsl.lowering.migration import Journey
from epidsl.lowering.node_tables import NodeTables, node_tables, why_no_tables
from epidsl.lowering.observations import Observations, observations
from epidsl.lowering.rates import Rates
from epidsl.lowering.system import System
from epidsl.model.actions import followers
from epidsl.model.description import Parameter, Schedule, SetParameter
from epidsl.model.references import Entry, meanings, tells_nodes_apart, uses_state
from epidsl.structure.inputs import Inputs


@dataclass(frozen=True)
class Dynamics:
    """What happens between scheduled events."""

    # The derivatives; the state after a step; or each channel's rate, then each journey's shares.
    change: Program
    conditions: Program
    checks: Program | None = None  # for equations, which are checked only at accepted steps
    window: Program | None = None  # what can happen between t and t_end, if anything varies with t
    channels: tuple[Channel, ...] = ()
    leap_rates: Program | None = None  # the rates that limit the step of tau-leaping

    @property
    def journeys(self) -> list[Journey]:
        return [channel.journey for channel in self.channels if channel.journey]


@dataclass(frozen=True)
class Programs:
    system: System
    engine: str
    method: Method
    by: tuple[str, ...]
    dynamics: Dynamics
    tables: NodeTables | None
    initial: Program
    events: tuple[EventProgram, ...]
    schedules: Program
    observations: Observations
    constants: Program
    dormant: tuple[int, ...] | None = None  # a run may stop when these joint states are empty
    # With sensitivities: how many more copies of the rows the state has, and their parameters.
    directions: int = 0
    tangents: Mapping[str, Parameter] = field(default_factory=dict)
    solves_jointly: bool = False  # the equations of all runs are one system

    @property
    def parameters(self) -> dict[str, Parameter]:
        return {**self.system.model.parameters, **self.tangents}

    @property
    def whens(self) -> list[int]:
        return [i for i, x in enumerate(self.events) if not isinstance(x.event.trigger, Schedule)]

    @property
    def tally_rows(self) -> list[int]:
        first, rows = len(self.system.people.states), len(self.dynamics.change.rows)
        own, tallies = rows // (1 + self.directions), range(len(self.system.tallies))
        return [row for row in range(rows) if row % own - first in tallies]

    @property
    def signed_rows(self) -> list[int]:
        """Those that may be negative: the tallies of flows, and derivatives."""
        system, rows = self.system, len(self.dynamics.change.rows)
        flows = {row.name for row in system.model.transitions if row.flow}
        tallies = enumerate(system.tallies, start=len(system.people.states))
        derivatives = range(rows // (1 + self.directions), rows)
        return [*(row for row, tally in tallies if tally.transition in flows), *derivatives]

    @property
    def jumps_with_counts(self) -> bool:
        """Whether a rate jumps when a count passes some level."""
        model = self.system.model
        rates = {*map(sympy.S, model.dynamics())} - {event.trigger for event in model.events}
        return any(uses_state(jump) for x in rates for jump in x.atoms(Condition, Floor, Mod))

    @property
    def records_changing_parameters(self) -> bool:
        """Whether a 'when' can change, between two outputs, a parameter that they use."""
        model = self.system.model
        reactive = [event for event in model.events if not isinstance(event.trigger, Schedule)]
        changed = {a.parameter for e in reactive for a in e.actions if isinstance(a, SetParameter)}
        used = {e.parameter for x in self.observations.recorded for e in meanings(x, Entry)}
        return bool(used & followers(changed, model.parameters))

    @property
    def records_totals(self) -> bool:
        """Whether the history may be summed over the nodes as it is made."""
        observed = (*self.observations.recorded, *(x.value for x in self.system.model.measures))
        needs_nodes = PATCH in self.by or any(map(tells_nodes_apart, observed))
        return self.system.node_axis == PATCH and not needs_nodes

    @cached_property
    def infected(self) -> list[int]:
        return sorted({x for states in infected_states(self.system.model).values() for x in states})


def lower_model(
    inputs: Inputs,
    engine: str,
    by: tuple[str, ...] = (),
    measures_only: bool = False,
    may_stop: bool = False,
) -> Programs:
    model, system = inputs.model, start_system(inputs, is_stochastic(engine), engine)
    method = method_of(model, engine)
    # The dynamics come first, so that their names, and a cached kernel, ignore the rest.
    dynamics = {Method.EQUATIONS: _equations, Method.EXACT: _exact, Method.STEPS: _steps}[method](
        system
    )
    tables = (
        node_tables(system) if engine == "stochastic" and why_no_tables(model) is None else None
    )
    initial = initial_state(system)
    effects = tuple(events.event_program(system, event) for event in model.events)
    schedules = events.schedules(system, method is Method.STEPS and model.is_discrete)
    observed = observations(system, by, has_columns=not measures_only)
    dormant = dormant_states(model) if may_stop and measures_only and system.is_stochastic else None
    constants = Program(tuple(system.constants), ())
    return Programs(
        system,
        engine,
        method,
        by,
        dynamics,
        tables,
        initial,
        effects,
        schedules,
        observed,
        constants,
        dormant,
    )


def _conditions(system: System) -> Program:
    builder = Builder(system)
    return builder.finish(events.conditions(builder))


def _equations(system: System) -> Dynamics:
    builder = Builder(system)
    change = builder.finish(continuous.derivatives(builder), checks=False)
    checks = builder.finish([])
    conditions, window = _conditions(system), None
    if change.uses_time or conditions.uses_time:
        timed = Builder(system, over_time=True)
        results = [*continuous.derivatives(timed), *events.conditions(timed)]
        if (switches := intervals.time_switches(timed, results)) or system.inputs.series:
            window = timed.finish([events.undecided(timed, switches)], checks=False)
    return Dynamics(change, conditions, checks if checks.checks else None, window)


def _exact(system: System) -> Dynamics:
    builder = Builder(system)
    rates, channels = continuous.flows(Rates(builder), None), continuous.channels(builder)
    journeys = [channel.journey for channel in channels if channel.journey]
    rates += [builder.define(x.name, x.rate * builder.state[x.state]) for x in journeys]
    change = builder.finish([*rates, *(journey.share for journey in journeys)])
    conditions, window = _conditions(system), None
    if change.uses_time or conditions.uses_time:
        undecided = events.undecided_conditions(builder, events.conditions(builder))
        bounds = intervals.Window(builder)
        most = sympy.Add(*(builder.sum("most", bounds.bounds(x)[1], system.groups) for x in rates))
        window = builder.finish([most, undecided], checks=False)
    return Dynamics(change, conditions, None, window, tuple(channels))


def _steps(system: System) -> Dynamics:
    builder = Builder(system)
    if system.model.is_discrete:
        return Dynamics(builder.finish(steps.discrete_step(builder)), _conditions(system))
    change = builder.finish(steps.leap(builder, builder.argument("dt", Depends.STATE)))
    conditions = _conditions(system)
    return Dynamics(
        change, conditions, leap_rates=builder.finish(continuous.leap_rates(builder), checks=False)
    )
