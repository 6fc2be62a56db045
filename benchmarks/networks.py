"""The workloads on a contact network."""

from functools import cache

import networkx as nx
import numpy as np

import epidsl
from benchmarks.harness import Peer, Workload

NODES, SEEDS, BETA, GAMMA = 100_000, 100, 0.05, 0.2


@cache
def graph() -> nx.Graph:
    return nx.barabasi_albert_graph(NODES, 5, seed=1)


def model(time: str, recovered: str) -> epidsl.Model:
    return epidsl.parse(f"""
        time {time}
        compartments S, I{", R" * (recovered == "R")}
        transitions {{ S -> I by I at {BETA}; I -> {recovered} at {GAMMA} }}
        network people = path(n = 2)
        layer meetings: contact people
        initial {{ I = {SEEDS} }}
    """).with_network(people=graph())


def _drawn(made: epidsl.Model, column: str, until: int, runs: int):
    def ours(seed: int) -> np.ndarray:
        result = made.run(engine="stochastic", backend="numba", until=until, runs=runs, seed=seed)
        return result.data[column].values[:, -1]

    return ours


def _seeds(seed: int) -> list[int]:
    return np.random.default_rng(seed).choice(NODES, SEEDS, replace=False).tolist()


def exact_sir() -> Workload:
    import EoN

    def with_eon(seed: int) -> int:
        return EoN.fast_SIR(graph(), BETA, GAMMA, initial_infecteds=_seeds(seed))[3][-1]

    ours = _drawn(model("continuous", "R"), "R", 200, 30)
    return Workload("4. Exact SIR on a network, 30 runs", ours, (Peer("EoN", with_eon, 100),))


def exact_sis() -> Workload:
    import EoN

    def with_eon(seed: int) -> int:
        return EoN.fast_SIS(graph(), BETA, GAMMA, initial_infecteds=_seeds(seed), tmax=50)[2][-1]

    ours = _drawn(model("continuous", "S"), "I", 50, 10)
    return Workload("4. Exact SIS on a network, 10 runs", ours, (Peer("EoN", with_eon, 100),), 3)


def discrete_sis() -> Workload:
    from ndlib.models import ModelConfig, epidemics

    matrix = nx.to_scipy_sparse_array(graph(), dtype=float)
    peer, settings = epidemics.SISModel(graph()), ModelConfig.Configuration()
    settings.add_model_parameter("beta", BETA)
    settings.add_model_parameter("lambda", GAMMA)
    settings.add_model_initial_configuration("Infected", _seeds(0))
    peer.set_initial_status(settings)

    def with_ndlib(seed: int) -> int:
        peer.reset(_seeds(seed))
        return peer.iteration_bunch(201, node_status=False)[-1]["node_count"][1]

    def with_a_product(seed: int) -> int:
        rng, ill = np.random.default_rng(seed), np.zeros(NODES, dtype=bool)
        ill[_seeds(seed)] = True
        for _ in range(200):
            risk = -np.expm1(np.log1p(-BETA) * (matrix @ ill.astype(float)))
            ill = rng.random(NODES) < np.where(ill, 1 - GAMMA, risk)
        return ill.sum()

    peers = Peer("NDlib", with_ndlib, 200), Peer("a sparse product", with_a_product, 1.7)
    ours = _drawn(model("discrete", "S"), "I", 200, 10)
    return Workload("5. Discrete SIS on a network, 10 runs", ours, peers, 2)


def markov_chain() -> Workload:
    made, matrix = model("discrete", "S"), nx.to_scipy_sparse_array(graph(), dtype=float)

    def ours(seed: int) -> float:
        return made.run(until=200, backend="numba").data.I.values[-1]

    def with_a_product(seed: int) -> float:
        p = np.full(NODES, SEEDS / NODES)
        for _ in range(200):
            p = (1 - GAMMA) * p - (1 - p) * np.expm1(matrix @ np.log1p(-BETA * p))
        return p.sum()

    return Workload(
        "6. Its Markov chain",
        ours,
        (Peer("log1p and a sparse product", with_a_product, 1.4),),
        is_random=False,
    )


WORKLOADS = {"4": exact_sir, "4s": exact_sis, "5": discrete_sis, "6": markov_chain}
