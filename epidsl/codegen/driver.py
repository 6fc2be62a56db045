"""The NumPy code of a simulator: all of it, or all but its kernel."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epidsl.codegen.names import Identifiers, quoted
from epidsl.codegen.numpy_code import Body, NumpyWriter
from epidsl.model.description import Parameter
from epidsl.model.functions import evaluate
from epidsl.model.names import spell
from epidsl.structure.inputs import Array
from epidsl.symbolic.continuous import Channel
from epidsl.symbolic.engines import Method
from epidsl.symbolic.program import CLASS, OUTPUT_AXIS, edge_axis
from epidsl.symbolic.simulator import Simulator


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


def simulator_context(
    simulator: Simulator, writer: NumpyWriter, standalone: bool
) -> dict[str, Any]:
    """For simulator.py.j2, apart from the dynamics."""
    system, observed = simulator.system, simulator.observations
    column_axes = [(*simulator.by[::-1], OUTPUT_AXIS)] * len(observed.columns)
    record = writer.body(
        observed.record, [*column_axes, *(x.meaning.stored for x in observed.series)]
    )
    rows = [row.name for row in simulator.dynamics.change.rows]
    overrides = system.inputs.overrides if standalone else {}
    parameters = [
        {
            "name": writer.attribute(name),
            "value": _value(p, overrides.get(name), writer),
            "note": p.description,
        }
        for name, p in simulator.parameters.items()
    ]
    return {
        "method": simulator.method.value,
        "has_nodes": system.place is not None,
        "has_classes": system.place == CLASS,
        "parameters": parameters,
        "has_formulas": any(parameter["value"] == "FORMULA" for parameter in parameters),
        "axes": system.axes,
        "rows": rows,
        "state_shape": writer.sizes(system.axes, str(len(rows))),
        "constants": writer.body(simulator.constants),
        "initial": writer.body(simulator.initial, [system.axes] * len(simulator.initial.results)),
        "columns": observed.columns,
        "record": record,
        "series": [writer.local(symbol.name) for symbol in observed.series],
        "measure": writer.body(observed.measure),
        "measures": list(measure_keys(simulator).values()),
        **_events(simulator, writer),
    }


def _value(parameter: Parameter, override: Array | None, writer: NumpyWriter) -> str:
    if override is not None and not override.ndim:
        return repr(float(override))
    if override is not None or (parameter.is_table and not parameter.is_series):
        return f"ARRAYS[{quoted(f'{parameter.name}.given')}]"
    if parameter.is_derived:
        return "FORMULA"
    if isinstance(parameter.value, tuple):
        shape = writer.system.inputs.shape(parameter.axes)
        return repr(np.reshape([evaluate(entry) for entry in parameter.value], shape).tolist())
    return writer.printer(()).doprint(parameter.value)


def _events(simulator: Simulator, writer: NumpyWriter) -> dict[str, Any]:
    axes, events = simulator.system.axes, []
    for name, event in zip(event_names(simulator), simulator.events, strict=True):
        own = [simulator.parameters[parameter].axes for parameter in event.parameters]
        body = writer.body(event.program, [axes] * len(event.rows) + own)
        values = body.results[len(event.rows) :]
        events.append(
            {
                "name": name,
                "text": spell(event.event),
                "lines": body.lines,
                "counts": dict(zip(event.rows, body.results, strict=False)),
                "values": dict(zip(map(writer.attribute, event.parameters), values, strict=True)),
            }
        )
    schedule = writer.body(simulator.schedules)
    scheduled = [x["name"] for i, x in enumerate(events) if i not in simulator.whens]
    times = [f"{x}: ({', '.join(schedule.results[3 * i :][:3])})" for i, x in enumerate(scheduled)]
    return {"events": events, "schedule": Body(schedule.lines, times)}


def event_names(simulator: Simulator) -> list[str]:
    """After their triggers, as at_30 and when_I_500."""
    names, triggers = Identifiers(["when_conditions"]), (spell(x.event) for x in simulator.events)
    words = (re.findall(r"\w+", trigger.partition(":")[0])[:3] for trigger in triggers)
    return [names(f"{first}_{'_'.join(rest)}", i) for i, (first, *rest) in enumerate(words)]


def dynamics_context(simulator: Simulator, writer: NumpyWriter, in_numpy: bool) -> dict[str, Any]:
    """With `in_numpy` false, only what stays outside a kernel."""
    dynamics, axes = simulator.dynamics, simulator.system.axes
    context: dict[str, Any] = dict.fromkeys(["change", "conditions", "checks", "window", "pace"])
    if pace := dynamics.pace:
        context["pace"] = writer.body(pace, [(), *[axes] * (len(pace.results) - 1)])
    if simulator.method is Method.EQUATIONS:
        writer = writer.for_one_run()
        context["window"] = dynamics.window and writer.body(dynamics.window, [(OUTPUT_AXIS,)])
    elif dynamics.window and in_numpy:
        context["window"] = writer.body(dynamics.window, [axes[:1] * bool(writer.system.place), ()])
    if in_numpy:
        shares = [(edge_axis(x.links), *simulator.system.groups) for x in dynamics.journeys]
        rates = [axes] * (len(dynamics.change.results) - len(shares))
        context["change"] = writer.body(dynamics.change, [*rates, *shares])
        context["checks"] = dynamics.checks and writer.body(dynamics.checks)
        if simulator.whens:
            context["conditions"] = writer.body(dynamics.conditions, as_truth=True)
    return context | channels_context(simulator, dynamics.channels)


def channels_context(simulator: Simulator, channels: Sequence[Channel]) -> dict[str, Any]:
    """For effects.py.j2."""
    system = simulator.system

    def joined(regroup: dict[str, str]) -> str:
        at = (system.position(a, regroup[a]) if a in regroup else None for a in system.groups)
        return ", ".join(":" if i is None else f"{i}:{i + 1}" for i in at)

    return {
        "channels": [vars(x) | {"joined": joined(dict(x.regroup))} for x in channels],
        "regroups": any(channel.regroup for channel in channels),
        "row_count": len(simulator.dynamics.change.rows),
        "group_shape": group_shape(simulator),
    }
