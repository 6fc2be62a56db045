"""Titles and labels are drawn as they are written, whatever Matplotlib's settings are."""

import functools
from xml.etree import ElementTree

import matplotlib as mpl
import pytest
from matplotlib import pyplot
from support import model, refusal

from epidsl.display.network_statistics import plot_networks

TITLE = "Costs from $5_ to $10^ in 100% of wards"
LABEL = "$1_ to $2^"
PLACES = f"""model "{TITLE}"; compartments S, I; groups income: "{LABEL}", rich
    parameters {{ b = 0.5; g = 0.2 }}; transitions {{ S -> I by I at b; I -> S at g }}
    network roads = read("roads.csv", nodes = "towns.csv"); layer work: commute roads at 0.3
    population = 400; initial {{ I = 4 }}; measures {{ ill = final(I) }}
    run {{ until = 3; start = "1666-06-19" }}"""
FIT = f"""model "{TITLE}"; compartments I; parameters {{ g = 0.2 }}; population = 100
    transitions {{ I -> none at g }}; run {{ until = 3 }}
    fit {{ data = read("ill.csv"); estimate g in [0.1, 1]; "{LABEL}" ~ poisson(I) }}"""
SETTINGS = {"text.usetex": True, "axes.formatter.use_mathtext": True, "svg.fonttype": "none"}


@pytest.fixture(scope="module")
def plots(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    (folder / "roads.csv").write_text(f"from,to\n{LABEL},B\nB,C\n")
    (folder / "towns.csv").write_text(f"id,x,y\n{LABEL},0,0\nB,1,1\nC,2,0\n")
    (folder / "ill.csv").write_text(f"day,{LABEL}\n1,80\n2,70\n3,52\n")
    towns, options = model(PLACES, folder), {"backend": "numpy"}
    result = towns.run(by="patch", **options)
    sweep = towns.sweep({"b": [0.1, 1, 10], "g": [0.1, 0.2]}, **options)
    return {
        "curves": functools.partial(result.plot, log=True),
        "beside": functools.partial(result.plot, beside={LABEL: result}),
        "heatmap": functools.partial(result.plot, kind="heatmap", log=True),
        "map": functools.partial(result.plot, kind="map"),
        "network": functools.partial(result.plot, kind="network"),
        "sweep": functools.partial(sweep.plot, log=True),
        "phases": functools.partial(sweep.plot, kind="map", log=True),
        "fit": model(FIT, folder).fit(starts=1).plot,
        "mixing": towns.mixing().plot,
        "degrees": lambda path: plot_networks({LABEL: towns._networks(0)["roads"]}, path, 0),
    }


def texts_in(path):
    found = ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}text")
    return " ".join("".join(text.itertext()) for text in found)


@pytest.mark.parametrize("is_saved_later", [False, True])
@pytest.mark.parametrize(
    ("kind", "words"),
    [
        *((kind, [TITLE, LABEL]) for kind in ("curves", "beside", "heatmap", "map", "fit")),
        *((kind, [TITLE]) for kind in ("network", "sweep", "phases")),
        *((kind, [LABEL]) for kind in ("mixing", "degrees")),
    ],
)
def test_every_plot(plots, kind, words, is_saved_later, tmp_path):
    with mpl.rc_context(SETTINGS):
        figure = plots[kind](None if is_saved_later else tmp_path / "a.svg")
        if is_saved_later:
            figure.set_size_inches(12, 9)  # which makes more ticks
            figure.canvas.draw()
            figure.savefig(tmp_path / "a.svg")
            pyplot.close(figure)
        assert mpl.rcParams["text.usetex"]
    drawn = texts_in(tmp_path / "a.svg")
    assert all(word in drawn for word in words) and "\\" not in drawn


def test_the_diagram(tmp_path):
    text = (
        f'compartments S; groups income: "{LABEL}", rich; transitions {{ "{LABEL}" -> rich at 1 }}'
    )
    with mpl.rc_context(SETTINGS):
        model(text + "; population = 2").diagram().save(tmp_path / "a.svg")
    assert LABEL in texts_in(tmp_path / "a.svg")


@pytest.mark.parametrize(
    ("kind", "options", "words"),
    [
        ("curves", {"columns": 3}, "'columns' takes names"),
        ("map", {"columns": [0]}, "'columns' takes names"),
        ("curves", {"kind": 3}, "no plot of the kind"),
        ("map", {"at": "peak"}, "give a time"),
        ("sweep", {"measure": 3}, "'measure' takes names"),
        ("sweep", {"contours": "half"}, "'contours' takes numbers"),
    ],
)
def test_an_argument_of_the_wrong_type_is_named(plots, kind, options, words):
    assert words in refusal(plots[kind], **options)
