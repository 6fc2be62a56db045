"""The largest eigenvalue of a symmetric, non-negative matrix, by the Lanczos iteration."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

_RESIDUAL = 1e-9  # the error is near the square of this


def lanczos(matrix: csr_array, steps: int) -> tuple[float, bool]:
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
