"""Warnings about a fit: identifiability, bounds, residuals and other optima."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import stats

from epidsl.diagnostics import Code, Diagnostic, Place, listing
from epidsl.inference.likelihood import Evaluation
from epidsl.inference.profiles import Limit
from epidsl.inference.search import Penalty, Quantity, descend
from epidsl.inference.space import Unknown

_DEGENERATE = 1e-3  # a singular value of the sensitivities, each scaled to length 1
_INVOLVED = 0.05
_NO_EFFECT = 1e-4  # of a whole range, in standard deviations of the data
_RARE = 1e-3
_OVERDISPERSED = 2
_CORRELATED = 0.3
_UNRESOLVED = 1e-7
_EXACT = 1e-5


def fit_warning(message: str, place: Place | None, hint: str) -> Diagnostic:
    return Diagnostic(Code.DOUBTFUL_FIT, message, place, hint)


def of_optimum(best: Evaluation) -> Iterator[Diagnostic]:
    unknowns, root = best.likelihood.space.unknowns, best.slopes[1]
    sizes = np.linalg.norm(root, axis=0)
    for unknown, u, size in zip(unknowns, best.point, sizes, strict=True):
        if size < _NO_EFFECT:
            message = f"'{unknown.name}' is not identifiable: it does not affect the fit here"
            hint = "give it a fixed value, or add data that depend on it"
            yield fit_warning(message, unknown.place, hint)
        elif u in (0, 1):
            message = f"'{unknown.name}' is estimated at its {'upper' if u else 'lower'} bound"
            hint = "widen the bounds, if the value can lie outside them"
            yield fit_warning(message, unknown.place, hint)
    felt = np.flatnonzero(sizes >= _NO_EFFECT)
    scaled = root[:, felt] / sizes[felt]
    strengths, directions = np.linalg.eigh(scaled.T @ scaled)
    weights = np.linalg.norm(directions[:, strengths < _DEGENERATE**2], axis=1)
    if tied := [unknowns[i] for i in felt[weights > _INVOLVED]]:
        names = listing(f"'{unknown.name}'" for unknown in tied)
        hint = "only a combination is identifiable: give one a fixed value, or add data"
        yield fit_warning(f"the data cannot tell these apart: {names}", tied[0].place, hint)
    yield from _of_residuals(best)
    yield from _of_outliers(best)


def _of_outliers(best: Evaluation) -> Iterator[Diagnostic]:
    """The log of a mean near 0 is mostly the solver's error, and it can outweigh all other rows."""
    for series, family in best.families:
        is_outlier = (series.values > 0) & (family.mean < _UNRESOLVED * family.mean.max())
        if series.distribution.family != "normal" and is_outlier.any():
            place = series.place(int(is_outlier.argmax()))
            hint = "it distorts the fit: add a small constant to the mean, or leave the cell empty"
            yield fit_warning("this count is almost impossible under the fitted model", place, hint)


def _of_residuals(best: Evaluation) -> Iterator[Diagnostic]:
    for series, family in best.families:
        place, errors = series.distribution.place, series.values - family.mean
        if abs(errors).max() <= _EXACT * abs(series.values).max():
            continue
        residuals = errors / np.sqrt(family.variance)
        free, squares = max(len(residuals) - len(best.point), 1), residuals @ residuals
        is_fixed = series.distribution.family in ("poisson", "binomial")
        if is_fixed and squares > max(_OVERDISPERSED * free, stats.chi2.isf(_RARE, free)):
            times = f"{squares / free:.3g} times the variance of {series.distribution.family}()"
            hint = "the intervals are too narrow: try negative_binomial(mean, k)"
            yield fit_warning(f"'{series.name}' is overdispersed, with {times}", place, hint)
        following = residuals[1:] @ residuals[:-1] / squares
        if following > max(_CORRELATED, stats.norm.isf(_RARE) / np.sqrt(len(residuals))):
            message = f"the residuals of '{series.name}' are autocorrelated (r = {following:.2f})"
            hint = "the intervals are too narrow: check the model, or for cumulative counts"
            yield fit_warning(message, place, hint)


def of_interval(unknown: Unknown, u: float, limits: Sequence[Limit]) -> Iterator[Diagnostic]:
    for side, end, limit in zip(("lower", "upper"), (0, 1), limits, strict=True):
        if limit.is_cut and u != end:
            message = f"the data set no {side} limit to '{unknown.name}' within its bounds"
            yield fit_warning(message, unknown.place, "its interval is cut off at the bound")
    yield from of_convergence(unknown.name, unknown.place, limits)


def of_convergence(name: str, place: Place | None, limits: Sequence[Limit]) -> Iterator[Diagnostic]:
    if not all(limit.has_converged for limit in limits):
        message = f"the search for the interval of '{name}' did not converge"
        yield fit_warning(message, place, "the true interval may be wider than the one shown")


def of_other_optima(optima: Sequence[Evaluation]) -> Iterator[Diagnostic]:
    """Other optima that the data allow, with a valley between them and the best."""
    best, space = optima[0], optima[0].likelihood.space
    for rival in optima[1:]:
        if _halfway(best, rival) > rival.misfit + 1:
            pairs = zip(space.unknowns, space.values(rival.point), strict=True)
            values = listing(f"{unknown.name} = {value:.4g}" for unknown, value in pairs)
            hint = "the intervals cover both optima, but some values between them fit badly"
            yield fit_warning(f"other values fit about as well: {values}", None, hint)
            return


def _halfway(one: Evaluation, other: Evaluation) -> float:
    """The least misfit midway between two points. A ridge that joins them need not be straight."""
    line, middle = other.point - one.point, one.likelihood.at((one.point + other.point) / 2)
    if not other.misfit + 1 < middle.misfit < np.inf:
        return middle.misfit
    along = Quantity(lambda point: float((point - one.point) @ line), lambda _: line)
    span = float(line @ line)
    return descend(middle, 0.01, Penalty(along, span / 2, span / 1000)).end.misfit
