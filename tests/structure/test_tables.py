import csv
import datetime
import gzip
import io
import unicodedata

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from structure.network_making import DATA, needs_data, refusal

from epidsl import files
from epidsl.diagnostics import ModelError, Source
from epidsl.model.reading import OVER_TIME, Folder, table_request
from epidsl.readers import grids
from epidsl.readers.joins import read_labels, read_values
from epidsl.readers.layout import Axis
from epidsl.readers.series import read_series
from epidsl.syntax import parser, tree

TOWNS = Axis("patch", ("Medellín", "01001", "San José"))
AGES = Axis("age", ("child", "adult"))
CLEAN = "town,people\nSan José,12000.5\nMedellín,950\n01001,1250000\n"
PEOPLE = [950, 1250000, 12000.5]
START = datetime.datetime(2020, 3, 1)


def request_for(folder, content, arguments=""):
    (folder / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    (let,) = parser.parse(Source("m.epi", f'let x = read("t.csv", {arguments})')).all(tree.Let)
    return table_request(let.value, Folder(folder), OVER_TIME)


@pytest.fixture
def values(tmp_path):
    def values(content, arguments="", axes=(TOWNS,)):
        return read_values(request_for(tmp_path, content, arguments), "P", axes).values.tolist()

    return values


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        sheet["A4"].number_format = "00000"
    book.save(content := io.BytesIO())
    return content.getvalue()


ROWS = [["town", "people"], ["San José", 12000.5], ["Medellín", 950], [1001, 1250000]]
SEMICOLONS = "town;people\nSan José;{}\nMedellín;950\n01001;{}\n"


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",\n", " \n,\n")),
        *(CLEAN.replace(",", mark) for mark in (";", "\t", "|", " , ")),
        gzip.compress(CLEAN.encode("utf-16")),
        unicodedata.normalize("NFD", CLEAN),
        CLEAN.replace(" ", "\u00a0") + "\x1a",
        CLEAN.replace("01001", '="01001"'),
        CLEAN.replace("12000.5", '"12,000.5"').replace("1250000", "1.25E+06"),
        CLEAN.replace("people", '"people\n(2020)"'),
        CLEAN.partition("\n")[2],
        "Residents\n" + CLEAN + "\nSource: a census\n",
        "Residents, 2020\n\n" + CLEAN,
        "Table 3,\nYear:,2020\n,\n" + CLEAN,
        "# a note, with commas\n% another\n" + CLEAN,
        "sep=;\n" + CLEAN.replace(",", ";"),
        SEMICOLONS.format("12000,5", "1250000"),
        SEMICOLONS.format("12.000,5", "1.250.000"),
        SEMICOLONS.format("12\u202f000,5", "1 250 000"),
        SEMICOLONS.format("12'000.5", "1'250'000"),
        'town people\n"San José"   12000.5\nMedellín\t950\n01001 1250000\n',
        "people,town\n12000.5,San José\n950,Medellín\n1250000,01001\n",
        ",town,people\n0,San José,12000.5\n1,Medellín,950\n2,01001,1250000\n",
        "01001,SAN JOSÉ,Medellín\n1250000,12000.5,950\n",
        workbook(data=ROWS),
    ],
    ids=lambda content: "",
)
def test_a_file_as_people_save_it(values, content):
    assert values(content) == PEOPLE


@pytest.mark.parametrize(
    ("content", "words", "arguments", "truth"),
    [
        (
            SEMICOLONS.format("12.000", "1.250"),
            "could be 12 or 12000",
            'decimal = ","',
            [950, 1250, 12000],
        ),
        (
            SEMICOLONS.format("12,000", "1,250"),
            "could be 12000 or 12",
            'decimal = ","',
            [950, 1.25, 12],
        ),
        (
            CLEAN.replace("12000.5", "12.000"),
            "could be 12 or 12000",
            'decimal = "."',
            [950, 1250000, 12],
        ),
        (workbook(old=ROWS[:2], new=ROWS), "several sheets", 'sheet = "new"', PEOPLE),
    ],
    ids=lambda content: "",
)
def test_doubt_names_the_option_that_settles_it(values, content, words, arguments, truth):
    message = refusal(values, content)
    assert words in message and arguments.split()[0] + " = " in message
    assert values(content, arguments) == truth


def test_other_code_pages_are_named_and_not_guessed(values):
    content, axes = "id,n\nМосква,5\n".encode("cp1251"), [Axis("city", ["Москва"])]
    assert "line 2 of" in refusal(values, content, axes=axes)
    assert values(content, 'encoding = "cp1251"', axes) == [5]
    assert "unknown encoding" in refusal(values, content, 'encoding = "zip"', axes)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "is empty"),
        ("patch,people\n", "no rows"),
        (b"\x89PNG\0\0\0\0", "not a text file"),
        (gzip.compress(CLEAN.encode())[:-9], "cannot read"),
        (workbook(data=ROWS)[:900], "not a readable .xlsx"),
        (CLEAN.encode() + b"Z\xfcrich,1\n", "line 5 of"),
        *((CLEAN.replace("950", bad), "t.csv:3") for bad in ("NaN", "", "1e999", "9_50", "9,50")),
        ("town,people\nSan José,1,5\nMedellín,2,5\n01001,3,5\n", "this row has 2 cells"),
        (CLEAN.replace("950", '"950'), "close its quotes"),
        (CLEAN.replace("01001", "1001"), "did you mean '01001'?"),
        (CLEAN + "01001,5\n", "'01001' appears twice: line 4"),
        (CLEAN + "#N/A,5\n", "'#N/A' is not a label"),
        (CLEAN.replace("Medellín,950\n", ""), "no row for 'Medellín'"),
        ("1\n2\n3\n", "no column of labels for the patches"),
        ("town,a,b\nSan José,1,2\nMedellín,1,2\n01001,1,2\n", "choose one with column"),
    ],
    ids=lambda content: "",
)
def test_faults(values, content, words):
    assert words in refusal(values, content)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_limit_on_size(values, monkeypatch, pack):
    monkeypatch.setattr(files, "MAX_BYTES", 1000)
    assert "which is the limit" in refusal(values, pack(CLEAN.encode() + b"\n" * 2000))


@pytest.mark.parametrize(
    ("content", "arguments"),
    [
        ("1,2\n3,4\n", ""),
        (",ADULT,Child\nadult,4,3\nchild,2,1\n", ""),
        ("adult,child\n4,3\n2,1\n", ""),
        ('"child" "adult"\n"child" 1 2\n"adult" 3 4\n', ""),
        ("age,contact,n\nadult,child,3\nchild,child,1\nchild,adult,2\nadult,adult,4\n", ""),
        (
            "contact,own,n\nchild,adult,3\nchild,child,1\nadult,child,2\nadult,adult,4\n",
            'label = "own"',
        ),
        ("land,age,child,adult\nX,child,9,9\nY,child,1,2\nY,adult,3,4\n", 'only = { land: "Y" }'),
    ],
)
def test_a_matrix_is_never_transposed(values, content, arguments):
    assert values(content, arguments, (AGES, AGES)) == [[1, 2], [3, 4]]


def test_a_long_matrix_with_the_contact_first_is_refused(values):
    content = "contact_age,age,n\nchild,adult,3\nchild,child,1\nadult,child,2\nadult,adult,4\n"
    assert 'label = "age"' in refusal(values, content, "", (AGES, AGES))


def test_axes_with_the_same_labels_go_by_their_names(values):
    axes = Axis("zone", ("1", "2")), Axis("stratum", ("1", "2"))
    assert values("stratum,1,2\n1,5,7\n2,6,8\n", "", axes) == [[5, 6], [7, 8]]


@pytest.mark.parametrize(
    "days",
    [
        ("0", "13"),
        ("2020-03-01", "2020-03-14T00:00:00Z"),
        ("01/03/2020", "14/03/2020"),
        ("3/1/20", "3/14/20"),
        ("1.3.2020", "14.3.2020"),
        ("1-Mar-20", '"March 14th, 2020"'),
        ("20200301", "20200314"),
        ("43891", "43904"),
    ],
)
def test_dates(tmp_path, days):
    request = request_for(tmp_path, f"date,index\n{days[1]},50%\n{days[0]},1\n")
    series = read_series(request, "m", [], START)
    assert (series.times.tolist(), series.values.tolist()) == ([0, 13], [1, 0.5])


def test_doubtful_dates(tmp_path):
    content = "date,index\n01/03/2020,1\n02/03/2020,2\n"
    assert "day_first" in refusal(read_series, request_for(tmp_path, content), "m", [], START)
    request = request_for(tmp_path, content, 'dates = "day_first"')
    assert read_series(request, "m", [], START).times.tolist() == [0, 1]
    assert "model's start date" in refusal(read_series, request, "m", [], None)


def test_dates_that_start_with_a_short_year_are_not_read_as_days(tmp_path):
    content = "date,index\n20/03/01,1\n20/03/14,2\n"
    assert "year_first" in refusal(read_series, request_for(tmp_path, content), "m", [], START)
    request = request_for(tmp_path, content, 'dates = "year_first"')
    assert read_series(request, "m", [], START).times.tolist() == [0, 13]
    request = request_for(tmp_path, "date,index\n14/03/20,1\n15/03/20,2\n")
    assert read_series(request, "m", [], START).times.tolist() == [13, 14]


def test_labels(tmp_path):
    def labels(content, arguments=""):
        return read_labels(request_for(tmp_path, content, arguments), "age")

    assert labels("band,n\n0-4,1\n5 or more,2\n0-4,3\n") == ("0-4", "5 or more")
    assert labels("Age\nyoung\nold\n") == labels(",x\n0,young\n1,old\n") == ("young", "old")
    assert "header = true" in refusal(labels, "young\nold\n")
    assert "header = true" in refusal(labels, "band,2020\nyoung,5\nold,6\n")
    assert "header = true" in refusal(labels, "<1,500\n1,400\n2,300\n")
    assert "separator" in refusal(labels, "Zone 1\nZone 2\n")
    assert labels("Zone 1\nZone 2\n", 'separator = ",", header = false') == ("Zone 1", "Zone 2")
    assert "row of totals" in refusal(labels, "age,n\nyoung,1\nold,2\nTotal,3\n")


WORDS = st.text("abé01 ,;-\"'.", min_size=1, max_size=6).map(lambda word: f"x{word}x")


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(
    st.dictionaries(
        WORDS, st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=6
    ),
    st.sampled_from(",;\t"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_what_a_program_writes_is_read_exactly(tmp_path_factory, truth, delimiter, quoting):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, quoting=quoting).writerows([("id", "n"), *truth.items()])
    request = request_for(tmp_path_factory.getbasetemp(), text.getvalue(), 'decimal = "."')
    assert read_values(request, "P", [Axis("k", list(truth))]).values.tolist() == list(
        truth.values()
    )


@settings(derandomize=True, max_examples=400, deadline=None, database=None)
@given(st.lists(st.sampled_from([*'\n\n,,;\t "#%12.', "child", "adult", "age", "2020-03-01"])))
def test_any_text_gives_numbers_or_a_diagnostic(tmp_path_factory, pieces):
    request = request_for(tmp_path_factory.getbasetemp(), "".join(pieces))
    for read in (
        lambda: len(read_labels(request, "age")),
        lambda: read_values(request, "P", [AGES]).values,
        lambda: read_values(request, "P", [AGES, AGES]).values,
        lambda: read_series(request, "P", [], START).values,
    ):
        try:
            assert np.isfinite(read()).all()
        except ModelError as fault:
            assert str(fault).startswith("error[E")


def test_lines_are_counted_across_blocks(values, monkeypatch):
    monkeypatch.setattr(grids, "_BLOCK", 50)
    axes = [Axis("k", [f"k{i}" for i in range(500)])]
    content = "".join(f"k{i},{i}\n\n" for i in range(500))
    assert values(content, "", axes) == list(range(500))
    assert "t.csv:801:6" in refusal(values, content.replace(",400", ",x"), "", axes)


@needs_data
def test_real_contacts(tmp_path):
    people = request_for(tmp_path, (DATA / "age" / "spain_population.csv").read_bytes())
    axis = Axis("age", read_labels(people, "age"))
    assert read_values(people, "P", [axis]).values[0] == 1742340
    for setting in ("home", "work", "school", "community"):
        path = DATA / "age" / f"spain_{setting}.csv"
        matrix = read_values(request_for(tmp_path, path.read_bytes()), "C", [axis, axis]).values
        assert (matrix == np.loadtxt(path, delimiter=",")).all()
