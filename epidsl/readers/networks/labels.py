"""The labels of nodes, as sequences with constant-time lookup."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any


class _Labels(Sequence[str]):
    """Equal to any list or tuple of the same labels."""

    @abstractmethod
    def _find(self, label: str) -> int | None: ...

    def index(self, value: Any, start: int = 0, stop: int | None = None) -> int:
        position = self._find(value) if isinstance(value, str) else None
        if position is None or position not in range(len(self))[start:stop]:
            raise ValueError(f"{value!r} is not the label of a node")
        return position

    def __contains__(self, value: object) -> bool:
        return isinstance(value, str) and self._find(value) is not None

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, _Labels | tuple | list) or len(self) != len(other):
            return False
        if self is other or (isinstance(self, Numbered) and isinstance(other, Numbered)):
            return True
        return all(mine == theirs for mine, theirs in zip(self, other, strict=True))

    def __hash__(self) -> int:
        return hash(len(self))

    def __repr__(self) -> str:
        return f"<{len(self)} labels: {', '.join(self[:4])}{', ...' * (len(self) > 4)}>"


class Numbered(_Labels):
    """The labels "0", "1", ..., which take no memory."""

    def __init__(self, size: int) -> None:
        self._range = range(size)

    def __len__(self) -> int:
        return len(self._range)

    def __getitem__(self, position: Any) -> Any:
        found = self._range[position]
        return tuple(map(str, found)) if isinstance(found, range) else str(found)

    def __iter__(self) -> Iterator[str]:
        return map(str, self._range)

    def _find(self, label: str) -> int | None:
        is_plain = len(label) < 20 and label.isdecimal() and str(int(label)) == label
        return int(label) if is_plain and int(label) in self._range else None


class Named(_Labels):
    """Distinct labels, as a file or a user gave them."""

    def __init__(self, labels: Iterable[str]) -> None:
        self._labels = tuple(labels)

    def __len__(self) -> int:
        return len(self._labels)

    def __getitem__(self, position: Any) -> Any:
        return self._labels[position]

    def __iter__(self) -> Iterator[str]:
        return iter(self._labels)

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {label: position for position, label in enumerate(self._labels)}

    def _find(self, label: str) -> int | None:
        return self._positions.get(label)
