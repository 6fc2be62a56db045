"""Workbooks, dates and odd labels, in each use of a table."""

import datetime
import io
import zipfile

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from support import model, refusal

from epidsl.inference.data import read_data

PLAIN = "compartments S; population = 3; transitions { S -> none at x }; "
START = '; run { start = "2020-03-01" }'
SERIES = PLAIN + 'parameters { x[time] = read("f"%s) }; outputs { x = x }'
VALUES = PLAIN + 'groups age: a, b; parameters { x[age] = read("f"%s) }'
LABELS = PLAIN + 'parameters { x = 1 }; groups age = read("f")'
EDGES = 'compartments S; network people = read("f"); layer all: contact people'
NODES = (
    'compartments S; network people = read("e", nodes = "f"); layer all: contact people; '
    "transitions { S -> none at people.x }"
)
FIT = PLAIN + 'parameters { x = 1 }; fit { data = read("f"); estimate x in [0, 2]; y ~ normal(S) }'


def save(folder, rows, epoch=None, stored=None):
    """`stored` takes the place of the empty value that openpyxl gives a formula."""
    book = openpyxl.Workbook()
    book.epoch = epoch or book.epoch
    for row in rows:
        book.active.append(row)
    book.save(content := io.BytesIO())
    with zipfile.ZipFile(content) as old, zipfile.ZipFile(folder / "f", "w") as new:
        for name in old.namelist():
            text = old.read(name).decode().replace("<v></v>", "<v/>").replace("<v />", "<v/>")
            new.writestr(name, text.replace("<v/>", stored or "<v/>"))


def series(text, folder):
    return model(text, folder).run(until=3).data.x.values.tolist()


def fit_times(text, folder):
    inputs = model(text, folder)._inputs
    return read_data(inputs, inputs.model.fit, False).series[0].rows.ends.tolist()


@pytest.mark.parametrize("stored", [None, "<v>0</v>"])  # by openpyxl, and by XlsxWriter
@pytest.mark.parametrize(
    ("text", "rows"),
    [
        (SERIES % "", [["time", "x"], [0, 1], ["=A2+1", "=B2+1"]]),
        (SERIES % "", [["time", "raw", "x"], [0, 1, "=B2*2"], [1, 2, "=B3*2"]]),
        (VALUES % "", [["group", "rate"], ["a", "=1/2"], ["b", "=1/3"]]),
        (VALUES % ", only = { year: 1 }", [["age", "year", "x"], ["a", 1, 2], ["b", "=B2", 3]]),
        (VALUES % "", [["age", '="x"'], ["a", 1], ["b", 2]]),
        (LABELS, [["age"], ["a"], ['=A2&"b"']]),
        (EDGES, [["from", "to", "n"], ["a", "b", "=1+1"], ["b", "c", "=1+2"]]),
        (EDGES, [["from", "to"], ["a", "b"], ["=B2", "=A2"]]),
        (NODES, [["id", "x"], ["a", "=1+1"], ["b", "=1+2"]]),
    ],
)
def test_a_formula_with_no_stored_value_is_refused(text, rows, stored, tmp_path):
    (tmp_path / "e").write_text("a b\n")
    save(tmp_path, rows, stored=stored)
    assert "is a formula" in refusal(lambda: model(text, tmp_path).run())


def test_a_fit_does_not_skip_a_formula_as_an_empty_cell(tmp_path):
    save(tmp_path, [["day", "y"], [1, 3], [2, "=B2-1"], [3, 1]])
    message = refusal(fit_times, FIT, tmp_path)
    assert "is a formula" in message and "f:3" in message


def test_formulas_that_are_stored_or_not_used_are_no_obstacle(tmp_path):
    save(tmp_path, [["time", "x"], [0, 1], [2, "=B2+4"]], stored="<v>5</v>")
    assert series(SERIES % "", tmp_path) == [1, 1, 5, 5]
    save(tmp_path, [["=TODAY()"], [], ["time", "x", "twice"], [0, 1, "=2*B4"], [2, 5, "=2*B5"]])
    assert series(SERIES % "", tmp_path) == [1, 1, 5, 5]


@pytest.mark.parametrize(
    ("epoch", "days"),
    [
        (None, (43891, 43893)),
        (CALENDAR_MAC_1904, (42429, 42431)),
        (CALENDAR_MAC_1904, (datetime.date(2020, 3, 1), datetime.date(2020, 3, 3))),
    ],
)
def test_days_count_from_the_workbooks_own_epoch(epoch, days, tmp_path):
    save(tmp_path, [["date", "y"], [days[0], 1], [days[1], 5]], epoch)
    assert series(SERIES % "" + START, tmp_path) == [1, 1, 5, 5]
    assert fit_times(FIT + START, tmp_path) == [0, 2]


@pytest.mark.parametrize(
    "rows",
    [
        "country,reported,y\nSpain,2020-03-01,1\nSpain,2020-03-03,5\n",
        "y,reported\n1,2020-03-01\n5,2020-03-03\n",
        "day,when,y\nSunday,1 March 2020,1\nTuesday,3 March 2020,5\n",
        "id,date,y\n1,2020-03-01,1\n2,2020-03-03,5\n",
        "id,when,y\n1,2020-03-01,1\n2,2020-03-03,5\n",
        ",when,y\n0,2020-03-01,1\n1,2020-03-03,5\n",
        "deaths,day,y\n7,0,1\n9,2,5\n",
        "country,day,y\nSpain,0,1\nSpain,2,5\n",
        "dia,fecha,y\n0,01/03/2020,1\n2,03/03/2020,5\n",
    ],
)
def test_the_times_may_be_in_any_column(rows, tmp_path):
    (tmp_path / "f").write_text(rows)
    assert series(SERIES % ', column = "y"' + START, tmp_path) == [1, 1, 5, 5]
    assert fit_times(FIT + START, tmp_path) == [0, 2]


@pytest.mark.parametrize(
    "rows",
    [
        "week,date,y\n1,2020-03-08,1\n2,2020-03-15,5\n",
        "semana,date,y\n1,2020-03-08,1\n2,2020-03-15,5\n",
        "semana,T,y\n1,18,1\n2,21,5\n",
    ],
)
def test_a_fit_keeps_a_first_column_that_counts_time(rows, tmp_path):
    (tmp_path / "f").write_text(rows)
    assert fit_times(FIT, tmp_path) == [1, 2]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("place,onset,report,y\nA,2020-03-01,2020-03-02,1\n", "in 'onset' or in 'report'"),
        ("place,n,y\nA,0,1\nA,2,5\n", "label = ..."),
    ],
)
def test_times_that_cannot_be_found_ask_for_their_column(rows, words, tmp_path):
    (tmp_path / "f").write_text(rows)
    assert words in refusal(series, SERIES % ', column = "y"' + START, tmp_path)
    assert words in refusal(fit_times, FIT + START, tmp_path)


def test_a_known_label_starts_no_comment(tmp_path):
    (tmp_path / "f").write_text("ward,x\n#3,2\n(0, 1),5\n#4,9\n")
    text = PLAIN + 'groups ward: "#3", "(0, 1)"; parameters { x[ward] = read("f") }'
    assert (
        model(text + '; outputs { z = 10 * x["#3"] + x["(0, 1)"] }', tmp_path).run().data.z[0] == 25
    )
    (tmp_path / "f").write_text("ward,time,x\n#3,0,1\n#3,2,5\nlab,0,7\n")
    assert series(SERIES % ', only = { ward: "#3" }', tmp_path) == [1, 1, 5, 5]
