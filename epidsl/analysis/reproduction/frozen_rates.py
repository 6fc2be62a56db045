"""Freezing a model's state-dependent rates at one state, for the effective R there.

R is found by linearising where no one is infected. Left alone, a rate such as b / (1 + a I) would
then lose the feedback that it has in the state that was asked about.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from sympy import Expr, S

from epidsl.analysis.numeric import steady_states
from epidsl.analysis.numeric.study import Study
from epidsl.analysis.numeric.vector_field import NUDGE, FieldPrograms, VectorField
from epidsl.ir.symbols import Reference, axes_of
from epidsl.lowering.builder import Builder
from epidsl.model.description import Parameter, Transition
from epidsl.model.infection import origin
from epidsl.model.references import Contacts, Count, uses_state
from epidsl.runtime.arrays import Array


class _Nonlinearity(NamedTuple):
    """The factor by which `true`, less `floor` with no one infected, exceeds `linear`'s slope."""

    true: Expr
    floor: Expr
    linear: Expr


class FrozenRates:
    """In `study`, the counts within rates and the nonlinearity of each force are parameters."""

    def __init__(self, original: Study) -> None:
        self._original, model = original, original.model
        self._parameters: dict[str, Parameter] = {}
        self._counts: dict[Reference, Reference] = {}
        self._bends: dict[Reference, _Nonlinearity] = {}
        rows = tuple(self._row(i, row) for i, row in enumerate(model.transitions))
        layers = {k: replace(x, weight=self._held(x.weight)) for k, x in model.layers.items()}
        travel = tuple(replace(x, rate=self._held(x.rate)) for x in model.travel)
        parameters = {**model.parameters, **self._parameters}
        model = replace(
            model, parameters=parameters, transitions=rows, layers=layers, travel=travel
        )
        inputs = replace(original.inputs, model=model)
        programs = FieldPrograms(
            inputs, original.programs.system.engine, original.infection.roles, True
        )
        self.study = replace(original, inputs=inputs, programs=programs)
        builder = Builder(original.programs.system)
        self._programs = [
            builder.finish(list(map(builder.lower, exprs)), checks=False)
            for exprs in (self._counts, *zip(*self._bends.values(), strict=True))
        ]

    def _new(self, like: Expr) -> Reference:
        model, name = self._original.model, f"held {len(self._parameters)}"
        axes = tuple(axis for axis in model.people.axes if axis in axes_of(like))
        self._parameters[name] = Parameter(name, model.source.line(1), axes, S.One)
        return self._parameters[name].symbol

    def _held(self, expr: Expr) -> Expr:
        """N need not be frozen, since the infected are put back."""
        for symbol in expr.atoms(Reference) - self._counts.keys():
            meaning = symbol.meaning
            if isinstance(meaning, Contacts) or (
                isinstance(meaning, Count) and not meaning.is_population
            ):
                self._counts[symbol] = self._new(symbol)
        return S(expr.xreplace(self._counts))

    def _row(self, position: int, row: Transition) -> Transition:
        row = replace(row, share=self._held(row.share))
        if contact := row.contact:
            values = tuple(map(self._held, contact.infectiousness))
            row = replace(row, contact=replace(contact, infectiousness=values))
        infection, source = self._original.infection, origin(row)
        if contact or not (row.flow or position in infection.roles.entries):
            return replace(row, rate=self._held(row.rate))
        pool = S.One
        if row.flow and source is not None:
            states = row.flow.pool if len(row.losses) == 1 else (source,)
            local = self._original.model.people.local
            pool = Reference("pool", Count(states, row.only, (*local, *row.flow.each)))
            if source in infection.states:
                plain = replace(row.flow, priority=None)
                row = replace(row, rate=row.total_for_tier(local), flow=plain)
        if source in infection.states:  # as fast for each as it is now
            bend, rate = _Nonlinearity(row.rate, S.Zero, pool), pool
        elif uses_state(row.rate) and not {*dict(row.gains)}.isdisjoint(infection.states):
            bend, rate = _Nonlinearity(*[row.rate / pool] * 3), row.rate
        else:
            return row
        self._bends[factor := self._new(row.rate + pool)] = bend
        return replace(row, rate=factor * rate)

    def values(self, field: VectorField, state: Array) -> dict[str, Array]:
        """Of the new parameters. `field` is the original's, at the time of the state."""
        infection, (counts, *of_bends) = self._original.infection, self._programs
        state = np.maximum(state, NUDGE**0.5)  # so that I[child] / I has a value
        found = dict(zip(self._counts.values(), field.results(counts, state), strict=True))
        if self._bends:
            (true, floor, linear), cured = of_bends, steady_states.cure_all(state, infection.cured)
            infected = np.zeros((*state.shape, 1))
            infected[list(infection.states), ..., 0] = state[list(infection.states)]
            slopes = field.tape(linear, cured).push(infected)[..., 0]
            with np.errstate(all="ignore"):
                imports = np.nan_to_num(field.results(floor, cured))
                bends = (field.results(true, state) - imports) / slopes
            found |= dict(zip(self._bends, np.where(np.isfinite(bends), bends, 1), strict=True))
        axes = self._original.model.people.axes
        return {
            x.name: values[tuple(slice(None) if a in x.meaning.axes else 0 for a in axes)]
            for x, values in found.items()
        }
