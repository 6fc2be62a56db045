"""On random models, what is derived agrees with the generated code."""

import numpy as np
import pytest
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st

import epidsl
from epidsl.runtime.ensemble import of_runs

pytestmark = pytest.mark.filterwarnings("ignore::epidsl.ModelWarning")
quick = settings(
    derandomize=True, deadline=None, max_examples=20, database=None, phases=[Phase.generate]
)


@st.composite
def models(draw, times=("continuous",)):
    """Births balance deaths, so N is conserved and the population settles."""
    infected = [f"I{i}" for i in range(draw(st.integers(1, 3)))]
    parameters = {}

    def rate(low=0.02, high=0.15):
        parameters[name := f"k{len(parameters)}"] = draw(st.floats(low, high))
        return name

    mu, shedding = rate(0.01, 0.05), " + ".join(f"{rate(0.1, 1)} * {name}" for name in infected)
    target = f"{{ I0: {rate(0.2, 0.8)}, {infected[-1]}: rest }}" if infected[1:] else "I0"
    contact = draw(st.sampled_from(["by {} at {}", "at ({}) * {} / N"]))
    lines = [f"S -> {target} {contact.format(shedding, rate(0.1, 0.8))}"]
    lines += [f"none -> S flow {mu} * N", f"S, V, R, {', '.join(infected)} -> none at {mu}"]
    lines += [
        f"{a} -> {b} at {rate()}" for a, b in zip(infected, [*infected[1:], "R"], strict=True)
    ]
    extras = ["S -> V", "V -> S", "R -> S", f"{infected[-1]} -> S", "I0 -> R", "V -> I0 by I0"]
    extras += [f"{infected[-1]} -> I0"] * (len(infected) > 1)
    lines += [f"{x} at {rate()}" for x in draw(st.lists(st.sampled_from(extras), unique=True))]
    return epidsl.parse(f"""
        time {draw(st.sampled_from(times))}
        {draw(st.sampled_from(["", "groups age: a, b"]))}
        compartments S, V, R, {", ".join(infected)}
        parameters {{ {"; ".join(f"{name} = {value}" for name, value in parameters.items())} }}
        transitions {{ {"; ".join(lines)} }}
        population = 1000
        initial {{ V = 50; R = 70; {"; ".join(f"{name} = 30" for name in infected)} }}
    """)


class Generated:
    def __init__(self, model):
        self.code = {"__name__": "generated"}
        exec(model.source(), self.code)
        simulator = self.code["SIMULATOR"]
        self.p = simulator.parameters(simulator.given(simulator.defaults, runs=1), 0.0)
        self.p.trace = 1e-12  # a run sets this from its tolerance
        self.is_stepped = "take_step" in self.code
        self.start = simulator.initial_state(self.p, None, 1).ravel()

    def change(self, flat):
        state = flat.reshape(self.code["STATE_SHAPE"])
        if self.is_stepped:
            return self.code["take_step"](0.0, 1.0, state[..., None], self.p, None).ravel() - flat
        return self.code["derivatives"](0.0, state, of_runs(self.p, 0)).ravel()


@quick
@given(models(("continuous", "discrete")))
def test_r0_exceeds_one_exactly_when_the_disease_free_state_is_unstable(model):
    r0, code = model.r0(), Generated(model)
    assume(abs(r0.value - 1) > 1e-3)
    cells = code.start.size // len(model.compartments)
    state = np.zeros(code.start.size)
    state[:cells] = 1000 / cells
    for _ in range(2500):
        state += code.change(state)
    infected = np.eye(state.size)[3 * cells :]
    slopes = np.array([code.change(state + 1e-7 * x)[3 * cells :] / 1e-7 for x in infected])
    rates = np.linalg.eigvals(slopes)
    is_unstable = abs(1 + rates).max() > 1 if code.is_stepped else rates.real.max() > 0
    assert (r0.value > 1) == is_unstable
    matrices = model.ngm()
    assert matrices["F"].value - matrices["V"].value == pytest.approx(slopes.T, abs=1e-6)
    assert r0.value == pytest.approx(abs(np.linalg.eigvals(matrices["K"].value)).max())


@quick
@given(models())
def test_the_jacobian_matches_finite_differences(model):
    code, jacobian = Generated(model), model.jacobian()
    assert jacobian.expr is not None
    assert model.odes().value == pytest.approx(code.change(code.start), abs=1e-10)
    # N is a constant in each group, so compare along directions that keep it.
    units, cells = np.eye(code.start.size), code.start.size // len(model.compartments)
    for direction in units[cells:] - units[:-cells]:
        ahead, behind = (code.change(code.start + h * direction) for h in (1e-3, -1e-3))
        assert jacobian.value @ direction == pytest.approx((ahead - behind) / 2e-3, abs=1e-8)
