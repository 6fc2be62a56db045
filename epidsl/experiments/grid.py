"""The values that an experiment gives to its parameters."""

import datetime
import math
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from epidsl.diagnostics import Code, ModelError, error
from epidsl.model.actions import followers
from epidsl.model.constants import constant_value
from epidsl.model.description import Description
from epidsl.model.references import uses_parameters
from epidsl.structure.inputs import Inputs

UP, DOWN = "up", "down"
_MOST_POINTS = 1_000_000

Values = dict[str, float]


@dataclass(frozen=True)
class Grid:
    """Points are numbered in the order of the table's rows, and a number picks a random stream."""

    axes: Mapping[str, tuple[float, ...]]
    both_ways: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return (*map(len, self.axes.values()), *[2] * self.both_ways)

    def __len__(self) -> int:
        return math.prod(self.shape)

    def values(self, point: int) -> Values:
        stride, values = len(self), {}
        for name, axis in self.axes.items():
            stride //= len(axis)
            values[name] = axis[point // stride % len(axis)]
        return values

    def describe(self, point: int) -> str:
        return described(self.values(point)) + f", {(UP, DOWN)[point % 2]}" * self.both_ways

    def chains(self) -> list[list[int]]:
        """Lists of points, each of which starts where the one before it ended."""
        if not self.both_ways:
            return [[point] for point in range(len(self))]
        points = np.arange(len(self)).reshape(self.shape[0], -1, 2)
        return np.concatenate([points[:, :, 0], points[::-1, :, 1]]).T.tolist()


def described(values: Values) -> str:
    return ", ".join(f"{name} = {value:.10g}" for name, value in values.items())


def make_grid(inputs: Inputs, vary: Mapping[str, Any], both_ways: bool) -> Grid:
    if not isinstance(vary, Mapping) or not vary:
        hint = 'write --vary beta=0.1:0.5:9, or in Python {"beta": [0.1, 0.2]}'
        raise error(Code.BAD_OPTION, "a sweep needs a parameter to vary", hint=hint)
    axes = {parameter_name(inputs, name): _axis(inputs, name, x) for name, x in vary.items()}
    if len(axes) < len(vary):
        raise error(Code.BAD_OPTION, "a parameter is varied twice", hint="give each once")
    _check_count(math.prod(map(len, axes.values())))
    if both_ways:
        first = next(iter(axes))
        axes[first] = tuple(sorted(axes[first]))
    return Grid(axes, both_ways)


def parameter_name(inputs: Inputs, name: str) -> str:
    """As the model spells it. A name that cannot be set is refused."""
    name = unicodedata.normalize("NFC", str(name).strip())
    inputs.with_values({name: 1.0})
    return name if name in inputs.model.parameters else name.removesuffix("_")


def _axis(inputs: Inputs, name: str, given: Any) -> tuple[float, ...]:
    try:
        numbers = _parse(name, given, inputs.model.start) if isinstance(given, str) else given
        values = np.atleast_1d(np.asarray(numbers, float))
    except (TypeError, ValueError, OverflowError):
        raise _bad_axis(name, given) from None
    if values.ndim > 1 or not values.size or not np.isfinite(values).all():
        raise _bad_axis(name, given)
    if len(np.unique(values)) < len(values):
        raise error(Code.BAD_OPTION, f"'{name}' is given a value twice", hint="give each once")
    return tuple(values.tolist())


def _bad_axis(name: str, given: Any) -> ModelError:
    hint = "give a list 0.1,0.2, a range FROM:TO:COUNT, or FROM:TO:COUNT:log with both ends above 0"
    return error(Code.BAD_OPTION, f"'{name}' cannot take the values {given!r:.60}", hint=hint)


def _check_count(count: float) -> None:
    if count > _MOST_POINTS:
        message = f"the sweep would have {count:.3g} points; the limit is {_MOST_POINTS:,}"
        raise error(Code.TOO_LARGE, message, hint="use a coarser grid")


def _parse(name: str, text: str, day_zero: datetime.datetime | None) -> list[float]:
    if ":" not in text:
        return constant_value(f"[{text}]", name, day_zero)
    first, last, count, *scale = map(str.strip, text.split(":"))
    low, high, number = (float(constant_value(x, name, day_zero)) for x in (first, last, count))
    is_single = number == 1 and low == high
    if scale not in ([], ["log"]) or number % 1 or not (number >= 2 or is_single):
        raise ValueError
    _check_count(number)
    if scale and min(low, high) <= 0:
        raise ValueError
    if scale:  # rounded, so that a power of ten is exactly that
        inner = [float(f"{x:.13g}") for x in np.geomspace(low, high, int(number))[1:-1]]
    else:  # in exact decimals, so that 0:1:11 holds 0.3 and not 0.30000000000000004
        start, end = Fraction(repr(low)), Fraction(repr(high))
        inner = [
            float(start + (end - start) * i / (int(number) - 1)) for i in range(1, int(number) - 1)
        ]
    return [low] if is_single else [low, *inner, high]


def following_options(model: Description, grid: Grid, given: Mapping[str, Any]) -> list[str]:
    """Those of the model's `run` block that differ between points."""
    changing = followers(grid.axes, model.parameters)
    return [
        name
        for name, setting in model.settings.items()
        if given.get(name) is None
        and not isinstance(setting.value, str)
        and uses_parameters([setting.value], changing)
    ]
