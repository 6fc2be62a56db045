"""Programs as NumPy code.

A variable's array has its own axes, and in stochastic engines a last one for the runs.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from sympy import Expr, S

from epidsl.codegen import layout
from epidsl.codegen.names import Identifiers, quoted
from epidsl.codegen.printer import ArrayPrinter
from epidsl.diagnostics import Place
from epidsl.model.references import Reference, axes_of, primed
from epidsl.symbolic import program as ir
from epidsl.symbolic.program import OUTPUT_AXIS, Home, Program, Slot
from epidsl.symbolic.system import System

# What the templates and this module use inside the functions that hold a model's own names.
_RESERVED = """
    np p t t_end dt state rng runs times series ARRAYS STATE_SHAPE
    apportion binomial contract draw_people hazard_of listed look_up nearest nonzero poisson
    require scatter share_out stack table_range unless_set
    average_of final_of first_of initial_of peak_of peak_time_of sum_of
"""
# The keywords of simulate(), which takes the parameters beside them.
_OPTIONS = ("until", "every", "step", "runs", "seed", "rtol", "atol", "given")


@dataclass(frozen=True)
class Body:
    """A function's statements, and the expressions that it returns."""

    lines: list[str]
    results: list[str]


class NumpyWriter:
    def __init__(self, system: System) -> None:
        self.system = system
        self.used: set[str] = set()
        self.places: dict[str, Place | None] = {}  # of each check, by what its message says
        self.local = Identifiers(_RESERVED.split())
        self.attribute = Identifiers(_OPTIONS)
        for name in sorted(system.model.parameters, key=lambda name: not name.endswith("_")):
            self.attribute(name)
        self._runs = ["runs"] if system.is_stochastic else []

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
        rows = [slot for slot in program.slots if slot.home is Home.STATE]
        return Body([*self._unpacked(rows, program.rows), *lines], results)

    def _unpacked(self, used: list[Slot], rows: Sequence[Reference]) -> list[str]:
        if not used:
            return []
        states = len(self.system.people.states)
        names = [row.name for row in rows]
        if all(slot.name in names[:states] for slot in used) and len(names) > states:
            return layout.unpacking(
                [self.local(name) for name in names[:states]], f"state[:{states}]"
            )
        return layout.unpacking([self.local(name) for name in names], "state")

    def printer(self, axes: tuple[str, ...]) -> ArrayPrinter:
        return ArrayPrinter(lambda slot: self._operand(slot, axes), self.used)

    def _name(self, slot: Slot) -> str:
        if slot.home is Home.CONSTANT:
            return f"p.{self.attribute(slot.name)}"
        if slot.home is Home.GIVEN:
            return f"p.given[{quoted(self.attribute(slot.name))}]"
        return slot.name if slot.home is Home.ARGUMENT else self.local(slot.name)

    def _operand(self, slot: Slot, axes: tuple[str, ...]) -> str:
        """A variable, indexed so that it broadcasts against an array with these axes."""
        text, own = self._name(slot), list(slot.axes)
        text += _subscript([str(i) if isinstance(i, int) else ":" for i in slot.index])
        wanted = [axis for axis in axes if axis in own]
        if wanted != own:
            order = [*map(own.index, wanted), *([len(own)] if self._runs else [])]
            text += f".transpose({', '.join(map(str, order))})"
        if wanted:
            text += _subscript(
                [":" if axis in own else "None" for axis in axes[axes.index(wanted[0]) :]]
            )
        return text

    def shape(self, axes: tuple[str, ...], runs: str = "state.shape[-1]") -> str:
        sizes = [*(str(self.system.size(axis)) for axis in axes), *([runs] if self._runs else [])]
        return f"({', '.join(sizes)}{',' * (len(sizes) == 1)})"

    def _helper(
        self, name: str, arguments: list[str], targets: Sequence[Reference] = ()
    ) -> list[str]:
        self.used.add(name)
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
            case ir.Indicator():
                size = self.system.size(target.stored[0])
                as_vector = ".T" if self._runs else "[0]"
                return [f"{name} = np.eye(1, {size}, {statement.position}){as_vector}"]
            case ir.Literal():
                own = tuple(axis for axis in target.stored if axis != OUTPUT_AXIS)
                entries = map(self.printer(target.stored[len(own) :]).doprint, statement.args)
                shape = str(tuple(self.system.size(axis) for axis in own))
                return self._helper("listed", [shape, f"[{', '.join(entries)}]"], targets)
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
                if not self._runs:
                    return f"{left} @ {right}"
                self.used.add("contract")
                return f"contract({left}, {right})"
        axes = self.system.in_order(axes_of(expr))
        over = tuple(i for i, axis in enumerate(axes) if axis not in target.stored)
        return f"{self.printer(axes).atom(expr)}.sum(axis={over if len(over) > 1 else over[0]})"

    def _lookup(self, statement: ir.Lookup) -> list[str]:
        arrays = [f"ARRAYS[{quoted(f'{statement.table}.{part}')}]" for part in ("times", "values")]
        arguments = [*arrays, str(statement.is_linear), *(x.name for x in statement.args)]
        self.used.add("look_up")
        if statement.bound is None:
            return self._helper("look_up", arguments, statement.targets)
        *lines, last = self._helper("table_range", arguments, statement.targets)
        return [*lines, f"{last}[{statement.bound}]"]

    def _share_out(self, statement: ir.ShareOut) -> list[str]:
        axes = self.system.axes
        count, *pools = map(self.printer(axes).doprint, statement.args)
        over = str(tuple(axes.index(axis) for axis in statement.over))
        arguments = [
            statement.method,
            "rng",
            count,
            f"[{', '.join(pools)}]",
            over,
            self.shape(axes),
        ]
        self.used |= {statement.method, "share_out", "binomial"}
        names = ", ".join(self._name(target.meaning) for target in statement.targets)
        return layout.call("share_out", arguments, f"[{names}] = ")

    def describe(self, check: ir.Require) -> str:
        what = check.what
        if self.places.setdefault(what, check.place) != check.place and check.place:
            what += f" on line {check.place.line}"
            self.places[what] = check.place
        return what

    def _require(self, check: ir.Require) -> list[str]:
        printer = self.printer(self.system.in_order(set().union(*map(axes_of, check.args))))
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
