"""The unknowns of a fit, and their mapping to the unit cube in which searches work.

An edge is logarithmic if both bounds are positive, and otherwise linear. If what matters on a
linear edge is a tiny part of it, the edge is given a scale: it then follows asinh(value / scale),
which is linear up to that scale and logarithmic beyond.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from sympy import Expr

from epidsl.diagnostics import Code, Place, error
from epidsl.model.actions import followers
from epidsl.model.description import Description, Estimate, Fit
from epidsl.model.nodes import network_parameters
from epidsl.model.references import uses_parameters
from epidsl.runtime.arrays import Array
from epidsl.structure.inputs import Inputs
from epidsl.structure.values import StartValues

_MAX_UNKNOWNS = 50
DECADES = range(4, 31)  # below the width of its bounds, at which an unknown needs a scale


@dataclass(frozen=True)
class Unknown:
    """One number to estimate: a parameter, or one entry of it."""

    name: str
    place: Place
    parameter: str
    index: tuple[int, ...]
    low: float
    high: float
    scale: float | None = None

    @property
    def is_logarithmic(self) -> bool:
        return self.low > 0

    @property
    def width(self) -> float:
        return self.high - self.low

    def is_tiny(self, size: float) -> bool:
        """Whether a linear edge would be too coarse for values of this size."""
        return not self.is_logarithmic and abs(size) < self.width * 10.0 ** -DECADES[0]

    def scaled_to(self, size: float) -> "Unknown":
        least = self.width * 10.0 ** -DECADES[-1]
        return replace(self, scale=max(abs(size), least) if self.is_tiny(size) else None)

    def _stretched(self, value: float) -> float:
        if self.is_logarithmic:
            return math.log(value)
        return math.asinh(value / self.scale) if self.scale else value

    @property
    def _length(self) -> float:
        return self._stretched(self.high) - self._stretched(self.low)

    def value(self, u: float) -> float:
        if not 0 < u < 1:
            return self.low if u <= 0 else self.high
        if self.is_logarithmic:
            return float(self.low * (self.high / self.low) ** u)
        along = float(self._stretched(self.low) + self._length * u)
        return self.scale * math.sinh(along) if self.scale else along

    def slope(self, u: float) -> float:
        if self.is_logarithmic:
            return self.value(u) * self._length
        return math.hypot(self.value(u), self.scale) * self._length if self.scale else self.width

    def position(self, value: float) -> float:
        value = min(max(value, self.low), self.high)
        return (self._stretched(value) - self._stretched(self.low)) / self._length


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
        if name in network_parameters(inputs.model):
            message = f"cannot estimate '{name}', since a network is built from it"
            raise error(
                Code.MISPLACED, message, place, "fit at several values, and compare the AIC"
            )
        low, high = self._start.number(estimate.low), self._start.number(estimate.high)
        if not -np.inf < low < high < np.inf:
            message = f"the bounds of '{name}' are {low:g} and {high:g}"
            raise error(Code.BAD_VALUE, message, place, "give a lower bound, then a higher one")
        axes = [list(enumerate(inputs.labels(a))) for a in inputs.model.parameters[name].axes]
        for entry in itertools.product(*axes):
            spelled = f"{name}[{', '.join(label for _, label in entry)}]" if entry else name
            yield Unknown(spelled, place, name, tuple(i for i, _ in entry), low, high)

    def __len__(self) -> int:
        return len(self.unknowns)

    def scale_to(self, sizes: Array) -> None:
        """Fit each edge to values of some size. Earlier points then stand for other values."""
        self.unknowns = [x.scaled_to(size) for x, size in zip(self.unknowns, sizes, strict=True)]

    @property
    def own_values(self) -> Array:
        """The model's own values, or the bounds that are nearest to them."""
        values = [self._start.parameter(x.parameter)[x.index] for x in self.unknowns]
        return np.clip(values, [x.low for x in self.unknowns], [x.high for x in self.unknowns])

    @property
    def guess(self) -> Array:
        return self.point(self.own_values)

    def point(self, values: Array) -> Array:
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
