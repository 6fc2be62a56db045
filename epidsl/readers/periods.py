"""Weeks and months, as agencies write them."""

import calendar
import datetime
import functools
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

_YEAR, _NUMBER = r"(?P<year>(?:1[5-9]|2[01])\d\d)", r"(?P<number>\d\d?)"
_WEEK = r"w(?:eek|k)? ?"
_SYSTEMS = {"iso": "iso", "mmwr": "cdc"}  # as the library epiweeks calls them

# How each kind of label may be written. A pair of numbers could be a week or a month.
_FORMS = {
    "week": (f"{_YEAR}[-_/ ]?{_WEEK}{_NUMBER}", f"{_WEEK}{_NUMBER}[-_/, ]+{_YEAR}"),
    "month": (f"{_YEAR}-?m{_NUMBER}",),
    "pair": (f"{_YEAR}[-_/ ]{_NUMBER}", f"{_NUMBER}[-/]{_YEAR}"),
    "joined": (rf"{_YEAR}(?P<number>0[1-9]|[1-4]\d|5[0-3])(?:\.0)?",),
    "dotted": (rf"{_YEAR}\.(?P<number>\d\d)",),
}
_DATE = re.compile(r"\d+[-/.]\d+[-/.]\d")
_RANGE = re.compile(r"(\d{4}-\d\d-\d\d)/(\d{4}-\d\d-\d\d)")  # as pandas writes a week


class Period(NamedTuple):
    first: datetime.date
    last: datetime.date


class Label(NamedTuple):
    form: str
    year: int
    number: int


@functools.lru_cache(maxsize=4096)
def label_of(text: str) -> Label | None:
    if _DATE.match(text):
        return None
    for form, patterns in _FORMS.items():
        for pattern in patterns:
            if found := re.fullmatch(pattern, text, re.IGNORECASE):
                return Label(form, int(found["year"]), int(found["number"]))
    words = re.findall(r"[^\W\d_]+|\d+", text)
    if len(words) == 2 and words[0].isdigit() != words[1].isdigit():
        year, name = sorted(words, key=str.isalpha)
        if is_year(year) and (number := month_number(name)):
            return Label("month", int(year), number)
    return None


def is_year(text: str) -> bool:
    return re.fullmatch(_YEAR, text) is not None


def month_number(name: str) -> int | None:
    """From its English name, or the first three letters or more."""
    names = "january february march april may june july august september october november december"
    starts = [len(name) > 2 and full.startswith(name.casefold()) for full in names.split()]
    return starts.index(True) + 1 if any(starts) else None


def range_of(text: str) -> Period | None:
    with suppress(ValueError):
        if found := _RANGE.fullmatch(text):
            return Period(*map(datetime.date.fromisoformat, found.groups()))
    return None


def month(year: int, number: int) -> Period:
    """Raises ValueError if there is no such month."""
    first = datetime.date(year, number, 1)
    return Period(first, first.replace(day=calendar.monthrange(year, number)[1]))


def week(year: int, number: int, system: str) -> Period:
    """Raises ValueError if there is no such week."""
    from epiweeks import Week

    found = Week(year, number, _SYSTEMS[system])
    return Period(found.startdate(), found.enddate())


def week_of(date: datetime.date, system: str) -> Period:
    from epiweeks import Week

    return week(*Week.fromdate(date, _SYSTEMS[system]).weektuple(), system)


def unit_of(labels: Sequence[Label], title: str, weeks: str | None, are_months: bool) -> str | None:
    """'month', 'iso' or 'mmwr'; None if the labels could mean more than one of these."""
    forms, title = {label.form for label in labels}, title.casefold()
    if "month" in forms:
        return "month"
    if weeks or "week" in forms:
        return weeks or "iso"
    is_usual = forms == {"pair"} and "week" not in title and max(x.number for x in labels) <= 12
    return "month" if are_months or is_usual or "month" in title else None
