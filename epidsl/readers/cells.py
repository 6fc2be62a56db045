"""Parsing the numbers in a table's cells. An ambiguous number is an error."""

import functools
import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from epidsl.diagnostics import ModelError
from epidsl.readers.grids import SAMPLE, Cells, looks_numeric
from epidsl.readers.tables import Table

_MISSING = ("", "na", "n/a", "nan", "#n/a")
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


def numbers(
    table: Table, columns: Sequence[int], may_be_missing: bool = False, is_over_time: bool = False
) -> NDArray[np.float64]:
    """The numbers in some columns, a row for each row. An empty cell or NA may give NaN."""
    cells, codes = table.encoded(columns)
    if is_over_time and (marks := table.request.options.get("missing")):
        cells, may_be_missing = np.where(np.isin(cells, marks), "", cells).astype(cells.dtype), True

    def fault(message: str, is_bad: NDArray[np.bool_], hint: str) -> ModelError:
        row, position = divmod(int(is_bad[codes].argmax()), len(columns))
        table.refuse_uncomputed(column := columns[position])
        empty = f"{table.title(column)} is empty here"
        return table.fault(message if table.grid[row, column] else empty, row, column, hint)

    decimal = str(table.request.options.get("decimal") or _decimal_mark(table, cells, fault))
    values = _plain(cells, decimal)
    if values is None:
        parsed = functools.cache(lambda cell: _value(_tidy(cell), decimal))
        values = np.fromiter(map(parsed, cells), float, len(cells))
    is_bad = ~np.isfinite(values)
    if may_be_missing:
        is_bad[is_bad] = [cell.casefold() not in _MISSING for cell in cells[is_bad]]
    if is_bad.any():
        cell = cells[codes.flat[is_bad[codes].argmax()]]
        hint = "give one number, with the same decimal mark throughout"
        if is_over_time and not looks_numeric(cell):
            hint = f'if this marks a missing value, give read() the argument missing = "{cell}"'
        raise fault(f"'{cell}' is not a number", is_bad, hint)
    return values[codes]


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


def _unambiguous_mark(cells: Iterable[str]) -> str | None:
    """The mark that the first telling cell shows. 1,234 and 1.234 tell nothing."""
    for cell in map(_tidy, cells):
        possible = [mark for mark in ".," if _NUMBER[mark].fullmatch(cell)]
        if len(possible) == 1:
            return possible[0]
    return None


def _decimal_mark(table: Table, cells: Cells, fault: Callable[..., ModelError]) -> str:
    has_comma = _has(cells, ",")
    if not (has_comma.any() or _points_may_group(table, cells)):
        return "."
    marked = np.flatnonzero(has_comma | _has(cells, "."))
    if mark := _unambiguous_mark(cells[i] for i in marked):
        return mark
    doubtful = [i for i in marked if _NUMBER["."].fullmatch(_tidy(cells[i]))]
    if not doubtful:
        return "."
    cell = _tidy(cells[doubtful[0]])
    message = f"'{cell}' could be {_value(cell, '.'):g} or {_value(cell, ','):g}"
    hint = 'give read() the argument decimal = "." or decimal = ","'
    raise fault(message, cells == cells[doubtful[0]], hint)


def _points_may_group(table: Table, cells: Cells) -> bool:
    """Whether there is a sign that 1.234 is a thousand and more."""
    if table.delimiter == ";" or _unambiguous_mark(table.grid[:SAMPLE].flat) == ",":
        return True
    # A program that writes 1.200 for 1.2 writes 950.000 for 950.
    has_point = _has(cells, ".")
    return bool((has_point & np.strings.endswith(cells, "0")).any() and not has_point.all())
