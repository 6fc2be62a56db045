"""R0 of models as papers write them, whatever their spelling, order and names."""

import math
import warnings
from dataclasses import replace

import numpy as np
import pytest
from analysis.papers import PAPERS, SPELLINGS

import epidsl
from epidsl.analysis.numeric.study import Study
from epidsl.analysis.numeric.vector_field import FieldPrograms, VectorField
from epidsl.model.balances import as_moves

pytestmark = pytest.mark.filterwarnings("error::epidsl.ModelWarning")
SLOW = ("larvae", "infected eggs")
# Numbers alone do not tell a move from a birth, so these are read with a warning.
NEED_NAMES = (
    "tuberculosis with treatment",
    "tuberculosis with reinfection",
    "vertical transmission",
)


def parsed(text):
    with warnings.catch_warnings(action="ignore"):
        return epidsl.parse(text)


def spellings(name):
    if name in SLOW:
        return ["rates", "net"]
    return [x for x in SPELLINGS if x != "numbers" or name not in NEED_NAMES]


@pytest.mark.parametrize("name", PAPERS)
def test_every_spelling_in_any_order_and_under_any_names(name):
    paper, rng = PAPERS[name], np.random.default_rng(len(name))
    expected = paper.r0()
    for spelling in spellings(name):
        text = paper.text(spelling, rng, rename=True)
        assert Study.of(parsed(text)._inputs).r0 == pytest.approx(expected, rel=1e-7), text
    found = parsed(paper.text("sums", rng)).r0()
    assert found.value == pytest.approx(expected, rel=1e-7)
    assert found.expr is not None


@pytest.mark.parametrize("name", PAPERS)
def test_moves_leave_the_equations_as_they_are(name):
    paper, rng = PAPERS[name], np.random.default_rng(0)
    state = rng.uniform(0.1, 0.3, len(paper.counts))
    for spelling in ("sums", "expanded", "numbers"):
        inputs = parsed(paper.text(spelling))._inputs
        model = replace(inputs.model, transitions=as_moves(inputs.model, in_part=True))
        change = VectorField(FieldPrograms(replace(inputs, model=model), "ode")).change(state)
        assert change == pytest.approx(paper.changes()(state), rel=1e-9, abs=1e-12)


def values(found):
    if not isinstance(found, dict):
        return {(): found}
    return {(key, *k): x for key in found if key != "expr" for k, x in values(found[key]).items()}


@pytest.mark.parametrize("name", ["silent cases", "leaky vaccine", "two strains", "cholera"])
def test_no_derivation_depends_on_the_order(name):
    def derived(model):
        found = {}
        for what in ("ngm", "sensitivity", "equilibria", "final_size", "jacobian", "fates"):
            try:
                found[what] = getattr(model, what)().to_json()
            except epidsl.ModelError as fault:
                found[what] = int(fault.diagnostics[0].code[1:])
        return values(found)

    paper, rng = PAPERS[name], np.random.default_rng(1)
    expected = derived(parsed(paper.text("flows")))
    for spelling in ("flows", "net"):
        found = derived(parsed(paper.text(spelling, rng)))
        same = [key for key in expected if key[0] != "fates" or spelling == "flows"]
        assert [found[x] for x in same] == pytest.approx([expected[x] for x in same], 1e-6, 1e-7)


@pytest.mark.parametrize("order", ["S, V, I, R", "V, R, I, S", "I, R, S, V"])
@pytest.mark.parametrize(
    ("transitions", "expected"),
    [
        ("S -> I at I / 1000; V -> I at I / 5000; I -> R at 0.1", 3.0 + 1.4),  # the most at risk
        ("S, V -> I at I / 1000; I -> R at 0.1; V -> none at 0; none -> S flow 0", 10),
        ("S -> I at I / 1000 + eps; V -> I at I / 5000; I -> S at 0.1", 3.0 + 1.4),  # imports
        ("S -> I by I at 1; I -> S at 0.1 + S / 1000", 0.3 / 0.4),
    ],
)
def test_the_first_compartment_is_not_special(order, transitions, expected):
    model = parsed(f"""compartments {order}; parameters {{ eps = 0 }}
        transitions {{ {transitions} }}; initial {{ S = 290; V = 700; I = 10 }}""")
    assert model.r0().value == pytest.approx(expected)


def test_the_infected_go_back_in_equal_shares_where_nothing_else_decides():
    found = parsed("""compartments A, B, I, J, R; initial { A = 100; B = 100; I = 10; J = 10 }
        transitions { A, B -> I at I / 100; I -> J at 1; J -> R at 1; A -> none at 0 }""").r0()
    assert found.value == pytest.approx(2.1)
    assert "A = 105, B = 105" in found.notes[-1]


NET = """compartments S, E, I, R; parameters { b = 0.6; k = 0.3; g = 0.2; mu = 0.01 }
    transitions { none -> S flow mu*N - b*S*I/N - mu*S; none -> E flow b*S*I/N - (k + mu)*E
      none -> I flow k*E - (g + mu)*I; none -> R flow g*I - mu*R }
    initial { I = 10 }"""


@pytest.mark.parametrize(
    "more",
    [
        "population = 1000; time discrete",
        "population[age] = [300, 700]; groups age: young, old",
        "population = 1000; network road = path(n = 3); layer trips: migrate road at 0.1",
    ],
)
def test_net_flows_with_steps_groups_and_patches(more):
    assert parsed(f"{NET}; {more}").r0().value == pytest.approx(0.6 * 0.3 / (0.31 * 0.21))


def test_net_flows_for_each_group_with_ageing():
    model = parsed("""compartments S, I; groups age: y, o; population[age] = [400, 600]
        parameters { b[age] = [0.001, 0.0002]; g = 0.2; a = 0.05 }; initial { I[y] = 1 }
        transitions {
          none -> S[y] flow g*I[y] - b*S[y]*I; none -> I[y] flow b*S[age]*I - (g + a)*I[y]
          none -> S[o] flow g*I[o] - b[o]*S[o]*I; none -> I[o] flow b*S[o]*I - g*I[o] + a*I[y] }""")
    assert model.r0().value == pytest.approx((0.4 + 0.12) / 0.2)


def test_a_net_flow_that_names_none_of_the_groups_that_differ_is_refused():
    model = parsed(f"{NET}; population = 9; groups age: y, o; transitions {{ I[o] -> R at 1 }}")
    with pytest.raises(epidsl.ModelError, match="net flow that names no label of age"):
        model.r0()


def test_a_step_that_tells_a_net_flow_from_its_terms_is_refused():
    model = parsed("""compartments S, I; time discrete; initial { S = 99; I = 1 }
        transitions { none -> I flow 2*S*I/N - 1.5*I; none -> S flow 1.5*I - 2*S*I/N }""")
    with pytest.raises(epidsl.ModelError, match="remove more infected people"):
        model.r0()


@pytest.mark.parametrize(
    ("transitions", "expected"),
    [
        ("S -> I flow b*S*I - g*I", 3),
        ("S -> none at b*I; none -> I flow b*S*I; I -> none at g", 3),
        ("none -> S flow S*(g - g*S/100 - b*I); none -> I flow I*(b*S - g)", 3),
        ("S -> none flow b*S*I; none -> I flow b*S*I - u*b*S*I - g*I", 1.5),
        ("S -> none flow b*S*I; none -> E flow b*S*I - k*E; none -> I flow u*E - g*I", 2.5),
        ("S + E -> I flow b*S*E; none -> E flow 10*I; E -> none at 0.2; I -> none at g", 60),
        ("none -> S flow (u - k)*S*I/100; none -> I flow (k - u)*S*I/100 - u*I", 0.2),
        ("S + E -> I flow b*S*E; I -> 20 E flow g*I; E -> none at 0.2", 12),
        ("S -> I at b*I; I -> none at 0.6 - u; I -> none at k - 0.6", 3),
    ],
)
def test_other_ways_to_write_a_flow(transitions, expected):
    model = parsed(f"""compartments E, I, S; initial {{ S = 99; I = 1 }}
        parameters {{ b = 0.003; g = 0.1; u = 0.5; k = u + g }}; transitions {{ {transitions} }}""")
    assert model.r0().value == pytest.approx(expected)


def test_a_model_in_fractions_has_every_derivation_that_needs_no_population():
    ross = parsed(PAPERS["Ross"].text("net"))
    assert ross.threshold("m").value == pytest.approx(2 / 18)
    assert ross.equilibria()["endemic"]["x"].value == pytest.approx(17 / (18 + 1.2))
    data = (result := ross.run(until=40, every=20)).data
    expected = np.sqrt(18 * (1 - data.x.values) * (1 - data.z.values))
    assert ross.effective_r(result).values == pytest.approx(expected)
    with pytest.raises(epidsl.ModelError, match="from outside the compartments"):
        ross.final_size()


TREATED = """compartments S, I, T; population = 100
    transitions { S -> I by I + T at 3; I -> T at 2; T -> S at 3 }"""
PREY = """compartments S, I, P; initial { S = 200; I = 1; P = 80 }
    transitions { none -> S flow S*(1 - (S + I)/1000); S -> I at 0.002*I; I -> none at 0.1
      P -> none at 0.2; """


@pytest.mark.parametrize(
    ("text", "expected", "says"),
    [
        (PREY + "S + P -> 2 P flow 0.001*S*P; I + P -> 2 P flow 0.001*I*P }", 0.4 / 0.9, "P added"),
        (PREY + "S -> none at 0.01*P; none -> P flow 0.001*S*P }", 4, "P added"),
        (PAPERS["tuberculosis with treatment"].text("numbers"), 0.637254902, "not paired"),
        (TREATED + "; infected I; initial { I = 1 }", 1.5, "T added"),
        (
            TREATED + "; transitions { T -> I by I at 1; T -> I at 1 }; initial { T = 9 }",
            3,
            "T is taken to be",
        ),
    ],
)
def test_a_doubt_that_changes_r0_is_a_warning(text, expected, says):
    with pytest.warns(epidsl.ModelWarning, match=f"(?s)W006.*{says}.*'infected"):
        found = parsed(text).r0()
    assert found.value == pytest.approx(expected)
    assert parsed(text + "\n# ignore W006").r0().value == found.value


def test_naming_the_infected_settles_a_doubt():
    text = PREY + "S -> none at 0.01*P; none -> P flow 0.001*S*P }; infected I"
    assert parsed(text).r0().value == pytest.approx(4)


def test_an_r0_that_the_jacobian_contradicts_is_refused():
    model = parsed("""compartments S, E, I; infected I; population = 100
        transitions { S -> { E: 0.9, I: rest } by I at 3; E -> I at 1; I -> S at 1 }""")
    for derive in (model.r0, model.ngm, model.sensitivity):
        with pytest.raises(epidsl.ModelError, match="0.3, but .* multiply, through E"):
            derive()


def test_bacteria_that_multiply_by_themselves_are_explained():
    model = parsed(PAPERS["cholera"].text("flows")).with_parameters(g=0.5)
    with pytest.raises(epidsl.ModelError, match="multiply with no new infections, through 'none"):
        model.r0()


def test_a_final_size_counts_neither_virions_nor_what_the_terms_of_an_equation_add():
    model = parsed("""compartments T, I, V; initial { T = 1000; V = 5 }
        transitions { T -> none flow 0.001*T*V; none -> I flow 0.0005*T*V - I
          none -> V flow 20*I - 3*V }""")
    left = float(model.run(until=400, every=400).data["T"][-1])
    assert model.final_size()["attack_rate"].value == pytest.approx((1 - left / 1000) / 2, 1e-5)
    with pytest.raises(epidsl.ModelError, match="people are born"):
        parsed(PAPERS["seir"].text("sums")).final_size()


def test_more_cases_than_people_are_refused():
    model = parsed("""compartments S, I; initial { S = 99; I = 1 }
        transitions { S -> none at 0.01*I; none -> I flow 0.05*S*I - I }""")
    with pytest.raises(epidsl.ModelError, match="cases among 100 people"):
        model.final_size()


@pytest.mark.parametrize("beta", [0.0038, 0.004, 0.005])
def test_the_endemic_state_of_a_backward_bifurcation_is_the_stable_one(beta):
    paper = PAPERS["backward bifurcation"]
    model = parsed(paper.text("rates")).with_parameters(beta=beta)
    i = np.polynomial.Polynomial([0, 1])
    leaving = 0.15 * beta * i + 0.022
    balance = beta * (1000 - i) * (leaving + 0.15 * 0.5) - 1.01 * (leaving + 0.5)
    found = model.equilibria()
    assert found["endemic"]["I"].value == pytest.approx(balance.roots().max(), rel=1e-7)
    assert dict(found["stable"]) == {"disease_free": True, "endemic": True}


def test_immune_cells_that_need_the_infection_are_in_the_endemic_state():
    found = parsed(PAPERS["cells and virions"].text("net")).equilibria()
    assert found["disease_free"]["Z"].value == 0
    assert found["endemic"]["I"].value == pytest.approx(0.1 / 0.02)
    assert found["stable"]["endemic"]


def test_a_threshold_that_cannot_be_reached_says_so():
    model = parsed("""compartments S, I; population = 100; parameters { c = 0.5; e = 0.6; r = 0.1 }
        transitions { S -> I by I at 3 * (1 - e * c); I -> S at 1 + r }""")
    assert "above 1, so it cannot be reached" in model.threshold("c").notes[1]
    assert "cannot be reached" not in str(model.threshold("r"))
    assert math.isclose(model.threshold("r").value, 1.1)
    assert "below 0, so it cannot" in model.with_parameters(c=1.2).threshold("r").notes[1]


def test_negative_births_are_named():
    model = parsed("""compartments S, V, I; parameters { c = 1.2 }; population = 1000
        transitions { S -> I by I at 0.3; V -> I by I at 0.1; I -> none at 0.11; V -> S at 0.001
          none -> V flow c * N / 100; none -> S flow (1 - c) * N / 100; S, V -> none at 0.01 }""")
    with pytest.raises(epidsl.ModelError, match="the births 'none -> S' are negative"):
        model.r0()
