"""Choosing a back end, and keeping what has been generated for a model."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from types import ModuleType

import numpy as np

from epidsl.codegen.cache import load
from epidsl.codegen.driver import block_size, state_shape
from epidsl.codegen.generate import Generated, generate
from epidsl.simulation.options import Options
from epidsl.structure.inputs import Inputs
from epidsl.structure.values import StartValues
from epidsl.symbolic.engines import Method
from epidsl.symbolic.simulator import Simulator, build_simulator

# Rough costs in seconds: of one NumPy call, of one random draw, and of starting Numba.
_CALL, _DRAW, _COMPILING = 5e-6, 5e-8, 2.0


@dataclass(frozen=True)
class Compiled:
    simulator: Simulator
    backend: str
    generated: Generated

    @cached_property
    def module(self) -> ModuleType:
        return load(self.generated)


class Workshop:
    """Variants of a model that differ only in their values share one, so none generates again."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs = replace(inputs, overrides={})
        self._simulators: dict[tuple[str, tuple[str, ...]], Simulator] = {}
        self._compiled: dict[tuple[str, tuple[str, ...], str], Compiled] = {}

    def __reduce__(self) -> tuple[type, tuple[Inputs]]:
        return Workshop, (self._inputs,)

    def compiled(self, inputs: Inputs, options: Options) -> Compiled:
        key = options.engine, options.by
        if key not in self._simulators:
            self._simulators[key] = build_simulator(self._inputs, *key)
        simulator, backend = self._simulators[key], options.backend
        if backend == "auto":
            backend = (
                "numba" if _seconds_in_numpy(simulator, inputs, options) > _COMPILING else "numpy"
            )
        if (*key, backend) not in self._compiled:
            self._compiled[*key, backend] = Compiled(
                simulator, backend, generate(simulator, backend, options)
            )
        return self._compiled[*key, backend]


def _seconds_in_numpy(simulator: Simulator, inputs: Inputs, options: Options) -> float:
    """From the model and the options alone, so that one command always gives the same numbers."""
    if simulator.method is Method.EQUATIONS:
        return 0.0
    statements = len(simulator.dynamics.change.statements) + 5
    blocks = math.ceil(options.runs / block_size(simulator))
    cells = options.runs * math.prod(state_shape(simulator)[1:])
    if simulator.method is Method.STEPS:
        steps = options.until / (options.step if options.engine == "leap" else 1)
        return steps * statements * (blocks * _CALL + cells * _DRAW / 2)
    if inputs.model.population is None:
        return math.inf  # nothing says how many events there may be
    people = float(np.sum(StartValues(inputs).parameter(inputs.model.population)))
    events = people * max(2.0, options.until / 20)
    return events * statements * (blocks * _CALL + cells * _DRAW / 10)
