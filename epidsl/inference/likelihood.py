"""The likelihood at a point of the unit cube, with its gradient and Fisher information."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epidsl.diagnostics import Code, Diagnostic, ModelError
from epidsl.inference.arguments import Schedule
from epidsl.inference.data import Data, Series
from epidsl.inference.families import FAMILIES, Family, Normal
from epidsl.inference.prediction import Predictor
from epidsl.inference.space import Space
from epidsl.runtime.arrays import Array

_RESOLUTION = 1e-7  # of the largest datum: a smaller spread would be the solver's own error
_CUBE_PRECISION = 12  # of a uniform draw, which stands in where the data say nothing


def is_least_squares(series: Series) -> bool:
    return series.distribution.family == "normal" and len(series.distribution.arguments) == 1


@dataclass(frozen=True)
class Likelihood:
    """A `rough` one is least squares for every series, and is finite wherever the model runs."""

    data: Data
    space: Space
    predictor: Predictor
    schedule: Schedule  # of the values in the data
    rough: bool = False

    def at(self, point: Array) -> "Evaluation":
        return Evaluation(self, np.clip(point, 0, 1))

    def as_least_squares(self) -> "Likelihood":
        return replace(self, rough=True)

    def split(self, arguments: Array) -> Iterator[tuple[Series, Array]]:
        """The part of a prediction that belongs to each series."""
        parts = (own for _, own in self.schedule.split(arguments))
        return zip(self.data.series, parts, strict=True)


def family_of(series: Series, arguments: Array, sd: float) -> Family:
    """`sd` serves a normal() that has none of its own."""
    extra = [np.full(arguments.shape[1:], sd)] if is_least_squares(series) else []
    return FAMILIES[series.distribution.family](*arguments, *extra)


class Evaluation:
    """`misfit` is -log likelihood: infinite if the model fails or rules out a datum."""

    def __init__(self, likelihood: Likelihood, point: Array) -> None:
        self.likelihood, self.point = likelihood, point
        self._fault: ModelError | None = None
        self.misfit = np.inf
        try:
            self.predicted = likelihood.predictor(point, likelihood.schedule)
        except ModelError as fault:
            self._fault = fault
            return
        with np.errstate(all="ignore"):
            total = sum(family.log_density(series.values).sum() for series, family in self.families)
        self.misfit = -float(total) if np.isfinite(total) else np.inf

    @cached_property
    def _stated(self) -> list[tuple[Series, Family]]:
        parts = self.likelihood.split(self.predicted)
        return [(series, family_of(series, x, 1)) for series, x in parts]

    def _is_pooled(self, series: Series) -> bool:
        return self.likelihood.rough or is_least_squares(series)

    @cached_property
    def sd(self) -> float:
        """The likeliest for all the least-squares series together; NaN if there are none."""
        pooled = [(x.values, family.mean) for x, family in self._stated if self._is_pooled(x)]
        if not pooled:
            return np.nan
        values, means = np.concatenate(pooled, axis=1)
        least = _RESOLUTION * (abs(values).max() or 1)
        return float(np.maximum(np.sqrt(np.mean((values - means) ** 2)), least))

    @cached_property
    def families(self) -> list[tuple[Series, Family]]:
        return [
            (x, Normal(own.mean, np.full(len(x.values), self.sd)) if self._is_pooled(x) else own)
            for x, own in self._stated
        ]

    @cached_property
    def slopes(self) -> tuple[Array, Array]:
        """The gradient of the misfit, and a matrix A such that A'A is the Fisher information."""
        likelihood, gradient, terms = self.likelihood, np.zeros(len(self.point)), []
        found = likelihood.predictor.derivatives(self.point, likelihood.schedule, self.predicted)
        parts = zip(likelihood.split(found), self.families, self._stated, strict=True)
        with np.errstate(all="ignore"):
            for (series, changes), (_, family), (_, stated) in parts:
                # The pooled sd is at its best, so its own change adds nothing.
                changes = (
                    stated.change_of_mean(*changes)[None] if self._is_pooled(series) else changes
                )
                for change, score in zip(changes, family.scores(series.values), strict=False):
                    gradient -= np.where(change == 0, 0, change * score).sum(axis=1)
                terms += family.information(*changes)
        root = np.concatenate(terms, axis=1).T
        return _finite(gradient), _finite(root)

    @cached_property
    def spread(self) -> Array:
        """A matrix L such that L L' is the covariance of the point, to second order."""
        stacked = np.vstack([self.slopes[1], np.sqrt(_CUBE_PRECISION) * np.eye(len(self.point))])
        _, sizes, directions = np.linalg.svd(stacked, full_matrices=False)
        return directions.T / sizes

    def why_impossible(self) -> list[Diagnostic]:
        """Why the misfit is infinite."""
        if self._fault:
            return list(self._fault.diagnostics)
        for (series, family), (_, own) in zip(
            self.families, self.likelihood.split(self.predicted), strict=True
        ):
            with np.errstate(all="ignore"):
                impossible = np.flatnonzero(~np.isfinite(family.log_density(series.values)))
            for i in impossible[:1].tolist():
                shown = ", ".join(f"{argument:.6g}" for argument in own[:, i])
                message = f"this value is impossible under {series.distribution.family}({shown})"
                at_start = series.is_incidence and series.intervals.ends[i] == 0
                hint = "time 0 has no events yet: start the model earlier" if at_start else ""
                return list(series.fault(message, i, hint, Code.NOT_FITTED).diagnostics)
        return []


def _finite(array: Array) -> Array:
    """Small enough to square. Only hopeless points come near the limit."""
    return np.clip(np.nan_to_num(array), -1e50, 1e50)
