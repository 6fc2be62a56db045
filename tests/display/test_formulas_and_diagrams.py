"""Formulas read back as what they are, and a model's text stays inert wherever it is shown."""

import re
import xml.etree.ElementTree as ET

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import epidsl
from epidsl.display.notation import as_latex, as_text, latex_name

x, y, Z = sympy.symbols("x y Z")
ODD = r"""
    model "<script>$x$ \input{a} & -->"
    compartments S, I, end
    groups age: "<b>$\foo{%", "a]|b"
    parameters { β = 0.5 "<img src=x> $a$"; gamma = 0.1 }
    transitions { S -> I by I at β; I["a]|b"] -> end at gamma; I["<b>$\foo{%"] -> end at 2 * gamma }
    population = 100; initial { I = 1 }
"""


def combined(parts):
    pairs = st.tuples(parts, parts)
    operations = (
        lambda a, b: a + b,
        lambda a, b: a - b,
        lambda a, b: a * b,
        lambda a, b: a / (b**2 + 1),
    )
    return st.one_of(
        *(pairs.map(lambda pair, f=f: f(*pair)) for f in operations),
        parts.map(lambda a: -((a**2 + 1) ** (-x))),
        parts.map(lambda a: 3 / sympy.sqrt(a**2 + 2)),
    )


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(st.recursive(st.sampled_from([x, y, Z, sympy.Rational(-2, 3)]), combined, max_leaves=7))
def test_text_is_python_with_the_same_value(expr):
    point = {"x": 0.3, "y": 0.7, "Z": 1.9}
    printed = eval(as_text(expr), {"sqrt": lambda a: a**0.5, **point})
    assert printed == pytest.approx(float(expr.subs(point)), abs=1e-12)


def test_latex():
    assert (
        as_latex(-2 * Z * x * (1 - y) / (x + y))
        == r"-\frac{2 \, x \, Z \, \left(1 - y\right)}{x + y}"
    )
    assert latex_name("beta_A[child]") == r"\beta_{A,\mathrm{child}}"
    assert latex_name("R0") == "R_{0}"
    assert r"R_{0} &= \frac{\beta}{\gamma} = 3" in epidsl.load("sir").r0()._repr_latex_()


def test_labels_and_titles_are_inert_in_a_notebook():
    model = epidsl.parse(ODD)
    for shown in (model._repr_markdown_(), model.ngm()._repr_markdown_()):
        assert not re.search(r"<script|<b>|<img src=x|\\input|\\foo", shown)
        assert len(re.findall(r"(?<!\\)\$", shown)) == 4


def test_every_kind_of_diagram(tmp_path):
    model = epidsl.parse(ODD)
    for ending in ("svg", "png", "dot", "mmd"):
        model.diagram(tmp_path / f"flow.{ending}")
    tags = {node.tag.rpartition("}")[2] for node in ET.parse(tmp_path / "flow.svg").iter()}
    assert "path" in tags and not tags & {"script", "b"}
    assert (tmp_path / "flow.png").read_bytes().startswith(b"\x89PNG")
    dot, mermaid = ((tmp_path / f"flow.{x}").read_text("utf-8") for x in ("dot", "mmd"))
    assert 'n0 -> n1 [label="β by I"]' in dot
    assert r"\\input" in dot
    assert not re.search(r"<b>|\$|\\|a\]", mermaid)
    with pytest.raises(epidsl.ModelError, match="not a kind of diagram"):
        model.diagram(tmp_path / "flow.doc")


def test_a_diagram_shows_stages_as_written():
    assert '|"sigma in 4 stages"|' in str(epidsl.load("measles").diagram())
