"""Features that meet: layers, branches, stages, several diseases and events."""

import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose
from support import assert_mean, model, refusal, run, warnings_of

ENGINES = [
    ("continuous", "ode", "numpy"),
    ("continuous", "ode", "numba"),
    ("continuous", "stochastic", "numpy"),
    ("continuous", "stochastic", "numba"),
    ("continuous", "leap", "numpy"),
    ("discrete", "markov", "numpy"),
    ("discrete", "stochastic", "numba"),
]
every_engine = pytest.mark.parametrize(("time", "engine", "backend"), ENGINES)


def last(text, time="continuous", engine="ode", backend="numpy", **options):
    data = run(f"time {time}; {text}", engine=engine, backend=backend, seed=1, **options)
    return data.isel(time=-1)


@every_engine
def test_contacts_obeys_a_layers_for(time, engine, backend):
    text = """compartments S, Q, I, X; layer work: contact everyone for S, I
        transitions { S, Q -> X at contacts(I) }
        population = 1000; initial { I = 500; Q = 400 }; run { until = 60 }"""
    end = last(text, time, engine, backend)
    assert_allclose(np.ravel([end.Q, end.X]), [400, 100], rtol=1e-6)


@pytest.mark.parametrize(
    ("branches", "dead"),
    [
        ("I[mild] -> { R: 0.8, I[severe]: rest } at 0.5", 200),
        ("I[mild] -> { I[severe]: 0.2, R: rest } at 0.25 in 2 stages", 200),
        ("mild -> { severe: 0.3, none: rest } at 0.5", 300),
    ],
)
def test_branches_exclude_one_another_in_a_step(branches, dead):
    text = f"""compartments I, R, D; groups sev: mild, severe; population[sev] = [1000, 0]
        transitions {{ {branches}; I[severe] -> D at 0.5 }}; run {{ until = 100; runs = 300 }}"""
    expected, drawn = (last(text, "discrete", engine) for engine in ("markov", "stochastic"))
    assert pytest.approx(dead) == expected.D
    assert_mean(drawn.D, dead)


def test_branches_into_two_diseases_are_refused_in_steps():
    text = """compartments a: A, B; compartments b: U, V; population = 100
        transitions { A[U] -> { B: 0.3, V: rest } at 1 }"""
    assert pytest.approx(30) == last(text).B
    assert "changes two" in refusal(last, text, "discrete", "markov")


def test_each_group_has_its_own_number_of_stages():
    text = """compartments I, R; groups age: child, adult; population = 2; run { until = 4 }
        transitions { child[I] -> R at 0.2 in 4 stages; I[adult] -> R at 0.2 in 2 stages }"""
    waiting = [scipy.stats.gamma(k, scale=5 / k).sf(4) for k in (4, 2)]
    assert_allclose(last(text, by="age").I, waiting, rtol=1e-6)
    grown = last(text + "; events { at 4: move 100% from child to adult }", until=200)
    assert pytest.approx(2) == grown.R


@every_engine
def test_events_at_one_time_go_in_their_written_order(time, engine, backend):
    text = """compartments S; population = 1; parameters { k = 0 }; outputs { k = k }
        events { when t >= 5: k = 10 * k + 1; at 5: k = 10 * k + 2; when t >= 5: k = 10 * k + 3
            when k > 100: k = 10 * k + 4; every 5: k = 10 * k + 5 }; run { until = 6 }"""
    assert last(text, time, engine, backend).k == 12345


def test_a_when_starts_after_the_events_above_it_and_is_not_cancelled():
    text = "compartments S; population = 1; parameters { k = 1; n = 0 }; outputs { n = n }; "
    assert last(text + "events { at 0: k = 0; when k > 0: n = 1 }").n == 0
    assert last(text + "events { when k > 0: n = 1; at 0: k = 0 }").n == 1
    assert last(text + "events { when k > 0: k = 0; when k > 0: n = 1 }").n == 1


COHORTS = """compartments S, V; groups year: y1, y2, y3; population[year] = [100, 200, 400]
    run { until = 1; runs = 400 }; events { at 1: %s }"""
AGEING = "move 100% from y1 to y2, move 100% from y2 to y3"


@pytest.mark.parametrize(
    ("actions", "susceptible", "vaccinated"),
    [
        (AGEING, [0, 100, 600], [0, 0, 0]),
        ("move 100% from y1 to y2, move 100% from y2 to y1", [200, 100, 400], [0, 0, 0]),
        (f"S[y1] = 7, {AGEING}, move 100% from y3 to none", [7, 100, 200], [0, 0, 0]),
        (f"move 10% from S to V, {AGEING}", [0, 90, 540], [0, 10, 60]),
        (f"{AGEING}, move 100% from S[y1] to V", [0, 0, 600], [0, 100, 0]),
        ("move 50% from S to V, move 50% from S to none", [0, 0, 0], [50, 100, 200]),
        ("move 50% from S to V, move 100 from V to none", [50, 100, 200], [50, 100, 200]),
        ("move 60 from S[y1] to V, move 60 from S[y1] to S[y2]", [0, 240, 400], [60, 0, 0]),
        ("move 100% from y3 to none, move 10% from S to V", [90, 180, 0], [10, 20, 0]),
    ],
)
def test_the_moves_of_an_event_act_on_the_state_before_it(actions, susceptible, vaccinated):
    expected, drawn = (last(COHORTS % actions, engine=x, by="year") for x in ("ode", "stochastic"))
    assert_allclose([expected.S, expected.V], [susceptible, vaccinated], atol=1e-9)
    assert_mean(drawn.S, susceptible)
    assert_mean(drawn.V, vaccinated)


@pytest.mark.parametrize(("start", "protected"), [("I[V] = 6; I[U] = 4", 60), ("", 25)])
def test_setting_a_count_keeps_the_other_diseases(start, protected):
    text = f"""compartments flu: S, I; compartments vaccine: U, V; population = 1000
        transitions {{ I -> S at 0 in 2 stages }}; initial {{ V = 25%; {start} }}
        events {{ at 1: I = 100 }}; outputs {{ both = I[V] }}; run {{ until = 1; runs = 400 }}"""
    assert last(text).both == pytest.approx(protected)
    assert_mean(last(text, engine="stochastic").both, protected)


@pytest.mark.parametrize(
    "transitions",
    [
        "S -> Ia by Ia at 0.4; S -> Ib by Ib at b; Ia, Ib -> S at 0.2",
        "S -> Ia at 0.4 * Ia / N; S -> Ib flow b * S * Ib / N; Ia, Ib -> S at 0.2",
        "S -> Ia by Ia at 0.4; S -> E by Ib at b; E -> Ib at 1; Ia, Ib -> S at 0.2",
    ],
)
def test_both_ways_brings_back_a_lost_strain(transitions):
    strains = model(f"""compartments S, Ia, Ib, E; parameters {{ b = 0.1 }}; population = 1e4
        transitions {{ {transitions} }}; initial {{ Ia = 100; Ib = 100 }}
        run {{ until = 2000; every = 2000 }}; measures {{ spared = final(S / N) }}""")
    swept = strains.sweep({"b": [0.05, 0.8]}, both_ways=True, progress=False)
    assert_allclose(swept.data.spared, [[0.5, 0.5], [0.25, 0.25]], rtol=1e-4)


LEAPING = """compartments S, I, R; parameters { b = 0.3; g = 0.1 }; population = 1e7
    initial { I = 1000 }; run { engine = leap; until = 200; every = 200; seed = 1 }
    measures { size = final(R) }
    """


@pytest.mark.parametrize(
    ("text", "step"),
    [
        ("transitions { S -> I by I at b; I -> R at g }", None),
        ("transitions { S -> I by I at b; I -> R at g; S -> R flow 1e6; I -> R at 9 / I }", None),
        ("transitions { S -> I by I at 0.6; I -> R at 0.5 in 10 stages }", 0.002),
        ("transitions { S -> I by I at 8 }", 0.002),
        ("transitions { R -> S flow 3 * R }", 0.005),
        ("transitions { I -> R at if(t > 50, 3, g) }", 0.005),
        ("transitions { I -> R at g }; events { when R > 5: g = 3 }", 0.005),
        ("groups x: a, z; parameters { k[x] = [0, 3] }; transitions { I -> R at k }", 0.005),
        ("network net = complete(n = 2); layer air: migrate net at 3", 0.005),
    ],
)
def test_a_long_leap_gets_a_warning_that_names_a_step(text, step):
    leaping = model(LEAPING + text)
    found = warnings_of(leaping.check)
    assert [f"--step {step})" in x for x in found] == [True] * bool(step)
    assert warnings_of(model(LEAPING + text + "\n# ignore W011").check) == []


def test_the_step_that_is_named_will_do():
    leaping = model(LEAPING + "transitions { S -> I by I at 0.6; I -> R at 0.5 in 10 stages }")
    results = []
    assert warnings_of(lambda: results.append(leaping.run(step=0.002, backend="numba"))) == []
    assert results[0].data.R[0, -1] == pytest.approx(3140867, rel=0.03)


def test_a_sweep_warns_once_of_its_fastest_point():
    leaping = model(LEAPING + "transitions { I -> R at g / b }")
    vary = {"g": [0.1, 1], "b": [0.25, 10]}
    (found,) = warnings_of(leaping.sweep, vary, until=1, backend="numpy", progress=False)
    assert "at the rate 4" in found


@pytest.mark.parametrize("travel", ["", "network g = complete(n = 2); layer w: commute g at 0.3;"])
def test_derivations_draw_branches_together_into_an_empty_group(travel):
    branching = model(
        travel
        + """time discrete; compartments S, I, R, D; groups sev: mild, severe
        transitions { S -> I by I at 0.1; I[severe] -> D at 0.5
            I[mild] -> { R: 0.8, I[severe]: rest } at 0.5 }
        population[sev] = [1000, 0]; initial { I[mild] = 1 }"""
    )
    assert branching.fates()["I[mild]"]["D[severe]"].value == pytest.approx(0.2)
    assert branching.r0().value == pytest.approx(0.1 * (2 + 0.2 * 2))
