"""What the model says of the data: the arguments of each distribution, and their derivatives.

Values always come from the engine that `run` uses, so a fitted model reproduces its fit.
"""

import contextlib
import math
import warnings
from dataclasses import replace

import numpy as np

from epidsl.diagnostics import ModelError
from epidsl.experiments.fitting.sensitivity import Sensitivities
from epidsl.experiments.fitting.space import Space
from epidsl.model.description import Series
from epidsl.model.fitting import Fit
from epidsl.simulation.backends import Workshop
from epidsl.simulation.options import Options
from epidsl.simulation.workers import Job
from epidsl.structure.inputs import Array, Inputs
from epidsl.symbolic.engines import Method
from epidsl.symbolic.tangents import NotDifferentiable, has_moving_jumps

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
        self._compiled = compiled = Workshop().compiled(inputs, options)
        self.in_steps = compiled.simulator.method is Method.STEPS
        self.sensitivities = None
        size = (1 + len(space)) * math.prod(compiled.module(inputs).STATE_SHAPE)
        jumps = has_moving_jumps(inputs.model, [x.parameter for x in fit.estimates])
        if not (jumps or inputs.model.networks) and (self.in_steps or size <= _MAX_EQUATIONS):
            with contextlib.suppress(NotDifferentiable):
                self.sensitivities = Sensitivities(compiled, options, space, self._columns)

    def _values(self, point: Array) -> dict[str, Array]:
        return {**self._inputs.overrides, **self._space.parameters(point)}

    def __call__(self, point: Array, times: Array) -> Array:
        """Raises `ModelError` where the model cannot run."""
        inputs = replace(self._inputs, overrides=self._values(point))
        with warnings.catch_warnings(action="ignore"):  # the solver's, at hopeless points
            results = Job(self._compiled, inputs, self._options, np.union1d([0], times)).run()
        return np.array([results[name][-len(times) :] for name in self._columns])

    def derivatives(self, point: Array, times: Array, predicted: Array) -> Array:
        """Along each edge of the cube. `predicted` is the engine's answer at the point."""
        if self.sensitivities:
            with np.errstate(all="ignore"):
                solved = self.sensitivities(self._values(point), point, times)
            # They could step over a pulse that the engine sees, or meet 0 * log(0).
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
