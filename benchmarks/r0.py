"""How long R0 takes for large models. Run: python benchmarks/r0.py

Each value is checked against one worked out without epidsl.
"""

import itertools
import math
import time
import warnings
from collections.abc import Iterator

import numpy as np

import epidsl

Case = tuple[str, epidsl.Model, float]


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


def main() -> None:
    warnings.simplefilter("ignore", epidsl.ModelWarning)
    epidsl.load("sir").r0()  # imports
    for title, model, expected in cases():
        began = time.perf_counter()
        found = model.r0()
        seconds = time.perf_counter() - began
        assert math.isclose(found.value, expected, rel_tol=1e-8), (title, found.value, expected)
        form = "number" if found.expr is None else "formula"
        print(f"{title:36} R0 = {found.value:.6f}  {form:8} {seconds:5.2f} s")


if __name__ == "__main__":
    main()
