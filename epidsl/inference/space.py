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

from epidsl.diagnostics import Code, ModelError, Place, error
from epidsl.model.actions import followers
from epidsl.model.description import Description, Estimate, Fit
from epidsl.model.fitting import changing_estimate
from epidsl.model.nodes import network_parameters
from epidsl.model.references import uses_parameters
from epidsl.readers.series import Series
from epidsl.runtime.arrays import Array, tidy
from epidsl.structure.inputs import Inputs
from epidsl.structure.values import StartValues

_MAX_UNKNOWNS = 500
DECADES = range(4, 31)  # below the width of its bounds, at which an unknown needs a scale


@dataclass(frozen=True)
class Unknown:
    """One number to estimate: a parameter or one entry of it, for all time or for one period."""

    labels: tuple[str, ...]
    place: Place
    parameter: str
    index: tuple[int, ...]
    low: float
    high: float
    begins: float | None = None  # its period
    scale: float | None = None

    @property
    def entry(self) -> str:
        return _indexed(self.parameter, self.labels)

    @property
    def name(self) -> str:
        period = () if self.begins is None else (f"{self.begins:.12g}",)
        return _indexed(self.parameter, (*self.labels, *period))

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


def _indexed(name: str, labels: Sequence[str]) -> str:
    return f"{name}[{', '.join(labels)}]" if labels else name


def check_fixed(
    model: Description, name: str, exprs: Sequence[Expr], what: str, place: Place
) -> None:
    """Bounds and priors are evaluated once, so they cannot follow another estimate."""
    for other in (x.parameter for x in (model.fit.estimates if model.fit else ())):
        if other != name and uses_parameters(exprs, followers([other], model.parameters) - {name}):
            message = f"{what} of '{name}' depends on '{other}', which is estimated too"
            hint = "give a number, or estimate their ratio or difference instead"
            raise error(Code.MISPLACED, message, place, hint)


def _too_many(count: int, place: Place) -> ModelError:
    message = f"this fit has {count:,} unknowns; the limit is {_MAX_UNKNOWNS}"
    hint = "use longer periods, or estimate a factor on a table and not each entry"
    return error(Code.TOO_LARGE, message, place, hint)


class Space:
    def __init__(self, inputs: Inputs, fit: Fit, end: float, in_steps: bool) -> None:
        """`end` is the last time of the data. No period begins there or later."""
        self._start, model = StartValues(inputs), inputs.model
        self.names = [estimate.parameter for estimate in fit.estimates]
        for estimate in fit.estimates:
            bounds = (estimate.low, estimate.high)
            check_fixed(model, estimate.parameter, bounds, "a bound", estimate.place)
        for x in (x for x in fit.observations if x.over is not None):
            check_fixed(model, x.name, [x.over], "the 'over'", x.distribution.place)
        # For each parameter with 'every', the times at which its periods begin.
        self.periods = {
            x.parameter: self._periods(model, x, end, in_steps)
            for x in fit.estimates
            if x.every is not None
        }
        count = sum(
            math.prod(inputs.shape(model.parameters[name].axes)) * len(self.periods.get(name, [0]))
            for name in self.names
        )
        if count > _MAX_UNKNOWNS:
            raise _too_many(count, fit.estimates[0].place)
        self.unknowns = [x for estimate in fit.estimates for x in self._entries(inputs, estimate)]
        self._set_at: dict[float, list[str]] = {0: list(self.names)}
        for name, times in self.periods.items():
            for t in times[1:]:
                self._set_at.setdefault(t, []).append(name)

    def _periods(
        self, model: Description, estimate: Estimate, end: float, in_steps: bool
    ) -> list[float]:
        name, place = estimate.parameter, estimate.place
        check_fixed(model, name, [estimate.every], "the period", place)
        if not 0 < (every := self._start.number(estimate.every)) < np.inf or (
            in_steps and every % 1
        ):
            hint = "give a whole number of steps" if in_steps else "give a length of time above 0"
            raise error(Code.BAD_VALUE, f"'every' cannot be {every:g}", place, hint)
        moved = followers([name], model.parameters)
        for event in model.events:
            used = [
                *(x.amount for x in event.actions),
                *[event.trigger] * isinstance(event.trigger, Expr),
            ]
            is_set = any(getattr(action, "parameter", None) == name for action in event.actions)
            if is_set or uses_parameters(used, moved):
                message = f"'{name}' has a value for each period, so an event cannot set or use it"
                raise error(
                    Code.MISPLACED, message, event.place, "let the event change a factor of its own"
                )
        if (count := math.ceil(end / every - 1e-9)) > _MAX_UNKNOWNS:
            raise _too_many(count, place)
        return tidy(every * np.arange(count)).tolist()

    def _entries(self, inputs: Inputs, estimate: Estimate) -> Iterator[Unknown]:
        name, place = estimate.parameter, estimate.place
        if name in network_parameters(inputs.model):
            message = f"cannot estimate '{name}', since a network is built from it"
            raise error(
                Code.MISPLACED, message, place, "fit at several values, and compare the AIC"
            )
        if inputs.model.parameters[name].varies and name not in (*self.periods, *inputs.overrides):
            raise changing_estimate(name, place)
        low, high = self._start.number(estimate.low), self._start.number(estimate.high)
        if not -np.inf < low < high < np.inf:
            message = f"the bounds of '{name}' are {low:g} and {high:g}"
            raise error(Code.BAD_VALUE, message, place, "give a lower bound, then a higher one")
        axes = [list(enumerate(inputs.labels(a))) for a in inputs.model.parameters[name].axes]
        periods: Sequence[float | None] = self.periods.get(name, [None])
        for entry, begins in itertools.product(itertools.product(*axes), periods):
            labels, index = tuple(label for _, label in entry), tuple(i for i, _ in entry)
            yield Unknown(labels, place, name, index, low, high, begins)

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

    def set_at(self, t: float) -> list[str]:
        """The parameters that take a value at the start, or at the beginning of a period."""
        return self._set_at[t]

    def stages(self, point: Array) -> list[tuple[float, dict[str, Array]]]:
        """The values of those parameters, for each such time in order."""
        found = {
            t: {name: np.array(self._start.parameter(name)) for name in names}
            for t, names in sorted(self._set_at.items())
        }
        for unknown, value in zip(self.unknowns, self.values(point), strict=True):
            found[unknown.begins or 0][unknown.parameter][unknown.index] = value
        return list(found.items())

    def parameters(self, point: Array) -> dict[str, Array]:
        """At the start."""
        return self.stages(point)[0][1]

    def fitted(self, point: Array) -> dict[str, Array | Series]:
        """For all time, as `with_parameters` takes them."""
        stages = dict(self.stages(point))
        return stages[0] | {
            name: Series(np.array(times), np.stack([stages[t][name] for t in times], axis=-1))
            for name, times in self.periods.items()
        }

    @property
    def entries(self) -> list[int]:
        """For each unknown, a number that all the periods of one entry share."""
        keys = [unknown.entry for unknown in self.unknowns]
        numbers = {key: i for i, key in enumerate(dict.fromkeys(keys))}
        return [numbers[key] for key in keys]

    def steps(self, point: Array, relative: float) -> Array:
        """For differences: what changes each value by a small share of itself."""
        linear = np.array([not x.is_logarithmic for x in self.unknowns])
        sizes = abs(self.values(point)) / self.slopes(point)
        return relative * np.clip(sizes, 1e-4 * linear, 1)
