"""Programs as loops for Numba."""

from sympy import S

from epidsl.codegen.fusion import fused
from epidsl.codegen.names import quoted
from epidsl.codegen.numba_draws import Draws
from epidsl.codegen.numba_variables import Variables, indented, is_long
from epidsl.codegen.numpy_code import NumpyWriter
from epidsl.model.references import axes_of
from epidsl.symbolic import program as ir
from epidsl.symbolic.program import (
    FAR_PLACES,
    PLACES,
    Depends,
    Program,
    Slot,
    edge_axis,
    links_among,
)
from epidsl.symbolic.system import System

_MOST_IN_REGISTERS = 24


class NumbaWriter(Variables):
    def __init__(self, driver: NumpyWriter, system: System) -> None:
        super().__init__(driver, system)
        self.checks: list[str] = []  # what each fault code is about
        self._draws = Draws(self)

    def lines(
        self, program: Program, steady: bool | None = None, on_fault: str = "return"
    ) -> list[str]:
        """`steady` picks the statements that no transition can change, or the others."""
        sends = [x for x in program.statements if steady and isinstance(x, ir.Send)]
        lines = [line for send in sends for line in self._draws.arrangement(send)]
        chosen = (x for x in program.statements if steady in (None, x.depends is Depends.STEADY))
        for first, *others in fused(chosen):
            axes = set().union(*map(axes_of, (*first.targets, *first.args)))
            self._is_on_edge = bool(getattr(first, "links", None) or links_among(axes))
            if isinstance(first, ir.Assign):
                lines += self.loop(first.target.stored, list(map(self._assign, (first, *others))))
            else:
                lines += self._statement(first, on_fault)
        self._is_on_edge = False
        return lines

    def _assign(self, statement: ir.Statement) -> str:
        return f"{self.operand(statement.target)} = {self.printer.rate(statement.args[0])}"

    def _statement(self, statement: ir.Statement, on_fault: str) -> list[str]:
        if isinstance(statement, ir.Require):
            return self._require(statement, on_fault)
        target, show = statement.target, self.printer.as_float
        name = self.operand(target)
        match statement:
            case ir.Sum():
                return self._sum(statement, name)
            case ir.LinkSum():
                return self._link_sum(statement, name)
            case ir.Send():
                return self._draws.send(statement)
            case ir.Sample(distribution="binomial") if any(map(is_long, target.stored)):
                return self._draws.binomials(statement)
            case ir.Literal():
                entries = (ir.view(statement.targets[0], x) for x in self._positions(target))
                return [
                    f"{show(entry)} = {show(x)}"
                    for entry, x in zip(entries, statement.args, strict=True)
                ]
            case ir.Lookup():
                value = self._lookup(statement)
            case ir.Sample():
                arguments = ", ".join(map(show, statement.args))
                value = f"scalar_{statement.distribution}(rng, {arguments})"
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
                f"{statement.links} order", f"{self.driver.links(statement.links)}.by_degree"
            )
        return indented(f"for node in {order}:", lines)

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
                    f"ARRAYS[{quoted(key)}]" + "[..., None]" * self.driver.has_runs,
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
        code, axes = self.fault(self.driver.describe(check)), self.driver.axes_of(check)
        value, low, high = map(self.printer.as_float, check.args[:3])
        test = f"not is_within({value}, {low}, {high})"
        if check.guard != S.One:
            test += f" and ({self.printer.truth(check.guard)})"
        where = self.counter(axes[0]) if axes and is_long(axes[0]) else "0"
        note = f"note_fault(run, {code}, t, {value}, {low}, {high}, {where})"
        return self.loop(axes, indented(f"if {test}:", [note, on_fault]))
