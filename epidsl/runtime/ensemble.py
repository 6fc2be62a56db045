"""Many runs of one model that advance together: the interface to every engine and back end."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, Protocol

import numpy as np

from epidsl.runtime.arrays import Array, Columns, Parameters, Values
from epidsl.runtime.sampling import Random, Shape

NO_TIMES = np.empty(0)
Due = list[tuple[int, Array]]  # events by their numbers, each with the runs that it happens in


class Method(ABC):
    """How the state changes between scheduled events."""

    is_random = False
    sums_nodes = False  # whether it can sum the history over the nodes as it makes it
    conditions: Callable[[Values, Array, Parameters], Array]  # whether each 'when' holds, by run

    @abstractmethod
    def advance(self, ensemble: Ensemble, stop: float, times: Array) -> Array:
        """Take the state from `ensemble.t` to `stop`, and return it at the times between."""

    def generator(self, seed: int | None, point: int, runs: range) -> Random:
        key = (point, runs.start) if self.is_random else ()
        return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))

    def initial_parameters(self, ensemble: Ensemble) -> Parameters:
        """The parameters, with any that the method derives from the initial state."""
        return ensemble.p

    def clipped(self, history: Array) -> Array:
        """Without what cannot be true, and is only the method's error."""
        return history


class EventQueue(Protocol):
    events: Sequence[Any]
    whens: Array  # the numbers of those that wait for a condition

    def stops(self, ensemble: Ensemble, end: float) -> list[tuple[float, Due]]: ...

    def carry_out(self, ensemble: Ensemble, t: Values, due: Due, before: float = ...) -> None: ...


class Settings(NamedTuple):
    until: float  # how far the runs are to go, which sets the scale of time
    step: float = 1.0
    rtol: float = 1e-8
    atol: float | None = None


class Simulator(NamedTuple):
    """What the runtime needs from the code that is generated for a model.

    The state has a row for each joint state and each tally, then their axes, then the run.
    """

    shape: Shape  # of the state of one run
    method: Method
    defaults: Mapping[str, Values]
    parameters: Callable[[dict[str, Values], Values], Parameters]
    initial_state: Callable[[Parameters, Random, int], Array]
    observe: Callable[[Array, Array, Parameters], Columns]
    measure: Callable[[Array, Columns, Parameters], Columns] | None = None
    events: EventQueue | None = None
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


class Ensemble:
    """`runs` numbers the runs among all of a seed's, and `point` tells a sweep's points apart."""

    @np.errstate(all="ignore")  # require() finds the values that matter
    def __init__(
        self,
        simulator: Simulator,
        settings: Settings,
        values: Mapping[str, Values],
        runs: range = range(1),
        seed: int | None = None,
        point: int = 0,
    ) -> None:
        self.simulator, self.settings, self.t = simulator, settings, np.float64(0)
        self.rng = simulator.method.generator(seed, point, runs)
        given = simulator.given({**simulator.defaults, **values}, len(runs))
        self.p = simulator.parameters(given, 0.0)
        self.state = simulator.initial_state(self.p, self.rng, len(runs))
        whens = len(simulator.events.whens) if simulator.events else 0
        self.held = np.zeros((whens, len(runs)), dtype=bool)  # each 'when', as it was last tested
        self.has_started = False  # until then, the events of time 0 are still to come
        self.progress: Callable[[float], None] = lambda t: None
        self.infections: list[Array] = []  # from a kernel that records who infected whom
        self._counted = np.zeros(1)  # the tallies at the last observation

    def __len__(self) -> int:
        return self.state.shape[-1]

    @np.errstate(all="ignore")
    def advance_to(self, t: float, times: Array = NO_TIMES) -> list[Columns]:
        """Go on to t, its events included. The columns at `times` before t come back in pieces."""
        events, pieces = self.simulator.events, []
        if not self.has_started:
            self.p = self.simulator.method.initial_parameters(self)
        for stop, due in events.stops(self, t) if events else [(t, [])]:
            if stop > self.t:
                between = times[times.searchsorted(self.t) : times.searchsorted(stop)]
                history = self._history(stop, between)
                pieces += [self._columns(between, history)] if len(between) else []
            self.t, self.has_started = np.float64(stop), True
            if events:
                events.carry_out(self, self.t, due)
        return pieces

    @np.errstate(all="ignore")
    def observe(self) -> Columns:
        """The columns now. That of a transition has its events since the last observation."""
        return self._columns(np.array([self.t]), self.state[..., None, :].copy())

    @np.errstate(all="ignore")
    def set_parameters(self, /, **values: Values) -> None:
        """Derived parameters follow. A value with a last axis more has one entry for each run."""
        self.update(self.simulator.given(values, len(self)), self.t)

    def reorder(self, indices: Array) -> None:
        """Run i goes on from where run `indices[i]` is, with its own random numbers."""
        self.state, self.held = self.state[..., indices], self.held[:, indices]
        self._counted = of_runs(self._counted, indices)
        if runs_in(self.p) > 1:
            self.p = of_runs(self.p, indices)

    def update(self, given: Mapping[str, Values], t: Values) -> None:
        self.p = self.simulator.parameters({**self.p.given, **given}, t)

    def react(self, t: Values, stop: float) -> None:
        """Carry out each 'when' that has turned true. At `stop` it waits for the events there."""
        if len(self.held) and self.simulator.events:
            self.simulator.events.carry_out(self, t, [], before=stop)

    @contextmanager
    def subset(self, runs: Array, t: Values) -> Iterator[Ensemble]:
        """Some of the runs, as an ensemble whose changes at the times t are then taken back."""
        if len(runs) == len(self):
            yield self
            return
        part = copy.copy(self)
        part.reorder(runs)
        is_shared, before = isinstance(self.rng, np.random.Generator), part.p.given
        part.rng = self.rng if is_shared else self.rng.of(runs)
        yield part
        self.state[..., runs], self.held[:, runs] = part.state, part.held
        if not is_shared:
            self.rng.streams[runs] = part.rng.streams
        changed = {}
        for name in (name for name, value in part.p.given.items() if value is not before[name]):
            changed[name] = self.p.given[name] + np.zeros(len(self))
            changed[name][..., runs] = part.p.given[name]
        if changed:
            self.update(changed, t)

    def _history(self, stop: float, times: Array) -> Array:
        """A run whose dormant rows are empty stands still, since no measure would notice."""
        method, dormant = self.simulator.method, list(self.simulator.dormant)
        if not dormant:
            return method.advance(self, stop, times)
        going = np.flatnonzero(self.state[dormant].reshape(-1, len(self)).any(axis=0))
        history = np.repeat(self._summed(self.state)[..., None, :], len(times), axis=-2)
        if len(going):
            with self.subset(going, stop) as part:
                history[..., going] = self._summed(method.advance(part, stop, times))
        return history

    def _summed(self, state: Array) -> Array:
        return state.sum(axis=1, keepdims=True) if self.simulator.sums_nodes else state

    def _columns(self, times: Array, history: Array) -> Columns:
        simulator, history = self.simulator, self._summed(history)
        if tallies := list(simulator.tallies):
            so_far = history[tallies]
            counted = np.broadcast_to(self._counted, so_far[..., :1, :].shape)
            history[tallies] = np.diff(so_far, axis=-2, prepend=counted)
            self._counted, history = so_far[..., -1:, :], simulator.method.clipped(history)
        columns = {}
        for key, values in simulator.observe(times[:, None], history, self.p).items():
            axes = simulator.by if isinstance(key, str) else np.shape(values)[:-2]
            columns[key] = np.broadcast_to(values, (*axes, *history.shape[-2:])).copy("K")
        return columns


def runs_in(p: Parameters) -> int:
    """1 if all runs share their parameters."""
    return max([1, *(value.shape[-1] for value in p.given.values() if np.ndim(value))])


def of_runs(values: Any, runs: Array | int) -> Any:
    """An array or the parameters, for some runs. For a single number, without the run's axis."""
    if isinstance(values, Parameters):
        return Parameters(**of_runs(vars(values), runs))
    if isinstance(values, dict):
        return {name: of_runs(x, runs) for name, x in values.items() if not name.startswith("_")}
    if np.ndim(values) and values.shape[-1] > 1:
        return values[..., runs][()]
    return values[..., 0][()] if np.ndim(values) and isinstance(runs, int) else values
