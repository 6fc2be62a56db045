"""Sweeps on a real scheduler and workers, all on the loopback address."""

import importlib.util
import json
import subprocess
import sys
import threading
import time
from types import SimpleNamespace

import networkx as nx
import pytest
import xarray as xr
from support import model, refusal

import epidsl

distributed = pytest.importorskip("distributed")

SIS = """
time discrete
compartments S, I
parameters { beta = 0.4; p = 0.1; reach = 1; risk[patch] = read("risk.csv") }
transitions { S -> I by I at beta * risk; I -> S at 0.2 }
network roads = read("roads.csv")
network air = gravity(places = read("towns.csv"), origin = 1, destination = 1, distance = reach)
layer driving: migrate roads at p
layer flying: migrate air at p
population = 3000
initial { I["a"] = 20 }
run { engine = stochastic; until = 200; runs = 4; seed = 1 }
measures { ill = final(I / N) }
"""
FILES = {
    "roads.csv": "source,target\na,b\nb,c\n",
    "risk.csv": "town,risk\na,1\nb,0.5\nc,2\n",
    "towns.csv": "town,population,x,y\na,10,0,0\nb,20,1,0\nc,30,5,5\n",
}
QUIET = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder, processes = tmp_path_factory.mktemp("cluster"), []

    def start(*words):
        command = [sys.executable, "-m", "dask", *words, *QUIET]
        processes.append(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))

    def address():
        try:
            return json.loads((folder / "address.json").read_text())["address"]
        except (OSError, ValueError):
            assert processes[0].poll() is None, "the scheduler did not start"
            return None

    try:
        start("scheduler", "--port", "0", "--scheduler-file", "address.json")
        while not address():
            time.sleep(0.05)
        for name in ("doomed", "spared"):
            start("worker", address(), "--name", name, "--nthreads", "1", "--no-nanny")
        with distributed.Client(address(), set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            yield SimpleNamespace(address=address(), client=client, doomed=processes[1])
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.fixture
def sis(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    return model(SIS, tmp_path)


def test_a_worker_is_killed_and_the_numbers_are_the_same(cluster, sis, tmp_path):
    vary, path = {"beta": "0.3:0.45:12", "reach": [1, 2]}, tmp_path / "s.checkpoint"
    here = sis.sweep(vary, backend="numpy")
    done_at_kill = []

    def kill_part_way():
        while not (path.exists() and path.read_bytes().count(b"\n") > 2):
            time.sleep(0.005)
        cluster.doomed.kill()
        done_at_kill.append(path.read_bytes().count(b"\n") - 1)
        for name in FILES:  # so the points that are left show that no worker needs our disk
            (tmp_path / name).unlink()

    killer = threading.Thread(target=kill_part_way, daemon=True)
    killer.start()
    there = sis.sweep(vary, backend="numpy", scheduler=cluster.address, checkpoint=path)
    killer.join()
    assert done_at_kill[0] < 24 and len(cluster.client.nthreads()) == 1
    xr.testing.assert_identical(here.data, there.data)


def test_a_network_is_sent_once_and_withdrawn(cluster, monkeypatch):
    graph = nx.gnm_random_graph(2000, 20_000, seed=1)
    sis, sent = epidsl.load("sis_network").with_network(people=graph), []
    submit = cluster.client.submit

    def measured(*arguments, **options):
        sent.append(len(distributed.protocol.pickle.dumps(arguments)))
        return submit(*arguments, **options)

    monkeypatch.setattr(cluster.client, "submit", measured)
    vary = {"lambda": [0.01, 0.02, 0.03]}
    there = sis.sweep(vary, until=20, scheduler=cluster.client)
    xr.testing.assert_identical(sis.sweep(vary, until=20).data, there.data)
    assert len(sent) == 3 and max(sent) < 1000
    plugins = cluster.client.run(lambda dask_worker: list(dask_worker.plugins))
    assert "epidsl" not in str(plugins)


def test_critical_points_and_failed_points(cluster, sis):
    options = {"between": (0.01, 0.45), "level": 0.3, "engine": "markov", "tolerance": 0.05}
    there = sis.critical("beta", scheduler=cluster.client, **options)
    assert there.value == sis.critical("beta", **options).value
    with pytest.warns(epidsl.ModelWarning):
        found = sis.sweep({"p": [0.1, 2]}, backend="numpy", scheduler=cluster.client)
    assert list(found.failures) == ["p = 2"] and found.data["ill"][0] > 0


def test_workers_of_another_release_are_refused(cluster, sis, monkeypatch):
    monkeypatch.setattr("epidsl.parallel.cluster.__version__", "0.0.0.other")
    message = refusal(sis.sweep, {"p": [0.1]}, scheduler=cluster.client)
    assert "E506" in message and "0.0.0.other" in message


def test_refusals(sis, monkeypatch):
    assert "E506" in refusal(sis.sweep, {"p": [0.1]}, scheduler="nonsense://127.0.0.1:0")
    assert "own workers" in refusal(sis.sweep, {"p": [0.1]}, scheduler="unused", workers=2)
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    message = refusal(sis.sweep, {"p": [0.1]}, scheduler="unused")
    assert "E503" in message and 'pip install ".[cluster]"' in message
