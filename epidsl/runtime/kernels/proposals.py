"""Drawing proposed events on a network in advance, so that their memory can be prefetched."""

from typing import Any

import numpy as np

from epidsl.runtime.arrays import Array
from epidsl.runtime.kernels.compiling import (
    Number,
    Record,
    entry,
    i64,
    inner,
    u32,
)
from epidsl.runtime.kernels.model import (
    CELLS,
    IS_WEIGHTED,
    LAYERS,
    VARIES,
)
from epidsl.runtime.kernels.nodes import (
    GONE,
    ROWS_FROM,
    prefetch,
)
from epidsl.runtime.kernels.samplers import uniform

HEADROOM = 1.03 if VARIES else 1.0  # how far a rate may rise before the proposals are drawn anew
BATCH = 128


# There is a list of the nodes of each kind, and then one of the infectious in each bin of a layer.
# Proposals go to the `room` slots of a list, filled or not. So they do not depend on what happens
# in between, and stay valid until a list outgrows its room or a rate outgrows the plan.
LIST = np.dtype(
    [(name, "u8") for name in ("first", "shift")]
    + [(name, "u4") for name in ("count", "room", "driver")]
    + [(name, "f8") for name in ("cap", "slots_per_rate")],
    align=True,
)
PROPOSAL = np.dtype(
    [("which", "u4"), ("slot", "u4"), ("part", "f8"), ("node", "u4"), ("edge", "u4")]
)


@entry
def accumulate_rows(start: Array, weights: Array) -> None:
    for node in range(len(start) - 1):
        for edge in range(start[node] + 1, start[node + 1]):
            weights[edge] += weights[edge - 1]


@inner
def outgrows_plan(own_table: Array, push: Array, most: Array, planned: Array) -> bool:
    """Find the most that a node of each kind does alone, and then an edge of each layer."""
    found = False
    for driver in range(GONE + LAYERS):
        rate = 0.0
        if driver < GONE:
            for row in range(ROWS_FROM[driver // CELLS], ROWS_FROM[driver // CELLS + 1]):
                rate += np.maximum(own_table[row, driver % CELLS], 0.0)
        else:
            for kind in range(GONE):
                rate = np.maximum(rate, push[driver - GONE, kind])
        most[driver] = rate
        found |= not rate <= planned[driver]
    return found


@inner
def plan(lists: Any, most: Array, planned: Array, cumulative: Array) -> float:
    """Give each list a little room to grow, and return the rate of all proposals."""
    for driver in range(GONE + LAYERS):
        planned[driver] = HEADROOM * most[driver]
    total = 0.0
    for which in range(len(lists)):
        listed = lists[which]
        rate = planned[listed.driver] * listed.cap
        listed.room, listed.slots_per_rate = (
            listed.count + min((listed.count + 4) // 8, 32),
            1 / rate,
        )
        cumulative[which] = total
        total += rate * listed.room
    return total


@inner
def propose(rng: Record, lists: Any, cumulative: Array, total: float, batch: Array) -> None:
    """One number gives a list, a slot in it, and a part of the way along that node's edges."""
    for k in range(len(batch)):
        batch[k].which, batch[k].part = 0, uniform(rng) * total
    stride = len(cumulative) // 2
    while stride:  # all the searches side by side, so that none waits or branches
        for k in range(len(batch)):
            batch[k].which += stride * (cumulative[u32(batch[k].which + stride)] <= batch[k].part)
        stride //= 2
    for k in range(len(batch)):
        listed = lists[batch[k].which]
        slot = (batch[k].part - cumulative[batch[k].which]) * listed.slots_per_rate
        slot = slot if slot < listed.room else listed.room
        batch[k].slot = u32(slot)
        batch[k].part = (slot - batch[k].slot) * listed.cap


@inner
def edge_at(start: Array, weights: Array, at: Number, part: float) -> tuple[Number, bool]:
    """The edge that lies so far along those of a node, and whether they reach that far."""
    low, high = i64(start[at]), i64(start[at + u32(1)])
    edge = low + i64(part)
    if IS_WEIGHTED:
        edge, last = low, high
        while edge < last:
            middle = (edge + last) // 2
            edge, last = (middle + 1, last) if weights[middle] <= part else (edge, middle)
    return u32(edge if edge < high else 0), edge < high


@inner
def look_ahead(
    edges: Any, kinds: Array, lists: Any, members: Array, positions: Array, batch: Array
) -> None:
    """Fetch what the proposals would read if nothing changed first. This changes no outcome."""
    start, ends, weights, bins = edges
    for k in range(len(batch)):
        prefetch(members, lists[batch[k].which].first + batch[k].slot)
    for k in range(len(batch)):
        listed = lists[batch[k].which]
        batch[k].node = members[listed.first + batch[k].slot] * (batch[k].slot < listed.count)
        prefetch(start, listed.shift + batch[k].node)
        prefetch(kinds, batch[k].node)
    for k in range(len(batch) if IS_WEIGHTED else 0):
        prefetch(weights, start[lists[batch[k].which].shift + batch[k].node])
    for k in range(len(batch)):
        edge, _ = edge_at(
            start, weights, lists[batch[k].which].shift + batch[k].node, batch[k].part
        )
        batch[k].edge = edge * (batch[k].which >= GONE)
        prefetch(ends, batch[k].edge)
    for k in range(len(batch)):
        far = ends[batch[k].edge]
        node = far if batch[k].which >= GONE else batch[k].node
        prefetch(kinds, node)
        prefetch(positions, node * (LAYERS + 1))
        prefetch(bins, node)


@inner
def enlist(
    lists: Any, members: Array, positions: Array, which: Number, node: Number, column: Number
) -> bool:
    members[lists[which].first + lists[which].count], positions[node, column] = (
        node,
        lists[which].count,
    )
    lists[which].count += 1
    return lists[which].count > lists[which].room


@inner
def delist(
    lists: Any, members: Array, positions: Array, which: Number, node: Number, column: Number
) -> None:
    lists[which].count -= 1
    other, position = members[lists[which].first + lists[which].count], positions[node, column]
    members[lists[which].first + position], positions[other, column] = other, position
