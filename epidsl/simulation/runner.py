"""Running a model to a dataset."""

import math
from typing import Any

import numpy as np
import pandas as pd
import psutil
import xarray as xr

from epidsl.codegen.driver import measure_keys
from epidsl.diagnostics import Code, error
from epidsl.lowering.engines import Method
from epidsl.parallel.pools import Progress
from epidsl.runtime.arrays import Array
from epidsl.runtime.outputs import output_times
from epidsl.simulation.backends import Compiled
from epidsl.simulation.jobs import Arrays, Job, run_blocks
from epidsl.simulation.options import Options
from epidsl.simulation.provenance import provenance
from epidsl.structure.inputs import Inputs

_MAX_STEPS = 10**8


def simulate(
    compiled: Compiled,
    inputs: Inputs,
    options: Options,
    progress: Progress,
    point: int = 0,
    start_from: Array | None = None,
) -> Arrays:
    """The times, and each column and measure; also END, ALIVE, and under None a tree's rows.

    With the END of another point as `start_from`, each run starts where that point's run ended.
    """
    check_size(compiled, inputs, options)
    times = output_times(options.until, options.every)
    job = Job(compiled, inputs, options, times, point, start_from)
    if not compiled.programs.system.is_stochastic:
        return {"time": times} | job.run()
    results: Arrays = {"time": times}
    infections = []
    for block, arrays in run_blocks(job, progress):
        infections += [arrays.pop(None)] if options.tree else []
        for name, values in arrays.items():
            if name not in results:
                results[name] = np.empty((options.runs, *values.shape[1:]), values.dtype)
            results[name][block.start : block.stop] = values
    return results | ({None: np.concatenate(infections)} if infections else {})


def check_size(compiled: Compiled, inputs: Inputs, options: Options) -> None:
    rows = float(options.runs) * options.time_count * math.prod(inputs.shape(options.by))
    rows = options.runs + options.time_count if options.measures_only else rows
    needed = 8 * rows * (len(compiled.programs.observations.columns) + 4)
    if needed > 1e8 and needed > (free := psutil.virtual_memory().available):
        wanted = f"the result would take {needed / 1e9:,.1f} GB of memory"
        message = f"{wanted}, and {free / 1e9:.1f} GB is free"
        raise error(Code.OUT_OF_MEMORY, message)
    if compiled.programs.method is Method.STEPS:
        steps = options.until / (options.step if options.engine == "leap" else 1)
        if steps > _MAX_STEPS:
            message = f"the run would take {steps:.3g} steps; the limit is {_MAX_STEPS:,}"
            raise error(Code.TOO_LARGE, message, hint="use a larger step, or an earlier 'until'")


def infection_tree(compiled: Compiled, inputs: Inputs, rows: Any) -> pd.DataFrame:
    """Who infected whom. An infection through a layer without edges has no source."""
    tables, labels = compiled.programs.tables, inputs.nodes.labels
    assert tables is not None
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    run, _, source, target, row, layer = rows.astype(int).T
    return pd.DataFrame(
        {
            "run": run,
            "time": rows[:, 1],
            "source": [labels[node] if node >= 0 else "" for node in source],
            "target": [labels[node] for node in target],
            "transition": [tables.rows[i].label for i in row],
            "layer": [
                tables.layers[i] if node >= 0 else "" for i, node in zip(layer, source, strict=True)
            ],
        }
    )


def dataset(compiled: Compiled, inputs: Inputs, options: Options, arrays: Arrays) -> xr.Dataset:
    model = inputs.model
    runs = ("run",) if compiled.programs.system.is_stochastic else ()
    coordinates: dict[str, Any] = {name: np.arange(options.runs) for name in runs}
    coordinates["time"] = arrays["time"]
    if model.start:
        coordinates["date"] = ("time", dates(model.start.isoformat(), arrays["time"]))
    coordinates |= {axis: list(inputs.labels(axis)) for axis in options.by}
    attrs = {name: {"kind": "transition"} for name in model.tallies}
    for disease in model.people.diseases:
        whose = {"disease": disease.name} if disease.name else {}
        attrs |= {name: {"kind": "compartment", **whose} for name in disease.compartments}
    variables: dict[str, Any] = {
        name: ((*runs, "time", *options.by), arrays[name], attrs.get(name, {"kind": "output"}))
        for name in compiled.programs.observations.columns
    }
    for name, key in measure_keys(compiled.programs).items():
        variables[key] = (runs, arrays[key], {"kind": "measure", "measure": name})
    return xr.Dataset(variables, coordinates, provenance(inputs, options, compiled))


def dates(start: str, times: Any) -> Any:
    if times[-1] > (np.datetime64("9999-12-31") - np.datetime64(start, "D")).astype(int):
        raise error(
            Code.BAD_OPTION,
            "the run goes past the year 9999",
            hint="with 'start', time is in days; give an earlier 'until'",
        )
    return np.datetime64(start, "s") + np.round(86400 * times).astype("timedelta64[s]")
