"""The model's predictions for the data: each distribution's arguments, and their derivatives.

Values always come from the engine that `run` uses, so a fitted model reproduces its fit.
"""

import contextlib
import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from epidsl.codegen.generate import generate
from epidsl.diagnostics import ModelError
from epidsl.inference.arguments import Arguments, Schedule
from epidsl.inference.space import Space
from epidsl.lowering.engines import Method
from epidsl.lowering.sensitivities import (
    NotDifferentiable,
    has_moving_jumps,
    tangent_name,
    with_sensitivities,
)
from epidsl.model.description import Fit
from epidsl.runtime.arrays import Array, Columns
from epidsl.runtime.outputs import advance_through, record
from epidsl.simulation.backends import Compiled, Compiler
from epidsl.simulation.jobs import Job
from epidsl.simulation.options import Options, resolve
from epidsl.structure.inputs import Inputs

_MOST_WRITTEN_OUT = 8  # directions; more are faster as the runs of one ensemble
_MAX_EQUATIONS = 2000  # when written out, so that the solver for stiff equations can hold them
_MOST_CELLS = 20_000_000  # of the history of one ensemble
_AGREEMENT = 1e-5
_STEP = 1e-4  # about the square root of the solver's error

Values = dict[str, Array]


class Predictor:
    def __init__(self, inputs: Inputs, fit: Fit, space: Space, options: Options) -> None:
        split = list(dict.fromkeys(axis for x in fit.observations for axis in x.axes))
        options = replace(options, by=resolve(inputs, {"engine": options.engine, "by": split}).by)
        self._arguments = Arguments(fit.observations, options.by)
        outputs = tuple(self._arguments.outputs)
        inputs = replace(inputs, model=replace(inputs.model, outputs=outputs, measures=()))
        self._inputs, self._space, self._options = inputs, space, options
        self._columns = [output.name for output in outputs]
        self._compiled = compiled = Compiler().compiled(inputs, options)
        self._size = math.prod(compiled.module(inputs).STATE_SHAPE)
        self.sensitivities = None
        names = [unknown.parameter for unknown in space.unknowns]
        is_large = (
            compiled.programs.method is Method.EQUATIONS
            and (1 + len(space)) * self._size > _MAX_EQUATIONS
        )
        self._by_run = len(space) > _MOST_WRITTEN_OUT or is_large
        if not has_moving_jumps(inputs.model, names):
            with contextlib.suppress(NotDifferentiable):
                directions = [names] if self._by_run else [[name] for name in names]
                programs = with_sensitivities(compiled.programs, directions, self._by_run)
                self.sensitivities = Compiled(programs, "numpy", generate(programs, "numpy"))

    def __call__(self, point: Array, schedule: Schedule) -> Array:
        """Raises `ModelError` where the model cannot run."""
        return self._arguments.values(
            self._parts(self._run(self._compiled, point, schedule))[..., 0], schedule
        )

    def _run(
        self,
        compiled: Compiled,
        point: Array,
        schedule: Schedule,
        tangents: Callable[[float], Values] = lambda t: {},
        runs: int = 1,
    ) -> Columns:
        """`tangents` gives the derivatives of the parameters that are set at a time."""
        times, (first, *later) = schedule.times, self._space.stages(point)
        inputs = replace(
            self._inputs, overrides={**self._inputs.overrides, **first[1], **tangents(0)}
        )
        job = Job(compiled, inputs, replace(self._options, until=times[-1]), times)
        pieces = []
        with warnings.catch_warnings(action="ignore"), job.located_faults():  # the solver's
            ensemble = job.ensemble(range(runs))
            for t, values in (stage for stage in later if stage[0] < times[-1]):
                pieces += advance_through(ensemble, times, t)
                if t in times:  # a value at the end of a period belongs to that period
                    pieces, times = [*pieces, ensemble.observe()], times[times > t]
                ensemble.set_parameters(**values, **tangents(t))
            return record(ensemble, times, pieces)

    def _parts(self, columns: Columns, direction: int | None = None) -> Array:
        """By part, time, the labels, and run."""
        names = [x if direction is None else tangent_name(x, direction) for x in self._columns]
        return np.moveaxis(np.array([columns[name] for name in names or [*columns][:1]]), 1, -1)

    def solved(self, point: Array, schedule: Schedule) -> Array:
        """By the sensitivity equations: the prediction, and then its derivatives along the cube."""
        assert self.sensitivities
        count, changes = len(self._space), []
        at_once = max(1, _MOST_CELLS // (2 * self._size * len(schedule.times)))
        for chosen in np.array_split(
            np.arange(count), math.ceil(count / at_once) if self._by_run else 1
        ):
            tangents, runs = (
                self._tangents(point, chosen.tolist()),
                len(chosen) if self._by_run else 1,
            )
            columns = self._run(self.sensitivities, point, schedule, tangents, runs)
            changes += [
                self._parts(columns, k) for k in range(self.sensitivities.programs.directions)
            ]
        parts = self._parts(columns)[..., 0]
        with np.errstate(all="ignore"):
            slopes = self._arguments.derivatives(parts, np.concatenate(changes, axis=-1), schedule)
        return np.vstack([self._arguments.values(parts, schedule), slopes])

    def _tangents(self, point: Array, chosen: Sequence[int]) -> Callable[[float], Values]:
        """Each chosen unknown moves along its edge, in a direction or in a run of its own."""
        assert self.sensitivities
        space, parameters, slopes = (
            self._space,
            self._inputs.model.parameters,
            self._space.slopes(point),
        )
        known, given = self.sensitivities.programs.tangents, {*self._inputs.overrides, *space.names}
        # NaN marks a parameter that follows its formula, and then its derivative does too.
        following = [name for name, p in parameters.items() if p.is_derived and name not in given]
        directions = range(self.sensitivities.programs.directions)
        unset = {tangent_name(name, k) for name in following for k in directions} & {*known}
        beginning: dict[float, list[int]] = {}
        for k, i in enumerate(chosen):
            beginning.setdefault(space.unknowns[i].begins or 0, []).append(k)

        def at(t: float) -> Values:
            found: Values = dict.fromkeys(unset if t == 0 else (), np.array(np.nan))
            for name in space.set_at(t):
                shape = self._inputs.shape(parameters[name].axes) + (len(chosen),) * self._by_run
                keys = (key for k in directions if (key := tangent_name(name, k)) in known)
                found |= {key: np.zeros(shape) for key in keys}
            for k in beginning.get(t, ()):
                unknown = space.unknowns[chosen[k]]
                own = found[tangent_name(unknown.parameter, 0 if self._by_run else k)]
                own[unknown.index + (k,) * self._by_run] = slopes[chosen[k]]
            return found

        return at

    def derivatives(self, point: Array, schedule: Schedule, predicted: Array) -> Array:
        """Along each edge of the cube. `predicted` is the engine's answer at the point."""
        if not self.sensitivities:
            return self.differences(point, schedule, predicted)
        with contextlib.suppress(ModelError):
            solved = self.solved(point, schedule)  # which could meet 0 * log(0)
            gaps = abs(solved[0] - predicted) + np.where(np.isfinite(solved).all(axis=0), 0, np.inf)
            pairs = zip(schedule.split(gaps), schedule.split(abs(predicted)), strict=True)
            if all(
                (gap <= _AGREEMENT * size.max(axis=1, keepdims=True)).all()
                for (_, gap), (_, size) in pairs
            ):
                return solved[1:]
        return self.differences(point, schedule, predicted)

    def differences(self, point: Array, schedule: Schedule, predicted: Array) -> Array:
        """Central, but one-sided at a bound and beside values that the model refuses."""

        def beside(shift: Array) -> tuple[Array, Array]:
            moved = np.clip(point + shift, 0, 1)
            try:
                return moved, self(moved, schedule)
            except ModelError:
                return point, predicted

        found = []
        for shift in np.diag(self._space.steps(point, _STEP)):
            (above, high), (below, low) = beside(shift), beside(-shift)
            found.append((high - low) / ((above - below).sum() or np.inf))
        return np.array(found)
