"""Plots on the user's own Axes."""

import functools

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from support import model, refusal

import epidsl

pytestmark = pytest.mark.filterwarnings("error")
SIR = epidsl.load("sir")
ODD = "$1_ to $2^"  # Matplotlib raises if it reads this as mathematics
TOWNS = f"""model "{ODD}"; compartments S, I; groups income: "{ODD}", rich
    parameters {{ b = 0.5; g = 0.2 }}; transitions {{ S -> I by I at b; I -> S at g }}
    network roads = read("roads.csv", nodes = "towns.csv"); layer work: commute roads at 0.3
    population = 400; initial {{ I = 4 }}; measures {{ ill = final(I); well = final(S) }}
    run {{ until = 3; start = "2020-06-19" }}"""
FIT = f"""compartments I; parameters {{ g = 0.2 }}; population = 100; run {{ until = 4 }}
    time discrete; transitions {{ I -> none at g }}
    fit {{ estimate g in [0.1, 0.9]; "{ODD}" ~ poisson(I); again ~ poisson(I) }}"""
PANELS = {"curves": 1, "bands": 1, "groups": 2, "beside": 2, "heatmap": 1, "map": 1, "network": 1}
PANELS |= {"sweep": 2, "phases": 2, "fit": 2, "mixing": 2}


@pytest.fixture(scope="module")
def plots(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    (folder / "roads.csv").write_text(f"from,to\n{ODD},B\nB,C\n")
    (folder / "towns.csv").write_text(f"id,x,y\n{ODD},0,0\nB,1,1\nC,2,0\n")
    towns = model(TOWNS, folder)
    result, sweep = towns.run(by="patch"), towns.sweep({"b": [0.1, 1], "g": [0.1, 0.2]})
    data = pd.DataFrame({"day": [1, 2, 3], ODD: [80, 70, 52], "again": [85, 66, 55]})
    return {
        "curves": towns.run().plot,
        "bands": towns.run(engine="leap", runs=5, seed=1, backend="numpy").plot,
        "groups": towns.run(by="income").plot,
        "beside": functools.partial(result.plot, beside={ODD: towns.run()}),
        **{x: functools.partial(result.plot, kind=x) for x in ("heatmap", "map", "network")},
        "sweep": sweep.plot,
        "phases": functools.partial(sweep.plot, contours=[10]),
        "fit": model(FIT).fit(data, starts=1).plot,
        "mixing": towns.mixing().plot,
    }


@pytest.fixture(scope="module")
def result():
    return SIR.run()


@pytest.fixture
def ax():
    return Figure().subplots()


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().texts]


@pytest.mark.parametrize("is_single", [True, False])
@pytest.mark.parametrize("kind", PANELS)
def test_every_plot_stays_on_its_axes(plots, kind, is_single, tmp_path):
    figure, before = Figure(layout="constrained", figsize=(12, 4)), pyplot.get_fignums()
    left, right = figure.subfigures(1, 2)
    other = left.subplots()
    axes = right.subplots() if is_single else right.subplots(1, PANELS[kind], squeeze=False)
    assert plots[kind](tmp_path / "a.svg", ax=axes) is figure
    assert all(ax.has_data() for ax in np.ravel(axes)) and not other.has_data()
    assert not (figure.legends or figure.texts or right.legends or right.texts)
    assert left.axes == [other] and pyplot.get_fignums() == before
    assert (tmp_path / "a.svg").exists()


@pytest.mark.parametrize("kind", ["curves", "groups", "beside", "sweep", "fit"])
def test_a_second_plot_takes_other_colours(plots, kind, ax):
    plots[kind](ax=ax)
    count = len(ax.lines)
    plots[kind](ax=ax)
    colours = [line.get_color() for line in ax.lines if line.get_label() != "data"]
    assert len(ax.lines) == 2 * count and len(set(colours)) == len(colours)


def test_one_axes_gets_the_named_columns_or_else_the_first_panel(result):
    first, named = Figure().subplots(1, 2)
    result.plot(ax=first)
    result.plot(columns="I,infection", ax=named)
    assert (legend_of(first), first.get_ylabel()) == (["S", "I", "R"], "people")
    assert (legend_of(named), named.get_ylabel()) == (["I", "infection"], "")
    np.testing.assert_array_equal(named.lines[0].get_ydata(), result.data.I)


def test_panels_share_a_legend_only_if_they_have_the_same_lines(result):
    axes = Figure().subplots(1, 3)
    axes[2].plot([0], [0], label="data")
    result.plot(beside={"again": SIR.run()}, ax=axes)
    assert legend_of(axes[0]) == ["ode", "again"] and axes[1].get_legend() is None
    assert legend_of(axes[2]) == ["data", "ode", "again"]


def test_the_limits_grow_for_a_second_result(result, ax):
    result.plot(columns="I", ax=ax)
    SIR.with_parameters(population=50_000).run(until=300).plot(columns="S", ax=ax)
    assert ax.get_ylim()[0] == 0 and ax.get_ylim()[1] > 49_990 and ax.get_xlim()[1] >= 300


def test_a_shared_axis_holds_every_panel():
    axes = Figure().subplots(1, 2, sharey=True)
    epidsl.load("seir_age").run(by="age", until=20).plot(columns="I,S", ax=axes)
    assert axes[0].get_ylim()[0] == 0 and axes[0].get_ylim()[1] > 599_000


def test_heat_maps_that_share_an_axis_run_from_the_top(plots):
    for ax in Figure().subplots(1, 2, sharey=True):
        plots["heatmap"](ax=ax)
        assert ax.yaxis_inverted()


def test_what_the_user_has_set_stays(result, ax):
    ax.set(xlim=(10, 50), yscale="log", ylim=(5, 900), title="mine")
    ax.plot([20], [100], label=r"$\beta$")
    result.plot(columns="I", ax=ax)
    assert (ax.get_xlim(), ax.get_ylim(), ax.get_title()) == ((10, 50), (5, 900), "mine")
    assert ax.get_yscale() == "log" and legend_of(ax) == [r"$\beta$", "I"]
    assert all(x.get_parse_math() for x in ax.figure.findobj(mpl.text.Text))


def test_a_band_that_reaches_zero_goes_to_the_bottom_of_a_logarithmic_axis(tmp_path):
    runs = SIR.run(engine="leap", runs=20, seed=1, every=10, backend="numpy")
    assert runs.data.I.quantile(0.025, "run")[-1] == 0
    (ax,) = runs.plot(tmp_path / "a.svg", columns="I", log=True).axes
    assert np.isfinite(ax.transData.transform(ax.collections[0].get_paths()[0].vertices)).all()
    assert ax.get_ylim()[0] > 0.01


def test_wrong_axes_are_refused_before_anything_is_drawn(result, ax):
    axes = Figure().subplots(3)
    assert "needs 2 Axes, but 'ax' has 3" in refusal(result.plot, ax=axes)
    assert not any(x.has_data() for x in axes)
    assert "give Matplotlib axes" in refusal(result.plot, ax=ax.figure)
    assert "write ax=" in refusal(result.plot, ax)
