"""The numbers and dates in a table's cells. What could be read in two ways is refused."""

import datetime
import functools
import re
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from epidsl.diagnostics import Code
from epidsl.model.reading import days_between
from epidsl.structure.grids import SAMPLE, Cells, looks_numeric
from epidsl.structure.tables import Table

_GAPS = re.compile(r"(?<=\d)['’ \u2009](?=\d{3}(?!\d))")


def _number_pattern(decimal: str) -> re.Pattern[str]:
    point, group = re.escape(decimal), re.escape("," if decimal == "." else ".")
    whole = rf"\d+|[1-9]\d{{0,2}}({group}\d{{3}})+"
    return re.compile(rf"[-+]?(({whole})({point}\d*)?|{point}\d+)([eE][-+]?\d+)? ?%?")


_NUMBER = {decimal: _number_pattern(decimal) for decimal in ".,"}


def _tidy(cell: str) -> str:
    return _GAPS.sub("", cell.replace("−", "-"))


def _value(cell: str, decimal: str) -> float:
    if not _NUMBER[decimal].fullmatch(cell):
        return np.nan
    digits = cell.replace("," if decimal == "." else ".", "").replace(decimal, ".")
    return float(digits.rstrip("% ")) / (100 if cell.endswith("%") else 1)


def numbers(table: Table, columns: Sequence[int]) -> NDArray[np.float64]:
    """The numbers in some columns, a row for each row."""
    cells = table.grid[:, columns[0]] if len(columns) == 1 else table.grid[:, columns].ravel()
    decimal = str(table.request.options.get("decimal") or _decimal_mark(table, columns, cells))
    values = _plain(cells, decimal)
    if values is None:
        values = np.fromiter((_value(_tidy(cell), decimal) for cell in cells), float, len(cells))
    if not (is_finite := np.isfinite(values)).all():
        row, position = divmod(int(is_finite.argmin()), len(columns))
        column = columns[position]
        cell = table.grid[row, column]
        message = f"'{cell}' is not a number" if cell else f"{table.title(column)} is empty here"
        hint = "give one number, with the same decimal mark throughout"
        raise table.fault(message, row, column, hint)
    return values.reshape(table.height, len(columns))


def _plain(cells: Cells, decimal: str) -> NDArray[np.float64] | None:
    """The quick way, for numbers with no separators of thousands."""
    if _has(cells, "_").any() or (decimal == "," and _has(cells, ".").any()):
        return None
    try:
        with np.errstate(over="ignore"):
            return (np.strings.replace(cells, ",", ".") if decimal == "," else cells).astype(float)
    except ValueError:
        return None


def _has(cells: Cells, sign: str) -> NDArray[np.bool_]:
    return np.strings.find(cells, sign) >= 0


def _telling_mark(cells: Iterable[str]) -> str | None:
    """The mark that the first telling cell shows. 1,234 and 1.234 tell nothing."""
    for cell in map(_tidy, cells):
        possible = [mark for mark in ".," if _NUMBER[mark].fullmatch(cell)]
        if len(possible) == 1:
            return possible[0]
    return None


def _decimal_mark(table: Table, columns: Sequence[int], cells: Cells) -> str:
    has_comma = _has(cells, ",")
    if not (has_comma.any() or _points_may_group(table, cells)):
        return "."
    marked = np.flatnonzero(has_comma | _has(cells, "."))
    if mark := _telling_mark(cells[i] for i in marked):
        return mark
    doubtful = [i for i in marked if _NUMBER["."].fullmatch(_tidy(cells[i]))]
    if not doubtful:
        return "."
    row, position = divmod(int(doubtful[0]), len(columns))
    cell = _tidy(cells[doubtful[0]])
    message = f"'{cell}' could be {_value(cell, '.'):g} or {_value(cell, ','):g}"
    hint = 'give read() the argument decimal = "." or decimal = ","'
    raise table.fault(message, row, columns[position], hint)


def _points_may_group(table: Table, cells: Cells) -> bool:
    """Whether there is a sign that 1.234 is a thousand and more."""
    if table.delimiter == ";" or _telling_mark(table.grid[:SAMPLE].flat) == ",":
        return True
    # A program that writes 1.200 for 1.2 writes 950.000 for 950.
    has_point = _has(cells, ".")
    return bool((has_point & np.strings.endswith(cells, "0")).any() and not has_point.all())


Reading = list[datetime.datetime | None]

_SPREADSHEET_EPOCH = datetime.datetime(1899, 12, 30)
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
    days: NDArray[np.float64], start: datetime.datetime | None
) -> NDArray[np.float64]:
    """A spreadsheet that loses a date's format writes it as 43891, which no one means as days."""
    serial = days_between(_SPREADSHEET_EPOCH, start) if start else 0
    return days - serial if serial > 20_000 and abs(days.min() - serial) < 10_000 else days


def _is_nearest(reading: Reading, others: Iterable[Reading], start: datetime.datetime) -> bool:
    """Nearly every 14/03/20 could be in 2014. That is a doubt only if it fits the start better."""

    def reach(days: Reading) -> float:
        return max(abs(days_between(start, day)) if day else np.inf for day in days)

    return reach(reading) < min(map(reach, others))


def _check_against_dates(
    table: Table, column: int, days: NDArray[np.float64], start: datetime.datetime
) -> None:
    """A column that counts weeks or rows must not pass for the time beside one that has dates."""
    for other in range(table.width):
        sample = table.grid[:SAMPLE, other].tolist()
        if not _holds_dates(sample, start):
            continue
        readings = [[_date(x, (*_CLEAR, *order)) for x in sample] for order in _ORDERS.values()]
        found = [[days_between(start, day) for day in x if day] for x in readings if None not in x]
        if found and not any(np.allclose(x, days[:SAMPLE], rtol=0, atol=1) for x in found):
            message = f"the times could be in {table.title(column)} or in {table.title(other)}"
            hint = f"give read() the argument label = {other + 1} or label = {column + 1}"
            raise table.fault(message, 0, column, hint)


def times(table: Table, column: int, start: datetime.datetime | None) -> NDArray[np.float64]:
    """A column of times, or of dates as days from the start."""
    cells = table.cells(column)
    if not _holds_dates(cells, start):
        days = _without_serials(numbers(table, [column])[:, 0], start)
        if start and "label" not in table.request.options:
            _check_against_dates(table, column, days, start)
        return days
    chosen = table.request.options.get("dates")
    date = functools.cache(_date)  # a long table repeats each date

    def read_as(order: str) -> Reading:
        return [date(cell, (*_CLEAR, *_ORDERS[order])) for cell in cells]

    readings = list(map(read_as, [str(chosen)] if chosen else ["day_first", "month_first"]))
    if start and not chosen and _is_nearest(read_as("year_first"), readings, start):
        message = "these dates may start with the year, which would put them nearer to the start"
        hint = 'give read() the argument dates = "year_first", "day_first" or "month_first"'
        raise table.fault(message, 0, column, hint)
    whole = [[day for day in reading if day] for reading in readings if None not in reading]
    if not whole:
        row = max(reading.index(None) for reading in readings)
        message = f"'{cells[row]}' is not a time or a date"
        raise table.fault(message, row, column, "write dates as 2020-03-01")
    for row, (one, other) in enumerate(zip(whole[0], whole[-1], strict=True)):
        if one != other:
            message = f"'{cells[row]}' could be {one:%d %B} or {other:%d %B}"
            hint = 'give read() the argument dates = "day_first" or dates = "month_first"'
            raise table.fault(message, row, column, hint)
    if start is None:
        message = "these dates need a start to count from"
        hint = f'add run {{ start = "{min(whole[0]):%Y-%m-%d}" }} to the model'
        raise table.fault(message, 0, column, hint, Code.INCOMPLETE)
    return np.array([days_between(start, day) for day in whole[0]])
