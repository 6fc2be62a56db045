import io
import json
import subprocess
import sys

import pandas as pd
import pytest

from epidsl.diagnostics import Code


def test_run_prints_a_table_with_values_set(cli):
    done = cli("run", "sir", "--set", "beta=0", "--set", "gamma=1/2", "--until", "2", "-o", "-")
    table = pd.read_csv(io.StringIO(done.stdout))
    assert list(table) == ["time", "S", "I", "R", "infection", "recovery"]
    assert table["I"][2] == pytest.approx(3.678794)


def test_run_summarises_plots_and_reports_its_seed(cli, tmp_path):
    done = cli(
        "run",
        "seir_age",
        "--engine",
        "leap",
        "--runs",
        5,
        "--until",
        9,
        "--by",
        "age",
        "--plot",
        "p.png",
    )
    assert "5 runs, seed " in done.stdout
    assert "senior" in done.stdout
    assert (tmp_path / "p.png").stat().st_size > 10_000


def test_check_reports_to_standard_error_and_as_json(cli, tmp_path):
    (tmp_path / "m.epi").write_text("compartments S, I\ntransitions { S -> I at beta }")
    done = cli("check", "m.epi", "--json", status=2)
    assert "m.epi:2:25" in done.stderr
    assert json.loads(done.stdout)["diagnostics"][0]["code"] == "E203"
    assert json.loads(cli("check", "sir", "--json").stdout)["parameters"]["beta"] == 0.3


@pytest.mark.parametrize(
    ("words", "says"),
    [
        (["run", "sirr"], "did you mean 'sir'?"),
        (["run", "sir", "--set", "beta=fast"], "cannot be 'fast'"),
        (["run", "sir", "-o", "absent/out.csv"], "no folder"),
        (["run", "sir", "-o", "out.csv", "--plot", "plot.doc"], ".png"),
        (["check", "sir", "--set", "gamma=-1"], "the rate of 'recovery' is -1"),
        (["explain", "E999"], "no code"),
    ],
)
def test_a_mistake_exits_with_2_and_writes_nothing(cli, tmp_path, words, says):
    assert says in cli(*words, status=2).stderr
    assert not list(tmp_path.iterdir())


def test_models_and_explain(cli):
    assert "SEQIJR" in cli("models").stdout
    assert cli("models", "sir").stdout.startswith('model "SIR"')
    assert "never declared" in cli("explain", "e203").stdout


def test_every_code_has_a_hint_and_an_explanation():
    assert all(code.hint and code.explanation.endswith(".") for code in Code)


def test_help_imports_nothing_heavy():
    code = (
        "import sys, epidsl.cli; print(*{'sympy', 'scipy', 'xarray', 'numpy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def test_a_closed_pipe_ends_quietly():
    command = [sys.executable, "-m", "epidsl", "run", "sir", "--every", "0.01", "-o", "-"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        process.stdout.close()
        assert process.stderr.read() == b""


def test_the_name_of_a_fitted_column_stays_text_in_a_spreadsheet(cli, tmp_path):
    (tmp_path / "data.csv").write_text("time,@ill\n1,90\n2,83\n3,73\n4,68\n")
    (tmp_path / "decay.epi").write_text("""compartments I; population = 100; parameters { k = 0.1 }
        transitions { I -> none at k }
        fit { data = read("data.csv"); estimate k in [0.01, 1]; "@ill" ~ normal(I) }""")
    cli("fit", "decay.epi", "--starts", 1, "-o", "fit.csv")
    assert (tmp_path / "fit.csv").read_text().splitlines()[1].startswith("'@ill,1.0,90.0,")


def test_a_result_does_not_replace_the_models_own_data(cli, tmp_path):
    (tmp_path / "k.csv").write_text(table := "time,k\n0,0.1\n")
    (tmp_path / "decay.epi").write_text("""compartments I; population = 100
        parameters { k[time] = read("k.csv") }; transitions { I -> none at k }""")
    assert (
        "it is an input of the model" in cli("run", "decay.epi", "-o", "./k.csv", status=2).stderr
    )
    assert (tmp_path / "k.csv").read_text() == table
