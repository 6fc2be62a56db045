"""The result of a fit that users hold."""

from __future__ import annotations

import math
import os
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import pandas as pd

from epidsl.api.base import ModelBase
from epidsl.api.simulating import Simulating
from epidsl.diagnostics import Code, ModelError, printable, warn
from epidsl.display.progress import progress_bar
from epidsl.display.summaries import table
from epidsl.inference.forecast import Draw, forecast, forecast_schedule, plausible
from epidsl.inference.procedure import Estimate, Findings, Problem
from epidsl.simulation.options import resolve
from epidsl.simulation.runner import dates

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_PLOTTED_TIMES = 200
AnyModel = TypeVar("AnyModel", bound=ModelBase)


class FitResult(Generic[AnyModel]):
    """The estimates that a fit found. Get one from `Model.fit`.

    Examples
    --------
    With the `fit` from the example of `Model.fit`:

    >>> round(fit.estimates["g"], 2), round(fit.model.parameters["g"], 2)
    (0.69, 0.69)
    >>> round(fit.log_likelihood, 1), round(fit.aic, 1), fit.r0, fit.inference_data
    (-7.3, 16.5, None, None)
    """

    def __init__(self, model: AnyModel, problem: Problem, findings: Findings) -> None:
        self._problem, self._findings = problem, findings
        self._model = model.with_parameters(**problem.likelihood.space.fitted(findings.point))

    @property
    def model(self) -> AnyModel:
        """The model with the estimates for its parameters, ready to run."""
        return self._model

    @property
    def estimates(self) -> dict[str, Estimate]:
        """An `Estimate` for each parameter that was fitted, by name."""
        return dict(self._findings.estimates)

    @property
    def r0(self) -> Estimate | None:
        """The `Estimate` of R0, or None if the model has no R0."""
        return self._findings.r0

    @property
    def log_likelihood(self) -> float:
        """The logarithm of the likelihood at its maximum, with all constant terms."""
        return -self._findings.best.misfit

    @property
    def aic(self) -> float:
        """Akaike's information criterion. Of two models for the same data, prefer the lower."""
        return self._findings.aic

    @property
    def inference_data(self) -> Any:
        """The draws for ArviZ, with a chain for each walker. None unless the method was 'mcmc'."""
        return self._findings.chains and self._findings.chains.inference_data

    def to_dict(self) -> dict[str, Any]:
        """Give the findings as plain values.

        Returns
        -------
        dict
            What `epidsl fit --json` prints.

        Examples
        --------
        >>> list(fit.to_dict()["estimates"]["g"])  # with the example of Model.fit
        ['value', 'low', 'high']
        """
        findings, chains = self._findings, self._findings.chains
        return {
            "estimates": {name: x._asdict() for name, x in findings.estimates.items()},
            "r0": findings.r0._asdict() if findings.r0 else None,
            "log_likelihood": self.log_likelihood,
            "aic": self.aic,
            "method": "mcmc" if chains else "optimize",
            "intervals": "posterior"
            if chains
            else "curvature"
            if findings.is_quadratic
            else "profile",
            "engine": self._problem.options.engine,
            "seed": findings.seed,
            **({"convergence": chains.diagnostics} if chains else {}),
            "warnings": [warning.to_json() for warning in findings.warnings],
        }

    def forecast(self, until: float | str | None = None) -> pd.DataFrame:
        """Give the fitted curves at the times of the data, and continue them.

        Parameters
        ----------
        until : float or str, optional
            The last time or date, by default the model's own. All rows of the data are kept.

        Returns
        -------
        pandas.DataFrame
            For each `series` and `time`, the values `observed` and `fit`. 95% of new data would
            fall between `low` and `high`.

        Examples
        --------
        >>> fit.forecast(until=4)["fit"].round().tolist()  # with the example of Model.fit
        [40.0, 20.0, 10.0, 5.0]
        """
        return self._table(self._until(until), None)

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        until: float | str | None = None,
        ax: Any = None,
    ) -> Figure:
        """Draw the data and the forecast with its band, in one panel for each series.

        A parameter that is estimated for each period gets a panel too, and so does Rt.

        Parameters
        ----------
        path, ax : See `Result.plot`
        until : See `forecast`

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = fit.plot("fit.png", until=5)  # with the example of Model.fit
        """
        from epidsl.display.figures import Canvas
        from epidsl.display.fits import plot_fit

        problem, end, canvas = self._problem, self._until(until), Canvas(path, ax)
        every = math.ceil(end / _PLOTTED_TIMES) if problem.in_steps else end / _PLOTTED_TIMES
        series = problem.likelihood.data.series
        panels = {x.name: (x.distribution.text, x.rows.ends[-1]) for x in series}
        frame, steps = self._table(end, every), self._steps(end)
        rt = self._rt(end, every) if steps else None
        return plot_fit(frame, self._model.title, panels, steps, rt, canvas)

    def _steps(self, end: float) -> dict[str, pd.DataFrame]:
        """For each entry that has periods, its estimates by the time at which they begin."""
        rows: dict[str, list[tuple[float, ...]]] = {}
        for unknown in self._problem.likelihood.space.unknowns:
            if unknown.begins is not None:
                rows.setdefault(unknown.entry, []).append(
                    (unknown.begins, *self.estimates[unknown.name])
                )
        columns = ["time", *Estimate._fields]
        return {
            name: self._dated(pd.DataFrame([*own, (end, *own[-1][1:])], columns=columns))
            for name, own in rows.items()
        }

    def _rt(self, end: float, every: float) -> pd.DataFrame | None:
        """The effective reproduction number of each disease, if the model has one."""
        from epidsl.api.replay import effective_r

        inputs, options = self._model._inputs, self._problem.options
        names = [disease.name for disease in inputs.model.people.diseases]
        try:
            result = Simulating(inputs).run(
                engine=options.engine, until=end, every=every, seed=options.seed, progress=False
            )
            found = {x: effective_r(inputs, result, x if names[1:] else None).values for x in names}
        except ModelError as fault:
            if (cause := fault.diagnostics[0]).code != Code.NO_INFECTION:
                warn([f"Rt is left out of the plot: {cause.message}"])
            return None
        times = result.data["time"].values
        frames = [pd.DataFrame({"time": times, "disease": x, "value": y}) for x, y in found.items()]
        return self._dated(pd.concat(frames, ignore_index=True))

    def _dated(self, frame: pd.DataFrame) -> pd.DataFrame:
        if start := self._problem.inputs.model.start:
            position = list(frame.columns).index("time") + 1
            frame.insert(position, "date", dates(start.isoformat(), frame["time"].to_numpy()))
        return frame

    def _until(self, until: float | str | None) -> float:
        inputs, last = self._problem.inputs, self._problem.likelihood.data.end
        if until is None and "until" not in inputs.model.settings:
            return last
        return max(
            resolve(inputs, {"engine": self._problem.options.engine, "until": until}).until, last
        )

    @cached_property
    def _draws(self) -> list[Draw]:
        with progress_bar("forecasting") as report:
            return plausible(self._findings, report)

    def _table(self, until: float, every: float | None) -> pd.DataFrame:
        start = self._problem.inputs.model.start
        schedule = forecast_schedule(self._problem.likelihood.data, until, every, start)
        return self._dated(forecast(self._findings, self._draws, schedule))

    def __repr__(self) -> str:
        findings, chains, data = (
            self._findings,
            self._findings.chains,
            self._problem.likelihood.data,
        )
        rows = [["", "median" if chains else "estimate", "95% from", "to"]]
        rows += [[name, *_figures(estimate)] for name, estimate in findings.estimates.items()]
        rows += [["R0", *_figures(findings.r0)]] if findings.r0 else []
        if chains:
            extra = [["r_hat", "effective draws"]]
            for x in chains.diagnostics.values():
                extra.append([f"{x['r_hat']:.3f}", f"{min(x['ess_bulk'], x['ess_tail']):,.0f}"])
            rows = [row + more for row, more in zip(rows, [*extra, ["", ""]], strict=False)]
        method = f"MCMC with seed {findings.seed}" if chains else "maximum likelihood"
        method += ", with intervals from its curvature" * findings.is_quadratic
        sd = "" if math.isnan(findings.best.sd) else f", residual sd {findings.best.sd:.4g}"
        return (
            f"{printable(self._model.title)}\n"
            f"{data.size} values, engine {self._problem.options.engine}, {method}\n\n"
            f"{table(rows)}\n\n"
            f"log likelihood {self.log_likelihood:.2f}, AIC {self.aic:.2f}{sd}"
        )


def _figures(estimate: Estimate) -> list[str]:
    """Four significant digits, and more if it takes more to tell the ends apart."""
    width = estimate.high - estimate.low
    ratio = max(map(abs, estimate)) / width if width > 0 else 1
    digits = min(max(4, math.ceil(math.log10(ratio)) + 2), 10)
    return [
        f"{x:,.0f}" if 10 ** (digits - 1) <= abs(x) < 1e13 else f"{x:.{digits}g}" for x in estimate
    ]
