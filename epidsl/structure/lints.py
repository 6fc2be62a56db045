"""Warnings that need the values of a model's parameters."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from epidsl.diagnostics import Code, Diagnostic, ModelError
from epidsl.ir.symbols import PATCH, primed
from epidsl.model.description import Schedule, SetCount
from epidsl.model.references import Entry, meanings, uses_state
from epidsl.runtime.arrays import Array
from epidsl.structure.inputs import Inputs
from epidsl.structure.values import StartValues

_CLEAR_IMBALANCE = 0.1
_FAR_BETTER = 0.5


def value_warnings(inputs: Inputs) -> list[Diagnostic]:
    found: list[Diagnostic] = []
    for check in (_late_events, _transposed_matrices):
        with suppress(ModelError):  # a faulty value is reported when it is used
            found += check(inputs, StartValues(inputs))
    return found


def _late_events(inputs: Inputs, values: StartValues) -> Iterator[Diagnostic]:
    model = inputs.model
    for event in model.events if "until" in model.settings else ():
        if isinstance(event.trigger, Schedule):
            time, until = map(values.number, (event.trigger.first, model.settings["until"].value))
            if time > until * (1 + 1e-12):
                message = f"this event comes at time {time:g}, after the run ends at {until:g}"
                yield Diagnostic(Code.LATE_EVENT, message, event.place)


def _transposed_matrices(inputs: Inputs, values: StartValues) -> Iterator[Diagnostic]:
    model = inputs.model
    layers = (layer for layer in model.layers.values() if layer.per)
    for name in dict.fromkeys(x.parameter for one in layers for x in meanings(one.weight, Entry)):
        axes = model.parameters[name].axes
        if len(axes) != 2 or axes[1] != primed(axes[0]):
            continue
        matrix, sizes = values.parameter(name), _group_sizes(inputs, values, axes[0])[:, None]
        given, transposed = _imbalance(matrix * sizes), _imbalance(matrix.T * sizes)
        if given > _CLEAR_IMBALANCE and transposed < _FAR_BETTER * given:
            message = (
                f"the contact matrix '{name}' may be transposed: it departs from reciprocity by"
                f" {given:.0%}, and its transpose by only {transposed:.0%}"
            )
            yield Diagnostic(Code.TRANSPOSED_MATRIX, message, model.parameters[name].place)


def _group_sizes(inputs: Inputs, values: StartValues, axis: str) -> Array:
    """The people with each label at the start. Zeros where they are equal, or not yet known."""
    model, sizes = inputs.model, np.zeros(inputs.shape((axis,)))
    if model.population:
        axes = model.parameters[model.population].axes
        if axis not in axes or (PATCH in axes and inputs.has_generated_networks):
            return sizes
        others = tuple(i for i, other in enumerate(axes) if other != axis)
        return values.parameter(model.population).sum(axis=others)
    for line in model.initial:
        if isinstance(line, SetCount) and not uses_state(line.amount) and {*line.each} <= {axis}:
            label = dict(line.cohort.labels).get(axis)
            is_there = [label in (None, own) for own in inputs.labels(axis)]
            shared_by = 1 if label or line.each else len(sizes)
            sizes += values.array(line.amount, (axis,)) * is_there / shared_by
    return sizes


def _imbalance(contacts: Array) -> float:
    """0 if as many contacts go from each group to another as come back, and 1 if none come back."""
    between = contacts.sum() - contacts.trace()
    return float(abs(contacts - contacts.T).sum() / (2 * between)) if between > 0 else 0.0
