"""R0 and what follows from it: thresholds, elasticities, and the matrices behind it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import partial

import numpy as np
import sympy
from sympy import Expr, Matrix, S, Symbol

from epidsl.analysis.formulas import algebra
from epidsl.analysis.formulas.answers import NO_CLOSED_FORM, Answer, public, require_small
from epidsl.analysis.formulas.budget import PRINTED, WORK, attempt, charged, derivative
from epidsl.analysis.formulas.closed_forms import ClosedForms, Structure, rho
from epidsl.analysis.formulas.equations import Equations
from epidsl.analysis.formulas.symbols import (
    CountOf,
    Point,
    Quantity,
    ValueOf,
    agrees,
    checked,
    state_names,
)
from epidsl.analysis.numeric.ambiguities import warn_of_ambiguities
from epidsl.analysis.numeric.next_generation import time_spent
from epidsl.analysis.numeric.stability_check import require_sound
from epidsl.analysis.numeric.study import Study
from epidsl.analysis.reproduction import thresholds
from epidsl.analysis.reproduction.factoring import forms_of
from epidsl.diagnostics import Code, error, listing, suggest
from epidsl.ir.functions import standard
from epidsl.runtime.arrays import Array

UNKNOWN = sympy.Dummy()


def _require_spread(study: Study) -> None:
    require_sound(study)
    warn_of_ambiguities(study)
    if study.r0 < 1e-20:
        message = f"a first case infects no one, so there is no R0 to give. {study.state_note()}"
        hint = "check that someone is at risk and the rate is above 0, or use --at-start"
        raise error(Code.NO_INFECTION, message, hint=hint)


def _notes(forms: ClosedForms, *exprs: Expr | None) -> list[str]:
    notes = forms.legend(*(expr for expr in exprs if expr is not None))
    notes += [*forms.asked.assumptions(), forms.asked.state_note()]
    meanings = forms.equations.words.meanings if forms.equations else {}
    symbols = {symbol for expr in exprs if expr is not None for symbol in expr.free_symbols}
    if any(isinstance(meanings.get(symbol), CountOf) for symbol in symbols):
        notes.append("Counts in a formula are those of the disease-free state.")
    return notes


def r0(study: Study) -> Answer:
    _require_spread(study)
    forms = forms_of(study)
    if forms.radius:
        found = public(checked(forms.radius.expr, study.r0, forms.point()), forms)
        return Answer(found, _notes(forms, forms.radius.expr))
    if (structure := forms.structure) is None:
        return Answer(Quantity(None, study.r0), [*_notes(forms), NO_CLOSED_FORM])
    return _structured(forms, standard(structure.factor * structure.mixing), study.r0)


def _structured(forms: ClosedForms, expr: Expr, value: float, *first: str) -> Answer:
    if not expr.has(rho):
        return Answer(Quantity(expr, value), [*first, *_notes(forms, expr)])
    note = "rho is the spectral radius of a matrix over the groups; a prime marks the infector."
    return Answer(Quantity(None, value), [*first, *_notes(forms, expr), note], expr)


def _parameters(study: Study) -> list[str]:
    return [name for name, parameter in study.model.parameters.items() if not parameter.is_hidden]


def _symbols_of(equations: Equations, expr: Expr, name: str) -> list[Symbol]:
    entries = {symbol: equations.words.meanings.get(symbol) for symbol in expr.free_symbols}
    return [x for x, e in entries.items() if isinstance(e, ValueOf) and e.parameter == name]


def in_unknown(equations: Equations, expr: Expr, name: str) -> Expr:
    expr = equations.in_terms_of(expr, name)
    return expr.xreplace(dict.fromkeys(_symbols_of(equations, expr, name), UNKNOWN))


def require_parameter(study: Study, name: str) -> None:
    if name not in (known := _parameters(study)):
        hint = suggest(name, known, f"the model has {listing(known) or 'none'}")
        raise error(Code.UNKNOWN_NAME, f"unknown parameter '{name}'", hint=hint)


def threshold(study: Study, name: str) -> Answer:
    require_parameter(study, name)
    warn_of_ambiguities(study)
    crossing = thresholds.threshold(study, name)
    value, critical = crossing.value, crossing.study
    require_sound(critical)
    first = [crossing.note, *thresholds.out_of_reach(study, name, value)]
    forms = forms_of(critical)
    expr = attempt(lambda: _solve(forms, name, value)) if forms.radius else None
    if expr is not None:
        found = public(checked(expr, value, forms.point()), forms)
        return Answer(found, [*first, *_notes(forms, expr)])
    if not forms.radius and (structure := forms.structure):
        expr = attempt(lambda: _solve_factor(structure, forms.study, name, value))
        if expr is not None and forms.is_explicit(expr, name):
            return _structured(forms, standard(expr), value, *first)
    return Answer(Quantity(None, value), [*first, *_notes(forms), NO_CLOSED_FORM])


def _solve(forms: ClosedForms, name: str, value: float) -> Expr | None:
    """The shortest solution of R0 = 1 that has this value."""
    radius, equations, point = forms.radius, forms.equations, forms.point()
    assert radius and equations
    roots: list[Expr] = []
    for block, condition in zip(radius.blocks, radius.conditions, strict=True):
        roots += algebra.isolated(in_unknown(equations, block, name), S.One, UNKNOWN)
        roots += algebra.solutions(in_unknown(equations, condition, name), UNKNOWN)
    roots = [root for root in roots if agrees(point(root), value) and forms.is_explicit(root, name)]
    return min(
        [*(algebra.tidy(x, point) for x in roots), *roots], key=sympy.count_ops, default=None
    )


def _solve_factor(structure: Structure, study: Study, name: str, value: float) -> Expr | None:
    """The same, where the parameter is in the factor and has no part in the mixing."""
    equations, mixing = structure.equations, sympy.Dummy()
    if in_unknown(equations, structure.mixing, name).has(UNKNOWN):
        return None
    point = Point(equations.words, study.inputs, study.disease_free)
    condition = in_unknown(equations, structure.factor, name) * mixing - 1
    for root in algebra.solutions(condition, UNKNOWN):
        if agrees(point(root.xreplace({mixing: 1 / structure.factor})), value):
            return algebra.tidy(root).xreplace({mixing: structure.mixing})
    return None


def sensitivity(study: Study) -> Answer:
    _require_spread(study)
    forms, values = (
        forms_of(study),
        {n: thresholds.elasticity(study, n) for n in _parameters(study)},
    )
    radius, equations = forms.radius, forms.equations
    found = {name: Quantity(None, value) for name, value in values.items() if not math.isnan(value)}

    def derive(name: str) -> Quantity | None:
        assert radius and equations
        whole = equations.in_terms_of(max(radius.blocks, key=forms.point()), name)
        symbols = _symbols_of(equations, whole, name)
        expr = charged(sympy.Add(*(x * derivative(whole, x) for x in symbols)) / whole, PRINTED)
        if not agrees(value := forms.point()(expr), found[name].value, 1e5, 1e-5):
            return None
        shortest = attempt(lambda: min(algebra.tidy(expr), expr, key=sympy.count_ops), share)
        expr = expr if shortest is None else shortest
        return Quantity(expr, float(expr) if expr.is_Number else value + 0.0)

    share = WORK // max(len(found) // 4, 1)  # the same for each, whatever their order
    for name in found if radius else ():
        found[name] = attempt(partial(derive, name), share) or found[name]
    notes = ["Each is an elasticity, d log R0 / d log p: the % change in R0 for 1% more of p."]
    if any(study.model.parameters[name].axes for name in found):
        notes.append("All the values of an indexed parameter change together.")
    if stuck := [name for name in values if name not in found]:
        notes.append(f"Left out, since they cannot change alone: {listing(stuck)}.")
    notes += forms.legend(*(q.expr for q in found.values() if q.expr is not None))
    return Answer({n: public(q, forms) for n, q in found.items()}, notes + _notes(forms))


def ngm(study: Study) -> Answer:
    require_small(study.generations.growth.size, "the next-generation matrix")
    require_sound(study)
    warn_of_ambiguities(study)
    new, transfers = study.generations.matrices()
    numbers = {"F": new, "V": transfers, "K": new @ time_spent(transfers)}
    forms = ClosedForms(study)
    written: dict[str, Matrix | None] = dict.fromkeys(numbers)
    if linear := forms.linearisation:
        written = {"F": linear.new, "V": linear.transfers}
        written["K"] = attempt(lambda: _product(linear.new, linear.transfers))
    names = state_names(study.inputs, study.infection.states, study.field.place_names())
    content = {key: _entries(forms, names, written[key], numbers[key]) for key in numbers}
    notes = ["K = F V^-1. Entry (i, j) is the number of new cases in i from one case in j."]
    notes += study.field.class_notes()
    return Answer(content, notes + _notes(forms, written["F"]))


def _product(new: Matrix, transfers: Matrix) -> Matrix:
    product = sympy.zeros(new.rows)
    for column in range(new.cols):
        times = algebra.routes(transfers, column)
        for (row, state), rate in new.todok().items():
            product[row, column] += sum((algebra.tidy(rate * x) for x in times[state]), S.Zero)
    return product


def _entries(
    forms: ClosedForms, names: list[str], written: Matrix | None, numbers: Array
) -> Mapping[str, Mapping[str, Quantity]]:
    scale, point = np.abs(numbers).max(), None if written is None else forms.point()

    def entry(i: int, j: int) -> Quantity:
        if written is None or point is None:
            return Quantity(None, float(numbers[i, j]))
        return public(checked(written[i, j], numbers[i, j], point, scale), forms)

    return {a: {b: entry(i, j) for j, b in enumerate(names)} for i, a in enumerate(names)}
