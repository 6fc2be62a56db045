"""The equations at many points in one call, since Python's overhead costs more than a solve."""

from collections.abc import Mapping, Sequence

import numpy as np

from epidsl.simulation.backends import Compiled
from epidsl.simulation.options import Options
from epidsl.simulation.workers import Arrays
from epidsl.structure.inputs import Inputs
from epidsl.symbolic.engines import Method

_HISTORY_CELLS = 600_000  # at once, so that they stay in the processor's cache


def takes_many_points(compiled: Compiled, options: Options) -> bool:
    """Only where nothing interrupts the kernel, and no more than the measures is wanted."""
    simulator = compiled.simulator
    is_interrupted = simulator.events or simulator.dynamics.window or simulator.system.place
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
    """Each point's measures; None for one that is stiff or faulty, and must be run by itself."""
    single, module = compiled.module(inputs), compiled.module_for_points(inputs, options)
    times = single.output_times(options.until, options.every)
    size = max(1, _HISTORY_CELLS // (len(times) * module.SIZE))
    found: list[Arrays | None] = []
    for first in range(0, len(points), size):
        some = points[first : first + size]
        varied = {name: np.array([point[name] for point in some], dtype=float) for name in some[0]}
        try:
            measures, are_solved = module.run_points(
                inputs.overrides, varied, times, options.rtol, options.atol
            )
        except module.OutOfRange:
            found += [None] * len(some)
            continue
        found += [
            {key: x[i] for key, x in measures.items()} if is_solved else None
            for i, is_solved in enumerate(are_solved)
        ]
    return found
