"""Exact event simulation, against master equations and closed forms."""

import numpy as np
import scipy.stats
from support import assert_distribution, marginal, master_equation, model, pmf, refusal, run

import epidsl


def test_sir_matches_its_master_equation(backend):
    small = epidsl.load("sir").with_parameters(population=25)
    data = small.run(
        engine="stochastic", runs=4000, seed=1, until=12, every=4, backend=backend
    ).data

    def jumps(state):
        s, i = state
        return [((s - 1, i + 1), 0.3 * s * i / 25), ((s, i - 1), 0.1 * i)]

    for time in (4, 12):
        chances = master_equation((15, 10), jumps, time)
        now = data.sel(time=time)
        assert_distribution(100 * now.S + now.I, marginal(chances, lambda x: 100 * x[0] + x[1]))
    assert (data.infection.sum("time") == 15 - data.S[:, -1]).all()


def test_groups_match_their_master_equation(backend):
    data = run(
        """compartments S, I; groups age: a, b
        parameters { C[age, age] = [[2, 1], [0.5, 3]]; gamma[age] = [1, 0.5] }
        layer all: contact C
        transitions { S -> I by I at 0.8; I -> S at gamma; a -> b at 0.3; S -> none flow 0.5 }
        population[age] = [4, 2]; initial { I[a] = 2 }
        run { engine = stochastic; until = 1.5; every = 1.5; runs = 6000; seed = 2 }""",
        by="age",
        backend=backend,
    )

    def jumps(state):
        sa, sb, ia, ib = state
        xa, xb = ia / max(sa + ia, 1), ib / max(sb + ib, 1)
        moves = [
            ((-1, 0, 1, 0), 0.8 * sa * (2 * xa + xb)),
            ((0, -1, 0, 1), 0.8 * sb * (0.5 * xa + 3 * xb)),
            ((1, 0, -1, 0), ia),
            ((0, 1, 0, -1), 0.5 * ib),
            ((-1, 1, 0, 0), 0.3 * sa),
            ((0, 0, -1, 1), 0.3 * ia),
            ((-1, 0, 0, 0), 0.5 * sa / max(sa + sb, 1)),
            ((0, -1, 0, 0), 0.5 * sb / max(sa + sb, 1)),
        ]
        return [(tuple(np.add(state, change).tolist()), rate) for change, rate in moves]

    digits = np.array([1000, 100, 10, 1])
    drawn = np.hstack([data.S[:, -1], data.I[:, -1]]) @ digits
    assert_distribution(
        drawn, marginal(master_equation((2, 2, 2, 0), jumps, 1.5), lambda x: int(x @ digits))
    )


def test_a_reaction_takes_as_many_as_it_names():
    data = run(
        """compartments P, D; initial { P = 7 }
        transitions { 2 P -> D flow 0.1 * P * (P - 1) / 2 + 0.2; D -> 2 P flow 0.3 * D }
        run { engine = stochastic; until = 4; every = 4; runs = 3000; seed = 3 }""",
        backend="numpy",
    )

    def jumps(p):
        return [(p - 2, (p >= 2) * (0.05 * p * (p - 1) + 0.2)), (p + 2, 0.3 * (7 - p) / 2)]

    assert_distribution(data.P[:, -1], master_equation(7, jumps, 4))


def test_rates_that_change_with_time_are_exact(tmp_path, backend):
    (tmp_path / "m.csv").write_text("t,x\n0,0\n4,2\n6,0\n")
    text = """compartments A, B, C, D, S, E; initial { S = 30 }
        parameters { season = 1 + cos(2 * pi * t / 4)
          ramp[time] = read("m.csv", between = "linear") }
        transitions {
          none -> A flow t / 5
          none -> B flow if(t >= 5 and t < 5.001, 4000, 0)
          none -> C flow ramp
          none -> D flow if(t > 6, sqrt(t - 6), 0) + 300 * exp(-((t - 2) / 0.01)^2)
          S -> E at 0.05 * season
        }
        run { engine = stochastic; until = 9; every = 9; runs = 2000; seed = 4 }"""
    end = model(text, tmp_path).run(backend=backend).data.isel(time=-1)
    means = {"A": 8.1, "B": 4, "C": 6, "D": 2 / 3 * 3**1.5 + 3 * np.sqrt(np.pi)}
    for name, mean in means.items():
        assert_distribution(end[name], pmf(scipy.stats.poisson(mean), 60))
    staying = np.exp(-0.05 * (9 + 2 / np.pi))
    assert_distribution(end.S, pmf(scipy.stats.binom(30, staying), 30))


def test_a_negative_flow_is_an_error(backend):
    text = """compartments X; initial { X = 0 }; transitions { arrival: none -> X flow 2.5 - X }
        run { engine = stochastic; seed = 1 }"""
    assert "the flow of 'arrival' is -0.5 at time" in refusal(run, text, backend=backend)
