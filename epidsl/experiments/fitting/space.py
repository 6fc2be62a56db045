"""The unknowns of a fit. Searches see a unit cube, logarithmic where both bounds are positive."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from sympy import Expr

from epidsl.diagnostics import Code, Place, error
from epidsl.model.actions import followers
from epidsl.model.description import Description
from epidsl.model.fitting import Estimate, Fit
from epidsl.model.nodes import baked_parameters
from epidsl.model.references import uses_parameters
from epidsl.structure.inputs import Array, Inputs
from epidsl.structure.values import StartValues

_MAX_UNKNOWNS = 50


@dataclass(frozen=True)
class Unknown:
    """One number to estimate: a parameter, or one entry of it."""

    name: str
    place: Place
    parameter: str
    index: tuple[int, ...]
    low: float
    high: float

    @property
    def is_logarithmic(self) -> bool:
        return self.low > 0

    def value(self, u: float) -> float:
        if not 0 < u < 1:
            return self.low if u <= 0 else self.high
        if self.is_logarithmic:
            return float(self.low * (self.high / self.low) ** u)
        return float(self.low + (self.high - self.low) * u)

    def slope(self, u: float) -> float:
        if self.is_logarithmic:
            return self.value(u) * float(np.log(self.high / self.low))
        return self.high - self.low

    def position(self, value: float) -> float:
        value = min(max(value, self.low), self.high)
        if self.is_logarithmic:
            return float(np.log(value / self.low) / np.log(self.high / self.low))
        return (value - self.low) / (self.high - self.low)


def check_fixed(
    model: Description, name: str, exprs: Sequence[Expr], what: str, place: Place
) -> None:
    """Bounds and priors are evaluated once, so they cannot follow another estimate."""
    for other in (x.parameter for x in (model.fit.estimates if model.fit else ())):
        if other != name and uses_parameters(exprs, followers([other], model.parameters) - {name}):
            message = f"{what} of '{name}' depends on '{other}', which is estimated too"
            hint = "give a number, or estimate their ratio or difference instead"
            raise error(Code.MISPLACED, message, place, hint)


class Space:
    def __init__(self, inputs: Inputs, fit: Fit) -> None:
        self._start = StartValues(inputs)
        for estimate in fit.estimates:
            bounds = (estimate.low, estimate.high)
            check_fixed(inputs.model, estimate.parameter, bounds, "a bound", estimate.place)
        self.unknowns = [x for estimate in fit.estimates for x in self._entries(inputs, estimate)]
        if len(self) > _MAX_UNKNOWNS:
            message = f"this fit has {len(self)} unknowns; the limit is {_MAX_UNKNOWNS}"
            hint = "estimate a factor on a table, rather than each entry"
            raise error(Code.TOO_LARGE, message, fit.estimates[0].place, hint)

    def _entries(self, inputs: Inputs, estimate: Estimate) -> Iterator[Unknown]:
        name, place = estimate.parameter, estimate.place
        if name in baked_parameters(inputs.model):
            message = f"cannot estimate '{name}', since a network is built from it"
            raise error(
                Code.MISPLACED, message, place, "fit at several values, and compare the AIC"
            )
        low, high = self._start.number(estimate.low), self._start.number(estimate.high)
        if not -np.inf < low < high < np.inf:
            message = f"the bounds of '{name}' are {low:g} and {high:g}"
            raise error(Code.BAD_VALUE, message, place, "give the lower, and then a higher one")
        axes = [list(enumerate(inputs.labels(a))) for a in inputs.model.parameters[name].axes]
        for entry in itertools.product(*axes):
            spelled = f"{name}[{', '.join(label for _, label in entry)}]" if entry else name
            yield Unknown(spelled, place, name, tuple(i for i, _ in entry), low, high)

    def __len__(self) -> int:
        return len(self.unknowns)

    @property
    def guess(self) -> Array:
        """Where the model's own values are."""
        values = (self._start.parameter(x.parameter)[x.index] for x in self.unknowns)
        return np.array([x.position(v) for x, v in zip(self.unknowns, values, strict=True)])

    def values(self, point: Array) -> Array:
        return np.array([x.value(u) for x, u in zip(self.unknowns, point, strict=True)])

    def slopes(self, point: Array) -> Array:
        return np.array([x.slope(u) for x, u in zip(self.unknowns, point, strict=True)])

    def parameters(self, point: Array) -> dict[str, Array]:
        found = {x.parameter: np.array(self._start.parameter(x.parameter)) for x in self.unknowns}
        for unknown, value in zip(self.unknowns, self.values(point), strict=True):
            found[unknown.parameter][unknown.index] = value
        return found

    def steps(self, point: Array, relative: float) -> Array:
        """For differences: what changes each value by a small share of itself."""
        linear = np.array([not x.is_logarithmic for x in self.unknowns])
        sizes = abs(self.values(point)) / self.slopes(point)
        return relative * np.clip(sizes, 1e-4 * linear, 1)
