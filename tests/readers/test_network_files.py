import gzip

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from structure.network_making import (
    DATA,
    GROUPS,
    arcs,
    assert_well_formed,
    build,
    declare,
    needs_data,
    refusal,
)

from epidsl.diagnostics import ModelError
from epidsl.readers.networks import edges
from epidsl.structure.networks import from_object

AB, BC, AC, BA = ("a", "b"), ("b", "c"), ("a", "c"), ("b", "a")
GRAPHML = """<graphml>
<key id="w" for="edge" attr.name="weight"><default>7</default></key>
<graph edgedefault="undirected">
<node id="a"/><node id="b"/><node id="c"/>
<edge source="a" target="b"><data key="w">2</data></edge>
<edge source="b" target="c"/>
</graph></graphml>"""
GEXF = """<gexf><graph defaultedgetype="directed">
<nodes><node id="0" label="a"/><node id="1" label="b"/></nodes>
<edges><edge source="0" target="1" weight="2"/></edges></graph></gexf>"""
GML = 'graph [\n node [ id 0 label "a" ]\n node [ id 1 label "b" ]\n edge [ source 0 target 1 ]\n]'
PAJEK = '*Vertices 3\n1 "a"\n2 "b"\n3 "c"\n*Arcs\n1 2 2 c Blue\n*Edges\n2 3 5\n'
MARKET = "%%MatrixMarket matrix coordinate real general\n% a note\n3 3 2\n1 2 .5\n2 3 2\n"


@pytest.fixture
def read(tmp_path):
    def read(text, arguments="", name="g", nodes=None):
        (tmp_path / "e.txt").write_text(text, "utf-8")
        if nodes is not None:
            (tmp_path / "n.csv").write_text(nodes, "utf-8")
            arguments += 'nodes = "n.csv"'
        network = build(f'read("e.txt", {arguments})', tmp_path, name)
        assert_well_formed(network)
        return network

    return read


@pytest.mark.parametrize(
    ("text", "arguments", "truth"),
    [
        ("a b\nb a\nb c\nb c\n", "", {AB: 1, BC: 1}),
        ("# a note\na b 2\nb a 2\nb c 1\nb c 3\nc c 5\n", "", {AB: 2, BC: 4, ("c", "c"): 5}),
        ("a b 2\nb a 3\n", "directed = true", {AB: 2, BA: 3}),
        ("a b 2\nb a 3\n", "weight = none", {AB: 1}),
        ("a b 0\nb c 1\n", "", {BC: 1}),
        ("Flow,To,From\n2,b,a\n", "directed = true", {AB: 2}),
        ("u,v,n,weight\na,b,1,2\n", "", {AB: 2}),
        ("u,v,n,m\na,b,1,2\n", 'weight = "m"', {AB: 2}),
        ("1 a b 2\n2 b c 3\n", "source = 2, target = 3, only = { 1: 2 }", {BC: 3}),
        (",u,v,w\n0,a,b,2\n1,b,c,3\n", "", {AB: 2, BC: 3}),
        ("u,v\na,b\n", "header = true", {AB: 1}),
        ("a,,b,2,9\n", "source = 1, target = 3, weight = 4", {AB: 2}),
        ("TO,FJ\nFJ,NAN\n", "", {("FJ", "TO"): 1, ("FJ", "NAN"): 1}),
        ("01001,1001,2\n", "", {("01001", "1001"): 2}),
        ("a b {}\nb c {}\n", "", {AB: 1, BC: 1}),
        ("My edges\n\nsource\ttarget\nNew York\tb\n", "", {("New York", "b"): 1}),
        (",a,b,c\nc,0,3,0\na,0,2,0\nb,2,0,3\n", "", {AB: 2, BC: 3}),
        ("from,a,b\na,0,2\nb,3,0\n", "directed = true", {AB: 2, BA: 3}),
        ("zone,7,9\n7,0,2\n9,2,0\n", "", {("7", "9"): 2}),
        ("a,b,c\n0,1,1\n1,0,0\n1,0,0\n", "", {AB: 1, AC: 1}),
        ('"a" "b"\n"a" 0 2\n"b" 2 0\n', "", {AB: 2}),
        ("a,0,2,0\nb,2,0,3\nc,0,3,0\n", "", {AB: 2, BC: 3}),
        ("0 2 0\n0 0 3\n0 0 0\n", "", {("0", "1"): 2, ("1", "2"): 3}),
        ("0 2 0\n2 0 0\n0 0 0\n", "weight = none", {("0", "1"): 1}),
        ("0,1,2\n0,5,0\n5,0,0\n0,0,0\n", 'format = "matrix"', {("0", "1"): 5}),
        ("1 0 0\n0 0 2\n0 2 0\n", 'format = "matrix"', {("0", "0"): 1, ("1", "2"): 2}),
        (GRAPHML, "", {AB: 2, BC: 7}),
        (GEXF, "", {AB: 2}),
        (GEXF, 'label = "id"', {("0", "1"): 2}),
        (GML, "", {AB: 1}),
        (PAJEK, "", {AB: 2, BC: 5, ("c", "b"): 5}),
        (PAJEK, "directed = false", {AB: 2, BC: 5}),
        ("*Vertices 3\n*Edgeslist\n1 2 3\n", "", {("1", "2"): 1, ("1", "3"): 1}),
        ("*Vertices 2\n*Matrix\n0 2\n0 0\n", "", {("1", "2"): 2}),
        ("*Vertices 2\n", "", {}),
        (MARKET, "", {("1", "2"): 0.5, ("2", "3"): 2}),
    ],
)
def test_forms(read, text, arguments, truth):
    assert arcs(read(text, arguments)) == truth


@pytest.mark.parametrize(
    ("text", "arguments", "words"),
    [
        ("source,target,weight\na,b,1\nb,c,-2\n", "", ["-2 is negative", "e.txt:3:5"]),
        ("a b 2\nx y 1\nb a 3\n", "", ["directed = true", "e.txt:3"]),
        ("a b 0\nb a 3\n", "", ["is 0, and the weight back is 3"]),
        ("a,b,1\nb,c,\n", "", ["is empty here", "e.txt:2"]),
        ("u,v,w\na,b,NA\nb,c,NA\nc,d,1\n", "", ["'NA' is not a number", "e.txt:2"]),
        ("a,b,NA\nb,c,1\nc,d,1\n", "", ["could be a header or an edge"]),
        ("a,b\nc,\n", "", ["a node of this edge is missing"]),
        ("a b\nb c 2\nc d\n", "", ["has 3 cells", "e.txt:2"]),
        ("a b {'weight' 2:}\n", "", ["write_weighted_edgelist"]),
        ("time,i,j\n1,a,b\n", "", ['source = "i", target = "j"']),
        ("a\nb\n", "", ["which two columns"]),
        ("u,v,w\na,b,1\n", 'weight = "x"', ["no column 'x'"]),
        ("a b 1e308\na b 1e308\n", "", ["is too large"]),
        ("9 1 2\n1 8 3\n2 3 7\n", "", ['format = "edges" or format = "matrix"']),
        ("0,1,2\n0,5,0\n5,0,0\n0,0,0\n", "", ['format = "edges" or format = "matrix"']),
        ("0,1,2,3\n1,0,5,0\n2,5,0,0\n3,0,0,0\n", "", ["could be labels or weights"]),
        ("0 1 0\n0 0 1\n1 0 0\n", "", ["directed = true", "e.txt:1"]),
        (",a,b,c\na,0,1,1\nb,1,0,1\nz,1,1,0\n", "", ["'z' is not a label", "e.txt:4"]),
        (",a,b,c\na,0,1,1\nb,1,0,1\n", "", ["2 rows and 3 columns"]),
        (",a,b\na,0,-1\nb,1,0\n", "", ["negative", "e.txt:2:5"]),
        (",a,b,Total\na,0,1,1\nb,1,0,1\nTotal,1,1,2\n", "", ["row of totals"]),
        ('{"nodes": [1, 2],\n "links": [1, 2]}', "", ["not in a network format"]),
        (GRAPHML.replace(">2<", ">-2<"), "", ["negative", "e.txt:5"]),
        (GRAPHML.replace('target="c"', 'target="z"'), "", ["'z', which is not a node", "e.txt:6"]),
        (GRAPHML.replace('id="c"', 'id="a"'), "", ["listed twice", "e.txt:4"]),
        (GRAPHML.replace("</edge>", ""), "", ["not well-formed", "e.txt:7"]),
        (GRAPHML, "source = 1", ["takes no 'source'"]),
        (GEXF.replace('weight="2"', 'start="2"'), "", ["changes over time", "e.txt:3"]),
        (GML[:-1], "", ["never closed", "e.txt:1"]),
        (GML.replace("target 1", ""), "", ["no 'target'", "e.txt:4"]),
        (PAJEK.replace("2 3 5", "2 4 5"), "", ["'4', which is not a node", "e.txt:8"]),
        ("*Vertices 99999999999\n", "", ["the limit is"]),
        (MARKET.replace(".5", "1,5"), "", ["expected a row", "e.txt:4"]),
        (MARKET.replace(".5", "-1"), "", ["negative", "e.txt:4"]),
        (MARKET.replace("3 3 2", "3 3 5"), "", ["declares 5 entries", "e.txt:3"]),
        (MARKET.replace("3 3 2", "3 4 2"), "", ["square"]),
        (MARKET.replace("real", "complex"), "", ["banner"]),
    ],
)
def test_faults(read, text, arguments, words):
    message = refusal(read, text, arguments)
    assert [word for word in words if word not in message] == [], message


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("u,v,hours,count\na,b,1,2\n", "not used: 'count'"),
        ("who,whom\na,b\nb,c\n", "is read as an edge"),
        ("1 2 5\n2 3 6\n3 1 7\n", "is read as edges, though it could be a matrix"),
        (GRAPHML.replace("<default>7</default>", ""), "no weight get weight 1"),
    ],
)
def test_doubts_are_warnings(read, text, words):
    (warning,) = read(text).warnings
    assert warning.code == "W003" and words in warning.message


@pytest.mark.parametrize("stem", ["", "0", "é", "12345678"])
def test_long_lists_are_numbered_as_short_ones_are(read, monkeypatch, stem):
    text = "".join(f"{stem}{i * 7 % 31},{stem}{i % 13}\n" for i in range(50))
    whole = read(text, "header = false")
    monkeypatch.setattr(edges, "_BLOCK", 8)
    in_blocks = read(text, "header = false")
    assert (in_blocks.labels, arcs(in_blocks)) == (whole.labels, arcs(whole))


def test_notes_say_what_was_taken(read):
    network = read("origin,destination,n\na,b,2\n", "directed = true")
    assert network.notes == ("edges from 'origin' to 'destination'", "weights from 'n'", "directed")
    assert network.warnings == ()


def test_xml_opens_no_other_file(read, tmp_path):
    (tmp_path / "other.txt").write_text("2")
    other = (tmp_path / "other.txt").as_uri()
    using = GRAPHML.replace(">2<", ">&e;<")
    for opening in (f'[<!ENTITY e SYSTEM "{other}">]', '[<!ENTITY e "2">]', f'SYSTEM "{other}"'):
        assert "entities are not allowed" in refusal(read, f"<!DOCTYPE graphml {opening}>{using}")


@pytest.mark.parametrize(
    "text",
    [
        "Age,from,to,n\nchild,a,b,1\nadult,a,b,2\nadult,b,c,4\n",
        "from,to,adult,child\na,b,2,1\nb,c,4,0\n",
    ],
)
def test_a_network_for_each_group(read, text):
    network = read(text, name="g[age]")
    assert arcs(network, network.by_group["child"]) == {AB: 1}
    assert arcs(network, network.by_group["adult"]) == {AB: 2, BC: 4}
    assert arcs(network) == {AB: 3, BC: 4}


def test_groups_must_be_known(read):
    assert "did you mean 'child'" in refusal(read, "age,from,to\nchld,a,b\n", name="g[age]")
    assert "no column 'age'" in refusal(read, "from,to\na,b\n", name="g[age]")


def test_values_of_nodes(read):
    nodes = "id,AGE,ward,beds\nz,adult,03,1\nb,child,02,\na,adult,01,2\n"
    network = read("a b 2\na a 9\n", nodes=nodes)
    assert network.labels == ["a", "b", "z"]
    assert network.texts["age"].tolist() == ["adult", "child", "adult"]
    assert network.texts["ward"].tolist() == ["01", "02", "03"]
    assert network.node_values("ward").tolist() == [1, 2, 3]
    assert network.node_values("degree").tolist() == [1, 1, 0]
    assert network.node_values("strength").tolist() == [2, 2, 0]
    assert (network.node_values("size"), network.node_values("mean_degree")) == (3, 2 / 3)
    assert network.node_values("AGE") is None and network.node_values("x") is None
    assert "n.csv:3" in refusal(network.node_values, "beds")


@pytest.mark.parametrize(
    ("nodes", "words"),
    [
        ("id,x\na,1\nB,2\n", "no row for the node 'b'"),
        ("id,x\na,1\nb,2\na,3\n", "listed twice"),
        ("a,1\nb,2\n", "need names"),
        ("who\na\nb\n", "could be a node or a header"),
        ("id,x\na,1\nb,2\nTotal,3\n", "row of totals"),
    ],
)
def test_bad_tables_of_nodes(read, nodes, words):
    assert words in refusal(read, "a b\n", nodes=nodes)


def sample(is_directed):
    graph = nx.gnp_random_graph(12, 0.3, seed=1, directed=is_directed)
    graph.add_edge(3, 3)
    for i, (u, v) in enumerate(graph.edges):
        graph[u][v]["weight"] = (i + 1) / 7
    return nx.relabel_nodes(
        graph, {0: "01001", 1: "NAN", 2: "San José & Co"} | {i: f"v{i}" for i in range(3, 12)}
    )


def truth_of(graph):
    order = tuple if graph.is_directed() else lambda pair: tuple(sorted(pair))
    return {order((u, v)): weight for u, v, weight in graph.edges(data="weight")}


@pytest.mark.parametrize("is_directed", [False, True])
@pytest.mark.parametrize("write", [nx.write_graphml, nx.write_gexf, nx.write_gml, nx.write_pajek])
def test_what_networkx_writes(tmp_path, write, is_directed):
    graph = sample(is_directed)
    write(graph, tmp_path / "plain")
    (tmp_path / "packed.gz").write_bytes(gzip.compress((tmp_path / "plain").read_bytes()))
    network = build('read("packed.gz")', tmp_path)
    assert (network.is_directed, network.labels) == (is_directed, list(graph))
    assert arcs(network) == truth_of(graph)


@pytest.mark.parametrize("is_directed", [False, True])
@pytest.mark.parametrize("form", [sparse.coo_array, np.array])
def test_what_scipy_writes(tmp_path, form, is_directed):
    matrix = nx.to_numpy_array(sample(is_directed))
    scipy.io.mmwrite(tmp_path / "m.mtx", form(matrix))
    network = build('read("m.mtx")', tmp_path)
    assert network.is_directed == is_directed
    assert network.weights.toarray() == pytest.approx(matrix, rel=1e-15)


@pytest.mark.parametrize("is_directed", [False, True])
def test_python_objects(tmp_path, is_directed):
    graph = sample(is_directed)
    like = declare(f'read("e.csv", directed = {str(is_directed).lower()})')
    nx.to_pandas_edgelist(graph).to_csv(tmp_path / "edges.csv")
    nx.to_pandas_adjacency(graph).to_csv(tmp_path / "matrix.csv")
    frames = nx.to_pandas_edgelist(graph), nx.to_pandas_adjacency(graph).iloc[::-1]
    for value in (graph, *frames, tmp_path / "edges.csv", str(tmp_path / "matrix.csv")):
        network = from_object(value, like, GROUPS)
        assert (network.is_directed, arcs(network)) == (is_directed, truth_of(graph))
    for matrix in (nx.to_numpy_array(graph), nx.to_scipy_sparse_array(graph)):
        network = from_object(matrix, like, GROUPS)
        matrix *= 0
        assert_well_formed(network)
        assert network.is_directed == is_directed
        assert (network.weights.toarray() == nx.to_numpy_array(graph)).all()


def test_objects_follow_the_declaration():
    graph = nx.MultiGraph(
        [("a", "b", {"hours": 2, "weight": 9}), ("b", "a", {"hours": 1, "weight": 9})]
    )
    graph.nodes["a"]["age"], graph.nodes["b"]["age"] = "child", "adult"
    network = from_object(graph, declare('read("e.csv", weight = "hours")'), GROUPS)
    assert arcs(network) == {AB: 3} and network.texts["age"].tolist() == ["child", "adult"]
    assert arcs(from_object(graph, declare('read("e.csv", weight = none)'), GROUPS)) == {AB: 1}
    frame = pd.DataFrame({"year": [2019, 2020], "i": [1001.0, 2.0], "j": [2, 3]})
    like = declare('read("e.csv", source = "i", target = "j", only = { year: 2019 })')
    assert arcs(from_object(frame, like, GROUPS)) == {("1001", "2"): 1}


@pytest.mark.parametrize(
    ("value", "words"),
    [
        ([1, 2], "cannot be set to a list"),
        (np.ones((2, 3)), "not an adjacency matrix"),
        (np.array([[0, np.nan], [1, 0]]), "[0, 1] is nan"),
        (nx.Graph(), "has no nodes"),
        (nx.Graph([("a", "b", {"weight": -1})]), "in the graph at (a, b, -1)"),
        (nx.Graph([(1, "1")]), "listed twice"),
        (pd.DataFrame({"source": ["a", None], "target": ["b", "c"]}), "is missing"),
    ],
)
def test_bad_objects(value, words):
    assert words in refusal(from_object, value, declare("path(n = 2)"), GROUPS)


SAMPLES = [
    GRAPHML,
    GEXF,
    GML,
    PAJEK,
    MARKET,
    "from,to,n\na,b,1\nb,c,2\n",
    ",a,b\na,0,1\nb,1,0\n",
    "0 1 1\n1 0 0\n1 0 0",
]
PIECES = [*'\n\t ,;"#%*[]<>-.019a', "", "1e999", "\0", "é", "\n\n"]


@settings(derandomize=True, max_examples=600, deadline=None, database=None)
@given(
    st.sampled_from(SAMPLES),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 9), st.sampled_from(PIECES)), max_size=4),
)
def test_a_damaged_file_gives_a_network_or_a_diagnostic(tmp_path_factory, text, edits):
    for share, length, piece in edits:
        start = int(share * len(text))
        text = text[:start] + piece + text[start + length :]
    folder = tmp_path_factory.getbasetemp()
    (folder / "damaged").write_text(text, "utf-8")
    try:
        assert_well_formed(build('read("damaged")', folder))
    except ModelError as fault:
        assert str(fault).startswith("error[E")


@needs_data
def test_real_files_agree_across_formats():
    folder = DATA / "networks"
    pajek, market = build('read("USAir97.net")', folder), build('read("USAir97.mtx")', folder)
    assert (pajek.weights != market.weights).nnz == 0
    table, gexf = (
        build(f'read("primary_school.{e}", weight = "count")', folder) for e in ("csv", "gexf")
    )
    assert arcs(table) == arcs(gexf)


@needs_data
def test_real_trips_agree_with_pandas():
    text = 'read("spain_trips.csv", directed = true, nodes = "spain_population.csv")'
    network = build(text, DATA / "mobility")
    frame = pd.read_csv(DATA / "mobility" / "spain_trips.csv", dtype=str)
    assert arcs(network) == {(u, v): float(w) for u, v, w in frame.to_numpy() if float(w)}
    assert network.node_values("total")[network.labels.index("01002")] == 10503
