"""Assignments that can share a loop. Numba's time to compile grows faster than its loops do."""

from collections.abc import Iterable

from epidsl.symbolic import program as ir


def fused(statements: Iterable[ir.Statement]) -> list[list[ir.Statement]]:
    """In blocks, each of assignments along the same axes, or of one other statement."""
    blocks: list[list[ir.Statement]] = []
    written_in: dict[str, int] = {}
    for statement in statements:
        position = len(blocks)
        if isinstance(statement, ir.Assign):
            # Within one loop, only the entry that was just written is there to be read.
            read = (x for x in ir.slots(statement.args[0]) if x.name in written_in)
            earliest = max((written_in[x.name] + (x.index != x.stored) for x in read), default=0)
            alike = (i for i in range(earliest, position) if _is_alike(blocks[i][0], statement))
            position = next(alike, position)
        if position == len(blocks):
            blocks.append([])
        blocks[position].append(statement)
        written_in |= dict.fromkeys((target.name for target in statement.targets), position)
    return blocks


def _is_alike(first: ir.Statement, other: ir.Assign) -> bool:
    return isinstance(first, ir.Assign) and first.target.stored == other.target.stored
