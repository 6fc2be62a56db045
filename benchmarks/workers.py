"""How much faster two workers are than one: python -m benchmarks.workers, on a quiet machine."""

import statistics
import sys
import time
from collections.abc import Callable
from functools import partial

import epidsl

TARGET, ROUNDS = 1.7, 3


def workloads() -> dict[str, Callable]:
    sir, cities, sis = map(epidsl.load, ("sir", "two_cities", "sis_network"))
    exact = {"engine": "stochastic", "seed": 1, "progress": False}
    return {
        "ensemble: exact SIR, 20,000 runs": partial(sir.run, runs=20_000, every=10, **exact),
        "sweep: exact SIR, 20 points of 1,000 runs": partial(
            sir.sweep, {"beta": "0.2:0.4:20"}, runs=1000, **exact
        ),
        "sweep: Markov chain on 10,000 nodes, 60 points": partial(
            sis.sweep, {"lambda": "0.02:0.2:60"}, progress=False
        ),
        "sweep: a new network for each run, 8 points of 12 runs": partial(
            cities.sweep, {"p_I": "0.05:0.1:8"}, runs=12, **exact
        ),
    }


def timed(job: Callable, workers: int):
    start = time.perf_counter()
    data = job(workers=workers).data
    return time.perf_counter() - start, data


def measure(title: str, job: Callable) -> bool:
    """One and two workers in turn. The first round compiles and starts the processes."""
    is_same = timed(job, 1)[1].equals(timed(job, 2)[1])
    rounds = [(timed(job, 1)[0], timed(job, 2)[0]) for _ in range(ROUNDS)]
    ratios = [one / two for one, two in rounds]
    print(
        f"{title}: {statistics.median(one for one, _ in rounds):.3g} s\n"
        f"  {statistics.median(ratios):.2f}x with two workers ({min(ratios):.2f} to "
        f"{max(ratios):.2f}; target {TARGET}); numbers {'identical' if is_same else 'DIFFER'}",
        flush=True,
    )
    return is_same


if __name__ == "__main__":
    verdicts = [measure(title, job) for title, job in workloads().items()]
    sys.exit(not all(verdicts))
