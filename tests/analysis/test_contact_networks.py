"""R0, thresholds and other derivations on contact networks."""

import networkx as nx
import numpy as np
import pytest
from analysis.structures import graph, on, radius
from scipy.linalg import expm
from support import model, refusal

import epidsl
from epidsl.analysis.numeric import assembly
from epidsl.linalg import perron

SIS = """
compartments S, I
parameters { beta = 0.05; mu = 0.2 }
transitions { S -> I by I at beta; I -> S at mu }
layer meetings: contact people
initial { I = 10% }
"""
COURSES = {
    "SIR": "S -> I by I at beta; I -> R at mu",
    "SIS": "S -> I by I at beta; I -> S at mu",
    "SEIR": "S -> E by I + 0.2 * E at beta; E -> I at 0.5; I -> R at mu",
    "SIRS, vaccinated": "S -> I by I at beta; I -> R at mu; R -> S at 0.3; S -> R at 0.1",
}


def course(name, initial="I = 1e-7"):
    return f"""
        compartments S, E, I, R; parameters {{ beta = 0.05; mu = 0.2 }}
        transitions {{ {COURSES[name]} }}
        layer meetings: contact people; initial {{ {initial} }}
    """


def text(formula):
    return formula.to_json()["expr"]


@pytest.mark.parametrize("time", ["discrete", "continuous"])
def test_the_threshold_of_each_engine_is_the_classic_one(time):
    matrix = graph()
    opened, k = on(f"time {time}" + SIS, people=matrix), matrix.sum(axis=1)
    for engine, formula, value in [
        ("ode", "mu/k_mean", 0.2 / k.mean()),
        ("degree", "k_mean*mu/k2_mean", 0.2 * k.mean() / (k**2).mean()),
        ("stochastic", "mu/Lambda_max", 0.2 / radius(matrix)),
    ]:
        found = opened.threshold("beta", engine=engine)
        assert (text(found), found.value) == (formula, pytest.approx(value, rel=1e-10))
    assert "those of 'markov'" in str(found)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("way", ["eliminated", "iterated", "applied"])
def test_r0_on_random_layers_is_that_of_the_dense_matrix(seed, way, monkeypatch):
    monkeypatch.setattr(perron, "CHEAP", perron.CHEAP if way == "eliminated" else -1)
    if way == "applied":
        monkeypatch.setattr(assembly, "_SMALL", 0)
    draw = np.random.default_rng(seed)
    home, work = graph(24, seed, weighted=True), graph(24, seed + 9, seed % 2, seed % 3)
    frail, beta, early = draw.uniform(0.2, 1, 24), draw.uniform(0.02, 0.1), draw.uniform(0, 1)
    opened = on(
        f"""time {"discrete" if seed < 3 else "continuous"}; compartments S, E, I, R
        parameters {{ frail[patch] = 1 }}
        transitions {{
          S -> E by I + {early} * E at {beta} * frail; E -> I at 0.5; I -> R at 0.2 in 2 stages
        }}
        layer a: contact home; layer b: contact work * 0.5
        {"layer c: contact everyone * 2" * (seed >= 3)}
        initial {{ R = 25%; I = 1 }}""",
        home=home,
        work=work,
    ).with_parameters(frail=frail)
    meets = (home + 0.5 * work).T + 2 / 24 * (seed >= 3)
    expected = 0.75 * beta * (early / 0.5 + 1 / 0.2) * radius(frail[:, None] * meets)
    found = opened.r0(engine="markov")
    assert (found.expr, found.value) == (None, pytest.approx(expected, rel=1e-9))


@pytest.mark.parametrize(
    ("matrix", "root"),
    [
        (np.eye(400, k=1) + np.eye(400, k=-1), 2 * np.cos(np.pi / 401)),
        (np.eye(150, k=1) + 0.01 * np.eye(150, k=-1), 0.2 * np.cos(np.pi / 151)),
        (np.roll(np.diag(np.tile([0.25, 1], 100)), 1, axis=1), 0.5),
        (nx.to_numpy_array(nx.star_graph(49)), 7),
        (np.array([[0, 1.0], [1, 0]]), 1),
    ],
    ids=["path", "one-sided path", "cycle", "star", "two"],
)
def test_networks_on_which_general_eigensolvers_fail(matrix, root):
    assert on(SIS, people=matrix).r0(engine="markov").value == pytest.approx(root / 4, rel=1e-9)


def test_a_network_without_cycles_has_no_r0():
    assert "E701" in refusal(on(SIS, people=np.eye(30, k=1)).r0, engine="markov")


@pytest.mark.parametrize("rule", ["by degree", "by acquaintance", "where people.degree > 4"])
def test_vaccination_is_placed_as_the_simulator_places_it(rule):
    matrix = graph()
    opened = on(course("SIR", f"R = 30% {rule}"), people=matrix)
    spared = opened.run(engine="markov", until=0, by="patch").data["S"].values[0]
    found = opened.r0(engine="markov")
    assert found.value == pytest.approx(0.25 * radius(spared[:, None] * matrix), rel=1e-9)
    assert found.expr is None


def test_any_and_contacts_have_the_threshold_of_their_linear_part():
    matrix = graph(weighted=True)
    for rule, weights in [
        ("by any I at beta", matrix > 0),
        ("at min(1, beta * contacts(I))", matrix),
    ]:
        opened = on("time discrete" + SIS.replace("by I at beta", rule), people=matrix)
        assert opened.threshold("beta").value == pytest.approx(0.2 / radius(weights), rel=1e-9)


@pytest.mark.parametrize("name", COURSES)
def test_pairs_lose_stability_where_r0_is_one(name):
    opened = on(course(name), people=graph(40))
    critical = opened.threshold("beta", engine="pair")
    assert critical.expr is not None

    def growth(factor):
        near = opened.with_parameters(beta=critical.value * factor)
        ill = near.run(engine="pair", until=300, every=100, atol=1e-22, backend="numpy").data["I"]
        return float(ill[-1] / ill[-2])

    assert growth(0.995) < 1 < growth(1.005)


def test_the_pair_threshold_of_sir_is_that_of_percolation():
    k = (matrix := graph()).sum(axis=1)
    found = on(course("SIR"), people=matrix).threshold("beta", engine="pair")
    assert text(found) == "k_mean*mu/(k2_mean - 2*k_mean)"
    assert found.value == pytest.approx(0.2 / ((k**2).mean() / k.mean() - 2))


def test_pairs_with_vaccinated_hubs_lose_stability_where_r0_is_one():
    opened = on(course("SIS", "R = 10% by degree; I = 1e-7"), people=graph(40))
    near = opened.with_parameters(beta=opened.threshold("beta", engine="pair").value)
    ill = near.run(engine="pair", until=300, every=100, atol=1e-22, backend="numpy").data["I"]
    assert float(ill[-1] / ill[-2]) == pytest.approx(1, abs=1e-4)


def test_a_second_disease_invades_a_resident_where_r0_is_one():
    opened = epidsl.load("coinfection").with_network(people=nx.from_numpy_array(graph(30)))
    opened = opened.with_parameters(lam1=0.05, lam1_both=0.05)
    critical = opened.threshold("lam", resident="first").value
    assert critical < opened.threshold("lam", disease="second").value / 3

    def left(factor):
        run = opened.with_parameters(lam=critical * factor).run(
            until=8000, every=8000, backend="numpy"
        )
        return float(run.data["I2"][-1])

    assert left(0.97) < 1e-4 < 1e-2 < left(1.03)


def test_a_threshold_in_a_parameter_of_the_network():
    opened = epidsl.load("two_cities").with_parameters(size=200, p_I=0.0153)
    found = opened.threshold("bridges", engine="ode")
    assert (found.value, found.expr) == (np.ceil(200 * (0.1 / 0.0153 - 6)), None)
    assert "changes in steps" in str(found)


def test_a_random_network_comes_from_the_seed():
    drawn = SIS + "network people = erdos_renyi(n = 60, mean_degree = 5)\n"
    own = model(drawn + "run { seed = 4 }").r0(engine="markov")
    assert "the seed 4" in str(own)
    assert own.value == model(drawn).r0(engine="markov", seed=4).value
    assert own.value != model(drawn).r0(engine="markov").value


def test_a_formula_that_needs_a_parameter_at_zero_says_so():
    found = epidsl.load("sirs_hubs").with_parameters(coverage=0).threshold("beta")
    assert text(found) == "k_mean*mu/k2_mean"
    assert "holds while coverage = 0" in str(found)


def test_a_chance_above_one_names_its_edge():
    matrix = np.array([[0, 1, 0], [1, 0, 30.0], [0, 30, 0]])
    assert "1.5 between '1' and '2'" in refusal(on("time discrete" + SIS, people=matrix).r0)


@pytest.mark.parametrize("engine", ["markov", "degree", "ode"])
def test_equilibria_and_final_size_are_where_the_simulator_ends(engine):
    endemic = on(SIS, people=graph(30)).with_parameters(beta=0.1)
    found, end = endemic.equilibria(engine=engine), endemic.run(engine=engine, until=500).data
    assert found["endemic"]["I"].value == pytest.approx(float(end["I"][-1]), rel=1e-6)
    assert dict(found["stable"]) == {"disease_free": False, "endemic": True}
    once = on(course("SIR", "I = 1"), people=graph(30)).with_parameters(beta=0.1)
    found, end = once.final_size(engine=engine), once.run(engine=engine, until=500).data
    assert found["attack_rate"].value == pytest.approx(float(end["R"][-1]) / 30, rel=1e-6)
    assert found["peak"].value == pytest.approx(float(end["I"].max()), rel=1e-2)


def test_matrices_elasticities_and_the_effective_number():
    matrix = graph(8, directed=True)
    opened = on(course("SIR", "I = 1"), people=matrix)
    assert opened.ngm(engine="markov")["K"].value == pytest.approx(matrix.T / 4)
    by_infected = opened.jacobian(engine="markov").value[16:24, 16:24]
    assert by_infected == pytest.approx(0.05 * 7 / 8 * matrix.T - 0.2 * np.eye(8))
    assert opened.sensitivity(engine="markov").value == pytest.approx([1, -1])
    growth = opened.final_size(engine="markov")["growth_rate"].value
    assert np.exp(growth) == pytest.approx(radius(expm(0.05 * matrix - 0.2 * np.eye(8))))
    result = opened.run(engine="markov", until=20, every=10, by="patch")
    expected = [radius(s[:, None] * matrix.T) / 4 for s in result.data["S"].values]
    assert opened.effective_r(result).values == pytest.approx(expected)
    assert "E704" in refusal(opened.effective_r, opened.run(engine="degree", until=1))
    opened = on(course("SIR"), people=graph())
    for derive in (opened.ngm, opened.jacobian, opened.equilibria, opened.final_size):
        assert "E704" in refusal(derive, engine="pair")


def test_one_person_on_a_network():
    opened = epidsl.load("sairf")
    assert text(opened.chain()["S"]["S"]) == "(1 - p_J)**(contacts(A) + contacts(I))"
    assert opened.chain().value.sum(axis=1) == pytest.approx(1)
    assert opened.fates()["A"]["F"].value == pytest.approx(0.1 / 0.18 * 0.1)
    assert r"\prod_{j}" in opened._repr_markdown_()
    assert "differ from node to node" in refusal(epidsl.load("h1n1").chain)
