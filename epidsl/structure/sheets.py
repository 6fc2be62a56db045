"""A sheet of an Excel workbook, as the tab-separated text that it stands for."""

import csv
import datetime
import io
import warnings
import zipfile
from typing import Any

from epidsl.diagnostics import Code, ModelError, error, listing, suggest
from epidsl.files import check_length, normalise
from epidsl.model.description import TableRequest

_MAX_CELLS = 20_000_000


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def sheet_text(data: bytes, request: TableRequest) -> str:
    """A line for each row, so that messages give the row numbers that Excel shows."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        check_length(unpacked, request.path, request.place)
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return _text(_chosen(book.worksheets, request), request)
    except (ModelError, MemoryError):
        raise
    except Exception:  # a damaged workbook fails in whichever way its damage leads to
        message, hint = f"{request.path} is not a readable .xlsx workbook", "save it as CSV"
        raise error(Code.UNREADABLE_FILE, message, request.place, hint) from None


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


def _text(sheet: Any, request: TableRequest) -> str:
    sheet.reset_dimensions()  # some programs state them wrongly, which would cut rows off
    rows, width = [], 1
    for row in sheet.iter_rows():
        rows.append(cells := [_spelled(cell) for cell in row])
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
