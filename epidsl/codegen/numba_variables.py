"""Where a Numba kernel keeps its variables, and the loops that visit them.

Small arrays live in records, whose shapes the compiler knows and which need no reference counting:
`x` holds the state, `p` the parameters and `w` the work space. Single numbers are plain locals.
Arrays over nodes or edges, whose sizes it must not know, are the rows of a few banks in `s`.
"""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from sympy import Expr

from epidsl.codegen.names import Identifiers
from epidsl.codegen.numpy_code import NumpyWriter
from epidsl.codegen.printer import ScalarPrinter
from epidsl.ir.program import (
    FAR_NODE_AXES,
    NODE_AXES,
    Program,
    Slot,
    Statement,
    Storage,
    links_among,
)
from epidsl.ir.symbols import is_primed, unprimed
from epidsl.lowering.system import System

# What the generated functions use beside the model's own names.
_RESERVED = """
    np range len int min run rng t t_end dt x p s w dx nodes node edge far added left drawn total
    filled affected cumulative most sums pick event cell goal moving is_sound own_table share_table
    edge_table is_within note_fault value_at range_within binomials arrange send scalar_nonzero
    scalar_unless_set scalar_hazard_of scalar_binomial scalar_poisson scalar_order_statistic i64
"""


def is_long(axis: str) -> bool:
    return axis in (*NODE_AXES, *FAR_NODE_AXES) or links_among([axis]) is not None


def _memory_order(axes: Iterable[str]) -> list[str]:
    """The contact's group goes outside one's own, so that sums over it vectorise."""
    return sorted(axes, key=lambda axis: (not is_long(axis), not is_primed(axis)))


def indented(header: str, lines: Iterable[str]) -> list[str]:
    return [header, *(f"    {line}" for line in lines)]


@dataclass
class Bank:
    """Variables over the nodes or edges, packed as the rows of one array."""

    name: str
    axis: str
    is_constant: bool
    offsets: dict[int, int] = field(default_factory=dict)  # by the variable's order of definition
    values: list[str] = field(default_factory=list)  # of constants, as the driver has them
    height: int = 0


class Variables:
    def __init__(self, driver: NumpyWriter, system: System, rows: Sequence[Expr]) -> None:
        self.driver, self.system = driver, system
        count = len(system.model.transitions) + len(rows)
        numbered = [f"{word}_{i}" for word in ("new", "sum", "below") for i in range(count)]
        self.local = Identifiers([*_RESERVED.split(), *numbered])
        self.printer = ScalarPrinter(self.operand)
        # Of p: each field's shape, and the driver's value.
        self.fields: dict[str, tuple[tuple[int, ...], str]] = {}
        self.work_fields: dict[str, tuple[int, ...]] = {}
        self.each_node = "range(nodes)"
        self.in_registers = False  # the rows of the state are locals already
        self._work_names = Identifiers(["view", "unused"])
        self._field_names = Identifiers(["view", "number"])  # Numba takes p.view for the method
        self._banks: dict[tuple[str, bool], Bank] = {}
        self._arrays: dict[str, str] = {}  # the rest of s, each with the driver's value
        self._rows = {row.name: i for i, row in enumerate(rows)}
        self._is_on_edge = False

    # What the kernel is handed

    def shared(self) -> dict[str, str]:
        """The members of `s`, each with the driver's expression for it."""
        banks = {
            bank.name: f"bank([{', '.join(bank.values)}])"
            if bank.is_constant
            else f"np.zeros(({bank.height}, {self.driver.size(bank.axis)}))"
            for bank in self._banks.values()
        }
        return banks | self._arrays

    def unpacking(self, lines: Sequence[str]) -> list[str]:
        """The members of `s` that some lines use. A bank may have a sheet for each run."""
        constant = {bank.name for bank in self._banks.values() if bank.is_constant}
        values = {"nodes": "x.shape[1]"} | {
            name: f"s[{i}]" + f"[min(int(p.number), len(s[{i}]) - 1)]" * (name in constant)
            for i, name in enumerate(self.shared())
        }
        words = set(re.findall(r"(?<![\w.])\w+", "\n".join(lines)))
        return [f"{name} = {value}" for name, value in values.items() if name in words]

    def array(self, name: str, value: str) -> str:
        """A member of `s`. Its name has a space, so that it is no name of the model's."""
        self._arrays[name := self.local(name)] = value
        return name

    def ends(self, links: str) -> list[str]:
        return [
            self.array(f"{links} {x}", f"{self.driver.links(links)}.{x}.view(np.uint32)")
            for x in ("start", "far")
        ]

    def edges(self, links: str, lines: list[str]) -> list[str]:
        """A loop over the edges of `node`."""
        start, ends = self.ends(links)
        return indented(
            f"for edge in range({start}[node], {start}[node + 1]):", [f"far = {ends}[edge]", *lines]
        )

    # Variables

    def shape(self, axes: Iterable[str]) -> tuple[int, ...]:
        return tuple(self.system.size(axis) for axis in axes)

    def counter(self, axis: str) -> str:
        if links_among([axis]):
            return "edge"
        if is_long(axis):
            return "far" if is_primed(axis) and self._is_on_edge else "node"
        return self.local(f"each {axis}")

    def flat(self, axes: Sequence[str], index: Sequence[str | int], offset: int = 0) -> str:
        """The position in an array that is laid out flat."""
        terms = []
        for position, i in enumerate(index):
            stride = math.prod(self.shape(axes[position + 1 :]))
            if isinstance(i, int):
                offset += stride * i
            else:
                terms.append(self.counter(i) if stride == 1 else f"{stride} * {self.counter(i)}")
        return " + ".join([*([str(offset)] if offset or not terms else []), *terms])

    def _in_driver(self, slot: Slot) -> str:
        order, value = _memory_order(slot.stored), f"p.{self.driver.attribute(slot.name)}"
        if order != list(slot.stored):
            value += f".transpose{(*map(slot.stored.index, order), len(order))}"
        return value

    def _field(self, slot: Slot) -> str:
        name = self._field_names(slot.name)
        self.fields[name] = self.shape(_memory_order(slot.stored)), self._in_driver(slot)
        return name

    def operand(self, slot: Slot) -> str:
        if not slot.stored:
            return slot.name if slot.storage is Storage.ARGUMENT else self.local(slot.name)
        order = _memory_order(slot.stored)
        index = [slot.index[slot.stored.index(axis)] for axis in order]
        if is_long(order[0]):
            return self._long_operand(slot, order, index)
        if slot.storage is Storage.STATE:
            array = f"x.{self.local(slot.name)}"
        elif slot.storage is Storage.CONSTANT:
            array = f"p.{self._field(slot)}"
        else:
            array = self._work_field(slot)
        counters = (str(i) if isinstance(i, int) else self.counter(i) for i in index)
        return f"{array}[{', '.join(counters)}]"

    def _long_operand(self, slot: Slot, order: list[str], index: list[str | int]) -> str:
        along = self.counter(str(index[0]))
        if slot.storage is Storage.STATE:
            return f"x[{self._rows[slot.name]}, {along}, {self.flat(order[1:], index[1:])}]"
        key = unprimed(order[0]), slot.storage is Storage.CONSTANT
        if key not in self._banks:
            kind = "edge" if links_among(order) else "node"
            name = self.local(f"{kind} {'constants' if key[1] else 'work'} {len(self._banks)}")
            self._banks[key] = Bank(name, *key)
        bank = self._banks[key]
        if slot.order not in bank.offsets:
            bank.offsets[slot.order] = bank.height
            bank.height += math.prod(self.shape(order[1:]))
            bank.values += [self._in_driver(slot)] if bank.is_constant else []
        return f"{bank.name}[{self.flat(order[1:], index[1:], bank.offsets[slot.order])}, {along}]"

    def loads(self, statements: Sequence[Statement], results: Sequence[Expr]) -> list[str]:
        """Single numbers that the statements do not compute, from the records to locals."""
        own = {target.name for statement in statements for target in statement.targets}
        lines = []
        for slot in Program(tuple(statements), tuple(results)).slots:
            if slot.stored or slot.name in own or slot.storage is Storage.ARGUMENT:
                continue
            if slot.storage is Storage.CONSTANT:
                lines.append(f"{self.local(slot.name)} = p.{self._field(slot)}")
            elif slot.storage is Storage.LOCAL:
                lines.append(f"{self.local(slot.name)} = {self._work_field(slot)}")
            elif not self.in_registers:
                lines.append(f"{self.local(slot.name)} = x.{self.local(slot.name)}")
        return lines

    def saves(self, slots: Iterable[Slot]) -> list[str]:
        """Single numbers, from locals to the work space, where other functions can load them."""
        single = (slot for slot in slots if slot.storage is Storage.LOCAL and not slot.stored)
        return [f"{self._work_field(slot)} = {self.local(slot.name)}" for slot in single]

    def _work_field(self, slot: Slot) -> str:
        name = self._work_names(slot.name, slot.order)
        self.work_fields[name] = self.shape(_memory_order(slot.stored))
        return f"w.{name}"

    # Loops

    def loop(self, axes: Iterable[str], lines: list[str]) -> list[str]:
        for axis in reversed(_memory_order(axes)):
            if links := links_among([axis]):
                lines = self.edges(links, lines)
            each = self.each_node if is_long(axis) else f"range({self.system.size(axis)})"
            lines = indented(
                f"for {'node' if is_long(axis) else self.counter(axis)} in {each}:", lines
            )
        return lines

    def on_edge(self, expr: Expr) -> str:
        self._is_on_edge, before = True, self._is_on_edge
        text, self._is_on_edge = self.printer.as_float(expr), before
        return text
