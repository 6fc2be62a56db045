"""Bounds on a program's values over a window of time, by interval arithmetic.

Exact simulation thins its events against an upper bound on their rates, and the equation solver
narrows windows down to the moments at which an 'if' on the time changes sides. No sample of a
function could give either, since a pulse may fall between the samples.
"""

from collections.abc import Iterator
from dataclasses import replace

import sympy
from sympy import Expr, S

from epidsl.ir import functions as fn
from epidsl.ir.builder import ProgramBuilder
from epidsl.ir.functions import If, Max, Min
from epidsl.ir.program import (
    FAR_NODE_AXES,
    Depends,
    HazardOf,
    Lookup,
    Nonzero,
    Statement,
    UnlessSet,
    depends_on,
    links_among,
    needed,
)
from epidsl.ir.symbols import Reference, axes_of

Interval = tuple[Expr, Expr]
_RISING = (fn.Exp, fn.Expm1, fn.Tanh, fn.Floor, Min, Max, HazardOf, Nonzero)
_EVERYTHING = (-S.Infinity, S.Infinity)


class Window:
    """Bounds from the builder's time t until `t_end`, with the state held still."""

    def __init__(self, builder: ProgramBuilder) -> None:
        self._builder = builder
        self._end = builder.argument("t_end", Depends.TIME)
        self._definitions = {s.target.name: s for s in builder.statements if s.targets}
        self._variables: dict[str, Interval] = {"t": (builder.t, self._end)}

    def bounds(self, expr: Expr) -> Interval:
        if Depends.TIME not in depends_on(expr):
            return expr, expr
        if isinstance(expr, Reference):
            index = expr.meaning.index
            low, high = (
                Reference(x.name, replace(x.meaning, index=index)) for x in self._variable(expr)
            )
            return low, high
        low, high = self._combine(expr, [self.bounds(argument) for argument in expr.args])
        return self._builder.define("low", low), self._builder.define("high", high)

    def _variable(self, symbol: Reference) -> Interval:
        if symbol.name not in self._variables:
            statement = self._definitions[symbol.name]
            self._variables[symbol.name] = self._bounded(statement, 0), self._bounded(statement, 1)
        return self._variables[symbol.name]

    def _bounded(self, statement: Statement, side: int) -> Expr:
        """Copies, sums and lists all rise with their arguments."""
        slot = statement.target
        target = self._builder.variable(
            f"{slot.name}_{('low', 'high')[side]}", slot.stored, slot.depends
        )
        if isinstance(statement, Lookup):
            return self._builder.emit(
                replace(statement, targets=(target,), args=(self._builder.t, self._end), bound=side)
            )
        with self._builder.along(getattr(statement, "links", None) or links_among(slot.stored)):
            args = tuple(self.bounds(argument)[side] for argument in statement.args)
        return self._builder.emit(replace(statement, targets=(target,), args=args))

    def _combine(self, expr: Expr, args: list[Interval]) -> Interval:
        lows, highs = zip(*args, strict=True)
        low, high = args[0]
        if expr.is_Add or isinstance(expr, (*_RISING, UnlessSet)):
            return expr.func(*lows), expr.func(*highs)
        if expr.is_Mul:
            fixed = sympy.Mul(*(a for a, b in args if a == b))
            product = (fixed, fixed)
            for factor in (factor for factor in args if factor[0] != factor[1]):
                product = self._product(product, factor)
            return product
        if expr.is_Pow or isinstance(expr, fn.Power):
            return _power(*args)
        if isinstance(expr, fn.Condition):
            return _condition(expr, args)
        match expr:
            case If():
                surely, possibly = _truth(args[0])
                return (
                    If(surely, lows[1], If(possibly, Min(*lows[1:]), lows[2])),
                    If(surely, highs[1], If(possibly, Max(*highs[1:]), highs[2])),
                )
            case fn.Log():
                return fn.Log(Max(low, 0)), fn.Log(Max(high, 0))
            case fn.Abs():
                return _absolute(args[0])
            case fn.Hypot():
                lows, highs = zip(*map(_absolute, args), strict=True)
                return fn.Hypot(*lows), fn.Hypot(*highs)
            case fn.Mod():
                turns = self.bounds(fn.Floor(expr.args[0] / expr.args[1]))
                whole = self._product(args[1], turns)
                return Max(low - whole[1], Min(lows[1], 0)), Min(high - whole[0], Max(highs[1], 0))
        assert isinstance(expr, fn.Sin | fn.Cos), f"{expr.func} has no rule for its bounds"
        return _wave(expr, low, high)

    def _product(self, a: Interval, b: Interval) -> Interval:
        corners = list(dict.fromkeys(x * y for x in a for y in b))
        return self._builder.define("low", _fold(Min, corners)), self._builder.define(
            "high", _fold(Max, corners)
        )


def _fold(function: type[fn.Builtin], values: list[Expr]) -> Expr:
    return values[0] if len(values) == 1 else function(values[0], _fold(function, values[1:]))


def _absolute(interval: Interval) -> Interval:
    low, high = interval
    return Max(Max(low, -high), 0), Max(-low, high)


def _power(base: Interval, exponent: Interval) -> Interval:
    """A power is monotonic on each side of 0, so its extremes are at the ends or at 0."""
    low, high = base
    power = exponent[0]
    if exponent[0] != exponent[1] or not power.is_Integer:
        is_whole = fn.And(fn.Equal(*exponent), fn.Equal(power, fn.Floor(power)))
        low, high = (If(is_whole, end, Max(end, 0)) for end in base)
    nearest_zero = Min(Max(low, 0), high)
    corners = list(
        dict.fromkeys(fn.Power(x, y) for x in (low, high, nearest_zero) for y in exponent)
    )
    has_pole = fn.And(fn.Less(power, 0), fn.And(fn.Less(low, 0), fn.AtLeast(high, 0)))
    if power.is_positive:
        has_pole = S.Zero
    return If(has_pole, _EVERYTHING[0], _fold(Min, corners)), If(
        has_pole, _EVERYTHING[1], _fold(Max, corners)
    )


def _wave(expr: Expr, low: Expr, high: Expr) -> Interval:
    """A sine or cosine has its extremes at the ends, unless a crest or a trough lies between."""
    crest = sympy.pi / 2 if isinstance(expr, fn.Sin) else S.Zero

    def passes(phase: Expr) -> Expr:
        return fn.Unequal(*(fn.Floor((end - phase) / (2 * sympy.pi)) for end in (low, high)))

    ends = expr.func(low), expr.func(high)
    return If(passes(crest + sympy.pi), -1, Min(*ends)), If(passes(crest), 1, Max(*ends))


def _truth(interval: Interval) -> Interval:
    """Whether a value is surely not 0, and whether it is possibly not 0."""
    low, high = interval
    return fn.Or(fn.Greater(low, 0), fn.Less(high, 0)), fn.Or(low, high)


def _condition(expr: Expr, args: list[Interval]) -> Interval:
    if not isinstance(expr, fn.Comparison):
        surely, possibly = zip(*map(_truth, args), strict=True)
        if isinstance(expr, fn.Not):
            surely, possibly = possibly, surely
        return expr.func(*surely), expr.func(*possibly)
    (a_low, a_high), (b_low, b_high) = args
    if isinstance(expr, fn.Less | fn.AtMost):
        return expr.func(a_high, b_low), expr.func(a_low, b_high)
    if isinstance(expr, fn.Greater | fn.AtLeast):
        return expr.func(a_low, b_high), expr.func(a_high, b_low)
    surely, possibly = _truth((a_low - b_high, a_high - b_low))
    return (
        (surely, possibly) if isinstance(expr, fn.Unequal) else (fn.Not(possibly), fn.Not(surely))
    )


def time_switches(builder: ProgramBuilder, results: list[Expr]) -> list[Expr]:
    """Expressions on the time alone that change wherever the results may jump, bend or peak."""
    statements = needed(builder.statements, results, checks=False)
    exprs = [*results, *(x for s in statements for x in s.args)]
    parts = [part for expr in exprs for part in sympy.preorder_traversal(expr)]
    found = [switch for part in parts for switch in _switches(part)]
    # A season that a threshold on the state hides is a pulse too, centred on a crest or a trough.
    tests = (part for part in parts if isinstance(part, fn.Comparison | Min | Max))
    if any(Depends.TIME | Depends.STATE in depends_on(test) for test in tests):
        found += [_quarter(part) for part in parts if isinstance(part, fn.Sin | fn.Cos)]
    on_time = [switch for switch in dict.fromkeys(found) if depends_on(switch) is Depends.TIME]
    return [x for x in on_time if axes_of(x).isdisjoint(FAR_NODE_AXES) or links_among(axes_of(x))]


def _switches(expr: Expr) -> Iterator[Expr]:
    match expr:
        case fn.Comparison() | fn.Floor():
            yield expr
        case fn.Mod():
            yield fn.Floor(expr.args[0] / expr.args[1])
        case Min() | Max():
            yield fn.Less(*expr.args)
        case fn.Hypot():
            yield from (switch for side in expr.args for switch in _switches(fn.Abs(side)))
        case fn.Abs() | fn.Tanh() | fn.Exp() | fn.Power() | sympy.Pow():
            # A smooth pulse is centred where an argument is 0, or on the crest of a wave inside.
            yield fn.Less(expr.args[0], 0)
            yield from map(_quarter, expr.args[0].atoms(fn.Sin, fn.Cos))


def _quarter(wave: Expr) -> Expr:
    return fn.Floor(2 * wave.args[0] / sympy.pi)
