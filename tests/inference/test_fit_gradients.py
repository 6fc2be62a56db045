"""Sensitivity equations against differences of the engine, and densities against SciPy's."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import model

from epidsl.inference import prediction
from epidsl.inference.families import FAMILIES
from epidsl.inference.procedure import Problem
from epidsl.structure.variants import with_data

SIR = """
compartments S, I, R
transitions { infection: S -> I by I at beta; I -> R at gamma }
population = 1000
"""
MODELS = {
    "initial counts, the population and derived parameters": SIR
    + """
        parameters { R_basic = 3; gamma = 0.2; beta = R_basic * gamma; i0 = 4; rho = 0.5 }
        initial { I = i0; R = 10% }
        fit {
          estimate R_basic in [1, 9], gamma in [0.1, 1], i0 in [0, 20], rho in [0, 1]
          estimate population in [500, 5000]
          y ~ negative_binomial(rho * infection, 10 * rho)
        }
    """,
    "a value for each period": SIR
    + """
        parameters { R_basic = 3; gamma = 0.2; beta = R_basic * gamma; rho = 0.5 }
        initial { I = 30 * beta }
        fit {
          estimate R_basic in [1, 9] every 7, gamma in [0.1, 1], rho in [0, 1] every 9
          y ~ normal(sqrt(rho * infection), 3) over 2
        }
    """,
    "patches that people travel between": """
        compartments S, I, R; network roads = path(n = 4); layer trips: migrate roads at p
        parameters { beta = 0.5; p = 0.1 }; population[patch] = 200; initial { I["0"] = 5 }
        transitions { infection: S -> I by I at beta; I -> R at 0.2 }
        fit { estimate beta in [0.1, 1] every 10, p in [0.01, 1]; y ~ normal(infection["3"], 2) }
    """,
    "doses for the old first": """
        compartments S, V; groups age: young, old; population[age] = [900, 100]
        parameters { doses = 13; waning = 0.01 }
        transitions { S -> V flow doses first old; V -> S at waning }
        fit { estimate doses in [1, 50], waning in [0.001, 1]; y ~ normal(V[young] + 1, 2) }
    """,
    "events and seasons": SIR
    + """
        parameters { b = 0.5; c = 1; cut = 0.4; gamma = 0.2; v = 0.1 }
        parameters { beta = c * b * (2 + sin(b * t)) / 2 }
        initial { I = 5 }
        events {
          at 0: move v * 10 from S to I
          at 6: c = cut
          every 4.5: move v * S from S to R
          at 12: beta = 2 * cut * gamma, I = I * cut
          at 20: gamma = gamma^2
        }
        fit {
          estimate b in [0.1, 2], cut in [0, 1], v in [0, 0.5], gamma in [0.1, 1]
          y ~ normal(infection + I * gamma)
        }
    """,
    "groups, stages, a matrix and selectors": """
        compartments S, E, I, R
        groups age: child, adult
        parameters {
          extra = 0.1; own[age] = [0.2, 0.3]; gamma[age] = own + extra; c = 2; i0 = 5
          C[age, age] = [[c, 1], [0.5, c^2]]
        }
        layer home: contact C
        transitions {
          infection: S -> E by I at 0.3
          E -> I at 0.5 in 2 stages
          I -> R at gamma
          child -> adult at extra / 10
        }
        population[age] = [300, 700]
        initial { I = i0 }
        events { at 9: own[adult] = 2 * extra }
        fit {
          estimate own in [0.1, 1], extra in [0, 1], c in [1, 4], i0 in [1, 10]
          y ~ binomial(infection[child], 0.5 + extra)
        }
    """,
    "discrete time and two diseases": """
        time discrete
        compartments flu: S1, I1
        compartments cold: S2, I2
        parameters { p = 0.4; q = 0.3 }
        transitions {
          flu_cases: S1 -> I1 by I1 at p; I1 -> S1 at q
          S2 -> I2 by I2 at 0.5; I2 -> S2 at q / 2
        }
        population = 500
        initial { I1 = 5; I2 = 10 }
        events { at 5: q = q * 1.1 }
        fit { estimate p in [0.1, 1], q in [0.1, 0.8]; y ~ poisson(flu_cases[I2]) }
    """,
    "powers and flows": """
        compartments C
        parameters { r = 0.4; K = 900; a = 0.7 }
        transitions { none -> C flow r * C * (1 - (C / K)^a) * if(t < 8, 1, exp(-r)) }
        initial { C = 20 }
        fit { estimate r in [0.1, 1], K in [100, 5000], a in [0.1, 3]; y ~ normal(log(C), a) }
    """,
}
TIMES = np.arange(2.0, 22, 2)


def likelihood_of(text):
    frame = pd.DataFrame({"day": TIMES, "y": 1.0})
    return Problem(
        with_data(model(text)._inputs, frame), {"engine": None, "rtol": 1e-11}
    ).likelihood


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("most_written_out", [0, 99])
def test_sensitivities_are_the_derivatives_of_the_engine(name, most_written_out, monkeypatch):
    monkeypatch.setattr(prediction, "_MOST_WRITTEN_OUT", most_written_out)
    likelihood = likelihood_of(MODELS[name])
    predictor, point = likelihood.predictor, likelihood.space.guess
    predicted = predictor(point, likelihood.schedule)
    solved = predictor.solved(point, likelihood.schedule)
    np.testing.assert_allclose(solved[0], predicted, rtol=1e-6)
    expected = predictor.differences(point, likelihood.schedule, predicted)
    np.testing.assert_allclose(solved[1:], expected, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("name", MODELS)
def test_the_gradient_is_that_of_the_likelihood(name):
    likelihood = likelihood_of(MODELS[name])
    point = likelihood.space.guess
    steps = 1e-5 * np.eye(len(point))
    rises = [likelihood.at(point + h).misfit - likelihood.at(point - h).misfit for h in steps]
    np.testing.assert_allclose(likelihood.at(point).slopes[0], np.divide(rises, 2e-5), rtol=1e-3)


@pytest.mark.parametrize(
    "lines",
    [
        "parameters { beta = 0.5 }; events { at day: beta = 0.1 }",
        "parameters { beta = 0.5 }; events { when I > 10 * day: beta = 0.1 }",
        "parameters { beta = if(t < day, 0.5, 0.1) }",
    ],
)
def test_a_jump_that_moves_still_has_a_gradient(lines):
    rest = "parameters { gamma = 0.2; day = 7.3 }; initial { I = 5 }"
    likelihood = likelihood_of(
        f"{SIR}{lines}; {rest}; fit {{ estimate day in [1, 15]; y ~ normal(R) }}"
    )
    point = likelihood.space.guess
    rise = likelihood.at(point + 1e-4).misfit - likelihood.at(point - 1e-4).misfit
    assert likelihood.at(point).slopes[0] == pytest.approx([rise / 2e-4], rel=1e-3)


@settings(max_examples=40)
@given(st.integers(0, 50), st.floats(0.01, 200), st.floats(0.05, 500), st.floats(0.01, 0.99))
def test_densities_are_scipys(y, mean, k, p):
    cases = {
        "normal": ((mean, k), stats.norm(mean, k).logpdf),
        "poisson": ((mean,), stats.poisson(mean).logpmf),
        "negative_binomial": ((mean, k), stats.nbinom(k, k / (k + mean)).logpmf),
        "binomial": ((60, p), stats.binom(60, p).logpmf),
    }
    for name, (arguments, expected) in cases.items():
        family = FAMILIES[name](*map(np.float64, arguments))
        assert family.log_density(np.float64(y)) == pytest.approx(expected(y), rel=1e-8, abs=1e-9)
