"""The cells of a large and regular table, split by pandas and made into text only when used."""

from __future__ import annotations

import io
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

LARGE = 2_000_000  # characters, from which this saves more than importing pandas costs


class LargeGrid:
    """It can be indexed like an array of cells."""

    def __init__(self, frame: Any) -> None:
        self._frame, self.shape = frame, frame.shape

    def __getitem__(self, key: Any) -> Any:
        part = self._frame.iloc[key]
        return part.strip() if isinstance(part, str) else _stripped(part)

    def with_rows(self, rows: Any) -> LargeGrid:
        return LargeGrid(self._frame.iloc[rows])

    def encoded(self, columns: list[int]) -> tuple[NDArray[Any], NDArray[np.intp]]:
        """The distinct cells of each column, and for each cell its position among those."""
        codes, distinct = zip(*(self._frame.iloc[:, i].factorize() for i in columns), strict=True)
        offsets = np.cumsum([0, *map(len, distinct[:-1])])
        return np.concatenate(list(map(_stripped, distinct))), np.column_stack(codes) + offsets


def _stripped(cells: Any) -> NDArray[Any]:
    return np.strings.strip(np.asarray(cells, dtype=object).astype(np.dtypes.StringDType()))


def split_large(text: str, delimiter: str, first_line: int, width: int) -> LargeGrid | None:
    """From that line on. None unless every line is a whole row: others need the full reader."""
    import pandas as pd

    start = sum(map(len, text[:100_000].split("\n")[: first_line - 1])) + first_line - 1
    data = text[start:].encode()
    end = len(data) - (len(tail := data[-1000:]) - len(tail.rstrip(b"\n")))
    options = {"header": None, "na_filter": False, "low_memory": False}
    read = partial(pd.read_csv, sep=delimiter, skipinitialspace='"' in text, **options)
    try:
        # A header makes every column text by itself, three times as fast as asking for text does.
        frame = read(io.BytesIO(data))
        if any(dtype.kind != "O" for dtype in frame.dtypes):
            frame = read(io.BytesIO(data), dtype=str)
    except ValueError:
        return None
    signs = np.frombuffer(data, np.uint8)[:end]
    rows = np.count_nonzero(signs == ord("\n")) + 1
    if frame.shape != (rows, width):
        return None
    # pandas fills a short row with empty cells, and keeps a row that has nothing else.
    if (is_open := frame[width - 1] == "").any():
        quotes, marks = (np.flatnonzero(signs == ord(sign)) for sign in ('"', delimiter))
        is_whole = np.count_nonzero(quotes.searchsorted(marks) % 2 == 0) == rows * (width - 1)
        if not is_whole or (frame[is_open] == "").all(axis=1).any() or is_open.all():
            return None
    return LargeGrid(frame)
