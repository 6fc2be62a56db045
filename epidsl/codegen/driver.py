"""The NumPy code of a simulator: all of it, or all but its kernel."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epidsl.codegen.names import Identifiers, quoted
from epidsl.codegen.numpy_code import Body, NumpyWriter
from epidsl.ir.functions import evaluate
from epidsl.ir.program import CLASS, OUTPUT_AXIS, edge_axis
from epidsl.lowering.continuous import Channel
from epidsl.lowering.engines import Method
from epidsl.lowering.programs import Programs
from epidsl.model.description import Parameter
from epidsl.model.names import spell
from epidsl.runtime.arrays import Array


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


def group_shape(programs: Programs) -> tuple[int, ...]:
    return tuple(map(programs.system.size, programs.system.groups))


def measure_keys(programs: Programs) -> dict[str, str]:
    """Measures stand beside the columns in a result, so one named like a column gains a '_'."""
    taken, keys = {"date", *programs.observations.columns, *programs.system.axes}, {}
    for measure in programs.system.model.measures:
        keys[measure.name] = measure.name
        while keys[measure.name] in taken:
            keys[measure.name] += "_"
        taken.add(keys[measure.name])
    return keys


def simulator_context(programs: Programs, writer: NumpyWriter, standalone: bool) -> dict[str, Any]:
    """For simulator.py.j2, apart from the dynamics."""
    system, observed = programs.system, programs.observations
    column_axes = [(*programs.by[::-1], OUTPUT_AXIS)] * len(observed.columns)
    record = writer.body(
        observed.record, [*column_axes, *(x.meaning.stored for x in observed.series)]
    )
    rows = [row.name for row in programs.dynamics.change.rows]
    overrides = system.inputs.overrides if standalone else {}
    parameters = [
        {
            "name": writer.attribute(name),
            "value": _value(p, overrides.get(name), writer),
            "note": p.description,
        }
        for name, p in programs.parameters.items()
    ]
    return {
        "method": programs.method.value,
        "has_nodes": system.node_axis is not None,
        "has_classes": system.node_axis == CLASS,
        "parameters": parameters,
        "has_formulas": any(parameter["value"] == "FORMULA" for parameter in parameters),
        "axes": system.axes,
        "rows": rows,
        "state_shape": writer.sizes(system.axes, str(len(rows))),
        "constants": writer.body(programs.constants),
        "initial": writer.body(programs.initial, [system.axes] * len(programs.initial.results)),
        "columns": observed.columns,
        "record": record,
        "series": [writer.local(symbol.name) for symbol in observed.series],
        "measure": writer.body(observed.measure),
        "measures": list(measure_keys(programs).values()),
        **_events(programs, writer),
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


def _events(programs: Programs, writer: NumpyWriter) -> dict[str, Any]:
    axes, events = programs.system.axes, []
    for name, event in zip(event_names(programs), programs.events, strict=True):
        own = [programs.parameters[parameter].axes for parameter in event.parameters]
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
    schedule = writer.body(programs.schedules)
    scheduled = [x["name"] for i, x in enumerate(events) if i not in programs.whens]
    times = [f"{x}: ({', '.join(schedule.results[3 * i :][:3])})" for i, x in enumerate(scheduled)]
    return {"events": events, "schedule": Body(schedule.lines, times)}


def event_names(programs: Programs) -> list[str]:
    """After their triggers, as at_30 and when_I_500."""
    names, triggers = Identifiers(["when_conditions"]), (spell(x.event) for x in programs.events)
    words = (re.findall(r"\w+", trigger.partition(":")[0])[:3] for trigger in triggers)
    return [names(f"{first}_{'_'.join(rest)}", i) for i, (first, *rest) in enumerate(words)]


def dynamics_context(programs: Programs, writer: NumpyWriter, in_numpy: bool) -> dict[str, Any]:
    """With `in_numpy` false, only what stays outside a kernel."""
    dynamics, axes = programs.dynamics, programs.system.axes
    optional = ["change", "conditions", "checks", "window", "leap_rates"]
    context: dict[str, Any] = dict.fromkeys(optional)
    if leap := dynamics.leap_rates:
        context["leap_rates"] = writer.body(leap, [(), *[axes] * (len(leap.results) - 1)])
    if programs.method is Method.EQUATIONS:
        alone = writer.for_one_run()
        context["window"] = dynamics.window and alone.body(dynamics.window, [(OUTPUT_AXIS,)])
        writer = writer if programs.solves_jointly else alone
        context["rows_are_arrays"] = bool(axes) or programs.solves_jointly
    elif dynamics.window and in_numpy:
        context["window"] = writer.body(
            dynamics.window, [axes[:1] * bool(writer.system.node_axis), ()]
        )
    if in_numpy:
        shares = [(edge_axis(x.links), *programs.system.groups) for x in dynamics.journeys]
        rates = [axes] * (len(dynamics.change.results) - len(shares))
        context["change"] = writer.body(dynamics.change, [*rates, *shares])
        context["checks"] = dynamics.checks and writer.body(dynamics.checks)
        if programs.whens:
            context["conditions"] = writer.body(dynamics.conditions, as_truth=True)
    return context | channels_context(programs, dynamics.channels)


def channels_context(programs: Programs, channels: Sequence[Channel]) -> dict[str, Any]:
    """For effects.py.j2."""
    system = programs.system

    def joined(regroup: dict[str, str]) -> str:
        at = (system.position(a, regroup[a]) if a in regroup else None for a in system.groups)
        return ", ".join(":" if i is None else f"{i}:{i + 1}" for i in at)

    return {
        "channels": [vars(x) | {"joined": joined(dict(x.regroup))} for x in channels],
        "regroups": any(channel.regroup for channel in channels),
        "row_count": len(programs.dynamics.change.rows),
        "group_shape": group_shape(programs),
    }
