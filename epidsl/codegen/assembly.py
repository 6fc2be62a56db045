"""The last lines of a simulator, which pass the model's functions to the runtime."""

import math
from collections.abc import Mapping
from typing import Any

from epidsl.codegen import layout
from epidsl.codegen.driver import event_names, group_shape
from epidsl.codegen.kernel import KernelCode
from epidsl.codegen.names import quoted
from epidsl.codegen.numpy_code import NumpyWriter
from epidsl.ir.symbols import PATCH
from epidsl.lowering.engines import Method
from epidsl.lowering.programs import Programs


def assembly(programs: Programs, writer: NumpyWriter, kernel: KernelCode | None) -> str:
    system, observed = programs.system, programs.observations
    lines = [
        f"{writer.links(key)} = Edges({_array(key, 'start')}, {_array(key, 'far')})"
        for key in system.links
    ]
    if kernel:
        lines += [*kernel.setup, *layout.call("", [*map(quoted, kernel.faults)], "FAULTS = ", "[]")]
        lines += ["BINDING = Binding(KERNEL, STATE_SHAPE, kernel_constants, kernel_arrays, FAULTS)"]
    lines += _call("METHOD", *_method(programs, writer, kernel is not None))
    if programs.events:
        events = layout.listed(event_names(programs))
        schedule = "schedule" * (len(programs.whens) < len(programs.events))
        lines += _call(
            "EVENTS", "Events", [events], {"whens": programs.whens, "schedule": schedule}
        )
    names = {name: writer.attribute(name) for name in programs.parameters}
    indexed = {names[name]: p.axes for name, p in programs.parameters.items() if p.axes}
    shapes = (f"{quoted(name)}: {writer.sizes(axes)}" for name, axes in indexed.items())
    aliases = (f"{quoted(name)}: {quoted(safe)}" for name, safe in names.items() if safe != name)
    counts = len(system.people.compartments) + len(system.model.tallies)
    edges = ", ".join(f"len({writer.links(key)}.far)" for key in system.links)
    by_node = PATCH in programs.by or any(
        system.node_axis in x.meaning.stored for x in observed.series
    )
    options = {
        "measure": "measure" * bool(system.model.measures),
        "events": "EVENTS" * bool(programs.events),
        "shapes": _dict(", ".join(shapes)),
        "aliases": _dict(", ".join(aliases)),
        "tallies": programs.tally_rows,
        "by": programs.by and writer.sizes(programs.by[::-1]),
        "counts": system.is_stochastic and min(counts, len(observed.columns)),
        "sums_nodes": programs.records_totals,
        "uses_changing_parameters": programs.records_changing_parameters,
        "dormant": programs.dormant,
        "most_cells": edges and f"max([{edges}]) * {math.prod(group_shape(programs))}",
        "keeps_nodes": by_node,
    }
    parts = ["STATE_SHAPE", "METHOD", "PARAMETERS", "parameters", "initial_state", "observe"]
    return "\n".join([*lines, *_call("SIMULATOR", "Simulator", parts, options)]) + "\n"


def _method(
    programs: Programs, writer: NumpyWriter, is_compiled: bool
) -> tuple[str, list[str], dict[str, Any]]:
    """The runtime's class, with its arguments and its options."""
    system, dynamics = programs.system, programs.dynamics
    conditions = {"conditions": "conditions" * bool(programs.whens)}
    if programs.method is Method.EQUATIONS:
        tables = layout.listed(_array(name, "times") for name in system.inputs.series)
        fades = system.trace.meaning in dynamics.change.slots
        options: dict[str, Any] = {
            "breakpoints": dynamics.window and f"Breakpoints(switches_within, {tables})",
            "signed": programs.signed_rows,
            "may_slide": programs.jumps_with_counts,
            "fading": fades and sorted(system.fading),
            "trace": fades and quoted(writer.attribute(system.trace.name)),
        }
        if is_compiled:
            return "CompiledEquations", ["BINDING"], options
        check = {"check": dynamics.checks and "check"}
        return (
            "Joint" * programs.solves_jointly + "Equations",
            ["derivatives"],
            check | conditions | options,
        )
    is_random, in_steps = f"is_random={system.is_stochastic}", programs.method is Method.STEPS
    if is_compiled:
        return "CompiledRuns", ["BINDING", is_random, f"in_steps={in_steps}"], {}
    if in_steps:
        return "FixedSteps", ["take_step", is_random], conditions
    journeys = [f"({writer.links(x.links)}, {x.state})" for x in dynamics.journeys]
    options = {
        "regrouping": "(EFFECTS_THERE, JOINED)" * any(x.regroup for x in dynamics.channels),
        "journeys": journeys and layout.listed(journeys),
        "bounds": dynamics.window and "bounds",
    }
    return "Gillespie", ["event_rates", "EFFECTS"], options | conditions


def _call(
    target: str, function: str, arguments: list[str], options: Mapping[str, Any]
) -> list[str]:
    """Options that are empty or false keep their defaults."""
    given = [f"{name}={value}" for name, value in options.items() if value]
    return layout.call(function, [*arguments, *given], f"{target} = ")


def _array(name: str, part: str) -> str:
    return f"ARRAYS[{quoted(f'{name}.{part}')}]"


def _dict(entries: str) -> str:
    return entries and "{" + entries + "}"
