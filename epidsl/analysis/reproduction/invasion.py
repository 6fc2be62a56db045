"""R*: how many patches one patch's outbreak infects, by Colizza and Vespignani's tree argument."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy
from scipy.optimize import brentq
from sympy import Expr

from epidsl.analysis.formulas import algebra
from epidsl.analysis.formulas.answers import NO_CLOSED_FORM, Answer, public
from epidsl.analysis.formulas.budget import NoFormula, attempt
from epidsl.analysis.formulas.closed_forms import ClosedForms
from epidsl.analysis.formulas.symbols import Quantity, ValueOf, agrees, checked
from epidsl.analysis.formulas.well_mixed import WellMixed
from epidsl.analysis.numeric.study import Study, frozen_notes, seed_notes
from epidsl.analysis.outbreaks import final_size
from epidsl.analysis.reproduction import factoring, thresholds
from epidsl.analysis.reproduction.r0 import UNKNOWN, in_unknown, require_parameter
from epidsl.diagnostics import Code, ModelError, error
from epidsl.model.description import Description
from epidsl.model.references import uses_state


def _uncovered(reason: str) -> ModelError:
    message = f"the formula for R* does not cover this model: {reason}"
    return error(Code.NOT_DERIVABLE, message, hint="simulate it, and measure share_of_patches")


@dataclass(frozen=True)
class Invasion(Study):
    """A study whose `r0` is R*, so that the same threshold search serves both."""

    is_branching: bool = False  # with the exact final size and chance of an outbreak
    symbol = "R*"

    @cached_property
    def well_mixed(self) -> WellMixed:
        return WellMixed(self.inputs)

    @cached_property
    def _isolated(self) -> tuple[Study, Expr]:
        """One patch of the mean population, and the rate at which its people leave."""
        local, (layer,) = self.well_mixed, self.model.travel
        try:
            leaving = local.local(layer.rate)
            factoring.degree_symbols(self, local)
            inputs = local.inputs()
        except NoFormula:
            raise _uncovered("its patches differ in more than their size and links") from None
        return Study.of(inputs, "markov" if self.model.is_discrete else "ode", True), leaving

    @cached_property
    def forms(self) -> ClosedForms:
        return ClosedForms(self._isolated[0])

    @cached_property
    def _leaving(self) -> Expr:
        assert self.forms.equations
        return self.forms.equations.write(self._isolated[1]).xreplace({sympy.Symbol("t"): 0})

    @cached_property
    def local_r0(self) -> float:
        _require_covered(self)
        return self._isolated[0].r0

    @cached_property
    def r0(self) -> float:
        if (r0 := self.local_r0) <= 1:
            return 0.0
        first, second, people = (
            self.well_mixed.numbers[x] for x in ("k_mean", "k2_mean", "N_mean")
        )
        recovery = self._isolated[0].generations.matrices()[1].item()
        # Of those infected in an outbreak that took everyone, how many leave along each link.
        travellers = self.forms.point()(self._leaving) * people / (recovery * first)
        onward = (second - first) / first
        if self.is_branching:
            return -onward * math.expm1(-math.log(r0) * travellers * _final_size(r0))
        return onward * (r0 - 1) * travellers * 2 * (r0 - 1) / r0**2

    def formula(self) -> Expr:
        forms = self.forms
        if not (forms.radius and forms.linearisation and forms.equations):
            raise NoFormula
        words, r0 = forms.equations.words, forms.radius.expr
        first, second, people = (
            words.symbol(x, ValueOf(x, ())) for x in ("k_mean", "k2_mean", "N_mean")
        )
        local = algebra.tidy(
            2 * (1 - 1 / r0) ** 2 / forms.linearisation.transfers[0], forms.point()
        )
        return local * self._leaving * people * (second - first) / first**2

    def notes(self, expr: Expr | None) -> list[str]:
        return [
            "R* is the mean number of patches that one infected patch infects. The formula"
            " assumes an R0 near 1, and populations proportional to degree on an uncorrelated"
            " network.",
            f"An isolated patch has R0 = {self.local_r0:.7g}.",
            *([NO_CLOSED_FORM] if expr is None else factoring.legend(self, self.well_mixed, expr)),
            *frozen_notes(self.inputs),
            *seed_notes(self.inputs),
        ]


def _final_size(r0: float) -> float:
    """The root of a = 1 - exp(-R0 a) that is above 0."""
    return float(brentq(lambda a: -math.expm1(-r0 * a) / a - 1, 1e-300, 1, xtol=1e-300))


def _why_unsupported(model: Description, study: Study) -> str | None:
    (layer, *others), infected = model.travel or (None,), study.infection.states
    if layer is None or others or layer.is_commute or layer.is_per_link:
        return "it needs one travel layer, of the form 'migrate ... at'"
    if model.people.groups or len(model.people.diseases) > 1 or len(infected) > 1:
        return "it needs one infected compartment, with no stages, groups or other diseases"
    if infected[0] not in layer.states:
        return "the infected do not travel"
    if any(x.per is None for x in model.layers.values()):
        return "under density mixing, R0 differs with the size of a patch"
    rates = (layer.rate, *(row.rate * row.share for row in model.transitions))
    if any(map(uses_state, rates)) or any(row.flow for row in model.transitions):
        return "its rates depend on counts; write infection with 'by'"
    contacts = {(row.source, row.target) for row in model.transitions if row.contact}
    if len(contacts) != 1 or contacts.pop()[1] != infected[0]:
        return "every contact must move people from the same compartment to the infected one"
    if study.infection.rows != study.infection.roles.entries:
        return "it counts every contact as a new infection, and 'infections' leaves some out"
    if model.population is None:
        return "it has no 'population' line"
    network = study.inputs.nodes.networks[layer.network]
    weights = network.weights
    if network.is_directed or weights.diagonal().any() or len(np.unique(weights.data)) != 1:
        return "the network needs links, with no weights, directions or self-loops"
    return None


def _require_covered(study: Study) -> None:
    if reason := _why_unsupported(study.model, study):
        raise _uncovered(reason)
    if cause := final_size.renewal(study):
        raise _uncovered(f"people {cause}, but the formula needs lasting immunity")
    others = [s for s in range(len(study.start)) if s not in study.infection.at_risk]
    if study.start[others].any() or not np.allclose(study.field.change(study.start)[others], 0):
        raise _uncovered("some are immune before the outbreak")


def r_star(study: Invasion) -> Answer:
    if study.local_r0 <= 1:
        message = f"an isolated patch has R0 = {study.local_r0:.7g}, so no outbreak can spread"
        raise error(Code.NOT_DERIVABLE, message, hint="R* needs an R0 above 1")
    found = checked(attempt(study.formula), study.r0, study.forms.point())
    branching = replace(study, is_branching=True).r0
    return _answer(study, found, branching, [])


def threshold(study: Invasion, name: str) -> Answer:
    require_parameter(study, name)
    crossing = thresholds.threshold(study, name)
    critical, value = crossing.study, crossing.value
    assert isinstance(critical, Invasion)
    try:
        branching = thresholds.threshold(replace(study, is_branching=True), name).value
    except ModelError:
        branching = math.nan
    found = checked(attempt(lambda: _solve(critical, name, value)), value, critical.forms.point())
    remarks = thresholds.out_of_reach(study, name, value)
    return _answer(critical, found, branching, [crossing.note, *remarks])


def _solve(study: Invasion, name: str, value: float) -> Expr | None:
    equations, point = study.forms.equations, study.forms.point()
    assert equations
    whole = in_unknown(equations, study.formula(), name)
    roots = [*algebra.isolated(whole, sympy.S.One, UNKNOWN)] or algebra.solutions(
        whole - 1, UNKNOWN
    )
    fitting = (x for x in roots if factoring.is_explicit(study, study.well_mixed, x, name))
    return next((algebra.tidy(x, point) for x in fitting if agrees(point(x), value)), None)


def _answer(study: Invasion, found: Quantity, branching: float, first: list[str]) -> Answer:
    given = "none" if math.isnan(branching) else f"{branching:.7g}"
    note = f"The branching process, with the exact final size and outbreak chance, gives {given}."
    notes = [*first, note, *study.notes(found.expr)]
    return Answer(public(found), notes, beside={"branching": branching})
