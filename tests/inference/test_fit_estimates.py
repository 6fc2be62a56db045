"""Estimates, intervals, posteriors and bands against closed forms and published fits."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats
from support import SHARED, model, needs_shared

import epidsl

pytestmark = pytest.mark.filterwarnings("ignore::epidsl.ModelWarning")

DAYS = np.arange(1.0, 13)
ARRIVALS = """
compartments X
parameters { rate = 1; x0 = 0; k = 1; share = 0.5 }
transitions { arrivals: none -> X flow rate }
initial { X = x0 }
"""
SIR = """
compartments S, I, R
parameters { beta = 0.9; gamma = 0.3; rho = 1; a = 1; day = 8 }
transitions { infection: S -> I by I at a * beta; I -> R at gamma }
population = 1000
initial { I = 3 }
"""
COUNTS = np.array([3, 7, 4, 2, 6, 5, 3, 8, 4, 4, 1, 6])
CUTOFF = stats.chi2.ppf(0.95, 1) / 2


def fitted(text, block, y, days=DAYS, **options):
    return model(f"{text}\nfit {{ {block} }}").fit(pd.DataFrame({"day": days, "y": y}), **options)


def doubts(result):
    return "\n".join(warning["message"] for warning in result.to_dict()["warnings"])


def curve(text, column, days=DAYS):
    return model(text).run(until=days[-1]).data[column].sel(time=days).values


def test_least_squares_on_a_line_is_linear_regression():
    y = 20 + 3 * DAYS + np.random.default_rng(1).normal(0, 2, 12)
    result = fitted(ARRIVALS, "estimate rate in [0.1, 10], x0 in [0, 100]; y ~ normal(X)", y)
    line, t = stats.linregress(DAYS, y), stats.t.ppf(0.975, 10) * np.array([0, -1, 1])
    assert result.estimates["rate"] == pytest.approx(line.slope + t * line.stderr, rel=3e-4)
    assert result.estimates["x0"] == pytest.approx(line.intercept + t * line.intercept_stderr, 3e-4)
    errors = y - line.intercept - line.slope * DAYS
    log_likelihood = stats.norm(0, errors.std()).logpdf(errors).sum()
    assert (result.log_likelihood, result.aic) == pytest.approx(
        [log_likelihood, 6 - 2 * log_likelihood]
    )
    assert result.r0 is None
    assert not doubts(result)
    # The textbook's prediction interval, eight days on.
    last = result.forecast(until=20).iloc[-1]
    half = t[2] * np.sqrt(errors @ errors / 10 * (1 + 1 / 12 + (20 - 6.5) ** 2 / (12 * DAYS.var())))
    assert last.fit == pytest.approx(line.intercept + 20 * line.slope)
    assert (last.high - last.low) / 2 == pytest.approx(half, rel=0.12)


def test_a_poisson_rate_has_its_likelihood_ratio_interval():
    result = fitted(ARRIVALS, "estimate rate in [0.1, 50]; y ~ poisson(arrivals)", COUNTS)

    def drop(rate):
        return (
            stats.poisson.logpmf(COUNTS, COUNTS.mean()) - stats.poisson.logpmf(COUNTS, rate)
        ).sum()

    ends = [optimize.brentq(lambda x: drop(x) - CUTOFF, COUNTS.mean(), end) for end in (1, 20)]
    assert result.estimates["rate"] == pytest.approx([COUNTS.mean(), *ends], rel=5e-4)
    assert result.model.run(until=2).data.X[-1] == pytest.approx(2 * COUNTS.mean(), rel=1e-5)


def test_dispersion_and_a_binomial_share():
    y = np.array([0, 22, 3, 9, 1, 30, 5, 2, 14, 0, 7, 41])
    block = "estimate rate in [0.1, 50], k in [0.01, 100]; y ~ negative_binomial(arrivals, k)"
    found = fitted(ARRIVALS, block, y).estimates
    best = optimize.minimize_scalar(
        lambda k: -stats.nbinom(k, k / (k + y.mean())).logpmf(y).sum(), bounds=(0.1, 10)
    )
    assert (found["rate"].value, found["k"].value) == pytest.approx([y.mean(), best.x], rel=1e-3)
    share = fitted(ARRIVALS, "estimate share in [0, 1]; y ~ binomial(50, share)", y)
    assert share.estimates["share"].value == pytest.approx(y.mean() / 50, rel=1e-5)


def test_the_interval_of_r0_does_not_depend_on_how_the_model_is_written():
    y = np.random.default_rng(2).poisson(curve(SIR, "I"))
    block = "gamma in [0.05, 2]; y ~ poisson(I)"
    derived = fitted(SIR, f"estimate beta in [0.1, 5], {block}", y, starts=2)
    text = SIR.replace("beta = 0.9", "R_basic = 2; beta = R_basic * gamma")
    direct = fitted(text, f"estimate R_basic in [1, 20], {block}", y, starts=2)
    assert derived.r0 == pytest.approx(direct.estimates["R_basic"], rel=1e-3)


def test_the_day_of_an_event_is_found_in_several_series():
    text, days = SIR + "events { at day: a = 0.3 }", np.arange(1.0, 21)
    truth = model(text).with_parameters(day=6.4, beta=1.1).run(until=20).data.sel(time=days)
    frame = pd.DataFrame({"day": days, "new": truth.infection, "gone": truth.R})
    frame.loc[[3, 4], "new"] = np.nan
    block = "estimate day in [2, 15], beta in [0.2, 3]; new ~ normal(infection); gone ~ normal(R)"
    found = model(f"{text}; fit {{ {block} }}").fit(frame, starts=3).estimates
    assert (found["day"].value, found["beta"].value) == pytest.approx([6.4, 1.1], rel=1e-5)


def test_each_entry_of_a_parameter_is_estimated_in_discrete_time():
    text = """
        time discrete; compartments S, I; groups age: child, adult
        parameters { p[age] = [0.3, 0.1] }; transitions { cases: S -> I at p }; population = 2000
        fit { estimate p in [0.01, 0.9]; a ~ normal(cases[child]); b ~ normal(I[adult]) }
    """
    frame = pd.DataFrame({"a": 50 * 0.95 ** (DAYS - 1), "b": 1000 * (1 - 0.8**DAYS)}, DAYS)
    result = model(text).fit(frame)
    assert list(result.estimates) == ["p[child]", "p[adult]"]
    assert result.model.parameters["p"] == pytest.approx([0.05, 0.2], rel=1e-6)


NETWORK = """
compartments S, I, R
parameters { beta = 0.1; n = 12 }
transitions { cases: S -> I by I at beta; I -> R at 0.3 }
network ties = erdos_renyi(n = n, mean_degree = 5, seed = 1)
"""


@pytest.mark.parametrize(
    ("lines", "engine"),
    [
        ("layer home: contact ties; initial { I = 2 }", "pair"),
        ("time discrete; layer home: contact ties; initial { I = 2 }", "markov"),
        ("layer air: migrate ties at 0.1; population = 900; initial { I = 5 in one patch }", "ode"),
    ],
)
def test_models_with_networks_are_fitted(lines, engine):
    truth = model(NETWORK + lines).with_parameters(beta=0.35)
    y = truth.run(until=12, engine=engine, seed=3).data.cases[1:]
    block = "estimate beta in [0.01, 0.9]; y ~ normal(cases)"
    result = fitted(NETWORK + lines, block, y, engine=engine, seed=3, starts=2)
    assert result.estimates["beta"].value == pytest.approx(0.35, rel=1e-5)
    assert result.r0.value == pytest.approx(truth.r0(engine=engine).value, rel=1e-4)
    with pytest.raises(epidsl.ModelError, match="a network is built from it"):
        fitted(NETWORK + lines, "estimate n in [10, 20]; y ~ normal(I)", y)


def test_a_bound_is_warned_of():
    with pytest.warns(epidsl.ModelWarning, match="'rate' is estimated at its upper bound"):
        result = fitted(ARRIVALS, "estimate rate in [0.1, 3]; y ~ poisson(arrivals)", COUNTS)
    rate = result.estimates["rate"]
    assert rate.low < rate.value == rate.high == 3


def test_parameters_that_only_act_together_are_warned_of():
    y = np.random.default_rng(3).poisson(curve(SIR, "I"))
    result = fitted(SIR, "estimate a in [0.5, 2], beta in [0.1, 5]; y ~ poisson(I)", y, starts=2)
    assert "cannot tell these apart: 'a', 'beta'" in doubts(result)
    assert result.estimates["a"][1:] == (0.5, 2)
    alone = fitted(SIR, "estimate beta in [0.1, 5]; y ~ poisson(I)", y, starts=2)
    assert result.r0 == pytest.approx(alone.r0, rel=1e-3)


@pytest.mark.parametrize(
    ("block", "y", "doubt"),
    [
        ("estimate k in [1, 9]; y ~ poisson(4 * arrivals)", COUNTS, "'k' is not identifiable"),
        ("estimate rate in [1, 99]; y ~ poisson(arrivals)", 10 * COUNTS, "times the variance"),
        ("estimate rate in [1, 9]; y ~ poisson(arrivals)", COUNTS / 2, "whole counts"),
        ("estimate k in [1, 9]; y ~ poisson(k * exp(-2 * t))", COUNTS, "almost impossible"),
        ("estimate x0 in [0, 9]; y ~ normal(X)", DAYS + 50, "autocorrelated"),
        ("estimate rate in [1, 9]; y ~ poisson((rate - 5)^2)", COUNTS, "fit about as well"),
        (
            "estimate rate in [1, 9]; rate ~ gamma(1, 1); y ~ poisson(rate)",
            COUNTS,
            "ignores priors",
        ),
    ],
)
def test_other_doubts(block, y, doubt):
    assert doubt in doubts(fitted(ARRIVALS, block, y))


def test_intervals_cover_the_truth():
    rng = np.random.default_rng(4)
    text = SIR + "fit { estimate beta in [0.1, 5]; y ~ poisson(infection) }"
    ours, covered = model("time discrete" + text), 0
    mean = ours.run(until=12).data.infection.values[1:]
    for _ in range(60):
        frame = pd.DataFrame({"day": DAYS, "y": rng.poisson(mean)})
        beta = ours.fit(frame, starts=1).estimates["beta"]
        covered += beta.low <= 0.9 <= beta.high
    assert stats.binomtest(covered, 60, 0.95).pvalue > 0.01


@pytest.mark.parametrize(("prior", "shape", "rate"), [("", 1, 0), ("rate ~ gamma(20, 10)", 20, 10)])
def test_the_posterior_is_the_conjugate_one(prior, shape, rate):
    pytest.importorskip("emcee")
    with warnings.catch_warnings(action="ignore"):
        pytest.importorskip("arviz")
    block = f"estimate rate in [0.1, 50]; y ~ poisson(rate); {prior}"
    result = fitted("time discrete" + ARRIVALS, block, COUNTS[:3], DAYS[:3], method="mcmc", seed=1)
    exact = stats.gamma(shape + COUNTS[:3].sum(), scale=1 / (rate + 3))
    draws = result.inference_data.posterior["rate"]
    assert draws.dims == ("chain", "draw")
    assert float(draws.mean()) == pytest.approx(exact.mean(), abs=0.12 * exact.std())
    expected = exact.ppf([0.5, 0.025, 0.975])
    assert result.estimates["rate"] == pytest.approx(expected, abs=0.35 * exact.std())
    assert result.to_dict()["convergence"]["rate"]["r_hat"] < 1.05


def test_a_short_chain_is_repeatable_and_is_warned_of():
    pytest.importorskip("emcee")
    block, options = "estimate rate in [0.1, 50]; y ~ poisson(rate)", {"steps": 12, "seed": 5}
    one, other = (fitted(ARRIVALS, block, COUNTS, method="mcmc", **options) for _ in range(2))
    assert one.estimates == other.estimates
    assert "has not converged" in doubts(one)


def test_the_boarding_school_from_start_to_forecast(cli, tmp_path):
    words = ("fit", "boarding_school", "--json", "--until", 21, "-o", "f.csv", "--plot", "f.svg")
    found = json.loads(cli(*words).stdout)
    # Published: beta = 1.66 a day, and 2.2 days of infection.
    assert found["estimates"]["beta"]["value"] == pytest.approx(1.66, abs=0.02)
    assert 1 / found["estimates"]["gamma"]["value"] == pytest.approx(2.2, abs=0.1)
    table = pd.read_csv(tmp_path / "f.csv")
    assert list(table.time) == list(range(1, 22))
    assert table.observed[:14].between(table.low[:14], table.high[:14]).sum() >= 13
    assert "forecast" in (tmp_path / "f.svg").read_text()


@needs_shared
def test_eyam_in_two_series_against_scipy_alone():
    frame = pd.read_csv(path := SHARED / "data" / "cases" / "eyam.csv")

    def errors(x):
        def slope(y, t):
            return -x[0] * y[0] * y[1], x[0] * y[0] * y[1] - x[1] * y[1]

        solved = integrate.odeint(slope, [254, 7], frame.time, rtol=1e-11, atol=1e-11)
        return (solved - frame[["S", "I"]].to_numpy()).ravel()

    expected = optimize.least_squares(errors, [0.02, 3], x_scale="jac", diff_step=1e-6).x
    found = model("""
        compartments S, I, R; mixing density; parameters { beta = 0.5; gamma = 1 }
        transitions { S -> I by I at beta; I -> R at gamma }; initial { S = 254; I = 7 }
        fit { estimate beta in [0, 1], gamma in [0.1, 20]; S ~ normal(S); I ~ normal(I) }
    """).fit(path)
    assert [x.value for x in found.estimates.values()] == pytest.approx(expected, rel=1e-4)
