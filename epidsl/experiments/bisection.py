"""Where a mean crosses a level, by bisection that allows for noise.

A value becomes an end of the bracket only when its runs show beyond reasonable doubt on which
side of the level its mean lies. Values that stay in doubt lie inside the bracket, and the
bisection goes on between them and each end. So the bracket is an interval for the crossing.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.optimize
import scipy.special

from epidsl.diagnostics import Code, error
from epidsl.experiments.means import mean_and_error
from epidsl.runtime.arrays import Array

FEWEST_RUNS = 20
# The chance that one look at a mean puts it on the wrong side. A search takes some twenty looks
# near enough to the crossing for that to happen, so its interval holds well over 95% of the time.
_RISK = 0.002
_LOOKS = 5
_UNSEEN_RUNS = 2

Sampler = Callable[[float, int], Array]
"""Takes a value and a number of runs. Gives the measure in those new runs that have one."""


@dataclass(frozen=True)
class Search:
    low: float
    high: float
    level: float
    tolerance: float  # of the bracket's width: a share of the value with `log`, else a distance
    most_runs: int | None  # at one value; None where there is no noise
    log: bool = False
    whole: bool = False

    def gap(self, a: float, b: float) -> float:
        return abs(math.log(b / a) if self.log else b - a)

    def middle(self, a: float, b: float) -> float | None:
        """None if there is no value between them."""
        x = math.sqrt(a * b) if self.log else (a + b) / 2
        x = min(max(round(x), a + 1), b - 1) if self.whole else x
        return float(x) if a < x < b else None


@dataclass(frozen=True, eq=False)
class Probe:
    at: float
    values: Array


@dataclass(frozen=True)
class Crossing:
    value: float
    low: float
    high: float
    probes: tuple[Probe, ...]


def find_crossing(search: Search, sample: Sampler) -> Crossing:
    # The caller vouches for the ends, so they are judged by their own runs alone.
    bracket = [_probe(search, sample, at, np.empty(0)) for at in (search.low, search.high)]
    _check_ends(search, *bracket)
    probes = list(bracket)
    while (at := _next_value(search, [probe.at for probe in bracket])) is not None:
        probes.append(probe := _probe(search, sample, at, _at_the_ends(bracket)))
        bracket = _narrowed(search, sorted([*bracket, probe], key=lambda x: x.at))
    ordered = tuple(sorted(probes, key=lambda x: x.at))
    return Crossing(_interpolated(search, bracket), bracket[0].at, bracket[-1].at, ordered)


def _check_ends(search: Search, *ends: Probe) -> None:
    sides = math.prod(_side(search, end.values, np.empty(0)) for end in ends)
    if sides >= 0:
        means = " and ".join(f"{end.values.mean():.6g} at {end.at:g}" for end in ends)
        is_clear = sides > 0 or search.most_runs is None
        verdict = "on opposite sides of" if is_clear else "clearly on opposite sides of"
        message = f"the measure is {means}, which are not {verdict} {search.level:g}"
        hint = "widen the range" if is_clear else "widen the range, or allow more runs"
        raise error(Code.NO_THRESHOLD, message, hint=hint)


def _at_the_ends(bracket: list[Probe]) -> Array:
    return np.append(bracket[0].values, bracket[-1].values)


def _narrowed(search: Search, bracket: list[Probe]) -> list[Probe]:
    """All that is in doubt is judged anew when an end moves, since the extremes move with it."""
    first_side, nearby = np.sign(bracket[0].values.mean() - search.level), _at_the_ends(bracket)
    for i, probe in enumerate(bracket[1:-1], 1):
        if side := _side(search, probe.values, nearby):
            return _narrowed(search, bracket[i:] if side == first_side else bracket[: i + 1])
    return bracket


def _next_value(search: Search, bracket: list[float]) -> float | None:
    """The middle of the wider gap that an end of the bracket could still close."""
    low, high = bracket[0], bracket[-1]
    enough = max(search.tolerance, search.gap(low, high) / 5)
    # An end that has never moved may be held by the extremes at the other, so that one presses on.
    gaps = [
        (low, bracket[1], search.tolerance if high == search.high else enough),
        (bracket[-2], high, search.tolerance if low == search.low else enough),
    ]
    for a, b, least in sorted(gaps, key=lambda gap: -search.gap(*gap[:2])):
        if search.gap(a, b) > least and (middle := search.middle(a, b)) is not None:
            return middle
    return None


def _probe(search: Search, sample: Sampler, at: float, nearby: Array) -> Probe:
    """Runs are doubled until the side is clear."""
    most, values = search.most_runs or 1, np.empty(0)
    totals = sorted({max(most >> i, min(FEWEST_RUNS, most)) for i in range(_LOOKS)})
    for more in np.diff(totals, prepend=0):
        values = np.append(values, sample(at, int(more)))
        if not np.isfinite(values).all() or _side(search, values, nearby):
            break
    if not len(values) or not np.isfinite(values).all():
        hint = "narrow the range, or choose a measure that is always a number"
        raise error(Code.NO_THRESHOLD, f"the measure has no mean at {at:g}", hint=hint)
    return Probe(at, values)


def _side(search: Search, values: Array, nearby: Array) -> int:
    """Of the level: -1, 1, or 0 if in doubt.

    By Student's test, with two more runs imagined at the far extreme of all those nearby.
    Without them, a few outbreaks that all fizzled would seem to prove that every one does.
    """
    side = int(np.sign(values.mean() - search.level)) if len(values) else 0
    if search.most_runs is None or not side:
        return side
    seen = np.append(values, nearby)
    padded = np.append(values, [seen.min() if side > 0 else seen.max()] * _UNSEEN_RUNS)
    mean, spread = mean_and_error(padded)
    margin = spread * scipy.special.stdtrit(len(padded) - 1, 1 - _RISK)
    return side if side * (mean - search.level) > margin else 0


def _interpolated(search: Search, bracket: list[Probe]) -> float:
    """Where the means meet the level, once those that are out of order have been pooled."""
    at, runs = np.array([(probe.at, len(probe.values)) for probe in bracket]).T
    excess = np.array([probe.values.mean() - search.level for probe in bracket])
    tilt = 1e-12 * np.ptp(excess) * np.arange(len(at))  # so that equal means are not pooled
    rising = scipy.optimize.isotonic_regression(excess * np.sign(excess[-1]) + tilt, weights=runs)
    starts = rising.blocks[:-1]
    centres = np.add.reduceat(runs * (np.log(at) if search.log else at), starts) / rising.weights
    root = np.interp(0, rising.x[starts], centres)
    return float(np.clip(np.exp(root) if search.log else root, at[0], at[-1]))
