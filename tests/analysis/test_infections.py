"""The statement 'infections': the named transitions are F, and all else is V."""

import pytest
import sympy

import epidsl

pytestmark = pytest.mark.filterwarnings("error::epidsl.ModelWarning")
a, b, g = sympy.symbols("a b g")
ROUTES = "near: S -> I by I at a; far: S -> I by I at b; recovery: I -> R at g"


def model(transitions=ROUTES, more="infections far", compartments="S, I, R"):
    return epidsl.parse(f"""compartments {compartments}; parameters {{ a = 0.1; b = 0.4; g = 0.2 }}
        transitions {{ {transitions} }}; {more}; population = 1000; initial {{ I = 1 }}""")


@pytest.mark.parametrize("more", ["", "groups age: young, old;", "time discrete;"])
def test_another_route_of_infection_belongs_to_v(more):
    opened = model(more=f"{more} infections far")
    assert opened.r0().value == pytest.approx(4)
    assert sympy.simplify(opened.r0().expr - b / (g - a)) == 0
    assert opened.threshold("b").value == pytest.approx(0.1)
    assert opened.sensitivity()["a"].value == pytest.approx(1)


def test_the_matrices_and_the_notes():
    found = model().ngm()
    assert (found["F"]["I"]["I"].expr, found["V"]["I"]["I"].expr) == (b, g - a)
    assert "New infections (as declared): far." in found.notes


def test_with_stages():
    opened = model(f"{ROUTES} in 2 stages")
    assert opened.r0().value == pytest.approx(2 / (1 - 0.5))


def test_the_effective_number_takes_the_immune_out_of_both_routes():
    opened = model()
    result = opened.run(until=30, every=10)
    s = result.data["S"].values / 1000
    assert opened.effective_r(result).values == pytest.approx(0.4 * s / (0.2 - 0.1 * s))


def test_the_final_size_still_counts_everyone():
    found, usual = model().final_size(), model(more="mixing frequency").final_size()
    assert found.value[:3] == pytest.approx(usual.value[:3])
    assert found["share_to_immunise"].value == pytest.approx(0.75)
    assert "of the transitions in 'infections'" in found.notes[2]


WATER = "drink: S -> I at a * W; shed: none -> W flow b * I; W -> none at 50; I -> R at g"


@pytest.mark.parametrize(("names", "r0"), [("drink", 4), ("shed", 4), ("drink, shed", 2)])
def test_shedding_may_be_named(names, r0):
    opened = model(WATER, f"dead W; infections {names}", "S, I, R, W")
    assert opened.r0().value == pytest.approx(r0)
    assert 0.9 < opened.final_size()["attack_rate"].value <= 1


@pytest.mark.parametrize(("names", "r0"), [("exposed", 4), ("exposed, ill", 2)])
def test_a_name_on_a_net_flow_stands_for_its_gains(names, r0):
    flows = """none -> S flow -2*b*S*I/N; exposed: none -> E flow 2*b*S*I/N - a*E
        ill: none -> I flow a*E - g*I; none -> R flow g*I"""
    assert model(flows, f"infections {names}", "S, E, I, R").r0().value == pytest.approx(r0)


def test_of_several_diseases():
    opened = epidsl.parse("""compartments one: S1, I1; compartments two: S2, I2; population = 100
        transitions { first: S1 -> I1 by I1 at 2; S1 -> I1 by I1 at 0.5; I1 -> S1 at 1
          S2 -> I2 by I2 at 3; I2 -> S2 at 1 }
        infections first""")
    assert opened.r0(disease="one").value == pytest.approx(4)
    assert opened.r0(disease="one", resident="two").value == pytest.approx(4)
    with pytest.raises(epidsl.ModelError, match="names first, but no transition of 'two'"):
        opened.r0(disease="two")
    with pytest.raises(epidsl.ModelError, match="V is unstable"):
        opened.r0()


def test_among_patches():
    opened = model(more="network road = path(n = 4); layer x: migrate road at 1; infections far")
    assert opened.r0(engine="markov").value == pytest.approx(4)
    assert opened.r0(engine="markov").expr == b / (g - a)
    with pytest.raises(epidsl.ModelError, match="V is unstable"):
        opened.with_parameters(a=0.3).r0(engine="markov")


def test_on_a_contact_network():
    opened = epidsl.parse(f"""compartments S, I, R; parameters {{ a = 0.02; b = 0.4; g = 0.2 }}
        transitions {{ {ROUTES} }}; infections far
        network people = complete(n = 5); layer all: contact people""")
    assert opened.r0(engine="markov").value == pytest.approx(4 * 0.4 / (0.2 - 4 * 0.02))
    assert opened.r0(engine="pair").value == pytest.approx(3 * 0.4 / (0.62 - 3 * 0.02))
    assert opened.threshold("b", engine="pair").value == pytest.approx(0.08)
    with pytest.raises(epidsl.ModelError, match="V is unstable"):
        opened.with_parameters(a=1).r0(engine="pair")


@pytest.mark.parametrize(
    ("names", "values", "says"),
    [
        ("recovery", {}, "E701.*'recovery', which adds no one to the infected compartments"),
        ("far, recovery", {}, "E701.*'recovery', which adds no one"),
        ("far", {"a": 0.3}, "E704.*through 'near', so V is unstable"),
    ],
)
def test_a_declaration_that_makes_no_sense(names, values, says):
    with pytest.raises(epidsl.ModelError, match=says):
        model(more=f"infections {names}").with_parameters(**values).r0()
