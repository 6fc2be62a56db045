"""The fitted curves with their predictive bands: where 95% of new data would fall."""

import numpy as np
import pandas as pd

from epidsl.diagnostics import Code, Diagnostic, error
from epidsl.experiments.fitting.data import Data, Series
from epidsl.experiments.fitting.doubts import doubt
from epidsl.experiments.fitting.likelihood import Evaluation, family_of, is_least_squares
from epidsl.experiments.fitting.procedure import Findings
from epidsl.experiments.fitting.profiles import LEVEL
from epidsl.structure.inputs import Array

_PROPOSALS = 600
_TAILS = 5  # the proposal's degrees of freedom
_CURVES = 300
_NOISES = 20  # for each curve
_FEW_DRAWS = 25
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


def plausible(findings: Findings) -> tuple[list[Evaluation], list[Diagnostic]]:
    """Draws of the parameters: from the posterior, or else in proportion to the likelihood."""
    best, rng = findings.best, np.random.default_rng(findings.seed)
    if findings.chains:
        return [best.likelihood.at(x) for x in rng.choice(findings.chains.points, _CURVES)], []
    # Student's t about the optimum, reweighted, since the likelihood may be skewed or cut off.
    size = len(best.point)
    z = rng.standard_normal((_PROPOSALS, size))
    z /= np.sqrt(rng.chisquare(_TAILS, (_PROPOSALS, 1)) / _TAILS)
    z[0] = 0
    points = best.point + z @ best.spread.T
    is_inside = ((points >= 0) & (points <= 1)).all(axis=1)
    proposals = [best.likelihood.at(point) for point in points[is_inside]]
    log_weights = (_TAILS + size) / 2 * np.log1p((z[is_inside] ** 2).sum(axis=1) / _TAILS)
    log_weights -= [proposal.misfit for proposal in proposals]
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    notes = []
    if (effective := 1 / (weights @ weights)) < _FEW_DRAWS:
        message = f"the band rests on only {effective:.0f} draws of the parameters"
        notes.append(doubt(message, None, "it may be too narrow: use the method 'mcmc'"))
    return [proposals[i] for i in rng.choice(len(proposals), _CURVES, p=weights)], notes


def forecast(findings: Findings, draws: list[Evaluation], times: Array) -> pd.DataFrame:
    likelihood, rng = findings.best.likelihood, np.random.default_rng(findings.seed)
    data = likelihood.data
    pooled = sum(len(series.rows) for series in data.series if is_least_squares(series))
    curves = {draw: likelihood.predictor(draw.point, times) for draw in dict.fromkeys(draws)}
    simulated: dict[str, list[Array]] = {series.name: [] for series in data.series}
    for draw in draws:
        sd = draw.sd * np.sqrt(pooled / rng.chisquare(pooled)) if pooled else np.nan
        for series, arguments in likelihood.split(curves[draw]):
            repeated = np.repeat(arguments[:, None], _NOISES, axis=1)
            simulated[series.name].append(_noisy(series, repeated, sd, rng))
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
