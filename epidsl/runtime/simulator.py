"""What the runtime needs from the code that is generated for a model."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from epidsl.runtime.arrays import Array, Values
from epidsl.runtime.sampling import Random, Shape

if TYPE_CHECKING:
    from epidsl.runtime.ensemble import Method
    from epidsl.runtime.events import Events

Parameters = SimpleNamespace  # with all that follows from them; `given` has them as they were set
Columns = dict[Any, Array]  # by name, or by number for the series behind the measures


class Settings(NamedTuple):
    until: float  # how far the runs are to go, which sets the scale of time
    step: float = 1.0
    rtol: float = 1e-8
    atol: float | None = None


class Simulator(NamedTuple):
    """The state has a row for each joint state and each tally, then their axes, then the run."""

    shape: Shape  # of the state of one run
    method: Method
    defaults: Mapping[str, Values]
    parameters: Callable[[dict[str, Values], Values], Parameters]
    initial_state: Callable[[Parameters, Random, int], Array]
    observe: Callable[[Array, Array, Parameters], Columns]
    measure: Callable[[Array, Columns, Parameters], Columns] | None = None
    events: Events | None = None
    shapes: Mapping[str, Shape] = {}  # of the parameters that have indices
    aliases: Mapping[str, str] = {}  # for those whose names Python cannot take
    tallies: Sequence[int] = ()  # the rows that count a transition's events since time 0
    by: Shape = ()  # the axes that the columns are split by, last first
    counts: int = 0  # how many of the first columns are whole numbers, where the runs are random
    sums_nodes: bool = False  # no column tells the nodes apart
    uses_changing_parameters: bool = False  # a column uses one that a 'when' sets
    dormant: Sequence[int] = ()  # once these rows are empty, no measure changes
    most_cells: int = 0  # in any array of one run, if that is more than its state has
    keeps_nodes: bool = False  # in the history behind a column or a measure

    def given(self, values: Mapping[str, Values], runs: int) -> dict[str, Values]:
        """Values as the model's code takes them. One that differs by run has a last axis more."""
        found = {}
        for key, value in values.items():
            name = key if key in self.defaults else self.aliases.get(key, key)
            if name not in self.defaults:
                raise TypeError(f"unknown parameter: {name}")
            shape, value = self.shapes.get(name, ()), np.asarray(value, float)
            if value.ndim > len(shape):
                found[name] = np.broadcast_to(value, (*shape, runs))
            else:
                found[name] = np.broadcast_to(value, shape)[..., None] if shape else value[()]
        return found
