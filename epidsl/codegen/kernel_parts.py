"""The functions that a kernel needs for its model, as runtime/kernels/model.py lists them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from sympy import Expr

from epidsl.codegen import layout
from epidsl.codegen.driver import group_shape
from epidsl.codegen.numba_code import NumbaWriter
from epidsl.ir.program import Depends, Program, Send, depends_on
from epidsl.lowering.continuous import Channel
from epidsl.lowering.programs import Programs


@dataclass(frozen=True)
class Function:
    name: str
    arguments: str
    lines: list[str]
    jit: str  # how it is compiled
    summary: str = ""


@dataclass
class Parts:
    """A kernel as it is being written."""

    writer: NumbaWriter
    functions: list[Function] = field(default_factory=list)
    constants: dict[str, object] = field(default_factory=dict)
    entries: dict[str, str] = field(default_factory=dict)  # of the runtime's Kernel
    channels: Sequence[Channel] | None = None  # if it needs a table of their effects
    workspace: str = ""  # an expression of the NumPy code, and lines that it rests on
    setup: list[str] = field(default_factory=list)

    def add(self, name: str, arguments: str, *lines: list[str], jit: str = "inlined") -> None:
        self.functions.append(Function(name, arguments, [x for part in lines for x in part], jit))

    def pauses(self, method: str, budget: int) -> None:
        self.entries["advance_runs"] = method
        self.constants["BUDGET"] = f"{budget:_}"

    def prepare(self, *programs: Program | None) -> None:
        """What no transition changes is computed once, and kept in the work space."""
        writer, given = self.writer, [program for program in programs if program]
        steady = (x for program in given for x in program.statements if x.depends is Depends.STEADY)
        statements = list(dict.fromkeys(steady))
        shares = [x.args[1] for x in given[0].statements if isinstance(x, Send)]
        constant = [share for share in shares if not depends_on(share)]
        lines = [*writer.lines(statements, constant), *writer.arrangements(given[0])]
        saves = writer.saves(x.target for x in statements if x.targets)
        self.add("prepare", "run, t, x, p, s, w", lines, saves)

    def changing(self, program: Program, also: Sequence[Expr] = ()) -> list[str]:
        """The statements that `prepare` has left."""
        statements = [x for x in program.statements if x.depends is not Depends.STEADY]
        return self.writer.lines(statements, [*program.results, *also])


def equations(parts: Parts, programs: Programs) -> None:
    writer, system, dynamics = parts.writer, programs.system, programs.dynamics
    change, show = dynamics.change, writer.printer.as_float
    lines = writer.lines(change.statements, change.results)
    rows = [f"d{show(row)}" if system.axes else f"dx.{show(row)}" for row in change.rows]
    results = [f"{row} = {show(x)}" for row, x in zip(rows, change.results, strict=True)]
    parts.add(
        "fill_derivatives", "t, x, p, s, w, dx", lines, writer.loop(system.axes, results), jit="hot"
    )
    parts.entries |= {"advance_runs": "solve_runs", "call_derivatives": "call_derivatives"}
    parts.constants["SIZE"] = (
        0 if system.node_axis else len(rows) * math.prod(group_shape(programs))
    )
    if dynamics.checks:
        checks = writer.lines(dynamics.checks.statements)
        parts.add("check_rates", "run, t, x, p, s, w", checks, jit="inner")
        parts.entries["call_checks"] = "call_checks"


def steps(parts: Parts, programs: Programs) -> None:
    writer, change, axes = parts.writer, programs.dynamics.change, programs.system.axes
    parts.prepare(change)
    lines, show = parts.changing(change), writer.printer.as_float
    moved = [(row, x) for row, x in zip(change.rows, change.results, strict=True) if row != x]
    update = [f"new_{i} = {show(after)}" for i, (_, after) in enumerate(moved)]
    update += [f"{'x.' * (not axes)}{show(row)} = new_{i}" for i, (row, _) in enumerate(moved)]
    parts.add(
        "take_step", "run, rng, t, dt, x, p, s, w", lines, update and writer.loop(axes, update)
    )
    parts.pauses("step_by_step", 10_000_000)


def exact(parts: Parts, programs: Programs) -> None:
    writer, dynamics, axes = parts.writer, programs.dynamics, programs.system.axes
    parts.prepare(dynamics.change, dynamics.window)
    parts.pauses("direct_method", 2_000_000 if dynamics.window else 20_000_000)
    parts.constants |= {"HAS_BOUNDS": bool(dynamics.window), "IN_REGISTERS": not axes}
    writer.in_registers, show = not axes, writer.printer.as_float
    counts = [] if axes else layout.unpacking([*map(show, dynamics.change.rows)], "x")
    lines, rates = parts.changing(dynamics.change), [*map(show, dynamics.change.results)]
    if axes:
        size = max(len(rates) * math.prod(group_shape(programs)), 1)
        sums = writer.array("running sums", f"np.zeros({size})")
        lines += [*running_sums(writer, rates, axes, f"{sums}[filled]"), f"return {sums}"]
        parts.channels = dynamics.channels
    else:
        lines += [f"sum_{i} = {f'sum_{i - 1} + ' * (i > 0)}{rate}" for i, rate in enumerate(rates)]
        lines += _returning([f"sum_{i}" for i in range(len(rates))] or ["0.0"])
    parts.add("rate_sums", "run, t, x, p, s, w", counts, lines)
    if window := dynamics.window:
        bound = parts.changing(window), _returning([*map(show, window.results)])
        parts.add("rate_bound", "t, t_end, x, p, s, w", counts, *bound)
    if not axes:
        _in_registers(parts, programs, counts)


def running_sums(
    writer: NumbaWriter, rates: list[str], axes: Sequence[str], into: str
) -> list[str]:
    each = ([f"total += {rate}", f"{into} = total", "filled += 1"] for rate in rates)
    return [
        "total, filled = 0.0, 0",
        *(line for lines in each for line in writer.loop(axes, lines)),
    ]


def _in_registers(parts: Parts, programs: Programs, counts: list[str]) -> None:
    """Without groups the state is a tuple, and the event is chosen without a branch."""
    rows, channels = programs.dynamics.change.rows, programs.dynamics.channels
    show = parts.writer.printer.as_float
    below = [f"below_{i} = 1.0 * (pick < sums[{i}])" for i in range(len(channels) - 1)]
    after = []
    for position, row in enumerate(rows):
        # below_i is 1 for the first i + 1 events, so it carries the difference from the next one.
        changes = [channel.here.get(position, 0) for channel in channels] or [0]
        terms = [f"{a - b} * below_{i}" for i, (a, b) in enumerate(pairwise(changes)) if a != b]
        after.append(" + ".join([show(row + changes[-1]), *terms]))
    parts.add("apply_choice", "x, sums, pick", counts, below, _returning(after))
    parts.add("load_counts", "x", _returning([f"x.{show(row)}" for row in rows]))
    parts.add(
        "store_counts", "counts, x", [f"x.{show(row)} = counts[{i}]" for i, row in enumerate(rows)]
    )


def _returning(values: list[str]) -> list[str]:
    return layout.call("", values, "return ") if len(values) > 1 else [f"return ({values[0]},)"]
