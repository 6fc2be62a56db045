"""Leaps, discrete time and the Markov chain, against the rule for one step."""

import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose
from support import assert_distribution, assert_mean, model, pmf, refusal, run


def assert_binomial(samples, people, chance):
    assert_distribution(samples, pmf(scipy.stats.binom(people, chance), people))


def test_a_leap_is_multinomial_and_caps_its_flows(backend):
    data = run(
        """compartments I, A, B, S, V, X; initial { I = 40; S = 3 }
        transitions { I -> A at 1; I -> B at 3; S -> V flow 4; none -> X flow 50 }
        run { engine = leap; step = 0.5; until = 0.5; runs = 4000; seed = 1 }""",
        backend=backend,
    ).isel(time=-1)
    assert_binomial(data.I, 40, np.exp(-2))
    assert_binomial(data.A, 40, (1 - np.exp(-2)) / 4)
    assert_binomial(data.B, 40, (1 - np.exp(-2)) * 3 / 4)
    assert_distribution(data.V, pmf(scipy.stats.poisson(2), 2) | {3: scipy.stats.poisson(2).sf(2)})
    assert_distribution(data.X, pmf(scipy.stats.poisson(25), 80))


def test_leaps_land_on_every_output_and_event():
    data = run("""compartments A, B; population = 1e12; parameters { k = 1 }
        transitions { A -> B at k }; events { at 0.45: k = 0.2 }
        run { engine = leap; step = 0.3; until = 1.05; every = 0.5; seed = 1 }""")
    assert data.time.values.tolist() == [0, 0.5, 1, 1.05]
    assert_allclose(data.A[0] / 1e12, np.exp([0, -0.46, -0.56, -0.57]), rtol=1e-5)


CONTACTS = """time discrete; compartments S, A, I, V, E, F; groups age: a, b
    parameters { C[age, age] = [[2, 1], [3, 4]] }
    layer home: contact C; layer street: contact everyone * 2
    transitions {
      first: S -> E by I + 0.5 * A at 0.9
      S -> F by A at 0.6 via street
      S -> V at 0.3
    }
    population[age] = [30, 20]; initial { I[a] = 4; A[a] = 2; A[b] = 5 }; run { until = 1 }"""


def expected_shares(escape_first, escape_second):
    first, second = -np.log(escape_first), -np.log(escape_second)
    escape = escape_first * escape_second
    return {
        "E": (1 - escape) * first / (first + second),
        "F": (1 - escape) * second / (first + second),
        "V": 0.3 * escape,
    }


def test_contacts_come_first_and_compete_by_their_hazards(backend):
    data = run(CONTACTS, engine="stochastic", runs=6000, seed=2, by="age", backend=backend)
    weights = [(2 / 30, 1 / 20), (2 / 50, 2 / 50)]
    escape = np.prod(
        [(1 - 0.9 * a) ** 4 * (1 - 0.45 * a) ** 2 * (1 - 0.45 * b) ** 5 for a, b in weights]
    )
    for name, share in expected_shares(escape, (1 - 0.6 * 2 / 50) ** 7).items():
        assert_binomial(data[name].sel(age="a", time=1), 24, share)
    assert (data["first"] == data.E).all()


def test_the_markov_chain_puts_expectations_in_the_rule(backend):
    data = run(CONTACTS, by="age", backend=backend).sel(age="b", time=1)
    weights = [(3 / 30, 4 / 20), (2 / 50, 2 / 50)]
    escape = np.prod(
        [(1 - 0.9 * a * 5 / 30) ** 30 * (1 - 0.9 * b * 2.5 / 20) ** 20 for a, b in weights]
    )
    other = (1 - 0.024 * 2 / 30) ** 30 * (1 - 0.024 * 5 / 20) ** 20
    for name, share in expected_shares(escape, other).items():
        assert data[name] == pytest.approx(15 * share, rel=1e-12)


DISEASES = """time discrete; compartments a: S1, I1; compartments b: S2, I2; groups age: young, old
    transitions { S1 -> I1 at 0.4; S2[S1] -> I2 at 0.3; S2[I1] -> I2 at 1; young -> old at 0.5 }
    population[age] = [50, 0]; outputs { both = I1[I2, old] }; run { until = 1 }"""


def test_diseases_move_independently_from_the_start_of_the_step(backend):
    assert_binomial(
        run(DISEASES, engine="stochastic", runs=3000, seed=3, backend=backend).both[:, 1], 50, 0.06
    )
    assert run(DISEASES).both[1] == pytest.approx(3)


def test_stages_in_discrete_time_keep_the_mean():
    data = run("""time discrete; compartments I, R; population = 1; run { until = 300 }
        transitions { out: I -> R at 1 / 6 in 3 stages }""")
    assert_allclose(data.out[3:40], scipy.stats.nbinom(3, 0.5).pmf(np.arange(37)), rtol=1e-12)
    assert (data.out * data.time).sum() == pytest.approx(6)


def test_ode_reads_probabilities_as_rates():
    data = run(
        "time discrete; compartments A, B; population = 1; transitions { A -> B at 2 }",
        engine="ode",
        until=0.5,
    )
    assert data.A[-1] == pytest.approx(np.exp(-1))


def test_a_certain_contact_infects_only_if_there_is_one():
    text = """time discrete; mixing density; compartments S, I; population = 9; parameters { n = 0 }
        transitions { S -> I by I at 1 }; initial { I = n }
        run { until = 1; engine = stochastic; runs = 5 }"""
    assert (run(text).I == 0).all()
    assert (model(text).with_parameters(n=1).run().data.I[:, 1] == 9).all()


def test_contacts_in_a_rate():
    data = run(
        """time discrete; compartments S, I; population = 100; initial { I = 20 }
        transitions { S -> I at min(1, 2 * contacts(I)) }
        run { until = 1; runs = 500; seed = 1 }""",
        engine="stochastic",
    )
    assert_mean(data.I[:, 1], 20 + 80 * 0.4)


@pytest.mark.parametrize("engine", ["markov", "stochastic"])
def test_probabilities_above_one_name_the_compartment_and_the_time(engine, backend):
    text = """time discrete; compartments Ill, R; population = 1e9
        transitions { Ill -> R at 0.5; Ill -> none at t / 10 }"""
    message = refusal(run, text, engine=engine, backend=backend)
    assert "the chance of leaving 'Ill' in one step is 1.1 at time 6" in message


def test_only_the_chance_for_one_contact_must_be_at_most_one():
    text = """time discrete; compartments S, I; population = 4; initial { I = 1 }
        transitions { S -> I by I at %s }"""
    assert run(text % 3, until=1).S[1] == pytest.approx(3 * (1 - 3 / 16) ** 4)
    assert "for one contact is 1.25" in refusal(run, text % 5)


def test_shares_must_sum_to_one():
    text = "compartments A, B, C; population = 4; transitions { A -> { B: 0.5, C: 0.4 } at 1 }"
    assert "the sum of the shares of 'A -> {B, C}' is 0.9" in refusal(run, text)


def test_the_draws_of_many_groups_keep_their_own_people_and_chances(backend):
    people, chances = np.array([3, 8, 20, 60, 200, 900]), np.array([0.05, 0.4, 0.9])
    made = model(f"""time discrete; compartments A, B, C, D
        groups size: a, b, c, d, e, f; groups risk: x, y, z
        parameters {{ n[size] = {people.tolist()}; p[risk] = {chances.tolist()} }}
        population[size, risk] = 2 * n; initial {{ D[size] = 3 * n }}
        transitions {{ A -> {{ B: 0.3, C: rest }} at p; D -> none at 1 - p }}""")
    options = {"until": 1, "runs": 3000, "seed": 1, "by": "size,risk", "backend": backend}
    data = made.run(engine="stochastic", **options).data
    start, end = (data.isel(time=i).transpose("run", "size", "risk") for i in (0, 1))
    for name, source, chance in (("B", "A", 0.3), ("C", "A", 0.7), ("D", "D", 1)):
        trials, p = start[source].values, chance * chances
        gap = end[name].values - trials * p
        assert_mean(gap, 0)
        assert_mean(gap**2 - trials * p * (1 - p), 0)
