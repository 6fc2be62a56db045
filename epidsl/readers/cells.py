"""Parsing the numbers in a table's cells. An ambiguous number is an error."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from epidsl.readers.grids import SAMPLE, Cells
from epidsl.readers.tables import Table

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
        table.refuse_uncomputed(column)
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


def _unambiguous_mark(cells: Iterable[str]) -> str | None:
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
    if mark := _unambiguous_mark(cells[i] for i in marked):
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
    if table.delimiter == ";" or _unambiguous_mark(table.grid[:SAMPLE].flat) == ",":
        return True
    # A program that writes 1.200 for 1.2 writes 950.000 for 950.
    has_point = _has(cells, ".")
    return bool((has_point & np.strings.endswith(cells, "0")).any() and not has_point.all())
