"""Equations with sources that run dry, and with quantities of very different sizes."""

import gc
import threading

import numpy as np
import psutil
import pytest
from numpy.testing import assert_allclose
from support import model, refusal, run

from epidsl.runtime import solver

DOSES = """compartments S, I, R, V, W; groups age: child, adult, senior
    parameters { beta = 0.3; season = 0; waning = 0; doses = 1500 * (1 + season * sin(t / 20)) }
    transitions { S -> I by I at beta; I -> R at 0.2; V -> S at waning; %s }
    population[age] = [2e4, 6e4, 2e4]; initial { I = 20 }; run { until = 250 }"""
SHARED = "S -> V flow doses * S / (S + R); R -> V flow doses * R / (S + R)"
NESTED = "S -> V flow if(t < 0, 0, doses * S / (S + R)); R -> V at max(0, doses / (S + R))"


def in_small_steps(takers, second=0.0, beta=0.3, season=0.0, waning=0.0, h=2e-3):
    """Euler's method, in which doses take at most those who are there."""
    x = dict(zip("SIRVW", [99980.0, 20.0, 0.0, 0.0, 0.0], strict=True))
    for t in np.arange(0, 250, h):
        new, over, waned = beta * x["S"] * x["I"] / 1e5 * h, 0.2 * x["I"] * h, waning * x["V"] * h
        for name, change in zip("SIRV", [waned - new, new - over, over, -waned], strict=True):
            x[name] += change
        doses = 1500 * (1 + season * np.sin(t / 20))
        for sources, target, wanted in ((takers, "V", doses), ("V", "W", second)):
            share = min(1, wanted * h / (sum(x[name] for name in sources) or 1))
            for name in sources:
                x[target], x[name] = x[target] + share * x[name], (1 - share) * x[name]
    return list(x.values())


@pytest.mark.parametrize(
    ("rule", "truth", "values"),
    [
        (SHARED, ["SR"], {}),
        (SHARED + "; V -> W flow 2500", ["SR", 2500], {"beta": 0.9}),
        (NESTED, ["SR"], {}),
        ("S -> V at waning + if(t < 0, 0, doses / S)", ["S"], {}),
        ("S -> V at doses / S", ["S"], {"waning": 0.005}),
        ("S -> V flow if(S > 0, doses, 0)", ["S"], {"waning": 0.005}),
        ("S -> V flow doses", ["S"], {"waning": 0.005, "season": 0.9}),
    ],
)
def test_doses_take_who_is_left(rule, truth, values, backend):
    data = model(DOSES % rule).with_parameters(**values).run(backend=backend).data
    found = [data[name][-1] for name in "SIRVW"]
    assert_allclose(found, in_small_steps(*truth, **values), atol=15)
    assert sum(found) == pytest.approx(1e5, rel=1e-9)


def test_doses_run_out_at_every_value_of_a_sweep():
    doses = model(DOSES % "S -> V flow 500" + "; measures { left = final(S); size = final(R) }")
    swept = doses.sweep({"beta": "0.2:1:41"}, until=365, backend="numpy", progress=False).data
    assert (swept.left < 1e-4).all()
    assert swept["size"].sel(beta=0.58) == pytest.approx(74233.52874, rel=1e-5)


@pytest.mark.parametrize(("time", "engine"), [("discrete", "markov"), ("continuous", "leap")])
def test_shared_doses_run_out_in_steps_too(time, engine):
    data = run(f"time {time}; " + DOSES % SHARED, engine=engine, seed=1, backend="numpy")
    assert data.V.values.ravel()[-1] == pytest.approx(1e5)


def test_a_rate_that_divides_by_its_own_group(backend):
    text = """compartments S, V; groups age: young, old; parameters { doses[age] = [50, 100] }
        transitions { S -> V at doses / S[age] }; population[age] = [9000, 700]"""
    assert_allclose(run(text, by="age", until=30, backend=backend).V[-1], [1500, 700])


def test_travel_drains_a_row_of_patches(tmp_path, backend):
    (tmp_path / "trips.csv").write_text("from,to,weight\nA,B,100\nB,C,150\nC,A,20\n")
    text = """compartments S; network trips = read("trips.csv", directed = true)
        layer moves: migrate trips each weight / N; population = 2400; run { until = 30 }"""
    data = model(text, tmp_path).run(by="patch", backend=backend).data
    assert_allclose(
        data.S[[5, 11, 30]], [[400, 550, 1450], [0, 170, 2230], [0, 0, 2400]], atol=1e-4
    )


@pytest.mark.parametrize("doses", ["Doses -> none at 0", "Doses -> none flow 1; R -> none flow 1"])
def test_a_large_quantity_does_not_coarsen_a_small_one(doses, backend):
    text = f"""compartments S, I, R, Doses; initial {{ S = 0.999999; I = 1e-6; Doses = 1e9 }}
        transitions {{ S -> I flow 0.5 * S * I; I -> R at 0.25; {doses} }}; run {{ until = 50 }}"""
    assert run(text, backend=backend).I[-1] == pytest.approx(0.1217563435, rel=1e-6)


def test_tiny_amounts_and_one_case_in_billions_keep_their_digits(backend):
    text = """compartments A, B, C; parameters { a = 1; b = 0 }; initial { A = a; B = b }
        transitions { B -> C at 1; A -> B at 0 }; run { until = 5 }"""
    for a, b in ((0, 1e-18), (8e9, 1)):
        data = model(text).with_parameters(a=a, b=b).run(backend=backend).data
        assert_allclose(data.C[1:], -b * np.expm1(-data.time[1:]), rtol=1e-6)


def test_a_switch_that_chatters_ends_with_a_reason():
    text = """compartments X; initial { X = 1 }
        transitions { none -> X flow 1; X -> none at if(X > 2, 5, 0) }"""
    assert "E602" in refusal(run, text)


def solve(size):
    def slope(t, y):
        return -np.geomspace(1, 1e4, size) * y

    *_, last = solver.solver_steps(slope, np.ones(size), (0, 1), 1e-6, 1e-9, solver.Watchdog(0, 1))
    return last.y[0]


def test_the_solver_gives_its_memory_back():
    def used():
        gc.collect()
        return psutil.Process().memory_info().rss

    solve(500)
    before = used()
    assert [solve(500) for _ in range(12)] == pytest.approx([np.exp(-1)] * 12, rel=1e-4)
    assert used() - before < 12e6  # each solve has a matrix of 2 MB


def test_solvers_take_turns_where_scipy_needs_it(monkeypatch):
    monkeypatch.setattr(solver, "ONE_LSODA", lock := threading.Lock())
    solution = solver.solver_steps(
        lambda t, y: -y, np.ones(1), (0, 1), 1e-6, 1e-9, solver.Watchdog(0, 1)
    )
    next(solution)
    assert lock.locked()
    solution.close()
    assert not lock.locked()
