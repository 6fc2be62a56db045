"""The tables that a model reads, on the axes of its groups and nodes."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from epidsl.diagnostics import Code, error
from epidsl.ir.functions import evaluate
from epidsl.ir.symbols import PATCH, unprimed
from epidsl.model.description import Description, Parameter
from epidsl.readers.joins import Values, read_values
from epidsl.readers.layout import Axis
from epidsl.readers.request import TableRequest
from epidsl.readers.series import Series, read_series
from epidsl.readers.summary import Summary
from epidsl.runtime.arrays import Array
from epidsl.structure.store import Store

if TYPE_CHECKING:
    from epidsl.structure.nodes import Nodes


@dataclass(frozen=True)
class Data(ABC):
    """The sources of parameter values: a model's tables, time series and nodes."""

    model: Description
    overrides: Mapping[str, Array] = field(default_factory=dict)
    store: Store = field(default_factory=Store)  # shared by all the variants of a model
    given_series: Mapping[str, Series] = field(default_factory=dict)

    @property
    @abstractmethod
    def nodes(self) -> Nodes: ...

    def labels(self, axis: str) -> Sequence[str]:
        axis = unprimed(axis)
        return self.nodes.labels if axis == PATCH else self.model.people.groups[axis]

    @property
    def tables(self) -> Mapping[str, Array]:
        """The parameters that are read from a file, or listed by patch."""
        return _Tables(self, is_series=False)

    @property
    def series(self) -> Mapping[str, Series]:
        return _Tables(self, is_series=True)

    def summary(self, name: str) -> Summary | None:
        """How the table of a parameter was read."""
        return _table(self.model.parameters[name], self).summary

    def axes(self, names: Sequence[str]) -> list[Axis]:
        return [Axis(unprimed(axis), self.labels(axis)) for axis in names]

    def shape(self, axes: tuple[str, ...]) -> tuple[int, ...]:
        return tuple(len(self.labels(axis)) for axis in axes)


class _Tables(Mapping[str, Any]):
    """Each table is read when it is first needed, and again only if the patches change."""

    def __init__(self, inputs: Data, is_series: bool) -> None:
        self._inputs = inputs
        self._parameters = {
            name: parameter
            for name, parameter in inputs.model.parameters.items()
            if parameter.is_table and parameter.is_series == is_series
        }

    def __iter__(self) -> Iterator[str]:
        return iter(self._parameters)

    def __len__(self) -> int:
        return len(self._parameters)

    def __contains__(self, name: object) -> bool:
        return name in self._parameters

    def __getitem__(self, name: str) -> Any:
        found = _table(self._parameters[name], self._inputs)
        return found if isinstance(found, Series) else found.values


def _table(parameter: Parameter, inputs: Data) -> Values | Series:
    if parameter.name in inputs.given_series:
        return inputs.given_series[parameter.name]
    key = inputs.nodes.labels if PATCH in parameter.axes else None
    return inputs.store.get(("table", parameter.name), key, lambda: _read(parameter, inputs))


def _read(parameter: Parameter, inputs: Data) -> Values | Series:
    axes = inputs.axes(parameter.axes)
    if not isinstance(parameter.value, TableRequest):
        shape = inputs.shape(parameter.axes)
        if len(parameter.expressions) != math.prod(shape):
            message = f"this list needs an entry for each of {len(inputs.labels(PATCH)):,} patches"
            raise error(Code.BAD_SHAPE, message, parameter.place)
        if list(inputs.labels(PATCH)) != list(map(str, range(len(inputs.labels(PATCH))))):
            message = "these patches have labels, so their values cannot be given as a list"
            raise error(Code.BAD_SHAPE, message, parameter.place, "read() a table with the labels")
        return Values(np.reshape([evaluate(entry) for entry in parameter.expressions], shape))
    if parameter.is_series:
        return read_series(parameter.value, parameter.name, axes, inputs.model.start)
    return read_values(parameter.value, parameter.name, axes)
