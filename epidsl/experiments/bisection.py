"""Where a mean crosses a level, by bisection that allows for noise.

A value becomes an end of the bracket only when its runs show beyond reasonable doubt on which
side of the level its mean lies. Values that stay in doubt lie inside the bracket, and the
bisection goes on between them and each end. So the bracket is an interval for the crossing.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.special

from epidsl.diagnostics import Code, error
from epidsl.experiments.means import mean_and_error
from epidsl.structure.inputs import Array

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
    side: int  # of the level: -1, 1, or 0 if in doubt


@dataclass(frozen=True)
class Crossing:
    value: float
    low: float
    high: float
    probes: tuple[Probe, ...]


def find_crossing(search: Search, sample: Sampler) -> Crossing:
    low, high = _ends(search, sample)
    probes = [low, high]
    while (at := _next_value(search, low, high, probes)) is not None:
        probes.append(probe := _probe(search, sample, at, np.append(low.values, high.values)))
        if probe.side == low.side:
            low = probe
        elif probe.side == high.side:
            high = probe
    inside = [probe for probe in probes if low.at <= probe.at <= high.at]
    ordered = tuple(sorted(probes, key=lambda probe: probe.at))
    return Crossing(_interpolated(search, inside), low.at, high.at, ordered)


def _ends(search: Search, sample: Sampler) -> tuple[Probe, Probe]:
    glimpses = [sample(at, _schedule(search)[0]) for at in (search.low, search.high)]
    low, high = (
        _probe(search, sample, at, np.concatenate(glimpses), values)
        for at, values in zip((search.low, search.high), glimpses, strict=True)
    )
    if low.side * high.side >= 0:
        means = " and ".join(f"{x.values.mean():.6g} at {x.at:g}" for x in (low, high))
        is_clear = low.side * high.side > 0 or search.most_runs is None
        verdict = "on opposite sides of" if is_clear else "clearly on opposite sides of"
        message = f"the measure is {means}, which are not {verdict} {search.level:g}"
        hint = "widen the range" if is_clear else "widen the range, or allow more runs"
        raise error(Code.NO_THRESHOLD, message, hint=hint)
    return low, high


def _next_value(search: Search, low: Probe, high: Probe, probes: list[Probe]) -> float | None:
    """The middle of the wider gap that an end of the bracket could still close."""
    doubtful = [x.at for x in probes if low.at < x.at < high.at]
    gaps = [(low.at, min(doubtful, default=high.at)), (max(doubtful, default=low.at), high.at)]
    for a, b in sorted(gaps, key=lambda ends: -search.gap(*ends)):
        is_wide = search.gap(a, b) > max(search.tolerance, search.gap(low.at, high.at) / 5)
        if is_wide and (middle := search.middle(a, b)) is not None:
            return middle
    return None


def _schedule(search: Search) -> list[int]:
    """How many runs have been made at each look."""
    most = search.most_runs or 1
    return sorted({max(most >> i, min(FEWEST_RUNS, most)) for i in range(_LOOKS)})


def _probe(
    search: Search, sample: Sampler, at: float, nearby: Array, glimpse: Array | None = None
) -> Probe:
    """Runs are doubled until the side is clear. `glimpse` is the first look, if it was taken."""
    schedule = _schedule(search)
    values = sample(at, schedule[0]) if glimpse is None else glimpse
    for more in np.diff(schedule):
        if _side(search, values, nearby):
            break
        values = np.append(values, sample(at, int(more)))
    if not len(values) or not np.isfinite(values).all():
        hint = "narrow the range, or choose a measure that is always a number"
        raise error(Code.NO_THRESHOLD, f"the measure has no mean at {at:g}", hint=hint)
    return Probe(at, values, _side(search, values, nearby))


def _side(search: Search, values: Array, nearby: Array) -> int:
    """By Student's test, with two more runs imagined at the far extreme of all those nearby.

    Without them, a few outbreaks that all fizzled would seem to prove that every one does.
    """
    if not len(values) or not np.isfinite(values).all():
        return 0
    side = int(np.sign(values.mean() - search.level))
    if search.most_runs is None:
        return side
    seen = np.append(values, nearby)
    padded = np.append(values, [seen.min() if side > 0 else seen.max()] * _UNSEEN_RUNS)
    mean, spread = mean_and_error(padded)
    margin = spread * scipy.special.stdtrit(len(padded) - 1, 1 - _RISK)
    return side if side * (mean - search.level) > margin else 0


def _interpolated(search: Search, probes: list[Probe]) -> float:
    """Where the line that best fits all the runs in the bracket meets the level."""
    at = np.array([probe.at for probe in probes])
    scaled = np.log(at) if search.log else at
    x, width = scaled - scaled.min(), np.ptp(scaled)
    excess = [probe.values.mean() - search.level for probe in probes]
    weights = np.sqrt([len(probe.values) for probe in probes])
    slope, intercept = np.polyfit(x / width, excess, 1, w=weights)
    root = scaled.min() + width * (-intercept / slope if slope else 0.5)
    root = np.clip(root, scaled.min(), scaled.max())
    return float(np.clip(np.exp(root) if search.log else root, at.min(), at.max()))
