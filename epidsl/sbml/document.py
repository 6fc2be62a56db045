"""Opening an SBML file: nothing else is read, and what has no counterpart is refused by name."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import libsbml

from epidsl.diagnostics import Code, Diagnostic, ModelError, Place, Report, Source, error
from epidsl.files import read_text
from epidsl.sbml.screening import screened

_MAX_FAULTS = 10
_OF_ANNOTATION = (  # faults in attributes that only annotations use
    libsbml.DuplicateMetaId,
    libsbml.InvalidMetaidSyntax,
    libsbml.InvalidSBOTermSyntax,
)
_CHECKS_OF_STYLE = (
    libsbml.LIBSBML_CAT_UNITS_CONSISTENCY,
    libsbml.LIBSBML_CAT_MODELING_PRACTICE,
    libsbml.LIBSBML_CAT_SBO_CONSISTENCY,
)


@dataclass(frozen=True)
class Document:
    source: Source
    sbml: Any  # it owns the memory of every element

    @property
    def model(self) -> Any:
        return self.sbml.getModel()

    def place(self, element: Any) -> Place:
        return _line(self.source, element.getLine())

    def refusal(self, element: Any, what: str, hint: str = "") -> ModelError:
        return error(Code.NOT_CONVERTIBLE, f"cannot import {what}", self.place(element), hint)

    def note(self, element: Any, message: str, hint: str) -> Diagnostic:
        return Diagnostic(Code.DATA_NOTE, message, self.place(element), hint)


def open_document(path: Path) -> Document:
    source = Source(str(path), read_text(path))
    document = Document(source, libsbml.readSBMLFromString(screened(source)))
    _validate(document)
    report = Report()
    for element, what in _unsupported(document.model):
        report.keep(document.refusal(element, what))
    report.raise_errors()
    return document


def _line(source: Source, number: int) -> Place:
    return source.line(min(max(number, 1), len(source.lines)))


def _validate(document: Document) -> None:
    sbml = document.sbml
    for category in _CHECKS_OF_STYLE:
        sbml.setConsistencyChecks(category, False)
    if not _faults(sbml):
        sbml.checkConsistency()
    report = Report()
    for fault in _faults(sbml)[:_MAX_FAULTS]:
        detail = " ".join(fault.getMessage().strip().rpartition("\n")[2].split())
        message = f"this is not valid SBML: {fault.getShortMessage()}"
        report.add(Code.NOT_CONVERTIBLE, message, document.place(fault), detail)
    report.raise_errors()
    if document.model is None:
        raise document.refusal(sbml, "a file that holds no model")


def _faults(sbml: Any) -> list[Any]:
    found = map(sbml.getError, range(sbml.getNumErrors()))
    return [
        fault
        for fault in found
        if fault.getSeverity() >= libsbml.LIBSBML_SEV_ERROR
        and fault.getErrorId() not in _OF_ANNOTATION
    ]


def _unsupported(model: Any) -> Iterator[tuple[Any, str]]:
    for rule in model.getListOfRules():
        if rule.isAlgebraic():
            yield rule, "an algebraic rule"
    for constraint in model.getListOfConstraints():
        yield constraint, "a constraint"
    for element in (model, *model.getListOfSpecies()):
        if element.isSetConversionFactor():
            yield element, f"the conversion factor '{element.getConversionFactor()}'"
    for reaction in model.getListOfReactions():
        name, law = reaction.getId(), reaction.getKineticLaw()
        if reaction.isSetFast() and reaction.getFast():
            yield reaction, f"the fast reaction '{name}'"
        if law is None or not law.isSetMath():
            yield reaction, f"the reaction '{name}', which has no kinetic law"
        for term in (*reaction.getListOfReactants(), *reaction.getListOfProducts()):
            if term.isSetStoichiometryMath() or (term.isSetId() and is_assigned(model, term)):
                yield term, f"the computed stoichiometry of '{term.getSpecies()}' in '{name}'"


def is_assigned(model: Any, element: Any) -> bool:
    name = element.getId()
    by_event = any(event.getEventAssignment(name) for event in model.getListOfEvents())
    return bool(by_event or model.getRule(name) or model.getInitialAssignment(name))
