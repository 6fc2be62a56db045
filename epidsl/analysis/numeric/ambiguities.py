"""Warnings where a model can be read in another way that gives another R0."""

import math
from collections.abc import Iterator
from dataclasses import replace

from epidsl.analysis.numeric.interpretation import Interpretation
from epidsl.analysis.numeric.new_infections import Cases
from epidsl.analysis.numeric.study import Study
from epidsl.diagnostics import Code, Diagnostic, ModelError, Place, listing, warn

_NAME_THEM = "write each transition from source to target, or add 'infected' and 'infections' lines"


def warn_of_ambiguities(study: Study) -> None:
    """Of the first rival reading that makes a difference."""
    written = study.reading.written
    unclear = study.reading.inferred.relapsing - {*written.infected}
    if names := listing(name for name in study.infection.compartments if name in unclear):
        message = (
            f"{names} is taken to be infected, because its people can become infectious with no"
            " contact; if those are imported cases and not relapses, there is no R0"
        )
        warn([Diagnostic(Code.DOUBTFUL_INFECTED, message)], written.source)
    for reading, how, place, hint in _rivals(study):
        options = study.engine, study.at_start, study.disease, study.resident
        try:
            own, other = study.r0, type(study).of(study.inputs, *options, reading=reading).r0
        except ModelError:
            continue
        if other > 1e-20 and not math.isclose(own, other, rel_tol=1e-6):
            infected = listing(study.infection.compartments, 30)
            message = (
                f"R0 is {own:.6g} with {infected} as the infected compartments,"
                f" and would be {other:.6g} {how}"
            )
            warn([Diagnostic(Code.DOUBTFUL_INFECTED, message, place, hint)], written.source)
            return


def _rivals(study: Study) -> Iterator[tuple[Interpretation, str, Place | None, str]]:
    reading, model = study.reading, study.model
    for rival, how in reading.rivals():
        yield rival, how, None, ""
    if model.infections:
        return
    if rival_table := reading.with_equal_moves_only():
        yield rival_table, "if a loss were not paired with a smaller gain", None, _NAME_THEM
    for i in Cases(model, study.infection.compartments).ambiguous():
        row = model.transitions[i]
        how = f"if '{row.label}' made no new cases"
        yield replace(reading, transfers=frozenset([i])), how, row.place, _NAME_THEM
