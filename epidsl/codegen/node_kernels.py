"""The model's part of the kernels that simulate whole people on nodes or in patches."""

import math
from bisect import bisect_left

from epidsl.codegen.driver import group_shape
from epidsl.codegen.kernel_parts import Parts, running_sums
from epidsl.codegen.layout import listed
from epidsl.codegen.names import quoted
from epidsl.codegen.numba_code import NumbaWriter
from epidsl.codegen.numba_variables import indented, is_long
from epidsl.ir import program as ir
from epidsl.ir.program import FAR_NODE_AXES, Depends, Program, links_among
from epidsl.ir.symbols import axes_of, primed
from epidsl.lowering.continuous import channel_of
from epidsl.lowering.node_tables import NodeTables, dimension
from epidsl.lowering.programs import Programs
from epidsl.model.description import Schedule, Transition
from epidsl.model.references import tells_nodes_apart


def with_sum_tree(parts: Parts, programs: Programs) -> None:
    writer, dynamics, system = parts.writer, programs.dynamics, programs.system
    change, window, show = dynamics.change, dynamics.window, writer.printer.as_float
    parts.prepare(change, window)
    writer.each_node, count = "affected", len(dynamics.channels)
    lines, shares = parts.changing(change), Program((), change.results[count:])
    rates = [show(rate) for rate in change.results[:count]]
    sums = running_sums(writer, rates, system.groups, "cumulative[node, filled]")
    lines += [*indented("for node in affected:", sums), *writer.saves(shares.slots)]
    parts.add("fill_sums", "run, t, x, p, s, w, affected, cumulative", lines)
    if window:
        lines, (most, undecided) = parts.changing(window), map(show, window.results)
        lines += ["for node in affected:", f"    most[node] = np.maximum({most}, 0.0)"]
        parts.add(
            "fill_most", "t, t_end, x, p, s, w, affected, most", lines, [f"return {undecided}"]
        )
    if dynamics.journeys:
        parts.add(
            "destination", "event, node, cell, left, x, p, s, w", _destination(writer, programs)
        )
    read = _links_read([change, *filter(None, [window])])
    triggers = [e.trigger for e in system.model.events if not isinstance(e.trigger, Schedule)]
    parts.constants |= {
        "HAS_BOUNDS": bool(window),
        "MIGRATES": bool(dynamics.journeys),
        "IS_LOCAL": read is not None,
        "CONDITIONS_USE_TOTALS": not any(map(tells_nodes_apart, triggers)),
    }
    parts.pauses("by_sum_tree", 10_000_000)
    parts.channels, parts.entries["workspace"] = dynamics.channels, "space_for_tree"
    parts.setup = [
        f"READERS = readers({', '.join(['NODES', *map(writer.driver.links, read or ())])})"
    ]
    parts.workspace = "KERNEL.workspace(READERS)"


def _destination(writer: NumbaWriter, programs: Programs) -> list[str]:
    """The joint state that travels in an event, or -1, and the node that `left` picks for it."""
    dynamics, sizes = programs.dynamics, group_shape(programs)
    count = len(dynamics.channels)
    shares, first = dynamics.change.results[count:], count - len(dynamics.journeys)
    lines = [*writer.loads((), shares), "moving, goal = -1, i64(node)"]
    for i, axis in enumerate(programs.system.groups):
        lines.append(f"{writer.counter(axis)} = cell // {math.prod(sizes[i + 1 :])} % {sizes[i]}")
    for i, (journey, share) in enumerate(zip(dynamics.journeys, shares, strict=True)):
        choose = [f"added = {writer.on_edge(share)}", "if added > 0 and left >= 0:"]
        choose += ["    goal, left = i64(far), left - added"]
        travel = [*writer.edges(journey.links, choose), f"moving = {journey.state}"]
        lines += indented(f"if event == {first + i}:", travel)
    return [*lines, "return moving, goal"]


def _links_read(programs: list[Program]) -> list[str] | None:
    """The links along which an event changes other nodes' rates; None if it may change any."""
    found, indirect = dict[str, None](), set[str]()
    for statement in (s for program in programs for s in program.statements):
        if statement.depends is Depends.STEADY:
            continue
        read = [slot for argument in statement.args for slot in ir.slots(argument)]
        axes = set().union(*map(axes_of, (*statement.targets, *statement.args)))
        changing = [x for x in read if x.depends & (Depends.STATE | Depends.TIME)]
        far = [x for x in changing if not {*FAR_NODE_AXES}.isdisjoint(x.axes)]
        is_total = (
            isinstance(statement, ir.Sum)
            and any(map(is_long, axes))
            and not any(map(is_long, statement.target.stored))
        )
        if is_total or getattr(statement, "to_far", False):
            return None
        if any(x.name in indirect or Depends.TIME in x.depends for x in far):
            return None
        if far and (links := getattr(statement, "links", None) or links_among(axes)):
            found[links] = None
        if far or any(x.name in indirect for x in read):
            indirect |= {target.name for target in statement.targets}
    return list(found)


def on_nodes(parts: Parts, programs: Programs, tables: NodeTables, tree: bool) -> None:
    writer, system, model = parts.writer, tables.system, tables.system.model
    filling = _filling(tables, tables.fill, writer)
    parts.add(
        "fill_tables", "run, t, x, p, w, own_table, share_table, edge_table", filling, jit="hot"
    )
    if bounds := tables.bounds:
        lines = _filling(tables, bounds, writer)
        lines.append(f"return {writer.printer.as_float(bounds.results[-1])}")
        parts.add("fill_bounds", "t, t_end, x, p, w, own_table, edge_table", lines, jit="hot")
    parts.channels = [channel_of(system, row) for row in tables.rows]
    networks = [system.inputs.nodes.networks[name] for name in model.layer_networks]
    parts.constants |= _transition_table(tables, tree) | {
        "IS_WEIGHTED": any(network.is_weighted for network in networks),
        "KEEPS_TREE": tree,
        "VARIES": tables.varies,
        "USES_TIME": tables.fill.uses_time,
        "HAS_BOUNDS": bool(bounds),
    }
    if model.is_discrete:
        faults = [
            [_too_likely(writer, row, links) for links in tables.links] for row in tables.rows
        ]
        parts.constants["TOO_LIKELY"] = f"np.array({[*faults, [0] * len(tables.links)]})"
    parts.pauses(
        *(("by_pushing", 50_000_000) if model.is_discrete else ("by_rejection", 10_000_000))
    )
    parts.entries["workspace"] = "space_for_steps" if model.is_discrete else "space_for_events"
    edges = [(writer.driver.links(key), quoted(f"{key}.weight")) for key in tables.links]
    layers = (f"({name}.start, {name}.far, ARRAYS[{weights}])" for name, weights in edges)
    parts.setup = [f"new_workspace = KERNEL.workspace({listed(layers)}, KERNEL.state)"]
    parts.workspace = "new_workspace()"


def _transition_table(tables: NodeTables, tree: bool) -> dict[str, object]:
    model, rows, layers = tables.system.model, tables.rows, range(len(tables.layers))
    diseases, states = len(model.people.diseases), range(len(model.people.states) + 1)
    dimensions = diseases + len(tables.system.groups)
    keys = [
        ((row.source or 0) * dimensions + dimension(model, row), not row.contact) for row in rows
    ]
    contacts, places = (
        [key for key, is_other in keys if not is_other],
        range(len(states) * dimensions + 1),
    )
    alone = [rows[cell.row] for cell in tables.cells if cell.table == "own"]
    on_edges = [cell for cell in tables.cells if cell.table == "edge"]
    infecting = {(cell.layer, cell.state) for cell in on_edges}
    at_risk = {(cell.layer, rows[cell.row].source) for cell in on_edges}
    arrays = {
        "FIRST_ROW": [bisect_left(keys, (place, False)) for place in places],
        "FIRST_OTHER": [bisect_left(keys, (place, True)) for place in places],
        "TARGET": [*(-1 if row.target is None else row.target for row in rows), 0],
        "BY_CONTACT": [*(row.contact is not None for row in rows), False],
        "MOVES_ALONE": [any(row.source == state for row in alone) for state in states],
        "INFECTS": [[(layer, state) in infecting for state in states] for layer in layers],
        "CAN_BE_REACHED": [[(layer, state) in at_risk for state in states] for layer in layers],
    }
    return {
        "STATES": len(states) - 1,
        "LAYERS": len(layers),
        "DISEASES": diseases,
        "DIMENSIONS": dimensions,
        "IS_RACE": tree or len({*contacts}) < len(contacts) or any(row.contact for row in alone),
        **{name: f"np.array({values})" for name, values in arrays.items()},
    }


def _too_likely(writer: NumbaWriter, row: Transition, links: str) -> int:
    """The code of the fault in which a chance on an edge is above 1."""
    check = ir.Require((), (), f"the chance of '{row.label}' for one contact", row.place, links)
    return writer.fault(writer.driver.describe(check)) if row.contact else 0


def _filling(tables: NodeTables, program: Program, writer: NumbaWriter) -> list[str]:
    groups = tables.system.groups
    theirs = tuple(map(primed, groups))
    lines = writer.lines(program.statements, program.results)
    cells = math.prod(map(tables.system.size, groups))
    by_axes: dict[tuple[str, ...], list[str]] = {}
    for cell, value in zip(tables.cells, program.results, strict=False):
        index, axes = f"{cell.row}, {writer.flat(groups, groups)}", groups
        if cell.table == "edge":
            index = f"{cell.layer}, {writer.flat(theirs, theirs, cell.state * cells)}, {index}"
            axes = (*groups, *theirs)
        entry = f"{cell.table}_table[{index}] = {writer.printer.as_float(value)}"
        by_axes.setdefault(axes, []).append(entry)
    return lines + [line for axes, each in by_axes.items() for line in writer.loop(axes, each)]
