"""Solving with sparse matrices over the nodes of a network.

Iteration is quick on well-connected networks, whose factors would fill up. Elimination is quick on
paths, lattices and maps, where iteration crawls. So each is the other's fallback.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array, eye_array
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import LinearOperator, bicgstab, gmres, splu

from epidsl.runtime.arrays import Array

Operator = Callable[[Array], Array]
CHEAP, BEARABLE = 2e9, 2e13  # operations of elimination within a band, which overstates them
NOTHING = 1e-25  # an entry this small is what a finite difference leaves of 0
_RESIDUAL = 1e-12


def is_symmetric(matrix: csr_array) -> bool:
    return not (matrix != matrix.T).nnz


def elimination_cost(matrix: csr_array) -> float:
    """Low where the nodes can be lined up so that edges are short, as on paths and rings."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    pattern = csr_array(abs(matrix) + abs(matrix.T) + eye_array(matrix.shape[0]))
    position = np.argsort(reverse_cuthill_mckee(pattern, symmetric_mode=True))
    widths = position - np.minimum.reduceat(position[pattern.indices], pattern.indptr[:-1])
    return float(np.square(widths, dtype=np.float64).sum())


def factorised(matrix: Any, pivot: float = 0.0) -> Any:
    """With no pivoting, which an M-matrix does not need, the factors keep its signs."""
    try:
        return splu(matrix.tocsc(), "MMD_AT_PLUS_A", pivot, options={"SymmetricMode": True})
    except RuntimeError:
        raise np.linalg.LinAlgError from None


def product(left: csr_array, right: csr_array) -> csr_array:
    """Several times as quick as SciPy's where one factor has one entry in each row."""
    shape, rows = (left.shape[0], right.shape[1]), np.arange(right.shape[0] + 1)
    if np.array_equal(left.indptr, rows) and np.array_equal(left.indices, rows[:-1]):
        scaled = right.data * np.repeat(left.data, np.diff(right.indptr))
        return csr_array((scaled, right.indices.copy(), right.indptr.copy()), shape)
    if not np.array_equal(right.indptr, rows):
        return left @ right
    entries = left.data * right.data.take(left.indices), right.indices.take(left.indices)
    found = csr_array((*entries, left.indptr.copy()), shape)
    found.sum_duplicates()
    return found


def downstream(members: Any, links: csr_array) -> Any:
    """A mask with all that it leads to, where links[i, j] leads from j to i."""
    size, entries, starts = len(members), links.tocoo(), np.flatnonzero(members)
    ends = np.r_[entries.col, np.full(len(starts), size)], np.r_[entries.row, starts]
    graph = coo_array((np.ones(len(ends[0])), ends), (size + 1, size + 1)).tocsr()
    found = np.zeros(size + 1, bool)
    found[breadth_first_order(graph, size, return_predecessors=False)] = True
    return found[:-1]


def local_inverse(matrix: csr_array, cells: Any) -> tuple[csr_array, bool]:
    """The inverse of the entries within each cell, and whether there are no others."""
    entries, order = matrix.tocoo(), np.argsort(cells, kind="stable")
    is_local, counts = cells[entries.row] == cells[entries.col], np.bincount(cells)
    seat = np.empty(len(cells), np.intp)
    seat[order] = np.arange(len(cells)) - (counts.cumsum() - counts)[cells[order]]
    unknown = np.full((len(counts), counts.max()), -1, np.int32)
    unknown[cells, seat] = np.arange(len(cells))
    blocks = (unknown < 0)[:, :, None] * np.eye(counts.max())
    rows, columns = entries.row[is_local], entries.col[is_local]
    blocks[cells[rows], seat[rows], seat[columns]] = entries.data[is_local]
    is_singular = np.linalg.slogdet(blocks)[0] == 0
    blocks[is_singular] = np.eye(counts.max())
    inverses = np.linalg.inv(blocks)
    cell, i, j = np.nonzero(inverses * (unknown >= 0)[:, :, None])
    inverse = coo_array((inverses[cell, i, j], (unknown[cell, i], unknown[cell, j])), matrix.shape)
    return inverse.tocsr(), bool(is_local.all() and not is_singular.any())


class Solver:
    """x -> A^-1 x, which raises LinAlgError if it fails.

    `matrix` is A, or where `whole` applies A, the part of it that is sparse. `slack` is how many
    times the usual residual will do.
    """

    def __init__(
        self, matrix: csr_array, cells: Any, whole: Operator | None = None, slack: float = 1.0
    ) -> None:
        self._matrix, self._whole, self._residual = matrix, whole, slack * _RESIDUAL
        self.inverse, is_local = local_inverse(matrix, cells)
        self.is_local = is_local and whole is None  # then `inverse` is all of it
        self._factors: Any = None

    def __call__(self, target: Array) -> Array:
        if self.is_local or not target.any():
            return self.inverse @ target
        if self._factors is None:
            if (found := self._iterate(bicgstab, self.inverse, target, 150)) is not None:
                return found
            if (cost := elimination_cost(self._matrix)) > BEARABLE:
                return self._insist(self.inverse, target)
            if cost > 10 * CHEAP:
                if (found := self._iterate(bicgstab, self.inverse, target, 1500)) is not None:
                    return found
            self._factors = factorised(self._matrix, 0.01)
        if self._whole is None:
            return self._factors.solve(target)
        return self._insist(self._operator(self._factors.solve), target)

    def _insist(self, guide: Any, target: Array) -> Array:
        for method, steps in ((bicgstab, 5000), (gmres, 100)):
            if (found := self._iterate(method, guide, target, steps)) is not None:
                return found
        raise np.linalg.LinAlgError

    def _operator(self, apply: Operator) -> LinearOperator:
        return LinearOperator(self._matrix.shape, apply, dtype=float)

    def _iterate(self, method: Any, guide: Any, target: Array, steps: int) -> Array | None:
        whole = self._operator(self._whole) if self._whole else self._matrix
        scale = abs(target).max()
        with np.errstate(all="ignore"):
            found, _ = method(
                whole, target / scale, rtol=self._residual / 10, M=guide, maxiter=steps
            )
            residual = np.linalg.norm(whole @ found - target / scale)
            rounding = 1e-15 * np.linalg.norm(abs(self._matrix) @ abs(found))
        allowed = self._residual * np.linalg.norm(target / scale)
        return found * scale if residual <= allowed + min(rounding, 1e4 * allowed) else None
