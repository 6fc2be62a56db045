"""Parameters: their indices, their values, and the order in which they follow from one another."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import sympy
from sympy import Expr

from epidsl.diagnostics import Code, error
from epidsl.ir.symbols import PATCH, axes_of, is_primed, primed, unprimed
from epidsl.model import reading
from epidsl.model.description import Parameter
from epidsl.model.expressions import Expressions
from epidsl.model.names import unknown
from epidsl.model.references import TIME, Entry, meanings
from epidsl.model.scope import Scope
from epidsl.readers.request import TableRequest
from epidsl.syntax import tree


class Parameters:
    """Lowers each parameter on first use, so that they may be declared in any order."""

    def __init__(
        self, file: tree.File, expressions: Expressions, over_time: Collection[str]
    ) -> None:
        self.lowered: dict[str, Parameter] = {}
        self._declared = {
            definition.name.text: definition for definition in file.all(tree.Parameter)
        }
        self._populations, self._over_time = file.all(tree.Population), over_time
        self._population: Parameter | None = None
        self._expressions = expressions
        self._groups = expressions.people.groups
        self._own_axes = expressions.people.axes
        expressions.parameter = self.get
        expressions.population = self.population
        expressions.inline_table = self._inline

    def get(self, name: str) -> Parameter:
        if name not in self.lowered:
            definition = self._declared[name]
            with self._expressions.opening(definition.name):
                self.define(name, definition)
        return self.lowered[name]

    def population(self) -> Parameter | None:
        for statement in self._populations[:1] if self._population is None else ():
            with self._expressions.opening(statement.name):
                name = self._expressions.names.fresh("population")
                self._population = self.define(name, statement)
        return self._population

    def define(self, name: str, definition: tree.Definition) -> Parameter:
        parameter = Parameter(name, definition.place, (), sympy.Dummy(real=True))
        with self._expressions.report.collecting():
            parameter = self._lower(name, definition)
        if name in self._over_time and not parameter.is_series:
            table = TableRequest(Path(), definition.place)
            parameter = replace(parameter, value=table, is_series=True, varies=True)
        self.lowered[name] = parameter
        return parameter

    def _inline(self, node: tree.Node, index: tuple[tree.Name, ...]) -> Parameter:
        name = self._expressions.names.fresh(f"table_{node.place.line}")
        definition = tree.Definition(node.place, tree.Name(node.place, name), node, index)
        self.lowered[name] = replace(self.define(name, definition), is_hidden=True)
        return self.lowered[name]

    def _lower(self, name: str, definition: tree.Definition) -> Parameter:
        node = definition.value
        axes = self._axes(definition.axes)
        is_series = any(axis.text == "time" for axis in definition.axes)
        parameter = Parameter(name, definition.place, axes, sympy.S.Zero, definition.description)
        if reading.is_read(node):
            if not definition.axes:
                hint = f"give it an index, as in {name}[time] = read(...)"
                message = "a parameter that is read from a table needs an index"
                raise error(Code.BAD_SHAPE, message, node.place, hint)
            extra = ("between", *reading.OVER_TIME) if is_series else reading.OF_VALUES
            request = reading.table_request(node, self._expressions.folder, extra)
            _check_regrouping(request, axes, isinstance(definition, tree.Population))
            return replace(parameter, value=request, is_series=is_series, varies=is_series)
        if isinstance(node, tree.List):
            if is_series or not axes:
                hint = f"index it by groups, as in {name}[age]; for values over time, use read()"
                message = "a list of values needs an index of groups"
                raise error(Code.BAD_SHAPE, message, node.place, hint)
            entries = tuple(self._entries(node, axes))
            if PATCH in axes and any(entry.free_symbols for entry in entries):
                hint = "multiply a list of numbers by the parameter instead"
                message = "a list indexed by patch can hold only plain numbers"
                raise error(Code.BAD_SHAPE, message, node.place, hint)
            return replace(parameter, value=entries, varies=any(map(self.varies, entries)))
        # With no index of its own, it takes on those of the parameters that it follows.
        every_axis = [*self._own_axes, *map(primed, self._groups)]
        scope = Scope(
            f"the parameter '{definition.name.text}'",
            frozenset(axes or every_axis),
            counts=False,
            index=definition.axes or None,
        )
        value = self._expressions.lower(node, scope)
        return replace(
            parameter,
            axes=axes or tuple(axis for axis in every_axis if axis in axes_of(value)),
            value=value,
            varies=self.varies(value),
            is_percentage=isinstance(node, tree.Number) and node.is_percentage,
        )

    def varies(self, expr: Expr) -> bool:
        entries = meanings(expr, Entry)
        return expr.has(TIME) or any(self.lowered[entry.parameter].varies for entry in entries)

    def _axes(self, index: tuple[tree.Name, ...]) -> tuple[str, ...]:
        axes: list[str] = []
        for name in index:
            if name.text == "time":
                continue
            if name.text == PATCH and PATCH not in self._own_axes:
                hint = "declare a network, whose nodes are the patches"
                raise error(Code.INCOMPLETE, "the model has no patches", name.place, hint)
            if name.text not in self._own_axes:
                raise unknown(name, [*self._own_axes, "time"], "index")
            if name.text == PATCH and PATCH in axes:
                message = "a parameter cannot be indexed by patch twice"
                raise error(Code.BAD_SHAPE, message, name.place, "use 'network'")
            if primed(name.text) in axes:
                hint = "give it at most twice: for a person's own group, and for the contact's"
                message = f"'{name.text}' is given as an index three times"
                raise error(Code.BAD_SHAPE, message, name.place, hint)
            axes.append(primed(name.text) if name.text in axes else name.text)
        return tuple(axes)

    def _entries(self, node: tree.Node, axes: tuple[str, ...]) -> list[Expr]:
        if not isinstance(node, tree.List):
            return [self._expressions.lower(node, Scope("a list", counts=False))]
        if not axes:
            raise error(Code.BAD_SHAPE, "expected a number here, not a list", node.place)
        # The patches are counted later, when the networks are there.
        size = len(node.items) if axes[0] == PATCH else self._expressions.people.size(axes[0])
        if len(node.items) != size:
            labels = f"{unprimed(axes[0])} has {size} labels"
            message = f"this list has {len(node.items)} entries, and {labels}"
            raise error(Code.BAD_SHAPE, message, node.place)
        if len(axes) > 1 and not all(isinstance(item, tree.List) for item in node.items):
            hint = "write a list of rows, as [[1, 2], [3, 4]]"
            raise error(Code.BAD_SHAPE, f"this has {len(axes)} indices", node.place, hint)
        rows = [self._entries(item, axes[1:]) for item in node.items]
        if len(set(map(len, rows))) != 1:
            raise error(Code.BAD_SHAPE, "the rows of this list differ in length", node.place)
        return [entry for row in rows for entry in row]


def _check_regrouping(request: TableRequest, axes: tuple[str, ...], is_population: bool) -> None:
    regroup = request.options.get("regroup")
    if regroup is True and any(map(is_primed, axes)):
        message = "the rows of a contact matrix are averaged, and that needs the population"
        raise error(Code.BAD_CALL, message, request.place, 'write regroup = "population.csv"')
    if is_population and isinstance(regroup, TableRequest):
        message = "the bands of a population are added, and not averaged"
        raise error(Code.BAD_CALL, message, regroup.place, "write regroup = true")
