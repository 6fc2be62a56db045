"""The source text of a simulator, and the arrays that it works on."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epidsl._version import __version__
from epidsl.codegen.assembly import assembly
from epidsl.codegen.bundle import bundled
from epidsl.codegen.driver import Defaults, dynamics_context, simulator_context
from epidsl.codegen.kernel import KernelCode, kernel_of
from epidsl.codegen.layout import listed
from epidsl.codegen.names import cell, quoted
from epidsl.codegen.numpy_code import Check, NumpyWriter
from epidsl.codegen.render import macros, render
from epidsl.ir.program import CLASS
from epidsl.ir.symbols import PATCH
from epidsl.lowering.engines import Method
from epidsl.lowering.programs import Programs
from epidsl.model.nodes import network_parameters
from epidsl.structure.inputs import Inputs

_SUMMARIES = {
    Method.EQUATIONS: "The model's differential equations, with a solver that adapts its steps.",
    Method.EXACT: "Exact simulation, one event at a time (Gillespie's method).",
    Method.STEPS: "Discrete time: each step follows from the state at its start.",
}
_LEAPS = "Tau-leaping: in each step, a person leaves with the chance 1 - exp(-rate * step)."
_MODULES = {Method.EQUATIONS: "equations", Method.EXACT: "gillespie", Method.STEPS: "fixed_steps"}


@dataclass(frozen=True)
class Generated:
    """A simulator for use inside epidsl. It must be given ARRAYS, and the runtime's names."""

    source: str
    modules: tuple[str, ...]  # of the runtime
    kernel: str | None  # a module of its own, which Numba can cache whatever the values are
    checks: Mapping[str, Check]  # by what their messages say


def generate(programs: Programs, backend: str, tree: bool = False) -> Generated:
    writer = NumpyWriter(programs.system)
    context, kernel = _context(programs, writer, backend, tree, standalone=False)
    source = render("simulator.py.j2", context) + assembly(programs, writer, kernel)
    modules = ["arrays", "checks", "events", "measures", "records", "sampling", "ensemble"]
    modules += [_MODULES[programs.method], *["edges"] * bool(programs.system.node_axis)]
    modules += ["joint_equations"] * programs.solves_jointly
    if kernel is None:
        return Generated(source, tuple(modules), None, writer.checks)
    modules += ["compiled", *["compiled_equations"] * (programs.method is Method.EQUATIONS)]
    return Generated(source, tuple(modules), bundled(kernel.model, kernel.assembly), writer.checks)


def standalone_source(programs: Programs, backend: str, defaults: Defaults) -> str:
    """A file that needs no epidsl: the model, and then the parts of the runtime that it uses."""
    writer, inputs = NumpyWriter(programs.system), programs.system.inputs
    context, kernel = _context(programs, writer, backend, tree=False, standalone=True)
    context |= {
        "has_arrays": bool(arrays_for(programs, inputs, standalone=True)),
        "leap_rates": None,
    }
    context["kernel"] = kernel and kernel.model
    file = macros("standalone.py.j2", _file_context(programs, writer, defaults))
    model = render("simulator.py.j2", context) + file.simulate()
    end = (kernel.assembly if kernel else "") + assembly(programs, writer, kernel)
    return f"{file.docstring()}\n" + bundled(model, f"{end}\n{file.main()}")


def _context(
    programs: Programs, writer: NumpyWriter, backend: str, tree: bool, standalone: bool
) -> tuple[dict[str, Any], KernelCode | None]:
    context = simulator_context(programs, writer, standalone)
    context |= dynamics_context(programs, writer, backend == "numpy")
    kernel = kernel_of(programs, writer, tree) if backend == "numba" else None
    return context | {"binding": kernel, "kernel": None, "has_arrays": False}, kernel


def _file_context(programs: Programs, writer: NumpyWriter, defaults: Defaults) -> dict[str, Any]:
    model, inputs, leaps = (
        programs.system.model,
        programs.system.inputs,
        programs.engine == "leap",
    )
    options = ["until", "every", "runs", "seed", *["step"] * leaps]
    options += ["rtol", "atol"] * (programs.method is Method.EQUATIONS)
    populations = [p for p in model.parameters.values() if p.axes and p.name == model.population]
    labels = {
        axis: listed(quoted(cell(x)) for x in inputs.labels(axis)) for axis in model.people.groups
    }
    return {
        "title": model.title,
        "summary": _LEAPS if leaps else _SUMMARIES[programs.method],
        "version": __version__,
        "options": {name: getattr(defaults, name) for name in options},
        "is_random": programs.system.is_stochastic,
        "in_whole_steps": model.is_discrete and programs.method is Method.STEPS,
        "baked": sorted(
            x for name in network_parameters(model) for x in {name, writer.attribute(name)}
        ),
        "populations": {writer.attribute(p.name): writer.sizes(p.axes) for p in populations},
        "columns": programs.observations.columns,
        "by": {axis: labels.get(axis, 'ARRAYS["labels"].tolist()') for axis in programs.by},
        "start": model.start and model.start.isoformat(),
    }


def arrays_for(programs: Programs, inputs: Inputs, standalone: bool = False) -> dict[str, Any]:
    """What the code looks for in ARRAYS. Standalone code has the values that were set built in."""
    system = programs.system
    arrays: dict[str, Any] = {f"{name}.given": table for name, table in inputs.tables.items()}
    for name, series in inputs.series.items():
        arrays |= {f"{name}.times": series.times, f"{name}.values": series.values}
    for key in system.links:
        links = system.links_for(key, inputs)
        arrays |= {f"{key}.start": links.start, f"{key}.far": links.far}
        arrays |= (
            {f"{key}.weight": links.values["weight"]}
            if programs.tables and key in programs.tables.links
            else {}
        )
    # Not np.float64(), which in older releases turns an array of one entry into a number.
    arrays |= {key: np.asarray(get(inputs), float)[()] for key, get in system.data.items()}
    if system.node_axis:
        arrays["nodes"] = len(inputs.nodes)
    if system.node_axis == CLASS:
        arrays["classes"] = len(system.classes(inputs))
    if standalone:
        arrays |= {f"{name}.given": value for name, value in inputs.overrides.items() if value.ndim}
        arrays |= {"labels": list(map(cell, inputs.labels(PATCH)))} if PATCH in programs.by else {}
    return arrays
