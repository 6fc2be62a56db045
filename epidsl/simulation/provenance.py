"""How a result was made, in a form that every file format can hold."""

import json
import platform
from functools import cache
from importlib.metadata import version
from typing import Any

from epidsl._version import __version__
from epidsl.simulation.backends import Compiled
from epidsl.simulation.options import Options
from epidsl.structure.inputs import Inputs
from epidsl.structure.values import StartValues
from epidsl.symbolic.engines import Method

FORMAT_VERSION = 1


@cache
def _versions() -> str:
    libraries = {name: version(name) for name in ("numpy", "scipy", "sympy", "numba")}
    return json.dumps({"epidsl": __version__, "python": platform.python_version(), **libraries})


def provenance(inputs: Inputs, options: Options, compiled: Compiled) -> dict[str, Any]:
    """Text and numbers only; what has parts is JSON."""
    model, values = inputs.model, StartValues(inputs)
    found: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "title": model.title,
        "model": model.source.text,
        "parameters": json.dumps(
            {name: values.parameter(name).tolist() for name in model.parameters}
        ),
        "overrides": json.dumps({name: value.tolist() for name, value in inputs.overrides.items()}),
        "engine": options.engine,
        "backend": compiled.backend,
        "until": options.until,
        "every": options.every,
        "versions": _versions(),
    }
    if inputs.series:
        series = {name: [s.times.tolist(), s.values.tolist()] for name, s in inputs.series.items()}
        found["series"] = json.dumps(series)
    if compiled.simulator.system.is_stochastic:
        found |= {"runs": options.runs, "seed": options.seed}
    if options.engine == "leap":
        found["step"] = options.step
    if compiled.simulator.method is Method.EQUATIONS:
        found |= {"rtol": options.rtol} | ({"atol": options.atol} if options.atol else {})
    return found
