import warnings

import pytest
from support import model, refusal

import epidsl

BASE = """compartments S, I, R
groups age: child, adult
parameters { beta = 1; risk[age] = [1, 2]; some = 10%; C[age, age] = 1 }
population = 100
"""


def test_an_error_has_a_code_an_excerpt_and_a_hint():
    text = "compartments S, I\nparameters { gamma = 1 }\ntransitions { I -> S at gama }"
    assert refusal(model, text) == (
        "error[E203]: unknown name 'gama'\n"
        " --> model:3:25\n"
        "  |\n"
        "3 | transitions { I -> S at gama }\n"
        "  |                         ^^^^ did you mean 'gamma'?"
    )


def test_all_errors_come_in_one_pass():
    with pytest.raises(epidsl.ModelError) as caught:
        model(BASE + "transitions { S -> X at a * b }\ninitial { Y = 1 }\nrun { untill = 3 }")
    messages = [diagnostic.message for diagnostic in caught.value.diagnostics]
    assert [message.split("'")[1] for message in messages] == ["X", "a", "b", "Y", "untill"]


@pytest.mark.parametrize(
    ("text", "code", "words"),
    [
        ("parameters { x = 9^9^9^9 }", "E103", "no finite value"),
        ("parameters { x = 1 / (2 - 2) }", "E103", "divides by zero"),
        ("parameters { x = sqrt(-1) }", "E103", "no finite value"),
        ("parameters { S = 1 }", "E201", "declared twice"),
        ("population = 3", "E201", "appears twice"),
        ("compartments A, B", "E201", "different disease names"),
        ("parameters { N = 1 }", "E202", "built-in"),
        ("outputs { run = I }", "E202", "built-in"),
        ("transitions { S -> I by I at beta via home }", "E203", "contact layer 'home'"),
        ("let unused = nothing", "E203", "'nothing'"),
        ('outputs { x = I["elder"] }', "E204", "unknown label 'elder'"),
        ("outputs { x = I[child, adult] }", "E204", "no one is both"),
        ("groups kind: adult, other\noutputs { x = I[adult] }", "E204", 'age = "adult"'),
        ("parameters { a = b; b = 2 * a }", "E205", "a -> b -> a"),
        ("let a = a + 1", "E205", "in terms of itself"),
        ("parameters { x = I / N }", "E301", "'let'"),
        ("outputs { x = risk * I }", "E301", "risk[child]"),
        ("transitions { S -> I at C }", "E301", "contact's age"),
        ("events { at 1: move risk from none to S }", "E301", "risk[child]"),
        ("transitions { cases: S -> I at cases }", "E301", "cannot be used in a rate"),
        ("outputs { x = final(I) }", "E301", "cannot be used in an output"),
        ("measures { x = I }", "E301", "be one number"),
        ("initial { I = some }", "E301", "some * N"),
        ("initial { S = 90 }", "E301", "first compartment"),
        ("layer a: contact beta", "E301", "no contact matrix"),
        ("dead R\ntransitions { S -> I by R at 1 }", "E301", "have no contacts"),
        ("events { at 1: beta = 5; at beta: beta = 2 }", "E301", "when t >= beta"),
        ("parameters { x = exp(1, 2) }", "E302", "one argument"),
        ("transitions { S + I -> 2 I at beta }", "E303", "S -> I by I at beta"),
        ("transitions { 2 I -> R flow 1 }", "E303", "this reaction"),
        ("transitions { none -> S at 1 }", "E303", "flow"),
        ("transitions { I -> R at 1 in 2.5 stages }", "E303", "whole number"),
        ("transitions { I -> R at 1 in 2 stages; I -> S at 1 in 2 stages }", "E303", "branches"),
        ("transitions { I -> { R: rest, S: rest } at 1 }", "E303", "only one branch"),
        ("transitions { S -> I by any I at 1 }", "E303", "contact network"),
        ("transitions { S -> I by I / N at 1 }", "E304", "weighted sum"),
        ("parameters { x[age] = [1, 2, 3] }", "E305", "3 entries"),
        ('events { at "2020-01-01": beta = 1 }', "E306", "start"),
        ('parameters { x[age] = read("absent.csv") }', "E401", "absent.csv"),
        ("run { engine = gillespie }", "E501", "stochastic"),
        ("transitions { I -> R at 1 in 5000 stages }", "E102", "joint states"),
    ],
)
def test_refusal(text, code, words):
    message = refusal(model, BASE + text)
    assert f"error[{code}]" in message
    assert words in message
    assert "--> model:" in message


def test_lets_that_double_are_refused_before_they_explode():
    lets = "".join(f"let a{i + 1} = sin(a{i}) + cos(a{i})\n" for i in range(40))
    assert "E102" in refusal(model, BASE + "let a0 = I\n" + lets + "outputs { x = a40 }")


def test_warnings_name_what_is_unused_or_unreachable():
    text = """compartments S, I, V, W; population = 9
        parameters { a = 1; b = a; spare = 2 }
        transitions { S -> I at b; V -> W at 1 }"""
    with pytest.warns(epidsl.ModelWarning) as caught:
        epidsl.parse(text)
    assert sorted(str(warning.message).split("\n")[0] for warning in caught) == [
        "warning[W001]: the parameter 'spare' is never used",
        "warning[W002]: no one can ever be in 'V'",
        "warning[W002]: no one can ever be in 'W'",
    ]


TWO = """compartments a: S, D; compartments b: U, V, X; dead D, X; groups age: young, old
    population = 100; initial { V = 10; D = 1; X = 1 }\n"""


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time discrete; transitions { S -> D at 0.5; V -> X at 0.5 }", "die by both"),
        ("time discrete; transitions { S[old] -> D at 0.5; U -> none at 0.5 }", "die by both"),
        ("time discrete; transitions { S[old] -> D at 0.5; V[young] -> X at 0.5 }", None),
        ("time discrete; transitions { S -> D at 0.5; S -> none at 0.1; U -> V at 0.5 }", None),
        ("transitions { S -> D at 0.5; V -> X at 0.5 }", None),
        ("events { at 1: S = 20, V = 5 }", "setting V also changes S"),
        ("events { at 1: V = 20, V[old] = 5 }", "setting V[old] also changes V"),
        ("events { at 1: V[young] = 20, V[old] = 5, U = 3 }", None),
        ("events { at 1: S = 20; at 2: V = 5 }", None),
    ],
)
def test_a_warning_tells_when_two_things_act_on_the_same_people(text, words):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        epidsl.parse(TWO + text)
    said = [str(warning.message) for warning in caught]
    assert [words in message and "W005" in message for message in said] == ([True] if words else [])
