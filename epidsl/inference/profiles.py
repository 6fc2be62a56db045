"""Profile-likelihood intervals: how far a quantity can go before the likelihood falls too low.

A quadratic penalty holds the quantity near a target while the rest is optimised. Each such
optimum is a point of the profile, so one method serves a parameter and R0 alike.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.optimize import brentq

from epidsl.inference.likelihood import Evaluation, is_least_squares
from epidsl.inference.search import Penalty, Quantity, descend
from epidsl.inference.space import Space
from epidsl.model.actions import followers
from epidsl.model.description import Description
from epidsl.model.references import Entry, meanings
from epidsl.runtime.arrays import Array

LEVEL = 0.95
MOST_PROFILED = 50  # unknowns; with more, a profile for each would take hours
_WIDTH = 0.1  # of the penalty, in standard errors
_STUCK = 30  # widths: a stretch that only a bound can withstand
_TOLERANCE = 1e-4  # of the log likelihood
_CLOSE = 2e-3  # standard errors
_SHARP = 1e-6  # a standard error below which the likelihood is as good as a parabola
_BETTER = 1e-2
_MAX_STRIDES = 40


class BetterPoint(Exception):
    """A profile has found a higher likelihood than the supposed optimum."""

    def __init__(self, evaluation: Evaluation) -> None:
        self.evaluation = evaluation


@dataclass(frozen=True)
class Limit:
    value: float
    is_cut: bool = False  # by the bounds, and not by the data
    has_converged: bool = True


def allowed_drop(best: Evaluation, model: Description) -> float:
    """Of the log likelihood, from its maximum to the end of an interval.

    It is half the quantile of chi-square if the spread of the data is known. If that is estimated
    too, Student's t takes its place, which for a linear model is exact.
    """
    data, unknowns = best.likelihood.data, best.likelihood.space.unknowns
    spreads = [x.distribution for x in data.series if x.distribution.family != "binomial"]
    used = {e.parameter for x in spreads for a in x.arguments[1:] for e in meanings(a, Entry)}
    of_spread = sum(bool(used & followers({x.parameter}, model.parameters)) for x in unknowns)
    if not (of_spread or any(map(is_least_squares, data.series))):
        return float(stats.chi2.ppf(LEVEL, 1)) / 2
    free = data.size - (len(unknowns) - of_spread)
    return data.size * float(np.log1p(stats.f.ppf(LEVEL, 1, free) / free)) / 2


def coordinate(position: int, size: int) -> Quantity:
    return Quantity(
        lambda point: float(point[position]), lambda _: np.eye(1, size, position)[0], (0, 1)
    )


def limit(quantity: Quantity, sign: int, optima: Sequence[Evaluation], drop: float) -> Limit:
    """The least or greatest value. `optima` are the best point, and any others within the drop."""
    best = optima[0]
    error = float(np.linalg.norm(quantity.gradient(best.point) @ best.spread))
    reach = np.sqrt(2 * drop)
    if error < _SHARP * min(1, abs(quantity.value(best.point))) or error == 0:
        return Limit(quantity.value(best.point) + sign * reach * error)
    if len(best.point) > MOST_PROFILED:
        end = quantity.value(best.point) + sign * reach * error
        within = float(np.clip(end, *quantity.range))
        return Limit(within, is_cut=within != end)
    origin = max(optima, key=lambda optimum: sign * quantity.value(optimum.point))
    return _ProfileTracer(quantity, sign, best, origin, error).to(reach)


class _ProfileTracer:
    """Follows a profile. Its height is sqrt(2 * drop), which is linear for a parabola."""

    def __init__(
        self, quantity: Quantity, sign: int, best: Evaluation, origin: Evaluation, error: float
    ) -> None:
        self._quantity, self._sign, self._best, self._error = quantity, sign, best, error
        self._from = quantity.value(origin.point)
        self._visited = {0.0: origin}  # by the distance of the penalty's target
        self._has_converged = True

    def _height(self, evaluation: Evaluation) -> float:
        return float(np.sqrt(2 * max(evaluation.misfit - self._best.misfit, 0)))

    def _visit(self, distance: float) -> Evaluation:
        if distance not in self._visited:
            nearest = self._visited[max(d for d in self._visited if d < distance)]
            penalty = Penalty(
                self._quantity, self._from + self._sign * distance, _WIDTH * self._error
            )
            descent = descend(nearest, _TOLERANCE, penalty)
            if descent.end.misfit < self._best.misfit - _BETTER:
                raise BetterPoint(descent.end)
            self._has_converged &= descent.has_converged
            self._visited[distance] = descent.end
        return self._visited[distance]

    def _value(self, distance: float) -> float:
        return self._quantity.value(self._visit(distance).point)

    def to(self, reach: float) -> Limit:
        def excess(distance: float) -> float:
            gap = self._height(self._visit(distance)) - reach
            return 0.0 if abs(gap) < _CLOSE else gap

        inner, outer = 0.0, reach * self._error * (1 + _WIDTH**2)
        for _ in range(_MAX_STRIDES):
            if (gap := excess(outer)) >= 0:
                found = brentq(excess, inner, outer, xtol=_CLOSE * self._error / 10)
                return Limit(self._value(found), False, self._has_converged)
            stretch = outer - self._sign * (self._value(outer) - self._from)
            if stretch > _STUCK * _WIDTH * self._error:
                break
            rise = (gap - excess(inner)) / (outer - inner)
            inner, outer = outer, outer + (min(-gap / rise, outer) if rise > 0 else outer)
        return Limit(self._value(outer), True, self._has_converged)


def by_differences(compute: Callable[[Array], float], space: Space) -> Quantity:
    """A quantity at the start, with no gradient of its own.

    A walk comes back to its points, so they are kept."""
    remembered = functools.cache(lambda point: compute(np.array(point)))

    def value(point: Array) -> float:
        return remembered(tuple(point))

    def gradient(point: Array) -> Array:
        steps = space.steps(point, 1e-5) * np.where(point > 0.5, -1, 1)
        ahead = [
            value(point if unknown.begins else point + shift)  # later periods leave it as it is
            for unknown, shift in zip(space.unknowns, np.diag(steps), strict=True)
        ]
        return (np.array(ahead) - value(point)) / steps

    return Quantity(value, gradient)
