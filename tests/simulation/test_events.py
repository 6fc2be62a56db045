"""The initial state, events and measures, in every engine."""

import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal
from support import assert_distribution, assert_mean, model, pmf, refusal, run

DRAWN = {"engine": "leap", "seed": 1, "backend": "numpy"}
SEEDED = """compartments S, I, R; groups age: a, b, c; population[age] = [10, 30, 60]
    initial { R = 20%; I[b] = 10% }; run { until = 0 }"""


def test_deterministic_engines_spread_a_count():
    data = run(SEEDED, by="age").isel(time=0)
    assert_allclose([data.S, data.I, data.R], [[8, 21, 48], [0, 3, 0], [2, 6, 12]])


def test_stochastic_engines_draw_the_people(backend):
    data = run(SEEDED, by="age", runs=3000, **DRAWN | {"backend": backend}).isel(time=0)
    assert (data.R.sum("age") == 20).all()
    assert (data.I == [0, 3, 0]).all()
    assert_distribution(data.R[:, 1], pmf(scipy.stats.hypergeom(100, 30, 20), 20))


def test_people_are_drawn_from_billions():
    data = run(
        "compartments S, I; groups g: a, b; population[g] = [6e9, 2e9]; initial { I = 8 }",
        by="g",
        until=0,
        runs=2000,
        **DRAWN,
    )
    assert_distribution(data.I[:, 0, 0], pmf(scipy.stats.binom(8, 0.75), 8))


def test_a_population_is_rounded_to_its_total_with_ties_at_random():
    data = run(
        "compartments S; groups g: a, b, c; population = 10", by="g", until=0, runs=900, **DRAWN
    ).S[:, 0]
    assert (np.sort(data, axis=1) == [3, 3, 4]).all()
    assert_mean(data, 10 / 3)


def test_halves_that_round_up_do_not_overdraw():
    data = run(
        "compartments S, A, B; population = 11; initial { A = 50%; B = 50% }",
        until=0,
        runs=50,
        **DRAWN,
    )
    assert set(data.A.values.ravel()) == {5, 6}
    assert ((data.S + data.A + data.B == 11) & (data.S >= 0)).all()


def test_each_group_in_turn():
    text = """compartments S, I, R; groups age: a, b; population[age] = [100, 200]
        parameters { immune[age] = [10%, 50%] }; initial { R[age] = immune * N; I[age] = [1, 2] }"""
    data = run(text, by="age", until=0).isel(time=0)
    assert_allclose([data.R, data.I], [[10, 100], [1, 2]])


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("I = 101", "can be at most 100"),
        ("I = 0.2", "rounds to no one"),
        ("I = -1", "cannot be negative"),
    ],
)
def test_an_impossible_start_is_refused(line, words):
    message = refusal(run, f"compartments S, I\npopulation = 100\ninitial {{ {line} }}", **DRAWN)
    assert words in message
    assert "model:3:" in message


@pytest.mark.parametrize("engine", ["ode", "stochastic", "leap"])
def test_scheduled_events(engine):
    data = run(
        """compartments S, V, X, Y; initial { S = 1000; X = 7 }; parameters { a = 1; b = 2 * a }
        events {
          every 0.1 from 0.3 until 0.5: move 50% from S to V
          at 0: move 3 from none to Y
          at 0.2: X = 50, Y = X, a = 4
          at 0.6: move 9999 from V to none, b = 1
          at 0.7: a = 10
        }
        outputs { b = b }; run { until = 0.7; every = 0.1; seed = 1 }""",
        engine=engine,
        backend="numpy",
    ).squeeze()
    assert_array_equal(data.S, [1000, 1000, 1000, 500, 250, 125, 125, 125])
    assert_array_equal(data.V, [0, 0, 0, 500, 750, 875, 0, 0])
    assert_array_equal([data.X[:3], data.Y[:3]], [[7, 7, 50], [3, 3, 7]])
    assert_array_equal(data.b, [2, 2, 8, 8, 8, 8, 1, 1])


def test_events_on_groups_and_dates():
    text = """compartments S, I; groups age: a, b; population[age] = [300, 100]
        parameters { k[age] = [1, 2] }; outputs { ka = k[a]; kb = k[b] }
        events {
          at "2020-01-02": move 40 from none to I, k[b] = 7
          at 2: I = 20, k = 2 * k
          at 3: move 10% from S[a] to S[b]
        }
        run { start = "2020-01-01"; until = 3 }"""
    exact = run(text, by="age")
    assert_allclose(exact.I, [[0, 0], [30, 10], [15, 5], [15, 5]])
    assert_allclose(exact.S[-1], [270, 130])
    assert_allclose([exact.ka[:, 0], exact.kb[:, 0]], [[1, 1, 2, 2], [2, 7, 14, 14]])
    drawn = run(text, by="age", runs=500, **DRAWN)
    assert_mean(drawn.I, exact.I.values)
    assert (drawn.I.sum("age") == [0, 40, 20, 20]).all()


def test_small_moves_keep_their_mean():
    data = run(
        "compartments X; events { every 1: move 0.25 from none to X }",
        until=40,
        step=1,
        runs=300,
        **DRAWN,
    )
    assert_mean(data.X[:, -1], 10)


THERMOSTAT = """compartments X, Fired; initial { X = 0 }
    parameters { on = 1; off = 1 - on; ends = 99 }
    transitions { none -> X flow 10 * on; X -> none flow 10 * off }
    events {
      when X >= 20: on = 0, Fired = Fired + 1
      when X <= 5: on = 1
      when t >= 6: ends = t
    }
    outputs { on = on; ends = ends }; run { until = 9.75; every = 0.25; seed = 1 }"""


def test_a_condition_fires_each_time_that_it_turns_true(backend):
    data = run(THERMOSTAT, backend=backend)
    assert_allclose(
        data.X,
        np.interp(data.time, [0, 2, 3.5, 5, 6.5, 8, 9.5, 11], [0, 20, 5, 20, 5, 20, 5, 20]),
        rtol=1e-7,
    )
    assert data.Fired[-1] == 3
    assert data.on.sel(time=[1, 3, 4, 6]).values.tolist() == [1, 0, 1, 0]
    assert data.ends.sel(time=[5.75, 6]).values.tolist() == [99, 6]


def test_each_run_has_its_own_events(backend):
    data = run(THERMOSTAT, engine="stochastic", runs=300, backend=backend)
    assert data.X.max() == 20
    assert (data.X.where(data.Fired > 0).min() == 5) and len(np.unique(data.Fired[:, -1])) > 1
    assert_mean(data.Fired.sel(time=2) > 0, scipy.stats.poisson(20).sf(19))
    assert_allclose(data.ends.sel(time=6), 6, rtol=1e-11)


@pytest.mark.parametrize("engine", ["markov", "stochastic"])
def test_a_condition_is_tested_after_each_step(engine, backend):
    text = """time discrete; compartments A, B, C; population = 10; parameters { k = 1 }
        transitions { A -> B at k; B -> C at k }; events { when B > 5: k = 0 }
        run { until = 6; every = 3 }"""
    assert run(text, engine=engine, backend=backend).B.squeeze().values.tolist() == [0, 10, 10]


def test_events_that_never_end_are_stopped():
    text = "compartments X; initial { X = 1 }; events { when X > 0: X = 0; when X < 1: X = 1 }"
    assert "without end" in refusal(run, text)


def test_an_event_between_two_steps_is_refused():
    text = "time discrete; compartments X; events { at 2.5: X = 1 }"
    assert "fraction of a step" in refusal(run, text)


@pytest.mark.parametrize("engine", ["ode", "leap"])
def test_measures(engine):
    text = """compartments X; parameters { n = 2 }; events { every 1: X = t * (6 - t) }
        outputs { twice = n * X }; run { until = 6; runs = 2; seed = 1 }
        measures {
          X = final(X); top = peak(twice); day = peak_time(X); area = sum(X); rows = sum(1)
          late = average(X, last = n); half = first(X > peak(X) / 2); never = first(X > 99)
          ratio = top / n
        }"""
    measures = model(text).run(engine=engine, backend="numpy").measures
    expected = {
        "X": 0,
        "top": 18,
        "day": 3,
        "area": 35,
        "rows": 7,
        "late": 13 / 3,
        "half": 1,
        "never": np.nan,
        "ratio": 9,
    }
    assert list(measures) == list(expected)
    for name, value in expected.items():
        assert_allclose(measures[name], value)
