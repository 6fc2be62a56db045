"""A compiled file holds what its model needs from the runtime, and no more."""

import subprocess
import sys
from collections import Counter

import pytest

import epidsl
from epidsl.codegen import bundle


def test_no_two_definitions_of_the_runtime_share_a_name():
    names = Counter(name for x in bundle._definitions() for name in x.names)
    assert [name for name, count in names.items() if count > 1] == []


def test_a_file_opens_with_its_model_and_leaves_out_what_it_does_not_use():
    source = epidsl.load("sir").source()
    assert source.index("def derivatives(") < source.index("def simulate(") < source.index("class ")
    for unused in ("numba", "class Events", "class Gillespie", "class Edges", "def binomial"):
        assert unused not in source


@pytest.mark.parametrize(
    ("name", "engine"),
    [
        ("pulses", "ode"),
        ("seir_age", "stochastic"),
        ("two_patches", "stochastic"),
        ("sirs_hubs", "stochastic"),
        ("sis_network", "stochastic"),
        ("multiplex_commuting", "markov"),
        ("h1n1", "stochastic"),
    ],
)
def test_every_name_in_a_file_is_defined(name, engine, backend):
    source = epidsl.load(name).source(engine=engine, backend=backend)
    command = [sys.executable, "-m", "ruff", "check", "--isolated", "--select", "F82,F811", "-"]
    done = subprocess.run(command, input=source, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stdout
