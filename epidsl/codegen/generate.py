"""The source text of a simulator."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from epidsl.codegen.driver import Defaults, driver_context, dynamics_context
from epidsl.codegen.kernel import kernel_context
from epidsl.codegen.numba_code import NumbaWriter
from epidsl.codegen.numpy_code import NumpyWriter
from epidsl.codegen.render import render
from epidsl.diagnostics import Place
from epidsl.symbolic.simulator import Simulator


@dataclass(frozen=True)
class Generated:
    source: str
    kernel: str | None  # a module of its own, which Numba can cache whatever the values are
    arrays: Mapping[str, NDArray[Any]]
    places: Mapping[str, Place | None]  # of each check, by what its message says


def generate(
    simulator: Simulator, backend: str, defaults: Defaults, standalone: bool = False
) -> Generated:
    """Unless it is standalone, the code must be given ARRAYS and its kernel's names."""
    writer, method = NumpyWriter(simulator.system), simulator.method.value
    context, arrays = driver_context(simulator, writer, defaults)
    context |= dynamics_context(simulator, writer, backend == "numpy")
    context |= {"standalone": standalone, "backend": backend, "kernel": None}
    kernel = None
    if backend == "numba":
        loops = NumbaWriter(writer)
        kernel = render(f"numba/{method}_kernel.py.j2", kernel_context(simulator, loops))
        fields = {name: value for name, (_, value) in loops.fields.items()}
        context |= {
            "fields": fields,
            "faults": loops.checks,
            "kernel": kernel if standalone else None,
        }
    source = render(f"{backend}/{method}.py.j2", context)
    return Generated(source, None if standalone else kernel, arrays, writer.places)
