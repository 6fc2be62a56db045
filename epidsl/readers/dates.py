"""Parsing a table's column of times or dates. An ambiguous date is an error."""

import datetime
import functools
import re
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from epidsl.diagnostics import Code, ModelError
from epidsl.readers.cells import numbers
from epidsl.readers.grids import SAMPLE, looks_numeric
from epidsl.readers.request import days_between
from epidsl.readers.tables import Table

Interpretation = list[datetime.datetime | None]

TIME_HEADERS = ("time", "date", "day", "t")

_UNIT_OF_TIME = re.compile(r"hour|day|week|month|year|time|step|period", re.IGNORECASE)
_USUAL_EPOCH = "1899-12-30"  # from which spreadsheets count days
_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
_CLEAR = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y", "%Y %b %d")
_ORDERS = {
    "day_first": ("%d %m %Y", "%d %m %y"),
    "month_first": ("%m %d %Y", "%m %d %y"),
    "year_first": ("%y %m %d",),
}


def _date(cell: str, formats: Sequence[str]) -> datetime.datetime | None:
    try:
        return datetime.datetime.fromisoformat(cell).replace(tzinfo=None)
    except ValueError:
        words = " ".join(re.sub(r"[-/.,]|(?<=\d)(st|nd|rd|th)\b", " ", cell).split())
    for pattern in (day + clock for clock in _CLOCKS for day in formats):
        try:
            return datetime.datetime.strptime(words, pattern)
        except ValueError:
            continue
    return None


def _holds_dates(cells: list[str], start: datetime.datetime | None) -> bool:
    if start and all(re.fullmatch(r"(19|20)\d{6}", cell) and _date(cell, ()) for cell in cells):
        return True
    dotted = re.compile(r"\d{1,2}\.\d{1,2}\.\d{2,4}|\d{4}\.\d{1,2}\.\d{1,2}")
    return 2 * sum(not looks_numeric(cell) or bool(dotted.fullmatch(cell)) for cell in cells) > len(
        cells
    )


def _without_serials(
    table: Table, days: NDArray[np.float64], start: datetime.datetime | None
) -> NDArray[np.float64]:
    """A spreadsheet that loses a date's format writes it as 43891, which no one means as days."""
    epoch = datetime.datetime.fromisoformat(str(table.request.options.get("epoch", _USUAL_EPOCH)))
    serial = days_between(epoch, start) if start else 0
    return days - serial if serial > 20_000 and abs(days.min() - serial) < 10_000 else days


def _is_nearest(
    reading: Interpretation, others: Iterable[Interpretation], start: datetime.datetime
) -> bool:
    """Nearly every 14/03/20 could be in 2014. That is a doubt only if it fits the start better."""

    def reach(days: Interpretation) -> float:
        return max(abs(days_between(start, day)) if day else np.inf for day in days)

    return reach(reading) < min(map(reach, others))


def _disagrees(
    table: Table, column: int, days: NDArray[np.float64], start: datetime.datetime, by: float
) -> bool:
    """Whether a column holds dates, and each way of reading them is more than `by` from `days`."""
    sample = table.grid[:SAMPLE, column].tolist()
    if not _holds_dates(sample, start):
        return False
    readings = [[_date(x, (*_CLEAR, *order)) for x in sample] for order in _ORDERS.values()]
    found = [[days_between(start, day) for day in x if day] for x in readings if None not in x]
    return bool(found) and not any(np.allclose(x, days[:SAMPLE], rtol=0, atol=by) for x in found)


def is_dated(table: Table, column: int, start: datetime.datetime | None) -> bool:
    """Whether a column mostly holds dates, so that one bad cell is reported as such."""
    sample = table.grid[:SAMPLE, column].tolist()
    if not _holds_dates(sample, start):
        return False
    formats = [*_CLEAR, *(each for order in _ORDERS.values() for each in order)]
    cells = list(dict.fromkeys(sample))[:9]  # it takes long to tell that a text is no date
    return 2 * sum(_date(cell, formats) is not None for cell in cells) > len(cells)


def is_named_for_time(table: Table, column: int) -> bool:
    return _UNIT_OF_TIME.search(table.title(column)) is not None


def time_column(table: Table, free: Sequence[int], start: datetime.datetime | None) -> int:
    """Of the `free` columns: one with a usual name, else the one of dates, else the first."""
    named = [i for i in map(table.find, TIME_HEADERS) if i is not None and i in free]
    usual = [column for column in free[:1] if column in named] + named or [free[0]]
    for column in usual:
        if is_dated(table, column, start):
            return column
        if table.is_numeric(column) and (named or is_named_for_time(table, column)):
            return column
    dated = [column for column in free if is_dated(table, column, start)]
    if not dated or (table.is_numeric(usual[0]) and _may_count(table, usual[0], dated[0], start)):
        return usual[0]
    if len(dated) > 1 and table.cells(dated[0]) != table.cells(dated[1]):
        raise _either(table, dated[0], dated[1])
    return dated[0]


def _may_count(table: Table, column: int, dated: int, start: datetime.datetime | None) -> bool:
    """Whether numbers may be the times, although there are dates beside them."""
    if not any(table.holds_amounts(i) for i in range(table.width) if i != column):
        return False  # the only numbers in a table are its values
    if start is None:
        return True
    try:
        return not _disagrees(table, dated, numbers(table, [column])[:, 0], start, by=0.999)
    except ModelError:
        return False


def _either(table: Table, one: int, other: int) -> ModelError:
    message = f"the times could be in {table.title(one)} or in {table.title(other)}"
    hint = f"give read() the argument label = {other + 1} or label = {one + 1}"
    return table.fault(message, 0, one, hint)


def times(table: Table, column: int, start: datetime.datetime | None) -> NDArray[np.float64]:
    """A column of times, or of dates as days from the start."""
    cells = table.cells(column)
    if not _holds_dates(cells, start):
        days = _without_serials(table, numbers(table, [column])[:, 0], start)
        # A column that counts weeks must not pass for the time beside one that has dates.
        if start and "label" not in table.request.options:
            for beside in range(table.width):
                if _disagrees(table, beside, days, start, by=1):
                    raise _either(table, column, beside)
        return days
    chosen = table.request.options.get("dates")
    date = functools.cache(_date)  # a long table repeats each date

    def read_as(order: str) -> Interpretation:
        return [date(cell, (*_CLEAR, *_ORDERS[order])) for cell in cells]

    readings = list(map(read_as, [str(chosen)] if chosen else ["day_first", "month_first"]))
    if start and not chosen and _is_nearest(read_as("year_first"), readings, start):
        message = "these dates may have the year first, which puts them nearer to the start date"
        hint = 'give read() the argument dates = "year_first", "day_first" or "month_first"'
        raise table.fault(message, 0, column, hint)
    whole = [[day for day in reading if day] for reading in readings if None not in reading]
    if not whole:
        row = max(reading.index(None) for reading in readings)
        message = f"'{cells[row]}' is not a time or a date"
        hint = "write dates as 2020-03-01"
        if "label" not in table.request.options and not any(map(any, readings)):
            hint += ", or name the column of times with label = ..."
        raise table.fault(message, row, column, hint)
    for row, (one, other) in enumerate(zip(whole[0], whole[-1], strict=True)):
        if one != other:
            message = f"'{cells[row]}' could be {one:%d %B} or {other:%d %B}"
            hint = 'give read() the argument dates = "day_first" or dates = "month_first"'
            raise table.fault(message, row, column, hint)
    if start is None:
        message = "these dates need the model's start date"
        hint = f'add run {{ start = "{min(whole[0]):%Y-%m-%d}" }} to the model'
        raise table.fault(message, 0, column, hint, Code.INCOMPLETE)
    return np.array([days_between(start, day) for day in whole[0]])
