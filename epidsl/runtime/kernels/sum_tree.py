"""Exact events where each node has its own rates: the direct method, with a sum tree."""

from typing import Any

import numpy as np

from epidsl.runtime.arrays import Array
from epidsl.runtime.kernels.compiling import (
    Record,
    i64,
    inlined,
    inner,
    u32,
)
from epidsl.runtime.kernels.model import (
    BUDGET,
    CELLS,
    CONDITIONS_USE_TOTALS,
    EFFECTS,
    EFFECTS_THERE,
    HAS_BOUNDS,
    HAS_CHECKS,
    IS_LOCAL,
    JOINED,
    MIGRATES,
    REGROUPS,
    WHENS,
    destination,
    fill_most,
    fill_sums,
    prepare,
)
from epidsl.runtime.kernels.runs import Task, has_stalled, is_triggered, pausing, record_nodes
from epidsl.runtime.kernels.samplers import exponential, uniform
from epidsl.runtime.records import (
    FAULTY,
    FINISHED,
    GOING,
    TRIGGERED,
)


def space_for_tree(readers: tuple[Array, Array]) -> tuple[Any, ...]:
    """The last of the kernel's arrays. `readers` lists the nodes whose rates depend on each."""
    nodes = len(readers[0]) - 1
    lists = np.arange(nodes, dtype=np.uint32), np.empty(nodes + 1, np.uint32), np.empty(nodes, int)
    tree = np.zeros(2 * 2 ** nodes.bit_length())
    cumulative = np.zeros((nodes, max(len(EFFECTS) * CELLS, 1)))
    return readers, *lists, tree, cumulative, np.empty((EFFECTS.shape[1], 1, CELLS))


@pausing
def by_sum_tree(
    runs: Array,
    streams: Array,
    states: Array,
    flat: Array,
    constants: Array,
    s: Any,
    work: Array,
    task: Task,
) -> None:
    """Only the nodes that an event affects are computed anew."""
    grid, _, tiny, history, held = task
    spent = 0
    for i in range(len(runs)):
        if runs[i].status != GOING or spent >= BUDGET:
            continue
        run, rng, x, p, w = runs[i], streams[i], states[i], constants[i % len(constants)], work[0]
        t, position, width, budget, nodes = run.t, run.position, run.width, BUDGET, x.shape[1]
        prepare(run, t, x, p, s, w)
        readers, everywhere, scratch, listed_at, tree, cumulative, totals = s[-1]
        leaves = len(tree) // 2
        for node in range(nodes):
            listed_at[node] = budget + 1
        record_nodes(x, totals)
        end, affected, t_end = grid[position], everywhere, t
        while budget > 0:
            if t >= end:
                if position == len(grid) - 1:
                    run.status = FINISHED
                    break
                record_nodes(x if history.shape[3] > 1 else totals, history[i, position])
                position += 1
                end, width = grid[position], 0.0
                continue
            if HAS_BOUNDS:  # propose events at a rate that bounds the true one, and thin them
                if t >= t_end:
                    width = width or end - t
                    t_end, affected = min(t + width, end), everywhere
                undecided = fill_most(t, t_end, x, p, s, w, affected, tree[leaves:])
                refresh(tree, affected)
                budget, most = budget - 1 - len(affected), tree[1]
                if width > tiny and not (most * (t_end - t) <= 8 * nodes and undecided == 0):
                    width, t_end = width / 2, t
                    continue
                if has_stalled(run, width <= tiny):
                    break
                t_event = t + exponential(rng) / most if 0 < most < np.inf else np.inf
                t, origin, affected = min(t_event, t_end), 0, everywhere
                if t < t_end:
                    origin = descend(tree, uniform(rng) * most)
                    affected = everywhere[origin : origin + 1] if IS_LOCAL else everywhere
                elif most * width < 2 * nodes:
                    width *= 2
            fill_sums(run, t, x, p, s, w, affected, cumulative)
            if HAS_CHECKS and run.status == FAULTY:
                return
            if HAS_BOUNDS:
                pick = uniform(rng) * tree[leaves + origin]
                happens = t < t_end and pick < cumulative[origin, -1]
            else:
                for node in affected:
                    tree[leaves + i64(node)] = max(cumulative[node, -1], 0.0)
                refresh(tree, affected)
                budget, t = budget - 1 - len(affected), t + exponential(rng) / tree[1]
                happens, origin, pick = t < end, 0, 0.0
                if happens:
                    origin = descend(tree, uniform(rng) * tree[1])
                    pick = uniform(rng) * cumulative[origin, -1]
                else:
                    t = end
            affected = everywhere[:0]
            if happens:
                goal = apply_at_node(rng, (x, p, s, w), totals, cumulative[origin], origin, pick)
                affected = everywhere
                if IS_LOCAL:
                    affected = scratch[
                        : list_readers(readers, origin, goal, scratch, listed_at, budget)
                    ]
            if WHENS and is_triggered(t, totals if CONDITIONS_USE_TOTALS else x, p, s, w, held, i):
                run.status = TRIGGERED
                break
        run.t, run.position, run.width = t, position, width
        spent += BUDGET - budget


@inlined
def apply_at_node(
    rng: Record, model: Any, totals: Array, sums: Array, origin: int, pick: float
) -> int:
    """Carry out the event that `pick` chooses. Returns the node at which its person ends up."""
    (x, p, s, w), chosen, goal = model, 0, origin
    for cell in range(len(sums) - 1):
        chosen += sums[cell] <= pick
    event, cell = chosen // CELLS, chosen % CELLS
    for row in range(EFFECTS.shape[1]):
        x[row, origin, cell] += EFFECTS[event, row]
        totals[row, 0, cell] += EFFECTS[event, row]
        if REGROUPS:
            x[row, origin, JOINED[event, cell]] += EFFECTS_THERE[event, row]
            totals[row, 0, JOINED[event, cell]] += EFFECTS_THERE[event, row]
    if MIGRATES:
        moving, goal = destination(event, u32(origin), cell, uniform(rng), x, p, s, w)
        if moving >= 0:
            x[moving, goal, cell] += 1
            totals[moving, 0, cell] += 1
    return goal


@inlined
def list_readers(
    readers: tuple[Array, Array], origin: int, goal: int, found: Array, listed_at: Array, stamp: int
) -> int:
    """The nodes whose rates depend on either of two, each once. Returns how many they are."""
    (start, nodes), count = readers, 0
    for changed in (origin, goal):
        for edge in range(start[changed], start[changed + 1]):
            found[count] = nodes[edge]
            count += listed_at[nodes[edge]] != stamp
            listed_at[nodes[edge]] = stamp
    return count


@inner
def refresh(tree: Array, affected: Array) -> None:
    """Add the tree up again above the leaves that have changed. Redone sums cannot drift."""
    leaves = len(tree) // 2
    if 8 * len(affected) > leaves:
        for parent in range(leaves - 1, 0, -1):
            tree[parent] = tree[2 * parent] + tree[2 * parent + 1]
        return
    for node in affected:
        parent = (leaves + i64(node)) // 2
        while parent:
            tree[parent] = tree[2 * parent] + tree[2 * parent + 1]
            parent //= 2


@inner
def descend(tree: Array, pick: float) -> int:
    parent = 1
    while parent < len(tree) // 2:
        goes_right = (pick >= tree[2 * parent]) & (tree[2 * parent + 1] > 0)
        pick -= tree[2 * parent] if goes_right else 0.0
        parent = 2 * parent + goes_right
    return parent - len(tree) // 2
