"""One person's chain on a network: at a node, given the neighbours, or within one patch."""

from __future__ import annotations

from dataclasses import replace

import sympy
from sympy import Expr, S

from epidsl.analysis.chains.chain import Chain
from epidsl.analysis.formulas.budget import NoFormula
from epidsl.analysis.formulas.equations import Equations
from epidsl.analysis.formulas.symbols import Cell, ExactPoint, ValueOf
from epidsl.analysis.formulas.well_mixed import WellMixed, uses_groups
from epidsl.analysis.numeric.interpretation import Interpretation
from epidsl.analysis.numeric.study import equations_of
from epidsl.analysis.numeric.vector_field import FieldPrograms, VectorField
from epidsl.diagnostics import Code, error
from epidsl.lowering.engines import Method, choose_engine, method_of
from epidsl.model.description import ContactLayer, Description, Transition
from epidsl.model.infection import has_nodes
from epidsl.model.references import Contacts, meanings
from epidsl.runtime.arrays import Array
from epidsl.structure.inputs import Inputs
from epidsl.structure.links import incoming


def chain_of(inputs: Inputs, engine: str | None, needs_contacts: bool) -> Chain:
    """What follows an infection does not need contacts, and so holds on any network."""
    inputs = replace(inputs, model=(model := Interpretation.of(inputs).model))
    if not has_nodes(model):
        return Chain(inputs, engine)
    engine = equations_of(choose_engine(model, engine))
    field = VectorField(FieldPrograms(inputs, "markov"), inputs.overrides)
    field.check(state := field.initial())
    if not needs_contacts:
        inputs = replace(inputs, model=_without_contacts(model))
    sees_neighbours = needs_contacts or _counts_contacts(model)
    local = WellMixed(replace(inputs, model=replace(inputs.model, initial=())))
    try:
        if model.people.are_nodes and sees_neighbours:
            _count_neighbours(inputs, local, state, needs_contacts)
            return _AmongNeighbours(local.inputs(contacts=S.One), engine, state.sum(axis=1))
        counts = state.mean(axis=1) if model.people.live_in_patches else state.sum(axis=1)
        return _WithinPatch(
            local.inputs(contacts=S.Zero if model.people.are_nodes else None), engine, counts
        )
    except NoFormula:
        message = "a person's rates differ from node to node, so no single chain applies"
        raise error(
            Code.NOT_DERIVABLE, message, hint="'derive MODEL odes' covers all nodes"
        ) from None


def _without_contacts(model: Description) -> Description:
    def plain(row: Transition) -> Transition:
        if row.contact is None:
            return row
        values = tuple(S(int(x != 0)) for x in row.contact.infectiousness)
        return replace(row, rate=S.Zero, contact=replace(row.contact, infectiousness=values))

    model = replace(model, transitions=tuple(map(plain, model.transitions)))
    if _counts_contacts(model):
        return model
    layers = {name: replace(x, weight=S.One, taking_part=S.One) for name, x in model.layers.items()}
    return replace(model, layers=layers)


def _counts_contacts(model: Description) -> bool:
    return any(meanings(row.rate, Contacts) for row in model.transitions)


def _neighbours(state: str) -> str:
    return f"contacts({state})"


def _count_neighbours(inputs: Inputs, local: WellMixed, state: Array, needs_contacts: bool) -> None:
    model, (name, *others) = inputs.model, inputs.model.layer_networks
    is_plain = all(x.network for x in model.layers.values()) and not model.networks[name].axis
    contacts = [row.contact for row in model.transitions if row.contact and needs_contacts]
    has_any = any(contact.is_any for contact in contacts)
    is_weighted = inputs.nodes.networks[name].is_weighted and model.is_discrete and contacts
    if (
        others
        or len(model.layers) > 1
        or not is_plain
        or is_weighted
        or has_any
        or uses_groups(model)
    ):
        message = (
            "the Markov chain of one person needs one unweighted network, without 'any' or groups"
        )
        raise error(Code.NOT_DERIVABLE, message, hint="'derive MODEL odes' has no such limit")
    (matrix,) = incoming(inputs.nodes, name)
    for joint, people in zip(model.people.states, state, strict=True):
        local.number(
            _neighbours(joint.name), (matrix @ people.reshape(len(people), -1)).sum(1).mean()
        )


class _WithinPatch(Chain):
    def __init__(self, inputs: Inputs, engine: str, counts: Array) -> None:
        super().__init__(
            inputs, "markov" if method_of(inputs.model, engine) is Method.STEPS else "ode"
        )
        has_groups = bool(inputs.model.people.groups)
        self.state = counts if has_groups else counts.reshape(len(counts), -1).sum(axis=1)
        self.value = ExactPoint(self.equations.words, inputs, self.state)
        if inputs.model.population == "N_mean":
            self.notes = ["Counts refer to the person's patch. Values are for the average patch."]


class _Neighbourhood(Equations):
    """Those whom a person meets are their neighbours, and not everyone."""

    def met(self, state: int, at: Cell) -> Expr:
        name = _neighbours(self.people.states[state].name)
        return self.words.symbol(name, ValueOf(name, ()))

    def weight(self, layer: ContactLayer, cell: Cell, contact: Cell) -> Expr:
        return self.write(layer.weight)


class _AmongNeighbours(_WithinPatch):
    writer = _Neighbourhood
    notes = ("contacts(I) counts the person's neighbours in I. Values use its mean over everyone.",)

    def _escape(self, row: Transition, cell: Cell) -> Expr:
        assert row.contact
        equations = self.equations
        (layer,), values = self.model.layers.values(), row.contact.infectiousness
        alike: dict[Expr, Expr] = {}
        for state in layer.states if row.source in layer.states else ():
            chance = equations.write(row.rate * layer.weight * values[state])
            alike[chance] = alike.get(chance, S.Zero) + equations.met(state, cell)
        return sympy.Mul(*((1 - chance) ** met for chance, met in alike.items()))

    def require_agreement(self, matrix: Array) -> None:
        """No engine moves the person with the mean neighbours, so there is nothing to compare."""
