"""The fitted curves with their predictive bands: where 95% of new data would fall."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from epidsl.diagnostics import Code, error
from epidsl.inference.data import Data, Series
from epidsl.inference.likelihood import Evaluation, family_of, is_least_squares
from epidsl.inference.procedure import Findings, Progress
from epidsl.inference.profiles import LEVEL
from epidsl.inference.search import descend
from epidsl.runtime.arrays import Array

_CURVES = 200
_NOISES = 50  # for each curve
_TOLERANCE = 0.05  # of the log likelihood
_MAX_ROWS = 20_000


def forecast_times(data: Data, until: float, every: float | None) -> Array:
    """The data's rows, and on from there at their usual spacing; with `every`, more between.

    Counts of events belong to their intervals, so those are never cut short or split.
    """
    last, is_incidence = data.times[-1], any(series.is_incidence for series in data.series)
    step = data.spacing if is_incidence or every is None else every
    if until / step > _MAX_ROWS + last / step:
        message = f"the forecast would have more than {_MAX_ROWS:,} rows"
        raise error(Code.TOO_LARGE, message, hint="give an earlier 'until'")
    further = last + step * np.arange(1, (until - last) / step + 1e-9)
    if is_incidence:
        return np.r_[data.times, further]
    between = np.arange(0, last, every) if every else np.empty(0)
    extra = np.setdiff1d(np.r_[between, further, max(until, last)].round(9), data.times.round(9))
    return np.union1d(data.times, extra)


@dataclass(frozen=True)
class Draw:
    """One plausible set of parameter values, with its residual sd under least squares."""

    point: Array
    sd: float


def plausible(findings: Findings, progress: Progress) -> list[Draw]:
    """From the posterior, or else from fits to data that the fitted model might have given."""
    best, rng, draws = findings.best, np.random.default_rng(findings.seed), []
    for number in range(1, _CURVES + 1):
        if findings.chains:
            drawn = best.likelihood.at(rng.choice(findings.chains.points))
            draws.append(Draw(drawn.point, _sd(drawn, 0, rng)))
        else:
            draws.append(_refitted(best, rng))
        progress(number / _CURVES)
    return draws


def _sd(evaluation: Evaluation, fitted: int, rng: np.random.Generator) -> float:
    """One that the residuals allow, when so many numbers were fitted to them."""
    count = sum(len(x.rows) for x in evaluation.likelihood.data.series if is_least_squares(x))
    return float(evaluation.sd * np.sqrt(count / rng.chisquare(max(count - fitted, 1))))


def _refitted(best: Evaluation, rng: np.random.Generator) -> Draw:
    """A parametric bootstrap, which unlike a normal approximation follows a curved ridge."""
    likelihood, sd = best.likelihood, _sd(best, len(best.point), rng)
    series = tuple(
        replace(own, values=family_of(own, arguments[:, own.rows, None], sd).draw(rng)[:, 0])
        for own, arguments in likelihood.split(best.predicted)
    )
    other = replace(likelihood, data=replace(likelihood.data, series=series))
    return Draw(descend(other.at(best.point), _TOLERANCE).end.point, sd)


def forecast(findings: Findings, draws: list[Draw], times: Array) -> pd.DataFrame:
    likelihood, rng = findings.best.likelihood, np.random.default_rng(findings.seed)
    data = likelihood.data
    simulated: dict[str, list[Array]] = {series.name: [] for series in data.series}
    for draw in draws:
        for series, arguments in likelihood.split(likelihood.predictor(draw.point, times)):
            repeated = np.repeat(arguments[:, None], _NOISES, axis=1)
            simulated[series.name].append(_noisy(series, repeated, draw.sd, rng))
    frames = []
    for series, arguments in likelihood.split(likelihood.predictor(findings.point, times)):
        observed = np.full(len(times), np.nan)
        observed[times.searchsorted(data.times[series.rows])] = series.values
        ends = ((1 - LEVEL) / 2, (1 + LEVEL) / 2)
        low, high = np.quantile(np.concatenate(simulated[series.name]), ends, axis=0)
        columns = {"series": series.name, "time": times, "observed": observed}
        columns |= {"fit": family_of(series, arguments, 1).mean, "low": low, "high": high}
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)


def _noisy(series: Series, arguments: Array, sd: float, rng: np.random.Generator) -> Array:
    """NaN where the arguments are out of range, as they may be where there are no data."""
    noisy = np.full(arguments.shape[1:], np.nan)
    with np.errstate(all="ignore"):
        family = family_of(series, arguments[:, 0], sd)
        is_valid = np.isfinite(family.log_density(family.mean)) & (abs(family.mean) < 1e17)
    noisy[:, is_valid] = family_of(series, arguments[..., is_valid], sd).draw(rng)
    return noisy
