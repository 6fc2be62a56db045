"""Perron roots: the spectral radius of a non-negative matrix, or of F V^-1 with V an M-matrix.

General eigensolvers return -λ on bipartite graphs, stall on long paths and cycles, and are far off
on matrices that are far from symmetric. The methods here use the signs of the entries instead.
"""

from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from epidsl.diagnostics import Code, error
from epidsl.linalg.lanczos import lanczos
from epidsl.linalg.sparse_systems import (
    BEARABLE,
    CHEAP,
    NOTHING,
    Operator,
    Solver,
    elimination_cost,
    factorised,
    is_symmetric,
)
from epidsl.runtime.arrays import Array

_TOLERANCE = 1e-12
_QUICK, _THOROUGH = 200, 20_000  # products of a matrix and a vector


def largest_eigenvalue(weights: Any) -> float:
    """Of a matrix of any scale, whose entries have not been checked."""
    matrix = csr_array(weights, dtype=np.float64)
    if not (np.isfinite(matrix.data).all() and (matrix.data >= 0).all()):
        raise error(Code.BAD_VALUE, "a weight is negative, or is not a finite number")
    if not matrix.data.any():
        return 0.0
    # A power of two scales exactly, and keeps squares of the entries within range.
    scale = 2.0 ** np.floor(np.log2(matrix.data.max()))
    matrix = matrix if scale == 1 else matrix / scale
    if not is_symmetric(matrix) and elimination_cost(matrix) > CHEAP:
        matrix = _balanced(matrix)
    try:
        return float(scale * radius_of(matrix))
    except (ArpackError, np.linalg.LinAlgError):
        message = "the largest eigenvalue of this network is too close to others to be found"
        raise error(Code.NOT_DERIVABLE, message) from None


def perron_root(apply: Operator, start: Array, restarts: int = 300) -> float:
    """The spectral radius of a non-negative operator, from a positive vector.

    It is the eigenvalue furthest to the right. Asking for that, rather than for the largest in
    size, keeps it apart from the others of the same size that a bipartite graph has.
    """
    size, ratios = len(start), apply(start) / start
    if _is_tight(ratios.min(), ratios.max()):
        return float(ratios.mean())
    # With no cycle of infection the radius is 0, and ARPACK would return noise.
    reached = np.ones(size, bool)
    for _ in range(100):
        image = apply(1.0 * reached)
        before, reached = reached, image > 1e-14 * abs(image).max() + NOTHING
        if not reached.any():
            return 0.0
        if (before == reached).all():
            break
    if size < 20:
        return float(abs(np.linalg.eigvals([apply(x) for x in np.eye(size)])).max())
    operator = LinearOperator((size, size), apply, dtype=float)
    options = {"ncv": min(size, 40 if size < 200_000 else 20), "maxiter": restarts, "tol": 1e-11}
    (root,) = eigs(operator, 1, which="LR", v0=start, return_eigenvectors=False, **options)
    if abs(root.imag) > 1e-9 * root.real or root.real > ratios.max() * (1 + 1e-9):
        raise np.linalg.LinAlgError
    return float(root.real)


def between_entries(new: Operator, solve: Operator, is_entered: Any) -> Operator:
    """F V^-1 among the states at infection."""

    def next_generation(cases: Array) -> Array:
        everywhere = np.zeros(len(is_entered))
        everywhere[is_entered] = cases
        return new(solve(everywhere))[is_entered]

    return next_generation


def radius_of(matrix: csr_array) -> float:
    size = matrix.shape[0]
    identity = eye_array(size, format="csr")
    if not is_symmetric(matrix):
        return sparse_radius(matrix, identity, np.arange(size))
    sums = matrix.sum(axis=1)
    if _is_tight(sums.min(), sums.max()):
        return float(sums.mean())
    value, has_converged = lanczos(matrix, _QUICK)
    if not has_converged and elimination_cost(matrix) <= CHEAP / 2:
        return _by_elimination(matrix, identity, sums.max() * (1 + 1e-6))
    if not has_converged:
        value, has_converged = lanczos(matrix, _THOROUGH)
    if not has_converged:
        raise np.linalg.LinAlgError
    return float(value)


def _balanced(matrix: csr_array) -> csr_array:
    """A similar matrix whose rows have nearly equal sums, which makes its root well conditioned."""
    vector = np.ones(matrix.shape[0])
    for _ in range(_QUICK):
        image = matrix @ vector
        vector = image / (image / vector).max() + vector / 4  # the shift damps periodic cycles
        vector /= vector.max()
    return csr_array(diags_array(1 / vector) @ matrix @ diags_array(vector))


def sparse_radius(new: csr_array, transfers: csr_array, cells: Any) -> float:
    is_entered = np.diff(new.indptr) > 0
    caused = Solver(transfers.T.tocsr(), cells)(new.sum(axis=0))[is_entered]
    if _is_tight(caused.min(), caused.max()):  # a case causes as many wherever it is
        return float(caused.mean())
    new, transfers = _within_components(new, transfers)
    if not (is_entered := np.diff(new.indptr) > 0).any():
        return 0.0
    if (cost := elimination_cost(new - transfers)) > CHEAP:
        apply = between_entries(new.dot, Solver(transfers, cells), is_entered)
        try:
            return perron_root(apply, np.ones(is_entered.sum()), 300 if cost > BEARABLE else 8)
        except (ArpackError, np.linalg.LinAlgError):
            if cost > BEARABLE:
                raise
    return _by_elimination(new, transfers, caused.max() * (1 + 1e-6))


def _is_tight(low: float, high: float) -> bool:
    return high - low <= _TOLERANCE * high


def _within_components(new: csr_array, transfers: csr_array) -> list[csr_array]:
    """Without the entries that lie on no cycle, on which no eigenvalue depends."""
    count, component = connected_components(new + abs(transfers), connection="strong")
    if count == 1:
        return [new, transfers]
    kept = [new.copy(), transfers.copy()]
    for matrix in kept:
        matrix.data *= np.repeat(component, np.diff(matrix.indptr)) == component[matrix.indices]
        matrix.eliminate_zeros()
    return kept


def _above_root(new: csr_array, transfers: csr_array, value: float) -> Any:
    """The factors of value * V - F, if their pivots are positive: just when it exceeds the root."""
    try:
        factors = factorised(value * transfers - new)
    except np.linalg.LinAlgError:
        return None
    return factors if (factors.U.diagonal() > 0).all() else None


def _by_elimination(new: csr_array, transfers: csr_array, high: float) -> float:
    """Noda's iteration lowers an upper bound. The signs of pivots then confirm it, or bisect."""
    is_entered, low = np.diff(new.indptr) > 0, 0.0
    cases = 1.0 * is_entered
    for _ in range(25):
        if (factors := _above_root(new, transfers, high)) is None:
            return high  # an upper bound that is not above the root
        with np.errstate(all="ignore"):
            for _ in range(8):  # a solve costs far less than the factors
                before, cases = cases, (cases + new @ factors.solve(cases)) / high
                drop = (before[is_entered] / cases[is_entered]).min()
                cases = np.maximum(cases / cases.max(), 1e-250) * is_entered
        if not 0 < drop < high:
            break
        high -= drop * (1 - _TOLERANCE)  # or rounding could take it below a much smaller root
        if drop <= _TOLERANCE * high:
            break
    middle = high * (1 - _TOLERANCE / 2)
    while not _is_tight(low, high):
        is_above = _above_root(new, transfers, middle) is not None
        low, high = (low, middle) if is_above else (middle, high)
        middle = (low + high) / 2
    return float(high)
