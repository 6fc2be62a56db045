"""Programs as NumPy code.

A variable's array has its own axes, and a last one for the runs.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import sympy
from sympy import Expr, S

from epidsl.codegen import layout
from epidsl.codegen.names import Identifiers, quoted
from epidsl.codegen.printer import ArrayPrinter
from epidsl.diagnostics import Place
from epidsl.ir import program as ir
from epidsl.ir.program import (
    CLASS,
    FAR_NODE_AXES,
    NODE_AXES,
    OUTPUT_AXIS,
    Program,
    Slot,
    Storage,
    edge_axis,
    links_among,
)
from epidsl.ir.symbols import PATCH, Reference, axes_of, primed, unprimed
from epidsl.lowering.system import System

# What the templates and this module use inside the functions that hold a model's own names.
_RESERVED = """
    np p t t_end dt state rng runs ARRAYS STATE_SHAPE NODES CLASSES
    holds rates recorded given
    choose_one draw_nodes highest likeliest
    apportion binomial contract draw_people hazard_of listed look_up nearest nonzero poisson
    order_statistic require scatter share_out stack table_range unless_set
    average_of final_of first_of initial_of peak_of peak_time_of sum_of
"""
# The keywords of simulate(), which takes the parameters beside them.
_OPTIONS = ("until", "every", "step", "runs", "seed", "rtol", "atol", "given")


@dataclass(frozen=True)
class Body:
    """A function's statements, and the expressions that it returns."""

    lines: list[str]
    results: list[str]


@dataclass(frozen=True)
class Check:
    place: Place | None
    along: str | None  # the nodes or edges among which a fault has its position


class NumpyWriter:
    def __init__(self, system: System) -> None:
        self.system, self.has_runs = system, True
        self.checks: dict[str, Check] = {}  # by what their messages say
        self.local = Identifiers(_RESERVED.split())
        self.attribute = Identifiers(_OPTIONS)
        for name in sorted(system.model.parameters, key=lambda name: not name.endswith("_")):
            self.attribute(name)

    def for_one_run(self) -> "NumpyWriter":
        """With the same names, for arrays that have no axis for the run."""
        other = copy.copy(self)
        other.has_runs = False
        return other

    def body(
        self, program: Program, axes: Sequence[tuple[str, ...]] = (), as_truth: bool = False
    ) -> Body:
        """`axes` gives those of each result's array."""
        lines = [line for statement in program.statements for line in self._statement(statement)]
        axes = axes or [()] * len(program.results)
        results = [
            self.printer(own).truth(result) if as_truth else self.printer(own).doprint(result)
            for result, own in zip(program.results, axes, strict=True)
        ]
        rows = [slot for slot in program.slots if slot.storage is Storage.STATE]
        return Body([*self._unpacked(rows, program.rows), *lines], results)

    def _unpacked(self, used: list[Slot], rows: Sequence[Reference]) -> list[str]:
        if not used:
            return []
        names, count = [row.name for row in rows], len(self.system.people.states)
        if not all(slot.name in names[:count] for slot in used):
            count = len(names)
        state = "state" if count == len(names) else f"state[:{count}]"
        return layout.unpacking([self.local(name) for name in names[:count]], state)

    def printer(self, axes: tuple[str, ...]) -> ArrayPrinter:
        return ArrayPrinter(lambda slot: self._operand(slot, axes))

    def _name(self, slot: Slot) -> str:
        if slot.storage is Storage.CONSTANT:
            return f"p.{self.attribute(slot.name)}"
        if slot.storage is Storage.GIVEN:
            return f"p.given[{quoted(self.attribute(slot.name))}]"
        return slot.name if slot.storage is Storage.ARGUMENT else self.local(slot.name)

    def links(self, key: str) -> str:
        return self.local(key.upper())

    def _operand(self, slot: Slot, axes: tuple[str, ...]) -> str:
        """A variable, indexed so that it broadcasts against an array with these axes."""
        node = next((axis for axis in slot.axes if axis in (*NODE_AXES, *FAR_NODE_AXES)), None)
        if node and (links := links_among(axes)):
            end = "own" if node in NODE_AXES else "far"
            return f"{self._operand(slot, (node, *axes[1:]))}[{self.links(links)}.{end}]"
        text, own = self._name(slot), list(slot.axes)
        text += _subscript([str(i) if isinstance(i, int) else ":" for i in slot.index])
        wanted = [axis for axis in axes if axis in own]
        if wanted != own:
            order = [*map(own.index, wanted), *([len(own)] if self.has_runs else [])]
            text += f".transpose({', '.join(map(str, order))})"
        later = axes[axes.index(wanted[0]) :] if wanted else ()
        return text + _subscript([":" if axis in own else "None" for axis in later])

    def size(self, axis: str) -> str:
        if links := links_among([axis]):
            return f"len({self.links(links)}.far)"
        return {PATCH: "NODES", CLASS: "CLASSES"}.get(axis) or str(self.system.size(axis))

    def sizes(self, axes: Sequence[str], *before: str, runs: bool = False) -> str:
        sizes = [*before, *map(self.size, axes), *(["state.shape[-1]"] if runs else [])]
        return f"({', '.join(sizes)}{',' * (len(sizes) == 1)})"

    def shape(self, axes: tuple[str, ...]) -> str:
        return self.sizes(axes, runs=self.has_runs)

    def _helper(
        self, name: str, arguments: list[str], targets: Sequence[Reference] = ()
    ) -> list[str]:
        names = ", ".join(self._name(target.meaning) for target in targets)
        return layout.call(name, arguments, f"{names} = " if names else "")

    def _statement(self, statement: ir.Statement) -> list[str]:
        if isinstance(statement, ir.Require):
            return self._require(statement)
        target, targets = statement.target, statement.targets
        name, printer = self._name(target), self.printer(target.stored)
        match statement:
            case ir.Sum():
                return layout.assignment(name, self._sum(target, statement.args[0]))
            case ir.Load():
                runs = "[..., None]" if self.has_runs and target.stored else ""
                return [f"{name} = ARRAYS[{quoted(statement.key)}]{runs}"]
            case ir.LinkSum():
                return layout.assignment(name, self._link_sum(statement))
            case ir.Send():
                people, shares = statement.args
                arguments = [
                    self.printer(self.system.axes).doprint(people),
                    printer.doprint(shares),
                ]
                return layout.call(
                    f"{self.links(links_among(target.stored) or '')}.send",
                    ["rng", *arguments],
                    f"{name} = ",
                )
            case ir.Indicator():
                size = self.system.size(target.stored[0])
                as_vector = ".T" if self.has_runs else "[0]"
                return [f"{name} = np.eye(1, {size}, {statement.position}){as_vector}"]
            case ir.Literal():
                own = tuple(axis for axis in target.stored if axis != OUTPUT_AXIS)
                entries = map(self.printer(target.stored[len(own) :]).doprint, statement.args)
                shape = str(tuple(self.system.size(axis) for axis in own))
                arguments = [
                    shape,
                    layout.listed(entries),
                    *["has_runs=False"] * (not self.has_runs),
                ]
                return self._helper("listed", arguments, targets)
            case ir.Lookup():
                return self._lookup(statement)
            case ir.Sample():
                arguments = ["rng", *map(printer.doprint, statement.args)]
                if statement.distribution != "binomial" or statement.args[0].is_number:
                    arguments.append(self.shape(target.stored))
                return self._helper(statement.distribution, arguments, targets)
            case ir.ShareOut():
                return self._share_out(statement)
            case ir.Reduce():
                values, *duration = statement.args
                series = self.printer((*target.stored, OUTPUT_AXIS)).doprint(values)
                series += "" if OUTPUT_AXIS in axes_of(values) else " + 0 * t"
                arguments = [series, "t", *map(printer.doprint, duration)]
                return self._helper(f"{statement.kind}_of", arguments, targets)
        return layout.assignment(name, printer.doprint(statement.args[0]))

    def _sum(self, target: Slot, expr: Expr) -> str:
        if expr.is_Mul and len(target.stored) == 1 and all(x.is_Symbol for x in expr.args):
            pair = (target.stored[0], primed(target.stored[0]))
            matrix, *vector = sorted(expr.args, key=lambda x: -len(axes_of(x)))
            if axes_of(matrix) == set(pair) and [axes_of(x) for x in vector] == [{pair[1]}]:
                left, right = (
                    self.printer(pair).doprint(matrix),
                    self.printer(pair[1:]).doprint(vector[0]),
                )
                if not self.has_runs:
                    return f"{left} @ {right}"
                return f"contract({left}, {right})"
        axes = self.system.in_order(axes_of(expr))
        over = tuple(i for i, axis in enumerate(axes) if axis not in target.stored)
        return f"{self.printer(axes).atom(expr)}.sum(axis={over if len(over) > 1 else over[0]})"

    def _lookup(self, statement: ir.Lookup) -> list[str]:
        arrays = [f"ARRAYS[{quoted(f'{statement.table}.{part}')}]" for part in ("times", "values")]
        times = (f"np.atleast_1d({x.name})" if self.has_runs else x.name for x in statement.args)
        arguments = [*arrays, str(statement.is_linear), *times]
        if statement.bound is None:
            return self._helper("look_up", arguments, statement.targets)
        *lines, last = self._helper("table_range", arguments, statement.targets)
        return [*lines, f"{last}[{statement.bound}]"]

    def _link_sum(self, statement: ir.LinkSum) -> str:
        """A factor for the edges times one for their ends is a sparse product."""
        (term,), groups = statement.args, statement.target.stored[1:]
        sources = NODE_AXES if statement.to_far else FAR_NODE_AXES
        on_edges, on_nodes, node = S.One, S.One, PATCH
        for factor in [term] if statement.is_union else sympy.Mul.make_args(term):
            ends = axes_of(factor) - {*groups}
            if len(ends) == 1 and ends <= {*sources} and (on_nodes == 1 or {node} == ends):
                on_nodes, node = on_nodes * factor, ends.pop()
            else:
                on_edges *= factor
        arguments = [self.printer((edge_axis(statement.links), *groups)).as_float(on_edges)]
        arguments += [self.printer((node, *groups)).doprint(on_nodes)] if on_nodes != 1 else []
        method = f"{self.links(statement.links)}.{'deliver' if statement.to_far else 'gather'}"
        if not statement.is_union:
            return f"{method}({', '.join(arguments)})"
        escape = f"np.log1p(-np.minimum({arguments.pop()}, 1))"
        return f"-np.expm1({method}({', '.join([*arguments, escape])}))"

    def _share_out(self, statement: ir.ShareOut) -> list[str]:
        axes = statement.target.stored
        count, *pools = map(self.printer(axes).doprint, statement.args)
        score = [f"score={pools.pop()}"] if statement.is_ranked else []
        over = str(tuple(axes.index(axis) for axis in statement.over))
        is_random = self.system.is_stochastic or not statement.is_ranked
        arguments = [
            statement.method,
            "rng" if is_random else "None",
            count,
            f"[{', '.join(pools)}]",
            over,
            self.shape(axes),
            *score,
        ]
        names = ", ".join(self._name(target.meaning) for target in statement.targets)
        return layout.call("share_out", arguments, f"[{names}] = ")

    def axes_of(self, check: ir.Require) -> tuple[str, ...]:
        edges = [edge_axis(check.links)] if check.links else []
        return self.system.in_order(set(edges).union(*map(axes_of, check.args)))

    def describe(self, check: ir.Require) -> str:
        first = next(iter(self.axes_of(check)), "")
        found = Check(check.place, first if check.links or unprimed(first) == PATCH else None)
        what = check.what
        if self.checks.setdefault(what, found).place != check.place and check.place:
            what += f" on line {check.place.line}"
        while self.checks.setdefault(what, found) != found:
            what += " "
        return what

    def _require(self, check: ir.Require) -> list[str]:
        printer = self.printer(self.axes_of(check))
        arguments = [printer.doprint(check.value), "t", quoted(self.describe(check))]
        if check.low != 0:
            arguments.append(f"low={printer.doprint(check.low)}")
        if check.high != S.Infinity:
            arguments.append(f"high={printer.doprint(check.high)}")
        if check.guard != 1:
            arguments.append(f"where={printer.truth(check.guard)}")
        return self._helper("require", arguments)


def _subscript(index: list[str]) -> str:
    while index and index[-1] == ":":
        index = index[:-1]
    return f"[{', '.join(index)}]" if index else ""
