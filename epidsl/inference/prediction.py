"""The model's predictions for the data: each distribution's arguments, and their derivatives.

Values always come from the engine that `run` uses, so a fitted model reproduces its fit.
"""

import contextlib
import math
import warnings
from dataclasses import replace

import numpy as np

from epidsl.codegen.generate import generate
from epidsl.diagnostics import ModelError
from epidsl.inference.space import Space
from epidsl.lowering.engines import Method
from epidsl.lowering.sensitivities import (
    NotDifferentiable,
    has_moving_jumps,
    tangent_name,
    with_sensitivities,
)
from epidsl.model.description import Fit, Series
from epidsl.runtime.arrays import Array
from epidsl.simulation.backends import Compiled, Compiler
from epidsl.simulation.jobs import Job
from epidsl.simulation.options import Options
from epidsl.structure.inputs import Inputs

_MAX_EQUATIONS = 3000  # the solver keeps a square of this size
_AGREEMENT = 1e-5
_STEP = 1e-4  # about the square root of the solver's error


class Predictor:
    """Its arrays have a row for each argument of each observation, and a column for each time."""

    def __init__(self, inputs: Inputs, fit: Fit, space: Space, options: Options) -> None:
        arguments = [(x.place, a) for x in fit.observations.values() for a in x.arguments]
        outputs = tuple(Series(f"argument {i}", *x) for i, x in enumerate(arguments))
        inputs = replace(inputs, model=replace(inputs.model, outputs=outputs, measures=()))
        self._inputs, self._space, self._options = inputs, space, options
        self._columns = [output.name for output in outputs]
        self._compiled = compiled = Compiler().compiled(inputs, options)
        self.in_steps = compiled.programs.method is Method.STEPS
        self.sensitivities = None
        size = (1 + len(space)) * math.prod(compiled.module(inputs).STATE_SHAPE)
        jumps = has_moving_jumps(inputs.model, [x.parameter for x in fit.estimates])
        if not (jumps or inputs.model.networks) and (self.in_steps or size <= _MAX_EQUATIONS):
            with contextlib.suppress(NotDifferentiable):
                simulator = with_sensitivities(
                    compiled.programs, [x.parameter for x in space.unknowns]
                )
                self.sensitivities = Compiled(simulator, "numpy", generate(simulator, "numpy"))

    def _values(self, point: Array) -> dict[str, Array]:
        return {**self._inputs.overrides, **self._space.parameters(point)}

    def __call__(self, point: Array, times: Array) -> Array:
        """Raises `ModelError` where the model cannot run."""
        return self._run(self._compiled, self._values(point), times)[0]

    def _run(self, compiled: Compiled, values: dict[str, Array], times: Array) -> Array:
        """The columns, and after them any derivatives."""
        inputs, options = (
            replace(self._inputs, overrides=values),
            replace(self._options, until=times[-1]),
        )
        with warnings.catch_warnings(action="ignore"):  # the solver's, at hopeless points
            results = Job(compiled, inputs, options, np.union1d([0], times)).run()
        directions = range(compiled.programs.directions)
        names = [self._columns, *([tangent_name(x, k) for x in self._columns] for k in directions)]
        return np.array([[results[name][-len(times) :] for name in block] for block in names])

    def solved(self, point: Array, times: Array) -> Array:
        """By the sensitivity equations: the columns, and then their derivatives along the cube."""
        assert self.sensitivities
        values, parameters = self._values(point), self._inputs.model.parameters
        slopes = zip(self._space.unknowns, self._space.slopes(point), strict=True)
        for k, (unknown, slope) in enumerate(slopes):
            # NaN marks a parameter that follows its formula, and then its derivative does too.
            following = (x for x, p in parameters.items() if p.is_derived and x not in values)
            keys = {tangent_name(x, k) for x in following} & {*self.sensitivities.programs.tangents}
            values |= dict.fromkeys(keys, np.array(np.nan))
            own = np.zeros(self._inputs.shape(parameters[unknown.parameter].axes))
            own[unknown.index], values[tangent_name(unknown.parameter, k)] = slope, own
        return self._run(self.sensitivities, values, times)

    def derivatives(self, point: Array, times: Array, predicted: Array) -> Array:
        """Along each edge of the cube. `predicted` is the engine's answer at the point."""
        if not self.sensitivities:
            return self.differences(point, times, predicted)
        with contextlib.suppress(ModelError):
            solved = self.solved(point, times)  # which could meet 0 * log(0)
            is_used = np.isfinite(predicted)
            allowed = _AGREEMENT * np.abs(predicted, where=is_used, out=np.zeros(predicted.shape))
            agrees = abs(solved[0] - predicted) <= allowed.max(axis=1, keepdims=True)
            if (agrees & np.isfinite(solved).all(axis=0))[is_used].all():
                return solved[1:]
        return self.differences(point, times, predicted)

    def differences(self, point: Array, times: Array, predicted: Array) -> Array:
        """Central, but one-sided at a bound and beside values that the model refuses."""

        def beside(shift: Array) -> tuple[Array, Array]:
            moved = np.clip(point + shift, 0, 1)
            try:
                return moved, self(moved, times)
            except ModelError:
                return point, predicted

        found = []
        for shift in np.diag(self._space.steps(point, _STEP)):
            (above, high), (below, low) = beside(shift), beside(-shift)
            found.append((high - low) / ((above - below).sum() or np.inf))
        return np.array(found)
