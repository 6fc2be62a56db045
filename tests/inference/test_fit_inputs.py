"""The fit block and its data: what is read, and what is refused with its place."""

import pandas as pd
import pytest
from support import model, refusal

import epidsl

BASE = """compartments X
parameters { rate = 1; wave = sin(t) }
transitions { arrivals: none -> X flow rate }
run { start = "2020-03-01" }
"""
FIT = 'fit { data = read("d.csv"); estimate rate in [0.1, 50]; y ~ poisson(arrivals) }'


def with_data(folder, rows, fit=FIT):
    (folder / "d.csv").write_text(rows)
    return model(BASE + fit, folder)


@pytest.mark.parametrize(
    "rows",
    [
        "day,y\n1,2\n2,\n3,NA\n4,6\n",
        "day;y\n4;6\n1;2\n3;\n",
        "date,y\n2020-03-02,2\n2020-03-04,\n2020-03-05,6\n",
        ",day,y\n0,1,2\n1,3,\n2,4,6\n",
    ],
)
@pytest.mark.filterwarnings("ignore::epidsl.ModelWarning")
def test_an_empty_cell_is_skipped_and_its_interval_with_it(rows, tmp_path):
    assert with_data(tmp_path, rows).fit().estimates["rate"].value == pytest.approx(4, rel=1e-5)


def test_an_absent_row_is_pointed_out(tmp_path):
    with pytest.warns(epidsl.ModelWarning, match=r"(?s)covers 2 units.*d\.csv:4:"):
        result = with_data(tmp_path, "day,y\n1,4\n2,4\n4,8\n5,4\n").fit()
    assert result.estimates["rate"].value == pytest.approx(4, rel=1e-5)


def test_a_frame_may_hold_its_dates_in_the_index():
    frame = pd.DataFrame({"y": [2, None, 6]}, pd.date_range("2020-03-02", periods=3))
    table = model(BASE + FIT).fit(frame).forecast(until="2020-03-06")
    assert list(table.date) == list(pd.date_range("2020-03-02", periods=5))
    assert list(table.fit) == pytest.approx([4] * 5, rel=1e-5)


@pytest.mark.parametrize(
    ("rows", "line", "cause"),
    [
        ("day,z\n1,2\n2,3\n", 1, "has no column 'y'"),
        ("day,y\n1,2\n2,-3\n", 3, "the count -3 is negative"),
        ("day,y\n1,2\n2,many\n", 3, "'many' is not a number"),
        ("day,y\n03/04/2020,2\n04/04/2020,3\n", 2, "could be 03 April or 04 March"),
        ("day,y\n1,2\n2,3\n1,4\n", 4, "appears twice"),
        ("day,y\n2020-03-02,2\n2020-02-27,3\n", 3, "before the model starts"),
        ("day,y\n0,2\n1,3\n", 2, "time 0 has no events yet"),
        ("day,y\n1,\n2,\n", 1, "has no values"),
    ],
)
def test_bad_data_are_refused_with_file_and_line(rows, line, cause, tmp_path):
    message = refusal(with_data(tmp_path, rows).fit)
    assert cause in message
    assert f"d.csv:{line}:" in message


@pytest.mark.filterwarnings("ignore::epidsl.ModelWarning")
def test_least_squares_takes_negative_measurements_but_no_negative_counts(tmp_path):
    fit = FIT.replace("poisson", "normal")
    assert "negative" in refusal(with_data(tmp_path, "day,y\n1,9\n2,-3\n", fit).fit)
    result = with_data(tmp_path, "day,y\n1,9.5\n2,-3.5\n", fit).fit()
    assert result.estimates["rate"].value == pytest.approx(3, rel=1e-4)


@pytest.mark.parametrize(
    ("block", "cause"),
    [
        ("estimate rte in [0, 1]; y ~ normal(X)", "did you mean 'rate'"),
        ("estimate X in [0, 1]; y ~ normal(X)", "initial { X = X0 }"),
        ("estimate wave in [0, 1]; y ~ normal(X)", "changes in time"),
        ("estimate rate in [0, 1], rate in [0, 2]; y ~ normal(X)", "appears twice"),
        ("estimate rate in [0, X]; y ~ normal(X)", "cannot be used in a bound"),
        ("estimate rate in [0, 1]; y ~ poison(X)", "did you mean 'poisson'"),
        ("estimate rate in [0, 1]; y ~ negative_binomial(X)", "negative_binomial(mean, k)"),
        ("estimate rate in [0, 1]; y ~ X", "such as normal(X)"),
        ("estimate rate in [0, 1]", "nothing to compare"),
        ("y ~ normal(X)", "nothing to estimate"),
        ("data = 3; estimate rate in [0, 1]; y ~ normal(X)", "must be a table"),
    ],
)
def test_mistakes_in_the_block(block, cause):
    message = refusal(model, f"{BASE}fit {{ {block} }}")
    assert cause in message
    assert "model:5:" in message


@pytest.mark.parametrize(
    ("fit", "options", "cause"),
    [
        ("", {}, "no 'fit' block"),
        (FIT.replace('data = read("d.csv");', ""), {}, "no data to fit"),
        (FIT.replace("0.1, 50", "5, 1"), {}, "the bounds of 'rate' are 5 and 1"),
        (FIT.replace("0.1, 50", "-5, -1"), {}, "E705"),
        (FIT, {"engine": "stochastic"}, "deterministic engine"),
        (FIT, {"method": "mcmx"}, "did you mean 'mcmc'"),
        (FIT, {"starts": 0}, "'starts' cannot be 0"),
        (FIT, {"steps": 100}, "only the method 'mcmc'"),
        (FIT, {"data": [1, 2]}, "a path or a DataFrame"),
    ],
)
def test_fits_that_cannot_work(fit, options, cause, tmp_path):
    assert cause in refusal(with_data(tmp_path, "day,y\n1,2\n2,3\n", fit).fit, **options)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    assert 'pip install ".[bayes]"' in refusal(model(BASE + FIT).fit, method="mcmc")


@pytest.mark.parametrize(
    "lines", ["estimate a in [0, twice]", "estimate a in [0, 5]; a ~ normal(b, 0.1)"]
)
@pytest.mark.filterwarnings("ignore::epidsl.ModelWarning")
def test_bounds_and_priors_cannot_follow_another_estimate(lines):
    made = model(f"""compartments X; parameters {{ a = 1; b = 1; twice = 2 * b }}
        transitions {{ none -> X flow a + b * t }}
        fit {{ estimate b in [b / 10, 10 * b]; y ~ poisson(X); {lines} }}""")
    data = pd.DataFrame({"day": [1, 2, 3], "y": [2, 4, 8]})
    assert "depends on 'b', which is estimated" in refusal(made.fit, data, method="mcmc", seed=1)
