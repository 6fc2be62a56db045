"""R0, thresholds and elasticities, against closed forms from the literature."""

import math
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import sympy
from scipy import sparse

import epidsl
from epidsl.analysis.formulas.budget import WORK, attempt
from epidsl.analysis.formulas.polynomials import factored
from epidsl.analysis.numeric import jacobians, next_generation, steady_states
from epidsl.linalg.perron import perron_root

DATA = Path(__file__).parents[3] / "shared" / "data"
pytestmark = pytest.mark.filterwarnings("ignore::epidsl.ModelWarning")
beta, gamma, mu, nu, p, N = sympy.symbols("beta gamma mu nu p N")
BIRTHS = "none -> S flow mu * N; S, I, R -> none at mu"
SIR = "S -> I by I at beta; I -> R at gamma"


def model(transitions, compartments="S, I, R", more="", **values):
    values = {"beta": 0.6, "gamma": 0.2, "mu": 0.01, "nu": 0.03, "p": 0.3} | values
    return epidsl.parse(f"""
        compartments {compartments}
        parameters {{ {"; ".join(f"{name} = {value}" for name, value in values.items())} }}
        transitions {{ {transitions} }}
        {more}
        {"" if "population" in more else "population = 1000"}
        initial {{ I = 1 }}
    """)


def assert_is(found, expected, opened):
    assert sympy.simplify(found.expr - expected) == 0
    values = {sympy.Symbol(name): value for name, value in opened.parameters.items()}
    assert found.value == pytest.approx(float(expected.subs(values).subs(N, 1000)), rel=1e-9)


CLOSED_FORMS = {
    "births": (f"{SIR}; {BIRTHS}", beta / (gamma + mu)),
    "vaccination": (f"{SIR}; {BIRTHS}; S -> R at nu", beta * mu / (gamma + mu) / (mu + nu)),
    "vaccination at birth": (
        f"{SIR}; none -> {{ R: p, S: rest }} flow 50; S, I, R -> none at mu",
        beta * (1 - p) / (gamma + mu),
    ),
    "infection at birth": (
        f"{SIR}; none -> I flow p * mu * I; none -> S flow mu * (N - p * I); S, I, R -> none at mu",
        (beta + p * mu) / (gamma + mu),
    ),
    "relapse": (
        f"{SIR}; {BIRTHS}; R -> I at nu",
        beta * (mu + nu) / (mu * (gamma + mu + nu)),
    ),
    "stages": (
        f"S -> I by I at beta; I -> R at gamma in 3 stages; {BIRTHS}",
        beta / mu * (1 - (3 * gamma / (3 * gamma + mu)) ** 3),
    ),
    "logistic births": (
        "S -> I at beta * I; I -> R at gamma; S -> none at mu; "
        "none -> S flow nu * S * (1 - S / 400)",
        beta * 400 * (1 - mu / nu) / gamma,
    ),
    "flows": ("S -> I flow beta * S * I / N; I -> R flow gamma * I", beta / gamma),
    "reaction": ("S + I -> 2 I flow beta * S * I; I -> R at gamma", beta * N / gamma),
    "saturating treatment": (f"{SIR}; I -> R at nu / (1 + I)", beta / (gamma + nu)),
    "contacts()": ("S -> I at min(1, beta * contacts(I)); I -> R at gamma", beta / gamma),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_r0_has_its_closed_form(name):
    transitions, expected = CLOSED_FORMS[name]
    opened = model(transitions)
    assert_is(opened.r0(), expected, opened)


@pytest.mark.parametrize("time", ["continuous", "discrete"])
@pytest.mark.parametrize("groups", ["", "groups age: a, b, c"])
@pytest.mark.parametrize(
    "infection",
    [
        "by I + nu * A at beta",
        "at 1 - exp(-beta * (I + nu * A) / N)",
        "flow beta * S * (I + nu * A) / N",
    ],
)
def test_branches_keep_their_shares_where_no_one_is_infected(time, groups, infection):
    transitions = f"""S -> R at mu; R -> S at mu; S -> {{ A: p, I: rest }} {infection}
        A -> D flow gamma * A; I -> D at gamma"""
    opened = model(transitions, "S, A, I, R, D", f"time {time}\n{groups}")
    assert opened.r0().value == pytest.approx(1.5 * (0.7 + 0.3 * 0.03), rel=1e-9)


def test_each_route_of_transmission_is_one_term():
    terms = sympy.Add.make_args(epidsl.load("seqijr").r0().expr)
    assert len(terms) == 5
    assert max(map(sympy.count_ops, terms)) < 12


def test_a_formula_is_not_one_that_holds_by_coincidence():
    opened = model(f"{SIR}; S -> R at nu; R -> S at mu", nu=0)
    assert_is(opened.r0(), beta / gamma * mu / (mu + nu), opened)


def test_names_mean_nothing_to_sympy():
    opened = epidsl.parse("""
        compartments Q, I, O
        parameters { β = 0.6; lambda = 0.1; E = 0.2; S = 2 }
        transitions { Q -> I by I at β * S; I -> O at lambda + E }
        population = 100
    """)
    b, lam, e, s = map(sympy.Symbol, ["β", "lambda", "E", "S"])
    assert_is(opened.r0(), b * s / (lam + e), opened)
    assert_is(opened.threshold("lambda"), b * s - e, opened)


def test_hosts_and_vectors_are_inferred_from_written_rates():
    found = epidsl.parse("""
        compartments Sh, Ih, Sv, Iv
        parameters { a = 0.3; gamma = 0.1; mu = 0.125 }
        transitions {
          Sh -> Ih at a * Iv / (Sh + Ih); Sv -> Iv at a * Ih / (Sh + Ih); Ih -> Sh at gamma
          none -> Sv flow mu * (Sv + Iv); Sv, Iv -> none at mu
        }
        initial { Sh = 999; Ih = 1; Sv = 4990; Iv = 10 }
    """).r0()
    assert found.value == pytest.approx(math.sqrt(5 * 0.09 / 0.0125), rel=1e-12)
    assert "(inferred): Ih, Iv" in found.notes[0]


def test_shedding_into_water_is_not_a_new_case():
    transitions = f"{SIR}; S -> I at nu * W; none -> W flow p * I; W -> none at mu"
    opened = model(transitions, "S, I, R, W", "dead W")
    assert_is(opened.r0(), (beta + nu * N * p / mu) / gamma, opened)


def grouped(contacts, people, more=""):
    labels = ", ".join(f"g{i}" for i in range(len(people)))
    return model(
        SIR,
        more=f"""groups age: {labels}
        parameters {{ C[age, age] = {np.asarray(contacts).tolist()} }}
        layer all: contact C; population[age] = {list(people)}; {more}""",
    )


def test_two_groups_have_a_closed_form_and_more_have_a_structure():
    two = grouped([[7, 2], [1, 4]], [100, 200]).r0()
    assert two.value == pytest.approx(3 * (11 + math.sqrt(17)) / 2, rel=1e-12)
    assert two.expr is not None
    contacts = np.random.default_rng(1).uniform(0, 3, (6, 6))
    many = grouped(contacts, range(100, 700, 100))
    largest = abs(np.linalg.eigvals(contacts)).max()
    assert (many.r0().expr, many.r0().value) == (None, pytest.approx(3 * largest, rel=1e-12))
    assert "beta*rho(C[age, age']*N[age]/N[age'])/gamma" in str(many.r0())
    assert many.threshold("beta").value == pytest.approx(0.2 / largest, rel=1e-10)


def test_the_contact_matrix_is_not_transposed():
    new = grouped([[7, 2], [1, 4]], [100, 300]).ngm()["F"]
    assert new["I[g0]"]["I[g1]"].value == pytest.approx(0.6 * 2 * 100 / 300)


def test_an_empty_group_takes_no_part():
    assert grouped([[7, 2], [1, 40]], [100, 0]).r0().value == pytest.approx(21)


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_the_matrix_free_path_agrees_with_the_dense_one(time, monkeypatch):
    contacts = np.random.default_rng(2).uniform(0, 0.3, (5, 5))
    ageing = "; ".join(f"g{i} -> g{i + 1} at 0.05" for i in range(4))
    more = f"time {time}; transitions {{ {ageing}; g4 -> g0 at 0.1; S -> R at nu; R -> S at p }}"
    opened = grouped(contacts, [100] * 5, more)
    dense = opened.r0().value
    for module in (next_generation, jacobians, steady_states):
        monkeypatch.setattr(module, "DENSE_LIMIT", 2)
    assert opened.r0().value == pytest.approx(dense, rel=1e-8)


def test_the_perron_root_of_bipartite_and_nilpotent_operators():
    size = 201
    star = sparse.lil_array((size, size))
    star[0, 1:], star[1:, [0]] = 1, 1
    assert perron_root(star.tocsr().dot, np.ones(size)) == pytest.approx(math.sqrt(size - 1))
    assert perron_root(sparse.eye_array(30, k=1).dot, np.ones(30)) == 0


@pytest.mark.skipif(not DATA.exists(), reason="needs the shared data")
def test_r0_of_spain_is_that_of_its_matrix():
    table = DATA / "age" / "spain_home.csv"
    people = (DATA / "age" / "spain_population.csv").as_posix()
    opened = model(
        SIR,
        more=f"""groups age = read("{people}"); population[age] = read("{people}")
        parameters {{ C[age, age] = read("{table.as_posix()}") }}; layer home: contact C""",
    )
    largest = abs(np.linalg.eigvals(opened.parameters["C"])).max()
    assert opened.r0().value == pytest.approx(3 * largest, rel=1e-12)


PAIR = """
    compartments first: S1, I1; compartments second: S2, I2
    parameters { b1 = 0.4; b2 = 0.15; g = 0.2; k = 3 }
    transitions {
      S1 -> I1 by I1 at b1; S2[S1] -> I2 by I2 at b2; S2[I1] -> I2 by I2 at k * b2
      I1 -> S1 at g; I2 -> S2 at g
    }
    population = 1000; initial { I1 = 1; I2 = 1 }
"""


def test_one_disease_of_several_and_a_resident():
    pair = epidsl.parse(PAIR)
    assert pair.r0().value == pytest.approx(2)
    assert pair.r0(disease="second").value == pytest.approx(0.75)
    # Half carry the first disease, and are three times as susceptible.
    assert pair.r0(disease="second", resident="first").value == pytest.approx(1.5, rel=1e-9)
    assert pair.threshold("b2", resident="first").value == pytest.approx(0.1, rel=1e-9)
    with pytest.raises(epidsl.ModelError, match="'second' dies out"):
        pair.r0(resident="second")


def test_thresholds():
    opened = model(f"{SIR}; {BIRTHS}; S -> R at nu")
    assert_is(opened.threshold("nu"), mu * (beta / (gamma + mu) - 1), opened)
    sirs = epidsl.load("sirs").with_parameters(immune=0.8)
    assert sirs.threshold("beta", at_start=True).value == pytest.approx(1)
    assert sirs.threshold("immune", at_start=True).value == pytest.approx(2 / 3)
    assert sirs.threshold("beta").value == pytest.approx(0.2)


def test_a_threshold_reaches_through_derived_parameters():
    opened = model(SIR, beta="2 * gamma * exp(-p)")
    assert opened.r0().expr == beta / gamma
    assert opened.threshold("p").value == pytest.approx(math.log(2))
    assert opened.with_parameters(beta=1).threshold("gamma").expr == beta


def test_elasticities():
    found = model(f"{SIR}; {BIRTHS}").sensitivity()
    assert found["gamma"].expr == -gamma / (gamma + mu)
    assert (found["beta"].value, found["p"].value) == (1, 0)
    contacts = grouped(np.ones((6, 6)), [10] * 6).sensitivity()
    assert contacts["C"].value == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize(
    ("transitions", "parameter", "says"),
    [
        ("I -> R at gamma", None, "E701.*infect"),
        (f"{SIR}; S -> R at nu", None, "E701.*infects no one"),
        (f"{SIR}; S -> I at nu; R -> S at mu", None, "E702.*infections arrive"),
        (f"{SIR}; none -> S flow mu * N", None, "E702.*grows without bound"),
        (f"{SIR}; S -> none at mu", None, "E702.*dies out"),
        ("S -> I by I at beta", None, "E704.*infinite"),
        ("S -> I at beta * sqrt(I); I -> R at gamma", None, "E704.*cannot be linearised"),
        (f"{SIR}; I -> R flow 2", None, "E704.*cannot be linearised"),
        ("S -> I by I at beta; I -> R at -gamma", None, "E601"),
        (SIR, "mu", "E703.*does not depend"),
        ("S -> I by I at beta + nu; I -> R at gamma * p / (1 + p)", "p", "E703.*stays above"),
        ("S -> I by I at if(p > 1, 0.1, beta); I -> R at gamma", "p", "E703.*jumps"),
        (SIR, "betta", "E203"),
    ],
)
def test_what_has_no_answer_says_so(transitions, parameter, says):
    opened = model(transitions)
    with pytest.raises(epidsl.ModelError, match=says):
        opened.threshold(parameter) if parameter else opened.r0()


def test_the_bound_on_symbolic_work_is_the_same_for_what_is_already_known():
    x = sympy.symbols("x:6")
    product = sympy.expand((sum(x) + 1) * (x[0] - x[1] * x[2]) ** 2)
    answers = [attempt(lambda: factored(product), most) for most in (100, WORK, 100)]
    assert answers == [None, (sum(x) + 1) * (x[0] - x[1] * x[2]) ** 2, None]
    assert attempt(lambda: factored((sum(x) + 1) ** 30 + 1)) is None


def test_factors_are_those_of_sympy():
    rng, x = np.random.default_rng(0), sympy.symbols("x:5")

    def polynomial():
        return 1 + sum(rng.integers(-2, 3) * x[i] * x[j] for i, j in rng.integers(0, 5, (2, 2)))

    def count(expr):
        return sum(not part.is_Number for part in sympy.Mul.make_args(expr))

    for _ in range(30):
        shared = polynomial()
        expr = (shared * polynomial() * polynomial()).expand() / (shared * polynomial()).expand()
        assert sympy.cancel(factored(expr) - expr) == 0
        assert count(factored(expr)) == count(sympy.factor(expr))


def test_formulas_do_not_depend_on_the_order_of_sets():
    script = """import epidsl; m = epidsl.load('seqijr')
print(m.r0(), m.threshold('beta'), m.sensitivity(), epidsl.load('measles').equilibria())"""
    outputs = {
        subprocess.check_output(
            [sys.executable, "-c", script], env=os.environ | {"PYTHONHASHSEED": x}
        )
        for x in "12"
    }
    assert len(outputs) == 1


def test_past_the_bound_there_is_still_a_number():
    names = [f"I{i}" for i in range(9)]
    moves = "; ".join(f"{a} -> {b} at k{a}{b}" for a in names for b in names if a != b)
    rates = {f"k{a}{b}": 0.1 for a in names for b in names if a != b}
    transitions = (
        f"S -> I0 by {' + '.join(names)} at beta; {moves}; {', '.join(names)} -> I at gamma"
    )
    found = model(transitions, f"S, {', '.join(names)}, I", **rates).r0()
    assert (found.expr, found.value) == (None, pytest.approx(3 * 0.999))  # one starts immune, in I
    assert "no closed form" in found.notes[-1]


CAMPAIGN = """compartments S, I, V; groups age: young, old; population[age] = [45000, 15000]
transitions { S -> I by I at 0.3; I -> none at 0.1; S[old] -> V flow 500; S[young] -> V flow %s }"""


def test_a_campaign_that_ends_when_its_doses_run_out_leaves_an_equilibrium():
    model = epidsl.parse(CAMPAIGN % "if(V < 20000 and S[old] < 1, 500, 0)")
    assert model.r0().value == pytest.approx(3 * 40_000 / 60_000)


def test_a_campaign_that_reaches_everyone_leaves_no_trace_of_an_r0():
    with pytest.raises(epidsl.ModelError, match="--at-start"):
        epidsl.parse(CAMPAIGN % "500").r0()


def test_a_source_that_stays_dry_keeps_the_population_whole():
    model = epidsl.parse("""compartments S, I, V; groups age: a, b; population[age] = [900, 100]
        mixing density; transitions { S, V -> I by I at 0.001; I -> S at 0.5; S -> V flow 40
        V -> S at 0.01 }""")
    assert model.r0().value == pytest.approx(0.001 * 1000 / 0.5)
