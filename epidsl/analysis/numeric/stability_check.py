"""Checks of R0 against the equations themselves, which need no split into F and V."""

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from epidsl.analysis.numeric import steady_states
from epidsl.analysis.numeric.study import Study
from epidsl.analysis.numeric.vector_field import FieldPrograms, VectorField
from epidsl.diagnostics import Code, error, listing
from epidsl.linalg.sparse_systems import NOTHING

_MOST_ROWS = 400  # of a Jacobian whose eigenvalues are all found
_REMEDY = "list every infected compartment in 'infected', and name new cases with 'infections'"


def require_sound(study: Study) -> None:
    """Raise unless R0 is on the side of 1 that the Jacobian says.

    In a larger system that follows from what is checked as R0 is found: F has no negative entry,
    and V is stable.
    """
    r0 = study.r0
    _require_same_equations(study)
    if study.programs.system.pairs or not (found := _growth(study)):
        return
    growth, others = found
    if abs(growth) > 1e-4 if abs(r0 - 1) < 1e-6 else growth * np.sign(r0 - 1) < -1e-9:
        how = "multiply" if growth > 0 else "die out"
        through = f", through {listing(others)} too" * bool(others)
        message = f"R0 would be {r0:.6g}, but the Jacobian shows that a few cases {how}{through}"
        raise error(Code.NOT_DERIVABLE, message, hint=_REMEDY)


def _growth(study: Study) -> tuple[float, list[str]] | None:
    """As a share of the fastest rate, and the uninfected compartments that take part in it."""
    state, infected = study.disease_free, study.infection.states
    free = steady_states.moving_states(study.model, study.infection.cured)
    states = (*infected, *(s for s in free if not state[s].all()))
    if (cells := state[0].size) * len(states) > _MOST_ROWS:
        return None
    slope = study.field.slope(state).among(states).dense
    is_infected = np.arange(len(slope)) < cells * len(infected)
    _, parts = connected_components(abs(slope) > 1e3 * NOTHING, connection="strong")
    used = np.isin(parts, parts[is_infected])
    rates = np.linalg.eigvals(slope[np.ix_(used, used)])
    others = dict.fromkeys(states[i // cells] for i in np.flatnonzero(used & ~is_infected))
    fastest = abs(study.generations.decay.dense).max() or 1.0
    return rates.real.max() / fastest, [study.model.people.states[s].name for s in others]


def _require_same_equations(study: Study) -> None:
    """A step takes no more than a source holds, so it can tell a net flow from its terms."""
    written = study.reading.written
    if not study.programs.is_stepped or written.transitions == study.model.transitions:
        return
    inputs = replace(study.inputs, model=written)
    field = VectorField(FieldPrograms(inputs, study.programs.system.engine), inputs.overrides)
    few, rows = study.disease_free.copy(), list(study.infection.states)
    few[rows] = 1e-9 * study.field.population_scale(few)
    gaps = (study.field.change(few) - field.change(few))[rows]
    if abs(gaps.reshape(len(rows), -1).sum(axis=1)).max() > 1e-6 * few[rows].sum():
        message = "in one step, the terms of a flow remove more infected people than there are"
        raise error(Code.NOT_DERIVABLE, message, hint="write the transitions with 'at'")
