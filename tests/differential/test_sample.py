"""A few of the random models that `make fuzz` runs by the hundred."""

from dataclasses import replace
from functools import partial

import pytest

from differential import discrepancies
from differential.comparisons import Comparison, Loaded
from differential.counterparts import NotComparable
from differential.description import Model, Parameter, Seeding, Transition
from differential.generator import random_model
from differential.reference import simulate

RUNS = 2000
SIR = Model(
    {"flu": ("S", "I", "R")},
    (
        Transition("infection", ("S",), {"I": "1"}, "1.5", by="I"),
        Transition("recovery", ("I",), {"R": "1"}, "0.8"),
    ),
    population=Parameter(10),
    initial=(Seeding("I", "3"),),
)


def is_small(model):
    return len(model.diseases) == 1 and len(model.transitions) <= 4


def is_plain_network(model):
    return model.has_nodes and not (model.groups or model.is_discrete)


def is_in_patches(model):
    return model.patches and not model.has_nodes


@pytest.mark.parametrize(
    ("kind", "engine", "backend", "count", "is_wanted"),
    [
        ("numbers", "markov", "numpy", 24, lambda model: model.is_discrete),
        ("numbers", "markov", "numpy", 8, lambda model: not model.is_discrete),
        ("numbers", "ode", "numpy", 2, lambda model: model.has_nodes),
        ("numbers", "degree", "numpy", 2, bool),
        ("sample", "stochastic", "numpy", 6, lambda model: model.is_discrete),
        ("sample", "stochastic", "numpy", 3, lambda model: not model.is_discrete),
        ("sample", "leap", "numpy", 3, bool),
        ("numbers", "pair", "numpy", 1, is_plain_network),
        ("sample", "pair", "numpy", 1, is_plain_network),
        ("sample", "stochastic", "numba", 1, lambda x: is_small(x) and x.has_nodes),
        ("numbers", "markov", "numba", 1, lambda x: is_small(x) and is_in_patches(x)),
        ("rewriting", "markov", "numpy", 4, bool),
        ("r0", "markov", "numpy", 3, bool),
    ],
)
def test_an_engine_agrees_with_the_reference(kind, engine, backend, count, is_wanted):
    """On the first so many models that can be compared."""
    for seed in range(500):
        if not is_wanted(model := random_model(seed)):
            continue
        try:
            fault = Comparison(kind, engine, backend, seed, RUNS)(model)
        except NotComparable:
            continue
        assert not fault, f'{fault}\nSee: make fuzz OPTIONS="--replay {seed}"'
        if not (count := count - 1):
            return
    pytest.fail("too few models could be compared")


@pytest.mark.parametrize("wrong", SIR.transitions, ids=lambda rule: rule.name)
def test_a_rate_that_is_7_percent_off_is_found(wrong):
    rules = [replace(x, rate=f"0.93 * {x.rate}") if x is wrong else x for x in SIR.transitions]
    found = partial(Loaded(replace(SIR, transitions=tuple(rules)), "stochastic").run, "numpy")
    assert discrepancies.between_samples(found, partial(simulate, SIR, "jumps"), 4000)


def test_a_wrong_spread_about_the_right_mean_is_found():
    def doubled(runs, seed):
        result = simulate(SIR, "jumps", runs, seed + 10)
        return {name: 2 * x - x.mean(-1, keepdims=True) for name, x in result.items()}

    assert discrepancies.between_samples(doubled, partial(simulate, SIR, "jumps"), 500)
