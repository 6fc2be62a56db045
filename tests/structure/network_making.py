"""Networks from the text of a declaration, with no model around it."""

from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import sympy

from epidsl.diagnostics import ModelError, Source
from epidsl.model.names import spell
from epidsl.model.networks import lower_network
from epidsl.model.reading import Folder
from epidsl.structure.networks import build_network
from epidsl.syntax import parser, tree

GROUPS = {"city": ("a", "b"), "age": ("child", "adult")}
DATA = Path(__file__).parents[2].parent / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the public data is absent")


def declare(text, folder=Path(), name="g"):
    (statement,) = parser.parse(Source("m.epi", f"network {name} = {text}")).all(tree.Network)
    return lower_network(statement, lambda node: sympy.sympify(spell(node)), GROUPS, Folder(folder))


def draw(spec, seed=0):
    return build_network(spec, float, np.random.SeedSequence(seed))


def build(text, folder=Path(), name="g", seed=0):
    return draw(declare(text, folder, name), seed)


def refusal(action, *arguments, **keywords):
    with pytest.raises(ModelError) as caught:
        action(*arguments, **keywords)
    return str(caught.value)


def arcs(network, matrix=None):
    """The weights by pair of labels, each undirected edge once."""
    entries, labels = (network.weights if matrix is None else matrix).tocoo(), network.labels
    found = zip(entries.row, entries.col, entries.data, strict=True)
    pairs = {(labels[u], labels[v]): weight for u, v, weight in found}
    return {(u, v): w for (u, v), w in pairs.items() if network.is_directed or u <= v}


def as_graph(network):
    kind = nx.DiGraph if network.is_directed else nx.Graph
    return nx.from_scipy_sparse_array(network.weights, create_using=kind)


def assert_well_formed(network):
    weights = network.weights
    assert weights.shape == (len(network.labels),) * 2
    assert (weights.dtype, weights.indices.dtype) == (np.float64, np.int32)
    assert (weights.data > 0).all() and np.isfinite(weights.data).all()
    rows = np.repeat(np.arange(weights.shape[0]), np.diff(weights.indptr))
    assert (np.diff(rows * weights.shape[0] + weights.indices) > 0).all()
    assert network.is_directed or (weights != weights.T).nnz == 0
