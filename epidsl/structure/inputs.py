"""A description together with all that it reads, and with the values that its user has set."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epidsl.diagnostics import Code, Diagnostic, Report, error, listing, suggest
from epidsl.model.description import Description, Parameter, TableRequest
from epidsl.model.references import unprimed
from epidsl.structure.joins import Axis, Series, read_series, read_values

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Inputs:
    model: Description
    tables: Mapping[str, Array]
    series: Mapping[str, Series]
    warnings: tuple[Diagnostic, ...]
    overrides: Mapping[str, Array] = field(default_factory=dict)

    def labels(self, axis: str) -> tuple[str, ...]:
        return self.model.people.groups[unprimed(axis)]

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
        if name == "population":
            hint = "this model has no 'population' line"
        raise error(Code.UNKNOWN_NAME, f"unknown parameter '{name}'", hint=hint)

    def _array(self, parameter: Parameter, value: Any) -> Array:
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


def gather(model: Description) -> Inputs:
    """Read every table that a model names."""
    report = Report()
    tables: dict[str, Array] = {}
    series: dict[str, Series] = {}
    for name, parameter in model.parameters.items():
        if not isinstance(parameter.value, TableRequest):
            continue
        axes = [Axis(unprimed(a), model.people.groups[unprimed(a)]) for a in parameter.axes]
        with report.collecting():
            if not parameter.is_series:
                tables[name] = read_values(parameter.value, name, axes)
                continue
            series[name] = read_series(parameter.value, name, axes, model.start)
            if (first := series[name].times[0]) > 0:
                message = f"the table of '{name}' starts at time {first:g}"
                hint = "until then, its first value is used"
                report.add(Code.DATA_NOTE, message, parameter.value.place, hint)
    report.raise_errors()
    return Inputs(model, tables, series, (*model.warnings, *report.diagnostics))
