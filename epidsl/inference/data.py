"""The data of a fit: the times of its rows, and a series of values for each observed column."""

import datetime
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from epidsl.diagnostics import Code, Diagnostic, ModelError, Source, error, listing, suggest
from epidsl.model.description import Description, Distribution, Fit
from epidsl.model.references import Count, Tally, meanings
from epidsl.readers import cells, dates
from epidsl.readers.request import TableRequest
from epidsl.readers.tables import Table, parse_table, read_table
from epidsl.runtime.arrays import Array

_MISSING = ("", "na", "n/a", "nan", "#n/a")
_UNEVEN = 1.5  # times the usual interval, which the months of a year stay under


@dataclass(frozen=True)
class Series:
    name: str
    distribution: Distribution
    column: int
    rows: Any  # of the data, that have a value
    values: Array

    @property
    def is_incidence(self) -> bool:
        return any(meanings(argument, Tally) for argument in self.distribution.arguments)


@dataclass(frozen=True)
class Data:
    table: Table  # in order of time
    times: Array
    series: tuple[Series, ...]
    notes: tuple[Diagnostic, ...]

    @property
    def size(self) -> int:
        return sum(len(series.values) for series in self.series)

    @property
    def spacing(self) -> float:
        """The usual time between rows."""
        return _spacing(self.times)


def read_data(model: Description, fit: Fit, given: Any, in_steps: bool) -> Data:
    """`given` is a path or a DataFrame, which takes the place of the model's own file."""
    table = _table(model, fit, given)
    columns = {name: _column(table, name) for name in fit.observations}
    column = _time_column(table, set(columns.values()), model.start)
    table, times = _in_order(table, column, model, in_steps)
    series = tuple(_series(table, name, columns[name], x) for name, x in fit.observations.items())
    notes = [
        note for own in series for note in (*_gaps(table, times, own), *_fractions(table, own))
    ]
    return Data(table, times, series, tuple(notes))


def _table(model: Description, fit: Fit, given: Any) -> Table:
    request = fit.data or TableRequest(Path(), fit.estimates[0].place)
    if isinstance(given, str | os.PathLike):
        return read_table(replace(request, path=Path(given)), list(fit.observations))
    if given is None and fit.data:
        return read_table(request, list(fit.observations))
    if given is None:
        hint = 'add data = read("cases.csv") to the fit, or give --data'
        raise error(Code.INCOMPLETE, "there are no data to fit", request.place, hint)
    if not hasattr(given, "to_csv"):
        raise error(Code.BAD_OPTION, "the data must be a path or a DataFrame", hint="give either")
    # An index holds the times if it has a name or holds dates, or if no column could.
    others = {*map(str, getattr(given, "columns", ()))} - {*fit.observations}
    has_times = bool(given.index.name) or given.index.dtype.kind == "M" or not others
    text = given.to_csv(
        index=has_times, index_label=given.index.name or "time", lineterminator="\n"
    )
    options = {key: x for key, x in request.options.items() if key == "dates" or x in others}
    options |= {"header": True, "separator": ",", "decimal": "."}
    only = tuple(condition for condition in request.only if condition[0] in others)
    request = replace(request, options=options, only=only)
    return parse_table(Source("DataFrame", text), request).with_only()


def _column(table: Table, name: str) -> int:
    if (column := table.find(name)) is not None:
        return column
    known = f"its columns are {listing(table.header)}" if table.header else "add a header"
    hint = suggest(name, table.header or (), known)
    raise table.fault(f"{table.source.name} has no column '{name}'", None, hint=hint)


def _time_column(table: Table, observed: set[int], start: datetime.datetime | None) -> int:
    if (chosen := table.option("label")) is not None:
        return chosen
    free = [i for i in range(table.width) if i not in observed | table.filtered]
    if not free:
        raise table.fault("there is no column of times", None, hint="put them in the first column")
    first, *others = free[1:] if table.has_row_numbers and len(free) > 1 else free
    if dates.is_dated(table, first, start):
        return first
    if table.is_numeric(first) and dates.is_named_for_time(table, first):
        return first
    column = dates.time_column(table, [first, *others], start)
    # 'T' is as likely a temperature, and dates are of no use without a start.
    is_weak = table.title(column) == "'T'" or (not start and dates.is_dated(table, column, start))
    return first if is_weak and _is_monotone(table, first) else column


def _is_monotone(table: Table, column: int) -> bool:
    """Whether a column holds numbers that go up, or down, from each row to the next."""
    try:
        steps = np.diff(cells.numbers(table, [column])[:, 0])
    except ModelError:
        return False
    return bool((steps > 0).all() or (steps < 0).all())


def _in_order(table: Table, column: int, model: Description, in_steps: bool) -> tuple[Table, Array]:
    times = dates.times(table, column, model.start)
    order = np.argsort(times, kind="stable")
    table, times = _rows(table, order), times[order]

    def refuse(is_bad: Any, problem: str, hint: str) -> None:
        if is_bad.any():
            row = int(is_bad.argmax())
            raise table.fault(f"'{table.grid[row, column]}' {problem}", row, column, hint)

    refuse(times < 0, "is before the model starts", "start the model earlier, or remove the row")
    hint = 'keep one row for each time, as with only = { Country: "Singapore" }'
    refuse(np.diff(times, prepend=-1) == 0, "appears twice", hint)
    refuse(in_steps & (times % 1 != 0), "is not a whole step", "the model's time is discrete")
    refuse(times[-1:] == 0, "is the only time in the data", "a fit needs rows after the start")
    return table, times


def _rows(table: Table, rows: Any) -> Table:
    return replace(table, grid=table.grid[rows], lines=table.lines[rows])


def _series(table: Table, name: str, column: int, distribution: Distribution) -> Series:
    rows = np.flatnonzero([cell.casefold() not in _MISSING for cell in table.cells(column)])
    if not len(rows):
        raise table.fault(f"the column '{name}' has no values", None, column, "add its values")
    values = cells.numbers(_rows(table, rows), [column])[:, 0]
    # Normal noise may take a measurement below 0, but whole numbers of people are counts.
    of_people = any(meanings(distribution.arguments[0], kind) for kind in (Count, Tally))
    is_count = distribution.family != "normal" or (of_people and not (values % 1).any())
    if is_count and (values < 0).any():
        row = int(rows[(values < 0).argmax()])
        hint = "correct it, or leave the cell empty to skip it"
        raise table.fault(f"the count {table.grid[row, column]} is negative", row, column, hint)
    return Series(name, distribution, column, rows, values)


def _spacing(times: Array) -> float:
    """The lower median, so that it is an interval that occurs."""
    gaps = np.diff(times) if len(times) > 1 else times
    return float(np.quantile(gaps, 0.5, method="lower"))


def _as_note(fault: ModelError) -> list[Diagnostic]:
    return [replace(found, code=Code.DATA_NOTE) for found in fault.diagnostics]


def _gaps(table: Table, times: Array, series: Series) -> list[Diagnostic]:
    """A row that is absent, rather than empty, gives its interval to the next."""
    spans, usual = np.diff(times, prepend=0), _spacing(times)
    long = [int(row) for row in series.rows if spans[row] > _UNEVEN * usual]
    if not (series.is_incidence and long):
        return []
    message = f"this row covers {spans[long[0]]:g} units of time, but most rows cover {usual:g}"
    hint = "if it covers less, add an empty row at the time when its interval begins"
    return _as_note(table.fault(message, long[0], series.column, hint))


def _fractions(table: Table, series: Series) -> list[Diagnostic]:
    broken = series.rows[series.values % 1 != 0]
    if series.distribution.family == "normal" or not len(broken):
        return []
    message = f"{series.distribution.family}() is for whole counts, and this is not one"
    hint = "if these are averages or rates, the intervals will not be valid"
    return _as_note(table.fault(message, int(broken[0]), series.column, hint))
