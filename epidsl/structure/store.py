"""A cache of costly values, such as networks, which the variants of one model share."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Value = TypeVar("Value")


class Store:
    """Keeps only the latest value under each name, so that a sweep does not keep every network."""

    def __init__(self) -> None:
        self._held: dict[Hashable, tuple[Any, Any]] = {}
        self._lock = threading.RLock()

    def __getstate__(self) -> dict[Hashable, tuple[Any, Any]]:
        return dict(self._held) or {None: (None, None)}

    def __copy__(self) -> "Store":
        other = Store()
        other._held = dict(self._held)
        return other

    def __setstate__(self, held: dict[Hashable, tuple[Any, Any]]) -> None:
        self._held, self._lock = held, threading.RLock()

    def get(self, name: Hashable, key: Any, make: Callable[[], Value]) -> Value:
        """The value under a name, made anew unless it was made for an equal key."""
        with self._lock:
            if name not in self._held or self._held[name][0] != key:
                self._held[name] = key, make()
            return self._held[name][1]
