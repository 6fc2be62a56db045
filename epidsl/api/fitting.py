"""The methods of a model that fit it to data and exchange it.

Each imports what it needs when it is called, so that a simulation does not wait for any of it.
"""

from __future__ import annotations

import numbers
import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, cast

from epidsl.diagnostics import Code, Diagnostic, ModelError, ModelWarning, error, suggest, warn
from epidsl.display.progress import progress_bar
from epidsl.extras import require_extra
from epidsl.files import replacing
from epidsl.structure.inputs import Inputs

if TYPE_CHECKING:
    import pandas as pd

    from epidsl.api.fit_result import FitResult
    from epidsl.api.model import Model

_METHODS = ("optimize", "mcmc")


class Fitting:
    _inputs: Inputs

    def fit(
        self,
        data: pd.DataFrame | str | os.PathLike[str] | None = None,
        *,
        method: str = "optimize",
        engine: str | None = None,
        starts: int = 8,
        steps: int | None = None,
        seed: int | str | None = None,
        progress: bool = True,
    ) -> FitResult:
        """Estimate the parameters that the `fit` block names, from its data or from `data`.

        'optimize' gives the likeliest values, from `starts` searches, with profile intervals.
        'mcmc' gives the posterior, from `steps` steps or else from as many as it needs.
        """
        from epidsl.api.fit_result import FitResult
        from epidsl.experiments.fitting.procedure import Problem

        _check_method(method, starts, steps)
        problem = Problem(self._inputs, data, {"engine": engine, "seed": seed}, method == "mcmc")
        with progress_bar("fitting", progress) as report:
            if method == "mcmc":
                findings = problem.mcmc(int(starts), steps, report)
            else:
                findings = problem.optimize(int(starts), report)
        warn(findings.warnings, self._inputs.model.source)
        return FitResult(cast("Model", self), problem, findings)

    def to_sbml(self, path: str | os.PathLike[str], *, engine: str | None = None) -> None:
        """Write the model's equations and events as SBML, with its groups written out.

        A model in discrete time needs `engine="ode"`, which reads its probabilities as rates.
        """
        require_extra("sbml", "SBML", "libsbml")
        from epidsl.exchange.exporting import export_sbml

        text, notes = export_sbml(self._inputs, engine)
        cast("Model", self).check(engine="ode")
        _write(path, text)
        warn(notes, self._inputs.model.source)

    @staticmethod
    def from_sbml(
        path: str | os.PathLike[str], output: str | os.PathLike[str] | None = None
    ) -> Model:
        """The model in an SBML file. With `output`, its text is also saved as an `.epi` file."""
        require_extra("sbml", "SBML", "libsbml")
        from epidsl.api.loading import parse
        from epidsl.exchange.importing import import_sbml

        text, notes = import_sbml(Path(path))
        try:
            with warnings.catch_warnings(action="ignore", category=ModelWarning):
                model = parse(text)
            model.check()
        except ModelError as fault:
            message = f"{path} gives a model that epidsl cannot run"
            lead = Diagnostic(Code.NOT_CONVERTIBLE, message, hint="in its translation:")
            raise ModelError([lead, *fault.diagnostics]) from None
        if output is not None:
            _write(output, text)
        warn(notes)
        return model


def _check_method(method: str, starts: int, steps: int | None) -> None:
    if method not in _METHODS:
        hint = suggest(str(method), _METHODS, "choose from optimize, mcmc")
        raise error(Code.BAD_OPTION, f"unknown method '{method}'", hint=hint)
    if method == "mcmc":
        require_extra("bayes", "the method 'mcmc'", "emcee", "arviz")
    elif steps is not None:
        raise error(Code.BAD_OPTION, "only the method 'mcmc' takes steps", hint="leave them out")
    for name, value, least in (
        ("starts", starts, 1),
        ("steps", 10 if steps is None else steps, 10),
    ):
        if not (isinstance(value, numbers.Integral) and least <= int(value) <= 10**6):
            hint = f"give a whole number from {least} to 1,000,000"
            raise error(Code.BAD_OPTION, f"'{name}' cannot be {value!r:.60}", hint=hint)


def _write(path: str | os.PathLike[str], text: str) -> None:
    with replacing(Path(path)) as scratch:
        scratch.write_text(text, "utf-8")
