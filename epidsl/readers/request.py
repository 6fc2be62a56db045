"""The arguments of a call of read(): which file to read, and how."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from epidsl.diagnostics import Place


@dataclass(frozen=True)
class TableRequest:
    """A call of read(). `only` has columns, each with the values that a row may have there."""

    path: Path
    place: Place
    options: Mapping[str, Any] = field(default_factory=dict)
    only: tuple[tuple[str | int, tuple[str, ...]], ...] = ()
    frame: Any = field(default=None, compare=False)  # a DataFrame, to be read in place of a file
    original: Path | None = None  # the file that the model names, if other data replace it


def days_between(start: datetime.datetime, date: datetime.datetime) -> float:
    return (date - start) / datetime.timedelta(days=1)
