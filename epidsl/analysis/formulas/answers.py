"""The form in which every derivation hands over its result."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from sympy import Expr, Float, Pow, Rational

from epidsl.analysis.formulas.closed_forms import ClosedForms
from epidsl.analysis.formulas.symbols import Quantity
from epidsl.analysis.numeric.jacobians import DENSE_LIMIT
from epidsl.diagnostics import Code, error
from epidsl.ir.functions import standard

NO_CLOSED_FORM = "There is no closed form, or none was found within the limit on symbolic work."


@dataclass(frozen=True)
class Answer:
    """A quantity, or nested dicts of them, with what was assumed."""

    content: Any
    notes: Iterable[str] = ()
    structure: Expr | None = None  # the form of a quantity that has no closed one
    beside: Mapping[str, Any] = field(default_factory=dict)  # numbers or definitions


def public(quantity: Quantity, forms: ClosedForms | None = None) -> Quantity:
    """In SymPy's own functions, with the population called N, and with 0.3 for 3/10."""
    expr = forms.present(quantity.expr) if forms else quantity.expr
    if expr is None:
        return quantity
    decimals = {x: Float(x) for x in expr.atoms(Rational) if x.q % 5 == 0 and 10**15 % x.q == 0}
    has_surds = any(power.is_number for power in expr.atoms(Pow))
    return Quantity(standard(expr).xreplace({} if has_surds else decimals), quantity.value)


def require_small(size: int, what: str) -> None:
    if size > DENSE_LIMIT:
        message = f"{what} would have {size:,} rows, and the limit is {DENSE_LIMIT:,}"
        raise error(Code.TOO_LARGE, message, hint="'epidsl r0' has no such limit")
