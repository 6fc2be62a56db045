"""An expression has the value that Python gives it, wherever in epidsl it is computed."""

import math
import random

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import model, run

TIMES = np.arange(400)
WHOLE_QUOTIENTS = {
    "floor(t / 49)": TIMES // 49,
    "floor(t / k)": TIMES // 49,
    "floor(t / 24.5)": TIMES // 24.5,
    "floor((t - 3) / 7)": (TIMES - 3) // 7,
    "floor(week)": (TIMES - 3) // 7,
    "(t - 4) / 6 >= 1": TIMES >= 10,
    "sqrt((t - 3)^2)": abs(TIMES - 3),
}


def test_rounding_moves_no_step_of_a_floor(backend):
    """49 times the reciprocal of 49 is below 1, and so is some t / 7 - 3 / 7."""
    names = [f"X{i}" for i in range(len(WHOLE_QUOTIENTS))]
    flows = [f"none -> {x} flow 1 + ({y})" for x, y in zip(names, WHOLE_QUOTIENTS, strict=True)]
    text = f"""time discrete; compartments {", ".join(names)}; transitions {{ {"; ".join(flows)} }}
        parameters {{ k = 49; week = (t - 3) / 7 }}"""
    data = run(text, until=len(TIMES), backend=backend)
    for name, expected in zip(names, WHOLE_QUOTIENTS.values(), strict=True):
        assert np.diff(data[name]).tolist() == (1 + expected).tolist()


def test_parameters_and_r0_round_as_runs_do():
    made = model("""compartments S, I; population = 10; initial { I = 1 }
        parameters { a = 49; b = 49; whole = floor(a / b) }
        transitions { S -> I by I at 2 * floor(a / b); I -> S at whole }""")
    assert made.parameters["whole"] == 1 and made.r0().value == 2


FUNCTIONS = {
    **{name: getattr(math, name) for name in ("exp", "log", "sqrt", "sin", "tanh", "hypot")},
    "abs": abs,
    "min": min,
    "max": max,
    "mod": lambda x, y: x % y,
    "floor": math.floor,
    "choose": lambda condition, x, y: x if condition else y,
}
FORMS = """(@ + @); (@ - @); (@ * @); (@ / @); (-@); (@**2); (@**-1); (abs(@)**@); ((@**2)**0.5)
    (@ < @); (@ >= @); exp(@); log(abs(@)); sqrt(@ * @); sin(@); tanh(@); abs(@); floor(@)
    hypot(@, @); min(@, @); max(@, @, @); mod(@, @); choose(@ > @, @, @)"""


def random_expression(draw, depth):
    if not depth or draw.random() < 0.15:
        return draw.choice(["a", "b", "c", "a", "b", "2", "3", "0.7", "2.5"])
    first, *rest = draw.choice(FORMS.replace("\n", ";").split(";")).strip().split("@")
    return first + "".join(random_expression(draw, depth - 1) + part for part in rest)


def well_defined(seed, count, values):
    """Expressions with their values, but for those at a jump, where rounding may decide."""
    draw, found = random.Random(seed), {}
    while len(found) < count:
        text = random_expression(draw, 3)
        nudged = [{x: y + draw.gauss(0, 1e-9) for x, y in values.items()} for _ in range(8)]
        try:
            value, *near = (float(eval(text, FUNCTIONS | x)) for x in (values, *nudged))
        except (ArithmeticError, ValueError, TypeError):
            continue
        if abs(value) < 1e3 and np.ptp([value, *near]) < 1e-6:
            found[text.replace("choose", "if")] = value
    return found


@pytest.mark.parametrize("seed", range(4))
def test_random_expressions_have_pythons_values(seed):
    values = {"a": 1.37, "b": -0.61, "c": 4.19}
    expected = well_defined(seed, 40, values)
    derived = [f"p{i} = {text}" for i, text in enumerate(expected)]
    outputs = [f"x{i} = {text.replace('c', 'A')}" for i, text in enumerate(expected)]
    made = model(f"""compartments A; population = c; outputs {{ {"; ".join(outputs)} }}
        parameters {{ {"; ".join([*(f"{x} = {y}" for x, y in values.items()), *derived])} }}""")
    data, parameters = made.run(until=0).data, made.parameters
    for i, (text, value) in enumerate(expected.items()):
        found = [parameters[f"p{i}"], data[f"x{i}"].item()]
        assert_allclose(found, value, rtol=1e-9, atol=1e-9, err_msg=text)
