"""python -m benchmarks.scale [NAME ...]: large and real inputs, each in a process of its own.

Those on public data need ../shared/data. Times include reading and generating, and each case
starts with an empty cache. The memory is the process's peak.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from timeit import timeit

import numpy as np
import pandas as pd

import epidsl

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def timed(label: str, work: Callable[[], object]) -> None:
    start = time.perf_counter()
    found = work()
    print(f"  {label}: {time.perf_counter() - start:.1f} s ({found})", flush=True)


def infected(result: epidsl.Result) -> str:
    recovered = result.data.R.isel(time=-1).sum() / result.data.sizes.get("run", 1)
    return f"{float(recovered):,.0f} recovered"


def ages() -> None:
    """SEIR over Spain's 16 age bands and four contact matrices, with schools closing."""
    places = ("home", "school", "work", "community")
    matrices = "\n".join(f'{place}[age, age] = read("spain_{place}.csv")' for place in places)
    text = f"""
        model "SEIR in Spain, with schools closing on day 40"
        compartments S, E, I, R
        groups age = read("spain_population.csv")
        parameters {{ open = 1; {matrices} }}
        layer schools: contact school * open
        layer elsewhere: contact home + work + community
        transitions {{ infection: S -> E by I at 0.03; E -> I at 1 / 3; I -> R at 1 / 5 }}
        population[age] = read("spain_population.csv")
        initial {{ I["30-34"] = 1000 }}
        events {{ at 40: open = 0 }}
        run {{ until = 200; seed = 1 }}
    """
    model, options = (
        epidsl.parse(text, DATA / "age"),
        {"engine": "leap", "runs": 1000, "backend": "numba"},
    )
    timed("equations", lambda: infected(model.run(by="age")))
    timed("1,000 runs with leaps of 0.1, by age", lambda: infected(model.run(by="age", **options)))


def million() -> None:
    """SIR on a Barabasi-Albert network of 10^6 people and 5 * 10^6 edges."""
    model = epidsl.parse("""
        compartments S, I, R
        parameters { beta = 0.05 }
        transitions { S -> I by I at beta; I -> R at 0.2 }
        network people = barabasi_albert(n = 1e6, m = 5, seed = 1)
        layer meetings: contact people
        initial { I = 100 }
        run { engine = stochastic; seed = 1 }
    """)
    timed(
        "generating it, and its threshold", lambda: model.threshold("beta", engine="markov").value
    )
    timed("one exact run", lambda: infected(model.run()))


def lockdown() -> None:
    """Spain's 2,850 zones in three age groups, commuting under the recorded lockdown."""
    text = """
        time discrete
        compartments S, E, I, R
        groups age: Y, M, O
        parameters {
          beta = 0.5
          reduction[time] = read("spain_lockdown.csv", column = "reduction")
          p[age] = [0.2, 0.7, 0.2]
          free = 1 - if(t < "2020-03-16", 0, reduction)
        }
        transitions { S -> E by I at beta * free; E -> I at 0.3; I -> R at 0.2 }
        network trips = read("spain_trips.csv", directed = true)
        layer work: commute trips at p * free
        population[patch, age] = read("spain_population.csv")
        initial { E["01002", M] = 100 }
        run { start = "2020-02-09"; until = 200; seed = 1 }
    """
    model = epidsl.parse(text, DATA / "mobility")
    timed("threshold", lambda: model.threshold("beta").value)
    timed("Markov chain, 200 steps, by zone and age", lambda: infected(model.run(by="patch,age")))
    timed("one stochastic run", lambda: infected(model.run(engine="stochastic")))


def airports() -> None:
    """The disease of the bundled h1n1 over 3,257 airports, with a million people at each."""
    text = (Path(__file__).resolve().parents[1] / "models" / "h1n1.epi").read_text("utf-8")
    routes = 'read("air_routes.csv", directed = true, nodes = "airports.csv")'
    text = text.replace(text[text.index("gravity(") : text.index("\nlayer air")], routes)
    text = (
        text.replace("flights.population", "1e6")
        .replace("Mexico City", "MEX")
        .replace("Madrid", "MAD")
    )
    model = epidsl.parse(text, DATA / "mobility")
    timed("R0", lambda: model.r0().value)
    timed("Markov chain, 450 steps", lambda: infected(model.run(engine="markov")))
    timed("10 stochastic runs", lambda: infected(model.run(runs=10, seed=1)))


def persistence() -> None:
    """A point of the persistence study on two cores: 1,000 runs of 1,000 steps on 1,000 cities."""
    model = epidsl.load("persistence")
    timed("1,000 runs", lambda: infected(model.run(until=1000, runs=1000, seed=1, workers=2)))


def table() -> None:
    """A million rows of daily counts in 1,000 places, against `pandas.read_csv`."""
    places, days = [f"{i:05d}" for i in range(1000)], pd.date_range("2020-01-01", periods=1000)
    frame = pd.MultiIndex.from_product([places, days], names=["location", "date"]).to_frame()
    frame["name"] = "County " + frame["location"]
    frame["value"] = np.random.default_rng(1).integers(1000, size=len(frame))
    text = """compartments S; population = 1; run { start = "2020-01-01" }
        transitions { S -> none at x }; parameters { x[time] = read("counts.csv", %s) }"""
    with tempfile.TemporaryDirectory() as folder:
        frame[["date", "location", "name", "value"]].to_csv(f"{folder}/counts.csv", index=False)
        for words in ('only = { location: "00500" }', 'add = true, column = "value"'):
            jobs = (
                partial(epidsl.parse, text % words, Path(folder)),
                partial(pd.read_csv, f"{folder}/counts.csv"),
            )
            rounds = [
                [timeit(job, timer=time.process_time, number=1) for job in jobs] for _ in range(7)
            ]
            ours, theirs = np.min(rounds, axis=0)
            print(f"  {words}: {ours:.2f} s against {theirs:.2f} s: {ours / theirs:.1f}x")


def start() -> None:
    """`epidsl run sir` with an empty cache, against importing SymPy, SciPy and xarray."""
    commands = (["-m", "epidsl", "run", "sir"], ["-c", "import sympy, scipy.integrate, xarray"])
    best = [float("inf")] * 2
    for _ in range(5):
        for i, words in enumerate(commands):
            began = time.perf_counter()
            subprocess.run([sys.executable, *words], check=True, capture_output=True)
            best[i] = min(best[i], time.perf_counter() - began)
    assert not any(Path(os.environ["EPIDSL_CACHE"]).iterdir()), "the cache did not stay empty"
    print(f"  {best[0]:.2f} s against {best[1]:.2f} s: {best[0] / best[1]:.2f}x (target 2 at most)")


def compiling() -> None:
    """The first use of each kind of kernel, with an empty cache."""
    short = {"until": 1, "runs": 1, "backend": "numba"}
    epidsl.parse("compartments A; population = 1").run(**short)  # Numba's own start
    kinds = [
        "sir ode",
        "sir stochastic",
        "seir_age leap",
        "sis_network markov",
        "sis_network stochastic",
    ]
    for name, engine in map(str.split, [*kinds, "sirs_hubs stochastic", "persistence stochastic"]):
        timed(
            f"{name}, {engine}",
            lambda m=name, e=engine: epidsl.load(m).run(engine=e, **short).data.attrs["backend"],
        )


CASES = {
    case.__name__: case
    for case in (ages, million, lockdown, airports, persistence, table, start, compiling)
}

if __name__ == "__main__":
    if len(sys.argv) == 2:
        print(CASES[sys.argv[1]].__doc__, flush=True)
        with tempfile.TemporaryDirectory() as os.environ["EPIDSL_CACHE"]:
            CASES[sys.argv[1]]()
        print(f"  peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")
    else:
        for name in sys.argv[1:] or CASES:
            subprocess.run([sys.executable, "-m", "benchmarks.scale", name], check=True)
