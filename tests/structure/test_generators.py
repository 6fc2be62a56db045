import math
from collections import Counter

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from structure.network_making import (
    arcs,
    as_graph,
    assert_well_formed,
    build,
    declare,
    draw,
    refusal,
)

from epidsl.readers.networks.labels import Named, Numbered
from epidsl.structure.networks import configuration, random_graphs

quickly = settings(derandomize=True, max_examples=60, deadline=None, database=None)
RANDOM = [
    "erdos_renyi(n = 200, mean_degree = 4",
    "random_regular(n = 200, degree = 3",
    "barabasi_albert(n = 200, m = 2",
    "fitness(n = 200, m = 2",
    "watts_strogatz(n = 200, degree = 4, rewire = 0.3",
    "scale_free(n = 200, exponent = 2.5, min_degree = 2",
    "linked(a = path(n = 50), b = erdos_renyi(n = 50, mean_degree = 3), links = 9",
]


def simple(text, seed=0):
    network = build(text, seed=seed)
    assert_well_formed(network)
    assert not network.weights.diagonal().any() and (network.weights.data == 1).all()
    return network


def assert_follows(counts, chances):
    assert set(counts) <= set(chances)
    expected = np.array(list(chances.values())) * counts.total()
    assert stats.chisquare([counts[key] for key in chances], expected).pvalue > 1e-3


@quickly
@given(st.integers(2, 24), st.floats(0, 1), st.integers(0, 99))
def test_every_density_gives_a_simple_graph_of_the_right_size(n, density, seed):
    k = round(density * (n - 1))
    even, m = k - k % 2, max(k, 1)
    simple(f"erdos_renyi(n = {n}, mean_degree = {k})", seed)
    degree = even if n % 2 else k
    regular = simple(f"random_regular(n = {n}, degree = {degree})", seed)
    assert (regular.node_values("degree") == degree).all()
    ring = simple(f"watts_strogatz(n = {n}, degree = {even}, rewire = 0.8)", seed)
    assert ring.weights.nnz == n * even and ring.node_values("degree").min() >= even // 2
    for kind in ("barabasi_albert", "fitness"):
        assert simple(f"{kind}(n = {n}, m = {m})", seed).weights.nnz == 2 * m * (n - m)


@quickly
@given(st.lists(st.integers(0, 11), min_size=2, max_size=12), st.integers(0, 99))
def test_degrees_are_realised_just_when_they_can_be(degrees, seed):
    degrees = np.array(degrees) % len(degrees)
    degrees[degrees.argmax()] -= degrees.sum() % 2
    assert configuration._is_graphical(degrees) == nx.is_graphical(degrees.tolist())
    if nx.is_graphical(degrees.tolist()):
        keys = configuration.with_degrees(degrees, np.random.default_rng(seed))
        low, high = np.divmod(keys, len(degrees))
        assert len(set(keys)) == len(keys) and (low < high).all()
        assert (np.bincount(np.r_[low, high], minlength=len(degrees)) == degrees).all()


def test_erdos_renyi_has_independent_edges():
    rng = np.random.default_rng(1)
    counts = Counter(tuple(random_graphs.erdos_renyi(3, 0.3, rng)) for _ in range(3000))
    assert len(counts) == 8
    assert_follows(counts, {key: 0.3 ** len(key) * 0.7 ** (3 - len(key)) for key in counts})
    degrees = simple("erdos_renyi(n = 50000, mean_degree = 6)").node_values("degree")
    assert (degrees.mean(), degrees.var()) == pytest.approx((6, 6), rel=0.02)


def test_small_regular_graphs_are_uniform():
    rng = np.random.default_rng(2)
    counts = Counter(tuple(configuration.with_degrees(np.full(6, 3), rng)) for _ in range(1500))
    assert len(counts) == 70  # the labelled cubic graphs on six nodes
    assert_follows(counts, dict.fromkeys(counts, 1 / 70))


def test_large_regular_graphs_have_the_triangles_of_uniform_ones():
    spec = declare("random_regular(n = 2500, degree = 10)")
    matrices = [draw(spec, seed).weights for seed in range(20)]
    mean = np.mean([(a @ a).multiply(a).sum() / 6 for a in matrices])
    assert mean == pytest.approx(9**3 / 6, abs=3 * math.sqrt(9**3 / 6 / 20))


def attachment_chances(n, fitness):
    """Of every graph that nodes make by choosing two others, one after the other."""
    chances = {(2, n + 2): 1.0}
    for new in range(3, n):
        grown = Counter()
        for keys, chance in chances.items():
            pull = np.bincount(np.ravel(np.divmod(keys, n))) * fitness[:new]
            for i, j in np.argwhere(~np.eye(new, dtype=bool)):
                both = pull[i] / pull.sum() * pull[j] / (pull.sum() - pull[i])
                grown[tuple(sorted([*keys, i * n + new, j * n + new]))] += chance * both
        chances = grown
    return chances


@pytest.mark.parametrize("fitness", [None, np.array([0.9, 0.4, 0.6, 1, 0.5, 0.7])])
def test_attachment_in_batches_is_exact(fitness):
    rng = np.random.default_rng(3)
    draws = (np.sort(random_graphs.preferential(6, 2, fitness, rng)) for _ in range(2500))
    chances = attachment_chances(6, np.ones(6) if fitness is None else fitness)
    assert_follows(Counter(map(tuple, draws)), chances)


def test_barabasi_albert_has_its_known_degrees():
    degrees = simple("barabasi_albert(n = 100000, m = 3)").node_values("degree")
    for k in (3, 4, 6, 10):
        assert (degrees == k).mean() == pytest.approx(24 / (k * (k + 1) * (k + 2)), rel=0.05)


def test_fitter_nodes_gain_more_edges():
    network = simple("fitness(n = 20000, m = 2)")
    degrees, fitness = network.node_values("degree"), network.node_values("fitness")
    assert degrees[fitness > 0.8].mean() > 2 * degrees[fitness < 0.2].mean()


@pytest.mark.parametrize("p", [0, 0.2, 1])
def test_watts_strogatz_has_its_known_clustering_and_spread(p):
    network = simple(f"watts_strogatz(n = 10000, degree = 6, rewire = {p})")
    assert nx.transitivity(as_graph(network)) == pytest.approx(0.6 * (1 - p) ** 3, abs=0.015)
    assert network.node_values("degree").var() == pytest.approx(3 * p * (2 - p), rel=0.05)


def test_scale_free_follows_its_law_without_correlation():
    network = simple("scale_free(n = 40000, exponent = 2.5, min_degree = 2)")
    degrees, law = network.node_values("degree"), np.arange(2, 201) ** -2.5
    assert degrees.min() == 2 and 150 < degrees.max() <= 200
    chances = dict(enumerate(np.r_[law[:28], law[28:].sum()] / law.sum(), 2))
    assert_follows(Counter(np.minimum(degrees, 30).tolist()), chances)
    ends = network.weights.tocoo()
    assert abs(np.corrcoef(degrees[ends.row], degrees[ends.col])[0, 1]) < 0.02


def test_scale_free_allows_hubs_as_large_as_the_network():
    network = simple("scale_free(n = 2000, exponent = 2.1, min_degree = 2, max_degree = 1e9)")
    assert network.node_values("degree").max() > 200


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("complete(n = 6)", nx.complete_graph(6)),
        ("complete(n = 1)", nx.empty_graph(1)),
        ("path(n = 7)", nx.path_graph(7)),
        ("lattice(rows = 3, columns = 5)", nx.grid_2d_graph(3, 5)),
        ("lattice(rows = 4, columns = 5, periodic = true)", nx.grid_2d_graph(4, 5, periodic=True)),
        ("lattice(rows = 1, columns = 5, periodic = true)", nx.cycle_graph(5)),
        ("lattice(rows = 2, columns = 2, periodic = true)", nx.cycle_graph(4)),
    ],
)
def test_fixed_graphs(text, truth):
    assert nx.is_isomorphic(as_graph(simple(text)), truth)


@pytest.mark.parametrize("shape", ["square", "hexagonal"])
def test_neighbours_are_the_nodes_one_apart(shape):
    network = simple(f'lattice(rows = 5, columns = 6, shape = "{shape}")')
    points = network.node_values("x") + 1j * network.node_values("y")
    assert points[0] == 0
    assert (np.isclose(abs(points - points[:, None]), 1) == network.weights.toarray()).all()


@pytest.mark.parametrize("rows", [6, 7])
def test_a_periodic_hexagonal_lattice_is_alike_everywhere(rows):
    graph = as_graph(simple(f'lattice(rows={rows}, columns=8, shape="hexagonal", periodic=true)'))
    assert {k for _, k in graph.degree} == set(nx.triangles(graph).values()) == {6}


def test_hierarchy():
    weights = build("hierarchy(branching = 2, depth = 3, decay = 0.5)").weights.toarray()
    levels = np.array([[(i ^ j).bit_length() for j in range(8)] for i in range(8)])
    assert weights == pytest.approx(np.exp(-0.5 * levels) * (levels > 0))


def test_linked_keeps_its_parts_and_adds_exactly_its_links():
    network = simple("linked(b = complete(n = 4), a = path(n = 3), links = 7)")
    weights = network.weights.toarray()
    assert (weights[:4, :4].sum(), weights[4:, 4:].sum(), weights[:4, 4:].sum()) == (12, 4, 7)
    assert network.texts["city"].tolist() == list("bbbbaaa")


def test_links_are_even_over_all_pairs():
    rng = np.random.default_rng(4)
    counts = Counter(key for _ in range(1000) for key in random_graphs.bridges([1, 2, 3], 2, rng))
    part = [0, 1, 1, 2, 2, 2]
    keys = [6 * u + v for u in range(6) for v in range(6) if part[u] < part[v]]
    assert_follows(counts, dict.fromkeys(keys, 1 / 11))


def test_linked_files_keep_their_labels_unless_they_clash(tmp_path):
    (tmp_path / "e.txt").write_text("x y\n")
    mixed = build('linked(a = read("e.txt"), b = path(n = 2), links = 0)', tmp_path)
    assert mixed.labels == ["x", "y", "0", "1"]
    twice = build('linked(a = read("e.txt"), b = read("e.txt"), links = 0)', tmp_path)
    assert twice.labels == ["a:x", "a:y", "b:x", "b:y"]


GRAVITY = 'gravity(places = read("p.csv"), origin = 1, destination = {}, distance = 2)'


def test_gravity_in_the_plane(tmp_path):
    (tmp_path / "p.csv").write_text("town,Population,x,y\nA,100,0,0\nB,400,3,4\nC,0,9,9\n")
    network = build(GRAVITY.format(0.5), tmp_path)
    assert arcs(network) == {("A", "B"): 100 * 20 / 25, ("B", "A"): 400 * 10 / 25}
    assert network.node_values("population").tolist() == [100, 400, 0]


def test_gravity_on_the_globe(tmp_path):
    (tmp_path / "p.csv").write_text(
        "id,population,latitude,longitude\nA,1,0,170\nB,1,0,-170\nC,1,90,0"
    )
    degree = 6371.0088 * math.pi / 180
    lengths = {("A", "B"): 20 * degree, ("A", "C"): 90 * degree, ("B", "C"): 90 * degree}
    network = build(GRAVITY.format(1), tmp_path)
    assert {pair: w**-0.5 for pair, w in arcs(network).items()} == pytest.approx(lengths)
    assert_well_formed(network)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("id,population,x,y\nA,1,0,0\nB,1,0,0", "their distance is 0"),
        ("id,population,lat,lon\nA,1,120,0\nB,1,0,0", "p.csv:2:5"),
        ("id,population,x,y\nA,-1,0,0\nB,1,0,1", "'population' cannot be -1"),
        ("id,population\nA,1\nB,1", "needs the columns x and y"),
        ("population,x,y\n5,0,0\n6,1,1", "no column of labels"),
    ],
)
def test_bad_places(tmp_path, table, words):
    (tmp_path / "p.csv").write_text(table)
    assert words in refusal(build, GRAVITY.format(1), tmp_path)


@pytest.mark.parametrize("opening", RANDOM)
def test_seeds(opening):
    def made(arguments, seed):
        return arcs(build(f"{opening}{arguments})", seed=seed))

    assert made("", 1) == made("", 1) != made("", 2)
    assert made(", seed = 5", 1) == made(", seed = 5", 2) != made(", seed = 6", 1)
    fresh = ", seed = 5, fresh = true"
    assert made(fresh, 1) == made(fresh, 1) != made(fresh, 2)
    assert made(fresh, 1) != made(", seed = 6, fresh = true", 1)


def test_like_declarations_are_separate_draws():
    text = "erdos_renyi(n = 50, mean_degree = 4)"
    assert arcs(build(text, name="home")) != arcs(build(text, name="work"))
    both = build(f"linked(a = {text}, b = {text}, links = 0, seed = 1)").weights
    assert (both[:50, :50] != both[50:, 50:]).nnz
    network = build(text, name="g[age]")
    child, adult = network.by_group["child"], network.by_group["adult"]
    assert (child != adult).nnz and not (child + adult != network.weights).nnz


def test_what_a_declaration_needs():
    seeded = "erdos_renyi(n = size, mean_degree = 2, seed = 1)"
    assert not declare(seeded).is_random and not declare("path(n = 3)").is_random
    linked = declare(f"linked(a = {seeded}, b = path(n = 2), links = bridges)")
    assert linked.is_random and not linked.is_fresh
    assert {str(expr) for expr in linked.expressions} == {"size", "bridges", "1", "2"}
    nested = declare("linked(a = fitness(n=9, m=1, fresh=true), b = path(n=2), links=1, seed=1)")
    assert nested.is_fresh and nested.is_random


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("erdos_reny(n = 5)", "did you mean 'erdos_renyi'?"),
        ("erdos_renyi(n = 5, degree = 2)", "did you mean 'mean_degree'?"),
        ("erdos_renyi(5, 2)", "must be named"),
        ("watts_strogatz(n = 5)", "needs degree, rewire"),
        ("path(n = 5, seed = 1)", "is not random"),
        ("path(n = 5, n = 6)", "given twice"),
        ("5", "this is not a network"),
        ('lattice(rows = 2, columns = 2, shape = "hex", periodic = 3)', "truth value"),
        ("linked(a = path(n = 2), z = path(n = 2), links = 1)", "not named after a group label"),
        ("linked(a = path(n = 2), child = path(n = 2), links = 1)", "exactly one group axis"),
        ("linked(a = path(n = 2), b = path(n = 2), links = 5)", "from 0 to 4"),
        ("path(n = 2.5)", "cannot be 2.5"),
        ("erdos_renyi(n = 5, mean_degree = 4.5)", "from 0 to 4"),
        ("erdos_renyi(n = 5, mean_degree = 1, seed = -1)", "a seed cannot be -1"),
        ("random_regular(n = 5, degree = 3)", "make n or the degree even"),
        ("watts_strogatz(n = 9, degree = 3, rewire = 0)", "make it even"),
        ("scale_free(n = 9, exponent = 2, min_degree = 4)", "give 'max_degree'"),
        ("scale_free(n = 9, exponent = 2, min_degree = 3)", "no network without loops"),
        ("path(n = 1e300)", "the limit is 20,000,000"),
        ("complete(n = 1e6)", "the limit is 100,000,000"),
        ("hierarchy(branching = 1000, depth = 30, decay = 1)", "the limit is"),
    ],
)
def test_refusals(text, words):
    assert words in refusal(build, text)


def test_faults_are_collected():
    message = refusal(declare, "linked(a = pth(n = 2), b = path(), links = 1)", name="g[sex]")
    assert message.count("error[") == 3


def test_labels():
    labels = Numbered(10**7)
    assert (labels[-1], labels[2:4], labels.index("123456")) == ("9999999", ("2", "3"), 123456)
    assert not any(text in labels for text in ("01", "-1", "1.0", "٣", "10000000", "", 1))
    assert labels == Numbered(10**7) != Numbered(5)
    assert Numbered(2) == Named(["0", "1"]) == ("0", "1") != Named(["1", "0"])
    with pytest.raises(ValueError, match="not the label"):
        Named(["a"]).index("b")
