"""A model can silence a warning, on one line or everywhere."""

import warnings

import pytest

import epidsl

MODEL = """{}
compartments S, I
parameters {{ a = 1 "{}" }} {}
parameters {{ b = 2 }}
transitions {{ S -> I at 1 }}
population = 10
"""


@pytest.mark.parametrize(
    ("top", "description", "comment", "left"),
    [
        ("", "", "", "ab"),
        ("", "", "# ignore W001", "b"),
        ("", "", "# kept for the paper; ignore: W002, W001", "b"),
        ("", "", "# ignore W002", "ab"),
        ("", "# ignore W001", "", "ab"),
        ("  # ignore W001", "", "", ""),
    ],
)
def test_a_comment_silences_a_warning(top, description, comment, left):
    with warnings.catch_warnings(record=True, action="always") as caught:
        epidsl.parse(MODEL.format(top, description, comment))
    assert [w.message.args[0].message.split("'")[1] for w in caught] == list(left)
    assert all(w.filename == __file__ and "# ignore W001" in str(w.message) for w in caught)
