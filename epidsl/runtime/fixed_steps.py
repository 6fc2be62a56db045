"""Steps of a fixed length, in NumPy: discrete time, and tau-leaping."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from epidsl.runtime.arrays import Array, tidy
from epidsl.runtime.ensemble import Ensemble, Method


def step_times(ensemble: Ensemble, stop: float, times: Array) -> Array:
    """The multiples of the step. One that would pass an output or an event is cut short."""
    start, step = ensemble.t, ensemble.settings.step
    multiples = step * np.arange(start // step, stop / step)
    multiples = multiples if step % 1 == 0 else tidy(multiples)
    return np.union1d(multiples[(start < multiples) & (multiples < stop)], [start, *times, stop])


class FixedSteps(Method):
    def __init__(self, take_step: Callable[..., Array], is_random: bool, conditions: Any = None):
        self.take_step, self.is_random, self.conditions = take_step, is_random, conditions

    def advance(self, ensemble: Ensemble, stop: float, times: Array) -> Array:
        state, grid = ensemble.state, step_times(ensemble, stop, times)
        history = np.empty((*state.shape[:-1], len(times), len(ensemble)))
        rows = {t: row for row, t in enumerate(times)}
        for t, t_next in pairwise(grid):
            if t in rows:
                history[..., rows[t], :] = state
            state[:] = self.take_step(t, t_next - t, state, ensemble.p, ensemble.rng)
            ensemble.react(t_next, stop)
            ensemble.progress(t_next)
        return history
