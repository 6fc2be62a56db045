"""Maximum likelihood: Fisher scoring in SciPy's trust region, from several starts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import itemgetter

import numpy as np
from scipy.optimize import least_squares
from scipy.stats import qmc

from epidsl.diagnostics import Code, Diagnostic, ModelError
from epidsl.inference import scales
from epidsl.inference.likelihood import Evaluation, Likelihood
from epidsl.runtime.arrays import Array

_CANDIDATES = 8  # for each start
_MAX_EVALUATIONS = 300
_MAX_SCALINGS = 6
_LEAST_MISFIT = -750  # for one datum: no float is denser than exp(750)
_NEAR_BOUND = 1e-3
# Gains in log likelihood below which a descent ends.
_COARSE, _FINE = 1e-3, 1e-8


@dataclass(frozen=True)
class Quantity:
    """A function of the unknowns, on the unit cube."""

    value: Callable[[Array], float]
    gradient: Callable[[Array], Array]
    range: tuple[float, float] = (0, np.inf)


@dataclass(frozen=True)
class Penalty:
    """A quadratic penalty, which adds ((quantity - target) / width)^2 / 2 to the misfit."""

    quantity: Quantity
    target: float
    width: float


@dataclass(frozen=True)
class Descent:
    end: Evaluation
    has_converged: bool


def descend(start: Evaluation, tolerance: float, penalty: Penalty | None = None) -> Descent:
    """To the nearest minimum of the misfit.

    SciPy's best method within bounds takes residuals r and their Jacobian J. It is given one
    residual, whose square carries the misfit and its gradient, and rows of J with no residual,
    which carry the Fisher information. Its steps are then those of Fisher scoring.
    """
    likelihood, size = start.likelihood, len(start.point)
    floor = _LEAST_MISFIT * likelihood.data.size
    seen = {(start.point + 1).tobytes(): start}

    def at(x: Array) -> Evaluation:
        if x.tobytes() not in seen:
            seen[x.tobytes()] = likelihood.at(x - 1)
        return seen[x.tobytes()]

    def residuals(x: Array) -> Array:
        here = at(x)
        is_penalised = penalty and np.isfinite(here.misfit)
        stretch = (
            (penalty.quantity.value(x - 1) - penalty.target) / penalty.width
            if penalty and is_penalised
            else 0
        )
        return np.r_[np.sqrt(2 * (here.misfit - floor)), stretch, np.zeros(size)]

    def jacobian(x: Array) -> Array:
        gradient, root = (here := at(x)).slopes
        tension = penalty.quantity.gradient(x - 1) / penalty.width if penalty else np.zeros(size)
        square = np.linalg.qr(np.vstack([root, np.zeros((size, size))]), mode="r")
        return np.vstack([gradient / np.sqrt(2 * (here.misfit - floor)), tension, square])

    # The first step is no longer than x is far from 0, so the cube is moved away from there.
    first = np.clip(start.point + 1, 1 + 1e-9, 2 - 1e-9)
    if not np.isfinite(at(first).misfit):
        return Descent(start, False)
    limits = {"ftol": max(tolerance / -floor, 1e-15), "xtol": 1e-11, "max_nfev": _MAX_EVALUATIONS}
    with np.errstate(all="ignore"):
        found = least_squares(residuals, first, jacobian, bounds=(1, 2), **limits)
    return Descent(at(found.x), found.success)


def polish(start: Evaluation) -> Descent:
    """To full accuracy. The method only nears a bound, so what belongs on one is put there."""
    descent = descend(start, _FINE)
    best = descent.end
    for i in np.flatnonzero(abs(best.point - 0.5) > 0.5 - _NEAR_BOUND):
        point = best.point.copy()
        point[i] = round(point[i])
        if (moved := best.likelihood.at(point)).misfit <= best.misfit + 100 * _FINE:
            best = moved
    return Descent(best, descent.has_converged)


def search(
    likelihood: Likelihood, starts: int, seed: int, progress: Callable[[float], None]
) -> list[Evaluation]:
    """Where each start ends, the likeliest first. The first start is the model's own values."""
    blocks, found = _candidates(likelihood, starts, seed), []
    for number, candidates in enumerate(blocks, start=1):
        misfit, start = _likeliest(likelihood, candidates)
        if np.isinf(misfit):
            # Where the likelihood is 0 it has no slope, so least squares leads the way.
            rough = likelihood.as_least_squares()
            _, start = _descend_to_scale(rough, _likeliest(rough, candidates)[1])
        found.append(_descend_to_scale(likelihood, start))
        progress(number / len(blocks))
    ends = in_one_cube(likelihood, [values for _, values in sorted(found, key=itemgetter(0))])
    if np.isinf(ends[0].misfit):
        message = "no values within the bounds were found that give the data a likelihood above 0"
        lead = Diagnostic(Code.NOT_FITTED, message, likelihood.space.unknowns[0].place)
        raise ModelError([lead, *ends[0].why_impossible()])
    return ends


def in_one_cube(likelihood: Likelihood, ends: Sequence[Array]) -> list[Evaluation]:
    """At each of these values, in the cube that suits the first."""
    best = scales.focused(likelihood, ends[0])
    return [best, *(likelihood.at(likelihood.space.point(values)) for values in ends[1:])]


def _likeliest(likelihood: Likelihood, candidates: Array) -> tuple[float, Array]:
    return min(((scales.misfit_at(likelihood, x), x) for x in candidates), key=itemgetter(0))


def _descend_to_scale(likelihood: Likelihood, values: Array) -> tuple[float, Array]:
    """The misfit and the values at the end. A descent goes on if it ends on another scale."""
    space, start = likelihood.space, scales.focused(likelihood, values)
    for _ in range(_MAX_SCALINGS):
        if np.isinf(start.misfit):
            break
        before = np.array([x.scale or x.width for x in space.unknowns])
        values = space.values(descend(start, _COARSE).end.point)
        start = scales.focused(likelihood, values)
        if (abs(np.log10([x.scale or x.width for x in space.unknowns] / before)) < 2).all():
            break
    return start.misfit, values


def _candidates(likelihood: Likelihood, starts: int, seed: int) -> list[Array]:
    """A few values for each start, which cover the cube evenly both alone and together."""
    space, small = likelihood.space, scales.small_start(likelihood)
    space.scale_to(np.full(len(space), np.inf))
    # A parameter with periods starts with one value for all of them.
    sobol = qmc.Sobol(max(space.entries) + 1, seed=seed)
    points = sobol.random_base2((_CANDIDATES * starts - 1).bit_length())[:, space.entries]
    blocks = points.reshape(-1, _CANDIDATES, len(space))[: starts - 1]
    # A range from 0 does not tell the scale, so some starts look at its small end.
    blocks[1::3] **= np.array([6 if unknown.low == 0 else 1 for unknown in space.unknowns])
    spread = [np.array([space.values(point) for point in block]) for block in blocks]
    return [space.own_values[None], *spread, *([] if small is None else [small[None]])]
