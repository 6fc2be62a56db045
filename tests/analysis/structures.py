"""Small networks for the analysis to be tried on, and dense algebra to hold it against."""

import networkx as nx
import numpy as np
import support
from scipy import sparse


def radius(matrix):
    return abs(np.linalg.eigvals(matrix)).max()


def graph(size=24, seed=1, directed=False, weighted=False):
    """A connected network of unequal degrees, as a dense matrix with [u, v] for u -> v."""
    draw = np.random.default_rng(seed)
    matrix = nx.to_numpy_array(nx.barabasi_albert_graph(size, 2, seed))
    weights = draw.uniform(0.2, 1, matrix.shape) if weighted else np.ones(matrix.shape)
    if directed:
        ring = np.roll(np.eye(size), 1, axis=1)
        return np.maximum(matrix * (draw.random(matrix.shape) < 0.6), ring) * weights
    return matrix * (weights + weights.T) / 2


def on(text, **matrices):
    """A model whose networks are these matrices."""
    declared = "".join(f"\nnetwork {name} = path(n = {len(x)})" for name, x in matrices.items())
    given = {name: sparse.csr_array(matrix) for name, matrix in matrices.items()}
    return support.model(text + declared).with_network(**given)


def shares(matrix):
    totals = matrix.sum(axis=1, keepdims=True)
    return np.where(totals > 0, matrix / np.maximum(totals, 1e-300), np.eye(len(matrix)))


def moves(matrix, chance):
    """[i, j] is the chance of being at j after a step from i."""
    return (1 - chance) * np.eye(len(matrix)) + chance * shares(matrix)
