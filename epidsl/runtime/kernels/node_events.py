"""Exact events on a network: composition and rejection (Slepoy, Thompson and Plimpton 2008).

Each infectious node tries its edges at a rate that bounds the true one, and a try that would change
nothing is a null event. So no event has to visit the neighbours of its node.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from epidsl.runtime.arrays import Array
from epidsl.runtime.kernels.compiling import (
    Number,
    Record,
    i64,
    inlined,
    u32,
)
from epidsl.runtime.kernels.model import (
    BUDGET,
    BY_CONTACT,
    CAN_BE_REACHED,
    CELLS,
    HAS_BOUNDS,
    INFECTS,
    IS_WEIGHTED,
    JOINED,
    KEEPS_TREE,
    LAYERS,
    MOVES_ALONE,
    REGROUPS,
    TARGET,
    VARIES,
    WHENS,
    fill_bounds,
    fill_tables,
)
from epidsl.runtime.kernels.nodes import (
    GONE,
    ROWS_FROM,
    Layers,
    change_kind,
    count_event,
    empty_tables,
    find_kinds,
    one_network,
    strongest_push,
    write_back,
)
from epidsl.runtime.kernels.proposals import (
    BATCH,
    LIST,
    PROPOSAL,
    accumulate_rows,
    delist,
    edge_at,
    enlist,
    look_ahead,
    outgrows_plan,
    plan,
    propose,
)
from epidsl.runtime.kernels.runs import (
    NO_LOG,
    Task,
    has_stalled,
    is_triggered,
    pausing,
    record_nodes,
)
from epidsl.runtime.kernels.samplers import exponential, uniform
from epidsl.runtime.records import (
    FAULTY,
    FINISHED,
    GOING,
    TRIGGERED,
)

REFILLS = VARIES or (HAS_BOUNDS and WHENS > 0)  # the tables, after each event


def space_for_events(layers: Layers, state: Any) -> Callable[[], Any]:
    """A function that makes the kernel's arrays. NumPy finds large pages for them."""
    (start, far, weights), nodes = one_network(layers), len(layers[0][0]) - 1
    strength = np.diff(start).astype(float)
    if IS_WEIGHTED:
        accumulate_rows(start, weights)
        strength[strength > 0] = weights[start[1:][strength > 0] - 1]
    # Nodes of about one strength share a bin, whose cap is the most that any of them has.
    fraction, exponent = np.frexp(strength)
    level = np.arange(len(strength)) // nodes * 4096 + exponent + 2048
    key = level * 8 + np.ceil(4 * fraction).astype(int)
    keys, bins, sizes = np.unique(key, return_inverse=True, return_counts=True)
    lists, layer = np.zeros(GONE + len(keys), LIST), keys // (8 * 4096)
    sizes = np.r_[nodes * np.repeat(MOVES_ALONE[:-1], CELLS), sizes]
    lists["first"], lists["shift"][GONE:] = np.cumsum(sizes) - sizes, nodes * layer
    lists["driver"], lists["cap"][:GONE] = np.r_[:GONE, GONE + layer], 1
    np.maximum.at(lists["cap"], GONE + bins, strength)
    far = far if len(far) else np.zeros(1, np.uint32)  # a miss reads the first
    edges = start, far, weights, (GONE + bins).astype(np.uint32)

    def make() -> Any:
        tables = empty_tables(nodes, state)
        space = (
            lists.copy(),
            np.empty(sizes.sum() + 64, np.uint32),  # their members, and some room past the last
            np.empty((nodes, LAYERS + 1), np.uint32),  # each node's slot in its bins and its kind
            np.full(2 ** len(lists).bit_length(), np.inf),  # the rate of all earlier lists
            np.zeros(BATCH + 1, PROPOSAL),
            *np.zeros((2, GONE + LAYERS)),  # the rates now, and as planned
            *(x.copy() if HAS_BOUNDS else x for x in (tables[3], tables[5])),  # bounds on these
        )
        return edges, tables, space

    return make


@pausing
def by_rejection(
    runs: Array,
    streams: Array,
    states: Array,
    flat: Array,
    constants: Array,
    s: Any,
    work: Array,
    task: Task,
) -> Any:
    grid, _, tiny, history, held = task
    spent, log = 0, [0.0][:0] if KEEPS_TREE else NO_LOG
    for i in range(len(runs)):
        if runs[i].status != GOING or spent >= BUDGET:
            continue
        run, rng, people, p, w = (
            runs[i],
            streams[i],
            states[i],
            constants[i % len(constants)],
            work[0],
        )
        edges, (kinds, totals, whole, own_table, share_table, edge_table, push), space = s
        lists, members, positions, cumulative, batch, most, planned, own_most, edge_most = space
        has_nodes, x = history.shape[3] > 1, whole[0]
        find_kinds(people, kinds)
        record_nodes(people, totals)
        enlist_all(kinds, edges[3], lists, members, positions)
        t, position, width, budget, is_stale = run.t, run.position, run.width, BUDGET, True
        end, t_end, undecided, total, drawn, used = grid[position], t, 0.0, 0.0, 0, 0
        while budget > 0:
            if t >= end:
                if position == len(grid) - 1:
                    run.status = FINISHED
                    break
                record_nodes(people if has_nodes else totals, history[i, position])
                position += 1
                end, width = grid[position], 0.0
                continue
            budget -= 1
            if HAS_BOUNDS and t >= t_end:
                width = width or end - t
                t_end, is_stale, drawn = min(t + width, end), True, used
            if is_stale:
                if HAS_BOUNDS:
                    undecided = fill_bounds(t, t_end, x, p, w, own_most, edge_most)
                else:
                    fill_tables(run, t, x, p, w, own_table, share_table, edge_table)
                    if run.status == FAULTY:
                        return None
                strongest_push(edge_most, push)
                drawn, is_stale = (
                    used if outgrows_plan(own_most, push, most, planned) else drawn,
                    False,
                )
            if used == drawn:
                total = plan(lists, most, planned, cumulative)
                drawn, used = min(used + used // 2 + 2, BATCH) if 0 < total < np.inf else 0, 0
                propose(rng, lists, cumulative, total, batch[:drawn])
                look_ahead(edges, kinds, lists, members, positions, batch[:drawn])
            if HAS_BOUNDS:
                if width > tiny and not (total * (t_end - t) <= 256 and undecided == 0):
                    width, t_end = width / 2, t
                    continue
                if has_stalled(run, width <= tiny):
                    break
                t = min(t + exponential(rng) / total, t_end) if drawn else t_end
                width *= 2 if t == t_end and total * width < 64 else 1
                fill_tables(run, t, x, p, w, own_table, share_table, edge_table)
                if run.status == FAULTY:
                    return None
            else:
                t += exponential(rng) / total
                if not (t < end and drawn):
                    t = end
                    continue
            if t < t_end or not HAS_BOUNDS:
                row, node, source, layer = try_proposal(rng, batch[u32(used)], s)
                used += 1
                if row >= 0:
                    if KEEPS_TREE and BY_CONTACT[row]:
                        for value in (1.0 * i, t, 1.0 * source, 1.0 * node, 1.0 * row, 1.0 * layer):
                            log.append(value)
                    drawn = used if take_row(people, s, node, row, has_nodes) else drawn
                    is_stale = REFILLS
            if WHENS and is_triggered(t, x, p, s, w, held, i):
                run.status = TRIGGERED
                break
        run.t, run.position, run.width = t, position, width
        write_back(people, totals, kinds, has_nodes)
        spent += BUDGET - budget
    return np.array(log) if KEEPS_TREE else None


@inlined
def enlist_all(kinds: Array, bins: Array, lists: Array, members: Array, positions: Array) -> None:
    for which in range(len(lists)):
        lists[which].count = 0
    for node in range(len(kinds)):
        if MOVES_ALONE[kinds[node] // CELLS]:
            enlist(lists, members, positions, u32(kinds[node]), u32(node), u32(LAYERS))
        for layer in range(LAYERS):
            if INFECTS[layer, kinds[node] // CELLS]:
                enlist(
                    lists,
                    members,
                    positions,
                    bins[layer * len(kinds) + node],
                    u32(node),
                    u32(layer),
                )


@inlined
def try_proposal(rng: Record, proposal: Record, s: Any) -> tuple[int, Number, int, Number]:
    """The row that a node takes, or -1; that node; its source, or -1; and the layer."""
    (start, ends, weights, _), (kinds, _, _, own_table, _, edge_table, _), space = s
    listed, chosen, node, source, layer = space[0][proposal.which], -1, u32(0), -1, u32(0)
    if proposal.slot < listed.count:
        node, pick = space[1][listed.first + proposal.slot], uniform(rng) * space[6][listed.driver]
        if proposal.which < GONE:
            kind = proposal.which
            for row in range(ROWS_FROM[kind // CELLS], ROWS_FROM[kind // CELLS + 1]):
                value = own_table[row, kind % CELLS]
                chosen, pick = (row if 0 <= pick < value else chosen), pick - value
        else:
            edge, is_there = edge_at(start, weights, listed.shift + node, proposal.part)
            infecting, source, layer = kinds[node], i64(node), u32(listed.driver - GONE)
            node = ends[edge]
            kind = u32(kinds[node])
            if is_there & CAN_BE_REACHED[layer, kind // CELLS]:
                for row in range(ROWS_FROM[kind // CELLS], ROWS_FROM[kind // CELLS + 1]):
                    value = edge_table[layer, infecting, row, kind % CELLS]
                    chosen, pick = (row if 0 <= pick < value else chosen), pick - value
    return chosen, node, source, layer


@inlined
def take_row(people: Array, s: Any, node: Number, row: int, has_nodes: bool) -> bool:
    """Change a node's kind, and its lists. Returns whether one of those has outgrown its room."""
    bins, (kinds, totals), (lists, members, positions) = s[0][3], s[1][:2], s[2][:3]
    old, is_full = i64(kinds[node]), False
    group = JOINED[row, old % CELLS] if REGROUPS else old % CELLS
    new = TARGET[row] * CELLS + group if TARGET[row] >= 0 else GONE
    count_event(people, totals, node, old % CELLS, row, has_nodes)
    change_kind(people, totals, kinds, node, new, has_nodes)
    if MOVES_ALONE[old // CELLS]:
        delist(lists, members, positions, u32(old), node, u32(LAYERS))
    if MOVES_ALONE[new // CELLS]:
        is_full |= enlist(lists, members, positions, u32(new), node, u32(LAYERS))
    for layer in range(LAYERS):
        if INFECTS[layer, old // CELLS] != INFECTS[layer, new // CELLS]:
            which = bins[layer * len(kinds) + node]
            if INFECTS[layer, new // CELLS]:
                is_full |= enlist(lists, members, positions, which, node, u32(layer))
            else:
                delist(lists, members, positions, which, node, u32(layer))
    return is_full
