import numpy as np
import pytest
from support import model, refusal

import epidsl

GRID = """compartments S, I, R; network cells = lattice(rows = 6, columns = 5)
    layer all: contact cells
    transitions { S -> I by I at 1; I -> R at 0.3 }; initial { I["0"] = 1 }
    run { until = 12; seed = 1 }"""


@pytest.fixture(scope="module")
def result():
    return model(GRID).run(engine="markov", by="patch")


def test_many_patches_make_a_heat_map_in_the_order_of_their_peaks(result, tmp_path):
    cells = result.plot(tmp_path / "heat.png").axes[0].collections[0].get_array()
    assert cells.shape == (30, 13)
    assert np.all(np.diff(cells.argmax(axis=1)) >= 0)
    assert cells.sum() == pytest.approx(result.data.I.sum())


def test_a_map_puts_each_value_at_its_node(result, tmp_path):
    dots = result.plot(tmp_path / "map.png", kind="map", columns="R", at=3).axes[0].collections[0]
    assert dots.get_offsets()[dots.get_array().argmax()].tolist() == [0, 0]
    assert dots.get_array().max() == pytest.approx(result.data.R.sel(time=3, patch="0"))


def test_the_network_is_coloured_by_state(tmp_path):
    drawn = (
        epidsl.load("sis_network").with_network(people=np.ones((9, 9))).with_parameters(lambda_=0.3)
    )
    result = drawn.run(by="patch", until=4)
    _, healthy, ill = result.plot(tmp_path / "net.svg", kind="network", at=4).axes[0].collections
    assert (
        len(ill.get_offsets()) == (result.data.I[-1] > 0.5).sum() == 9 - len(healthy.get_offsets())
    )


def test_engines_lie_over_one_another(result, tmp_path):
    other = model(GRID).run(engine="leap", runs=5, backend="numpy")
    figure = result.plot(tmp_path / "both.png", columns="I", beside=[other])
    np.testing.assert_allclose(
        [line.get_ydata() for line in figure.axes[0].lines],
        [result.data.I.sum("patch"), other.data.I.mean("run")],
    )
    assert [text.get_text().split()[0] for text in figure.legends[0].texts] == ["markov", "leap"]


def test_a_plot_by_node_says_what_it_needs(result):
    assert "--by patch" in refusal(model(GRID).run().plot, kind="heatmap")
    assert "no time 99" in refusal(result.plot, kind="map", at=99)


def test_the_command_line_draws_and_traces(cli, tmp_path):
    (tmp_path / "m.epi").write_text(GRID)
    cli(
        "run",
        "m.epi",
        "--engine",
        "stochastic",
        "--tree",
        "tree.csv",
        "--plot",
        "p.png",
        "--kind",
        "network",
    )
    assert (
        (tmp_path / "tree.csv")
        .read_text()
        .startswith("run,time,source,target,transition,layer\n0,")
    )
    assert (tmp_path / "p.png").exists()
