"""Programs as loops for Numba.

Arrays live in records, whose shapes the compiler knows and which need no reference counting:
`x` holds the state, `p` the parameters and `w` the work space. Single numbers are plain locals.
"""

import re
from collections.abc import Iterable, Sequence
from functools import cache

from sympy import Expr, S

from epidsl.codegen.names import Identifiers, quoted
from epidsl.codegen.numpy_code import NumpyWriter
from epidsl.codegen.printer import ScalarPrinter
from epidsl.model.references import axes_of, is_primed
from epidsl.resources import TEMPLATES
from epidsl.symbolic import program as ir
from epidsl.symbolic.program import Depends, Home, Program, Slot


@cache
def _template_words() -> frozenset[str]:
    """A model's names share their functions with the templates' own, so those are reserved."""
    texts = [path.read_text("utf-8") for path in (TEMPLATES / "numba").glob("*.j2")]
    code = re.sub(r'(?s)""".*?"""|#[^\n]*', "", "\n".join(texts))
    return frozenset([*re.findall(r"\w+", code), "t_end", "dt"])


def _memory_order(axes: Iterable[str]) -> list[str]:
    """The contact's group goes outermost, so that sums over it vectorise along one's own."""
    return sorted(axes, key=lambda axis: not is_primed(axis))


class NumbaWriter:
    def __init__(self, driver: NumpyWriter) -> None:
        self._driver, self._system = driver, driver.system
        self.used: set[str] = set()
        self.checks: list[str] = []  # what each fault code is about
        rows = (
            len(driver.system.model.transitions)
            + len(driver.system.people.states)
            + len(driver.system.tallies)
        )
        numbered = [f"{word}_{i}" for word in ("new", "sum", "below") for i in range(rows)]
        self.local = Identifiers([*_template_words(), *numbered])
        self.printer = ScalarPrinter(self._operand, self.used)
        self.fields: dict[
            str, tuple[tuple[int, ...], str]
        ] = {}  # of p: shape, and the driver's value
        self._work: dict[tuple[str, tuple[int, ...]], str] = {}
        self._work_names = Identifiers(())
        self._field_names = Identifiers(["view"])  # Numba takes p.view for the method

    @property
    def work_fields(self) -> dict[str, tuple[int, ...]]:
        return {name: shape for (_, shape), name in self._work.items()}

    def _shape(self, axes: Iterable[str]) -> tuple[int, ...]:
        return tuple(self._system.size(axis) for axis in axes)

    def _counter(self, axis: str) -> str:
        return self.local(f"each {axis}")

    def _field(self, slot: Slot) -> str:
        name, order = self._field_names(slot.name), _memory_order(slot.stored)
        value = f"p.{self._driver.attribute(slot.name)}"
        if order != list(slot.stored):
            runs = [len(order)] if self._system.is_stochastic else []
            value += f".transpose({', '.join(map(str, [*map(slot.stored.index, order), *runs]))})"
        self.fields[name] = self._shape(order), value
        return name

    def _operand(self, slot: Slot) -> str:
        if not slot.stored:
            return slot.name if slot.home is Home.ARGUMENT else self.local(slot.name)
        order = _memory_order(slot.stored)
        index = [slot.index[slot.stored.index(axis)] for axis in order]
        subscript = ", ".join(str(i) if isinstance(i, int) else self._counter(i) for i in index)
        return f"{self._array(slot)}[{subscript}]"

    def _array(self, slot: Slot) -> str:
        if slot.home is Home.STATE:
            return f"x.{self.local(slot.name)}"
        if slot.home is Home.CONSTANT:
            return f"p.{self._field(slot)}"
        # Programs may use one name for arrays of different shapes.
        key = slot.name, self._shape(_memory_order(slot.stored))
        return "w." + self._work.setdefault(
            key, self._work_names(" ".join(map(str, [key[0], *key[1]])))
        )

    def loads(self, *programs: Program, rows: Sequence[Expr] = ()) -> list[str]:
        """Single numbers, from the records to locals."""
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
            if self._system.axes
            else [f"x.{self.local(r.name)} = {self.local(r.name)}" for r in rows]
        )

    def loop(self, axes: Iterable[str], lines: list[str]) -> list[str]:
        for axis in reversed(_memory_order(axes)):
            header = f"for {self._counter(axis)} in range({self._system.size(axis)}):"
            lines = [header, *(f"    {line}" for line in lines)]
        return lines

    def each_group(self, array: str) -> str:
        index = ", ".join(map(self._counter, self._system.axes))
        return f"{array}[{index}]" if index else array

    def lines(
        self, program: Program, steady: bool | None = None, on_fault: str = "return"
    ) -> list[str]:
        """`steady` picks the statements that no transition can change, or the others."""
        return [
            line
            for statement in program.statements
            if steady in (None, statement.depends is Depends.STEADY)
            for line in self._statement(statement, on_fault)
        ]

    def _statement(self, statement: ir.Statement, on_fault: str) -> list[str]:
        if isinstance(statement, ir.Require):
            return self._require(statement, on_fault)
        target, show = statement.target, self.printer.as_float
        name = self._operand(target)
        match statement:
            case ir.Sum():
                axes = self._system.in_order(axes_of(statement.args[0]))
                zero = self.loop(target.stored, [f"{name} = 0.0"])
                return [*zero, *self.loop(axes, [f"{name} += {show(statement.args[0])}"])]
            case ir.Literal():
                positions = self._positions(target)
                entries = (ir.view(statement.targets[0], position) for position in positions)
                return [
                    f"{show(entry)} = {show(x)}"
                    for entry, x in zip(entries, statement.args, strict=True)
                ]
            case ir.Lookup():
                value = self._lookup(statement)
            case ir.Sample():
                self.used.add(statement.distribution)
                value = (
                    f"scalar_{statement.distribution}(rng, {', '.join(map(show, statement.args))})"
                )
            case _:
                value = show(statement.args[0])
        return self.loop(target.stored, [f"{name} = {value}"])

    def _positions(self, target: Slot) -> list[dict[str, str | int]]:
        positions: list[dict[str, str | int]] = [{}]
        for axis in target.stored:
            positions = [{**p, axis: i} for p in positions for i in range(self._system.size(axis))]
        return positions

    def _lookup(self, statement: ir.Lookup) -> str:
        series, fields = self._system.inputs.series[statement.table], []
        for part, array in (("times", series.times), ("values", series.values)):
            key = f"{statement.table}.{part}"
            fields.append(name := self._field_names(key))
            self.fields[name] = (
                array.shape,
                f"ARRAYS[{quoted(key)}]" + "[..., None]" * self._system.is_stochastic,
            )
        index = "".join(f"[{self._counter(axis)}]" for axis in statement.target.stored)
        arguments = f"p.{fields[0]}, p.{fields[1]}{index}, {statement.is_linear}, t"
        self.used.add("value_at")
        if statement.bound is None:
            return f"value_at({arguments})"
        return f"range_within({arguments}, t_end)[{statement.bound}]"

    def _require(self, check: ir.Require, on_fault: str) -> list[str]:
        self.checks.append(self._driver.describe(check))
        value, low, high = map(self.printer.as_float, check.args[:3])
        test = f"not is_within({value}, {low}, {high})"
        if check.guard != S.One:
            test += f" and ({self.printer.truth(check.guard)})"
        self.used.add("is_within")
        lines = [
            f"if {test}:",
            f"    note_fault(run, {len(self.checks)}, t, {value}, {low}, {high})",
            f"    {on_fault}",
        ]
        return self.loop(self._system.in_order(set().union(*map(axes_of, check.args))), lines)
