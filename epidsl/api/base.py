"""What every part of a model has: its inputs, and the ways to make a variant."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from epidsl.api.misuse import ParameterValues, warn_of_no_effect
from epidsl.diagnostics import Code, Source, error, listing, suggest, warn
from epidsl.lowering.engines import possible_engines
from epidsl.simulation.backends import Compiler
from epidsl.simulation.options import resolve
from epidsl.structure import variants
from epidsl.structure.inputs import Inputs
from epidsl.structure.lints import value_warnings
from epidsl.structure.values import StartValues

if TYPE_CHECKING:
    from epidsl.readers.summary import Summary
    from epidsl.structure.networks import Network


class ModelBase:
    def __init__(self, inputs: Inputs, compiler: Compiler | None = None) -> None:
        self._inputs, self._compiler = inputs, compiler or Compiler()

    @classmethod
    def _from_source(cls, source: Source, folder: Path, data: Any = None) -> Self:
        inputs = variants.load_inputs(source, folder, data)
        warn([*inputs.warnings, *value_warnings(inputs)], source)
        return cls(inputs)

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_") and name in self._inputs.model.parameters:
            warn_of_no_effect(name)
        super().__setattr__(name, value)

    @property
    def title(self) -> str:
        """The model's title."""
        return self._inputs.model.title

    @property
    def compartments(self) -> tuple[str, ...]:
        """The names of the compartments, in the order in which they are declared."""
        return tuple(self._inputs.model.people.compartments)

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns of a result: the compartments, the named transitions and the outputs."""
        model = self._inputs.model
        return (*self.compartments, *model.tallies, *(output.name for output in model.outputs))

    @property
    def parameters(self) -> dict[str, Any]:
        """A copy of each value at the start: a float, or an array in the order of its labels."""
        values = StartValues(self._inputs)
        names = [name for name, p in self._inputs.model.parameters.items() if not p.is_hidden]
        arrays = {name: values.parameter(name) for name in names}
        return ParameterValues({key: x.copy() if x.ndim else float(x) for key, x in arrays.items()})

    @property
    def engines(self) -> tuple[str, ...]:
        """The names of the engines that can run this model."""
        return tuple(possible_engines(self._inputs.model))

    def with_parameters(self, /, **values: Any) -> Self:
        """Make a copy of the model with other values. Derived parameters are computed again.

        Parameters
        ----------
        **values : float, list, dict or pandas object
            New values for parameters, or for `population`. A parameter with an index takes one
            number, a list in the order of its labels, or a dict or pandas object with those
            labels. A pandas Series that is indexed by time or date makes a parameter change over
            time. Write `lambda_` for `lambda`.

        Returns
        -------
        Model

        Examples
        --------
        >>> epidsl.load("sir").with_parameters(beta=0.5).parameters["beta"]
        0.5
        """
        inputs, before = variants.with_parameters(self._inputs, values), self._inputs
        # Generated code holds the tables over time, so other ones need other code.
        if inputs.given_series is before.given_series:
            return type(self)(inputs, self._compiler)
        warn(variants.series_warnings(inputs, before), inputs.model.source)
        return type(self)(inputs)

    def with_network(self, /, **networks: Any) -> Self:
        """Make a copy of the model with other networks.

        Parameters
        ----------
        **networks : NetworkX graph, SciPy or NumPy matrix, DataFrame or path
            What to use in place of the network of that name.

        Returns
        -------
        Model

        Examples
        --------
        >>> import networkx as nx
        >>> ring = epidsl.load("sis_network").with_network(people=nx.cycle_graph(100))
        >>> round(ring.r0(), 2)
        0.5
        """
        from epidsl.structure.networks import from_object

        model, given = self._inputs.model, dict(self._inputs.given_networks)
        for name, value in networks.items():
            if name not in model.networks:
                hint = suggest(
                    name, model.networks, f"the model has {listing(model.networks) or 'none'}"
                )
                raise error(Code.UNKNOWN_NAME, f"unknown network '{name}'", hint=hint)
            given[name] = from_object(value, model.networks[name], model.people.groups)
        return type(self)(replace(self._inputs, given_networks=given), self._compiler)

    @property
    def _files(self) -> tuple[Path, ...]:
        return self._inputs.model.files

    def _tables(self) -> dict[str, Summary]:
        """How the table of each parameter was read."""
        parameters = self._inputs.model.parameters
        found = {name: self._inputs.summary(name) for name, p in parameters.items() if p.is_table}
        return {name: summary for name, summary in found.items() if summary}

    def _networks(self, seed: int | None) -> dict[str, Network]:
        """With no seed here or in the model, those that are drawn at random come from seed 0."""
        seed = resolve(self._inputs, {"seed": seed}).seed or 0
        inputs = replace(self._inputs, seed=(seed,))
        return dict(inputs.nodes.networks) if inputs.model.networks else {}
