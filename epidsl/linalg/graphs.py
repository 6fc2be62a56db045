"""Small directed graphs, given as lists of edges."""

from collections.abc import Iterable
from typing import TypeVar

from sympy.utilities.iterables import strongly_connected_components

Node = TypeVar("Node")


def reachable(starts: Iterable[Node], edges: Iterable[tuple[Node, Node]]) -> list[Node]:
    """The starts and all that the edges lead to from them, the nearest first."""
    return list(distances(starts, edges))


def distances(starts: Iterable[Node], edges: Iterable[tuple[Node, Node]]) -> dict[Node, int]:
    following: dict[Node, list[Node]] = {}
    for source, target in edges:
        following.setdefault(source, []).append(target)
    found = dict.fromkeys(starts, 0)
    queue = list(found)
    for node in queue:
        for target in following.get(node, ()):
            if target not in found:
                found[target] = found[node] + 1
                queue.append(target)
    return found


def backwards(edges: Iterable[tuple[Node, Node]]) -> list[tuple[Node, Node]]:
    return [(target, source) for source, target in edges]


def connected(starts: Iterable[Node], edges: list[tuple[Node, Node]]) -> list[Node]:
    """With the edges followed both ways."""
    return reachable(starts, [*edges, *backwards(edges)])


def loops(edges: list[tuple[Node, Node]]) -> list[frozenset[Node]]:
    """The largest sets of nodes in which each leads to each, and so to itself."""
    nodes = list(dict.fromkeys(node for edge in edges for node in edge))
    found = strongly_connected_components((nodes, edges))
    return [frozenset(x) for x in found if len(x) > 1 or (x[0], x[0]) in edges]
