"""A model as the reactions, rules and events of SBML, from the programs that its simulators run."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

from sympy import Expr, S, Symbol

from epidsl.ir import functions as fn
from epidsl.ir.program import Program, Sum
from epidsl.ir.symbols import Reference
from epidsl.lowering import continuous, events, initial_state
from epidsl.lowering.builder import Builder, start_system
from epidsl.lowering.rates import ROUNDING, Rates
from epidsl.model import description
from epidsl.model.references import TIME, Count, Tally, meanings
from epidsl.sbml.coincidence import may_fire_again
from epidsl.sbml.expansion import KEPT, Expansion, Index, Scope, Symbols
from epidsl.sbml.quantities import TRACE_NAME, reach
from epidsl.structure.inputs import Inputs
from epidsl.structure.values import StartValues

_TRACE = 1e-10  # of the smallest initial count, among those that a flow can empty


@dataclass(frozen=True)
class Reaction:
    symbol: Symbol
    reactants: Mapping[Symbol, int]
    products: Mapping[Symbol, int]
    law: Expr
    is_reversible: bool


@dataclass(frozen=True)
class Event:
    symbol: Symbol
    trigger: Expr
    values: Mapping[Symbol, Expr]


class ReactionSystem:
    def __init__(self, inputs: Inputs) -> None:
        self._system = system = start_system(inputs, is_stochastic=False)
        self._model, self._builder = inputs.model, Builder(system)
        self.symbols = Symbols(system)
        self.starts: dict[Symbol, Expr] = {}  # of the species, and of parameters without a rule
        self._rules: dict[Symbol, Expr] = {}
        self._setters: dict[Symbol, tuple[Symbol, Symbol]] = {}
        self._gates: dict[Symbol, Symbol] = {}
        # The names that users know come first, so that they get the plain ids.
        columns = {name: (self.symbols.new(name), x) for name, x in self._columns().items()}
        self._given = {n: self.symbols.each(n, p.axes) for n, p in self._model.parameters.items()}
        self._state = [self.symbols.each(s.name, system.axes) for s in system.people.states]
        self._given |= {s.name: x for s, x in zip(system.people.states, self._state, strict=True)}
        self._given[system.trace.name] = self.symbols.each(system.trace.name, ())
        self._expansion = Expansion(system, self.symbols, self._given)
        self.species = [x for row in self._state for x in row.values()]

        self.reactions = list(self._reactions())
        self._define_parameters()
        self._rules |= {x: self._value(value) for x, value in columns.values()}
        initial = self._results(
            initial_state.initial_state(system), [system.axes] * len(self._state)
        )
        for row, counts in zip(self._state, initial, strict=True):
            self.starts |= {row[index]: count for index, count in counts.items()}
        self.events = self._events()
        self._define_trace()

    @property
    def rules(self) -> dict[Symbol, Expr]:
        return self._rules | {x: value for value, x in self._expansion.rules.items()}

    def _columns(self) -> dict[str, Expr]:
        """Those of a result that are not species, but for the counts of transitions."""
        people = self._system.people
        species = set() if self._system.axes else {state.name for state in people.states}
        totals = {c: Reference(c, Count(people.select([c]))) for c in people.compartments}
        outputs = {o.name: o.value for o in self._model.outputs if not meanings(o.value, Tally)}
        return {name: x for name, x in totals.items() if name not in species} | outputs

    def _scope(self, named: bool = False, inlined: tuple[Expr, ...] = ()) -> Scope:
        statements = [*self._system.constants, *self._builder.statements]
        shared = [s.target.name for s in statements if isinstance(s, Sum) or _is_total(s.args)]
        return Scope(statements, shared if named else (), map(str, inlined))

    def _value(self, expr: Expr) -> Expr:
        lowered = self._builder.lower(expr)
        return self._expansion.at(lowered, {}, self._scope(inlined=(lowered,)))

    def _results(self, program: Program, axes: list[tuple[str, ...]]) -> list[dict[Index, Expr]]:
        scope = Scope([*self._system.constants, *program.statements])
        pairs = zip(program.results, axes, strict=True)
        return [self._expansion.each(result, own, scope) for result, own in pairs]

    def _reactions(self) -> Iterator[Reaction]:
        system, rates = self._system, Rates(self._builder, plain_flows=True)
        flows = continuous.flows(rates, system.trace)
        scope = self._scope(named=True, inlined=tuple(flows))
        for row, flow in zip(self._model.transitions, flows, strict=True):
            moved = {axis: system.position(axis, label) for axis, label in row.regroup}
            for here, law in self._expansion.each(flow, system.axes, scope).items():
                if law == 0:
                    continue
                there = tuple(moved.get(a, i) for a, i in zip(system.axes, here, strict=True))
                yield Reaction(
                    self.symbols.new(rates.name(row), system.axes, here),
                    {self._state[state][here]: people for state, people in row.losses},
                    {self._state[state][there]: people for state, people in row.gains},
                    law,
                    rates.can_reverse(row),
                )

    def _define_parameters(self) -> None:
        inputs = self._system.inputs
        values = StartValues(inputs)
        for name, parameter in self._model.parameters.items():
            own = self._given[name]
            if name in inputs.overrides or not parameter.is_derived:
                array = values.parameter(name)
                self.starts |= {x: fn.number(float(array[index])) for index, x in own.items()}
                continue
            formula = self._builder.formula(parameter)
            scope = self._scope(inlined=(formula,))
            for index, value in self._expansion.each(formula, parameter.axes, scope).items():
                x = own[index]
                self._rules[x] = (
                    self._settable(x, value) if name in self._model.set_by_events else value
                )

    def _settable(self, x: Symbol, formula: Expr) -> Expr:
        """No event may set what a rule defines, so the rule defers to two that events can set."""
        is_set, value = self.symbols.new(f"{x}_is_set"), self.symbols.new(f"{x}_as_set")
        self._setters[x] = is_set, value
        self.starts |= {is_set: S.Zero, value: S.Zero}
        return fn.If(is_set, value, formula)

    def _events(self) -> list[Event]:
        """In the order in which those of one moment happen."""
        events: list[Event] = []
        marks: list[Event] = []
        opening = None  # the position of the last so far that is scheduled for time 0
        for number, event in enumerate(self._model.events, 1):
            symbol, values = self.symbols.new(f"event_{number}"), self._effects(event)
            if isinstance(schedule := event.trigger, description.Schedule):
                events.append(self._scheduled(symbol, schedule, values))
                if any(self._at_start([events[-1].trigger])):
                    opening = len(events) - 1
                continue
            trigger = self._value(event.trigger)
            if opening is not None:  # a 'when' is first tested after that one has run
                trigger = fn.And(self._has_run(events, opening), trigger)
            own = Event(symbol, trigger, values)
            if may_fire_again(own, events, self._reach):
                waits = self._flag(f"{symbol}_waits")
                marks.append(Event(self.symbols.new(f"{symbol}_fires"), trigger, {waits: S.One}))
                own = Event(symbol, fn.Greater(waits, 0), {**values, waits: S.Zero})
            events.append(own)
        return [*marks, *events]

    def _flag(self, name: str) -> Symbol:
        self.starts[flag := self.symbols.new(name)] = S.Zero
        return flag

    def _has_run(self, events: list[Event], position: int) -> Expr:
        """Whether an event has run, or is not due at time 0 with the values that are then set."""
        event = events[position]
        if event.symbol not in self._gates:
            self._gates[event.symbol] = gate = self.symbols.new(f"{event.symbol}_has_run")
            self.starts[gate] = fn.Not(event.trigger)
            events[position] = replace(event, values={**event.values, gate: S.One})
        return fn.Greater(self._gates[event.symbol], 0)

    def _reach(self, exprs: Iterable[Expr]) -> set[Symbol]:
        return reach(exprs, self.rules)

    def _at_start(self, exprs: Iterable[Expr]) -> list[float]:
        formulas = self.starts | self.rules | {TIME: S.Zero}

        def value(x: Symbol) -> float:
            formulas[x] = fn.number(float(fn.evaluate(formulas[x], value)))
            return float(formulas[x])

        return [float(fn.evaluate(expr, value)) for expr in exprs]

    def _scheduled(
        self, symbol: Symbol, schedule: description.Schedule, values: dict[Symbol, Expr]
    ) -> Event:
        first = self._value(schedule.first)
        if schedule.period is None:
            return Event(symbol, fn.AtLeast(TIME, first), values)
        period = self._value(schedule.period)
        done = self.symbols.new(f"{symbol}_repeats")
        self.starts[done] = fn.Max(-fn.Floor(first / period), 0)  # those before time 0
        trigger = fn.AtLeast(TIME, first + done * period)
        if schedule.last is not None:
            repeats = (self._value(schedule.last) - first) / period
            trigger = fn.And(trigger, fn.AtMost(done, repeats * (1 + ROUNDING)))
        return Event(symbol, trigger, values | {done: done + 1})

    def _effects(self, event: description.Event) -> dict[Symbol, Expr]:
        effect = events.event_program(self._system, event)
        targets = [self._state[row] for row in effect.rows]
        targets += [self._given[name] for name in effect.parameters]
        axes = [self._system.axes] * len(effect.rows)
        axes += [self._model.parameters[name].axes for name in effect.parameters]
        values: dict[Symbol, Expr] = {}
        for own, results in zip(targets, self._results(effect.program, axes), strict=True):
            for x, value in ((own[index], value) for index, value in results.items()):
                if value != KEPT and x in self._setters:
                    values |= dict(zip(self._setters[x], (S.One, value), strict=True))
                elif value not in (KEPT, x):
                    values[x] = value
        return values

    def _define_trace(self) -> None:
        trace = self._given[self._system.trace.name][()]
        if not any(x.has(trace) for x in (*self.rules.values(), *(r.law for r in self.reactions))):
            return
        sizes = [max(self._at_start([*row.values()])) for row in self._state]
        fading = [sizes[state] for state in self._system.fading if sizes[state] > 0]
        self.starts[trace] = fn.number(_TRACE * min(fading or [max(1, *sizes)]))
        # An import removes the fading that has this name, but 'first' needs it to hand over.
        if not any(row.priority for row in self._model.transitions):
            self.symbols.names[trace] = TRACE_NAME


def _is_total(args: tuple[Expr, ...]) -> bool:
    return len(args) == 1 and args[0].is_Add and all(x.is_Symbol for x in args[0].args)
