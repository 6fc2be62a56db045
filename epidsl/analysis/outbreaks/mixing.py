"""Who meets whom among the strata of a metapopulation, and who infects whom."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import sympy
from sympy import Expr, S

from epidsl.analysis.formulas.answers import Answer
from epidsl.analysis.formulas.symbols import cells_of
from epidsl.analysis.numeric import steady_states
from epidsl.analysis.numeric.endemic import endemic_state
from epidsl.analysis.numeric.study import Study, frozen_notes, seed_notes
from epidsl.analysis.numeric.vector_field import FieldPrograms, VectorField
from epidsl.analysis.outbreaks import final_size
from epidsl.diagnostics import Code, error
from epidsl.ir.symbols import Reference, primed
from epidsl.lowering.builder import Builder
from epidsl.lowering.rates import uses_contacts
from epidsl.model.description import Description, Parameter, Transition
from epidsl.model.references import Contacts, Entry
from epidsl.runtime.arrays import Array

_SOURCE = "is a source"  # no model can have such a name
_MOST_STRATA = 200


def mixing(study: Study) -> Answer:
    model = study.model
    names = [", ".join(label for _, label in cell) for cell in cells_of(study.inputs)]
    if not model.people.live_in_patches or len(names) < 2:
        message = "'mixing' describes only groups that meet in patches"
        raise error(Code.NOT_DERIVABLE, message, hint="the model needs 'groups' and a travel layer")
    if len(names) > _MOST_STRATA:
        raise error(Code.TOO_LARGE, f"mixing is given for at most {_MOST_STRATA} groups")
    for row in (model.transitions[i] for i in study.infection.rows):
        if (row.source is not None or study.model.infections) and not uses_contacts(row):
            message = f"'{row.label}' does not say who infects"
            raise error(Code.NOT_DERIVABLE, message, row.place, "write it with 'by'")
    free = steady_states.moving_states(model, study.infection.bystanders)
    found = endemic_state(study, free) if final_size.renewal(study) else None
    endemic = found.state if found else None
    state = study.disease_free if endemic is None else endemic
    contacts = _contacts(study.field, state)
    infections = np.zeros_like(contacts) if endemic is None else _infections(study, state)

    def table(values: Array) -> dict[str, dict[str, float]]:
        rows = zip(names, values.tolist(), strict=True)
        return {name: dict(zip(names, row, strict=True)) for name, row in rows}

    content = {"contacts": table(contacts), "infections": table(infections)}
    notes = [
        "contacts(a, b) is the number of people of a times that of b, summed over the patches"
        " where they are present.",
        "infections(a, b) is the new cases in a per unit time, at the endemic state, with b as"
        " the only source.",
        "social_distance is 1 if the groups never meet, and 0 if they mix homogeneously.",
    ]
    notes += ["The infection dies out, so 'infections' is 0 everywhere."] * (endemic is None)
    notes += frozen_notes(study.inputs) + seed_notes(study.inputs)
    return Answer({**content, "social_distance": _social_distance(contacts)}, notes)


def _contacts(field: VectorField, state: Array) -> Array:
    builder = Builder(field.programs.system)
    program = builder.finish([builder.contacts.present.of(builder.people.living)], checks=False)
    present = field.anew().results(program, state)
    by_place, in_all = (x.reshape(state.shape[1], -1) for x in (present, field.people(present)))
    return in_all.T @ by_place


def _social_distance(contacts: Array) -> float:
    """Among the groups that have anyone in them."""
    totals = contacts.sum(axis=0)
    shares = contacts[:, totals > 0] / totals[totals > 0]
    count = shares.shape[1]
    return float(((shares**2).sum() - 1) / (count - 1)) if count > 1 else np.nan


def _infections(study: Study, state: Array) -> Array:
    inputs, shape = replace(study.inputs, model=_traced(study)), state.shape[2:]
    field = VectorField(FieldPrograms(inputs, study.programs.system.engine, study.infection.roles))
    field = field.with_values(study.inputs.overrides)
    sources = np.eye(int(np.prod(shape))).reshape(-1, *shape)
    cases = [field.with_values({_SOURCE: x}).new_cases(state).sum(axis=0) for x in sources]
    return np.reshape(cases, (len(sources), -1)).T


def _traced(study: Study) -> Description:
    """With a factor on the infectiousness of each group."""
    model, axes = study.model, tuple(study.model.people.groups)
    factor = Reference(_SOURCE, Entry(_SOURCE, tuple((axis, primed(axis)) for axis in axes)))

    def scaled(values: tuple[Expr, ...]) -> tuple[Expr, ...]:
        infected = study.infection.states
        return tuple(x * factor if state in infected else x for state, x in enumerate(values))

    def traced(row: Transition) -> Transition:
        met = [x for x in row.rate.atoms(Reference) if isinstance(x.meaning, Contacts)]
        new = {
            x: Reference(x.name, replace(x.meaning, values=scaled(x.meaning.values))) for x in met
        }
        if contact := row.contact:
            contact = replace(contact, infectiousness=scaled(contact.infectiousness))
        return replace(row, rate=sympy.S(row.rate.xreplace(new)), contact=contact)

    rows = tuple(
        traced(row) if i in study.infection.rows else row for i, row in enumerate(model.transitions)
    )
    parameter = Parameter(_SOURCE, model.source.line(1), axes, S.One)
    return replace(model, transitions=rows, parameters={**model.parameters, _SOURCE: parameter})
