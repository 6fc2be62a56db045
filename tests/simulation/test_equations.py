"""The engine ode, against closed forms and equations written out by hand."""

import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose
from scipy import special
from scipy.integrate import solve_ivp
from support import SHARED, model, needs_shared, refusal, run

import epidsl


def solved(slope, start, times):
    return solve_ivp(slope, (times[0], times[-1]), start, "DOP853", times, rtol=1e-11, atol=1e-11).y


def test_sir_keeps_its_invariant_and_counts_its_incidence(backend):
    data = epidsl.load("sir").run(backend=backend).data
    assert_allclose(data.I + data.S - 10_000 / 3 * np.log(data.S / 9990), 10_000, rtol=1e-7)
    assert_allclose(data.infection, -np.diff(data.S, prepend=9990), rtol=1e-6, atol=1e-8)
    assert data["size"] == data.R[-1] / (data.S + data.I + data.R)[-1]
    assert (data.worst, data.day) == (data.I.max(), data.I.argmax("time"))


def test_richards_curve():
    data = epidsl.load("richards").run().data
    exact = 2600 * (1 + (130**1.5 - 1) * np.exp(-0.16 * 1.5 * data.time)) ** (-1 / 1.5)
    assert_allclose(data.C, exact, rtol=1e-6)
    assert data.over == data.time[2600 - exact < 1][0]
    assert data.per_generation == pytest.approx(np.exp(0.8))


def test_stages_branches_and_competing_exits():
    data = run("""compartments I, A, B, X; population = 1000; run { until = 12 }
        transitions { done: I -> { A: 25%, B: rest } at 1 / 6 in 3 stages; I -> X at 0.1 }""")
    staying = scipy.stats.gamma(3, scale=2).sf(data.time) * np.exp(-0.1 * data.time)
    assert_allclose(data.I, 1000 * staying, rtol=1e-6)
    assert_allclose(data.B, 3 * data.A, rtol=1e-6)
    assert_allclose(data.done.cumsum(), data.A + data.B, rtol=1e-6)


def test_crossed_groups_layers_and_indexed_parameters(backend):
    data = run(
        """compartments S, I, D; dead D
        groups age: young, old; groups sex: f, m, x
        parameters {
          C[age, age] = [[2, 1], [3, 4]]; shed[sex] = [1, 2, 0.5]
          gamma[sex, age] = [[1, 2], [3, 4], [5, 6]]
          b[sex, sex] = [[1, 2, 3], [4, 5, 6], [7, 8, 9]]; scaled = gamma / 50
        }
        layer home: contact C * (1 + t / 10)
        layer street: contact everyone * 0.3
        transitions {
          S -> I by shed * I at b / 100 via home
          S[old] -> I by I[young] at 0.7 via street
          I -> D at scaled + 0.01 * I[age] / N
          young -> old at 0.02
        }
        population[age, sex] = [[100, 200, 0], [400, 500, 600]]
        initial { I[young] = 10%; I[old, m] = 7 }
        run { until = 10 }""",
        by="age,sex",
        backend=backend,
    )
    C, b = np.array([[2, 1], [3, 4]]), np.arange(1, 10).reshape(3, 3) / 100

    def slope(t, y):
        S, I, _ = y.reshape(3, 2, 3)
        weights = (1 + t / 10) * C / (S + I).sum(axis=1)
        force = np.einsum("ag,sh,gh->as", weights, b, I * [1, 2, 0.5])
        force[1] += 0.7 * 0.3 * I[0].sum() / (S + I).sum()
        dying = I * (
            np.arange(1, 7).reshape(3, 2).T / 50 + 0.01 * I.sum(axis=1)[:, None] / (S + I).sum()
        )
        ageing = [0.02 * np.array([-X[0], X[0]]) for X in (S, I)]
        return np.ravel([ageing[0] - force * S, ageing[1] + force * S - dying, dying])

    start = [90, 180, 0, 400, 493, 600, 10, 20, 0, 0, 7, 0, *[0] * 6]
    expected = solved(slope, start, data.time.values).reshape(3, 2, 3, -1)
    assert_allclose(
        data[["S", "I", "D"]].to_array().transpose(..., "time"), expected, rtol=1e-6, atol=1e-6
    )


def test_two_diseases_have_joint_states():
    data = run("""compartments a: S1, I1; compartments b: S2, I2; population = 100
        transitions { caught: S1 -> I1 by I1[I2] + 0.5 * I1[S2] at 1; S2[I1] -> I2 at 0.3
          I2 -> S2 at 0.1 }
        initial { I1 = 10%; I2 = 20% }
        outputs { both = I1[I2]; second = caught[I2] }; run { until = 8 }""")

    def slope(t, y):
        ss, si, is_, ii, _ = y
        force = (ii + 0.5 * is_) / 100
        return [
            0.1 * si - force * ss,
            -(force + 0.1) * si,
            force * ss - 0.3 * is_ + 0.1 * ii,
            force * si + 0.3 * is_ - 0.1 * ii,
            force * si,
        ]

    expected = solved(slope, [72, 18, 8, 2, 0], data.time.values)
    assert_allclose(data.both, expected[3], rtol=1e-6)
    assert_allclose(data.second.cumsum(), expected[4], rtol=1e-6)


def test_a_stiff_model(backend):
    """Robertson's reactions, with the values of Hairer and Wanner at t = 40."""
    data = run(
        """compartments A, B, C; initial { A = 1 }; run { until = 4e5; every = 40 }
        transitions { A -> B at 0.04; 2 B -> B + C flow 3e7 * B^2
          B + C -> A + C flow 1e4 * B * C }""",
        backend=backend,
    )
    assert_allclose(
        [data.A[1], data.B[1], data.C[1]], [0.7158270687, 9.185534765e-6, 0.2841637457], rtol=1e-6
    )
    assert_allclose(data.A + data.B + data.C, 1, rtol=1e-7)
    assert data.A[-1] == pytest.approx(4.9383e-3, rel=1e-4)


def test_no_pulse_is_stepped_over(backend):
    data = run(
        """compartments A, B, C, D, E, F; run { until = 1000; every = 500 }
        parameters { begin = 50 }
        transitions {
          none -> A flow if(t > begin and t <= begin + 0.001, 1000, 0)
          none -> B flow mod(t, 100) < 0.01
          none -> C flow max(0, 1 - abs(t - 333.3) * 100)
          none -> D flow exp(-((t - 777) / 0.01)^2)
          none -> E flow floor(t / 300) == 2
          none -> F flow sin(2 * pi * t / 1000) > 0.999999
        }""",
        backend=backend,
    )
    expected = [1, 0.1, 0.01, 0.01 * np.sqrt(np.pi), 300, 1000 * np.arccos(0.999999) / np.pi]
    assert_allclose(data[list("ABCDEF")].to_array()[:, -1], expected, rtol=2e-6)


def test_flows_stop_at_an_empty_source_and_may_run_backwards(backend):
    data = run(
        """compartments S, V, A, B; initial { S = 5; B = 3 }; run { until = 10 }
        transitions { none -> S flow 2; S -> V flow 10; back: A -> B flow -1 }""",
        backend=backend,
    )
    assert_allclose(data.V[1:], 5 + 2 * data.time[1:], rtol=1e-6)
    assert_allclose(data.A, np.minimum(data.time, 3), atol=1e-6)
    assert data.back.sum() == pytest.approx(-3)


def test_flows_that_have_emptied_their_source_share_its_arrivals():
    text = """compartments S, V, W; groups age: a, b; population[age] = [3, 1]; run { until = 30 }
        transitions { none -> S[a] flow 1; none -> S[b] flow 2; S -> V flow 30; S -> W flow 10 }
        events { every 1: move 0 from S to V }"""
    end = run(text, by="age").isel(time=-1)
    assert_allclose([end.V, end.W], np.outer([0.75, 0.25], [33, 61]), rtol=1e-7)


def test_a_flow_is_shared_among_groups_unless_it_names_one():
    data = run(
        """compartments S, V, B; groups age: a, b; population[age] = [300, 100]
        parameters { births[age] = [5, 7] }
        transitions { S -> V flow 8; none -> B[b] flow births }; run { until = 10 }""",
        by="age",
    )
    assert_allclose(data.V[-1], [60, 20], rtol=1e-7)
    assert_allclose(data.B[-1], [0, 70], rtol=1e-7)


def test_a_rate_that_turns_bad_names_its_transition_and_time(backend):
    bad = model("""compartments A, B; population = 10; parameters { k = 0; m = 0; c = 1 }
        transitions { falling: A -> B at c * (1 - k * t) / 10
          rooted: A -> B at sqrt(9 - m * B) / 10 }""")
    message = refusal(bad.with_parameters(k=0.2).run, backend=backend)
    assert "the rate of 'falling' is -" in message
    assert "at time 5: it cannot be negative" in message
    assert "model:2:" in message
    assert "the rate of 'rooted' is nan" in refusal(bad.with_parameters(m=3).run, backend=backend)
    assert "at time 0" in refusal(bad.with_parameters(c=-1).run, backend=backend)


def test_a_rate_that_only_touches_zero_is_no_error():
    data = run("""compartments S, V; population = 1000; run { until = 5000 }
        transitions { S -> V at 3 * (0.6 - V / N) }""")
    assert data.V[-1] == pytest.approx(600)


def test_a_rate_need_have_no_value_where_no_one_is():
    data = run("""compartments S, I, A; initial { A = 4 }; run { until = 1 }
        transitions { S -> I at I / (S + I); A -> none at 1 }""")
    assert data.A[-1] == pytest.approx(4 / np.e)


@pytest.mark.parametrize(
    "transitions", ["none -> X flow X^2", "none -> X flow if(X > 2, 0, 1); X -> none at 0.1"]
)
def test_a_solver_that_cannot_go_on_says_so(transitions):
    message = refusal(run, f"compartments X; initial {{ X = 1 }}; transitions {{ {transitions} }}")
    assert "E602" in message or "E601" in message


def test_tables_over_time(tmp_path, backend):
    (tmp_path / "m.csv").write_text("date,a,b\n2020-03-05,3,30\n2020-03-01,1,10\n2020-03-03,2,0\n")
    text = """compartments X, Y, Z; groups g: b, a
        run { start = "2020-03-01"; until = "2020-03-07" }
        parameters {
          steps[time] = read("m.csv", column = "a")
          ramp[time] = read("m.csv", column = "a", between = "linear")
          wide[time, g] = read("m.csv")
        }
        transitions { none -> X[a] flow steps; none -> Y[a] flow ramp; none -> Z[b] flow wide }
        outputs { ramp = ramp }"""
    tabled = model(text, tmp_path)
    data = tabled.run(backend=backend).data
    assert_allclose([data.X[-1], data.Y[-1], data.Z[-1]], [12, 14, 80], rtol=1e-7)
    assert_allclose(data.ramp, [1, 1.5, 2, 2.5, 3, 3, 3])
    assert str(data.date.values[-1]).startswith("2020-03-07")
    assert tabled.with_parameters(steps=5).run(backend=backend).data.X[-1] == pytest.approx(30)


@needs_shared
def test_spain_by_age_with_schools_closing():
    folder = SHARED / "data" / "age"
    places = ("home", "school", "work", "community")
    text = f"""compartments S, E, I, R
        groups age = read("spain_population.csv"); population[age] = read("spain_population.csv")
        parameters {{ open = 1
          {"; ".join(f'{p}[age, age] = read("spain_{p}.csv")' for p in places)} }}
        layer schools: contact school * open; layer others: contact home + work + community
        transitions {{ S -> E by I at 0.03; E -> I at 1 / 3; I -> R at 1 / 5 }}
        initial {{ I["30-34"] = 1000 }}; events {{ at 40: open = 0 }}
        run {{ until = 120; every = 40 }}"""
    data = model(text, folder).run(by="age").data
    C = {place: np.loadtxt(folder / f"spain_{place}.csv", delimiter=",") for place in places}
    N = np.loadtxt(folder / "spain_population.csv", delimiter=",", skiprows=1, usecols=1)

    def slope(t, y):
        S, E, I = y.reshape(3, 16)
        new = 0.03 * S * ((sum(C.values()) - (t >= 40) * C["school"]) @ (I / N))
        return np.ravel([-new, new - E / 3, E / 3 - I / 5])

    seeds = 1000 * np.eye(16)[6]
    expected = solved(slope, np.ravel([N - seeds, 0 * N, seeds]), data.time.values)
    assert_allclose(data.I, expected[32:].T, rtol=1e-5)


def test_an_empty_group_stays_empty_and_infects_no_one(backend):
    """Round-off of 1e-34 people would make I / N there any share at all."""

    def run(labels, matrix, people):
        text = f"""
            compartments S, I, R
            groups age: {labels}
            groups town: a, b
            parameters {{ C[age, age] = {matrix} }}
            layer home: contact C
            transitions {{
              S -> I by I at 0.1; I -> R at 0.2; R -> S at 1e4
            }}
            population[age] = {people}
            initial {{ I[child] = 6 }}
        """
        return model(text).run(until=30, by="age", backend=backend).data

    three = run("child, adult, old", [[5, 2, 0.1], [1, 3, 0.5], [0.2, 2, 1]], [400, 900, 0])
    two = run("child, adult", [[5, 2], [1, 3]], [400, 900])
    assert not three.I.sel(age="old").any()
    np.testing.assert_allclose(three.S.isel(age=[0, 1]), two.S, rtol=1e-5)


def test_equations_that_slide_along_a_jump_stop_and_do_not_creep_on():
    model = epidsl.parse("""compartments S, I; population = 9; initial { I = 1 }
        transitions { S -> I by I at if(I > 1.37, 0.4, 1); I -> S at 0.5 }""")
    with pytest.raises(epidsl.ModelError, match="E602"):
        model.run(until=3)


def test_a_pulse_that_is_written_with_hypot_is_not_stepped_over():
    model = epidsl.parse("""compartments A, B; population = 1000
        transitions { A -> B at exp(-hypot(1, t - 50.5)) }""")
    exact = 1000 * -np.expm1(-2 * special.k1(1))  # the integral of exp(-sqrt(1 + x^2))
    assert model.run(until=110, backend="numpy").data.B[-1] == pytest.approx(exact, rel=1e-6)
