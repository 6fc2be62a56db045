"""The commands derive, r0, threshold, rt and diagram."""

import json
import subprocess
import sys

import pytest

from epidsl.cli import main


@pytest.fixture
def call(monkeypatch, capsys):
    def call(line, status=0):
        monkeypatch.setattr(sys, "argv", ["epidsl", *line.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        assert stop.value.code == status
        return capsys.readouterr()

    return call


def test_r0_as_text_json_and_latex(call):
    assert call("r0 sir").out.startswith("R0 = beta/gamma = 3\n\nInfected compartments")
    shown = call("r0 sir --set beta=0.5 --engine leap --json")
    assert json.loads(shown.out) == {"expr": "beta/gamma", "value": 5}
    assert "those of 'markov'" in shown.err
    assert r"\beta &= \gamma = 0.1" in call("threshold sir beta --latex").out


@pytest.mark.parametrize(
    ("what", "path", "expr"),
    [
        ("odes", "T", "m*I - eta*T"),
        ("jacobian", "T I", "m"),
        ("ngm", "V T I", "-m"),
        ("equilibria", "disease_free S", "N"),
        ("final-size", "peak", None),
        ("sensitivity", "beta", "1"),
        ("chain", "I T", "m"),
        ("fates", "time T", "1/eta"),
    ],
)
def test_derive(call, what, path, expr):
    found = json.loads(call(f"derive sitr {what} --json").out)
    for key in path.split():
        found = found[key]
    assert found["expr"] == expr
    assert call(f"derive sitr {what} --latex").out.startswith(r"\begin{aligned}")


def test_paths_rt_and_diagram(call):
    assert call("derive sitr paths").out.startswith("paths(S, R) = S I T? R")
    header, first = call("rt sir --until 1").out.split()[:2]
    assert (header, float(first.split(",")[1])) == ("time,R_effective", pytest.approx(2.997))
    assert call("diagram sir").out.startswith("flowchart LR")


@pytest.mark.parametrize(
    ("line", "says"),
    [
        ("r0 richards", "infect"),
        ("derive sir ode", "did you mean 'odes'"),
        ("derive sir odes --at-start", "does not apply"),
        ("r0 sir --disease flu", "unknown disease"),
        ("r0 sir --json --latex", "do not go together"),
        ("threshold sirs gamma", "no threshold"),
    ],
)
def test_mistakes(call, line, says):
    assert says in call(line, status=2).err


def test_a_run_imports_no_analysis():
    script = "import epidsl, sys; epidsl.load('sir').run(); print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert "epidsl.api.model" in done.stdout
    assert "epidsl.symbolic.analysis" not in done.stdout


def test_invasion_seed_and_mixing(call, tmp_path):
    found = json.loads(call("threshold invasion p --invasion --json").out)
    assert 1 < found["branching"] / found["value"] < 1.1
    assert "the seed 3" in call("r0 two_cities --engine ode --set size=50 --seed 3").out
    shown = call(f"derive multiplex_commuting mixing --set p=0 --json --plot {tmp_path}/m.png")
    assert json.loads(shown.out)["contacts"]["low"]["high"] == 1000 * 500**2
    assert (tmp_path / "m.png").stat().st_size > 0
    assert "--plot does not apply" in call("derive sir odes --plot m.png", status=2).err
