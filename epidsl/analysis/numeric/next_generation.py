"""The next-generation matrix F V^-1 and its spectral radius, as numbers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import ArpackError

from epidsl.analysis.numeric.jacobians import DENSE_LIMIT, Jacobian
from epidsl.analysis.numeric.vector_field import NUDGE, VectorField
from epidsl.diagnostics import Code, ModelError, error
from epidsl.linalg import perron
from epidsl.linalg.sparse_systems import NOTHING, Solver, downstream, product
from epidsl.runtime.arrays import Array


class InfiniteR0(ModelError):
    """A case is infectious for ever, so that R0 is infinite."""


def _infinite_r0() -> InfiniteR0:
    message = "a case never stops being infected, so R0 is infinite"
    hint = "add a transition out of the infected compartments, with a rate above 0"
    return InfiniteR0(error(Code.NOT_DERIVABLE, message, hint=hint).diagnostics)


@dataclass(frozen=True)
class NextGeneration:
    """Near a state with no one infected, the infected change by (F - V) x.

    In discrete time V is 1 - T, where T is the step without its new infections.
    """

    growth: Jacobian  # F - V
    decay: Jacobian  # -V
    people: Array  # in each place and group

    def matrices(self) -> tuple[Array, Array]:
        """F and V."""
        growth, decay = self.growth.dense, self.decay.dense
        new = growth - decay
        new[abs(new) <= 1e-15 * abs(decay) + NOTHING] = 0
        return new, np.where(abs(decay) <= NOTHING, 0.0, -decay)

    def radius(self) -> float:
        if self.growth.size <= DENSE_LIMIT and not self.growth.has_places:
            return dense_radius(*self.matrices())
        try:
            return self._among_places() if self.growth.has_places else self._among_groups()
        except (ArpackError, np.linalg.LinAlgError):
            message = "the largest eigenvalue of F V^-1 could not be found"
            hint = "check that a transition leaves every infected compartment"
            raise error(Code.NOT_DERIVABLE, message, hint=hint) from None

    def decays(self) -> bool:
        """Whether the infected would not multiply without the new infections: V is stable."""
        if not (fastest := abs(self.decay @ np.ones(self.decay.size)).max()):
            return True
        try:
            times = self.decay.solver(1e-9 * fastest)(np.ones(self.decay.size))
        except np.linalg.LinAlgError:
            return False
        return bool(times.min() > 0)

    def _new(self, infected: Array) -> Array:
        return self.growth @ infected - self.decay @ infected

    def _among_groups(self) -> float:
        solve, size = self.decay.solver(), self.decay.size
        if solve(np.ones(size)).min() <= 0:
            raise _infinite_r0()
        start = np.random.default_rng(0).uniform(1, 2, size)
        return perron.perron_root(lambda cases: self._new(solve(cases)), start)

    def _among_places(self) -> float:
        decay = self.decay.sparse()
        if not decay.is_whole:
            return self._among_groups()
        transfers = _cleaned(-decay.matrix, NOTHING)
        if (new := self._sparse_new(decay.matrix)) is None:
            return self._without_a_matrix(transfers)
        is_entered, infects = np.diff(new.indptr) > 0, new.sum(axis=0) > 0
        used = downstream(is_entered, transfers) & downstream(infects, transfers.T)
        if not (new := _among(new, used)).nnz:
            return 0.0
        transfers, cells = _among(transfers, used), self.decay.cells[used]
        if not (solve := _inverse_of_v(transfers, cells)).is_local:
            return perron.sparse_radius(new, transfers, cells)
        new = _among(product(new, solve.inverse), np.diff(new.indptr) > 0)
        return perron.radius_of(_cleaned(new, 1e-15 * new.max())) if new.nnz else 0.0

    def _sparse_new(self, decay: csr_array) -> csr_array | None:
        if not (growth := self.growth.sparse()).is_whole:
            return None
        new = growth.matrix - decay
        del growth  # which is as large as the network
        rounding = 1e-15 * abs(decay.diagonal()) + NOTHING
        new.data[abs(new.data) <= rounding.take(new.indices)] = 0
        _require_positive(new.data)
        return _cleaned(new, 0.0)

    def _without_a_matrix(self, transfers: csr_array) -> float:
        """F is only applied, where all meet all or commuters meet from too many homes."""
        count, cells = len(self.growth.states), self.decay.cells
        each_state = np.repeat(np.eye(count), self.people.size, axis=0)
        caused = self._new(each_state)
        _require_positive(caused)
        is_real = caused > 1e-14 * abs(transfers).sum(axis=1)[:, None] + NOTHING
        is_entered, infects = is_real.any(axis=1), each_state @ is_real.any(axis=0) > 0
        used = downstream(is_entered, transfers) & downstream(infects, transfers.T)
        if not (is_entered := is_entered & used).any():
            return 0.0
        solve = _inverse_of_v(_among(transfers, used), cells[used])

        def time_spent(cases: Array) -> Array:
            times = np.zeros(len(cases))
            times[used] = solve(cases[used])
            return times

        # Where people mix in proportion, this start is the eigenvector.
        start = self._new(time_spent(self.people.ravel()[cells]))[is_entered]
        apply = perron.between_entries(self._new, time_spent, is_entered)
        return perron.perron_root(apply, np.maximum(start, 1e-9 * start.max() or 1.0))


def _cleaned(matrix: csr_array, floor: float) -> csr_array:
    if not np.isfinite(matrix.data).all():
        raise np.linalg.LinAlgError
    matrix.data[abs(matrix.data) <= floor] = 0
    matrix.eliminate_zeros()
    return matrix


def _among(matrix: csr_array, is_kept: Any) -> csr_array:
    return matrix if is_kept.all() else matrix[is_kept][:, is_kept]


def _inverse_of_v(transfers: csr_array, cells: Any) -> Solver:
    """V^-1, if every case ends."""
    solve = Solver(transfers, cells)
    try:
        times = solve(np.ones(len(cells)))
    except np.linalg.LinAlgError:
        raise _infinite_r0() from None
    if not (times.min() > 0 and (times * transfers.diagonal()).mean() < 1e12):
        raise _infinite_r0()
    return solve


def linearise(field: VectorField, state: Array, infected: tuple[int, ...]) -> NextGeneration:
    growth, decay = (x.slope(state).among(infected) for x in (field, field.without_infection()))
    return NextGeneration(growth, decay, field.population_scale(state))


def require_no_imports(field: VectorField, state: Array, infected: tuple[int, ...]) -> None:
    change, cases = field.advance(state)
    if max(cases, field.people(change)[list(infected)].sum()) > 1e-15 * field.people(state).sum():
        message = "infections arrive even when no one is infected: there is no disease-free state"
        hint = "set the rate of imports to 0, or list every infected compartment in 'infected'"
        raise error(Code.NO_EQUILIBRIUM, message, hint=hint)


def require_linear(field: VectorField, state: Array, generations: NextGeneration) -> None:
    """Raise unless a few infected change in proportion to their number."""
    growth, few = generations.growth, state.copy()
    rows, probe = list(growth.states), np.random.default_rng(0).uniform(1, 2, growth.size)
    slopes, nearer = growth @ probe, field.slope(state, NUDGE * 1e-10).among(growth.states) @ probe
    scale = max(abs(slopes).max(), abs(generations.decay @ probe).max())
    few[rows] = 1e-12 * generations.people
    is_smooth = abs(slopes - nearer).max() <= 1e-8 * scale + NOTHING
    most = 1e-10 * generations.people.sum() * (scale or 1)
    if not (is_smooth and abs(field.change(few)[rows]).max() <= most):
        message = "the flows cannot be linearised at the disease-free state, so R0 has no meaning"
        raise error(Code.NOT_DERIVABLE, message)


def _closure(members: Any, links: Any) -> Any:
    """With all that they lead to, where links[i, j] leads from j to i."""
    newest = members
    while (newest := links[:, newest].any(axis=1) & ~members).any():
        members = members | newest
    return members


def _require_positive(new: Array) -> None:
    if new.min(initial=0) < -1e-9 * new.max(initial=0):
        message = "a case lowers the number of new infections, so R0 has no meaning"
        hint = "list every infected compartment in 'infected'"
        raise error(Code.NOT_DERIVABLE, message, hint=hint)


def dense_radius(new: Array, transfers: Array) -> float:
    _require_positive(new)
    # Only the states between an infection and the next matter. Others may have no way out.
    links = transfers != 0
    used = _closure(new.any(axis=1), links) & _closure(new.any(axis=0), links.T)
    if not used.any():
        return 0.0
    new, times = new[np.ix_(used, used)], time_spent(transfers[np.ix_(used, used)])
    entered = new.any(axis=1)
    return float(abs(np.linalg.eigvals(new[entered] @ times[:, entered])).max())


def time_spent(transfers: Array) -> Array:
    """V^-1: entry (i, j) is the time that one who starts in j spends in i."""
    try:
        times = np.linalg.inv(transfers).astype(float)
    except np.linalg.LinAlgError:
        raise _infinite_r0() from None
    visits = np.diag(times) * np.diag(transfers)
    if not (times.sum(axis=1).min() > 0 and visits.max() < 1e13):
        raise _infinite_r0()
    return times
