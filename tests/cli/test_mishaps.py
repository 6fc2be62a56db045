"""Absurd sizes, broken caches, a full disk and Ctrl-C each end cleanly."""

import os
import signal
import subprocess
import sys
import time

import pytest
from support import model

import epidsl

resource = pytest.importorskip("resource")
COMMAND = [sys.executable, "-m", "epidsl"]
BASE = "compartments S, I\ntransitions { S -> I by I at 1 }\n"


def limited(**limits):
    def apply():
        for name, most in limits.items():
            resource.setrlimit(getattr(resource, f"RLIMIT_{name}"), (most, most))

    return {"preexec_fn": apply, "capture_output": True, "text": True}


TOO_LARGE = {
    "text": "#" * 3_000_000,
    "nesting": BASE + "population = " + "(" * 5000 + "1" + ")" * 5000,
    "number": BASE + "population = 9^9^9^9",
    "digits": BASE + "population = " + "9" * 100_000,
    "states": "".join(f"compartments d{i}: S{i}, I{i}\n" for i in range(60)) + "population = 1",
    "stages": BASE + "population = 1\ntransitions { I -> S at 1 in 99999999999 stages }",
    "groups": BASE + "population = 1\n" + "".join(f"groups g{i}: a{i}, b{i}\n" for i in range(60)),
    "nodes": BASE + "network n = erdos_renyi(n = 1e11, mean_degree = 5)\nlayer l: contact n",
    "edges": BASE + "network n = complete(n = 1e6)\nlayer l: contact n",
    "times": BASE + "population = 9\nrun { until = 1e15 }",
    "runs": BASE + "population = 9\nrun { engine = leap; runs = 1e13 }",
    "leaps": BASE + "population = 9\nrun { engine = leap; step = 1e-12 }",
    "events": BASE + "population = 9\nevents { every 1e-8: move 1 from S to I }",
    "people": BASE + "population = 1e30\nrun { engine = leap }",
}


def test_what_is_too_large_is_refused_within_a_cap_on_memory_and_time(tmp_path):
    for name, text in TOO_LARGE.items():
        (tmp_path / f"{name}.epi").write_text(text)
    code = """import epidsl, pathlib
for path in pathlib.Path().glob("*.epi"):
    try:
        epidsl.load(path).run(backend="numpy")
    except epidsl.ModelError as fault:
        print(path.stem, "needs more memory" not in str(fault))"""
    threads = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=threads, **limited(AS=2 * 2**30, CPU=40)
    )
    assert sorted(done.stdout.splitlines()) == [f"{name} True" for name in sorted(TOO_LARGE)], (
        done.stderr
    )


def test_a_full_disk_leaves_the_old_file(tmp_path):
    (tmp_path / "out.csv").write_text("old")
    done = subprocess.run(
        [*COMMAND, "run", "sir", "-o", "out.csv"], cwd=tmp_path, **limited(FSIZE=4000)
    )
    assert (done.returncode, "cannot write out.csv" in done.stderr) == (2, True)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"out.csv": "old"}


def test_a_cache_that_is_shared_and_then_damaged_changes_nothing(tmp_path):
    (tmp_path / "m.epi").write_text("time discrete\n" + BASE + "population = 9\ninitial { I = 1 }")
    command = [*COMMAND, "run", "m.epi", "--backend", "numba", "-o", "-"]
    options = {"cwd": tmp_path, "env": os.environ | {"EPIDSL_CACHE": str(tmp_path / "cache")}}
    racing = [subprocess.Popen(command, stdout=subprocess.PIPE, **options) for _ in range(2)]
    first, second = (process.communicate()[0] for process in racing)
    compiled = list(tmp_path.rglob("*.nb[ic]"))
    assert compiled
    for path in compiled:
        path.write_bytes(path.read_bytes()[:70])
    assert first == second == subprocess.check_output(command, **options) != b""


def test_ctrl_c_stops_a_run_and_writes_nothing(tmp_path):
    (tmp_path / "m.epi").write_text(
        BASE + "population = 1e9\nparameters { spare = 1 }\ninitial { I = 1e8 }"
    )
    command = [
        *COMMAND,
        "run",
        "m.epi",
        "--engine",
        "stochastic",
        "--backend",
        "numpy",
        "-o",
        "out.csv",
    ]
    with subprocess.Popen(
        command,
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert "W001" in process.stderr.readline()
        time.sleep(1)
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 1
    assert [path.name for path in tmp_path.iterdir()] == ["m.epi"]


def test_a_label_stays_text_in_a_spreadsheet(tmp_path):
    labels = ["=1+1", "@x", "-2+cmd", "'=a", "-1", "75+"]
    result = model(
        f"""compartments S; population = 6; groups g: {", ".join(f'"{x}"' for x in labels)}"""
    ).run(by="g", until=0)
    result.save(tmp_path / "out.csv")
    cells = [line.split(",")[1] for line in (tmp_path / "out.csv").read_text().split()[1:]]
    assert cells == ["'=1+1", "'@x", "'-2+cmd", "''=a", "-1", "75+"]
    assert epidsl.load_result(tmp_path / "out.csv").data.g.values.tolist() == labels
