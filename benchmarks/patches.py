"""The workloads on patches."""

import networkx as nx
import numpy as np

import epidsl
from benchmarks.harness import Peer, Workload

PATCHES = 1000


def persistence() -> Workload:
    rng = np.random.default_rng(1)
    degrees = np.arange(2, 32)
    drawn = rng.choice(degrees, PATCHES, p=degrees**-3.0 / (degrees**-3.0).sum())
    drawn[0] += drawn.sum() % 2
    graph = nx.Graph(nx.configuration_model(drawn.tolist(), seed=1))
    graph.remove_edges_from(nx.selfloop_edges(graph))
    model = (
        epidsl.load("persistence").with_parameters(p=0.01, immunity=200).with_network(cities=graph)
    )
    by_degree = [
        (nodes, np.array([list(graph[node]) for node in nodes]))
        for degree in {k for _, k in graph.degree if k}
        for nodes in [[node for node, k in graph.degree if k == degree]]
    ]

    def ours(seed: int) -> np.ndarray:
        return model.run(until=1000, runs=5, seed=seed, backend="numba").data.R.values[:, -1]

    def with_numpy(seed: int) -> int:
        rng, x = np.random.default_rng(seed), np.zeros((3, PATCHES), dtype=np.int64)
        x[0] = 100_000
        x[:2, rng.integers(PATCHES)] += [-50, 50]
        for _ in range(1000):
            risk = -np.expm1(x[1] * np.log1p(-0.4 / x.sum(axis=0)))
            moved = rng.binomial(x, [risk, np.full(PATCHES, 0.2), np.full(PATCHES, 1 / 200)])
            x += np.roll(moved, 1, axis=0) - moved
            leaving = rng.binomial(x, 0.01)
            for nodes, neighbours in by_degree:
                sent = rng.multinomial(
                    leaving[:, nodes], np.full(neighbours.shape[1], 1 / neighbours.shape[1])
                )
                x[:, nodes] -= leaving[:, nodes]
                np.add.at(x, (slice(None), neighbours), sent)
        return x[2].sum()

    return Workload(
        "7. Persistence, 5 runs", ours, (Peer("NumPy, batched by degree", with_numpy, 2.2),)
    )


def commuting() -> Workload:
    chance, mu, p, residents = 3e-4, 0.2, 0.3, 500
    graphs = [
        nx.gnm_random_graph(PATCHES, 3 * PATCHES, seed=1),
        nx.barabasi_albert_graph(PATCHES, 3, seed=2),
    ]
    model = epidsl.parse(f"""
        time discrete
        mixing density
        compartments S, I
        groups stratum: low, high
        transitions {{ S -> I by I at {chance}; I -> S at {mu} }}
        network even = path(n = 2)
        network hubs = path(n = 2)
        layer low_trips: commute even at {p} for low
        layer high_trips: commute hubs at {p} for high
        population[patch, stratum] = {residents}
        initial {{ I = 1% }}
    """).with_network(even=graphs[0], hubs=graphs[1])
    # A home is a stratum and a patch. One with no link has itself as its one neighbour.
    neighbours = [list(graph[node]) or [node] for graph in graphs for node in range(PATCHES)]
    degree, ends = np.array([len(x) for x in neighbours]), np.concatenate(neighbours)
    start, patch = np.cumsum(degree) - degree, np.tile(np.arange(PATCHES), 2)
    by_degree = [(np.flatnonzero(degree == k), k) for k in np.unique(degree)]

    def ours(seed: int) -> np.ndarray:
        result = model.run(engine="stochastic", until=200, runs=20, seed=seed, backend="numba")
        return result.data.I.values[:, -1]

    def by_agent(seed: int) -> int:
        rng, home = np.random.default_rng(seed), np.repeat(np.arange(2 * PATCHES), residents)
        ill = rng.random(len(home)) < 0.01
        for _ in range(200):
            place, away = patch[home], np.flatnonzero(rng.random(len(home)) < p)
            place[away] = ends[
                start[home[away]] + (rng.random(len(away)) * degree[home[away]]).astype(int)
            ]
            risk = 1 - (1 - chance) ** np.bincount(place[ill], minlength=PATCHES)
            ill = rng.random(len(home)) < np.where(ill, 1 - mu, risk[place])
        return ill.sum()

    def by_counts(seed: int) -> int:
        rng = np.random.default_rng(seed)
        ill = rng.binomial(residents, 0.01, 2 * PATCHES)
        for _ in range(200):
            away, sent = rng.binomial(ill, p), np.empty(len(ends))
            for homes, k in by_degree:
                sent[start[homes, None] + np.arange(k)] = rng.multinomial(
                    away[homes], np.full(k, 1 / k)
                )
            present = np.bincount(patch, ill - away) + np.bincount(ends, sent, PATCHES)
            risk = 1 - (1 - chance) ** present
            risk = (1 - p) * risk[patch] + p * np.add.reduceat(risk[ends], start) / degree
            ill += rng.binomial(residents - ill, risk) - rng.binomial(ill, mu)
        return ill.sum()

    peers = Peer("NumPy by agent", by_agent, 30), Peer("NumPy by counts", by_counts, 2.5)
    return Workload("8. Commuting SIS, 20 runs", ours, peers, 3)


WORKLOADS = {"7": persistence, "8": commuting}
