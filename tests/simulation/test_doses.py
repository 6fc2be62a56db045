"""Flows with a total for each group, and flows that serve some groups first."""

import numpy as np
import pytest
from scipy import stats
from support import assert_distribution, assert_mean, model, refusal, warnings_of

import epidsl

PEOPLE = """compartments S, V, W; groups age: young, middle, old; population[age] = [90, 30, 7]
parameters { doses[age] = [1, 0, 2]; works[age] = [1, 0.5, 0.25] }
"""


def run(transitions, time="continuous", **options):
    text = f"time {time}\n{PEOPLE}transitions {{ {transitions} }}"
    return model(text).run(by="age", **options).data


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_each_group_has_its_own_total(time):
    data = run("S -> V flow doses; none -> W flow doses", time, until=10)
    assert data.V[-1].values == pytest.approx([10, 0, 7], abs=1e-6)
    assert data.W[-1].values == pytest.approx([10, 0, 20])


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_groups_are_served_in_order(time):
    data = run("S -> { V: works, W: rest } flow 5 first old then middle", time, until=30)
    given = np.clip(5 * data.time.values[:, None] - [37, 7, 0], 0, [90, 30, 7])
    assert data.V.values == pytest.approx(given * [1, 0.5, 0.25], abs=1e-5)
    assert (data.V + data.W).values == pytest.approx(given, abs=1e-5)


def test_an_empty_group_still_comes_first_for_those_who_join_it(backend):
    transitions = "none -> S[old] flow 2; dose: S -> V flow 5 first old then middle; V -> W flow 1"
    data = run(transitions, until=20, backend=backend)
    assert data.dose.sum("time").values == pytest.approx([23, 30, 47], abs=1e-5)
    assert data.W[-1].sum() == pytest.approx(20, abs=1e-5)


@pytest.mark.parametrize(
    ("time", "engine", "backend"),
    [
        ("continuous", "stochastic", "numpy"),
        ("continuous", "leap", "numpy"),
        ("discrete", "stochastic", "numpy"),
        ("discrete", "stochastic", "numba"),
    ],
)
def test_the_tiers_share_one_poisson_count(time, engine, backend):
    options = {"engine": engine, "backend": backend, "runs": 4000, "seed": 1, "until": 1}
    options |= {"step": 1} if engine == "leap" else {}
    given = run("S -> V flow 9 first old then middle", time, **options).V[:, -1].values
    total = given.sum(axis=1)
    assert_distribution(total, dict(enumerate(stats.poisson.pmf(range(40), 9))))
    assert (given[:, 2] == np.minimum(total, 7)).all()
    assert_mean(given[:, 1], stats.poisson(9).expect(lambda n: np.maximum(n - 7, 0)))


def test_r0_and_sbml_see_the_order(tmp_path):
    roadrunner = pytest.importorskip("roadrunner")
    made = model("""compartments S, I, V; groups age: young, old; population[age] = [900, 100]
        mixing density; transitions { S -> I by I at 0.0003; I -> S at 0.1
          S -> V flow 4 first old; V -> S at 0.01 }""")
    assert made.r0().value == pytest.approx(3 * 0.6, rel=1e-6)  # 400 are protected
    assert "first old" in str(made.diagram())
    made.to_sbml(tmp_path / "m.xml")
    solved = roadrunner.RoadRunner(str(tmp_path / "m.xml")).simulate(0, 20, 2, ["V_old", "V_young"])
    assert solved[-1] == pytest.approx([400 * -np.expm1(-0.2), 0], abs=1e-3)
    own = made.run(until=60, by="age").data.V[:, 0]
    again = epidsl.Model.from_sbml(tmp_path / "m.xml").run(until=60).data
    assert again.V_young.values == pytest.approx(own.values, abs=1e-3)


def test_a_flow_from_two_sources_is_not_taken_for_one_total():
    text = "compartments S, R, V; initial { S = 9; R = 9 }; transitions { S, R -> V flow 2 }"
    (warning,) = warnings_of(epidsl.parse, text)
    assert "W012" in warning


@pytest.mark.parametrize(
    ("transition", "words"),
    [
        ("S -> V flow 0.01 * doses * S", "S[age]"),
        ("S -> V at 1 first old", "needs 'flow'"),
        ("none -> V flow 1 first old", "from a compartment"),
        ("S -> V flow doses first old", "a total of its own"),
        ("S[young] -> V flow 1 first old", "not in the source"),
        ("S -> V flow 1 first old then old", "served twice"),
        ("S -> V flow 1 first W", "not the label of a group"),
        ("S -> V flow 1 first odl", "did you mean 'old'"),
    ],
)
def test_refusals(transition, words):
    assert words in refusal(run, transition)


def test_the_new_words_are_keywords_only_in_their_place():
    made = model("""compartments S, V; groups age: first, then; population = 10
        parameters { over = 1; every = 2 }
        transitions { S -> V flow over * every first first then then }
        measures { done = first(V > 5) }""")
    assert made.run(until=5).measures.done == 3
