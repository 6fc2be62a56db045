"""Starting one point of a sweep from where the last one ended."""

import numpy as np

from epidsl.diagnostics import Code, ModelError, error
from epidsl.ir.program import CLASS
from epidsl.lowering.extinction import strains
from epidsl.lowering.system import System
from epidsl.model.references import Count
from epidsl.runtime.arrays import Array
from epidsl.structure.inputs import Inputs


def continued(
    system: System, inputs: Inputs, start: Array, end: Array, rng: np.random.Generator
) -> Array:
    """One run's `end`, with each strain topped up to its share in `start` if it has fallen below.

    The newly infected come from the disease's first compartment, wherever those people are.
    """
    people, count = system.people, len(system.people.states)
    sizes = system.classes(inputs).sizes if system.node_axis == CLASS else np.ones(1)

    def totals(state: Array) -> Array:
        return state[:count].reshape(count, len(sizes), -1).sum(axis=2) @ sizes

    is_closed = system.is_conserved(Count(tuple(range(count)))) and not system.model.events
    if start.shape != end.shape or (
        is_closed and not np.isclose(totals(start).sum(), totals(end).sum())
    ):
        raise _different_people()
    state, living = end.copy(), list(people.living)
    state[count : count + len(system.tallies)] = 0
    for disease, infected in strains(system.model):
        wanted, held = totals(start), totals(state)
        seeds = wanted[list(infected)].sum()
        missing = seeds / wanted[living].sum() * held[living].sum() - held[list(infected)].sum()
        sources = list(people.select(people.diseases[disease].compartments[:1]))
        if missing <= 0 or not held[sources].any():
            continue
        for origin in infected:
            name = people.states[origin].compartments[disease]
            routes = [(source, people.entering(source, name)) for source in sources]
            number = missing * wanted[origin] / seeds
            if system.is_stochastic:
                _move_people(state, routes, int(number + rng.random()), rng)
            elif number > 0 and (there := totals(state)[sources].sum()) > 0:
                _move_share(system, state, routes, min(number / there, 1))
    return state


def rewired(system: System, before: Inputs, inputs: Inputs, end: Array) -> Array:
    """The end of the runs on other networks, for these ones. Each node keeps its state."""
    from epidsl.structure.links import incoming

    for axis, groups in inputs.nodes.groups.items():
        if not np.array_equal(groups, before.nodes.groups[axis]):
            raise _different_people()
    if system.node_axis != CLASS:
        return end
    old, new = system.classes(before), system.classes(inputs)
    if len(old.of_node) != len(new.of_node):
        raise _different_people()
    nodes = end[:, old.of_node]
    state = np.apply_along_axis(new.mean, 1, nodes)
    if system.pairs:
        (was,), (now,) = (incoming(x.nodes, *system.model.layer_networks) for x in (before, inputs))
        if (was != now).nnz:  # new neighbours' states are independent of one's own
            pairs = [np.mean(nodes[a] * (now @ nodes[b])) for a, b in system.pairs]
            state[-len(pairs) :] = np.array(pairs)[:, None]
    return state


def _different_people() -> ModelError:
    message = "the points have different populations, so one cannot start where another ended"
    return error(Code.BAD_OPTION, message, hint="sweep this parameter in one direction only")


def _move_people(
    state: Array, routes: list[tuple[int, int]], number: int, rng: np.random.Generator
) -> None:
    pools = state[[source for source, _ in routes]]
    edges = np.cumsum(pools)
    chosen = rng.choice(int(edges[-1]), min(number, int(edges[-1])), replace=False, shuffle=False)
    moved = np.bincount(np.searchsorted(edges, chosen, "right"), minlength=pools.size).reshape(
        pools.shape
    )
    for (source, target), people in zip(routes, moved, strict=True):
        state[source] -= people
        state[target] += people


def _move_share(system: System, state: Array, routes: list[tuple[int, int]], share: float) -> None:
    count = len(system.people.states)
    moves = np.eye(count)
    for source, target in routes:
        moves[source, source] -= share
        moves[target, source] += share
    state[:count] = np.tensordot(moves, state[:count], 1)
    if system.pairs:  # each end of an edge moves independently
        first, second = np.transpose(system.pairs)
        pairs = np.zeros((count, count, *state.shape[1:]))
        pairs[first, second] = pairs[second, first] = state[-len(first) :]
        state[-len(first) :] = np.einsum("ax,by,xy...->ab...", moves, moves, pairs)[first, second]
