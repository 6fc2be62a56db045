"""Assembling a derivative tape into a sparse Jacobian, if it is no denser than the network."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array, eye_array, vstack

from epidsl.ir.derivatives import Step, Tape
from epidsl.ir.program import LinkSum, Slot
from epidsl.ir.symbols import Reference
from epidsl.linalg.sparse_systems import product

_SMALL = 200_000  # entries that any product may have
_GROWTH = 8  # how many times more than its two factors a larger one may have
_LARGEST = 40_000_000


@dataclass(frozen=True)
class Assembly:
    """A sparse Jacobian. It is not `is_whole` if it omits dense terms, such as those of a total."""

    matrix: csr_array
    is_whole: bool


def assemble(tape: Tape, cells: int) -> Assembly:
    size, is_whole = cells * len(tape.inputs), True
    tangents = {
        name: eye_array(cells, size, k=i * cells, format="csr")
        for i, name in enumerate(tape.inputs)
    }
    last_use = {x.name: i for i, step in enumerate(tape.steps) for x in step.partials}
    for i, step in enumerate(tape.steps):
        for symbol in (x for x in step.partials if x.name in tangents):
            if (term := _term(step, symbol, tangents[symbol.name])) is None:
                is_whole = False
            else:
                tangents[step.name] = tangents[step.name] + term if step.name in tangents else term
        for name in (name for name, last in last_use.items() if last == i):
            tangents.pop(name, None)
    rows = [tangents.get(name, csr_array((cells, size))) for name in tape.outputs]
    return Assembly(rows[0] if len(rows) == 1 else vstack(rows, format="csr"), is_whole)


def _term(step: Step, symbol: Reference, tangent: csr_array) -> csr_array | None:
    if math.prod(step.shape) > _LARGEST:
        return None
    factor = _factor(step, symbol)
    entries = int(np.bincount(factor.indices, minlength=factor.shape[1]) @ np.diff(tangent.indptr))
    if entries > _SMALL + min(_GROWTH * (factor.nnz + tangent.nnz), _LARGEST):
        return None
    return product(factor, tangent)


def _factor(step: Step, symbol: Reference) -> csr_array:
    """The derivative of a step's target by one variable, both flat."""
    layout, statement = step.layout, step.statement

    def positions(slot: Slot) -> Any:
        shape = layout.shape(slot.stored)
        return np.arange(math.prod(shape), dtype=np.int32).reshape(*shape, 1)

    targets, sources = positions(statement.target), positions(symbol.meaning)
    rows = layout.unfolded(statement.target, targets)
    if isinstance(statement, LinkSum):
        rows = rows.take(layout.ends(statement.to_far), axis=0)
    parts = step.partials[symbol], rows, layout.spread(symbol.meaning, sources)
    shape = np.broadcast_shapes(step.shape, *map(np.shape, parts))
    values, rows, columns = (np.broadcast_to(part, shape).ravel() for part in parts)
    return coo_array((values, (rows, columns)), (targets.size, sources.size), float).tocsr()
