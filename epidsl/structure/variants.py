"""A model's inputs from its text, and variants for which that text must be checked again."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from epidsl.diagnostics import Code, Diagnostic, Source, error
from epidsl.model.check import describe
from epidsl.model.description import Parameter
from epidsl.model.fitting import with_replacements
from epidsl.readers.joins import read_labels
from epidsl.readers.request import TableRequest
from epidsl.readers.series import Series, read_series
from epidsl.structure.inputs import Inputs, gather, table_warnings
from epidsl.structure.store import Store
from epidsl.syntax import parser, tree

_OF_ANY_SERIES = ("dates", "weeks")


def load_inputs(source: Source, folder: Path, data: Any = None) -> Inputs:
    """`data` take the place of the files that the fit reads, wherever the model reads them."""
    return gather(Inputs(describe(parser.parse(source), folder, read_labels, _tables(data))))


def with_data(inputs: Inputs, data: Any) -> Inputs:
    """What was read from other files, and what the user has set, stay as they are."""
    model, tables = inputs.model, _tables(data)
    file = parser.parse(model.source)
    folder = with_replacements(file, model.folder, tables)
    uses = sum(folder.replacement(text.text) is not None for text in file.anywhere(tree.Text))

    def labels(request: TableRequest, axis: str) -> tuple[str, ...]:
        return read_labels(request, axis) if request.original else model.people.groups[axis]

    new = replace(inputs, model=describe(file, model.folder, labels, tables, inputs.given_series))
    is_read_elsewhere = uses > len(file.all(tree.FitSetting))
    return gather(replace(new, store=Store())) if is_read_elsewhere else new


def _tables(data: Any) -> tuple[Any, ...]:
    def table(given: Any) -> Any:
        if isinstance(given, str | os.PathLike):
            return Path(given)
        if not hasattr(given, "to_csv"):
            raise error(
                Code.BAD_OPTION, "the data must be a path or a DataFrame", hint="give either"
            )
        return given.copy()

    return (
        ()
        if data is None
        else tuple(map(table, data if isinstance(data, list | tuple) else [data]))
    )


def with_parameters(inputs: Inputs, values: Mapping[str, Any]) -> Inputs:
    """A value may also be a time series."""
    series = {}
    for name, value in values.items():
        if hasattr(value, "items") or isinstance(value, Series):
            parameter = inputs.settable(name)
            if found := _as_series(inputs, parameter, value):
                series[name] = found
    inputs = inputs.with_values({name: x for name, x in values.items() if name not in series})
    if not series:
        return inputs
    series = {inputs.settable(name).name: x for name, x in series.items()}
    overrides = {name: x for name, x in inputs.overrides.items() if name not in series}
    inputs = replace(inputs, overrides=overrides, given_series={**inputs.given_series, **series})
    model, groups = inputs.model, inputs.model.people.groups
    if all(model.parameters[name].is_series for name in series):
        return inputs
    # Some things cannot change in time, and the checker knows which.
    file, data = parser.parse(model.source), model.given_data
    varying = describe(file, model.folder, lambda _, axis: groups[axis], data, inputs.given_series)
    return replace(inputs, model=varying)


def _as_series(inputs: Inputs, parameter: Parameter, value: Any) -> Series | None:
    """None if the value is indexed by the parameter's own labels, and not by time."""
    if isinstance(value, Series):
        return value
    if parameter.axes and not _has_times(value, parameter, inputs):
        return None
    import pandas as pd

    declared = parameter.value if parameter.is_series else None
    request = (
        declared if isinstance(declared, TableRequest) else TableRequest(Path(), parameter.place)
    )
    if not isinstance(value, pd.DataFrame):  # which stands for the file; a Series is the values
        options = {key: x for key, x in request.options.items() if key in _OF_ANY_SERIES}
        request, value = replace(request, options=options, only=()), pd.Series(value)
        if value.index.nlevels == 1:
            value = value.rename_axis(value.index.name or "time")
        value = value.rename(parameter.name)
    if value.empty:
        message = f"'{parameter.name}' cannot be set to an empty table"
        raise error(Code.BAD_OPTION, message, hint="give a value for each time")
    request = replace(request, frame=value, original=None)
    return read_series(request, parameter.name, inputs.axes(parameter.axes), inputs.model.start)


def _has_times(value: Any, parameter: Parameter, inputs: Inputs) -> bool:
    """Whether a pandas object has an index or a column more than the parameter's labels need."""
    if not hasattr(value, "to_csv"):
        return False
    is_wide = value.ndim == 2 and {*map(str, value)} == {*inputs.labels(parameter.axes[-1])}
    is_long = value.ndim == 2 and not is_wide and parameter.is_series
    return is_long or value.index.nlevels + is_wide > len(parameter.axes)


def series_warnings(inputs: Inputs, before: Inputs) -> Iterator[Diagnostic]:
    """Of the time series that were given since."""
    for name, series in inputs.given_series.items():
        if series is before.given_series.get(name) or series.summary is None:
            continue
        yield from table_warnings(inputs, name)
        parameter = inputs.model.parameters[name]
        options = getattr(parameter.value, "options", {})
        is_raw = options.get("cumulative") and not series.summary.notes
        if is_raw and len(series.times) > 2 and (np.diff(series.values) > 0).all():
            message = f"the values given for '{name}' are taken as they are, not as running totals"
            yield Diagnostic(
                Code.DATA_NOTE, message, parameter.place, "for totals, give a DataFrame"
            )
