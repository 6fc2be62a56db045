"""Formulas as Python text and as LaTeX. A name is only ever printed, never read."""

import re
from typing import Any

import sympy
from sympy import Expr, Symbol
from sympy.printing.latex import LatexPrinter, greek_letters_set
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

_PRODUCT = PRECEDENCE["Mul"]
_ESCAPES = {"\\": r"\backslash ", "^": r"\hat{}", "~": r"\sim ", " ": r"\ "}
_ESCAPES |= {sign: "\\" + sign for sign in "#$%&_{}"}
_ESCAPES |= {"<": r"\lt ", ">": r"\gt ", "-": r"\text{-}", "`": "'"}
_GREEK = {*greek_letters_set, "Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Phi"}
_GREEK = (_GREEK | {"Psi", "Omega"}) - {"omicron", "lamda"}
_STRUCTURE = {
    "k_mean": r"\langle k \rangle",
    "k2_mean": r"\langle k^{2} \rangle",
    "Lambda_max": r"\Lambda_{\max}",
    "N_mean": r"\langle N \rangle",
    "R*": "R_{*}",
}


def _in_order(expr: Expr) -> list[Expr]:
    """What is added comes before what is taken away, and short terms before long ones."""

    def position(term: Expr) -> tuple[Any, ...]:
        return term.as_coeff_Mul()[0].is_negative is True, len(term.free_symbols), str(term)

    return sorted(expr.args, key=position)


def _is_over(expr: Expr) -> bool:
    return type(expr).__name__ in ("SumOver", "ProductOver")


def _as_fraction(expr: Expr) -> tuple[str, list[Expr], list[Expr]]:
    """The sign, and the factors above and below: numbers, rates, counts, and then the rest."""

    def position(factor: Expr) -> tuple[Any, ...]:
        base = factor.as_base_exp()[0]
        is_count = base.is_Symbol and base.name[0].isupper() and base.name[0].isascii()
        return _is_over(base), not base.is_Symbol, is_count, str(base)

    number, rest = expr.as_coeff_Mul()
    above, below = ([x] if x != 1 else [] for x in abs(number).as_numer_denom())
    for factor in sorted(sympy.Mul.make_args(rest), key=position):
        if factor.is_Pow and factor.exp.is_Number and factor.exp < 0:
            below.append(factor.base**-factor.exp)
        else:
            above.append(factor)
    return "-" * bool(number < 0), above or [sympy.S.One], below


class _Text(StrPrinter):
    def _as_ordered_terms(self, expr: Expr, order: object = None) -> list[Expr]:
        return _in_order(expr)

    def _print_Mul(self, expr: Expr) -> str:
        sign, *sides = _as_fraction(expr)
        above, below = ("*".join(self.parenthesize(x, _PRODUCT) for x in side) for side in sides)
        if not below:
            return sign + above
        return f"{sign}{above}/({below})" if len(sides[1]) > 1 else f"{sign}{above}/{below}"

    def _print_Piecewise(self, expr: Expr) -> str:
        *cases, (otherwise, _) = expr.args
        tests = "".join(f"{self._print(x)} if {self._print(test)} else " for x, test in cases)
        return f"({tests}{self._print(otherwise)})"

    def _print_Relational(self, expr: Expr) -> str:
        return f"{self._print(expr.lhs)} {expr.rel_op} {self._print(expr.rhs)}"

    def _print_SumOver(self, expr: Expr) -> str:
        return f"sum({self._print(expr.args[0])} for {expr.args[1]})"

    def _print_ProductOver(self, expr: Expr) -> str:
        return f"prod({self._print(expr.args[0])} for {expr.args[1]})"

    def _print_Float(self, expr: Expr) -> str:
        return repr(float(expr))

    def _print_Exp1(self, expr: Expr) -> str:
        return "exp(1)"


class _Latex(LatexPrinter):
    def _as_ordered_terms(self, expr: Expr, order: object = None) -> list[Expr]:
        return _in_order(expr)

    def _print_Mul(self, expr: Expr) -> str:
        sign, *sides = _as_fraction(expr)

        def product(factors: list[Expr]) -> str:
            if len(factors) == 1 and sides[1]:
                return self._print(factors[0])
            words = [self.parenthesize(x, _PRODUCT, strict=True) for x in factors]
            # A sum over an index reaches to the end of its product.
            closed = [
                rf"\left({word}\right)" if _is_over(x) else word
                for x, word in zip(factors[:-1], words, strict=False)
            ]
            return r" \, ".join([*closed, *words[-1:]])

        above, below = map(product, sides)
        return sign + (rf"\frac{{{above}}}{{{below}}}" if below else above)

    def _print_SumOver(self, expr: Expr, exp: str | None = None, sign: str = r"\sum") -> str:
        term, index = expr.args
        inside = self.parenthesize(term, _PRODUCT, strict=True)
        whole = rf"{sign}_{{{self._print(index)}}} {inside}"
        return whole if exp is None else rf"\left({whole}\right)^{{{exp}}}"

    def _print_ProductOver(self, expr: Expr, exp: str | None = None) -> str:
        return self._print_SumOver(expr, exp, r"\prod")

    def _print_Symbol(self, expr: Symbol, style: str = "plain") -> str:
        return latex_name(expr.name)


def as_text(expr: Expr) -> str:
    return _Text().doprint(expr)


def as_latex(expr: Expr) -> str:
    return _Latex().doprint(expr)


def text_terms(expr: Expr) -> list[str]:
    """The terms of a sum, each but the first with its sign."""
    first, *rest = map(as_text, _in_order(expr) if expr.is_Add else [sympy.S(expr)])
    return [first, *(f"- {term[1:]}" if term[0] == "-" else f"+ {term}" for term in rest)]


def _word(word: str) -> str:
    if len(word) > 1 and word.endswith("'"):
        return _word(word[:-1]) + "'"
    if word in _GREEK:
        return "\\" + word
    escaped = "".join(_ESCAPES.get(c, c) if c.isprintable() else r"\ " for c in word)
    return escaped if len(word) == 1 or word.isdigit() else rf"\mathrm{{{escaped}}}"


def latex_name(name: str) -> str:
    """beta_A[child] becomes a Greek letter with the subscripts A and child."""
    stem, _, labels = name.partition("[")
    if name in _STRUCTURE:
        return _STRUCTURE[name]
    parts = stem.split("_") if all(stem.split("_")) else [stem]
    if numbered := re.fullmatch(r"(\D+)(\d+)", parts[0]):
        parts[:1] = numbered.groups()
    parts += [label.replace('"', "") for label in labels[:-1].split(", ") if label]
    base, *below = map(_word, parts)
    return f"{base}_{{{','.join(below)}}}" if below else base
