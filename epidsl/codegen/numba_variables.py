"""Where a Numba kernel keeps its variables, and the loops that visit them.

Small arrays live in records, whose shapes the compiler knows and which need no reference counting:
`x` holds the state, `p` the parameters and `w` the work space. Single numbers are plain locals.
Arrays over nodes or edges, whose sizes it must not know, are the rows of a few banks in `s`.
"""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache

from sympy import Expr

from epidsl.codegen.names import Identifiers
from epidsl.codegen.numpy_code import NumpyWriter
from epidsl.codegen.printer import ScalarPrinter
from epidsl.model.references import is_primed, unprimed
from epidsl.resources import TEMPLATES
from epidsl.symbolic.program import (
    FAR_PLACES,
    PLACES,
    Home,
    Program,
    Slot,
    links_among,
)
from epidsl.symbolic.system import System


@cache
def _template_words() -> frozenset[str]:
    """A model's names share their functions with the templates' own, so those are reserved."""
    texts = [path.read_text("utf-8") for path in (TEMPLATES / "numba").glob("*.j2")]
    code = re.sub(r'(?s)""".*?"""|#[^\n]*', "", "\n".join(texts))
    return frozenset(re.findall(r"\w+", f"{code} t_end dt edge far added left drawn is_sound"))


def is_long(axis: str) -> bool:
    return axis in (*PLACES, *FAR_PLACES) or links_among([axis]) is not None


def _memory_order(axes: Iterable[str]) -> list[str]:
    """The contact's group goes outside one's own, so that sums over it vectorise."""
    return sorted(axes, key=lambda axis: (not is_long(axis), not is_primed(axis)))


def indented(header: str, lines: Iterable[str]) -> list[str]:
    return [header, *(f"    {line}" for line in lines)]


@dataclass
class Bank:
    """Arrays over one long axis, each a few rows of one array."""

    name: str
    axis: str
    is_constant: bool
    offsets: dict[int, int] = field(default_factory=dict)  # by the variable's order of definition
    values: list[str] = field(default_factory=list)  # of constants, as the driver has them
    height: int = 0


class Variables:
    def __init__(self, driver: NumpyWriter, system: System) -> None:
        self.driver, self.system = driver, system
        self.used: set[str] = set()
        rows = len(system.model.transitions) + len(system.people.states) + len(system.tallies)
        numbered = [f"{word}_{i}" for word in ("new", "sum", "below") for i in range(rows)]
        self.local = Identifiers([*_template_words(), *numbered])
        self.printer = ScalarPrinter(self.operand, self.used)
        # Of p: each field's shape, and the driver's value.
        self.fields: dict[str, tuple[tuple[int, ...], str]] = {}
        self.work_fields: dict[str, tuple[int, ...]] = {}
        self.each_node = "range(nodes)"
        self._work: dict[int, str] = {}
        self._work_names = Identifiers(["view"])
        self._field_names = Identifiers(["view", "number"])  # Numba takes p.view for the method
        self._banks: dict[tuple[str, bool], Bank] = {}
        self._arrays: dict[str, str] = {}  # the rest of s, each with the driver's value
        self._rows: dict[str, int] = {}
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

    def unpacking(self) -> list[str]:
        """`nodes` and the members of `s`, as locals. A bank may have a sheet for each run."""
        constant = {bank.name for bank in self._banks.values() if bank.is_constant}
        return ["nodes = x.shape[1]"] * bool(self.system.place) + [
            f"{name} = s[{i}]" + (f"[int(p.number) % len(s[{i}])]" if name in constant else "")
            for i, name in enumerate(self.shared())
        ]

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
            runs = [len(order)] if self.driver.has_runs else []
            value += f".transpose({', '.join(map(str, [*map(slot.stored.index, order), *runs]))})"
        return value

    def _field(self, slot: Slot) -> str:
        name = self._field_names(slot.name)
        self.fields[name] = self.shape(_memory_order(slot.stored)), self._in_driver(slot)
        return name

    def operand(self, slot: Slot) -> str:
        if not slot.stored:
            return slot.name if slot.home is Home.ARGUMENT else self.local(slot.name)
        order = _memory_order(slot.stored)
        index = [slot.index[slot.stored.index(axis)] for axis in order]
        if is_long(order[0]):
            return self._long_operand(slot, order, index)
        if slot.home is Home.STATE:
            array = f"x.{self.local(slot.name)}"
        elif slot.home is Home.CONSTANT:
            array = f"p.{self._field(slot)}"
        else:
            if slot.order not in self._work:
                self._work[slot.order] = self._work_names(f"{slot.name} {len(self._work)}")
                self.work_fields[self._work[slot.order]] = self.shape(order)
            array = f"w.{self._work[slot.order]}"
        counters = (str(i) if isinstance(i, int) else self.counter(i) for i in index)
        return f"{array}[{', '.join(counters)}]"

    def _long_operand(self, slot: Slot, order: list[str], index: list[str | int]) -> str:
        along = self.counter(str(index[0]))
        if slot.home is Home.STATE:
            return f"x[{self._rows[slot.name]}, {along}, {self.flat(order[1:], index[1:])}]"
        key = unprimed(order[0]), slot.home is Home.CONSTANT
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

    def loads(self, *programs: Program, rows: Sequence[Expr] = ()) -> list[str]:
        """Single numbers, from the records to locals."""
        self._rows |= {row.name: i for program in programs for i, row in enumerate(program.rows)}
        found = [
            *(slot for program in programs for slot in program.slots),
            *(row.meaning for row in rows),
        ]
        lines = []
        for slot in (slot for slot in found if not slot.stored):
            if slot.home is Home.CONSTANT:
                lines.append(f"{self.local(slot.name)} = p.{self._field(slot)}")
            elif slot.home is Home.STATE:
                lines.append(f"{self.local(slot.name)} = x.{self.local(slot.name)}")
        return list(dict.fromkeys(lines))

    def stores(self, rows: Sequence[Expr]) -> list[str]:
        return (
            []
            if self.system.axes
            else [f"x.{self.local(r.name)} = {self.local(r.name)}" for r in rows]
        )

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
