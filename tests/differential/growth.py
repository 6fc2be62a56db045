"""How a small seed of infection grows in the reference's mean field."""

from dataclasses import replace

import numpy as np
from scipy.integrate import solve_ivp

from differential.continuous import Equations
from differential.description import Parameter, words
from differential.people import Fractions, OutOfRange
from differential.state import State
from differential.steps import discrete_step

SEED, TRACE = 1e-9, 1e-6


def with_spread(model, value):
    return replace(model, parameters=model.parameters | {"spread": Parameter(str(value))})


def before_the_outbreak(model):
    """The model with people of every kind, no one infected, and no way in but infection."""

    def is_infected(selection):
        return words(selection)[0] in model.infected

    def is_kept(rule):
        if rule.is_flow and rule.sources != ("none",):
            return False
        enters = any(map(is_infected, rule.targets)) and not all(map(is_infected, rule.sources))
        return "spread" in words(rule.rate) or not enters

    if population := model.population:
        sizes = (np.array(population.value) + 1) * 36
        model = replace(model, population=replace(population, value=sizes.tolist()))
    return replace(
        model,
        transitions=tuple(filter(is_kept, model.transitions)),
        initial=tuple(line for line in model.initial if not is_infected(line.target)),
        events=(),
    )


def dynamics(model, method):
    """The equations of a model, and the change in unit time of each column of states, at time 0."""
    state = State(model, Fractions, 1)
    system = Equations(state)
    start = system.vector(state.people)

    def step(y):
        state.people, state.t = system.kinds.like(y[:, None]), np.zeros(1)
        discrete_step(state, 1)
        return system.vector(state.people)[:, 0] - y

    def change(y):
        if method == "equations":
            return system.change(0, y)[: system.size]
        return np.transpose([step(column) for column in y.T])

    return system.kinds, start, change


def settled(kinds, y, change, method):
    if method == "equations":
        y = solve_ivp(lambda _, y: change(y), (0, 200), y[:, 0], vectorized=True, rtol=1e-8).y
        y = np.maximum(y[:, -1:], 0)
    else:
        for _ in range(200):
            y = y + change(y)
    cells = () if kinds.model.has_nodes else ("patch", *kinds.model.groups)
    if abs(change(y)).max() > 1e-5 or kinds.total_by(cells, y * kinds.are("N")).min() < 1:
        raise OutOfRange("the population does not settle with people of every kind")
    return y


def slopes(model, method, at_start):
    """The rates at which a few cases give rise to others: by infection, and in other ways."""
    kinds, y, change = dynamics(model, method)
    if not at_start:
        y = settled(kinds, y, change, method)
    axes = [model.parameters[layer.over].axes[0] for layer in model.layers_of("matrix")]
    if any((kinds.total_by([axis], y) < 1e-3).any() for axis in axes):
        raise OutOfRange("in an empty group, the trace below would have an epidemic of its own")
    # A trace of healthy people everywhere keeps the seed small beside its own group.
    y = y + TRACE * kinds.have(dict.fromkeys(model.diseases, 0))
    cases = np.flatnonzero(np.any([kinds.are(name) for name in model.infected], 0))
    seeded = y + SEED * np.eye(len(y))[:, cases]
    without = dynamics(with_spread(model, 0), method)[2](seeded)[cases] / SEED
    new = change(seeded)[cases] / SEED - without
    return new * (abs(new) > 10 * TRACE), without  # less is only the infection of that trace


def growth_rate(slopes, method):
    rates = np.linalg.eigvals(slopes)
    return rates.real.max() if method == "equations" else abs(1 + rates).max() - 1
