"""Whole people on contact networks, against the master equation and the rule for one step."""

import itertools
import random

import networkx as nx
import numpy as np
import pytest
import scipy.integrate
import scipy.stats
from support import assert_distribution, assert_mean, marginal, master_equation, model, pmf, refusal

import epidsl

NAMES = "SAB"


def random_graph(seed, nodes=5, is_directed=True):
    draw = random.Random(seed)
    graph = nx.gnp_random_graph(nodes, 0.6, seed=seed, directed=is_directed)
    nx.set_edge_attributes(
        graph, {edge: draw.choice([0.3, 1, 1.7]) for edge in graph.edges}, "weight"
    )
    return graph


def codes(data, names=NAMES):
    """The state of all the nodes at the end of each run, as one number."""
    states = sum(i * data[name][:, -1].values for i, name in enumerate(names))
    return states @ 10 ** np.arange(states.shape[1])


def code(state):
    return sum(value * 10**i for i, value in enumerate(state))


def changed(state, node, value):
    return (*state[:node], value, *state[node + 1 :])


def pressure(graph, state, node, values):
    return sum(graph[j][node]["weight"] * values[state[j]] for j in graph.predecessors(node))


@pytest.mark.parametrize("seed", range(4))
def test_random_models_match_the_master_equation(seed, backend):
    """All moves are there, at random rates, so that one kernel serves every seed."""
    draw, moves = random.Random(seed), list(itertools.permutations(range(3), 2))
    alone = {move: draw.choice([0, draw.random()]) for move in moves}
    by_contact = {move: draw.choice([0, draw.random()]) for move in moves} | {(0, 1): 0.8}
    c, street, graphs = draw.random(), draw.random(), [random_graph(seed), random_graph(seed + 9)]
    lines = [
        f"{NAMES[a]} -> {NAMES[b]} at r{a}{b}; {NAMES[a]} -> {NAMES[b]} by A + c * B at b{a}{b}"
        for a, b in moves
    ]
    values = [f"r{a}{b} = {alone[a, b]}; b{a}{b} = {by_contact[a, b]}" for a, b in moves]
    made = model(f"""compartments S, A, B; transitions {{ {"; ".join(lines)} }}
        parameters {{ c = {c}; f = {street}; {"; ".join(values)} }}
        network one = path(n = 5); network two = path(n = 5)
        layer x: contact one; layer y: contact two * 0.5; layer z: contact everyone * f
        initial {{ A["0"] = 1; B["1"] = 1 }}""").with_network(one=graphs[0], two=graphs[1])
    data = made.run(
        engine="stochastic", until=1, runs=4000, seed=seed, by="patch", backend=backend
    ).data

    def jumps(state):
        for node, (a, b) in itertools.product(range(5), moves):
            force = (
                pressure(graphs[0], state, node, [0, 1, c])
                + street * (state.count(1) + c * state.count(2)) / 5
            )
            force += 0.5 * pressure(graphs[1], state, node, [0, 1, c])
            if state[node] == a:
                yield changed(state, node, b), alone[a, b] + by_contact[a, b] * force

    assert_distribution(codes(data), marginal(master_equation((1, 2, 0, 0, 0), jumps, 1), code))


def test_other_rules_and_rates_by_node_match_the_master_equation(backend):
    graph = random_graph(3)
    made = model("""compartments S, A, B; network people = path(n = 5); layer all: contact people
        parameters { risk[patch] = [1, 2, 0.5, 3, 1] }
        transitions { S -> A by risk * A at 0.3 * risk; S -> B by any A + B at 0.4
          A -> S at contacts(B)^2 + 0.2 }
        initial { A["0"] = 1 }""").with_network(people=graph)
    data = made.run(
        engine="stochastic", until=2, runs=4000, seed=1, by="patch", backend=backend
    ).data
    risk = [1, 2, 0.5, 3, 1]

    def jumps(state):
        for i in range(5):
            if state[i] == 0:
                force = sum(
                    graph[j][i]["weight"] * risk[j] for j in graph.predecessors(i) if state[j] == 1
                )
                yield changed(state, i, 1), 0.3 * risk[i] * force
                yield changed(state, i, 2), 0.4 * (pressure(graph, state, i, [0, 1, 1]) > 0)
            elif state[i] == 1:
                yield changed(state, i, 0), pressure(graph, state, i, [0, 0, 1]) ** 2 + 0.2

    assert_distribution(codes(data), marginal(master_equation((1, 0, 0, 0, 0), jumps, 2), code))


@pytest.mark.parametrize(
    ("rate", "factor"),
    [("1", lambda ill: 1), ("0.2 + 4 * I / N", lambda ill: 0.2 + ill / 20), ("2 * t", None)],
    ids=["constant", "rising with the count", "rising with time"],
)
def test_proposals_drawn_in_advance_match_the_master_equation(rate, factor):
    """Lists of dozens of nodes, which keep outgrowing their room. Two counts say it all."""
    graph = nx.complete_bipartite_graph(20, 60)
    nx.set_node_attributes(graph, {node: "hub" if node < 20 else "leaf" for node in graph}, "side")
    made = model(f"""compartments S, I; groups side: hub, leaf; initial {{ I[leaf] = 8 }}
        network people = path(n = 2); layer all: contact people
        let pace = {rate}; transitions {{ S -> I by I at 0.12 * pace; I -> S at pace }}""")
    options = {"until": 1, "runs": 30_000, "seed": 7, "by": "side", "backend": "numba"}
    ill = made.with_network(people=graph).run(engine="stochastic", **options).data.I[:, -1].values

    def jumps(state):
        (hubs, leaves), pace = state, factor(sum(state)) if factor else 1  # 2 t integrates to 1
        yield (hubs + 1, leaves), pace * 0.12 * (20 - hubs) * leaves
        yield (hubs, leaves + 1), pace * 0.12 * (60 - leaves) * hubs
        yield (hubs - 1, leaves), pace * hubs
        yield (hubs, leaves - 1), pace * leaves

    chances = master_equation((0, 8), jumps, 1)
    assert_distribution(ill[:, 0], marginal(chances, lambda state: state[0]))
    assert_distribution(ill.sum(axis=1), marginal(chances, sum))


STAR = """compartments S, I, V; groups side: in, out; network people = path(n = 2)
    layer all: contact people * open
    parameters { open = 1; b[side, side] = [[9, 9], [0.2, 9]] }; initial { I["0"] = 1 }"""


def star(leaves):
    graph = nx.star_graph(leaves)
    nx.set_node_attributes(graph, {node: "out" if node else "in" for node in graph}, "side")
    return graph


@pytest.mark.parametrize("factor", ["1", "people.degree"], ids=["by kind", "by node"])
def test_rates_that_change_with_time_and_events(factor, backend):
    made = model(f"""{STAR}; events {{ when t >= 3: open = 0 }}
        transitions {{ S -> I by I at b * {factor} * (1 + cos(2 * t))
          S -> V at if(t > 3.5, 1, 0) }}""")
    data = (
        made.with_network(people=star(12))
        .run(engine="stochastic", until=4, every=4, runs=1500, seed=2, backend=backend)
        .data
    )
    escape = np.exp(-0.2 * (3 + np.sin(6) / 2))
    assert_distribution(data.I[:, -1] - 1, pmf(scipy.stats.binom(12, 1 - escape), 12))
    assert_distribution(data.S[:, -1], pmf(scipy.stats.binom(12, escape * np.exp(-0.5)), 12))


STEP = """time discrete; compartments a: S, A, B, I, J; compartments b: U, W; groups age: young, old
    parameters { p = 0.2 }
    network people = path(n = 2); layer all: contact people; layer street: contact everyone * 0.5
    transitions {
      hit: S -> { A: 0.25, B: rest } by I + 0.5 * J at p
      S -> A by J at p via all
      S -> none at 0.3
      U -> W by I at p via all
      young -> old at 0.4
    }
    initial { I["1"] = 1; I["2"] = 1; J["3"] = 1 }
    outputs { a = A["0"]; b = B["0"]; s = S["0"]; w = W["0"]; aged = N["0", old] }"""


@pytest.mark.parametrize("p", [0.1, 0.5], ids=["rare", "common"])
def test_one_step_with_competing_contacts_two_diseases_and_ageing(p, backend):
    graph = nx.DiGraph()
    graph.add_nodes_from(range(4), age="young")
    graph.add_weighted_edges_from([(1, 0, 2), (2, 0, 1), (3, 0, 1.5), (0, 3, 1)])
    made = model(STEP).with_network(people=graph).with_parameters(p=p)
    end = made.run(engine="stochastic", until=1, runs=12_000, seed=3, backend=backend).data.isel(
        time=1
    )
    first = -np.log(
        max((1 - 2 * p) * (1 - p) * (1 - 0.75 * p) * (1 - p / 8) ** 2 * (1 - p / 16), 1e-300)
    )
    second = -np.log(1 - 1.5 * p)
    hit, w = 1 - np.exp(-first - second), 1 - (1 - 2 * p) * (1 - p)
    one = {
        1: hit * (first / 4 + second) / (first + second),
        2: hit * 0.75 * first / (first + second),
        3: (1 - hit) * 0.7,
    }
    chances = {
        100 * k + 10 * j + i: x * y * z
        for k, x in one.items()
        for j, y in enumerate([1 - w, w])
        for i, z in enumerate([0.6, 0.4])
    }
    drawn = 100 * (end.a + 2 * end.b + 3 * end.s) + 10 * end.w + end.aged
    assert_distribution(drawn, chances | {0: (1 - hit) * 0.3})


def test_a_probability_above_one_names_its_edge(backend):
    graph = nx.DiGraph([(1, 0, {"weight": 1}), (2, 0, {"weight": 4}), (3, 0, {"weight": 1})])
    graph = nx.DiGraph(nx.compose(nx.empty_graph(4, nx.DiGraph), graph))
    nx.set_node_attributes(graph, "young", "age")
    made = model(STEP).with_network(people=graph).with_parameters(p=0.3)
    message = refusal(made.run, engine="stochastic", backend=backend)
    assert "is 1.2 at time 0: it can be at most 1, on the edge from '2' to '0'" in message
    assert "model:5:" in message


def test_the_markov_chain_matches_monte_carlo_above_the_threshold():
    sis = epidsl.load("sis_network").with_parameters(lambda_=0.12)
    chain = sis.run(until=150, backend="numpy").measures.prevalence
    drawn = sis.run(
        until=150, engine="stochastic", runs=4, seed=1, backend="numba"
    ).measures.prevalence
    assert float(drawn.mean()) == pytest.approx(float(chain), rel=0.04)
    assert chain > 0.5


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_the_tree_follows_the_edges_and_the_hazards(time):
    graph = nx.DiGraph()
    graph.add_weighted_edges_from([("a", "c", 1), ("b", "c", 3), ("c", "d", 1)])
    made = model(f"""time {time}; compartments S, I; network people = path(n = 2)
        layer all: contact people
        transitions {{ caught: S -> I by I at 0.1 }}
        initial {{ I["a"] = 1; I["b"] = 1 }}""").with_network(people=graph)
    result = made.run(
        engine="stochastic", until=300, every=300, runs=2000, seed=4, tree=True, workers=2
    )
    first, second = (result.tree[result.tree.target == node] for node in "cd")
    assert len(first) == len(second) == 2000 == result.data.caught.sum() / 2
    assert (second.source == "c").all() and (second.time.values > first.time.values).all()
    assert_mean(
        first.source == "a", 0.25 if time == "continuous" else np.log(0.9) / np.log(0.9 * 0.7)
    )
    assert set(result.tree.transition + result.tree.layer) == {"caughtall"}


def test_a_fresh_network_is_drawn_for_each_run_whatever_the_workers():
    text = """time discrete; compartments S, I; layer all: contact people; initial { I["0"] = 1 }
        network people = erdos_renyi(n = 40, mean_degree = 8, seed = 1, fresh = %s)
        transitions { S -> I by I at 1 }
        run { engine = stochastic; until = 1; runs = 12; seed = 5 }"""
    fresh, fixed = (model(text % flag).run(backend="numpy").data for flag in ("true", "false"))
    assert len(np.unique(fixed.I[:, 1])) == 1 < len(np.unique(fresh.I[:, 1]))
    assert fresh.equals(model(text % "true").run(backend="numpy", workers=2).data)
    assert "for each run" in refusal(model(text % "true").source)


@pytest.mark.parametrize("time", ["continuous", "discrete"])
@pytest.mark.parametrize(
    ("layer", "rule"),
    [
        ("for S", "by any I at 1"),
        ("", "by I at 0"),
        ("* 0", "by I at 1"),
        ("* 0", "at contacts(I)"),
    ],
)
def test_a_contact_that_reaches_no_one_infects_no_one(time, layer, rule):
    made = model(f"""time {time}; compartments S, I; transitions {{ S -> I {rule} }}
        network people = path(n = 4); layer all: contact people {layer}; initial {{ I = 2 }}""")
    for engine in made.engines:
        assert (made.run(engine=engine, until=2, backend="numpy").data.I == 2).all()


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_even_mixing_beside_a_network_with_a_rate_by_node_and_contact(time, backend):
    made = model(f"""time {time}; compartments S, E, I; groups side: in, out
        network people = path(n = 2); layer all: contact people; layer street: contact everyone
        parameters {{ b[side, side] = [[1, 1], [0.5, 1]]; risk[patch] = [0, 0.2, 0.9] }}
        transitions {{ S -> E by I at b * risk via street }}; initial {{ I["0"] = 1 }}""")
    options = {"until": 1, "runs": 8000, "seed": 1, "by": "patch", "backend": backend}
    exposed = made.with_network(people=star(2)).run(engine="stochastic", **options).data.E[:, -1]
    chance = 0.5 * np.array([0, 0.2, 0.9]) / 3
    assert_mean(exposed, chance if time == "discrete" else -np.expm1(-chance))
