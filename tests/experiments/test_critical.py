"""Critical points against exact ones, and how often their intervals hold."""

import json

import numpy as np
import pytest
from support import model, refusal

from epidsl.experiments.bisection import Search, find_crossing

DECAY = """
compartments S, I, R
infected I
parameters { gamma = 1; people = 3 }
transitions { I -> R at gamma }
initial { I = people }
run { until = 1 }
measures { left = final(I); lasts = final(I) > 0; over = first(I < 0.5) }
"""
LEFT = {"between": (0.1, 5), "measure": "left", "level": 1}


@pytest.mark.parametrize("log", [False, True])
def test_without_noise_the_bracket_closes(log):
    found = model(DECAY).critical("gamma", log=log, **LEFT)
    assert found.value == pytest.approx(np.log(3), rel=1e-6)
    assert found.low <= found.value <= found.high < found.low + 1e-5
    assert list(found.to_dataframe()) == ["gamma", "left"] and found.seed is None


def test_whole_numbers():
    found = model(DECAY).critical("people", between="1:1000", measure="left", level=10, whole=True)
    assert (found.low, found.high) == (27, 28) and found.value == pytest.approx(10 * np.e)


def test_with_noise_the_interval_holds_the_truth_for_any_workers():
    options = {"measure": "lasts", "level": 0.5, "engine": "stochastic", "runs": 4000, "seed": 1}
    one, two = (
        model(DECAY).critical("gamma", between=(0.1, 5), backend="numpy", workers=n, **options)
        for n in (1, 2)
    )
    assert one.low < -np.log(1 - 0.5 ** (1 / 3)) < one.high < one.low + 0.25
    assert one.to_dataframe().equals(two.to_dataframe())


def test_survivors():
    options = LEFT | {"level": 2, "between": (0.05, 2), "engine": "stochastic", "seed": 1}
    found = model(DECAY).critical("gamma", survivors=True, runs=3000, backend="numpy", **options)
    # 3 p / (1 - (1 - p)^3) = 2 at p = (3 - sqrt(3)) / 2.
    assert found.low < -np.log((3 - np.sqrt(3)) / 2) < found.high < found.low + 0.15


def outbreak(rng, x, runs):
    """Rare large values among small ones, which mislead a plain test of the mean."""
    return (rng.random(runs) < x) + 0.001 * rng.standard_normal(runs)


@pytest.mark.parametrize(
    ("draw", "level"),
    [
        (lambda rng, x, runs: x + 0.3 * rng.standard_normal(runs), 0.37),
        (lambda rng, x, runs: 1.0 * (rng.random(runs) < x), 0.5),
        (lambda rng, x, runs: 1.0 * (rng.random(runs) < x), 0.95),
        (outbreak, 0.05),
    ],
    ids=["normal", "even odds", "long odds", "skewed"],
)
def test_intervals_hold_at_least_95_times_in_100(draw, level):
    """The mean is x, so the crossing is at the level."""
    rng, search = np.random.default_rng(1), Search(0, 1, level, 1e-3, 400)
    found = [find_crossing(search, lambda x, runs: draw(rng, x, runs)) for _ in range(200)]
    assert np.mean([x.low <= level <= x.high for x in found]) >= 0.95
    assert np.mean([x.high - x.low for x in found]) < 0.25
    assert np.mean([x.value for x in found]) == pytest.approx(level, abs=0.005)


def test_a_level_just_above_a_floor():
    """As for prevalence: 0 up to a threshold at 0.3, and then far above the level."""
    rng = np.random.default_rng(1)

    def prevalence(x, runs):
        return max(x - 0.3, 0) * rng.gamma(20, 1 / 20, runs)

    found = find_crossing(Search(0, 1, 0.002, 1e-3, 50), prevalence)
    assert 0.25 < found.low < 0.302 < found.high < 0.31


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"level": 5}, "not on opposite sides of 5"),
        ({"between": "1"}, "two different values"),
        ({"between": (0, 1), "log": True}, "above 0"),
        ({"between": (-1, 1)}, "with gamma = -1"),
        ({"measure": "lft"}, "did you mean 'left'"),
        ({"measure": None}, "several measures"),
        ({"measure": "over"}, "no mean at 0.1"),
        ({"tolerance": 0}, "above 0"),
        ({"engine": "stochastic", "runs": 2}, "2 runs are too few"),
    ],
)
def test_refusals(options, words):
    assert words in refusal(model(DECAY).critical, "gamma", **LEFT | options)


def test_the_command(cli, tmp_path):
    (tmp_path / "m.epi").write_text(DECAY)
    words = ["--between", "5:0.1", "--measure", "left", "--level", "1", "--json"]
    found = json.loads(cli("critical", "m.epi", "gamma", *words).stdout)
    assert found == pytest.approx(dict.fromkeys(["value", "low", "high"], np.log(3)), rel=1e-5)
