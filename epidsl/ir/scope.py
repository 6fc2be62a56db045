"""The symbol table that a set of programs share: axes, constants, and their data."""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any

from sympy import Expr

from epidsl.ir.program import (
    FAR_NODE_AXES,
    NODE_AXES,
    OUTPUT_AXIS,
    Depends,
    Slot,
    Statement,
    Storage,
    edge_axis,
    links_among,
)
from epidsl.ir.symbols import Reference, primed
from epidsl.runtime.arrays import Array


class Scope(ABC):
    def __init__(self, node_axis: str | None, groups: tuple[str, ...]) -> None:
        self.node_axis, self.groups = node_axis, groups
        self.constants: list[Statement] = []
        self.known: dict[object, Expr] = {}  # each constant's variable, by its definition
        self.names = {"t", "t_end", "dt"}
        self._order = itertools.count()

    @property
    def axes(self) -> tuple[str, ...]:
        return (self.node_axis, *self.groups) if self.node_axis else self.groups

    def in_order(self, axes: Iterable[str]) -> tuple[str, ...]:
        """An edge stands for both of its ends."""
        wanted = set(axes)
        if links := links_among(wanted):
            return (
                edge_axis(links),
                *self.in_order(wanted - {edge_axis(links), *NODE_AXES, *FAR_NODE_AXES}),
            )
        order = [*NODE_AXES, *FAR_NODE_AXES, *self.groups, *map(primed, self.groups), OUTPUT_AXIS]
        return tuple(sorted(wanted, key=order.index))

    def variable(
        self, name: str, storage: Storage, axes: tuple[str, ...], depends: Depends
    ) -> Reference:
        return Reference(name, Slot(name, storage, axes, axes, depends, next(self._order)))

    @abstractmethod
    def size(self, axis: str) -> int: ...

    @abstractmethod
    def labels(self, axis: str) -> Sequence[str]: ...

    @abstractmethod
    def array(self, key: str) -> Array:
        """What a `Load` reads."""

    @abstractmethod
    def series(self, name: str) -> tuple[Array, Array]:
        """The times and values that a `Lookup` reads."""

    @abstractmethod
    def edges(self, links: str) -> tuple[Any, Any]:
        """Where each node's edges start, and the far end of each edge."""

    @property
    @abstractmethod
    def seed(self) -> int:
        """For a choice at random that must be the same each time."""
