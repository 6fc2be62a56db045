"""What every point of an experiment shares, and the work of one point."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epidsl.codegen.driver import measure_keys
from epidsl.diagnostics import Code, ModelError, error, warn
from epidsl.experiments.grid import Values
from epidsl.lowering.engines import Method, is_stochastic, method_of
from epidsl.model.actions import followers
from epidsl.model.description import Description
from epidsl.model.references import uses_parameters
from epidsl.parallel.pools import Progress
from epidsl.runtime.arrays import Array
from epidsl.runtime.outputs import output_times
from epidsl.simulation import runner
from epidsl.simulation.backends import Compiled, Compiler
from epidsl.simulation.continuation import rewired
from epidsl.simulation.jobs import ALIVE, END, Arrays, Job, serialised
from epidsl.simulation.options import Options, resolve, seeded
from epidsl.simulation.points import solve_points, takes_many_points
from epidsl.simulation.step_size import leap_size
from epidsl.structure.inputs import Inputs

SOLVED = "was solved"
_POINTS_WORTH_COMPILING = 200  # of equations, which SciPy solves in some 10 ms each


@dataclass(frozen=True, eq=False)
class Trial:
    """The runs at one point. `stream` tells their random numbers from those of other points."""

    stream: int
    values: Values
    start_from: Array | None = None
    previous_values: Values | None = None  # the point at which `start_from` was left
    runs: int | None = None  # None: as the options say


@dataclass(frozen=True, eq=False)
class Batch:
    """Points of equations that are solved in one call. SOLVED says which of them were."""

    points: Mapping[int, Values]


@dataclass(frozen=True, eq=False)
class Task:
    """A part of a trial's runs, for one worker. The results do not depend on the split."""

    trial: Trial | Batch
    share: int = 0
    shares: int = 1


@dataclass(frozen=True)
class Experiment:
    inputs: Inputs
    given: Mapping[str, Any]  # the options, with the engine, seed and back end settled
    keep_end: bool
    compiler: Compiler

    @property
    def is_stochastic(self) -> bool:
        return is_stochastic(self.given["engine"])

    @property
    def has_equations(self) -> bool:
        return method_of(self.inputs.model, self.given["engine"]) is Method.EQUATIONS

    @property
    def measures(self) -> list[str]:
        return [measure.name for measure in self.inputs.model.measures]

    def rebuilds_networks(self, varied: Sequence[str]) -> bool:
        model = self.inputs.model
        changing = followers(varied, model.parameters)
        return any(
            spec.is_fresh or uses_parameters(spec.expressions, changing)
            for name, spec in model.networks.items()
            if name not in self.inputs.given_networks
        )

    def at(self, values: Values, runs: int | None = None) -> tuple[Compiled, Inputs, Options]:
        inputs = self.inputs.with_values(values)
        options = resolve(inputs, self.given)  # which may follow the parameters
        options = replace(
            options,
            runs=runs or options.runs,
            seed=self.given["seed"],
            measures_only=True,
            keep_end=self.keep_end,
        )
        return self.compiler.compiled(inputs, options), inputs, options

    def perform(self, task: Task, progress: Progress) -> Arrays:
        """Each measure by run, with ALIVE and END if there are any. A share may be empty."""
        if isinstance(trial := task.trial, Batch):
            return self._solve(list(trial.points.values()))
        compiled, inputs, options = self.at(trial.values, trial.runs)
        keys = measure_keys(compiled.programs) | {ALIVE: ALIVE, END: END}
        if trial.start_from is not None and self.rebuilds_networks([*trial.values]):
            before = self.inputs.with_values(trial.previous_values or {})
            start_from = rewired(compiled.programs.system, before, inputs, trial.start_from)
            trial = replace(trial, start_from=start_from)
        if task.shares == 1:
            parts = [
                runner.simulate(compiled, inputs, options, progress, trial.stream, trial.start_from)
            ]
        else:
            parts = _share_of_runs(task, trial, compiled, inputs, options, progress)
        return joined([{name: x[key] for name, key in keys.items() if key in x} for x in parts])

    def serialised(self) -> bytes:
        return serialised(self, self.inputs)

    def takes_batches(self) -> bool:
        if not self.has_equations or self.inputs.model.networks:
            return False
        compiled, _, options = self.at({})
        return takes_many_points(compiled, options)

    def _solve(self, points: list[Values]) -> Arrays:
        compiled, inputs, options = self.at(points[0])
        runner.check_size(compiled, inputs, options)
        found = solve_points(compiled, inputs, options, points)
        return {SOLVED: np.array([x is not None for x in found])} | {
            name: np.array([np.nan if x is None else x[key] for x in found])
            for name, key in measure_keys(compiled.programs).items()
        }


def _share_of_runs(
    task: Task,
    trial: Trial,
    compiled: Compiled,
    inputs: Inputs,
    options: Options,
    progress: Progress,
) -> list[Arrays]:
    runner.check_size(compiled, inputs, options)
    times = output_times(options.until, options.every)
    options = replace(options, workers=task.shares)
    job = Job(compiled, inputs, options, times, trial.stream, trial.start_from)
    blocks = job.blocks()
    first, last = (len(blocks) * i // task.shares for i in (task.share, task.share + 1))
    return [job.perform(block, progress) for block in blocks[first:last]]


def joined(parts: Sequence[Arrays]) -> Arrays:
    filled = [part for part in parts if part]
    if len(filled) < 2:
        return filled[0] if filled else {}
    return {key: np.concatenate([part[key] for part in filled]) for key in filled[0]}


def set_up(
    inputs: Inputs,
    compiler: Compiler,
    given: Mapping[str, Any],
    corners: Sequence[Values],
    points: int,
    keep_end: bool = False,
) -> Experiment:
    """Settle what must be the same at every point. `corners` stand for about `points` of them."""
    if not inputs.model.measures:
        hint = "add a line such as: measures { size = final(R / N) }"
        raise error(Code.INCOMPLETE, "the model has no measures", hint=hint)
    if given.get("seed") is None:
        _check_one_seed(inputs.model, [*corners[0]])
    inputs, options = seeded(inputs, resolve(inputs, given))
    settled = {**given, "engine": options.engine, "seed": options.seed, "workers": 1}
    experiment = Experiment(inputs, settled, keep_end, compiler)
    if options.backend == "auto":
        backend = _backend(experiment, corners, points)
        experiment = replace(experiment, given=settled | {"backend": backend})
    if options.engine == "leap":
        _warn_of_long_steps(experiment, corners)
    return experiment


def _warn_of_long_steps(experiment: Experiment, corners: Sequence[Values]) -> None:
    """Once, for the corner of the range at which the rates are fastest."""
    found = []
    for ends in itertools.product(*({x[name] for x in corners} for name in corners[0])):
        with suppress(ModelError):  # the point will say so itself
            found.append(leap_size(*experiment.at(dict(zip(corners[0], ends, strict=True)))))
    if found:
        model = experiment.inputs.model
        warn(max(found, key=lambda size: size.error).warnings(model), model.source)


def _check_one_seed(model: Description, varied: Sequence[str]) -> None:
    """Networks are drawn from the experiment's one seed, so varying it would change none."""
    seed = model.settings.get("seed")
    if model.networks and seed and not isinstance(seed.value, str):
        if uses_parameters([seed.value], followers(varied, model.parameters)):
            hint = "give the varied seed to the network instead, as its argument seed = ..."
            message = "the run's seed cannot be varied, because all points share it"
            raise error(Code.BAD_OPTION, message, seed.place, hint)


def _backend(experiment: Experiment, corners: Sequence[Values], points: int) -> str:
    """Chosen for the whole work, and never by the number of workers."""
    if experiment.has_equations:
        return "numba" if points >= _POINTS_WORTH_COMPILING else "numpy"
    for values in corners:
        try:
            runs = resolve(experiment.inputs.with_values(values), experiment.given).runs
            # NumPy takes no less time for a point of a few runs than for one of a hundred.
            work = points * max(runs, 100) if experiment.is_stochastic else 100 * points
            if experiment.at(values, work)[0].backend == "numba":
                return "numba"
        except ModelError:
            continue  # the point will say so itself
    return "numpy"
