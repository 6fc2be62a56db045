import json
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from epidsl.cli import app
from epidsl.diagnostics import ModelError

ROOT = Path(__file__).parents[2]
# A triangle with a tail, and a loop that no statistic may count.
EDGES = "u,v,hours,year\na,b,2,1\nb,c,2,1\nc,a,2,1\nc,d,0,2\nd,d,9,2\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "e.csv").write_text(EDGES)
    return tmp_path


def network(words):
    return CliRunner().invoke(app, ["network", *words.split()], catch_exceptions=False)


def record(words):
    return json.loads(network(f"{words} --json").stdout)


def test_json():
    truth = {"nodes": 4, "edges": 4, "k_mean": 2, "k2_mean": 4.5, "percolation_threshold": 0.8}
    truth |= {"Lambda_max": 2.1700864866, "clustering": 7 / 12, "self_loops": 1}
    found = record("e.csv --weight none")
    assert {key: found[key] for key in truth} == pytest.approx(truth)


def test_the_arguments_of_read_are_options(folder):
    assert record("e.csv")["Lambda_max"] == pytest.approx(4)
    assert record("e.csv --directed --only year=1 --weight 3")["Lambda_max"] == pytest.approx(2)
    (folder / "n.csv").write_text("id\nz\n")
    assert record("e.csv --nodes n.csv")["nodes"] == 5
    assert record("e.csv --only year=2")["percolation_threshold"] is None


def test_text_says_what_was_taken():
    result = network("e.csv")
    assert "edges from 'u' to 'v'; weights from 'hours'; undirected" in result.stdout
    assert "not used: 'year'" in result.stderr and "--weight none" in result.stderr


def test_plot(folder):
    network("e.csv --plot p.svg")
    picture = (folder / "p.svg").read_text()
    assert "Degrees of e.csv" in picture and "attack: best connected first" in picture


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("absent.csv", "cannot read absent.csv"),
        ("e.csv --weight hour", "did you mean 'hours'?"),
        ("e.csv --format json", "choose from edges"),
        ("e.csv --only year", "gives no value"),
        ("e.csv --set n=5", "--set applies only to a model"),
        ("e.csv --plot p.txt", "not a kind of picture"),
        ("e.csv --seed -1", "0 or more"),
        ("sir --directed", "applies only to a network file"),
    ],
)
def test_refusals(words, message):
    with pytest.raises(ModelError) as caught:
        network(words)
    assert message in str(caught.value)


def test_a_fault_exits_with_2_and_names_the_option(folder):
    (folder / "e.csv").write_text("a,b,1\nb,a,2\n")
    script = "import sys; from epidsl.cli import main; assert 'numpy' not in sys.modules; main()"

    command = [sys.executable, "-c", script, "network", str(folder / "e.csv")]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 2
    assert "e.csv:2:1" in done.stderr and "give --directed" in done.stderr
