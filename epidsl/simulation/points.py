"""The equations at many points in one call, since Python's overhead costs more than a solve."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from epidsl.lowering.engines import Method
from epidsl.runtime.checks import OutOfRange, Stalled
from epidsl.runtime.ensemble import Ensemble
from epidsl.runtime.outputs import output_times, record
from epidsl.simulation.backends import Compiled
from epidsl.simulation.jobs import Arrays
from epidsl.simulation.options import Options
from epidsl.structure.inputs import Inputs

_HISTORY_CELLS = 600_000  # at once, so that they stay in the processor's cache


def takes_many_points(compiled: Compiled, options: Options) -> bool:
    """Only where nothing interrupts the kernel, and no more than the measures is wanted."""
    simulator = compiled.programs
    is_interrupted = simulator.events or simulator.dynamics.window or simulator.system.node_axis
    is_plain = options.measures_only and not options.keep_end and options.until > 0
    return (
        compiled.backend == "numba"
        and simulator.method is Method.EQUATIONS
        and is_plain
        and not is_interrupted
    )


def solve_points(
    compiled: Compiled, inputs: Inputs, options: Options, points: Sequence[Mapping[str, float]]
) -> list[Arrays | None]:
    """Each point's measures; None for those near a faulty one, which must be run by themselves."""
    simulator, times = compiled.module(inputs).SIMULATOR, output_times(options.until, options.every)
    size = max(1, _HISTORY_CELLS // (len(times) * math.prod(simulator.shape)))
    found: list[Arrays | None] = []
    for first in range(0, len(points), size):
        some, values = points[first : first + size], dict(inputs.overrides)
        for name in some[0]:
            indices = len(inputs.model.parameters[name].axes)
            values[name] = np.array([point[name] for point in some], float, ndmin=indices + 1)
        try:
            measures = record(
                Ensemble(simulator, options.settings, values, range(len(some))), times
            )
            found += [{key: x[i] for key, x in measures.items()} for i in range(len(some))]
        except (OutOfRange, Stalled):
            found += [None] * len(some)
    return found
