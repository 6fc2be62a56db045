"""Programs as loops for Numba.

Small arrays live in records, whose shapes the compiler knows and which need no reference counting:
`x` holds the state, `p` the parameters and `w` the work space. Single numbers are plain locals.
Arrays over nodes or edges, whose sizes it must not know, are the rows of a few banks in `s`.
"""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache

from sympy import Expr, S

from epidsl.codegen.names import Identifiers, quoted
from epidsl.codegen.numpy_code import NumpyWriter
from epidsl.codegen.printer import ScalarPrinter
from epidsl.model.references import axes_of, is_primed, unprimed
from epidsl.resources import TEMPLATES
from epidsl.symbolic import program as ir
from epidsl.symbolic.program import (
    FAR_PLACES,
    PLACES,
    Depends,
    Home,
    Program,
    Slot,
    edge_axis,
    links_among,
)
from epidsl.symbolic.system import System

_MOST_IN_REGISTERS = 24


@cache
def _template_words() -> frozenset[str]:
    """A model's names share their functions with the templates' own, so those are reserved."""
    texts = [path.read_text("utf-8") for path in (TEMPLATES / "numba").glob("*.j2")]
    code = re.sub(r'(?s)""".*?"""|#[^\n]*', "", "\n".join(texts))
    return frozenset(
        [
            *re.findall(r"\w+", code),
            "t_end",
            "dt",
            "edge",
            "far",
            "added",
            "left",
            "rest",
            "last",
            "drawn",
        ]
    )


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


class NumbaWriter:
    def __init__(self, driver: NumpyWriter, system: System) -> None:
        self._driver, self.system = driver, system
        self.used: set[str] = set()
        self.checks: list[str] = []  # what each fault code is about
        rows = len(system.model.transitions) + len(system.people.states) + len(system.tallies)
        numbered = [f"{word}_{i}" for word in ("new", "sum", "below") for i in range(rows)]
        self.local = Identifiers([*_template_words(), *numbered])
        self.printer = ScalarPrinter(self._operand, self.used)
        self.fields: dict[
            str, tuple[tuple[int, ...], str]
        ] = {}  # of p: shape, and the driver's value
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
            else f"np.zeros(({bank.height}, {self._driver.size(bank.axis)}))"
            for bank in self._banks.values()
        }
        return banks | self._arrays

    def unpacking(self) -> list[str]:
        """`nodes` and the members of `s`, as locals. A bank may have a sheet for each run."""
        if not self.system.place:
            return []
        constant = {bank.name for bank in self._banks.values() if bank.is_constant}
        return ["nodes = x.shape[1]"] + [
            f"{name} = s[{i}]" + (f"[int(p.number) % len(s[{i}])]" if name in constant else "")
            for i, name in enumerate(self.shared())
        ]

    def array(self, name: str, value: str) -> str:
        self._arrays[name := self.local(name)] = value
        return name

    def edges(self, links: str, lines: list[str]) -> list[str]:
        """A loop over the edges of `node`."""
        start, ends = (
            self.array(f"{links} {x}", f"{self._driver.links(links)}.{x}.view(np.uint32)")
            for x in ("start", "far")
        )
        return indented(
            f"for edge in range({start}[node], {start}[node + 1]):", [f"far = {ends}[edge]", *lines]
        )

    # Variables

    def _shape(self, axes: Iterable[str]) -> tuple[int, ...]:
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
            stride = math.prod(self._shape(axes[position + 1 :]))
            if isinstance(i, int):
                offset += stride * i
            else:
                terms.append(self.counter(i) if stride == 1 else f"{stride} * {self.counter(i)}")
        return " + ".join([*([str(offset)] if offset or not terms else []), *terms])

    def _in_driver(self, slot: Slot) -> str:
        order, value = _memory_order(slot.stored), f"p.{self._driver.attribute(slot.name)}"
        if order != list(slot.stored):
            runs = [len(order)] if self._driver.has_runs else []
            value += f".transpose({', '.join(map(str, [*map(slot.stored.index, order), *runs]))})"
        return value

    def _field(self, slot: Slot) -> str:
        name = self._field_names(slot.name)
        self.fields[name] = self._shape(_memory_order(slot.stored)), self._in_driver(slot)
        return name

    def _operand(self, slot: Slot) -> str:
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
                self.work_fields[self._work[slot.order]] = self._shape(order)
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
            bank.height += math.prod(self._shape(order[1:]))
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

    # Statements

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

    def lines(
        self, program: Program, steady: bool | None = None, on_fault: str = "return"
    ) -> list[str]:
        """`steady` picks the statements that no transition can change, or the others."""
        lines = []
        for statement in program.statements:
            if steady in (None, statement.depends is Depends.STEADY):
                exprs = (*statement.targets, *statement.args)
                self._is_on_edge = bool(
                    getattr(statement, "links", None)
                    or links_among(set().union(*map(axes_of, exprs)))
                )
                lines += self._statement(statement, on_fault)
        self._is_on_edge = False
        return lines

    def _statement(self, statement: ir.Statement, on_fault: str) -> list[str]:
        if isinstance(statement, ir.Require):
            return self._require(statement, on_fault)
        target, show = statement.target, self.printer.as_float
        name = self._operand(target)
        match statement:
            case ir.Sum():
                return self._sum(statement, name)
            case ir.LinkSum():
                return self._link_sum(statement, name)
            case ir.Send():
                return self._send(statement, name)
            case ir.Literal():
                entries = (ir.view(statement.targets[0], x) for x in self._positions(target))
                return [
                    f"{show(entry)} = {show(x)}"
                    for entry, x in zip(entries, statement.args, strict=True)
                ]
            case ir.Lookup():
                value = self._lookup(statement)
            case ir.Sample():
                value = (
                    f"scalar_{statement.distribution}(rng, {', '.join(map(show, statement.args))})"
                )
            case _:
                value = show(statement.args[0])
        return self.loop(target.stored, [f"{name} = {value}"])

    def _sum(self, statement: ir.Sum, name: str) -> list[str]:
        stored, term = statement.target.stored, statement.args[0]
        axes = self.system.in_order(axes_of(term))
        over = [axis for axis in axes if axis not in stored]
        if (
            len(stored) == 1
            and not any(map(is_long, axes))
            and self.system.size(stored[0]) <= _MOST_IN_REGISTERS
        ):
            # A local for each group, so that no store can be feared to change what is read.
            entries = [{stored[0]: i} for i in range(self.system.size(stored[0]))]
            sums = [self.local(f"part {i}") for i in range(len(entries))]
            adding = [
                f"{x} += {self.printer.as_float(ir.view(term, at))}"
                for x, at in zip(sums, entries, strict=True)
            ]
            storing = [
                f"{self.printer.as_float(ir.view(statement.targets[0], at))} = {x}"
                for x, at in zip(sums, entries, strict=True)
            ]
            return [f"{' = '.join(sums)} = 0.0", *self.loop(over, adding), *storing]
        zero = self.loop(stored, [f"{name} = 0.0"])
        return [*zero, *self.loop(axes, [f"{name} += {self.printer.as_float(term)}"])]

    def _link_sum(self, statement: ir.LinkSum, name: str) -> list[str]:
        axes, term = statement.target.stored, self.printer.as_float(statement.args[0])
        if statement.to_far:
            there = self.printer.as_float(
                ir.view(statement.targets[0], dict(zip(PLACES, FAR_PLACES, strict=True)))
            )
            every_edge = (edge_axis(statement.links), *axes[1:])
            return [
                *self.loop(axes, [f"{name} = 0.0"]),
                *self.loop(every_edge, [f"{there} += {term}"]),
            ]
        step = (
            [f"drawn = {term}", "added = added * (1 - drawn) + drawn"]
            if statement.is_union
            else [f"added += {term}"]
        )
        lines = self.loop(
            axes[1:], ["added = 0.0", *self.edges(statement.links, step), f"{name} = added"]
        )
        order = self.each_node
        if order == "range(nodes)":  # loops of one length in a row are easy to predict
            order = self.array(
                f"{statement.links} order", f"{self._driver.links(statement.links)}.by_degree"
            )
        return indented(f"for node in {order}:", lines)

    def _send(self, statement: ir.Send, name: str) -> list[str]:
        people, share = map(self.printer.as_float, statement.args)
        links = links_among(statement.target.stored) or ""
        scratch = self.array(
            f"{links} scratch", f"np.empty((2, np.diff({self._driver.links(links)}.start).max()))"
        )
        self.used.add("multinomial")
        draw = [
            "filled = 0",
            *self.edges(links, [f"{scratch}[0, filled] = {share}", "filled += 1"]),
            f"multinomial(rng, left, {scratch}, filled)",
            "filled = 0",
            *self.edges(links, [f"{name} = {scratch}[0, filled]", "filled += 1"]),
        ]
        nothing = self.edges(links, [f"{name} = 0.0"])
        return self.loop(
            self.system.axes,
            [f"left = {people}", *indented("if left > 0:", draw), *indented("else:", nothing)],
        )

    def _positions(self, target: Slot) -> list[dict[str, str | int]]:
        positions: list[dict[str, str | int]] = [{}]
        for axis in target.stored:
            positions = [{**p, axis: i} for p in positions for i in range(self.system.size(axis))]
        return positions

    def _lookup(self, statement: ir.Lookup) -> str:
        series, arrays = self.system.inputs.series[statement.table], []
        for part, array in (("times", series.times), ("values", series.values)):
            key = f"{statement.table}.{part}"
            if self.system.place:
                arrays.append(self.array(key, f"np.ascontiguousarray(ARRAYS[{quoted(key)}])"))
            else:
                arrays.append(f"p.{(name := self._field_names(key))}")
                self.fields[name] = (
                    array.shape,
                    f"ARRAYS[{quoted(key)}]" + "[..., None]" * self._driver.has_runs,
                )
        index = "".join(f"[{self.counter(axis)}]" for axis in statement.target.stored)
        arguments = f"{arrays[0]}, {arrays[1]}{index}, {statement.is_linear}, t"
        self.used.add("value_at")
        if statement.bound is None:
            return f"value_at({arguments})"
        return f"range_within({arguments}, t_end)[{statement.bound}]"

    def fault(self, what: str) -> int:
        self.checks.append(what)
        self.used.add("is_within")
        return len(self.checks)

    def _require(self, check: ir.Require, on_fault: str) -> list[str]:
        code, axes = self.fault(self._driver.describe(check)), self._driver.axes_of(check)
        value, low, high = map(self.printer.as_float, check.args[:3])
        test = f"not is_within({value}, {low}, {high})"
        if check.guard != S.One:
            test += f" and ({self.printer.truth(check.guard)})"
        where = self.counter(axes[0]) if axes and is_long(axes[0]) else "0"
        note = f"note_fault(run, {code}, t, {value}, {low}, {high}, {where})"
        return self.loop(axes, indented(f"if {test}:", [note, on_fault]))
