"""Series of data, against a Poisson process whose likeliest rate is the count over the time."""

import numpy as np
import pandas as pd
import pytest
from support import model, refusal, warnings_of

from epidsl.inference import profiles
from epidsl.inference.data import read_data

ARRIVALS = """compartments X; groups age: a, b; initial { X = 0 }; run { start = "2020-12-27" }
parameters { r = 1; own[age] = 1 }; transitions { new: none -> X flow r * own }
"""


@pytest.fixture
def with_fit(tmp_path):
    def with_fit(lines, text=ARRIVALS, **files):
        for name, content in files.items():
            (tmp_path / name).write_text(content.replace("|", "\n"), "utf-8")
        return model(f"{text}fit {{ {lines} }}", tmp_path)

    return with_fit


@pytest.fixture
def data(with_fit):
    def data(table, arguments="", series="y ~ poisson(new)"):
        lines = f'estimate r in [0.1, 9]; data = read("d", {arguments}); {series}'
        inputs = with_fit(lines, d=table)._inputs
        return read_data(inputs, inputs.model.fit, in_steps=False)

    return data


@pytest.mark.parametrize(
    ("table", "arguments", "expected"),
    [
        ("w,y|2021-W01,1|2021-W03,2", "", [(7, 14, 1), (21, 28, 2)]),
        ("w,y|202101,1|202102,2", 'weeks = "mmwr"', [(6, 13, 1), (13, 20, 2)]),
        ("m,y|Jan 2021,1|Feb 2021,2", "", [(4, 35, 1), (35, 63, 2)]),
        ("day,y|3,9|5,1|7,2|9,9", "from = 5, until = 7", [(3, 5, 1), (5, 7, 2)]),
        ("day,y|20,1|27,2", "from = 10", [(13, 20, 1), (20, 27, 2)]),
        ("day,y|-200,9|20,1|27,2", "from = 10", [(13, 20, 1), (20, 27, 2)]),
        ("day,y|0,5|1,6|2,|3,10", "cumulative = true", [(0, 1, 1), (1, 3, 4)]),
        ("day,y|1,5|2,4|3,10", 'cumulative = true, negative = "skip"', [(0, 1, 5), (2, 3, 6)]),
        ("day,y|1,5|2,4|4,10", "cumulative = true, from = 3", [(2, 4, 6)]),
        ("day,y|1,5|2,4|1,6", "replicates = true", [(0, 1, 5), (0, 1, 6), (1, 2, 4)]),
        ("day,p,y|1,A,5|1,B,|2,A,1|2,B,2", "add = true", [(1, 2, 3)]),
        (
            "P,12/27/20,12/28/20,12/29/20|A,1,2,5|B,0,3,3",
            "add = true, cumulative = true",
            [(0, 1, 4), (1, 2, 3)],
        ),
        ("day,u,v|1,5,6|2,7,8", 'column = "v"', [(0, 1, 6), (1, 2, 8)]),
    ],
)
def test_each_value_counts_its_own_interval(data, table, arguments, expected):
    (series,) = (found := data(table, arguments)).series
    intervals = series.intervals
    assert list(zip(intervals.begins, intervals.ends, series.values, strict=True)) == expected
    assert not found.notes


@pytest.mark.parametrize(
    ("table", "arguments", "series", "words"),
    [
        ("day,y|1,|2,|3,4|4,|5,|6,5", "", "y ~ poisson(new)", "over 3"),
        ("day,y|1,4|3,5", "", "y ~ poisson(new) over 2", "before the model starts"),
        ("day,y|0,4|1,5", "from = 0", "y ~ poisson(new)", "before the model starts"),
        ("d,y|2021-01-01,1|2021-02-01,1|2021-03-01,1", "", "y ~ poisson(new)", '"months"'),
        ("day,y|1,4|2,5", "cumulative = true", "y ~ poisson(X)", "uses no transition"),
        ("day,age,y|1,a,4|2,a,5", "", "y[age] ~ poisson(new)", "no values for y[b]"),
    ],
)
def test_warnings(data, table, arguments, series, words):
    (note,) = data(table, arguments, series).notes
    assert words in str(note)


@pytest.mark.parametrize(
    ("table", "series", "words"),
    [
        ("day,y|1,4|2,-5", "y ~ poisson(new)", 'negative = "skip"'),
        ("day,y|-1,4|2,5", "y ~ poisson(new)", "from ="),
        ("day,y|1,4|1,5", "y ~ poisson(new)", "replicates = true"),
        ("day,y|1,4", "y ~ poisson(X) over 7", "uses none"),
        ("day,y|1,4", "y ~ poisson(new) over 0", "cannot be 0"),
        ("day,age,y|1,a,4|1,all,4", "y[age] ~ poisson(new)", "d:3"),
        ("P,1/13/21,1/14/21|A,1,2", "y ~ poisson(new); z ~ poisson(new)", "series ="),
        ("day,y|1,4", 'y ~ poisson(new); data = read("d")', "series ="),
    ],
)
def test_refusals(data, table, series, words):
    assert words in refusal(data, table, "", series)


@pytest.mark.parametrize(
    "table",
    [
        "day,age,y|1,b,7|1,a,2|3,a,4|3,b,8",
        "day,b,a|1,7,2|3,8,4",
        "day,y_a,y_b,a|1,2,7,0|3,4,8,0",
        "who,12/28/20,12/30/20|a,2,4|b,7,8",
    ],
)
def test_a_series_for_each_label(with_fit, table):
    fit = with_fit(
        'data = read("d"); estimate own in [0.1, 9]; y[age] ~ poisson(new)', d=table
    ).fit(starts=1)
    assert [x.value for x in fit.estimates.values()] == pytest.approx([6 / 3, 15 / 3], rel=1e-4)


def test_series_with_their_own_times_and_overlapping_intervals(with_fit):
    lines = """data = read("d"); data = read("e", series = "z"); estimate r in [0.1, 9]
        y ~ poisson(new[a]) over 3; z ~ poisson(new)"""
    fit = with_fit(lines, d="day,y|3,5|4,7|5,6", e="month,count|2021-01,129").fit(starts=1)
    assert fit.estimates["r"].value == pytest.approx(rate := (18 + 129) / (9 + 2 * 31), rel=1e-4)
    rows = fit.forecast(until=70).set_index(["series", "time"])["fit"]
    assert rows["y"].values == pytest.approx(3 * rate, rel=1e-4)
    assert rows["z"].to_dict() == pytest.approx({35: 62 * rate, 63: 56 * rate}, rel=1e-4)


def test_other_data_replace_the_file_wherever_the_model_reads_it(with_fit, cli, tmp_path):
    text = """compartments X; population = 1
        parameters { p = 0.5; n[time] = read("d", column = "n") }; """
    lines = 'data = read("d"); estimate p in [0.01, 0.99]; y ~ binomial(n, p)'
    made = with_fit(lines, text, d="day,n,y|0,10,1|1,10,1", e="day,n,y|0,40,10|1,60,20")
    for other in (tmp_path / "e", pd.read_csv(tmp_path / "e")):
        assert made.fit(other, starts=1).estimates["p"].value == pytest.approx(0.3, rel=1e-4)
    only_counts = pd.DataFrame({"day": [0, 1], "y": [4, 4]})
    assert "no column 'n'" in warnings_of(made.fit, only_counts, starts=1)[0]
    (tmp_path / "d").unlink()
    (tmp_path / "m.epi").write_text(f"{text}fit {{ {lines} }}")
    assert " 0.3 " in cli("fit", "m.epi", "--data", "e", "--starts", "1").stdout


def test_a_value_for_each_period_has_the_interval_of_its_own_count(with_fit, monkeypatch, tmp_path):
    lines = 'data = read("d"); estimate r in [0.1, 900] every 2; y ~ poisson(new[a])'
    made = with_fit(lines, d="day,y|1,90|2,110|3,300|4,500|5,50")
    fit = made.fit(starts=2)
    assert {name: x.value for name, x in fit.estimates.items()} == pytest.approx(
        {"r[0]": 100, "r[2]": 400, "r[4]": 50}, rel=1e-4
    )
    assert fit.model.run(until=6, by="age").data.X[-1, 0] == pytest.approx(1100, rel=1e-4)
    monkeypatch.setattr(profiles, "MOST_PROFILED", 2)
    quick = made.fit(starts=1)
    assert quick.to_dict()["intervals"] == "curvature"
    assert quick.estimates["r[2]"][1:] == pytest.approx(
        400 * np.exp([-1.96, 1.96] / np.sqrt(800)), rel=1e-3
    )
    assert quick.estimates["r[2]"] == pytest.approx(fit.estimates["r[2]"], rel=2e-3)
    band = quick.forecast().set_index("time").loc[3, ["low", "high"]].astype(float)
    assert band.values == pytest.approx(
        400 + np.array([-1.96, 1.96]) * np.sqrt(400 + 200), rel=0.02
    )


def test_a_row_at_the_end_of_a_period_belongs_to_it(with_fit):
    lines = 'data = read("d"); estimate seen in [1, 99] every 14; y ~ poisson(seen * new[a])'
    text = f"{ARRIVALS}parameters {{ seen = 5 }}\n"
    fit = with_fit(lines, text, d="day,y|7,70|14,70|21,140|28,140").fit(starts=1)
    assert [x.value for x in fit.estimates.values()] == pytest.approx([10, 20], rel=1e-4)


def test_many_periods_of_an_epidemic_are_recovered_and_plotted_with_rt(monkeypatch):
    monkeypatch.setattr(profiles, "MOST_PROFILED", 2)
    made = model("""compartments S, I, R; population = 1e5; initial { I = 50 }
        parameters { beta = 0.3 }
        transitions { infection: S -> I by I at beta; I -> R at 0.2 }
        fit { estimate beta in [0.05, 1] every 5; y ~ normal(infection, 1) }""")
    truth = pd.Series(0.26 + 0.08 * np.sin(np.arange(12)), 5 * np.arange(12))
    run = made.with_parameters(beta=truth).run(until=60).data
    fit = made.fit(run.infection.to_series().rename("y")[1:], starts=1)
    assert [x.value for x in fit.estimates.values()] == pytest.approx(truth.values, rel=1e-4)
    (rt, _) = fit.plot().axes[2].lines
    assert rt.get_ydata()[-1] == pytest.approx(truth[55] / 0.2 * run.S[-1].item() / 1e5, rel=1e-3)


@pytest.mark.parametrize(
    ("more", "every", "words"),
    [
        ("events { at 1: r = 2 }", "2", "an event cannot"),
        ("run { until = 9 * r }", "2", "changes in time"),
        ("", "0", "cannot be 0"),
        ("", "0.001", "the limit is 500"),
    ],
)
def test_periods_are_refused(with_fit, more, every, words):
    lines = f'data = read("d"); estimate r in [0.1, 9] every {every}; y ~ poisson(new)'
    assert words in refusal(with_fit(lines, f"{ARRIVALS}{more}\n", d="day,y|1,1|3,2|5,3").fit)
