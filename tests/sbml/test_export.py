"""Exported models are valid SBML, and libRoadRunner runs them to our curves."""

from xml.etree import ElementTree

import numpy as np
import pytest
from support import model, refusal

import epidsl

libsbml = pytest.importorskip("libsbml")
roadrunner = pytest.importorskip("roadrunner")
pytestmark = pytest.mark.filterwarnings("ignore::epidsl.ModelWarning")

SIR = """
compartments S, I, R
parameters { beta = 0.5; gamma = 0.2 }
transitions { infection: S -> I by I at beta; I -> R at gamma }
population = 1000
initial { I = 5 }
"""
MODELS = {
    "stages, branches and the dead": """
        compartments S, E, I, R, D
        dead D
        parameters { β = 0.9 * (1 + 0.3 * cos(2 * pi * t / 9)); p = 0.1 }
        transitions {
          S -> E by I + 0.2 * E at β
          E -> I at 0.5 in 3 stages
          I -> { D: p, R: rest } at 0.25 in 2 stages
          none -> S flow 0.01 * N
        }
        population = 1e4
        initial { E = 20; R = 10% }
        outputs { share = I / N; odd = mod(t + 0.25, 3) + hypot(S, R) + (I > 100) }
    """,
    "groups and a lopsided matrix": """
        compartments S, I, R
        groups age: child, adult, "65+"
        groups town: a, b
        parameters {
          C[age, age] = [[5, 2, 0.1], [1, 3, 0.5], [0.2, 2, 1]]
          gamma[age] = [0.3, 0.2, 0.1]
        }
        layer home: contact C
        transitions {
          S -> I by I at 0.1
          I -> R at gamma
          child -> adult at 0.01
          none -> S[child] flow 3
          R -> S flow 1
        }
        population[age] = [400, 900, 200]
        initial { I[child] = 6 }
        events { at 10.5: gamma[adult] = 0.4; at 15.5: I = 30; at 20.5: move 10% from S to R }
        outputs { young = I[child] / N[child]; old = I["65+"] / N["65+"] }
    """,
    "a share of no one": """
        compartments S, I
        transitions { S -> I by I at 0.5 }
        initial { S = 0 }
        events { at 4.5: S = 90, I = 10 }
        outputs { share = I / N }
    """,
    "two diseases": """
        compartments flu: S1, I1
        compartments cold: S2, I2
        transitions {
          S1 -> I1 by I1 at 0.4; S1[I2] -> I1 by I1 at 0.6; I1 -> S1 at 0.3
          S2 -> I2 by I2 at 0.5; I2 -> S2 at 0.2
        }
        population = 500
        initial { I1 = 5; I2 = 10 }
        outputs { both = I1[I2] }
    """,
    "flows that run dry or backwards": """
        compartments A, B, P, D
        transitions { A -> B flow 4; B -> none flow 3 * sin(t / 3); 2 P -> D flow 0.001 * P^2 }
        initial { A = 30; P = 80 }
    """,
    "every kind of event": """
        compartments S, I, R
        parameters { c = 1; beta = 0.6 * c; gamma = 0.2 }
        transitions { S -> I by I at beta; I -> R at gamma }
        population = 1000
        initial { I = 5 }
        events {
          when I > 1: move 100 from S to R
          when I > 100: c = 0.5
          every 4 from -3.5 until 12.5: move 5% from S to R
          at 12.5: S = S / 2, R = S
          at 20.5: beta = 2
          at 25.5: move 1e6 from R to S
        }
    """,
    "tables over time": """
        compartments S, I
        parameters {
          a[time] = read("t.csv", column = "x")
          b[time] = read("t.csv", column = "x", between = "linear")
        }
        transitions { S -> I by I at a; I -> S at b / 2 }
        population = 100
        initial { I = 5 }
    """,
}


def exported(ours, folder, **options):
    ours.to_sbml(path := folder / "m.xml", **options)
    document = libsbml.readSBML(str(path))
    document.checkConsistency()
    assert document.getNumErrors(libsbml.LIBSBML_SEV_ERROR) == 0, document.getErrorLog().toString()
    return path


def assert_same_curves(ours, path, **options):
    data = ours.run(until=30, every=1, **options).data
    names = [name for name in ours.columns if data[name].attrs["kind"] != "transition"]
    peer = roadrunner.RoadRunner(str(path))
    peer.integrator.relative_tolerance, peer.integrator.absolute_tolerance = 1e-10, 1e-12
    theirs = peer.simulate(0, 30, 31, names)
    back = epidsl.Model.from_sbml(path).run(until=30, every=1).data
    for name in names:
        np.testing.assert_allclose(theirs[name], data[name], rtol=2e-5, atol=1e-5, err_msg=name)
        np.testing.assert_allclose(back[name], data[name], rtol=2e-5, atol=1e-5, err_msg=name)


@pytest.mark.parametrize("name", MODELS)
def test_the_curves_survive_there_and_back(name, tmp_path):
    (tmp_path / "t.csv").write_text("day,x\n2,0.5\n8,0.2\n13,0.9\n21,0.4\n")
    ours = model(MODELS[name], tmp_path)
    assert_same_curves(ours, exported(ours, tmp_path))


@pytest.mark.parametrize("name", ["seir_age", "seqijr", "richards"])
def test_bundled_models(name, tmp_path):
    ours = epidsl.load(name)
    assert_same_curves(ours, exported(ours, tmp_path))


def test_values_that_were_set_are_exported_and_can_be_set_again(tmp_path):
    path = exported(model(SIR).with_parameters(beta=0.8), tmp_path)
    back = epidsl.Model.from_sbml(path)
    assert back.r0().value == pytest.approx(4)
    assert back.with_parameters(population=50).run(until=0).data.S.item() == 45


def test_discrete_time_is_exported_only_as_rates_on_request(tmp_path):
    ours = model("time discrete" + SIR)
    assert "discrete time" in refusal(ours.to_sbml, tmp_path / "m.xml")
    assert not list(tmp_path.iterdir())
    assert_same_curves(ours, exported(ours, tmp_path, engine="ode"), engine="ode")


def test_a_network_is_refused(tmp_path):
    message = refusal(epidsl.load("sis_network").to_sbml, tmp_path / "m.xml")
    assert "cannot export the network 'people'" in message


def test_what_is_left_out_is_said(tmp_path):
    with pytest.warns(epidsl.ModelWarning, match="the output 'seen' is left out"):
        model(SIR + "outputs { seen = infection / 2 }").to_sbml(tmp_path / "m.xml")


def test_the_command_goes_by_the_endings(cli):
    assert "one must be a model" in cli("convert", "sir", "out.csv", status=2).stderr
    cli("convert", "sir", "sir.sbml", "--set", "beta=0.7")
    assert "wrote back.epi" in cli("convert", "sir.sbml", "back.epi").stderr


def test_a_missing_extra_is_named(monkeypatch, tmp_path):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    assert 'pip install ".[sbml]"' in refusal(model(SIR).to_sbml, tmp_path / "m.xml")


def test_a_round_trip_keeps_a_capped_flow_in_r0(tmp_path):
    model(SIR.replace("at gamma", "at gamma; I -> R flow min(0.3 * I, 8)")).to_sbml(
        tmp_path / "x.xml"
    )
    assert epidsl.Model.from_sbml(tmp_path / "x.xml").r0().value == pytest.approx(1)


@pytest.mark.parametrize(
    ("text", "written"),
    [("a\x01b\x1b\x7f\uffff", "a b   "), ("R&D &#1; &amp; <ñ>", "R&D &#1; &amp; <ñ>")],
)
def test_any_title_or_label_makes_valid_xml(text, written, tmp_path):
    named = f'model "{text}"; groups kind: "{text}", other; parameters {{ p = 1 "{text}" }}'
    path = exported(model(named + SIR), tmp_path)
    names = [element.get("name") for element in ElementTree.parse(path).iter()]
    assert written in names and f"S[{written}]" in names
