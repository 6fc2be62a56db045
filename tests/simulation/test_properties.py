"""Random models: every engine conserves people, and the engines agree where they must."""

import random

import numpy as np
import pytest
import random_models
from numpy.testing import assert_allclose
from support import assert_mean, model

import epidsl

NAMES = ["S", "A", "B", "C"]


def random_model(seed, time, is_linear):
    draw = random.Random(seed)
    rates = ["0.1", "k", "k * (1 + sin(t)) / 2", "if(t < 2, 0.2, 0.05)"]
    rates += [] if is_linear else ["0.2 * A / N", "0.1 * contacts(B)"]
    lines = [
        "S -> A at 0.1",
        "young -> old at 0.05",
        f"C -> S at 0.1 in {draw.randint(1, 3)} stages",
    ]
    for source in NAMES:
        one, other = draw.sample([name for name in NAMES if name != source], 2)
        target = draw.choice([one, f"{one}[old]", f"{{ {one}: 0.3, {other}: rest }}"])
        contact = "" if is_linear else draw.choice(["", f"by {one} + k * {other}"])
        lines.append(
            f"{source}{draw.choice(['', '[young]'])} -> {target} {contact} at {draw.choice(rates)}"
        )
    return model(f"""time {time}; compartments S, A, B, C; groups age: young, old
        parameters {{ k[age] = [0.1, 0.3]; M[age, age] = [[2, 1], [0.5, 1]] }}
        layer all: contact M; transitions {{ {"; ".join(lines)} }}
        population[age] = [120, 80]; initial {{ A = 20; B[old] = 10 }}
        events {{ at 3: move 50% from A to C }}; run {{ until = 5; seed = {seed}; runs = 400 }}""")


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_people_are_conserved(seed, time):
    made = random_model(seed, time, is_linear=False)
    for engine in made.engines:
        counts = made.run(engine=engine, runs=5, backend="numpy", by="age").data[NAMES].to_array()
        assert (counts >= 0).all()
        assert_allclose(counts.sum(["variable", "age"]), 200, rtol=1e-9)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_a_linear_model_has_the_deterministic_mean(seed, time):
    made = random_model(seed, time, is_linear=True)
    expected, drawn = (
        made.run(engine=e, backend="numpy", by="age").data for e in ("markov", "stochastic")
    )
    for name in NAMES:
        assert_mean(drawn[name][:, -1], expected[name][-1].values)


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_the_back_ends_agree(time):
    made = random_model(7, time, is_linear=False)
    one, other = (made.run(backend=b, by="age").data[NAMES].to_array() for b in ("numpy", "numba"))
    assert_allclose(one, other, rtol=1e-6)
    assert np.ptp(one.values, axis=1).max() > 1


@pytest.mark.parametrize("seed", range(24))
def test_any_mixture_of_features_conserves_people_or_is_refused(seed):
    text, axes = random_models.random_text(seed)
    made = model(
        text.replace("by any", "by") if "layer street" in text or "layer ages" in text else text
    )
    totals = []
    for engine in made.engines:
        by = axes if engine in ("stochastic", "leap") else []
        try:
            data = made.run(
                engine=engine, backend="numpy", by=by, step=0.5 if engine == "leap" else None
            ).data
        except epidsl.ModelError as fault:
            assert fault.diagnostics[0].code in ("E307", "E502")
            continue
        if by:  # what is kept of the history changes no measure
            whole = made.run(engine=engine, backend="numpy", step=0.5 if engine == "leap" else None)
            for name, measure in whole.data.filter_by_attrs(kind="measure").items():
                assert_allclose(measure, data[name])
        counts = data[NAMES].to_array()
        assert (counts >= 0).all()
        totals += counts.sum(["variable", *by]).values.ravel().tolist()
    assert_allclose(totals, totals[0], rtol=1e-7)
