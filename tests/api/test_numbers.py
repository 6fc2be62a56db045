"""A result with one value can stand in for a float, and one with several says that it cannot."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx
from support import refusal

import epidsl

SIR = epidsl.load("sir").with_parameters(beta=0.75, gamma=0.25)


@pytest.fixture(scope="module", params=["formula", "critical point"])
def three(request):
    if request.param == "formula":
        return SIR.r0()
    text = """compartments X; parameters { a = 1 }; transitions { none -> X flow a }
        population = 1; run { until = 1 }; measures { x = final(X) }"""
    return epidsl.parse(text).critical("a", between=(1, 6), level=4)


def test_it_prints_as_a_number_only_when_given_a_format(three):
    assert f"{three:.2f} {three:>6.1e} {three:.0%}" == "3.00 3.0e+00 300%"
    assert f"{three}" == str(three) == repr(three)


def test_it_compares_and_calculates_as_its_value(three):
    assert 1 < three <= 4 and 4 > three >= np.float64(1) and not three < 1
    assert three == three.value and three != 2 and hash(three) == hash(three.value)
    assert (round(three), round(three, 2)) == (3, 3.0) and isinstance(round(three), int)
    found = [1 - 1 / three, three - 1, three / 2, 2**three, three**2, three + three, abs(-three)]
    assert found == approx([2 / 3, 2, 1.5, 8, 9, 6, 3])
    assert 2 * three + three * np.arange(2) == approx([6, 9])


def test_numpy_matplotlib_and_epidsl_take_it(three):
    assert np.asarray(three).shape == () and np.array([three, three]).dtype == float
    assert np.log(three) == approx(np.log(3))
    assert SIR.with_parameters(beta=three).parameters["beta"] == approx(3)
    ax = Figure().subplots()
    ax.axvline(three)
    ax.figure.draw_without_rendering()
    assert ax.get_xlim()[0] < 3 < ax.get_xlim()[1]


def test_formulas_of_one_value_are_equal_only_if_they_say_the_same():
    assert SIR.r0() == pickle.loads(pickle.dumps(SIR.r0()))
    assert SIR.r0() != SIR.ngm()["K"]["I"]["I"] == 3


def test_an_estimate_is_still_a_tuple():
    estimate = epidsl.Estimate(3.764, 3.5, 4.0)
    assert (float(estimate), round(estimate, 1), f"{estimate:.2f}") == (3.764, 3.8, "3.76")
    assert f"{estimate}" == "Estimate(value=3.764, low=3.5, high=4.0)"
    assert np.asarray(estimate, float).tolist() == [*estimate] == [3.764, 3.5, 4.0]


@pytest.mark.parametrize("use", [float, round, "{:.2f}".format, lambda x: x > 1, lambda x: 1 > x])  # noqa: SIM300
def test_several_formulas_are_not_one_number(use):
    with pytest.raises(TypeError, match="no single value; pick one of the keys 'F', 'V', 'K'"):
        use(SIR.ngm())


def test_only_a_vector_or_a_matrix_is_an_array():
    assert np.asarray(SIR.ngm()["K"]).tolist() == [[3]]
    assert f"{SIR.ngm()}" == str(SIR.ngm())
    with pytest.raises(TypeError, match="not one vector or matrix"):
        np.asarray(SIR.ngm())


@pytest.mark.parametrize(
    ("action", "given", "words"),
    [
        (epidsl.parse, b"compartments S", "call .decode()"),
        (epidsl.parse, Path("flu.epi"), "use epidsl.load()"),
        (epidsl.load, "compartments S\npopulation = 1", "use epidsl.parse()"),
        (lambda x: epidsl.parse("", x), None, "'folder' must be a str or a Path"),
        *(
            (action, 3, "must be a str or a Path, not int")
            for action in (epidsl.load, epidsl.load_result, SIR.compile, SIR.diagram, SIR.to_sbml)
        ),
    ],
)
def test_an_argument_of_the_wrong_type_is_explained(action, given, words):
    assert words in refusal(action, given)
