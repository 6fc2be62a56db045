"""Random simple graphs, drawn many edges at a time."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from epidsl.structure.networks import pairs
from epidsl.structure.networks.pairs import Keys

_REWIRING_BLOCKS = 8


def erdos_renyi(n: int, chance: float, rng: Generator) -> Keys:
    """G(n, p). The gaps between edges, along the list of all pairs, are geometric."""
    possible = n * (n - 1) // 2
    if chance == 0 or possible == 0:
        return np.empty(0, dtype=np.int64)
    batches, last = [], -1
    while last < possible:
        gaps = rng.geometric(chance, int((possible - last) * chance) + 100)
        batches.append(last + np.cumsum(np.minimum(gaps, possible + 1)))
        last = batches[-1][-1]
    ranks = np.concatenate(batches)
    ranks = ranks[: np.searchsorted(ranks, possible)]
    before = np.cumsum(np.arange(n)) - np.arange(n)  # the pairs whose higher node is lower
    high = np.searchsorted(before, ranks, side="right") - 1
    return (ranks - before[high]) * n + high


def watts_strogatz(n: int, degree: int, rewire: float, rng: Generator) -> Keys:
    """A ring, each edge of which moves its far end with probability `rewire`.

    Edges move in the usual order, lap by lap, but in a few blocks and not one by one.
    """
    near = np.tile(np.arange(n), degree // 2)
    ring = pairs.keys_of(near, (near + np.repeat(np.arange(degree // 2) + 1, n)) % n, n)
    edges, degrees = np.sort(ring), np.full(n, degree)
    chosen = np.flatnonzero(rng.random(len(ring)) < rewire)
    for waiting in np.array_split(chosen, _REWIRING_BLOCKS):
        # A node that is joined to all others has nowhere to move an edge to.
        while len(waiting := waiting[degrees[near[waiting]] < n - 1]):
            far = rng.integers(n, size=len(waiting))
            moved = pairs.keys_of(near[waiting], far, n)
            allowed = pairs.can_add(edges, moved, n)
            old = ring[waiting[allowed]]
            edges = pairs.exchanged(edges, old, moved[allowed])
            np.add.at(degrees, far[allowed], 1)
            np.subtract.at(degrees, old // n + old % n - near[waiting[allowed]], 1)
            waiting = waiting[~allowed]
    return edges


def preferential(n: int, m: int, fitness: NDArray[np.float64] | None, rng: Generator) -> Keys:
    """From a star of m edges, each new node joins m others, by their degree times fitness."""
    targets = np.full((n - m, m), -1, dtype=np.int32)  # row r holds the choices of node m + r
    targets[0] = np.arange(m)
    done = 1
    while done < len(targets):
        # In a batch of this size, few nodes must wait for the choices of another.
        stop = min(done + 1 + done // max(m, 2), len(targets))
        _attach(targets, np.arange(done, stop), fitness, rng)
        done = stop
    return pairs.keys_of(np.repeat(np.arange(m, n), m), targets.ravel(), n)


def _attach(
    targets: NDArray[np.int32],
    rows: NDArray[np.int64],
    fitness: NDArray[np.float64] | None,
    rng: Generator,
) -> None:
    """Fill some rows, with exactly the distribution of filling them one after another.

    A random end of an earlier edge is a node drawn by degree. An end that is not yet known is
    waited for, and one that is unfit or a repeat is drawn again.
    """
    m = targets.shape[1]
    ends = rng.integers(2 * m * rows[:, None], size=(len(rows), m))
    chosen = np.full(ends.shape, -1)
    while len(rows):
        is_open = chosen < 0
        edge, is_target = np.divmod(ends[is_open], 2)
        chosen[is_open] = np.where(is_target, targets.ravel()[edge], m + edge // m)
        again = np.zeros(chosen.shape, dtype=np.bool_)
        if fitness is not None:
            new = is_open & (chosen >= 0)
            again[new] = rng.random(np.count_nonzero(new)) >= fitness[chosen[new]]
            chosen[again] = -1
        order = np.arange(len(rows))[:, None], np.argsort(chosen, axis=1, kind="stable")
        chosen, ends, again = chosen[order], ends[order], again[order]
        again[:, 1:] |= (chosen[:, 1:] == chosen[:, :-1]) & (chosen[:, 1:] >= 0)
        chosen[again] = -1
        ends[again] = rng.integers(2 * m * rows[np.nonzero(again)[0]])
        is_full = (chosen >= 0).all(axis=1)
        targets[rows[is_full]] = chosen[is_full]
        rows, chosen, ends = rows[~is_full], chosen[~is_full], ends[~is_full]


def bridges(sizes: list[int], count: int, rng: Generator) -> Keys:
    """Distinct edges, drawn evenly from all pairs of nodes that are in different parts."""
    ends = np.cumsum(sizes)
    later = ends[-1] - ends  # the nodes after each part
    bounds = np.concatenate([[0], np.cumsum(sizes * later)])
    ranks = rng.choice(bounds[-1], count, replace=False, shuffle=False)
    part = np.searchsorted(bounds, ranks, side="right") - 1
    low, high = np.divmod(ranks - bounds[part], later[part])
    return pairs.keys_of(low + (ends - sizes)[part], high + ends[part], int(ends[-1]))
