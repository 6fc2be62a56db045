"""Sweeps give the known answers, whoever does the work."""

import json

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import xarray as xr
from support import model, refusal

import epidsl

SIR = """
compartments S, I, R
parameters { beta = 2; gamma = 1; ratio = beta / gamma; length = 200 }
transitions { S -> I by I at beta; I -> R at gamma }
population = 1000
initial { I = 1 }
run { until = length }
measures { size = final(R / N) }
"""
# Each of 3 people recovers at rate gamma, so all is known exactly.
DEATH = """
compartments S, I, R
infected I
parameters { gamma = 1 }
transitions { I -> R at gamma }
initial { I = 3 }
run { engine = stochastic; until = 1; runs = 2000; seed = 1 }
measures { left = final(I); over = first(I == 0) }
"""
# Infection needs two, so the endemic state outlives the stability of the healthy one.
BISTABLE = """
compartments S, I
infected I
parameters { beta = 1; share = 0.01; mu = 1 }
transitions { S -> I at beta * (I / N)^2; I -> S at mu }
population = 1000
initial { I = share * N }
run { until = 400; every = 100 }
measures { ill = final(I / N) }
"""
NETWORK = """
time discrete
compartments S, I
parameters { k = 4; lambda = 0.1 }
transitions { S -> I by I at lambda; I -> S at 0.3 }
network people = random_regular(n = 50, degree = k%s)
layer meetings: contact people
initial { I = 20%% }
run { until = 500 }
measures { ill = final(I / N) }
"""


def sweep(text, vary, **options):
    return model(text).sweep(vary, **options)


def test_final_sizes_over_two_parameters():
    found = sweep(SIR, {"beta": [3, 1.5], "gamma": "0.5:1:3"}).to_dataframe()
    assert list(found) == ["beta", "gamma", "size"]
    assert found[["beta", "gamma"]].values.tolist() == [
        [beta, gamma] for beta in (3, 1.5) for gamma in (0.5, 0.75, 1)
    ]
    for beta, gamma, size in found.values:
        root = scipy.optimize.brentq(lambda z, r=beta / gamma: 1 - z - 0.999 * np.exp(-r * z), 0, 1)
        assert size == pytest.approx(root, rel=1e-6)


@pytest.mark.parametrize(
    ("spec", "values"),
    [
        ("1/4, 50%", [0.25, 0.5]),
        ("0:0.5:6", [0, 0.1, 0.2, 0.3, 0.4, 0.5]),
        ("1e-4:1:5:log", [1e-4, 1e-3, 1e-2, 0.1, 1]),
        ("2:1:3", [2, 1.5, 1]),
        ("0.3", [0.3]),
    ],
)
def test_the_values_of_a_spec_are_exact(spec, values):
    assert sweep(SIR, {"beta": spec}, until=1).data["beta"].values.tolist() == values


@pytest.mark.parametrize(
    ("vary", "options", "words"),
    [
        ({}, {}, "needs a parameter"),
        ({"bet": [1]}, {}, "did you mean 'beta'"),
        ({"beta": "0:1"}, {}, "FROM:TO:COUNT"),
        ({"beta": "0:1:2.5"}, {}, "FROM:TO:COUNT"),
        ({"beta": "0:1:5:log"}, {}, "above 0"),
        ({"beta": [1, np.nan]}, {}, "cannot take"),
        ({"beta": [1, 1]}, {}, "a value twice"),
        ({"beta": "0:1:1e9"}, {}, "the limit"),
        ({"beta": [1]}, {"survivors": True}, "no run dies out"),
        ({"beta": [1]}, {"workers": 0}, "'workers' cannot be 0"),
        ({"beta": [-1, -2]}, {}, "E601"),
        ({"population": [10, 20]}, {"both_ways": True}, "sets the initial state"),
    ],
)
def test_refusals(vary, options, words):
    assert words in refusal(sweep, SIR, vary, **options)


def test_a_model_needs_measures_with_free_names():
    bare = SIR.replace("measures { size = final(R / N) }", "")
    assert "no measures" in refusal(sweep, bare, {"beta": [1]})
    clash = bare + "measures { a = final(I); a_se = final(R) }"
    assert "'a_se'" in refusal(sweep, clash, {"beta": [1]})


@pytest.mark.filterwarnings("ignore::epidsl.ModelWarning")
def test_options_follow_the_parameters():
    found = sweep(DEATH.replace("until = 1", "until = 1 / gamma"), {"gamma": [1, 4]}, engine="ode")
    assert found.data["left"].values == pytest.approx([3 / np.e] * 2)
    assert "until" not in found.data.attrs


def test_means_errors_and_runs_left_out():
    with pytest.warns(epidsl.ModelWarning, match="'over' is NaN in [\\d,]+ of 4,000 runs"):
        found = sweep(DEATH, {"gamma": [1, 2]}).to_dataframe()
    assert list(found) == ["gamma", "left", "left_se", "over", "over_se"]
    stays = np.exp(-found["gamma"].values)
    assert found["left_se"].values == pytest.approx(np.sqrt(3 * stays * (1 - stays) / 2000), 0.06)
    assert (abs(found["left"] - 3 * stays) < 4 * found["left_se"]).all()
    assert found["over"].tolist() == [1, 1]


@pytest.mark.filterwarnings("ignore::epidsl.ModelWarning")
def test_survivors():
    found = sweep(DEATH, {"gamma": [1, 100]}, survivors=True)
    some, none = (row for _, row in found.to_dataframe().iterrows())
    chance = 1 - (1 - 1 / np.e) ** 3
    assert abs(some["left"] - 3 / np.e / chance) < 4 * some["left_se"]
    assert abs(some["survivors"] - 2000 * chance) < 4 * np.sqrt(2000 * chance * (1 - chance))
    assert none["survivors"] == 0 and np.isnan(none["left"])
    assert "no run survived at 1 of 2 points" in found.notes


def test_points_have_streams_of_their_own_and_the_first_is_that_of_a_run():
    sir, options = model(SIR), {"engine": "stochastic", "runs": 30, "seed": 5, "backend": "numpy"}
    sizes = sir.with_parameters(population=50).sweep({"ratio": [1, 2]}, **options).data["size"]
    run = sir.with_parameters(population=50).run(**options).measures["size"]
    assert float(sizes[0]) == pytest.approx(float(run.mean()), rel=1e-12) and sizes[0] != sizes[1]


def test_hysteresis_follows_both_branches():
    ill = sweep(BISTABLE, {"beta": [200, 3, 50, 8], "mu": [1, 0.9]}, both_ways=True).data["ill"]
    assert ill["beta"].values.tolist() == [3, 8, 50, 200]
    upper = (1 + np.sqrt((1 - 4 * ill["mu"] / ill["beta"]).clip(0))) / 2
    for direction, least in (("up", 100), ("down", 4)):
        expected = upper.where(ill["beta"] > least, 0).transpose("beta", "mu")
        np.testing.assert_allclose(ill.sel(direction=direction), expected, atol=1e-6)


@pytest.mark.parametrize("workers", [1, 2])
def test_both_ways_gives_pairs_the_edges_of_each_network(workers):
    text = """compartments S, I; parameters { k = 3 }; initial { I = 5% }
        transitions { S -> I by I at 0.3; I -> S at 1 }; layer home: contact web
        network web = random_regular(n = 200, degree = k, seed = 1)
        run { engine = pair; until = 500 }; measures { ill = final(I / N) }"""
    ill = sweep(text, {"k": [4, 6, 10]}, both_ways=True, workers=workers).data["ill"]
    k = ill["k"]
    endemic = (k * (0.3 * (k - 1) - 1) / (0.3 * k * (k - 1) - 1)).clip(0)
    assert float(abs(ill - endemic).max()) < 1e-6


@pytest.mark.parametrize("engine", ["ode", "degree", "pair"])
def test_both_ways_keeps_people_when_their_classes_change(engine):
    text = """compartments S, I, V; parameters { r = 4 }
        initial { V = 100% where web.x < 1; I = 5 }
        transitions { S -> I by I at 0.6; I -> S at 1 }; layer home: contact web
        network web = lattice(rows = r, columns = 144 / r)
        run { until = 20 }; measures { vaccinated = final(V); everyone = final(N) }"""
    data = sweep(text, {"r": [2, 3, 12]}, both_ways=True, engine=engine).data
    np.testing.assert_allclose(data["vaccinated"], 2)
    np.testing.assert_allclose(data["everyone"], 144)


@pytest.mark.parametrize(("varied", "fresh"), [("k", "false"), ("mu", "true")])
@pytest.mark.parametrize(
    "start",
    [
        "population[patch] = size",
        "initial { S[patch] = size }",
        "population = 1000; initial { V = 10% by degree }",
        "population = 1000; initial { V = 10% where web.degree > 3 }",
    ],
)
def test_both_ways_refuses_a_start_that_follows_a_changing_network(start, varied, fresh):
    text = f"""compartments S, V; parameters {{ k = 4; mu = 1; size = 100 * web.degree }}; {start}
        transitions {{ none -> S flow mu * N; S -> none at mu }}; measures {{ n = final(N) }}
        network web = erdos_renyi(n = 10, mean_degree = k, fresh = {fresh})
        layer trips: migrate web at 0.1; run {{ engine = stochastic }}"""
    assert "depends on the degrees" in refusal(
        sweep, text, {varied: [2, 4]}, both_ways=True, seed=1
    )


@pytest.mark.parametrize("engine", ["ode", "markov"])
def test_both_ways_does_not_carry_people_into_other_groups(engine):
    text = """compartments S; groups side: a, b; parameters { n = 4 }; layer home: contact web
        network web = linked(a = path(n = n), b = path(n = 10 - n), links = 1, seed = 1)
        measures { first = final(N[a]) }"""
    with pytest.warns(epidsl.ModelWarning, match="different populations"):
        found = sweep(text, {"n": [3, 6]}, both_ways=True, engine=engine).data["first"]
    assert (found.sel(n=3) == 3).all() and found.sel(n=6).isnull().all()


def test_the_seed_that_networks_are_drawn_from_cannot_vary():
    text = """compartments S; parameters { s = 1 }; run { seed = s }; layer home: contact web
        network web = erdos_renyi(n = 9, mean_degree = 2); measures { k = web.mean_degree }"""
    assert "seed cannot be varied" in refusal(sweep, text, {"s": [1, 2]})


def test_the_parameters_of_a_network():
    found = sweep(NETWORK % "", {"k": [4, 8], "lambda_": [0.1, 0.2]}, seed=1).to_dataframe()
    for k, chance, ill in found[["k", "lambda", "ill"]].values:
        assert 0.3 * ill == pytest.approx((1 - ill) * (1 - (1 - chance * ill) ** k), rel=1e-6)
        assert ill > 0.1


@pytest.mark.parametrize(
    ("text", "vary", "options"),
    [
        (SIR, {"beta": [1, 2, 3]}, {"runs": 37, "backend": "numba"}),
        (DEATH, {"gamma": [0.1, 0.2]}, {"runs": 1100, "backend": "numpy", "both_ways": True}),
        (NETWORK % ", fresh = true", {"k": [4, 6]}, {"runs": 5, "until": 9, "backend": "numpy"}),
    ],
    ids=["threads", "both ways", "fresh networks"],
)
@pytest.mark.filterwarnings("ignore::epidsl.ModelWarning")
def test_workers_change_no_number(text, vary, options):
    one, two = (
        sweep(text, vary, engine="stochastic", seed=2, workers=n, **options).data for n in (1, 2)
    )
    xr.testing.assert_identical(one, two)


def test_a_failed_point_loses_no_other():
    with pytest.warns(epidsl.ModelWarning, match="beta = -1 failed"):
        found = sweep(SIR, {"beta": [2, -1, 3]})
    assert list(found.failures) == ["beta = -1"] and "E601" in found.failures["beta = -1"]
    whole = sweep(SIR, {"beta": [2, 3]}).data["size"].values
    np.testing.assert_array_equal(found.data["size"], [whole[0], np.nan, whole[1]])


@pytest.mark.parametrize("ending", [".csv", ".nc", ".parquet"])
def test_a_saved_sweep_holds_all_of_it(tmp_path, ending):
    found = sweep(BISTABLE, {"beta": [1 / 3, 200], "mu": [1, 0.5]}, both_ways=True)
    found.save(path := tmp_path / f"loop{ending}")
    again = epidsl.load_result(path)
    pd.testing.assert_frame_equal(again.to_dataframe(), found.to_dataframe(), check_dtype=False)
    assert again.data.attrs == found.data.attrs and repr(again) == repr(found)
    assert again.data.attrs["format_version"] == 1 and again.data.attrs["model"] == BISTABLE
    assert json.loads(again.data.attrs["parameters"]) == {"share": 0.01, "population": 1000}


def lines_of(figure):
    return {line.get_label(): line.get_xydata() for line in figure.axes[0].lines}


def test_curves_have_error_bars_and_the_threshold(tmp_path):
    found = sweep(SIR, {"beta": [0.5, 2]}, engine="stochastic", runs=37, seed=1, backend="numba")
    figure = found.plot(tmp_path / "curve.png", threshold=True)
    bars = np.array(figure.axes[0].collections[0].get_segments())[:, :, 1]
    np.testing.assert_allclose(np.ptp(bars, axis=1) / 2, found.data["size_se"])
    assert lines_of(figure)["derived threshold"][0, 0] == pytest.approx(1)


def test_a_map_has_its_contour_and_threshold(tmp_path):
    found = sweep(SIR, {"beta": "0.5:3:8", "gamma": [0.5, 0.6, 0.8, 1]})
    lines = lines_of(found.plot(tmp_path / "map.png", contours=[0.7], threshold=True))
    beta, gamma = lines["size = 0.7"][:-1].T
    assert beta / gamma == pytest.approx(-np.log(0.3) / 0.7, rel=0.05)
    np.testing.assert_allclose(*lines["derived threshold"].T)
    assert "did you mean 'size'" in refusal(found.plot, measure="siz")
    assert "two parameters" in refusal(sweep(SIR, {"beta": [1, 2]}).plot, kind="map")


def test_the_command(cli, tmp_path):
    done = cli(
        "sweep", "sir", "--vary", "beta=0.2,-1e-9", "-o", "s.csv", "--plot", "s.png", status=2
    )
    assert "beta = -1e-09 failed" in done.stderr and (tmp_path / "s.png").stat().st_size
    table = pd.read_csv(tmp_path / "s.csv")
    assert list(table) == ["beta", "size", "worst", "day"]
    assert table["beta"].tolist() == [0.2, -1e-9]
    assert table["size"].isna().tolist() == [False, True]
    assert "gives no values" in cli("sweep", "sir", "--vary", "beta", status=2).stderr


@pytest.mark.parametrize("engine", ["ode", "degree", "markov", "pair"])
def test_each_point_is_the_run_of_a_model_written_with_its_values(engine):
    """Nothing that was built for one point, such as classes of nodes, may leak into the next."""
    text = """
    compartments S, I, V
    parameters { k = %s; cover = %s }
    transitions { S -> I by I at 0.3; I -> S at 0.5 }
    network people = barabasi_albert(n = 40, m = k, seed = 1)
    layer meetings: contact people
    initial { V = cover * N by degree; I = 10%% }
    run { until = 5 }
    measures { ill = final(I) }
    """
    found = sweep(text % (1, 0), {"k": [2, 3], "cover": [0, 0.2]}, engine=engine).to_dataframe()
    alone = model(text % (3, 0.2)).run(engine=engine).measures["ill"]
    assert found["ill"].iloc[-1] == pytest.approx(float(alone), rel=1e-9)
    assert found["ill"].is_unique


@pytest.mark.filterwarnings("ignore::epidsl.ModelWarning")
def test_equations_in_batches_with_a_faulty_point_and_a_stiff_one():
    gammas = [*np.linspace(0, 2, 300), 1e7]
    found = sweep(DEATH, {"gamma": [-1, *gammas]}, engine="ode")
    assert found.data.attrs["backend"] == "numba" and list(found.failures) == ["gamma = -1"]
    np.testing.assert_allclose(found.data["left"][1:], 3 * np.exp(np.negative(gammas)), atol=1e-7)
