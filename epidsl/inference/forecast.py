"""The fitted curves with their predictive bands: where 95% of new data would fall."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from epidsl.diagnostics import Code, error
from epidsl.inference.arguments import Schedule
from epidsl.inference.data import Data, Intervals, Series
from epidsl.inference.likelihood import Evaluation, family_of, is_least_squares
from epidsl.inference.procedure import Findings, Progress
from epidsl.inference.profiles import LEVEL
from epidsl.inference.search import descend
from epidsl.readers.time_columns import Start
from epidsl.readers.timeline import usual_interval
from epidsl.runtime.arrays import Array, tidy

_CURVES = 200
_NOISES = 50  # for each curve
_TOLERANCE = 0.05  # of the log likelihood
_MAX_ROWS = 20_000


def forecast_schedule(data: Data, until: float, every: float | None, start: Start) -> Schedule:
    """Each series' rows, and on from there at their usual spacing; with `every`, more between."""
    return Schedule([(x, _continued(x, until, every, start)) for x in data.series])


def _continued(series: Series, until: float, every: float | None, start: Start) -> Intervals:
    """Counts of events belong to their intervals, so those are never cut short or split."""
    rows, last = series.rows, series.rows.ends[-1]
    step = usual_interval(rows.ends) if series.is_incidence or every is None else every
    step = step or until  # a series that has a value only at the start
    if until / step > _MAX_ROWS + last / step:
        message = f"the forecast would have more than {_MAX_ROWS:,} rows"
        raise error(Code.TOO_LARGE, message, hint="give an earlier 'until'")
    further = last + step * np.arange(1, (until - last) / step + 1e-9)
    if series.is_monthly and start:
        ends = pd.date_range(*(start + pd.Timedelta(days=x) for x in (last + 1, until)), freq="ME")
        further = ((ends - start) / pd.Timedelta(days=1)).to_numpy()
    if series.is_incidence:
        begins = np.r_[last, further][:-1] if series.over is None else tidy(further - series.over)
        return Intervals(np.r_[rows.begins, np.maximum(begins, 0)], np.r_[rows.ends, further])
    between = np.arange(0, last, every) if every else np.empty(0)
    extra = np.setdiff1d(np.r_[between, further, max(until, last)].round(9), rows.ends.round(9))
    return Intervals(*[np.r_[rows.ends, extra]] * 2)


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
        elif findings.is_quadratic:
            shift = best.spread @ rng.standard_normal(len(best.point))
            draws.append(Draw(best.point + shift, _sd(best, len(best.point), rng)))
        else:
            draws.append(_refitted(best, rng))
        progress(number / _CURVES)
    return draws


def _sd(evaluation: Evaluation, fitted: int, rng: np.random.Generator) -> float:
    """One that the residuals allow, when so many numbers were fitted to them."""
    count = sum(len(x.values) for x in evaluation.likelihood.data.series if is_least_squares(x))
    return float(evaluation.sd * np.sqrt(count / rng.chisquare(max(count - fitted, 1))))


def _refitted(best: Evaluation, rng: np.random.Generator) -> Draw:
    """A parametric bootstrap, which unlike a normal approximation follows a curved ridge."""
    likelihood, sd = best.likelihood, _sd(best, len(best.point), rng)
    series = tuple(
        replace(own, values=family_of(own, arguments[..., None], sd).draw(rng)[:, 0])
        for own, arguments in likelihood.split(best.predicted)
    )
    other = replace(likelihood, data=replace(likelihood.data, series=series))
    return Draw(descend(other.at(best.point), _TOLERANCE).end.point, sd)


def forecast(findings: Findings, draws: list[Draw], schedule: Schedule) -> pd.DataFrame:
    predictor, rng = findings.best.likelihood.predictor, np.random.default_rng(findings.seed)
    fitted = predictor(findings.point, schedule)
    if findings.is_quadratic:
        curves = _linearised(findings, draws, schedule, fitted)
    else:
        curves = np.array([predictor(draw.point, schedule) for draw in draws])
    frames = []
    parts = zip(schedule.split(fitted), schedule.split(curves), schedule.intervals, strict=True)
    for (series, arguments), (_, drawn), intervals in parts:
        simulated = [
            _noisy(series, np.repeat(drawn[:, i, None], _NOISES, axis=1), draw.sd, rng)
            for i, draw in enumerate(draws)
        ]
        observed = np.full(len(intervals.ends), np.nan)
        observed[np.flatnonzero(series.is_filled)] = series.values
        ends = ((1 - LEVEL) / 2, (1 + LEVEL) / 2)
        low, high = np.quantile(np.concatenate(simulated), ends, axis=0)
        columns = {"series": series.name, "time": intervals.ends, "observed": observed}
        columns |= {"fit": family_of(series, arguments, 1).mean, "low": low, "high": high}
        frames.append(pd.DataFrame(columns).sort_values("time", kind="stable"))
    return pd.concat(frames, ignore_index=True)


def _linearised(findings: Findings, draws: list[Draw], schedule: Schedule, fitted: Array) -> Array:
    """In the logarithm. Run in full, the errors of many periods would not cancel as they should."""
    slopes = findings.best.likelihood.predictor.derivatives(findings.point, schedule, fitted)
    changes = np.array([draw.point - findings.point for draw in draws]) @ slopes
    with np.errstate(all="ignore"):
        curves = np.where(fitted > 0, fitted * np.exp(changes / fitted), fitted + changes)
    for series, own in schedule.split(curves):
        if series.distribution.family == "binomial":
            own[1] = np.minimum(own[1], 1)
    return curves


def _noisy(series: Series, arguments: Array, sd: float, rng: np.random.Generator) -> Array:
    """NaN where the arguments are out of range, as they may be where there are no data."""
    noisy = np.full(arguments.shape[1:], np.nan)
    with np.errstate(all="ignore"):
        family = family_of(series, arguments[:, 0], sd)
        is_valid = np.isfinite(family.log_density(family.mean)) & (abs(family.mean) < 1e17)
    noisy[:, is_valid] = family_of(series, arguments[..., is_valid], sd).draw(rng)
    return noisy
