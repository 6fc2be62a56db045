"""Which column of a table holds its times, or which columns have times for their headings."""

import datetime
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from epidsl.diagnostics import ModelError
from epidsl.readers import dates
from epidsl.readers.cells import numbers
from epidsl.readers.grids import SAMPLE
from epidsl.readers.tables import TIME_HEADERS, Table

Start = datetime.datetime | None

_UNIT_OF_TIME = re.compile(r"hour|day|week|month|year|time|step|period", re.IGNORECASE)


def _is_calendar(table: Table, cells: Sequence[str], start: Start) -> bool:
    return not dates.are_numbers(cells, table.request.options, start is not None)


def is_dated(table: Table, column: int, start: Start) -> bool:
    """Whether a column mostly holds dates, so that one bad cell is reported as such."""
    sample = table.grid[:SAMPLE, column].tolist()
    if not _is_calendar(table, sample, start):
        return False
    cells = list(dict.fromkeys(sample))[:9]  # it takes long to tell that a text is no date
    return 2 * sum(map(dates.is_calendar_text, cells)) > len(cells)


def date_headings(table: Table, start: Start) -> list[int]:
    """The columns that are headed by dates, if the rows have no times of their own."""
    headed = [
        column
        for column, cell in enumerate(table.header or ())
        if _is_calendar(table, [cell], start) and dates.is_calendar_text(cell)
    ]
    others = sorted({*range(table.width)} - {*headed} - table.fixed)
    if len(headed) < 2 or "column" in table.request.options:
        return []
    if table.find(*TIME_HEADERS) in others or any(is_dated(table, i, start) for i in others):
        return []
    for column in (column for column in others if headed[0] < column < headed[-1]):
        message = f"{table.title(column)} stands among the dates, and is not one"
        raise table.fault(message, None, column, "correct it, or move this column")
    return headed


def year_and(table: Table, unit: str) -> list[int]:
    """The columns of the years and of the weeks or months, if the header has one of each."""
    found = [
        [i for i, name in enumerate(table.header or ()) if re.fullmatch(pattern, name.casefold())]
        for pattern in (rf"(epi|iso|mmwr)?[ _.]?{word}" for word in ("year", unit))
    ]
    return [columns[0] for columns in found] if all(len(x) == 1 for x in found) else []


def _is_named_for_time(table: Table, column: int) -> bool:
    return _UNIT_OF_TIME.search(table.title(column)) is not None


def time_column(table: Table, free: Sequence[int], start: Start) -> int:
    """Of the `free` columns: one with a usual name, else the one of dates, else the first."""
    named = [i for i in map(table.find, TIME_HEADERS) if i is not None and i in free]
    usual = [column for column in free[:1] if column in named] + named or [free[0]]
    for column in usual:
        if is_dated(table, column, start):
            return column
        if table.is_numeric(column) and (named or _is_named_for_time(table, column)):
            return column
    dated = [column for column in free if is_dated(table, column, start)]
    if not dated or (table.is_numeric(usual[0]) and _may_count(table, usual[0], dated[0], start)):
        return usual[0]
    if len(dated) > 1 and table.cells(dated[0]) != table.cells(dated[1]):
        raise _either(table, dated[0], dated[1])
    return dated[0]


def time_column_of_data(table: Table, free: Sequence[int], start: Start) -> int:
    """In the data of a fit, the first column has the stronger claim."""
    first, *others = free[1:] if table.has_row_numbers and len(free) > 1 else free
    if is_dated(table, first, start):
        return first
    if table.is_numeric(first) and _is_named_for_time(table, first):
        return first
    column = time_column(table, [first, *others], start)
    # 'T' is as likely a temperature, and dates are of no use without a start.
    is_weak = table.title(column) == "'T'" or (not start and is_dated(table, column, start))
    return first if is_weak and _is_monotone(table, first) else column


def _is_monotone(table: Table, column: int) -> bool:
    """Whether a column holds numbers that go up, or down, from each row to the next."""
    try:
        steps = np.diff(numbers(table, [column])[:, 0])
    except ModelError:
        return False
    return bool((steps > 0).all() or (steps < 0).all())


def _may_count(table: Table, column: int, dated: int, start: Start) -> bool:
    """Whether numbers may be the times, although there are dates beside them."""
    if not any(table.holds_amounts(i) for i in range(table.width) if i != column):
        return False  # the only numbers in a table are its values
    if start is None:
        return True
    try:
        return not _disagrees(table, dated, numbers(table, [column])[:, 0], start, by=0.999)
    except ModelError:
        return False


def _disagrees(
    table: Table, column: int, days: NDArray[np.float64], start: datetime.datetime, by: float
) -> bool:
    """Whether a column holds dates, and each way of reading them is more than `by` from `days`."""
    sample = table.grid[:SAMPLE, column].tolist()
    found = dates.possible_days(sample, start) if is_dated(table, column, start) else []
    return bool(found) and not any(np.allclose(x, days[:SAMPLE], rtol=0, atol=by) for x in found)


def refuse_other_dates(
    table: Table, column: int, days: NDArray[np.float64], start: datetime.datetime
) -> None:
    """A column that counts weeks must not pass for the time beside one that has dates."""
    for beside in range(table.width):
        if _disagrees(table, beside, days, start, by=1):
            raise _either(table, column, beside)


def _either(table: Table, one: int, other: int) -> ModelError:
    message = f"the times could be in {table.title(one)} or in {table.title(other)}"
    hint = f"give read() the argument label = {other + 1} or label = {one + 1}"
    return table.fault(message, 0, one, hint)
