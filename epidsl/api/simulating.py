"""The methods of a model that simulate it, or write its simulator to a file."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from epidsl.api.base import ModelBase
from epidsl.codegen.generate import arrays_for, standalone_source
from epidsl.diagnostics import Code, error
from epidsl.display.arguments import as_path
from epidsl.display.progress import progress_bar
from epidsl.files import replacing
from epidsl.lowering.engines import is_stochastic
from epidsl.lowering.programs import lower_model
from epidsl.simulation.options import resolve, seeded
from epidsl.simulation.step_size import warn_of_long_step

if TYPE_CHECKING:
    from epidsl.api.result import Result


class Simulating(ModelBase):
    def run(
        self,
        *,
        engine: str | None = None,
        until: float | str | None = None,
        every: float | str | None = None,
        step: float | str | None = None,
        runs: int | str | None = None,
        seed: int | str | None = None,
        backend: str = "auto",
        by: str | Sequence[str] = (),
        workers: int = 1,
        rtol: float | None = None,
        atol: float | None = None,
        tree: bool = False,
        progress: bool = True,
    ) -> Result:
        """Simulate the model.

        An option that you leave out comes from the model's `run` block. If it is not there either,
        it has the default that is given below.

        Parameters
        ----------
        engine : {"ode", "degree", "markov", "pair", "stochastic", "leap"}, optional
            How to simulate. `Model.engines` lists those that can run this model.
        until : float or str, default 100
            The last time. It may be a date if the model has a `start`.
        every : float, default 1
            The time between two rows of the result.
        step : float, default 0.1
            The length of a step of the engine "leap".
        runs : int, default 1
            The number of runs of a stochastic engine. Other engines run once.
        seed : int, optional
            Fixes the random numbers. Without it, a seed is drawn and recorded in the result.
        backend : {"auto", "numpy", "numba"}, default "auto"
            "numba" compiles the model first, and "auto" does so if that should save time.
        by : str or list of str, optional
            Keep separate counts for each "patch", or for groups such as "age", and not totals.
        workers : int, default 1
            The number of processor cores to use. It does not change the numbers.
        rtol, atol : float, optional
            The solver's tolerances. By default `rtol` is 1e-8, and each count has its own `atol`.
        tree : bool, default False
            Record who infected whom, in `Result.tree`. It needs a contact network, the engine
            "stochastic" and Numba.
        progress : bool, default True
            Show the progress of long work.

        Returns
        -------
        Result

        Examples
        --------
        >>> model = epidsl.load("sir")
        >>> round(model.run().data["R"].sel(time=160).item())
        9405
        >>> model.run(engine="leap", runs=20, until=30, seed=1).data["I"].shape
        (20, 31)
        """
        from epidsl.api.result import Result
        from epidsl.simulation import runner

        given: dict[str, Any] = {"engine": engine, "until": until, "every": every, "step": step}
        given |= {"runs": runs, "seed": seed, "backend": backend, "by": by, "workers": workers}
        given |= {"rtol": rtol, "atol": atol, "tree": tree}
        inputs, options = seeded(self._inputs, resolve(self._inputs, given))
        compiled = self._compiler.compiled(inputs, options)
        warn_of_long_step(compiled, inputs, options)
        with progress_bar("running", progress) as report:
            arrays = runner.simulate(compiled, inputs, options, report)
        infections = runner.infection_tree(compiled, inputs, arrays.pop(None)) if tree else None
        nodes = inputs.nodes if inputs.model.networks else None
        return Result(runner.dataset(compiled, inputs, options, arrays), infections, nodes)

    def check(self, *, engine: str | None = None) -> None:
        """Check that the model can start to run, without running it.

        Parameters
        ----------
        engine : See `run`

        Raises
        ------
        ModelError
            If a parameter or the initial state is out of range.

        Examples
        --------
        >>> try:
        ...     epidsl.load("sir").with_parameters(beta=-1).check()
        ... except epidsl.ModelError as error:
        ...     print(error.diagnostics[0].message)
        the rate of 'infection' is -1 at time 0: it cannot be negative
        """
        from epidsl.simulation import runner

        given = {"engine": engine, "runs": 1, "seed": 0, "backend": "numpy"}
        options = resolve(self._inputs, given)
        compiled = self._compiler.compiled(self._inputs, options)
        runner.simulate(compiled, self._inputs, replace(options, until=0), lambda _: None)
        warn_of_long_step(compiled, self._inputs, options)

    def source(
        self, *, engine: str | None = None, backend: str = "numpy", by: str | Sequence[str] = ()
    ) -> str:
        """Give the Python code of a simulator that runs without epidsl.

        Parameters
        ----------
        engine, backend, by : See `compile`

        Returns
        -------
        str
            The code alone. Use `compile` if the model has tables or networks.

        Examples
        --------
        >>> "def simulate(" in epidsl.load("sir").source()
        True
        """
        return self._standalone(engine, backend, by)[0]

    def compile(
        self,
        path: str | os.PathLike[str],
        *,
        engine: str | None = None,
        backend: str = "numpy",
        by: str | Sequence[str] = (),
    ) -> None:
        """Write a simulator that runs without epidsl.

        Parameters
        ----------
        path : str or Path
            A `.py` file. Any tables and networks go into a `.npz` file beside it.
        backend : {"numpy", "numba"}, default "numpy"
            The library that the simulator uses.
        engine, by : See `run`

        Examples
        --------
        >>> import runpy
        >>> epidsl.load("sir").compile("sim.py")
        >>> simulate = runpy.run_path("sim.py")["simulate"]
        >>> round(simulate(beta=0.4)["R"].max())
        9802
        """
        file = as_path(path)
        if file.suffix != ".py":
            raise error(Code.BAD_OPTION, f"'{file}' is not a Python file", hint="end it in .py")
        source, arrays = self._standalone(engine, backend, by)
        with ExitStack() as files:
            files.enter_context(replacing(file)).write_text(source, "utf-8")
            if arrays:
                np.savez_compressed(
                    files.enter_context(replacing(file.with_suffix(".npz"))), **arrays
                )

    def _standalone(
        self, engine: str | None, backend: str, by: str | Sequence[str]
    ) -> tuple[str, dict[str, Any]]:
        options = resolve(self._inputs, {"engine": engine, "backend": backend, "by": by})
        inputs, _ = seeded(self._inputs, options)
        for name, spec in inputs.model.networks.items():
            if (
                spec.is_fresh
                and is_stochastic(options.engine)
                and name not in inputs.given_networks
            ):
                message = f"a compiled file cannot draw a new network '{name}' for each run"
                raise error(Code.UNSUPPORTED, message, spec.place, "remove 'fresh = true'")
        if options.engine == "leap":
            compiled = self._compiler.compiled(inputs, replace(options, backend="numpy"))
            warn_of_long_step(compiled, inputs, options)
        programs = lower_model(inputs, options.engine, options.by)
        source = standalone_source(programs, "numba" if backend == "numba" else "numpy", options)
        return source, arrays_for(programs, inputs, standalone=True)
