"""SymPy expressions as Python source, in the order in which a modeller would write them."""

from collections.abc import Callable
from typing import ClassVar

import sympy
from sympy import Expr
from sympy.printing.printer import Printer

from epidsl.ir import functions as fn
from epidsl.ir.program import Depends, HazardOf, Nonzero, Slot, UnlessSet, depends_on, slots
from epidsl.ir.symbols import Reference

FUNCTIONS: dict[type[fn.Builtin], str] = {
    fn.Exp: "np.exp",
    fn.Expm1: "np.expm1",
    fn.Log: "np.log",
    fn.Sin: "np.sin",
    fn.Cos: "np.cos",
    fn.Tanh: "np.tanh",
    fn.Abs: "np.abs",
    fn.Floor: "np.floor",
    fn.Mod: "np.mod",
    fn.Min: "np.minimum",
    fn.Max: "np.maximum",
    fn.Hypot: "np.hypot",
    Nonzero: "nonzero",
    UnlessSet: "unless_set",
    HazardOf: "hazard_of",
}


def float_literal(value: float) -> str:
    return repr(float(value)).replace("inf", "np.inf").replace("nan", "np.nan")


def _position(expr: Expr) -> tuple[int, int, str]:
    """Numbers, then parameters, then the state, each in the order of its definition."""
    found = [(bool(slot.depends), slot.order) for slot in slots(expr)]
    return (*max(found, default=(-1, 0)), str(expr))


class ArrayPrinter(Printer):
    """Prints NumPy expressions. `operand` prints a variable."""

    _helper_prefix = ""
    _connectives: ClassVar = {fn.And: "&", fn.Or: "|"}

    def __init__(self, operand: Callable[[Slot], str]) -> None:
        super().__init__()
        self._operand = operand

    def _print(self, expr: Expr, **_: object) -> str:
        if isinstance(expr, Reference):
            return self._operand(expr.meaning)
        if isinstance(expr, fn.Condition):
            return f"1.0 * ({self.truth(expr)})"
        if isinstance(expr, fn.If):
            return self._choice(self.truth(expr.args[0]), *map(self.as_float, expr.args[1:]))
        if isinstance(expr, fn.Power):
            return self._raised(*expr.args)
        if isinstance(expr, fn.Builtin):
            name = FUNCTIONS[type(expr)]
            prefix = "" if name.startswith("np.") else self._helper_prefix
            return f"{prefix}{name}({', '.join(map(self._print, expr.args))})"
        return super()._print(expr)

    def as_float(self, expr: Expr) -> str:
        return float_literal(expr) if expr.is_Integer else self._print(expr)

    def _choice(self, condition: str, yes: str, no: str) -> str:
        return f"np.where({condition}, {yes}, {no})"

    def truth(self, expr: Expr) -> str:
        if isinstance(expr, fn.Comparison):
            return f" {expr.spelling} ".join(map(self._print, expr.args))
        if isinstance(expr, fn.Not):
            return f"np.logical_not({self.truth(expr.args[0])})"
        if isinstance(expr, fn.Condition):
            return f" {self._connectives[type(expr)]} ".join(
                f"({self.truth(x)})" for x in expr.args
            )
        return f"{self._print(expr)} != 0"

    def atom(self, expr: Expr) -> str:
        """In brackets, unless it binds more tightly than any operator."""
        is_call = isinstance(expr, fn.Builtin) and not isinstance(expr, fn.Condition | fn.Power)
        is_plain = expr.is_Symbol or (
            expr.is_Atom and expr > 0 and (expr.is_Integer or not expr.is_Rational)
        )
        return self._print(expr) if is_call or is_plain else f"({self._print(expr)})"

    def _print_Integer(self, expr: Expr) -> str:
        return str(expr.p) if abs(expr.p) < 2**31 else float_literal(expr)

    def _print_Rational(self, expr: Expr) -> str:
        return f"{expr.p} / {expr.q}" if max(abs(expr.p), expr.q) < 2**31 else float_literal(expr)

    def _print_Number(self, expr: Expr) -> str:
        return float_literal(expr)

    def _print_Pi(self, expr: Expr) -> str:
        return "np.pi"

    def _print_ComplexInfinity(self, expr: Expr) -> str:
        return "np.nan"

    def _print_Add(self, expr: Expr) -> str:
        above, below = fn.over_one_denominator(expr)
        if below > 1:
            return f"({self._print(above)}) / {below}"
        text = ""
        for term in sorted(
            expr.args, key=lambda x: (x.as_coeff_Mul()[0].is_negative is True, _position(x))
        ):
            if text and term.as_coeff_Mul()[0].is_negative:
                text += f" - {self._factor(-term) if (-term).is_Add else self._print(-term)}"
            else:
                text += f" + {self._print(term)}" if text else self._print(term)
        return text

    def _print_Mul(self, expr: Expr) -> str:
        number, rest = expr.as_coeff_Mul()
        above, below = [], []
        for factor in sorted(sympy.Mul.make_args(rest), key=_position):
            if factor.is_Pow and factor.exp.is_Number and factor.exp < 0:
                below.append(self._factor(factor.base**-factor.exp))
            else:
                above.append(self._factor(factor))
        top, bottom = abs(number).as_numer_denom()
        if top != 1 or not above:
            above.insert(0, self._print(top))
        if bottom != 1:
            below.insert(0, self._print(bottom))
        return "-" * bool(number.is_negative) + " / ".join([" * ".join(above), *below])

    def _factor(self, expr: Expr) -> str:
        return self._print(expr) if expr.is_Pow and not expr.exp.is_negative else self.atom(expr)

    def _print_Pow(self, expr: Expr) -> str:
        if expr.exp.is_Number and expr.exp < 0:
            return f"1 / {self._factor(expr.base**-expr.exp)}"
        if expr.exp == sympy.S.Half:
            return f"np.sqrt({self._print(expr.base)})"
        return self._raised(expr.base, expr.exp)

    def _raised(self, base: Expr, exponent: Expr) -> str:
        return f"{self.atom(base)} ** {self.atom(exponent)}"


class ScalarPrinter(ArrayPrinter):
    """Prints expressions on single numbers, for the loops of a kernel."""

    _helper_prefix = "scalar_"  # a standalone file holds both kinds of helper

    def _choice(self, condition: str, yes: str, no: str) -> str:
        return f"({yes} if {condition} else {no})"

    def rate(self, expr: Expr) -> str:
        """With its steady factors first, as in beta / N * I, so that they leave the loop."""
        factors = sympy.Mul.make_args(expr)
        steady = sympy.Mul(*(x for x in factors if depends_on(x) in Depends.STEADY))
        changing = sympy.Mul(*(x for x in factors if depends_on(x) not in Depends.STEADY))
        if not (steady.is_Mul and steady.has(Nonzero)) or changing == 1:
            return self.as_float(expr)
        return f"{self._print(steady)} * {self._factor(changing)}"
