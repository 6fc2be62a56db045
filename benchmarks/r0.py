"""How long R0 takes for large models. Run: python benchmarks/r0.py

Each R0 is checked against one worked out without epidsl. With the argument 'networks', it times
thresholds on a million people and, where ../shared/data is there, on real mobility.
"""

import itertools
import math
import resource
import sys
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import epidsl

Case = tuple[str, epidsl.Model, float]
MOBILITY = Path(__file__).resolve().parents[2] / "shared" / "data" / "mobility"


def progression(count: int, returns: bool) -> Case:
    """Infectious compartments in a row, each with its own rates, and with births and deaths."""
    names = [f"I{i}" for i in range(count - 2)]
    onward, back, mu = np.linspace(0.5, 1.5, len(names)), 0.1 * returns, 0.01
    moves = [f"{a} -> {b} at k{a}" for a, b in zip(names, [*names[1:], "R"], strict=True)]
    moves += [f"{b} -> {a} at back" for a, b in itertools.pairwise(names) if returns]
    rates = "; ".join(f"k{x} = {k}; w{x} = 1" for x, k in zip(names, onward, strict=True))
    model = epidsl.parse(f"""
        compartments S, {", ".join(names)}, R
        parameters {{ beta = 0.1; mu = {mu}; back = {back}; {rates} }}
        transitions {{
          S -> I0 by {" + ".join(f"w{x} * {x}" for x in names)} at beta; {"; ".join(moves)}
          none -> S flow mu * N; S, {", ".join(names)}, R -> none at mu
        }}
        population = 1e6; initial {{ I0 = 1 }}
    """)
    backward = np.full(len(names) - 1, back)
    transfers = (
        np.diag(onward + mu + [0, *backward]) - np.diag(onward[:-1], -1) - np.diag(backward, 1)
    )
    title = f"{count} compartments" + ", with moves back" * returns
    return title, model, 0.1 * np.linalg.inv(transfers)[:, 0].sum()


def by_age(ages: int, places: int) -> Case:
    """SEIR with a contact matrix, and with vaccination that wanes."""
    contacts = np.random.default_rng(1).uniform(0, 0.3, (ages, ages))
    crossed = f"groups place: {', '.join(f'p{i}' for i in range(places))}" * (places > 1)
    model = epidsl.parse(f"""
        compartments S, E, I, R
        groups age: {", ".join(f"a{i}" for i in range(ages))}; {crossed}
        parameters {{ beta = 0.05; sigma = 0.3; gamma = 0.2; nu = 0.01; omega = 0.03 }}
        parameters {{ C[age, age] = 0 }}
        layer all: contact C
        transitions {{
          S -> E by I at beta; E -> I at sigma; I -> R at gamma; S -> R at nu; R -> S at omega
        }}
        population = 1e7; initial {{ I = 1 }}
    """).with_parameters(C=contacts)
    title = f"{ages} age groups" + f" in {places:,} places" * (places > 1)
    return title, model, 0.75 * 0.25 * abs(np.linalg.eigvals(contacts)).max()


def cases() -> Iterator[Case]:
    yield progression(30, returns=False)
    yield progression(30, returns=True)
    yield by_age(85, 1)
    yield by_age(85, 1000)


def networks() -> Iterator[tuple[str, str]]:
    """The smallest first, since a process knows only its highest use of memory."""
    course = """
        time discrete; compartments S, E, I, R; parameters { beta = 0.05 }
        transitions { S -> E by I at beta * season; E -> I at 0.4; I -> R at 0.3 }
    """
    airports = """
        network air = read("air_routes.csv", directed = true, nodes = "airports.csv")
        parameters { season[patch] = 1 + air.latitude / 200 }
        layer flights: migrate air at 1e-4; population[patch] = 1e5
    """
    spain = """
        groups age: Y, M, O; population[patch, age] = read("spain_population.csv")
        parameters { season[patch] = 1 + trips.degree / 1000; away[age] = [0, 1, 0.2] }
        parameters { C[age, age] = [[7, 4.5, 0.2], [3.2, 9.6, 0.4], [1.3, 4, 1.5]] }
        network trips = read("spain_trips.csv", directed = true)
        layer all: contact C; layer work: commute trips at away
    """
    million = """
        time discrete; compartments S, I; parameters { beta = 0.05; mu = 0.2 }
        transitions { S -> I by I at beta; I -> S at mu }
        network people = barabasi_albert(n = 1e6, m = 5, seed = 1); layer all: contact people
    """
    if MOBILITY.is_dir():
        yield "3,257 airports", course + airports
        yield "2,850 zones in 3 age groups", course + spain
    yield "1,000,000 people", million


def time_thresholds() -> None:
    for title, text in networks():
        began = time.process_time()
        found = epidsl.parse(text, MOBILITY).threshold("beta")
        seconds = time.process_time() - began
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(f"{title:36} beta = {found.value:.6f}  {seconds:5.1f} s  {peak:5.0f} MB")


def main() -> None:
    warnings.simplefilter("ignore", epidsl.ModelWarning)
    epidsl.load("sir").r0()  # imports
    if sys.argv[1:] == ["networks"]:
        time_thresholds()
        return
    for title, model, expected in cases():
        began = time.perf_counter()
        found = model.r0()
        seconds = time.perf_counter() - began
        assert math.isclose(found.value, expected, rel_tol=1e-8), (title, found.value, expected)
        form = "number" if found.expr is None else "formula"
        print(f"{title:36} R0 = {found.value:.6f}  {form:8} {seconds:5.2f} s")


if __name__ == "__main__":
    main()
