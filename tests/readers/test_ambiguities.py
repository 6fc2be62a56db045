"""Files that the defaults would misread are refused, or read with a warning."""

import pytest
from support import model, refusal

import epidsl

PLAIN = "compartments S; population = 3; transitions { S -> none at x }; "
EDGES = (
    "compartments S, I; transitions { S -> I by I at 1 }; initial { I = 1 }; "
    'network people = read("f.csv"); layer all: contact people'
)
SERIES = (
    PLAIN + 'parameters { x[time] = read("f.csv", column = "x"%s) }; run { start = "2020-03-01" }'
)
WEEKS = "week,starts,x\n0,2020-03-01,1\n1,2020-03-08,2\n2,2020-03-15,3\n"


@pytest.mark.parametrize(
    ("text", "rows", "cause"),
    [
        (SERIES % "", WEEKS, "could be in 'week' or in 'starts'"),
        (SERIES % "", "dateRep,day,x\n29/03/2020,29,1\n01/04/2020,1,2\n", "or in 'dateRep'"),
        (
            PLAIN + 'groups age: a, b, c; parameters { x[age] = read("f.csv") }',
            "age,deaths,year\na,<5,2020\nb,<5,2020\nc,30,2020\n",
            "several columns of numbers",
        ),
        (PLAIN + 'groups age = read("f.csv")', "age,n\nAll ages,3\n0-4,1\n5+,2\n", "row of totals"),
        (EDGES, "from,to,trips\na,b,20\nb,c,<5\nc,d,*\n", "'<5' is not a number"),
        (EDGES, "source,target\n1,2.0\n2,3.0\n3,1.0\n", "'2.0' and '2' would be two nodes"),
    ],
)
def test_refused(text, rows, cause, tmp_path):
    (tmp_path / "f.csv").write_text(rows)
    assert cause in refusal(model, text, tmp_path)


@pytest.mark.parametrize(
    ("rows", "doubt"),
    [
        ("from,to\na,b\nc,NA\nd,NA\n", "a node called 'NA'"),
        ("id,case,contact\n1,a,b\n2,a,c\n3,b,c\n", "is read as the source"),
        ("from,to,year\na,b,2020\nb,c,2021\n", "taken from 'year'"),
    ],
)
def test_warned_of(rows, doubt, tmp_path):
    (tmp_path / "f.csv").write_text(rows)
    with pytest.warns(epidsl.ModelWarning, match=doubt):
        epidsl.parse(EDGES, tmp_path)


@pytest.mark.filterwarnings("error")
def test_what_is_in_no_doubt_is_read(tmp_path):
    for text, rows in [
        (SERIES % ', label = "starts"', WEEKS),
        (SERIES % "", "day,starts,x\n0,2020-03-01,1\n7,2020-03-08,2\n14,2020-03-15,3\n"),
    ]:
        (tmp_path / "f.csv").write_text(rows)
        made = epidsl.parse(text + "; outputs { x = x }", tmp_path)
        assert made.run(until=14).data.x.values[[6, 7, 14]].tolist() == [1, 2, 3]
    (tmp_path / "f.csv").write_text("from,to\nZA,NA\nNA,AO\n")
    assert "3 nodes" in str(epidsl.parse(EDGES, tmp_path))
