"""What newcomers write: each gets a warning or an error that says what to write instead."""

import copy
import json

import numpy as np
import pytest
from support import model, refusal, warnings_of

import epidsl
from epidsl.resources import bundled_models

BASE = """# ignore W002
compartments S, E, I, R; groups age: young, old
parameters { b = 1; g = 1 }; outputs { used = b * g }
population = 100; initial { I = 1 }
"""


def said(text):
    return warnings_of(epidsl.parse, BASE + text)


@pytest.mark.parametrize(
    ("transition", "advice"),
    [
        ("S -> E at b*S*I/N", "'S -> E at b * I / N', or 'S -> E flow b*S*I/N'"),
        ("I -> R at (g*I)", "'I -> R at g', or 'I -> R flow g*I'"),
        ("I -> R at I/5", "'I -> R at 1 / 5'"),
        ("out: I -> R at (g + 1)*I in 2 stages", "write 'out: I -> R at (g + 1) in 2 stages'"),
        ("S -> E at b*S*I + g*S", "write 'S -> E flow b*S*I + g*S'"),
        ("S[old] -> E at b * S[old]", "'S[old] -> E at b'"),
        ("young -> old at g * N[young]", "'young -> old at g'"),
        ("S -> E by I at b*I/N", "write 'S -> E by I at b'"),
        ("S -> E by I at b*S*I/N", "write 'S -> E by I at b'"),
        ("S -> E by I + E at b*(I + E)/N", "write 'S -> E by I + E at b'"),
        ("S -> E by I at b/N", "write 'S -> E by I at b'"),
        ("S -> E by I at (b *\n I)", "take I out"),
        ("S -> E at b*I/N", None),
        ("S -> E flow b*S*I/N", None),
        ("S -> R at g / S", None),
        ("S -> none at g * N", None),
        ("S -> none at g + b * S", None),
        ("S[old] -> R at g * S[young]", None),
        ("S -> E by I at b * (1 - I / N)", None),
        ("S -> E by I at b * R / N", None),
    ],
)
def test_a_total_in_place_of_a_rate(transition, advice):
    found = said(f"transitions {{ {transition} }}")
    assert [advice in text and "W007" in text for text in found] == [True] * bool(advice)


def test_a_total_is_found_through_a_let_and_density_may_divide_by_n():
    assert "W007" in said("let new = b * S * I; transitions { S -> E at new }")[0]
    assert said("mixing density; transitions { S -> E by I at b / N }") == []


@pytest.mark.parametrize(
    ("text", "is_warned"),
    [
        ("measures { x = final(out) }", True),
        ("measures { x = 2 * final(out[old] / N) }", True),
        ("outputs { y = out }; measures { x = final(y) }", True),
        ("measures { x = sum(out) / final(N) }", False),
        ("measures { x = final(out) }; run { until = 9; every = 9 }", False),
    ],
)
def test_the_last_count_in_place_of_the_total(text, is_warned):
    found = said("transitions { out: I -> R at g }; " + text)
    assert ["sum(out)" in x for x in found] == [True] * is_warned


@pytest.mark.parametrize(
    ("text", "idle"),
    [
        ("layer a: contact everyone; transitions { S -> E at b * I / N }", "a"),
        ("layer a: commute net at 0.5; transitions { S -> E at b * I / N }", "a"),
        ("layer a: contact everyone for S, R; transitions { S -> E by I at b }", "a"),
        (
            "layer a: contact everyone; layer c: contact everyone * 2; "
            "transitions { S -> E by I at b via a }",
            "c",
        ),
        (
            "mixing density; layer a: commute net at 0.5 for R; transitions { S -> E by I at b }",
            "a",
        ),
        ("layer a: commute net at 0.5 for R; transitions { S -> E by I at b }", ""),
        ("layer a: contact everyone; transitions { S -> E at contacts(I) }", ""),
        ("layer a: migrate net at 0.5; transitions { S -> E at b * I / N }", ""),
    ],
)
def test_a_layer_that_can_have_no_effect(text, idle):
    found = said(text + "; network net = complete(n = 2)" * ("net " in text))
    assert [x.split("'")[1] for x in found] == list(idle)


def test_an_event_after_the_end():
    events = "events { at 10: b = 2; every 5 from 20 * g: b = 3 }\n"
    (found,) = said(events + "run { until = 10 }")
    assert "at time 20, after the run ends at 10" in found
    assert said(events) == said(events + "run { until = 20 }") == []


@pytest.mark.parametrize(
    "people", ["population[age] = [100, 400]", "initial { S[age] = [100, 400] }"]
)
def test_a_matrix_that_is_reciprocal_once_transposed(people):
    text = f"""compartments S; groups age: young, old; {people}; layer all: contact C
        transitions {{ S -> none by S at 1 }}; parameters {{ C[age, age] = %s }}"""
    assert warnings_of(epidsl.parse, text % [[5, 4], [1, 3]]) == []
    assert warnings_of(epidsl.parse, text % [[5, 2], [2, 3]]) == []
    (found,) = warnings_of(epidsl.parse, text % [[5, 1], [4, 3]])
    assert "'C' may be transposed" in found


DATED = """compartments I, R; population = 1; parameters { k = 1; day = %s }
    transitions { I -> R at 0.1 * k }; events { %s: k = 0 }
    run { start = 2026-01-01; until = 2026-1-21 }"""


@pytest.mark.parametrize(
    ("day", "trigger"),
    [("0", "at 2026-01-11"), ("2026-01-08", "at day + 3"), ("0", "when t >= 2026-01-04 + 7")],
)
def test_a_date_without_quotes_is_the_date(day, trigger):
    data = model(DATED % (day, trigger)).run().data
    assert (data.time[-1], data.I[-1]) == (20, pytest.approx(np.exp(-1)))


def test_what_only_looks_like_a_date_is_refused_or_computed():
    for trigger in ("at 11/01/2026", "at 3 + 2026-01-11", "at 2026-02-31"):
        assert "in quotes" in refusal(model, DATED % (0, trigger))
    assert "model's start date" in refusal(model, BASE + "events { at 2026-01-11: b = 0 }")
    assert model(BASE + "parameters { x = 2000-10-10 }").parameters["x"] == 1980
    assert model(DATED % ("2000 - 10 - 10", "at 1")).parameters["day"] == 1980


def test_a_date_in_an_option(cli, tmp_path):
    (tmp_path / "m.epi").write_text(DATED % (0, "at day") + "; measures { left = final(I) }")
    printed = cli("check", "m.epi", "--set", "day=2026-01-11", "--json").stdout
    assert json.loads(printed)["parameters"]["day"] == 10
    swept = epidsl.load(tmp_path / "m.epi").sweep({"day": "2026-01-06:2026-01-11:2"})
    assert swept.data.left.values == pytest.approx(np.exp([-0.5, -1]))
    assert "not a date" in cli("check", "sir", "--set", "beta=2026-01-11", status=2).stderr


@pytest.mark.parametrize("text", ["N = 1000", "parameters { N = 1000 }", "initial { N = 1000 }"])
def test_n_is_pointed_to_population(text):
    assert "'population = " in refusal(model, "compartments S\n" + text)


@pytest.mark.parametrize(
    "rest", ["\nevents { at 1: b = 1 }", "population = 5", "let x = 1\nrun { until = 3 }", ""]
)
def test_a_missing_brace_is_reported_where_the_block_opens(rest):
    message = refusal(model, "compartments S, I\ntransitions {\n  S -> { I: 1 } at 1\n" + rest)
    assert "'transitions' block is never closed" in message
    assert message.count("-->") == 1 and "model:2:1" in message


def test_other_ways_to_set_a_parameter_point_to_with_parameters():
    sir = epidsl.load("sir")
    values = sir.parameters
    with pytest.warns(epidsl.ModelWarning, match=r"with_parameters\(beta="):
        values["beta"] = 0.1
    with pytest.warns(epidsl.ModelWarning, match="with_parameters"):
        sir.beta = 0.1
    assert sir.with_parameters(**values).parameters["beta"] == 0.1 != sir.parameters["beta"]
    assert json.loads(json.dumps(values)) == copy.copy(values) == values
    for method in (sir.run, sir.r0):
        with pytest.raises(TypeError, match=r"with_parameters\(beta=...\)"):
            method(beta=0.3)
    with pytest.raises(TypeError, match="untill"):
        sir.run(untill=3)


@pytest.mark.parametrize("name", bundled_models())
def test_no_bundled_model_raises_a_warning(name):
    assert warnings_of(lambda: epidsl.load(name).check()) == []
