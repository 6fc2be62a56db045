"""What the templates need for a Numba kernel. Nothing here depends on a parameter's value."""

from typing import Any

from epidsl.codegen.driver import channels_context, state_shape
from epidsl.codegen.numba_code import NumbaWriter
from epidsl.symbolic.engines import Method
from epidsl.symbolic.simulator import Simulator


def kernel_context(simulator: Simulator, writer: NumbaWriter) -> dict[str, Any]:
    dynamics, shape = simulator.dynamics, state_shape(simulator)
    conditions = dynamics.conditions
    specific = {Method.EQUATIONS: _equations, Method.EXACT: _exact, Method.STEPS: _steps}
    context = specific[simulator.method](simulator, writer)
    context["conditions"] = [*writer.loads(conditions), *writer.lines(conditions)]
    context["truths"] = [writer.printer.truth(result) for result in conditions.results]
    return context | {
        "stochastic": simulator.system.is_stochastic,
        "state_shape": shape,
        "state_fields": {writer.local(row.name): shape[1:] for row in dynamics.change.rows},
        "parameter_fields": {name: shape for name, (shape, _) in writer.fields.items()},
        "work_fields": writer.work_fields,
        "used": writer.used,
    }


def _equations(simulator: Simulator, writer: NumbaWriter) -> dict[str, Any]:
    change, checks = simulator.dynamics.change, simulator.dynamics.checks
    results = [
        f"{writer.each_group(f'dx.{writer.local(row.name)}')} = {writer.printer.as_float(result)}"
        for row, result in zip(change.rows, change.results, strict=True)
    ]
    return {
        "change": [
            *writer.loads(change),
            *writer.lines(change),
            *writer.loop(simulator.system.axes, results),
        ],
        "checks": [*writer.loads(checks), *writer.lines(checks, on_fault="return False")]
        if checks
        else [],
    }


def _inlined(simulator: Simulator, writer: NumbaWriter) -> dict[str, Any]:
    """For kernels that hold the model's statements in their own loop."""
    change, window = simulator.dynamics.change, simulator.dynamics.window
    programs = [change, *([window] if window else [])]
    steady = [line for program in programs for line in writer.lines(program, True, "return 0")]
    return {
        "before": [*writer.loads(*programs, rows=change.rows), *steady],
        "change": writer.lines(change, False, "return 0"),
        "stores": writer.stores(change.rows),
    }


def _steps(simulator: Simulator, writer: NumbaWriter) -> dict[str, Any]:
    change, show = simulator.dynamics.change, writer.printer.as_float
    moved = [
        (row, after) for row, after in zip(change.rows, change.results, strict=True) if row != after
    ]
    new = [f"new_{i} = {show(after)}" for i, (_, after) in enumerate(moved)]
    update = [*new, *(f"{show(row)} = new_{i}" for i, (row, _) in enumerate(moved))]
    return _inlined(simulator, writer) | {
        "update": writer.loop(simulator.system.axes, update) if update else []
    }


def _exact(simulator: Simulator, writer: NumbaWriter) -> dict[str, Any]:
    dynamics, axes, show = simulator.dynamics, simulator.system.axes, writer.printer.as_float
    rates = [show(rate) for rate in dynamics.change.results]
    context = _inlined(simulator, writer) | channels_context(simulator) | {"window": None}
    if dynamics.window:
        most, undecided = map(show, dynamics.window.results)
        lines = writer.lines(dynamics.window, False)
        context["window"] = [*lines, f"most = {most}", f"undecided = {undecided}"]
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
    edges = ["0.0", *(f"below_{i}" for i in range(len(rates) - 1)), "1.0"]
    update = []
    for position, row in enumerate(dynamics.change.rows):
        changes = [
            (i, c.here[position]) for i, c in enumerate(dynamics.channels) if position in c.here
        ]
        if terms := [f"{people} * ({edges[i + 1]} - {edges[i]})" for i, people in changes]:
            update.append(f"{show(row)} += {' + '.join(terms)}")
    total = f"total = sum_{len(rates) - 1}" if rates else "total = 0.0"
    return context | {"accumulate": [*sums, total], "update": [*below, *update]}
