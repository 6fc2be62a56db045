"""Choosing a back end, and keeping what has been generated for a model."""

import math
from dataclasses import dataclass, field
from types import ModuleType

import numpy as np

from epidsl.codegen.cache import load
from epidsl.codegen.generate import Generated, arrays_for, generate
from epidsl.lowering.engines import Method
from epidsl.lowering.programs import Programs, lower_model
from epidsl.simulation.options import Options
from epidsl.structure.inputs import Inputs
from epidsl.structure.store import Store
from epidsl.structure.values import StartValues

# Rough costs in seconds: of one NumPy call, of one random draw, and of starting Numba.
_CALL, _DRAW, _COMPILING = 5e-6, 5e-8, 2.0


@dataclass(frozen=True)
class Compiled:
    programs: Programs
    backend: str
    generated: Generated
    _modules: Store = field(default_factory=Store)

    def module(self, inputs: Inputs) -> ModuleType:
        """The generated code, bound to the arrays of these inputs."""
        nodes = inputs.nodes if inputs.model.networks else None
        return self._modules.get("module", nodes, lambda: self.fresh_module(inputs))

    def fresh_module(self, inputs: Inputs) -> ModuleType:
        return load(self.generated, arrays_for(self.programs, inputs))


class Compiler:
    """Variants of a model that differ only in their values share one, so none generates again."""

    def __init__(self) -> None:
        self._programs: dict[object, Programs] = {}
        self._compiled: dict[object, Compiled] = {}

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Compiler, ()

    def compiled(self, inputs: Inputs, options: Options) -> Compiled:
        shape = options.engine, options.by, options.measures_only, not options.keep_end
        key = *shape, _kind_of_networks(inputs)
        if key not in self._programs:
            self._programs[key] = lower_model(inputs, *shape)
        programs, backend = self._programs[key], options.backend
        if backend == "auto":
            is_slow = options.tree or _seconds_in_numpy(programs, inputs, options) > _COMPILING
            backend = "numba" if is_slow else "numpy"
        if (key, backend, options.tree) not in self._compiled:
            generated = generate(programs, backend, options.tree)
            self._compiled[key, backend, options.tree] = Compiled(programs, backend, generated)
        return self._compiled[key, backend, options.tree]


def _kind_of_networks(inputs: Inputs) -> object:
    """All that generated code assumes of them."""
    if not inputs.model.networks:
        return None
    networks = inputs.nodes.networks.values()
    return tuple((x.is_weighted, x.is_directed) for x in networks), tuple(inputs.nodes.groups)


def _seconds_in_numpy(programs: Programs, inputs: Inputs, options: Options) -> float:
    """From the model and the options alone, so that one command always gives the same numbers."""
    system, model = programs.system, inputs.model
    if programs.method is Method.EQUATIONS:
        return 0.0
    nodes = len(inputs.nodes) if system.node_axis == "patch" else 1
    edges = sum(len(system.links_for(key, inputs).far) for key in system.links)
    statements = len(programs.dynamics.change.statements) + 5
    cells = options.runs * math.prod(inputs.shape(system.groups)) * (nodes + edges / statements)
    calls = statements * math.ceil(options.runs / 500) * _CALL
    if programs.method is Method.STEPS:
        steps = options.until / (options.step if options.engine == "leap" else 1)
        return steps * (calls + statements * cells * _DRAW / (2 if system.is_stochastic else 20))
    if model.population is None and not model.people.are_nodes:
        return math.inf  # nothing says how many events there may be
    people = (
        float(np.sum(StartValues(inputs).parameter(model.population)))
        if model.population
        else nodes
    )
    return people * max(2.0, options.until / 20) * (calls + statements * cells * _DRAW / 10)
