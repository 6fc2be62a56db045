"""One ensemble under every method: it can pause, be reordered, and take new parameters."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import assert_mean, model

from epidsl.runtime.ensemble import Ensemble
from epidsl.simulation.options import resolve

DECAY = """compartments I, R; groups age: a, b
    parameters { g[age] = 0.1; k = 1; day = 99; rate = k * g }
    transitions { out: I -> R at rate }; events { at day: k = 0; when R > 1e9: k = 0 }
    """
STRUCTURES = {
    "mixed": "population = 200",
    "patches": "network net = complete(n = 2); layer air: migrate net at 0.1; population = 200",
    "nodes": "network net = path(n = 200); layer all: contact net",
}
CASES = [
    *[("continuous", engine, "mixed") for engine in ("ode", "stochastic", "leap")],
    *[("discrete", engine, "mixed") for engine in ("markov", "stochastic")],
    ("continuous", "stochastic", "patches"),
    ("discrete", "stochastic", "nodes"),
]


def ensemble(time, engine, structure, backend, runs):
    made = model(f"time {time}; {DECAY}{STRUCTURES[structure]}")
    step = 0.01 if engine == "leap" else None
    options = resolve(made._inputs, {"engine": engine, "backend": backend, "step": step})
    simulator = made._compiler.compiled(made._inputs, options).module(made._inputs).SIMULATOR
    return Ensemble(simulator, options.settings, {}, range(runs), seed=1)


@pytest.mark.parametrize(("time", "engine", "structure"), CASES)
def test_runs_go_on_with_their_own_parameters_and_states(time, engine, structure, backend):
    def spared(rate, days):
        return (1 - rate) ** days if time == "discrete" else np.exp(-rate * days)

    def check(column, expected):
        found = runs.observe()[column].reshape(-1, 2)
        assert_mean(found, expected) if is_random else assert_allclose(found[0], expected, 1e-6)

    is_random = engine in ("stochastic", "leap")
    runs = ensemble(time, engine, structure, backend, size := 60 if is_random else 2)
    runs.set_parameters(k=np.resize([1, 3], size), day=np.resize([99, 4], size))
    runs.advance_to(2)
    check("I", halfway := 200 * spared(np.array([0.1, 0.3]), 2))
    runs.reorder(np.arange(size) ^ 1)
    runs.set_parameters(g=[0.2, 0.2])
    runs.advance_to(3)
    runs.advance_to(6)
    check("out", halfway[::-1] * (1 - spared(np.array([0.6, 0.2]), np.array([2, 4]))))


@pytest.mark.parametrize("engine", ["stochastic", "leap"])
def test_copies_of_a_run_part_ways(engine, backend):
    runs = ensemble("continuous", engine, "mixed", backend, 20)
    runs.advance_to(1)
    runs.reorder(np.zeros(20, int))
    assert np.ptp(runs.observe()["I"]) == 0
    runs.advance_to(3)
    assert np.ptp(runs.observe()["I"]) > 0


def test_an_unknown_parameter_is_refused():
    with pytest.raises(TypeError, match="betta"):
        ensemble("continuous", "ode", "mixed", "numpy", 1).set_parameters(betta=1)
