"""The one reader of tables: it finds the cells and the header, and leaves them as text."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Collection, Container, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epidsl.diagnostics import Code, Diagnostic, ModelError, Place, Source, error, listing, suggest
from epidsl.files import decode, read_bytes
from epidsl.readers import frames, grids, sheets
from epidsl.readers.grids import SAMPLE, UNCOMPUTED, Cells, header_key
from epidsl.readers.large import LargeGrid
from epidsl.readers.request import TableRequest

# Words that mark a row as a header: any one of them, or all those of a tuple together.
Usual = Collection[str | tuple[str, ...]]

TIME_HEADERS = ("time", "date", "day", "t")

_SEPARATORS = {"tab": "\t", "space": " "}
_TOTALS = re.compile(r"(grand )?totals?( general| nacional| population)?|all (ages|groups)")
_WITHHELD = re.compile(r"[<>≤≥]=? ?[\d.,]+|\*+|[\d.,]+ ?[(\[].*")  # <5, * or 0.1 (0.0-0.2)
_COLUMN_OPTIONS = ("label", "column", "source", "target", "weight")


def _plain(label: str) -> str:
    return unicodedata.normalize("NFKC", label).casefold().rstrip(".")


@dataclass(frozen=True, eq=False)
class Table:
    source: Source  # with no text if the table came from a Python object
    request: TableRequest
    grid: Cells
    lines: NDArray[np.int64]  # of each row
    delimiter: str = ","
    header: list[str] | None = None
    header_line: int = 1
    filtered: frozenset[int] = frozenset()  # the columns that 'only' tested
    comments: Mapping[int, list[str]] = field(default_factory=dict)  # that could be rows, by line
    left_out: int = 0  # the rows that 'only' did not keep
    warnings: tuple[Diagnostic, ...] = ()

    @property
    def height(self) -> int:
        return self.grid.shape[0]

    @property
    def width(self) -> int:
        return self.grid.shape[1]

    def row(self, row: int) -> list[str]:
        return self.grid[row].tolist()

    def cells(self, column: int) -> list[str]:
        self.refuse_uncomputed(column)
        return self.grid[:, column].tolist()

    def encoded(self, columns: Sequence[int]) -> tuple[Cells, NDArray[np.intp]]:
        """Texts, and for each cell of these columns its position among them."""
        if isinstance(self.grid, LargeGrid):
            return self.grid.encoded(list(columns))
        cells = self.grid[:, columns[0]] if len(columns) == 1 else self.grid[:, columns].ravel()
        return cells, np.arange(len(cells)).reshape(self.height, len(columns))

    def distinct(self, column: int) -> tuple[list[str], NDArray[np.intp]]:
        """A column's different cells as they first appear, and each row's position among them."""
        (cells, codes), seen = self.encoded([column]), dict[str, int]()
        positions = np.array([seen.setdefault(cell, len(seen)) for cell in cells.tolist()], np.intp)
        if UNCOMPUTED in seen:
            self.refuse_uncomputed(column)
        return list(seen), positions[codes[:, 0]]

    def with_rows(self, rows: NDArray[np.intp] | slice) -> Table:
        grid: Any = self.grid
        grid = grid.with_rows(rows) if isinstance(grid, LargeGrid) else grid[rows]
        return replace(self, grid=grid, lines=self.lines[rows])

    def title(self, column: int) -> str:
        is_named = self.header and self.header[column]
        return f"'{is_named}'" if is_named else f"column {column + 1}"

    @cached_property
    def _named(self) -> dict[str, list[int]]:
        columns: dict[str, list[int]] = {}
        for column, name in enumerate(self.header or ()):
            columns.setdefault(header_key(name), []).append(column)
        return columns

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that one has, in any letter case."""
        for name in names:
            matches = self._named.get(header_key(name), [])
            matches = [i for i in matches if self.header and self.header[i] == name] or matches
            if len(matches) > 1:
                raise self.fault(f"two columns are named '{name}'", None, hint="rename one")
            if matches:
                return matches[0]
        return None

    def column(self, key: str | int) -> int:
        """The column that the model names, or numbers from 1."""
        found = self.find(key) if isinstance(key, str) else key - 1
        if found is not None and 0 <= found < self.width:
            return found
        known = f"its columns are {listing(self.header)}" if self.header else f"it has {self.width}"
        hint = suggest(str(key), self.header or (), known)
        message = f"{self.source.name} has no column {key!r}"
        raise error(Code.BAD_TABLE, message, self.request.place, hint)

    def option(self, name: str) -> int | None:
        """The column that an argument of read() chooses, if it is given."""
        key = self.request.options.get(name)
        return None if key is None else self.column(key)

    def is_numeric(self, column: int) -> bool:
        return grids.mostly_numeric(self.grid[:: 1 + self.height // SAMPLE, column])

    def holds_amounts(self, column: int) -> bool:
        """Numbers, even if most are withheld, so that no other column is taken in their place."""
        sample = self.grid[:: 1 + self.height // SAMPLE, column]
        return grids.mostly_numeric("0" if _WITHHELD.fullmatch(cell) else cell for cell in sample)

    @cached_property
    def has_row_numbers(self) -> bool:
        """Whether the first column is the nameless index that pandas and R write."""
        if self.header is None or self.header[0]:
            return False
        return bool(np.strings.isdecimal(self.grid[:SAMPLE, 0]).all())

    def best_for(self, labels: Container[str], columns: Sequence[int]) -> int:
        """Of some columns, the first that mostly holds these labels, else the first."""
        is_counted = self.has_row_numbers and len(columns) > 2
        for column in sorted(columns, key=lambda column: is_counted and column == 0):
            sample = self.grid[:SAMPLE, column]
            if 2 * sum(cell in labels for cell in sample) >= len(sample):
                return column
        return columns[0]

    def refuse_total(self, column: int, anywhere: bool = False) -> None:
        """Where any label is accepted, a last row of totals would pass for one more."""
        for row in range(0 if anywhere else self.height - 1, self.height * (self.height > 2)):
            label = self.grid[row, column]
            is_last = row == self.height - 1
            if _TOTALS.fullmatch(header_key(label)) or (is_last and label in ("All", "Sum")):
                message = f"'{label}' looks like a row of totals"
                raise self.fault(message, row, column, "remove it, or rename it if it is not")

    def refuse_uncomputed(self, column: int) -> None:
        """Only in a column that is used, since the others may hold anything."""
        for row in np.flatnonzero(self.grid[:, column] == UNCOMPUTED)[:1]:
            raise self._uncomputed(int(row), column)

    def _uncomputed(self, row: int, column: int) -> ModelError:
        message = "this cell is a formula, and the workbook has not stored its value"
        hint = "open the workbook in a spreadsheet program and save it, or write the values"
        return self.fault(message, row, column, hint)

    def with_header(self) -> Table:
        """With the first row as the header."""
        if self.height == 1:
            raise self.fault("there are no rows under this header", 0)
        header, line = self.row(0), int(self.lines[0])
        if UNCOMPUTED in header:
            raise self._uncomputed(0, header.index(UNCOMPUTED))
        return replace(self.with_rows(slice(1, None)), header=header, header_line=line)

    def kept_rows(self) -> NDArray[np.intp]:
        """Those that the request's 'only' keeps."""
        return self._chosen()[0]

    def _chosen(self) -> tuple[NDArray[np.intp], tuple[Diagnostic, ...]]:
        """With a warning for a row that is left out, and whose value is only spelled otherwise."""
        rows, warnings = np.arange(self.height), []
        for key, values in self.request.only:
            cells, codes = self.distinct(column := self.column(key))
            codes = codes[rows]
            present = {cells[i]: i for i in np.flatnonzero(np.bincount(codes)).tolist()}
            for wanted in (value for value in values if value not in present):
                message = f"no row of {self.source.name} has '{wanted}' under {self.title(column)}"
                hint = suggest(wanted, list(present)[: 50 * SAMPLE])
                raise error(Code.LABEL_MISMATCH, message, self.request.place, hint)
            plain = {_plain(value): value for value in values}
            for cell in (x for x in present if x not in values and _plain(x) in plain):
                message = f"this row is left out, since '{cell}' is not '{plain[_plain(cell)]}'"
                place = self.place(int(rows[(codes == present[cell]).argmax()]), column)
                hint = "if it belongs, correct it, or give 'only' a list with both"
                warnings.append(Diagnostic(Code.DATA_NOTE, message, place, hint))
            rows = rows[np.isin(codes, [present[value] for value in values])]
        return rows, tuple(warnings)

    def with_only(self) -> Table:
        if not self.request.only:
            return self
        (rows, warnings), tested = self._chosen(), (self.column(x) for x, _ in self.request.only)
        kept = replace(self.with_rows(rows), left_out=self.height - len(rows), warnings=warnings)
        return replace(kept, filtered=frozenset(tested))

    @cached_property
    def fixed(self) -> frozenset[int]:
        """The columns in which 'only' has left one value."""
        return frozenset(self.column(key) for key, x in self.request.only if len(x) == 1)

    def place(self, row: int | None, column: int | None = None) -> Place | None:
        """Of a cell, or of a whole row. The row None is the header."""
        if not self.source.text:
            return None
        line = self.source.line(self.header_line if row is None else int(self.lines[row]))
        cells = self.header if row is None else self.row(row)
        if column is None or not cells:
            return line
        text, start = self.source.lines[line.line - 1], 0
        for cell in cells[:column]:
            start = max(text.find(cell, start), start) + len(cell)
        start = text.find(cells[column], start)
        return replace(line, column=start + 1, length=len(cells[column])) if start >= 0 else line

    def fault(
        self,
        message: str,
        row: int | None,
        column: int | None = None,
        hint: str = "",
        code: Code = Code.BAD_TABLE,
    ) -> ModelError:
        if not self.source.text:
            cells = "" if row is None else f" at ({listing(self.row(row), 4)})"
            message = f"in {self.source.name}{cells}: {message}"
        return error(code, message, self.place(row, column), hint)


def read_table(
    request: TableRequest, usual: Usual = (), labels: Sequence[Container[str]] = ()
) -> Table:
    """`labels` are those that the rows may have. Without them, a row for #3 is a comment."""
    names = {header_key(name) for name in usual if isinstance(name, str)} - {*TIME_HEADERS}

    def is_values(column: str) -> bool:
        return header_key(column) in names or any(column in known for known in labels)

    source, request = read_source(request, is_values)
    return parse_table(source, request, usual, labels, may_be_lazy=True).with_only()


def read_source(
    request: TableRequest, is_values: Callable[[str], bool] = lambda column: False
) -> tuple[Source, TableRequest]:
    """The text of a file, a sheet or a DataFrame, and the request with what that settles."""
    if request.frame is not None:
        return frames.as_text(request, is_values)
    data, options = read_bytes(request.path, request.place), request.options
    if sheets.is_workbook(data):
        text, epoch = sheets.read_sheet(data, request)
        request = replace(request, options={**options, "separator": "tab", "epoch": epoch})
    elif "sheet" in options:
        message = f"{request.path} is not an .xlsx workbook, so it has no sheets"
        raise error(Code.BAD_TABLE, message, request.place, "remove 'sheet'")
    else:
        text = decode(data, request.path, request.place, str(options.get("encoding", "")))
    return Source(str(request.path), text), request


def parse_table(
    source: Source,
    request: TableRequest,
    usual: Usual = (),
    labels: Sequence[Container[str]] = (),
    may_be_lazy: bool = False,
) -> Table:
    """With all its rows, whatever the request's 'only' says."""
    options = request.options
    named = [*map(options.get, _COLUMN_OPTIONS), *(key for key, _ in request.only)]
    marks = [
        {header_key(str(word)) for word in ((mark,) if isinstance(mark, str) else mark)}
        for mark in (*usual, *named)
        if isinstance(mark, str | tuple)
    ]

    def is_header(row: Sequence[str]) -> bool:
        words = set(map(header_key, row))
        return any(mark <= words for mark in marks)

    separator = str(options.get("separator", ""))
    separator = _SEPARATORS.get(separator, separator)
    labels = [*labels, *(values for _, values in request.only)]
    grid = grids.split(source, separator, is_header, labels, may_be_lazy)
    if grid is None:
        raise error(Code.BAD_TABLE, f"{source.name} is empty", request.place)
    table = Table(source, request, grid.cells, grid.lines, grid.delimiter, comments=grid.comments)
    first, *below = table.grid[:SAMPLE].tolist()
    is_headed = not first[0] or is_header(first) or grids.is_text_above_numbers(first, below)
    return table.with_header() if options.get("header", is_headed) else table
