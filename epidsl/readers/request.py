"""The arguments of a call of read(): which file to read, and how."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from epidsl.diagnostics import Place


@dataclass(frozen=True)
class TableRequest:
    """A call of read()."""

    path: Path
    place: Place
    options: Mapping[str, str | int | bool | None] = field(default_factory=dict)
    only: tuple[tuple[str | int, str], ...] = ()


def days_between(start: datetime.datetime, date: datetime.datetime) -> float:
    return (date - start) / datetime.timedelta(days=1)
