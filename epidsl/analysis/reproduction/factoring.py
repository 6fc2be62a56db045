"""R0 on networks and patches, as a well-mixed formula times a factor from the network."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from functools import cached_property

import numpy as np
from sympy import Expr, Matrix, S

from epidsl.analysis.formulas.algebra import tidy
from epidsl.analysis.formulas.budget import NoFormula, attempt
from epidsl.analysis.formulas.closed_forms import ClosedForms, Linearisation, Structure
from epidsl.analysis.formulas.symbols import ValueOf, agrees
from epidsl.analysis.formulas.well_mixed import WellMixed
from epidsl.analysis.numeric import pairwise
from epidsl.analysis.numeric.study import Study
from epidsl.analysis.reproduction import network_factors
from epidsl.analysis.reproduction.thresholds import shapes_networks
from epidsl.diagnostics import ModelError, listing
from epidsl.ir.symbols import Reference
from epidsl.model.actions import followers
from epidsl.structure.inputs import Inputs
from epidsl.structure.values import StartValues

Guess = Callable[[Study, WellMixed], Inputs]
"""How the structure might enter."""


def degree_symbols(study: Study, local: WellMixed) -> tuple[Reference, Reference]:
    first, second = network_factors.degree_moments(study.inputs)
    return local.number("k_mean", first), local.number("k2_mean", second)


def _by_mean_degree(study: Study, local: WellMixed) -> Inputs:
    return local.inputs(contacts=degree_symbols(study, local)[0])


def _by_degree(study: Study, local: WellMixed) -> Inputs:
    first, second = degree_symbols(study, local)
    return local.inputs(contacts=second / first)


def _by_spectrum(study: Study, local: WellMixed) -> Inputs:
    value = network_factors.network_eigenvalue(study.inputs)
    return local.inputs(contacts=local.number("Lambda_max", value))


def _by_commuting(study: Study, local: WellMixed) -> Inputs:
    value = network_factors.commuting_eigenvalue(study.field, study.disease_free)
    return local.inputs(contacts=local.number("Lambda_max", value))


def _by_degree_ratio(study: Study, local: WellMixed) -> Inputs:
    first, second = degree_symbols(study, local)
    return local.inputs(factor=second / first**2)


def _alike(study: Study, local: WellMixed) -> Inputs:
    return local.inputs()


def _guesses(study: Study) -> list[Guess]:
    model, engine = study.model, study.programs.system.engine
    if model.people.are_nodes:
        by_engine = {"ode": _by_mean_degree, "degree": _by_degree, "pair": _by_degree}
        return [by_engine.get(engine, _by_spectrum)]
    if all(layer.per is not None for layer in model.layers.values()):
        return [_alike]
    return [_by_commuting] if model.commutes else [_alike, _by_degree_ratio]


def _local_study(study: Study, inputs: Inputs) -> Study:
    engine, people = "markov" if study.programs.is_stepped else "ode", study.model.people
    diseases = {people.compartments[name] for name in study.infection.compartments}
    disease = people.diseases[diseases.pop()].name if len(diseases) == 1 else None
    return Study.of(inputs, engine, study.at_start, disease or None, study.resident)


class LocalForms(ClosedForms):
    """The formulas of a well-mixed surrogate that has the same R0 as the `asked` study."""

    def __init__(
        self, pairs: list[tuple[Study, Study]], local: WellMixed, zeros: Collection[str]
    ) -> None:
        super().__init__(pairs[0][1])
        self.asked, self._pairs, self._local, self._zeros = pairs[0][0], pairs, local, zeros

    @cached_property
    def _studies(self) -> list[Study]:
        return [local for _, local in self._pairs]

    @property
    def _r0s(self) -> list[float]:
        return [asked.r0 for asked, _ in self._pairs]

    def present(self, expr: Expr | None) -> Expr | None:
        return super().present(expr) if self.asked.model.people.are_nodes else expr

    def is_explicit(self, expr: Expr, name: str) -> bool:
        return is_explicit(self.asked, self._local, expr, name)

    def legend(self, *exprs: Expr) -> list[str]:
        notes = legend(self.asked, self._local, *exprs)
        zeros = listing(f"{name} = 0" for name in self._zeros)
        return notes + [f"The formula holds while {zeros}."] * bool(self._zeros and exprs)


def is_explicit(study: Study, local: WellMixed, expr: Expr, name: str) -> bool:
    """Whether a formula is free of numbers that change with a parameter."""
    model = study.model
    moved = followers({name}, model.parameters)
    hidden = {key for key in local.frozen if key in moved and key not in study.inputs.overrides}
    travel = {x.name for layer in model.travel for x in layer.rate.free_symbols}
    if shapes_networks(study, name):
        hidden |= {*local.numbers}
    if model.population in moved:
        hidden |= {"N_mean", "Lambda_max"}
    if model.commutes and travel & moved:
        hidden.add("Lambda_max")
    return hidden.isdisjoint(_names(expr))


def _names(*exprs: Expr) -> set[str]:
    return {symbol.name.partition("[")[0] for expr in exprs for symbol in expr.free_symbols}


def legend(study: Study, local: WellMixed, *exprs: Expr) -> list[str]:
    """What the symbols of the structure stand for."""
    model, used = study.model, _names(*exprs)
    network = listing(f"'{name}'" for name in model.layer_networks)
    matrix = "M, in which M[i, j] is how many residents of j a resident of i meets"
    meanings: Mapping[str, str] = {
        "k_mean": f"the mean degree of {network}",
        "k2_mean": "the mean of the squared degree",
        "Lambda_max": f"the largest eigenvalue of {matrix if model.commutes else network}",
        "N_mean": "the mean population of a patch",
    }
    notes = [
        f"{name} = {value:.7g} is {meanings[name]}."
        for name, value in local.numbers.items()
        if name in used
    ]
    axes = set(model.people.axes[:1])
    alike = [name for name in used & {*model.parameters} if axes & {*model.parameters[name].axes}]
    return notes + [f"The same at every node: {listing(sorted(alike))}."] * bool(alike)


class PairForms(LocalForms):
    """The formulas of the pairwise model, on a network whose nodes differ only in degree."""

    @cached_property
    def linearisation(self) -> Linearisation | None:
        state = self.disease_free
        return None if state is None else attempt(lambda: self._along_edges(state))

    def _along_edges(
        self, state: dict[tuple[int, tuple[tuple[str, str], ...]], Expr]
    ) -> Linearisation:
        equations, model, infection = self._written, self.study.model, self.study.infection
        first, second = (equations.words.symbol(x, ValueOf(x, ())) for x in ("k_mean", "k2_mean"))
        (layer,), table = model.layers.values(), model.transitions

        def written(expr: Expr) -> Expr:
            return equations.at(equations.write(expr), state)

        def onward(a: int, b: int) -> Expr:
            if state[a, ()] == 0:
                return S.Zero
            return (second - first) / first * tidy(state[b, ()] / self.everyone)

        weight = written(layer.weight) * first / second
        rates = pairwise.EdgeRates(
            [written(row.rate * row.share) * (weight if row.contact else 1) for row in table],
            {key: written(x) for key, x in pairwise.infectiousness(model, infection).items()},
            onward,
        )
        return Linearisation(state, *map(Matrix, pairwise.edge_matrices(model, infection, rates)))

    @property
    def everyone(self) -> Expr:
        return self._written.words.symbol("population", ValueOf("population", ()))

    @cached_property
    def structure(self) -> Structure | None:
        return None


def forms_of(study: Study) -> ClosedForms:
    """On networks, the first guess that gives R0, and does so with other values too."""
    if study.programs.system.node_axis is None:
        return ClosedForms(study)
    for guess in _guesses(study):
        try:
            if found := next(_fitting(study, guess), None):
                return found
        except (NoFormula, ModelError):
            continue
    return ClosedForms(study)


def _fitting(study: Study, guess: Guess) -> Iterator[LocalForms]:
    is_pair = isinstance(study, pairwise.PairStudy)
    free, values = _free_parameters(study), StartValues(study.inputs)
    zeros = [name for name in free if not values.parameter(name).any()]
    for kept in ([], zeros) if zeros else ([],):
        try:
            local = WellMixed(study.inputs, kept)
            pairs = [(study, _local_study(study, guess(study, local)))]
            if not (is_pair or agrees(pairs[0][1].r0, study.r0)):
                return
            other = _moved(study, dict.fromkeys([*free, *local.frozen]), kept)
            pairs.append((other, _local_study(other, guess(other, WellMixed(other.inputs, kept)))))
            if is_pair and (forms := PairForms(pairs, local, kept)).radius:
                yield forms
            elif not is_pair and agrees(pairs[1][1].r0, other.r0):
                yield LocalForms(pairs, local, kept)
        except (NoFormula, ModelError):
            continue


def _free_parameters(study: Study) -> list[str]:
    return [
        name
        for name, parameter in study.model.parameters.items()
        if not parameter.is_hidden and not shapes_networks(study, name)
        if name in study.inputs.overrides or not parameter.is_derived
    ]


def _moved(study: Study, names: Collection[str], zeros: Collection[str]) -> Study:
    values, draw = StartValues(study.inputs), np.random.default_rng(0).uniform
    names = [name for name in names if name not in zeros and not shapes_networks(study, name)]
    moved = {name: values.parameter(name) * draw(0.97, 0.99) for name in names}
    return study.with_values({name: x if x.any() else x + 1e-3 for name, x in moved.items()})
