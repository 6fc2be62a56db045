"""The effective reproduction number along a run.

A result holds totals, and R needs each stage and group, and the parameters as events have left
them. So the model is run again, split by every axis and with those as its outputs.
"""

import itertools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from epidsl.analysis.numeric.ambiguities import warn_of_ambiguities
from epidsl.analysis.numeric.study import Study
from epidsl.analysis.reproduction.frozen_rates import FrozenRates
from epidsl.ir.symbols import Reference
from epidsl.model.description import Series
from epidsl.model.references import Count, Entry
from epidsl.runtime.arrays import Array
from epidsl.structure.inputs import Inputs


class Recording:
    def __init__(self, inputs: Inputs) -> None:
        model, self._outputs = inputs.model, list[Series]()
        self._taken = {*model.people.taken_names, *model.people.compartments, *model.parameters}
        self._place = model.source.line(1)
        self._states = [self._record(Count((i,))) for i in range(len(model.people.states))]
        self._parameters: dict[str, list[str]] = {}
        for name in sorted(model.set_by_events):
            axes = model.parameters[name].axes
            entries = itertools.product(*([(a, x) for x in inputs.labels(a)] for a in axes))
            self._parameters[name] = [self._record(Entry(name, (), fixed)) for fixed in entries]
        recorded = replace(model, outputs=tuple(self._outputs), measures=())
        self.inputs = replace(inputs, model=recorded)

    def _record(self, meaning: Count | Entry) -> str:
        name = f"recorded_{len(self._outputs)}"
        while name in self._taken:
            name += "_"
        self._outputs.append(Series(name, self._place, Reference(name, meaning)))
        return name

    def effective_r(self, study: Study, times: Array, columns: Mapping[str, Array]) -> Array:
        """From columns whose dimensions are any runs, then time, then every axis."""
        states = np.array([columns[name] for name in self._states], float)
        found = np.empty(states.shape[1 : states.ndim - len(study.field.shape) + 1])
        warn_of_ambiguities(study)
        frozen = FrozenRates(study)
        for index in np.ndindex(found.shape):
            values = {
                name: np.reshape(
                    [np.ravel(columns[key][index])[0] for key in keys],
                    self.inputs.shape(study.model.parameters[name].axes),
                )
                for name, keys in self._parameters.items()
            }
            state, time = states[(slice(None), *index)], float(times[index[-1]])
            values |= frozen.values(replace(study.with_values(values).field, time=time), state)
            found[index] = frozen.study.with_values(values).effective_r(state, time)
        return found
