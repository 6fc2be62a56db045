"""Warning when the step of tau-leaping is too long for the model's fastest rate."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from epidsl.diagnostics import Code, Diagnostic, warn
from epidsl.model.description import Description
from epidsl.runtime.arrays import Array
from epidsl.runtime.checks import OutOfRange
from epidsl.runtime.ensemble import Ensemble, Simulator
from epidsl.simulation.backends import Compiled
from epidsl.simulation.options import Options
from epidsl.structure.inputs import Inputs

_TOO_MUCH, _LITTLE_ENOUGH = 0.05, 0.01  # relative errors of a waiting time
_MOST_CELLS = 1_000_000  # of the states that are tried, over all times


@dataclass(frozen=True)
class LeapSize:
    step: float
    fastest: float
    state: int  # whose rate that is

    @property
    def error(self) -> float:
        """Relative, of the waiting time at that rate."""
        return self.step * self.fastest / 2

    def warnings(self, model: Description) -> list[Diagnostic]:
        if not self.error > _TOO_MUCH * (1 + 1e-6):
            return []
        name = ", ".join(model.people.states[self.state].compartments)
        message = (
            f"a step of {self.step:g} is too long for this model, and biases the results: a person"
            f" in '{name}' leaves or infects at the rate {self.fastest:.3g}"
        )
        enough = _round_down(self.step * _LITTLE_ENOUGH / self.error)
        hint = f"use step = {enough:g} (--step {enough:g}), or the exact engine 'stochastic'"
        setting = model.settings.get("step")
        return [Diagnostic(Code.LONG_STEP, message, setting.place if setting else None, hint)]


def leap_size(compiled: Compiled, inputs: Inputs, options: Options) -> LeapSize:
    module, rates = compiled.module(inputs), np.zeros(len(inputs.model.people.states))
    with np.errstate(all="ignore"), suppress(OutOfRange):  # which the run will report
        for one in _ensembles(module.SIMULATOR, inputs, options):
            rates = np.fmax(rates, _rates(compiled, module, one.state, one.p, options.until))
    return LeapSize(min(options.step, options.every), float(rates.max()), int(rates.argmax()))


def warn_of_long_step(compiled: Compiled, inputs: Inputs, options: Options) -> None:
    if options.engine == "leap":
        warn(leap_size(compiled, inputs, options).warnings(inputs.model), inputs.model.source)


def _ensembles(simulator: Simulator, inputs: Inputs, options: Options) -> Iterator[Ensemble]:
    """At the initial state, with the parameters at the start and after each event in turn."""
    ensemble = Ensemble(simulator, options.settings, inputs.overrides, seed=0)
    yield ensemble
    for event in simulator.events.events if simulator.events else ():
        if values := event(ensemble.t, ensemble.state, ensemble.p, ensemble.rng)[1]:
            ensemble.update(
                {x: values[x] + np.zeros_like(ensemble.p.given[x]) for x in values}, 0.0
            )
            yield ensemble


def _rates(compiled: Compiled, module: ModuleType, state: Array, p: Any, until: float) -> Array:
    """For each joint state: how fast a person leaves it, or how many events one more there adds."""
    simulator = compiled.programs
    count, leap = len(simulator.system.people.states), simulator.dynamics.leap_rates
    present = state[:count].sum(axis=0)
    # Two people or more, since a reaction may need them; on a network, a little of each node.
    few = 0 if simulator.system.people.are_nodes else 2
    added = 1e-3 * present + few * ((present > 0) | ~present.any())
    times = min(max(_MOST_CELLS // (count * state.size), 1), 33) if leap and leap.uses_time else 1
    t, found = np.tile(np.linspace(0, until, times), 2), np.zeros(count)
    for row in range(count):
        trial = np.repeat(state, len(t), axis=-1)
        trial[row] += added * np.repeat([1, 2], times)
        events, *leaving = module.leap_rates(t, trial, p)
        with_few, with_more = np.broadcast_to(events, t.shape).reshape(2, -1)
        found[row] = max(np.max(leaving[row]), np.max(with_more - with_few) / added.sum())
    return np.nan_to_num(found, posinf=0)


def _round_down(value: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(value))
    return power * max(digit for digit in (1, 2, 5) if digit == 1 or digit * power <= value)
