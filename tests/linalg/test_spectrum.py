import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from structure.network_making import build, refusal

from epidsl.linalg.perron import largest_eigenvalue


def cycle(weights):
    n = len(weights)
    return sparse.csr_array((weights, (np.arange(n), (np.arange(n) + 1) % n)))


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(st.integers(1, 25), st.floats(0, 0.4), st.booleans(), st.integers(0, 999))
def test_small_matrices_agree_with_lapack(n, density, is_symmetric, seed):
    rng = np.random.default_rng(seed)
    matrix = rng.exponential(size=(n, n)) * (rng.random((n, n)) < density)
    matrix = matrix + matrix.T if is_symmetric else matrix
    truth = abs(np.linalg.eigvals(matrix)).max()
    assert largest_eigenvalue(sparse.csr_array(matrix)) == pytest.approx(truth, rel=1e-9)


@pytest.mark.parametrize(
    ("matrix", "truth"),
    [
        (nx.adjacency_matrix(nx.complete_bipartite_graph(30, 120)), 60),
        (nx.adjacency_matrix(nx.star_graph(10_000)), 100),
        (build("path(n = 5000)").weights, 2 * math.cos(math.pi / 5001)),
        (build("lattice(rows = 250, columns = 250)").weights, 4 * math.cos(math.pi / 251)),
        (sparse.eye_array(3000, k=1), 0),
        (sparse.csr_array((4, 4)), 0),
        (sparse.csr_array((0, 0)), 0),
        (np.array([[0, 1e200], [4e200, 0]]), 2e200),
        (np.array([[0, 1e-200], [1e-200, 0]]), 1e-200),
        (np.array([[1, 1e9], [0, 2]]), 2),
        (sparse.block_diag([cycle([1.0] * 500), cycle([1, 1.0002])]), math.sqrt(1.0002)),
    ],
)
def test_closed_forms(matrix, truth):
    assert largest_eigenvalue(matrix) == pytest.approx(truth, rel=1e-10, abs=0)


def test_a_long_weighted_cycle():
    weights = np.random.default_rng(1).uniform(0.5, 2, 3000)
    assert largest_eigenvalue(cycle(weights)) == pytest.approx(
        np.exp(np.log(weights).mean()), 1e-10
    )


def test_a_drift_that_misleads_general_solvers():
    matrix = sparse.eye_array(800, k=1) + 0.01 * sparse.eye_array(800, k=-1)
    assert largest_eigenvalue(matrix) == pytest.approx(0.2 * math.cos(math.pi / 801), rel=1e-10)


@pytest.mark.parametrize(
    "text",
    ["barabasi_albert(n = 20000, m = 3)", "watts_strogatz(n = 20000, degree = 6, rewire = 0.1)"],
)
def test_large_directed_matrices_that_are_similar_to_symmetric_ones(text):
    matrix = build(text).weights
    (truth,), _ = sparse.linalg.eigsh(matrix, 1, which="LA", v0=np.ones(20_000))
    scales = np.random.default_rng(2).uniform(0.2, 5, 20_000)
    similar = sparse.diags_array(scales) @ matrix @ sparse.diags_array(1 / scales)
    assert largest_eigenvalue(matrix) == pytest.approx(truth, rel=1e-10)
    assert largest_eigenvalue(similar) == pytest.approx(truth, rel=1e-9)


def test_the_matrix_is_left_as_it_was():
    matrix = sparse.csr_array([[1.0, 1], [0, 1]])
    assert largest_eigenvalue(matrix) == 1
    assert matrix.toarray().tolist() == [[1, 1], [0, 1]]


def test_negative_entries_are_refused():
    assert "negative" in refusal(largest_eigenvalue, np.array([[0, -1], [1, 0]]))
