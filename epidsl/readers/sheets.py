"""A sheet of an Excel workbook, as the tab-separated text that it stands for."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Container
from typing import Any

from epidsl.diagnostics import Code, ModelError, error, listing, suggest
from epidsl.files import check_length, normalise
from epidsl.readers.grids import UNCOMPUTED
from epidsl.readers.request import TableRequest

_MAX_CELLS = 20_000_000
_FORMULA = re.compile(rb"<(\w{1,20}:)?f[\s/>]")
_ASKS_TO_COMPUTE = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def read_sheet(data: bytes, request: TableRequest) -> tuple[str, str]:
    """The text, and the date from which the workbook counts days.

    There is a line for each row, so that messages give the row numbers that Excel shows.
    """
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
            check_length(unpacked, request.path, request.place)
            has_formulas = _has(archive, "worksheets/", _FORMULA)
            is_stale = _has(archive, "workbook.xml", _ASKS_TO_COMPUTE)
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            written = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True) if has_formulas else book
            )
            formulas = _chosen(written.worksheets, request)
            values = book[formulas.title]
            for sheet in (formulas, values):
                sheet.reset_dimensions()  # some programs state them wrongly, and rows would be lost
            uncomputed = _uncomputed(formulas, values, is_stale) if has_formulas else set()
            return _text(values, uncomputed, request), book.epoch.isoformat()
    except (ModelError, MemoryError):
        raise
    except Exception:  # a damaged workbook fails in whichever way its damage leads to
        message, hint = f"{request.path} is not a readable .xlsx workbook", "save it as CSV"
        raise error(Code.UNREADABLE_FILE, message, request.place, hint) from None


def _has(archive: zipfile.ZipFile, part: str, pattern: re.Pattern[bytes]) -> bool:
    return any(pattern.search(archive.read(name)) for name in archive.namelist() if part in name)


def _chosen(sheets: list[Any], request: TableRequest) -> Any:
    names, wanted = [normalise(sheet.title) for sheet in sheets], request.options.get("sheet")
    if wanted is None:
        filled = [sheet for sheet in sheets if any(map(any, sheet.values))] or sheets[:1]
        if len(filled) == 1:
            return filled[0]
        message = f"{request.path} has several sheets: {listing(names)}"
        raise error(Code.BAD_TABLE, message, request.place, "choose one with sheet = ...")
    for number, (name, sheet) in enumerate(zip(names, sheets, strict=True), 1):
        if wanted in (number, name):
            return sheet
    hint = suggest(str(wanted), names, f"its sheets are {listing(names)}")
    raise error(Code.BAD_TABLE, f"{request.path} has no sheet {wanted!r}", request.place, hint)


def _uncomputed(formulas: Any, values: Any, is_stale: bool) -> set[tuple[int, int]]:
    """The row and column of each formula whose value is not stored.

    openpyxl stores none. XlsxWriter stores 0 for all, and asks that they be computed on opening.
    """
    stored = [
        value
        for rows in zip(formulas.iter_rows(), values.iter_rows(), strict=True)
        for formula, value in zip(*rows, strict=True)
        if formula.data_type == "f"
    ]
    # In the format of a date, 0 is read as a time of day.
    if not (is_stale and all(cell.value in (None, 0, datetime.time()) for cell in stored)):
        stored = [cell for cell in stored if cell.value is None and cell.data_type != "str"]
    return {(cell.row, cell.column) for cell in stored}


def _text(sheet: Any, uncomputed: Container[tuple[int, int]], request: TableRequest) -> str:
    rows, width = [], 1
    for i, row in enumerate(sheet.iter_rows(), 1):
        cells = [UNCOMPUTED if (i, j) in uncomputed else _spelled(x) for j, x in enumerate(row, 1)]
        rows.append(cells)
        while cells and not cells[-1]:
            cells.pop()
        width = max(width, len(cells))
        if width * len(rows) > _MAX_CELLS:
            message = f"this sheet of {request.path} has more than {_MAX_CELLS:,} cells"
            raise error(Code.TOO_LARGE, message, request.place, "save it as CSV")
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows(row + [""] * (width - len(row)) for row in rows)
    return normalise(text.getvalue())


def _spelled(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, int) and set(cell.number_format) == {"0"}:
        return f"{value:0{len(cell.number_format)}}"  # 1001, shown as 01001
    return "" if value is None else " ".join(str(value).split())
