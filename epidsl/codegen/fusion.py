"""Assignments that can share a loop. Numba's time to compile grows faster than its loops do."""

from collections.abc import Callable, Iterable

from epidsl.symbolic import program as ir


def fused(
    statements: Iterable[ir.Statement], is_one_loop: Callable[[ir.Statement], bool]
) -> list[list[ir.Statement]]:
    """In blocks. A statement that is one loop is joined by assignments along the same axes."""
    blocks: list[list[ir.Statement]] = []
    written_in: dict[str, int] = {}
    for statement in statements:
        position = len(blocks)
        if isinstance(statement, ir.Assign):
            # Within one loop, only the entry that was just written is there to be read.
            read = (x for x in ir.slots(statement.args[0]) if x.name in written_in)
            earliest = max((written_in[x.name] + (x.index != x.stored) for x in read), default=0)
            loops = (i for i in range(earliest, position) if is_one_loop(blocks[i][0]))
            alike = (i for i in loops if blocks[i][0].target.stored == statement.target.stored)
            position = next(alike, position)
        if position == len(blocks):
            blocks.append([])
        blocks[position].append(statement)
        written_in |= dict.fromkeys((target.name for target in statement.targets), position)
    return blocks
