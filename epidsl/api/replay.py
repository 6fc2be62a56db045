"""Running a result again in full detail, for its effective reproduction number."""

from dataclasses import replace

import numpy as np
import xarray as xr

from epidsl.analysis.numeric.study import Study
from epidsl.analysis.reproduction.effective import Recording
from epidsl.api.result import Result
from epidsl.api.simulating import Simulating
from epidsl.diagnostics import Code, error
from epidsl.lowering.engines import is_stochastic
from epidsl.lowering.system import pools_nodes
from epidsl.structure.inputs import Inputs

_OPTIONS = ("engine", "backend", "until", "every", "step", "runs", "seed", "rtol", "atol")


def effective_r(inputs: Inputs, result: Result, disease: str | None) -> xr.DataArray:
    if not isinstance(result, Result):
        message = f"effective_r() needs a Result, not {type(result).__name__}"
        raise error(Code.BAD_OPTION, message, hint="give what run() returns")
    attrs, people = result.data.attrs, inputs.model.people
    if disease is None and len(people.diseases) > 1:
        message = "the model has several diseases, and this number is for one disease"
        raise error(Code.BAD_OPTION, message, hint="name it with --disease, or disease= in Python")
    engine, specs = attrs["engine"], inputs.model.networks
    if inputs.model.layer_networks and pools_nodes(inputs.model, engine):
        message = f"this number needs the state of each node, which engine '{engine}' does not keep"
        raise error(Code.NOT_DERIVABLE, message, hint="use the engine 'markov' or 'stochastic'")
    if is_stochastic(engine) and any(
        specs[x].is_fresh for x in {*specs} - {*inputs.given_networks}
    ):
        message = "each run had a network of its own, and the result does not keep them"
        raise error(Code.NOT_DERIVABLE, message, hint="remove 'fresh = true'")
    inputs = replace(inputs, seed=(attrs.get("seed", 0),))
    study = Study.of(inputs, engine, True, disease, as_it_is=True)
    recording, axes = Recording(inputs), people.axes
    options = {name: attrs[name] for name in _OPTIONS if name in attrs}
    again = Simulating(recording.inputs).run(**options, by=axes, progress=False).data
    everyone = max(float(again[name].max()) for name in people.compartments)
    allowed = 100 * attrs.get("rtol", 1e-12) * everyone  # the solver may step otherwise
    for name in people.compartments:
        if name not in result.data or _gap(result.data[name], again[name], axes) > allowed:
            message = "this result did not come from this model with these parameters"
            hint = "call effective_r() on the same model that gave the result"
            raise error(Code.BAD_OPTION, message, hint=hint)
    columns = {str(name): column.values for name, column in again.data_vars.items()}
    values = recording.effective_r(study, again["time"].values, columns)
    layout = again[next(iter(people.compartments))].sum(axes)
    return xr.DataArray(values, layout.coords, layout.dims, "R_effective")


def _gap(first: xr.DataArray, second: xr.DataArray, axes: tuple[str, ...]) -> float:
    a, b = (x.sum([axis for axis in axes if axis in x.dims]).values for x in (first, second))
    return float(abs(a - b).max()) if a.shape == b.shape else np.inf
