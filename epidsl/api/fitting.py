"""The methods of a model that fit it to data.

Each imports what it needs when it is called, so that a simulation does not wait for any of it.
"""

from __future__ import annotations

import numbers
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Self, TypeAlias

from epidsl.api.base import ModelBase
from epidsl.diagnostics import Code, Diagnostic, error, suggest, warn
from epidsl.display.progress import progress_bar
from epidsl.extras import require_extra
from epidsl.structure.variants import with_data

if TYPE_CHECKING:
    import pandas as pd

    from epidsl.api.fit_result import FitResult
    from epidsl.readers.summary import Summary

    Table: TypeAlias = pd.DataFrame | str | os.PathLike[str]

_METHODS = ("optimize", "mcmc")


class Fitting(ModelBase):
    def fit(
        self,
        data: Table | Sequence[Table] | None = None,
        *,
        method: str = "optimize",
        engine: str | None = None,
        starts: int = 8,
        steps: int | None = None,
        seed: int | str | None = None,
        progress: bool = True,
    ) -> FitResult[Self]:
        """Estimate the parameters that the model's `fit` block names.

        Parameters
        ----------
        data : pandas.DataFrame, str, Path or a list of these, optional
            The observations, in place of each file that the `fit` block reads. They replace that
            file wherever else the model reads it, too.
        method : {"optimize", "mcmc"}, default "optimize"
            "optimize" finds the most likely values, with intervals from the profile likelihood.
            "mcmc" samples the posterior, and needs the extra `bayes`.
        engine : str, optional
            A deterministic engine. The default is the model's own, unless that is stochastic.
        starts : int, default 8
            The number of starting points from which to search.
        steps : int, optional
            The length of the chains of "mcmc". By default they run until they converge, for at
            most 5,000 steps.
        seed : int, optional
            Fixes the random numbers. Without it, "optimize" uses 0 and "mcmc" draws a seed.
        progress : See `run`

        Returns
        -------
        FitResult

        Examples
        --------
        >>> import pandas as pd
        >>> model = epidsl.parse('''
        ...     compartments I; parameters { g = 1 }; transitions { I -> none at g }
        ...     population = 80; fit { estimate g in [0.1, 2]; ill ~ poisson(I) }''')
        >>> fit = model.fit(pd.DataFrame({"day": [1, 2, 3], "ill": [40, 20, 10]}))
        >>> round(fit.estimates["g"], 2)  # the cases halve each day, so this is log(2)
        0.69
        """
        from epidsl.api.fit_result import FitResult
        from epidsl.inference.procedure import Problem

        _check_method(method, starts, steps)
        model = self if data is None else type(self)(with_data(self._inputs, data))
        fresh = [x for x in model._inputs.warnings if x not in self._inputs.warnings]
        warn(fresh, self._inputs.model.source)
        problem = Problem(model._inputs, {"engine": engine, "seed": seed}, method == "mcmc")
        with progress_bar("fitting", progress) as report:
            if method == "mcmc":
                findings = problem.mcmc(int(starts), steps, report)
            else:
                findings = problem.optimize(int(starts), report)
        warn(findings.warnings, self._inputs.model.source)
        return FitResult(model, problem, findings)

    def _data(self) -> tuple[dict[str, Summary], Sequence[Diagnostic]]:
        """How the table of each series was read, with its warnings. The file may be yet to come."""
        model = self._inputs.model
        if not (model.fit and model.fit.data):
            return {}, ()
        from epidsl.inference.data import read_data

        for request in (x for x in model.fit.data if x.frame is None and not x.path.exists()):
            message, hint = f"{request.path} does not exist", "a fit will need it, or --data"
            return {}, [Diagnostic(Code.DATA_NOTE, message, request.place, hint)]
        data = read_data(self._inputs, model.fit, in_steps=False)
        return {f"the series {name}": x for name, x in data.summaries.items()}, data.notes


def _check_method(method: str, starts: int, steps: int | None) -> None:
    if method not in _METHODS:
        hint = suggest(str(method), _METHODS, "choose from optimize, mcmc")
        raise error(Code.BAD_OPTION, f"unknown method '{method}'", hint=hint)
    if method == "mcmc":
        require_extra("bayes", "the method 'mcmc'", "emcee", "arviz")
    elif steps is not None:
        hint = "leave out 'steps', or choose that method"
        raise error(Code.BAD_OPTION, "only the method 'mcmc' takes steps", hint=hint)
    for name, value, least in (
        ("starts", starts, 1),
        ("steps", 10 if steps is None else steps, 10),
    ):
        if not (isinstance(value, numbers.Integral) and least <= int(value) <= 10**6):
            hint = f"give a whole number from {least} to 1,000,000"
            raise error(Code.BAD_OPTION, f"'{name}' cannot be {value!r:.60}", hint=hint)
