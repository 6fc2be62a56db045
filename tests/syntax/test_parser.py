import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import SHARED, model, needs_shared, refusal

import epidsl
from epidsl.diagnostics import Source
from epidsl.resources import bundled_models
from epidsl.syntax.parser import parse


def value(expression):
    return model(f"compartments S\npopulation = 1\nparameters {{ x = {expression} }}").parameters[
        "x"
    ]


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("1/2", 0.5),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("8 / 4 / 2 - 3 - 1", -3),
        ("10_000 + 1e2 + .5", 10100.5),
        ("33%", 0.33),
        ("(1 < 2) + (2 <= 2) + true", 3),
        ("not 1 > 2 and 0 or 3 != 3", 0),
        ("if(1 == 1, 4, 5) + mod(-1, 7) + floor(2.7) + hypot(3, 4) + max(1, 2, 3)", 20),
        ("(1 +\n 2) * \n 3  # a comment", 9),
    ],
)
def test_arithmetic(expression, expected):
    assert value(expression + "\n") == expected


@pytest.mark.parametrize(
    "name",
    ["contact", "step", "population_size", "at", "move", "any", "in", "notice", "β", "lambda"],
)
def test_keywords_are_names_where_that_is_clear(name):
    text = f"""compartments S, I; population = 10; parameters {{ {name} = 2 }}
        transitions {{ S -> I by {name} * I at {name} }}
        events {{ at 1: {name} = 1, move {name} from S to I }}"""
    assert model(text).parameters[name] == 2


@needs_shared
def test_every_shared_model_parses():
    paths = list((SHARED / "models").glob("*.epi"))
    assert paths
    for path in paths:
        assert parse(Source(path.name, path.read_text("utf-8"))).statements


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("transitions { S → I at 1 }", "write -> instead"),
        ("parameters { a = −1 }", "write - instead"),
        ("model “SIR”", 'write " instead'),
        ("parameters { a = 0,3 }", "decimals with a point"),
        ("parameters { a = 2b }", "write '*'"),
        ("dS/dt = -beta * S", "write transitions"),
        ("transitions { S -> I }", "needs 'at RATE'"),
        ("compartment S", "did you mean 'compartments'?"),
        ("groups age: 0-4, 5-9", "quote a label"),
        ("transitions { S -> I atbeta }", "needs 'at RATE'"),
        ("parameters { a = (1", "ends too soon"),
    ],
)
def test_a_mistake_gets_the_right_spelling(text, hint):
    message = refusal(model, text)
    assert "E101" in message
    assert hint in message


def test_all_syntax_errors_come_at_once():
    message = refusal(model, "parameters {\n a = = 1\n b = 2\n c = 3 +* 4\n}\nrun until 3")
    assert [line.strip() for line in message.split("\n") if "-->" in line] == [
        "--> model:2:6",
        "--> model:4:9",
        "--> model:6:5",
    ]


@pytest.mark.parametrize("expression", ["(" * 500 + "1" + ")" * 500, "-" * 5000 + "1"])
def test_deep_nesting_is_refused(expression):
    assert "nested" in refusal(value, expression)


@given(st.sampled_from(sorted(bundled_models().values())), st.data())
def test_a_damaged_model_gives_a_model_or_a_diagnostic(path, data):
    text = path.read_text("utf-8")
    start = data.draw(st.integers(0, len(text)))
    noise = data.draw(st.text('(){}[],;:=-><"%^ \n01Na', max_size=3))
    damaged = text[:start] + noise + text[start + data.draw(st.integers(0, 12)) :]
    try:
        assert model(damaged, path.parent).compartments
    except epidsl.ModelError as fault:
        assert all(diagnostic.place for diagnostic in fault.diagnostics)
