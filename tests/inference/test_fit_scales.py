"""Estimates that are many powers of ten below the width of their bounds."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from support import model

PEOPLE = 1e12
CASES = pd.DataFrame({"day": range(1, 11), "y": [2, 5, 3, 1, 4, 3, 6, 2, 3, 4]})
EXPOSURE = PEOPLE * len(CASES)
DROP = stats.chi2.ppf(0.95, 1) / 2


def rare_events(bounds, rate="r"):
    """So few fall ill that the counts are Poisson, with the mean rate * PEOPLE."""
    return model(
        f"compartments S, I; parameters {{ r = {sum(bounds) / 2} }}; population = {PEOPLE}; "
        f"transitions {{ ill: S -> I at {rate} }}; "
        f"fit {{ estimate r in {list(bounds)}; y ~ poisson(ill) }}"
    )


@pytest.mark.parametrize(("bounds", "sign"), [((0, 1), 1), ((-1, 0), -1), ((-1, 2), 1)])
def test_a_tiny_rate_has_its_exact_profile(bounds, sign):
    total = CASES.y.sum()

    def fall(x):
        return x - total - total * np.log(x / total) - DROP

    ends = sorted(sign * brentq(fall, *span) / EXPOSURE for span in ((1, total), (total, 99)))
    fit = rare_events(bounds, f"{sign} * r").fit(data=CASES, starts=2)
    assert fit.estimates["r"] == pytest.approx([sign * total / EXPOSURE, *ends], rel=1e-3, abs=0)
    assert fit.to_dict()["warnings"] == []


@pytest.mark.filterwarnings("ignore::epidsl.ModelWarning")
def test_a_rate_of_0_sits_on_its_bound_and_has_a_tiny_upper_limit():
    fit = rare_events((0, 1)).fit(data=CASES.assign(y=0), starts=2)
    assert fit.estimates["r"] == pytest.approx([0, 0, DROP / EXPOSURE], rel=5e-3, abs=0)
    assert [x["message"] for x in fit.to_dict()["warnings"]] == [
        "'r' is estimated at its lower bound"
    ]


def test_the_prior_of_a_tiny_rate_is_still_uniform():
    pytest.importorskip("emcee")
    few = CASES.assign(y=[0, 1, 0, 0, 0, 0, 1, 0, 0, 0])  # so that the prior matters
    fit = rare_events((0, 1)).fit(data=few, method="mcmc", seed=1, starts=1)
    truth = stats.gamma(1 + few.y.sum(), scale=1 / EXPOSURE)
    value, low, high = truth.cdf(fit.estimates["r"])
    assert value == pytest.approx(0.5, abs=0.07) and 0.005 < low < 0.05 and 0.95 < high < 0.995


def test_tiny_and_ordinary_unknowns_together():
    def change(_, y):
        return [-5e-10 * y[0] * y[1], 5e-10 * y[0] * y[1] - 0.25 * y[1]]

    days = np.arange(4, 80, 4)
    ill = solve_ivp(change, (0, 80), [1.3e9 - 40, 40], t_eval=days, rtol=1e-10).y[1]
    fit = model(
        """compartments S, I, R; mixing density; parameters { beta = 0.001; gamma = 1; i0 = 1 }
        transitions { S -> I by I at beta; I -> R at gamma }
        population = 1.3e9; initial { I = i0 }
        fit { estimate beta in [0, 0.1], gamma in [0, 5], i0 in [0, 1e7]
              y ~ negative_binomial(I, 400) }"""
    ).fit(data=pd.DataFrame({"day": days, "y": ill.round()}), starts=2)
    found = [estimate.value for estimate in fit.estimates.values()]
    assert found == pytest.approx([5e-10, 0.25, 40], rel=5e-3, abs=0)
    assert fit.r0.low < 2.6 < fit.r0.high and fit.to_dict()["warnings"] == []
