"""The Numba kernel of a simulator. Nothing in it depends on a value, or on the number of nodes."""

import math
from dataclasses import dataclass

from epidsl.codegen import layout
from epidsl.codegen.driver import channels_context, group_shape
from epidsl.codegen.kernel_parts import Parts, equations, exact, steps
from epidsl.codegen.node_kernels import on_nodes, with_sum_tree
from epidsl.codegen.numba_code import NumbaWriter
from epidsl.codegen.numpy_code import NumpyWriter
from epidsl.codegen.outlining import shortened
from epidsl.codegen.render import render
from epidsl.lowering.engines import Method
from epidsl.lowering.programs import Programs


@dataclass(frozen=True)
class KernelCode:
    model: str  # which comes before the runtime's part
    assembly: str  # and after it
    # What the NumPy code needs in order to call it: expressions for its constants and its arrays,
    # lines that those rest on, and what each of its faults is about.
    fields: dict[str, str]
    arrays: list[str] | str
    setup: list[str]
    faults: list[str]


def kernel_of(programs: Programs, driver: NumpyWriter, tree: bool) -> KernelCode:
    system, tables, shape = programs.system, programs.tables, group_shape(programs)
    rows = programs.dynamics.change.rows
    writer = NumbaWriter(driver, tables.system if tables else system, rows)
    parts = Parts(writer)
    if tables:
        on_nodes(parts, programs, tables, tree)
    elif system.node_axis and programs.method is Method.EXACT:
        with_sum_tree(parts, programs)
    else:
        methods = {Method.EQUATIONS: equations, Method.EXACT: exact, Method.STEPS: steps}
        methods[programs.method](parts, programs)
    writer.each_node, writer.in_registers = "range(nodes)", False
    if programs.whens:
        conditions = (tables or programs.dynamics).conditions
        lines = writer.lines(conditions.statements, conditions.results)
        truths = ", ".join(map(writer.printer.truth, conditions.results))
        parts.add("when_conditions", "t, x, p, s, w", lines, [f"return ({truths},)"], jit="inner")
        parts.entries["fill_conditions"] = "fill_conditions"
    parts.entries |= {"fill_draws": "fill_draws"} if system.is_stochastic else {}
    functions = [part for function in parts.functions for part in shortened(function, writer)]
    records = {
        "CONSTANTS": {"number": ()} | {name: x for name, (x, _) in writer.fields.items()},
        "WORK": writer.work_fields or {"unused": ()},
        "STATE": {writer.local(row.name): shape for row in rows if not writer.system.node_axis},
    }
    constants = {
        "HAS_NODES": bool(system.node_axis),
        "HAS_CHECKS": bool(writer.checks),
        "WHENS": len(programs.whens),
        "CELLS": math.prod(shape),
        "REGROUPS": any(channel.regroup for channel in parts.channels or ()),
        **parts.constants,
    }
    context = {"functions": functions, "constants": constants}
    context["records"] = {name: fields for name, fields in records.items() if fields}
    context |= {} if parts.channels is None else channels_context(programs, parts.channels)
    arguments = ["CONSTANTS", "WORK", "STATE" if records["STATE"] else "None", "HAS_NODES", "WHENS"]
    arguments += [f"{name}={entry}" for name, entry in parts.entries.items()]
    closing = [f"{x.name} = {x.jit}({x.name})" for x in functions]
    return KernelCode(
        render("kernel.py.j2", context),
        "\n".join([*closing, *layout.call("Kernel", arguments, "KERNEL = "), ""]),
        {name: value for name, (_, value) in writer.fields.items()},
        parts.workspace
        if tables
        else [*writer.shared().values(), *filter(None, [parts.workspace])],
        parts.setup,
        writer.checks,
    )
