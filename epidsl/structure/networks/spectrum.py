"""The largest eigenvalue of a non-negative sparse matrix.

General eigensolvers return -λ on bipartite graphs, stall on long paths and cycles, and are far off
on matrices that are far from symmetric. The methods here use the signs of the entries instead.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, diags_array, eye_array

from epidsl.diagnostics import Code, ModelError, error

_TOLERANCE = 1e-12
_RESIDUAL = 1e-9  # of Lanczos, whose error is near the square of this
_QUICK, _THOROUGH = 200, 20_000  # products of the matrix and a vector
_CHEAP_FACTORS = 1e9  # operations

Bounds = tuple[float, float]


def largest_eigenvalue(matrix: Any) -> float:
    """The Perron root, which is the spectral radius."""
    matrix = csr_array(matrix, dtype=np.float64)
    if not (np.isfinite(matrix.data).all() and (matrix.data >= 0).all()):
        raise error(Code.BAD_VALUE, "a weight is negative, or is not a finite number")
    if not matrix.data.any():
        return 0.0
    # A power of two scales exactly, and keeps squares of the entries within range.
    scale = 2.0 ** np.floor(np.log2(matrix.data.max()))
    matrix = matrix if scale == 1 else matrix / scale
    return float(scale * (_symmetric(matrix) if is_symmetric(matrix) else _directed(matrix)))


def is_symmetric(matrix: csr_array) -> bool:
    return not (matrix != matrix.T).nnz


def _symmetric(matrix: csr_array) -> float:
    sums = matrix.sum(axis=1)
    if _is_tight((sums.min(), sums.max())):
        return sums.mean()
    value, is_settled = _lanczos(matrix, _QUICK)
    if not is_settled and elimination_cost(matrix) <= _CHEAP_FACTORS:
        return _bisect(matrix, (value, sums.max()))
    if not is_settled:
        value, is_settled = _lanczos(matrix, _THOROUGH)
    if not is_settled:
        raise _unsettled()
    return value


def _lanczos(matrix: csr_array, steps: int) -> tuple[float, bool]:
    """A lower bound, and whether it has converged.

    Unlike ARPACK this never restarts, so it holds three vectors and is quick on lattices too.
    A positive start cannot miss the Perron vector.
    """
    from scipy.linalg import eigh_tridiagonal

    vector = np.full(matrix.shape[0], matrix.shape[0] ** -0.5)
    previous, norm = np.zeros_like(vector), 0.0
    diagonal: list[float] = []
    beside: list[float] = []
    for step in range(steps):
        following = matrix @ vector - norm * previous
        diagonal.append(_dot(following, vector))
        following -= diagonal[-1] * vector
        norm = _dot(following, following) ** 0.5
        (value,), ritz = eigh_tridiagonal(diagonal, beside, select="i", select_range=(step, step))
        if norm * abs(ritz[-1, 0]) <= _RESIDUAL * value:
            return value, True
        beside.append(norm)
        previous, vector = vector, following / norm
    return value, False


def _dot(one: NDArray[np.float64], other: NDArray[np.float64]) -> float:
    """Not by BLAS, whose threads are slow on a busy machine and make the sum's order vary."""
    return float((one * other).sum())


def _directed(matrix: csr_array) -> float:
    matrix, components = _within_components(matrix)
    if not matrix.nnz:
        return 0.0
    bounds, vector = _power(matrix, components, np.ones(matrix.shape[0]))
    if _is_tight(bounds):
        return sum(bounds) / 2
    if elimination_cost(matrix) <= _CHEAP_FACTORS:
        return _bisect(matrix, bounds)
    return _arnoldi(diags_array(1 / vector) @ matrix @ diags_array(vector), bounds)


def _within_components(matrix: csr_array) -> tuple[csr_array, NDArray[np.int32]]:
    """Without the entries between strong components, on which no eigenvalue depends."""
    from scipy.sparse.csgraph import connected_components

    matrix = matrix.copy()
    matrix.eliminate_zeros()
    _, components = connected_components(matrix, connection="strong")
    matrix.data *= np.repeat(components, np.diff(matrix.indptr)) == components[matrix.indices]
    matrix.eliminate_zeros()
    return matrix, components


def _power(
    matrix: csr_array, components: NDArray[np.int32], vector: NDArray[np.float64]
) -> tuple[Bounds, NDArray[np.float64]]:
    """For any positive x, a component's root is between its least and greatest (A x)_i / x_i."""
    for _ in range(_QUICK):
        image = matrix @ vector
        ratios = image / vector
        least = np.full(components.max() + 1, np.inf)
        np.minimum.at(least, components, ratios)
        if _is_tight(bounds := (least.max(), ratios.max())):
            break
        vector = image / bounds[1] + vector / 4  # the shift damps the periods of cycles
        vector /= np.bincount(components, vector)[components]
    return bounds, vector


def _arnoldi(balanced: csr_array, bounds: Bounds) -> float:
    """For a matrix whose rows have nearly equal sums, which makes its root well conditioned."""
    from scipy.sparse.linalg import ArpackError, eigs

    start = np.ones(balanced.shape[0])
    try:
        (value,), _ = eigs(balanced, 1, which="LR", v0=start, ncv=30, tol=_TOLERANCE, maxiter=500)
    except ArpackError:
        raise _unsettled() from None
    slack = _RESIDUAL * bounds[1]
    if abs(value.imag) > slack or not bounds[0] - slack <= value.real <= bounds[1] + slack:
        raise _unsettled()
    return value.real


def elimination_cost(matrix: csr_array) -> float:
    """Low where the nodes can be lined up so that edges are short, as on paths and rings."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    pattern = csr_array(abs(matrix) + abs(matrix.T) + eye_array(matrix.shape[0]))
    position = np.argsort(reverse_cuthill_mckee(pattern, symmetric_mode=True))
    widths = position - np.minimum.reduceat(position[pattern.indices], pattern.indptr[:-1])
    return float(np.square(widths, dtype=np.float64).sum())


def _bisect(matrix: csr_array, bounds: Bounds) -> float:
    low, high = bounds
    while not _is_tight((low, high)):
        middle = (low + high) / 2
        low, high = (low, middle) if _is_above_root(matrix, middle) else (middle, high)
    return (low + high) / 2


def _is_above_root(matrix: csr_array, value: float) -> bool:
    """Just then is value * 1 - A an M-matrix, which elimination leaves with positive pivots."""
    from scipy.sparse.linalg import splu

    shifted = (value * eye_array(matrix.shape[0]) - matrix).tocsc()
    try:
        factors = splu(
            shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
    except RuntimeError:  # singular
        return False
    return bool((factors.U.diagonal() > 0).all())


def _is_tight(bounds: Bounds) -> bool:
    return bounds[1] - bounds[0] <= _TOLERANCE * bounds[1]


def _unsettled() -> ModelError:
    message = "the largest eigenvalue of this network is too close to others to be found"
    return error(Code.NOT_DERIVABLE, message)
