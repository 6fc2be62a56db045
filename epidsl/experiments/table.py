"""A sweep as a dataset, which is saved in the same forms as a result."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from epidsl.diagnostics import Code, ModelError, error
from epidsl.experiments.experiment import Experiment
from epidsl.experiments.grid import DOWN, UP, Grid, following_options
from epidsl.experiments.means import Summary
from epidsl.model.actions import followers
from epidsl.model.description import Description
from epidsl.model.references import uses_parameters
from epidsl.simulation.provenance import provenance

DIRECTION, SURVIVORS = "direction", "survivors"


def error_name(measure: str) -> str:
    return f"{measure}_se"


def check_names(model: Description, grid: Grid, survivors: bool) -> None:
    measures = [measure.name for measure in model.measures]
    names = [*grid.axes, *measures, *map(error_name, measures)]
    names += [DIRECTION] * grid.both_ways + [SURVIVORS] * survivors
    names += ["date"] * ("date" in grid.axes)  # which a saved table would read as a date
    for name, count in Counter(names).items():
        if count > 1:
            message = f"the name '{name}' is already a column in the table of a sweep"
            raise error(Code.BAD_OPTION, message, hint="rename it in the model")


def dataset(
    experiment: Experiment,
    grid: Grid,
    summaries: Mapping[int, Summary],
    failures: Mapping[int, ModelError],
    survivors: bool,
    notes: Sequence[str],
) -> xr.Dataset:
    """Over the varied parameters. A point that failed holds NaN."""
    coordinates: dict[str, Any] = {name: list(axis) for name, axis in grid.axes.items()}
    coordinates |= {DIRECTION: [UP, DOWN]} if grid.both_ways else {}

    def column(role: str, entries: list[float]) -> Any:
        values = np.full(len(grid), np.nan)
        values[list(summaries)] = entries
        return tuple(coordinates), values.reshape(grid.shape), {"kind": "output", "role": role}

    variables, rows = {}, summaries.values()
    for i, name in enumerate(experiment.measures):
        variables[name] = column("mean", [row.means[i] for row in rows])
        if experiment.is_stochastic:
            variables[error_name(name)] = column("error", [row.errors[i] for row in rows])
    if survivors:
        variables[SURVIVORS] = column("count", [row.runs for row in rows])
    record = _provenance(experiment, grid, min(summaries)) | {
        "varied": json.dumps(list(grid.axes)),
        "survivors": int(survivors),
        "notes": json.dumps([*notes, *_left_out(experiment, list(rows))]),
        "failures": json.dumps({grid.describe(x): str(failures[x]) for x in sorted(failures)}),
    }
    return xr.Dataset(variables, coordinates, record)


def _left_out(experiment: Experiment, rows: list[Summary]) -> Iterator[str]:
    runs = sum(row.runs for row in rows)
    if extinct := sum(not row.runs for row in rows):
        yield f"no run survived at {extinct:,} of {len(rows):,} points"
    for i, name in enumerate(experiment.measures):
        missing, points = sum(x.missing[i] for x in rows), sum(x.missing[i] > 0 for x in rows)
        where = f"at {points:,} of {len(rows):,} points"
        if missing and experiment.is_stochastic:
            yield f"'{name}' is NaN in {missing:,} of {runs:,} runs, {where}; they are left out"
        elif missing:
            yield f"'{name}' is NaN {where}"


def _provenance(experiment: Experiment, grid: Grid, point: int) -> dict[str, Any]:
    """That of one point, less all that differs between points."""
    compiled, inputs, options = experiment.at(grid.values(point))
    record, model = provenance(inputs, options, compiled), inputs.model
    changing = followers(grid.axes, model.parameters)
    networks = {
        name for name, spec in model.networks.items() if uses_parameters(spec.expressions, changing)
    }
    for key, gone in (("parameters", changing), ("overrides", grid.axes), ("networks", networks)):
        if key in record:
            entries = json.loads(record[key]).items()
            record[key] = json.dumps({name: x for name, x in entries if name not in gone})
    for name in following_options(model, grid, experiment.given):
        record.pop(name, None)
    return record


def varied(data: xr.Dataset) -> list[str]:
    return json.loads(data.attrs["varied"])


def measures(data: xr.Dataset) -> list[str]:
    return [str(name) for name, x in data.data_vars.items() if x.attrs["role"] == "mean"]


def restored(data: xr.Dataset) -> xr.Dataset:
    """A CSV file's coordinates come back as text."""
    return data.assign_coords({x: list(map(float, data[x].values)) for x in varied(data)})
