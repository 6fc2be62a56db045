"""What epidsl must agree with, for each engine. This file alone imports it."""

import math
import random
import tempfile
import traceback
import warnings
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

import epidsl
from differential import discrepancies, growth
from differential.counterparts import NotComparable, as_couples, for_engine, mean_field, method_of
from differential.people import OutOfRange
from differential.printing import Printer
from differential.reference import simulate

DETERMINISTIC = ("ode", "degree", "markov", "pair")
RUNS = 4000  # in a first sample
MOST_COMPILED_STATES = 12
RECENT = {}  # the reference's last few results


class Loaded:
    """A model as epidsl reads it: plainly, or with a seed, reordered and renamed."""

    def __init__(self, model, engine, seed=None):
        self.model, self.engine, self.printed = model, engine, Printer(model, seed)
        self.folder = tempfile.TemporaryDirectory()
        for name, text in self.printed.data.items():
            Path(self.folder.name, name).write_text(text, "utf-8")
        self.parsed = epidsl.parse(self.printed.text, folder=self.folder.name)
        if engine not in self.parsed.engines:
            raise NotComparable

    def run(self, backend, runs=None, seed=1):
        """The result, in the shape that the reference gives."""
        model, name = self.model, self.printed.name
        by = [name(axis) for axis in model.by]
        options = {"runs": runs} if runs else {}
        data = self.parsed.run(
            engine=self.engine, backend=backend, by=by, seed=seed, **options
        ).data
        data = data.sel({name(axis): [name(x) for x in model.axes[axis]] for axis in model.by})
        data = (data if "run" in data.dims else data.expand_dims("run")).transpose(
            "time", *by, "run"
        )
        shape = (data.sizes["time"], -1, data.sizes["run"])
        shown = [*model.compartments, *model.outputs, *(rule.name for rule in model.transitions)]
        return {x: data[name(x)].to_numpy().astype(float).reshape(shape) for x in shown}


@dataclass(frozen=True)
class Comparison:
    kind: str  # a key of KINDS
    engine: str
    backend: str = "numpy"
    seed: int = 0  # of the other order and names
    runs: int = RUNS

    def __str__(self):
        return f"{self.kind} of {self.engine} ({self.backend})"

    def __call__(self, model):
        """What is wrong, or None. It raises NotComparable."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", epidsl.ModelWarning)
            try:
                return KINDS[self.kind](self, model)
            except OutOfRange as reason:
                raise NotComparable from reason
            except NotComparable:
                raise
            except epidsl.ModelError as error:
                if error.diagnostics[0].code in ("E307", "E502"):
                    raise NotComparable from error
                return f"refused: {error}"
            except Exception:
                return f"crashed: {traceback.format_exc(-4)}"


def comparisons(model, seed, backends, runs=RUNS):
    def on(backend, engine):
        kind = "numbers" if engine in DETERMINISTIC else "sample"
        return Comparison(kind, engine, backend, seed, runs)

    if "numpy" in backends:
        yield from (on("numpy", engine) for engine in (*DETERMINISTIC, "stochastic", "leap"))
        yield Comparison("sample", "pair", "numpy", seed, runs)
        yield from (Comparison("rewriting", engine, seed=seed) for engine in DETERMINISTIC)
        yield from (Comparison("r0", engine, seed=seed) for engine in ("ode", "degree", "markov"))
    # A kernel takes seconds for each joint state to compile, so a model tries one engine at most.
    states = math.prod(sum(model.stages[x] for x in names) for names in model.diseases.values())
    if "numba" in backends and states <= MOST_COMPILED_STATES:
        engines = ["stochastic"] * 3 + ["markov", "ode" if model.is_discrete else "leap"]
        engines += ["degree", "pair"] * (model.has_nodes and not model.groups)
        yield on("numba", random.Random(seed).choice(engines))


def expected(model, method, runs=1, seed=0):
    """The reference's result, which several engines and back ends share."""
    key = (repr(model), method, runs, seed)
    if key not in RECENT:
        if len(RECENT) >= 8:
            del RECENT[next(iter(RECENT))]
        RECENT[key] = simulate(model, method, runs, seed)
    return RECENT[key]


def numbers(comparison, model):
    model, counterpart, method = mean_field(for_engine(model, comparison.engine), comparison.engine)
    loaded = Loaded(model, comparison.engine)
    truth = expected(counterpart, method)
    return discrepancies.between_numbers(loaded.run(comparison.backend), truth)


def rewriting(comparison, model):
    model = for_engine(model, comparison.engine)
    may_slide = model.is_discrete and comparison.engine == "ode"  # only these have jumps by count
    if may_slide or any(rule.is_flow for rule in model.transitions):
        expected(model, method_of(model, comparison.engine))  # it says if a result is only noise
    plain, other = (Loaded(model, comparison.engine, seed) for seed in (None, comparison.seed))
    return discrepancies.between_numbers(other.run("numpy"), plain.run("numpy"), 2e-6)


def sample(comparison, model):
    engine, model = comparison.engine, for_engine(model, comparison.engine)
    if engine == "pair":
        model = as_couples(model)
    method = "jumps" if engine == "pair" else method_of(model, engine)
    loaded = Loaded(model, engine, comparison.seed if comparison.seed % 2 else None)

    def found(runs, seed):
        return loaded.run(comparison.backend, None if engine == "pair" else runs, seed)

    truth = partial(expected, model, method)
    truth(comparison.runs, 1)  # if the model is out of range, the reference says so first
    return discrepancies.between_samples(found, truth, comparison.runs)


def r0(comparison, model):
    """With its new infections divided by R0, a small seed neither grows nor shrinks."""
    engine, seed = comparison.engine, comparison.seed
    model, counterpart, method = mean_field(growth.before_the_outbreak(model), engine)
    loaded = Loaded(replace(model, infected=()) if seed % 2 else model, engine, seed)
    at_start = seed % 4 < 2
    try:
        new, others = growth.slopes(counterpart, method, at_start)
    except OutOfRange:
        new, others = growth.slopes(counterpart, method, at_start := True)
    least = growth.growth_rate(others, method)
    if least > -1e-3 or growth.growth_rate(others + new, method) < least + 1e-3:
        raise NotComparable  # some cases never end, or next to no one is infected
    try:
        value = loaded.parsed.r0(engine=engine, at_start=at_start).value
    except epidsl.ModelError as fault:
        # A rate that grows with its own target reads as a contagion, and epidsl asks who is meant.
        if not (
            seed % 2 and "crowd" in model.mentions(model.transitions) and "'infected'" in str(fault)
        ):
            raise
        value = Loaded(model, engine, seed).parsed.r0(engine=engine, at_start=at_start).value
    below, above = (growth.growth_rate(others + x * new / value, method) for x in (0.999, 1.001))
    if not below < 0 < above:
        truth = abs(np.linalg.eigvals(new @ np.linalg.inv(others))).max()
        return f"R0 with at_start={at_start} is {value:.6g} for {truth:.6g}"
    return None


KINDS = {"numbers": numbers, "rewriting": rewriting, "sample": sample, "r0": r0}
