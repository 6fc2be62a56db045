"""The one reader of tables: it finds the cells, and leaves them as text."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

from epidsl.diagnostics import Code, ModelError, Place, Source, error, listing, suggest
from epidsl.files import read_text
from epidsl.model.description import TableRequest

_DELIMITERS = "\t;,| "  # where two fit equally, the earlier wins: commas may be decimal
_SAMPLE = 200
_NUMERIC = re.compile(r"[-+−]?[.,]?\d[\d.,'’_ \u00a0\u202f]*([eE][-+]?\d+)? ?%?")


def looks_numeric(cell: str) -> bool:
    return _NUMERIC.fullmatch(cell) is not None


def _key(name: str) -> str:
    return " ".join(name.casefold().split())


@dataclass(frozen=True)
class Table:
    source: Source
    request: TableRequest
    delimiter: str
    header: list[str] | None
    header_line: int
    rows: list[list[str]]
    lines: list[int]  # of each row
    filtered: frozenset[int] = frozenset()  # the columns that 'only' tested

    @property
    def width(self) -> int:
        return len(self.rows[0])

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def title(self, column: int) -> str:
        return f"'{self.header[column]}'" if self.header else f"column {column + 1}"

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that one has, in any letter case."""
        keys = [_key(cell) for cell in self.header or ()]
        for name in names:
            matches = [i for i, key in enumerate(keys) if key == _key(name)]
            exact = [i for i in matches if self.header and self.header[i] == name]
            if len(exact or matches) > 1:
                raise self.fault(f"two columns are named '{name}'", None, hint="rename one")
            if matches:
                return (exact or matches)[0]
        return None

    def column(self, key: str | int) -> int:
        """The column that the model names, or numbers from 1."""
        found = self.find(key) if isinstance(key, str) else key - 1
        if found is not None and found < self.width:
            return found
        known = f"its columns are {listing(self.header)}" if self.header else "it has no header row"
        message = f"{self.source.name} has no column {key!r}"
        raise error(
            Code.BAD_TABLE, message, self.request.place, suggest(str(key), self.header or (), known)
        )

    def option(self, name: str) -> int | None:
        """The column that an argument of read() chooses, if it is given."""
        key = self.request.options.get(name)
        return None if key is None else self.column(key)

    def is_numeric(self, column: int) -> bool:
        """Mostly numbers, so that one bad cell is reported as such."""
        cells = [row[column] for row in self.rows[:_SAMPLE] if row[column]]
        return 2 * sum(map(looks_numeric, cells)) >= max(len(cells), 1)

    def place(self, row: int | None, column: int | None = None) -> Place:
        """Of a cell, or of a whole row. The row None is the header."""
        line = self.source.line(self.header_line if row is None else self.lines[row])
        cells = self.header if row is None else self.rows[row]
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
        return error(code, message, self.place(row, column), hint)


def read_table(request: TableRequest, usual: Collection[str] = ()) -> Table:
    """`usual` holds words that mark the first row as a header."""
    source = Source(str(request.path), read_text(request.path, request.place))
    lines = [
        "" if line.lstrip().startswith(("#", "%")) or re.fullmatch(r"sep=.\s*", line) else line
        for line in source.lines
    ]
    delimiter = _delimiter([line for line in lines[: 10 * _SAMPLE] if line.strip()][:_SAMPLE])
    numbers, rows = [], []
    try:
        for number, row in _split(lines, delimiter):
            numbers.append(number)
            rows.append(row)
    except csv.Error as fault:
        place = source.line(min(numbers[-1] + 1, len(lines)) if numbers else 1)
        raise error(
            Code.BAD_TABLE, f"cannot read this row: {fault}", place, "close its quotes"
        ) from None
    if not rows:
        raise error(Code.BAD_TABLE, f"{source.name} is empty", request.place)
    table = _rectangular(Table(source, request, delimiter, None, numbers[0], rows, numbers))
    if _has_header(table, usual):
        if len(table.rows) == 1:
            raise table.fault("there are no rows under this header", 0)
        table = replace(table, header=table.rows[0], rows=table.rows[1:], lines=table.lines[1:])
    return _filtered(table)


def _split(lines: list[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not blank, each with its line."""
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    for row in reader:
        cells = [cell.strip() for cell in row]
        if reader.line_num > line and len(cells) == 1:
            raise csv.Error("it runs on over several lines")
        if any(cells):
            yield line, cells
        line = reader.line_num + 1


def _delimiter(sample: list[str]) -> str:
    def fit(delimiter: str) -> float:
        """The share of rows that have the commonest width, if that is more than one cell."""
        try:
            widths = Counter(len(row) for _, row in _split(sample, delimiter))
        except csv.Error:
            return 0
        if not widths or (delimiter == " " and any(mark in sample[-1] for mark in ",;")):
            return 0
        rows = max((count for width, count in widths.items() if width > 1), default=0)
        return rows / widths.total()

    best = max(_DELIMITERS, key=fit)
    return best if fit(best) >= 0.5 else ","


def _rectangular(table: Table) -> Table:
    """Without title rows and empty columns, and with every row of one width."""
    rows, lines = table.rows, table.lines
    sample = rows[:_SAMPLE]
    width = Counter(map(len, reversed(sample))).most_common(1)[0][0]
    filled = max(sum(map(bool, row)) for row in sample)
    margin = min(next(i for i, cell in enumerate(row) if cell) for row in sample)
    start = 0
    while filled > 1 and start < len(rows) - 1 and _is_title(rows[start], margin):
        start += 1
    rows, lines = rows[start:], lines[start:]
    if len(rows) > 1 and len(rows[0]) == width - 1 and not any(map(looks_numeric, rows[0])):
        if not all(row[-1] == "" for row in rows[1:_SAMPLE]) and not looks_numeric(rows[1][0]):
            rows[0] = ["", *rows[0]]  # R leaves out the corner above its row names
    table = replace(table, rows=rows, lines=lines, header_line=lines[0])
    width = min(
        width, max(max(i for i, cell in enumerate(row) if cell) + 1 for row in rows[:_SAMPLE])
    )
    for i, row in enumerate(rows):
        if len(row) < width or any(row[width:]):
            message = f"this row has {len(row)} cells, and the others have {width}"
            raise table.fault(message, i, hint="quote a cell that holds the separator")
    used = [column for column in range(width) if any(row[column] for row in rows)]
    if any(len(row) != len(used) for row in rows):
        rows = [[row[column] for column in used] for row in rows]
    return replace(table, rows=rows)


def _is_title(row: list[str], margin: int) -> bool:
    return len(row) > margin and not any(row[margin + 1 :]) and not looks_numeric(row[margin])


def _has_header(table: Table, usual: Collection[str]) -> bool:
    options = table.request.options
    if "header" in options:
        return bool(options["header"])
    first, below = table.rows[0], replace(table, rows=table.rows[1:])
    named = [*options.values(), *(key for key, _ in table.request.only)]
    words = {_key(word) for word in (*usual, *named) if isinstance(word, str)}
    if not first[0] or any(_key(cell) in words for cell in first):
        return True
    return any(
        cell and not looks_numeric(cell) and below.is_numeric(i) for i, cell in enumerate(first)
    )


def _filtered(table: Table) -> Table:
    for key, wanted in table.request.only:
        column = table.column(key)
        kept = [i for i, row in enumerate(table.rows) if row[column] == wanted]
        if not kept:
            message = f"no row of {table.source.name} has '{wanted}' under {table.title(column)}"
            hint = suggest(wanted, set(table.cells(column)))
            raise error(Code.LABEL_MISMATCH, message, table.request.place, hint)
        rows, lines = [table.rows[i] for i in kept], [table.lines[i] for i in kept]
        table = replace(table, rows=rows, lines=lines, filtered=table.filtered | {column})
    return table
