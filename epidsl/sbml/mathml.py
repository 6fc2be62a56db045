"""Converting between libSBML's MathML trees and epidsl's expressions."""

import functools
import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

import libsbml
import sympy
from sympy import Expr, S

from epidsl.diagnostics import Diagnostic
from epidsl.ir import functions as fn
from epidsl.model.references import TIME
from epidsl.sbml.document import Document

_MAX_NODES = 100_000  # functions that call functions can double at each level

# What means the same on both sides.
_PLAIN: dict[type[fn.Builtin], int] = {
    fn.Exp: libsbml.AST_FUNCTION_EXP,
    fn.Log: libsbml.AST_FUNCTION_LN,
    fn.Sin: libsbml.AST_FUNCTION_SIN,
    fn.Cos: libsbml.AST_FUNCTION_COS,
    fn.Tanh: libsbml.AST_FUNCTION_TANH,
    fn.Abs: libsbml.AST_FUNCTION_ABS,
    fn.Floor: libsbml.AST_FUNCTION_FLOOR,
    fn.Power: libsbml.AST_FUNCTION_POWER,
    fn.Not: libsbml.AST_LOGICAL_NOT,
}
_FOLDED: dict[type[fn.Builtin], int] = {
    fn.Min: libsbml.AST_FUNCTION_MIN,
    fn.Max: libsbml.AST_FUNCTION_MAX,
    fn.And: libsbml.AST_LOGICAL_AND,
    fn.Or: libsbml.AST_LOGICAL_OR,
}
_RELATIONS: dict[type[fn.Builtin], int] = {
    fn.Less: libsbml.AST_RELATIONAL_LT,
    fn.AtMost: libsbml.AST_RELATIONAL_LEQ,
    fn.Greater: libsbml.AST_RELATIONAL_GT,
    fn.AtLeast: libsbml.AST_RELATIONAL_GEQ,
    fn.Equal: libsbml.AST_RELATIONAL_EQ,
    fn.Unequal: libsbml.AST_RELATIONAL_NEQ,
}


def _fold(kind: type[fn.Builtin]) -> Callable[..., Expr]:
    return lambda *args: functools.reduce(kind, args) if args else S(int(kind is fn.And))


def _chain(kind: type[fn.Builtin]) -> Callable[..., Expr]:
    return lambda *args: _fold(fn.And)(*itertools.starmap(kind, itertools.pairwise(args)))


def _quotient(a: Expr, b: Expr) -> Expr:
    return fn.If(fn.Less(a / b, 0), -fn.Floor(-a / b), fn.Floor(a / b))


def _pieces(*args: Expr) -> Expr:
    value = args[-1] if len(args) % 2 else S.Zero
    for piece, condition in reversed(list(zip(args[::2], args[1::2], strict=False))):
        value = fn.If(condition, piece, value)
    return value


_READ: dict[int, Callable[..., Expr]] = {
    **{code: kind for kind, code in _PLAIN.items()},
    **{code: _fold(kind) for kind, code in _FOLDED.items()},
    **{code: _chain(kind) for kind, code in _RELATIONS.items()},
    libsbml.AST_PLUS: sympy.Add,
    libsbml.AST_MINUS: lambda a, b=None: -a if b is None else a - b,
    libsbml.AST_TIMES: sympy.Mul,
    libsbml.AST_DIVIDE: lambda a, b: a / b,
    libsbml.AST_POWER: fn.Power,
    libsbml.AST_FUNCTION_ROOT: lambda degree, x: fn.Power(x, 1 / degree),
    libsbml.AST_FUNCTION_LOG: lambda base, x: fn.Log(x) / fn.Log(base),
    libsbml.AST_FUNCTION_CEILING: lambda x: -fn.Floor(-x),
    libsbml.AST_FUNCTION_QUOTIENT: _quotient,
    libsbml.AST_FUNCTION_REM: lambda a, b: a - b * _quotient(a, b),
    libsbml.AST_FUNCTION_TAN: lambda x: fn.Sin(x) / fn.Cos(x),
    libsbml.AST_FUNCTION_COT: lambda x: fn.Cos(x) / fn.Sin(x),
    libsbml.AST_FUNCTION_SEC: lambda x: 1 / fn.Cos(x),
    libsbml.AST_FUNCTION_CSC: lambda x: 1 / fn.Sin(x),
    libsbml.AST_FUNCTION_SINH: lambda x: (fn.Exp(x) - fn.Exp(-x)) / 2,
    libsbml.AST_FUNCTION_COSH: lambda x: (fn.Exp(x) + fn.Exp(-x)) / 2,
    libsbml.AST_FUNCTION_PIECEWISE: _pieces,
    libsbml.AST_LOGICAL_XOR: lambda *xs: fn.Mod(sympy.Add(*(fn.Unequal(x, 0) for x in xs)), 2),
    libsbml.AST_LOGICAL_IMPLIES: lambda a, b: fn.Or(fn.Not(a), b),
    libsbml.AST_NAME_TIME: lambda: TIME,
    libsbml.AST_NAME_AVOGADRO: lambda: sympy.Float(6.02214179e23),  # as SBML fixes it
    libsbml.AST_CONSTANT_E: lambda: sympy.Float(math.e),
    libsbml.AST_CONSTANT_PI: lambda: sympy.pi,
    libsbml.AST_CONSTANT_TRUE: lambda: S.One,
    libsbml.AST_CONSTANT_FALSE: lambda: S.Zero,
}
# The file chooses what these are called.
_SYMBOLS = {libsbml.AST_FUNCTION_DELAY: "delay", libsbml.AST_FUNCTION_RATE_OF: "rateOf"}


class MathReader:
    """Writes calls of the file's own functions out. `meanings` gives each id's expression."""

    def __init__(self, document: Document, meanings: Mapping[str, Expr]) -> None:
        self._document, self._meanings = document, meanings
        self.notes: list[Diagnostic] = []
        self._nodes = 0

    def read(self, element: Any, local: Mapping[str, Expr] | None = None) -> Expr:
        if not element.isSetMath():
            raise self._document.refusal(element, f"this {element.getElementName()}: it is empty")
        self._nodes = 0
        expr = self._read(element.getMath(), element, local or {})
        if expr.has(S.NaN, S.ComplexInfinity):
            raise self._document.refusal(element, "a formula with an infinite or undefined number")
        return expr

    def _read(self, node: Any, element: Any, local: Mapping[str, Expr]) -> Expr:
        kind, name, refusal = node.getType(), node.getName(), self._document.refusal
        self._nodes += 1
        if self._nodes > _MAX_NODES:
            raise refusal(element, f"a formula with more than {_MAX_NODES:,} parts")
        if node.isNumber():
            return fn.number(node.getValue())
        if kind == libsbml.AST_NAME:
            if name not in local and name not in self._meanings:
                raise refusal(element, f"a formula that uses '{name}', which has no value")
            return local[name] if name in local else self._meanings[name]
        children = map(node.getChild, range(node.getNumChildren()))
        args = [self._read(child, element, local) for child in children]
        if kind == libsbml.AST_FUNCTION:
            function = self._document.model.getFunctionDefinition(name)
            if function is None or function.getBody() is None:
                raise refusal(element, f"a call of '{name}', which has no definition")
            names = [function.getArgument(i).getName() for i in range(function.getNumArguments())]
            return self._read(function.getBody(), element, dict(zip(names, args, strict=False)))
        if kind not in _READ:
            raise refusal(element, f"the function '{_SYMBOLS.get(kind, name)}'")
        if not node.hasCorrectNumberArguments():
            raise refusal(element, f"'{name}' with {len(args)} arguments")
        if kind == libsbml.AST_FUNCTION_PIECEWISE and len(args) % 2 == 0:
            message, hint = "a 'piecewise' has no 'otherwise'", "it is 0 where no piece applies"
            self.notes.append(self._document.note(element, message, hint))
        return _READ[kind](*args)


def to_tree(expr: Expr) -> Any:
    """A number in SBML's mathematics, which keeps truth values apart."""
    if expr.is_Atom:
        return _leaf(expr)
    if isinstance(expr, fn.Condition):
        return _node(libsbml.AST_FUNCTION_PIECEWISE, _leaf(S.One), to_truth(expr), _leaf(S.Zero))
    if isinstance(expr, fn.If):
        test, yes, no = expr.args
        return _node(libsbml.AST_FUNCTION_PIECEWISE, to_tree(yes), to_truth(test), to_tree(no))
    if isinstance(expr, fn.Mod):
        return to_tree(expr.args[0] - expr.args[1] * fn.Floor(expr.args[0] / expr.args[1]))
    if isinstance(expr, fn.Hypot):
        return to_tree(fn.Power(expr.args[0] ** 2 + expr.args[1] ** 2, S.Half))
    if expr.is_Add and (parts := fn.over_one_denominator(expr))[1] > 1:
        return _node(libsbml.AST_DIVIDE, to_tree(parts[0]), _leaf(S(parts[1])))
    if expr.is_Mul:
        below = [1 / x for x in expr.args if x.is_Pow and x.exp.is_Number and x.exp < 0]
        below += [S(x.q) for x in expr.args if x.is_Rational and 1 < x.q < 2**31]
        if below:
            above = to_tree(sympy.Mul(*expr.args, *below))
            return _node(libsbml.AST_DIVIDE, above, to_tree(sympy.Mul(*below)))
    codes = {sympy.Add: libsbml.AST_PLUS, sympy.Mul: libsbml.AST_TIMES, **_PLAIN, **_FOLDED}
    return _node(codes[fn.Power if expr.is_Pow else expr.func], *map(to_tree, expr.args))


def to_truth(expr: Expr) -> Any:
    if isinstance(expr, fn.Comparison):
        return _node(_RELATIONS[type(expr)], *map(to_tree, expr.args))
    if isinstance(expr, fn.Condition):
        return _node((_PLAIN | _FOLDED)[type(expr)], *map(to_truth, expr.args))
    return _node(libsbml.AST_RELATIONAL_NEQ, to_tree(expr), _leaf(S.Zero))


def _leaf(expr: Expr) -> Any:
    if expr.is_Symbol:
        node = libsbml.ASTNode(libsbml.AST_NAME_TIME if expr == TIME else libsbml.AST_NAME)
        node.setName("time" if expr == TIME else expr.name)
    elif expr == sympy.pi:
        node = libsbml.ASTNode(libsbml.AST_CONSTANT_PI)
    else:
        node = libsbml.ASTNode(libsbml.AST_REAL)
        node.setValue(float(fn.evaluate(expr)))
    return node


def _node(code: int, *children: Any) -> Any:
    node = libsbml.ASTNode(code)
    for child in children:
        node.addChild(child)
    return node
