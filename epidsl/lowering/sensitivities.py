"""Sensitivity equations: a simulator's programs, each with its derivatives by some parameters.

Beside x' = f(x, p), each direction has s' = f_x s + f_p. The initial state, the steps, the events
and the outputs are differentiated in the same way.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import sympy
from sympy import Expr, S

from epidsl.ir import program as ir
from epidsl.ir.functions import Builtin, Condition, Floor, If, Log, Mod
from epidsl.ir.symbols import Reference, axes_of
from epidsl.lowering.events import EventProgram
from epidsl.lowering.programs import Programs
from epidsl.lowering.system import System
from epidsl.model.actions import followers
from epidsl.model.description import Description, Parameter, Schedule
from epidsl.model.references import TIME, Entry, meanings, references, uses_parameters, uses_state


class NotDifferentiable(Exception):
    """A program has a statement with no rule here."""


def has_moving_jumps(model: Description, parameters: Sequence[str]) -> bool:
    """Whether the parameters can shift the moment of an event, or of a jump in a rate.

    The sensitivities then jump too, which their equations do not show.
    """
    moved = followers({*parameters, *model.set_by_events}, model.parameters)

    def is_moved(expr: Expr) -> bool:
        return uses_state(expr) or uses_parameters([expr], moved)

    def is_passing(expr: Expr) -> bool:
        varying = (model.parameters[x.parameter].varies for x in meanings(expr, Entry))
        return expr.has(TIME) or uses_state(expr) or any(varying)

    for trigger in (event.trigger for event in model.events):
        if not isinstance(trigger, Schedule):
            return True
        if any(is_moved(x) for x in (trigger.first, trigger.period, trigger.last) if x is not None):
            return True
    jumps = (jump for expr in _rates(model) for jump in expr.atoms(Condition, Floor, Mod))
    return any(is_moved(jump) and is_passing(jump) for jump in jumps)


def _rates(model: Description) -> Iterator[Expr]:
    formulas = [x for parameter in model.parameters.values() for x in parameter.expressions]
    for expr in (*formulas, *model.dynamics()):
        yield expr
        yield from (part for symbol in references(expr) for part in symbol.meaning.parts)


def tangent_name(name: str, direction: int) -> str:
    return f"d{direction} {name}"  # no model's name has a space


def with_sensitivities(
    programs: Programs, parameters: Sequence[Sequence[str]], by_run: bool = False
) -> Programs:
    """The same, with each column followed by its derivatives along some directions.

    `parameters` has those that may change in each direction. With `by_run`, each run has other
    changes, and the equations of all runs are solved together.
    """
    system, dynamics, observed = programs.system, programs.dynamics, programs.observations
    tangents, size, declared = (
        Tangents(system, parameters),
        len(dynamics.change.rows),
        programs.parameters,
    )
    constants, directions = tangents.extend(programs.constants), range(len(parameters))
    start = programs.initial.results

    def names(own: Sequence[str]) -> tuple[str, ...]:
        return (*own, *(tangent_name(name, k) for k in directions for name in own))

    def extended(event: EventProgram) -> EventProgram:
        program, count = tangents.extend(event.program), len(event.rows)
        width = count + len(event.parameters)
        results = sorted(enumerate(program.results), key=lambda item: item[0] % width >= count)
        rows = tuple(k * size + row for k in range(1 + len(parameters)) for row in event.rows)
        program = replace(program, results=tuple(result for _, result in results))
        return EventProgram(event.event, program, rows, names(event.parameters))

    change = tangents.extend(dynamics.change)
    return replace(
        programs,
        dynamics=replace(dynamics, change=change, checks=None),
        initial=tangents.extend(
            replace(programs.initial, results=(*start, *[S.Zero] * (size - len(start))))
        ),
        events=tuple(map(extended, programs.events)),
        observations=replace(
            observed, columns=names(observed.columns), record=tangents.extend(observed.record)
        ),
        constants=constants,
        directions=len(parameters),
        solves_jointly=by_run,
        tangents={
            (key := tangent_name(name, k)): Parameter(
                key, declared[name].place, declared[name].axes, S.Zero
            )
            for k in directions
            for name in declared
            if name in tangents.given[k]
        },
    )


class Tangents:
    """One direction for each set of `parameters`. The constants must be extended first."""

    def __init__(self, system: System, parameters: Sequence[Sequence[str]]) -> None:
        self._system, model = system, system.model
        # For each direction, the parameters that have a derivative.
        self.given = [followers({*x, *model.set_by_events}, model.parameters) for x in parameters]
        self._constants = [{x: model.parameters[x].axes for x in own} for own in self.given]

    def extend(self, program: ir.Program) -> ir.Program:
        """Its rows and its results are the program's own, and then those of each direction."""
        statements = [s for s in program.statements if not isinstance(s, ir.Require)]
        extended, results, rows = list(statements), list(program.results), list(program.rows)
        for number, constants in enumerate(self._constants):
            live = constants | {row.name: row.meaning.stored for row in program.rows}
            direction = _Direction(self._system, number, live)
            extended += [found for s in statements if (found := direction.statement(s))]
            results += map(direction.change, program.results)
            rows += map(direction.change, program.rows)
            if not program.results:
                constants |= live
        return ir.Program(tuple(extended), tuple(results), tuple(rows))


class _Direction:
    """`live` has the variables that change in this direction, with the axes of their changes."""

    def __init__(self, system: System, number: int, live: dict[str, tuple[str, ...]]) -> None:
        self._system, self._number, self._live = system, number, live

    def change(self, expr: Expr) -> Expr:
        if not any(slot.name in self._live for slot in ir.slots(expr)):
            return S.Zero
        if isinstance(expr, Reference):
            slot, stored = expr.meaning, self._live[expr.name]
            index = tuple(slot.index[slot.stored.index(axis)] for axis in stored)
            name = tangent_name(slot.name, self._number)
            return Reference(name, replace(slot, name=name, stored=stored, index=index))
        changes = [self.change(argument) for argument in expr.args]
        if isinstance(expr, If):
            return If(expr.args[0], *changes[1:])
        if isinstance(expr, ir.UnlessSet):  # a derivative is NaN where its parameter is
            return ir.UnlessSet(*changes)
        return sympy.Add(*(_slope(expr, i) * dx for i, dx in enumerate(changes) if dx != 0))

    def statement(self, statement: ir.Statement) -> ir.Statement | None:
        changes = tuple(map(self.change, statement.args))
        if all(change == 0 for change in changes):
            return None
        kind, target = type(statement), statement.target
        if isinstance(statement, ir.LinkSum) and not statement.is_union:
            if axes_of(changes[0]) == axes_of(statement.args[0]):
                self._live[target.name] = target.stored
                return replace(
                    statement, targets=(self.change(statement.targets[0]),), args=changes
                )
        if kind not in (ir.Assign, ir.Sum, ir.Literal):
            raise NotDifferentiable(kind.__name__)
        # The change in x[age] + p has no age, which a sum over age must make up for.
        axes = set(target.stored) if kind is ir.Literal else axes_of(changes[0])
        if kind is ir.Sum:
            lost = axes_of(statement.args[0]) - axes - set(target.stored)
            changes = (changes[0] * math.prod(map(self._system.size, lost)),)
            kind = ir.Sum if axes - set(target.stored) else ir.Assign
        self._live[target.name] = tuple(axis for axis in target.stored if axis in axes)
        return kind((self.change(statement.targets[0]),), changes)


def _slope(expr: Expr, position: int) -> Expr:
    """The derivative of an operation by one of its arguments."""
    if isinstance(expr, Builtin):
        return expr.slope(position)
    if expr.is_Pow and position == 0:  # SymPy's own form, a x^a / x, has no value at 0
        return expr.exp * expr.base ** (expr.exp - 1)
    x, args = sympy.Dummy(), list(expr.args)
    argument, args[position] = args[position], x
    slope = expr.func(*args).diff(x).xreplace({x: argument})
    return slope.replace(sympy.log, Log)
