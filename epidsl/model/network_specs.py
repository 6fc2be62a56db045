"""What a model declares of a network: which generator or file, with which arguments."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from sympy import Expr

from epidsl.diagnostics import Place
from epidsl.readers.request import TableRequest

CHANCE = ("seed", "fresh")


@dataclass(frozen=True)
class Signature:
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()


GENERATORS = {
    "erdos_renyi": Signature(("n", "mean_degree"), CHANCE),
    "random_regular": Signature(("n", "degree"), CHANCE),
    "barabasi_albert": Signature(("n", "m"), CHANCE),
    "fitness": Signature(("n", "m"), CHANCE),
    "watts_strogatz": Signature(("n", "degree", "rewire"), CHANCE),
    "scale_free": Signature(("n", "exponent", "min_degree"), ("max_degree", *CHANCE)),
    "complete": Signature(("n",)),
    "path": Signature(("n",)),
    "lattice": Signature(("rows", "columns"), ("shape", "periodic")),
    "linked": Signature(("links",), CHANCE),
    "gravity": Signature(("places", "origin", "destination", "distance")),
    "hierarchy": Signature(("branching", "depth", "decay")),
}


@dataclass(frozen=True)
class Argument:
    value: Expr
    place: Place


@dataclass(frozen=True)
class Recipe:
    """One call of read() or of a generator."""

    kind: str
    place: Place
    numbers: Mapping[str, Argument] = field(default_factory=dict)
    options: Mapping[str, str | bool] = field(default_factory=dict)
    tables: Mapping[str, TableRequest] = field(default_factory=dict)  # file, nodes or places
    parts: Mapping[str, Recipe] = field(default_factory=dict)
    parts_axis: str = ""  # the group axis whose labels name the parts

    @property
    def is_fresh(self) -> bool:
        return bool(self.options.get("fresh"))

    @property
    def draws(self) -> bool:
        return self.kind in GENERATORS and "seed" in GENERATORS[self.kind].optional

    def walk(self) -> Iterator[Recipe]:
        yield self
        for part in self.parts.values():
            yield from part.walk()


@dataclass(frozen=True)
class NetworkSpec:
    name: str
    place: Place
    axis: str | None  # along which each group has a network of its own
    recipe: Recipe
    groups: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    @property
    def is_fresh(self) -> bool:
        return any(recipe.is_fresh for recipe in self.recipe.walk())

    @property
    def is_random(self) -> bool:
        """Whether it depends on the run's seed: it is fresh, or drawn with no seed of its own."""
        return self.is_fresh or (self.recipe.draws and "seed" not in self.recipe.numbers)

    @property
    def expressions(self) -> tuple[Expr, ...]:
        return tuple(a.value for recipe in self.recipe.walk() for a in recipe.numbers.values())
