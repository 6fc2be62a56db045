"""Discrete steps on a contact network, visiting only the nodes that change."""

from collections.abc import Callable
from typing import Any

import numpy as np

from epidsl.runtime.arrays import Array
from epidsl.runtime.kernels.compiling import (
    Number,
    Record,
    i64,
    inlined,
    inner,
    u32,
)
from epidsl.runtime.kernels.model import (
    BUDGET,
    BY_CONTACT,
    CAN_BE_REACHED,
    CELLS,
    DIMENSIONS,
    DISEASES,
    FIRST_OTHER,
    FIRST_ROW,
    IS_RACE,
    IS_WEIGHTED,
    JOINED,
    KEEPS_TREE,
    LAYERS,
    REGROUPS,
    TARGET,
    TOO_LIKELY,
    USES_TIME,
    VARIES,
    WHENS,
    fill_tables,
)
from epidsl.runtime.kernels.nodes import (
    GONE,
    Layers,
    change_kind,
    count_event,
    empty_tables,
    find_kinds,
    one_network,
    prefetch,
    strongest_push,
    write_back,
)
from epidsl.runtime.kernels.runs import NO_LOG, Task, is_triggered, pausing, record_nodes
from epidsl.runtime.kernels.samplers import exponential, uniform
from epidsl.runtime.kernels.scalars import note_fault, scalar_hazard_of
from epidsl.runtime.records import (
    FAULTY,
    FINISHED,
    GOING,
    TRIGGERED,
)

ZERO = i64(0)  # a plain 0 has a type of its own, for which Numba compiles a callee again
RARE = 0.4  # the chance on an edge below which skipping pays


def space_for_steps(layers: Layers, state: Any) -> Callable[[], Any]:
    """A function that makes the kernel's arrays. NumPy finds large pages for them."""
    (start, far, weights), nodes = one_network(layers), len(layers[0][0]) - 1
    heaviest, has_edges = np.ones(len(start) - 1), start[1:] > start[:-1]
    if IS_WEIGHTED and has_edges.any():
        heaviest[has_edges] = np.maximum.reduceat(weights, start[:-1][has_edges])

    def make() -> Any:
        raced = (nodes if IS_RACE else 0, DISEASES)
        space = (
            np.full((nodes, DISEASES), -1, np.int16),  # the row that each node takes
            np.empty(nodes + 1, np.uint32),  # the nodes that take one
            np.full(raced, 1.0),  # when in the step a contact first reached each
            np.empty(raced, np.int64),  # and from where
            np.empty(nodes + 1, np.uint32),  # candidates
            np.empty((1024, 2), np.uint32),  # hits: an edge, and the node that it leaves
        )
        return (start, far, weights, heaviest), empty_tables(nodes, state), space

    return make


@pausing
def by_pushing(
    runs: Array,
    streams: Array,
    states: Array,
    flat: Array,
    constants: Array,
    s: Any,
    work: Array,
    task: Task,
) -> Any:
    grid, rows, _, history, held = task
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
        _, (kinds, totals, whole, own_table, share_table, edge_table, push), space = s
        has_nodes, x, position, budget, is_stale = (
            history.shape[3] > 1,
            whole[0],
            run.position,
            BUDGET,
            True,
        )
        find_kinds(people, kinds)
        record_nodes(people, totals)
        while budget > 0 and run.status == GOING:
            if position == len(grid) - 1:
                run.status = FINISHED
                break
            if rows[position] >= 0:
                record_nodes(people if has_nodes else totals, history[i, rows[position]])
            if is_stale:
                fill_tables(run, run.t, x, p, w, own_table, share_table, edge_table)
                strongest_push(edge_table, push)
            is_stale = VARIES or USES_TIME
            count = -1 if run.status == FAULTY else push_along_edges(run, rng, run.t, s)
            if count < 0:
                return None
            for dimension in range(DIMENSIONS):
                for turn in range(2):
                    count = draw_own_rows(rng, kinds, own_table, space, count, dimension, turn == 0)
                if dimension >= DISEASES - 1:  # changes of group come after those of all diseases
                    if KEEPS_TREE:
                        log_infections(log, i, grid[position + 1], len(kinds), space, count)
                    take_rows(people, totals, kinds, space, count, has_nodes)
                    count = ZERO
            position, budget = position + 1, budget - len(kinds)
            run.t = grid[position]
            if WHENS and is_triggered(run.t, x, p, s, w, held, i):
                run.status = TRIGGERED
        run.position = position
        write_back(people, totals, kinds, has_nodes)
        spent += BUDGET - budget
    return np.array(log) if KEEPS_TREE else None


@inlined
def log_infections(log: Any, i: int, t: float, nodes: int, space: Any, count: int) -> None:
    choice, touched, _, cause = space[:4]
    for node in touched[:count]:
        for disease in range(DISEASES):
            row, at = choice[node, disease], cause[node, disease]
            if row >= 0 and BY_CONTACT[row]:
                source = at % nodes if at >= 0 else -1
                for value in (1.0 * i, t, 1.0 * source, 1.0 * node, 1.0 * row, 1.0 * (at // nodes)):
                    log.append(value)


@inner
def claim(
    choice: Array, touched: Array, count: Number, node: Number, disease: Number, row: Number
) -> Number:
    """Give a node a row to take, and list the node if it is its first. Returns the new count."""
    is_new = True
    for other in range(DISEASES):
        is_new &= choice[node, other] < 0
    touched[count], choice[node, disease] = node, row
    return count + is_new


@inner
def push_along_edges(run: Record, rng: Record, t: float, s: Any) -> Number:
    """Each contact is a Poisson process over the step, and the first to reach a person wins.

    That gives the right chance of escape, and makes rows compete in proportion to their hazards.
    Where hits are rare, it skips from one to the next; otherwise it tries every edge. Hits are
    sifted without a branch, so that the processor need not wait to learn whom each has reached.
    """
    (start, ends, _, heaviest), kinds, push, (sources, hits) = s[0], s[1][0], s[1][6], s[2][4:]
    nodes, count = len(kinds), ZERO
    for layer in range(LAYERS):
        listed, found = 0, ZERO
        for node in range(nodes):
            sources[listed] = node
            listed += push[layer, kinds[node]] > 0
        gap, most, bound, stride = exponential(rng), -1.0, 0.0, 0.0
        for node in sources[:listed]:
            source, at = kinds[node], u32(layer * nodes + node)
            if most != push[layer, source] * (heaviest[at] if IS_WEIGHTED else 1.0):
                most = push[layer, source] * (heaviest[at] if IS_WEIGHTED else 1.0)
                bound = scalar_hazard_of(most)
                stride = 1 / bound
            is_skipping, first = most < RARE, i64(start[at])
            degree, reached = i64(start[at + 1]) - first, -1
            prefetch(ends, first + 512)  # skips hide from the processor that it reads in order
            reach = bound * degree if is_skipping else 0.0
            while gap < reach if is_skipping else reached + 1 < degree:
                if is_skipping:
                    reached = min(i64(gap * stride), degree - 1)
                    gap += exponential(rng)
                else:
                    reached += 1
                edge = u32(first + reached)
                hits[u32(found), 0], hits[u32(found), 1] = edge, node
                found += CAN_BE_REACHED[layer, kinds[ends[edge]] // u32(CELLS)]
                if found == len(hits):
                    count, found = take_hits(run, rng, t, s, found, layer, count), ZERO
                    if count < 0:
                        return count
            gap -= reach
        count = take_hits(run, rng, t, s, found, layer, count)
        if count < 0:
            break
    return count


@inner
def take_hits(
    run: Record, rng: Record, t: float, s: Any, found: Number, layer: Number, count: Number
) -> Number:
    """Thin the hits to each row's true hazard. Returns the count of nodes, or -1 on a fault."""
    (start, ends, weights, heaviest), (kinds, _, _, _, share_table, edge_table, push), space = s
    choice, touched, earliest, cause, _, hits = space
    nodes, most, bound, lesser, lesser_hazard = len(kinds), -1.0, 0.0, 0.0, 0.0
    for hit in range(found):
        edge, node = hits[hit, 0], hits[hit, 1]
        source, at = kinds[node], u32(layer * nodes + node)
        if most != push[layer, source] * (heaviest[at] if IS_WEIGHTED else 1.0):
            most = push[layer, source] * (heaviest[at] if IS_WEIGHTED else 1.0)
            bound = scalar_hazard_of(most)
        far, pick = ends[edge], -1.0
        state, cell = kinds[far] // u32(CELLS), kinds[far] % u32(CELLS)
        for disease in range(DISEASES):
            first = state * DIMENSIONS + disease
            for row in range(FIRST_ROW[first], FIRST_OTHER[first]):
                chance = edge_table[layer, source, row, cell] * (
                    weights[edge] if IS_WEIGHTED else 1.0
                )
                if chance > 1 + 1e-12:
                    where = i64(edge) - i64(start[layer * nodes])
                    note_fault(run, TOO_LIKELY[row, layer], t, chance, 0.0, 1.0, where)
                    return -1
                if chance == 0:
                    continue
                if (chance != most) & (chance != lesser):  # a logarithm is costly
                    lesser, lesser_hazard = chance, scalar_hazard_of(chance)
                hazard = (bound if chance == most else lesser_hazard) * share_table[row, cell]
                if not most < RARE:
                    when = exponential(rng) / hazard if hazard > 0 else np.inf
                elif hazard == bound and not IS_RACE:
                    when = 0.0
                else:  # one number picks the row, and what is left of it gives the time
                    pick = uniform(rng) * bound if pick == -1.0 else pick
                    when = pick / hazard if 0 <= pick < hazard else np.inf
                    pick = pick - hazard if pick >= hazard else -2.0
                if when < (earliest[far, disease] if IS_RACE else 1.0):
                    count = claim(choice, touched, count, far, disease, row)
                    if IS_RACE:
                        earliest[far, disease], cause[far, disease] = when, at
    return count


@inner
def draw_own_rows(
    rng: Record,
    kinds: Array,
    own_table: Array,
    space: Any,
    count: Number,
    dimension: Number,
    by_contact: bool,
) -> Number:
    """Contacts that need no edge, or else the exits that exclude one another, in one dimension.

    It skips from node to node at the rate of the likeliest kind, and thins for the others.
    """
    choice, touched, earliest, cause, candidates, _ = space
    disease, most = min(dimension, DISEASES - 1), 0.0
    begin, finish = (FIRST_ROW, FIRST_OTHER) if by_contact else (FIRST_OTHER, FIRST_ROW[1:])
    for kind in range(GONE):
        added, at = 0.0, kind // CELLS * DIMENSIONS + dimension
        for row in range(begin[at], finish[at]):
            added += own_table[row, kind % CELLS]
        most = max(most, added)
    if most <= 0:
        return count
    chance = -np.expm1(-most) if by_contact else min(most, 1.0)
    stride, reached, listed = -1 / np.log1p(-chance), -1, 0
    while True:
        skip = exponential(rng) * stride
        if reached + 1 + skip >= len(kinds):
            break
        reached += 1 + i64(skip)
        at = u32(kinds[u32(reached)] // u32(CELLS) * DIMENSIONS + dimension)
        candidates[u32(listed)] = reached
        listed += begin[at] < finish[at]
    for node in candidates[:listed]:
        at, cell = i64(kinds[node]) // CELLS * DIMENSIONS + dimension, i64(kinds[node]) % CELLS
        pick, added = uniform(rng) * chance, 0.0
        if by_contact:  # given that `pick` is below the chance, this is the time of the first hit
            for row in range(begin[at], finish[at]):
                added += own_table[row, cell]
            when = -np.log1p(-pick) / added if added > 0 else np.inf
            if not when < earliest[node, disease]:
                continue
            earliest[node, disease], cause[node, disease], pick = when, -1, uniform(rng) * added
        elif choice[node, disease] >= 0:
            continue
        for row in range(begin[at], finish[at]):
            if 0 <= pick < own_table[row, cell]:
                count = claim(choice, touched, count, node, disease, row)
            pick -= own_table[row, cell]
    return count


@inner
def take_rows(
    people: Array, totals: Array, kinds: Array, space: Any, count: Number, has_nodes: bool
) -> None:
    """Each disease moves from the state that the node had, whatever the others do."""
    choice, touched, earliest = space[:3]
    for node in touched[:count]:
        began, cell = i64(kinds[node]) // CELLS, i64(kinds[node]) % CELLS
        state, group = began, cell
        for disease in range(DISEASES):
            row = choice[node, disease]
            if row >= 0:
                choice[node, disease] = -1
                if IS_RACE:
                    earliest[node, disease] = 1.0
                count_event(people, totals, node, cell, row, has_nodes)
                state = state + TARGET[row] - began if TARGET[row] >= 0 and state >= 0 else -1
                group = JOINED[row, group] if REGROUPS else group
        kind = state * CELLS + group if state >= 0 else GONE
        change_kind(people, totals, kinds, node, kind, has_nodes)
