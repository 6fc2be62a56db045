"""Faults that the reference found, each with a value that needs no reference."""

import pytest
from numpy.testing import assert_allclose
from support import assert_mean, model


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_by_any_counts_a_neighbour_in_two_layers_once(time, backend):
    def made(layers):
        return model(f"""time {time}; compartments S, I, R; groups age: young, old
            network all = complete(n = 4); layer first: contact all; {layers}
            transitions {{ S -> I by any I at 0.3; I -> R at 0.2 }}
            initial {{ I = 1 }}; run {{ engine = markov; until = 5 }}""")

    one, two = made(""), made("network row = path(n = 4); layer second: contact row for young")
    assert_allclose(two.run(backend=backend).data.R, one.run(backend="numpy").data.R, atol=1e-7)
    assert two.r0().value == pytest.approx(3 * 0.3 / 0.2)


@pytest.mark.parametrize(
    "actions",
    [
        "move 100% from young to old",
        "move 30% from young to old, move 70% from young to none",
        "S[young] = 0, I[young] = 0, R[young] = 0",
    ],
)
def test_an_event_that_takes_everyone_leaves_no_one_to_meet(actions):
    """What rounding left of the young was as infectious as all of them had been."""
    made = model(f"""compartments S, I, R; groups age: young, old
        parameters {{ beta = 0.3; C[age, age] = [[1, 0], [1, 0]] }}; layer school: contact C
        transitions {{ infection: S -> I by I at beta; I -> R at 0.2 }}
        population[age] = [700, 300]; initial {{ I = 30 }}
        events {{ at 5: {actions} }}; run {{ until = 10; every = 5 }}""")
    for beta in range(25, 45):
        before, after = made.with_parameters(beta=beta / 100).run().data.infection[1:]
        assert before > 30
        assert after == 0


def test_a_branch_to_none_beside_one_to_a_group_is_drawn_with_the_disease():
    """It was drawn among the changes of group, so people died in the step of their infection."""
    made = model("""time discrete; compartments S, I, R; groups ward: home, hospital
        transitions { S -> I at 0.5; I -> R at 0.4; I -> { I[hospital]: 0.5, none: rest } at 0.6 }
        population[ward] = [100, 0]; initial { I = 20 }; run { until = 1 }""")
    for name, expected in {"I": 40 + 20 * 0.3, "R": 20 * 0.4}.items():
        assert made.run().data[name][-1] == pytest.approx(expected)
        assert_mean(made.run(engine="stochastic", runs=500, seed=1).data[name][:, -1], expected)


def test_discrete_steps_go_on_in_a_patch_that_travel_drains(tmp_path, backend):
    (tmp_path / "roads.csv").write_text("source,target\nvillage,town\n")
    made = model(f"""time discrete; compartments S, I, R
        network roads = read("{(tmp_path / "roads.csv").as_posix()}", directed = true)
        layer leaving: migrate roads at 0.2
        transitions {{ S -> I by I at 0.4; I -> R at 0.1 }}
        population = 2000; initial {{ I = 30 }}; run {{ until = 4000; every = 40 }}""")
    data = made.run(backend=backend, by="patch").data
    assert_allclose((data.S + data.I + data.R).sel(patch="village")[1], 1000 * 0.8**40)
    assert_allclose((data.S + data.I + data.R).sum("patch"), 2000)


@pytest.mark.parametrize("layer", ["", "layer school: contact C"])
def test_less_than_one_person_is_one_contact_in_a_discrete_step(layer):
    made = model(f"""time discrete; compartments S, I; groups age: young, old
        parameters {{ C[age, age] = [[0.5, 0], [0.5, 0]] }}; {layer}  # ignore W001
        transitions {{ S -> I by I at 0.4 }}
        population = 0.1; initial {{ I = 50% }}; run {{ until = 1 }}""")
    chance = 0.4 * 0.5 * (0.5 if layer else 1)
    assert made.run().data.S[-1] == pytest.approx(0.05 * (1 - chance))
