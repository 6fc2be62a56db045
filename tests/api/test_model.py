import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from support import model, refusal

import epidsl
from epidsl.resources import bundled_models


def test_a_variant_leaves_the_model_alone_and_derived_values_follow():
    measles = epidsl.load("measles")
    variant = measles.with_parameters(R_basic=10, amplitude=0)
    assert (measles.parameters["beta"], variant.parameters["beta"]) == pytest.approx((3.3, 2))
    assert variant.with_parameters(beta=7).with_parameters(R_basic=1).parameters["beta"] == 7


def test_labelled_values_join_by_label():
    ages = epidsl.load("seir_age")
    labels = ["senior", "child", "adult"]
    matrix = pd.DataFrame(np.arange(9).reshape(3, 3), labels, labels)
    values = ages.with_parameters(
        severe={"senior": 3, "child": 1, "adult": 2}, C_school=matrix
    ).parameters
    assert_array_equal(values["severe"], [1, 2, 3])
    assert_array_equal(values["C_school"], [[4, 5, 3], [7, 8, 6], [1, 2, 0]])
    assert "E403" in refusal(ages.with_parameters, severe={"child": 1})
    assert "3 of them" in refusal(ages.with_parameters, severe=[1, 2])
    assert "give a list" in refusal(ages.with_parameters, population=1000)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"engine": "pair"}, "these can run it: ode, markov, stochastic, leap"),
        ({"engine": "stochastik"}, "did you mean 'stochastic'?"),
        ({"until": -1}, "'until' cannot be -1"),
        ({"every": 0}, "above 0"),
        ({"engine": "leap", "runs": 2.5}, "whole number"),
        ({"step": 0.1}, "takes no step"),
        ({"by": "age"}, "no groups"),
        ({"backend": "c"}, "unknown back end"),
        ({"engine": "leap", "runs": 10**9, "until": 10**5}, "memory"),
    ],
)
def test_bad_options(options, words):
    assert words in refusal(epidsl.load("sir").run, **options)


@pytest.mark.parametrize("engine", ["stochastic", "leap"])
def test_a_seed_gives_the_same_numbers_for_any_workers(engine, backend):
    sir = epidsl.load("sir").with_parameters(population=60)
    options = {"engine": engine, "backend": backend, "runs": 1100, "until": 5}
    one = sir.run(**options).data
    assert one.identical(sir.run(seed=one.attrs["seed"], workers=2, **options).data)
    assert not one.equals(sir.run(seed=one.attrs["seed"] + 1, **options).data)
    assert not np.array_equal(one.I[:100], one.I[500:600])


def test_an_error_in_a_worker_arrives_whole():
    bad = model("compartments X; transitions { none -> X flow 2.5 - X }")
    assert "E601" in refusal(bad.run, engine="leap", runs=1000, workers=2, backend="numpy", seed=1)


def test_a_model_survives_pickling():
    sir = epidsl.load("sir").with_parameters(beta=0.5)
    assert sir.run().data.identical(pickle.loads(pickle.dumps(sir)).run().data)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", bundled_models())
def test_every_bundled_model_runs_and_plots(name, tmp_path):
    result = epidsl.load(name).run(until=2, runs=2, seed=1, backend="numpy")
    assert np.isfinite(result.to_dataframe().select_dtypes("number")).all(axis=None)
    assert result.plot(tmp_path / "plot.svg").axes
