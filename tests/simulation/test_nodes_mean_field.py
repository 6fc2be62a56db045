"""The deterministic engines on contact networks, against their equations written out by hand."""

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from support import assert_mean, model, refusal

GRAPH = nx.barabasi_albert_graph(60, 2, seed=1)
A = nx.to_numpy_array(GRAPH)
K = A.sum(axis=1)
TIMES = np.arange(11.0)


def sis(time="continuous", rule="by I at 0.1", more=""):
    return model(f"""time {time}; compartments S, I; network people = path(n = 2)
        layer all: contact people
        transitions {{ S -> I {rule}; I -> S at 0.2 }}; initial {{ I = 10% }}
        run {{ until = 10 }}; {more}""").with_network(people=GRAPH)


def solved(slope, start):
    return solve_ivp(
        lambda t, y: slope(y), (0, 10), start, "DOP853", TIMES, rtol=1e-11, atol=1e-12
    ).y


def iterated(risk, start=0.1):
    history = [np.full(60, start)]
    for _ in range(10):
        history.append(0.8 * history[-1] + (1 - history[-1]) * risk(history[-1]))
    return np.transpose(history)


def theta(p):
    return K @ p / K.sum()


@pytest.mark.parametrize(
    ("engine", "force"),
    [
        ("ode", lambda p: K.mean() * p),
        ("degree", lambda p: K * theta(p)),
        ("markov", lambda p: A @ p),
    ],
)
def test_continuous_time(engine, force):
    expected = solved(lambda p: 0.1 * (1 - p) * force(p) - 0.2 * p, np.full(60, 0.1))
    assert_allclose(sis().run(engine=engine).data.I, expected.sum(axis=0), rtol=1e-6)


@pytest.mark.parametrize(
    ("engine", "rule", "risk"),
    [
        ("markov", "by I at 0.1", lambda p: 1 - np.prod(1 - 0.1 * A * p, axis=1)),
        ("markov", "by any I at 0.3", lambda p: 0.3 * (1 - np.prod(1 - A * p, axis=1))),
        ("markov", "at min(1, 0.05 * contacts(I))", lambda p: 0.05 * A @ p),
        (
            "markov",
            "by I at 0.5 / people.degree",
            lambda p: 1 - np.prod(1 - 0.5 / K[:, None] * A * p, axis=1),
        ),
        ("degree", "by I at 0.1", lambda p: 1 - (1 - 0.1 * theta(p)) ** K),
        ("degree", "by any I at 0.3", lambda p: 0.3 * (1 - (1 - theta(p)) ** K)),
        ("degree", "by I at 0.5 / people.degree", lambda p: 1 - (1 - 0.5 / K * theta(p)) ** K),
    ],
)
def test_discrete_time(engine, rule, risk):
    assert_allclose(
        sis("discrete", rule).run(engine=engine).data.I, iterated(risk).sum(axis=0), rtol=1e-12
    )


def test_results_for_each_node_on_both_back_ends(backend):
    data = sis("discrete").run(by="patch", backend=backend).data
    assert_allclose(data.I.T, iterated(lambda p: 1 - np.prod(1 - 0.1 * A * p, axis=1)), rtol=1e-12)
    assert data.patch.values.tolist() == [str(node) for node in GRAPH]


def test_the_compact_pairwise_model(backend):
    """As in House and Keeling (2011)."""

    def slope(y):
        S, (SI, SS, II) = y[:60], y[60:]
        Q = (K * (K - 1)) @ S / (K @ S) ** 2
        return [
            *(0.2 * (1 - S) - 0.1 * K * S * SI / (K @ S)),
            0.2 * (II - SI) + 0.1 * Q * SI * (SS - SI) - 0.1 * SI,
            0.4 * SI - 0.2 * Q * SS * SI,
            0.2 * SI - 0.4 * II + 0.2 * Q * SI**2,
        ]

    expected = solved(slope, [*[0.9] * 60, *K.sum() * np.array([0.09, 0.81, 0.01])])
    assert_allclose(
        sis().run(engine="pair", backend=backend).data.S, expected[:60].sum(axis=0), rtol=1e-6
    )


def test_groups_enter_the_mean_field_through_their_mean_degrees():
    graph = nx.DiGraph(GRAPH)
    graph.remove_edges_from([(u, v) for u, v in graph.edges if u < 20 <= v and v % 2])
    nx.set_node_attributes(graph, {node: "ab"[node >= 20] for node in graph}, "city")
    nx.set_edge_attributes(graph, {(u, v): 1 + u % 3 for u, v in graph.edges}, "weight")
    W, member = nx.to_numpy_array(graph).T, np.eye(2)[1 * (np.arange(60) >= 20)]
    mean = member.T @ W @ member / [[20], [40]]
    made = model("""compartments S, I; groups city: a, b; network people = path(n = 2)
        layer all: contact people
        parameters { b[city, city] = [[0.1, 0.02], [0.05, 0.03]] }
        transitions { S -> I by I at b }; initial { I[a] = 10% }
        run { until = 10 }""").with_network(people=graph)
    b = np.array([[0.1, 0.02], [0.05, 0.03]])
    pooled = solved(lambda p: (1 - p) * ((b * mean) @ p), [0.1, 0])
    assert_allclose(made.run(by="city").data.I.T, pooled * [[20], [40]], rtol=1e-6)
    each = solved(lambda p: (1 - p) * ((member @ b @ member.T * W) @ p), 0.1 * member[:, 0])
    assert_allclose(made.run(by="city", engine="markov").data.I.T, member.T @ each, rtol=1e-6)


def placed(line, **options):
    text = f"""compartments S, V; network people = path(n = 2); layer all: contact people
        initial {{ {line} }}"""
    graph = nx.Graph([(0, 1), (0, 2), (0, 3), (3, 4), (4, 5)])  # degrees 3, 1, 1, 2, 2, 1
    data = (
        model(text)
        .with_network(people=graph)
        .run(until=0, by="patch", seed=1, backend="numpy", **options)
        .data
    )
    return data.V.isel(time=0).values


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("V = 2 by degree", [1, 0, 0, 0.5, 0.5, 0]),
        ("V = 1 / 3 * N where people.degree == 1", [0, 1 / 3, 1 / 3, 0, 0, 1 / 3]),
        ('V["0"] = 1; V = 3 by degree where patch != "4"', [1, 2 / 3, 2 / 3, 1, 0, 2 / 3]),
    ],
)
def test_placing_the_initial_state(line, expected):
    assert_allclose(placed(line, engine="markov"), expected)
    assert_mean(placed(line, engine="stochastic", runs=1000), expected)


def test_acquaintances_are_named_by_their_neighbours():
    named = np.array([2.5, 1 / 3, 1 / 3, 5 / 6, 1.5, 0.5])
    assert_mean(placed("V = 1 by acquaintance", engine="stochastic", runs=3000), named / 6)
    spread = placed("V = 2 by acquaintance", engine="markov")
    assert spread.sum() == pytest.approx(2)
    assert_allclose(np.log1p(-spread) / named, np.log1p(-spread[0]) / named[0])


@pytest.mark.parametrize(
    ("more", "options", "words"),
    [
        ('outputs { x = I["nobody"] }', {}, "unknown label 'nobody'"),
        ('outputs { x = I["3"] }', {"engine": "degree"}, "averages over"),
        ("", {"engine": "ode", "by": "patch"}, "no result by node"),
        ("outputs { x = people.age }", {}, "no single node"),
        ("parameters { x[patch] = people.age }", {}, "has no value 'age'"),
        ("population = 5", {}, "each node is one person"),
        ("transitions { none -> S flow 1 }", {}, "its nodes are fixed"),
        ("layer air: migrate people at 1", {}, "cannot have both"),
        ("groups g: a, b", {"engine": "pair"}, "no groups"),
        ("transitions { I -> S flow 1 }", {"engine": "leap"}, "need 'at', not 'flow'"),
    ],
)
def test_refusal(more, options, words):
    assert words in refusal(lambda: sis(more=more).run(**options))


def test_picking_nodes_by_degree_needs_more_than_the_mean_degree():
    made = model("""compartments S, V; network web = path(n = 10); layer home: contact web
        transitions { S -> V at 1 * (web.degree < 2) }""")
    assert "mean degree" in refusal(made.run, engine="ode")
    assert made.run(engine="degree").data.V.values[-1] == pytest.approx(2)
