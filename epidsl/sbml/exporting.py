"""From a model to the text of an SBML file, Level 3 Version 2."""

import math
import re
from typing import Any

import libsbml
from sympy import S, Symbol

from epidsl.diagnostics import Code, Diagnostic, error
from epidsl.lowering.engines import default_engine
from epidsl.model.description import Description
from epidsl.model.references import Tally, meanings
from epidsl.sbml.mathml import to_tree, to_truth
from epidsl.sbml.reactions import Event, Reaction, ReactionSystem
from epidsl.structure.inputs import Inputs

_MAX_ELEMENTS = 50_000
_NOT_IN_XML = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def export_sbml(inputs: Inputs, engine: str | None) -> tuple[str, list[Diagnostic]]:
    """The text, and warnings of what it leaves out."""
    _require_exportable(inputs, engine)
    system, document = ReactionSystem(inputs), libsbml.SBMLDocument(3, 2)
    writer = _Writer(document.createModel(), system)
    writer.write(inputs.model.title)
    return libsbml.writeSBMLToString(document), _left_out(inputs.model)


def _require_exportable(inputs: Inputs, engine: str | None) -> None:
    model = inputs.model
    for name, network in model.networks.items():
        hint = "SBML holds compartments and groups only"
        raise error(
            Code.NOT_CONVERTIBLE, f"cannot export the network '{name}'", network.place, hint
        )
    if engine not in (None, "ode"):
        message = f"SBML holds the equations of the engine 'ode', not '{engine}'"
        raise error(Code.NOT_CONVERTIBLE, message, hint="leave the engine out")
    if model.is_discrete and (engine or default_engine(model)) != "ode":
        hint = "with the engine 'ode', its probabilities are exported as rates"
        raise error(Code.NOT_CONVERTIBLE, "cannot export discrete time to SBML", hint=hint)
    size = len(model.transitions) * math.prod(inputs.shape(tuple(model.people.groups)))
    size += sum(math.prod(inputs.shape(p.axes)) for p in model.parameters.values())
    if size > _MAX_ELEMENTS:
        message = f"with its groups written out, the model has {size:,} reactions and parameters"
        raise error(Code.NOT_CONVERTIBLE, message, hint=f"the limit is {_MAX_ELEMENTS:,}")


def _left_out(model: Description) -> list[Diagnostic]:
    hint = "it counts events between outputs, and SBML has no output times"
    notes = [
        Diagnostic(Code.DATA_NOTE, f"the output '{output.name}' is left out", output.place, hint)
        for output in model.outputs
        if meanings(output.value, Tally)
    ]
    for block, is_there in (("measures", model.measures), ("fit", model.fit)):
        if is_there:
            hint = "SBML describes only the model, not how it is analysed"
            notes.append(Diagnostic(Code.DATA_NOTE, f"the block '{block}' is left out", hint=hint))
    return notes


def _as_name(text: str) -> str:
    """libSBML writes control characters, and whatever looks like an entity, as they are."""
    return _NOT_IN_XML.sub(" ", text).replace("&", "&amp;")


class _Writer:
    def __init__(self, model: Any, system: ReactionSystem) -> None:
        self._model, self._system = model, system
        self._species = {x: position for position, x in enumerate(system.species)}

    def write(self, title: str) -> None:
        model, system = self._model, self._system
        self._named(model, system.symbols.new("model")).setName(_as_name(title))
        place = self._named(model.createCompartment(), system.symbols.new("everywhere"))
        place.setSize(1)
        place.setSpatialDimensions(3)
        place.setConstant(True)
        changed = {x for event in system.events for x in event.values}
        for x, value in system.starts.items():
            if x in self._species:
                set_value = self._new_species(x, place.getId()).setInitialAmount
            else:
                set_value = self._new_parameter(x, is_constant=x not in changed).setValue
            if value.is_number:
                set_value(float(value))
            else:
                assignment = model.createInitialAssignment()
                assignment.setSymbol(x.name)
                assignment.setMath(to_tree(value))
        for x, value in system.rules.items():
            self._new_parameter(x, is_constant=False)
            rule = model.createAssignmentRule()
            rule.setVariable(x.name)
            rule.setMath(to_tree(value))
        for reaction in system.reactions:
            self._reaction(reaction)
        for position, event in enumerate(system.events):
            self._event(event, priority=len(system.events) - position)

    def _named(self, element: Any, symbol: Symbol) -> Any:
        element.setId(symbol.name)
        if (name := self._system.symbols.names[symbol]) != symbol.name:
            element.setName(_as_name(name))
        return element

    def _new_species(self, symbol: Symbol, compartment: str) -> Any:
        species = self._named(self._model.createSpecies(), symbol)
        species.setCompartment(compartment)
        species.setHasOnlySubstanceUnits(True)
        species.setBoundaryCondition(False)
        species.setConstant(False)
        return species

    def _new_parameter(self, symbol: Symbol, is_constant: bool) -> Any:
        parameter = self._named(self._model.createParameter(), symbol)
        parameter.setConstant(is_constant)
        return parameter

    def _reaction(self, reaction: Reaction) -> None:
        element = self._named(self._model.createReaction(), reaction.symbol)
        element.setReversible(reaction.is_reversible)
        sides = (
            (element.createReactant, reaction.reactants),
            (element.createProduct, reaction.products),
        )
        for create, side in sides:
            for species, people in side.items():
                term = create()
                term.setSpecies(species.name)
                term.setStoichiometry(people)
                term.setConstant(True)
        others = reaction.law.free_symbols - {*reaction.reactants, *reaction.products}
        for species in sorted(others & self._species.keys(), key=self._species.__getitem__):
            element.createModifier().setSpecies(species.name)
        element.createKineticLaw().setMath(to_tree(reaction.law))

    def _event(self, event: Event, priority: int) -> None:
        element = self._named(self._model.createEvent(), event.symbol)
        element.setUseValuesFromTriggerTime(False)  # each sees what the one before it left
        element.createPriority().setMath(to_tree(S(priority)))
        trigger = element.createTrigger()
        trigger.setInitialValue(False)  # so that one that holds at time 0 fires then
        trigger.setPersistent(True)
        trigger.setMath(to_truth(event.trigger))
        for x, value in event.values.items():
            assignment = element.createEventAssignment()
            assignment.setVariable(x.name)
            assignment.setMath(to_tree(value))
