"""Jacobians as operators: applying them, and solving with them, without storing them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import eye_array
from scipy.sparse.linalg import LinearOperator, gmres

from epidsl.analysis.numeric.assembly import Assembly, assemble
from epidsl.ir.derivatives import Tape
from epidsl.linalg.sparse_systems import Solver
from epidsl.runtime.arrays import Array

DENSE_LIMIT = 1500  # unknowns
_BATCH = 128


@dataclass(frozen=True)
class Jacobian:
    """A Jacobian J among some joint states. Its vectors are flat, state by state."""

    tape: Tape
    shape: tuple[int, ...]
    states: tuple[int, ...]
    is_stepped: bool  # then the tape gives the next state, and not its change
    has_places: bool

    @property
    def size(self) -> int:
        return len(self.states) * math.prod(self.shape[1:])

    @property
    def cells(self) -> Any:
        """For each unknown, the number of its place and group."""
        return np.arange(self.size) % math.prod(self.shape[1:])

    def among(self, states: tuple[int, ...]) -> Jacobian:
        return replace(self, tape=self.tape.among(map(self.states.index, states)), states=states)

    def __matmul__(self, vectors: Array) -> Array:
        directions = vectors.reshape(len(self.states), *self.shape[1:], -1)
        moved = self.tape.push(directions).reshape(vectors.shape)
        return moved - vectors if self.is_stepped else moved

    def sparse(self) -> Assembly:
        found = assemble(self.tape, math.prod(self.shape[1:]))
        if self.is_stepped:
            return replace(found, matrix=found.matrix - eye_array(self.size, format="csr"))
        return found

    _sparse = cached_property(sparse)

    @property
    def diagonal(self) -> Array:
        return self._sparse.matrix.diagonal()

    @cached_property
    def dense(self) -> Array:
        starts = range(0, self.size, _BATCH)
        return np.hstack([self @ np.eye(self.size, min(_BATCH, self.size - i), -i) for i in starts])

    @cached_property
    def _blocks(self) -> Array:
        """J within each group. Where groups are coupled, the coupling is lumped in."""
        count = len(self.states)
        lumped = self @ np.repeat(np.eye(count), self.size // count, axis=0)
        return lumped.reshape(count, -1, count).transpose(1, 0, 2)

    def solver(self, shift: float = 0.0, slack: float = 1.0) -> Callable[[Array], Array]:
        """x -> (shift - J)^-1 x, which raises LinAlgError if it fails."""
        size, count = self.size, len(self.states)
        if self.has_places:
            matrix = shift * eye_array(size, format="csr") - self._sparse.matrix
            apply = None if self._sparse.is_whole else lambda x: shift * x - self @ x
            return Solver(matrix, self.cells, apply, slack)
        if size <= DENSE_LIMIT:
            return lambda x: np.linalg.solve(shift * np.eye(size) - self.dense, x).astype(float)
        blocks = shift * np.eye(count) - self._blocks
        is_singular = (np.linalg.det(blocks) == 0)[:, None, None]
        inverses = np.linalg.inv(np.where(is_singular, np.eye(count), blocks))

        def within_groups(x: Array) -> Array:
            return np.einsum("gij,jg->ig", inverses, x.reshape(count, -1)).ravel()

        whole = LinearOperator((size, size), lambda x: shift * x - self @ x, dtype=float)
        guide = LinearOperator((size, size), within_groups, dtype=float)

        def solve(x: Array) -> Array:
            found, failed = gmres(whole, x, within_groups(x), rtol=1e-11, M=guide, maxiter=100)
            if failed:
                raise np.linalg.LinAlgError
            return found

        return solve
