"""The source text of a simulator, and the arrays that it works on."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epidsl.codegen.driver import Defaults, driver_context, dynamics_context
from epidsl.codegen.kernel import kernel_of
from epidsl.codegen.names import cell
from epidsl.codegen.numpy_code import Check, NumpyWriter
from epidsl.codegen.render import render
from epidsl.model.references import PATCH
from epidsl.structure.inputs import Inputs
from epidsl.symbolic.program import CLASS
from epidsl.symbolic.simulator import Simulator


@dataclass(frozen=True)
class Generated:
    source: str
    kernel: str | None  # a module of its own, which Numba can cache whatever the values are
    checks: Mapping[str, Check]  # by what their messages say


def generate(
    simulator: Simulator,
    backend: str,
    defaults: Defaults,
    *,
    standalone: bool = False,
    tree: bool = False,
    for_points: bool = False,
) -> Generated:
    """Unless it is standalone, the code must be given ARRAYS and its kernel's names."""
    writer = NumpyWriter(simulator.system, has_runs=for_points)
    context = driver_context(simulator, writer, defaults, standalone)
    context |= dynamics_context(simulator, writer, backend == "numpy")
    has_arrays = standalone and bool(arrays_for(simulator, simulator.system.inputs, standalone))
    context |= {"has_arrays": has_arrays, "backend": backend, "kernel": None, "tree": tree}
    kernel = None
    if backend == "numba":
        kernel, bridge = kernel_of(simulator, writer, tree)
        context |= bridge | {"kernel": kernel if standalone else None}
    source = render(
        f"{backend}/{'points' if for_points else simulator.method.value}.py.j2", context
    )
    return Generated(source, None if standalone else kernel, writer.checks)


def arrays_for(simulator: Simulator, inputs: Inputs, standalone: bool = False) -> dict[str, Any]:
    """What the code looks for in ARRAYS. Standalone code has the values that were set built in."""
    system = simulator.system
    arrays: dict[str, Any] = {f"{name}.given": table for name, table in inputs.tables.items()}
    for name, series in inputs.series.items():
        arrays |= {f"{name}.times": series.times, f"{name}.values": series.values}
    for key in system.links:
        links = system.links_for(key, inputs)
        arrays |= {f"{key}.start": links.start, f"{key}.far": links.far}
        arrays |= (
            {f"{key}.weight": links.values["weight"]}
            if simulator.tables and key in simulator.tables.links
            else {}
        )
    # Not np.float64(), which in older releases turns an array of one entry into a number.
    arrays |= {key: np.asarray(get(inputs), float)[()] for key, get in system.data.items()}
    if system.place:
        arrays["nodes"] = len(inputs.places)
    if system.place == CLASS:
        arrays["classes"] = len(system.classes(inputs))
    if standalone:
        arrays |= {f"{name}.given": value for name, value in inputs.overrides.items() if value.ndim}
        arrays |= {"labels": list(map(cell, inputs.labels(PATCH)))} if PATCH in simulator.by else {}
    return arrays
