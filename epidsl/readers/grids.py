"""From delimited text to a rectangle of cells, without comments, titles and blank rows."""

from __future__ import annotations

import csv
import re
from array import array
from collections import Counter
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epidsl.diagnostics import Code, ModelError, Source, error
from epidsl.readers.large import LARGE, split_large

Cells = NDArray[Any]  # of the type TEXT
TEXT = np.dtypes.StringDType()  # 16 bytes for a short cell, where a Python string takes 60
SAMPLE = 200  # the rows from which the form of a table is judged
UNCOMPUTED = "#FORMULA!"  # stands for a workbook's formula that has no stored value

_DELIMITERS = "\t;,| "  # where two fit equally, the earlier wins: commas may be decimal
_BLOCK = 1 << 18  # the characters, or cells, that are handled at once
_MOST_TITLES = 12
_NUMERIC = re.compile(r"[-+−]?[.,]?\d[\d.,'’ \u2009]*([eE][-+]?\d+)? ?%?")
_MISSING = ("", "-", "na", "n/a", "#n/a", "nan", "null", "none", "inf")
# A spreadsheet's #N/A or #REF! is a damaged cell, and not a comment.
_COMMENT = re.compile(r"^[ \t]*(#(?!N/A|[A-Z/0]+[!?]).*|%[^,;\t\n]*|%[% ].*|```\w*)$", re.MULTILINE)
_DECLARATION = re.compile(r'"?sep=(.)"?[ \t,;]*$', re.MULTILINE)  # which Excel reads and writes
_FORMULA = re.compile(r'(?<![^,;\t\n])=(?="[^"\n]*")')  # ="01001" keeps its zero in Excel
_HIDDEN = {",": "\ud800", " ": "\ud801"}  # lone surrogates, which no decoded text has


def _bracketed(depth: int) -> str:
    """The pattern of a tuple or a dictionary, as Python prints it."""
    inner = f"|{_bracketed(depth - 1)}" if depth else ""
    return rf'\((?:[^(){{}}"\t\n;]++{inner})*+\)|\{{(?:[^(){{}}\t\n;]++{inner})*+\}}'


_BRACKETED = re.compile(rf"(?=[({{])(?<![^\w\s,;|])(?:{_bracketed(3)})(?![^\s,;|])")


@dataclass(frozen=True)
class _Row:
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Grid:
    cells: Cells
    lines: NDArray[np.int64]  # of each row
    delimiter: str
    comments: dict[int, list[str]]  # by line, those that have the shape of a row


def header_key(name: str) -> str:
    """What is left of a column's name without its letter case and its spacing."""
    return " ".join(name.casefold().replace("_", " ").split())


def looks_numeric(cell: str) -> bool:
    return _NUMERIC.fullmatch(cell) is not None or cell == UNCOMPUTED


def mostly_numeric(cells: Iterable[str]) -> bool:
    """Mostly, so that one bad cell is reported as such."""
    filled = [cell for cell in cells if cell.lower() not in _MISSING]
    return 2 * sum(map(looks_numeric, filled)) >= max(len(filled), 1)


def is_text_above_numbers(first: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """A row with numbers of its own may be data, so then every cell beneath must be a number."""
    is_text = not any(map(looks_numeric, first))
    for i, cell in enumerate(first):
        column = [row[i] for row in below if i < len(row)]
        if cell and not looks_numeric(cell) and mostly_numeric(column):
            if is_text or all(map(looks_numeric, column)):
                return True
    return False


def split(
    source: Source,
    delimiter: str | None,
    is_header: Callable[[Sequence[str]], bool],
    labels: Sequence[Container[str]] = (),
    may_be_lazy: bool = False,
) -> Grid | None:
    """The cells of a text, or None if it has none.

    `is_header` knows a header by its words. A line that starts with one of `labels` is no comment.
    With `may_be_lazy`, the cells of a large table come as a `LargeGrid`.
    """
    text = source.text
    if declared := _DECLARATION.match(text):
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    if "=" in text and '="' in text:  # one character is found much faster
        text = _FORMULA.sub("", text)
    if "(" in text or "{" in text:
        text = _BRACKETED.sub(_hidden, text)
    bare = _COMMENT.sub("", text) if any(sign in text for sign in "#%`") else text
    opening = _opening(bare) or _opening(text)
    delimiter = delimiter or _delimiter(opening)
    comments: dict[int, list[str]] = {}
    if len(bare) < len(text):
        comments = _comments_like_rows(text, opening, delimiter)
        if data := _data_among(comments, bare, delimiter, labels):
            lines = enumerate(zip(lines_of(text), lines_of(bare), strict=True), 1)
            bare = "\n".join(whole if line in data else cut for line, (whole, cut) in lines)
            comments = {line: cells for line, cells in comments.items() if line not in data}
    rows = _rows(source, bare, delimiter)
    if hides := any(sign in bare for sign in _HIDDEN.values()):
        rows = ((line, list(map(_shown, cells))) for line, cells in rows)
    stripped = (_Row(line, [cell.strip() for cell in cells]) for line, cells in rows)
    sample = list(islice((row for row in stripped if any(row.cells)), SAMPLE))
    if not sample:
        return None
    sample = _with_corner(sample[_count_titles(sample, is_header) :], source)
    if may_be_lazy and len(bare) > LARGE and delimiter != " " and not hides:
        first, width = sample[0].line, _width(sample)
        cells: Any = any(x.cells[0] for x in sample) and split_large(bare, delimiter, first, width)
        if cells and cells[0].tolist() == sample[0].cells:
            return Grid(cells, first + np.arange(cells.shape[0]), delimiter, comments)
    head = ((row.line, row.cells) for row in sample)
    return Grid(*_rectangle(source, chain(head, rows), _width(sample)), delimiter, comments)


def _opening(text: str) -> list[str]:
    return list(islice(filter(str.strip, lines_of(text)), SAMPLE))


def _hidden(found: re.Match[str]) -> str:
    """NetworkX writes the node (0, 1) and the data {'weight': 2} without quotes."""
    text = found[0]
    if "," not in text and ":" not in text:
        return text
    return text.replace(",", _HIDDEN[","]).replace(" ", _HIDDEN[" "])


def _shown(cell: str) -> str:
    return cell.replace(_HIDDEN[","], ",").replace(_HIDDEN[" "], " ")


def _cells_of(line: str, delimiter: str) -> list[str]:
    try:
        return [_shown(cell).strip() for cell in next(_reader([line], delimiter))]
    except csv.Error:
        return []


def _comments_like_rows(text: str, opening: list[str], delimiter: str) -> dict[int, list[str]]:
    """The cells, by line, of comments that are as wide as the table and could have a label."""
    width = _width([_Row(0, _cells_of(line, delimiter)) for line in opening] or [_Row(0, [])])
    found, line, start = {}, 1, 0
    for comment in _COMMENT.finditer(text):
        line, start = line + text.count("\n", start, comment.start()), comment.start()
        cells = _cells_of(comment[0], delimiter)
        if cells and len(cells) == width and cells[0].strip("#%`"):
            found[line] = cells
    return found


def _data_among(
    comments: dict[int, list[str]], bare: str, delimiter: str, labels: Sequence[Container[str]]
) -> set[int]:
    """The lines of those whose first cell, such as #3, is a known label or is on another line."""
    if not comments:
        return set()
    ends = re.escape(delimiter + "\t" * (delimiter == " ")) + '"'
    marked = re.findall(rf"[#%](?<=[{ends} ].)[^{ends}\n]*", bare)
    seen = {_shown(cell).strip() for cell in set(marked)}
    seen.update(cell for cells in comments.values() for cell in cells[1:])
    return {
        line
        for line, cells in comments.items()
        if any(cells[0] in known for known in (seen, *labels))
    }


def lines_of(text: str) -> Iterator[str]:
    """Like split, without holding every line at once."""
    start = 0
    while (stop := text.find("\n", start + _BLOCK)) >= 0:
        yield from text[start:stop].split("\n")
        start = stop + 1
    yield from text[start:].split("\n")


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)


def _rows(source: Source, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader, line = _reader(lines_of(text), delimiter), 1
    try:
        for cells in reader:
            if reader.line_num > line:
                # A cell may hold a line break, but not what looks like further rows.
                broken = "".join(cell for cell in cells if "\n" in cell)
                if broken.endswith("\n") or broken.count(delimiter) >= len(cells) - 1:
                    raise csv.Error("it continues over several lines")
                cells = [" ".join(cell.split()) for cell in cells]
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as fault:
        message = f"cannot read this row: {fault}"
        raise error(Code.BAD_TABLE, message, source.line(line), "close its quotes") from None


def _delimiter(sample: list[str]) -> str:
    best = max(_DELIMITERS, key=lambda delimiter: _fit(sample, delimiter))
    return best if _fit(sample, best) else ","


def _fit(sample: list[str], delimiter: str) -> float:
    """About how many rows a delimiter cuts into one same number of cells."""
    try:
        rows = [next(_reader([line], delimiter)) for line in sample]
    except csv.Error:
        return 0
    stronger = _DELIMITERS[: _DELIMITERS.index(delimiter)]
    scores: dict[int, float] = {}
    for line, row in zip(sample, rows, strict=True):
        words = "".join(cell for cell in row if not looks_numeric(cell)) * ('"' not in line)
        if len(row) > 1 and not (delimiter == " " and re.search("[,;|]", words)):
            is_doubtful = any(mark in words for mark in stronger) or (
                delimiter == " " and "\t" in line
            )
            scores[len(row)] = scores.get(len(row), 0) + (0.6 if is_doubtful else 1)
    width = max(scores, key=scores.__getitem__, default=0)
    is_usual = 2 * sum(len(row) == width for row in rows) >= len(rows)
    return scores[width] if width and (is_usual or len(rows[-1]) == width) else 0


def _width(sample: list[_Row]) -> int:
    widths = Counter(len(row.cells) for row in sample)
    return max(widths, key=lambda width: (width > 1, widths[width]))


def _count_titles(sample: list[_Row], is_header: Callable[[Sequence[str]], bool]) -> int:
    """Titles are lone texts, or a few rows that stand apart from a header or are less full."""
    rows = [row.cells for row in sample]
    start = 0
    for i in range(1, min(len(rows) - 1, _MOST_TITLES)):
        if is_header(rows[i - 1]) or sum(any(map(looks_numeric, row)) for row in rows[:i]) > 1:
            break
        is_text = not any(map(looks_numeric, rows[i]))
        if is_header(rows[i]) or (is_text and is_text_above_numbers(rows[i], rows[i + 1 :])):
            is_apart = sample[i].line > sample[i - 1].line + 1 or len(rows[i - 1]) != len(rows[i])
            if is_apart or (all(rows[i]) and not all(rows[i - 1][1:])):
                start = i
                break
    margin = min(next(i for i, cell in enumerate(row) if cell) for row in rows)
    is_wide = 2 * sum(sum(map(bool, row)) > 1 for row in rows[-3:]) >= len(rows[-3:])
    while is_wide and start < len(rows) - 1 and _is_lone_text(rows[start], margin):
        start += 1
    return start


def _is_lone_text(row: Sequence[str], margin: int) -> bool:
    return len(row) > margin and not any(row[margin + 1 :]) and not looks_numeric(row[margin])


def _with_corner(sample: list[_Row], source: Source) -> list[_Row]:
    """R leaves out the cell above its row names, and quotes the header."""
    first, *below = sample
    if not below or any(len(row.cells) != len(first.cells) + 1 for row in below):
        return sample
    is_square = {row.cells[0] for row in below} <= set(first.cells)
    starts = [line[:1] for line in islice(lines_of(source.text), first.line - 1, below[0].line)]
    if any(row.cells[-1] for row in below) and (is_square or starts[0] == starts[-1] == '"'):
        return [_Row(first.line, ["", *first.cells]), *below]
    return sample


def _rectangle(
    source: Source, rows: Iterable[tuple[int, list[str]]], width: int
) -> tuple[Cells, NDArray[np.int64]]:
    blocks: list[Cells] = []
    flat: list[str] = []
    numbers = array("q")
    short: dict[int, int] = {}  # the number of cells, by line
    for line, row in rows:
        if len(row) != width:
            if not "".join(row).strip():
                continue
            if "".join(row[width:]).strip():
                raise _ragged(source, line, len(row), width)
            if len(row) < width:
                short[line] = len(row)
            row = (row + [""] * width)[:width]
        numbers.append(line)
        flat += row
        if len(flat) >= _BLOCK:
            blocks.append(np.array(list(map(str.strip, flat)), dtype=TEXT))
            flat.clear()
    blocks.append(np.array(list(map(str.strip, flat)), dtype=TEXT))
    cells, lines = np.concatenate(blocks).reshape(-1, width), np.array(numbers)
    blocks.clear()
    is_filled = cells != ""
    kept, used = is_filled.any(axis=1), np.flatnonzero(is_filled.any(axis=0))
    margin, needed = int(used[0]), int(used[-1]) + 1
    kept[_footer(cells, lines, kept, margin) :] = False
    last = lines[kept][-1]
    for line, count in short.items():
        if count < needed and line <= last:
            raise _ragged(source, line, count, needed)
    cells, lines = (cells, lines) if kept.all() else (cells[kept], lines[kept])
    return cells[:, margin:needed], lines


def _footer(cells: Cells, lines: NDArray[np.int64], kept: NDArray[np.bool_], margin: int) -> int:
    """The row at which notes begin: lone texts at the end of a wider table, after a gap."""
    start = len(cells)
    last = np.flatnonzero(kept)[-_MOST_TITLES:][::-1]
    for row, above in pairwise(last):
        if not _is_lone_text(cells[row].tolist(), margin):
            return start
        if lines[row] > lines[above] + 1 and any(cells[above, margin + 1 :]):
            return int(row)
    return start


def _ragged(source: Source, line: int, count: int, width: int) -> ModelError:
    message = f"this row has {count} cell{'s' * (count != 1)}, and the others have {width}"
    hint = "quote a cell that holds the separator, and start a note with #"
    return error(Code.BAD_TABLE, message, source.line(line), hint)
