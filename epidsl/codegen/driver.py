"""What the templates need for the NumPy code of a simulator: all of it, or all but its kernel."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epidsl._version import __version__
from epidsl.codegen.names import quoted
from epidsl.codegen.numpy_code import Body, NumpyWriter
from epidsl.model.description import Parameter, Schedule
from epidsl.model.functions import evaluate
from epidsl.model.names import spell
from epidsl.symbolic.engines import Method
from epidsl.symbolic.program import OUTPUT_AXIS
from epidsl.symbolic.simulator import Simulator

_HISTORY_CELLS = 4_000_000  # of the state, held at once before it is summed into columns
_BLOCK_CELLS = 2_000_000
_BLOCK_RUNS = 500
_DENSE_SOLVER_LIMIT = 3000


@dataclass(frozen=True)
class Defaults:
    """What simulate() does when it is not told otherwise."""

    until: float
    every: float
    step: float
    runs: int
    seed: int | None
    rtol: float
    atol: float | None


def block_size(simulator: Simulator) -> int:
    """How many runs NumPy advances together. It depends on the model alone."""
    return max(1, min(_BLOCK_RUNS, _BLOCK_CELLS // math.prod(state_shape(simulator))))


def state_shape(simulator: Simulator) -> tuple[int, ...]:
    system = simulator.system
    return (len(simulator.dynamics.change.rows), *map(system.size, system.axes))


def measure_keys(simulator: Simulator) -> dict[str, str]:
    """Measures stand beside the columns in a result, so one named like a column gains a '_'."""
    taken, keys = {"date", *simulator.observations.columns, *simulator.system.axes}, {}
    for measure in simulator.system.model.measures:
        keys[measure.name] = measure.name
        while keys[measure.name] in taken:
            keys[measure.name] += "_"
        taken.add(keys[measure.name])
    return keys


def driver_context(
    simulator: Simulator, writer: NumpyWriter, defaults: Defaults
) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """The context, and the arrays that the code will look for in ARRAYS."""
    system, model, observed = simulator.system, simulator.system.model, simulator.observations
    arrays: dict[str, NDArray[Any]] = {}
    for name, table in system.inputs.series.items():
        arrays |= {f"{name}.times": table.times, f"{name}.values": table.values}
    parameters = [_parameter(parameter, writer, arrays) for parameter in model.parameters.values()]
    shape, groups = state_shape(simulator), system.axes
    column_axes = [(*simulator.by[::-1], OUTPUT_AXIS)] * len(observed.columns)
    record = writer.body(
        observed.record, [*column_axes, *(x.meaning.stored for x in observed.series)]
    )
    series = [writer.local(symbol.name) for symbol in observed.series]
    tallies = [f"{tally.transition} so far" for tally in system.tallies]
    reversible = {row.name for row in model.transitions if row.flow}
    context = {
        "version": __version__,
        "title": model.title,
        "engine": simulator.engine,
        "is_discrete": model.is_discrete,
        "stochastic": system.is_stochastic,
        "equations": simulator.method is Method.EQUATIONS,
        "leaps": simulator.engine == "leap",
        "defaults": defaults,
        "start": model.start and model.start.isoformat(),
        "parameters": parameters,
        "aliases": {
            name: writer.attribute(name)
            for name in model.parameters
            if writer.attribute(name) != name
        },
        "shapes": {
            writer.attribute(n): system.inputs.shape(p.axes)
            for n, p in model.parameters.items()
            if p.axes
        },
        "tables": [f"{name}.times" for name in system.inputs.series],
        "has_arrays": bool(arrays),
        "groups": {axis: system.inputs.labels(axis) for axis in groups},
        "by": {axis: system.inputs.labels(axis) for axis in simulator.by},
        "rows": [*(state.name for state in model.people.states), *tallies],
        "states": len(model.people.states),
        "state_shape": shape,
        "tallies_only_rise": not any(tally.transition in reversible for tally in system.tallies),
        "block": block_size(simulator),
        "history_cells": _HISTORY_CELLS,
        "one_row_at_once": simulator.records_changing_parameters,
        "solver": "LSODA" if math.prod(shape) <= _DENSE_SOLVER_LIMIT else "RK45",
        "trace": writer.attribute(system.trace.name)
        if system.trace.meaning in simulator.dynamics.change.slots
        else None,
        "constants": writer.body(simulator.constants),
        "initial": writer.body(simulator.initial, [groups] * len(simulator.initial.results)),
        "columns": observed.columns,
        "whole_columns": [*model.people.compartments, *model.tallies],
        "record": record,
        "series": series,
        "measure": writer.body(observed.measure),
        "measures": list(measure_keys(simulator).values()),
        "used": writer.used,
        **_events(simulator, writer),
    }
    return context, arrays


def _parameter(
    parameter: Parameter, writer: NumpyWriter, arrays: dict[str, NDArray[Any]]
) -> dict[str, str]:
    inputs, name, note = writer.system.inputs, parameter.name, parameter.description
    array = inputs.overrides.get(name, inputs.tables.get(name))
    if array is not None and array.ndim:
        arrays[f"{name}.given"] = array
        value = f"ARRAYS[{quoted(f'{name}.given')}]"
    elif array is not None:
        value = repr(float(array))
    elif parameter.is_derived:
        value = "FORMULA"
        writer.used.add(value)
    elif isinstance(parameter.value, tuple):
        entries = np.reshape(
            [evaluate(entry) for entry in parameter.value], inputs.shape(parameter.axes)
        )
        value = repr(entries.tolist())
    else:
        value = writer.printer(()).doprint(parameter.value)
    return {"name": writer.attribute(name), "value": value, "note": note}


def _events(simulator: Simulator, writer: NumpyWriter) -> dict[str, Any]:
    system, events = simulator.system, []
    for number, event in enumerate(simulator.events, start=1):
        axes = [system.axes] * len(event.rows) + [
            system.model.parameters[p].axes for p in event.parameters
        ]
        body = writer.body(event.program, axes)
        values = body.results[len(event.rows) :]
        events.append(
            {
                "name": f"event_{number}",
                "text": spell(event.event),
                "is_scheduled": isinstance(event.event.trigger, Schedule),
                "lines": body.lines,
                "counts": dict(zip(event.rows, body.results, strict=False)),
                "values": dict(zip(map(writer.attribute, event.parameters), values, strict=True)),
            }
        )
    schedule = writer.body(simulator.schedules)
    scheduled = [event["name"] for event in events if event["is_scheduled"]]
    times = [", ".join(schedule.results[i : i + 3]) for i in range(0, len(schedule.results), 3)]
    return {
        "events": events,
        "schedule": Body(
            schedule.lines, [f"{name}, {when}" for name, when in zip(scheduled, times, strict=True)]
        ),
        "reactions": [event["name"] for event in events if not event["is_scheduled"]],
    }


def dynamics_context(simulator: Simulator, writer: NumpyWriter, in_numpy: bool) -> dict[str, Any]:
    """With `in_numpy` false, only what stays outside a kernel."""
    dynamics, groups = simulator.dynamics, simulator.system.axes
    context: dict[str, Any] = {"has_checks": dynamics.checks is not None, "window": None}
    if dynamics.window and simulator.method is Method.EQUATIONS:
        context["window"] = writer.body(dynamics.window, [(OUTPUT_AXIS,)])
    elif dynamics.window and in_numpy:
        context["window"] = writer.body(dynamics.window)
    if in_numpy:
        context["change"] = writer.body(dynamics.change, [groups] * len(dynamics.change.results))
        context["conditions"] = writer.body(dynamics.conditions, as_truth=True)
        context["checks"] = dynamics.checks and writer.body(dynamics.checks)
    return context | channels_context(simulator)


def channels_context(simulator: Simulator) -> dict[str, Any]:
    system, rows = simulator.system, range(state_shape(simulator)[0])

    def joined(regroup: dict[str, str]) -> str:
        at = (
            system.position(axis, regroup[axis]) if axis in regroup else None
            for axis in system.axes
        )
        return ", ".join(":" if i is None else f"{i}:{i + 1}" for i in at)

    channels = [
        {
            "label": channel.label,
            "here": [channel.here.get(row, 0) for row in rows],
            "there": [channel.there.get(row, 0) for row in rows],
            "joined": joined(dict(channel.regroup)),
        }
        for channel in simulator.dynamics.channels
    ]
    return {"channels": channels, "regroups": any(c.regroup for c in simulator.dynamics.channels)}
