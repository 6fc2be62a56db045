import networkx as nx
import numpy as np
import pytest
from structure.network_making import GROUPS, build, declare

from epidsl.structure.networks import from_object, statistics


def network_of(graph):
    return from_object(graph, declare("path(n = 1)"), GROUPS)


@pytest.mark.parametrize(
    "graph",
    [
        nx.karate_club_graph(),
        nx.powerlaw_cluster_graph(600, 3, 0.5, seed=1),
        nx.gnp_random_graph(300, 0.006, seed=2),
        nx.empty_graph(3),
    ],
)
def test_agreement_with_networkx(graph, monkeypatch):
    monkeypatch.setattr(statistics, "_PATHS_AT_ONCE", 500)
    found, degrees = statistics.measure(network_of(graph)), np.array(graph.degree)[:, 1]
    assert (found.nodes, found.edges) == (len(graph), graph.number_of_edges())
    assert (found.k_mean, found.k2_mean) == pytest.approx((degrees.mean(), (degrees**2).mean()))
    assert found.clustering == pytest.approx(nx.average_clustering(graph))
    assert found.transitivity == pytest.approx(nx.transitivity(graph))
    assert found.Lambda_max == pytest.approx(np.linalg.eigvalsh(nx.to_numpy_array(graph))[-1])
    assert found.components == nx.number_connected_components(graph)
    assert found.largest_component == max(map(len, nx.connected_components(graph)))


def test_percolation_thresholds():
    regular = statistics.measure(build("random_regular(n = 100, degree = 5)"))
    assert regular.percolation_threshold == 1 / 4
    one_way = nx.DiGraph((i, (i + step) % 9) for i in range(9) for step in (1, 2))
    assert statistics.measure(network_of(one_way)).percolation_threshold == 1 / 2
    assert statistics.measure(build("path(n = 2)")).percolation_threshold == np.inf


def test_the_growth_of_the_largest_component():
    graph, order = nx.gnp_random_graph(60, 0.05, seed=3), np.random.default_rng(3).permutation(60)
    parts = [nx.connected_components(graph.subgraph(order[:k].tolist())) for k in range(61)]
    truth = [max(map(len, components), default=0) for components in parts]
    assert statistics._growth(*np.array(graph.edges, np.int32).T, order).tolist() == truth


def test_a_star_survives_failure_and_not_attack():
    failure, attack = statistics.robustness(network_of(nx.star_graph(99)), np.random.default_rng(4))
    assert attack[:3] == pytest.approx([1, 0.01, 0.01])
    assert failure[10] == pytest.approx(0.9 * 0.9, abs=0.1) and failure[-1] == 0
