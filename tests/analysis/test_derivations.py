"""Equilibria, outbreaks, one person's fate and the effective R, against theory and simulation."""

import math

import numpy as np
import pytest
import sympy
from scipy.optimize import brentq

import epidsl

FATES = """
    time discrete
    compartments S, A, I, R, F
    dead F
    parameters { p_J = 0.4; silent = 0.6; p_AI = 0.1; p_AR = 0.08; p_IR = 0.09; p_IF = 0.01 }
    transitions {
      S -> { A: silent, I: rest } by A + I at p_J
      A -> I at p_AI; A -> R at p_AR; I -> R at p_IR; I -> F at p_IF
    }
    population = 1e8
    initial { I = 5 }
"""


def test_equations_and_jacobian_hold_a_conserved_population_constant():
    beta, mu, gamma, S, I, R, N = sympy.symbols("beta mu gamma S I R N")
    sirs = epidsl.load("sirs")
    infection = beta * S * I / N
    odes = sympy.Matrix([gamma * R - infection, infection - mu * I, mu * I - gamma * R])
    assert sirs.odes().expr == odes
    assert sirs.jacobian().expr == odes.jacobian([S, I, R])
    assert epidsl.load("measles").jacobian()["E_1"]["R"].expr == 0
    assert epidsl.load("seir_deaths").jacobian()["E"]["R"].expr != 0


def test_the_endemic_state_is_where_a_run_ends():
    sirs = epidsl.load("sirs")
    found, end = sirs.equilibria(), sirs.run(until=5000, every=5000).data.isel(time=-1)
    assert found["endemic"].value == pytest.approx([float(end[name]) for name in "SIR"], rel=1e-6)
    assert dict(found["stable"]) == {"disease_free": False, "endemic": True}
    below = sirs.with_parameters(beta=0.1).equilibria()
    assert dict(below["stable"]) == {"disease_free": True}


def test_the_endemic_state_of_measles_leaves_one_in_r0_susceptible():
    measles = epidsl.load("measles")
    susceptible = measles.equilibria()["endemic"]["S"].value
    assert susceptible == pytest.approx(5e6 / measles.r0().value, rel=1e-9)


def test_an_endemic_state_below_the_threshold_is_found():
    found = epidsl.parse("""
        compartments S, I
        transitions { S -> I at 0.05 * I / N + (I / N)^2; I -> S at 0.1 }
        population = 1000
    """).equilibria()
    share = max(np.roots([-1, 0.95, -0.05]))
    assert found["endemic"]["I"].value == pytest.approx(1000 * share, rel=1e-8)
    assert dict(found["stable"]) == {"disease_free": True, "endemic": True}


@pytest.mark.parametrize("r0", [0.5, 1.5, 3, 20])
def test_final_size_and_peak_of_sir(r0):
    found, s0 = epidsl.load("sir").with_parameters(beta=0.1 * r0).final_size(), 0.999
    size = brentq(lambda z: 1 - z - s0 * math.exp(-r0 * z), 1e-9, 1, xtol=1e-15)
    peak = 1 - (1 + math.log(r0 * s0)) / r0 if r0 > 1 else 0.001
    expected = [size, 1e4 * peak, 0.1 * (r0 - 1), max(0, 1 - 1 / r0)]
    assert found.value == pytest.approx(expected, rel=1e-8)
    assert found["attack_rate"].expr.has(sympy.LambertW)


@pytest.mark.parametrize("model", [epidsl.load("seir_deaths"), epidsl.parse(FATES)])
def test_final_size_is_that_of_a_long_run(model):
    data, found = model.run(until=3000).data, model.final_size()
    everyone = sum(float(data[name][0]) for name in model.compartments)
    assert found["attack_rate"].value == pytest.approx(
        1 - float(data["S"][-1]) / everyone, rel=1e-6
    )
    infected = data[model.compartments[1]] + data["I"]
    assert found["peak"].value == pytest.approx(float(infected.max()), rel=2e-3)


@pytest.mark.parametrize(("name", "says"), [("sirs", "immunity"), ("measles", "born")])
def test_an_outbreak_that_need_not_end_has_no_final_size(name, says):
    with pytest.raises(epidsl.ModelError, match=says):
        epidsl.load(name).final_size()


def test_the_chain_is_exact_in_a_large_population():
    chain = epidsl.parse(FATES).chain()
    assert chain.value.sum(axis=1) == pytest.approx(1, abs=1e-12)
    assert chain["S"]["A"].value == pytest.approx(0.6 * -math.expm1(-0.4 * 5 / 1e8), rel=1e-9)
    assert chain["A"]["A"].value == pytest.approx(0.82)


def test_fates_are_the_limit_of_the_chain():
    model = epidsl.parse(FATES)
    fates, limit = model.fates(), np.linalg.matrix_power(model.chain().value, 2000)
    assert fates["A"]["F"].value == pytest.approx(limit[1, 4])
    assert fates["S"]["F"].value == pytest.approx(0.6 * limit[1, 4] + 0.4 * limit[2, 4])
    assert fates["time"]["A"].value == pytest.approx((1 + 0.1 / 0.1) / 0.18)
    p_IF, p_IR = sympy.symbols("p_IF p_IR")
    assert fates["I"]["F"].expr == p_IF / (p_IF + p_IR)


def test_paths_are_regular_expressions():
    paths = epidsl.parse(FATES).paths()
    assert dict(paths["S"]) == {"R": "S+ (A+ | (A+)? I+) R", "F": "S+ (A+)? I+ F"}
    relapse = epidsl.parse("""
        compartments S, I, L, R
        transitions { S -> I by I at 1; I -> L at 1; L -> I at 1; L -> R at 1 }
        population = 10; initial { I = 1 }
    """)
    assert relapse.paths()["S"]["R"] == "S I L (I L)* R"


@pytest.mark.parametrize("engine", ["ode", "stochastic"])
def test_effective_r_of_sir_follows_the_susceptible(engine):
    sir = epidsl.load("sir")
    result = sir.run(engine=engine, every=20, runs=2, seed=1, backend="numpy")
    assert sir.effective_r(result).values == pytest.approx(3e-4 * result.data["S"].values)
    with pytest.raises(epidsl.ModelError, match="did not come from"):
        sir.with_parameters(beta=0.31).effective_r(result)


def test_effective_r_follows_events_seasons_and_stages():
    model = epidsl.parse("""
        compartments S, I, R
        groups age: young, old
        parameters { open = 1; beta = 0.5 * open * (1 + t / 100) }
        transitions { S -> I by I at beta; I -> R at 0.25 in 2 stages }
        population = 1000; initial { I = 10 }
        events { at 10: open = 0.4 }
    """)
    result = model.run(until=20, every=5)
    t, susceptible = result.data["time"].values, result.data["S"].values / 1000
    expected = 2 * np.where(t < 10, 1, 0.4) * (1 + t / 100) * susceptible
    assert model.effective_r(result).values == pytest.approx(expected, rel=1e-6)


def test_a_change_of_group_does_not_keep_a_state_from_being_final():
    fates = epidsl.parse("""
        compartments S, I, R
        groups place: home, away
        transitions { S -> I by I at 1; I -> R at 0.25; home -> away at 1; away -> home at 1 }
        population = 10; initial { I = 1 }
    """).fates()
    assert fates["time"]["I[home]"].value == pytest.approx(4)
    assert fates["I[home]"]["R[home]"].value == pytest.approx(5 / 9)


SIR = """compartments S, I, R; infected I; population = 1000; initial { I = 5 }
    run { until = 60; every = 20 }"""


@pytest.mark.parametrize(
    ("transitions", "expected"),
    [
        ("S -> I by I at 0.3 / (1 + I / 50); I -> R at 0.1", lambda S, I: 3 * S / (1e3 + 20 * I)),
        ("S -> I at 0.3 * I / (N + 20 * I); I -> R at 0.1", lambda S, I: 3 * S / (1e3 + 20 * I)),
        (
            "S -> I flow 0.3 * S * I / (N + 20 * I); I -> R at 0.1",
            lambda S, I: 3 * S / (1e3 + 20 * I),
        ),
        ("S + I -> 2 I flow 0.3 * S * I / (S + I + R); I -> R at 0.1", lambda S, I: 3e-3 * S),
        ("S -> I at 0.3 * contacts(I) + 0.001; I -> R at 0.1", lambda S, I: 3e-3 * S),
        ("S -> I by I at 0.3 * S / N; I -> R at 0.1", lambda S, I: 3e-6 * S**2),
        ("S -> I by I at 0.3; I -> R at 0.1 + I / N", lambda S, I: 0.3 * S / (100 + I)),
        (
            "S -> I by I at 0.3; I -> R flow min(0.2 * I, 2)",
            lambda S, I: 3e-4 * S * np.fmax(5, I / 2),
        ),
    ],
)
def test_effective_r_keeps_the_feedback_that_rates_have(transitions, expected):
    made = epidsl.parse(f"{SIR}; transitions {{ {transitions} }}")
    data = (result := made.run()).data
    assert made.effective_r(result).values == pytest.approx(expected(data.S.values, data.I.values))


def test_effective_r_keeps_the_feedback_of_each_patch_and_group():
    made = epidsl.parse("""compartments S, I, R; groups age: young, old; network road = path(n = 2)
        layer trips: migrate road at 0; population[patch, age] = 500
        initial { I["0", old] = 5; I["1", young] = 40 }
        transitions { S -> I by I at 0.3 / (1 + I[age] / 50); I -> R flow 0.1 * I }""")
    data = (result := made.run(until=40, every=20, by="patch,age")).data
    expected = (3e-3 * data.S / (1 + data.I / 50)).sum("age").max("patch")
    assert made.effective_r(result).values == pytest.approx(expected.values)


def test_reinfection_of_the_latent_is_no_part_of_their_fate():
    made = epidsl.parse("""compartments S, L, I, R, D; dead D; population = 100
        transitions { S -> L by I at 1; L -> I by I at 0.5
          L -> I at 0.1; L -> R at 0.9; I -> { R: 0.5, D: rest } at 1 }""")
    assert made.fates()["L"]["D"].value == pytest.approx(0.05)
    assert made.fates()["time"]["L"].value == pytest.approx(1.1)
    assert made.paths()["L"]["R"] == "L I? R"


def test_a_final_size_says_when_it_pools_hosts_and_vectors():
    made = epidsl.parse("""compartments Sh, Ih, Rh, Sv, Iv; initial { Sh = 999; Ih = 1; Sv = 2000 }
        transitions { Sh -> Ih at 3e-4 * Iv; Sv -> Iv at 3e-4 * Ih
          Ih -> Rh at 0.1; Iv -> none at 0.1 }""")
    assert any("separate host types" in note for note in made.final_size().notes)
    assert not any("pools" in note for note in epidsl.load("sir").final_size().notes)


def test_a_threshold_is_not_sought_among_negative_births():
    made = epidsl.parse("""compartments S, V, I; parameters { c = 0.5; e = 0.6 }; population = 1000
        transitions { S -> I by I at 0.3; V -> I by I at 0.3 * (1 - e); I -> none at 0.11
          none -> V flow 10 * c; none -> S flow 10 * (1 - c); S, V -> none at 0.01 }""")
    with pytest.raises(epidsl.ModelError, match="stays above 1 as it varies from 0 to 1"):
        made.threshold("c")
    assert made.with_parameters(e=0.7).threshold("c").value == pytest.approx(0.19 / 0.21)


def test_births_that_are_negative_only_in_a_crowd_leave_a_threshold():
    made = epidsl.parse("""compartments S, I; mixing density; parameters { K = 10 }; population = 9
        transitions { S -> I by I at 0.5; I -> none at 1; none -> S flow S * (1 - N / K) }""")
    assert made.threshold(sympy.Symbol("K")).value == pytest.approx(2)


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_formulas_leave_out_a_layer_in_which_the_person_at_risk_takes_no_part(time):
    model = epidsl.parse(f"""time {time}; compartments S, Q, I
        layer home: contact everyone; layer work: contact 2 * everyone for S, I
        transitions {{ S -> I by I at 0.3; Q -> I by I at 0.3; I -> S at 0.1 }}
        population = 100; initial {{ I = 5; Q = 10 }}""")
    exact = 0.3 * 5 / 100 if time == "continuous" else 1 - (1 - 0.3 * 0.05 / 100) ** 100
    assert model.chain()["Q"]["I"].value == pytest.approx(exact)
    assert model.odes(engine="ode")["Q"].expr is not None
