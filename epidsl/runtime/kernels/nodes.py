"""People on a contact network. Each node has one number, its kind: a joint state and a group.

Rates are tables over the kinds, which the generated code fills.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from epidsl.runtime.arrays import Array
from epidsl.runtime.kernels.compiling import (
    Number,
    i64,
    inner,
)
from epidsl.runtime.kernels.model import (
    CELLS,
    DIMENSIONS,
    EFFECTS,
    FIRST_ROW,
    IS_WEIGHTED,
    LAYERS,
    STATES,
)

GONE = STATES * CELLS  # the kind of a node whose person has left the population
ROWS_FROM = FIRST_ROW[::DIMENSIONS].copy()  # for each joint state, in any dimension
Layers = Sequence[tuple[Array, Array, Array]]  # of each: where a node's edges start, ends, weights


def one_network(layers: Layers) -> tuple[Array, Array, Array]:
    """All the layers as one, in which node i of layer k is k * nodes + i."""
    starts, ends, weights = zip(*layers, strict=True)
    start = np.r_[0, np.cumsum(np.concatenate([np.diff(x) for x in starts]))].astype(np.uint32)
    far = np.concatenate(ends) if len(layers) > 1 else ends[0]
    return start, far.view(np.uint32), np.concatenate(weights) if IS_WEIGHTED else np.empty(0)


def empty_tables(nodes: int, state: Any) -> tuple[Array, ...]:
    """Each node's kind; the totals, also as a record; the rates alone, of shares and by edge."""
    totals, own = np.empty((EFFECTS.shape[1], 1, CELLS)), np.zeros((len(EFFECTS), CELLS))
    edge, push = np.zeros((LAYERS, GONE + 1, *own.shape)), np.zeros((LAYERS, GONE + 1))
    kinds = np.empty(nodes, np.uint8 if GONE < 255 else np.int32)
    return kinds, totals, totals.ravel().view(state), own, own.copy(), edge, push


def _prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start to bring an entry into the processor's cache, and go on without waiting.

    An index past the end does no harm.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        address = builder.gep(data, [context.cast(builder, args[1], index, types.intp)])
        word = ir.IntType(32)
        address = builder.bitcast(address, ir.IntType(8).as_pointer())
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(function, [address, word(0), word(3), word(1)])  # data to read, and keep
        return context.get_dummy_value()

    return types.void(array, index), emit


prefetch = intrinsic(_prefetch)


@inner
def find_kinds(people: Array, kinds: Array) -> None:
    for node in range(len(kinds)):
        kind = GONE
        for state in range(STATES):
            for cell in range(CELLS):
                kind = state * CELLS + cell if people[state, node, cell] > 0 else kind
        kinds[node] = kind


@inner
def strongest_push(edge_table: Array, push: Array) -> None:
    """For each layer and kind of neighbour, the most that all the rows of one kind add up to."""
    for layer in range(LAYERS):
        for source in range(GONE):
            push[layer, source] = 0.0
            for kind in range(GONE):
                added, state = 0.0, kind // CELLS
                for row in range(ROWS_FROM[state], ROWS_FROM[state + 1]):
                    added += edge_table[layer, source, row, kind % CELLS]
                push[layer, source] = np.maximum(push[layer, source], added)


@inner
def count_event(
    people: Array, totals: Array, node: Number, cell: Number, row: Number, has_nodes: bool
) -> None:
    for tally in range(STATES, EFFECTS.shape[1]):
        totals[tally, 0, cell] += EFFECTS[row, tally]
        if has_nodes:
            people[tally, node, cell] += EFFECTS[row, tally]


@inner
def change_kind(
    people: Array, totals: Array, kinds: Array, node: Number, new: Number, has_nodes: bool
) -> None:
    """Unless each node is recorded, `people` is left alone until write_back()."""
    old, kinds[node] = i64(kinds[node]), new
    totals[old // CELLS, 0, old % CELLS] -= 1
    if new != GONE:
        totals[new // CELLS, 0, new % CELLS] += 1
    if has_nodes:
        people[old // CELLS, node, old % CELLS] = 0.0
        if new != GONE:
            people[new // CELLS, node, new % CELLS] = 1.0


@inner
def write_back(people: Array, totals: Array, kinds: Array, has_nodes: bool) -> None:
    for row in range(0 if has_nodes else people.shape[0]):
        for node in range(len(kinds)):
            for cell in range(CELLS):
                is_tally = row >= STATES  # the first node holds those of all
                is_there = 1.0 * (kinds[node] == row * CELLS + cell)
                count = totals[row, 0, cell] * (node == 0)
                people[row, node, cell] = count if is_tally else is_there
