"""Programs as loops for Numba."""

import math
from collections.abc import Iterable, Sequence

from sympy import Expr, Mul, S

from epidsl.codegen.fusion import fused, in_rounds
from epidsl.codegen.names import quoted
from epidsl.codegen.numba_draws import Draws
from epidsl.codegen.numba_variables import Variables, indented, is_long
from epidsl.codegen.numpy_code import NumpyWriter
from epidsl.ir import program as ir
from epidsl.ir.program import FAR_NODE_AXES, NODE_AXES, Program, edge_axis, links_among
from epidsl.ir.symbols import axes_of
from epidsl.lowering.system import System

_MOST_WRITTEN_OUT = 24  # terms of a sum


class NumbaWriter(Variables):
    def __init__(self, driver: NumpyWriter, system: System, rows: Sequence[Expr]) -> None:
        super().__init__(driver, system, rows)
        self.checks: list[str] = []  # what each fault code is about
        self._draws = Draws(self)

    def arrangements(self, program: Program) -> list[str]:
        sends = (statement for statement in program.statements if isinstance(statement, ir.Send))
        return [line for send in sends for line in self._draws.arrangement(send)]

    def lines(self, statements: Sequence[ir.Statement], results: Sequence[Expr] = ()) -> list[str]:
        """The statements, after loading the numbers that they and the results read."""
        lines = self.loads(statements, results)
        # A draw must not go on with a value that is out of range.
        on_fault = ["return"] * any(isinstance(x, ir.Sample | ir.Send) for x in statements)
        if self.system.node_axis:  # where each draw is a batch by itself
            return [*lines, *self._fused(statements, on_fault)]
        for work, draws in in_rounds(statements):
            lines += self._fused(work, on_fault)
            lines += self._draws.together(draws) or self._fused(draws, on_fault)
        return lines

    def _fused(self, statements: Iterable[ir.Statement], on_fault: list[str]) -> list[str]:
        lines = []
        for first, *others in fused(statements, self._is_one_loop):
            axes = set().union(*map(axes_of, (*first.targets, *first.args)))
            self._is_on_edge = bool(getattr(first, "links", None) or links_among(axes))
            if not self._is_one_loop(first):
                lines += self._statement(first, on_fault)
                continue
            is_sum = isinstance(first, ir.Sum)
            before, line = self._written_out(first) if is_sum else ([], self._assign(first))
            lines += [*before, *self.loop(first.target.stored, [line, *map(self._assign, others)])]
        self._is_on_edge = False
        return lines

    def _is_one_loop(self, statement: ir.Statement) -> bool:
        """An assignment, or for each group a sum of so few terms that it is written out."""
        if not isinstance(statement, ir.Sum):
            return isinstance(statement, ir.Assign)
        stored, axes = statement.target.stored, axes_of(statement.args[0])
        is_short = bool(stored) and not any(map(is_long, axes))
        return is_short and math.prod(self.shape(axes - {*stored})) <= _MOST_WRITTEN_OUT

    def _written_out(self, statement: ir.Statement) -> tuple[list[str], str]:
        """Lines before the loop, and one in it. LLVM vectorises it if shared factors are locals."""
        (term,), stored, show = statement.args, statement.target.stored, self.printer.as_float
        shared = Mul(*(x for x in Mul.make_args(term) if axes_of(x).isdisjoint(stored)))
        own = Mul(*(x for x in Mul.make_args(term) if not axes_of(x).isdisjoint(stored)))
        before, terms = [], []
        for i, at in enumerate(self._positions(self.system.in_order(axes_of(term) - {*stored}))):
            factor = ir.view(own, at)
            terms.append(f"({show(factor)})" if factor.is_Add else show(factor))
            if shared != 1:
                before.append(f"{self.local(f'part {i}')} = {show(ir.view(shared, at))}")
                terms[-1] += f" * {self.local(f'part {i}')}"
        return before, f"{self.operand(statement.target)} = {' + '.join(terms)}"

    def _assign(self, statement: ir.Statement) -> str:
        return f"{self.operand(statement.target)} = {self.printer.rate(statement.args[0])}"

    def _statement(self, statement: ir.Statement, on_fault: list[str]) -> list[str]:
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
                entries = (ir.view(statement.targets[0], x) for x in self._positions(target.stored))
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
        zero = self.loop(stored, [f"{name} = 0.0"])
        return [*zero, *self.loop(axes, [f"{name} += {self.printer.as_float(term)}"])]

    def _link_sum(self, statement: ir.LinkSum, name: str) -> list[str]:
        axes, term = statement.target.stored, self.printer.as_float(statement.args[0])
        if statement.to_far:
            there = self.printer.as_float(
                ir.view(statement.targets[0], dict(zip(NODE_AXES, FAR_NODE_AXES, strict=True)))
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

    def _positions(self, axes: tuple[str, ...]) -> list[dict[str, str | int]]:
        positions: list[dict[str, str | int]] = [{}]
        for axis in axes:
            positions = [{**p, axis: i} for p in positions for i in range(self.system.size(axis))]
        return positions

    def _lookup(self, statement: ir.Lookup) -> str:
        series, arrays = self.system.inputs.series[statement.table], []
        for part, array in (("times", series.times), ("values", series.values)):
            key = f"{statement.table}.{part}"
            if self.system.node_axis:
                arrays.append(self.array(key, f"np.ascontiguousarray(ARRAYS[{quoted(key)}])"))
            else:
                arrays.append(f"p.{(name := self._field_names(key))}")
                self.fields[name] = array.shape, f"ARRAYS[{quoted(key)}][..., None]"
        index = "".join(f"[{self.counter(axis)}]" for axis in statement.target.stored)
        arguments = f"{arrays[0]}, {arrays[1]}{index}, {statement.is_linear}, t"
        if statement.bound is None:
            return f"value_at({arguments})"
        return f"range_within({arguments}, t_end)[{statement.bound}]"

    def fault(self, what: str) -> int:
        self.checks.append(what)
        return len(self.checks)

    def _require(self, check: ir.Require, on_fault: list[str]) -> list[str]:
        code, axes = self.fault(self.driver.describe(check)), self.driver.axes_of(check)
        value, low, high = map(self.printer.as_float, check.args[:3])
        test = f"not is_within({value}, {low}, {high})"
        if check.guard != S.One:
            test += f" and ({self.printer.truth(check.guard)})"
        where = self.counter(axes[0]) if axes and is_long(axes[0]) else "0"
        note = f"note_fault(run, {code}, t, {value}, {low}, {high}, {where})"
        return self.loop(axes, indented(f"if {test}:", [note, *on_fault]))
