"""The model that users hold."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from epidsl.api.analysis import Analysis
from epidsl.api.experiments import Experiments
from epidsl.api.fitting import Fitting
from epidsl.api.misuse import ParameterValues, refusing_parameters, warn_of_no_effect
from epidsl.codegen.generate import arrays_for, standalone_source
from epidsl.diagnostics import Code, error, listing, suggest
from epidsl.display.progress import progress_bar
from epidsl.files import replacing
from epidsl.simulation.backends import Workshop
from epidsl.simulation.options import resolve, seeded
from epidsl.simulation.step_size import warn_of_long_step
from epidsl.structure.inputs import Inputs
from epidsl.structure.values import StartValues
from epidsl.symbolic.engines import is_stochastic, possible_engines
from epidsl.symbolic.simulator import build_simulator

if TYPE_CHECKING:
    from epidsl.api.result import Result
    from epidsl.structure.networks import Network


@refusing_parameters
class Model(Analysis, Experiments, Fitting):
    """An epidemic model. It never changes: `with_parameters` gives a new one.

    Get one from `epidsl.load` or `epidsl.parse`.
    """

    def __init__(self, inputs: Inputs, workshop: Workshop | None = None) -> None:
        self._inputs, self._workshop = inputs, workshop or Workshop()

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_") and name in self._inputs.model.parameters:
            warn_of_no_effect(name)
        super().__setattr__(name, value)

    @property
    def title(self) -> str:
        return self._inputs.model.title

    @property
    def compartments(self) -> tuple[str, ...]:
        return tuple(self._inputs.model.people.compartments)

    @property
    def columns(self) -> tuple[str, ...]:
        """Of a result: the compartments, the named transitions and the outputs."""
        model = self._inputs.model
        return (*self.compartments, *model.tallies, *(output.name for output in model.outputs))

    @property
    def parameters(self) -> dict[str, Any]:
        """Each parameter's value at the start: a float, or an array in the order of its labels."""
        values = StartValues(self._inputs)
        names = [name for name, p in self._inputs.model.parameters.items() if not p.is_hidden]
        arrays = {name: values.parameter(name) for name in names}
        return ParameterValues({key: x.copy() if x.ndim else float(x) for key, x in arrays.items()})

    @property
    def engines(self) -> tuple[str, ...]:
        """Those that can run this model."""
        return tuple(possible_engines(self._inputs.model))

    def with_parameters(self, /, **values: Any) -> Model:
        """A variant with other values for parameters, or for `population`.

        Derived parameters follow. One with an index takes a number, a list in the order of its
        labels, or a dict or pandas object, which joins by label.
        """
        return Model(self._inputs.with_values(values), self._workshop)

    def with_network(self, /, **networks: Any) -> Model:
        """A variant with NetworkX graphs, SciPy matrices, DataFrames or files for some networks."""
        from epidsl.structure.networks import from_object

        model, given = self._inputs.model, dict(self._inputs.given_networks)
        for name, value in networks.items():
            if name not in model.networks:
                hint = suggest(
                    name, model.networks, f"the model has {listing(model.networks) or 'none'}"
                )
                raise error(Code.UNKNOWN_NAME, f"unknown network '{name}'", hint=hint)
            given[name] = from_object(value, model.networks[name], model.people.groups)
        return Model(replace(self._inputs, given_networks=given), self._workshop)

    @property
    def _files(self) -> tuple[Path, ...]:
        return self._inputs.model.files

    def _networks(self, seed: int | None) -> dict[str, Network]:
        """With no seed here or in the model, those that are drawn at random come from seed 0."""
        seed = resolve(self._inputs, {"seed": seed}).seed or 0
        inputs = replace(self._inputs, seed=(seed,))
        return dict(inputs.places.networks) if inputs.model.networks else {}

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
        """Simulate. What is not given here comes from the model's `run` block."""
        from epidsl.api.result import Result
        from epidsl.simulation import runner

        given: dict[str, Any] = {"engine": engine, "until": until, "every": every, "step": step}
        given |= {"runs": runs, "seed": seed, "backend": backend, "by": by, "workers": workers}
        given |= {"rtol": rtol, "atol": atol, "tree": tree}
        inputs, options = seeded(self._inputs, resolve(self._inputs, given))
        compiled = self._workshop.compiled(inputs, options)
        warn_of_long_step(compiled, inputs, options)
        with progress_bar("running", progress) as report:
            arrays = runner.simulate(compiled, inputs, options, report)
        infections = runner.infection_tree(compiled, inputs, arrays.pop(None)) if tree else None
        places = inputs.places if inputs.model.networks else None
        return Result(runner.dataset(compiled, inputs, options, arrays), infections, places)

    def check(self, *, engine: str | None = None) -> None:
        """Raise `ModelError` if a parameter or the initial state is out of range."""
        from epidsl.simulation import runner

        given = {"engine": engine, "runs": 1, "seed": 0, "backend": "numpy"}
        options = resolve(self._inputs, given)
        compiled = self._workshop.compiled(self._inputs, options)
        runner.simulate(compiled, self._inputs, replace(options, until=0), lambda _: None)
        warn_of_long_step(compiled, self._inputs, options)

    def source(
        self, *, engine: str | None = None, backend: str = "numpy", by: str | Sequence[str] = ()
    ) -> str:
        """The text of a simulator that needs no epidsl. `compile` also writes its tables."""
        return self._standalone(engine, backend, by)[0]

    def compile(
        self,
        path: str | os.PathLike[str],
        *,
        engine: str | None = None,
        backend: str = "numpy",
        by: str | Sequence[str] = (),
    ) -> None:
        """Write that simulator to a `.py` file, and any arrays beside it as `.npz`."""
        file = Path(path)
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
                message = (
                    f"a compiled file holds one draw of '{name}', and cannot draw it for each run"
                )
                raise error(Code.UNSUPPORTED, message, spec.place, "remove 'fresh = true'")
        if options.engine == "leap":
            compiled = self._workshop.compiled(inputs, replace(options, backend="numpy"))
            warn_of_long_step(compiled, inputs, options)
        simulator = build_simulator(inputs, options.engine, options.by)
        source = standalone_source(simulator, "numba" if backend == "numba" else "numpy", options)
        return source, arrays_for(simulator, inputs, standalone=True)

    def __str__(self) -> str:
        from epidsl.display.summaries import summarise_model

        return summarise_model(self._inputs)

    def __repr__(self) -> str:
        return f"<epidsl.Model {self.title!r}: {', '.join(self.compartments)}>"
