"""Equations in index notation."""

from __future__ import annotations

from typing import Any

from sympy import Expr, Symbol

from epidsl.analysis.formulas.answers import Answer
from epidsl.display.formulas import Formula, Formulas, Label
from epidsl.display.notation import as_latex, as_text, latex_name, text_terms

_WIDTH = 100


class IndexedEquations(Formulas):
    """Each `value` is the right side at the initial state, added up over nodes and groups."""

    def __init__(self, answer: Answer) -> None:
        lefts, self._where = answer.beside["lefts"], answer.beside["where"]
        labels = [(_next if answer.beside["is_step"] else _rate)(left) for left in lefts]
        entries = {
            name: Formula(found.expr, found.value, (), label, None)
            for (name, found), label in zip(answer.content.items(), labels, strict=True)
        }
        super().__init__(entries, Label.of(""), tuple(answer.notes))
        self._equations = [(label, x.expr) for label, x in zip(labels, self.values(), strict=True)]
        self._shorthands = [(Label.of(left.name), expr) for left, expr in self._where.items()]

    def to_json(self) -> dict[str, Any]:
        where = {left.name: as_text(expr) for left, expr in self._where.items()}
        return {name: x.to_json() | {"where": where} for name, x in self.items()}

    def _lines(self, skip_zeros: bool = False) -> list[str]:
        lines = [line for equation in self._equations for line in _wrapped(*equation)]
        lines += ["", "where"] * bool(self._shorthands)
        return lines + [line for equation in self._shorthands for line in _wrapped(*equation)]

    def _latex_rows(self) -> list[str]:
        equations = (*self._equations, *self._shorthands)
        return [f"{label.latex} &= {as_latex(expr)}" for label, expr in equations]


def _rate(left: Symbol) -> Label:
    return Label.of("d/dt").at(left.name)


def _next(left: Symbol) -> Label:
    return Label(f"{left.name}(t + 1)", f"{latex_name(left.name)}(t + 1)")


def _wrapped(label: Label, expr: Expr) -> list[str]:
    first, *rest = text_terms(expr)
    if len(line := f"{label.text} = {' '.join([first, *rest])}") <= _WIDTH:
        return [line]
    return [f"{label.text} = {first}", *(f"{' ' * len(label.text)} {term}" for term in rest)]
