"""The next-generation matrix F V^-1 and its spectral radius, as numbers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from epidsl.diagnostics import Code, ModelError, error
from epidsl.structure.inputs import Array
from epidsl.symbolic.analysis.field import NUDGE, Field
from epidsl.symbolic.analysis.slopes import DENSE_LIMIT, Slope

_NOTHING = 1e-25  # what the nudge leaves of a term that is 0


class Endless(ModelError):
    """A case is infectious for ever, so that R0 is infinite."""


def _endless() -> Endless:
    message = "a case never stops being infected, so R0 is infinite"
    hint = "give the infected a way out, at a rate above 0"
    return Endless(error(Code.NOT_DERIVABLE, message, hint=hint).diagnostics)


@dataclass(frozen=True)
class Generations:
    """Near a state with no one infected, the infected change by (F - V) x.

    In discrete time V is 1 - T, where T is the step without its new infections.
    """

    growth: Slope  # F - V
    decay: Slope  # -V

    def matrices(self) -> tuple[Array, Array]:
        """F and V."""
        growth, decay = self.growth.dense, self.decay.dense
        new = growth - decay
        new[abs(new) <= 1e-15 * abs(decay) + _NOTHING] = 0
        return new, np.where(abs(decay) <= _NOTHING, 0.0, -decay)

    def radius(self) -> float:
        if self.growth.size <= DENSE_LIMIT:
            return dense_radius(*self.matrices())
        solve = self.decay.solver()

        def next_generation(cases: Array) -> Array:
            time_spent = solve(cases)
            return self.growth @ time_spent - self.decay @ time_spent

        try:
            if solve(np.ones(self.decay.size)).min() <= 0:
                raise _endless()
            return perron_root(next_generation, self.growth.size)
        except (ArpackError, np.linalg.LinAlgError):
            message = "the largest eigenvalue of F V^-1 could not be found"
            hint = "check that every infected compartment has a way out"
            raise error(Code.NOT_DERIVABLE, message, hint=hint) from None


def linearise(field: Field, state: Array, infected: tuple[int, ...]) -> Generations:
    quiet = field.without_infection()
    return Generations(field.slope(state).among(infected), quiet.slope(state).among(infected))


def require_no_imports(field: Field, state: Array) -> None:
    if field.advance(state)[1] > 1e-15 * state.sum():
        message = "infections arrive even when no one is infected: there is no disease-free state"
        raise error(Code.NO_EQUILIBRIUM, message, hint="set the rate of imports to 0")


def require_linear(field: Field, state: Array, generations: Generations) -> None:
    """Raise unless a few infected change in proportion to their number."""
    growth, few = generations.growth, state.copy()
    rows, probe = list(growth.states), np.random.default_rng(0).uniform(1, 2, growth.size)
    slopes, nearer = growth @ probe, field.slope(state, NUDGE * 1e-10).among(growth.states) @ probe
    scale = max(abs(slopes).max(), abs(generations.decay @ probe).max())
    few[rows] = 1e-12 * state.sum(axis=0)
    is_smooth = abs(slopes - nearer).max() <= 1e-8 * scale + _NOTHING
    if not (is_smooth and abs(field.change(few)[rows]).max() <= 1e-10 * state.sum() * (scale or 1)):
        message = "the flows of a few infected are not in proportion to them, so R0 has no meaning"
        raise error(Code.NOT_DERIVABLE, message)


def _closure(members: Any, links: Any) -> Any:
    """With all that they lead to, where links[i, j] leads from j to i."""
    newest = members
    while (newest := links[:, newest].any(axis=1) & ~members).any():
        members = members | newest
    return members


def dense_radius(new: Array, transfers: Array) -> float:
    if new.min() < -1e-9 * abs(new).max():
        message = "a case lowers the number of new infections, so R0 has no meaning"
        raise error(
            Code.NOT_DERIVABLE, message, hint="list every infected compartment in 'infected'"
        )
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
        raise _endless() from None
    visits = np.diag(times) * np.diag(transfers)
    if not (times.sum(axis=1).min() > 0 and visits.max() < 1e13):
        raise _endless()
    return times


def perron_root(apply: Callable[[Array], Array], size: int) -> float:
    """The spectral radius of a non-negative operator.

    It is the eigenvalue furthest to the right. Asking for that, rather than for the largest in
    size, keeps it apart from the others of the same size that a bipartite graph has.
    """
    start = np.random.default_rng(0).uniform(1, 2, size)
    # With no cycle of infection the radius is 0, and ARPACK would return noise.
    reached = np.ones(size, bool)
    for _ in range(100):
        image = apply(start * reached)
        before, reached = reached, image > 1e-14 * abs(image).max() + _NOTHING
        if not reached.any():
            return 0.0
        if (before == reached).all():
            break
    operator = LinearOperator((size, size), apply, dtype=float)
    (root,) = eigs(operator, 1, which="LR", v0=start, tol=1e-11, return_eigenvectors=False)
    return float(root.real)
