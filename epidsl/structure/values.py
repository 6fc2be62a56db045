"""The values of parameters at the start, and of expressions on them."""

from typing import Any

import numpy as np
from sympy import Expr

from epidsl.ir.functions import evaluate
from epidsl.ir.symbols import Reference, primed
from epidsl.model.description import Parameter
from epidsl.model.references import Entry, Member, NodeValue
from epidsl.runtime.arrays import Array
from epidsl.structure.tables import Data


class StartValues:
    def __init__(self, inputs: Data) -> None:
        self._inputs = inputs
        self._axes = (*inputs.model.people.axes, *map(primed, inputs.model.people.axes))
        self._known: dict[str, Array] = {}

    def parameter(self, name: str) -> Array:
        """With the parameter's own axes, in declared order."""
        if name not in self._known:
            parameter = self._inputs.model.parameters[name]
            self._known[name] = np.broadcast_to(
                self._compute(parameter), self._inputs.shape(parameter.axes)
            )
        return self._known[name]

    def number(self, expr: Expr) -> float:
        return float(self.array(expr, ()))

    def array(self, expr: Expr, axes: tuple[str, ...]) -> Array:
        value = np.broadcast_to(evaluate(expr, self._leaf), self._spread_shape(axes))
        order = [self._axes.index(axis) for axis in axes]
        return np.moveaxis(value, order, range(len(axes))).reshape(self._inputs.shape(axes))

    def _compute(self, parameter: Parameter) -> Any:
        inputs, name = self._inputs, parameter.name
        if name in inputs.overrides or name in inputs.tables:
            return inputs.overrides[name] if name in inputs.overrides else inputs.tables[name]
        if name in inputs.series:
            times, values = inputs.series[name].times, inputs.series[name].values
            if getattr(parameter.value, "options", {}).get("between") == "linear":
                return np.apply_along_axis(lambda row: np.interp(0, times, row), -1, values)
            return values[..., max(int(np.searchsorted(times, 0, "right")) - 1, 0)]
        if isinstance(parameter.value, tuple):
            return np.reshape(
                [self.number(x) for x in parameter.value], inputs.shape(parameter.axes)
            )
        return self.array(parameter.value, parameter.axes)

    def _spread_shape(self, axes: tuple[str, ...]) -> list[int]:
        return [len(self._inputs.labels(axis)) if axis in axes else 1 for axis in self._axes]

    def _leaf(self, symbol: Reference) -> Any:
        """An array with a dimension for every axis of the model, so that any two broadcast."""
        meaning, labels = symbol.meaning, self._inputs.labels
        if isinstance(meaning, Member):
            value = np.eye(1, len(labels(meaning.axis)), labels(meaning.axis).index(meaning.label))[
                0
            ]
        elif isinstance(meaning, NodeValue):
            value = self._inputs.nodes.node_values(meaning.network, meaning.attribute)
        elif isinstance(meaning, Entry):
            fixed, own = dict(meaning.fixed), self._inputs.model.parameters[meaning.parameter].axes
            index = tuple(labels(a).index(fixed[a]) if a in fixed else slice(None) for a in own)
            value = self.parameter(meaning.parameter)[index]
        else:
            return np.float64(0)  # the time
        order = np.argsort([self._axes.index(axis) for axis in meaning.axes])
        return np.transpose(value, order).reshape(self._spread_shape(meaning.axes))
