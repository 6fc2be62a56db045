"""The simulators' programs with their axes written out: one symbol for each group's value."""

import itertools
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
import sympy
from sympy import Expr, S, Symbol

from epidsl.ir import functions as fn
from epidsl.ir import program as ir
from epidsl.ir.symbols import Reference, axes_of
from epidsl.lowering.system import System
from epidsl.model.references import TIME

Index = tuple[int, ...]
Position = Mapping[str, int]

KEPT = Symbol("as it was")  # an event's result for the entries of a parameter that it leaves
_SHORT = 12  # operations, up to which a passing value is written where it is used


class Scope:
    """The statements that give a program's variables their values, by name."""

    def __init__(
        self,
        statements: Iterable[ir.Statement],
        named: Iterable[str] = (),
        inlined: Iterable[str] = (),
    ) -> None:
        self.statements = {s.target.name: s for s in statements if s.targets}
        self._named, self._inlined = set(named), set(inlined)
        self.known: dict[tuple[str, Index], Expr] = {}

    def deserves_name(self, name: str, value: Expr) -> bool:
        if name in self._inlined or value.is_Atom:
            return False
        return name in self._named or sympy.count_ops(value) > _SHORT


class Symbols:
    """One SBML id for each thing, and the name that it stands for."""

    def __init__(self, system: System) -> None:
        self._system = system
        self.names: dict[Symbol, str] = {}

    def new(self, name: str, axes: Sequence[str] = (), index: Index = ()) -> Symbol:
        labels = [self._system.inputs.labels(a)[i] for a, i in zip(axes, index, strict=True)]
        wanted = re.sub(r"\W", "_", "".join(map(_in_ascii, "_".join([name, *labels]))), flags=re.A)
        candidates = itertools.chain([wanted], (f"{wanted}_{n}" for n in itertools.count(2)))
        symbol = next(x for text in candidates if (x := Symbol(text, real=True)) not in self.names)
        self.names[symbol] = f"{name}[{', '.join(labels)}]" if labels else name
        return symbol

    def each(self, name: str, axes: Sequence[str]) -> dict[Index, Symbol]:
        return {index: self.new(name, axes, index) for index in indices(self._system, axes)}


def indices(system: System, axes: Sequence[str]) -> Iterator[Index]:
    return itertools.product(*(range(system.size(axis)) for axis in axes))


def _in_ascii(letter: str) -> str:
    """é as e, and β as beta."""
    letter = unicodedata.normalize("NFKD", letter)[0]
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, ""))
    if not greek:
        return letter
    name = greek[2].replace("LAMDA", "LAMBDA")
    return name.lower() if greek[1] == "SMALL" else name.title()


class Expansion:
    """`given` has the symbols of the state's rows and of the parameters, by name."""

    def __init__(
        self, system: System, symbols: Symbols, given: Mapping[str, Mapping[Index, Symbol]]
    ) -> None:
        self._system, self._symbols, self._given = system, symbols, given
        self.rules: dict[Expr, Symbol] = {}  # each named value, by its formula

    def each(self, expr: Expr, axes: Sequence[str], scope: Scope) -> dict[Index, Expr]:
        return {
            index: self.at(expr, dict(zip(axes, index, strict=True)), scope)
            for index in indices(self._system, axes)
        }

    def at(self, expr: Expr, position: Position, scope: Scope) -> Expr:
        if isinstance(expr, Reference):
            return self._variable(expr.meaning, position, scope)
        if expr.is_Atom:
            return expr
        if isinstance(expr, ir.UnlessSet):  # the parameter's own rule settles that
            return self.at(expr.args[0], position, scope)
        factors = sympy.Mul.make_args(expr)
        divisors = [x.base for x in factors if x.is_Pow and isinstance(x.base, ir.Nonzero)]
        if not divisors:
            return expr.func(*(self.at(argument, position, scope) for argument in expr.args))
        count = self.at(divisors[0].args[0], position, scope)
        if count == 0:
            return S.Zero
        plain = sympy.Mul(*(_unguarded(factor, divisors[0]) for factor in factors))
        return fn.If(fn.Greater(count, 0), self.at(plain, position, scope), 0)

    def _variable(self, slot: ir.Slot, position: Position, scope: Scope) -> Expr:
        if slot.storage is ir.Storage.ARGUMENT:
            return TIME
        if slot.storage is ir.Storage.GIVEN:
            return KEPT
        index = tuple(position[i] if isinstance(i, str) else i for i in slot.index)
        if slot.name in self._given:
            return self._given[slot.name][index]
        if (slot.name, index) not in scope.known:
            own = dict(zip(slot.stored, index, strict=True))
            value = self._compute(scope.statements[slot.name], own, scope)
            if scope.deserves_name(slot.name, value):
                if value not in self.rules:
                    self.rules[value] = self._symbols.new(slot.name, slot.stored, index)
                value = self.rules[value]
            scope.known[slot.name, index] = value
        return scope.known[slot.name, index]

    def _compute(self, statement: ir.Statement, position: Position, scope: Scope) -> Expr:
        index = tuple(position.values())
        match statement:
            case ir.Sum():
                (term,) = statement.args
                over = sorted(axes_of(term) - set(position))
                places = (dict(zip(over, i, strict=True)) for i in indices(self._system, over))
                return sympy.Add(*(self.at(term, {**position, **p}, scope) for p in places))
            case ir.Literal():
                flat = np.ravel_multi_index(index, [*map(self._system.size, position)])
                return self.at(statement.args[int(flat)], {}, scope)
            case ir.Indicator():
                return S(int(index == (statement.position,)))
            case ir.Lookup():
                series = self._system.inputs.series[statement.table]
                return _table(list(series.times), list(series.values[index]), statement.is_linear)
            case ir.Assign():
                return self.at(statement.args[0], position, scope)
        raise NotImplementedError(type(statement).__name__)


def _unguarded(factor: Expr, divisor: Expr) -> Expr:
    return divisor.args[0] ** factor.exp if factor.is_Pow and factor.base == divisor else factor


def _table(times: list[float], values: list[float], is_linear: bool) -> Expr:
    """A table over time as a search by halves, which stays shallow however long the table is."""
    knots, pieces = [*map(fn.number, times)], [*map(fn.number, values)]
    if is_linear:
        for i, slope in enumerate(np.diff(values) / np.diff(times)):
            pieces[i] += fn.number(slope) * fn.Max(TIME - knots[i], 0)

    def between(low: int, high: int) -> Expr:
        middle = (low + high) // 2
        if middle == low:
            return pieces[low]
        return fn.If(fn.Less(TIME, knots[middle]), between(low, middle), between(middle, high))

    return between(0, len(times))
