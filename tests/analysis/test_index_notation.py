"""The equations that are printed, evaluated as written, are those that the engines run."""

import itertools
import math

import numpy as np
import pytest
import sympy
from analysis.structures import graph, on, shares

from epidsl.analysis.dynamics.index_notation import ProductOver, SumOver, indices_of
from epidsl.analysis.numeric.vector_field import FieldPrograms, VectorField

MATRIX = graph(6)
AGES = ["young", "old"]
AGED = """groups age: young, old
parameters { frail[age] = [0.5, 1]; C[age, age] = [[2, 1], [0.5, 1]] }
"""
COURSE = """compartments S, E, I, R; transitions {
  S -> { E: 0.7, I: rest } by I + 0.5 * E at 0.1; E -> I at 0.3; I -> R at 0.2; I -> S at 0.1 }
"""
AGEING = """compartments S, I; transitions {
  S -> I by I at 0.05 * frail; I[old] -> S at 0.2; young -> old at 0.1 }
"""
TWO = """compartments a: S, I; compartments b: U, J; transitions {
  S[U] -> I by I at 0.1; S[J] -> I by I at 0.2; U -> J by J at 0.1; U -> J by I at 0.05
  I -> S at 0.3; J -> U at 0.2 }
"""
ANY = """compartments S, I, R; transitions {
  S -> I by any I at 0.3; I -> R at min(1, 0.1 * contacts(R)) }
"""
BIRTHS = """compartments S, I; transitions {
  S -> I by I at 0.4 * frail; I -> S at 0.2; none -> S[young] flow 0.01 * N; S -> none at 0.01 }
"""
NODES, PEOPLE = "layer a: contact net * 0.8", "population = 600\n"
POOLED, EXACT = ["markov", "degree", "ode"], ["markov"]
CASES = {
    "network": (COURSE + NODES, POOLED),
    "groups on a network": (AGED + AGEING + NODES, POOLED),
    "two diseases": (TWO + NODES, POOLED),
    "any": (ANY + NODES, POOLED),
    "two layers": (COURSE + NODES + "; layer b: contact everyone * 2", POOLED),
    "migration": (COURSE + PEOPLE + "layer a: migrate net at 0.2 for S, E", ["markov", "degree"]),
    "per link": (COURSE + PEOPLE + "layer a: migrate net each 0.01 * there(I) / N", EXACT),
    "births": (AGED + BIRTHS + PEOPLE + "layer a: migrate net at 0.2 for old", EXACT),
    "commuting": (
        AGED + AGEING + PEOPLE + "layer a: commute net at 0.3; layer b: contact C",
        EXACT,
    ),
    "the ill stay": (COURSE + PEOPLE + "layer a: commute net at 0.3 for S, E, R", EXACT),
    "both": (TWO + PEOPLE + "layer a: commute net at 0.3; layer b: migrate net at 0.1", EXACT),
}


class Reader:
    """Evaluates index notation, with the arrays of the structure worked out here."""

    def __init__(self, shown, arrays, places):
        self.arrays, self.places, self.known = arrays, places, {}
        self.where = {x.name.partition("[")[0]: (x, y) for x, y in shown._where.items()}

    def labels(self, index):
        return AGES if index.startswith("age") else self.places

    def __call__(self, expr, at):
        if isinstance(expr, SumOver | ProductOver):
            term, index = expr.args[0], expr.args[1].name
            terms = [self(term, at | {index: label}) for label in self.labels(index)]
            return sum(terms) if isinstance(expr, SumOver) else math.prod(terms)
        if expr.is_Symbol:
            return at[expr.name] if expr.name in at else self.entry(expr, at)
        if expr.is_Number:
            return float(expr)
        if expr.is_Add or expr.is_Mul or expr.is_Pow:
            values = [self(x, at) for x in expr.args]
            return (sum if expr.is_Add else math.prod)(values) if not expr.is_Pow else pow(*values)
        parts = {x: sympy.Float(self(x, at)) for x in expr.atoms(SumOver) or expr.free_symbols}
        return float(expr.xreplace(parts))

    def entry(self, symbol, at):
        name = symbol.name.partition("[")[0]
        labels = [at.get(x, x.strip('"')) for x in indices_of(symbol) if x]
        if name in self.where:
            left, right = self.where[name]
            if (key := (name, *labels)) not in self.known:
                self.known[key] = self(right, dict(zip(indices_of(left), labels, strict=False)))
            return self.known[key]
        if name == "delta":
            return float(labels[0] == labels[1])
        if name == "pairs":
            return self.arrays[name][tuple(labels)]
        index = tuple((AGES if x in AGES else self.places).index(x) for x in labels)
        return np.asarray(self.arrays[name])[index]


@np.errstate(all="ignore")  # 0 / 0 to the power of no visitors
def compare(opened, engine):
    field, shown = VectorField(FieldPrograms(opened._inputs, engine)), opened.odes(engine=engine)
    state = np.random.default_rng(0).uniform(0.05, 0.2, field.shape)
    degrees, sizes = np.unique(MATRIX.sum(axis=1), return_counts=True)
    places = list(range(6)) if engine == "markov" else list(degrees)
    arrays = {
        "A": MATRIX,
        "T": shares(MATRIX),
        "P": sizes / 6,
        "n": sizes,
        "k_mean": MATRIX.mean() * 6,
    }
    arrays |= {"frail": [0.5, 1], "C": [[2, 1], [0.5, 1]], "pairs": {}}
    state *= 100 if opened._inputs.model.people.live_in_patches else 1
    if engine == "ode":  # whose equations are in totals, of people who add up to the nodes
        state /= state.sum()
    count = len(opened._inputs.model.people.states)
    state[count:] = state[count:, :1] / 10
    expected = field.change(state) + state * field.programs.is_stepped
    if engine == "ode":
        state, expected = 6 * state[:, 0], 6 * expected[:, 0]
    for name, values in zip(shown, state, strict=True):
        if name.startswith("pairs"):
            arrays["pairs"][tuple(name[6:-1].split(", "))] = values[0]
        else:
            arrays[name] = values
    read = Reader(shown, arrays, places)
    indices = [*{"markov": "i", "ode": ""}.get(engine, "k"), *opened._inputs.model.people.groups]
    for equation, numbers in zip(shown.values(), expected, strict=True):
        cells = itertools.product(*map(read.labels, indices))
        found = [read(equation.expr, dict(zip(indices, cell, strict=True))) for cell in cells]
        assert found == pytest.approx(np.ravel(numbers), rel=1e-9, abs=1e-12)
    assert shown.latex().count("&=") == len(shown) + len(shown._where)


@pytest.mark.parametrize("time", ["discrete", "continuous"])
@pytest.mark.parametrize("name", CASES)
def test_the_equations_as_written_are_the_engines(name, time):
    text, engines = CASES[name]
    opened = on(f"time {time}\n" + text, net=MATRIX)
    for engine in engines:
        compare(opened, engine)


def test_the_equations_of_pairs_as_written_are_the_engines():
    compare(on(COURSE + NODES, net=MATRIX), "pair")


def test_the_microscopic_markov_chain_reads_as_published():
    text = "time discrete; compartments S, I; parameters { b = 0.1; mu = 0.2 }\n"
    text += (
        "transitions { S -> I by I at b; I -> S at mu }; layer a: contact net; initial { I = 3 }"
    )
    shown = on(text, net=np.roll(np.eye(6), 1, axis=1)).odes()
    assert "I[i](t + 1) = I[i]*(1 - mu) + S[i]*(1 - q[i])" in str(shown)
    assert shown.to_json()["S"] == {
        "expr": "mu*I[i] + q[i]*S[i]",
        "value": pytest.approx(0.6 + 3 * 0.95),
        "where": {"q[i]": "prod(1 - b*A[j, i]*I[j] for j)"},
    }
