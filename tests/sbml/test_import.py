"""Imported models against the SBML Test Suite and libRoadRunner; and what is refused."""

import re

import numpy as np
import pandas as pd
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from support import SHARED, model, needs_shared, refusal

import epidsl
from epidsl.ir import functions as fn

libsbml = pytest.importorskip("libsbml")
roadrunner = pytest.importorskip("roadrunner")
pytestmark = pytest.mark.filterwarnings("ignore::epidsl.ModelWarning")

DATA = SHARED / "data" / "sbml"
DECAY = """<listOfReactions><reaction id="decay" reversible="false">
<listOfReactants><speciesReference species="A" stoichiometry="1" constant="true"/></listOfReactants>
<listOfProducts><speciesReference species="B" stoichiometry="2" constant="true"/></listOfProducts>
<kineticLaw>{k * A * cell}</kineticLaw></reaction></listOfReactions>"""


def mathml(found):
    text = libsbml.writeMathMLToString(libsbml.parseL3Formula(found[1]))
    return " ".join(text.partition("?>")[2].split())


def sbml(folder, body, amount=3, second="B"):
    """A concentration A and an amount B in a cell of size 2. Formulas stand in braces."""
    flags = 'compartment="cell" boundaryCondition="false" constant="false" hasOnlySubstanceUnits'
    text = f"""<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
<model id="m"><listOfCompartments><compartment id="cell" size="2" constant="false"/>
</listOfCompartments><listOfSpecies>
<species id="A" initialConcentration="{amount}" {flags}="false"/>
<species id="{second}" initialAmount="0" {flags}="true"/></listOfSpecies>
<listOfParameters><parameter id="k" value="0.3" constant="false"/>
<parameter id="x" value="1" constant="false"/></listOfParameters>
{body}</model></sbml>"""
    (path := folder / "m.xml").write_text(re.sub(r"\{(.*?)\}", mathml, text))
    return path


def rules(*pairs):
    tags = (f'<{kind}Rule variable="{x}">{{{value}}}</{kind}Rule>' for kind, x, value in pairs)
    return f"<listOfRules>{''.join(tags)}</listOfRules>"


def event(trigger, x, value, initially="false", more=""):
    return f"""<event useValuesFromTriggerTime="true">
<trigger initialValue="{initially}" persistent="true">{{{trigger}}}</trigger>{more}
<listOfEventAssignments><eventAssignment variable="{x}">{{{value}}}</eventAssignment>
</listOfEventAssignments></event>"""


def events(*each):
    return DECAY + f"<listOfEvents>{''.join(each)}</listOfEvents>"


def assert_matches_peer(path, until, also=(), rtol=1e-5):
    peer = roadrunner.RoadRunner(str(path))
    peer.integrator.relative_tolerance, peer.integrator.absolute_tolerance = 1e-11, 1e-16
    document = libsbml.readSBML(str(path))
    names = [*(species.getId() for species in document.getModel().getListOfSpecies()), *also]
    theirs = peer.simulate(0, until, 21, names)
    ours = epidsl.Model.from_sbml(path).run(until=until, every=until / 20).data
    for name in names:
        least = rtol * abs(theirs[name]).max() / 100
        np.testing.assert_allclose(ours[name], theirs[name], rtol=rtol, atol=least, err_msg=name)


BODIES = {
    "a rule that drives a rate": rules(("assignment", "k", "0.1 + B / (1 + A)")) + DECAY,
    "a growing volume": rules(("rate", "cell", "0.2")) + DECAY.replace("* cell", "* A"),
    "a species with a rule": rules(("assignment", "A", "1 + sin(time)"), ("rate", "B", "A")),
    "a rate rule on a concentration": rules(("rate", "A", "-k * A + 1")),
    "a reaction's rate in a rule": rules(("rate", "k", "decay / 10")) + DECAY,
    "fractional stoichiometry": DECAY.replace('"2"', '"0.4"'),
    "a local parameter that shadows": DECAY.replace(
        "</kineticLaw>",
        '<listOfLocalParameters><localParameter id="k" value="0.1"/></listOfLocalParameters>'
        "</kineticLaw>",
    ),
    "an initial assignment that must not follow": (
        '<listOfInitialAssignments><initialAssignment symbol="k">{x * A / 10 + time}'
        "</initialAssignment></listOfInitialAssignments>" + events(event("time >= 1.2", "x", "9"))
    ),
    "an event on a concentration": events(event("A < 1", "A", "2.5")),
    "a trigger that holds at the start": events(event("B < 1", "A", "5")),
    "one that must first fail": events(event("cos(time) > 0", "A", "5", initially="true")),
    "two events of one moment": events(
        event("time >= 2.2", "A", "B"), event("time >= 2.2", "B", "A")
    ),
    "one that another cancels when a level is reached": events(
        event("A < 1", "A", "2.5", more="<priority>{2}</priority>"),
        event("A < 1", "k", "0", more="<priority>{1}</priority>").replace(
            'persistent="true"', 'persistent="false"'
        ),
    ),
    "one that is not cancelled then": events(
        event("B > 9", "A", "2.5", more="<priority>{2}</priority>"),
        event("A < 1", "k", "A / 9", more="<priority>{1}</priority>").replace(
            'persistent="true"', 'persistent="false"'
        ),
    ),
    "priorities": events(
        event("time >= 2.2", "k", "1", more="<priority>{1}</priority>"),
        event("time >= 2.2", "k", "0", more="<priority>{2}</priority>"),
    ),
}


@pytest.mark.parametrize("name", BODIES)
def test_each_construct_matches_libroadrunner(name, tmp_path):
    assert_matches_peer(sbml(tmp_path, BODIES[name]), 10)


def test_a_parameter_with_a_rate_rule_may_be_negative(tmp_path):
    path = sbml(tmp_path, rules(("rate", "x", "k"), ("rate", "k", "-x")))
    assert_matches_peer(path, 10, also=("x", "k"))


def test_the_functions_of_mathml(tmp_path):
    formula = (
        "tan(A / 9) + ceil(time / 3.3) + log(3, A) + root(3, A) + rem(-time, 2.2) + sinh(k)"
        " + quotient(-time, 2.2) + piecewise(1, xor(A > 1, time > 2.1), 2, 1 < B < 11, 3) - -A^2"
    )
    path = sbml(tmp_path, rules(("assignment", "x", formula)) + DECAY)
    data = epidsl.Model.from_sbml(path).run(until=10, every=0.5).data
    t, A, B = data.time, data.A / 2, data.B
    piece = np.where((A > 1) ^ (t > 2.1), 1, np.where((B > 1) & (B < 11), 2, 3))
    expected = np.tan(A / 9) + np.ceil(t / 3.3) + np.log(A) / np.log(3) + np.cbrt(A) + A**2
    expected += np.fmod(-t, 2.2) + np.sinh(0.3) + np.trunc(-t / 2.2) + piece
    np.testing.assert_allclose(data.x, expected, rtol=1e-12)


def test_tiny_amounts_keep_their_accuracy(tmp_path):
    data = epidsl.Model.from_sbml(sbml(tmp_path, DECAY, amount=1e-18)).run(until=10).data
    np.testing.assert_allclose(data.A, 2e-18 * np.exp(-0.3 * data.time), rtol=1e-6)


def test_the_text_is_plain_to_read(tmp_path):
    epidsl.Model.from_sbml(sbml(tmp_path, DECAY), tmp_path / "m.epi")
    assert "  decay: A -> 2 B flow k * A\n" in (tmp_path / "m.epi").read_text()


@pytest.mark.parametrize(
    ("body", "second", "warning"),
    [
        (DECAY.replace("k * A", "k"), "B", "remove 'A' when none is left"),
        (DECAY.replace('"B"', '"N"'), "N", "the species 'N' is called 'N_'"),
        (events(event("time > 1", "k", "1"), event("time > 1", "k", "2")), "B", "on the order of"),
    ],
)
def test_differences_from_sbml_are_warned_of(body, second, warning, tmp_path):
    with pytest.warns(epidsl.ModelWarning, match=warning):
        epidsl.Model.from_sbml(sbml(tmp_path, body, second=second))


@pytest.mark.parametrize(
    ("body", "named"),
    [
        ("<listOfRules><algebraicRule>{x - k}</algebraicRule></listOfRules>", "an algebraic rule"),
        ("<listOfConstraints><constraint>{A > 0}</constraint></listOfConstraints>", "a constraint"),
        (events(event("A < 1", "A", "2", more="<delay>{1}</delay>")), "the delay of this event"),
        (rules(("assignment", "x", "delay(A, 1)")), "the function 'delay'"),
        (rules(("assignment", "x", "arctan(A)")), "the function 'arctan'"),
        (rules(("assignment", "x", "A + INF")), "infinite"),
        (rules(("assignment", "x", "nothing")), "not valid SBML"),
        (rules(("rate", "cell", "1"), ("rate", "A", "1")), "whose volume changes"),
        (re.sub("<kineticLaw>.*</kineticLaw>", "", DECAY), "no kinetic law"),
        (
            '<c:listOfSubmodels xmlns:c="http://www.sbml.org/sbml/level3/version1/comp/version1"/>',
            "the SBML package 'comp'",
        ),
        ("<unclosed>", "is not XML"),
    ],
)
def test_the_rest_is_refused_by_name_and_line(body, named, tmp_path):
    message = refusal(epidsl.Model.from_sbml, sbml(tmp_path, body), tmp_path / "m.epi")
    assert named in message
    assert re.search(r"m\.xml:([4-9]|1\d):", message)
    assert not (tmp_path / "m.epi").exists()


LAYOUT = "http://www.sbml.org/sbml/level3/version1/layout/version1"
REMARKS = {
    "a layout in an annotation": (
        '<annotation><listOfLayouts xmlns="http://projects.eml.org/bcb/sbml/level2">'
        '<layout id="1 2" colour="red"><dimensions width="wide"/></layout></listOfLayouts>'
        "</annotation>"
    ),
    "no namespace": '<annotation><mine a="1"/><mine/>text</annotation>',
    "an unknown prefix": '<annotation><rdf:RDF rdf:about="nothing"/></annotation>',
    "another package": (
        '<annotation><f:x xmlns:f="http://www.sbml.org/sbml/level3/version1/fbc/version2"/>'
        "</annotation>"
    ),
    "notes that are not XHTML": "<notes>plain\ntext <b>bold</b></notes>",
    "a layout": (
        f'<l:listOfLayouts xmlns:l="{LAYOUT}" size="3"><l:layout l:id="A" metaid="1" sboTerm="x">'
        '<l:dimensions l:width="wide"/></l:layout></l:listOfLayouts>'
    ),
}


@pytest.mark.parametrize("name", REMARKS)
def test_a_fault_outside_the_equations_refuses_nothing(name, tmp_path):
    path = sbml(tmp_path, REMARKS[name] + DECAY.replace("<reaction ", '<reaction metaid="1 2" '))
    announced = f'<sbml xmlns:l="{LAYOUT}" l:required="perhaps" '
    path.write_text(path.read_text().replace("<sbml ", announced))
    assert epidsl.Model.from_sbml(path).run(until=2).data.A[-1] == pytest.approx(6 * np.exp(-0.6))


def test_a_fault_after_an_annotation_keeps_its_line(tmp_path):
    body = "<annotation>\n\n<a\n/></annotation>\n" + rules(("assignment", "x", "arctan(A)"))
    assert "m.xml:12:" in refusal(epidsl.Model.from_sbml, sbml(tmp_path, body))


def copasi(folder, more=""):
    """An SIR model whose rates use COPASI's names for the initial values of k and x."""
    reactions = "".join(
        f'<reaction id="{name}" reversible="false">'
        + "".join(
            f'<listOf{side}s><speciesReference species="{x}" stoichiometry="1" constant="true"/>'
            f"</listOf{side}s>"
            for side, x in sides
        )
        + f"<kineticLaw>{{{law}}}</kineticLaw></reaction>"
        for name, sides, law in [
            ("catching", [("Reactant", "A"), ("Product", "B")], "ModelValue_0 * A * B"),
            ("leaving", [("Reactant", "B")], "ModelValue_1 * B"),
        ]
    )
    starts = {"ModelValue_0": "k", "ModelValue_1": "x", "B": "ModelValue_1 / 1000"}
    assignments = "".join(
        f'<initialAssignment symbol="{x}">{{{value}}}</initialAssignment>'
        for x, value in starts.items()
    )
    body = f"<listOfInitialAssignments>{assignments}</listOfInitialAssignments>"
    path = sbml(folder, f"{body}<listOfReactions>{reactions}</listOfReactions>{more}")
    aliases = "".join(f'<parameter id="ModelValue_{i}" value="9" constant="true"/>' for i in (0, 1))
    path.write_text(
        path.read_text().replace("</listOfParameters>", aliases + "</listOfParameters>")
    )
    return path


def test_copasis_aliases_give_way_to_what_they_name(tmp_path):
    imported = epidsl.Model.from_sbml(copasi(tmp_path), tmp_path / "m.epi")
    assert "ModelValue" not in (tmp_path / "m.epi").read_text()
    assert "ModelValue" not in imported.r0().to_json()["expr"]
    assert imported.with_parameters(k=0.6).r0().value == pytest.approx(2 * imported.r0().value)
    assert_matches_peer(tmp_path / "m.xml", 10)


@pytest.mark.parametrize("k", [0.3, 0.7])
def test_an_alias_keeps_the_first_value_of_what_an_event_sets(k, tmp_path):
    halving = event("time >= 10 * ModelValue_0", "k", "ModelValue_0 / 2")
    more = f"<listOfEvents>{halving}{event('time >= 8.2', 'A', '10 * k')}</listOfEvents>"
    path = copasi(tmp_path, more)
    ours = epidsl.Model.from_sbml(path).with_parameters(k=k).run(until=10, every=0.5).data
    path.write_text(path.read_text().replace('"k" value="0.3"', f'"k" value="{k}"'))
    peer = roadrunner.RoadRunner(str(path))
    peer.integrator.relative_tolerance, peer.integrator.absolute_tolerance = 1e-11, 1e-16
    np.testing.assert_allclose(ours.B, peer.simulate(0, 10, 21, ["B"])["B"], rtol=1e-5)


def test_no_entity_is_followed(tmp_path):
    (tmp_path / "other.txt").write_text(DECAY)
    path = sbml(tmp_path, "&other;")
    path.write_text('<!DOCTYPE sbml [<!ENTITY other SYSTEM "other.txt">]>' + path.read_text())
    assert "DOCTYPE" in refusal(epidsl.Model.from_sbml, path)


a, b = sympy.symbols("a b", real=True)
OPERATIONS = [
    *(sympy.Add, sympy.Mul, fn.Less, fn.And, fn.Or, fn.Max),
    lambda x, y: x - y,
    lambda x, y: x / (fn.Abs(y) + 1),
    lambda x, y: fn.Power(fn.Abs(x) + 1, fn.Tanh(y) - 2),
    lambda x, y: fn.Not(x) * y,
]
EXPRESSIONS = st.recursive(
    st.sampled_from([a, b, sympy.S(-2), sympy.Rational(2, 3), sympy.Float(1e-5)]),
    lambda inner: st.builds(lambda f, x, y: f(x, y), st.sampled_from(OPERATIONS), inner, inner),
    max_leaves=8,
)


@settings(max_examples=60)
@given(EXPRESSIONS)
def test_a_written_formula_keeps_its_value(expr):
    from epidsl.sbml.notation import Notation

    text = Notation({a: "a", b: "b"})(expr)
    parsed = model(
        f"compartments S; population = 1; parameters {{ a = 0.7; b = -1.3; c = {text} }}"
    )
    assert parsed.parameters["c"] == pytest.approx(fn.evaluate(expr, {a: 0.7, b: -1.3}.get))


@needs_shared
@pytest.mark.parametrize("name", ["Giordano2020", "Mwalili2020", "Roda2020"])
def test_biomodels_match_libroadrunner(name):
    assert_matches_peer(DATA / "biomodels" / f"{name}.xml", 100)


@needs_shared
def test_giordano_has_the_published_r0():
    imported = epidsl.Model.from_sbml(DATA / "biomodels" / "Giordano2020.xml")
    assert imported.r0().value == pytest.approx(2.38, abs=0.005)


@needs_shared
@pytest.mark.parametrize(
    "path", sorted(DATA.glob("semantic/*.xml")), ids=lambda path: path.name[:5]
)
def test_the_semantic_suite(path):
    case = path.parent / path.name[:5]
    lines = case.with_name(f"{case.name}-settings.txt").read_text().splitlines()
    asked = {key: value.strip() for key, _, value in (line.partition(":") for line in lines)}
    expected = pd.read_csv(f"{case}-results.csv", skipinitialspace=True)
    until = float(asked["duration"])
    data = epidsl.Model.from_sbml(path).run(until=until, every=until / int(asked["steps"])).data
    document = libsbml.readSBML(str(path))
    for name in expected.columns[1:]:
        home = document.getModel().getSpecies(name).getCompartment()
        size = document.getModel().getCompartment(home).getSize()
        amounts = expected[name] * (size if name in asked["concentration"] else 1)
        tolerances = {"rtol": float(asked["relative"]), "atol": float(asked["absolute"])}
        np.testing.assert_allclose(data[name], amounts, **tolerances)
