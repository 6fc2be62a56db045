"""Parsing times, dates, weeks and months. What is ambiguous is an error."""

import datetime
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epidsl.diagnostics import Code, ModelError
from epidsl.readers import periods
from epidsl.readers.grids import looks_numeric
from epidsl.readers.periods import Period
from epidsl.readers.request import days_between

Interpretation = list[datetime.datetime | None]
Fault = Callable[..., ModelError]
"""From a message, the position of the text at fault, a hint, and perhaps a code."""

ASK_FOR_WEEKS = 'give read() the argument weeks = "iso" or weeks = "mmwr"'

_CLOCKS = (" %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
_CLEAR = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y", "%Y %b %d")
_ORDERS = {
    "day_first": ("%d %m %Y", "%d %m %y"),
    "month_first": ("%m %d %Y", "%m %d %y"),
    "year_first": ("%y %m %d",),
}
_UNITS = {"month": "months", "iso": "ISO weeks", "mmwr": "MMWR weeks"}
_DOTTED = re.compile(r"\d{1,2}\.\d{1,2}\.\d{2,4}|\d{4}\.\d{1,2}\.\d{1,2}")


@dataclass(frozen=True)
class Times:
    """In the model's time. `first` and `last` are the days of a week or month, and else equal."""

    first: NDArray[np.float64]
    last: NDArray[np.float64]
    texts: Sequence[str]
    kind: str = "numbers"

    @property
    def are_periods(self) -> bool:
        return bool((self.first < self.last).any())

    def at(self, positions: NDArray[np.intp]) -> "Times":
        texts = [self.texts[i] for i in positions.tolist()]
        return Times(self.first[positions], self.last[positions], texts, self.kind)


def date_of(cell: str, *orders: str) -> datetime.datetime | None:
    try:
        return datetime.datetime.fromisoformat(cell).replace(tzinfo=None)
    except ValueError:
        words = " ".join(re.sub(r"[-/.,]|(?<=\d)(st|nd|rd|th)\b", " ", cell).split())
    # Each pattern that is tried costs much, so those that cannot match are left out.
    has_name = re.search(r"[^\W\d]{3}", words) is not None
    formats = [*_CLEAR, *(day for order in orders for day in _ORDERS[order])]
    for day in (day for day in formats if ("%b" in day.lower()) == has_name):
        for clock in _CLOCKS if ":" in words else ("",):
            try:
                return datetime.datetime.strptime(words, day + clock)
            except ValueError:
                continue
    return None


def are_numbers(cells: Sequence[str], options: Mapping[str, Any], has_start: bool) -> bool:
    """Whether times are plain numbers. Otherwise they belong to the calendar, or are mistakes."""
    if has_start and all(re.fullmatch(r"(19|20)\d{6}", cell) and date_of(cell) for cell in cells):
        return False
    is_announced = "weeks" in options or options.get("dates") == "months"
    forms = ("joined", "dotted") if is_announced else ("joined",)
    if all((label := periods.label_of(cell)) and label.form in forms for cell in cells):
        return False
    words = sum(not looks_numeric(cell) or bool(_DOTTED.fullmatch(cell)) for cell in cells)
    return 2 * words <= len(cells)


def is_calendar_text(cell: str) -> bool:
    return bool(periods.label_of(cell) or periods.range_of(cell) or date_of(cell, *_ORDERS))


def possible_days(cells: Sequence[str], start: datetime.datetime) -> list[list[float]]:
    """For each order of day and month in which all the cells are dates."""
    readings = [[date_of(cell, order) for cell in cells] for order in _ORDERS]
    return [[days_between(start, day) for day in x if day] for x in readings if None not in x]


def calendar_times(
    cells: Sequence[str],
    title: str,
    options: Mapping[str, Any],
    start: datetime.datetime | None,
    fault: Fault,
) -> Times:
    """`title` is the name of their column."""
    labels, ranges = list(map(periods.label_of, cells)), list(map(periods.range_of, cells))
    if 2 * sum(map(bool, labels)) > len(cells):
        kind, found = _periods(cells, labels, title, options, fault)
    elif all(ranges):
        kind, found = "ranges of dates", list(filter(None, ranges))
    elif weeks := options.get("weeks"):
        dates = _dates(cells, options, start, fault)
        kind, found = _UNITS[weeks], [periods.week_of(day.date(), weeks) for day in dates]
    elif options.get("dates") == "months":
        dates = _dates(cells, options, start, fault)
        kind, found = "months", [periods.month(day.year, day.month) for day in dates]
    else:
        kind, found = "dates", [Period(day, day) for day in _dates(cells, options, start, fault)]
    if start is None:
        # A count for a period needs the model to run through all of it.
        first = min(x.first for x in found) - datetime.timedelta(days=kind != "dates")
        hint = f'add run {{ start = "{first:%Y-%m-%d}" }} to the model'
        raise fault(f"these {kind} need the model's start date", 0, hint, Code.INCOMPLETE)
    first_days, last_days = np.array([[days_from(start, day) for day in x] for x in found]).T
    return Times(first_days, last_days, cells, kind)


def days_from(start: datetime.datetime, day: datetime.date) -> float:
    if not isinstance(day, datetime.datetime):
        day = datetime.datetime.combine(day, datetime.time())
    return days_between(start, day)


def _periods(
    cells: Sequence[str],
    labels: Sequence[periods.Label | None],
    title: str,
    options: Mapping[str, Any],
    fault: Fault,
) -> tuple[str, list[Period]]:
    known, are_months = list(filter(None, labels)), options.get("dates") == "months"
    if (unit := periods.unit_of(known, title, options.get("weeks"), are_months)) is None:
        hint = ASK_FOR_WEEKS + ', or dates = "months"' * all(x.number <= 12 for x in known)
        raise fault(f"'{cells[0]}' could be an ISO week or an MMWR week", 0, hint)
    found, noun = [], _UNITS[unit].removesuffix("s")
    for i, label in enumerate(labels):
        if label is None or label.form == ("week" if unit == "month" else "month"):
            hint = f"write it as the other {_UNITS[unit]} are written, or remove it"
            raise fault(f"'{cells[i]}' is not one of the {_UNITS[unit]}", i, hint)
        try:
            year, number = label.year, label.number
            is_month = unit == "month"
            found.append(
                periods.month(year, number) if is_month else periods.week(year, number, unit)
            )
        except ValueError:
            hint = "check the kind of weeks: " * (unit != "month") + ASK_FOR_WEEKS
            raise fault(f"{label.year} has no {noun} {label.number}", i, hint) from None
    return _UNITS[unit], found


def _is_nearest(
    reading: Interpretation, others: Iterable[Interpretation], start: datetime.datetime
) -> bool:
    """Nearly every 14/03/20 could be in 2014. That is a doubt only if it fits the start better."""

    def reach(days: Interpretation) -> float:
        return max(abs(days_between(start, day)) if day else np.inf for day in days)

    return reach(reading) < min(map(reach, others))


def _dates(
    cells: Sequence[str], options: Mapping[str, Any], start: datetime.datetime | None, fault: Fault
) -> list[datetime.datetime]:
    def read_as(order: str) -> Interpretation:
        return [None if periods.label_of(cell) else date_of(cell, order) for cell in cells]

    chosen = options.get("dates") if options.get("dates") in _ORDERS else None
    readings = list(map(read_as, [chosen] if chosen else ["day_first", "month_first"]))
    if start and not chosen and _is_nearest(read_as("year_first"), readings, start):
        message = "these dates may have the year first, which puts them nearer to the start date"
        hint = 'give read() the argument dates = "year_first", "day_first" or "month_first"'
        raise fault(message, 0, hint)
    whole = [[day for day in reading if day] for reading in readings if None not in reading]
    if not whole:
        bad, hint = max(reading.index(None) for reading in readings), "write dates as 2020-03-01"
        if "label" not in options and not any(map(any, readings)):
            hint += ", or name the column of times with label = ..."
        raise fault(f"'{cells[bad]}' is not a time or a date", bad, hint)
    for i, (one, other) in enumerate(zip(whole[0], whole[-1], strict=True)):
        if one != other:
            hint = 'give read() the argument dates = "day_first" or dates = "month_first"'
            raise fault(f"'{cells[i]}' could be {one:%d %B} or {other:%d %B}", i, hint)
    return whole[0]
