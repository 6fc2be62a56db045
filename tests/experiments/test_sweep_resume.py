"""A sweep that was stopped goes on to the same table."""

import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import BrokenExecutor, Future
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from support import ROOT, model, refusal

import epidsl
from epidsl.display.long_work import log_lines
from epidsl.experiments.dispatch import Dispatcher
from epidsl.experiments.experiment import Experiment, Trial
from epidsl.parallel import pools, processes
from epidsl.parallel.pools import Pool

pytestmark = pytest.mark.filterwarnings("ignore::epidsl.ModelWarning")

SIS = """
time discrete
compartments S, I
parameters { beta = 0.3; mu = 0.2 }
transitions { S -> I by I at beta; I -> S at mu }
population = 1000
initial { I = 10 }
run { engine = stochastic; until = 50; runs = 5 }
measures { ill = final(I / N) }
"""
GRID = {"beta": [0.1, 0.3, 0.5]}


@pytest.fixture
def stopped(monkeypatch, tmp_path):
    """Makes a sweep that is interrupted after some points, and gives its checkpoint."""

    def stop(subject, points, vary=GRID, **options):
        perform, calls = Experiment.perform, iter(range(points))

        def interrupted(*arguments):
            if next(calls, None) is None:
                raise KeyboardInterrupt
            return perform(*arguments)

        options.setdefault("checkpoint", tmp_path / "stopped.checkpoint")
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(Experiment, "perform", interrupted)
            subject.sweep(vary, **options)
        return options["checkpoint"]

    return stop


def assert_same(first, second):
    pd.testing.assert_frame_equal(first.to_dataframe(), second.to_dataframe(), check_exact=True)


def test_both_ways_goes_on_with_its_drawn_seed_past_a_torn_line(stopped):
    path = stopped(model(SIS), 5, both_ways=True)
    path.write_bytes(path.read_bytes()[:-20])
    resumed = model(SIS).sweep(GRID, both_ways=True, checkpoint=path, resume=True)
    assert resumed.notes == ["4 of 6 points came from a checkpoint"] and not path.exists()
    assert_same(resumed, model(SIS).sweep(GRID, both_ways=True, seed=resumed.data.attrs["seed"]))


def test_with_no_file_named_the_cache_holds_the_checkpoint(stopped):
    stopped(model(SIS), 2, checkpoint=None, runs=7)
    assert "2 of 3 points" in model(SIS).sweep(GRID, runs=7, resume=True).notes[0]
    assert "no checkpoint" in model(SIS).sweep(GRID, runs=7, resume=True).notes[0]


@pytest.mark.parametrize(
    ("subject", "vary", "options", "word"),
    [
        (model(SIS.replace("1000", "999")), GRID, {}, "model"),
        (model(SIS).with_parameters(mu=0.1), GRID, {}, "parameters"),
        (model(SIS), {"beta": [0.1, 0.3]}, {}, "grid"),
        (model(SIS), GRID, {"both_ways": True}, "grid"),
        (model(SIS), GRID, {"runs": 6}, "runs"),
        (model(SIS), GRID, {"seed": 2}, "seed"),
        (model(SIS), GRID, {"backend": "numba"}, "backend"),
        (model(SIS), GRID, {"survivors": True}, "survivors"),
    ],
)
def test_another_sweep_is_refused(stopped, subject, vary, options, word):
    path = stopped(model(SIS), 1, seed=1)
    before = path.read_bytes()
    message = refusal(subject.sweep, vary, checkpoint=path, resume=True, **options)
    assert "E505" in message and f"differs in: {word}\n" in message
    assert path.read_bytes() == before


def test_another_network_is_refused(stopped):
    sis, vary = epidsl.load("sis_network"), {"lambda": [0.1, 0.2]}
    path = stopped(sis.with_network(people=nx.path_graph(9)), 1, vary)
    other = sis.with_network(people=nx.cycle_graph(9))
    assert "differs in: data" in refusal(other.sweep, vary, checkpoint=path, resume=True)


@pytest.mark.parametrize("resume", [False, True])
def test_another_kind_of_file_is_left_alone(tmp_path, resume):
    (path := tmp_path / "thesis.txt").write_text("Chapter 1\n")
    assert "not a checkpoint" in refusal(model(SIS).sweep, GRID, checkpoint=path, resume=resume)
    assert path.read_text() == "Chapter 1\n"


def test_a_checkpoint_of_format_1_is_resumed(tmp_path):
    path = shutil.copy(ROOT / "tests" / "stored" / "format_1.checkpoint", tmp_path)
    options = {"engine": "markov", "both_ways": True, "until": 5}
    resumed = model(SIS).sweep(GRID, checkpoint=path, resume=True, **options)
    assert resumed.notes[0].startswith("4 of 6 points")
    np.testing.assert_allclose(resumed.data["ill"], model(SIS).sweep(GRID, **options).data["ill"])


@pytest.mark.parametrize("how", ["kill", "interrupt"])
def test_the_command_resumes(cli, tmp_path, how):
    if how == "interrupt" and os.name == "nt":
        pytest.skip("Windows sends Ctrl-C to the whole console")
    (tmp_path / "m.epi").write_text(SIS)
    words = ["sweep", "m.epi", "--vary", "beta=0.3:0.5:30", "--until", "300", "--seed", "3"]
    words += ["--backend", "numpy", "-o", "s.csv"]
    path = tmp_path / "s.csv.checkpoint"
    command = [sys.executable, "-m", "epidsl", *words]

    def heed_ctrl_c():  # a shell's background jobs inherit an order to ignore it
        signal.signal(signal.SIGINT, signal.default_int_handler)

    setup = heed_ctrl_c if how == "interrupt" else None
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, preexec_fn=setup) as first:
        while first.poll() is None and not (path.exists() and path.read_bytes().count(b"\n") > 2):
            time.sleep(0.005)
        first.kill() if how == "kill" else first.send_signal(signal.SIGINT)
        said = first.stderr.read()
    assert how == "kill" or (b"--resume" in said and b"Traceback" not in said)
    assert not (tmp_path / "s.csv").exists()
    assert "points came from a checkpoint" in cli(*words, "--resume").stderr and not path.exists()
    unbroken = model(SIS).sweep({"beta": "0.3:0.5:30"}, until=300, seed=3, backend="numpy")
    table = pd.read_csv(tmp_path / "s.csv", dtype=str).astype(float)
    pd.testing.assert_frame_equal(table, unbroken.to_dataframe(), check_exact=True)


def test_a_process_that_dies_fails_only_its_own_point():
    tried = []

    def submit(task, _):
        """All of the first three go down together, as in a pool whose process has died."""
        tried.append(point := task.trial.stream)
        future = Future()
        is_lost = point == 1 or len(tried) <= 3
        future.set_exception(BrokenExecutor()) if is_lost else future.set_result({"x": point})
        return future

    dispatcher = Dispatcher(Pool(submit, 2, 3), False, 5, lambda _: None)
    for point in range(5):
        dispatcher.add(Trial(point, {}))
    outcomes = {trial.stream: outcome for trial, outcome in dispatcher.finished()}
    assert "a worker died" in str(outcomes.pop(1))
    assert outcomes == {point: {"x": point} for point in (0, 2, 3, 4)}


def test_a_worker_that_dask_gave_up_on_is_no_fault_of_the_model():
    distributed = pytest.importorskip("distributed")

    def submit(task, _):
        future = Future()
        future.set_exception(distributed.KilledWorker("task", SimpleNamespace(address="here"), 3))
        return future

    dispatcher = Dispatcher(Pool(submit, 2, 3), False, 1, lambda _: None)
    dispatcher.add(Trial(0, {}))
    ((_, outcome),) = dispatcher.finished()
    assert "a worker died" in str(outcome)


@pytest.mark.parametrize("deaths", [1, 99])
def test_a_run_survives_the_death_of_a_worker_or_says_so(monkeypatch, deaths):
    sir, options = epidsl.load("sir"), {"engine": "leap", "until": 3, "runs": 1001, "seed": 1}
    left = iter(range(deaths))

    def submit(*work, **block):
        pool = processes.executor(2)
        return pool.submit(*work, **block) if next(left, None) is None else pool.submit(os._exit, 1)

    def executor(_):
        return SimpleNamespace(submit=submit, shutdown=processes.executor(2).shutdown)

    monkeypatch.setattr(pools, "executor", executor)
    if deaths == 1:
        shared = sir.run(workers=2, backend="numpy", **options).data
        assert shared.equals(sir.run(backend="numpy", **options).data)
    else:
        assert "a worker died" in refusal(sir.run, workers=2, backend="numpy", **options)


def test_a_log_shows_the_time_left(capsys):
    report = log_lines("sweeping", iter([30, 31, 90, 100, 150]).__next__)
    for share in (0.1, 0.11, 0.25, 0.3, 0.5):
        report(share)
    assert capsys.readouterr().err.splitlines() == [
        "sweeping: 25% done, about 0:05:00 left",
        "sweeping: 50% done, about 0:02:30 left",
    ]
