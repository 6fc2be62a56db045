"""How a program's arrays are laid out, so that any two in one statement broadcast.

The first dimension holds the nodes, classes of them, or in a statement along links, the
edges. Each group axis and each primed one follow. The last is for directions of differentiation.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from epidsl.ir.program import FAR_NODE_AXES, NODE_AXES, LinkSum, Slot, Statement, links_among
from epidsl.ir.scope import Scope
from epidsl.ir.symbols import axes_of, primed
from epidsl.runtime.arrays import Array


class Layout:
    """With `links`, a value at a node is seen from the edges that it is an end of."""

    def __init__(self, scope: Scope, links: str | None = None) -> None:
        self.scope = scope
        self._groups = (*scope.groups, *map(primed, scope.groups))
        self._first = int(scope.node_axis is not None)
        self._rank = self._first + len(self._groups)
        self._links = None if links is None else scope.edges(links)
        self._along: dict[str, Layout] = {}

    def of(self, statement: Statement) -> Layout:
        """The layout in which a statement's arguments meet."""
        axes = set().union(*map(axes_of, (*statement.targets, *statement.args)))
        if (links := getattr(statement, "links", None) or links_among(axes)) is None:
            return self
        if links not in self._along:
            self._along[links] = Layout(self.scope, links)
        return self._along[links]

    def ends(self, is_far: bool) -> Any:
        """Of each edge."""
        assert self._links is not None
        return self._links[1] if is_far else self._own

    @cached_property
    def _own(self) -> Any:
        assert self._links is not None
        start = self._links[0]
        return np.repeat(np.arange(len(start) - 1, dtype=np.int32), np.diff(start))

    def dimension(self, axis: str) -> int:
        return self._first + self._groups.index(axis) if axis in self._groups else 0

    def shape(self, axes: tuple[str, ...]) -> tuple[int, ...]:
        return tuple(map(self.scope.size, axes))

    def sizes(self, axes: tuple[str, ...]) -> list[int]:
        sizes = {self.dimension(axis): self.scope.size(axis) for axis in axes}
        return [sizes.get(i, 1) for i in range(self._rank)]

    def spread(self, slot: Slot, stored: Array) -> Array:
        """A variable as a statement reads it."""
        array = self.unfolded(slot, stored)
        for axis in {*slot.axes} & {*NODE_AXES, *FAR_NODE_AXES} if self._links else ():
            array = array.take(self.ends(axis in FAR_NODE_AXES), axis=0)
        return array

    def unfolded(self, slot: Slot, stored: Array) -> Array:
        """A view with every dimension."""
        if not self._rank:
            return stored
        array = stored[tuple(slice(None) if isinstance(i, str) else i for i in slot.index)]
        order = sorted(range(len(slot.axes)), key=lambda i: self.dimension(slot.axes[i]))
        return array.transpose(*order, -1).reshape(*self.sizes(slot.axes), stored.shape[-1])

    def gather(self, axes: tuple[str, ...], spread: Any) -> Array:
        """The reverse of `unfolded`."""
        if not self._rank:
            return np.atleast_1d(spread)
        width = np.shape(spread)[-1] if np.ndim(spread) else 1
        array = np.broadcast_to(spread, (*self.sizes(axes), width))
        array = np.moveaxis(array, [*map(self.dimension, axes)], range(len(axes)))
        return array.reshape(*self.shape(axes), width)

    def summed(self, target: Slot) -> tuple[int, ...]:
        """The dimensions that a target lacks."""
        return tuple(sorted({*range(self._rank)} - {*map(self.dimension, target.stored)}))

    def link_sum(self, statement: LinkSum, terms: Any) -> Array:
        """Terms on the edges, added up at their ends."""
        ends, axes = self.ends(statement.to_far), statement.target.stored
        nodes, *others = (*self.sizes(axes), np.shape(terms)[-1] if np.ndim(terms) else 1)
        columns = np.broadcast_to(terms, (len(ends), *others)).reshape(-1, int(np.prod(others)))
        if columns.shape[1] == 1:
            sums = np.bincount(ends, columns[:, 0], nodes)
        else:
            incidence = np.ones(len(ends)), ends, np.arange(len(ends) + 1)
            sums = csc_array(incidence, (nodes, len(ends))) @ columns
        return self.gather(axes, sums.reshape(nodes, *others))
