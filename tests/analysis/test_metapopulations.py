"""R0, thresholds, R* and mixing among patches."""

import math

import networkx as nx
import numpy as np
import pytest
from analysis.structures import graph, moves, on, radius, shares
from scipy.linalg import block_diag
from scipy.optimize import brentq
from support import refusal

import epidsl
from epidsl.analysis.numeric import assembly
from epidsl.linalg import perron

MIGRATING = """
time discrete; mixing density; compartments S, I, R
parameters { beta = 1e-4; mu = 0.2; p = 0.1; size[patch] = 100 }
transitions { S -> I by I at beta; I -> R at mu }
layer travel: migrate routes at p
population[patch] = size
"""
STRATA = """
time discrete; mixing density; compartments S, I; groups stratum: low, high
parameters { beta = 4e-4; mu = 0.2; p = 0.3; size[patch, stratum] = 1 }
transitions { infection: S -> I by I at beta; I -> S at mu }
layer a: commute first at p for low; layer b: commute second at p for high
population[patch, stratum] = size; initial { I = 1% }
"""
CITIES = """
time discrete; compartments S, I, R
parameters { R_local = 1.25; mu = 0.2; beta = R_local * mu; p = 0.01; size = 1000 }
transitions { S -> I by I at beta; I -> R at mu }
layer travel: migrate routes at p
population[patch] = size * routes.degree / routes.mean_degree
initial { I = 10 in one patch }
"""


def r0_of_migration(matrix, people, p):
    step = moves(matrix, p).T
    return radius(step * 1e-4 * people @ np.linalg.inv(np.eye(len(matrix)) - 0.8 * step))


def settled(matrix, people):
    """Lazy steps have the same end as any, and do not oscillate."""
    step = moves(matrix, 0.5)
    for _ in range(40):
        step = shares(step @ step)
    return people @ step


NETWORKS = {
    "weighted": graph(weighted=True),
    "directed": graph(directed=True, weighted=True),
    "star": nx.to_numpy_array(nx.star_graph(9)),
    "long path": nx.to_numpy_array(nx.path_graph(300)),
    "parts": block_diag(graph(10), graph(15, 2), np.zeros((2, 2))),
    "draining": np.eye(12, k=1),
}


@pytest.mark.parametrize("p", [1e-7, 1e-4, 1.0])
@pytest.mark.parametrize("name", NETWORKS)
def test_r0_where_migrants_settle_is_that_of_the_dense_matrices(name, p):
    matrix = NETWORKS[name]
    people = np.random.default_rng(0).uniform(50, 150, len(matrix))
    opened = on(MIGRATING, routes=matrix).with_parameters(size=people, p=p)
    expected = r0_of_migration(matrix, settled(matrix, people), p)
    assert opened.r0().value == pytest.approx(expected, rel=1e-7)


def test_at_start_empty_patches_and_a_population_that_swaps_sides(monkeypatch):
    monkeypatch.setattr(perron, "CHEAP", -1)
    matrix, people = graph(30), np.arange(30.0) % 5 * 100
    opened = on(MIGRATING, routes=matrix).with_parameters(size=people)
    assert opened.r0(at_start=True).value == pytest.approx(r0_of_migration(matrix, people, 0.1))
    star = on(MIGRATING, routes=NETWORKS["star"])
    assert "mean over a cycle" in str(star.with_parameters(p=1).r0())
    assert "cycle" not in str(star.r0()) + str(opened.with_parameters(p=1).r0())


def test_births_and_vaccination_settle_beside_migration():
    matrix, doses = graph(12), np.linspace(0, 0.01, 12)
    opened = on(
        """compartments S, I, R; parameters { doses[patch] = 0 }
        transitions {
          S -> I by I at 0.5; I -> R at 0.2; S -> R at doses
          none -> S flow 0.002 * N; S, I, R -> none at 0.002
        }
        layer travel: migrate routes at 0.01; population = 1e6""",
        routes=matrix,
    ).with_parameters(doses=doses)
    travel, people = 0.01 * (shares(matrix).T - np.eye(12)), matrix.sum(axis=1)
    at_risk = np.linalg.solve(np.diag(doses + 0.002) - travel, 0.002 * people)
    expected = radius(np.diag(0.5 * at_risk / people) @ np.linalg.inv(0.202 * np.eye(12) - travel))
    assert opened.r0().value == pytest.approx(expected, rel=1e-8)


def test_a_population_that_grows_does_not_settle():
    growing = MIGRATING.replace("I -> R at mu", "I -> R at mu; none -> S flow 0.5 * N")
    assert "grows without bound" in refusal(on(growing, routes=graph(5)).r0)


def test_a_threshold_in_mobility():
    matrix, people = graph(12), np.linspace(500, 2300, 12)
    opened = on(MIGRATING, routes=matrix).with_parameters(size=people)
    expected = brentq(lambda p: r0_of_migration(matrix, people, p) - 1, 1e-3, 1)
    assert opened.threshold("p", at_start=True).value == pytest.approx(expected, rel=1e-7)


def test_the_critical_density():
    k = (matrix := graph()).sum(axis=1)
    opened = epidsl.load("reaction_diffusion").with_network(sites=nx.from_numpy_array(matrix))
    moving = opened.threshold("density", engine="degree").to_json()
    assert moving["expr"] == "k_mean**2*mu/(beta*k2_mean)"
    assert moving["value"] == pytest.approx(4 * k.mean() ** 2 / (k**2).mean())
    still = opened.with_parameters(D_S=0).threshold("density", engine="degree").to_json()
    assert still == {"expr": "mu/beta", "value": pytest.approx(4)}


def test_patches_that_are_alike_have_the_local_formula():
    flu = epidsl.load("h1n1")
    assert flu.r0().expr is None
    alike = flu.with_parameters(a_min=1, a_max=1).r0()
    assert {x.name for x in alike.expr.free_symbols} == {
        "beta",
        "season",
        "mu",
        "p_a",
        "p_t",
        "r_beta",
    }
    assert alike.value == pytest.approx(1.75)


@pytest.fixture
def strata():
    networks = {"first": graph(25, directed=True, weighted=True), "second": graph(25, 2)}
    people = np.random.default_rng(3).uniform(100, 600, (25, 2))
    trips = [moves(matrix, 0.3) for matrix in networks.values()]
    return on(STRATA, **networks).with_parameters(size=people), trips, people


@pytest.mark.parametrize("is_applied", [False, True])
def test_the_threshold_of_commuting_is_that_of_its_matrix(strata, is_applied, monkeypatch):
    if is_applied:
        monkeypatch.setattr(assembly, "_SMALL", 0)
        monkeypatch.setattr(assembly, "_GROWTH", 2)
    opened, trips, people = strata
    meetings = np.vstack(trips) @ np.vstack(trips).T * people.T.ravel()
    found = opened.threshold("beta").to_json()
    assert found == {"expr": "mu/Lambda_max", "value": pytest.approx(0.2 / radius(meetings))}


def test_mixing_follows_its_definition(strata, tmp_path):
    opened, trips, people = strata
    found, labels = opened.mixing(), ["low", "high"]
    present = np.array([people[:, a] @ trips[a] for a in (0, 1)])
    contacts = present @ present.T
    assert found["social_distance"] == pytest.approx(((contacts / contacts.sum(0)) ** 2).sum() - 1)
    ill = opened.run(until=2000, every=2000, by="patch,stratum").data["I"].values[-1] / people
    for a, b in np.ndindex(2, 2):
        escape = ((1 - 4e-4 * ill[:, b, None]) ** (people[:, b, None] * trips[b])).prod(axis=0)
        cases = (people[:, a] * (1 - ill[:, a])) @ trips[a] @ (1 - escape)
        assert found["infections"][labels[a]][labels[b]] == pytest.approx(cases, rel=1e-6)
        assert found["contacts"][labels[a]][labels[b]] == pytest.approx(contacts[a, b])
    assert r"\begin{array}" in found.latex()
    assert len(found.plot(tmp_path / "mixing.png").axes) == 3
    assert "groups" in refusal(epidsl.load("sir").mixing)


def test_the_invasion_number_and_the_critical_mobility():
    k = (matrix := graph(40)).sum(axis=1)
    opened, onward = on(CITIES, routes=matrix), (k**2).mean() / k.mean() - 1
    expected = 0.25 * onward / k.mean() * 0.01 * 1000 * (2 * 0.25 / 1.25**2) / 0.2
    found = opened.r0(invasion=True)
    assert found.value == pytest.approx(expected)
    assert {x.name for x in found.expr.free_symbols} == {
        "beta",
        "mu",
        "p",
        "N_mean",
        "k_mean",
        "k2_mean",
    }
    size = brentq(lambda a: 1 - math.exp(-1.25 * a) - a, 0.01, 1)
    seeds = 0.01 * 1000 * size / (0.2 * k.mean())
    assert found.branching == pytest.approx(onward * (1 - 1.25**-seeds))
    critical = opened.threshold("p", invasion=True)
    assert critical.value == pytest.approx(0.01 / expected)
    assert critical.expr is not None
    assert critical.branching == pytest.approx(-0.01 / seeds * math.log(1 - 1 / onward, 1.25))


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("I -> R at mu", "I -> R at mu; R -> S at 0.01", "lasting immunity"),
        ("I -> R at mu", "I -> R at mu in 2 stages", "one infected compartment"),
        ("migrate", "commute", "migrate ... at"),
        ("routes at p", "routes at p for S", "do not travel"),
        ("routes at p", "routes at p * routes.degree", "patches differ"),
        ("time discrete", "time discrete; mixing density", "density"),
        ("I = 10 in", "R = 10%; I = 10 in", "immune"),
        ("R_local = 1.25", "R_local = 0.9", "no outbreak"),
    ],
)
def test_what_the_invasion_number_does_not_cover(old, new, reason):
    assert reason in refusal(on(CITIES.replace(old, new), routes=graph()).r0, invasion=True)


def test_the_invasion_number_needs_a_plain_network():
    assert "weights" in refusal(on(CITIES, routes=graph(weighted=True)).r0, invasion=True)
    assert "travel layer" in refusal(epidsl.load("sir").r0, invasion=True)


def test_patches_with_no_travel():
    opened = on(CITIES.replace("layer travel: migrate routes at p", ""), routes=graph())
    assert opened.r0().to_json() == {"expr": "beta/mu", "value": pytest.approx(1.25)}
    assert "R[i](t + 1) = R[i] + mu*I[i]" in str(opened.odes())
    assert opened.fates()["time"]["I"].value == pytest.approx(5)
