"""Tables over time as agencies publish them: weeks, months, windows, sums and running totals."""

import datetime
import itertools

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import model, refusal, warnings_of

import epidsl
from epidsl.readers import grids, periods


@pytest.fixture
def read(tmp_path):
    """A table as the parameter x, in a model that starts on Sunday 27 December 2020."""

    def read(text, arguments="", index="time", start="2020-12-27"):
        (tmp_path / "t.csv").write_text(text.replace("|", "\n"), "utf-8")
        series = model(
            f"""compartments S; groups age: a, b; population = 2; run {{ start = "{start}" }}
            parameters {{ x[{index}] = read("t.csv", {arguments}) }}
            transitions {{ S -> none at x }}""",
            tmp_path,
        )._inputs.series["x"]
        return series.times.tolist(), series.values.tolist()

    return read


@pytest.mark.parametrize(
    ("text", "arguments", "days"),
    [
        ("week,x|2020-W52,1|2020-W53,2|2021-W01,3", "", [-6, 1, 8]),
        ("week,x|2020w52,1|2020 W53,2|W1 2021,3", "", [-6, 1, 8]),
        ("week,x|2020-W52,1|2020-W53,2|2021-W01,3", 'weeks = "mmwr"', [-7, 0, 7]),
        ("t,x|202052,1|202053,2|202101,3", 'weeks = "iso"', [-6, 1, 8]),
        ("t,x|2020-52,1|2020-53,2|2021-01,3", 'weeks = "mmwr"', [-7, 0, 7]),
        ("Y,W,x|2020,52,1|2020,53,2|2021,1,3", 'label = ["Y", "W"], weeks = "mmwr"', [-7, 0, 7]),
        ("YEAR,WEEK,x|2020,52,1|2020,53,2|2021,1,3", 'weeks = "iso"', [-6, 1, 8]),
        ("date,x|2020-12-26,1|2021-01-02,2|2021-01-09,3", 'weeks = "mmwr"', [-7, 0, 7]),
        ("month,x|2020-12,1|2021-01,2|2021-02,3", "", [-26, 5, 36]),
        ("when,x|Dec 2020,1|January 2021,2|2021M02,3", "", [-26, 5, 36]),
        ("t,x|202012,1|202101,2|202102,3", 'dates = "months"', [-26, 5, 36]),
        ("m,x|2020-12-01,1|2021-01-01,2|2021-02-01,3", 'dates = "months"', [-26, 5, 36]),
        ("year,month,x|2020,12,1|2021,1,2|2021,2,3", "", [-26, 5, 36]),
        ("y,m,d,x|2020,Dec,27,1|2021,1,2,2|2021,1,3,3", "label = [1, 2, 3]", [0, 6, 7]),
        ("Place,Lat,12/27/20,12/28/20,12/30/20|A,1.5,1,2,3", "", [0, 1, 3]),
        ("Place,2020-W52,2020-W53,2021-W01|A,1,2,3", "", [-6, 1, 8]),
    ],
)
def test_a_value_holds_from_the_first_day_of_its_period(read, text, arguments, days):
    assert read(text, arguments) == (days, [1, 2, 3])


@given(st.dates(datetime.date(1900, 1, 1), datetime.date(2100, 1, 1)))
def test_weeks_follow_their_definitions(date):
    """Week 1 is the first with four days in the year: from Monday in ISO, and Sunday in MMWR."""
    for system, first_day in (("iso", 0), ("mmwr", 6)):
        first = date - datetime.timedelta((date.weekday() - first_day) % 7)
        middle = first + datetime.timedelta(3)
        number = (middle.timetuple().tm_yday - 1) // 7 + 1
        expected = first, first + datetime.timedelta(6)
        assert (
            periods.week(middle.year, number, system) == periods.week_of(date, system) == expected
        )


@pytest.mark.parametrize(
    ("text", "arguments", "words"),
    [
        ("t,x|202052,1|202053,2", "", 'weeks = "iso"'),
        ("t,x|2020-52,1|2020-53,2", "", 'weeks = "iso"'),
        ("year_week,x|2021-01,1|2021-02,2", "", 'weeks = "iso"'),
        ("YEAR,WEEK,x|2020,52,1|2020,53,2", "", 'weeks = "iso"'),
        ("Y,W,x|2021,1,1|2021,2,2", 'label = ["Y", "W"]', 'weeks = "iso"'),
        ("week,x|1,1|2,2", 'weeks = "iso"', "label = ["),
        ("week,x|2021-W52,1|2021-W53,2", "", "t.csv:3"),
        ("week,x|2020-W52,1|2020-W53,2|soon,3", "", "t.csv:4"),
        ("date,x|2021-01-01,1|2021-01-02,2|2021-W02,3", "", "t.csv:4"),
        ("day,p,x|0,A,1|0,B,2", "", '"p": "A"'),
        ("day,x|0,1|1,X", "", 'missing = "X"'),
        ("d,x|2020-12-27,1|2020-12-31,2", "until = 2020", "could be a year"),
        ("day,x|0,1|0,2", "", "replicates = true"),
        ("P,1/13/21,1/14/21|A,1,2|B,1,2", "", "add = true"),
        ("P,1/13/21,oops,1/15/21|A,1,2,3", "", "among the dates"),
        ("day,x|0,5|1,4", "cumulative = true", 'negative = "skip"'),
        ("day,x|0,5|1,4", "from = 2", "go from 0 to 1"),
        ("day,x|0,5|1,4", 'from = "spring"', "in 'from'"),
        ("day,x|0,5|1,4", "add = true, replicates = true", "cannot be used with"),
    ],
)
def test_refusals(read, text, arguments, words):
    assert words in refusal(read, text, arguments)


@pytest.mark.parametrize(
    ("text", "arguments", "expected"),
    [
        ("day,x|-1,?|0,1|1,2|2,<5", "from = 0, until = 1", ([0, 1], [1, 2])),
        ("day,x|-1,4|0,1|1,2", 'from = 2020-12-26, until = "2020-12-27"', ([-1, 0], [4, 1])),
        ("w,x|2020-W51,0|2020-W52,1|2020-W53,2", 'from = "2020-W52"', ([-6, 1], [1, 2])),
        ("day,p,x|0,A,1|0,B,2|1,B,5|1,A,3", "add = true", ([0, 1], [3, 8])),
        ("day,p,x|0,A,1|0,B,2|0,C,9", 'only = { p: ["A", "B"] }, add = true', ([0], [3])),
        ("day,x|2,9|0,2|1,5", "cumulative = true", ([0, 1, 2], [2, 3, 4])),
        ("day,x|-1,2|0,5|1,|2,9", "cumulative = true, from = 0", ([0, 1, 2], [3, 0, 4])),
        ("day,x|0,5|1,4|2,6", 'cumulative = true, negative = "skip"', ([0, 1, 2], [5, 0, 2])),
        ("day,x|0,5|1,-4|2,6", 'negative = "skip"', ([0, 1, 2], [5, 5, 6])),
        ("day,x|0,1|1,3|4,9|5,12", "cumulative = true", ([0, 1, 2, 4, 5], [1, 2, 0, 6, 3])),
        ("day,x|0,5|1,X|2,-99|3,6", 'missing = ["X", "-99"]', ([0, 1, 2, 3], [5, 5, 5, 6])),
        ("d,x|2020-12-27,1|2020-12-31,2|2021-01-01,3", 'until = "2020"', ([0, 4], [1, 2])),
        ("day,x|0,5|1,-4", "", ([0, 1], [5, -4])),
        ("day,x|0,1|0,3|1,5", "replicates = true", ([0, 1], [2, 5])),
    ],
)
def test_windows_and_counts(read, text, arguments, expected):
    assert read(text, arguments) == expected


@pytest.mark.parametrize(
    ("text", "arguments"),
    [
        ("day,a,b|0,1,10|1,3,30", ""),
        ("age,day,x|b,1,30|a,0,1|b,0,10|a,1,3", ""),
        ("who,note,12/27/20,12/28/20|b,,10,40|a,,1,4", "cumulative = true"),
        ("day,sex,a,b|0,f,1,4|0,m,0,6|1,f,2,10|1,m,1,20", "add = true"),
    ],
)
def test_a_series_for_each_group(read, text, arguments):
    assert read(text, arguments, "time, age") == ([0, 1], [[1, 3], [10, 30]])


@pytest.mark.parametrize(
    ("text", "arguments", "words"),
    [
        ("day,p,x|0,A,1|0,B,2|0,All,3", "add = true", "looks like their total"),
        ("day,p,x|0,A,1|0,B,2|1,A,3", "add = true", "1 of the 2 rows"),
        ("week,x|0,1|1,2", "", "read as days"),
        ("day,x|0,10|1,11|2,0|3,13", 'cumulative = true, negative = "skip"', "dips and comes back"),
        ("day,x|1,9000|2,9010|3,9030", "cumulative = true", "far above"),
        ("day,p,x|0,Aland,1|0,ALAND,2", 'only = { p: "Aland" }, add = true', "is not 'Aland'"),
    ],
)
def test_warnings(tmp_path, text, arguments, words):
    (tmp_path / "t.csv").write_text(text.replace("|", "\n"))
    source = f"""compartments S; population = 2; run {{ start = "2020-12-27" }}
        parameters {{ x[time] = read("t.csv", {arguments}) }}; transitions {{ S -> none at x }}"""
    assert words in str(warnings_of(epidsl.parse, source, tmp_path))


@settings(max_examples=25)
@given(
    rows=st.lists(
        st.tuples(st.sampled_from(["p", '"q, r"', " s", ""]), st.integers(0, 99)), min_size=2
    ),
    ending=st.sampled_from(["", "\n", "\n\n", "\n,,\n", "\n\nSource: us\n", "\n1,p\n"]),
    title=st.sampled_from(["", "Weekly report\n\n", "# a note\n"]),
)
def test_the_reader_of_large_tables_agrees_with_the_full_one(tmp_path_factory, rows, ending, title):
    folder, found = tmp_path_factory.mktemp("large"), []
    lines = [f"{i // 2},{place},{value}" for i, (place, value) in enumerate(rows)]
    (folder / "t.csv").write_text(title + "day,place,x\n" + "\n".join(lines) + ending)
    text = """compartments S; population = 2; transitions { S -> none at x }
        parameters { x[time] = read("t.csv", add = true) }"""
    for least in (0, 10**9):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(grids, "LARGE", least)
            try:
                found.append(model(text, folder)._inputs.series["x"].values.tolist())
            except epidsl.ModelError as fault:
                found.append(str(fault))
    assert found[0] == found[1]


FLOW = """compartments X; groups age: a, b; initial { X = 0 }; transitions { none -> X flow %s }
run { start = "2021-01-04"; until = 3 }; parameters { %s }"""


@pytest.mark.parametrize(
    "index",
    [[0, 1, 2], pd.date_range("2021-01-04", periods=3), ["4 Jan 2021", "5 Jan 2021", "6 Jan 2021"]],
)
def test_a_parameter_takes_a_series_and_what_follows_from_it_changes_too(index, backend):
    plain = model(FLOW % ("b", "a0 = 1; b = 2 * a0"))
    varied = plain.with_parameters(a0=pd.Series([1, 2, 50], index))
    assert varied.run(backend=backend).data.X[-1] == pytest.approx(106)
    assert varied.with_parameters(a0=4).run().data.X[-1] == pytest.approx(24)
    assert plain.run().data.X[-1] == pytest.approx(6)


def test_a_series_replaces_the_table_of_a_model_that_has_already_run(tmp_path):
    (tmp_path / "t.csv").write_text("day,a,b\n0,1,1\n")
    first = model(FLOW % ("x", 'x[time, age] = read("t.csv")'), tmp_path)
    assert first.run().data.X[-1] == pytest.approx(6)
    wide = pd.DataFrame(
        {"b": [1, 2], "a": [10, 20]}, pd.period_range("2021-01-04", periods=2, freq="W")
    )
    long = wide.rename_axis(index="week", columns="age").stack()
    for table in (wide, long, long.rename("x").reset_index()):
        final = first.with_parameters(x=table).run(until=8, by="age").data.X[-1]
        assert final.values == pytest.approx([90, 9])
    by_label = first.with_parameters(x=pd.Series({"b": 2, "a": 1})).run(by="age").data.X[-1]
    assert by_label.values == pytest.approx([3, 6])


def test_what_cannot_change_in_time_takes_no_series():
    timed = model(FLOW % ("1", "day = 1") + "; events { at day: X = 0 }")
    assert "changes in time" in refusal(timed.with_parameters, day=pd.Series([1, 2]))


def test_check_says_how_it_read_each_table(cli, tmp_path):
    rows = itertools.product(["A", "B"], ["2021-W01,5", "2021-W02,", "2021-W03,-1", "2021-W04,7"])
    (tmp_path / "d.csv").write_text("place,week,n\n" + "\n".join(map(",".join, rows)))
    (tmp_path / "m.epi").write_text("""compartments X; parameters { r = 1 }
        transitions { new: none -> X flow r }; run { start = "2021-01-01" }
        fit { estimate r in [0, 9]; n ~ poisson(new)
          data = read("d.csv", only = { place: "A" }, from = "2021-W02", negative = "skip") }""")
    printed = cli("check", "m.epi").stdout
    assert "times in 'week'; values in 'n'" in printed
    assert "ISO weeks from 2021-W02 to 2021-W04" in printed
    assert "3 rows kept; skipped 4 by 'only', 1 outside" in printed
    assert "1 with no value, 1 negative" in printed
