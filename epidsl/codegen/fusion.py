"""Loop fusion, which shortens compiling, and batching of random draws, which speeds them up."""

from collections.abc import Callable, Iterable

from epidsl.ir import program as ir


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


def in_rounds(
    statements: Iterable[ir.Statement],
) -> list[tuple[list[ir.Statement], list[ir.Statement]]]:
    """Each round is other work, and then all the binomials that wait for no other of them."""
    rounds: list[tuple[list[ir.Statement], list[ir.Statement]]] = []
    ready: dict[str, int] = {}
    for statement in statements:
        read = (slot.name for argument in statement.args for slot in ir.slots(argument))
        position = max((ready.get(name, 0) for name in read), default=0)
        is_draw = isinstance(statement, ir.Sample) and statement.distribution == "binomial"
        if position == len(rounds):
            rounds.append(([], []))
        rounds[position][is_draw].append(statement)
        ready |= dict.fromkeys((target.name for target in statement.targets), position + is_draw)
    return rounds
