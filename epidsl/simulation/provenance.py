"""How a result was made, in a form that every file format can hold."""

import hashlib
import json
import platform
from functools import cache
from importlib.metadata import version
from typing import Any

from epidsl._version import __version__
from epidsl.ir.symbols import PATCH
from epidsl.lowering.engines import Method
from epidsl.runtime.arrays import Array
from epidsl.simulation.backends import Compiled
from epidsl.simulation.options import Options
from epidsl.structure.inputs import Inputs
from epidsl.structure.values import StartValues

FORMAT_VERSION = 1
_MOST_LISTED = 10_000


@cache
def _versions() -> str:
    libraries = {name: version(name) for name in ("numpy", "scipy", "sympy", "numba")}
    return json.dumps({"epidsl": __version__, "python": platform.python_version(), **libraries})


def _listed(values: Array) -> Any:
    """A large table is known by its hash."""
    if values.size <= _MOST_LISTED:
        return values.tolist()
    return {"shape": values.shape, "sha256": hashlib.sha256(values.tobytes()).hexdigest()}


def _described(network: Any, is_given: bool) -> dict[str, Any]:
    origin = "with_network" if is_given else network.path.name if network.path else "generated"
    return {"from": origin, "nodes": len(network.labels), "entries": network.weights.nnz}


def provenance(inputs: Inputs, options: Options, compiled: Compiled) -> dict[str, Any]:
    """Text and numbers only; what has parts is JSON."""
    model, values = inputs.model, StartValues(inputs)
    given = [name for name, p in model.parameters.items() if not (p.is_derived and PATCH in p.axes)]
    found: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "title": model.title,
        "model": model.source.text,
        "parameters": json.dumps({name: _listed(values.parameter(name)) for name in given}),
        "overrides": json.dumps({name: _listed(value) for name, value in inputs.overrides.items()}),
        "engine": options.engine,
        "backend": compiled.backend,
        "until": options.until,
        "every": options.every,
        "versions": _versions(),
    }
    if inputs.series:
        series = {name: [s.times.tolist(), s.values.tolist()] for name, s in inputs.series.items()}
        found["series"] = json.dumps(series)
    if compiled.programs.system.is_stochastic:
        found["runs"] = options.runs
    if options.seed is not None:
        found["seed"] = options.seed
    if model.networks:
        networks = inputs.nodes.networks
        found["networks"] = json.dumps(
            {name: _described(x, name in inputs.given_networks) for name, x in networks.items()}
        )
    if options.engine == "leap":
        found["step"] = options.step
    if compiled.programs.method is Method.EQUATIONS:
        found |= {"rtol": options.rtol} | ({"atol": options.atol} if options.atol else {})
    return found
