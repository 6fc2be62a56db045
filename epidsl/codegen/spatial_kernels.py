"""What the templates need for the kernels that simulate whole people on nodes or in patches."""

import math
from typing import Any

from epidsl.codegen.driver import channels_context, group_shape
from epidsl.codegen.numba_code import NumbaWriter
from epidsl.codegen.numba_variables import indented, is_long
from epidsl.codegen.numpy_code import NumpyWriter
from epidsl.model.description import Schedule
from epidsl.model.references import axes_of, primed, tells_nodes_apart
from epidsl.symbolic import program as ir
from epidsl.symbolic.continuous import channel_of
from epidsl.symbolic.node_tables import NodeTables, dimension
from epidsl.symbolic.program import FAR_PLACES, Depends, Program, links_among
from epidsl.symbolic.simulator import Simulator


def inlined(
    simulator: Simulator, writer: NumbaWriter, each_node: str = "range(nodes)"
) -> dict[str, Any]:
    """For kernels that hold the model's statements in their own loop."""
    change, window = simulator.dynamics.change, simulator.dynamics.window
    programs = [change, *([window] if window else [])]
    before = writer.loads(*programs, rows=change.rows)
    before += [line for program in programs for line in writer.lines(program, True)]
    writer.each_node = each_node
    return {
        "before": before,
        "change": writer.lines(change, False),
        "window": writer.lines(window, False) if window else None,
        "is_timed": window is not None,
        "stores": writer.stores(change.rows),
    }


def exact(simulator: Simulator, writer: NumbaWriter) -> dict[str, Any]:
    dynamics, system, show = simulator.dynamics, simulator.system, writer.printer.as_float
    read = _links_read([dynamics.change, *([dynamics.window] if dynamics.window else [])])
    context = inlined(simulator, writer, "affected") | channels_context(
        simulator, dynamics.channels
    )
    count = len(dynamics.channels)
    rates, shares = dynamics.change.results[:count], dynamics.change.results[count:]
    running = (
        [f"total += {show(rate)}", "cumulative[node, filled] = total", "filled += 1"]
        for rate in rates
    )
    journeys = [
        (i, channel.journey) for i, channel in enumerate(dynamics.channels) if channel.journey
    ]
    destinations = []
    for (event, journey), share in zip(journeys, shares, strict=True):
        choose = [
            f"added = {writer.on_edge(share)}",
            *indented("if added > 0 and left >= 0:", ["goal, left = np.int64(far), left - added"]),
        ]
        destinations += indented(
            f"if event == {event}:",
            [*writer.edges(journey.links, choose), f"moving = {journey.state}"],
        )
    sizes = group_shape(simulator)
    triggers = [e.trigger for e in system.model.events if not isinstance(e.trigger, Schedule)]
    return context | {
        "accumulate": [line for lines in running for line in writer.loop(system.groups, lines)],
        "bounds": dynamics.window and list(map(show, dynamics.window.results)),
        "groups_of_cell": [
            f"{writer.counter(axis)} = cell // {math.prod(sizes[i + 1 :])} % {sizes[i]}"
            for i, axis in enumerate(system.groups)
        ],
        "destinations": destinations,
        "is_local": read is not None,
        "read_links": read or (),
        "readers": [
            writer.array(f"readers {x}", f"READERS.{x}.view(np.uint32)")
            for x in ("indptr", "indices")
        ],
        "conditions_use_totals": not any(map(tells_nodes_apart, triggers)),
    }


def _links_read(programs: list[Program]) -> list[str] | None:
    """The links along which an event changes other nodes' rates; None if it may change any."""
    found, indirect = dict[str, None](), set[str]()
    for statement in (s for program in programs for s in program.statements):
        if statement.depends is Depends.STEADY:
            continue
        read = [slot for argument in statement.args for slot in ir.slots(argument)]
        axes = set().union(*map(axes_of, (*statement.targets, *statement.args)))
        changing = [x for x in read if x.depends & (Depends.STATE | Depends.TIME)]
        far = [x for x in changing if not {*FAR_PLACES}.isdisjoint(x.axes)]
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


def on_nodes(
    simulator: Simulator, tables: NodeTables, writer: NumbaWriter, driver: NumpyWriter
) -> dict[str, Any]:
    system, model = tables.system, tables.system.model
    dimensions = len(model.people.diseases) + len(system.groups)
    keys = [(row.source or 0) * dimensions + dimension(model, row) for row in tables.rows]
    met = [row.contact is not None for row in tables.rows]
    contact_keys = [key for key, is_met in zip(keys, met, strict=True) if is_met]
    places = range((len(model.people.states) + 1) * dimensions + 1)
    context = channels_context(simulator, [channel_of(system, row) for row in tables.rows])
    too_likely = [
        [
            writer.fault(driver.describe(_edge_check(row.label, row.place, links)))
            for links in tables.links
        ]
        if row.contact and model.is_discrete
        else [0] * len(tables.links)
        for row in tables.rows
    ]
    writer.used.add("is_within")
    networks = [system.inputs.places.networks[name] for name in model.layer_networks]
    states = range(len(model.people.states) + 1)
    alone = {tables.rows[cell.row].source for cell in tables.cells if cell.table == "own"}
    on_edges = [cell for cell in tables.cells if cell.table == "edge"]

    def by_layer(found: set[tuple[int, int | None]]) -> list[list[bool]]:
        return [[(i, state) in found for state in states] for i in range(len(tables.layers))]

    return context | {
        "is_discrete": model.is_discrete,
        "is_weighted": any(network.is_weighted for network in networks),
        "states": len(model.people.states),
        "diseases": len(model.people.diseases),
        "dimensions": dimensions,
        "layers": len(tables.layers),
        "first_row": [sum(key < place for key in keys) for place in places],
        "first_other": [
            sum(
                key < place or (key == place and is_met)
                for key, is_met in zip(keys, met, strict=True)
            )
            for place in places
        ],
        "is_race": len({*contact_keys}) < len(contact_keys)
        or any(met[x.row] for x in tables.cells if x.table == "own"),
        "targets": [-1 if row.target is None else row.target for row in tables.rows],
        "by_contact": met,
        "too_likely": too_likely,
        "fill": _filling(tables, tables.fill, writer),
        "bounds": tables.bounds and _filling(tables, tables.bounds, writer),
        "undecided": tables.bounds and writer.printer.as_float(tables.bounds.results[-1]),
        "varies": tables.varies,
        "moves_alone": [state in alone for state in states],
        "infects": by_layer({(cell.layer, cell.state) for cell in on_edges}),
        "can_be_reached": by_layer({(x.layer, tables.rows[x.row].source) for x in on_edges}),
        "uses_time": tables.fill.uses_time,
    }


def _edge_check(label: str, place: Any, links: str) -> ir.Require:
    return ir.Require((), (), f"the chance of '{label}' for one contact", place, links)


def _filling(tables: NodeTables, program: Program, writer: NumbaWriter) -> list[str]:
    groups = tables.system.groups
    theirs = tuple(map(primed, groups))
    lines = [*writer.loads(program), *writer.lines(program, on_fault="return np.nan")]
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
