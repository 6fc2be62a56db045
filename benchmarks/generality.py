"""python -m benchmarks.generality: models that are not workloads, and growth with size.

Each is timed in turn with the workload nearest to it, and the ratio of their costs is printed.
"""

import statistics
import time
import tracemalloc
from collections.abc import Callable

import networkx as nx
import numpy as np

import epidsl

Job = Callable[[], float]
"""Runs, and returns how many events or steps that was."""

PEOPLE = (
    "network people = barabasi_albert(n = 1e5, m = 5, seed = 1); layer meetings: contact people"
)
SIS = f"""compartments S, I; {PEOPLE}; initial {{ I = 100 }}
    transitions {{ caught: S -> I by I at 0.05; cured: I -> S at 0.2 }}"""
STAGED = f"""compartments S, E, I, R; {PEOPLE}; initial {{ I = 100 }}
    transitions {{
      caught: S -> E by I at 0.05; ill: E -> I at 0.5 in 3 stages
      cured: I -> R at 0.2 in 2 stages; waned: R -> S at 0.1
    }}"""
TWO = f"""time discrete; compartments a: S1, I1; compartments b: S2, I2; {PEOPLE}
    network others = erdos_renyi(n = 1e5, mean_degree = 10, seed = 2); layer second: contact others
    transitions {{
      S1[S2] -> I1 by I1 at 0.04 via meetings; S1[I2] -> I1 by I1 at 0.06 via meetings
      S2 -> I2 by I2 at 0.04 via second; I1 -> S1 at 0.2; I2 -> S2 at 0.2
    }}; initial {{ I1 = 100; I2 = 100 }}"""
TOWNS = """time discrete; mixing density; initial { I = 1% }
    network even = erdos_renyi(n = 1000, mean_degree = 6, seed = 1)
    network hubs = barabasi_albert(n = 1000, m = 3, seed = 2)"""
STRATA = f"""{TOWNS}; compartments S, I; groups stratum: low, high; population[patch, stratum] = 500
    transitions {{ S -> I by I at 3e-4; I -> S at 0.2 }}
    layer one: commute even at 0.3 for low; layer two: commute hubs at 0.3 for high"""
LOCKDOWN = f"""{TOWNS}; compartments S, I; groups age: young, middle, old; population = 1e6
    parameters {{
        free = 1; p[age] = [0.3, 0.5, 0.1]; b[age, age] = [[5, 3, 1], [3, 4, 2], [1, 2, 3]]
    }}
    transitions {{ S -> I by I at 1.2e-4 * b; I -> S at 0.2 }}; events {{ at 100: free = 0.3 }}
    layer one: commute even at p * free for young
    layer two: commute hubs at p * free for middle, old"""


def drawn(
    model: epidsl.Model, until: int, runs: int = 1, events: dict[str, int] | None = None
) -> Job:
    """`events` gives the changes of state that each named transition stands for."""

    def job() -> float:
        data = model.run(engine="stochastic", backend="numba", until=until, runs=runs, seed=1).data
        return sum(float(data[name].sum()) * n for name, n in events.items()) if events else 1.0

    return job


def compare(title: str, ours: Job, base: Job) -> None:
    def cost(job: Job) -> float:
        start = time.process_time()
        return 1 / (job() / (time.process_time() - start))

    ours(), base()
    ratios = [cost(ours) / cost(base) for _ in range(3)]
    print(
        f"{title}: {statistics.median(ratios):.2f}x ({min(ratios):.2f} to {max(ratios):.2f})",
        flush=True,
    )


def grow(title: str, large: Job, small: Job) -> None:
    def peak(job: Job) -> int:
        tracemalloc.start()
        job()
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    compare(f"Ten times the {title} (15 at most)", large, small)
    print(f"  and {peak(large) / peak(small):.2f}x the memory of a call (10 at most)", flush=True)


def main() -> None:
    weights = nx.to_scipy_sparse_array(nx.barabasi_albert_graph(100_000, 5, seed=1), dtype=float)
    weights.data = np.random.default_rng(1).exponential(size=weights.nnz)
    staged = epidsl.parse(STAGED).with_network(people=(weights + weights.T) / 2)
    exact, discrete = epidsl.parse(SIS), epidsl.parse("time discrete; " + SIS)
    compare(
        "SEIRS with stages on a weighted network, by event, against workload 4 (3 at most)",
        drawn(staged, 100, events={"caught": 1, "ill": 3, "cured": 2, "waned": 1}),
        drawn(exact, 50, events={"caught": 1, "cured": 1}),
    )
    compare(
        "Two diseases on two layers, by step, against workload 5 (3 at most)",
        drawn(epidsl.parse(TWO), 200),
        drawn(discrete, 200),
    )
    strata = epidsl.parse(STRATA)
    compare(
        "Commuting with ages and a lockdown, by step, against workload 8 (3 at most)",
        drawn(epidsl.parse(LOCKDOWN), 200),
        drawn(strata, 200),
    )

    # From a few seeds, the larger hubs would also make the outbreak grow sooner.
    endemic = SIS.replace("I = 100", "I = 50%")
    for clock, until in (("continuous", 10), ("discrete", 50)):
        small, large = (f"time {clock}; {endemic.replace('1e5', n)}" for n in ("1e5", "1e6"))
        jobs = (drawn(epidsl.parse(text), until) for text in (large, small))
        grow(f"nodes, in {clock} time", *jobs)
    more = epidsl.parse(STRATA.replace("n = 1000", "n = 10_000"))
    grow("patches", drawn(more, 100), drawn(strata, 100))
    grow("runs", drawn(strata, 100, runs=10), drawn(strata, 100))
    grow("steps", drawn(strata, 2000), drawn(strata, 200))


if __name__ == "__main__":
    main()
