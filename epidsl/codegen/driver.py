"""What the templates need for the NumPy code of a simulator: all of it, or all but its kernel."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epidsl._version import __version__
from epidsl.codegen.names import cell, quoted
from epidsl.codegen.numpy_code import Body, NumpyWriter
from epidsl.model.description import Parameter, Schedule
from epidsl.model.functions import evaluate
from epidsl.model.names import spell
from epidsl.model.nodes import baked_parameters
from epidsl.model.references import PATCH
from epidsl.structure.inputs import Array
from epidsl.symbolic.continuous import Channel
from epidsl.symbolic.engines import Method
from epidsl.symbolic.program import OUTPUT_AXIS, edge_axis
from epidsl.symbolic.simulator import Simulator

_HISTORY_CELLS = 4_000_000  # of the state, held at once before it is summed into columns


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


def group_shape(simulator: Simulator) -> tuple[int, ...]:
    return tuple(map(simulator.system.size, simulator.system.groups))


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
    simulator: Simulator, writer: NumpyWriter, defaults: Defaults, standalone: bool
) -> dict[str, Any]:
    system, model, observed = simulator.system, simulator.system.model, simulator.observations
    column_axes = [(*simulator.by[::-1], OUTPUT_AXIS)] * len(observed.columns)
    record = writer.body(
        observed.record, [*column_axes, *(x.meaning.stored for x in observed.series)]
    )
    rows = [state.name for state in model.people.states]
    rows += [f"{tally.transition} so far" for tally in system.tallies]
    rows += [row.name for row in simulator.dynamics.change.rows[len(rows) :]]
    reversible = {row.name for row in model.transitions if row.flow}
    uses_trace = system.trace.meaning in simulator.dynamics.change.slots
    return {
        "version": __version__,
        "title": model.title,
        "engine": simulator.engine,
        "is_discrete": model.is_discrete,
        "stochastic": system.is_stochastic,
        "has_runs": writer.has_runs,
        "equations": simulator.method is Method.EQUATIONS,
        "leaps": simulator.engine == "leap",
        "defaults": defaults,
        "start": model.start and model.start.isoformat(),
        "tables": [f"{name}.times" for name in system.inputs.series],
        "groups": system.axes,
        "group_shape": group_shape(simulator),
        "by": {axis: _labels(simulator, axis) for axis in simulator.by},
        "by_shape": writer.sizes(simulator.by[::-1]),
        "rows": rows,
        "states": len(model.people.states),
        "state_shape": writer.sizes(system.axes, str(len(rows))),
        "tallies_only_rise": not any(tally.transition in reversible for tally in system.tallies),
        "history_cells": _HISTORY_CELLS,
        "one_row_at_once": simulator.records_changing_parameters,
        "trace": writer.attribute(system.trace.name) if uses_trace else None,
        "fading": sorted(system.fading),
        "constants": writer.body(simulator.constants),
        "initial": writer.body(simulator.initial, [system.axes] * len(simulator.initial.results)),
        "standalone": standalone,
        "dormant": simulator.dormant,
        "draws_start": simulator.draws_its_start,
        "columns": observed.columns,
        "whole_columns": observed.columns[: len(model.people.compartments) + len(model.tallies)],
        "record": record,
        "series": [writer.local(symbol.name) for symbol in observed.series],
        "measure": writer.body(observed.measure),
        "measures": list(measure_keys(simulator).values()),
        "used": writer.used,
        **_parameters(simulator, writer, standalone),
        **_places(simulator, writer),
        **_events(simulator, writer),
    }


def _labels(simulator: Simulator, axis: str) -> str:
    if axis == PATCH:
        return 'ARRAYS["labels"].tolist()'
    return f"[{', '.join(quoted(cell(x)) for x in simulator.system.inputs.labels(axis))}]"


def _places(simulator: Simulator, writer: NumpyWriter) -> dict[str, Any]:
    system = simulator.system
    return {
        "place": system.place and writer.size(system.place),
        "links": {writer.links(key): key for key in system.links},
        "records_totals": simulator.records_totals,
        "series_by_node": any(
            system.place in x.meaning.stored for x in simulator.observations.series
        ),
    }


def _parameters(simulator: Simulator, writer: NumpyWriter, standalone: bool) -> dict[str, Any]:
    model, name_of = simulator.system.model, writer.attribute
    overrides = simulator.system.inputs.overrides if standalone else {}
    parameters = model.parameters.values()
    return {
        "parameters": [
            {
                "name": name_of(p.name),
                "value": _value(p, overrides.get(p.name), writer),
                "note": p.description,
            }
            for p in parameters
        ],
        "aliases": {p.name: name_of(p.name) for p in parameters if name_of(p.name) != p.name},
        "shapes": {name_of(p.name): writer.sizes(p.axes) for p in parameters if p.axes},
        "indexed_population": next(
            (name_of(p.name) for p in parameters if p.axes and p.name == model.population), None
        ),
        "baked": sorted(map(name_of, baked_parameters(model))) if standalone else [],
    }


def _value(parameter: Parameter, override: Array | None, writer: NumpyWriter) -> str:
    if override is not None and not override.ndim:
        return repr(float(override))
    if override is not None or (parameter.is_table and not parameter.is_series):
        return f"ARRAYS[{quoted(f'{parameter.name}.given')}]"
    if parameter.is_derived:
        writer.used.add("FORMULA")
        return "FORMULA"
    if isinstance(parameter.value, tuple):
        shape = writer.system.inputs.shape(parameter.axes)
        return repr(np.reshape([evaluate(entry) for entry in parameter.value], shape).tolist())
    return writer.printer(()).doprint(parameter.value)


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
        "whens": [i for i, event in enumerate(events) if not event["is_scheduled"]],
        "reactions": [event["name"] for event in events if not event["is_scheduled"]],
    }


def dynamics_context(simulator: Simulator, writer: NumpyWriter, in_numpy: bool) -> dict[str, Any]:
    """With `in_numpy` false, only what stays outside a kernel."""
    dynamics, groups = simulator.dynamics, simulator.system.axes
    context: dict[str, Any] = {"has_checks": dynamics.checks is not None, "window": None}
    pace = dynamics.pace
    context["pace"] = pace and writer.body(pace, [(), *[groups] * (len(pace.results) - 1)])
    if dynamics.window and simulator.method is Method.EQUATIONS:
        context["window"] = writer.body(dynamics.window, [(OUTPUT_AXIS,)])
    elif dynamics.window and in_numpy:
        context["window"] = writer.body(
            dynamics.window, [groups[:1] if simulator.system.place else (), ()]
        )
    if in_numpy:
        journeys = [channel.journey for channel in dynamics.channels if channel.journey]
        shares = [(edge_axis(journey.links), *simulator.system.groups) for journey in journeys]
        rates = [groups] * (len(dynamics.change.results) - len(shares))
        context["change"] = writer.body(dynamics.change, [*rates, *shares])
        context["journeys"] = [(writer.links(journey.links), journey.state) for journey in journeys]
        context["conditions"] = writer.body(dynamics.conditions, as_truth=True)
        context["checks"] = dynamics.checks and writer.body(dynamics.checks)
        writer.used |= {"send", "binomial"} if journeys else set()
    return context | channels_context(simulator, dynamics.channels)


def channels_context(simulator: Simulator, channels: Sequence[Channel]) -> dict[str, Any]:
    system, rows = simulator.system, range(len(simulator.dynamics.change.rows))

    def joined(regroup: dict[str, str]) -> str:
        at = (system.position(a, regroup[a]) if a in regroup else None for a in system.groups)
        return ", ".join(":" if i is None else f"{i}:{i + 1}" for i in at)

    listed = [
        {
            "label": channel.label,
            "here": [channel.here.get(row, 0) for row in rows],
            "there": [channel.there.get(row, 0) for row in rows],
            "joined": joined(dict(channel.regroup)),
        }
        for channel in channels
    ]
    return {
        "channels": listed,
        "regroups": any(channel.regroup for channel in channels),
        "row_count": len(rows),
    }
