"""From a declaration to its network, with a random stream for each draw."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

from numpy.random import SeedSequence, default_rng
from sympy import Expr

from epidsl.diagnostics import Code, error
from epidsl.model.network_specs import Argument, NetworkSpec, Recipe
from epidsl.readers.layout import Axis
from epidsl.readers.networks.formats import read_network
from epidsl.readers.networks.network import Network, check_size, total
from epidsl.readers.networks.nodes import with_axis_names, with_node_table
from epidsl.structure.networks.generators import GENERATORS, Call


def build_network(
    spec: NetworkSpec, number: Callable[[Expr], float], seed: SeedSequence
) -> Network:
    """`number` evaluates an argument, and `seed` is the run's, which is left unchanged."""
    recipe = spec.recipe
    if recipe.kind == "read":
        axis = None if spec.axis is None else Axis(spec.axis, spec.groups[spec.axis])
        return with_axis_names(read_recipe(recipe, axis, spec.groups), spec.groups)
    # The name keeps two networks that are declared alike from being the same draw.
    builder = _Builder(number, (*map(int, seed.generate_state(4)), *spec.name.encode()))
    network = builder.build(recipe, builder.run)
    if spec.axis is not None:
        first, *others = spec.groups[spec.axis]
        check_size(len(network.labels), (1 + len(others)) * network.weights.nnz / 2, spec.place)
        matrices = {first: network.weights}
        for group, label in enumerate(others, 1):
            drawn = replace(builder, group=group).build(recipe, builder.run)
            matrices[label] = drawn.weights
        weights = total(list(matrices.values()))
        network = replace(network, weights=weights, by_group=matrices, is_weighted=True)
    return with_axis_names(network, spec.groups)


@dataclass(frozen=True)
class _Builder:
    number: Callable[[Expr], float]
    run: tuple[int, ...]  # the entropy of this run
    group: int = 0

    def build(self, recipe: Recipe, entropy: tuple[int, ...], is_fresh: bool = False) -> Network:
        """A part inherits its entropy, unless it has a seed, and its freshness."""
        if recipe.kind == "read":
            return read_recipe(recipe, None, ())
        if "seed" in recipe.numbers:
            entropy = (self._seed(recipe.numbers["seed"]),)
        is_fresh = is_fresh or recipe.is_fresh
        parts = {
            name: self.build(part, (*entropy, position), is_fresh)
            for position, (name, part) in enumerate(recipe.parts.items(), 1)
        }
        values = {key: float(self.number(given.value)) for key, given in recipe.numbers.items()}
        stream = SeedSequence(entropy, spawn_key=(self.group, *(self.run if is_fresh else ())))
        return GENERATORS[recipe.kind](Call(recipe, values, parts, default_rng(stream)))

    def _seed(self, argument: Argument) -> int:
        if argument.value.is_Integer and argument.value >= 0:
            return int(argument.value)  # a float would lose the digits of a long one
        value = float(self.number(argument.value))
        if not (value >= 0 and value.is_integer()):
            message, hint = f"a seed cannot be {value:g}", "give a whole number of 0 or more"
            raise error(Code.BAD_NETWORK, message, argument.place, hint)
        return int(value)


def read_recipe(recipe: Recipe, axis: Axis | None, axes: Collection[str]) -> Network:
    """`axis` is the network's own, and `axes` are those that may name columns of its nodes."""
    network = read_network(recipe.tables["file"], axis)
    nodes = recipe.tables.get("nodes")
    return network if nodes is None else with_node_table(network, nodes, axes)
