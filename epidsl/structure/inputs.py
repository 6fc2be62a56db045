"""A description together with all that it reads, and with the values that its user has set."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from epidsl.diagnostics import Code, Diagnostic, Report, error, listing, suggest
from epidsl.ir.symbols import PATCH, unprimed
from epidsl.model.description import Parameter
from epidsl.runtime.arrays import Array
from epidsl.structure.tables import Data
from epidsl.structure.values import StartValues

if TYPE_CHECKING:
    from epidsl.structure.networks import Network
    from epidsl.structure.nodes import Nodes


@dataclass(frozen=True)
class Inputs(Data):
    warnings: tuple[Diagnostic, ...] = ()
    given_networks: Mapping[str, Network] = field(default_factory=dict)
    seed: tuple[int, ...] = (0,)  # of the networks that are drawn at random

    @cached_property
    def nodes(self) -> Nodes:
        from epidsl.structure.networks import build_network
        from epidsl.structure.nodes import joined

        values, networks = StartValues(self), {}
        for name, spec in self.model.networks.items():
            if name in self.given_networks:
                networks[name] = self.given_networks[name]
                continue
            entropy, *path = self.seed if spec.is_fresh else self.seed[:1]
            seed = np.random.SeedSequence(entropy, spawn_key=path)
            key = list(map(values.number, spec.expressions)), spec.is_random and (entropy, path)
            networks[name] = self.store.get(
                ("network", name), key, partial(build_network, spec, values.number, seed)
            )
        return self.store.get("nodes", networks, partial(joined, self.model, networks))

    @property
    def has_generated_networks(self) -> bool:
        """Whether no network comes from a file, so that all can wait until they are needed."""
        return all(x.recipe.kind not in ("read", "gravity") for x in self.model.networks.values())

    def with_values(self, values: Mapping[str, Any]) -> Inputs:
        report, checked = Report(), dict(self.overrides)
        for name, value in values.items():
            with report.collecting():
                parameter = self.settable(name)
                checked[parameter.name] = self._array(parameter, value)
        report.raise_errors()
        return replace(self, overrides=checked)

    def settable(self, name: str) -> Parameter:
        known = {key: p for key, p in self.model.parameters.items() if not p.is_hidden}
        for spelling in (name, name.removesuffix("_")):  # lambda_ is how Python can say lambda
            if spelling in known:
                return known[spelling]
        hint = suggest(name, known, f"the model has {listing(known) or 'none'}")
        if name in ("population", "N"):
            has_one = self.model.population is not None
            hint = "set 'population' instead" if has_one else "this model has no 'population' line"
        raise error(Code.UNKNOWN_NAME, f"unknown parameter '{name}'", hint=hint)

    def _array(self, parameter: Parameter, value: Any) -> Array:
        if isinstance(value, numbers.Real) and math.isfinite(value):
            if not (parameter.name == self.model.population and parameter.axes):
                return np.array(float(value))  # which needs no network to be built yet
        name, shape = parameter.name, self.shape(parameter.axes)
        wanted = "a number"
        if shape:
            wanted = f"a number, or {' by '.join(map(str, shape))} of them"
        try:
            array = np.array(self._in_order(parameter, parameter.axes, value), dtype=np.float64)
        except (TypeError, ValueError, OverflowError):
            array = np.array(np.nan)
        if array.shape not in ((), shape) or not np.isfinite(array).all():
            hint = f"give {wanted}"
            raise error(Code.BAD_OPTION, f"'{name}' cannot be set to {value!r:.60}", hint=hint)
        if name == self.model.population and array.shape != shape:
            message = "one number could mean the total population, or that of each label"
            raise error(
                Code.BAD_OPTION, message, parameter.place, "give a list, or use a parameter here"
            )
        array.flags.writeable = False
        return array

    def _in_order(self, parameter: Parameter, axes: tuple[str, ...], value: Any) -> Any:
        """Mappings and pandas objects carry labels, so they join by label."""
        if hasattr(value, "to_pandas"):
            value = value.to_pandas()
        if not axes or not hasattr(value, "items"):
            return value
        items = value.iterrows() if hasattr(value, "iterrows") else value.items()
        pairs = [(str(label), entry) for label, entry in items]
        labels, entries = self.labels(axes[0]), dict(pairs)
        if sorted(label for label, _ in pairs) != sorted(labels):
            message = (
                f"the labels given for '{parameter.name}' are not those of {unprimed(axes[0])}"
            )
            raise error(Code.LABEL_MISMATCH, message, hint=f"give each of {listing(labels)} once")
        return [self._in_order(parameter, axes[1:], entries[label]) for label in labels]


def gather(inputs: Inputs) -> Inputs:
    """Read every file that a model names. Generated networks wait until they are needed."""
    report, model = Report(), inputs.model
    are_generated = inputs.has_generated_networks
    notes: list[Diagnostic] = []
    if not are_generated:
        notes = [
            warning for network in inputs.nodes.networks.values() for warning in network.warnings
        ]
    for name, parameter in model.parameters.items():
        if not parameter.is_table or (are_generated and PATCH in parameter.axes):
            continue
        with report.collecting():
            notes += table_warnings(inputs, name)
    report.raise_errors()
    return replace(inputs, warnings=(*model.warnings, *notes))


def table_warnings(inputs: Inputs, name: str) -> Iterator[Diagnostic]:
    """Reads the table of a parameter, if that is still to do."""
    yield from summary.warnings if (summary := inputs.summary(name)) else ()
    if name in inputs.series and (first := inputs.series[name].times[0]) > 0:
        message, hint = (
            f"the table of '{name}' starts at time {first:g}",
            "until then, its first value is used",
        )
        yield Diagnostic(Code.DATA_NOTE, message, inputs.model.parameters[name].place, hint)
