"""The times of a table's rows or columns, and the window that 'from' and 'until' keep."""

import datetime
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epidsl.diagnostics import Code, Diagnostic, ModelError, error
from epidsl.readers import dates, periods, time_columns
from epidsl.readers.cells import numbers
from epidsl.readers.dates import Times
from epidsl.readers.request import days_between
from epidsl.readers.tables import Table
from epidsl.readers.time_columns import Start

UNEVEN = 1.5  # times the usual interval, which the months of a year stay under
_USUAL_EPOCH = "1899-12-30"  # from which spreadsheets count days

Chooser = Callable[[Table, Sequence[int], Start], int]


@dataclass(frozen=True)
class Timeline:
    """`columns` hold the times, or if the timeline `is_across`, have them for their headings."""

    times: Times  # distinct, and in rising order
    positions: NDArray[np.intp]  # among those, of each row or of each heading
    columns: list[int]
    is_across: bool = False
    warnings: tuple[Diagnostic, ...] = ()


def find_timeline(table: Table, free: Sequence[int], start: Start, choose: Chooser) -> Timeline:
    """`choose` picks a column of times from those that are `free`, if nothing else settles it."""
    if headed := time_columns.date_headings(table, start):
        texts = [table.header[column] for column in headed] if table.header else []

        def fault(message: str, i: int, *more: Any) -> ModelError:
            return table.fault(message, None, headed[i], *more)

        times = dates.calendar_times(texts, "", table.request.options, start, fault)
        return replace(_in_order(times, np.arange(len(headed)), headed), is_across=True)
    columns = _columns(table, free, start, choose)
    times, codes = _times_in(table, columns, start)
    timeline = _in_order(times, codes, columns)
    return replace(timeline, warnings=_counted_periods(table, timeline, start))


def _in_order(times: Times, codes: NDArray[np.intp], columns: list[int]) -> Timeline:
    _, first, positions = np.unique(times.last, return_index=True, return_inverse=True)
    return Timeline(times.at(first), positions[codes], columns)


def _columns(table: Table, free: Sequence[int], start: Start, choose: Chooser) -> list[int]:
    options = table.request.options
    if (label := options.get("label")) is not None:
        return [table.column(key) for key in (label if isinstance(label, tuple) else [label])]
    pair = time_columns.year_and(table, "week")
    if pair and "weeks" in options and not time_columns.is_dated(table, pair[1], start):
        return pair
    if not free:
        raise table.fault("there is no column of times", None, hint="put them in the first column")
    column = choose(table, free, start)
    if pair and not (table.is_numeric(column) or time_columns.is_dated(table, column, start)):
        return pair
    # With a start date, or with several rows for each, the years alone cannot be the times.
    if column in (pair := pair or time_columns.year_and(table, "month")):
        if time_columns.is_dated(table, pair[1], start):
            return [pair[1]]
        if len(table.distinct(column)[0]) < table.height and not table.fixed & {*pair}:
            return pair
    return [column]


def _times_in(table: Table, columns: list[int], start: Start) -> tuple[Times, NDArray[np.intp]]:
    """The different times, and for each row its position among them."""
    options, column = table.request.options, columns[-1]
    texts, codes = table.distinct(column) if len(columns) == 1 else _joined(table, columns)

    def fault(message: str, i: int, *more: Any) -> ModelError:
        return table.fault(message, int((codes == i).argmax()), column, *more)

    if not dates.are_numbers(texts, options, start is not None):
        title = "week" * (len(columns) == 2) + table.title(column)
        return dates.calendar_times(texts, title, options, start, fault), codes
    written = numbers(table, columns)[:, 0]
    values = np.empty(len(texts))
    values[codes] = days = _without_serials(table, written, start)
    if start and days is not written:
        texts = [(start + datetime.timedelta(days=day)).isoformat(" ") for day in values]
        texts = [text.removesuffix(" 00:00:00") for text in texts]
        return dates.calendar_times(texts, "", options, start, fault), codes
    if "weeks" in options:
        hint = 'name the columns of the year and the week, as in label = ["year", "week"]'
        raise fault(f"'{texts[0]}' is not a week with its year, such as 202053", 0, hint)
    if start and "label" not in options:
        time_columns.refuse_other_dates(table, column, days, start)
    return Times(values, values, texts), codes


def _joined(table: Table, columns: list[int]) -> tuple[list[str], NDArray[np.intp]]:
    """A year with its week, its month, or its month and day, as one text."""
    parts, codes = zip(*map(table.distinct, columns), strict=True)
    keys = np.ravel_multi_index(codes, list(map(len, parts)))
    _, rows, positions = np.unique(keys, return_index=True, return_inverse=True)
    texts = []
    for row in rows.tolist():
        year, *rest = (x[own[row]].removesuffix(".0") for x, own in zip(parts, codes, strict=True))
        if not (len(year) == 4 and year.isdecimal()):
            hint = "correct or remove the row" if row else "in 'label', name the years first"
            raise table.fault(f"'{year}' is not a year", row, columns[0], hint)
        rest = [str(periods.month_number(x) or x) if len(rest) > 1 else x for x in rest]
        texts.append("-".join([year, *rest]))
    return texts, positions


def _without_serials(table: Table, days: NDArray[np.float64], start: Start) -> NDArray[np.float64]:
    """A spreadsheet that loses a date's format writes it as 43891, which no one means as days."""
    epoch = datetime.datetime.fromisoformat(str(table.request.options.get("epoch", _USUAL_EPOCH)))
    serial = days_between(epoch, start) if start else 0
    return days - serial if serial > 20_000 and abs(days.min() - serial) < 10_000 else days


def _counted_periods(table: Table, timeline: Timeline, start: Start) -> tuple[Diagnostic, ...]:
    """A model with dates counts its time in days, so weeks numbered 1, 2, 3 would be misread."""
    column, steps = timeline.columns[0], np.diff(timeline.times.last)
    is_named = any(unit in table.title(column).casefold() for unit in ("week", "month", "year"))
    if not (start and is_named and timeline.times.kind == "numbers" and (steps == 1).any()):
        return ()
    message = f"the numbers under {table.title(column)} are read as days since the start date"
    hint = 'for weeks, write label = ["year", "week"] with weeks = "iso" or "mmwr"'
    return (Diagnostic(Code.DATA_NOTE, message, table.place(0, column), hint),)


def window(table: Table, times: Times, days: NDArray[np.float64], start: Start) -> range:
    """The positions of the times that 'from' and 'until' keep. They stand for these `days`."""
    options = table.request.options
    low, high = 0, len(days)
    if "from" in options:
        low = int(days.searchsorted(_ends(table, "from", times, start)[0]))
    if "until" in options:
        high = int(days.searchsorted(_ends(table, "until", times, start)[1], "right"))
    if low >= high:
        message = f"'from' and 'until' keep nothing of {table.source.name}"
        hint = f"its times go from {times.texts[0]} to {times.texts[-1]}"
        raise error(Code.BAD_TABLE, message, table.request.place, hint)
    return range(low, high)


def _ends(table: Table, key: str, times: Times, start: Start) -> tuple[float, float]:
    """The first and the last moment of what an argument names: a time, a day, a week or a month."""
    options, given = dict(table.request.options), table.request.options[key]
    text = given if isinstance(given, str) else f"{given:.15g}"

    def fault(message: str, _: int, hint: str, code: Code = Code.BAD_CALL) -> ModelError:
        return error(code, f"in '{key}': {message}", table.request.place, hint)

    if start and times.kind != "numbers" and periods.is_year(text):
        if text is not given:
            hint = f'write "{text}" for the year, or else write a date'
            raise fault(f"{text} could be a year or a number of days", 0, hint)
        first, after = (datetime.date(int(text) + i, 1, 1) for i in (0, 1))
        return dates.days_from(start, first), dates.days_from(start, after) - 1e-9
    if dates.are_numbers([text], options, start is not None):
        try:
            return float(text), float(text)
        except ValueError:
            raise fault(f"'{text}' is not a time", 0, "write a number without quotes") from None
    if not periods.label_of(text):
        # A date means that day, and not its week or month.
        options = {key: x for key, x in options.items() if key != "weeks" and x != "months"}
    title = times.kind if times.are_periods else ""
    found = dates.calendar_times([text], title, options | {"label": 1}, start, fault)
    return found.first[0], found.last[0] + (0 if ":" in text else 1 - 1e-9)


def usual_interval(times: NDArray[np.float64]) -> float:
    """The lower median, so that it is an interval that occurs."""
    distinct = np.unique(times)
    return float(
        np.quantile(np.diff(distinct) if len(distinct) > 1 else distinct, 0.5, method="lower")
    )
