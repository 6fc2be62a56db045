"""Ages added into wider bands, and contact matrices made reciprocal."""

import math

import numpy as np
import pytest
from support import model, refusal

from epidsl.readers.ages import band_of

AGES = 'compartments S; groups age: "0-1", "2+"; transitions { S -> none at 1 }\n'
YEARS = "age,n|0,1|1,3|2,10|3+,30"
CONTACTS = np.arange(1.0, 17).reshape(4, 4)


@pytest.fixture
def read(tmp_path):
    def read(line, **files):
        for name, text in files.items():
            (tmp_path / name).write_text(text.replace("|", "\n"), "utf-8")
        text = line if "population" in line else f"population = 1; parameters {{ {line} }}"
        return next(iter(model(AGES + text, tmp_path).parameters.values()))

    return read


@pytest.mark.parametrize(
    ("labels", "band"),
    [
        (["5-9", "05-09", "5 to 9 years", "Y5-9", "age_5_9", "[5,10)", "5–9"], (5, 10)),
        (
            ["85+", "85 and over", "85 years and older", ">=85", "Y_GE85", "[85,Inf)"],
            (85, math.inf),
        ),
        (["<5", "Under 5 years", "Y_LT5", "0-4"], (0, 5)),
        (["7", "7 years", "7.0"], (7, 8)),
        (["Total", "2020", "9-5", "05-Sep", "child", ""], None),
    ],
)
def test_bands(labels, band):
    assert [band_of(label) for label in labels] == [band] * len(labels)


@pytest.mark.parametrize(
    ("text", "arguments"),
    [
        (YEARS, ""),
        ("3,30|2,10|1,3|0,1", ""),
        ("year,years of age,n|2020,<2,4|2020,2-49,10|2020,50+,30", ', column = "n"'),
        ("age,n|0-1,1|1-2,3|2-5,10|5+,30", ""),
        ("country,0,1,2+|A,9,9,9|B,1,3,40", ', only = { country: "B" }'),
        ("age,sex,n|0-1,f,1|0-1,m,3|2+,f,15|2+,m,25", ", add = true"),
    ],
)
def test_a_population_is_added_up(read, text, arguments):
    line = f'population[age] = read("p", regroup = true{arguments})'
    assert read(line, p=text).tolist() == [4, 40]


@pytest.mark.parametrize("is_labelled", [True, False])
def test_a_matrix_keeps_the_total_contacts_between_bands(read, is_labelled):
    labels, people = ["0", "1", "2", "3+"], np.array([1, 3, 10, 30])
    rows = [
        [label] * is_labelled + list(map(str, x)) for label, x in zip(labels, CONTACTS, strict=True)
    ]
    text = "|".join(map(",".join, [["", *labels]] * is_labelled + rows))
    found = read('C[age, age] = read("c", regroup = "p")', c=text, p=YEARS)
    totals = (people[:, None] * CONTACTS).reshape(2, 2, 2, 2).sum(axis=(1, 3))
    assert found * [[4], [40]] == pytest.approx(totals)


def test_a_rate_is_averaged_and_doses_over_time_are_added(read):
    risk = read('x[age] = read("x", regroup = "p")', x="age,x|0,4|1,8|2+,1", p=YEARS)
    assert risk.tolist() == [7, 1]
    doses = read('x[time, age] = read("x", regroup = true)', x="day,0,1,2+|0,1,2,4|1,0,0,0")
    assert doses.tolist() == [3, 4]


@pytest.mark.parametrize(
    ("line", "text", "words"),
    [
        ('population[age] = read("p", regroup = true)', "age,n|0-4,1|5+,2", "p:2"),
        ('population[age] = read("p", regroup = true)', "age,n|0,1|2+,2", "the age 1"),
        ('population[age] = read("p", regroup = true)', "age,n|0,1|1,1|2,1|4+,2", "the age 3"),
        ('population[age] = read("p", regroup = true)', YEARS + "|Total,44", "p:6"),
        ('population[age] = read("p", regroup = true)', YEARS + "|2+,40", "overlap"),
        ('population[age] = read("p", regroup = true)', YEARS + "|0,1", "add = true"),
        ('population[age] = read("p", regroup = "p")', YEARS, "regroup = true"),
        ('C[age, age] = read("p", regroup = true)', YEARS, "needs the population"),
    ],
)
def test_refusals(read, line, text, words):
    assert words in refusal(read, line, p=text)


SIR = """compartments S, I, R; groups age: child, adult; initial { I = 10 }
transitions { S -> I by I at 0.1; I -> R at 0.2 }; parameters { C[age, age] = %s }
layer all: contact %s; %s"""


@pytest.mark.parametrize(
    ("matrix", "weight", "people"),
    [
        ("[[8, 3], [2, 5]]", "reciprocal(C)", "population[age] = [2500, 7500]"),
        ("reciprocal([[8, 3], [2, 5]])", "C", "population[age] = [2500, 7500]"),
        (
            "[[4, 1.5], [1, 2.5]]",
            "reciprocal(2 * C)",
            "groups sex: f, m; population[sex, age] = [[500, 7000], [2000, 500]]",
        ),
    ],
)
def test_reciprocal_contacts_are_the_mean_of_the_totals(matrix, weight, people):
    by_hand = model(SIR % ("[[8, 4.5], [1.5, 5]]", "C", people))  # (7,500 + 15,000) / 2 in all
    made = model(SIR % (matrix, weight, people))
    assert made.r0().value == pytest.approx(by_hand.r0().value)
    assert made.r0().expr is not None or by_hand.r0().expr is None
    assert made.run().data.R.values == pytest.approx(by_hand.run().data.R.values, rel=1e-6)


def test_reciprocal_contacts_follow_a_new_population_and_need_one():
    made = model(SIR % ("[[8, 3], [2, 5]]", "reciprocal(C)", "population[age] = [2500, 7500]"))
    exact = np.linalg.eigvalsh([[8, 2.5], [2.5, 5]]).max() / 2
    assert made.with_parameters(population=[50, 50]).r0().value == pytest.approx(exact)
    assert "population" in refusal(model, SIR % ("[[8, 3], [2, 5]]", "reciprocal(C)", ""))
