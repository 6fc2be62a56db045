"""Each generator: the ranges of its arguments, and the network that they give."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy.sparse import block_diag

from epidsl.diagnostics import Code, ModelError, error
from epidsl.model.network_specs import Recipe
from epidsl.readers.networks.labels import Named, Numbered
from epidsl.readers.networks.network import MAX_NODES, Network, canonical, check_size
from epidsl.structure.networks import configuration, pairs, random_graphs
from epidsl.structure.networks.gravity import gravity


@dataclass(frozen=True)
class Call:
    """A generator's recipe, with its arguments evaluated and its parts built."""

    recipe: Recipe
    values: Mapping[str, float]
    parts: Mapping[str, Network]
    rng: Generator

    def real(self, name: str, low: float = -math.inf, high: float = math.inf) -> float:
        value = self.values[name]
        if not (math.isfinite(value) and low <= value <= high):
            raise self._out_of_range(name, "a number", low, high)
        return value

    def whole(self, name: str, low: int, high: float = math.inf) -> int:
        value = self.values[name]
        # Arithmetic on parameters, as in 0.07 * 100, may miss a whole number by a rounding error.
        is_whole = math.isfinite(value) and math.isclose(value, round(value), rel_tol=1e-13)
        if not (is_whole and low <= round(value) <= high):
            raise self._out_of_range(name, "a whole number", low, high)
        return round(value)

    def nodes(self, fewest: int = 1) -> int:
        self.fits(n := self.whole("n", fewest), 0)
        return n

    def fits(self, nodes: float, edges: float) -> None:
        check_size(nodes, edges, self.recipe.place)

    def impossible(self, message: str, hint: str) -> ModelError:
        return error(Code.BAD_NETWORK, message, self.recipe.place, hint)

    def _out_of_range(self, name: str, kind: str, low: float, high: float) -> ModelError:
        hint = f"give {kind}"
        if low > -math.inf:
            hint += f" from {low:,} to {high:,}" if high < math.inf else f" of {low:,} or more"
        message = f"'{name}' of {self.recipe.kind}() cannot be {self.values[name]:.12g}"
        return error(Code.BAD_NETWORK, message, self.recipe.numbers[name].place, hint)


def _plain(edges: pairs.Keys, n: int) -> Network:
    return Network(Numbered(n), pairs.adjacency(edges, n))


def _erdos_renyi(call: Call) -> Network:
    n = call.nodes()
    degree = call.real("mean_degree", 0, n - 1)
    call.fits(n, n * degree / 2)
    return _plain(random_graphs.erdos_renyi(n, degree / max(n - 1, 1), call.rng), n)


def _random_regular(call: Call) -> Network:
    n = call.nodes()
    degree = call.whole("degree", 0, n - 1)
    call.fits(n, n * degree / 2)
    if n * degree % 2:
        message = f"no network has {n} nodes that all have degree {degree}"
        raise call.impossible(message, "an edge has two ends, so make n or the degree even")
    return _configured(call, np.full(n, degree))


def _scale_free(call: Call) -> Network:
    n = call.nodes(2)
    low, high = call.whole("min_degree", 1, n - 1), math.isqrt(n)
    if "max_degree" in call.values:
        high = min(math.floor(call.real("max_degree", low) * (1 + 1e-13)), n - 1)
    elif high < low:
        message = f"'min_degree' is {low}, above the largest degree, sqrt(n) = {high}"
        raise call.impossible(message, "give 'max_degree', or more nodes")
    shares = configuration.power_law(low, high, call.real("exponent", 0))
    call.fits(n, n * float(shares @ np.arange(low, high + 1)) / 2)
    return _configured(call, configuration.draw_degrees(n, low, shares, call.rng))


def _configured(call: Call, degrees: configuration.Degrees | None) -> Network:
    if degrees is None or (edges := configuration.with_degrees(degrees, call.rng)) is None:
        message = "no network without loops or repeated edges was found with these degrees"
        raise call.impossible(message, "lower the largest degree, or change n")
    return _plain(edges, len(degrees))


def _preferential(call: Call) -> Network:
    n = call.nodes(2)
    m = call.whole("m", 1, n - 1)
    call.fits(n, m * (n - m))
    fitness = 1 - call.rng.random(n) if call.recipe.kind == "fitness" else None
    network = _plain(random_graphs.preferential(n, m, fitness, call.rng), n)
    return network if fitness is None else replace(network, attributes={"fitness": fitness})


def _watts_strogatz(call: Call) -> Network:
    n = call.nodes()
    degree, rewire = call.whole("degree", 0, n - 1), call.real("rewire", 0, 1)
    call.fits(n, n * degree / 2)
    if degree % 2:
        hint = "make it even: a node has the same number of neighbours on each side"
        raise call.impossible(f"a ring cannot have the degree {degree}", hint)
    return _plain(random_graphs.watts_strogatz(n, degree, rewire, call.rng), n)


def _complete(call: Call) -> Network:
    n = call.nodes()
    call.fits(n, n * (n - 1) / 2)
    return _plain(pairs.complement(np.empty(0, dtype=np.int64), n), n)


def _path(call: Call) -> Network:
    return _grid(1, call.nodes(), is_hexagonal=False, is_periodic=False)


def _lattice(call: Call) -> Network:
    rows, columns = call.whole("rows", 1, MAX_NODES), call.whole("columns", 1, MAX_NODES)
    is_hexagonal = call.recipe.options.get("shape") == "hexagonal"
    call.fits(rows * columns, rows * columns * (2 + is_hexagonal))
    return _grid(rows, columns, is_hexagonal, bool(call.recipe.options.get("periodic")))


def _grid(rows: int, columns: int, is_hexagonal: bool, is_periodic: bool) -> Network:
    """Nodes go row by row. On a hexagonal grid, odd rows are half a step to the right."""
    n = rows * columns
    nodes = np.arange(n)
    row, column = np.divmod(nodes, columns)
    neighbours = [(row, column + 1), (row + 1, column)]
    x, y = column.astype(np.float64), row.astype(np.float64)
    if is_hexagonal:
        neighbours.append((row + 1, column + 2 * (row % 2) - 1))
        x, y = x + row % 2 / 2, y * math.sqrt(3) / 2
    edges = []
    for r, c in neighbours:
        exists = is_periodic | ((r < rows) & (c >= 0) & (c < columns))
        edges.append(pairs.keys_of(nodes, r % rows * columns + c % columns, n)[exists])
    network = _plain(pairs.simple(np.concatenate(edges), n), n)
    return replace(network, attributes={"x": x, "y": y})


def _hierarchy(call: Call) -> Network:
    """Two leaves whose nearest common ancestor is d levels up have the weight exp(-decay * d)."""
    branching, depth = call.whole("branching", 2, MAX_NODES), call.whole("depth", 1, 30)
    decay, n = call.real("decay", 0), branching**depth
    call.fits(n, 0)
    call.fits(n, n * (n - 1) / 2)
    weights = np.zeros((1, 1))
    for level in range(1, depth + 1):
        size, within = len(weights), weights
        weights = np.full((branching * size, branching * size), math.exp(-decay * level))
        for start in range(0, len(weights), size):
            weights[start : start + size, start : start + size] = within
    return Network(Numbered(n), canonical(weights), is_weighted=True)


def _gravity(call: Call) -> Network:
    exponents = call.real("origin"), call.real("destination"), call.real("distance")
    return gravity(call.recipe.tables["places"], *exponents)


def _linked(call: Call) -> Network:
    parts = list(call.parts.values())
    sizes = [len(part.labels) for part in parts]
    n = sum(sizes)
    links = call.whole("links", 0, (n * n - sum(size * size for size in sizes)) // 2)
    call.fits(n, links + sum(part.weights.nnz for part in parts) / 2)
    between = pairs.adjacency(random_graphs.bridges(sizes, links, call.rng), n)
    attributes = {
        name: np.concatenate([part.attributes[name] for part in parts])
        for name, values in parts[0].attributes.items()
        if all(name in p.attributes and p.attributes[name].dtype == values.dtype for p in parts)
    }
    texts = {
        name: np.concatenate([part.texts[name] for part in parts])
        for name in parts[0].texts
        if all(name in part.texts for part in parts)
    }
    return Network(
        _joined_labels(call.parts),
        canonical(block_diag([part.weights for part in parts], format="csr") + between),
        is_directed=any(part.is_directed for part in parts),
        is_weighted=any(part.is_weighted for part in parts),
        attributes=attributes,
        texts=texts | {call.recipe.parts_axis: np.repeat(list(call.parts), sizes)},
        notes=tuple(f"{name}: {note}" for name, part in call.parts.items() for note in part.notes),
        warnings=tuple(warning for part in parts for warning in part.warnings),
        flaws={name: flaw for part in parts for name, flaw in part.flaws.items()},
    )


def _joined_labels(parts: Mapping[str, Network]) -> Numbered | Named:
    """Generated parts are numbered on. Others keep their labels, after the part's if any clash."""
    size = sum(len(part.labels) for part in parts.values())
    if all(isinstance(part.labels, Numbered) for part in parts.values()):
        return Numbered(size)
    labels = [label for part in parts.values() for label in part.labels]
    if len(set(labels)) == size:
        return Named(labels)
    return Named(f"{name}:{label}" for name, part in parts.items() for label in part.labels)


GENERATORS: Mapping[str, Callable[[Call], Network]] = {
    "erdos_renyi": _erdos_renyi,
    "random_regular": _random_regular,
    "barabasi_albert": _preferential,
    "fitness": _preferential,
    "watts_strogatz": _watts_strogatz,
    "scale_free": _scale_free,
    "complete": _complete,
    "path": _path,
    "lattice": _lattice,
    "linked": _linked,
    "gravity": _gravity,
    "hierarchy": _hierarchy,
}
