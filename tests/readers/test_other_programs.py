"""Networks as other programs write them, against what those programs meant."""

import io

import networkx as nx
import numpy as np
import pytest
import scipy.io
from scipy import sparse
from structure.network_making import DATA, arcs, assert_well_formed, build, needs_data, refusal

AB, BC = ("a", "b"), ("b", "c")
MEETINGS = [(11, 12), (12, 13), (11, 12), (13, 14), (11, 13), (12, 13)] * 4
MET = dict.fromkeys([("11", "12"), ("12", "13"), ("13", "14"), ("11", "13")], 1)


@pytest.fixture
def read(tmp_path):
    def read(text=None, arguments="", name="e.txt"):
        if text is not None:
            (tmp_path / name).write_text(text, "utf-8")
        network = build(f'read("{name}", {arguments})', tmp_path)
        assert_well_formed(network)
        return network

    return read


def said(network):
    return " ".join(map(str, network.warnings))


def truth_of(graph):
    found = {}
    for u, v, weight in graph.edges(data="weight", default=1):
        pair = tuple(sorted([str(u), str(v)]))
        found[pair] = found.get(pair, 0) + weight
    return found


def timed(row, start=140, step=20):
    return "".join(
        row.format(t=start + step * k, i=i, j=j) + "\n" for k, (i, j) in enumerate(MEETINGS)
    )


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("t,i,j\n" + timed("{t},{i},{j}"), 'source = "i", target = "j", weight = none'),
        ("t i j\n" + timed("{t} {i} {j}", 0, 1), 'source = "i", target = "j", weight = none'),
        (timed("{t} {i} {j}"), "source = 2, target = 3, weight = none"),
        ("# t i j\n" + timed("{t}\t{i}\t{j}\t1A\t2B"), "source = 2, target = 3, weight = none"),
        (timed("{t} {i} {j}", 1385982020, 1), "source = 2, target = 3, weight = none"),
        (timed("{i} {j} {t}", 1385982020, 1), "weight = none"),
        ("i,j,t\n" + timed("{i},{j},{t}"), "weight = none"),
    ],
)
def test_timed_contacts_are_refused_with_their_remedy(read, text, remedy):
    assert remedy in refusal(read, text)
    network = read(text, remedy)
    assert (arcs(network), network.warnings) == (MET, ())


def test_timed_contacts_are_not_settled_by_a_direction_or_by_no_weights(read):
    for arguments in ("directed = true", "weight = none", 'format = "edges"'):
        assert "looks like times" in refusal(read, timed("{t} {i} {j}"), arguments)
    assert len(read(timed("{t} {i} {j}"), "source = 1").labels) == 24 + 3


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (timed("{t} {i} {j}", 100, 1), "looks like times"),
        (timed("{i} {j} {t}"), "if it holds the times"),
        ("1 1 2\n1 2 3\n2 2 4\n3 3 4\n4 1 3\n", "looks like layers or times"),
        ("time,from,to\n" + timed("{t},{i},{j}"), "times or layers that are not used: 'time'"),
        ("layer,from,to\nhome,a,b\nwork,b,c\n", 'only = { "layer": "home" }'),
    ],
)
def test_what_may_be_times_or_layers_gets_a_warning(read, text, words):
    assert words in said(read(text))


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize(
    "graph",
    [nx.karate_club_graph(), nx.star_graph(6), nx.path_graph(6), nx.complete_graph(5)],
)
def test_weights_that_are_also_numbers_of_nodes_raise_no_doubt(read, graph, first):
    rows = [(u + first, v + first, 1 + (u + 2 * v) % 5) for u, v in graph.edges]
    network = read("".join(f"{u} {v} {w}\n" for u, v, w in rows))
    truth = truth_of(nx.Graph((u, v, {"weight": w}) for u, v, w in rows))
    assert (arcs(network), network.warnings) == (truth, ())


@pytest.mark.parametrize(
    ("row", "remedy"),
    [
        ("{layer} {u} {v} 2", "source = 2, target = 3, and for one layer only = { 1: "),
        ("tie{layer} {u} {v}", "source = 2, target = 3, and for one layer only = { 1: "),
        ("{u} {layer} {v} {layer} 2", "source = 1, target = 3, and for one layer only = { 2: "),
    ],
)
def test_a_multiplex_list_is_told_how_to_pick_a_layer(read, row, remedy):
    layers = {layer: nx.gnm_random_graph(30, 90, seed=layer) for layer in (1, 2, 3)}
    rows = [row.format(layer=k, u=u, v=v) for k, graph in layers.items() for u, v in graph.edges]
    assert remedy in refusal(read, "\n".join(rows), "directed = true")


def test_layers_that_disagree_are_not_taken_for_a_direction(read):
    text = "layer,from,to,weight\nhome,a,b,1\nwork,b,a,2\n"
    assert 'only = { "layer": "home" }' in refusal(read, text)
    assert arcs(read(text, 'only = { "layer": "home" }')) == {AB: 1}


@needs_data
def test_published_contacts_and_layers(read):
    rows = (DATA / "networks" / "hospital_contacts.csv").read_text().splitlines()[1:]
    text = "\n".join("\t".join(row.split(",")[:5]) for row in rows)
    assert "source = 2, target = 3, weight = none" in refusal(read, text)
    assert len(arcs(read(text, "source = 2, target = 3, weight = none"))) == 1139
    assert "one layer" in refusal(build, 'read("aarhus.edges")', DATA / "networks")


@pytest.mark.parametrize("delimiter", [" ", ",", "\t", ";"])
@pytest.mark.parametrize(
    ("is_weighted", "data"), [(False, False), (False, True), (True, ["weight"]), (True, True)]
)
@pytest.mark.parametrize(
    "graph",
    [
        nx.grid_2d_graph(3, 3),
        nx.grid_graph([2, 2, 3]),
        nx.cartesian_product(nx.grid_2d_graph(2, 2), nx.path_graph("ab")),
    ],
)
def test_nodes_that_are_tuples(read, tmp_path, graph, is_weighted, data, delimiter):
    graph = graph.copy()
    for i, (*_, values) in enumerate(graph.edges(data=True) if is_weighted else ()):
        values.update(weight=np.float64(i + 0.5), kind="a, b")
    nx.write_edgelist(graph, tmp_path / "e.txt", delimiter=delimiter, data=data)
    network = read()
    assert (arcs(network), network.warnings) == (truth_of(graph), ())


def test_attributes_in_braces_are_columns(read):
    text = "a b {'hours': 2, 'at': 'home'}\nb c {'hours': 3, 'at': 'work'}\n"
    assert arcs(read(text, 'weight = "hours", only = { "at": "work" }')) == {BC: 3}
    assert "not used: 'hours'" in said(read(text))
    partly = read("a b {'weight': 2}\nb c {}\n")
    assert arcs(partly) == {AB: 2, BC: 1} and "get weight 1" in said(partly)
    assert "e.txt:2" in refusal(read, "a b {'weight': 2}\nb c {'weight': -1}\n")


def test_a_table_of_nodes_has_tuples_and_hashes_too(read, tmp_path):
    (tmp_path / "n.csv").write_text("id,beds\n(0, 1),4\n#3,5\n#4,6\n")
    network = read("(0, 1) #3\n", 'nodes = "n.csv"')
    assert (network.labels, network.node_values("beds").tolist()) == (["(0, 1)", "#3"], [4, 5])


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("source,target\na,#3\n#3,b\n", {("#3", "a"): 1, ("#3", "b"): 1}),
        ("#3 b 2\na #3 1\n#3 is the lab here\n#a b 7\n", {("#3", "a"): 1, ("#3", "b"): 2}),
        ("#1\t#2\n#2\t#3\n#3\t#1\n", {("#1", "#2"): 1, ("#2", "#3"): 1, ("#1", "#3"): 1}),
        ('"#3",a\n#3,b\n', {("#3", "a"): 1, ("#3", "b"): 1}),
        ("a %x\n%x b\n", {("%x", "a"): 1, ("%x", "b"): 1}),
        ("#source target\n# a\na b\n#b a\n", {AB: 1}),
    ],
)
def test_a_line_that_starts_with_a_node_is_no_comment(read, text, truth):
    network = read(text)
    assert (arcs(network), network.warnings) == (truth, ())


def test_a_comment_that_could_be_an_edge_gets_a_warning(read):
    network = read("a b\n#3 a\nb c\n")
    assert arcs(network) == {AB: 1, BC: 1} and "e.txt:2" in said(network)


@pytest.mark.parametrize("write", [nx.write_graphml, nx.write_gexf])
def test_a_default_weight_is_only_for_edges_that_have_none(read, tmp_path, write):
    graph = nx.Graph([("a", "b", {"weight": 5}), ("b", "c", {"weight": 2.5}), ("c", "d", {})])
    graph.graph["edge_default"] = {"weight": 7}
    write(graph, tmp_path / "e.txt")
    if write is nx.write_gexf:
        key = '<attribute id="w" title="weight"><default>7</default></attribute>'
        text = (tmp_path / "e.txt").read_text()
        text = text.replace("<nodes>", f'<attributes class="edge">{key}</attributes><nodes>')
        (tmp_path / "e.txt").write_text(text)
    assert arcs(read()) == {AB: 5, BC: 2.5, ("c", "d"): 7}


PARALLEL = [(1, 2, 2.5), (2, 1, 2.5), (2, 3, 1), (3, 2, 4), (2, 3, 2), (3, 3, 1), (3, 3, 2)]
DOCUMENTS = {
    "graphml": (
        '<graphml><key id="weight"/><graph><node id="1"/><node id="2"/><node id="3"/>%s'
        "</graph></graphml>",
        '<edge source="{}" target="{}"><data key="weight">{}</data></edge>',
    ),
    "gexf": (
        '<gexf><graph><nodes><node id="1"/><node id="2"/><node id="3"/></nodes><edges>%s'
        "</edges></graph></gexf>",
        '<edge source="{}" target="{}" weight="{}"/>',
    ),
    "gml": (
        "graph [ multigraph 1 node [ id 1 ] node [ id 2 ] node [ id 3 ] %s ]",
        "edge [ source {} target {} weight {} ] ",
    ),
    "pajek": ("*Vertices 3\n*Edges\n%s", "{} {} {}\n"),
}


@pytest.mark.parametrize("kind", DOCUMENTS)
def test_parallel_edges_add_up_in_either_direction(read, kind):
    frame, edge = DOCUMENTS[kind]
    text = frame % "".join(edge.format(*row) for row in PARALLEL)
    truth = truth_of(nx.MultiGraph((u, v, {"weight": w}) for u, v, w in PARALLEL))
    assert arcs(read(text)) == truth == {("1", "2"): 5, ("2", "3"): 7, ("3", "3"): 3}
    assert arcs(read(text, "weight = none")) == dict.fromkeys(truth, 1)
    assert arcs(read(text, "directed = true"))["3", "2"] == 4


def test_an_arc_and_its_way_back_are_still_one_edge(read):
    text = "*Vertices 2\n*Arcs\n1 2 2\n2 1 2\n*Edges\n2 1 3\n"
    assert arcs(read(text, "directed = false")) == {("1", "2"): 5}
    assert arcs(read(text)) == {("1", "2"): 5, ("2", "1"): 5}


GEXF = """<gexf><graph mode="dynamic">
<attributes class="edge"><attribute id="n" title="kind"/></attributes>
<nodes><node id="a"/><node id="b"/></nodes>
<edges><edge source="a" target="b" weight="2" %s</edge></edges></graph></gexf>"""


@pytest.mark.parametrize(
    "text",
    [
        GEXF % 'timestamp="3">',
        GEXF % 'timestamps="&lt;[1, 3]&gt;">',
        GEXF % 'endopen="3">',
        GEXF % '><slices><slice start="1" end="2"/></slices>',
        GEXF % '><attvalues><attvalue for="n" value="x" start="1"/></attvalues>',
        '*Vertices 2\n1 "a"\n2 "b" 0.1 0.2 [1-5,7-*]\n*Edges\n1 2 2\n',
        '*Vertices 2\n1 "a"\n2 "b"\n*Edges\n1 2 1 [1]\n2 1 1 [3, 5-6]\n',
    ],
)
def test_time_marks_are_not_dropped_in_silence(read, text):
    network = read(text)
    assert arcs(network) == {AB: 2} and "time stamps" in said(network)


def test_a_time_mark_is_neither_a_weight_nor_a_label(read):
    network = read('*Vertices 2\n1 "[1]"\n2 b [2-*]\n*Edges\n1 2 [1-3]\n')
    assert arcs(network) == {("[1]", "b"): 1} and "from line 3" in said(network)


@pytest.mark.parametrize("name", ["m.mtx", "m.txt"])
@pytest.mark.parametrize("symmetry", ["general", "symmetric"])
@pytest.mark.parametrize("field", ["real", "pattern", "array"])
def test_matrix_market_with_no_banner(read, name, symmetry, field):
    graph = nx.gnm_random_graph(7, 12, seed=1, directed=symmetry == "general")
    graph.add_node(7)  # with no edges
    matrix = nx.to_numpy_array(graph) * (1 if field == "pattern" else 2.5)
    written = io.BytesIO()
    if field == "array":
        scipy.io.mmwrite(written, matrix, symmetry=symmetry)
    else:
        scipy.io.mmwrite(written, sparse.coo_array(matrix), field=field, symmetry=symmetry)
    network = read(written.getvalue().decode().split("\n", 1)[1], name=name)
    assert network.is_directed == (symmetry == "general")
    assert (network.weights.toarray() == matrix).all()


def test_what_a_banner_would_settle(read):
    triangle = "3 3 3\n2 1 5\n3 1 6\n3 2 7\n"
    assert "as undirected" in said(read(triangle, name="m.mtx"))
    directed = read(triangle, "directed = true", "m.mtx")
    assert (len(arcs(directed)), directed.warnings) == (3, ())
    assert "declares 4 entries" in refusal(read, triangle.replace("3 3 3", "3 3 4"), name="m.mtx")
    assert arcs(read(triangle, 'format = "edges"'))["3", "3"] == 3
    assert arcs(read("1 2\n2 3\n3 4\n1 3\n", name="m.mtx"))["1", "2"] == 1
