"""Programs: straight-line statements over arrays, with SymPy expressions on their right sides.

A statement holds for every position on its axes, so a program's size does not depend on theirs.
"""

from __future__ import annotations

import enum
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy
from sympy import Expr

from epidsl.diagnostics import Place
from epidsl.ir.functions import Builtin, Condition, If, Less
from epidsl.ir.symbols import PATCH, Meaning, Reference, axes_of, primed

OUTPUT_AXIS = "time"
CLASS = "class of nodes"  # takes the place of the patch axis where a mean field pools the nodes
NODE_AXES = (PATCH, CLASS)
FAR_NODE_AXES = tuple(map(primed, NODE_AXES))  # along an edge, the node at its other end


def edge_axis(links: str) -> str:
    return f"edge of {links}"


def links_among(axes: Iterable[str]) -> str | None:
    """The links whose edges are one of the axes."""
    return next((a.removeprefix("edge of ") for a in axes if a.startswith("edge of ")), None)


class Depends(enum.Flag):
    PARAMETERS = 0
    STEADY = enum.auto()  # on counts that no transition changes
    TIME = enum.auto()
    STATE = enum.auto()


class Storage(enum.Enum):
    STATE = enum.auto()  # a row of the state
    CONSTANT = enum.auto()  # a parameter, or what follows from parameters alone
    GIVEN = enum.auto()  # a parameter as it was set: NaN where it follows its formula
    ARGUMENT = enum.auto()  # t, and the like
    LOCAL = enum.auto()


@dataclass(frozen=True)
class Slot(Meaning):
    """A view of a variable: each stored axis runs along an axis, or is fixed at a position."""

    name: str
    storage: Storage
    stored: tuple[str, ...]
    index: tuple[str | int, ...]
    depends: Depends
    order: int  # of definition, so that sums print in the model's own order

    @property
    def axes(self) -> tuple[str, ...]:
        return tuple(axis for axis in self.index if isinstance(axis, str))


def slots(expr: Expr) -> list[Slot]:
    return [symbol.meaning for symbol in expr.atoms(Reference)]


def depends_on(*exprs: Expr) -> Depends:
    found = Depends.PARAMETERS
    for slot in (slot for expr in exprs for slot in slots(expr)):
        found |= slot.depends
    return found


def view(expr: Expr, moves: Mapping[str, str | int]) -> Expr:
    """The expression with some axes renamed, or fixed at positions."""

    def moved(slot: Slot) -> Reference:
        index = tuple(moves.get(i, i) if isinstance(i, str) else i for i in slot.index)
        return Reference(slot.name, replace(slot, index=index))

    return expr.xreplace({x: moved(x.meaning) for x in expr.atoms(Reference) if x.meaning.axes})


def far(expr: Expr) -> Expr:
    """The same value, at the other end of an edge."""
    return view(expr, dict(zip(NODE_AXES, FAR_NODE_AXES, strict=True)))


def near(expr: Expr) -> Expr:
    return view(expr, dict(zip(FAR_NODE_AXES, NODE_AXES, strict=True)))


class Nonzero(Builtin):
    """A count as a divisor: infinite when empty, so that x / N is 0."""

    compute, usual = staticmethod(lambda n: np.where(n > 0, n, np.inf)), staticmethod(lambda n: n)

    @classmethod
    def eval(cls, *args: Expr) -> Expr | None:
        return args[0] if args[0].is_Number and args[0] > 0 else None

    def slope(self, position: int) -> Expr:
        return sympy.S.One


class UnlessSet(Builtin):
    """A derived parameter: the value that was set, or else its formula."""

    compute = staticmethod(lambda given, formula: np.where(np.isnan(given), formula, given))


class HazardOf(Builtin):
    """-log(1 - p), kept finite at p = 1 so that no contacts still give no hazard."""

    compute = staticmethod(lambda p: np.fmin(-np.log1p(-p), 750.0))
    usual = staticmethod(lambda p: -sympy.log(1 - p))

    def slope(self, position: int) -> Expr:
        return If(Less(self.args[0], 1), 1 / (1 - self.args[0]), 0)


@dataclass(frozen=True)
class Statement:
    targets: tuple[Reference, ...]
    args: tuple[Expr, ...]

    @property
    def target(self) -> Slot:
        return self.targets[0].meaning

    @property
    def depends(self) -> Depends:
        return self.target.depends if self.targets else depends_on(*self.args)


class Assign(Statement):
    """target = args[0]"""


class Sum(Statement):
    """target = args[0], summed over the axes that the target lacks."""


class Literal(Statement):
    """target = args, laid out over its axes."""


@dataclass(frozen=True)
class Load(Statement):
    """target = an array that comes from the networks."""

    key: str


@dataclass(frozen=True)
class LinkSum(Statement):
    """target = args[0], summed over each node's edges, or with `to_far`, over those that reach it.

    A union is 1 - prod(1 - args[0]) in place of the sum.
    """

    links: str
    to_far: bool = False
    is_union: bool = False


class Send(Statement):
    """target = each node's args[0] people, drawn onto its edges by their shares args[1]."""


@dataclass(frozen=True)
class Indicator(Statement):
    """target = 1 at one position of its axis, and 0 elsewhere."""

    position: int


@dataclass(frozen=True)
class Lookup(Statement):
    """target = a table's value at the time args[0], or a bound on it until the time args[1]."""

    table: str
    is_linear: bool
    bound: int | None = None  # 0 for the lower, 1 for the upper


@dataclass(frozen=True)
class Sample(Statement):
    """target = an independent draw at each position, by a function of runtime/sampling.py."""

    distribution: str


@dataclass(frozen=True)
class ShareOut(Statement):
    """targets = args[0] whole people, placed among the pools args[1:] along the axes `over`."""

    method: str
    over: tuple[str, ...]
    is_ranked: bool = False  # then the last argument is no pool, but each node's score


@dataclass(frozen=True)
class Reduce(Statement):
    """target = one number from the series args[0]."""

    kind: str


@dataclass(frozen=True)
class Require(Statement):
    """Stop the run unless low <= value <= high, and the value is finite, wherever guard holds."""

    what: str
    place: Place | None
    links: str | None = None  # whose edges it holds for

    @property
    def value(self) -> Expr:
        return self.args[0]

    @property
    def low(self) -> Expr:
        return self.args[1]

    @property
    def high(self) -> Expr:
        return self.args[2]

    @property
    def guard(self) -> Expr:
        return self.args[3]


@dataclass(frozen=True)
class Program:
    statements: tuple[Statement, ...]
    results: tuple[Expr, ...]
    rows: tuple[Reference, ...] = ()  # its variables for the rows of the state

    @property
    def slots(self) -> list[Slot]:
        """Every variable that it reads or writes, once each, in order of definition."""
        exprs = [*self.results, *(x for s in self.statements for x in (*s.targets, *s.args))]
        found = {(slot.name, slot.storage): slot for expr in exprs for slot in slots(expr)}
        return sorted(found.values(), key=lambda slot: slot.order)

    @property
    def checks(self) -> list[Require]:
        return [statement for statement in self.statements if isinstance(statement, Require)]

    @property
    def uses_time(self) -> bool:
        return any(Depends.TIME in slot.depends for slot in self.slots)


def needed(
    statements: Sequence[Statement], results: Iterable[Expr], checks: bool
) -> list[Statement]:
    """The statements on which the results rest, and the checks too if asked for."""
    wanted = {slot.name for result in results for slot in slots(result)}
    kept = []
    for statement in reversed(statements):
        names = {target.name for target in statement.targets}
        if names & wanted or (checks and isinstance(statement, Require)):
            kept.append(statement)
            wanted |= {slot.name for arg in statement.args for slot in slots(arg)}
    return kept[::-1]


def is_costly(expr: Expr) -> bool:
    if isinstance(expr, Condition | Nonzero):
        return False
    return isinstance(expr, Builtin) or (expr.is_Pow and not expr.exp.is_Integer)


def share_repeats(program: Program, variable: Callable[[Expr], Reference]) -> Program:
    """Compute each costly subexpression once. `variable` makes a new one to hold it."""
    uses: Counter[Expr] = Counter()

    def count(expr: Expr) -> None:
        uses[expr] += 1
        if uses[expr] == 1 or not is_costly(expr):
            for argument in expr.args:
                count(argument)

    for expr in (
        *(x for statement in program.statements for x in statement.args),
        *program.results,
    ):
        count(expr)
    shared: dict[Expr, Reference] = {}
    statements: list[Statement] = []

    def rewrite(expr: Expr) -> Expr:
        if expr.is_Atom or expr in shared:
            return shared.get(expr, expr)
        rewritten = expr.func(*map(rewrite, expr.args))
        if uses[expr] > 1 and is_costly(expr) and axes_of(expr).isdisjoint(FAR_NODE_AXES):
            shared[expr] = variable(rewritten)
            statements.append(Assign((shared[expr],), (rewritten,)))
        return shared.get(expr, rewritten)

    for statement in program.statements:
        args = tuple(map(rewrite, statement.args))
        statements.append(replace(statement, args=args))
    results = tuple(map(rewrite, program.results))
    return Program(tuple(statements), results, program.rows)


def named_after(expr: Expr) -> str:
    """A name from its function and its first variables, such as cos_t or R_N."""
    symbols = (part.name for part in sympy.preorder_traversal(expr) if isinstance(part, Reference))
    function = [type(expr).__name__.lower()] * isinstance(expr, sympy.Function)
    return "_".join([*function, *list(dict.fromkeys(symbols))[:2]])
