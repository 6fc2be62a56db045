"""All the programs of one simulator, ready to be printed for a back end."""

from dataclasses import dataclass

from epidsl.model.actions import followers
from epidsl.model.description import Schedule, SetParameter
from epidsl.model.functions import Unequal
from epidsl.model.references import Entry, meanings
from epidsl.structure.inputs import Inputs
from epidsl.symbolic import continuous, intervals, moments, steps
from epidsl.symbolic.builder import Builder, start_system
from epidsl.symbolic.continuous import Channel
from epidsl.symbolic.engines import Method, is_stochastic, method_of
from epidsl.symbolic.moments import EventProgram
from epidsl.symbolic.observations import Observations, observations
from epidsl.symbolic.program import Depends, Program, depends_on
from epidsl.symbolic.rates import Rates
from epidsl.symbolic.system import System


@dataclass(frozen=True)
class Dynamics:
    """What happens between scheduled events."""

    change: Program  # the derivatives, the rates of events, or the state after a step
    conditions: Program
    checks: Program | None = None  # for equations, which are checked only at accepted steps
    window: Program | None = None  # what can happen between t and t_end, if anything varies with t
    channels: tuple[Channel, ...] = ()


@dataclass(frozen=True)
class Simulator:
    system: System
    engine: str
    method: Method
    by: tuple[str, ...]
    dynamics: Dynamics
    initial: Program
    events: tuple[EventProgram, ...]
    schedules: Program
    observations: Observations
    constants: Program

    @property
    def records_changing_parameters(self) -> bool:
        """Whether a 'when' can change, between two outputs, a parameter that they use."""
        model = self.system.model
        reactive = [event for event in model.events if not isinstance(event.trigger, Schedule)]
        changed = {a.parameter for e in reactive for a in e.actions if isinstance(a, SetParameter)}
        used = {e.parameter for x in self.observations.recorded for e in meanings(x, Entry)}
        return bool(used & followers(changed, model.parameters))


def build_simulator(inputs: Inputs, engine: str, by: tuple[str, ...] = ()) -> Simulator:
    system = start_system(inputs, is_stochastic(engine))
    method = method_of(inputs.model, engine)
    # The dynamics come first, so that their names, and a cached kernel, ignore the rest.
    dynamics = {Method.EQUATIONS: _equations, Method.EXACT: _exact, Method.STEPS: _steps}[method](
        system
    )
    initial = moments.initial_state(system)
    events = tuple(moments.event_program(system, event) for event in inputs.model.events)
    schedules = moments.schedules(system, method is Method.STEPS and inputs.model.is_discrete)
    observed = observations(system, by)
    constants = Program(tuple(system.constants), ())
    return Simulator(
        system, engine, method, by, dynamics, initial, events, schedules, observed, constants
    )


def _conditions(system: System) -> Program:
    builder = Builder(system)
    return builder.finish(moments.conditions(builder))


def _equations(system: System) -> Dynamics:
    builder = Builder(system)
    change = builder.finish(continuous.derivatives(builder), checks=False)
    checks = builder.finish([])
    conditions, window = _conditions(system), None
    if change.uses_time or conditions.uses_time:
        timed = Builder(system, over_time=True)
        switches = intervals.time_switches(
            timed, [*continuous.derivatives(timed), *moments.conditions(timed)]
        )
        if switches or system.inputs.series:
            window = timed.finish([intervals.undecided(timed, switches)], checks=False)
    return Dynamics(change, conditions, checks if checks.checks else None, window)


def _exact(system: System) -> Dynamics:
    builder = Builder(system)
    rates = continuous.flows(Rates(builder), None)
    change, conditions, window = builder.finish(rates), _conditions(system), None
    if change.uses_time or conditions.uses_time:
        triggers = moments.conditions(builder)
        bounds = intervals.Window(builder)
        total = sum(builder.sum("most", bounds.bounds(rate)[1], system.axes) for rate in rates)
        truths = [
            Unequal(trigger, 0) for trigger in triggers if Depends.TIME in depends_on(trigger)
        ]
        window = builder.finish([total, intervals.undecided(builder, truths)], checks=False)
    return Dynamics(change, conditions, None, window, tuple(continuous.channels(builder)))


def _steps(system: System) -> Dynamics:
    builder = Builder(system)
    if system.model.is_discrete:
        after = steps.discrete_step(builder)
    else:
        after = steps.leap(builder, builder.argument("dt", Depends.STATE))
    return Dynamics(builder.finish(after), _conditions(system))
