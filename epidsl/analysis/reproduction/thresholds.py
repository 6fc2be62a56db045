"""How R0 changes with one parameter, as numbers: its threshold and its elasticity."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from sympy import Add, Mul

from epidsl.analysis.numeric.next_generation import InfiniteR0
from epidsl.analysis.numeric.steady_states import NotConverged
from epidsl.analysis.numeric.study import Study
from epidsl.diagnostics import Code, ModelError, error
from epidsl.model.actions import followers
from epidsl.model.description import Description
from epidsl.model.references import uses_parameters, uses_state
from epidsl.model.terms import is_remainder
from epidsl.structure.values import StartValues

Excess = Callable[[float], float]
_FACTORS = (1.1, 1.25, 1.5, 2, 3, 4, 6, 10, 20, 50, 1e2, 1e3, 1e4, 1e6, 1e9, 1e12)
_NOISE = 1e-9
_MOST_EDGES = 2_000_000
_MOST_FAILURES = 3  # trials that find no state of rest, each of which takes seconds


@dataclass(frozen=True)
class Crossing:
    value: float
    study: Study  # at that value
    note: str


class _Trials:
    """R0 at values of one parameter."""

    def __init__(self, study: Study, name: str) -> None:
        self._study, self._name, self.seen = study, name, dict[float, float]()
        self.symbol, self.failures = study.symbol, 0
        self._latest: tuple[float, Study] | None = None
        self.are_costly = study.programs.system.node_axis is not None
        self._noise = 1e-11 if self.are_costly else 0.0

    def study(self, value: float) -> Study:
        """Only the latest is kept, since each may be as large as a network."""
        if self._latest is None or self._latest[0] != value:
            last = self._latest[1] if self._latest else self._study
            self._latest = value, last.with_values({self._name: value})
        return self._latest[1]

    def r0(self, value: float) -> float:
        """NaN where it has no value, or where births would turn negative."""
        if value not in self.seen:
            try:
                study = self.study(value)
                self.seen[value] = math.nan if study.backward - self._study.backward else study.r0
            except ModelError as fault:
                self.failures += isinstance(fault, NotConverged)
                self.seen[value] = math.inf if isinstance(fault, InfiniteR0) else math.nan
        return self.seen[value]

    def excess(self, value: float) -> float:
        """Has the sign of R0 - 1, and lies within -1 and 1."""
        found = 1 - 2 / (1 + self.r0(value))
        return 0.0 if abs(found) < self._noise else found

    def crossing(self, value: float, rises: bool) -> Crossing:
        side = "above" if rises else "below"
        note = f"{self.symbol} is 1 here, and exceeds 1 when {self._name} is just {side} this."
        return Crossing(float(value), self.study(value), note)


def shapes_networks(study: Study, name: str) -> bool:
    model, inputs = study.model, study.inputs
    specs = [spec for key, spec in model.networks.items() if key not in inputs.given_networks]
    changing = followers([name], model.parameters)
    return any(uses_parameters(spec.expressions, changing) for spec in specs)


def threshold(study: Study, name: str) -> Crossing:
    """The value at which R0 is 1. Of several, the first met on going outwards from the present."""
    values = StartValues(study.inputs).parameter(name)
    if values.min() != values.max():
        message = f"'{name}' has a value for each label, and a threshold is one number"
        hint = "multiply it by a new parameter, and ask for the threshold of that"
        raise error(Code.NO_THRESHOLD, message, study.model.parameters[name].place, hint)
    trials, now = _Trials(study, name), float(values.min())
    if math.isnan(trials.r0(now)):
        _ = study.r0  # raises, with the reason
    if shapes_networks(study, name):
        found = _among_networks(trials, now, name)
    else:
        found = _power_law(trials, now) if trials.are_costly else None
        found = found or _bracketed(trials, now)
    if found:
        return found
    if math.isinf(trials.r0(now)):
        _ = study.r0  # raises, with the reason
    tried = [value for value, r0 in trials.seen.items() if not math.isnan(r0)]
    seen = list(map(trials.excess, tried))
    if max(seen) - min(seen) < _NOISE:
        raise error(
            Code.NO_THRESHOLD, f"{study.symbol} does not depend on '{name}', so it has no threshold"
        )
    how = "stays above 1" if min(seen) > -_NOISE else "stays below 1"
    how = "jumps past 1" if min(seen) < -_NOISE and max(seen) > _NOISE else how
    is_cut = len(tried) < len(trials.seen) or shapes_networks(study, name)
    span = f" from {min(tried):.6g} to {max(tried):.6g}" * is_cut
    raise error(
        Code.NO_THRESHOLD,
        f"there is no threshold in '{name}': {study.symbol} {how} as it varies{span}",
    )


def out_of_reach(study: Study, name: str, value: float) -> list[str]:
    """A remark on a threshold that a rate or a share cannot have."""
    now = StartValues(study.inputs).parameter(name).min()
    if value < 0 <= now:
        return [f"It is below 0, so it cannot be reached if {name} is a rate, a count or a share."]
    if value > 1 + _NOISE and 0 <= now <= 1 and _is_share(study.reading.written, name):
        return [f"It is above 1, so it cannot be reached if {name} is a share."]
    return []


def _is_share(model: Description, name: str) -> bool:
    """Whether it is written as a percentage, or is taken from 1, as in 1 - efficacy * coverage."""
    parameters = model.parameters
    definitions = (x for parameter in parameters.values() for x in parameter.expressions)
    exprs = (*model.dynamics(), *definitions, *(line.amount for line in model.initial))
    sums = (x for expr in exprs for x in expr.atoms(Add) if is_remainder(x) and not uses_state(x))
    factors = {
        factor for whole in sums for term in whole.args for factor in Mul.make_args(term)
    } | {factor for row in model.transitions for factor in Mul.make_args(row.share)}
    is_factor = uses_parameters((x for x in factors if x.is_Symbol), [name])
    return parameters[name].is_percentage or is_factor


def _power_law(trials: _Trials, now: float) -> Crossing | None:
    """R0 mostly goes as a power of a parameter, and then two or three trials find the root."""
    if not (now > 0 and 1e-20 < (r0 := trials.r0(now)) < math.inf and abs(r0 - 1) > 1e-3):
        return None
    if trials.excess(guess := now / r0) == 0:
        return trials.crossing(guess, True)
    if not 0 < trials.r0(guess) < math.inf:
        return None
    power = math.log(trials.r0(guess) / r0) / math.log(guess / now)
    if abs(power - round(power, 1)) > 1e-8 or not round(power, 1):
        return None
    root = now * r0 ** (-1 / round(power, 1))
    return trials.crossing(root, power > 0) if trials.excess(root) == 0 else None


def _bracketed(trials: _Trials, now: float) -> Crossing | None:
    excess = trials.excess
    for low, high in _brackets(trials, now):
        try:
            root = brentq(excess, low, high, xtol=1e-300, rtol=1e-14, maxiter=200, disp=False)
        except ValueError:
            continue  # R0 has no value somewhere between them
        if abs(excess(root)) < 1e-7:  # and not a jump
            return trials.crossing(root, (excess(high) - excess(low)) * (high - low) > 0)
    return None


def _among_networks(trials: _Trials, now: float, name: str) -> Crossing | None:
    """Each value gives another network, so R0 may jump, and the value may have to be whole."""
    is_whole = now % 1 == 0 and math.isnan(trials.r0(now + 0.37))
    allowed: Excess = (lambda x: float(round(x))) if is_whole else float
    if (ends := _nearest_change(trials, now, allowed)) is None:
        return None
    below, above = sorted(ends, key=trials.excess)
    while abs(above - below) > 1e-9 * abs(above):
        middle = (below + above) / 2
        # Some generators take only even numbers.
        tries = (allowed(middle + shift * is_whole) for shift in (0, 1, -1))
        inside = (x for x in tries if min(below, above) < x < max(below, above))
        if (found := next((x for x in inside if not math.isnan(trials.r0(x))), None)) is None:
            break
        below, above = (found, above) if trials.excess(found) < 0 else (below, found)
    if trials.excess(above) < 1e-7:
        return trials.crossing(above, above > below)
    note = (
        f"The network changes in steps with {name}: {trials.symbol} is {trials.r0(above):.7g} here,"
        f" and {trials.r0(below):.7g} at {below:.10g}."
    )
    return Crossing(above, trials.study(above), note)


def _nearest_change(trials: _Trials, now: float, allowed: Excess) -> tuple[float, float] | None:
    """Two values between which R0 passes 1. Networks are not let grow without limit."""
    outwards = [(now or 0.01) * factor for factor in _FACTORS[1:-3]]
    inwards = [*(now / factor for factor in _FACTORS[1:-3]), 0.0]
    lasts = {0: now, 1: now}
    for points in itertools.zip_longest(outwards, inwards):
        for side, last in list(lasts.items()):
            if points[side] is None or math.isnan(trials.r0(point := allowed(points[side]))):
                continue
            if (trials.excess(last) < 0) != (trials.excess(point) < 0):
                return last, point
            lasts[side] = point
            networks = trials.study(point).inputs.nodes.networks.values()
            if side == 0 and sum(network.weights.nnz for network in networks) > _MOST_EDGES:
                del lasts[side]
    return None


def _brackets(trials: _Trials, now: float) -> Iterator[tuple[float, float]]:
    """Intervals over which the sign changes, the nearest first."""
    scale = now or 1e-3
    away = [scale * factor for factor in _FACTORS]
    through_zero = [scale / factor for factor in _FACTORS] * bool(now) + [0.0]
    through_zero += [-scale * factor for factor in (1e-3, 0.1, 0.5, *_FACTORS)]
    walks = [_walk(trials, now, points) for points in (away, through_zero)]
    while walks:
        walk = walks.pop(0)
        if (ends := next(walk, None)) is not None:
            walks.append(walk)
            first, second = map(trials.excess, ends)
            if first * second <= 0 and abs(first - second) > 1e-13:
                yield ends


def _walk(trials: _Trials, last: float, points: list[float]) -> Iterator[tuple[float, float]]:
    """Successive intervals, closing in on the edge of the parameter's range if they pass it."""
    excess, halvings = trials.excess, 20 if trials.are_costly else 40
    for point in points:
        if math.isnan(excess(point)):
            for _ in range(halvings if last else 0):
                if trials.failures >= _MOST_FAILURES:
                    break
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
    if shapes_networks(study, name):
        return math.nan
    values, step = StartValues(study.inputs).parameter(name), 1e-4

    def at(steps: int) -> float:
        try:
            return study.with_similar_values({name: values * np.exp(steps * step)}).r0 / study.r0
        except ModelError:
            return math.nan

    above, below = at(1), at(-1)
    if math.isnan(above) == math.isnan(below):
        slope = (above - below) / (2 * step)
    else:  # at the edge of its range
        side, near = (-1, below) if math.isnan(above) else (1, above)
        slope = side * (4 * near - at(2 * side) - 3) / (2 * step)
    return round(slope, 8) + 0.0
