"""Equations that are solved many points at a time give what each point gives alone."""

import numpy as np
import pytest
from support import model

import epidsl
from epidsl.experiments.experiment import Experiment

AGES = """
compartments S, I, R
groups age: young, old
parameters { beta = 2; gamma = 1; seeds = 1; length = 60; weight[age] = [1, 0.5] }
transitions { caught: S -> I by I at beta * weight; I -> R at gamma }
population[age] = [600, 400]
initial { I[young] = seeds }
run { until = length }
measures { size = final(R / N); top = peak(I); cases = sum(caught); late = first(R > 900) }
"""
MEASURES = ["size", "top", "cases", "late"]

pytestmark = pytest.mark.filterwarnings("ignore:.late. is NaN")


@pytest.fixture
def calls(monkeypatch):
    made, perform = [], Experiment.perform
    monkeypatch.setattr(Experiment, "perform", lambda *all: made.append(all) or perform(*all))
    return made


def assert_same_as_runs(sir, table):
    for row in table.to_dict("records"):
        varied = {name: row[name] for name in row if name not in MEASURES}
        alone = sir.with_parameters(**varied).run(backend="numpy").measures
        expected = [float(alone[name]) for name in MEASURES]
        np.testing.assert_allclose([row[name] for name in MEASURES], expected, rtol=2e-5)


def test_points_share_a_call(calls):
    vary = {"beta": [0.5, 3, 9], "weight": [0.7, 1], "seeds": [1, 20]}
    table = model(AGES).sweep(vary, backend="numba").to_dataframe()
    assert len(calls) == 1
    assert_same_as_runs(model(AGES), table)


def test_the_end_may_follow_the_parameter():
    assert_same_as_runs(
        model(AGES), model(AGES).sweep({"length": [3, 8]}, backend="numba").to_dataframe()
    )


def test_a_faulty_point_loses_no_other():
    with pytest.warns(epidsl.ModelWarning):
        sweep = model(AGES).sweep({"seeds": [1, 700, 5]}, backend="numba")
    assert sweep.to_dataframe()["size"].isna().tolist() == [False, True, False]
    assert_same_as_runs(model(AGES), sweep.to_dataframe().dropna(subset="size"))
