"""How R0 changes with one parameter, as numbers: its threshold and its elasticity."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.optimize import brentq

from epidsl.diagnostics import Code, ModelError, error
from epidsl.structure.values import StartValues
from epidsl.symbolic.analysis.generations import Endless
from epidsl.symbolic.analysis.study import Study

Excess = Callable[[float], float]
_FACTORS = (1.1, 1.25, 1.5, 2, 3, 4, 6, 10, 20, 50, 1e2, 1e3, 1e4, 1e6, 1e9, 1e12)
_NOISE = 1e-9


def threshold(study: Study, name: str) -> float:
    """The value at which R0 is 1. Of several, the first met on going outwards from the present."""
    values = StartValues(study.inputs).parameter(name)
    if values.min() != values.max():
        message = f"'{name}' has a value for each label, and a threshold is one number"
        hint = "multiply it by a new parameter, and ask for the threshold of that"
        raise error(Code.NO_THRESHOLD, message, study.model.parameters[name].place, hint)
    seen: dict[float, float] = {}

    def excess(value: float) -> float:
        """Has the sign of R0 - 1, lies within -1 and 1, and is NaN where R0 has no value."""
        if value not in seen:
            try:
                seen[value] = 1 - 2 / (1 + study.with_values({name: value}).r0)
            except ModelError as fault:
                seen[value] = 1.0 if isinstance(fault, Endless) else math.nan
        return seen[value]

    now = float(values.min())
    if math.isnan(excess(now)):
        _ = study.r0  # raises, with the reason
    for low, high in _brackets(excess, now):
        try:
            root = brentq(excess, low, high, xtol=1e-300, rtol=1e-14, maxiter=200, disp=False)
        except ValueError:
            continue  # R0 has no value somewhere between them
        if abs(excess(root)) < 1e-7:  # and not a jump
            return float(root)
    _ = study.r0  # raises if it is infinite
    found = [x for x in seen.values() if not math.isnan(x)]
    if max(found) - min(found) < _NOISE:
        raise error(Code.NO_THRESHOLD, f"R0 does not depend on '{name}', so it has no threshold")
    how = "stays above 1" if min(found) > -_NOISE else "stays below 1"
    how = "jumps past 1" if min(found) < -_NOISE and max(found) > _NOISE else how
    raise error(Code.NO_THRESHOLD, f"there is no threshold in '{name}': R0 {how} as it varies")


def _brackets(excess: Excess, now: float) -> Iterator[tuple[float, float]]:
    """Intervals over which the sign changes, the nearest first."""
    scale = now or 1e-3
    away = [scale * factor for factor in _FACTORS]
    through_zero = [scale / factor for factor in _FACTORS] * bool(now) + [0.0]
    through_zero += [-scale * factor for factor in (1e-3, 0.1, 0.5, *_FACTORS)]
    walks = [_walk(excess, now, points) for points in (away, through_zero)]
    while walks:
        walk = walks.pop(0)
        if (ends := next(walk, None)) is not None:
            walks.append(walk)
            first, second = map(excess, ends)
            if first * second <= 0 and abs(first - second) > 1e-13:
                yield ends


def _walk(excess: Excess, last: float, points: list[float]) -> Iterator[tuple[float, float]]:
    """Successive intervals, closing in on the edge of the parameter's range if they pass it."""
    for point in points:
        if math.isnan(excess(point)):
            for _ in range(40 if last else 0):
                if math.isnan(excess(middle := (last + point) / 2)):
                    point = middle
                else:
                    yield last, middle
                    last = middle
            return
        yield last, point
        last = point


def elasticity(study: Study, name: str) -> float:
    """d log R0 / d log p, with all of an indexed parameter scaled together. NaN if it has none."""
    values, step = StartValues(study.inputs).parameter(name), 1e-4

    def at(steps: int) -> float:
        try:
            return study.with_values({name: values * np.exp(steps * step)}).r0 / study.r0
        except ModelError:
            return math.nan

    above, below = at(1), at(-1)
    if math.isnan(above) == math.isnan(below):
        slope = (above - below) / (2 * step)
    else:  # at the edge of its range
        side, near = (-1, below) if math.isnan(above) else (1, above)
        slope = side * (4 * near - at(2 * side) - 3) / (2 * step)
    return round(slope, 8) + 0.0
