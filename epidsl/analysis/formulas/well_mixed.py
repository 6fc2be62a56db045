"""A model without its networks: one evenly mixed population, in which formulas can be derived.

It may not behave like the original, so callers must compare the numbers of the two.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import sympy
from sympy import Expr, S

from epidsl.analysis.formulas.budget import NoFormula
from epidsl.ir.symbols import PATCH, Reference, unprimed
from epidsl.model.balances import axes_named, axes_told_apart
from epidsl.model.description import (
    Description,
    Move,
    Parameter,
    Placement,
    SetCount,
    Transition,
)
from epidsl.model.infection import carriers, infected_compartments
from epidsl.model.references import Contacts, Count, Entry, Labels, Member, NodeValue, references
from epidsl.structure.inputs import Inputs
from epidsl.structure.values import StartValues


def uses_groups(model: Description) -> bool:
    """Whether the transitions or the contacts tell groups apart."""
    return bool(axes_told_apart(replace(model, travel=(), events=())))


class WellMixed:
    """Gathers parameters as expressions are rewritten. `zeros` are left out of every formula."""

    def __init__(
        self, inputs: Inputs, zeros: Collection[str] = (), keeps_groups: bool = False
    ) -> None:
        self._inputs, self._model, self._zeros = inputs, inputs.model, zeros
        self._values, people = StartValues(inputs), inputs.model.people
        self._groups = people.groups if keeps_groups or uses_groups(inputs.model) else {}
        self._parameters: dict[str, Parameter] = {}
        self._overrides: dict[str, Any] = {}
        self.frozen: list[str] = []  # the model's parameters that are taken as plain numbers
        self.numbers: dict[str, float] = {}  # those that stand for the structure

    def number(self, name: str, value: Any, axes: tuple[str, ...] = ()) -> Reference:
        """A parameter that the model does not have."""
        if name in self._parameters and name not in self.numbers:
            raise NoFormula
        self.numbers[name] = float(np.sum(value))
        return self._fix(name, axes, value)

    def _fix(self, name: str, axes: tuple[str, ...], value: Any) -> Reference:
        self._parameters[name] = Parameter(name, self._model.source.line(1), axes, S.One)
        self._overrides[name] = np.asarray(value, float)
        return self._parameters[name].symbol

    def local(self, expr: Expr) -> Expr:
        return sympy.S(expr).xreplace({x: self._leaf(x) for x in sympy.S(expr).atoms(Reference)})

    def _keeps(self, axis: str) -> bool:
        return unprimed(axis) in self._groups

    def _axes(self, axes: Iterable[str]) -> tuple[str, ...]:
        return tuple(filter(self._keeps, axes))

    def _labels(self, labels: Labels) -> Labels:
        return tuple(label for label in labels if self._keeps(label[0]))

    def _leaf(self, symbol: Reference) -> Expr:
        match meaning := symbol.meaning:
            case Entry() if meaning.parameter in self._zeros:
                return S.Zero
            case Entry():
                self._adopt(self._model.parameters[meaning.parameter])
                along, fixed = self._labels(meaning.along), self._labels(meaning.fixed)
                meaning = replace(meaning, along=along, fixed=fixed)
            case Count() if meaning.where == 1 and PATCH not in dict(meaning.labels):
                labels, kept = self._labels(meaning.labels), self._axes(meaning.kept)
                meaning = replace(meaning, labels=labels, kept=kept)
            case Contacts():
                values = tuple(map(self.local, meaning.values))
                meaning = replace(meaning, values=values, own_axes=self._axes(meaning.own_axes))
            case Member() if self._keeps(meaning.axis):
                pass
            case Count() | Member() | NodeValue():
                raise NoFormula
        return Reference(symbol.name, meaning)

    def _adopt(self, parameter: Parameter) -> None:
        name, axes = parameter.name, self._axes(parameter.axes)
        if name in self.numbers:
            raise NoFormula
        if name in self._parameters:
            return
        if name not in self._inputs.overrides and self._is_local(parameter):
            values = tuple(map(self.local, parameter.expressions))
            value = values if isinstance(parameter.value, tuple) else values[0]
            self._parameters[name] = replace(parameter, axes=axes, value=value)
            return
        array = self._values.parameter(name)
        dropped = tuple(i for i, axis in enumerate(parameter.axes) if not self._keeps(axis))
        least, most = array.min(axis=dropped), array.max(axis=dropped)
        if not np.allclose(least, most, rtol=1e-12, atol=0) or (parameter.is_hidden and dropped):
            raise NoFormula
        self._fix(name, axes, least)
        self.frozen.append(name)

    def _is_local(self, parameter: Parameter) -> bool:
        """Whether its definition can be kept."""
        if parameter.is_table or not parameter.expressions:
            return False
        if isinstance(parameter.value, tuple) and self._axes(parameter.axes) != parameter.axes:
            return False
        return all(map(self._is_everywhere, parameter.expressions))

    def _is_everywhere(self, expr: Expr) -> bool:
        symbols = list(references(expr))
        has_node_value = any(isinstance(symbol.meaning, NodeValue) for symbol in symbols)
        axes = (axis for symbol in symbols for axis in axes_named(symbol))
        return not has_node_value and all(map(self._keeps, axes))

    def _population(self) -> str | None:
        """The people on a contact network, or in the mean patch."""
        model, inputs, axes = self._model, self._inputs, tuple(self._groups)
        if model.people.are_nodes:
            self._fix("population", axes, self._nodes_by_group(axes))
            return "population"
        if model.population is None:
            return None
        given, array = model.parameters[model.population], self._values.parameter(model.population)
        dropped = tuple(i for i, axis in enumerate(given.axes) if not self._keeps(axis))
        mean = array.sum(axis=dropped) / len(inputs.nodes)
        self.number("N_mean", mean, self._axes(given.axes))
        if np.ndim(mean) == 0 and (formula := self._mean_population(given, float(mean))):
            made = self._parameters.pop("N_mean")
            self._parameters["N_mean"] = replace(made, value=formula)
            del self._overrides["N_mean"]
        return "N_mean"

    def _nodes_by_group(self, axes: tuple[str, ...]) -> Any:
        nodes, counts = self._inputs.nodes, np.ones(self._inputs.shape(axes))
        for i, axis in enumerate(axes):
            size = counts.shape[i]
            known = np.bincount(nodes.groups[axis], minlength=size) if axis in nodes.groups else 1
            shares = np.broadcast_to(known, size) / np.broadcast_to(known, size).sum()
            counts *= shares.reshape([-1 if j == i else 1 for j in range(len(axes))])
        return len(nodes) * counts

    def _mean_population(self, given: Parameter, mean: float) -> Expr | None:
        """In the model's own parameters, where the rest of its definition has a simple mean."""
        if given.name in self._inputs.overrides or not isinstance(given.value, Expr):
            return None
        factor = sympy.Mul(*filter(self._is_everywhere, sympy.Mul.make_args(given.value)))
        if not (factor.free_symbols and mean and (value := self._values.number(factor))):
            return None
        ratio = mean / value
        whole = S(round(ratio)) if ratio >= 1 else S.One / round(1 / ratio)
        return whole * self.local(factor) if math.isclose(whole, ratio, rel_tol=1e-11) else None

    def _row(self, row: Transition) -> Transition:
        if PATCH in dict(row.only):
            raise NoFormula
        if contact := row.contact:
            values = tuple(map(self.local, contact.infectiousness))
            contact = replace(contact, infectiousness=values, is_any=False)
        return replace(row, rate=self.local(row.rate), share=self.local(row.share), contact=contact)

    def _initial(self) -> Iterable[Move | SetCount]:
        """Without the first cases, who would be put back."""
        infected = carriers(self._model, infected_compartments(self._model))
        for line in self._model.initial:
            if isinstance(line, Move) and all(goal in infected for _, goal in line.routes):
                continue
            amount, each = self.local(line.amount), self._axes(line.each)
            line = replace(line, amount=amount, each=each, placement=Placement())
            if isinstance(line, Move):
                yield replace(line, labels=self._labels(line.labels))
            else:
                cohort = replace(line.cohort, labels=self._labels(line.cohort.labels))
                yield replace(line, cohort=cohort)

    def inputs(self, factor: Expr = S.One, contacts: Expr | None = None) -> Inputs:
        """Each network gives `contacts` in all. Any other contact is multiplied by `factor`."""
        model, layers = self._model, {}
        for name, layer in model.layers.items():
            weight, part = self.local(layer.weight), self.local(layer.taking_part)
            if contacts is not None and (layer.network or model.commutes):
                layer = replace(layer, per=(), network=None)
                weight *= contacts
            layers[name] = replace(layer, weight=weight * factor, taking_part=part, network=None)
        rows, initial = tuple(map(self._row, model.transitions)), tuple(self._initial())
        population = self._population()
        people = replace(model.people, groups=self._groups, are_nodes=False, live_in_patches=False)
        nothing: dict[str, Any] = dict.fromkeys(_LEFT_OUT, ())
        local = replace(
            model,
            people=people,
            parameters=self._parameters,
            population=population,
            layers=layers,
            transitions=rows,
            initial=initial,
            networks={},
            settings={},
            **nothing,
        )
        return Inputs(local, self._overrides)


_LEFT_OUT = ("branchings", "events", "outputs", "measures", "travel", "mentions")
