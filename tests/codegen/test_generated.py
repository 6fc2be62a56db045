"""Generated files: they stand alone, keep a model's text inert, and are cached."""

import builtins
import io
import keyword
import os
import re
import runpy
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from support import model, refusal

import epidsl
from epidsl.codegen import cache, outlining
from epidsl.model.names import BUILT_IN
from epidsl.simulation.storage import write_csv

RICH = """model "' + exit(3) + ' {{ 1/0 }} \\N{x} 100% \\"
    compartments S, I; groups age: "a, b", "\\"; groups sex: f, m
    parameters { lambda = 0.3 "\\"; step = 2 * lambda; size[age] = read("size.csv") }
    transitions { cases: S -> I by I at step * (1 + sin(t)); I -> S at lambda }
    population[age] = size; initial { I = 4 }; events { when I > 9: lambda = 0.2 }
    outputs { odd = sqrt(I - 3) }; measures { top = peak(I) }
    run { until = 3; every = 0.75; runs = 3; seed = 4; start = "2020-02-28" }"""


@pytest.mark.parametrize(
    ("engine", "backend"),
    [("ode", "numpy"), ("stochastic", "numpy"), ("leap", "numpy"), ("leap", "numba")],
)
def test_a_compiled_file_prints_what_run_prints(tmp_path, engine, backend):
    (tmp_path / "size.csv").write_text('age,n\n"a, b",20\n\\,30\n')
    rich = model(RICH, tmp_path).with_parameters(lambda_=0.4)
    options = {"engine": engine, "backend": backend, "by": "sex,age"}
    rich.compile(tmp_path / "sim.py", **options)
    printed = subprocess.run([sys.executable, tmp_path / "sim.py"], capture_output=True, text=True)
    write_csv(rich.run(**options).to_dataframe(), expected := io.StringIO())
    assert (printed.stdout, printed.stderr) == (expected.getvalue(), "")
    imported = set(
        re.findall(r"^\s*(?:import|from) (\w+)", (tmp_path / "sim.py").read_text(), re.MULTILINE)
    )
    assert imported - sys.stdlib_module_names <= {"numpy", "scipy", backend}


def test_simulate_takes_options_and_parameters(tmp_path):
    epidsl.load("seqijr").compile(tmp_path / "sim.py")
    simulate = runpy.run_path(tmp_path / "sim.py")["simulate"]
    results = simulate(until=10, runs=1, seed=1, beta=0, m_E=0)
    assert results["E"] == pytest.approx(20 * np.exp(-0.2 * results["time"]))
    with pytest.raises(TypeError, match="betta"):
        simulate(betta=1)


@pytest.mark.parametrize("engine", ["ode", "stochastic", "leap"])
def test_a_model_may_use_any_name_that_generated_code_uses(engine, backend):
    """Each word of the generated code becomes a parameter in turn, and some a compartment."""

    def text(first, second, parameters):
        sums = (" + ".join(parameters[i : i + 100]) for i in range(0, len(parameters), 100))
        factor = f"(2 * t + {second} / 1e99) / {len(parameters)}"
        rows = [f"{first} -> {second} at ({added}) * {factor}" for added in sums]
        return f"""compartments {first}, {second}; population = 1e4; run {{ until = 1; seed = 1 }}
            parameters {{ {"; ".join(f"{name} = 1" for name in parameters)} }}
            transitions {{ {"; ".join(rows)} }}"""

    source = model(text("A", "B", ["k"])).source(engine=engine, backend=backend)
    words = {
        *re.findall(r"[^\W\d]\w*", re.sub(r'(?s)""".*?"""|#[^\n]*', "", source)),
        *keyword.kwlist,
        "µ",
        "μ",
        "x²",
        "__class__",
    }
    words = sorted(
        words
        - {*BUILT_IN, "not", "np", "p"}
        - (set(dir(builtins)) - {"range", "len", "min", "max"})
    )
    data = (
        model(text("np", "p", words))
        .run(engine=engine, backend=backend, **({"step": 0.01} if engine == "leap" else {}))
        .data
    )
    assert data["np"].values.ravel()[-1] == pytest.approx(1e4 / np.e, rel=0.05)


def test_a_model_may_use_the_names_of_a_kernels_arrays():
    def with_parameters(names):
        return model(f"""time discrete; compartments A, B; population = 1e6; run {{ until = 1 }}
            network road = path(n = 3); layer trips: migrate road at 0.1
            parameters {{ {"; ".join(f"{name} = 0.5" for name in names)} }}
            transitions {{ A -> B at {" + ".join(f"{x} / {len(names)}" for x in names)} + t }}""")

    options = {"engine": "stochastic", "backend": "numba"}
    names = set(re.findall(r"(\w+) = s\[", with_parameters(["k"]).source(**options)))
    names |= {name.split("_")[0] for name in names}
    assert {"pending", "going"} <= names
    data = with_parameters(sorted(names)).run(seed=1, **options).data
    assert data.B.values[0, -1] == pytest.approx(5e5, rel=0.005)


def test_values_never_change_a_kernel():
    def kernels():
        return {name for name in sys.modules if name.startswith("epidsl_kernel")}

    text = """compartments A, B; population = 9; parameters { k = %s; r = 2 * k }
        transitions { A -> B at r }"""
    model(text % 1).run(backend="numba", until=1)
    before = kernels()
    data = (
        model(text % 2 + "; outputs { x = A }")
        .with_parameters(r=3)
        .run(backend="numba", until=2)
        .data
    )
    assert kernels() == before
    assert data.A[1] == pytest.approx(9 * np.exp(-3))


def test_a_damaged_or_unwritable_cache_does_no_harm(tmp_path, monkeypatch):
    monkeypatch.setenv("EPIDSL_CACHE", str(tmp_path))
    module = cache.load_kernel("x = 1\n")
    (stored,) = tmp_path.iterdir()
    stored.write_text("damaged")
    del sys.modules[module.__name__]
    assert cache.load_kernel("x = 1\n").x == 1
    assert stored.read_text() == "x = 1\n"
    monkeypatch.setenv("EPIDSL_CACHE", str(stored / "under a file"))
    assert cache.load_kernel("x = 2\n").x == 2


def test_a_compiled_file_does_not_take_labels_for_positions(tmp_path):
    model("""compartments I, R; groups age: young, old; parameters { g[age] = 0.1 }
        transitions { I -> R at g }; population[age] = [900, 100]""").compile(tmp_path / "sim.py")
    simulate = runpy.run_path(str(tmp_path / "sim.py"))["simulate"]
    assert simulate(g=[0, 1], population=[5, 7])["R"][-1] == pytest.approx(7)
    with pytest.raises(TypeError, match="declared order"):
        simulate(g=pd.Series({"old": 1, "young": 0}))
    with pytest.raises(TypeError, match="each label"):
        simulate(population=2000)


def python(folder, code, **environment):
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, cwd=folder, capture_output=True, env=os.environ | environment)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout.decode()


def test_two_compiled_files_keep_their_own_kernels(tmp_path):
    for name, rate in (("a", 0.1), ("b", 0.4)):
        decay = model(f"compartments I, R; transitions {{ I -> R at {rate} }}; population = 1")
        decay.compile(tmp_path / f"{name}.py", backend="numba")
    show = "import runpy\nfor x in %r: print(runpy.run_path(x + '.py')['simulate']()['I'][1])"
    printed = "".join(python(tmp_path, show % names) for names in ("a", "b", "aba"))
    assert np.log(np.array(printed.split(), float)) == pytest.approx([-0.1, -0.4, -0.1, -0.4, -0.1])


def test_kernels_do_without_the_private_parts_of_numba(tmp_path):
    code = """if True:
        import numba, epidsl
        from numba.core import caching, cpu
        cpu.CPUTargetOptions = caching.Cache.flush = None
        njit = numba.njit
        numba.njit = lambda *x, **options: njit(*x, **options) if "_nrt" not in options else 1 / 0
        print(epidsl.load("sir").run(backend="numba").data.R[-1].item())"""
    found = python(tmp_path, code, EPIDSL_CACHE=str(tmp_path))
    assert float(found) == pytest.approx(epidsl.load("sir").run().data.R[-1])


def test_greek_is_printed_on_a_windows_console(tmp_path):
    text = "compartments Σ, I; transitions { Σ -> I at 1 }; population = 1"
    (tmp_path / "m.epi").write_text(text, "utf-8")
    model(text).compile(tmp_path / "sim.py")
    run = "import runpy, sys; sys.argv[1:] = ['run', 'm.epi']; runpy.run_%s, run_name='__main__')"
    for target in ("module('epidsl'", "path('sim.py'"):
        assert "Σ" in python(tmp_path, run % target, PYTHONIOENCODING="cp1252")


@pytest.mark.parametrize(("engine", "layer"), [("leap", "migrate"), ("stochastic", "commute")])
def test_a_long_kernel_is_split_into_parts_that_do_the_same(monkeypatch, engine, layer):
    text = f"""compartments S, I; groups age: a, b; parameters {{ k = 9 }}
        network net = complete(n = 2); layer way: {layer} net at 0.1
        transitions {{ S -> I by I at 0.5; I -> S at (k - t) * total(S) / 1000 }}
        population = 80; initial {{ I = 20 }}; run {{ until = 3; runs = 3; seed = 1 }}"""
    options = {"engine": engine, "backend": "numba"}
    whole = model(text).run(**options).data
    monkeypatch.setattr(outlining, "_MOST_BRANCHES", 0)
    monkeypatch.setattr(outlining, "_BRANCHES_A_PART", 6)
    split = model(text)
    assert "_2(" in split.source(**options)
    assert split.run(**options).data.equals(whole)
    assert "cannot be negative" in refusal(split.with_parameters(k=1).run, **options)
