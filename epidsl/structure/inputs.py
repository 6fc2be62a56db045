"""A description together with all that it reads, and with the values that its user has set."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from epidsl.diagnostics import Code, Diagnostic, Report, error, listing, suggest
from epidsl.model.description import Description, Parameter, TableRequest
from epidsl.model.functions import evaluate
from epidsl.model.references import PATCH, unprimed
from epidsl.structure.joins import Axis, Series, read_series, read_values
from epidsl.structure.store import Store

if TYPE_CHECKING:
    from epidsl.structure.networks import Network
    from epidsl.structure.places import Places

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Inputs:
    model: Description
    warnings: tuple[Diagnostic, ...]
    overrides: Mapping[str, Array] = field(default_factory=dict)
    given_networks: Mapping[str, Network] = field(default_factory=dict)
    seed: tuple[int, ...] = (0,)  # of the networks that are drawn at random
    store: Store = field(default_factory=Store)  # shared by all the variants of a model

    @cached_property
    def places(self) -> Places:
        from epidsl.structure.places import find_places

        return find_places(self)

    @property
    def has_generated_networks(self) -> bool:
        """Whether no network comes from a file, so that all can wait until they are needed."""
        return all(x.recipe.kind not in ("read", "gravity") for x in self.model.networks.values())

    def labels(self, axis: str) -> Sequence[str]:
        axis = unprimed(axis)
        return self.places.labels if axis == PATCH else self.model.people.groups[axis]

    @property
    def tables(self) -> Mapping[str, Array]:
        """The parameters that are read from a file, or listed by patch."""
        return _Tables(self, is_series=False)

    @property
    def series(self) -> Mapping[str, Series]:
        return _Tables(self, is_series=True)

    def shape(self, axes: tuple[str, ...]) -> tuple[int, ...]:
        return tuple(len(self.labels(axis)) for axis in axes)

    def with_values(self, values: Mapping[str, Any]) -> Inputs:
        report, checked = Report(), dict(self.overrides)
        for name, value in values.items():
            with report.collecting():
                parameter = self._settable(name)
                checked[parameter.name] = self._array(parameter, value)
        report.raise_errors()
        return replace(self, overrides=checked)

    def _settable(self, name: str) -> Parameter:
        known = {key: p for key, p in self.model.parameters.items() if not p.is_hidden}
        for spelling in (name, name.removesuffix("_")):  # lambda_ is how Python can say lambda
            if spelling in known:
                return known[spelling]
        hint = suggest(name, known, f"the model has {listing(known) or 'none'}")
        if name in ("population", "N"):
            has_one = self.model.population is not None
            hint = "set 'population' instead" if has_one else "this model has no 'population' line"
        raise error(Code.UNKNOWN_NAME, f"unknown parameter '{name}'", hint=hint)

    def _array(self, parameter: Parameter, value: Any) -> Array:
        if isinstance(value, numbers.Real) and math.isfinite(value):
            if not (parameter.name == self.model.population and parameter.axes):
                return np.array(float(value))  # which needs no network to be built yet
        name, shape = parameter.name, self.shape(parameter.axes)
        wanted = "a number"
        if shape:
            wanted = f"a number, or {' by '.join(map(str, shape))} of them"
        try:
            array = np.array(self._in_order(parameter, parameter.axes, value), dtype=np.float64)
        except (TypeError, ValueError, OverflowError):
            array = np.array(np.nan)
        if array.shape not in ((), shape) or not np.isfinite(array).all():
            hint = f"give {wanted}"
            raise error(Code.BAD_OPTION, f"'{name}' cannot be set to {value!r:.60}", hint=hint)
        if name == self.model.population and array.shape != shape:
            message = "one number could be the whole population, or that of each label"
            raise error(
                Code.BAD_OPTION, message, parameter.place, "give a list, or use a parameter here"
            )
        array.flags.writeable = False
        return array

    def _in_order(self, parameter: Parameter, axes: tuple[str, ...], value: Any) -> Any:
        """Mappings and pandas objects carry labels, so they join by label."""
        if hasattr(value, "to_pandas"):
            value = value.to_pandas()
        if not axes or not hasattr(value, "items"):
            return value
        items = value.iterrows() if hasattr(value, "iterrows") else value.items()
        pairs = [(str(label), entry) for label, entry in items]
        labels, entries = self.labels(axes[0]), dict(pairs)
        if sorted(label for label, _ in pairs) != sorted(labels):
            message = (
                f"the labels given for '{parameter.name}' are not those of {unprimed(axes[0])}"
            )
            raise error(Code.LABEL_MISMATCH, message, hint=f"give each of {listing(labels)} once")
        return [self._in_order(parameter, axes[1:], entries[label]) for label in labels]


class _Tables(Mapping[str, Any]):
    """Each table is read when it is first needed, and again only if the patches change."""

    def __init__(self, inputs: Inputs, is_series: bool) -> None:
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
        parameter, inputs = self._parameters[name], self._inputs
        key = inputs.places.labels if PATCH in parameter.axes else None
        return inputs.store.get(("table", name), key, lambda: _read(parameter, inputs))


def _read(parameter: Parameter, inputs: Inputs) -> Array | Series:
    axes = [Axis(unprimed(axis), inputs.labels(axis)) for axis in parameter.axes]
    if not isinstance(parameter.value, TableRequest):
        shape = inputs.shape(parameter.axes)
        if len(parameter.expressions) != math.prod(shape):
            message = f"this list needs an entry for each of {len(inputs.labels(PATCH)):,} patches"
            raise error(Code.BAD_SHAPE, message, parameter.place)
        if list(inputs.labels(PATCH)) != list(map(str, range(len(inputs.labels(PATCH))))):
            message = (
                "these patches have labels, and a list could only be joined to them by position"
            )
            raise error(Code.BAD_SHAPE, message, parameter.place, "read() a table with the labels")
        return np.reshape([evaluate(entry) for entry in parameter.expressions], shape)
    if parameter.is_series:
        return read_series(parameter.value, parameter.name, axes, inputs.model.start)
    return read_values(parameter.value, parameter.name, axes)


def gather(model: Description) -> Inputs:
    """Read every file that a model names. Generated networks wait until they are needed."""
    report, inputs = Report(), Inputs(model, ())
    are_generated = inputs.has_generated_networks
    notes: list[Diagnostic] = []
    if not are_generated:
        notes = [
            warning for network in inputs.places.networks.values() for warning in network.warnings
        ]
    for name, parameter in model.parameters.items():
        if not parameter.is_table or (are_generated and PATCH in parameter.axes):
            continue
        with report.collecting():
            table = (inputs.series if parameter.is_series else inputs.tables)[name]
            if isinstance(table, Series) and table.times[0] > 0:
                message = f"the table of '{name}' starts at time {table.times[0]:g}"
                report.add(
                    Code.DATA_NOTE, message, parameter.place, "until then, its first value is used"
                )
    report.raise_errors()
    return replace(inputs, warnings=(*model.warnings, *notes, *report.diagnostics))
