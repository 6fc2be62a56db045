"""Detecting columns of times or layers that an edge list could mistake for nodes or weights."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from epidsl.diagnostics import Code, Diagnostic, ModelError
from epidsl.readers.grids import header_key, looks_numeric
from epidsl.readers.tables import Table

_TIME = re.compile(r"t|ts|(date|unix) ?time|time( ?(stamp|step))?|date|day|week|month|year")
_LAYER = re.compile(r"layer( ?id)?")
_CLOCK = re.compile(r"1\d{9}(\d{3})?(\.\d*)?")  # seconds since 1970, or milliseconds
_ROWS = 20_000  # that are looked at
_MOST_LAYERS = 50
_BEYOND_CHANCE = 6  # expected coincidences, of which all are missing once in 400 times


@dataclass(frozen=True)
class Suspicion:
    diagnostic: Diagnostic
    is_sure: bool

    def as_error(self) -> ModelError:
        return ModelError([replace(self.diagnostic, code=Code.BAD_NETWORK)])


def is_time(table: Table, column: int) -> bool:
    return bool(table.header and _TIME.fullmatch(header_key(table.header[column])))


def is_layer(table: Table, column: int) -> bool:
    return bool(table.header and _LAYER.fullmatch(header_key(table.header[column])))


def argument(table: Table, column: int) -> str:
    """How read() names a column."""
    name = table.header[column] if table.header else ""
    return (
        f'"{name}"' if name and table.header and table.header.count(name) == 1 else str(column + 1)
    )


def one_layer(table: Table, column: int) -> str:
    return f'only = {{ {argument(table, column)}: "{table.grid[0, column]}" }}'


def suspect_ends(table: Table, free: Sequence[int]) -> Suspicion | None:
    """Whether the first two of the `free` columns only seem to be the ends, as in 't i j'.

    The two ends of edges hold the same nodes, and seldom the same one in one row.
    """
    if len(free) < 3:
        return None
    step = 1 + table.height // _ROWS
    cells = [table.grid[::step, column].tolist() for column in free[:4]]
    is_named = is_time(table, free[0]) or is_layer(table, free[0])
    taken, ticks = _overlap(cells[0], cells[1]), _ticks(cells[0])
    # Times and layers that count from 1 look like nodes, but make loops and repeated edges.
    repeats = len(cells[0]) - len({(u, v) for u, v in zip(*cells[:2], strict=True) if u != v})
    is_star = len(cells) == 3 and len({*cells[0]}) == 1
    # The last two are 'day t i j' and 'node layer node layer'.
    rivals = [(1, 2), (2, 3), (0, 2)] if len(cells) > 3 else [(1, 2)]
    for one, other in sorted(rivals, key=lambda pair: -_overlap(cells[pair[0]], cells[pair[1]])):
        sources, targets = cells[one], cells[other]
        shared, chance = _overlap(sources, targets), _by_chance(sources, targets)
        is_alike = shared >= 0.2 or (ticks and _interleave(sources, targets))
        if not is_alike or 20 * _loops(sources, targets) > chance:
            continue
        is_apart = (2 * taken < shared or not taken) and len(sources) > 3 and not is_star
        if is_named or is_apart or (repeats and len(sources) > 3 and _is_sorted(cells[0])):
            nodes = {*sources} & {*targets}
            is_telling = ticks or chance >= _BEYOND_CHANCE or not any(map(_could_weigh, nodes))
            is_telling = is_telling or repeats > max(20, len(sources) / 3)
            is_sure = is_apart and shared >= 0.2 and is_telling and table.header is None
            found = _not_nodes(table, free[0 if one else 1], free[one], free[other])
            return Suspicion(found, is_named or is_sure)
    return Suspicion(_not_nodes(table, *free[:3]), not taken) if is_named else None


def _whole(cells: list[str]) -> list[int]:
    """The numbers, if all are whole."""
    return list(map(int, cells)) if all(x.isdecimal() and len(x) < 20 for x in cells) else []


def _ticks(cells: list[str]) -> bool:
    """Whether numbers go up as a sensor's clock does: from 1970, or in steps such as 20."""
    times = _whole(cells)
    steps = [after - before for before, after in pairwise(times) if after != before]
    is_even = len(steps) > 2 and math.gcd(*steps) > 1
    return min(steps, default=0) > 0 and (is_even or all(map(_CLOCK.fullmatch, cells)))


def _interleave(one: list[str], other: list[str]) -> bool:
    """Whether two columns are whole numbers from one range."""
    sides = _whole(one), _whole(other)
    return all(sides) and max(map(min, sides)) <= min(map(max, sides))


def _overlap(one: list[str], other: list[str]) -> float:
    return len({*one} & {*other}) / len({*one, *other})


def _loops(one: list[str], other: list[str]) -> int:
    return sum(u == v for u, v in zip(one, other, strict=True))


def _by_chance(one: list[str], other: list[str]) -> float:
    """The number of rows in which two unrelated columns would be equal."""
    counts = Counter(other)
    return sum(counts[cell] for cell in one) / len(one)


def _could_weigh(cell: str) -> bool:
    return looks_numeric(cell) and len(cell) < 4


def _is_sorted(cells: list[str]) -> bool:
    return bool(numbers := _whole(cells)) and numbers == sorted(numbers)


def _not_nodes(table: Table, key: int, source: int, target: int) -> Diagnostic:
    ends = f"source = {argument(table, source)}, target = {argument(table, target)}"
    keys = set(table.grid[:, key].tolist())
    is_few = len(keys) <= _MOST_LAYERS and all(len(x) < 3 or not x[0].isdigit() for x in keys)
    if is_layer(table, key) or (is_few and not is_time(table, key)):
        what, hint = "layers or times", f"{ends}, and for one layer {one_layer(table, key)}"
    else:
        what, hint = "times", f"{ends}, weight = none, which joins all who ever meet"
    message = f"{table.title(key)} of {table.source.name} looks like {what}, and not like nodes"
    hint = f"give read() the arguments {hint}; if it does hold nodes, give source = {key + 1}"
    return Diagnostic(Code.DATA_NOTE, message, table.request.place, hint)


def suspect_weights(table: Table, ends: Sequence[int], column: int) -> Suspicion | None:
    """Whether the column that is taken for the weights holds times, as in 'i j t'."""
    is_named = is_time(table, column)
    if table.header is not None and not is_named:
        return None
    cells = table.grid[:_ROWS, column].tolist()
    rises = _rises(table.grid[:_ROWS, ends].tolist(), cells)
    is_clock = all(map(_CLOCK.fullmatch, cells))
    if not (is_named or is_clock or rises > 2):
        return None
    message = f"the weights of {table.source.name} are taken from {table.title(column)}"
    hint = (
        "if it holds the times of contacts, give read() the argument weight = none; "
        f"if not, give weight = {argument(table, column)}"
    )
    diagnostic = Diagnostic(Code.DATA_NOTE, message, table.request.place, hint)
    return Suspicion(diagnostic, is_sure=is_clock + is_named + (rises > 8) > 1)


def _rises(pairs: list[list[str]], cells: list[str]) -> int:
    """How often a pair comes again with a greater number, or 0 if it ever has a smaller one."""
    last: dict[frozenset[str], float] = {}
    count = 0
    try:
        for pair, value in zip(map(frozenset, pairs), map(float, cells), strict=True):
            if value < last.get(pair, -math.inf):
                return 0
            count += value > last.get(pair, math.inf)
            last[pair] = value
    except ValueError:
        return 0
    return count
