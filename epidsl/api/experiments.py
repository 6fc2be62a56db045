"""The methods of a model that run it many times over.

Each imports what it needs when it is called, so that a simulation does not wait for any of it.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from epidsl.api.reproduction import Reproduction
from epidsl.diagnostics import Code, error, warn
from epidsl.display.arguments import as_path
from epidsl.extras import require_extra
from epidsl.simulation.options import resolve

if TYPE_CHECKING:
    from epidsl.api.critical import CriticalPoint
    from epidsl.api.sweep import Sweep
    from epidsl.experiments.dispatch import Workers


class Experiments(Reproduction):
    def sweep(
        self,
        vary: Mapping[str, Iterable[float] | str],
        *,
        both_ways: bool = False,
        survivors: bool = False,
        engine: str | None = None,
        until: float | str | None = None,
        every: float | str | None = None,
        step: float | str | None = None,
        runs: int | str | None = None,
        seed: int | str | None = None,
        backend: str = "auto",
        rtol: float | None = None,
        atol: float | None = None,
        workers: int = 1,
        scheduler: Any = None,
        output: str | os.PathLike[str] | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        resume: bool = False,
        progress: bool = True,
    ) -> Sweep:
        """Compute the model's measures for every combination of some parameter values.

        Parameters
        ----------
        vary : dict
            For each parameter, a list of values or a text. "0:1:11" means 11 evenly spaced
            values from 0 to 1, and "1e-4:1:9:log" means 9 values with equal ratios.
        both_ways : bool, default False
            Take the first parameter up and then down, to look for hysteresis. Each point starts
            in the state in which the point before it ended.
        survivors : bool, default False
            Count only the runs in which someone is still infected at the end.
        scheduler : str or distributed.Client, optional
            A Dask cluster to run on. This needs the extra `cluster`.
        output : str or Path, optional
            A file for the table, as in `Sweep.save`.
        checkpoint : str or Path, optional
            A file that keeps the finished points. By default it is beside `output`, or else in
            the cache folder. It is removed when every point is done and saved.
        resume : bool, default False
            Continue from the checkpoint of a sweep that was stopped.
        engine, until, every, step, runs, seed, backend, rtol, atol, workers, progress : See `run`

        Returns
        -------
        Sweep

        Examples
        --------
        >>> epidsl.load("sir").sweep({"beta": [0.2, 0.3]}).data["size"].values.round(2)
        array([0.79, 0.94])
        """
        from epidsl.api.sweep import Sweep
        from epidsl.display.long_work import long_progress
        from epidsl.experiments.grid import make_grid
        from epidsl.experiments.sweep import Request, sweep
        from epidsl.simulation.storage import check_target

        given: dict[str, Any] = {"engine": engine, "until": until, "every": every, "step": step}
        given |= {"runs": runs, "seed": seed, "backend": backend, "rtol": rtol, "atol": atol}
        checkpoint = as_path(checkpoint, "checkpoint") if checkpoint else None
        if output is not None:
            check_target(as_path(output, "output"), self._inputs.model.files)
            checkpoint = checkpoint or Path(f"{os.fspath(output)}.checkpoint")
            if checkpoint.resolve() == Path(output).resolve():
                message = "the checkpoint and the output cannot be the same file"
                raise error(Code.BAD_OPTION, message, hint="leave out the checkpoint")
        grid = make_grid(self._inputs, vary, both_ways)
        request = Request(grid, given, survivors, checkpoint, resume)
        chosen = self._workers(engine, workers, scheduler)
        with long_progress("sweeping", progress) as report:
            data, kept = sweep(self._inputs, self._compiler, request, chosen, report)
        found = Sweep(data, self)
        if output is not None:
            found.save(output)
        if kept and not found.failures:
            kept.unlink(missing_ok=True)
        warn([*found.notes, *(f"{at} failed:\n{why}" for at, why in found.failures.items())])
        return found

    def critical(
        self,
        parameter: str,
        *,
        between: tuple[float, float] | str,
        level: float | str,
        measure: str | None = None,
        tolerance: float | str | None = None,
        log: bool = False,
        whole: bool = False,
        survivors: bool = False,
        engine: str | None = None,
        until: float | str | None = None,
        every: float | str | None = None,
        step: float | str | None = None,
        runs: int | str | None = None,
        seed: int | str | None = None,
        backend: str = "auto",
        rtol: float | None = None,
        atol: float | None = None,
        workers: int = 1,
        scheduler: Any = None,
        progress: bool = True,
    ) -> CriticalPoint:
        """Find the value of a parameter at which the mean of a measure crosses a level.

        Parameters
        ----------
        parameter : str
            The parameter to vary.
        between : (float, float) or str
            The range to search. At its two ends, the mean must be on opposite sides of the level.
        level : float
            The value that the mean crosses.
        measure : str, optional
            The name of the measure. It is required if the model has several.
        tolerance : float, optional
            Stop when the interval is this narrow. The default is 1e-6 of the range, or 1e-3 of
            it for a stochastic engine.
        log : bool, default False
            Search on a logarithmic scale. The tolerance is then a share of the value.
        whole : bool, default False
            Try only whole numbers.
        runs : int, optional
            The most runs at one value. The default is 400, or the model's own if that is more.
        survivors, scheduler : See `sweep`
        engine, until, every, step, seed, backend, rtol, atol, workers, progress : See `run`

        Returns
        -------
        CriticalPoint

        Examples
        --------
        >>> model = epidsl.load("sir")
        >>> round(model.critical("beta", between=(0.2, 0.5), measure="size", level=0.9), 3)
        0.256
        """
        from epidsl.api.critical import CriticalPoint
        from epidsl.display.progress import progress_bar
        from epidsl.experiments.critical import Question, critical

        given: dict[str, Any] = {"engine": engine, "until": until, "every": every, "step": step}
        given |= {"runs": runs, "seed": seed, "backend": backend, "rtol": rtol, "atol": atol}
        question = Question(
            parameter, between, measure, level, tolerance, log, whole, survivors, given
        )
        chosen = self._workers(engine, workers, scheduler)
        with progress_bar("bisecting", progress) as report:
            found = critical(self._inputs, self._compiler, question, chosen, report)
        if found.left_out:
            warn([f"'{found.measure}' is NaN in {found.left_out:,} runs; they are left out"])
        return CriticalPoint(found)

    def _workers(self, engine: str | None, workers: int, scheduler: Any) -> Workers:
        from epidsl.experiments.dispatch import Workers

        workers = resolve(self._inputs, {"engine": engine, "workers": workers}).workers
        if scheduler is not None:
            require_extra("cluster", "a Dask scheduler", "distributed")
            if workers > 1:
                message = "'workers' cannot be set with a scheduler, which has its own workers"
                raise error(Code.BAD_OPTION, message, hint="leave out 'workers'")
        return Workers(workers, scheduler)
