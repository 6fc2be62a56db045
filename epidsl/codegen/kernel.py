"""The Numba kernel of a simulator. Nothing in it depends on a value, or on the number of nodes."""

import math
from itertools import pairwise
from typing import Any

from epidsl.codegen import spatial_kernels
from epidsl.codegen.driver import channels_context, group_shape
from epidsl.codegen.numba_code import NumbaWriter
from epidsl.codegen.numpy_code import NumpyWriter
from epidsl.codegen.outlining import Outliner
from epidsl.codegen.render import render
from epidsl.symbolic.engines import Method
from epidsl.symbolic.simulator import Simulator


def kernel_of(simulator: Simulator, driver: NumpyWriter, tree: bool) -> tuple[str, dict[str, Any]]:
    """Its source, and what the driver's template needs in order to call it."""
    system, tables = simulator.system, simulator.tables
    writer = NumbaWriter(driver, tables.system if tables else system)
    if tables:
        template, context = "nodes", spatial_kernels.on_nodes(simulator, tables, writer, driver)
    elif system.place and simulator.method is Method.EXACT:
        template, context = "patches", spatial_kernels.exact(simulator, writer)
    else:
        specific = {Method.EQUATIONS: _equations, Method.EXACT: _exact, Method.STEPS: _steps}
        template, context = simulator.method.value, specific[simulator.method](simulator, writer)
    conditions, writer.each_node = (tables or simulator.dynamics).conditions, "range(nodes)"
    rows = [] if writer.system.place else conditions.rows
    context |= {
        "conditions": [*writer.loads(conditions), *writer.lines(conditions)],
        "truths": [writer.printer.truth(result) for result in conditions.results],
        "stochastic": system.is_stochastic,
        "place": writer.system.place,
        "group_shape": group_shape(simulator),
        "state_fields": {writer.local(row.name): group_shape(simulator) for row in rows},
        "used": writer.used,
        "tree": tree,
        "allocates": tree or template == "patches" or (template == "exact" and bool(system.axes)),
        "prefetches": template == "nodes",
    }
    context |= {
        "unpacking": writer.unpacking(),
        "parameter_fields": {"number": ()} | {name: x for name, (x, _) in writer.fields.items()},
        "work_fields": writer.work_fields,
    }
    outliner = Outliner()
    for key in ("before", "change", "checks", "window", "accumulate", "fill", "conditions"):
        context[key] = context.get(key) and outliner.shorten(context[key])
    context["parts"] = outliner.parts
    bridge = {
        "fields": {name: value for name, (_, value) in writer.fields.items()},
        "shared": list(writer.shared().values()),
        "faults": writer.checks,
        "reach": tables and [driver.links(key) for key in tables.links],
        "reach_keys": tables and tables.links,
        "readers": [driver.links(key) for key in context.get("read_links", ())],
        "kernel_kind": template,
        "bounds": context.get("bounds"),
    }
    return render(f"numba/{template}_kernel.py.j2", context), bridge


def _equations(simulator: Simulator, writer: NumbaWriter) -> dict[str, Any]:
    change, checks, system = simulator.dynamics.change, simulator.dynamics.checks, simulator.system
    lines, show = [*writer.loads(change), *writer.lines(change)], writer.printer.as_float
    rows = [f"d{show(row)}" if system.axes else f"dx.{show(row)}" for row in change.rows]
    results = [f"{row} = {show(x)}" for row, x in zip(rows, change.results, strict=True)]
    return {
        "counts": len(system.people.states) * math.prod(group_shape(simulator)),
        "change": [*lines, *writer.loop(system.axes, results)],
        "checks": [*writer.loads(checks), *writer.lines(checks, on_fault="return False")]
        if checks
        else [],
    }


def _steps(simulator: Simulator, writer: NumbaWriter) -> dict[str, Any]:
    context = spatial_kernels.inlined(simulator, writer)
    change, show = simulator.dynamics.change, writer.printer.as_float
    moved = [
        (row, after) for row, after in zip(change.rows, change.results, strict=True) if row != after
    ]
    new = [f"new_{i} = {show(after)}" for i, (_, after) in enumerate(moved)]
    update = [*new, *(f"{show(row)} = new_{i}" for i, (row, _) in enumerate(moved))]
    return context | {"update": writer.loop(simulator.system.axes, update) if update else []}


def _exact(simulator: Simulator, writer: NumbaWriter) -> dict[str, Any]:
    dynamics, axes, show = simulator.dynamics, simulator.system.axes, writer.printer.as_float
    context = spatial_kernels.inlined(simulator, writer) | channels_context(
        simulator, dynamics.channels
    )
    rates = [show(rate) for rate in dynamics.change.results]
    if dynamics.window:
        most, undecided = map(show, dynamics.window.results)
        context["window"] += [f"most = {most}", f"undecided = {undecided}"]
    if axes:
        running = (
            ["total += " + rate, "cumulative[filled] = total", "filled += 1"] for rate in rates
        )
        return context | {
            "accumulate": [line for lines in running for line in writer.loop(axes, lines)]
        }
    # Without groups the state stays in registers, and the event is chosen without a branch.
    sums = [f"sum_{i} = {f'sum_{i - 1} + ' * (i > 0)}{rate}" for i, rate in enumerate(rates)]
    below = [f"below_{i} = 1.0 * (pick < sum_{i})" for i in range(len(rates) - 1)]
    update = []
    for position, row in enumerate(dynamics.change.rows):
        # below_i is 1 for the first i + 1 events, so it carries the difference from the next one.
        changes = [channel.here.get(position, 0) for channel in dynamics.channels]
        terms = [f"{a - b} * below_{i}" for i, (a, b) in enumerate(pairwise(changes)) if a != b]
        if any(changes):
            update.append(f"{show(row)} = " + " + ".join([show(row + changes[-1]), *terms]))
    total = f"total = sum_{len(rates) - 1}" if rates else "total = 0.0"
    return context | {"accumulate": [*sums, total], "update": [*below, *update]}
